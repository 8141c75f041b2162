//! Counts and logs the model's failures, and tells when nearly every call fails.

use crate::error::{Error, Result};
use crate::model::{Reply, Space};
use crate::store::Ledger;

const FAILURES_SHOWN: usize = 3;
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
    pub fn judge(&mut self, calls: u64, failures: &[Failure], ledger: &mut Ledger) -> Result<()> {
        ledger.calls += calls;
        ledger.failures += failures.len() as u64;
        for failure in failures {
            if ledger.first_failures.len() < FAILURES_SHOWN {
                log::warn!("the model failed {}", failure.describe(self.space));
                ledger.first_failures.push(failure.describe(self.space));
            }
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
