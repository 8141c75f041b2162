//! Calls that rank 0's threads make for themselves, past the scheduler and the journal.
//!
//! To repeat them takes less time than to have noted them, so the snapshot alone stands for them.

use std::cell::RefCell;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use thread_local::ThreadLocal;

use super::caller::halt;
use super::failures::Failure;
use crate::infer::{Call, Direct, Outcome, Reply};
use crate::model::{Fault, Likelihood, Worker};
use crate::pool::add_seconds;

/// For dearer calls the scheduler's cost is slight, and it can feed more threads.
const DEAREST_CALL: f64 = 30e-6;
/// About what proposing a point and deciding on it add to a call.
const SECONDS_AROUND_A_CALL: f64 = 0.5e-6;
const SECONDS_WORTH_A_THREAD: f64 = 200e-6;
/// For so long in each step, no signal is heeded.
const LONGEST: Duration = Duration::from_millis(200);
/// A stop in the middle of a step loses the direct calls since the last snapshot.
pub const LONGEST_UNSAVED: Duration = Duration::from_secs(1);

/// What one thread's calls came to.
#[derive(Default)]
pub struct Spent {
    pub calls: u64,
    pub seconds_by_part: Vec<f64>,
    pub failures: Vec<Failure>,
}

struct Lane {
    worker: Worker,
    spent: Spent,
}

pub struct Lanes {
    likelihood: Arc<Likelihood>,
    /// The seconds that a call takes.
    cost: f64,
    until: Instant,
    cores: usize,
    lanes: ThreadLocal<CachePadded<RefCell<Lane>>>,
}

impl Lanes {
    pub fn new(likelihood: &Arc<Likelihood>) -> Lanes {
        let cores =
            std::thread::available_parallelism().map_or(1, usize::from).min(crate::math::parallel::threads());
        Lanes {
            likelihood: likelihood.clone(),
            cost: 0.0,
            until: Instant::now(),
            cores,
            lanes: ThreadLocal::new(),
        }
    }

    fn seconds_for(&self, calls: usize) -> f64 {
        calls as f64 * (self.cost + SECONDS_AROUND_A_CALL)
    }

    /// Gets ready for so many calls of this cost, and says whether they suit it.
    pub fn prepare(&mut self, calls: usize, cost: f64, step_began: Instant) -> bool {
        (self.cost, self.until) = (cost, step_began + LONGEST);
        cost < DEAREST_CALL && self.seconds_for(calls) < LONGEST.as_secs_f64() * self.cores as f64
    }

    /// What has been spent since this was last asked.
    pub fn take_spent(&mut self) -> Vec<Spent> {
        let each = self.lanes.iter_mut().map(|lane| std::mem::take(&mut lane.get_mut().spent));
        each.filter(|spent| spent.calls > 0).collect()
    }
}

impl Direct for Lanes {
    fn threads_for(&self, calls: usize) -> usize {
        (self.seconds_for(calls) / SECONDS_WORTH_A_THREAD) as usize
    }

    fn has_time(&self) -> bool {
        Instant::now() < self.until
    }

    fn evaluate(&self, calls: &[Call]) -> Outcome<Vec<Reply>> {
        let open = || {
            let worker = Worker::new(&self.likelihood, &Default::default())?;
            Ok(RefCell::new(Lane { worker, spent: Spent::default() }).into())
        };
        let lane = self.lanes.get_or_try(open).map_err(|fault: Fault| halt(fault.into()))?;
        let Lane { worker, spent } = &mut *lane.borrow_mut();
        let answer = worker.evaluate(&Call::batch(calls));
        let replies = answer.replies.map_err(|fault| halt(fault.into()))?;
        spent.calls += calls.len() as u64;
        add_seconds(&mut spent.seconds_by_part, &answer.seconds);
        for (call, reply) in calls.iter().zip(&replies) {
            spent.failures.extend(Failure::of(&call.x, reply, call.is_exploring));
        }
        Ok(replies)
    }
}
