//! Stop signals. Every rank catches them, since one that died of a signal would end the whole job.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock, Once};

use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR1, SIGUSR2, SIGXCPU};

static CAUGHT: LazyLock<Arc<AtomicUsize>> = LazyLock::new(Arc::default);

/// From now on a stop signal only sets a flag.
pub fn catch() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        for signal in [SIGINT, SIGTERM, SIGUSR1, SIGUSR2, SIGXCPU] {
            if let Err(cause) = signal_hook::flag::register_usize(signal, CAUGHT.clone(), signal as usize) {
                log::warn!("cannot catch signal {signal}: {cause}");
            }
        }
        // Caught, a file-size limit is an error from `write` and not the end of the process.
        signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Arc::default()).ok();
    });
}

/// The name of the stop signal that has arrived, if one has.
pub fn caught() -> Option<&'static str> {
    match CAUGHT.load(Ordering::Relaxed) {
        0 => None,
        signal => Some(signal_hook::low_level::signal_name(signal as i32).unwrap_or("a signal")),
    }
}

/// Forgets a signal that has done its work, so that it does not stop the next fit too.
pub fn clear() {
    CAUGHT.store(0, Ordering::Relaxed);
}
