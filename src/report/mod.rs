//! Results for people and for other programs. Nothing here calls the model.

pub mod bumps;
pub mod console;
mod critique;
pub mod csv;
pub mod curves;
mod doubts;
pub mod export;
mod image;
pub mod notation;
mod page;
pub mod plot;
pub mod publish;
mod sample;
mod summary;
mod view;
mod warnings;

pub use critique::{critique, crowded_constraint};
pub use sample::{Picks, Sample};
pub use summary::{Best, LogEvidence, ParameterSummary, Summary, Summing};
pub use view::{Filter, View};
