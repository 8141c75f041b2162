//! Gets each call answered: from the journal if it has been paid for, and else by a worker.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::budget::Budget;
use super::direct::Lanes;
use super::failures::{Failure, Strikes};
use crate::error::Error;
use crate::infer::{Call, Direct, Halt, Outcome, Reply, Task};
use crate::model::Problem;
use crate::pool::{Finished, Job, Scheduler, Trouble};
use crate::store::{JournalEntry, Usage};

/// Foreseen points come after all others.
const FORESEEN: u64 = u64::MAX;
/// A long call that was quicker than this to work out is not worth its place in the journal.
const SECONDS_TO_SAVE_A_NUMBER: f64 = 1e-7;
const LONG_CALL_NUMBERS: usize = 150;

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
    pub usage: Usage,
    pub budget: Option<Budget>,
    /// Calls answered since the last snapshot.
    journal: Vec<JournalEntry>,
    journal_numbers: usize,
    /// Results that nobody has asked for yet: an earlier launch's journal, and foreseen points.
    known: HashMap<Key, Vec<JournalEntry>>,
    /// Foreseen points that are queued or running, each with the call that has since asked for it.
    foreseen: HashMap<Key, Tag>,
    has_queued_foreseen: bool,
    ready: VecDeque<(Call, Reply)>,
    strikes: Strikes<'a>,
    /// None unless the model is made of formulas alone, and there is one process.
    lanes: Option<Arc<Lanes>>,
    /// The calls since the last snapshot that are not in the journal, and their failures.
    unjournaled: (u64, u64),
    /// The journal's length when there were last no strikes.
    sound_until: usize,
}

impl<'a> Caller<'a> {
    pub fn new(
        scheduler: Scheduler<'a, Tag>,
        problem: &'a Problem,
        usage: Usage,
        journal: Vec<JournalEntry>,
        budget: Option<Budget>,
    ) -> Self {
        let mut known: HashMap<Key, Vec<JournalEntry>> = HashMap::new();
        for entry in journal {
            known.entry(key(entry.task, &entry.x)).or_default().push(entry);
        }
        let (foreseen, ready) = Default::default();
        let is_direct = problem.likelihood.has_steady_cost() && usage.ranks == 1;
        Caller {
            strikes: Strikes::new(&problem.space, scheduler.pool.workers()),
            lanes: is_direct.then(|| Arc::new(Lanes::new(&problem.likelihood))),
            unjournaled: (0, 0),
            scheduler,
            usage,
            budget,
            journal: vec![],
            journal_numbers: 0,
            known,
            foreseen,
            has_queued_foreseen: false,
            ready,
            sound_until: 0,
        }
    }

    /// Every finished call that the last snapshot does not account for.
    pub fn journal(&self) -> Vec<&JournalEntry> {
        self.journal.iter().chain(self.known.values().flatten()).collect()
    }

    pub fn clear_journal(&mut self) {
        self.journal.clear();
        (self.sound_until, self.journal_numbers, self.unjournaled) = (0, 0, (0, 0));
    }

    pub fn journal_bytes(&self) -> usize {
        self.journal_numbers * size_of::<f64>()
    }

    pub fn has_unjournaled_calls(&self) -> bool {
        self.unjournaled.0 > 0
    }

    /// The usage without the calls that a run would have to make again after this checkpoint.
    pub fn usage_to_save(&self) -> Usage {
        let (calls, failures) =
            (self.usage.calls - self.unjournaled.0, self.usage.failures - self.unjournaled.1);
        Usage { calls, failures, ..self.usage.clone() }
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
        let (seconds, numbers) =
            (std::mem::take(&mut entry.seconds), entry.x.len() + entry.reply.values.len());
        self.usage.used_seconds += seconds;
        call.x.clone_from(&entry.x);
        if numbers > LONG_CALL_NUMBERS && seconds > 0.0 && seconds < numbers as f64 * SECONDS_TO_SAVE_A_NUMBER
        {
            self.unjournaled.0 += 1;
            self.unjournaled.1 += u64::from(entry.reply.failure.is_some());
            return self.ready.push_back((call, entry.reply));
        }
        self.ready.push_back((call, entry.reply.clone()));
        self.journal.push(entry);
        self.journal_numbers += numbers;
        if self.strikes.are_none() {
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
    /// workers would otherwise wait for the last of an epoch. A limit on the calls leaves none to waste.
    pub fn appetite(&self) -> usize {
        let workers = self.scheduler.pool.workers();
        if workers >= 8 && self.budget.is_none() && self.scheduler.cost().is_some_and(|cost| cost > 2e-3) {
            5 * workers
        } else {
            0
        }
    }

    pub fn foresee(&mut self, x: Vec<f64>) {
        let key = key(Task::Score, &x);
        if !self.known.contains_key(&key) && !self.foreseen.contains_key(&key) {
            self.foreseen.insert(key, None);
            self.has_queued_foreseen = true;
            self.scheduler.submit(Job { task: Task::Score, x, tag: None }, FORESEEN);
        }
    }

    /// The model itself, unless the journal has answers to give or the model is failing.
    pub fn direct(&mut self, calls: usize, step_began: Instant) -> Option<Arc<dyn Direct>> {
        // The curves of a launch's last best point may stay in the journal for good.
        let is_replaying = self.known.keys().any(|(task, _)| *task != Task::Curves);
        let lanes = self.lanes.as_mut().filter(|_| !is_replaying && self.strikes.are_none())?;
        let suits = Arc::get_mut(lanes)?.prepare(calls, self.scheduler.cost()?, step_began);
        suits.then(|| lanes.clone() as Arc<dyn Direct>)
    }

    /// Brings the usage up to date with the direct calls.
    pub fn account_for_direct_calls(&mut self) {
        for spent in self.lanes.as_mut().and_then(Arc::get_mut).map_or(vec![], Lanes::take_spent) {
            self.scheduler.note_time(&spent.seconds_by_part, spent.calls as usize);
            self.usage.used_seconds += spent.seconds_by_part.iter().sum::<f64>();
            self.unjournaled.0 += spent.calls;
            self.unjournaled.1 += spent.failures.len() as u64;
            // With strikes the next calls go by the scheduler, where a failure can end the job.
            self.strikes.judge(spent.calls, &spent.failures, &mut self.usage).ok();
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
        if let Some(signal) = reply.failure.as_ref().and(crate::signals::CANCEL.reason()) {
            return Err(Halt::Stopped(signal.into()));
        }
        let failure = Failure::of(&job.x, &reply, job.tag.as_ref().is_some_and(|call| call.is_exploring));
        let verdict = self.strikes.judge(1, failure.as_slice(), &mut self.usage);
        let entry = JournalEntry { task: job.task, x: job.x, reply, seconds };
        match job.tag.or_else(|| self.foreseen.remove(&key(entry.task, &entry.x)).flatten()) {
            Some(call) => self.answer(call, entry),
            None => self.known.entry(key(entry.task, &entry.x)).or_default().push(entry),
        }
        Ok(verdict?)
    }
}
