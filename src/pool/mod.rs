//! Evaluates points on threads and on MPI ranks. This is the only place that knows MPI.
//!
//! Every rank is laid out alike: its main thread passes messages and other threads call the model.
//! So a rank can always hear that the run is stopping, and show that it is alive, however long its call takes.

mod answers;
mod cheap_model;
mod cluster;
mod dispatch;
mod health;
mod launcher;
#[cfg_attr(not(feature = "mpi"), path = "no_link.rs")]
mod link;
mod message;
mod placement;
mod queue;
mod ranks;
mod serve;
mod stalls;
mod supervisor;
#[cfg(test)]
mod tests;
mod threads;
mod unsettled;
mod workers;

pub use cheap_model::{FailedCall, on_this_thread};
pub use cluster::{Cluster, PoolSettings};
pub use dispatch::{Finished, Pool};
pub use launcher::is_extra_rank;
pub use link::mpi_version;
pub use stalls::OverdueCall;
