//! What guides the Hamiltonian move, and how burn-in tunes it: a change of scale that opens up the bounds, a metric,
//! and a step size.

use super::archive::Archive;
use super::learned::box_cox::AxisScale;
use super::moves::{MoveContext, Performance};
use crate::infer::concurrent::run_task;
use crate::infer::{Axis, Outcome, Posterior, Task};
use crate::math::arrays::stack_rows;
use crate::math::linalg::{LowRank, are_finite};
use crate::math::statistics::{mean, variance};

/// The step is tuned to the first mean chance of acceptance, which is Stan's, and to the next ones after divergences.
const WANTED_CHANCES: [f64; 3] = [0.8, 0.93, 0.98];
/// While the metric is still poor, long trajectories would only waste calls.
const EARLY_DOUBLINGS: u32 = 7;
const MOST_DOUBLINGS: u32 = 10;
/// For so many steps, the metric is fitted anew after each epoch and the step size follows quickly.
const EARLY_STEPS: u64 = 32;
/// Tuning takes at least so many steps, or half as many with so many chains.
pub const STEPS_TO_TUNE: u64 = 96;
const MANY_CHAINS: usize = 32;
/// The metric is fitted to so many points, or up to twice as many if that gives four for each parameter.
pub const POINTS_FOR_METRIC: usize = 256;
const LEAST_POINTS: usize = 4;
/// A bound that is further than so many standard deviations is left as a wall, which keeps straight ridges straight.
const NEAR_BOUND: f64 = 8.0;
const STEP_LIMITS: [f64; 2] = [1e-6, 2.0];

#[derive(Clone)]
pub struct Dynamics {
    /// The parameters that are not left as they are.
    pub scales: Vec<(usize, AxisScale)>,
    pub metric: LowRank,
    pub step_size: f64,
    pub most_doublings: u32,
    /// How often divergences have called for shorter steps.
    pub caution: usize,
    pub began_at: u64,
}

fn unbounding_scale(axis: &Axis, values: &[f64]) -> Option<AxisScale> {
    let (centre, reach, [low, high]) = (mean(values), NEAR_BOUND * variance(values).sqrt(), axis.bounds);
    let is_near =
        |bound: f64| (centre - bound).abs() < reach || axis.singular_bounds().any(|own| own == bound);
    match (is_near(low), is_near(high)) {
        _ if axis.integer => None,
        (true, true) => Some(AxisScale::Logit { low, high }),
        (true, false) => Some(AxisScale::Power { origin: low, sign: 1.0, power: 0.0 }),
        (false, true) => Some(AxisScale::Power { origin: high, sign: -1.0, power: 0.0 }),
        (false, false) => None,
    }
}

impl Dynamics {
    /// None if the chains' points cannot give a metric.
    pub fn new(posterior: &mut Posterior, context: &MoveContext, step: u64) -> Outcome<Option<Dynamics>> {
        let mut dynamics = Dynamics {
            scales: vec![],
            metric: LowRank::diagonal(vec![], vec![]),
            // The best step falls as the fourth root of the dimension (Beskos et al. 2013).
            step_size: 1.0 / (context.space.dimension() as f64).sqrt().sqrt(),
            most_doublings: EARLY_DOUBLINGS,
            caution: 0,
            began_at: step,
        };
        Ok(dynamics.refit(posterior, context)?.then_some(dynamics))
    }

    pub fn is_early(&self, step: u64) -> bool {
        step - self.began_at <= EARLY_STEPS
    }

    pub fn is_tuned(&self, step: u64, chains: usize) -> bool {
        step - self.began_at >= if chains >= MANY_CHAINS { STEPS_TO_TUNE / 2 } else { STEPS_TO_TUNE }
    }

    /// Each epoch of burn-in tunes the step size, so they are short.
    pub fn epoch_length(&self, step: u64) -> u64 {
        ((step - self.began_at) / 4).next_power_of_two().clamp(2, 16)
    }

    /// For a posterior that the metric makes nearly round. One more doubling would go most of the way round the orbit.
    pub fn limit_to_a_third_of_an_orbit(&mut self) {
        let is_enough =
            |doublings: &u32| f64::from((1 << doublings) - 1) * self.step_size >= std::f64::consts::TAU / 3.0;
        self.most_doublings = (2..MOST_DOUBLINGS).find(is_enough).unwrap_or(MOST_DOUBLINGS);
    }

    pub fn can_shorten_steps(&self) -> bool {
        self.caution + 1 < WANTED_CHANCES.len()
    }

    pub fn unconstrained(&self, x: &[f64]) -> Vec<f64> {
        let mut position = x.to_vec();
        for &(axis, scale) in &self.scales {
            scale.forward(&mut position[axis]);
        }
        position
    }

    pub fn constrain(&self, position: &mut [f64]) {
        self.scales.iter().for_each(|&(axis, scale)| position[axis] = scale.inverse(position[axis]));
    }

    /// From a reply's gradients at `x`: the log of the Jacobian, and the gradient of the log density in the unconstrained
    /// coordinates. A derivative that does not exist is taken as zero.
    pub fn unconstrained_gradient(
        &self,
        context: &MoveContext,
        x: &[f64],
        mut gradients: Vec<f64>,
    ) -> Option<(f64, Vec<f64>)> {
        let ((gradient, of_prior), powers) = (gradients.split_at_mut_checked(x.len())?, context.powers);
        for ((slope, of_prior), axis) in gradient.iter_mut().zip(of_prior).zip(&context.space.axes) {
            let sum = powers.likelihood * *slope + powers.prior * *of_prior;
            *slope = if sum.is_finite() & !axis.integer { sum } else { 0.0 };
        }
        let mut log_jacobian = 0.0;
        for &(axis, scale) in &self.scales {
            // The derivative of x by its unconstrained value, and the derivative of the log of that.
            let (slope, bend) = match scale {
                AxisScale::Logit { low, high } => {
                    let (below, above) = (x[axis] - low, high - x[axis]);
                    (below * (above / (high - low)), (above - below) / (high - low))
                }
                AxisScale::Power { origin, .. } => (x[axis] - origin, 1.0),
                AxisScale::Plain => (1.0, 0.0),
            };
            gradient[axis] = gradient[axis] * slope + bend;
            log_jacobian += libm::log(slope.abs());
        }
        gradients.truncate(x.len());
        Some((log_jacobian, gradients))
    }

    /// Fits the scales and the metric to archived points and the gradients there, and says whether it could.
    pub fn refit(&mut self, posterior: &mut Posterior, context: &MoveContext) -> Outcome<bool> {
        let (points, axes) = (archived_points(context.archive), &context.space.axes);
        let scale = |axis: usize| {
            Some((axis, unbounding_scale(&axes[axis], &points.iter().map(|x| x[axis]).collect::<Vec<_>>())?))
        };
        let mut fitted = Dynamics { scales: (0..axes.len()).filter_map(scale).collect(), ..self.clone() };
        let replies = run_task(posterior, async |probe| {
            probe.is_exploring.set(true);
            probe.ask(Task::Gradient, points.iter().copied()).await
        })?;
        let pair = |(x, reply): (&&[f64], crate::infer::Reply)| {
            let is_allowed = context.powers.log_density(reply.score).is_finite();
            let (position, (_, gradient)) =
                (fitted.unconstrained(x), fitted.unconstrained_gradient(context, x, reply.values)?);
            (is_allowed && are_finite(&position) && are_finite(&gradient)).then_some((position, gradient))
        };
        let (positions, gradients): (Vec<_>, Vec<_>) = points.iter().zip(replies).filter_map(pair).unzip();
        let metric = (positions.len() >= LEAST_POINTS).then(|| {
            LowRank::of_gradients(stack_rows(axes.len(), positions), stack_rows(axes.len(), gradients))
        });
        let Some(metric) = metric
            .flatten()
            .filter(|metric| metric.log_determinant().is_finite() && are_finite(&metric.centre))
        else {
            return Ok(false);
        };
        fitted.metric = metric;
        *self = fitted;
        Ok(true)
    }

    /// The inverse error function of the chance of rejection grows as the square of the step (Beskos et al. 2013).
    pub fn tune_step(&mut self, epoch: &Performance, step: u64) {
        /// Shares of the correction that this law asks for, early and later. The less, the less noise is left in the step.
        const RATES: [f64; 2] = [0.8, 0.4];
        const FACTOR_LIMITS: [f64; 2] = [0.25, 1.6];
        if epoch.tried == 0 {
            return;
        }
        // This is within a tenth of that function, but for a factor, and has the same bits on every machine.
        let error = |chance: f64| (-libm::log((chance * (2.0 - chance)).clamp(1e-12, 1.0 - 1e-12))).sqrt();
        let ratio = error(WANTED_CHANCES[self.caution]) / error(epoch.effort.chance / epoch.tried as f64);
        let factor = libm::pow(ratio, 0.5 * RATES[usize::from(!self.is_early(step))])
            .clamp(FACTOR_LIMITS[0], FACTOR_LIMITS[1]);
        self.step_size = (self.step_size * factor).clamp(STEP_LIMITS[0], STEP_LIMITS[1]);
        self.most_doublings = if self.is_early(step) { EARLY_DOUBLINGS } else { MOST_DOUBLINGS };
    }
}

/// Points that are spread over the chains and their past. At the outset the archive's first points stand in for that.
fn archived_points(archive: &Archive) -> Vec<&[f64]> {
    let all = if archive.generations.len() > 1 {
        archive.generations.len() * archive.chains
    } else {
        archive.len()
    };
    let wanted = Some(4 * archive.dimension).filter(|&wanted| wanted < 3 * POINTS_FOR_METRIC).unwrap_or(0);
    let count = wanted.clamp(POINTS_FOR_METRIC, 2 * POINTS_FOR_METRIC).min(all);
    // The second term keeps an even stride from always meeting the same few chains.
    (0..count).map(|index| archive.point(index * all / count + index / 7 % (all / count))).collect()
}
