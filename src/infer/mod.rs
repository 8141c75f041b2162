//! The fitters. Each is straight-line code over a state that can be saved between steps.
//!
//! A fitter sees only a `Target` and an `Evaluator`, which a `Posterior` puts together.
//! Nothing here touches a file, a clock or MPI, and nothing depends on the order in which results
//! arrive. That is why the seed alone fixes the answer.

mod call;
mod concurrent;
pub mod custom;
pub mod emulate;
mod evaluator;
#[cfg(test)]
pub mod gaussian;
pub mod hierarchy;
mod marginal_prior;
pub mod optimize;
pub mod payoff_mcmc;
mod posterior;
pub mod sample;
mod search_penalty;
mod space;
mod target;

use ndarray::{Array2, ArrayView2};
use serde::{Deserialize, Serialize};

use crate::error::Error;
pub use call::{Call, Point, Reply, Score, Task};
pub use evaluator::{CheapModel, Evaluator, InThread};
pub use marginal_prior::{MarginalPrior, support};
pub use posterior::{CallCounts, Posterior};
pub use search_penalty::SearchPenalty;
pub use space::{Axis, Quantity, Space};
pub use target::{GradientCost, LeastSquares, ParameterBlock, Target};

/// Why a step was left unfinished. Its state is then thrown away, and the journal replays it.
#[derive(Debug)]
pub enum Halt {
    Stopped(String),
    Failed(Error),
    /// The limit on calls leaves too few for the next round of them. The sampler deals with this itself.
    OutOfCalls,
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Halt::Failed(error)
    }
}

pub type Outcome<T = ()> = Result<T, Halt>;

/// Where kept draws go. Column 0 is the log posterior, and the reported quantities follow.
pub trait DrawStore: Sync {
    /// Adds one draw of every chain, each in a row.
    fn keep(&mut self, draws: ArrayView2<f64>) -> Result<(), Error>;
    /// Forgets all draws, because burn-in has begun again.
    fn discard(&mut self);

    /// The draws of each chain so far.
    fn length(&self) -> usize;

    /// Every `stride`th draw of a column, with a chain in each row.
    fn column(&self, column: usize, stride: usize) -> Result<Array2<f64>, Error>;
}

/// Where a fit stands, for the progress line and `fitmpi status`.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Progress {
    pub phase: String,
    pub step: u64,
    /// The share of this phase that is done, if that can be told.
    pub share: Option<f64>,
    pub ess: Option<f64>,
    pub rhat: Option<f64>,
}

/// What a fitter has to say beyond its draws. It is saved, so that a report needs no model.
#[derive(Debug, Clone, Default)]
pub struct Findings {
    /// Without this, any draws are tempered points, and no sample of the posterior.
    pub sampling: Option<sample::SamplingReport>,
    pub optimum: Option<optimize::Optimum>,

    pub chain_report: Option<sample::ChainReport>,
    pub warnings: Vec<String>,
    pub notes: Vec<String>,
}

pub trait Fitter {
    /// Does one iteration or epoch. Every call that it makes has been answered when it returns.
    fn step(&mut self, posterior: &mut Posterior, draws: &mut dyn DrawStore) -> Outcome;
    fn is_finished(&self, counts: &CallCounts) -> bool;
    fn progress(&self) -> Progress;
    fn findings(&self, target: &dyn Target, counts: &CallCounts) -> Findings;

    /// Something that the user should hear of the last step.
    fn take_message(&mut self) -> Option<String> {
        None
    }
}
