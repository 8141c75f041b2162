//! Results for people and for other programs. Nothing here calls the model.

pub mod bumps;
pub mod console;
pub mod csv;
mod notation;
mod summary;
mod warnings;

pub use summary::{Best, LogEvidence, ParameterSummary, Summary, Summing};
