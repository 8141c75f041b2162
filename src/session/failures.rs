//! Counts and logs the model's failures, and tells when nearly every call fails.

use super::Observer;
use crate::error::{Error, Result};
use crate::infer::Space;
use crate::model::NEGATIVE_NOISE;
use crate::pool::FailedCall;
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
const SUCCESS_WEIGHT: f64 = 20.0;
const MOST_FAILURES: f64 = 40.0;
/// A sound model may fail on most of a wide prior, so failures there count for less.
const EXPLORING_WEIGHT: f64 = 0.02;

pub struct FailureWatch<'a> {
    space: &'a Space,
    observer: &'a dyn Observer,
    count: f64,
    most: f64,
}

impl<'a> FailureWatch<'a> {
    pub fn new(space: &'a Space, observer: &'a dyn Observer, workers: usize) -> Self {
        FailureWatch { space, observer, count: 0.0, most: MOST_FAILURES + workers as f64 }
    }

    /// Whether successes have made up for every failure so far.
    pub fn is_clear(&self) -> bool {
        self.count <= 0.0
    }

    /// Whether a numerical failure matters is judged at the end, by how far it lies from the posterior.
    fn note(&self, failure: &FailedCall, usage: &mut Usage) {
        if !NUMERICAL_CAUSES.iter().any(|cause| failure.cause.contains(cause)) {
            if usage.first_failures.len() < FAILURES_SHOWN {
                self.observer.warn(&format!("the model failed {}", self.describe(failure)));
                usage.first_failures.push(self.describe(failure));
            }
            return;
        }
        usage.first_numerical_failure.get_or_insert_with(|| self.describe(failure));
        if !failure.is_exploring && !failure.cause.ends_with(NEGATIVE_NOISE) {
            let kept = &mut usage.numerical_failures;
            if kept.len() < FAILURES_SHOWN {
                self.observer.note(&format!("the model failed {}", self.describe(failure)));
            }
            kept.drain(..kept.len().saturating_sub(NUMERICAL_FAILURES_KEPT - 1));
            kept.push(NumericalFailure { x: failure.x.clone(), description: self.describe(failure) });
        }
    }

    fn describe(&self, failure: &FailedCall) -> String {
        format!("at {}:\n  {}", self.space.describe(&failure.x), failure.cause.replace('\n', "\n  "))
    }

    /// Takes note of calls that have come back together, and fails if the model has broken down. They have
    /// `overtaken` so many that may yet turn out to have failed, and their successes count against those too.
    pub fn judge(
        &mut self,
        calls: u64,
        failures: &[FailedCall],
        overtaken: usize,
        usage: &mut Usage,
    ) -> Result<()> {
        usage.calls += calls;
        usage.failures += failures.len() as u64;
        for failure in failures {
            self.note(failure, usage);
            self.count += if failure.is_exploring { EXPLORING_WEIGHT } else { 1.0 };
        }
        let successes = (calls - failures.len() as u64) as f64;
        self.count = (self.count - SUCCESS_WEIGHT * successes).max(-(overtaken as f64));
        match failures.last().filter(|_| self.count > self.most) {
            Some(last) => Err(Error::Run(format!(
                "the model fails on nearly every call, most recently {}",
                self.describe(last)
            ))),
            None => Ok(()),
        }
    }
}
