//! Carries messages between ranks. Nothing here blocks, so no rank spins and no two can wait for each other.

use std::time::{Duration, Instant};

use mpi::environment::Universe;
use mpi::request::{Request, StaticScope};
use mpi::topology::SimpleCommunicator;
use mpi::traits::*;

use super::message::Message;

/// The name and version of the linked MPI library.
pub fn mpi_version() -> Option<String> {
    let text = mpi::environment::library_version().unwrap_or_default();
    let first_phrase = text.split([',', '\n', '\0']).next().unwrap_or("");
    Some(first_phrase.split_whitespace().collect::<Vec<_>>().join(" "))
}

/// A send under way. The request comes first, so that it is never left pointing at freed bytes.
struct Sending {
    request: Request<'static, [u8], StaticScope>,
    bytes: Vec<u8>,
}

pub struct Link {
    sending: Vec<Sending>,
    world: SimpleCommunicator,
    /// Finalises MPI when dropped.
    _universe: Universe,
}

impl Link {
    pub fn open() -> Option<Link> {
        // Only the main thread calls MPI.
        let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Funneled)?;
        Some(Link { sending: vec![], world: universe.world(), _universe: universe })
    }

    pub fn rank(&self) -> usize {
        self.world.rank() as usize
    }

    pub fn size(&self) -> usize {
        self.world.size() as usize
    }

    pub fn send(&mut self, rank: usize, message: &Message) {
        let bytes = rmp_serde::to_vec(message).expect("messages are plain data");
        // SAFETY: the bytes are on the heap, are never changed, and stay in `sending` until MPI has
        // said that the send is complete.
        let view: &'static [u8] = unsafe { std::slice::from_raw_parts(bytes.as_ptr(), bytes.len()) };
        let request = self.world.process_at_rank(rank as i32).immediate_send(StaticScope, view);
        self.sending.push(Sending { request, bytes });
    }

    /// Lets the sends move on, and says whether any is still under way.
    pub fn is_sending(&mut self) -> bool {
        let unfinished =
            |Sending { request, bytes }| request.test().err().map(|request| Sending { request, bytes });
        self.sending = std::mem::take(&mut self.sending).into_iter().filter_map(unfinished).collect();
        !self.sending.is_empty()
    }

    /// A message and its sender, if one is waiting.
    pub fn poll(&mut self) -> Option<(usize, Message)> {
        self.is_sending();
        // Open MPI's first probe may only fetch a message that the second then sees.
        let probe = || self.world.any_process().immediate_matched_probe();
        let (bytes, status) = probe().or_else(probe)?.matched_receive_vec::<u8>();
        let Ok(message) = rmp_serde::from_slice(&bytes) else {
            log::error!("rank {} runs another version of fitmpi", status.source_rank());
            self.world.abort(1)
        };
        Some((status.source_rank() as usize, message))
    }

    pub fn wait(&mut self) -> (usize, Message) {
        let began = Instant::now();
        loop {
            if let Some(message) = self.poll() {
                return message;
            }
            std::thread::sleep(super::workers::pause(
                began.elapsed(),
                Duration::from_millis(20),
                Duration::from_millis(20),
            ));
        }
    }

    /// From rank 0 to all. It is the one collective call, made just after `Begin` has woken everyone.
    pub fn broadcast(&mut self, bytes: &mut [u8]) {
        for piece in bytes.chunks_mut(1 << 30) {
            self.world.process_at_rank(0).broadcast_into(piece);
        }
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        // Finalising waits for the other ranks, which would never come.
        if std::thread::panicking() {
            self.world.abort(1);
        }
        while self.is_sending() {
            std::thread::sleep(Duration::from_micros(200));
        }
    }
}
