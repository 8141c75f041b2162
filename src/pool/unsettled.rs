//! A call whose first attempt failed or stalled, and the evidence on whether the model is to blame.
//!
//! A failure is the model's after three things, in this order: a worker fails at the point, that worker
//! succeeds at another, and a second process fails at the first again. Two failures in a row would not do,
//! since workers often break together.

use super::health::Health;
use super::workers::Workers;
use crate::infer::{Call, Reply};
use crate::model::{CallFolder, ModelProcess};

const FAILURES_TO_CONFIRM: usize = 2;
/// If one of the workers also fails where the model works.
const UNRELIABLE_FAILURES_TO_CONFIRM: usize = 4;
/// A point after which so many processes had to be restarted may be what broke them.
const DISCOUNTED_BEFORE_FRESH: usize = 2;
/// A call that never returns takes every worker that it is given, so it gets only a few.
const MOST_STALLS: usize = 4;

pub struct FailedAttempt {
    pub worker: usize,
    pub process: ModelProcess,
    /// The rejection, or else why no point can be evaluated.
    pub outcome: Result<Reply, String>,
    pub seconds: f64,
    pub folder: Option<CallFolder>,
    /// The worker's count of successes at the time.
    pub successes: u64,
    /// Whether the worker has turned out to be broken.
    pub is_discounted: bool,
    /// Whether it began after a worker that had failed here was seen to be sound.
    pub is_confirming: bool,
}

pub struct UnsettledCall {
    pub call: Call,
    pub failures: Vec<FailedAttempt>,
    /// The worker whose attempt is awaited.
    pub awaited: Option<usize>,
    pub is_awaited_confirming: bool,
    /// The workers on which it has been overdue.
    pub stalls: Vec<usize>,
}

impl UnsettledCall {
    pub fn new(call: Call) -> UnsettledCall {
        UnsettledCall { call, failures: vec![], awaited: None, is_awaited_confirming: false, stalls: vec![] }
    }

    fn standing_failures(&self) -> impl Iterator<Item = &FailedAttempt> {
        self.failures.iter().filter(|failure| !failure.is_discounted)
    }

    /// A spare process does no ordinary work, so nothing shows that it is sound.
    fn checkable_failures(&self) -> impl Iterator<Item = &FailedAttempt> {
        self.standing_failures().filter(|failure| failure.process != ModelProcess::Spare)
    }

    pub fn has_failed_enough(&self, health: &[Health]) -> bool {
        let is_doubtful = self.standing_failures().any(|failure| health[failure.worker].is_unreliable());
        self.standing_failures().count()
            >= if is_doubtful { UNRELIABLE_FAILURES_TO_CONFIRM } else { FAILURES_TO_CONFIRM }
    }

    /// Whether a worker that failed here has succeeded since.
    pub fn has_sound_witness(&self, health: &[Health]) -> bool {
        self.checkable_failures().any(|failure| health[failure.worker].successes > failure.successes)
    }

    /// The worker whose next success this call waits for.
    pub fn worker_to_check(&self, health: &[Health]) -> Option<usize> {
        let mut workers = self.checkable_failures().map(|failure| failure.worker);
        workers.find(|&worker| health[worker].is_available()).filter(|_| !self.has_sound_witness(health))
    }

    pub fn is_confirmed(&self, health: &[Health]) -> bool {
        self.has_failed_enough(health)
            && self.has_sound_witness(health)
            && self.standing_failures().any(|failure| failure.is_confirming)
    }

    /// No worker can be checked until the model has worked somewhere.
    pub fn wants_attempt(&self, health: &[Health], can_check: bool) -> bool {
        self.awaited.is_none()
            && if can_check {
                self.worker_to_check(health).is_none()
            } else {
                !self.has_failed_enough(health)
            }
    }

    /// How much a worker has in common with those that have failed or stalled here: 0 for nothing, 1 for a host or a
    /// server, and 2 if it is one of them.
    pub fn likeness(&self, worker: usize, workers: &Workers) -> u8 {
        let others = self.failures.iter().map(|failure| &failure.worker).chain(&self.stalls);
        others
            .map(|&other| u8::from(other == worker) + u8::from(workers.share_a_site(other, worker)))
            .max()
            .unwrap_or(0)
    }

    /// Notes that the awaited attempt is overdue. A second worker may try, and more if they are elsewhere.
    pub fn note_stall(&mut self, health: &[Health], workers: &Workers) {
        let Some(stalled) = self.awaited.filter(|worker| !self.stalls.contains(worker)) else { return };
        self.stalls.push(stalled);
        let is_elsewhere =
            |worker: usize| health[worker].is_available() && self.likeness(worker, workers) == 0;
        if self.stalls.len() == 1 || (self.stalls.len() < MOST_STALLS && (0..health.len()).any(is_elsewhere))
        {
            self.awaited = None;
        }
    }

    /// The process in which this worker's attempt would be new evidence.
    pub fn process_for(&self, worker: usize) -> ModelProcess {
        if self.failures.len() - self.standing_failures().count() >= DISCOUNTED_BEFORE_FRESH {
            ModelProcess::Fresh
        } else if self.checkable_failures().any(|failure| failure.worker == worker) {
            ModelProcess::Spare
        } else {
            ModelProcess::Usual
        }
    }

    /// The call, and the failure that stands for it.
    pub fn into_failure(self) -> (Call, FailedAttempt) {
        let UnsettledCall { call, failures, .. } = self;
        let first =
            failures.into_iter().min_by_key(|one| (one.is_discounted, one.process == ModelProcess::Spare));
        (call, first.expect("only a call that has failed is settled as a failure"))
    }
}
