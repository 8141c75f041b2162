//! Runs several pieces of straight-line code side by side, so that their calls share the workers.
//!
//! Each piece is an `async` function that awaits only its `Probe`. There is no runtime and no
//! second thread: a piece is polled again when all the points that it asked for are back.

use std::cell::{Cell, RefCell};
use std::task::{Context, Poll, Waker};

use super::{Call, Halt, Outcome, Posterior};
use crate::infer::{Reply, Score, Space, Target, Task};

/// One piece's access to the posterior.
pub struct Probe<'a> {
    pub target: &'a dyn Target,
    pub space: &'a Space,
    /// Set this while the points lie far across the prior, where a sound model may fail.
    pub is_exploring: Cell<bool>,
    request: Cell<Option<(Task, Vec<Vec<f64>>)>>,
    replies: RefCell<Vec<Reply>>,
}

impl Probe<'_> {
    /// Evaluates the points in parallel.
    pub async fn ask(&self, task: Task, points: impl IntoIterator<Item: Into<Vec<f64>>>) -> Vec<Reply> {
        let points: Vec<Vec<f64>> = points.into_iter().map(Into::into).collect();
        if points.is_empty() {
            return vec![];
        }
        self.request.set(Some((task, points)));
        let mut is_answered = false;
        std::future::poll_fn(|_| {
            if std::mem::replace(&mut is_answered, true) { Poll::Ready(()) } else { Poll::Pending }
        })
        .await;
        self.replies.take()
    }

    pub async fn ask_one(&self, task: Task, x: &[f64]) -> Reply {
        self.ask(task, [x]).await.swap_remove(0)
    }

    pub async fn score(&self, x: &[f64]) -> Score {
        self.ask_one(Task::Score, x).await.score
    }

    /// The nllf at each point; infinite where it is rejected.
    pub async fn costs(&self, points: impl IntoIterator<Item: Into<Vec<f64>>>) -> Vec<f64> {
        self.ask(Task::Score, points).await.iter().map(|reply| reply.score.nllf()).collect()
    }
}

/// Runs `work` on every item, and returns the results in the items' order.
///
/// Under a limit on calls the pieces go in rounds, so that timing does not decide which calls are made.
pub fn concurrently<T, R>(
    posterior: &mut Posterior,
    items: impl IntoIterator<Item = T>,
    work: impl AsyncFn(T, &Probe) -> R,
) -> Outcome<Vec<R>> {
    let items: Vec<T> = items.into_iter().collect();
    let (count, target) = (items.len(), posterior.target);
    let new_probe = |_| Probe {
        target,
        space: target.space(),
        is_exploring: false.into(),
        request: None.into(),
        replies: vec![].into(),
    };
    let probes: Vec<Probe> = (0..count).map(new_probe).collect();
    let mut pieces: Vec<_> =
        items.into_iter().zip(&probes).map(|(item, probe)| Box::pin(work(item, probe))).collect();
    let mut results: Vec<Option<R>> = (0..count).map(|_| None).collect();
    let (mut awaited, mut rounds) = (vec![0; count], vec![0; count]);
    let (mut runnable, mut unfinished): (Vec<usize>, usize) = ((0..count).rev().collect(), count);
    let left =
        |posterior: &Posterior| posterior.most_calls.map(|most| most.saturating_sub(posterior.counts.calls));
    let (mut calls_left, mut outstanding) = (left(posterior), 0);
    while unfinished > 0 {
        let Some(piece) = runnable.pop() else {
            let (call, reply) = posterior.receive()?;
            let piece = call.id % count;
            probes[piece].replies.borrow_mut()[call.id / count] = reply;
            awaited[piece] -= 1;
            outstanding -= 1;
            if calls_left.is_none() {
                runnable.extend((awaited[piece] == 0).then_some(piece));
            } else if outstanding == 0 {
                runnable.extend((0..count).rev().filter(|&piece| results[piece].is_none()));
                calls_left = left(posterior);
            }
            continue;
        };
        if let Poll::Ready(result) = pieces[piece].as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            results[piece] = Some(result);
            unfinished -= 1;
            continue;
        }
        let probe = &probes[piece];
        let (task, points) = probe.request.take().expect("a piece awaits nothing but its probe");
        if let Some(left) = &mut calls_left {
            let Some(rest) = left.checked_sub(points.len() as u64) else {
                (0..outstanding).try_for_each(|_| posterior.receive().map(drop))?;
                return Err(Halt::OutOfCalls);
            };
            *left = rest;
        }
        (awaited[piece], outstanding) = (points.len(), outstanding + points.len());
        rounds[piece] += 1;
        probe.replies.replace(vec![Reply::default(); points.len()]);
        for (index, x) in points.into_iter().enumerate() {
            crate::math::interrupt::spend(x.len());
            let call = Call::new(index * count + piece, task, x);
            posterior.submit(Call {
                priority: rounds[piece],
                is_exploring: probe.is_exploring.get(),
                ..call
            });
        }
    }
    Ok(results.into_iter().flatten().collect())
}

/// Like `concurrently`, for pieces that each hold a Jacobian: with much data they take turns.
pub fn concurrently_within_memory<T, R>(
    posterior: &mut Posterior,
    items: impl IntoIterator<Item = T>,
    work: impl AsyncFn(T, &Probe) -> R,
) -> Outcome<Vec<R>> {
    /// The Jacobians in hand take up to 64 MB.
    const MOST_NUMBERS: usize = 1 << 23;
    let each = posterior.target.residual_count() * (1 + posterior.space.dimension());
    let (mut items, mut results) = (items.into_iter().peekable(), Vec::new());
    while items.peek().is_some() {
        let group = items.by_ref().take((MOST_NUMBERS / each.max(1)).max(1));
        results.extend(concurrently(posterior, group, &work)?);
    }
    Ok(results)
}

/// Runs one piece.
pub fn run_task<R>(posterior: &mut Posterior, work: impl AsyncFnOnce(&Probe) -> R) -> Outcome<R> {
    Ok(concurrently(posterior, [work], async |work, probe| work(probe).await)?.swap_remove(0))
}
