//! Carries messages between ranks. Rank 0 never blocks here, so a rank that freezes, even in the middle of a
//! message, cannot hold it up.

use std::sync::Arc;
use std::time::{Duration, Instant};

use mpi::environment::Universe;
use mpi::request::{Request, StaticScope};
use mpi::topology::SimpleCommunicator;
use mpi::traits::*;

use super::message::Message;

const MESSAGE_TAG: i32 = 0;
const BYTES_TAG: i32 = 1;
/// MPI counts in 32 bits.
const MOST_BYTES_IN_PIECE: usize = 1 << 30;

/// The name and version of the linked MPI library.
pub fn mpi_version() -> Option<String> {
    let text = mpi::environment::library_version().unwrap_or_default();
    let first_phrase = text.split([',', '\n', '\0']).next().unwrap_or("");
    Some(first_phrase.split_whitespace().collect::<Vec<_>>().join(" "))
}

type Pending = Request<'static, [u8], StaticScope>;

/// A send under way. The request comes first, so that it is never left pointing at freed bytes.
struct Sending {
    request: Pending,
    bytes: Arc<Vec<u8>>,
}

/// A message on its way in. It is whole once the request is gone.
struct Receiving {
    request: Option<Pending>,
    bytes: Vec<u8>,
    rank: usize,
}

pub struct Link {
    sending: Vec<Sending>,
    receiving: Vec<Receiving>,
    world: SimpleCommunicator,
    /// Whether MPI allows other threads beside the one that calls it.
    allows_threads: bool,
    /// Finalises MPI when dropped.
    _universe: Universe,
}

impl Link {
    pub fn open() -> Option<Link> {
        // Only the main thread calls MPI.
        let (universe, granted) = mpi::initialize_with_threading(mpi::Threading::Funneled)?;
        Some(Link {
            sending: vec![],
            receiving: vec![],
            world: universe.world(),
            allows_threads: granted >= mpi::Threading::Funneled,
            _universe: universe,
        })
    }

    pub fn rank(&self) -> usize {
        self.world.rank() as usize
    }

    pub fn size(&self) -> usize {
        self.world.size() as usize
    }

    pub fn allows_threads(&self) -> bool {
        self.allows_threads
    }

    pub fn send(&mut self, rank: usize, message: &Message) {
        let bytes = rmp_serde::to_vec(message).expect("messages are plain data");
        self.send_tagged(rank, MESSAGE_TAG, &Arc::new(bytes), usize::MAX);
    }

    /// For `receive_bytes`. A broadcast would be quicker, but would wait for a frozen rank.
    pub fn send_bytes(&mut self, rank: usize, bytes: &Arc<Vec<u8>>) {
        self.send_tagged(rank, BYTES_TAG, bytes, MOST_BYTES_IN_PIECE);
    }

    fn send_tagged(&mut self, rank: usize, tag: i32, bytes: &Arc<Vec<u8>>, most_in_piece: usize) {
        for piece in bytes.chunks(most_in_piece) {
            // SAFETY: the bytes are on the heap, are never changed, and stay in `sending` until MPI has
            // said that the send is complete.
            let view: &'static [u8] = unsafe { std::slice::from_raw_parts(piece.as_ptr(), piece.len()) };
            let request =
                self.world.process_at_rank(rank as i32).immediate_send_with_tag(StaticScope, view, tag);
            self.sending.push(Sending { request, bytes: bytes.clone() });
        }
    }

    /// Waits for so many bytes from rank 0.
    pub fn receive_bytes(&mut self, count: usize) -> Vec<u8> {
        let mut bytes = vec![0; count];
        for piece in bytes.chunks_mut(MOST_BYTES_IN_PIECE) {
            self.world.process_at_rank(0).receive_into_with_tag(piece, BYTES_TAG);
        }
        bytes
    }

    /// Lets the sends move on, and says whether any is still under way.
    pub fn is_sending(&mut self) -> bool {
        let unfinished =
            |Sending { request, bytes }| request.test().err().map(|request| Sending { request, bytes });
        self.sending = std::mem::take(&mut self.sending).into_iter().filter_map(unfinished).collect();
        !self.sending.is_empty()
    }

    /// A message and its sender, if one has arrived. Each rank's messages come in order.
    pub fn poll(&mut self) -> Option<(usize, Message)> {
        self.is_sending();
        let Receiving { bytes, rank, .. } = loop {
            match self.take_whole() {
                Some(whole) => break whole,
                None => self.begin_receiving()?,
            }
        };
        let Ok(message) = rmp_serde::from_slice(&bytes) else {
            log::error!("rank {rank} runs another version of fitmpi");
            self.abort(1)
        };
        Some((rank, message))
    }

    fn begin_receiving(&mut self) -> Option<()> {
        // Open MPI's first probe may only fetch a message that the second then sees.
        let probe = || self.world.any_process().immediate_matched_probe_with_tag(MESSAGE_TAG);
        let (message, status) = probe().or_else(probe)?;
        let mut bytes = vec![0u8; status.count(u8::equivalent_datatype()) as usize];
        // SAFETY: the bytes are on the heap, and stay untouched in `receiving` until MPI has filled them.
        let view: &'static mut [u8] =
            unsafe { std::slice::from_raw_parts_mut(bytes.as_mut_ptr(), bytes.len()) };
        let request = Some(message.immediate_matched_receive_into(StaticScope, view));
        self.receiving.push(Receiving { request, bytes, rank: status.source_rank() as usize });
        Some(())
    }

    fn take_whole(&mut self) -> Option<Receiving> {
        let mut behind = Vec::new();
        for (place, one) in self.receiving.iter_mut().enumerate() {
            one.request = one.request.take().and_then(|request| request.test().err());
            if one.request.is_some() {
                behind.push(one.rank);
            } else if !behind.contains(&one.rank) {
                return Some(self.receiving.remove(place));
            }
        }
        None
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

    /// Has the launcher end every rank, a frozen one too.
    pub fn abort(&self, code: u8) -> ! {
        self.world.abort(code.into())
    }

    /// Like `abort`, but only when the program exits, and with its own exit code where that can be had.
    pub fn abort_at_exit(self) {
        std::mem::forget(self);
        #[cfg(target_env = "gnu")]
        {
            use std::ffi::{c_int, c_void};
            unsafe extern "C" {
                fn on_exit(handler: extern "C" fn(c_int, *mut c_void), argument: *mut c_void) -> c_int;
            }
            extern "C" fn abort(code: c_int, _: *mut c_void) {
                SimpleCommunicator::world().abort(code)
            }
            // SAFETY: this is glibc's signature, and the handler does not use its argument.
            unsafe { on_exit(abort, std::ptr::null_mut()) };
        }
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        // Finalising waits for the other ranks, which would never come.
        if std::thread::panicking() {
            self.abort(1);
        }
        while self.is_sending() || !self.receiving.is_empty() {
            self.take_whole();
            std::thread::sleep(Duration::from_micros(200));
        }
    }
}
