//! Checks, before any time is spent, that the model works and gives one answer everywhere.

use std::time::{Duration, Instant};

use super::fit::Launch;
use crate::error::Error;
use crate::infer::{Call, Halt, Outcome, Reply, Score, Space, Task};
use crate::model::Problem;
use crate::pool::Pool;
use crate::text::exact;

/// A stop waits this long for the first answers, since only after them can there be a checkpoint.
const GRACE: Duration = Duration::from_secs(1);
/// After this long without an answer, the user is told what may be wrong.
const LONG_SILENCE: Duration = Duration::from_secs(20);

/// Whether two values of one point differ by no more than rounding can explain.
pub fn agree(a: Score, b: Score) -> bool {
    let (a, b) = (a.nllf(), b.nllf());
    a == b || (a - b).abs() <= 1e-9 + 1e-10 * a.abs().min(b.abs())
}

/// Refuses a point that a fit cannot start from.
pub fn require_finite(reply: &Reply, problem: &Problem, x: &[f64]) -> Result<(), Error> {
    if reply.score.log_posterior().is_finite() {
        return Ok(());
    }
    let cause = match &reply.failure {
        Some(cause) => cause,
        None if reply.score.log_prior.is_finite() => "the likelihood is zero",
        None => "the model's own prior or constraints rule it out",
    };
    Err(Error::Input(format!(
        "the model has no finite likelihood at its starting point, {}:\n{cause}",
        problem.space.describe(x)
    )))
}

pub struct ModelCheck {
    /// The first worker's answer.
    pub reply: Reply,
    pub calls: u64,
    /// Set if one worker gave two answers.
    pub noise_warning: Option<String>,
    pub gradient_warning: Option<String>,
}

impl Launch<'_> {
    /// Waits for `count` calls at `x`, and returns their replies in the order of their ids.
    fn collect(&self, pool: &mut Pool, count: usize, space: &Space, x: &[f64]) -> Outcome<Vec<Reply>> {
        let (mut finished, began, mut has_hinted) = (Vec::new(), Instant::now(), false);
        while finished.len() < count {
            let waited = began.elapsed();
            let stop = if waited > GRACE { self.deadline.check(Instant::now(), 0.0) } else { Ok(()) };
            let outcome = stop.and_then(|()| pool.advance(Duration::from_millis(50)));
            let is_stopping = matches!(outcome, Err(Halt::Stopped(_))) && waited > GRACE;
            // Nothing says yet how long a call should take, so a slow model cannot be told from one that hangs.
            if is_stopping || (waited > LONG_SILENCE && !std::mem::replace(&mut has_hinted, true)) {
                let advice = if is_stopping { "A launch must outlast several calls. " } else { "" };
                self.note(format!(
                    "still waiting for the model's first answers, at {}, after {}. {advice}If the model can hang, set `timeout` in its \
                     [[experiment]]; a `command` must flush its output after each line",
                    space.describe(x),
                    crate::duration::describe(waited.as_secs_f64())
                ));
            }
            finished.extend(outcome?);
        }
        finished.sort_by_key(|done| done.call.id);
        Ok(finished.into_iter().map(|done| done.reply).collect())
    }

    /// One call, with the prior added to its score.
    pub fn call_once(&self, pool: &mut Pool, problem: &Problem, task: Task, x: &[f64]) -> Outcome<Reply> {
        pool.submit(Call::new(0, task, x.to_vec()));
        let mut reply = self.collect(pool, 1, &problem.space, x)?.swap_remove(0);
        reply.score.log_prior += problem.space.log_prior(x);
        Ok(reply)
    }

    /// Evaluates `x`. A model from outside is asked on every worker, and with `twice` again on the
    /// first, as far as `most_calls` allow.
    pub fn check_model(
        &self,
        pool: &mut Pool,
        problem: &Problem,
        x: &[f64],
        twice: bool,
        most_calls: usize,
    ) -> Outcome<ModelCheck> {
        if problem.likelihood.is_pure() {
            return Ok(ModelCheck {
                reply: self.call_once(pool, problem, Task::Score, x)?,
                calls: 1,
                noise_warning: None,
                gradient_warning: None,
            });
        }
        let workers = pool.workers.count().min(most_calls.saturating_sub(1).max(1));
        pool.submit_to_first(workers, |worker| Call::new(worker, Task::Score, x.to_vec()));
        let mut replies = self.collect(pool, workers, &problem.space, x)?;
        let differing = replies.iter().position(|reply| !agree(reply.score, replies[0].score));
        let is_finite = replies[0].score.log_posterior().is_finite();
        if is_finite && most_calls > 1 && (twice || differing.is_some()) {
            pool.submit_to_first(1, |_| Call::new(0, Task::Score, x.to_vec()));
            replies.extend(self.collect(pool, 1, &problem.space, x)?);
        }
        replies.iter_mut().for_each(|reply| reply.score.log_prior += problem.space.log_prior(x));
        let describe = |reply: &Reply| {
            reply
                .failure
                .clone()
                .map_or(format!("nllf {}", exact(reply.score.nllf())), |cause| format!("a failure ({cause})"))
        };
        let noise_warning = replies.get(workers).filter(|again| !agree(again.score, replies[0].score)).map(|again| {
        format!(
            "the model is not deterministic: it gave two different answers for one point, {} and then {}. Noise in the likelihood \
             distorts the error bars, and the run cannot be repeated; seed the model's random numbers in each call",
            describe(&replies[0]),
            describe(again)
        )
    });
        if let Some(differing) = differing.filter(|_| is_finite && noise_warning.is_none()) {
            let [first, other] = [0, differing].map(|worker| {
                format!("{} gave {}", pool.workers.describe(worker), describe(&replies[worker]))
            });
            return Err(Halt::Failed(Error::Input(format!(
                "the model is not deterministic across workers: it gives different answers for one point. {first}, but {other}. \
             They would be fitting different problems; look for data that are simulated without a seed, or files that differ between nodes"
            ))));
        }
        Ok(ModelCheck {
            calls: replies.len() as u64,
            reply: replies.swap_remove(0),
            noise_warning,
            gradient_warning: None,
        })
    }
}
