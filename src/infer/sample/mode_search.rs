//! The search for modes: a climb from the start, then waves of climbs from across the prior. With a gradient,
//! `multistart.rs` then makes many more.
//!
//! Each mode gets Laplace's approximation, which gives it a shape and a rough share of the mass.

use ndarray::Array2;

use super::label_switching::LabelSwitching;
use super::multistart::ClimbEnd;
use super::optional_moves::MANY_PARAMETERS;
use super::periods::Periods;
use super::{SamplerSettings, SearchReport};
use crate::infer::concurrent::{Probe, concurrently, concurrently_within_memory, run_task};
use crate::infer::optimize::bfgs::Bfgs;
use crate::infer::optimize::curvature::{Curvature, suits_least_squares};
use crate::infer::optimize::levenberg_marquardt::LevenbergMarquardt;
use crate::infer::optimize::objective::Objective;
use crate::infer::optimize::{Termination, Tolerance};
use crate::infer::{GradientCost, Halt, Outcome, Posterior, Score, Space, Target};
use crate::math::arrays::Rows;
use crate::math::linalg::{Ellipsoid, Triangle, difference};
use crate::math::random::{Purpose, Random};

/// A basin that holds a fifth of the prior is missed by one wave in 200.
pub const CLIMBS_IN_WAVE: usize = 24;
pub const MOST_WAVES: u64 = 6;
const MOST_MODES: usize = 24;
/// Of the modes that the list has no room for, the places of so many are kept, if their cost is within this of the best.
const MOST_UNLISTED: usize = 1024;
const UNLISTED_DEPTH: f64 = 12.0;
/// Up to here, least squares is worth its dense matrices even beside a gradient.
const MOST_FOR_LEAST_SQUARES: usize = 256;
/// Beside a gradient, waves are made below the first number of parameters, and up to the second if there are residuals.
const FEW_PARAMETERS: usize = 12;
const MOST_FOR_WAVES: usize = 32;
/// In one round, so many ends of quick climbs may be followed up that turn out to be no new mode.
const MOST_FRUITLESS: usize = 3;
/// Costs that differ by less may be those of one fit under other labels.
const SAME_COST: f64 = 0.02;
/// Curvatures measured after one wave, as each costs about d^2 calls.
const MOST_MEASURED: usize = 10;
/// A mode with less than e^-20 of the heaviest's mass is dropped.
const NEGLIGIBLE: f64 = 20.0;
/// Close enough for a proposal: about a twentieth of a standard deviation.
const TOLERANCE: Tolerance = Tolerance { cost: 1e-3, step: 0.0 };
const ITERATIONS_IN_STEP: usize = 5;
/// The most iterations, and so many more for each parameter. The first climb must arrive; later ones
/// are many, and need only show a new basin.
const FIRST_CLIMB: (usize, usize) = (200, 5);
const LATER_CLIMB: (usize, usize) = (50, 2);
/// A later climb that is still far below the best mode after so many iterations gives up.
const PATIENCE: usize = 20;
/// Where the residuals are not the whole cost, least squares hands over to BFGS after so many.
const MOST_APPROXIMATE_ITERATIONS: usize = 25;
/// A new mode calls for another wave if it is five standard deviations from the others, and its log
/// mass is within five of the heaviest's.
const APART: f64 = 25.0;
const WORTH_SEARCHING_ON: f64 = 5.0;
/// More failures in a row than a run puts up with.
const CALLS_TO_CONFIRM: u32 = 128;

#[derive(Clone)]
pub struct Mode {
    pub shape: Ellipsoid,
    pub score: Score,
}

impl Mode {
    pub fn new(Ellipsoid { centre, factor }: Ellipsoid, score: Score) -> Mode {
        let factor = if centre.len() > MANY_PARAMETERS { factor.compacted() } else { factor };
        Mode { shape: Ellipsoid { centre, factor }, score }
    }

    fn is_apart_from(&self, other: &Mode) -> bool {
        self.shape.distance(&other.shape.centre).min(other.shape.distance(&self.shape.centre)) > APART
    }

    /// Measures the curvature at `x`. `guess` is a rough covariance.
    pub async fn at(probe: &Probe<'_>, x: &[f64], guess: Option<Triangle>) -> Mode {
        probe.is_exploring.set(true);
        let score = probe.score(x).await;
        let has_integers = probe.space.axes.iter().any(|axis| axis.integer);
        let mut factor = guess;
        if suits_least_squares(probe) && !has_integers {
            factor = Curvature::of_squares(probe, x)
                .await
                .and_then(|curvature| curvature.shape(probe.space))
                .or(factor);
        }
        if factor.is_none() || !is_least_squares(probe) || has_integers {
            let curvature = Curvature::of_cost(probe, x, score.nllf(), factor.as_ref(), 0.5).await;
            factor = curvature.and_then(|curvature| curvature.shape(probe.space)).or(factor);
        }
        let narrow = || {
            Triangle::diagonal(&probe.space.axes.iter().map(|axis| 1e-3 * axis.spread()).collect::<Vec<_>>())
        };
        Mode::new(Ellipsoid { centre: x.to_vec(), factor: factor.unwrap_or_else(narrow) }, score)
    }

    pub fn log_mass(&self, beta: f64) -> f64 {
        self.score.tempered(beta) + self.shape.factor.log_determinant()
    }

    /// Whether a point is on this mode's own slope, so that climbing on would find nothing new.
    pub fn explains(&self, x: &[f64], cost: f64) -> bool {
        let (distance, rise) = (self.shape.distance(x), cost - self.score.nllf());
        rise > -0.5 && (distance < 1.0 || (distance < 9.0 + 2.0 * x.len() as f64 && rise > 0.25 * distance))
    }
}

/// Calls the model right beside its start, where failures count, so that a broken one ends the job soon.
async fn confirm_failure(probe: &Probe<'_>) {
    let nearby = |count: u32| -> Vec<f64> {
        probe
            .space
            .axes
            .iter()
            .map(|axis| axis.start + 1e-10 * axis.spread() * f64::from(count) * (f64::from(count % 2) - 0.5))
            .collect()
    };
    probe.is_exploring.set(false);
    probe.costs((1..=CALLS_TO_CONFIRM).map(nearby)).await;
}

fn is_least_squares(probe: &Probe) -> bool {
    suits_least_squares(probe) && probe.target.least_squares().is_some_and(|squares| squares.is_whole_cost)
}

#[derive(Clone)]
pub enum LocalMethod {
    LeastSquares(LevenbergMarquardt),
    Gradient(Bfgs),
}

#[derive(Clone)]
pub struct Climber {
    pub method: LocalMethod,
    pub iterations: usize,
    pub is_done: bool,
}

impl Climber {
    fn new(probe: &Probe, x: Vec<f64>, guess: Option<&Triangle>) -> Climber {
        let method = match suits_least_squares(probe) {
            true => LocalMethod::LeastSquares(LevenbergMarquardt::new(x)),
            false => LocalMethod::Gradient(Bfgs::new(probe.space, x, f64::INFINITY, guess)),
        };
        Climber { method, iterations: 0, is_done: false }
    }

    fn position(&self) -> (&[f64], f64) {
        match &self.method {
            LocalMethod::LeastSquares(method) => (&method.x, method.cost),
            LocalMethod::Gradient(method) => (&method.x, method.cost),
        }
    }

    async fn climb(&mut self, probe: &Probe<'_>, modes: &[Mode], give_up_cost: f64) {
        let size = probe.space.dimension();
        let (patience, most) = if modes.is_empty() {
            (usize::MAX, FIRST_CLIMB.0 + FIRST_CLIMB.1 * size)
        } else {
            (PATIENCE, LATER_CLIMB.0 + LATER_CLIMB.1 * size)
        };
        for _ in 0..ITERATIONS_IN_STEP {
            let termination = match &mut self.method {
                LocalMethod::LeastSquares(method) => {
                    method.iterate(probe, &Objective::default(), TOLERANCE).await
                }
                LocalMethod::Gradient(method) => {
                    method.iterate(probe, &Objective::default(), TOLERANCE).await
                }
            };
            self.iterations += 1;
            let (x, cost) = self.position();
            let is_spent = self.iterations >= most || (self.iterations >= patience && cost > give_up_cost);
            if termination == Some(Termination::ModelFails) && modes.is_empty() {
                confirm_failure(probe).await;
            }
            if is_spent
                || termination == Some(Termination::ModelFails)
                || modes.iter().any(|mode| mode.explains(x, cost))
            {
                self.is_done = true;
            } else if matches!(self.method, LocalMethod::LeastSquares(_))
                && !is_least_squares(probe)
                && (termination.is_some() || self.iterations >= MOST_APPROXIMATE_ITERATIONS)
            {
                // The residuals show the way, but only the cost's own slope finds the very top.
                let guess =
                    Curvature::of_squares(probe, x).await.and_then(|curvature| curvature.shape(probe.space));
                self.method = LocalMethod::Gradient(Bfgs::new(probe.space, x.to_vec(), cost, guess.as_ref()));
            } else {
                self.is_done = termination.is_some();
            }
            if self.is_done {
                break;
            }
        }
        if let LocalMethod::LeastSquares(method) = &mut self.method {
            method.drop_large_residuals();
        }
    }
}

#[derive(Clone, Default)]
pub struct ModeSearch {
    /// The heaviest first.
    pub modes: Vec<Mode>,
    pub label_switching: LabelSwitching,
    pub climbers: Vec<Climber>,
    pub waves: u64,
    pub are_waves_over: bool,
    /// As `SearchReport` has them.
    pub starts: u64,
    pub random_starts: u64,
    /// The cost and the place of further modes, for which `modes` has no room.
    pub unlisted: Vec<(f64, Vec<f64>)>,
    /// The calls of `multistart` so far, and values from each parameter's prior while it lasts.
    pub multistart_calls: u64,
    pub prior_values: Array2<f64>,
}

/// Whether even the first climb follows the gradient, since the other methods need dense matrices.
fn climbs_by_gradient_alone(posterior: &Posterior) -> bool {
    let (target, size) = (posterior.target, posterior.space.dimension());
    let suits_squares =
        target.least_squares().is_some_and(|squares| squares.is_whole_cost) && size <= MOST_FOR_LEAST_SQUARES;
    target.gradient().is_some() && posterior.most_calls.is_none() && size > MANY_PARAMETERS && !suits_squares
}

/// Waves use the residuals, which lead to a fit from further away than the gradient does.
fn needs_waves(target: &dyn Target) -> bool {
    let size = target.space().dimension();
    let has_plain_residuals = target.least_squares().is_some() && !target.space().is_hierarchical();
    size < FEW_PARAMETERS || (size <= MOST_FOR_WAVES && has_plain_residuals)
}

impl ModeSearch {
    /// Goes on a little, and says whether the search is over.
    pub fn step(&mut self, posterior: &mut Posterior, settings: &SamplerSettings) -> Outcome<bool> {
        let (keeps_switched, target, wanted) =
            (settings.tempering.is_some(), posterior.target, settings.search);
        let has_multistart = posterior.most_calls.is_none()
            && target.gradient().is_some_and(|cost| {
                cost != GradientCost::Unknown || wanted.is_some() || !needs_waves(target)
            });
        let has_enough = |starts: u64| wanted.is_some_and(|wanted| starts >= wanted);
        let is_over = if self.are_waves_over {
            self.multistart(posterior, settings.seed, wanted, keeps_switched)?
        } else if self.waves == 0 && climbs_by_gradient_alone(posterior) {
            self.climb_by_gradient(posterior, &[posterior.space.start()], keeps_switched)?;
            (self.starts, self.are_waves_over) = (1, true);
            has_enough(1)
        } else {
            let Some(has_new_mode) = self.wave(posterior, settings)? else { return Ok(false) };
            let has_dried_up = self.waves > 1
                && (!has_new_mode || self.waves > MOST_WAVES || self.modes.len() == MOST_MODES);
            self.are_waves_over = has_multistart && (has_dried_up || !needs_waves(target));
            has_enough(self.starts) || (has_dried_up && !has_multistart && wanted.is_none())
        };
        if is_over {
            self.settle_labels(posterior.space);
        }
        Ok(is_over)
    }

    /// Takes a wave a little further. Once it is over, this says whether it found a new mode that matters.
    fn wave(&mut self, posterior: &mut Posterior, settings: &SamplerSettings) -> Outcome<Option<bool>> {
        if self.climbers.is_empty() {
            let count = settings.search.map_or(CLIMBS_IN_WAVE, |wanted| {
                CLIMBS_IN_WAVE.min(wanted.saturating_sub(self.starts) as usize)
            });
            let starts = if self.waves == 0 {
                vec![posterior.space.start()]
            } else {
                self.starting_points(posterior, settings.seed, count)?
            };
            self.count_starts(if self.waves == 0 { 1 } else { count }, starts.len());
            self.launch(posterior, starts)?;
            self.waves += 1;
        }
        self.climb(posterior)?
            .then(|| self.collect_modes(posterior, settings.tempering.is_some()))
            .transpose()
    }

    /// Of a wave's starts that are `usable`, the first half of those that were `planned` are random ones.
    pub fn count_starts(&mut self, planned: usize, usable: usize) {
        self.starts += planned as u64;
        self.random_starts += (planned / 2).min(usable) as u64;
    }

    pub fn has_more_modes(&self) -> bool {
        self.modes.len() == MOST_MODES && self.separate_modes() > MOST_MODES / 2
    }

    /// Whether a mode that is apart from the heaviest has a share of the mass.
    pub fn has_rival_modes(&self) -> bool {
        let is_rival = |mode: &Mode| {
            mode.log_mass(1.0) > self.modes[0].log_mass(1.0) - WORTH_SEARCHING_ON
                && mode.is_apart_from(&self.modes[0])
        };
        self.modes.iter().any(is_rival)
    }

    /// Peaks along one ridge count as one.
    pub fn separate_modes(&self) -> usize {
        let is_new = |&index: &usize| {
            self.modes[..index].iter().all(|earlier| earlier.is_apart_from(&self.modes[index]))
        };
        (0..self.modes.len()).filter(is_new).count()
    }

    /// None if there has been no search.
    pub fn report(&self) -> Option<SearchReport> {
        (self.starts > 0).then(|| SearchReport {
            starts: self.starts,
            random_starts: self.random_starts,
            modes: self.separate_modes() + self.unlisted.len(),
            has_more_modes: self.has_more_modes(),
            is_highest_heaviest: self
                .modes
                .iter()
                .all(|mode| mode.score.nllf() >= self.modes[0].score.nllf()),
        })
    }

    /// One period of each periodic parameter, around the heaviest mode or else around `start`.
    pub fn periods(&self, space: &Space, start: &[f64]) -> Periods {
        Periods::around(space, self.modes.first().map_or(start, |mode| &mode.shape.centre))
    }

    /// Makes modes of those ends of quick climbs that are apart from the known ones. The lowest come first.
    pub(super) fn collect_ends(
        &mut self,
        posterior: &mut Posterior,
        ends: Vec<ClimbEnd>,
        keeps_switched: bool,
        measure: impl Fn(&mut Posterior, &ClimbEnd) -> Outcome<Mode>,
    ) -> Outcome {
        let (mut tried, mut fruitless): (Vec<Vec<f64>>, _) = (Vec::new(), 0);
        for mut end in ends {
            self.periods(posterior.space, &end.point.x).wrap(&mut end.point.x);
            let (x, cost) = (&end.point.x, end.point.cost);
            let is_near = |mode: &Mode| mode.shape.distance(x) < APART && cost > mode.score.nllf() - 0.5;
            // Modes are taken to be about as wide as the heaviest.
            let is_beside = |other: &Vec<f64>| {
                self.modes.first().is_some_and(|mode| {
                    let mut gap = difference(x, other);
                    mode.shape.factor.solve(&mut gap);
                    gap.iter().map(|gap| gap * gap).sum::<f64>() < 1.0
                })
            };
            let is_relabelling = |mode: &Mode| (cost - mode.score.nllf()).abs() < SAME_COST;
            if cost >= self.give_up_cost()
                || self.label_switching.equivalent_modes.iter().any(is_relabelling)
                || self.modes.iter().any(is_near)
                || self.label_switching.has(x)
                || tried.iter().any(is_beside)
            {
                continue;
            }
            let highest = self.modes.iter().map(|mode| mode.score.nllf()).fold(f64::MIN, f64::max);
            if self.modes.len() == MOST_MODES && (cost > highest - 0.5 || tried.len() >= MOST_MODES) {
                let is_worth_keeping = end.has_arrived
                    && cost < self.modes[0].score.nllf() + UNLISTED_DEPTH
                    && self.unlisted.len() < MOST_UNLISTED;
                if is_worth_keeping
                    && self.has_more_modes()
                    && !self.unlisted.iter().any(|(_, other)| is_beside(other))
                {
                    self.unlisted.push((cost, end.point.x));
                }
            } else if tried.len() < MOST_MODES && (fruitless < MOST_FRUITLESS || self.has_more_modes()) {
                let known = self.modes.len();
                tried.push(x.clone());
                if end.has_arrived && !needs_waves(posterior.target) || climbs_by_gradient_alone(posterior) {
                    let mode = measure(posterior, &end)?;
                    let log_mass = self.add(posterior, mode, keeps_switched)?;
                    self.prune(log_mass);
                } else {
                    self.climb_to_the_top(posterior, vec![end.point.x], keeps_switched)?;
                }
                fruitless += usize::from(self.modes.len() <= known);
            }
        }
        self.relabel_best(posterior);
        Ok(())
    }

    fn climb_to_the_top(
        &mut self,
        posterior: &mut Posterior,
        starts: Vec<Vec<f64>>,
        keeps_switched: bool,
    ) -> Outcome {
        self.launch(posterior, starts)?;
        while !self.climb(posterior)? {}
        self.collect_modes(posterior, keeps_switched).map(drop)
    }

    /// Climbs from these points to the end, and adds any new modes.
    pub fn explore(&mut self, posterior: &mut Posterior, starts: Vec<Vec<f64>>) -> Outcome {
        let outcome = match climbs_by_gradient_alone(posterior) && !starts.is_empty() {
            true => self.climb_by_gradient(posterior, &starts, true).map(drop),
            false => self.climb_to_the_top(posterior, starts, true),
        };
        self.climbers.clear();
        if matches!(outcome, Err(Halt::OutOfCalls)) { Ok(()) } else { outcome }
    }

    /// Starting points from the prior: half are the best of many, and half are just anywhere.
    fn starting_points(&self, posterior: &mut Posterior, seed: u64, count: usize) -> Outcome<Vec<Vec<f64>>> {
        let mut random = Random::at(seed, Purpose::Search, &[self.waves]);
        let points = posterior.space.latin_hypercube(4 * count, &mut random);
        let costs = run_task(posterior, async |probe| {
            probe.is_exploring.set(true);
            probe.costs(points.row_slices()).await
        })?;
        let mut usable: Vec<(f64, &[f64])> =
            costs.into_iter().zip(points.row_slices()).filter(|(cost, _)| cost.is_finite()).collect();
        let any = (count / 2).min(usable.len());
        usable[any..].sort_by(|a, b| a.0.total_cmp(&b.0));
        Ok(usable.into_iter().take(count).map(|(_, x)| x.to_vec()).collect())
    }

    fn launch(&mut self, posterior: &mut Posterior, starts: Vec<Vec<f64>>) -> Outcome {
        let guess = self.modes.first().map(|mode| &mode.shape.factor);
        self.climbers = concurrently(posterior, starts, async |x, probe| Climber::new(probe, x, guess))?;
        Ok(())
    }

    /// A mode this far below the best would need to be twenty times as wide in every direction.
    pub fn hopeless_cost(lowest: f64, dimension: usize) -> f64 {
        lowest + NEGLIGIBLE + 3.0 * dimension as f64
    }

    fn give_up_cost(&self) -> f64 {
        let bar = |mode: &Mode| ModeSearch::hopeless_cost(mode.score.nllf(), mode.shape.centre.len());
        self.modes.iter().map(bar).fold(f64::INFINITY, f64::min)
    }

    /// Says whether every climber is done.
    fn climb(&mut self, posterior: &mut Posterior) -> Outcome<bool> {
        let (give_up_cost, modes) = (self.give_up_cost(), &self.modes);
        let active = self.climbers.iter_mut().filter(|climber| !climber.is_done);
        concurrently_within_memory(posterior, active, async |climber, probe| {
            probe.is_exploring.set(true);
            climber.climb(probe, modes, give_up_cost).await;
        })?;
        Ok(self.climbers.iter().all(|climber| climber.is_done))
    }

    /// Turns the ends of the climbs into modes, and says whether one that matters is new.
    fn collect_modes(&mut self, posterior: &mut Posterior, keeps_switched: bool) -> Outcome<bool> {
        let mut finished = std::mem::take(&mut self.climbers);
        finished.sort_by(|a, b| a.position().1.total_cmp(&b.position().1));
        let (mut measured, mut heaviest_new) = (0, f64::NEG_INFINITY);
        for climber in finished {
            let (x, cost) = climber.position();
            let x = &self.periods(posterior.space, x).wrapped(x)[..];
            if measured == MOST_MEASURED
                || cost >= self.give_up_cost()
                || self.modes.iter().any(|mode| mode.explains(x, cost))
                || self.label_switching.has(x)
            {
                continue;
            }
            measured += 1;
            let guess =
                if let LocalMethod::Gradient(method) = &climber.method { method.shape() } else { None };
            let mode = run_task(posterior, async |probe| Mode::at(probe, x, guess).await)?;
            heaviest_new = heaviest_new.max(self.add(posterior, mode, keeps_switched)?);
        }
        let matters = self.prune(heaviest_new);
        self.relabel_best(posterior);
        Ok(matters)
    }

    /// Returns the mode's log mass if it is new and apart from the others, and otherwise minus infinity.
    pub fn add(&mut self, posterior: &mut Posterior, mode: Mode, keeps_switched: bool) -> Outcome<f64> {
        if !mode.log_mass(1.0).is_finite()
            || (!keeps_switched && self.label_switching.sets_aside(posterior, &mode, &mut self.modes)?)
        {
            return Ok(f64::NEG_INFINITY);
        }
        // Peaks along one ridge are worth keeping, but are no reason to search on.
        let is_apart = self.modes.iter().all(|known| known.is_apart_from(&mode));
        let log_mass = if is_apart { mode.log_mass(1.0) } else { f64::NEG_INFINITY };
        self.modes.retain(|known| !mode.explains(&known.shape.centre, known.score.nllf()));
        self.modes.push(mode);
        Ok(log_mass)
    }

    /// Sorts the modes and drops the negligible. Says whether a new one of this log mass is a reason to search on.
    pub fn prune(&mut self, new_log_mass: f64) -> bool {
        self.modes.sort_by(|a, b| b.log_mass(1.0).total_cmp(&a.log_mass(1.0)));
        let heaviest = self.modes.first().map_or(0.0, |mode| mode.log_mass(1.0));
        self.modes.retain(|mode| mode.log_mass(1.0) > heaviest - NEGLIGIBLE);
        let dropped = self.modes.split_off(MOST_MODES.min(self.modes.len()));
        if !dropped.is_empty() && self.has_more_modes() && self.unlisted.len() < MOST_UNLISTED {
            self.unlisted.extend(dropped.into_iter().map(|mode| (mode.score.nllf(), mode.shape.centre)));
        }
        new_log_mass > heaviest - WORTH_SEARCHING_ON
    }

    pub fn relabel_best(&self, posterior: &mut Posterior) {
        posterior
            .counts
            .best
            .iter_mut()
            .for_each(|best| self.label_switching.relabel_best(best, &self.modes));
    }

    /// Mirror images that the evidence cannot count must be sampled like any other mode.
    pub fn settle_labels(&mut self, space: &Space) {
        if self.label_switching.count(space, &self.modes).is_none() {
            self.modes.extend(std::mem::take(&mut self.label_switching).into_modes());
        }
    }
}
