//! Integrates a system with the `ivp` crate, in stretches between the times at which a rate may jump.
//!
//! Explicit steps are the 5(4) pair of Dormand and Prince (1980, J. Comput. Appl. Math. 6, 19). Stiff
//! ones are the backward formulas of Shampine and Reichelt (1997, SIAM J. Sci. Comput. 18, 1).

use std::cell::RefCell;

use ivp::dense::StepInterpolant;
use ivp::ivp::FirstOrderSystem;
use ivp::matrix::Matrix;
use ivp::methods::{BDF, DOPRI5, Tolerance};
use ivp::solout::{ControlFlag, SolOut};
use ivp::status::Status;

use super::system::{Method, Series, System};
use crate::expr::{Machine, Resident};
use crate::words::significant;

/// Times that differ by less than this share are too close to step between.
const RESOLUTION: f64 = 1e-13;
const STEPS_BETWEEN_STIFFNESS_CHECKS: usize = 100;
/// Explicit steps are stable up to a step times fastest rate of 3.3, and accurate only well below it.
const STIFF: f64 = 2.5;

/// The right-hand side. The crate calls it through a shared reference.
struct Rates {
    inputs: Vec<Series>,
    slope_places: Vec<(usize, usize)>,
    /// The crate's times are counted from here, so that its first steps may be as small as it likes.
    origin: f64,
    /// The open stretch. Rates are taken just inside it, on its own side of any jump.
    inside: (f64, f64),
    rates: RefCell<Resident>,
    slopes: RefCell<Resident>,
}

impl Rates {
    #[inline(always)]
    fn set(&self, variables: &mut [f64], time: f64, states: &[f64]) {
        let time = (self.origin + time).max(self.inside.0).min(self.inside.1);
        // Adding zero keeps this from becoming a call to memcpy, which is slow for a few numbers.
        variables.iter_mut().zip(states).for_each(|(variable, state)| *variable = *state + 0.0);
        variables[states.len()] = time;
        for (slot, series) in variables[states.len() + 1..].iter_mut().zip(&self.inputs) {
            *slot = series.at(time);
        }
    }

    /// The Jacobian's entries. An infinite one, as of a root at zero, would stop Newton's method
    /// from moving, so it counts as zero.
    fn each_slope(&self, time: f64, states: &[f64], mut take: impl FnMut((usize, usize), f64)) {
        let mut slopes = self.slopes.borrow_mut();
        for (&place, slope) in
            self.slope_places.iter().zip(slopes.run(|variables| self.set(variables, time, states)))
        {
            take(place, if slope.is_finite() { slope } else { 0.0 });
        }
    }

    /// The size of the Jacobian's largest eigenvalue, roughly, by power iteration.
    fn fastest(&self, time: f64, states: &[f64]) -> f64 {
        const ROUNDS: usize = 8;
        let mut direction: Vec<f64> = (0..states.len()).map(|state| libm::cos(state as f64)).collect();
        let mut log_growth = 0.0;
        for round in 0..2 * ROUNDS {
            let mut image = vec![0.0; states.len()];
            self.each_slope(time, states, |(row, column), slope| image[row] += slope * direction[column]);
            let size = image.iter().fold(f64::MIN_POSITIVE, |most, entry| most.max(entry.abs()));
            direction = image.iter().map(|entry| entry / size).collect();
            log_growth += if round >= ROUNDS { libm::log(size) } else { 0.0 };
        }
        libm::exp(log_growth / ROUNDS as f64)
    }
}

impl FirstOrderSystem for Rates {
    fn derivative(&self, time: f64, states: &[f64], out: &mut [f64]) {
        let mut rates = self.rates.borrow_mut();
        out.iter_mut()
            .zip(rates.run(|variables| self.set(variables, time, states)))
            .for_each(|(out, rate)| *out = rate);
    }

    fn jac(&self, time: f64, states: &[f64], out: &mut Matrix) {
        self.each_slope(time, states, |place, slope| out[place] = slope);
    }
}

/// How far the solution has come, and its values in the rows that it has passed.
struct Track {
    time: f64,
    states: Vec<f64>,
    steps: usize,
    /// Each row's time, observer and place, in order of time.
    rows: Vec<(f64, usize, usize)>,
    passed: usize,
    between: Vec<f64>,
    /// For each observer, one state's rows after another's.
    values: Vec<Vec<f64>>,
}

impl Track {
    fn pass(&mut self, until: f64, step: Option<(f64, &StepInterpolant)>) {
        while let Some(&(time, observer, row)) = self.rows.get(self.passed).filter(|row| row.0 <= until) {
            match step {
                Some((origin, step)) => step.interpolate(time - origin, &mut self.between),
                None => self.between.copy_from_slice(&self.states),
            }
            let stride = self.values[observer].len() / self.states.len();
            for (state, &value) in self.between.iter().enumerate() {
                self.values[observer][state * stride + row] = value;
            }
            self.passed += 1;
        }
    }
}

struct Watch<'a> {
    track: &'a mut Track,
    rates: &'a Rates,
    minds_stiffness: bool,
}

impl SolOut for Watch<'_> {
    fn solout(
        &mut self,
        before: f64,
        time: &mut f64,
        states: &mut [f64],
        step: Option<&StepInterpolant>,
    ) -> ControlFlag {
        let track = &mut *self.track;
        track.time = self.rates.origin + *time;
        track.states.copy_from_slice(states);
        track.steps += 1;
        track.pass(track.time, step.map(|step| (self.rates.origin, step)));
        let is_due = track.steps.is_multiple_of(STEPS_BETWEEN_STIFFNESS_CHECKS);
        let is_stiff =
            self.minds_stiffness && is_due && (*time - before) * self.rates.fastest(*time, states) > STIFF;
        if states.iter().all(|state| state.is_finite()) && !is_stiff {
            ControlFlag::Continue
        } else {
            ControlFlag::Interrupt
        }
    }
}

pub struct Solver {
    system: System,
    starts: Machine,
    /// The point, and zeros for the states and the time.
    variables: Vec<f64>,
    stops: Vec<f64>,
    rates: Rates,
    track: Track,
}

impl Solver {
    pub fn new(system: &System) -> Solver {
        let count = system.states.len();
        let mut rows = Vec::new();
        for (index, observer) in system.observers.iter().enumerate() {
            rows.extend(observer.times.iter().enumerate().map(|(row, &time)| (time, index, row)));
        }
        rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        let changing = count + 1 + system.inputs.len();
        let resident = |program| RefCell::new(Resident::new(program, system.dimension, changing));
        Solver {
            system: system.clone(),
            starts: Machine::new(&system.starts),
            variables: vec![0.0; system.dimension + changing],
            stops: vec![],
            rates: Rates {
                inputs: system.inputs.clone(),
                slope_places: system.slope_places.clone(),
                origin: 0.0,
                inside: (0.0, 0.0),
                rates: resident(&system.rates),
                slopes: resident(&system.slopes),
            },
            track: Track {
                time: 0.0,
                states: vec![0.0; count],
                steps: 0,
                rows,
                passed: 0,
                between: vec![0.0; count],
                values: system.observers.iter().map(|one| vec![0.0; count * one.times.len()]).collect(),
            },
        }
    }

    /// For each observer, one state's rows after another's.
    pub fn solve(&mut self, point: &[f64]) -> Result<&[Vec<f64>], String> {
        let Solver { system, track, stops, .. } = self;
        let start = system.settings.start_time;
        let end = track.rows.last().map_or(start, |row| row.0);
        self.variables[..point.len()].copy_from_slice(point);
        self.rates.rates.get_mut().settle(point);
        self.rates.slopes.get_mut().settle(point);
        let (states, switches) = self.starts.run(&self.variables, &[]).split_at(system.states.len());
        track.states.copy_from_slice(states);
        (track.time, track.steps, track.passed) = (start, 0, 0);

        stops.clear();
        let knots = system.inputs.iter().flat_map(|series| &series.times);
        stops.extend(switches.iter().chain(knots).filter(|&&time| time > start && time < end));
        stops.push(end);
        stops.sort_by(f64::total_cmp);
        stops.dedup();
        // Small beside every state, whatever their units.
        let smallest = states.iter().map(|state| state.abs()).filter(|&size| size > 0.0).fold(1.0, f64::min);
        let atol = system.settings.atol.unwrap_or(1e-6 * system.settings.rtol * smallest);
        let mut method = system.settings.method;
        for index in 0..self.stops.len() {
            self.advance(self.stops[index], &mut method, atol).map_err(|cause| {
                format!("the [ode] could not be solved past t = {}: {cause}", significant(self.track.time, 6))
            })?;
        }
        Ok(&self.track.values)
    }

    fn advance(&mut self, end: f64, method: &mut Method, atol: f64) -> Result<(), String> {
        let Solver { system: System { settings, states: names, .. }, rates, track, stops, .. } = self;
        let check = |values: &[f64], what: &str| match values.iter().position(|value| !value.is_finite()) {
            Some(state) => Err(format!("{what}`{}` is {}", names[state], values[state])),
            None => Ok(()),
        };
        let is_over = |track: &Track| end - track.time <= RESOLUTION * end.abs();
        rates.inside = (track.time.next_up(), end.next_down());
        check(&track.states, "")?;
        while !is_over(track) {
            rates.origin = track.time;
            let (length, states) = (end - track.time, track.states.clone());
            rates.derivative(0.0, &states, &mut track.between);
            check(&track.between, "the rate of ")?;
            // Each stretch takes a few steps, however easy it is.
            let max_steps = (settings.most_steps + 10 * stops.len()).saturating_sub(track.steps).max(1);
            let max_step = settings.longest_step;
            let (rtol, atol) = (Tolerance::Scalar(settings.rtol), Tolerance::Scalar(atol));
            let mut watch = Watch { track, rates, minds_stiffness: *method == Method::Auto };
            let outcome = if *method == Method::Stiff {
                let steps = BDF { max_steps, max_step, ..BDF::default() };
                steps.solve(&*rates, 0.0, &states, length, rtol, atol, Some(&mut watch))
            } else {
                let steps = DOPRI5 { max_steps, max_step, stiff_test: usize::MAX, ..DOPRI5::default() };
                steps.solve(&*rates, 0.0, &states, length, rtol, atol, Some(&mut watch))
            };
            check(&track.states, "")?;
            match outcome.map_err(|error| error.to_string())?.status {
                Status::Success => break,
                Status::UserInterrupt => *method = Method::Stiff,
                _ if is_over(track) => break,
                Status::NeedLargerNMax => {
                    let advice = if *method == Method::Explicit { "; it may be stiff" } else { "" };
                    return Err(format!(
                        "it needs more than `max_steps` = {} steps{advice}",
                        settings.most_steps
                    ));
                }
                _ => return Err("the steps became too small, as they do when a state runs away".into()),
            }
        }
        track.time = end;
        track.pass(end, None);
        Ok(())
    }
}
