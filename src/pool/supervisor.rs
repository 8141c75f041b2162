//! Tells the model's failures from a worker's. It has doubtful calls made again elsewhere, checks the workers
//! that failed on a point that is known to work, and restarts or retires those that are broken.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Finished;
use super::health::{Health, Standing};
use super::unsettled::{FailedAttempt, UnsettledCall};
use super::workers::Workers;
use crate::duration::describe;
use crate::infer::{Call, Point, Reply};
use crate::model::{CallFolder, ModelProcess};
use crate::text::exact;

/// What came of one call on one worker.
pub struct Attempt {
    pub worker: usize,
    pub process: ModelProcess,
    /// The reply, or else why the worker can evaluate no point.
    pub outcome: Result<Reply, String>,
    pub seconds: f64,
    pub folder: Option<CallFolder>,
}

impl Attempt {
    fn failure(&self) -> Option<&String> {
        self.outcome.as_ref().map_or_else(Some, |reply| reply.failure.as_ref())
    }
}

/// What has been said of a worker, so that it is said once.
#[derive(Clone, Copy, PartialEq, PartialOrd, Default)]
enum Reported {
    #[default]
    Nothing,
    Restart,
    Retirement,
}

pub struct Supervisor {
    pub health: Vec<Health>,
    pub unsettled: BTreeMap<u64, UnsettledCall>,
    next_key: u64,
    /// A formula fails in the same way everywhere.
    trusts_failures: bool,
    /// A point at which the model has worked.
    pub good_point: Option<Point>,
    /// Whether the model gives other answers each time, so that they say nothing about a worker.
    pub is_noisy: bool,
    rest: Duration,
    successes: u64,
    /// For each worker, the count of all successes when it last failed in a fresh process.
    failed_afresh_at: Vec<Option<u64>>,
    reported: Vec<Reported>,
    /// These are named only once another worker has succeeded, since the model may be down everywhere.
    unreported: Vec<(usize, Reported)>,
    pub warnings: Vec<String>,
    pub finished: Vec<Finished>,
    /// The folders of confirmed failures.
    pub failed_folders: Vec<CallFolder>,
}

impl Supervisor {
    /// A retired worker is tried again after `rest`.
    pub fn new(workers: usize, trusts_failures: bool, rest: Duration) -> Supervisor {
        Supervisor {
            health: vec![Health::default(); workers],
            unsettled: BTreeMap::new(),
            next_key: 0,
            trusts_failures,
            good_point: None,
            is_noisy: false,
            rest,
            successes: 0,
            failed_afresh_at: vec![None; workers],
            reported: vec![Reported::Nothing; workers],
            unreported: vec![],
            warnings: vec![],
            finished: vec![],
            failed_folders: vec![],
        }
    }

    pub fn take_over(&mut self, call: Call) -> u64 {
        self.next_key += 1;
        self.unsettled.insert(self.next_key, UnsettledCall::new(call));
        self.next_key
    }

    pub fn await_attempt(&mut self, key: u64, worker: usize) {
        if let Some(one) = self.unsettled.get_mut(&key) {
            (one.awaited, one.is_awaited_confirming) = (Some(worker), one.has_sound_witness(&self.health));
        }
    }

    pub fn note_first_attempt(&mut self, call: Call, attempt: Attempt, workers: &Workers) {
        match attempt.outcome {
            Ok(reply) if reply.failure.is_none() || self.trusts_failures => {
                if !self.trusts_failures && reply.score.log_prior.is_finite() {
                    self.good_point.get_or_insert_with(|| Point { x: call.x.clone(), score: reply.score });
                    self.note_success(attempt.worker, attempt.process, workers);
                }
                self.finished.push(Finished { call, reply, seconds: attempt.seconds });
            }
            _ => {
                let key = self.take_over(call);
                self.note_later_attempt(key, attempt, workers);
            }
        }
    }

    /// The call may have been settled meanwhile, by a quicker worker.
    pub fn note_later_attempt(&mut self, key: u64, attempt: Attempt, workers: &Workers) {
        let Some(cause) = attempt.failure().filter(|_| !self.trusts_failures || attempt.outcome.is_err())
        else {
            let Some(UnsettledCall { call, failures, .. }) = self.unsettled.remove(&key) else {
                // A worker that was slow to start has missed the comparison of the workers' first answers.
                let health = &mut self.health[attempt.worker];
                health.is_unproven |= health.successes == 0;
                return;
            };
            self.note_first_attempt(call, attempt, workers);
            for failure in failures.iter().filter(|failure| !failure.is_discounted) {
                if self.health[failure.worker].note_refuted() && self.good_point.is_some() {
                    self.distrust(failure.worker, workers.now);
                }
            }
            return;
        };
        let health = &mut self.health[attempt.worker];
        health.note_failure(cause);
        let Some(unsettled) = self.unsettled.get_mut(&key) else { return };
        let Attempt { worker, process, outcome, seconds, folder } = attempt;
        let is_confirming = unsettled.awaited.take_if(|awaited| *awaited == worker).is_some()
            && unsettled.is_awaited_confirming;
        let (successes, is_discounted) = (health.successes, health.standing != Standing::Working);
        unsettled.failures.push(FailedAttempt {
            worker,
            process,
            outcome,
            seconds,
            folder,
            successes,
            is_discounted,
            is_confirming,
        });
    }

    /// Takes the outcome of a call at the good point.
    pub fn note_check(&mut self, attempt: Attempt, workers: &Workers) {
        let (worker, is_fresh) = (attempt.worker, attempt.process == ModelProcess::Fresh);
        let disagreement = self.disagreement(&attempt);
        let Some(cause) = attempt.failure().or(disagreement.as_ref()) else {
            if is_fresh {
                self.health[worker].note_restart();
                self.unreported.retain(|&event| event != (worker, Reported::Retirement));
            }
            return self.note_success(worker, attempt.process, workers);
        };
        self.health[worker].note_failure(cause);
        if is_fresh {
            self.failed_afresh_at[worker] = Some(self.successes);
            self.discount(worker, |_| true);
            self.retire(worker, workers.now);
        } else {
            self.distrust(worker, workers.now);
        }
    }

    fn disagreement(&self, check: &Attempt) -> Option<String> {
        /// A solver that starts from its last solution may differ this much in nllf, and a different model will by more.
        const MOST_DIFFERENCE: f64 = 0.01;
        let (own, usual) =
            (check.outcome.as_ref().ok()?.score.nllf(), self.good_point.as_ref()?.score.nllf());
        ((own - usual).abs() > MOST_DIFFERENCE + 1e-6 * usual.abs() && !self.is_noisy).then(|| {
            format!("it gives an nllf of {} where the model gave {} before", exact(own), exact(usual))
        })
    }

    fn note_success(&mut self, worker: usize, process: ModelProcess, workers: &Workers) {
        if process != ModelProcess::Spare {
            self.successes += 1;
            self.health[worker].note_success();
        }
        for (worker, event) in std::mem::take(&mut self.unreported) {
            self.report(worker, event, workers);
        }
    }

    fn discount(&mut self, worker: usize, is_affected: fn(ModelProcess) -> bool) {
        for failure in self.unsettled.values_mut().flat_map(|unsettled| &mut unsettled.failures) {
            failure.is_discounted |= failure.worker == worker && is_affected(failure.process);
        }
    }

    fn distrust(&mut self, worker: usize, now: Duration) {
        self.discount(worker, |process| process == ModelProcess::Usual);
        // If half of the workers seem unreliable, it is the model that is.
        let can_be_spared =
            2 * self.health.iter().filter(|one| one.is_available()).count() > self.health.len().max(2);
        if self.health[worker].has_restarts_left() || !can_be_spared {
            self.health[worker].standing = Standing::NeedsRestart;
            self.unreported.push((worker, Reported::Restart));
        } else {
            self.retire(worker, now);
        }
    }

    fn retire(&mut self, worker: usize, now: Duration) {
        self.health[worker].standing = Standing::Retired(now + self.rest);
        self.unreported.push((worker, Reported::Retirement));
    }

    fn report(&mut self, worker: usize, event: Reported, workers: &Workers) {
        if self.reported[worker] >= event {
            return;
        }
        self.reported[worker] = event;
        let remedy = match event {
            Reported::Retirement => {
                format!("is retired. It is tried again every {}", describe(self.rest.as_secs_f64()))
            }
            _ => "its copy of the model is retired for a fresh one".into(),
        };
        let cause = self.health[worker].last_failure.lines().last().unwrap_or("").trim();
        self.warnings.push(format!(
            "{} kept failing where the model works, and {remedy}. Its failures do not affect the result. The last was: {cause}",
            workers.describe(worker)
        ));
    }

    /// Gives retired workers another chance when it is due, or when no other is left. If none can work any
    /// more, and none is only slow, it gives the last failure.
    pub fn recall_workers(&mut self, now: Duration, has_slow_worker: bool) -> Result<(), String> {
        let is_deserted = !self.health.iter().any(Health::is_available);
        let (mut has_hope, mut last_failure) = (!is_deserted || has_slow_worker, None);
        for (health, failed_at) in self.health.iter_mut().zip(&self.failed_afresh_at) {
            let Standing::Retired(until) = health.standing else { continue };
            if now >= until || (is_deserted && *failed_at != Some(self.successes)) {
                (health.standing, has_hope) = (Standing::NeedsRestart, true);
            }
            last_failure = Some(&health.last_failure);
        }
        last_failure.filter(|_| !has_hope).map_or(Ok(()), |cause| Err(cause.clone()))
    }

    /// Passes on the failures that are confirmed, or gives the cause of one that no point can escape.
    /// Until the model has worked somewhere, a failure must wait for every first attempt to end.
    pub fn settle(&mut self, has_first_attempts: bool) -> Result<(), String> {
        let (health, may_do_without_witness) =
            (&self.health, self.good_point.is_none() && !has_first_attempts);
        let is_confirmed = |one: &UnsettledCall| {
            one.is_confirmed(health) || (may_do_without_witness && one.has_failed_enough(health))
        };
        let keys: Vec<u64> =
            self.unsettled.iter().filter(|(_, one)| is_confirmed(one)).map(|(&key, _)| key).collect();
        for unsettled in keys.iter().filter_map(|key| self.unsettled.remove(key)) {
            let (call, FailedAttempt { outcome, seconds, folder, .. }) = unsettled.into_failure();
            self.failed_folders.extend(folder);
            self.finished.push(Finished { call, reply: outcome?, seconds });
        }
        Ok(())
    }

    /// Each call that wants another attempt, with the least `likeness` that any worker can offer it.
    pub fn wanted_attempts(&self, workers: &Workers) -> Vec<(u64, u8)> {
        let available = || (0..self.health.len()).filter(|&worker| self.health[worker].is_available());
        let wanting = self
            .unsettled
            .iter()
            .filter(|(_, one)| one.wants_attempt(&self.health, self.good_point.is_some()));
        wanting
            .filter_map(|(&key, one)| {
                Some((key, available().map(|worker| one.likeness(worker, workers)).min()?))
            })
            .collect()
    }
}
