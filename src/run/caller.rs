//! Gets each call answered: from the journal if it has been paid for, and else by a worker.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use crate::error::Error;
use crate::fit::{Call, Halt, Outcome};
use crate::model::{Reply, Space, Task};
use crate::pool::{Finished, Job, Scheduler, Trouble};
use crate::store::{JournalEntry, Ledger};

const FAILURES_SHOWN: usize = 3;
/// Foreseen points come after all others.
const FORESEEN: u64 = u64::MAX;
/// A failure adds one to a count and a success takes this much off, so the count can climb only
/// while over 95% of the calls fail.
const FORGIVENESS: f64 = 20.0;
const MOST_STRIKES: f64 = 40.0;
/// A long reply that was quicker than this to work out is not worth its place in the journal.
const SECONDS_TO_SAVE_A_NUMBER: f64 = 1e-7;

/// The call that waits for a job; none if the job was only foreseen.
pub type Tag = Option<Call>;
type Key = (Task, Vec<u64>);

fn key(task: Task, x: &[f64]) -> Key {
    (task, x.iter().map(|x| x.to_bits()).collect())
}

pub fn halt(trouble: Trouble) -> Halt {
    match trouble {
        Trouble::Signalled(name) => Halt::Stopped(name),
        Trouble::Fatal(cause) => Halt::Failed(Error::Run(cause)),
    }
}

pub struct Caller<'a> {
    pub scheduler: Scheduler<'a, Tag>,
    pub ledger: Ledger,
    space: &'a Space,
    /// Calls answered since the last snapshot.
    journal: Vec<JournalEntry>,
    /// Results that nobody has asked for yet: an earlier launch's journal, and foreseen points.
    known: HashMap<Key, Vec<JournalEntry>>,
    /// Foreseen points that are queued or running, each with the call that has since asked for it.
    foreseen: HashMap<Key, Tag>,
    has_queued_foreseen: bool,
    ready: VecDeque<(Call, Reply)>,
    strikes: f64,
    /// The journal's length when there were last no strikes.
    sound_until: usize,
}

impl<'a> Caller<'a> {
    pub fn new(
        scheduler: Scheduler<'a, Tag>,
        space: &'a Space,
        ledger: Ledger,
        journal: Vec<JournalEntry>,
    ) -> Self {
        let mut known: HashMap<Key, Vec<JournalEntry>> = HashMap::new();
        for entry in journal {
            known.entry(key(entry.task, &entry.x)).or_default().push(entry);
        }
        let (foreseen, ready) = Default::default();
        Caller {
            scheduler,
            ledger,
            space,
            journal: vec![],
            known,
            foreseen,
            has_queued_foreseen: false,
            ready,
            strikes: 0.0,
            sound_until: 0,
        }
    }

    /// Every finished call that the last snapshot does not account for.
    pub fn journal(&self) -> Vec<&JournalEntry> {
        self.journal.iter().chain(self.known.values().flatten()).collect()
    }

    pub fn clear_journal(&mut self) {
        self.journal.clear();
        self.sound_until = 0;
    }

    /// After the model has broken down, its last failures say nothing of their points.
    pub fn forget_failures(&mut self) {
        let doubtful = self.journal.split_off(self.sound_until);
        self.journal.extend(doubtful.into_iter().filter(|entry| entry.reply.failure.is_none()));
        self.known.values_mut().for_each(|entries| {
            entries.retain(|entry| entry.reply.failure.is_none() || entry.seconds == 0.0)
        });
    }

    fn answer(&mut self, mut call: Call, mut entry: JournalEntry) {
        let (seconds, numbers) = (std::mem::take(&mut entry.seconds), entry.reply.values.len());
        self.ledger.used_seconds += seconds;
        call.x.clone_from(&entry.x);
        if numbers > 1000 && seconds > 0.0 && seconds < numbers as f64 * SECONDS_TO_SAVE_A_NUMBER {
            return self.ready.push_back((call, entry.reply));
        }
        self.ready.push_back((call, entry.reply.clone()));
        self.journal.push(entry);
        if self.strikes == 0.0 {
            self.sound_until = self.journal.len();
        }
    }

    pub fn submit(&mut self, mut call: Call) {
        if !(self.known.is_empty() && self.foreseen.is_empty()) {
            let key = key(call.task, &call.x);
            if let Some(mut entries) = self.known.remove(&key)
                && let Some(entry) = entries.pop()
            {
                self.known.extend((!entries.is_empty()).then_some((key, entries)));
                return self.answer(call, entry);
            }
            if let Some(waiting @ None) = self.foreseen.get_mut(&key) {
                *waiting = Some(call);
                return;
            }
        }
        let urgency = call.urgency;
        self.scheduler
            .submit(Job { task: call.task, x: std::mem::take(&mut call.x), tag: Some(call) }, urgency);
    }

    /// Calls made ahead may go unused, so they are worth it only when calls are slow and many
    /// workers would otherwise wait for the last of an epoch.
    pub fn appetite(&self) -> usize {
        let workers = self.scheduler.pool.workers();
        if workers >= 8 && self.scheduler.cost().is_some_and(|cost| cost > 2e-3) { 5 * workers } else { 0 }
    }

    pub fn foresee(&mut self, x: Vec<f64>) {
        let key = key(Task::Score, &x);
        if !self.known.contains_key(&key) && !self.foreseen.contains_key(&key) {
            self.foreseen.insert(key, None);
            self.has_queued_foreseen = true;
            self.scheduler.submit(Job { task: Task::Score, x, tag: None }, FORESEEN);
        }
    }

    /// Foreseen points that have not started must not stand behind the next step's calls.
    pub fn end_step(&mut self) {
        if std::mem::take(&mut self.has_queued_foreseen) {
            for job in self.scheduler.withdraw(FORESEEN) {
                self.foreseen.remove(&key(job.task, &job.x));
            }
        }
    }

    pub fn take_ready(&mut self) -> Option<(Call, Reply)> {
        self.ready.pop_front()
    }

    /// Keeps the workers busy, and takes in what finishes within `patience`.
    pub fn work(&mut self, patience: Duration) -> Outcome {
        let finished = self.scheduler.advance(patience).map_err(halt)?;
        finished.into_iter().try_for_each(|finished| self.take_in(finished))
    }

    /// Takes in the results that have already arrived, and starts nothing new.
    pub fn drain(&mut self) {
        self.scheduler.withdraw(0);
        let (mut quiet_looks, mut troubles) = (0, 0);
        while quiet_looks < 2 && troubles < 4 * self.scheduler.pool.workers() {
            match self.scheduler.advance(Duration::from_millis(5)) {
                Ok(finished) if finished.is_empty() => quiet_looks += 1,
                // The signal that stops us may also be what made a call fail.
                Ok(finished) => finished
                    .into_iter()
                    .filter(|done| done.reply.failure.is_none())
                    .for_each(|done| drop(self.take_in(done))),
                Err(_) => troubles += 1,
            }
        }
        self.ready.clear();
    }

    fn take_in(&mut self, Finished { job, reply, seconds }: Finished<Tag>) -> Outcome {
        if let Some(signal) = reply.failure.as_ref().and(crate::signals::caught()) {
            return Err(Halt::Stopped(signal.into()));
        }
        self.ledger.calls += 1;
        let verdict = self.judge(&job, &reply);
        let entry = JournalEntry { task: job.task, x: job.x, reply, seconds };
        match job.tag.or_else(|| self.foreseen.remove(&key(entry.task, &entry.x)).flatten()) {
            Some(call) => self.answer(call, entry),
            None => self.known.entry(key(entry.task, &entry.x)).or_default().push(entry),
        }
        verdict
    }

    /// Counts and logs a failure, and ends the job if nearly every call fails.
    fn judge(&mut self, job: &Job<Tag>, reply: &Reply) -> Outcome {
        let Some(cause) = &reply.failure else {
            self.strikes = (self.strikes - FORGIVENESS).max(0.0);
            return Ok(());
        };
        self.ledger.failures += 1;
        let report = || format!("at {}:\n  {}", self.space.describe(&job.x), cause.replace('\n', "\n  "));
        if self.ledger.first_failures.len() < FAILURES_SHOWN {
            log::warn!("the model failed {}", report());
            self.ledger.first_failures.push(report());
        }
        // A sound model may fail on most of a wide prior, so those shots count for less.
        self.strikes += if job.tag.as_ref().is_some_and(|call| call.is_exploring) { 0.02 } else { 1.0 };
        if self.strikes > MOST_STRIKES + self.scheduler.pool.workers() as f64 {
            return Err(Halt::Failed(Error::Run(format!(
                "the model fails on nearly every call, most recently {}",
                report()
            ))));
        }
        Ok(())
    }
}
