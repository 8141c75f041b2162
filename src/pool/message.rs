//! What ranks say to each other.

use serde::{Deserialize, Serialize};

use crate::model::{Answer, Batch};

#[derive(Serialize, Deserialize)]
pub enum Message {
    /// A fit begins, and a broadcast of so many bytes follows with its likelihood.
    Begin {
        threads: usize,
        bytes: usize,
    },
    Work {
        thread: usize,
        batch: Batch,
    },
    Done {
        thread: usize,
        answer: Answer,
    },
    Signalled(String),
    /// The fit is over. `Released` is the worker's last message of it.
    Release,
    Released,
    /// Rank 0 is done with this call, whether or not a fit began.
    Dismiss,
}
