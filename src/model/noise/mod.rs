//! Noise models: from a theory and the observations to residuals and a cost.
//!
//! To add one, describe it in a file of its own, and name it in `NOISE_MODELS`.

mod error_bars;
mod lognormal;
mod normal;
mod observations;
mod poisson;
mod simulate;
mod student_t;

use crate::math::random::Random;
pub use error_bars::{ErrorBars, keeps_scale_of_y};
pub use observations::Observations;
pub use simulate::{SimulatedData, Simulation};

const NOISE_MODELS: &[&NoiseModel] = &[&normal::NOISE, &poisson::NOISE, &lognormal::NOISE, &student_t::NOISE];

/// The keys of an experiment that describe its observations.
pub const KEYS: [&str; 4] = ["observed", "noise", "sigma", "sigma_x"];

/// Its formulas may use the theory `t`, the observation `y`, the weight `w`, `s` for `sigma` over the
/// weight, and its arguments by name. All but `residual` may also use the residual, `r`.
pub struct NoiseModel {
    /// As `noise = "..."` gives it.
    name: &'static str,
    /// As a sentence gives it.
    title: &'static str,
    /// The name of each, and what it must be if it is a constant.
    arguments: &'static [(&'static str, Requirement)],
    observed: Requirement,
    sigma: Sigma,
    residual: &'static str,
    misfit: Misfit,
    /// The other terms of minus the log-likelihood. Those that no parameter changes are left out of the nllf.
    terms: &'static [&'static str],
    /// Draws an observation, given the theory, `sigma` and the arguments.
    draw: fn(&mut Random, f64, f64, &[f64]) -> f64,
}

/// What a number must be, besides finite.
#[derive(Clone, Copy)]
struct Requirement {
    /// For a message.
    wanted: &'static str,
    holds: fn(f64) -> bool,
}

const FINITE: Requirement = Requirement { wanted: "finite", holds: |_| true };
const ABOVE_ZERO: Requirement = Requirement { wanted: "above zero", holds: |value| value > 0.0 };

/// What `sigma` is to a noise model.
#[derive(Clone, Copy, PartialEq)]
enum Sigma {
    Unused,
    /// The scale of y, which must be given.
    Required,
    /// The scale of y, which is estimated from the residuals if it is not given.
    Optional,
    /// The scale of log(y), which must be given.
    OfLog,
}

/// How the residuals enter minus the log-likelihood.
#[derive(Clone, Copy, PartialEq)]
enum Misfit {
    /// They are standard normal, and add half their squares.
    Squares,
    /// They are deviance residuals. This formula is half their squares but for a constant, and is added instead.
    Deviance(&'static str),
    /// Only as `r` in the first of the terms, which is zero where `r` is.
    InTerms,
}

impl NoiseModel {
    pub fn has_normal_residuals(&self) -> bool {
        self.misfit == Misfit::Squares
    }
}
