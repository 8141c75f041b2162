//! Counts and logs the model's failures, and tells when nearly every call fails.

use crate::error::{Error, Result};
use crate::infer::{Reply, Space};
use crate::model::NEGATIVE_NOISE;
use crate::store::{NumericalFailure, Usage};

const FAILURES_SHOWN: usize = 3;
const NUMERICAL_FAILURES_KEPT: usize = 16;
/// Causes that a sound model gives at wild points, where its numbers overflow or underflow.
const NUMERICAL_CAUSES: [&str; 7] = [
    "the log-likelihood is ",
    "the [ode] could not be solved",
    "OverflowError",
    "FloatingPointError",
    "ZeroDivisionError",
    "math domain error",
    "math range error",
];
/// A failure adds one to a count and a success takes this much off, so the count can climb only
/// while over 95% of the calls fail.
const FORGIVENESS: f64 = 20.0;
const MOST_STRIKES: f64 = 40.0;

pub struct Failure {
    x: Vec<f64>,
    cause: String,
    is_exploring: bool,
}

impl Failure {
    pub fn of(x: &[f64], reply: &Reply, is_exploring: bool) -> Option<Failure> {
        reply.failure.clone().map(|cause| Failure { x: x.to_vec(), cause, is_exploring })
    }

    /// Whether a numerical failure matters is judged at the end, by how far it lies from the posterior.
    fn note(&self, space: &Space, usage: &mut Usage) {
        if !NUMERICAL_CAUSES.iter().any(|cause| self.cause.contains(cause)) {
            if usage.first_failures.len() < FAILURES_SHOWN {
                log::warn!("the model failed {}", self.describe(space));
                usage.first_failures.push(self.describe(space));
            }
            return;
        }
        usage.first_numerical_failure.get_or_insert_with(|| self.describe(space));
        if !self.is_exploring && !self.cause.ends_with(NEGATIVE_NOISE) {
            let kept = &mut usage.numerical_failures;
            if kept.len() < FAILURES_SHOWN {
                log::info!("the model failed {}", self.describe(space));
            }
            kept.drain(..kept.len().saturating_sub(NUMERICAL_FAILURES_KEPT - 1));
            kept.push(NumericalFailure { x: self.x.clone(), description: self.describe(space) });
        }
    }

    fn describe(&self, space: &Space) -> String {
        format!("at {}:\n  {}", space.describe(&self.x), self.cause.replace('\n', "\n  "))
    }
}

pub struct Strikes<'a> {
    space: &'a Space,
    count: f64,
    most: f64,
}

impl<'a> Strikes<'a> {
    pub fn new(space: &'a Space, workers: usize) -> Self {
        Strikes { space, count: 0.0, most: MOST_STRIKES + workers as f64 }
    }

    pub fn are_none(&self) -> bool {
        self.count == 0.0
    }

    /// Takes note of calls that have come back together, and fails if the model has broken down.
    pub fn judge(&mut self, calls: u64, failures: &[Failure], usage: &mut Usage) -> Result<()> {
        usage.calls += calls;
        usage.failures += failures.len() as u64;
        for failure in failures {
            failure.note(self.space, usage);
            // A sound model may fail on most of a wide prior, so those shots count for less.
            self.count += if failure.is_exploring { 0.02 } else { 1.0 };
        }
        self.count = (self.count - FORGIVENESS * (calls - failures.len() as u64) as f64).max(0.0);
        match failures.last().filter(|_| self.count > self.most) {
            Some(last) => Err(Error::Run(format!(
                "the model fails on nearly every call, most recently {}",
                last.describe(self.space)
            ))),
            None => Ok(()),
        }
    }
}
