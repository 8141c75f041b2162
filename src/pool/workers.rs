//! Rank 0's channels to all workers: its own threads, and those of the other ranks.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::PoolSettings;
use super::message::Message;
use super::placement::Placement;
use super::ranks::Ranks;
use super::threads::Threads;
use crate::error::{Error, Result};
use crate::model::{Answer, Batch, Likelihood, Venue};

const LONGEST_HEARTBEAT: Duration = Duration::from_secs(1);
const LEAST_HEARTBEATS_IN_TIMEOUT: u32 = 8;
/// A rank that has missed so many heartbeats may be frozen, though it is not yet given up.
const MISSED_HEARTBEATS: u32 = 3;
/// A longer gap between two looks for messages is rank 0's own doing, or the whole job was suspended.
const LONGEST_LOOK: Duration = Duration::from_millis(100);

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
    local: Threads,
    pub threads: usize,
    ranks: Option<&'a mut Ranks>,
    own_placement: Placement,
    /// How many servers the workers are spread over, if there are several.
    servers: Option<usize>,
    heartbeat: Duration,
    /// The time that rank 0 has spent listening. Silences and calls are measured on this clock.
    pub now: Duration,
    last_look: Instant,
    /// For each rank, when it was last heard and what its last heartbeat said.
    heard: Vec<(Duration, Vec<usize>)>,
}

/// How long to sleep between looks for a message, since a blocking receive would spin.
/// The pause stays a small share of both the wait so far and the length of a call.
pub fn pause(waited: Duration, call: Duration, longest: Duration) -> Duration {
    let pause = (waited / 8).max((call / 200).min(Duration::from_millis(2))).min(longest);
    if pause < Duration::from_micros(20) { Duration::ZERO } else { pause }
}

impl<'a> Workers<'a> {
    /// Sends the likelihood to the other ranks, if there are any.
    pub fn begin(
        local: Threads,
        mut ranks: Option<&'a mut Ranks>,
        likelihood: &Arc<Likelihood>,
        &PoolSettings { threads, worker_timeout, .. }: &PoolSettings,
    ) -> Result<Self> {
        let heartbeat = (worker_timeout / LEAST_HEARTBEATS_IN_TIMEOUT).min(LONGEST_HEARTBEAT);
        if let Some(ranks) = &mut ranks {
            // A closure cannot travel, but then each rank has built the same one.
            let bytes = rmp_serde::to_vec(&(!likelihood.is_native()).then_some(likelihood))
                .map_err(|cause| Error::Run(format!("cannot send the model: {cause}")))?;
            ranks.begin(bytes, threads, heartbeat);
        }
        let heard = vec![Default::default(); ranks.as_ref().map_or(1, |ranks| ranks.each.len())];
        let (own_placement, now, last_look) = (Placement::here(), Duration::ZERO, Instant::now());
        let several = |venue| if let Venue::Servers(count @ 2..) = venue { Some(count) } else { None };
        let servers = likelihood.venues().find_map(several);
        Ok(Workers { local, servers, threads, ranks, own_placement, heartbeat, now, last_look, heard })
    }

    pub fn rank_count(&self) -> usize {
        self.heard.len()
    }

    pub fn count(&self) -> usize {
        self.threads * self.rank_count()
    }

    pub fn placement(&self, rank: usize) -> Option<&Placement> {
        match &self.ranks {
            Some(ranks) if rank > 0 => ranks.each[rank].placement.as_ref(),
            _ => Some(&self.own_placement),
        }
    }

    fn host(&self, worker: usize) -> &str {
        self.placement(worker / self.threads).map_or("an unknown host", |placement| &placement.host)
    }

    /// Whether one fault could affect both workers.
    pub fn share_a_site(&self, one: usize, other: usize) -> bool {
        self.servers
            .map_or_else(|| self.host(one) == self.host(other), |servers| one % servers == other % servers)
    }

    pub fn describe_rank(&self, rank: usize) -> String {
        format!("rank {rank} on {}", self.host(rank * self.threads))
    }

    pub fn describe(&self, worker: usize) -> String {
        match (&self.ranks, self.threads) {
            (None, _) => format!("thread {worker} on {}", self.host(worker)),
            (_, 1) => self.describe_rank(worker),
            (_, threads) => {
                format!("thread {} of {}", worker % threads, self.describe_rank(worker / threads))
            }
        }
    }

    /// How long it is since a rank was heard.
    pub fn silence(&self, rank: usize) -> Duration {
        if rank == 0 { Duration::ZERO } else { self.now - self.heard[rank].0 }
    }

    pub fn has_missed_heartbeats(&self, rank: usize) -> bool {
        self.silence(rank) > MISSED_HEARTBEATS * self.heartbeat
    }

    /// The row of its batch at which a worker was last known to be.
    pub fn row_reached(&self, worker: usize) -> usize {
        match worker / self.threads {
            0 => self.local.rows_reached()[worker],
            rank => self.heard[rank].1.get(worker % self.threads).copied().unwrap_or(0),
        }
    }

    pub fn send(&mut self, worker: usize, batch: Batch) {
        let (rank, thread) = (worker / self.threads, worker % self.threads);
        match &mut self.ranks {
            Some(ranks) if rank > 0 => ranks.link.send(rank, &Message::Work { thread, batch }),
            _ => self.local.send(thread, batch),
        }
    }

    /// The next event, if one comes within `patience`. `call` is how long a call usually takes.
    pub fn receive(&mut self, patience: Duration, call: Duration) -> Option<Event> {
        let event = self.listen(patience, call);
        let look = std::mem::replace(&mut self.last_look, Instant::now());
        self.now += (self.last_look - look).min(LONGEST_LOOK);
        event
    }

    fn listen(&mut self, patience: Duration, call: Duration) -> Option<Event> {
        let local = |(worker, answer)| Event::Answer { worker, answer };
        let Some(ranks) = &mut self.ranks else { return self.local.receive(patience).map(local) };
        let began = Instant::now();
        loop {
            while let Some((rank, message)) = ranks.poll() {
                self.heard[rank].0 = self.now;
                match message {
                    Some(Message::Done { thread, answer }) => {
                        return Some(Event::Answer { worker: rank * self.threads + thread, answer });
                    }
                    Some(Message::Signalled(name)) => return Some(Event::Signalled(name)),
                    Some(Message::Alive(rows)) => self.heard[rank].1 = rows,
                    _ => {}
                }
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
    fn drop(&mut self) {
        let silent: Vec<bool> = (0..self.rank_count()).map(|rank| self.has_missed_heartbeats(rank)).collect();
        let Some(ranks) = self.ranks.as_mut().filter(|_| !std::thread::panicking()) else { return };
        ranks.each.iter_mut().zip(silent).for_each(|(rank, is_silent)| rank.was_silent = is_silent);
        ranks.release();
    }
}
