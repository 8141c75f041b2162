//! The part of the search for modes that uses a gradient: thousands of quick climbs from draws of the prior.
//!
//! Their number follows from a count of the formula's operations, and never from a measured time.

use ndarray::Array2;

use super::mode_search::{Mode, ModeSearch};
use super::periods::Periods;
use crate::infer::concurrent::{Probe, concurrently, run_task};
use crate::infer::optimize::curvature::widest;
use crate::infer::optimize::limited_memory::{LimitedMemory, SlopedPoint};
use crate::infer::{GradientCost, Outcome, Posterior, Task};
use crate::math::arrays::Rows;
use crate::math::linalg::{Ellipsoid, Triangle, along, difference, moved};
use crate::math::random::{Purpose, Random};

/// The operations that the search may take, which come to some tens of milliseconds, and what a call adds to the formula's.
const OPERATIONS: usize = 60_000_000;
const OPERATIONS_AROUND_A_CALL: usize = 3000;
const OPERATIONS_FOR_A_PARAMETER: usize = 100;
/// However costly the gradient, it gets so many calls, which is little beside the chains' own.
const LEAST_CALLS: u64 = 1000;
/// Once a second mode has turned up, the search is worth so many times as much.
const EFFORT_WITH_MODES: u64 = 4;
const MOST_STARTS: u64 = 4096;
const STARTS_IN_ROUND: [u64; 2] = [8, 256];
const USUAL_CALLS_OF_A_CLIMB: usize = 40;
const CLIMBS_FOR_A_THREAD: usize = 16;
/// The iterations of the first climb and of later ones, and so many more for each parameter.
const ITERATIONS: [usize; 2] = [3000, 100];
const ITERATIONS_FOR_A_PARAMETER: usize = 2;
/// A climb has arrived once so many steps in a row have each gained less than this.
const QUIET_STEPS: u32 = 3;
const QUIET_FALL: f64 = 1e-4;
/// A point lies on a mode's own slope if Laplace's approximation gives its cost to within this share.
const GAUSSIAN_MATCH: f64 = 1e-3;
/// With more parameters, a mode's shape leaves out the correlations, whose arithmetic grows as the cube.
const MOST_CORRELATED: usize = 400;
/// In standard deviations: the step over which the gradient is differenced.
const DIFFERENCE_STEP: f64 = 1e-3;

pub struct ClimbEnd {
    pub point: SlopedPoint,
    pub deviations: Vec<f64>,
    pub has_arrived: bool,
}

enum ClimbOutcome {
    Failed,
    KnownMode,
    Ended(ClimbEnd),
}

async fn climb(probe: &Probe<'_>, start: Vec<f64>, spreads: &[f64], modes: &[Mode]) -> ClimbOutcome {
    probe.is_exploring.set(true);
    let Some(here) = SlopedPoint::at(probe, start).await else { return ClimbOutcome::Failed };
    let (size, periods) =
        (spreads.len(), modes.first().map(|mode| Periods::around(probe.space, &mode.shape.centre)));
    let is_known = |SlopedPoint { x, cost, .. }: &SlopedPoint| {
        let x = periods.as_ref().map_or(x.clone(), |periods| periods.wrapped(x));
        modes.iter().any(|mode| {
            let (half_distance, rise) = (0.5 * mode.shape.distance(&x), cost - mode.score.nllf());
            (rise > -0.5 && half_distance < 0.5)
                || (rise - half_distance).abs() < GAUSSIAN_MATCH * half_distance.min(1000.0)
        })
    };
    let (mut method, mut quiet_steps) = (LimitedMemory::new(here, spreads), 0);
    // With many modes or many parameters, a look at the modes costs more than a step.
    let look_spacing = 1 + modes.len() * size * size / 2000;
    for iteration in 0..ITERATIONS[usize::from(!modes.is_empty())] + ITERATIONS_FOR_A_PARAMETER * size {
        if iteration % look_spacing == 0 && is_known(&method.here) {
            return ClimbOutcome::KnownMode;
        }
        quiet_steps = method
            .iterate(probe)
            .await
            .map_or(QUIET_STEPS, |fall| if fall < QUIET_FALL { quiet_steps + 1 } else { 0 });
        if quiet_steps >= QUIET_STEPS {
            break;
        }
    }
    let deviations = method.variances().into_iter().map(f64::sqrt).collect();
    ClimbOutcome::Ended(ClimbEnd { point: method.here, deviations, has_arrived: quiet_steps >= QUIET_STEPS })
}

/// Laplace's approximation from differences of the gradient, which takes one call for each parameter.
pub async fn measure(probe: &Probe<'_>, ClimbEnd { point, deviations, .. }: &ClimbEnd) -> Mode {
    probe.is_exploring.set(true);
    let (axes, size) = (&probe.space.axes, point.x.len());
    let mut hessian: Vec<Vec<f64>> = Vec::new();
    for group in (0..size).collect::<Vec<_>>().chunks(MOST_CORRELATED) {
        let step = |axis: usize| {
            let (x, [low, high]) = (point.x[axis], axes[axis].bounds);
            (DIFFERENCE_STEP * deviations[axis])
                .max(1e-11 * x.abs())
                .min(0.5 * (high - low))
                .copysign(if high - x >= x - low { 1.0 } else { -1.0 })
        };
        let points: Vec<Vec<f64>> =
            group.iter().map(|&axis| moved(&point.x, 1.0, &along(size, axis, step(axis)))).collect();
        let replies = probe.ask(Task::Gradient, points.iter().cloned()).await;
        for ((&axis, x), reply) in group.iter().zip(points).zip(replies) {
            let length = x[axis] - point.x[axis];
            let change = SlopedPoint::new(x, reply)
                .map_or(vec![0.0; size], |there| difference(&there.gradient, &point.gradient));
            let kept = if size > MOST_CORRELATED { &change[axis..=axis] } else { &change[..] };
            hessian.push(kept.iter().map(|change| change / length).collect());
        }
    }
    // Against a bound the slope sets the width, and where the density is flat the prior does.
    let diagonal = |axis: usize| {
        let own = hessian[axis][if size > MOST_CORRELATED { 0 } else { axis }].abs();
        let pressure = if axes[axis].bounds.contains(&point.x[axis]) { point.gradient[axis] } else { 0.0 };
        own + pressure * pressure + widest(&axes[axis], own > 0.0).powi(-2)
    };
    let entry = |a: usize, b: usize| if a == b { diagonal(a) } else { hessian[a][b].midpoint(hessian[b][a]) };
    let dense = (size <= MOST_CORRELATED).then(|| Triangle::of_precision(size, entry)).flatten();
    let factor = dense
        .unwrap_or_else(|| Triangle::compact((0..size).map(|axis| 1.0 / diagonal(axis).sqrt()).collect()));
    Mode::new(Ellipsoid { centre: point.x.clone(), factor }, probe.score(&point.x).await)
}

/// The calls that the search may make, unless the user has set its starts.
fn budget(posterior: &Posterior) -> u64 {
    let Some(GradientCost::Operations(operations)) = posterior.target.gradient() else { return LEAST_CALLS };
    let each =
        operations + OPERATIONS_AROUND_A_CALL + OPERATIONS_FOR_A_PARAMETER * posterior.space.dimension();
    LEAST_CALLS.max((OPERATIONS / each) as u64)
}

impl ModeSearch {
    /// Climbs from each start, and adds the new modes. Returns how many of the climbs came to an end.
    pub(super) fn climb_by_gradient(
        &mut self,
        posterior: &mut Posterior,
        starts: &[Vec<f64>],
        keeps_switched: bool,
    ) -> Outcome<u64> {
        let (spreads, modes): (Vec<f64>, _) =
            (posterior.space.axes.iter().map(|axis| axis.spread()).collect(), &self.modes);
        let outcomes = posterior.in_groups(
            USUAL_CALLS_OF_A_CLIMB * starts.len(),
            starts,
            CLIMBS_FOR_A_THREAD,
            |starts, posterior| {
                concurrently(posterior, starts, async |start, probe| {
                    climb(probe, start.clone(), &spreads, modes).await
                })
            },
        )?;
        let is_finished = |outcome: &&ClimbOutcome| {
            matches!(
                outcome,
                ClimbOutcome::KnownMode | ClimbOutcome::Ended(ClimbEnd { has_arrived: true, .. })
            )
        };
        let finished = outcomes.iter().filter(is_finished).count() as u64;
        let mut ends: Vec<ClimbEnd> = outcomes
            .into_iter()
            .filter_map(|outcome| if let ClimbOutcome::Ended(end) = outcome { Some(end) } else { None })
            .collect();
        ends.sort_by(|a, b| a.point.cost.total_cmp(&b.point.cost));
        self.collect_ends(posterior, ends, keeps_switched, |posterior, end| {
            run_task(posterior, async |probe| measure(probe, end).await)
        })?;
        Ok(finished)
    }

    /// Does one round of starts, and says whether that was the last.
    pub(super) fn multistart(
        &mut self,
        posterior: &mut Posterior,
        seed: u64,
        wanted: Option<u64>,
        keeps_switched: bool,
    ) -> Outcome<bool> {
        let (calls_before, usual) = (posterior.counts.calls, budget(posterior));
        let size =
            (usual / (2 * USUAL_CALLS_OF_A_CLIMB) as u64).clamp(STARTS_IN_ROUND[0], STARTS_IN_ROUND[1]);
        // Quantiles of named priors are slow, so each parameter's values serve for several rounds, in new combinations.
        let mut random = Random::at(seed, Purpose::Search, &[0, self.starts]);
        if self.prior_values.is_empty() {
            self.prior_values = posterior.space.prior_quantiles(size as usize, &mut random);
        }
        let count = wanted.map_or(size, |wanted| size.min(wanted.saturating_sub(self.starts)));
        let starts = recombined(&self.prior_values, count as usize, &mut random);
        let starts: Vec<Vec<f64>> = starts
            .into_iter()
            .filter_map(|x| {
                if posterior.space.log_prior(&x).is_finite() {
                    Some(x)
                } else {
                    posterior.space.draw_allowed(&mut random)
                }
            })
            .collect();
        self.random_starts += self.climb_by_gradient(posterior, &starts, keeps_switched)?;
        self.starts += count;
        self.multistart_calls += posterior.counts.calls - calls_before;
        let budget = if self.has_rival_modes() { EFFORT_WITH_MODES * usual } else { usual };
        let is_over = wanted
            .map_or(self.multistart_calls >= budget || self.starts >= MOST_STARTS, |wanted| {
                self.starts >= wanted
            });
        if is_over {
            self.prior_values = Array2::default((0, 0));
        }
        Ok(is_over)
    }
}

/// Points that take each parameter's value from a random row of `values`.
fn recombined(values: &Array2<f64>, count: usize, random: &mut Random) -> Vec<Vec<f64>> {
    let point =
        |_| (0..values.ncols()).map(|axis| values.row_slice(random.below(values.nrows()))[axis]).collect();
    (0..count).map(point).collect()
}
