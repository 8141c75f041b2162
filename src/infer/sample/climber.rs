//! One climb of the search for modes, by least squares or by differences. It can be saved between its steps.

use super::mode::{Mode, is_least_squares};
use crate::infer::concurrent::Probe;
use crate::infer::optimize::bfgs::Bfgs;
use crate::infer::optimize::curvature::{Curvature, suits_least_squares};
use crate::infer::optimize::levenberg_marquardt::LevenbergMarquardt;
use crate::infer::optimize::objective::Objective;
use crate::infer::optimize::{Termination, Tolerance};
use crate::math::linalg::Triangle;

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
/// More failures in a row than a run puts up with.
const CALLS_TO_CONFIRM: u32 = 128;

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
    pub fn new(probe: &Probe, x: Vec<f64>, guess: Option<&Triangle>) -> Climber {
        let method = match suits_least_squares(probe) {
            true => LocalMethod::LeastSquares(LevenbergMarquardt::new(x)),
            false => LocalMethod::Gradient(Bfgs::new(probe.space, x, f64::INFINITY, guess)),
        };
        Climber { method, iterations: 0, is_done: false }
    }

    pub fn position(&self) -> (&[f64], f64) {
        match &self.method {
            LocalMethod::LeastSquares(method) => (&method.x, method.cost),
            LocalMethod::Gradient(method) => (&method.x, method.cost),
        }
    }

    pub async fn climb(&mut self, probe: &Probe<'_>, modes: &[Mode], give_up_cost: f64) {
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
