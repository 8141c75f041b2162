//! Rank 0's channels to all workers: its own threads, and those of the other ranks.

use std::time::{Duration, Instant};

use super::link::Link;
use super::message::Message;
use super::threads::Threads;
use crate::model::{Answer, Batch};

pub enum Event {
    Answer {
        worker: usize,
        answer: Answer,
    },
    /// A stop signal reached another rank.
    Signalled(String),
}

/// Worker `w` is thread `w % threads` of rank `w / threads`.
pub struct Workers<'a> {
    pub local: Threads,
    pub threads: usize,
    pub link: Option<&'a mut Link>,
}

/// How long to sleep between looks for a message, since a blocking receive would spin.
/// The pause stays a small share of both the wait so far and the length of a call.
pub fn pause(waited: Duration, call: Duration, longest: Duration) -> Duration {
    let pause = (waited / 8).max((call / 200).min(Duration::from_millis(2))).min(longest);
    if pause < Duration::from_micros(20) { Duration::ZERO } else { pause }
}

impl<'a> Workers<'a> {
    pub fn count(&self) -> usize {
        self.threads * self.link.as_ref().map_or(1, |link| link.size())
    }

    pub fn describe(&self, worker: usize) -> String {
        match (&self.link, self.threads) {
            (None, _) => format!("thread {worker}"),
            (_, 1) => format!("rank {worker}"),
            (_, threads) => format!("rank {}, thread {}", worker / threads, worker % threads),
        }
    }

    pub fn send(&mut self, worker: usize, batch: Batch) {
        let (rank, thread) = (worker / self.threads, worker % self.threads);
        match &mut self.link {
            Some(link) if rank > 0 => link.send(rank, &Message::Work { thread, batch }),
            _ => self.local.send(thread, batch),
        }
    }

    /// The next event, if one comes within `patience`. `call` is how long a call usually takes.
    pub fn receive(&mut self, patience: Duration, call: Duration) -> Option<Event> {
        let local = |(worker, answer)| Event::Answer { worker, answer };
        let Some(link) = &mut self.link else { return self.local.receive(patience).map(local) };
        let began = Instant::now();
        loop {
            match link.poll() {
                Some((rank, Message::Done { thread, answer })) => {
                    return Some(Event::Answer { worker: rank * self.threads + thread, answer });
                }
                Some((_, Message::Signalled(name))) => return Some(Event::Signalled(name)),
                _ => {}
            }
            let waited = began.elapsed();
            let pause = pause(waited, call, Duration::from_millis(5)).min(patience.saturating_sub(waited));
            if let Some(done) = self.local.receive(pause) {
                return Some(local(done));
            }
            if waited >= patience {
                return None;
            }
        }
    }
}

impl Drop for Workers<'_> {
    /// Releases the other ranks, and takes in their last messages so that none is left in flight.
    fn drop(&mut self) {
        let Some(link) = self.link.as_mut().filter(|_| !std::thread::panicking()) else { return };
        (1..link.size()).for_each(|rank| link.send(rank, &Message::Release));
        let mut busy = link.size() - 1;
        while busy > 0 {
            busy -= usize::from(matches!(link.wait().1, Message::Released));
        }
    }
}
