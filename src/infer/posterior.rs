//! A fitter's one way to the model. It adds the prior, and spares the model what the prior rejects.

use std::collections::VecDeque;

use super::{Call, Evaluator, InThread, Outcome, Point, Reply, Score, Space, Target};

/// Counts the calls whose results were used, and so is the same however the run was spread.
#[derive(Debug, Clone, Default)]
pub struct CallCounts {
    pub best: Option<Point>,
    pub calls: u64,
    pub failures: u64,
}

impl CallCounts {
    fn note(&mut self, x: &[f64], reply: &Reply) {
        self.calls += 1;
        self.failures += u64::from(reply.failure.is_some());
        self.consider(x, reply.score);
    }

    fn add(&mut self, other: &CallCounts) {
        self.calls += other.calls;
        self.failures += other.failures;
        other.best.iter().for_each(|best| self.consider(&best.x, best.score));
    }

    fn consider(&mut self, x: &[f64], score: Score) {
        // Ties go by the point itself, since the order of arrival varies.
        let value = score.log_posterior();
        let beats = |best: &Point| (value, x) > (best.score.log_posterior(), &best.x[..]);
        if value.is_finite() && self.best.as_ref().is_none_or(beats) {
            self.best = Some(Point { x: x.to_vec(), score });
        }
    }
}

pub struct Posterior<'a> {
    pub target: &'a dyn Target,
    pub space: &'a Space,
    pub counts: &'a mut CallCounts,
    /// The count of calls that searches and measurements must not pass.
    pub most_calls: Option<u64>,
    evaluator: &'a mut dyn Evaluator,
    rejected: VecDeque<Call>,
}

impl<'a> Posterior<'a> {
    pub fn new(target: &'a dyn Target, counts: &'a mut CallCounts, evaluator: &'a mut dyn Evaluator) -> Self {
        Posterior {
            target,
            space: target.space(),
            counts,
            most_calls: None,
            evaluator,
            rejected: VecDeque::new(),
        }
    }

    pub fn submit(&mut self, mut call: Call) {
        call.log_prior = self.space.log_prior(&call.x);
        if call.log_prior.is_finite() { self.evaluator.submit(call) } else { self.rejected.push_back(call) }
    }

    pub fn receive(&mut self) -> Outcome<(Call, Reply)> {
        if let Some(call) = self.rejected.pop_front() {
            return Ok((call, Reply::rejected(None)));
        }
        let (call, mut reply) = self.evaluator.receive()?;
        reply.score.log_prior += call.log_prior;
        self.counts.note(&call.x, &reply);
        Ok((call, reply))
    }

    /// If the model is cheap, threads do `work` on the items and call the model for themselves. The
    /// results are those of the first items, in order; the rest are left to the caller.
    pub fn share_among_threads<T: Send, R: Send>(
        &mut self,
        calls: usize,
        items: impl Iterator<Item = T> + Send,
        work: impl Fn(T, &mut Posterior) -> Outcome<R> + Sync,
    ) -> Outcome<Vec<R>> {
        let (Some(model), target) = (self.evaluator.cheap_model(calls), self.target) else {
            return Ok(vec![]);
        };
        let items = items.take_while(|_| model.has_time());
        let shares = crate::math::parallel::map(items, model.threads_for(calls), |item| {
            let (mut counts, mut evaluator) =
                (CallCounts::default(), InThread::new(|calls| model.evaluate(calls)));
            (work(item, &mut Posterior::new(target, &mut counts, &mut evaluator)), counts)
        });
        shares.iter().for_each(|(_, counts)| self.counts.add(counts));
        shares.into_iter().map(|(result, _)| result).collect()
    }

    pub fn idle_capacity(&self) -> usize {
        self.evaluator.idle_capacity()
    }

    pub fn prefetch(&mut self, x: Vec<f64>) {
        if self.space.log_prior(&x).is_finite() {
            self.evaluator.prefetch(x);
        }
    }
}
