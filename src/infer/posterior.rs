//! A fitter's one way to the model. It adds the prior, and spares the model what the prior rejects.

use std::collections::VecDeque;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Direct, Outcome};
use crate::infer::{Reply, Score, Space, Task};
use crate::model::{Batch, Problem};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Point {
    pub x: Vec<f64>,
    pub score: Score,
}

pub struct Call {
    /// The caller's own number for it.
    pub id: usize,
    pub task: Task,
    pub x: Vec<f64>,
    /// Lower numbers are evaluated first.
    pub urgency: u64,
    /// Whether the point is a shot into the prior, where a sound model may well fail.
    pub is_exploring: bool,
    pub log_prior: f64,
}

impl Call {
    pub fn new(id: usize, task: Task, x: Vec<f64>) -> Call {
        Call { id, task, x, urgency: 0, is_exploring: false, log_prior: 0.0 }
    }

    /// Calls that all have one task, as a worker takes them.
    pub fn batch(calls: &[Call]) -> Batch {
        Batch::of(calls[0].task, calls.iter().map(|call| &call.x[..]))
    }
}

/// Takes numbered points, and hands their results back as they arrive.
pub trait Evaluator {
    fn submit(&mut self, call: Call);

    /// Waits for any call that has been submitted.
    fn receive(&mut self) -> Outcome<(Call, Reply)>;

    /// How many points of later steps it would like to know now, to keep its workers busy.
    fn appetite(&self) -> usize {
        0
    }

    /// Names a point whose score a later step will probably ask for. This changes no result.
    fn foresee(&mut self, _x: Vec<f64>) {}

    /// The model itself, if so many calls are better made directly. This changes no result.
    fn direct(&mut self, _calls: usize) -> Option<Arc<dyn Direct>> {
        None
    }
}

/// Counts the calls whose results were used, and so is the same however the run was spread.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct CallCounts {
    pub best: Option<Point>,
    pub calls: u64,
    pub failures: u64,
}

impl CallCounts {
    fn note(&mut self, x: &[f64], reply: &Reply) {
        self.calls += 1;
        self.failures += u64::from(reply.failure.is_some());
        self.consider(x, reply.score);
    }

    pub(super) fn add(&mut self, other: &CallCounts) {
        self.calls += other.calls;
        self.failures += other.failures;
        other.best.iter().for_each(|best| self.consider(&best.x, best.score));
    }

    fn consider(&mut self, x: &[f64], score: Score) {
        // Ties go by the point itself, since the order of arrival varies.
        let value = score.log_posterior();
        let beats = |best: &Point| (value, x) > (best.score.log_posterior(), &best.x[..]);
        if value.is_finite() && self.best.as_ref().is_none_or(beats) {
            self.best = Some(Point { x: x.to_vec(), score });
        }
    }
}

pub struct Posterior<'a> {
    pub problem: &'a Problem,
    pub counts: &'a mut CallCounts,
    /// The counts that searches and measurements must not pass.
    pub most_calls: Option<u64>,
    evaluator: &'a mut dyn Evaluator,
    rejected: VecDeque<Call>,
}

impl<'a> Posterior<'a> {
    pub fn new(problem: &'a Problem, counts: &'a mut CallCounts, evaluator: &'a mut dyn Evaluator) -> Self {
        Posterior { problem, counts, most_calls: None, evaluator, rejected: VecDeque::new() }
    }

    pub fn space(&self) -> &'a Space {
        &self.problem.space
    }

    pub fn submit(&mut self, mut call: Call) {
        call.log_prior = self.space().log_prior(&call.x);
        if call.log_prior.is_finite() { self.evaluator.submit(call) } else { self.rejected.push_back(call) }
    }

    pub fn receive(&mut self) -> Outcome<(Call, Reply)> {
        if let Some(call) = self.rejected.pop_front() {
            return Ok((call, Reply::rejected(None)));
        }
        let (call, mut reply) = self.evaluator.receive()?;
        reply.score.log_prior += call.log_prior;
        self.counts.note(&call.x, &reply);
        Ok((call, reply))
    }

    pub fn direct(&mut self, calls: usize) -> Option<Arc<dyn Direct>> {
        self.evaluator.direct(calls)
    }

    pub fn appetite(&self) -> usize {
        self.evaluator.appetite()
    }

    pub fn foresee(&mut self, x: Vec<f64>) {
        if self.space().log_prior(&x).is_finite() {
            self.evaluator.foresee(x);
        }
    }
}
