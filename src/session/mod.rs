//! The one loop: step the fitter, watch the clock and the signals, write checkpoints.

pub mod afterwards;
mod bands;
pub mod budget;
mod caller;
mod deadline;
mod direct;
mod driver;
mod failures;
mod launch;
mod monitor;
mod one_off;
mod outputs;
mod pars;
mod past;
mod points;
mod preparation;
mod report;
mod start_up;
mod statistics;
pub mod status;

pub use launch::{Ending, launch};
pub use preparation::Subject;
