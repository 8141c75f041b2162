//! A request to stop, which any thread or signal handler can make.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

/// The value of a flag that `cancel` has set. Any other but 0 is the number of a signal.
const REQUESTED: usize = usize::MAX;

/// A token that its clones share. Once it is cancelled, whoever holds it winds up their work.
#[derive(Clone, Default)]
pub struct Cancel {
    flag: Arc<AtomicUsize>,
    parent: Option<Arc<Cancel>>,
}

impl Cancel {
    /// A token that is cancelled with this one, but that can also be cancelled alone.
    pub fn child(&self) -> Cancel {
        Cancel { flag: Arc::default(), parent: Some(Arc::new(self.clone())) }
    }

    pub fn cancel(&self) {
        self.flag.store(REQUESTED, Ordering::Relaxed);
    }

    /// From now on, this signal cancels the token and does not end the process.
    pub fn on_signal(&self, signal: i32) -> std::io::Result<()> {
        signal_hook::flag::register_usize(signal, self.flag.clone(), signal as usize).map(drop)
    }

    pub fn reset(&self) {
        self.flag.store(0, Ordering::Relaxed);
    }

    /// What cancelled it, such as "SIGTERM", if anything has.
    pub fn reason(&self) -> Option<&'static str> {
        match self.flag.load(Ordering::Relaxed) {
            0 => self.parent.as_ref()?.reason(),
            REQUESTED => Some("a request"),
            signal => Some(signal_hook::low_level::signal_name(signal as i32).unwrap_or("a signal")),
        }
    }

    pub fn is_cancelled(&self) -> bool {
        self.reason().is_some()
    }
}
