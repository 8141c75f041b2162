//! Limited-memory BFGS (Nocedal and Wright 2006, chapter 7) on an exact gradient, for the search for modes.
//!
//! The first guess at the inverse Hessian is a diagonal that the steps so far give, so units do not matter.
//! Bounds are kept by projection.

use std::collections::VecDeque;

use crate::infer::Task;
use crate::infer::concurrent::Probe;
use crate::math::linalg::{add_scaled, difference, dot, moved};

const MEMORY: usize = 8;
/// The first step is this share of each parameter's spread, so that a climb stays in the basin where it starts.
const FIRST_STEP: f64 = 0.01;
const MOST_TRIALS: usize = 30;
/// Wolfe's conditions on a step: the share of the promised fall that it must give, and of the slope that may be left.
const ENOUGH_FALL: f64 = 1e-4;
const SLOPE_LEFT: f64 = 0.9;
/// How much of its past the diagonal keeps at each step.
const RETAINED: f64 = 0.8;

#[derive(Clone)]
pub struct SlopedPoint {
    pub x: Vec<f64>,
    pub cost: f64,
    pub gradient: Vec<f64>,
}

impl SlopedPoint {
    /// From the reply to `Task::Gradient`. A derivative that does not exist is taken as zero.
    pub fn new(x: Vec<f64>, reply: crate::infer::Reply) -> Option<SlopedPoint> {
        let (cost, mut gradient) = (Some(reply.score.nllf()).filter(|cost| cost.is_finite())?, reply.values);
        let (own, of_prior) = gradient.split_at_mut_checked(x.len())?;
        own.iter_mut().zip(of_prior).for_each(|(own, prior)| {
            *own = Some(-(*own + *prior)).filter(|slope| slope.is_finite()).unwrap_or(0.0)
        });
        gradient.truncate(x.len());
        Some(SlopedPoint { x, cost, gradient })
    }

    pub async fn at(probe: &Probe<'_>, x: Vec<f64>) -> Option<SlopedPoint> {
        let reply = probe.ask_one(Task::Gradient, &x).await;
        SlopedPoint::new(x, reply)
    }
}

pub struct LimitedMemory<'a> {
    pub here: SlopedPoint,
    spreads: &'a [f64],
    /// Each step, the change in the gradient over it, and their product.
    history: VecDeque<(Vec<f64>, Vec<f64>, f64)>,
    /// For each axis, the sums of the squares of those two.
    squares: Vec<[f64; 2]>,
}

impl<'a> LimitedMemory<'a> {
    pub fn new(here: SlopedPoint, spreads: &'a [f64]) -> Self {
        LimitedMemory { squares: vec![[0.0; 2]; here.x.len()], here, spreads, history: VecDeque::new() }
    }

    /// Roughly each parameter's variance, with the others held.
    pub fn variances(&self) -> Vec<f64> {
        let variance = |([steps, changes], spread): (&[f64; 2], &f64)| {
            Some((steps / changes).sqrt())
                .filter(|ratio| ratio.is_normal())
                .unwrap_or((FIRST_STEP * spread).powi(2))
        };
        self.squares.iter().zip(self.spreads).map(variance).collect()
    }

    fn direction(&self, gradient: &[f64]) -> Vec<f64> {
        let Some((_, last_change, last_product)) = self.history.back() else {
            let downhill = |(&slope, spread): (&f64, &f64)| {
                if slope == 0.0 { 0.0 } else { -FIRST_STEP * spread * slope.signum() }
            };
            return gradient.iter().zip(self.spreads).map(downhill).collect();
        };
        let (mut direction, mut weights): (Vec<f64>, _) =
            (gradient.iter().map(|slope| -slope).collect(), [0.0; MEMORY]);
        for ((step, change, product), weight) in self.history.iter().zip(&mut weights).rev() {
            *weight = dot(step, &direction) / product;
            add_scaled(&mut direction, -*weight, change);
        }
        let variances = self.variances();
        let factor = last_product
            / last_change
                .iter()
                .zip(&variances)
                .map(|(change, variance)| change * change * variance)
                .sum::<f64>();
        direction.iter_mut().zip(variances).for_each(|(entry, variance)| *entry *= factor * variance);
        for ((step, change, product), weight) in self.history.iter().zip(weights) {
            let correction = weight - dot(change, &direction) / product;
            add_scaled(&mut direction, correction, step);
        }
        direction
    }

    async fn search(&self, probe: &Probe<'_>, direction: &[f64], slope: f64) -> Option<SlopedPoint> {
        let (mut length, mut best, mut is_bracketed): (f64, Option<SlopedPoint>, bool) = (1.0, None, false);
        for _ in 0..MOST_TRIALS {
            let mut x = moved(&self.here.x, length, direction);
            probe.space.clamp(&mut x);
            if x == best.as_ref().unwrap_or(&self.here).x {
                break;
            }
            let promised = dot(&difference(&x, &self.here.x), &self.here.gradient).min(0.0);
            match SlopedPoint::at(probe, x).await {
                Some(found)
                    if found.cost
                        < best.as_ref().map_or(self.here.cost + ENOUGH_FALL * promised, |best| best.cost) =>
                {
                    let is_enough = is_bracketed || dot(&found.gradient, direction) > SLOPE_LEFT * slope;
                    (best, length) = (Some(found), 4.0 * length);
                    if is_enough {
                        break;
                    }
                }
                _ if best.is_some() => break,
                found => {
                    let vertex =
                        found.map(|found| -0.5 * promised / (found.cost - self.here.cost - promised));
                    (length, is_bracketed) = (
                        length * vertex.filter(|share| share.is_finite()).unwrap_or(0.2).clamp(0.05, 0.5),
                        true,
                    );
                }
            }
        }
        best
    }

    /// Takes one step, and gives the fall in the cost; or nothing if there is no way down.
    pub async fn iterate(&mut self, probe: &Probe<'_>) -> Option<f64> {
        let SlopedPoint { x, gradient, .. } = &self.here;
        let is_held =
            |axis: usize| x[axis] == probe.space.axes[axis].bounds[usize::from(gradient[axis] < 0.0)];
        let free = |values: &[f64]| -> Vec<f64> {
            (0..x.len()).map(|axis| if is_held(axis) { 0.0 } else { values[axis] }).collect()
        };
        let direction = free(&self.direction(&free(gradient)));
        let slope = dot(&direction, gradient);
        let found = if slope < 0.0 { self.search(probe, &direction, slope).await } else { None };
        let Some(found) = found else {
            return (!std::mem::take(&mut self.history).is_empty()).then_some(0.0);
        };
        let (step, change) = (difference(&found.x, x), free(&difference(&found.gradient, gradient)));
        let (product, fall) = (dot(&step, &change), self.here.cost - found.cost);
        if product > 0.0 && product.is_normal() {
            for (sums, pair) in self.squares.iter_mut().zip(step.iter().zip(&change)) {
                *sums = [
                    RETAINED * sums[0] + pair.0 * pair.0 / product,
                    RETAINED * sums[1] + pair.1 * pair.1 / product,
                ];
            }
            self.history.drain(..(self.history.len() + 1).saturating_sub(MEMORY));
            self.history.push_back((step, change, product));
        }
        self.here = found;
        Some(fall)
    }
}
