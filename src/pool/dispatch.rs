//! Hands points to workers as they come free: urgent ones first, cheap ones in chunks.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::cheap_model::{CallsMade, ThreadWorkers};
use super::workers::{Event, Workers};
use crate::cancel::Cancel;
use crate::error::Error;
use crate::infer::{Call, CheapModel, Halt, Outcome, Reply, Task};
use crate::model::{Batch, Fault, Likelihood};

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

pub struct Pool<'a> {
    pub workers: Workers<'a>,
    /// By priority, lowest first; in order of submission within each.
    queues: BTreeMap<u64, VecDeque<Call>>,
    queued: usize,
    idle: Vec<usize>,
    running: Vec<Vec<Call>>,
    /// A model that is made of expressions cannot hang.
    is_pure: bool,
    outgrows_cache: bool,
    /// A running mean of the seconds that a call takes.
    cost: Option<f64>,
    /// The seconds spent in each part of the likelihood.
    pub seconds_by_part: Vec<f64>,
    /// None unless the model is made of formulas alone, and there is one process.
    cheap_model: Option<Arc<ThreadWorkers>>,
    cancel: Cancel,
}

impl<'a> Pool<'a> {
    pub fn new(workers: Workers<'a>, likelihood: &Arc<Likelihood>, cores: usize, cancel: &Cancel) -> Self {
        let (idle, running) =
            ((0..workers.count()).rev().collect(), (0..workers.count()).map(|_| vec![]).collect());
        let may_be_cheap = likelihood.has_steady_cost() && workers.link.is_none();
        Pool {
            cheap_model: may_be_cheap.then(|| Arc::new(ThreadWorkers::new(likelihood, cores))),
            cancel: cancel.clone(),
            workers,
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
    fn note_time(&mut self, by_part: &[f64], calls: usize) -> f64 {
        add_seconds(&mut self.seconds_by_part, by_part);
        let seconds = by_part.iter().sum::<f64>() / calls as f64;
        self.cost = Some(self.cost.map_or(seconds, |cost| 0.8 * cost + 0.2 * seconds).max(1e-9));
        seconds
    }

    pub fn submit(&mut self, call: Call) {
        self.queues.entry(call.priority).or_default().push_back(call);
        self.queued += 1;
    }

    /// Takes back the calls of this priority or a later one that have not started.
    pub fn withdraw(&mut self, priority: u64) -> Vec<Call> {
        let withdrawn: Vec<Call> = self.queues.split_off(&priority).into_values().flatten().collect();
        self.queued -= withdrawn.len();
        withdrawn
    }

    /// Gives one call to each of the first `count` workers, which must be idle.
    pub fn submit_to_first(&mut self, count: usize, call: impl Fn(usize) -> Call) {
        self.idle.retain(|&worker| worker >= count);
        for worker in 0..count {
            self.start(worker, vec![call(worker)]);
        }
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

    fn is_quick(&self) -> bool {
        self.is_pure && self.cost.is_some_and(|cost| cost < CHUNK_SECONDS)
    }

    fn start(&mut self, worker: usize, calls: Vec<Call>) {
        self.workers.send(worker, Batch { is_quick: self.is_quick(), ..batch(&calls) });
        self.running[worker] = calls;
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
            let mut calls: Vec<Call> = Vec::with_capacity(size);
            while calls.len() < size
                && let Some(mut queue) = self.queues.first_entry()
                && calls.first().is_none_or(|first| first.task == queue.get()[0].task)
            {
                calls.extend(queue.get_mut().pop_front());
                if queue.get().is_empty() {
                    queue.remove();
                }
            }
            self.queued -= calls.len();
            self.start(worker, calls);
        }
    }

    /// Keeps the workers busy, and returns the first batch that finishes within `patience`.
    pub fn advance(&mut self, patience: Duration) -> Outcome<Vec<Finished>> {
        self.dispatch();
        let call = Duration::from_secs_f64(self.cost.unwrap_or(1.0));
        let (worker, answer) = match self.workers.receive(patience, call) {
            None => return Ok(vec![]),
            Some(Event::Signalled(name)) => return Err(Halt::Stopped(name)),
            Some(Event::Answer { worker, answer }) => (worker, answer),
        };
        let calls = std::mem::take(&mut self.running[worker]);
        self.idle.push(worker);
        let replies = answer.replies.map_err(|fault| halt(fault, &self.cancel))?;
        let seconds = self.note_time(&answer.seconds, calls.len());
        // Dealing with the results takes about as long as a quick batch, so the next goes out first.
        if self.is_quick() && worker > 0 {
            self.dispatch();
        }
        Ok(calls.into_iter().zip(replies).map(|(call, reply)| Finished { call, reply, seconds }).collect())
    }
}
