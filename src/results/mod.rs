//! The summary, the warnings, the tables and the exports, as data. Nothing here draws, or calls the model.

pub mod bumps;
pub mod csv;
pub mod curves;
pub mod details;
mod detector_image;
pub mod export;
mod filter;
pub mod notation;
mod summary;
pub mod table;
mod thinning;
mod warnings;

pub use filter::{Filter, View};
pub use summary::{Best, LogEvidence, ParameterSummary, Summary, Summing, finite};
pub use thinning::{Picks, Sample};
pub use warnings::{critique, crowded_constraint};
