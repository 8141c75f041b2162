//! Markov chain samplers: DREAM, which may anneal, and parallel tempering with a DREAM on each rung.
//!
//! Burn-in may do anything that helps. Once draws are kept, every move is frozen and leaves the
//! posterior invariant; only the archive of past states grows.

mod archive;
mod burn_in;
mod controls;
mod cooling;
mod epoch;
mod evidence;
mod ladder;
mod learned;
mod mirrors;
mod modes;
mod moves;
mod outliers;
mod placement;
mod population;
mod sampler;
mod stopping;
mod transient;
mod tuning;

use serde::{Deserialize, Serialize};

pub use controls::Controls;
pub use cooling::{Law, Schedule};
pub use evidence::Evidence;
pub use ladder::{LadderReport, Tempering};
pub use outliers::OutlierTest;
pub use placement::Init;
pub use sampler::Sampler;
pub use stopping::Goal;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Burn {
    /// It ends by itself.
    Auto,
    Steps(u64),
    Calls(u64),
}

#[derive(Debug, Clone)]
pub struct Settings {
    pub seed: u64,
    pub chains: usize,
    pub burn: Burn,
    pub thin: u64,
    pub goal: Goal,
    /// With a goal of calls: the most that may be made for any purpose. Without this, only the chains' own count.
    pub most_calls: Option<u64>,
    pub init: Init,
    /// Whether learned moves join the classic ones.
    pub learns: bool,
    pub controls: Controls,
    pub outlier_test: Option<OutlierTest>,
    /// The share of burn-in's steps after which outliers are looked for; none is at each review.
    pub outlier_rate: Option<f64>,
    /// Burn-in goes on while a drift in the chains is significant at this level.
    pub alpha: f64,
    /// Whether kept draws may send the run back to burn-in.
    pub trims: bool,
    pub tempering: Option<Tempering>,
    pub annealing: Option<Schedule>,
    /// Whether to keep the points of an annealing that never samples the posterior.
    pub keeps_tempered: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct MoveReport {
    pub name: String,
    pub tried: u64,
    pub accepted: u64,
}

/// What the chains were put through before any draw was kept.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ChainReport {
    /// The chains' own calls, which limits and schedules count.
    pub iterations: u64,
    /// Where an annealing stands.
    pub temperature: Option<f64>,
    pub outlier_checks: u64,
    pub replaced_chains: u64,
}

/// What a sampler knows that its draws do not show.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct SamplingReport {
    pub chains: usize,
    pub thin: u64,
    pub burn_steps: u64,
    pub kept_steps: u64,
    /// None while burn-in lasts.
    pub burn_calls: Option<u64>,
    /// The effective sample size that counts as converged.
    pub wanted_ess: f64,
    pub moves: Vec<MoveReport>,
    pub pareto_k: Option<f64>,
    pub evidence: Option<Evidence>,
    pub why_no_evidence: Option<String>,
    pub ladder: Option<LadderReport>,
    /// Reasons not to trust the draws, whatever their R-hat.
    pub objections: Vec<String>,
    /// What to suspect if R-hat or the effective sample size falls short.
    pub likely_cause: String,
    /// Now and then during burn-in: the step, and the lowest, median and highest log posterior.
    pub burn_trace: Vec<(u64, [f64; 3])>,
}
