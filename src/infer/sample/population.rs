//! The chains at one temperature, with all that guides their moves.

use super::archive::{Archive, Generation};
use super::dynamics::Dynamics;
use super::epoch::ChainPath;
use super::learned::LearnedDensity;
use super::moves::{CAUTIOUS_PLACES, Controls, EmulatedProposal, MoveContext, MoveMix, Powers};
use super::periods::Periods;
use crate::infer::{Outcome, Point, Posterior, Score, Target};
use crate::math::arrays::stack_rows;

/// With an emulator, one step in so many is a local move. It comes first in a group of `EMULATED_EPOCH`
/// steps, so that all of that group's calls can be made at once.
const STEPS_FOR_A_LOCAL_MOVE: u64 = 32;
pub const EMULATED_EPOCH: u64 = 4;
/// The share of walks among the moves that are not independent. The rest owe nothing to the emulator.
const WALK_SHARE: f64 = 0.75;

pub struct Population {
    /// The power on the likelihood: one over the temperature.
    pub beta: f64,
    /// The power on the prior, if it is not 1. Annealing below T = 1 seeks the peak of both together.
    pub prior_power: Option<f64>,
    pub chains: Vec<Point>,
    pub archive: Archive,
    /// Each parameter's standard deviation in the archive, when the moves were last tuned.
    pub spreads: Vec<f64>,
    pub mix: MoveMix,
    pub learned: Option<LearnedDensity>,
    /// With this, independent moves pick among many draws of the learned density.
    pub emulated: Option<EmulatedProposal>,
    /// How far the learned density was from held-out chains when it was last fitted.
    pub divergence: Option<f64>,
    /// With this, the chains make Hamiltonian moves.
    pub dynamics: Option<Dynamics>,
    pub has_tried_gradient: bool,
    pub periods: Periods,
}

impl Population {
    pub fn new(beta: f64, chains: Vec<Point>, archive: Archive, controls: Controls) -> Population {
        let (spreads, mix) = (archive.spreads(), MoveMix::new(controls));
        Population {
            beta,
            prior_power: None,
            chains,
            archive,
            spreads,
            mix,
            learned: None,
            emulated: None,
            divergence: None,
            dynamics: None,
            has_tried_gradient: false,
            periods: Periods::default(),
        }
    }

    /// The log density that the chains follow.
    pub fn log_density(&self, score: Score) -> f64 {
        self.powers().log_density(score)
    }

    fn powers(&self) -> Powers {
        Powers { likelihood: self.beta, prior: self.prior_power.unwrap_or(1.0) }
    }

    pub fn move_context<'a>(&'a self, target: &'a dyn Target) -> MoveContext<'a> {
        MoveContext {
            dynamics: self.dynamics.as_ref(),
            space: target.space(),
            periods: &self.periods,
            blocks: target.blocks(),
            powers: self.powers(),
            archive: &self.archive,
            spreads: &self.spreads,
            controls: &self.mix.controls,
            learned: self.learned.as_ref(),
        }
    }

    /// Whether nearly all moves are the emulator's independent ones.
    pub fn picks_among_tries(&self) -> bool {
        self.emulated.as_ref().is_some_and(|emulated| !emulated.walks)
    }

    /// Has walks on the emulator take the place of the learned local move, and makes them the usual move.
    pub fn walk_on_emulator(&mut self) {
        self.emulated.iter_mut().for_each(|emulated| emulated.walks = true);
        (self.mix.independent_places, self.mix.local_share) = (CAUTIOUS_PLACES, WALK_SHARE);
    }

    pub fn is_independent(&self, chain: usize, step: u64) -> bool {
        match self.picks_among_tries() {
            true => !(step + EMULATED_EPOCH * chain as u64).is_multiple_of(STEPS_FOR_A_LOCAL_MOVE),
            false => self.mix.is_independent(chain, step),
        }
    }

    pub fn adopt(&mut self, learned: LearnedDensity) {
        if self.learned.replace(learned).is_none() {
            self.mix.start_learned_moves();
        }
    }

    /// Fits the Hamiltonian move's metric anew, if the chains make that move.
    pub fn refit_metric(&mut self, posterior: &mut Posterior) -> Outcome {
        let Some(mut dynamics) = self.dynamics.take() else { return Ok(()) };
        dynamics.refit(posterior, &self.move_context(posterior.target))?;
        self.dynamics = Some(dynamics);
        Ok(())
    }

    /// Tunes the moves after an epoch of burn-in.
    pub fn adapt_moves(&mut self) {
        self.spreads = self.archive.spreads();
        self.mix.adapt_moves();
    }

    /// Moves each chain to the end of its path, which began after step `from`.
    pub fn follow(&mut self, paths: &[ChainPath], from: u64, is_tuning: bool) {
        for (chain, path) in self.chains.iter_mut().zip(paths) {
            for (offset, step) in path.steps.iter().enumerate() {
                let jump = is_tuning.then(|| [path.before(offset), path.after(offset), &self.spreads[..]]);
                let tracked = &mut self.mix.moves[step.kind];
                tracked.since_review.note(step.variant, step.is_accepted, jump);
                tracked.since_review.add_effort(step.effort);
                if is_tuning {
                    tracked.in_epoch.add_effort(step.effort);
                    tracked.in_epoch.note(step.variant, step.is_accepted, jump);
                }
            }
            *chain = path.end();
        }
        for (offset, step) in (0..paths[0].steps.len()).zip(from + 1..) {
            self.archive.offer(step, || Generation {
                step,
                positions: stack_rows(self.spreads.len(), paths.iter().map(|path| path.after(offset))),
                scores: paths.iter().map(|path| path.steps[offset].score).collect(),
            });
        }
    }
}
