//! Cuts long arithmetic short when a run must stop.
//!
//! A step that is stopped is thrown away whole, so its arithmetic need not return anything. It
//! unwinds instead, which spares every loop of linear algebra a `Result`.

use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::RecvTimeoutError;

/// About a millisecond's worth.
const OPERATIONS_BETWEEN_CHECKS: usize = 1 << 20;
/// About a tenth of a second's worth.
const OPERATIONS_WORTH_A_THREAD: usize = 1 << 27;

/// Says whether it is time to stop.
pub type Trigger = Arc<dyn Fn() -> bool + Send + Sync>;

struct Interruption;

thread_local! {
    static TRIGGER: RefCell<Option<Trigger>> = const { RefCell::new(None) };
    static OPERATIONS: Cell<usize> = const { Cell::new(0) };
}

/// The result of `work`; or nothing, if `trigger` cut it short.
pub fn unless<R>(trigger: Trigger, work: impl FnOnce() -> R) -> Option<R> {
    match catch_with(Some(trigger), work) {
        Ok(result) => Some(result),
        Err(cause) if cause.is::<Interruption>() => None,
        Err(panic) => resume_unwind(panic),
    }
}

/// This thread's trigger, for threads that help it.
pub fn trigger() -> Option<Trigger> {
    TRIGGER.with_borrow(Clone::clone)
}

/// Does `work` under this trigger, and catches an interruption like a panic.
pub fn catch_with<R>(trigger: Option<Trigger>, work: impl FnOnce() -> R) -> std::thread::Result<R> {
    let outer = TRIGGER.replace(trigger);
    let outcome = catch_unwind(AssertUnwindSafe(work));
    TRIGGER.set(outer);
    outcome
}

pub fn check() {
    if cfg!(panic = "unwind")
        && TRIGGER.with_borrow(|trigger| trigger.as_ref().is_some_and(|is_due| is_due()))
    {
        resume_unwind(Box::new(Interruption));
    }
}

/// Counts arithmetic that is about to be done, and checks now and then.
#[inline]
pub fn spend(operations: usize) {
    let sum = OPERATIONS.get() + operations;
    OPERATIONS.set(if sum < OPERATIONS_BETWEEN_CHECKS { sum } else { 0 });
    if sum >= OPERATIONS_BETWEEN_CHECKS {
        check();
    }
}

/// For another crate's arithmetic, which makes no checks. If it is long it gets a thread, which an
/// interruption leaves behind.
pub fn aside<R: Send + 'static>(operations: usize, work: impl FnOnce() -> R + Send + 'static) -> R {
    if operations < OPERATIONS_WORTH_A_THREAD {
        spend(operations);
        return work();
    }
    let (sender, receiver) = crossbeam_channel::bounded::<()>(0);
    let thread = std::thread::spawn(move || (work(), drop(sender)).0);
    while receiver.recv_timeout(Duration::from_millis(20)) == Err(RecvTimeoutError::Timeout) {
        check();
    }
    thread.join().unwrap_or_else(|panic| resume_unwind(panic))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn endless_work_is_cut_short_on_every_thread_and_other_work_is_not() {
        crate::math::parallel::allow_threads(4);
        let endless = |_: i32| -> i32 {
            loop {
                spend(1000);
            }
        };
        assert_eq!(unless(Arc::new(|| true), || crate::math::parallel::map(0..8, 4, endless)), None);
        let (_sender, receiver) = crossbeam_channel::bounded::<()>(0);
        assert_eq!(unless(Arc::new(|| true), || aside(usize::MAX, move || receiver.recv())), None);
        assert_eq!(unless(Arc::new(|| false), || aside(usize::MAX, || 7)), Some(7));
        check();
    }
}
