//! The life of a rank other than 0.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::link::Link;
use super::message::Message;
use super::threads::Threads;
use super::workers::pause;
use crate::cancel::Cancel;
use crate::error::Error;
use crate::model::{Answer, Fault, Likelihood};

/// Works for rank 0 until it dismisses us. `own` is this rank's copy of a native likelihood.
pub fn serve(link: &mut Link, own: Option<&Arc<Likelihood>>, cancel: &Cancel) {
    while let (_, Message::Begin { threads, bytes, heartbeat }) = link.wait() {
        let sent: Option<Arc<Likelihood>> = rmp_serde::from_slice(&link.receive_bytes(bytes)).ok().flatten();
        let likelihood = sent.as_ref().or(own).ok_or(Error::Run("the model did not arrive".into()));
        let numbers = link.rank() * threads..(link.rank() + 1) * threads;
        match likelihood.and_then(|likelihood| Threads::start(likelihood, numbers, cancel)) {
            Ok(threads) => relay(link, threads, heartbeat, cancel),
            Err(error) => refuse(link, &error),
        }
        link.send(0, &Message::Released);
    }
}

/// Passes batches from rank 0 to this rank's threads, and their answers back.
fn relay(link: &mut Link, mut threads: Threads, heartbeat: Duration, cancel: &Cancel) {
    let (mut last_event, mut call, mut has_told) = (Instant::now(), Duration::ZERO, false);
    let mut next_heartbeat = last_event;
    loop {
        match link.poll() {
            Some((_, Message::Work { thread, batch })) => {
                threads.send(thread, batch);
                last_event = Instant::now();
            }
            Some(_) => return,
            None => {}
        }
        // While every thread is busy, only the end of the run can arrive.
        let patience = match threads.is_full() && !link.is_sending() {
            true => Duration::from_millis(50),
            false => pause(last_event.elapsed(), call, Duration::from_millis(20)),
        };
        let done = threads.receive(patience);
        // Before the answer, which the same signal may have cut short.
        if let Some(name) = cancel.reason().filter(|_| !has_told) {
            link.send(0, &Message::Signalled(name.into()));
            has_told = true;
        }
        if let Some((thread, answer)) = done {
            call = Duration::from_secs_f64(answer.seconds.iter().sum());
            link.send(0, &Message::Done { thread, answer });
            last_event = Instant::now();
        }
        // A message that is still under way will show as much, once rank 0 listens.
        if Instant::now() >= next_heartbeat && !link.is_sending() {
            link.send(0, &Message::Alive(threads.rows_reached()));
            next_heartbeat = Instant::now() + heartbeat;
        }
    }
}

/// Answers every batch with the reason why this rank cannot work.
fn refuse(link: &mut Link, error: &Error) {
    while let (_, Message::Work { thread, .. }) = link.wait() {
        let answer = Answer::refusal(Fault::Fatal(format!("rank {}: {error}", link.rank())));
        link.send(0, &Message::Done { thread, answer });
    }
}
