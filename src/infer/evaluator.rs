//! How the likelihood gets evaluated, as far as a fitter can tell.

use std::collections::VecDeque;
use std::sync::Arc;

use super::{Call, Outcome, Reply};

/// Takes numbered points, and hands their results back as they arrive.
pub trait Evaluator {
    fn submit(&mut self, call: Call);

    /// Waits for any call that has been submitted.
    fn receive(&mut self) -> Outcome<(Call, Reply)>;

    /// How many points of later steps it would like to know now, to keep its workers busy.
    fn idle_capacity(&self) -> usize {
        0
    }

    /// Names a point whose score a later step will probably ask for. This changes no result.
    fn prefetch(&mut self, _x: Vec<f64>) {}

    /// The model itself, if so many calls are quicker to make than to hand out. This changes no result.
    fn cheap_model(&mut self, _calls: usize) -> Option<Arc<dyn CheapModel>> {
        None
    }
}

/// A model that any thread can call for itself.
pub trait CheapModel: Sync + Send {
    /// How many threads it is worth starting for so many calls.
    fn threads_for(&self, calls: usize) -> usize;
    /// False once the calls have taken so long that the rest should go where a stop can reach them.
    fn has_time(&self) -> bool;
    /// A reply for each call. All have the same task.
    fn evaluate(&self, calls: &[Call]) -> Outcome<Vec<Reply>>;
}

/// An `Evaluator` that passes its calls to a function on this thread, once one of them is waited for.
pub struct InThread<F> {
    evaluate: F,
    calls: VecDeque<Call>,
    /// For the first of the calls.
    replies: std::vec::IntoIter<Reply>,
}

impl<F: FnMut(&[Call]) -> Outcome<Vec<Reply>>> InThread<F> {
    pub fn new(evaluate: F) -> Self {
        InThread { evaluate, calls: VecDeque::new(), replies: Default::default() }
    }
}

impl<F: FnMut(&[Call]) -> Outcome<Vec<Reply>>> Evaluator for InThread<F> {
    fn submit(&mut self, call: Call) {
        self.calls.push_back(call);
    }

    fn receive(&mut self) -> Outcome<(Call, Reply)> {
        if self.replies.len() == 0 {
            let alike = self.calls.make_contiguous().chunk_by(|a, b| a.task == b.task).next();
            self.replies = (self.evaluate)(alike.unwrap_or_default())?.into_iter();
        }
        Ok(self.calls.pop_front().zip(self.replies.next()).expect("only what was submitted is waited for"))
    }
}
