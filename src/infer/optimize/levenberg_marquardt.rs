//! Levenberg-Marquardt as a scaled trust region (Moré 1978), with bounds by an active set.
//!
//! A step that the model does not bear out is first corrected for the bend of the valley, as in
//! the geodesic acceleration of Transtrum and Sethna (2012), before the region is shrunk.

use super::objective::{Linearisation, Objective, Residuals};
use super::{Termination, Tolerance, free_axes};
use crate::infer::concurrent::Probe;
use crate::math::linalg::{add_scaled, difference, dot, moved, norm};

const MOST_SAVED_RESIDUALS: usize = 50_000;
/// The region grows or shrinks at these ratios of the actual to the predicted gain, which are Moré's.
const GOOD_RATIO: f64 = 0.75;
const POOR_RATIO: f64 = 0.25;
/// After a poor step, the region is this share of its length.
const SHRINKING: f64 = 0.4;
/// Enough to shrink any step below rounding.
const MOST_SHRINKINGS: usize = 60;
/// As a share of the scaled start. A long first step can land on a plateau, or swap two terms of the
/// model; a short one costs only the few iterations in which the region doubles.
const FIRST_RADIUS: f64 = 0.1;

#[derive(Clone)]
pub struct LevenbergMarquardt {
    pub x: Vec<f64>,
    pub cost: f64,
    pub residuals: Vec<f64>,
    /// The largest length that each column of the Jacobian has had.
    pub scales: Vec<f64>,
    pub radius: Option<f64>,
    /// What the last step was expected to gain.
    pub promised: f64,
}

/// The root of the curvature along a direction, the cost's slope along it, and the direction.
pub type Direction = (f64, f64, Vec<f64>);

/// The damping at which the step is no longer than `radius`.
pub fn damping(directions: &[Direction], radius: f64) -> f64 {
    let length = |damping: f64| {
        norm(
            &directions.iter().map(|(value, slope, _)| slope / (value * value + damping)).collect::<Vec<_>>(),
        )
    };
    let largest = directions.iter().map(|(value, ..)| value * value).fold(1e-200, f64::max);
    let (mut low, mut high) =
        (1e-30 * largest, norm(&directions.iter().map(|(_, slope, _)| *slope).collect::<Vec<_>>()) / radius);
    if length(low) <= radius {
        return low;
    }
    for _ in 0..16 {
        let middle = low.sqrt() * high.sqrt();
        *(if length(middle) > radius { &mut low } else { &mut high }) = middle;
    }
    high
}

/// The damped solution, for the slope that `slope` gives along each direction.
pub fn solve(directions: &[Direction], damping: f64, slope: impl Fn(f64, &[f64]) -> f64) -> Vec<f64> {
    let mut step = vec![0.0; directions[0].2.len()];
    for (value, own_slope, direction) in directions {
        add_scaled(&mut step, -slope(*own_slope, direction) / (value * value + damping), direction);
    }
    step
}

fn linear_change(linear: &Linearisation, step: &[f64]) -> Vec<f64> {
    let mut change = vec![0.0; linear.residuals().len()];
    step.iter().enumerate().for_each(|(axis, &length)| add_scaled(&mut change, length, linear.column(axis)));
    change
}

impl LevenbergMarquardt {
    pub fn new(x: Vec<f64>) -> Self {
        LevenbergMarquardt {
            scales: vec![0.0; x.len()],
            x,
            cost: f64::INFINITY,
            residuals: vec![],
            radius: None,
            promised: f64::INFINITY,
        }
    }

    fn length(&self, step: &[f64]) -> f64 {
        norm(&step.iter().zip(&self.scales).map(|(step, scale)| step * scale).collect::<Vec<_>>())
    }

    pub async fn iterate(
        &mut self,
        probe: &Probe<'_>,
        objective: &Objective,
        tolerance: Tolerance,
    ) -> Option<Termination> {
        if self.residuals.is_empty() {
            let Some(sample) = objective.residuals_at(probe, &self.x).await else {
                return Some(Termination::ModelFails);
            };
            (self.cost, self.residuals) = (sample.cost, sample.residuals);
        }
        let here = Residuals { cost: self.cost, residuals: std::mem::take(&mut self.residuals) };
        let termination = self.leave(&here, probe, objective, tolerance).await;
        if self.residuals.is_empty() {
            self.residuals = here.residuals;
        }
        termination
    }

    /// Lets go of many residuals, which take longer to put in a snapshot than to work out again.
    pub fn drop_large_residuals(&mut self) {
        if self.residuals.len() > MOST_SAVED_RESIDUALS {
            self.residuals = vec![];
        }
    }

    /// Moves to a lower point, if one can be found.
    async fn leave(
        &mut self,
        here: &Residuals,
        probe: &Probe<'_>,
        objective: &Objective,
        tolerance: Tolerance,
    ) -> Option<Termination> {
        let lengths: Vec<f64> =
            self.scales.iter().map(|&scale| if scale > 0.0 { 1.0 / scale } else { 0.0 }).collect();
        let linear = objective.linearise(probe, &self.x, here, &lengths).await;
        let slopes: Vec<f64> = (0..self.x.len()).map(|axis| linear.slope(axis)).collect();
        for (axis, scale) in self.scales.iter_mut().enumerate() {
            *scale = scale.max(norm(linear.column(axis)));
            if *scale == 0.0 {
                *scale = 1.0 / probe.space.axes[axis].spread();
            }
        }
        let free = free_axes(probe.space, &self.x, &slopes);
        let Some(directions) =
            linear.directions(&free, &self.scales).filter(|_| linear.failed_axes < self.x.len())
        else {
            return Some(if free.is_empty() { Termination::CostConverged } else { Termination::ModelFails });
        };
        let mut radius = self.radius.unwrap_or_else(|| FIRST_RADIUS * self.length(&self.x).max(1.0));
        let mut is_blocked = false;
        for _ in 0..MOST_SHRINKINGS {
            let damping = damping(&directions, radius);
            let wanted = solve(&directions, damping, |slope, _| slope);
            let mut x = moved(&self.x, 1.0, &wanted);
            probe.space.clamp(&mut x);
            let (step, length) = (difference(&x, &self.x), self.length(&wanted));
            let change = linear_change(&linear, &step);
            let predicted = -dot(&slopes, &step) - 0.5 * dot(&change, &change);
            let is_whole = length < 0.9 * radius;
            if !length.is_finite() || x == self.x {
                break;
            }
            let mut candidate = objective.residuals_at(probe, &x).await;
            is_blocked |= candidate.is_none();
            let gain_ratio = |candidate: &Option<Residuals>| {
                candidate
                    .as_ref()
                    .map_or(f64::NEG_INFINITY, |candidate| (here.cost - candidate.cost) / predicted.abs())
            };
            if gain_ratio(&candidate) < GOOD_RATIO
                && predicted > tolerance.cost.max(1e-9 * self.cost.abs())
                && let Some(first) = &candidate
            {
                let pull = nonlinear_slope(&linear, here, first, &change);
                let correction = solve(&directions, damping, |_, direction| dot(direction, &pull));
                let mut bent = moved(&x, 1.0, &correction);
                probe.space.clamp(&mut bent);
                if self.length(&correction) < 0.5 * length {
                    let second = objective.residuals_at(probe, &bent).await;
                    if gain_ratio(&second) > gain_ratio(&candidate) {
                        (x, candidate) = (bent, second);
                    }
                }
            }
            // Rounding in the cost hides the last digits' worth of gain, but not from the slopes. So
            // whole steps are taken on trust for as long as they get smaller.
            let rounding = 1e-11 * dot(linear.residuals(), linear.residuals());
            let is_shrinking = predicted > 0.0 && predicted < 0.9 * self.promised;
            let slack = if is_whole && is_shrinking && predicted < rounding { rounding } else { 0.0 };
            let gain_ratio = if slack > 0.0 { 0.5 } else { gain_ratio(&candidate) };
            radius = if gain_ratio > GOOD_RATIO {
                radius.max(2.0 * length)
            } else if gain_ratio > POOR_RATIO {
                radius
            } else {
                SHRINKING * length
            };
            let is_small = tolerance.is_small_step(&self.x, &x);
            if let Some(candidate) = candidate.filter(|candidate| candidate.cost < self.cost + slack) {
                let gain = if slack > 0.0 { predicted } else { self.cost - candidate.cost };
                self.promised = predicted;
                (self.x, self.cost, self.residuals, self.radius) =
                    (x, candidate.cost, candidate.residuals, Some(radius));
                return match is_whole {
                    true if gain.max(predicted) <= tolerance.cost => Some(Termination::CostConverged),
                    true if is_small => Some(Termination::StepConverged),
                    _ => None,
                };
            }
            if is_small || (predicted.abs() <= 1e-3 * tolerance.cost) {
                break;
            }
        }
        Some(if is_blocked { Termination::Blocked } else { Termination::StepConverged })
    }
}

/// The slope, by each parameter, that comes from the residuals' departure from their linear model.
fn nonlinear_slope(linear: &Linearisation, here: &Residuals, there: &Residuals, change: &[f64]) -> Vec<f64> {
    // Rows whose noise is estimated were weighted, and their departure must be too.
    let weight = |row: usize| {
        if here.residuals[row] == 0.0 { 1.0 } else { linear.residuals()[row] / here.residuals[row] }
    };
    let departure: Vec<f64> = (0..change.len())
        .map(|row| weight(row) * (there.residuals[row] - here.residuals[row]) - change[row])
        .collect();
    (0..linear.other_slope.len()).map(|axis| dot(linear.column(axis), &departure)).collect()
}
