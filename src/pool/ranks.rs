//! Rank 0's dealings with the other ranks, which outlast any one fit.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::link::Link;
use super::message::Message;
use super::placement::Placement;

/// At the end, ranks get this long since the last message to close their model's processes.
const FAREWELL: Duration = Duration::from_secs(5);
/// And this long, if their heartbeats had already stopped.
const FAREWELL_IF_SILENT: Duration = Duration::from_millis(500);

#[derive(Default, Clone)]
pub struct Rank {
    /// Known once its first message has come.
    pub placement: Option<Placement>,
    /// Whether its heartbeats had stopped when the last fit ended.
    pub was_silent: bool,
    /// The fits from which it has yet to confirm its release. What it says until then is out of date.
    releases_due: usize,
}

pub struct Ranks {
    pub link: Link,
    pub each: Vec<Rank>,
}

impl Ranks {
    pub fn new(mut link: Link) -> Ranks {
        if link.rank() > 0 {
            link.send(0, &Message::Hello(Placement::here()));
        }
        Ranks { each: vec![Rank::default(); link.size()], link }
    }

    pub fn begin(&mut self, likelihood: Vec<u8>, threads: usize, heartbeat: Duration) {
        let (begin, likelihood) =
            (Message::Begin { threads, bytes: likelihood.len(), heartbeat }, Arc::new(likelihood));
        for rank in 1..self.each.len() {
            self.link.send(rank, &begin);
            self.link.send_bytes(rank, &likelihood);
        }
    }

    /// A rank that has been heard, and its message if that is about the fit in hand.
    pub fn poll(&mut self) -> Option<(usize, Option<Message>)> {
        let (rank, message) = self.link.poll()?;
        let sender = &mut self.each[rank];
        match message {
            Message::Hello(placement) => sender.placement = Some(placement),
            Message::Released => sender.releases_due -= 1,
            message if sender.releases_due == 0 => return Some((rank, Some(message))),
            _ => {}
        }
        Some((rank, None))
    }

    /// Ends the fit. It does not wait, since the results must be written first.
    pub fn release(&mut self) {
        for rank in 1..self.each.len() {
            self.link.send(rank, &Message::Release);
            self.each[rank].releases_due += 1;
        }
    }

    /// Tells the other ranks to stop serving, and takes in their last messages.
    pub fn dismiss(&mut self) {
        (1..self.each.len()).for_each(|rank| self.link.send(rank, &Message::Dismiss));
        let mut last_heard = Instant::now();
        while self.missing().next().is_some() {
            let are_silent = self.missing().all(|rank| self.each[rank].was_silent);
            if self.poll().is_some() {
                last_heard = Instant::now();
            } else if last_heard.elapsed() > if are_silent { FAREWELL_IF_SILENT } else { FAREWELL } {
                return;
            } else {
                std::thread::sleep(Duration::from_millis(1));
            }
        }
    }

    /// The ranks that have not confirmed the end of a fit. MPI would wait for them for ever.
    pub fn missing(&self) -> impl Iterator<Item = usize> {
        (0..self.each.len()).filter(|&rank| self.each[rank].releases_due > 0)
    }
}
