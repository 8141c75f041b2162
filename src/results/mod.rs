//! The summary, the warnings, the tables and the exports, as data. Nothing here draws, or calls the model.

pub mod bumps;
mod convergence_warnings;
pub mod csv;
pub mod curves;
mod detector_image;
pub mod export;
pub mod files;
mod fit_warnings;
pub mod notation;
pub mod points;
mod run_warnings;
mod sample;
pub mod statistics;
mod summary;
pub mod table;
mod view;

pub use fit_warnings::{critique, crowded_constraint};
pub use sample::{Picks, Sample};
pub use summary::{Best, LogEvidence, ParameterSummary, Summary, Summing};
pub use view::{Filter, View};
