//! Integrates a system with the `ivp` crate, in stretches between the times at which a rate may jump.
//!
//! Explicit steps are the 5(4) pair of Dormand and Prince (1980, J. Comput. Appl. Math. 6, 19). Stiff
//! ones are the backward formulas of Shampine and Reichelt (1997, SIAM J. Sci. Comput. 18, 1).

mod rates;
mod switches;
mod trajectory;

use std::sync::Arc;

use ivp::ivp::FirstOrderSystem;
use ivp::methods::{BDF, DOPRI5, Tolerance};
use ivp::status::Status;
use ndarray::ArrayView2;

use super::system::{OdeMethod, System};
use crate::cancel::Cancel;
use crate::formula::{Interval, Machine};
use crate::model::{Fault, RunningSource, Sink, Source, SourceCall, Wanted, rows_of};
use crate::text::significant;
use rates::Rates;
use switches::{RESOLUTION, SPARE_PROBES_OF_STATES, SPARE_PROBES_OF_TIME, SwitchFinder};
use trajectory::{StepMonitor, Trajectory};

/// The default `atol` is this share of `rtol` times a state's size, so that a state keeps its
/// relative accuracy while it falls by six decades.
const ATOL_SHARE: f64 = 1e-6;
/// A state that stays below this share of the size that was assumed is solved again, at its own size.
const OVERESTIMATED: f64 = 1e-3;
/// A solution that is smaller than its own error says little of the true size, so it may take several tries.
const MOST_RESIZINGS: usize = 4;
/// The errors of many steps add up to a few times the `atol` of one.
const SLACK_IN_ATOLS: f64 = 10.0;
/// Each stretch takes a few steps, however easy it is.
const STEPS_FOR_A_STRETCH: usize = 10;

struct Solver {
    system: System,
    starts: Machine,
    /// The point, and zeros for the states and the time.
    variables: Vec<f64>,
    first_states: Vec<f64>,
    /// The times that are known beforehand at which a rate may jump, and the end.
    stops: Vec<f64>,
    time_switches: Option<SwitchFinder>,
    state_switches: Option<SwitchFinder>,
    atol: Vec<f64>,
    method: OdeMethod,
    most_steps: usize,
    rates: Rates,
    trajectory: Trajectory,
}

impl Source for System {
    fn start(self: Arc<Self>, _: &SourceCall, _: &Cancel) -> Result<Box<dyn RunningSource>, Fault> {
        Ok(Box::new(Solver::new(&self)))
    }
}

impl RunningSource for Solver {
    fn evaluate(&mut self, _: Wanted, points: ArrayView2<f64>, sink: Sink) -> Result<(), Fault> {
        for point in rows_of(points) {
            let outcome = self.solve(point);
            for states in &self.trajectory.values {
                sink(outcome.clone().map(|()| states.as_slice().unwrap_or_default()));
            }
        }
        Ok(())
    }
}

impl Solver {
    fn new(system: &System) -> Solver {
        let switches = |program| SwitchFinder::new(program, system.dimension, system.variables());
        Solver {
            system: system.clone(),
            starts: Machine::new(&system.starts),
            variables: vec![0.0; system.dimension + system.variables()],
            first_states: vec![0.0; system.states.len()],
            stops: vec![],
            time_switches: switches(&system.time_switches),
            state_switches: switches(&system.state_switches),
            atol: vec![0.0; system.states.len()],
            method: system.settings.method,
            most_steps: 0,
            rates: Rates::new(system),
            trajectory: Trajectory::new(system),
        }
    }

    /// Leaves the solution in the trajectory.
    fn solve(&mut self, point: &[f64]) -> Result<(), String> {
        let Solver { system: System { settings, inputs, .. }, trajectory, stops, .. } = self;
        let start = settings.start_time;
        let end = trajectory.rows.last().map_or(start, |row| row.0);
        self.variables[..point.len()].copy_from_slice(point);
        self.rates.settle(point);
        let (states, switches) = self.starts.run(&self.variables, &[]).split_at(self.first_states.len());
        self.first_states.copy_from_slice(states);

        stops.clear();
        let knots = inputs.iter().flat_map(|series| &series.times);
        let rows =
            trajectory.rows.iter().map(|row| &row.0).take_while(|_| settings.steps_between_rows.is_some());
        stops.extend(switches.iter().chain(knots).chain(rows).filter(|&&time| time > start && time < end));
        stops.push(end);
        stops.sort_by(f64::total_cmp);
        stops.dedup();
        // The first `atol` is small beside every starting value, whatever their units.
        let smallest = states.iter().map(|state| state.abs()).filter(|&size| size > 0.0).fold(1.0, f64::min);
        let (share, most_steps, given) = (ATOL_SHARE * settings.rtol, settings.most_steps, settings.atol);
        self.atol.fill(given.unwrap_or(share * smallest));
        self.integrate(point, most_steps)?;
        if given.is_none() { self.tighten_atol(point, share) } else { Ok(()) }
    }

    /// Solves again while any state proves far smaller than its `atol` assumes.
    fn tighten_atol(&mut self, point: &[f64], share: f64) -> Result<(), String> {
        /// A state that is only rounding error cannot be solved to its own size, however many steps it gets.
        const SPARE_STEPS: usize = 5000;
        let own = |atol: f64, peak: f64| {
            Some(share * peak).filter(|own| own.is_normal() && *own < OVERESTIMATED * atol)
        };
        for _ in 0..MOST_RESIZINGS {
            if self.atol.iter().zip(&self.trajectory.peaks).all(|(&atol, &peak)| own(atol, peak).is_none()) {
                break;
            }
            let (before, most_steps) = (self.atol.clone(), self.system.settings.most_steps);
            for (atol, &peak) in self.atol.iter_mut().zip(&self.trajectory.peaks) {
                *atol = own(*atol, peak).unwrap_or(*atol);
            }
            if self.integrate(point, most_steps.min(SPARE_STEPS + 50 * self.trajectory.steps)).is_err() {
                self.atol = before;
                return self.integrate(point, most_steps);
            }
        }
        Ok(())
    }

    fn integrate(&mut self, point: &[f64], most_steps: usize) -> Result<(), String> {
        let settings = &self.system.settings;
        self.trajectory.begin(settings.start_time, &self.first_states);
        self.time_switches.iter_mut().for_each(|switches| switches.begin(point, SPARE_PROBES_OF_TIME));
        self.state_switches.iter_mut().for_each(|switches| switches.begin(point, SPARE_PROBES_OF_STATES));
        // The crate bounds the root mean square of the states' errors.
        let slack = SLACK_IN_ATOLS * (self.atol.len() as f64).sqrt();
        self.rates.slack.iter_mut().zip(&self.atol).for_each(|(own, atol)| *own = slack * atol);
        let each = STEPS_FOR_A_STRETCH + settings.steps_between_rows.unwrap_or(0);
        (self.method, self.most_steps) = (settings.method, most_steps + each * self.stops.len());
        let (mut switches, mut index) = (0, 0);
        while let Some(&stop) = self.stops.get(index) {
            let switch = self.next_time_switch(stop);
            (switches, index) =
                (switches + usize::from(switch.is_some()), index + usize::from(switch.is_none()));
            self.most_steps += if switch.is_some() { each } else { 0 };
            let outcome = match switches > self.system.settings.most_steps {
                true => Err(format!(
                    "it switches more than `max_steps` = {} times",
                    self.system.settings.most_steps
                )),
                false => self.advance(switch.unwrap_or(stop)),
            };
            outcome.map_err(|cause| {
                format!(
                    "the [ode] could not be solved past t = {}: {cause}",
                    significant(self.trajectory.time, 6)
                )
            })?;
        }
        Ok(())
    }

    fn next_time_switch(&mut self, stop: f64) -> Option<f64> {
        let enclosure =
            |from: f64, to: f64, variables: &mut [Interval]| self.rates.bound_time(from, to, variables);
        self.time_switches.as_mut()?.first(self.trajectory.time.next_up(), stop.next_down(), 0.0, enclosure)
    }

    fn advance(&mut self, end: f64) -> Result<(), String> {
        let Solver { system: System { settings, states: names, .. }, rates, trajectory, method, .. } = self;
        let check = |values: &[f64], what: &str| match values.iter().position(|value| !value.is_finite()) {
            Some(state) => Err(format!("{what}`{}` is {}", names[state], values[state])),
            None => Ok(()),
        };
        let too_many_steps = |method: OdeMethod| {
            let advice = if method == OdeMethod::Explicit { "; it may be stiff" } else { "" };
            format!("it needs more than `max_steps` = {} steps{advice}", settings.most_steps)
        };
        let is_over = |time: f64| end - time <= RESOLUTION * end.abs();
        let between_rows = settings.steps_between_rows.map(|steps| (end - trajectory.time) / steps as f64);
        let max_step = between_rows.into_iter().chain(settings.longest_step).reduce(f64::min);
        rates.inside = (trajectory.time.next_up(), end.next_down());
        check(&trajectory.states, "")?;
        while !is_over(trajectory.time) {
            rates.origin = trajectory.time;
            // An implicit step has no solution while a state slides along a switch.
            let slides_until = (self.state_switches.as_ref())
                .map(|switches| settings.start_time + switches.slides_until())
                .filter(|until| until - trajectory.time > RESOLUTION * until.abs());
            let method_now = if slides_until.is_some() { OdeMethod::Explicit } else { *method };
            let stop = slides_until.map_or(end, |until| until.min(end));
            let (length, states) = (stop - trajectory.time, trajectory.states.clone());
            rates.derivative(0.0, &states, &mut trajectory.scratch[0]);
            check(&trajectory.scratch[0], "the rate of ")?;
            let max_steps =
                self.most_steps.checked_sub(trajectory.steps).ok_or_else(|| too_many_steps(*method))?.max(1);
            let rtol = Tolerance::Scalar(settings.rtol);
            let atol = match self.atol.iter().all(|atol| *atol == self.atol[0]) {
                true => Tolerance::Scalar(self.atol[0]),
                false => Tolerance::Vector(self.atol.clone()),
            };
            let (switches, detects_stiffness) = (self.state_switches.as_mut(), method_now == OdeMethod::Auto);
            let mut monitor =
                StepMonitor { trajectory, rates, settings, switches, detects_stiffness, has_switched: false };
            let outcome = if method_now == OdeMethod::Stiff {
                let steps = BDF { max_steps, max_step, ..BDF::default() };
                steps.solve(&*rates, 0.0, &states, length, rtol, atol, Some(&mut monitor))
            } else {
                let steps = DOPRI5 { max_steps, max_step, stiff_test: usize::MAX, ..DOPRI5::default() };
                steps.solve(&*rates, 0.0, &states, length, rtol, atol, Some(&mut monitor))
            };
            check(&monitor.trajectory.states, "")?;
            match outcome.map_err(|error| error.to_string())?.status {
                _ if monitor.has_switched => {}
                Status::Success if stop < end => monitor.trajectory.time = stop,
                Status::Success => break,
                Status::UserInterrupt => *method = OdeMethod::Stiff,
                _ if is_over(monitor.trajectory.time) => break,
                Status::NeedLargerNMax => return Err(too_many_steps(*method)),
                _ if monitor.step_over_switch() => {}
                _ => return Err("the steps became too small, as they do when a state runs away".into()),
            }
        }
        trajectory.time = end;
        trajectory.pass(end, rates, settings.rtol, None);
        Ok(())
    }
}
