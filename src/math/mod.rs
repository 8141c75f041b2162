//! Numerical tools that know nothing of fitting. Whatever shapes a draw gives the same bits on every machine.

pub mod arrays;
pub mod interrupt;
pub mod linalg;
pub mod parallel;
pub mod random;
pub mod statistics;
