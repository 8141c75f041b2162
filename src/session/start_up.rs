//! Checks, before any time is spent, that the model works and gives one answer everywhere.

use std::time::{Duration, Instant};

use super::caller::{Tag, halt};
use super::deadline::Deadline;
use crate::error::Error;
use crate::infer::{Call, Halt, Outcome, Reply, Score, Task};
use crate::model::Problem;
use crate::pool::{Job, Scheduler};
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

fn job(id: usize, task: Task, x: &[f64]) -> Job<Tag> {
    Job { task, x: x.to_vec(), tag: Some(Call::new(id, task, vec![])) }
}

/// Waits for `count` jobs, and returns their replies in the order of their ids.
fn collect(scheduler: &mut Scheduler<Tag>, count: usize, deadline: &Deadline) -> Outcome<Vec<Reply>> {
    let (mut replies, began, mut has_hinted) = (Vec::new(), Instant::now(), false);
    while replies.len() < count {
        if began.elapsed() > GRACE {
            deadline.check(Instant::now(), 0.0)?;
        }
        let finished = scheduler.advance(Duration::from_millis(50)).map_err(halt)?;
        replies.extend(finished.into_iter().filter_map(|done| Some((done.job.tag?.id, done.reply))));
        if began.elapsed() > LONG_SILENCE && !std::mem::replace(&mut has_hinted, true) {
            log::info!(
                "still waiting for the model's first answers; a `command` must flush its output after each line"
            );
        }
    }
    replies.sort_by_key(|(id, _)| *id);
    Ok(replies.into_iter().map(|(_, reply)| reply).collect())
}

/// One call, with the prior added to its score.
pub fn evaluate(
    scheduler: &mut Scheduler<Tag>,
    problem: &Problem,
    task: Task,
    x: &[f64],
    deadline: &Deadline,
) -> Outcome<Reply> {
    scheduler.submit(job(0, task, x), 0);
    let mut reply = collect(scheduler, 1, deadline)?.swap_remove(0);
    reply.score.log_prior += problem.space.log_prior(x);
    Ok(reply)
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

pub struct Trial {
    /// The first worker's answer.
    pub reply: Reply,
    pub calls: u64,
    /// Set if one worker gave two answers.
    pub noise_warning: Option<String>,
}

/// Evaluates `x`. A model from outside is asked on every worker, and with `twice` again on the
/// first, as far as `most_calls` allow.
pub fn try_model(
    scheduler: &mut Scheduler<Tag>,
    problem: &Problem,
    x: &[f64],
    twice: bool,
    most_calls: usize,
    deadline: &Deadline,
) -> Outcome<Trial> {
    if problem.likelihood.is_pure() {
        return Ok(Trial {
            reply: evaluate(scheduler, problem, Task::Score, x, deadline)?,
            calls: 1,
            noise_warning: None,
        });
    }
    let workers = scheduler.pool.workers().min(most_calls.saturating_sub(1).max(1));
    scheduler.submit_to_first(workers, |worker| job(worker, Task::Score, x));
    let mut replies = collect(scheduler, workers, deadline)?;
    let rival = replies.iter().position(|reply| !agree(reply.score, replies[0].score));
    let is_finite = replies[0].score.log_posterior().is_finite();
    if is_finite && most_calls > 1 && (twice || rival.is_some()) {
        scheduler.submit_to_first(1, |_| job(0, Task::Score, x));
        replies.extend(collect(scheduler, 1, deadline)?);
    }
    replies.iter_mut().for_each(|reply| reply.score.log_prior += problem.space.log_prior(x));
    let tell = |reply: &Reply| {
        reply
            .failure
            .clone()
            .map_or(format!("nllf {}", exact(reply.score.nllf())), |cause| format!("a failure ({cause})"))
    };
    let noise_warning = replies.get(workers).filter(|again| !agree(again.score, replies[0].score)).map(|again| {
        format!(
            "the model is not deterministic: it gave two different answers for one point, {} and then {}. Noise in the likelihood \
             distorts the error bars, and the run cannot be repeated; seed the model's random numbers in each call",
            tell(&replies[0]),
            tell(again)
        )
    });
    if let Some(rival) = rival.filter(|_| is_finite && noise_warning.is_none()) {
        let [first, other] = [0, rival].map(|worker| {
            format!("{} gave {}", scheduler.pool.describe_worker(worker), tell(&replies[worker]))
        });
        return Err(Halt::Failed(Error::Input(format!(
            "the model is not deterministic across workers: it gives different answers for one point. {first}, but {other}. \
             They would be fitting different problems; look for data that are simulated without a seed, or files that differ between nodes"
        ))));
    }
    Ok(Trial { calls: replies.len() as u64, reply: replies.swap_remove(0), noise_warning })
}
