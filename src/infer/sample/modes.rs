//! The search for modes: a climb from the start, then waves of climbs from across the prior.
//!
//! Each mode gets Laplace's approximation, which gives it a shape and a rough share of the mass.

use serde::{Deserialize, Serialize};

use super::mirrors::Mirrors;
use crate::infer::optimize::bfgs::Bfgs;
use crate::infer::optimize::curvature::{Curvature, suits_least_squares};
use crate::infer::optimize::levenberg::Levenberg;
use crate::infer::optimize::squares::Objective;
use crate::infer::optimize::{Ending, Tolerance};
use crate::infer::tasks::{Probe, alone, as_memory_allows, side_by_side};
use crate::infer::{Halt, Outcome, Posterior, Score};
use crate::math::linalg::{Ellipsoid, Triangle};
use crate::math::random::{Purpose, Random};

/// A basin that holds a fifth of the prior is missed by one wave in 200.
const CLIMBS_IN_WAVE: usize = 24;
const MOST_WAVES: u64 = 6;
const MOST_MODES: usize = 24;
/// Curvatures measured after one wave, as each costs about d^2 calls.
const MOST_MEASURED: usize = 10;
/// A mode with less than e^-20 of the heaviest's mass is dropped.
const NEGLIGIBLE: f64 = 20.0;
/// Close enough for a proposal: about a twentieth of a standard deviation.
const TOLERANCE: Tolerance = Tolerance { cost: 1e-3, step: 0.0 };
const ITERATIONS_IN_STEP: usize = 5;

#[derive(Clone, Serialize, Deserialize)]
pub struct Mode {
    pub shape: Ellipsoid,
    pub score: Score,
}

impl Mode {
    /// Measures the curvature at `x`. `guess` is a rough covariance.
    pub async fn at(probe: &Probe<'_>, x: &[f64], guess: Option<Triangle>) -> Mode {
        probe.is_exploring.set(true);
        let score = probe.score(x).await;
        let has_integers = probe.space.axes.iter().any(|axis| axis.integer);
        let mut factor = guess;
        if suits_least_squares(probe) && !has_integers {
            factor =
                Curvature::of_squares(probe, x).await.and_then(|curvature| curvature.shape(probe)).or(factor);
        }
        if factor.is_none() || !is_least_squares(probe) || has_integers {
            let curvature = Curvature::of_cost(probe, x, score.nllf(), factor.as_ref(), 0.5).await;
            factor = curvature.and_then(|curvature| curvature.shape(probe)).or(factor);
        }
        let narrow = || {
            Triangle::diagonal(&probe.space.axes.iter().map(|axis| 1e-3 * axis.spread()).collect::<Vec<_>>())
        };
        Mode { shape: Ellipsoid { centre: x.to_vec(), factor: factor.unwrap_or_else(narrow) }, score }
    }

    pub fn log_mass(&self, beta: f64) -> f64 {
        self.score.tempered(beta) + self.shape.factor.log_determinant()
    }

    /// Whether a point is on this mode's own slope, so that climbing on would find nothing new.
    fn explains(&self, x: &[f64], cost: f64) -> bool {
        let (distance, rise) = (self.shape.distance(x), cost - self.score.nllf());
        rise > -0.5 && (distance < 1.0 || (distance < 9.0 + 2.0 * x.len() as f64 && rise > 0.25 * distance))
    }
}

/// Calls the model right beside its start, where failures count, so that a broken one ends the job soon.
async fn confirm_failure(probe: &Probe<'_>) {
    let nudged = |count: u32| {
        probe
            .space
            .axes
            .iter()
            .map(|axis| axis.start + 1e-10 * axis.spread() * f64::from(count) * (f64::from(count % 2) - 0.5))
            .collect()
    };
    probe.is_exploring.set(false);
    probe.costs((1..=128).map(nudged).collect()).await;
}

fn is_least_squares(probe: &Probe) -> bool {
    suits_least_squares(probe)
        && probe.problem.least_squares.as_ref().is_some_and(|squares| squares.is_whole_cost)
}

#[derive(Clone, Serialize, Deserialize)]
enum Descent {
    Squares(Levenberg),
    Slope(Bfgs),
}

#[derive(Clone, Serialize, Deserialize)]
struct Climber {
    descent: Descent,
    iterations: usize,
    is_done: bool,
}

impl Climber {
    fn new(probe: &Probe, x: Vec<f64>, guess: Option<&Triangle>) -> Climber {
        let descent = match suits_least_squares(probe) {
            true => Descent::Squares(Levenberg::new(x)),
            false => Descent::Slope(Bfgs::new(probe.space, x, f64::INFINITY, guess)),
        };
        Climber { descent, iterations: 0, is_done: false }
    }

    fn position(&self) -> (&[f64], f64) {
        match &self.descent {
            Descent::Squares(descent) => (&descent.x, descent.cost),
            Descent::Slope(descent) => (&descent.x, descent.cost),
        }
    }

    /// A climber that is still far below the best mode after `patience` iterations gives up.
    async fn climb(&mut self, probe: &Probe<'_>, modes: &[Mode], hopeless: f64) {
        let size = probe.space.dimension();
        let (patience, most) =
            if modes.is_empty() { (usize::MAX, 200 + 5 * size) } else { (20, 50 + 2 * size) };
        for _ in 0..ITERATIONS_IN_STEP {
            let ending = match &mut self.descent {
                Descent::Squares(descent) => descent.iterate(probe, &Objective::default(), TOLERANCE).await,
                Descent::Slope(descent) => descent.iterate(probe, &Objective::default(), TOLERANCE).await,
            };
            self.iterations += 1;
            let (x, cost) = self.position();
            let is_spent = self.iterations >= most || (self.iterations >= patience && cost > hopeless);
            if ending == Some(Ending::Stuck) && modes.is_empty() {
                confirm_failure(probe).await;
            }
            if is_spent || ending == Some(Ending::Stuck) || modes.iter().any(|mode| mode.explains(x, cost)) {
                self.is_done = true;
            } else if matches!(self.descent, Descent::Squares(_))
                && !is_least_squares(probe)
                && (ending.is_some() || self.iterations >= 25)
            {
                // The residuals show the way, but only the cost's own slope finds the very top.
                let guess =
                    Curvature::of_squares(probe, x).await.and_then(|curvature| curvature.shape(probe));
                self.descent = Descent::Slope(Bfgs::new(probe.space, x.to_vec(), cost, guess.as_ref()));
            } else {
                self.is_done = ending.is_some();
            }
            if self.is_done {
                break;
            }
        }
        if let Descent::Squares(descent) = &mut self.descent {
            descent.rest();
        }
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Search {
    /// The heaviest first.
    pub modes: Vec<Mode>,
    pub mirrors: Mirrors,
    climbers: Vec<Climber>,
    waves: u64,
}

impl Search {
    /// Goes on a little, and says whether the search is over.
    pub fn step(&mut self, posterior: &mut Posterior, seed: u64, keeps_mirrors: bool) -> Outcome<bool> {
        if self.climbers.is_empty() {
            let starts =
                if self.waves == 0 { vec![posterior.space().start()] } else { self.scout(posterior, seed)? };
            self.launch(posterior, starts)?;
            self.waves += 1;
        }
        if !self.climb(posterior)? {
            return Ok(false);
        }
        let has_news = self.harvest(posterior, keeps_mirrors)?;
        let is_over =
            self.waves > 1 && (!has_news || self.waves > MOST_WAVES || self.modes.len() == MOST_MODES);
        if is_over && self.mirrors.count(posterior.space(), &self.modes).is_none() {
            self.modes.extend(std::mem::take(&mut self.mirrors).into_modes());
        }
        Ok(is_over)
    }

    /// Climbs from these points to the end, and adds any new modes.
    pub fn explore(&mut self, posterior: &mut Posterior, starts: Vec<Vec<f64>>) -> Outcome {
        let climb = || {
            self.launch(posterior, starts)?;
            while !self.climb(posterior)? {}
            self.harvest(posterior, true).map(drop)
        };
        let outcome = { climb }();
        self.climbers.clear();
        if matches!(outcome, Err(Halt::OutOfCalls)) { Ok(()) } else { outcome }
    }

    /// Starting points from the prior: half are the best of many, and half are just anywhere.
    fn scout(&self, posterior: &mut Posterior, seed: u64) -> Outcome<Vec<Vec<f64>>> {
        let mut random = Random::at(seed, Purpose::Search, &[self.waves]);
        let points = posterior.space().latin_hypercube(4 * CLIMBS_IN_WAVE, &mut random);
        let costs = alone(posterior, async |probe| {
            probe.is_exploring.set(true);
            probe.costs(points.clone()).await
        })?;
        let mut usable: Vec<(f64, Vec<f64>)> =
            costs.into_iter().zip(points).filter(|(cost, _)| cost.is_finite()).collect();
        let any = (CLIMBS_IN_WAVE / 2).min(usable.len());
        usable[any..].sort_by(|a, b| a.0.total_cmp(&b.0));
        Ok(usable.into_iter().take(CLIMBS_IN_WAVE).map(|(_, x)| x).collect())
    }

    fn launch(&mut self, posterior: &mut Posterior, starts: Vec<Vec<f64>>) -> Outcome {
        let guess = self.modes.first().map(|mode| &mode.shape.factor);
        self.climbers = side_by_side(posterior, starts, async |x, probe| Climber::new(probe, x, guess))?;
        Ok(())
    }

    /// A mode this far below the best would need to be twenty times as wide in every direction.
    fn hopeless_cost(&self) -> f64 {
        let bar = |mode: &Mode| mode.score.nllf() + NEGLIGIBLE + 3.0 * mode.shape.centre.len() as f64;
        self.modes.iter().map(bar).fold(f64::INFINITY, f64::min)
    }

    /// Says whether every climber is done.
    fn climb(&mut self, posterior: &mut Posterior) -> Outcome<bool> {
        let (hopeless, modes) = (self.hopeless_cost(), &self.modes);
        let active = self.climbers.iter_mut().filter(|climber| !climber.is_done);
        as_memory_allows(posterior, active, async |climber, probe| {
            probe.is_exploring.set(true);
            climber.climb(probe, modes, hopeless).await;
        })?;
        Ok(self.climbers.iter().all(|climber| climber.is_done))
    }

    /// Turns the summits into modes, and says whether one that matters is new.
    fn harvest(&mut self, posterior: &mut Posterior, keeps_mirrors: bool) -> Outcome<bool> {
        let mut summits = std::mem::take(&mut self.climbers);
        summits.sort_by(|a, b| a.position().1.total_cmp(&b.position().1));
        let (mut measured, mut heaviest_new) = (0, f64::NEG_INFINITY);
        for summit in summits {
            let (x, cost) = summit.position();
            if measured == MOST_MEASURED
                || cost >= self.hopeless_cost()
                || self.modes.iter().any(|mode| mode.explains(x, cost))
                || self.mirrors.has(x)
            {
                continue;
            }
            measured += 1;
            let guess = if let Descent::Slope(descent) = &summit.descent { descent.shape() } else { None };
            let mode = alone(posterior, async |probe| Mode::at(probe, x, guess).await)?;
            if mode.log_mass(1.0).is_finite()
                && (keeps_mirrors || !self.mirrors.absorbs(posterior, &mode, &mut self.modes)?)
            {
                // Summits along one ridge are worth keeping, but are no reason to search on.
                let is_apart = self.modes.iter().all(|known| {
                    known.shape.distance(x).min(mode.shape.distance(&known.shape.centre)) > 25.0
                });
                heaviest_new =
                    heaviest_new.max(if is_apart { mode.log_mass(1.0) } else { f64::NEG_INFINITY });
                self.modes.retain(|known| !mode.explains(&known.shape.centre, known.score.nllf()));
                self.modes.push(mode);
            }
        }
        self.modes.sort_by(|a, b| b.log_mass(1.0).total_cmp(&a.log_mass(1.0)));
        let heaviest = self.modes.first().map_or(0.0, |mode| mode.log_mass(1.0));
        self.modes.retain(|mode| mode.log_mass(1.0) > heaviest - NEGLIGIBLE);
        self.modes.truncate(MOST_MODES);
        posterior.counts.best.iter_mut().for_each(|best| self.mirrors.bring_back(best, &self.modes));
        Ok(heaviest_new > heaviest - 5.0)
    }
}
