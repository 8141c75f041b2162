//! Spreads rank 0's own arithmetic over its threads. The results never depend on how many there are.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

/// The jobs last about a millisecond, and starting more threads would eat the gain.
const MOST_THREADS: usize = 4;

static THREADS: AtomicUsize = AtomicUsize::new(1);

pub fn allow_threads(threads: usize) {
    THREADS.store(threads.clamp(1, MOST_THREADS), Ordering::Relaxed);
}

/// `work` on each item, with up to `at_once` of them in hand, and the results in the items' order.
pub fn map<T: Send, R: Send>(
    items: impl IntoIterator<Item = T, IntoIter: Send>,
    at_once: usize,
    work: impl Fn(T) -> R + Sync,
) -> Vec<R> {
    let (waiting, done) = (Mutex::new(items.into_iter().enumerate()), Mutex::new(Vec::new()));
    let serve = || {
        while let Some((place, item)) = waiting.lock().ok().and_then(|mut waiting| waiting.next()) {
            let result = work(item);
            done.lock().map(|mut done| done.push((place, result))).ok();
        }
    };
    std::thread::scope(|scope| {
        // A thread that cannot be started leaves its share to this one.
        for _ in 1..at_once.min(THREADS.load(Ordering::Relaxed)) {
            std::thread::Builder::new().spawn_scoped(scope, serve).ok();
        }
        serve();
    });
    let mut done = done.into_inner().unwrap_or_default();
    done.sort_by_key(|(place, _)| *place);
    done.into_iter().map(|(_, result)| result).collect()
}
