//! Calls that rank 0's threads make for themselves, without the queue and the journal.
//!
//! To repeat them takes less time than to have noted them, so the snapshot alone stands for them.

use std::cell::RefCell;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use thread_local::ThreadLocal;

use super::dispatch::{add_seconds, batch, halt};
use crate::cancel::Cancel;
use crate::infer::{Call, CheapModel, Evaluator, InThread, Outcome, Reply};
use crate::model::{Fault, Likelihood, Worker};

/// For slower calls the cost of handing them out is slight, and that can feed more threads.
const SLOWEST_CALL: f64 = 30e-6;
/// About what proposing a point and deciding on it add to a call.
const SECONDS_AROUND_A_CALL: f64 = 0.5e-6;
const SECONDS_WORTH_A_THREAD: f64 = 200e-6;
/// For so long in each step, no signal is heeded.
const LONGEST: Duration = Duration::from_millis(200);

pub struct FailedCall {
    pub x: Vec<f64>,
    pub cause: String,
    pub is_exploring: bool,
}

impl FailedCall {
    pub fn of(call: &Call, reply: &Reply) -> Option<FailedCall> {
        reply.failure.clone().map(|cause| FailedCall {
            x: call.x.clone(),
            cause,
            is_exploring: call.is_exploring,
        })
    }
}

/// What one thread's calls came to.
#[derive(Default)]
pub struct CallsMade {
    pub calls: u64,
    pub seconds_by_part: Vec<f64>,
    pub failures: Vec<FailedCall>,
}

struct ThreadWorker {
    worker: Worker,
    made: CallsMade,
}

pub struct ThreadWorkers {
    likelihood: Arc<Likelihood>,
    /// The seconds that a call takes.
    cost: f64,
    until: Instant,
    cores: usize,
    workers: ThreadLocal<CachePadded<RefCell<ThreadWorker>>>,
}

impl ThreadWorkers {
    pub fn new(likelihood: &Arc<Likelihood>, cores: usize) -> ThreadWorkers {
        let cores = cores.min(crate::math::parallel::threads());
        ThreadWorkers {
            likelihood: likelihood.clone(),
            cost: 0.0,
            until: Instant::now(),
            cores,
            workers: ThreadLocal::new(),
        }
    }

    fn seconds_for(&self, calls: usize) -> f64 {
        calls as f64 * (self.cost + SECONDS_AROUND_A_CALL)
    }

    /// Gets ready for so many calls of this cost, and says whether they suit it.
    pub fn prepare(&mut self, calls: usize, cost: f64, step_began: Instant) -> bool {
        (self.cost, self.until) = (cost, step_began + LONGEST);
        cost < SLOWEST_CALL && self.seconds_for(calls) < LONGEST.as_secs_f64() * self.cores as f64
    }

    /// What has been done since this was last asked.
    pub fn take_calls_made(&mut self) -> Vec<CallsMade> {
        let each = self.workers.iter_mut().map(|own| std::mem::take(&mut own.get_mut().made));
        each.filter(|made| made.calls > 0).collect()
    }
}

impl CheapModel for ThreadWorkers {
    fn threads_for(&self, calls: usize) -> usize {
        (self.seconds_for(calls) / SECONDS_WORTH_A_THREAD) as usize
    }

    fn has_time(&self) -> bool {
        Instant::now() < self.until
    }

    fn evaluate(&self, calls: &[Call]) -> Outcome<Vec<Reply>> {
        let halt = |fault: Fault| halt(fault, &Cancel::default());
        let open = || {
            let worker = Worker::new(&self.likelihood, &Cancel::default())?;
            Ok(RefCell::new(ThreadWorker { worker, made: CallsMade::default() }).into())
        };
        let own = self.workers.get_or_try(open).map_err(halt)?;
        let ThreadWorker { worker, made } = &mut *own.borrow_mut();
        let answer = worker.evaluate(&batch(calls));
        let replies = answer.replies.map_err(halt)?;
        made.calls += calls.len() as u64;
        add_seconds(&mut made.seconds_by_part, &answer.seconds);
        for (call, reply) in calls.iter().zip(&replies) {
            made.failures.extend(FailedCall::of(call, reply));
        }
        Ok(replies)
    }
}

/// An evaluator of formulas that needs no pool.
pub fn on_this_thread(likelihood: &Arc<Likelihood>) -> impl Evaluator {
    let model = ThreadWorkers::new(likelihood, 1);
    InThread::new(move |calls| model.evaluate(calls))
}
