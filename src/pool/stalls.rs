//! Notices ranks that have gone silent and calls that are overdue, and gives their points to other workers.

use std::time::Duration;

use super::dispatch::{Assignment, Pool};
use super::supervisor::Supervisor;
use crate::duration::describe;

/// A call is overdue once it has taken this many times the usual time and the longest so far, and at least so long.
const TIMES_THE_USUAL: f64 = 10.0;
const TIMES_THE_LONGEST: u32 = 3;
const LEAST_OVERDUE: Duration = Duration::from_secs(3);
/// When a run stops, it is worth knowing sooner which call it was waiting for.
const LEAST_OVERDUE_AT_STOP: Duration = Duration::from_secs(1);

/// A call that has taken so much longer than the others that it may never return.
pub struct OverdueCall {
    pub x: Vec<f64>,
    pub worker: String,
    pub seconds: f64,
    pub usual_seconds: f64,
}

impl Pool<'_> {
    /// None until a call has succeeded, since nothing says how long one should take.
    pub(super) fn overdue_after(&self, least: Duration) -> Option<Duration> {
        let usual = Duration::from_secs_f64(TIMES_THE_USUAL * self.cost()?);
        Some(usual.max(TIMES_THE_LONGEST * self.longest?).max(least)).filter(|_| !self.is_pure)
    }

    pub(super) fn watch_for_stalls(&mut self) {
        let (now, limit) = (self.workers.now, self.overdue_after(LEAST_OVERDUE));
        for rank in 0..self.workers.rank_count() {
            let is_silent = self.workers.silence(rank) > self.settings.worker_timeout;
            if std::mem::replace(&mut self.silent_ranks[rank], is_silent) != is_silent {
                let (name, timeout) = (self.workers.describe_rank(rank), self.settings.worker_timeout);
                self.supervisor.warnings.push(match is_silent {
                    true => format!(
                        "{name} was silent for {} (--worker-timeout), so its points went to other workers. That does not affect the result",
                        describe(timeout.as_secs_f64())
                    ),
                    false => format!("{name} answered again, and went back to work"),
                });
            }
            for worker in rank * self.workers.threads..(rank + 1) * self.workers.threads {
                // The call of a rank that may be frozen is left to the timeout, which blames the rank.
                let is_overdue = self.assignments[worker].is_some()
                    && limit.is_some_and(|limit| now - self.began[worker] > limit)
                    && !self.workers.has_missed_heartbeats(rank);
                let was_stalled = self.supervisor.health[worker].is_stalled;
                let is_stalled =
                    is_silent || is_overdue || (was_stalled && self.assignments[worker].is_some());
                self.supervisor.health[worker].is_stalled = is_stalled;
                if is_stalled && (is_silent || !was_stalled) {
                    self.hand_over(worker, is_silent);
                }
                if is_overdue && now - self.began[worker] > self.settings.worker_timeout {
                    self.report_if_stuck(worker);
                }
            }
        }
    }

    /// Lets another worker attempt this one's calls. Whichever answers first is heard.
    fn hand_over(&mut self, worker: usize, is_silent: bool) {
        self.was_held_up = true;
        if let Some(Assignment::First(calls)) = &mut self.assignments[worker] {
            let keys: Vec<u64> = calls.drain(..).map(|call| self.supervisor.take_over(call)).collect();
            keys.iter().for_each(|key| self.supervisor.await_attempt(*key, worker));
            self.assignments[worker] = Some(Assignment::Again(keys, Default::default()));
        }
        let Supervisor { unsettled, health, .. } = &mut self.supervisor;
        for one in unsettled.values_mut().filter(|one| one.awaited == Some(worker)) {
            match is_silent {
                true => one.awaited = None,
                false => one.note_stall(health, &self.workers),
            }
        }
    }

    /// Names a worker that is still in a call which another has finished.
    fn report_if_stuck(&mut self, worker: usize) {
        if self.point_in_hand(worker).is_none() && !self.stuck_workers.contains(&worker) {
            self.stuck_workers.push(worker);
            self.supervisor.warnings.push(format!(
                "{} was stuck in a call that works elsewhere, so the fit went on without it. That does not affect the result",
                self.workers.describe(worker)
            ));
        }
    }

    /// The point that a worker is evaluating, if the fit still needs it.
    fn point_in_hand(&self, worker: usize) -> Option<&[f64]> {
        let row = |rows: usize| self.workers.row_reached(worker).min(rows - 1);
        match self.assignments[worker].as_ref()? {
            Assignment::First(calls) => Some(&calls[row(calls.len())].x),
            Assignment::Again(keys, _) => {
                Some(&self.supervisor.unsettled.get(&keys[row(keys.len())])?.call.x)
            }
            Assignment::Check(_) => None,
        }
    }

    /// The calls that hold the fit up, the oldest first. There are none if a timeout will end them.
    pub fn overdue_calls(&self, is_stopping: bool) -> Vec<OverdueCall> {
        let limit = |worker: usize| match &self.assignments[worker] {
            _ if self.has_timeouts => None,
            // Which call of a batch is stuck takes a while to show.
            Some(Assignment::First(calls)) if is_stopping && calls.len() == 1 => {
                self.overdue_after(LEAST_OVERDUE_AT_STOP)
            }
            _ if is_stopping => self.overdue_after(LEAST_OVERDUE),
            // By then a second worker would have finished it.
            _ => Some(2 * self.overdue_after(LEAST_OVERDUE)?),
        };
        let overdue = |worker: usize| {
            let age = self.workers.now - self.began[worker];
            let is_alive = !self.workers.has_missed_heartbeats(worker / self.workers.threads);
            let x = (age > limit(worker)? && is_alive).then(|| self.point_in_hand(worker))??;
            let (worker, seconds) = (self.workers.describe(worker), age.as_secs_f64());
            Some(OverdueCall { x: x.to_vec(), worker, seconds, usual_seconds: self.cost()? })
        };
        let mut found: Vec<OverdueCall> = (0..self.workers.count()).filter_map(overdue).collect();
        found.sort_by(|a, b| b.seconds.total_cmp(&a.seconds));
        let mut distinct: Vec<OverdueCall> = Vec::new();
        for one in found {
            distinct.extend(distinct.iter().all(|other| other.x != one.x).then_some(one));
        }
        distinct
    }

    /// Names the workers that are stuck or silent as a launch ends, although `--worker-timeout` has not yet passed.
    pub fn report_last_stalls(&mut self) {
        for worker in 0..self.workers.count() {
            if self.supervisor.health[worker].is_stalled
                && !self.workers.has_missed_heartbeats(worker / self.workers.threads)
            {
                self.report_if_stuck(worker);
            }
        }
        for rank in (0..self.workers.rank_count()).filter(|&rank| !self.silent_ranks[rank]) {
            if self.workers.has_missed_heartbeats(rank) && self.workers.silence(rank) > LEAST_OVERDUE {
                self.was_held_up = true;
                self.supervisor.warnings.push(format!(
                    "{} had been silent for {} when a launch ended. A shorter --worker-timeout gives such a rank up sooner",
                    self.workers.describe_rank(rank),
                    describe(self.workers.silence(rank).as_secs_f64())
                ));
            }
        }
        self.pass_on_warnings();
    }
}
