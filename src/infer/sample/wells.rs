//! Finds out whether parameters have wells of their own, each of which can be taken whatever the others do.
//!
//! The modes then multiply. Each that a climb finds may be negligible, while together they hold nearly all the mass.

use super::mode::{APART, Mode};
use crate::infer::concurrent::run_task;
use crate::infer::{Outcome, Posterior};

/// So many other modes are compared with the heaviest before the answer is no.
const MOST_COMPARED: usize = 3;
/// With so many parameters that have wells, there are more modes than can be listed.
const LEAST_AXES: usize = 3;
/// In nats: a well matters if its floor is no further above the mode's, and needs a ridge that is so much above both.
const MOST_RISE: f64 = 8.0;
const LEAST_RIDGE: f64 = 2.0;
/// With so many, nearly every parameter's other well is among them.
const MOST_EXAMPLES: usize = 12;

#[derive(Clone, Default)]
pub struct Wells {
    pub axes: Vec<usize>,
    /// The places of other modes, whatever their mass. Their differences are steps from one well to another.
    pub examples: Vec<Vec<f64>>,
}

impl Wells {
    pub fn are_many(&self) -> bool {
        self.axes.len() >= LEAST_AXES
    }

    /// Tries `mode` with one parameter at a time taken from `other`, where a climb has ended.
    pub fn compare(&mut self, posterior: &mut Posterior, mode: &Mode, other: &[f64]) -> Outcome {
        let centre = &mode.shape.centre;
        let is_far = |&axis: &usize| {
            (other[axis] - centre[axis]).powi(2) > APART * mode.shape.factor.covariance(axis, axis)
        };
        let far: Vec<usize> = (0..centre.len()).filter(is_far).collect();
        let most = if self.are_many() { MOST_EXAMPLES } else { MOST_COMPARED + self.axes.len() };
        if far.is_empty() || centre.len() < LEAST_AXES || self.examples.len() >= most {
            return Ok(());
        }
        self.examples.push(other.to_vec());
        let untried: Vec<usize> =
            far.into_iter().filter(|axis| !self.are_many() && !self.axes.contains(axis)).collect();
        let moved = |&axis: &usize| {
            [other[axis], other[axis].midpoint(centre[axis]), 0.7 * other[axis] + 0.3 * centre[axis]].map(
                |value| {
                    let mut x = centre.clone();
                    x[axis] = value;
                    x
                },
            )
        };
        let costs = run_task(posterior, async |probe| {
            probe.is_exploring.set(true);
            probe.costs(untried.iter().flat_map(moved)).await
        })?;
        let own = mode.score.nllf();
        let has_well = |costs: &[f64]| {
            costs[0] < own + MOST_RISE && costs[1].max(costs[2]) > own.max(costs[0]) + LEAST_RIDGE
        };
        self.axes.extend(
            untried.iter().zip(costs.chunks(3)).filter(|(_, costs)| has_well(costs)).map(|(&axis, _)| axis),
        );
        Ok(())
    }
}
