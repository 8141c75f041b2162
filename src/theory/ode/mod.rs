//! Solves differential equations that have been compiled.

mod solver;
mod system;

pub use solver::Solver;
pub use system::{Method, Observer, Series, Settings, System};
