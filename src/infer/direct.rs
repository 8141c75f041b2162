//! For a model so cheap that handing its points to workers would take longer than the calls.
//!
//! The work is divided instead: each thread takes some of it, and calls the model for itself.

use std::collections::VecDeque;

use super::{Call, CallCounts, Evaluator, Outcome, Posterior};
use crate::infer::Reply;
use crate::model::Problem;

/// A model that any thread can call.
pub trait Direct: Sync + Send {
    /// How many threads it is worth starting for so many calls.
    fn threads_for(&self, calls: usize) -> usize;
    /// False once the calls have taken so long that the rest should go where a stop can reach them.
    fn has_time(&self) -> bool;
    /// A reply for each call. All have the same task.
    fn evaluate(&self, calls: &[Call]) -> Outcome<Vec<Reply>>;
}

/// Lets calls gather until one is waited for.
struct Queue<F> {
    evaluate: F,
    calls: VecDeque<Call>,
    /// For the first of the calls.
    replies: std::vec::IntoIter<Reply>,
}

impl<F: FnMut(&[Call]) -> Outcome<Vec<Reply>>> Evaluator for Queue<F> {
    fn submit(&mut self, call: Call) {
        self.calls.push_back(call);
    }

    fn receive(&mut self) -> Outcome<(Call, Reply)> {
        if self.replies.len() == 0 {
            self.replies = (self.evaluate)(self.calls.make_contiguous())?.into_iter();
        }
        Ok(self.calls.pop_front().zip(self.replies.next()).expect("only what was submitted is waited for"))
    }
}

/// Does `work` with an posterior that passes its calls, of one task at a time, straight to `evaluate`.
pub fn on_this_thread<R>(
    problem: &Problem,
    evaluate: impl FnMut(&[Call]) -> Outcome<Vec<Reply>>,
    work: impl FnOnce(&mut Posterior) -> R,
) -> (R, CallCounts) {
    let mut queue = Queue { evaluate, calls: VecDeque::new(), replies: Default::default() };
    let mut counts = CallCounts::default();
    (work(&mut Posterior::new(problem, &mut counts, &mut queue)), counts)
}

/// Does `work` on as many of the first items as there is time for, on several threads, and gives
/// the results in the items' order.
pub fn divide<T: Send, R: Send>(
    posterior: &mut Posterior,
    model: &dyn Direct,
    calls: usize,
    items: impl Iterator<Item = T> + Send,
    work: impl Fn(T, &mut Posterior) -> Outcome<R> + Sync,
) -> Outcome<Vec<R>> {
    let (problem, items) = (posterior.problem, items.take_while(|_| model.has_time()));
    let shares = crate::math::parallel::map(items, model.threads_for(calls), |item| {
        on_this_thread(problem, |calls| model.evaluate(calls), |posterior| work(item, posterior))
    });
    let join = |(result, counts)| {
        posterior.counts.add(&counts);
        result
    };
    shares.into_iter().map(join).collect()
}
