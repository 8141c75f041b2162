//! Hands points to workers as they come free: urgent ones first, cheap ones in chunks.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use super::{Event, Pool};
use crate::infer::{Reply, Task};
use crate::model::{Batch, Fault, Likelihood};

/// A chunk is sized to take about this long, which dwarfs a message and delays nothing.
const CHUNK_SECONDS: f64 = 2e-3;
const MOST_IN_CHUNK: usize = 256;
/// So many scores share one pass over long data, if they take no longer than a stop may lose.
const POINTS_IN_PASS: usize = 16;
const PASS_SECONDS: f64 = 0.5;

/// A point to evaluate, and whatever its owner wants back with it.
pub struct Job<T> {
    pub task: Task,
    pub x: Vec<f64>,
    pub tag: T,
}

pub struct Finished<T> {
    pub job: Job<T>,
    pub reply: Reply,
    pub seconds: f64,
}

pub enum Trouble {
    /// No point can be evaluated.
    Fatal(String),
    /// A stop signal reached a worker.
    Signalled(String),
}

impl From<Fault> for Trouble {
    fn from(fault: Fault) -> Trouble {
        let signal = || Trouble::Signalled(crate::signals::CANCEL.reason().unwrap_or("a stop signal").into());
        fault.cause().map_or_else(signal, Trouble::Fatal)
    }
}

pub fn add_seconds(by_part: &mut Vec<f64>, more: &[f64]) {
    by_part.resize(more.len(), 0.0);
    by_part.iter_mut().zip(more).for_each(|(sum, seconds)| *sum += seconds);
}

pub struct Scheduler<'a, T> {
    pub pool: Pool<'a>,
    /// By urgency, lowest first; in order of submission within each.
    queues: BTreeMap<u64, VecDeque<Job<T>>>,
    queued: usize,
    idle: Vec<usize>,
    running: Vec<Vec<Job<T>>>,
    /// A model that is made of expressions cannot hang.
    is_pure: bool,
    outgrows_cache: bool,
    /// A running mean of the seconds that a call takes.
    cost: Option<f64>,
    /// The seconds spent in each part of the likelihood.
    pub seconds_by_part: Vec<f64>,
}

impl<'a, T> Scheduler<'a, T> {
    pub fn new(pool: Pool<'a>, likelihood: &Likelihood) -> Self {
        let workers = pool.workers();
        let (idle, running) = ((0..workers).rev().collect(), (0..workers).map(|_| vec![]).collect());
        Scheduler {
            pool,
            queues: BTreeMap::new(),
            queued: 0,
            idle,
            running,
            is_pure: likelihood.is_pure(),
            outgrows_cache: likelihood.outgrows_cache(),
            cost: None,
            seconds_by_part: vec![],
        }
    }

    pub fn cost(&self) -> Option<f64> {
        self.cost
    }

    /// Takes note of how long some calls took in each part, and returns the time of one.
    pub fn note_time(&mut self, by_part: &[f64], calls: usize) -> f64 {
        add_seconds(&mut self.seconds_by_part, by_part);
        let seconds = by_part.iter().sum::<f64>() / calls as f64;
        self.cost = Some(self.cost.map_or(seconds, |cost| 0.8 * cost + 0.2 * seconds).max(1e-9));
        seconds
    }

    pub fn submit(&mut self, job: Job<T>, urgency: u64) {
        self.queues.entry(urgency).or_default().push_back(job);
        self.queued += 1;
    }

    /// Takes back the jobs of this urgency or less that have not started.
    pub fn withdraw(&mut self, urgency: u64) -> Vec<Job<T>> {
        let withdrawn: Vec<Job<T>> = self.queues.split_off(&urgency).into_values().flatten().collect();
        self.queued -= withdrawn.len();
        withdrawn
    }

    /// Gives one job to each of the first `count` workers, which must be idle.
    pub fn submit_to_first(&mut self, count: usize, job: impl Fn(usize) -> Job<T>) {
        self.idle.retain(|&worker| worker >= count);
        for worker in 0..count {
            self.start(worker, vec![job(worker)]);
        }
    }

    fn is_quick(&self) -> bool {
        self.is_pure && self.cost.is_some_and(|cost| cost < CHUNK_SECONDS)
    }

    fn start(&mut self, worker: usize, jobs: Vec<Job<T>>) {
        let batch = Batch::of(jobs[0].task, jobs.iter().map(|job| &job.x[..]));
        self.pool.send(worker, Batch { is_quick: self.is_quick(), ..batch });
        self.running[worker] = jobs;
    }

    /// How many calls take about so long.
    fn calls_in(&self, seconds: f64, most: usize) -> usize {
        self.cost.map_or(1, |cost| ((seconds / cost) as usize).clamp(1, most))
    }

    fn dispatch(&mut self) {
        let worth_a_message = self.calls_in(CHUNK_SECONDS, MOST_IN_CHUNK);
        let in_pass = if self.outgrows_cache { self.calls_in(PASS_SECONDS, POINTS_IN_PASS) } else { 1 };
        // Each worker leaves the others their share of what is known.
        let may_chunk = worth_a_message.max(in_pass) > 1 && self.queued > 0;
        let in_flight = if may_chunk { self.running.iter().map(Vec::len).sum() } else { 0 };
        let share = (self.queued + in_flight).div_ceil(self.running.len());
        while self.queued > 0
            && let Some(worker) = self.idle.pop()
        {
            let is_score = self.queues.values().next().is_some_and(|queue| queue[0].task == Task::Score);
            let size = worth_a_message.max(if is_score { in_pass } else { 1 }).min(share);
            // This thread does worker 0's quick batches, and must be back in time to feed the others.
            let size = if worker == 0 && self.running.len() > 1 && self.is_quick() {
                size.min(MOST_IN_CHUNK / 8)
            } else {
                size
            };
            let mut jobs: Vec<Job<T>> = Vec::with_capacity(size);
            while jobs.len() < size
                && let Some(mut queue) = self.queues.first_entry()
                && jobs.first().is_none_or(|first| first.task == queue.get()[0].task)
            {
                jobs.extend(queue.get_mut().pop_front());
                if queue.get().is_empty() {
                    queue.remove();
                }
            }
            self.queued -= jobs.len();
            self.start(worker, jobs);
        }
    }

    /// Keeps the workers busy, and returns the first batch that finishes within `patience`.
    pub fn advance(&mut self, patience: Duration) -> Result<Vec<Finished<T>>, Trouble> {
        self.dispatch();
        let call = Duration::from_secs_f64(self.cost.unwrap_or(1.0));
        let (worker, answer) = match self.pool.receive(patience, call) {
            None => return Ok(vec![]),
            Some(Event::Signalled(name)) => return Err(Trouble::Signalled(name)),
            Some(Event::Answer { worker, answer }) => (worker, answer),
        };
        let jobs = std::mem::take(&mut self.running[worker]);
        self.idle.push(worker);
        let (replies, seconds) = (answer.replies?, self.note_time(&answer.seconds, jobs.len()));
        // Dealing with the results takes about as long as a quick batch, so the next goes out first.
        if self.is_quick() && worker > 0 {
            self.dispatch();
        }
        Ok(jobs.into_iter().zip(replies).map(|(job, reply)| Finished { job, reply, seconds }).collect())
    }
}
