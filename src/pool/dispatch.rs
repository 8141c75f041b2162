//! Hands points to workers as they come free: urgent ones first, cheap ones in chunks.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::PoolSettings;
use super::cheap_model::{CallsMade, ThreadWorkers};
use super::health::Standing;
use super::queue::CallQueue;
use super::supervisor::Supervisor;
use super::workers::Workers;
use crate::cancel::Cancel;
use crate::error::Error;
use crate::infer::{Call, CheapModel, Halt, Reply, Task};
use crate::model::{Batch, CallFolder, Fault, Likelihood, ModelProcess, Venue};

/// A chunk is sized to take about this long, which dwarfs a message and delays nothing.
const CHUNK_SECONDS: f64 = 2e-3;
const MOST_IN_CHUNK: usize = 256;
/// So many scores share one pass over long data, if they take no longer than a stop may lose.
const POINTS_IN_PASS: usize = 16;
const PASS_SECONDS: f64 = 0.5;

pub struct Finished {
    pub call: Call,
    pub reply: Reply,
    pub seconds: f64,
}

/// A fault that is no single point's either ends the run, or is only the sign of a stop.
pub fn halt(fault: Fault, cancel: &Cancel) -> Halt {
    let stop = || Halt::Stopped(cancel.reason().unwrap_or("a stop signal").into());
    fault.cause().map_or_else(stop, |cause| Error::Run(cause).into())
}

/// Calls that all have one task, as a worker takes them.
pub fn batch(calls: &[Call]) -> Batch {
    Batch::of(calls[0].task, calls.iter().map(|call| &call.x[..]))
}

pub fn add_seconds(by_part: &mut Vec<f64>, more: &[f64]) {
    by_part.resize(more.len(), 0.0);
    by_part.iter_mut().zip(more).for_each(|(sum, seconds)| *sum += seconds);
}

/// What a busy worker has been given.
pub(super) enum Assignment {
    First(Vec<Call>),
    /// Unsettled calls, by their keys in the supervisor.
    Again(Vec<u64>, ModelProcess),
    /// The point that is known to work.
    Check(ModelProcess),
}

pub struct Pool<'a> {
    pub workers: Workers<'a>,
    pub(super) settings: PoolSettings,
    pub(super) supervisor: Supervisor,
    pub(super) queue: CallQueue,
    /// The workers that have no assignment, whether or not they can take one.
    pub(super) idle: Vec<usize>,
    pub(super) assignments: Vec<Option<Assignment>>,
    /// When each worker was given its assignment.
    pub(super) began: Vec<Duration>,
    /// The longest that a batch has taken to succeed.
    pub(super) longest: Option<Duration>,
    pub(super) silent_ranks: Vec<bool>,
    /// Those that are not to be named as stuck any more.
    pub(super) stuck_workers: Vec<usize>,
    pub(super) next_watch: Duration,
    /// The ranks before this one have been seen to have enough cores, or one has been reported.
    pub(super) ranks_placed: usize,
    /// A model that is made of expressions cannot hang.
    pub(super) is_pure: bool,
    pub(super) has_timeouts: bool,
    outgrows_cache: bool,
    /// A running mean of the seconds that a call takes.
    cost: Option<f64>,
    /// The seconds spent in each part of the likelihood.
    pub seconds_by_part: Vec<f64>,
    /// Calls that no fitter asked for: second attempts, and checks of workers.
    pub repeated_calls: u64,
    /// The calls that were still in doubt when the latest answer came.
    pub overtaken: usize,
    /// What has been said about the workers, for the record.
    pub warnings: Vec<String>,
    /// Whether the fit has had to wait for a rank or a call that was stuck.
    pub was_held_up: bool,
    pub wants_failed_folders: bool,
    /// None unless the model is made of formulas alone, and there is one process.
    cheap_model: Option<Arc<ThreadWorkers>>,
}

impl<'a> Pool<'a> {
    pub fn new(
        workers: Workers<'a>,
        likelihood: &Arc<Likelihood>,
        cores: usize,
        settings: PoolSettings,
    ) -> Self {
        let (count, ranks) = (workers.count(), workers.rank_count());
        let may_be_cheap = likelihood.has_steady_cost() && ranks == 1;
        Pool {
            cheap_model: may_be_cheap.then(|| Arc::new(ThreadWorkers::new(likelihood, cores))),
            supervisor: Supervisor::new(count, likelihood.is_pure(), settings.worker_timeout),
            settings,
            workers,
            queue: CallQueue::default(),
            idle: (0..count).rev().collect(),
            assignments: (0..count).map(|_| None).collect(),
            began: vec![Duration::ZERO; count],
            longest: None,
            silent_ranks: vec![false; ranks],
            stuck_workers: vec![],
            next_watch: Duration::ZERO,
            // Threads that only wait for other machines need no cores.
            ranks_placed: if likelihood.venues().any(|venue| venue != Venue::Worker) { ranks } else { 0 },
            is_pure: likelihood.is_pure(),
            has_timeouts: likelihood.has_timeouts(),
            outgrows_cache: likelihood.outgrows_cache(),
            cost: None,
            seconds_by_part: vec![],
            repeated_calls: 0,
            overtaken: 0,
            warnings: vec![],
            was_held_up: false,
            wants_failed_folders: true,
        }
    }

    pub fn cost(&self) -> Option<f64> {
        self.cost
    }

    /// Takes note of how long some calls took in each part.
    pub(super) fn note_time(&mut self, by_part: &[f64], calls: usize) {
        add_seconds(&mut self.seconds_by_part, by_part);
        let seconds = by_part.iter().sum::<f64>() / calls as f64;
        self.cost = Some(self.cost.map_or(seconds, |cost| 0.8 * cost + 0.2 * seconds).max(1e-9));
    }

    /// From now on, a worker's answer is not compared with that of another.
    pub fn allow_noise(&mut self) {
        self.supervisor.is_noisy = true;
    }

    pub fn submit(&mut self, call: Call) {
        self.queue.push(call);
    }

    /// Takes back the calls of this priority or a later one that have not started.
    pub fn withdraw(&mut self, priority: u64) -> Vec<Call> {
        self.queue.withdraw(priority)
    }

    /// Takes back every call that has not started, and makes no second attempt at one that has.
    pub fn withdraw_all(&mut self) {
        self.queue.withdraw(0);
        self.supervisor.unsettled.clear();
        // What they are stuck in has not been finished elsewhere.
        self.stuck_workers = (0..self.workers.count()).collect();
    }

    /// Gives one call to each of the first `count` workers, or to another in the place of one that cannot take it.
    pub fn submit_to_first(&mut self, count: usize, call: impl Fn(usize) -> Call) {
        for worker in 0..count {
            match self.idle.iter().position(|&idle| idle == worker).filter(|_| self.is_ready(worker)) {
                Some(place) => {
                    self.idle.remove(place);
                    self.start(worker, Assignment::First(vec![call(worker)]));
                }
                None => self.submit(call(worker)),
            }
        }
    }

    /// The folders of the calls whose failure has been confirmed since this was last asked.
    pub fn take_failed_folders(&mut self) -> Vec<CallFolder> {
        std::mem::take(&mut self.supervisor.failed_folders)
    }

    /// The model itself, if so many calls are quicker to make than to hand out.
    pub fn cheap_model(&mut self, calls: usize, step_began: Instant) -> Option<Arc<dyn CheapModel>> {
        let model = self.cheap_model.as_mut()?;
        Arc::get_mut(model)?
            .prepare(calls, self.cost?, step_began)
            .then(|| model.clone() as Arc<dyn CheapModel>)
    }

    /// What each thread has made of the cheap model since this was last asked.
    pub fn take_cheap_calls(&mut self) -> Vec<CallsMade> {
        let each =
            self.cheap_model.as_mut().and_then(Arc::get_mut).map_or(vec![], ThreadWorkers::take_calls_made);
        for made in &each {
            self.note_time(&made.seconds_by_part, made.calls as usize);
        }
        each
    }

    pub(super) fn is_quick(&self) -> bool {
        self.is_pure && self.cost.is_some_and(|cost| cost < CHUNK_SECONDS)
    }

    /// Whether an idle worker can take a fitter's calls.
    fn is_ready(&self, worker: usize) -> bool {
        let health = &self.supervisor.health[worker];
        health.standing == Standing::Working && !health.is_stalled
    }

    fn start(&mut self, worker: usize, assignment: Assignment) {
        let (points, process) = match &assignment {
            Assignment::First(calls) => (batch(calls), ModelProcess::Usual),
            Assignment::Again(keys, process) => {
                keys.iter().for_each(|&key| self.supervisor.await_attempt(key, worker));
                let calls = || keys.iter().map(|key| &self.supervisor.unsettled[key].call);
                let task = self.supervisor.unsettled[&keys[0]].call.task;
                (Batch::of(task, calls().map(|call| &call.x[..])), *process)
            }
            Assignment::Check(process) => (
                Batch::of(Task::Score, self.supervisor.good_point.as_ref().map(|point| &point.x[..])),
                *process,
            ),
        };
        if !matches!(assignment, Assignment::First(_)) {
            self.repeated_calls += points.points.nrows() as u64;
        }
        let (is_quick, wants_folders) = (self.is_quick(), self.wants_failed_folders);
        self.workers.send(worker, Batch { is_quick, process, wants_folders, ..points });
        (self.assignments[worker], self.began[worker]) = (Some(assignment), self.workers.now);
    }

    /// How many calls take about so long.
    fn calls_in(&self, seconds: f64, most: usize) -> usize {
        self.cost.map_or(1, |cost| ((seconds / cost) as usize).clamp(1, most))
    }

    /// Offers each idle worker to `choose`, and starts what it gives.
    fn offer_idle(&mut self, mut choose: impl FnMut(&Self, usize) -> Option<Assignment>) {
        for place in (0..self.idle.len()).rev() {
            let worker = self.idle[place];
            if self.supervisor.health[worker].is_available()
                && let Some(assignment) = choose(self, worker)
            {
                self.idle.remove(place);
                self.start(worker, assignment);
            }
        }
    }

    pub(super) fn dispatch(&mut self) {
        let can_check = self.supervisor.good_point.is_some();
        if can_check {
            self.offer_idle(|pool, worker| match &pool.supervisor.health[worker] {
                health if health.standing == Standing::NeedsRestart => {
                    Some(Assignment::Check(ModelProcess::Fresh))
                }
                health => health.is_due_for_check().then_some(Assignment::Check(ModelProcess::Usual)),
            });
        }
        if self.supervisor.unsettled.is_empty() || self.idle.is_empty() {
            return self.dispatch_first_attempts();
        }
        let mut wanted = self.supervisor.wanted_attempts(&self.workers);
        self.offer_idle(|pool, worker| pool.further_attempts(worker, &mut wanted));
        self.dispatch_first_attempts();
        // Any other success would have done as well as a check, but there is no other work.
        let Supervisor { unsettled, health, .. } = &self.supervisor;
        let awaited: Vec<usize> = unsettled.values().filter_map(|one| one.worker_to_check(health)).collect();
        self.offer_idle(|_, worker| {
            (can_check && awaited.contains(&worker)).then_some(Assignment::Check(ModelProcess::Usual))
        });
    }

    /// Takes out of `wanted` the calls that no worker is better placed to attempt than this one.
    fn further_attempts(&self, worker: usize, wanted: &mut Vec<(u64, u8)>) -> Option<Assignment> {
        let (mut keys, most) = (Vec::new(), self.calls_in(CHUNK_SECONDS, MOST_IN_CHUNK));
        let mut kind: Option<((Task, ModelProcess), bool)> = None;
        wanted.retain(|&(key, least_likeness)| {
            let one = &self.supervisor.unsettled[&key];
            let own = (one.call.task, one.process_for(worker));
            let goes_alone = !one.stalls.is_empty() || own.1 == ModelProcess::Fresh;
            let has_room = kind
                .is_none_or(|(kind, is_alone)| kind == own && !is_alone && !goes_alone && keys.len() < most);
            let is_taken = has_room && one.likeness(worker, &self.workers) <= least_likeness;
            if is_taken {
                keys.push(key);
                kind = Some((own, goes_alone));
            }
            !is_taken
        });
        kind.map(|((_, process), _)| Assignment::Again(keys, process))
    }

    pub(super) fn first_attempts_running(&self) -> usize {
        let calls = |one: &Assignment| if let Assignment::First(calls) = one { calls.len() } else { 0 };
        self.assignments.iter().flatten().map(calls).sum()
    }

    fn dispatch_first_attempts(&mut self) {
        let (workers, queued) = (self.assignments.len(), self.queue.length());
        let worth_a_message = self.calls_in(CHUNK_SECONDS, MOST_IN_CHUNK);
        let in_pass = if self.outgrows_cache { self.calls_in(PASS_SECONDS, POINTS_IN_PASS) } else { 1 };
        // Each worker leaves the others their share of what is known.
        let may_chunk = worth_a_message.max(in_pass) > 1 && queued > 0;
        let share = (queued + if may_chunk { self.first_attempts_running() } else { 0 }).div_ceil(workers);
        while let Some(task) = self.queue.next_task()
            && let Some(place) = self.idle.iter().rposition(|&worker| self.is_ready(worker))
        {
            let worker = self.idle.remove(place);
            let size = worth_a_message.max(if task == Task::Score { in_pass } else { 1 }).min(share);
            // This thread does worker 0's quick batches, and must be back in time to feed the others.
            let size = if worker == 0 && workers > 1 && self.is_quick() {
                size.min(MOST_IN_CHUNK / 8)
            } else {
                size
            };
            let calls = self.queue.take(size);
            self.start(worker, Assignment::First(calls));
        }
    }
}
