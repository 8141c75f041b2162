//! Threads that stay, to help with work that borrows from its caller.
//!
//! Scoped threads and rayon's scopes wait for every helper to have had its turn. Here the caller
//! waits only for those that did begin, so a core that is busy elsewhere holds nothing up.
//! The `unsafe` is for lending a closure to threads that outlive it.

use std::sync::{Mutex, PoisonError, RwLock};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};

/// Longer than the usual pause between two jobs of a sampler.
const SPIN_TIME: Duration = Duration::from_micros(500);

type Job<'a> = &'a (dyn Fn() + Sync);

/// A channel that wakes each helper. Whoever holds this lock has the team.
static WAKERS: Mutex<Vec<Sender<()>>> = Mutex::new(Vec::new());
/// The job, and how many helpers it is for. They keep it locked while they work.
static POSTED: RwLock<Option<(Job<'static>, usize)>> = RwLock::new(None);

/// Tries again and again for a short while, since waking a sleeping thread may take longer.
pub fn spin_for<T>(patience: Duration, mut attempt: impl FnMut() -> Option<T>) -> Option<T> {
    let began = Instant::now();
    loop {
        match attempt() {
            None if began.elapsed() < patience => std::thread::yield_now(),
            found => return found,
        }
    }
}

fn help(place: usize, waker: &Receiver<()>) {
    while spin_for(SPIN_TIME, || waker.try_recv().ok()).or_else(|| waker.recv().ok()).is_some() {
        let posted = POSTED.read().unwrap_or_else(PoisonError::into_inner);
        posted.iter().filter(|(_, helpers)| place < *helpers).for_each(|(job, _)| job());
    }
}

fn post(job: Option<(Job<'static>, usize)>) {
    let wait = || POSTED.write().unwrap_or_else(PoisonError::into_inner);
    *spin_for(SPIN_TIME, || POSTED.try_write().ok()).unwrap_or_else(wait) = job;
}

/// Takes the job down, even in a panic.
struct Posting;

impl Drop for Posting {
    fn drop(&mut self) {
        post(None);
    }
}

/// Runs `job` on this thread, and on up to so many others if they are free.
pub fn share(helpers: usize, job: Job) {
    let Ok(mut wakers) = WAKERS.try_lock() else { return job() };
    for place in wakers.len()..helpers {
        let (sender, waker) = crossbeam_channel::bounded(1);
        // A thread that cannot be started leaves its share to the others.
        std::thread::Builder::new().name(format!("helper-{place}")).spawn(move || help(place, &waker)).ok();
        wakers.push(sender);
    }
    let _posting = Posting;
    // SAFETY: helpers use the job only while they hold a read lock. Before this function ends,
    // `_posting` takes the write lock and removes the job.
    post(Some((unsafe { std::mem::transmute::<Job, Job<'static>>(job) }, helpers)));
    wakers[..helpers].iter().for_each(|waker| waker.try_send(()).unwrap_or_default());
    job();
}
