//! Spreads rank 0's own arithmetic over its threads. The results never depend on how many there are.

mod thread_team;

use std::cell::Cell;
use std::panic::resume_unwind;
use std::sync::Mutex;

pub use thread_team::spin_for;

use crate::math::interrupt;

/// The jobs last some milliseconds, and waking more threads would eat the gain.
const MOST_THREADS: usize = 16;

thread_local! {
    static THREADS: Cell<usize> = const { Cell::new(1) };
}

/// Sets how many threads may share the loops of the calling thread.
pub fn allow_threads(threads: usize) {
    THREADS.set(threads.clamp(1, MOST_THREADS));
}

pub fn threads() -> usize {
    THREADS.get()
}

/// `work` on each item, with up to `at_once` of them in hand, and the results in the items' order.
pub fn map<T: Send, R: Send>(
    items: impl IntoIterator<Item = T, IntoIter: Send>,
    at_once: usize,
    work: impl Fn(T) -> R + Sync,
) -> Vec<R> {
    let items = items.into_iter();
    let threads = at_once.min(threads()).min(items.size_hint().1.unwrap_or(usize::MAX));
    let work = |item| {
        interrupt::check();
        work(item)
    };
    if threads < 2 {
        return items.map(work).collect();
    }
    let (waiting, done) = (Mutex::new(items.enumerate()), Mutex::new(Vec::new()));
    let trigger = interrupt::trigger();
    let serve = || {
        while let Some((place, item)) = waiting.lock().ok().and_then(|mut waiting| waiting.next()) {
            let result = interrupt::catch_with(trigger.clone(), || work(item));
            done.lock().map(|mut done| done.push((place, result))).ok();
        }
    };
    thread_team::share(threads - 1, &serve);
    let mut done = done.into_inner().unwrap_or_default();
    done.sort_by_key(|(place, _)| *place);
    done.into_iter().map(|(_, result)| result.unwrap_or_else(|panic| resume_unwind(panic))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_item_is_done_once_and_comes_back_in_order() {
        allow_threads(4);
        for length in (0..40).cycle().take(2000) {
            let numbers: Vec<usize> = (0..length).collect();
            let sums = map(&numbers, 4, |&last| map(0..=last, 4, |term| term).into_iter().sum::<usize>());
            assert!(sums.into_iter().eq(numbers.iter().map(|last| last * (last + 1) / 2)));
        }
    }

    #[test]
    #[should_panic(expected = "item 30")]
    fn a_panic_reaches_the_caller() {
        allow_threads(4);
        map(0..100, 4, |item| assert!(item != 30, "item {item}"));
    }
}
