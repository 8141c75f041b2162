//! The two moves that an emulator proposes and the model decides.
//!
//! The independent one is multiple-try Metropolis (Liu, Liang and Wong 2000) with tries that cost no calls.
//! Many points are drawn from the learned density, and one is picked by its emulated importance weight.
//! Given the others, that is a proposal of known density, so the usual test against the model makes
//! the move exact however wrong the emulator is.
//!
//! Where the learned density is too poor for that, a chain walks many steps on the emulator, and the model
//! decides on the walk's end: the surrogate transition of Liu (2001, section 9.4.3).

use std::sync::Arc;

use super::{INDEPENDENT, MoveContext, MoveMix, Proposal, accepts};
use crate::infer::Space;
use crate::infer::emulate::Emulator;
use crate::infer::sample::learned::LearnedDensity;
use crate::math::random::Random;
use crate::math::statistics::{log_sum_exp, variance};

/// This share of the picks ignores the emulator, so that no place where it is wrong goes unvisited.
const DEFENSIVE_SHARE: f64 = 0.03;
/// The tries, for each unit of variance in the weights and within these limits. About 3% of the moves are
/// then rejected for want of more.
const TRIES_FOR_VARIANCE: f64 = 48.0;
const TRIES: [f64; 2] = [12.0, 96.0];
const DRAWS_TO_TUNE: usize = 2000;
/// A weight stays below e to this power, so that sums of them are finite.
const MOST_LOG_WEIGHT: f64 = 300.0;
/// The steps of a walk, of which one in so many is an independent move, at random.
const WALK_STEPS: usize = 96;
const STEPS_FOR_AN_INDEPENDENT_ONE: usize = 4;
/// Tries are free, so this share can come from a wider density, to reach what the chains have not.
const WIDE_SHARE: f64 = 0.25;

#[derive(Clone, Default)]
pub struct EmulatedProposal {
    pub emulator: Arc<Emulator>,
    /// A density fitted to hot chains, from which some of the tries come.
    pub wide: Option<LearnedDensity>,
    pub tries: usize,
    /// The log of the emulated posterior's integral, roughly, which makes the mean weight 1.
    pub log_mass: f64,
    /// Whether most moves are walks.
    pub walks: bool,
}

/// The total weight of the tries that a proposal is judged beside.
#[derive(Clone, Copy, Default)]
pub struct OtherTries {
    /// All but the one that was picked.
    pub unpicked: f64,
    /// All but the last, which makes them plain draws of the learned density. The evidence needs that.
    pub unbiased: f64,
}

impl EmulatedProposal {
    pub fn tuned(
        emulator: Arc<Emulator>,
        wide: Option<LearnedDensity>,
        learned: &LearnedDensity,
        space: &Space,
        random: &mut Random,
    ) -> Self {
        let untuned = EmulatedProposal { emulator, wide, ..EmulatedProposal::default() };
        let log_weight = |_| {
            let x = untuned.draw_try(learned, random);
            let log = untuned.emulator.log_posterior(space, &x) - untuned.log_try_density(learned, &x);
            if log.is_finite() { log } else { f64::NEG_INFINITY }
        };
        let logs: Vec<f64> = (0..DRAWS_TO_TUNE).map(log_weight).collect();
        let log_mass = log_sum_exp(logs.iter().copied()) - libm::log(DRAWS_TO_TUNE as f64);
        let scatter = variance(&logs.iter().map(|log| libm::exp(log - log_mass)).collect::<Vec<_>>());
        let tries = if scatter.is_finite() {
            (TRIES_FOR_VARIANCE * scatter).clamp(TRIES[0], TRIES[1])
        } else {
            TRIES[1]
        };
        EmulatedProposal { tries: tries as usize, log_mass, ..untuned }
    }

    fn draw_try(&self, learned: &LearnedDensity, random: &mut Random) -> Vec<f64> {
        self.wide.as_ref().filter(|_| random.uniform() < WIDE_SHARE).unwrap_or(learned).draw(random)
    }

    fn log_try_density(&self, learned: &LearnedDensity, x: &[f64]) -> f64 {
        let Some(wide) = &self.wide else { return learned.log_density(x) };
        let parts = [(1.0 - WIDE_SHARE, learned), (WIDE_SHARE, wide)];
        log_sum_exp(parts.map(|(share, part)| libm::log(share) + part.log_density(x)).into_iter())
    }

    fn weight(&self, space: &Space, x: &[f64], log_try: f64) -> f64 {
        let log_prior = space.log_prior(x);
        if !(log_prior + log_try).is_finite() {
            return 0.0;
        }
        let log_weight = log_prior + self.emulator.log_likelihood(x) - log_try - self.log_mass;
        (1.0 - DEFENSIVE_SHARE) * libm::exp(log_weight.min(MOST_LOG_WEIGHT)) + DEFENSIVE_SHARE
    }

    /// The log of the density, of mass 1, that endless tries would propose from.
    pub fn log_ideal_density(&self, learned: &LearnedDensity, space: &Space, x: &[f64]) -> f64 {
        let log_try = self.log_try_density(learned, x);
        log_try + libm::log(self.weight(space, x, log_try))
    }

    /// Each step is reversible for the emulated posterior, and so the whole walk is.
    pub fn walk(
        &self,
        mix: &MoveMix,
        context: &MoveContext,
        space: &Space,
        from: &[f64],
        random: &mut Random,
    ) -> Proposal {
        let first = self.emulator.log_posterior(space, from);
        let (mut x, mut here) = (from.to_vec(), first);
        for _ in 0..WALK_STEPS {
            let kind = if random.below(STEPS_FOR_AN_INDEPENDENT_ONE) == 0 {
                INDEPENDENT
            } else {
                mix.choose(random)
            };
            let step = mix.moves[kind].proposer.propose(context, &x, random);
            let back = if kind == INDEPENDENT { context.learned_density().log_density(&x) } else { 0.0 };
            let there = self.emulator.log_posterior(space, &step.x);
            if accepts(here, there, step.log_correction + back, random.uniform()) {
                (x, here) = (step.x, there);
            }
        }
        // A walk that went nowhere is rejected without a call.
        Proposal::new(if x == from { vec![f64::NAN; x.len()] } else { x }, first - here)
    }

    fn log_density(&self, log_try: f64, weight: f64, others: f64) -> f64 {
        log_try + libm::log(self.tries as f64 * weight / (weight + others))
    }

    pub fn propose(
        &self,
        learned: &LearnedDensity,
        space: &Space,
        random: &mut Random,
    ) -> (Proposal, OtherTries) {
        let draw = |_| {
            let x = self.draw_try(learned, random);
            let log_try = self.log_try_density(learned, &x);
            (self.weight(space, &x, log_try), log_try, x)
        };
        let mut tries: Vec<(f64, f64, Vec<f64>)> = (0..self.tries).map(draw).collect();
        let total = |tries: &[(f64, f64, Vec<f64>)]| tries.iter().map(|(weight, ..)| weight).sum::<f64>();
        let unbiased = total(&tries[..self.tries - 1]);
        // If the prior allows none of them, the first is proposed and rejected.
        let picked =
            if total(&tries) > 0.0 { random.weighted(tries.iter().map(|(weight, ..)| *weight)) } else { 0 };
        let (weight, log_try, x) = tries.swap_remove(picked);
        let others = OtherTries { unpicked: total(&tries), unbiased };
        (Proposal::new(x, -self.log_density(log_try, weight, others.unpicked)), others)
    }

    /// The log density with which `x` would be proposed beside the unpicked tries, and beside the unbiased ones.
    pub fn log_densities(
        &self,
        learned: &LearnedDensity,
        space: &Space,
        x: &[f64],
        others: OtherTries,
    ) -> [f64; 2] {
        let log_try = self.log_try_density(learned, x);
        let weight = self.weight(space, x, log_try);
        [others.unpicked, others.unbiased].map(|others| self.log_density(log_try, weight, others))
    }
}
