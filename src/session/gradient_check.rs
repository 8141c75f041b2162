//! Compares a gradient that the user's code gives with differences of its values.

use super::fit::Launch;
use crate::infer::{GradientCost, Outcome, Target, Task};
use crate::math::linalg::{dot, moved};
use crate::math::random::{Purpose, Random};
use crate::model::Problem;
use crate::pool::Pool;
use crate::text::significant;

/// In each parameter's spread. No one step suits every model, so the gradient passes if any agrees.
const STEPS: [f64; 3] = [1e-5, 1e-3, 1e-7];
const TOLERANCE: f64 = 0.01;
/// The check is made a little way from the start, where a symmetry may make every derivative zero.
const OFFSET: f64 = 0.01;

impl Launch<'_> {
    /// A warning if the gradient is wrong, and the calls that were made. One random direction tests every derivative.
    pub(super) fn check_gradient(
        &self,
        pool: &mut Pool,
        problem: &Problem,
    ) -> Outcome<(Option<String>, u64)> {
        let (space, mut random) = (&problem.space, Random::at(0, Purpose::Tuning, &[]));
        let inward = |axis: &crate::infer::Axis| {
            if axis.start - axis.bounds[0] > axis.bounds[1] - axis.start { -1.0 } else { 1.0 }
        };
        let step = |axis: &crate::infer::Axis| {
            if axis.integer { 0.0 } else { inward(axis) * axis.spread() * random.between(0.3, 1.0) }
        };
        let direction: Vec<f64> = space.axes.iter().map(step).collect();
        let x = moved(&space.start(), OFFSET, &direction);
        let is_allowed = [0.0, STEPS[1], -STEPS[1]]
            .iter()
            .all(|&step| space.log_prior(&moved(&x, step, &direction)).is_finite());
        if problem.gradient() != Some(GradientCost::Unknown) || self.config.budget().is_some() || !is_allowed
        {
            return Ok((None, 0));
        }
        let (reply, mut calls) = (self.call_once(pool, problem, Task::Gradient, &x)?, 1);
        let consequence = "The draws stay right, but Hamiltonian moves will be slow or left out";
        if reply.values.is_empty() {
            let failure = reply.failure.filter(|cause| cause.contains("its gradient"));
            return Ok((
                failure.map(|cause| format!("`gradient` fails beside the start ({cause}). {consequence}")),
                calls,
            ));
        }
        let (given, mut differences) = (dot(&reply.values, &direction), vec![]);
        for step in STEPS {
            let mut value = |step: f64| {
                self.call_once(pool, problem, Task::Score, &moved(&x, step, &direction))
                    .map(|reply| reply.score.log_likelihood)
            };
            let found = (value(step)? - value(-step)?) / (2.0 * step);
            calls += 2;
            if !found.is_finite() || (found - given).abs() <= TOLERANCE * found.abs().max(given.abs()) {
                return Ok((None, calls));
            }
            differences.push(found);
        }
        let [given, found] = [given, differences[0]].map(|slope| significant(slope, 4));
        Ok((
            Some(format!(
                "`gradient` does not match the model: along one direction it gives the log-likelihood a slope of {given}, but differences give {found}. {consequence}"
            )),
            calls,
        ))
    }
}
