//! The summary, the warnings, the tables and the exports, as data. Nothing here draws, or calls the model.

pub mod bumps;
pub mod csv;
pub mod curves;
pub mod details;
mod detector_image;
pub mod export;
pub mod notation;
mod sample;
mod summary;
pub mod table;
mod view;
mod warnings;

pub use sample::{Picks, Sample};
pub use summary::{Best, LogEvidence, ParameterSummary, Summary, Summing, finite};
pub use view::{Filter, View};
pub use warnings::{critique, crowded_constraint};
