//! Stop signals. Every rank catches them, since one that died of a signal would end the whole job.

use std::sync::{Arc, LazyLock, Once};

use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR1, SIGUSR2, SIGXCPU, SIGXFSZ};

use crate::cancel::Cancel;

/// The token that a stop signal cancels, once `catch` has been called.
pub static CANCEL: LazyLock<Cancel> = LazyLock::new(Cancel::default);

/// From now on a stop signal only cancels `CANCEL`.
pub fn catch() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        for signal in [SIGINT, SIGTERM, SIGUSR1, SIGUSR2, SIGXCPU] {
            if let Err(cause) = CANCEL.on_signal(signal) {
                log::warn!("cannot catch signal {signal}: {cause}");
            }
        }
        // Caught, a file-size limit is an error from `write` and not the end of the process.
        signal_hook::flag::register(SIGXFSZ, Arc::default()).ok();
    });
}
