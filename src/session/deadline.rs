//! When this launch must stop: when it is cancelled, at `--time`, or before the end of its SLURM job.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Session;
use crate::cancel::Cancel;
use crate::duration;
use crate::infer::{Halt, Outcome};
use crate::math::interrupt;

/// One may be under way, one is still to be written, and either may be slow.
const CHECKPOINTS_IN_MARGIN: f64 = 3.0;
/// The seconds of a batch job that are left to write the results, leave MPI and requeue.
const LEAST_MARGIN: f64 = 10.0;
const MARGIN_SHARE: f64 = 0.005;
const MOST_MARGIN: f64 = 120.0;

#[derive(Clone)]
pub struct Deadline {
    cancel: Cancel,
    at: Option<Instant>,
    /// The seconds before it at which to stop, whatever a checkpoint costs.
    margin: f64,
    /// However slow checkpoints are, the launch keeps this much of its time for work.
    earliest: Instant,
}

impl Deadline {
    /// One that only the token trips.
    pub fn unlimited(cancel: &Cancel) -> Deadline {
        Deadline { cancel: cancel.clone(), at: None, margin: 0.0, earliest: Instant::now() }
    }

    /// `limit` is `--time`, counted from `began`.
    pub fn new(
        Session { cancel, observer, environment }: &Session,
        began: Instant,
        limit: Option<f64>,
    ) -> Deadline {
        let from_job = || {
            let job = environment.batch_job.as_ref()?;
            let left = (job.seconds_left)(&job.id);
            observer.note(&match left {
                Some(left) => format!("the SLURM job has {} left", duration::describe(left)),
                None => "SLURM gives no time limit for this job; --time sets one".into(),
            });
            left.map(|left| (Instant::now(), left, (LEAST_MARGIN + MARGIN_SHARE * left).min(MOST_MARGIN)))
        };
        let Some((from, seconds, margin)) = limit.map(|limit| (began, limit, 0.0)).or_else(from_job) else {
            return Deadline::unlimited(cancel);
        };
        Deadline {
            cancel: cancel.clone(),
            at: Some(from + Duration::from_secs_f64(seconds)),
            margin,
            earliest: from + Duration::from_secs_f64(0.5 * seconds),
        }
    }

    pub fn seconds_left(&self) -> Option<f64> {
        self.at.map(|at| at.saturating_duration_since(Instant::now()).as_secs_f64())
    }

    /// Does `work`, unless it is time to stop and the work has had `grace` to finish by itself.
    pub fn within<R>(
        &self,
        grace: Duration,
        checkpoint_seconds: f64,
        work: impl FnOnce() -> R,
    ) -> Outcome<R> {
        let (deadline, earliest) = (self.clone(), Instant::now() + grace);
        let is_due = move || {
            let now = Instant::now();
            now >= earliest && deadline.check(now, checkpoint_seconds).is_err()
        };
        interrupt::unless(Arc::new(is_due), work).ok_or_else(|| {
            self.check(Instant::now(), checkpoint_seconds).err().unwrap_or(Halt::Stopped("a signal".into()))
        })
    }

    /// Halts the run if it is time to. `checkpoint_seconds` is what a checkpoint takes.
    pub fn check(&self, now: Instant, checkpoint_seconds: f64) -> Outcome {
        if let Some(signal) = self.cancel.reason() {
            return Err(Halt::Stopped(signal.into()));
        }
        let is_near = |at: Instant| {
            at.saturating_duration_since(now).as_secs_f64()
                <= self.margin + CHECKPOINTS_IN_MARGIN * checkpoint_seconds
        };
        if now >= self.earliest && self.at.is_some_and(is_near) {
            Err(Halt::Stopped("the time limit".into()))
        } else {
            Ok(())
        }
    }
}
