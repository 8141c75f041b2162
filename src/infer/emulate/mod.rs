//! An emulator of a costly model, trained on its calls. It guides the search, takes the model's place in
//! burn-in, and then chooses proposals. Unless a fit is asked to be approximate, the model decides every draw.
//!
//! Start at `emulation.rs`. The move that keeps the draws exact is `sample/moves/emulated.rs`.

pub mod chains;
pub mod climb;
pub mod components;
pub mod coordinates;
mod design;
mod emulation;
pub mod emulator;
pub mod interpolant;
mod mirrors;
pub mod search;
mod sketch;
mod stencil;
#[cfg(test)]
mod tests;
pub mod training;

use super::{Reply, Score, Space};
pub use design::EmulatorTest;
pub use emulation::{Emulation, Stage};
pub use emulator::Emulator;
pub use sketch::Sketch;

/// What a run does with an emulator.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum EmulatorUse {
    None,
    Exact,
    Approximate,
}

/// A finished call.
#[derive(Clone)]
pub struct TrainingPoint {
    pub x: Vec<f64>,
    pub score: Score,
    /// As `Sketch` lays them out.
    pub outputs: Vec<f64>,
    /// Whether it was chosen for training, and not by the search.
    pub is_designed: bool,
}

impl TrainingPoint {
    fn new(x: Vec<f64>, reply: Reply) -> TrainingPoint {
        match reply.score.nllf().is_finite() && crate::math::linalg::are_finite(&reply.values) {
            true => TrainingPoint { x, score: reply.score, outputs: reply.values, is_designed: false },
            false => TrainingPoint { x, score: Score::REJECTED, outputs: vec![], is_designed: false },
        }
    }

    fn has_failed(&self) -> bool {
        self.score == Score::REJECTED
    }

    /// Its cost without that of the prior which `space` knows.
    fn misfit(&self, space: &Space) -> f64 {
        self.score.nllf() + space.log_prior(&self.x)
    }
}

/// What the results say of the emulator.
#[derive(Debug, Clone, Default)]
pub struct EmulatorReport {
    pub is_approximate: bool,
    /// Those of the search, the training and the checks.
    pub calls: u64,
    pub rounds: u64,
    /// For an approximate fit, its check.
    pub last_test: Option<EmulatorTest>,
    pub has_passed_check: Option<bool>,
    pub why_abandoned: Option<String>,
}
