//! Takes in the workers' answers, and looks the workers over while it waits for them.

use std::time::Duration;

use super::dispatch::{Assignment, Finished, Pool, add_seconds, halt};
use super::supervisor::Attempt;
use super::workers::Event;
use crate::infer::{Halt, Outcome, Reply};
use crate::model::{Answer, Fault, ModelProcess};

/// How often every worker is looked over.
const WATCH_INTERVAL: Duration = Duration::from_millis(50);

impl Pool<'_> {
    /// Keeps the workers busy, and returns the first calls that are settled within `patience`.
    pub fn advance(&mut self, patience: Duration) -> Outcome<Vec<Finished>> {
        self.dispatch();
        let call = Duration::from_secs_f64(self.cost().unwrap_or(1.0));
        match self.workers.receive(patience, call) {
            None => {}
            Some(Event::Signalled(name)) => return Err(Halt::Stopped(name)),
            Some(Event::Answer { worker, answer }) => {
                self.take_answer(worker, answer)?;
                // Dealing with the results takes about as long as a quick batch, so the next goes out first.
                if self.is_quick() && worker > 0 {
                    self.dispatch();
                }
            }
        }
        let verdict = self.supervise();
        self.pass_on_warnings();
        verdict.map_err(|cause| halt(Fault::Fatal(cause), &self.settings.cancel))?;
        Ok(std::mem::take(&mut self.supervisor.finished))
    }

    fn take_answer(&mut self, worker: usize, Answer { replies, seconds, mut folders }: Answer) -> Outcome {
        let Some(assignment) = self.assignments[worker].take() else { return Ok(()) };
        self.idle.push(worker);
        let was_stalled = std::mem::take(&mut self.supervisor.health[worker].is_stalled);
        let (rows, process) = match &assignment {
            Assignment::First(calls) => (calls.len(), ModelProcess::Usual),
            Assignment::Again(keys, process) => (keys.len(), *process),
            Assignment::Check(process) => (1, *process),
        };
        let outcomes: Vec<Result<Reply, String>> = match replies {
            Ok(replies) => replies.into_iter().map(Ok).collect(),
            Err(Fault::Fatal(cause)) if !self.is_pure => vec![Err(cause); rows],
            Err(fault) => return Err(halt(fault, &self.settings.cancel)),
        };
        let has_worked = self.is_pure || outcomes.iter().flatten().any(|reply| reply.failure.is_none());
        // Failures are often quick, and must not make a slow model seem fit for chunks.
        if has_worked {
            self.note_time(&seconds, rows);
        } else {
            add_seconds(&mut self.seconds_by_part, &seconds);
        }
        // A failure that took far longer than any success, as at a timeout, kept the others waiting.
        let took = self.workers.now - self.began[worker];
        self.was_held_up |=
            !has_worked && self.overdue_after(Duration::ZERO).is_some_and(|limit| took > limit);
        if has_worked && (!was_stalled || self.point_was_needed(&assignment)) {
            self.longest = self.longest.max(Some(took));
        }
        let seconds = seconds.iter().sum::<f64>() / rows as f64;
        let attempts = outcomes.into_iter().enumerate().map(|(row, outcome)| {
            let folder = folders.iter().position(|(own, _)| *own == row).map(|place| folders.remove(place).1);
            Attempt { worker, process, outcome, seconds, folder }
        });
        let (supervisor, workers) = (&mut self.supervisor, &self.workers);
        match assignment {
            Assignment::First(calls) => calls
                .into_iter()
                .zip(attempts)
                .for_each(|(call, one)| supervisor.note_first_attempt(call, one, workers)),
            Assignment::Again(keys, _) => keys
                .into_iter()
                .zip(attempts)
                .for_each(|(key, one)| supervisor.note_later_attempt(key, one, workers)),
            Assignment::Check(_) => attempts.for_each(|one| supervisor.note_check(one, workers)),
        }
        Ok(())
    }

    /// If no other worker was quicker, a late answer was slow for the model's own reasons.
    fn point_was_needed(&self, assignment: &Assignment) -> bool {
        matches!(assignment, Assignment::Again(keys, _) if keys.iter().any(|key| self.supervisor.unsettled.contains_key(key)))
    }

    /// Gives the reason why the fit cannot go on, if there is one.
    fn supervise(&mut self) -> Result<(), String> {
        if self.workers.now >= self.next_watch {
            self.next_watch = self.workers.now + WATCH_INTERVAL;
            self.watch_for_stalls();
            self.report_crowding();
            let is_slow = |worker: usize| {
                self.assignments[worker].is_some() && !self.silent_ranks[worker / self.workers.threads]
            };
            let has_slow_worker = (0..self.assignments.len()).any(is_slow);
            self.supervisor.recall_workers(self.workers.now, has_slow_worker).map_err(|cause| {
                format!("the model fails on nearly every call, even at a point where it had worked:\n{cause}")
            })?;
        }
        self.overtaken = self.supervisor.unsettled.len();
        if self.supervisor.unsettled.is_empty() {
            return Ok(());
        }
        let has_first_attempts =
            self.supervisor.good_point.is_none() && self.queue.length() + self.first_attempts_running() > 0;
        self.supervisor.settle(has_first_attempts)
    }

    fn report_crowding(&mut self) {
        while self.ranks_placed < self.workers.rank_count()
            && let Some(placement) = self.workers.placement(self.ranks_placed)
        {
            let warning = placement.crowding(self.ranks_placed, self.workers.threads);
            self.ranks_placed = if warning.is_some() { usize::MAX } else { self.ranks_placed + 1 };
            warning.iter().for_each(|warning| (self.settings.warn)(warning));
        }
    }

    pub(super) fn pass_on_warnings(&mut self) {
        for warning in self.supervisor.warnings.drain(..) {
            (self.settings.warn)(&warning);
            self.warnings.push(warning);
        }
    }
}
