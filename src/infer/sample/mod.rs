//! Markov chain samplers: DREAM, which may anneal, and parallel tempering with a DREAM at each temperature.
//!
//! Burn-in may do anything that helps. Once draws are kept, every move is frozen and leaves the
//! posterior invariant; only the archive of past states grows.

pub mod annealing;
pub mod archive;
pub mod burn_in;
mod climber;
pub mod cooling;
pub mod dynamics;
mod emulated_run;
pub mod ensemble;
pub mod epoch;
pub mod evidence;
pub mod initial_points;
pub mod label_switching;
pub mod learned;
mod mode;
pub mod mode_search;
mod mode_shape;
pub mod moves;
mod multistart;
pub mod optional_moves;
pub mod outliers;
pub mod periods;
pub mod population;
pub mod report;
pub mod sampler;
pub mod sampling;
pub mod start;
pub mod stopping;
pub mod tempering;
pub mod transient;
pub mod wells;

use super::emulate::{EmulatorReport, EmulatorUse};
pub use cooling::{CoolingLaw, CoolingSchedule};
pub use evidence::Evidence;
pub use initial_points::Init;
pub use moves::Controls;
pub use outliers::OutlierTest;
pub use sampler::Sampler;
pub use stopping::Goal;
pub use tempering::{LadderReport, Tempering};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Burn {
    /// It ends by itself.
    Auto,
    Steps(u64),
    Calls(u64),
}

/// Whether the chains make Hamiltonian moves.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum GradientUse {
    Never,
    WherePays,
    Always,
}

#[derive(Debug, Clone)]
pub struct SamplerSettings {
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
    /// Whether a step may make several calls, which a limit that is counted in calls rules out.
    pub allows_sequences: bool,
    pub gradient: GradientUse,
    /// The starts of the search for modes, if the user has set their number.
    pub search: Option<u64>,
    pub emulator: EmulatorUse,
    pub controls: Controls,
    pub outliers: OutlierTest,
    /// The share of burn-in's steps after which outliers are looked for; none is at each review.
    pub outlier_rate: Option<f64>,
    /// Burn-in goes on while a drift in the chains is significant at this level.
    pub alpha: f64,
    /// Whether kept draws may send the run back to burn-in.
    pub trim: bool,
    pub tempering: Option<Tempering>,
    pub annealing: Option<CoolingSchedule>,
    /// Whether to keep the points of an annealing that never samples the posterior.
    pub keeps_tempered: bool,
}

impl SamplerSettings {
    /// Whether the result is a best point, and no posterior.
    fn only_anneals(&self) -> bool {
        self.annealing.is_some_and(|schedule| !schedule.ends_in_sampling())
    }

    /// Whether a given rate of checks for outliers puts one after this step.
    fn is_outlier_check(&self, step: u64) -> bool {
        let checks = |step: u64| self.outlier_rate.map(|rate| (step as f64 * rate) as u64);
        checks(step) > checks(step.saturating_sub(1))
    }
}

#[derive(Debug, Clone)]
pub struct MoveReport {
    pub name: String,
    pub tried: u64,
    pub accepted: u64,
}

/// What the search for modes can vouch for.
#[derive(Debug, Clone, Default)]
pub struct SearchReport {
    pub starts: u64,
    /// Those that were drawn from the prior with no selection, and followed to their end.
    pub random_starts: u64,
    pub modes: usize,
    pub has_more_modes: bool,
    /// Whether the chains have settled at a mode that is apart from the best point, and lower.
    pub are_chains_at_lower_mode: bool,
}

/// What is reported of the chains, whether they sample or only anneal.
#[derive(Debug, Clone, Default)]
pub struct ChainReport {
    /// The chains' own calls, which limits and schedules count.
    pub iterations: u64,
    /// Where an annealing stands.
    pub temperature: Option<f64>,
    pub outlier_checks: u64,
    pub replaced_chains: u64,
}

/// What a sampler knows that its draws do not show.
#[derive(Debug, Clone, Default)]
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
    /// None unless the chains made Hamiltonian moves.
    pub divergences: Option<u64>,
    pub search: Option<SearchReport>,
    pub pareto_k: Option<f64>,
    pub evidence: Option<Evidence>,
    pub why_no_evidence: Option<String>,
    pub ladder: Option<LadderReport>,
    pub emulator: Option<EmulatorReport>,
    /// Reasons not to trust the draws, whatever their R-hat.
    pub objections: Vec<String>,
    /// What to suspect if R-hat or the effective sample size falls short.
    pub likely_cause: String,
    /// Now and then during burn-in: the step, and the lowest, median and highest log posterior.
    pub burn_trace: Vec<(u64, [f64; 3])>,
}
