//! A call whose first attempt failed or stalled, and the evidence on whether the model is to blame.
//!
//! A failure is the model's once two processes have had it, and one of them has then evaluated another
//! point. Without that second condition, two workers that broke together would confirm each other.

use super::health::Health;
use crate::infer::{Call, Reply};
use crate::model::{CallFolder, ModelProcess};

const FAILURES_TO_CONFIRM: usize = 2;
/// If one of the workers also fails where the model works.
const UNRELIABLE_FAILURES_TO_CONFIRM: usize = 4;
/// A point after which so many processes had to be restarted may be what broke them.
const DISCOUNTED_BEFORE_FRESH: usize = 2;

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
}

pub struct UnsettledCall {
    pub call: Call,
    pub failures: Vec<FailedAttempt>,
    /// The worker whose attempt is awaited.
    pub awaited: Option<usize>,
    /// An overdue call gets one more attempt, and no third, since it may take every worker that it is given.
    pub has_been_overdue: bool,
}

impl UnsettledCall {
    pub fn new(call: Call) -> UnsettledCall {
        UnsettledCall { call, failures: vec![], awaited: None, has_been_overdue: false }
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

    pub fn wants_attempt(&self, health: &[Health]) -> bool {
        let can_be_settled = || self.has_sound_witness(health) || self.worker_to_check(health).is_some();
        self.awaited.is_none() && !(self.has_failed_enough(health) && can_be_settled())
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
