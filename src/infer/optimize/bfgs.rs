//! Quasi-Newton descent with the BFGS update (Nocedal and Wright 2006, chapter 6), on central
//! differences. Bounds are kept by projection, and a parameter that presses on one is held.

use ndarray::Array2;

use super::objective::Objective;
use super::{Termination, Tolerance, free_axes};
use crate::infer::Space;
use crate::infer::concurrent::Probe;
use crate::math::arrays::Rows;
use crate::math::linalg::{Triangle, add_scaled, along, difference, dot, moved};

/// A difference is taken over this share of the length on which the cost rises by a half.
const DIFFERENCE_STEP: f64 = 1e-3;
/// A line search shrinks its step at least twofold each time, so these span seven decades or more.
const MOST_LINE_STEPS: usize = 25;
/// A step is good enough if the line's minimum seems to lie within these multiples of it.
const NEAR_VERTEX: std::ops::Range<f64> = 0.7..1.5;
/// So many steps in a row must meet a tolerance.
const QUIET_STEPS: u32 = 3;

#[derive(Clone)]
pub struct Bfgs {
    pub x: Vec<f64>,
    pub cost: f64,
    /// The inverse Hessian; empty until the first differences have given its diagonal.
    pub inverse_hessian: Array2<f64>,
    /// For each axis, the distance over which the cost's own curvature adds a half.
    pub lengths: Vec<f64>,
    /// The last step, and the gradient before it.
    pub last: Option<(Vec<f64>, Vec<f64>)>,
    pub held: Vec<usize>,
    pub quiet_steps: u32,
}

impl Bfgs {
    /// `shape` is a guess at the covariance, if there is one.
    pub fn new(space: &Space, x: Vec<f64>, cost: f64, shape: Option<&Triangle>) -> Self {
        let size = x.len();
        let inverse_hessian =
            shape.map(|shape| Array2::from_shape_fn((size, size), |(a, b)| shape.covariance(a, b)));
        let length = |axis: usize| match shape {
            Some(shape) => shape.pivot(axis),
            None => {
                0.1 * space.axes[axis].spread().min(if x[axis] == 0.0 {
                    f64::INFINITY
                } else {
                    x[axis].abs()
                })
            }
        };
        Bfgs {
            lengths: (0..size).map(length).collect(),
            x,
            cost,
            inverse_hessian: inverse_hessian.unwrap_or_default(),
            last: None,
            held: vec![],
            quiet_steps: 0,
        }
    }

    /// The covariance that the descent has learned.
    pub fn shape(&self) -> Option<Triangle> {
        (!self.inverse_hessian.is_empty()).then(|| {
            Triangle::from_fn(self.x.len(), |row, column| self.inverse_hessian[[row, column]]).cholesky()
        })?
    }

    /// The gradient, or nothing if no neighbour could be evaluated. It also renews `lengths`.
    async fn gradient(&mut self, probe: &Probe<'_>, objective: &Objective) -> Option<Vec<f64>> {
        let size = self.x.len();
        let axes: Vec<usize> = (0..size).filter(|&axis| !probe.space.axes[axis].integer).collect();
        // Far from the minimum the cost is large, and so is its rounding error.
        let share = DIFFERENCE_STEP.max(1e-5 * self.cost.abs().sqrt()).min(0.1);
        let steps: Vec<f64> =
            (0..size).map(|axis| (share * self.lengths[axis]).max(1e-13 * self.x[axis].abs())).collect();
        let points = axes
            .iter()
            .flat_map(|&axis| [1.0, -1.0].map(|side| moved(&self.x, side, &along(size, axis, steps[axis]))));
        let costs = objective.costs(probe, points).await;
        let mut gradient = vec![0.0; size];
        for (&axis, pair) in axes.iter().zip(costs.chunks(2)) {
            let (up, down, step) = (pair[0] - self.cost, pair[1] - self.cost, steps[axis]);
            let length = &mut self.lengths[axis];
            gradient[axis] = match (up.is_finite(), down.is_finite()) {
                (true, true) => (up - down) / (2.0 * step),
                (true, false) => up / step,
                (false, true) => -down / step,
                (false, false) => 0.0,
            };
            if (up + down).is_finite() {
                let reach = probe.space.axes[axis].spread().max(self.x[axis].abs());
                *length = (step / (up + down).abs().sqrt()).clamp(1e-3 * *length, 1e3 * *length).min(reach);
            } else if gradient[axis] == 0.0 {
                *length *= 1e-2;
            }
        }
        costs.iter().any(|cost| cost.is_finite()).then_some(gradient)
    }

    fn reset_hessian(&mut self) {
        self.inverse_hessian = Array2::from_diag(
            &self.lengths.iter().map(|length| length * length).collect::<ndarray::Array1<_>>(),
        );
    }

    fn update_hessian(&mut self, step: &[f64], change: &[f64]) {
        let pulled: Vec<f64> = self.inverse_hessian.row_slices().map(|row| dot(row, change)).collect();
        let curvature = dot(step, change);
        let stretch = (1.0 + dot(change, &pulled) / curvature) / curvature;
        if curvature > 0.0 && stretch.is_finite() {
            for (axis, row) in self.inverse_hessian.row_slices_mut().enumerate() {
                add_scaled(row, stretch * step[axis] - pulled[axis] / curvature, step);
                add_scaled(row, -step[axis] / curvature, &pulled);
            }
        }
    }

    /// Newton's step among the free axes: the held ones are conditioned out of the inverse Hessian.
    fn direction(&self, gradient: &[f64]) -> Vec<f64> {
        let mut inverse_hessian = self.inverse_hessian.clone();
        for &axis in &self.held {
            let pivot = inverse_hessian.row(axis).to_vec();
            inverse_hessian.row_slices_mut().filter(|_| pivot[axis] > 0.0).for_each(|row| {
                let share = row[axis] / pivot[axis];
                add_scaled(row, -share, &pivot);
            });
        }
        inverse_hessian
            .row_slices()
            .enumerate()
            .map(|(axis, row)| if self.held.contains(&axis) { 0.0 } else { -dot(row, gradient) })
            .collect()
    }

    /// A lower point along `direction`, and whether a rejected point was met on the way.
    async fn search(
        &self,
        probe: &Probe<'_>,
        objective: &Objective,
        direction: &[f64],
        slope: f64,
    ) -> (Option<(Vec<f64>, f64)>, bool) {
        let (mut length, mut best, mut is_blocked): (f64, Option<(Vec<f64>, f64)>, bool) = (1.0, None, false);
        for _ in 0..MOST_LINE_STEPS {
            let mut x = moved(&self.x, length, direction);
            probe.space.clamp(&mut x);
            if x == self.x || best.as_ref().is_some_and(|(known, _)| *known == x) {
                break;
            }
            let cost = objective.cost(probe, &x).await;
            is_blocked |= cost.is_infinite();
            // Where the parabola through what is known has its minimum, as a share of this length.
            let vertex = -0.5 * slope * length / (cost - self.cost - slope * length).max(0.0);
            if cost < best.as_ref().map_or(self.cost, |(_, lowest)| *lowest) {
                best = Some((x, cost));
                if NEAR_VERTEX.contains(&vertex) || is_blocked {
                    break;
                }
                length *= vertex.clamp(0.1, 5.0);
            } else if best.is_some() {
                break;
            } else {
                length *= if cost.is_finite() { vertex.clamp(0.1, 0.5) } else { 0.3 };
            }
        }
        (best, is_blocked)
    }

    pub async fn iterate(
        &mut self,
        probe: &Probe<'_>,
        objective: &Objective,
        tolerance: Tolerance,
    ) -> Option<Termination> {
        if self.cost.is_infinite() {
            self.cost = objective.cost(probe, &self.x).await;
        }
        let gradient = if self.cost.is_finite() { self.gradient(probe, objective).await } else { None };
        let Some(gradient) = gradient else { return Some(Termination::ModelFails) };
        let free = free_axes(probe.space, &self.x, &gradient);
        self.held = (0..gradient.len()).filter(|axis| !free.contains(axis)).collect();
        let mut is_fresh = self.inverse_hessian.is_empty();
        match self.last.take() {
            Some((step, before)) => self.update_hessian(&step, &difference(&gradient, &before)),
            None if is_fresh => self.reset_hessian(),
            None => {}
        }
        loop {
            let direction = self.direction(&gradient);
            let slope = dot(&gradient, &direction);
            let (found, is_blocked) = if slope < 0.0 {
                self.search(probe, objective, &direction, slope).await
            } else {
                (None, false)
            };
            if let Some((x, cost)) = found {
                let (is_flat, is_still) =
                    (self.cost - cost <= tolerance.cost, tolerance.is_small_step(&self.x, &x));
                self.last = Some((difference(&x, &self.x), gradient));
                (self.x, self.cost) = (x, cost);
                // One short step may only mean that the inverse Hessian has yet to learn a long valley.
                self.quiet_steps = if is_flat || is_still { self.quiet_steps + 1 } else { 0 };
                let termination = if is_blocked {
                    Termination::Blocked
                } else if is_flat {
                    Termination::CostConverged
                } else {
                    Termination::StepConverged
                };
                return (self.quiet_steps >= QUIET_STEPS).then_some(termination);
            }
            if is_fresh || (-tolerance.cost..=0.0).contains(&slope) {
                return Some(if is_blocked { Termination::Blocked } else { Termination::CostConverged });
            }
            self.reset_hessian();
            is_fresh = true;
        }
    }
}
