//! Solves differential equations that have been compiled.

mod rates;
mod solver;
mod switches;
mod system;
mod track;

pub use solver::Solver;
pub use system::{Method, Observer, Series, Settings, System};
