//! The one loop: step the fitter, watch the clock and the signals, write checkpoints.

mod bands;
mod caller;
mod deadline;
mod direct;
mod driver;
mod failures;
mod fitters;
mod launch;
mod monitor;
mod one_off;
pub mod options;
mod outputs;
mod past;
mod points;
mod preparation;
pub mod report;
mod settings;
mod start_up;
mod statistics;
pub mod status;
pub mod voc;

pub use launch::{Ending, launch};
pub use options::Options;
pub use preparation::Subject;
pub use settings::Settings;
