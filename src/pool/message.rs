//! What ranks say to each other.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::placement::Placement;
use crate::model::{Answer, Batch};

#[derive(Serialize, Deserialize)]
pub enum Message {
    /// A rank's first message.
    Hello(Placement),
    /// A fit begins, and so many bytes follow with its likelihood.
    Begin {
        threads: usize,
        bytes: usize,
        heartbeat: Duration,
    },
    Work {
        thread: usize,
        batch: Batch,
    },
    Done {
        thread: usize,
        answer: Answer,
    },
    /// The heartbeat, with the row of its batch that each thread has reached.
    Alive(Vec<usize>),
    Signalled(String),
    /// The fit is over. `Released` is the worker's last message of it.
    Release,
    Released,
    /// Rank 0 is done with this call, whether or not a fit began.
    Dismiss,
}
