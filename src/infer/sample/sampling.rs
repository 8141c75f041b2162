//! Sampling: draws are kept and checked, and nothing is tuned.

use super::burn_in::BurnIn;
use super::ensemble::{Ensemble, Keeping};
use super::evidence::Bridge;
use super::moves::{CAUTIOUS_PLACES, CYCLE, HAMILTONIAN, NON_CENTRED};
use super::population::{EMULATED_EPOCH, Population};
use super::stopping::{ConvergenceCheck, reason_to_restart};
use super::transient::Transient;
use super::{Goal, SamplerSettings};
use crate::error::Result;
use crate::infer::{DrawStore, Outcome, Posterior, Space};

/// The first step of the kept draws at which they are checked and reviewed.
const FIRST_CHECK: u64 = 64;
/// With an emulator nearly every draw is new, so the first check comes sooner. Then each epoch, and the steps
/// whose calls are made ahead, are one part in so many of the kept steps, so that few calls are made in vain.
const FIRST_EMULATED_CHECK: u64 = 32;
const EMULATED_EPOCH_SHARE: u64 = 16;
/// Checks take time, so the draws must have grown by one part in so many since the last.
const CHECK_SPACING: u64 = 20;
/// With mostly independent moves a run may soon be over, so epochs are short for so many steps.
const EARLY_STEPS: u64 = 1024;
/// Chains that have not mixed in so many times the length of burn-in are not going to.
const OVERDUE: u64 = 16;
/// With an emulator, a missed tail is left to more draws if up to so many times as many would make up for it.
const EMULATED_GROWTH: u64 = 3;
/// Divergences matter if there are so many, in this share of the trajectories. A chain that seldom tries a neck
/// misses it all the same, so the share is small.
const LEAST_DIVERGENCES: u64 = 3;
const DIVERGENT_SHARE: f64 = 2e-5;
/// If this share of them began in the neck of a hierarchical prior, the non-centred move goes where they could not.
const SHARE_IN_NECK: f64 = 0.6;

pub struct Sampling {
    /// The step at which burn-in ended, and the calls that had been made by then.
    pub began_at: u64,
    pub calls_before: u64,
    /// The step at which the draws are next asked whether burn-in ended too soon.
    pub next_review: u64,
    pub check: ConvergenceCheck,
    pub bridge: Option<Bridge>,
    /// For each chain, its accepted moves.
    pub accepted: Vec<u64>,
    /// What a look at this many kept steps found.
    pub transient: Option<Transient>,
    pub transient_sought_at: u64,
}

impl Sampling {
    pub fn begin(ensemble: &mut Ensemble, calls: u64) -> Sampling {
        ensemble.ladder.iter_mut().for_each(|ladder| ladder.round_trips = 0);
        Sampling {
            began_at: ensemble.step,
            calls_before: calls,
            next_review: ensemble.step + FIRST_CHECK,
            check: ConvergenceCheck::default(),
            bridge: Bridge::new(ensemble.untempered()),
            accepted: vec![0; ensemble.untempered().chains.len()],
            transient: None,
            transient_sought_at: 0,
        }
    }

    pub fn kept_steps(&self, ensemble: &Ensemble) -> u64 {
        ensemble.step - self.began_at
    }

    /// Does an epoch, or as much of it as lies before step `limit`. Returns why burn-in must be taken
    /// up again, if it must.
    pub fn step(
        &mut self,
        posterior: &mut Posterior,
        draws: &mut dyn DrawStore,
        settings: &SamplerSettings,
        ensemble: &mut Ensemble,
        burn_in: &BurnIn,
        limit: u64,
    ) -> Outcome<Option<&'static str>> {
        if ensemble.step == ensemble.epoch_end {
            ensemble.epoch_end += epoch_length(ensemble.untempered(), self.kept_steps(ensemble));
        }
        let (step, is_emulated) = (ensemble.epoch_end.min(limit), ensemble.untempered().emulated.is_some());
        let limit = if is_emulated {
            limit.min(step + epoch_length(ensemble.untempered(), step - self.began_at))
        } else {
            limit
        };
        while ensemble.step < step {
            let keeping =
                Keeping { draws, steps_before: self.kept_steps(ensemble), bridge: self.bridge.as_ref() };
            let kept = ensemble.advance(posterior, settings, step, limit, Some(keeping), false)?;
            self.accepted.iter_mut().zip(&kept).for_each(|(accepted, chain)| *accepted += chain.accepted);
            if let Some(bridge) = &mut self.bridge {
                bridge.extend(kept.into_iter().filter_map(|chain| chain.bridge_terms));
            }
        }
        if step < ensemble.epoch_end {
            return Ok(None);
        }
        ensemble.populations.iter_mut().for_each(|population| population.archive.admit(step, None));
        let (kept, last) = (self.kept_steps(ensemble), self.check.kept_steps);
        if step >= self.next_review {
            self.next_review = step + kept;
            if burn_in.may_restart(settings) && wants_shorter_steps(ensemble.untempered()) {
                ensemble.populations[ensemble.untempered]
                    .dynamics
                    .iter_mut()
                    .for_each(|dynamics| dynamics.caution += 1);
                return Ok(Some("some trajectories diverged, so their steps will be shorter"));
            }
            if burn_in.may_restart(settings)
                && let Some(reason) = self.review(posterior.space, draws, ensemble)?
            {
                return Ok(Some(reason));
            }
        }
        if let Goal::Ess { ess, .. } = settings.goal
            && kept
                >= (last + last / CHECK_SPACING).max(if is_emulated {
                    FIRST_EMULATED_CHECK
                } else {
                    FIRST_CHECK
                })
        {
            self.check = self.check.next(draws, settings.chains, &posterior.space.quantities, kept, ess)?;
        }
        Ok(None)
    }

    fn review(
        &self,
        space: &Space,
        draws: &dyn DrawStore,
        ensemble: &Ensemble,
    ) -> Result<Option<&'static str>> {
        let growth = if ensemble.untempered().emulated.is_some() { EMULATED_GROWTH } else { 1 };
        if self.belies_emulator(growth) {
            return Ok(Some("the emulator missed part of the posterior"));
        } else if self.has_heavy_tail(ensemble, growth) {
            return Ok(Some("the learned proposal missed part of the posterior"));
        }
        let free = (1..).zip(&space.quantities).filter(|(_, quantity)| quantity.axis.is_some());
        let columns = std::iter::once(0).chain(free.map(|(column, _)| column));
        reason_to_restart(
            draws,
            self.accepted.len(),
            columns,
            self.kept_steps(ensemble) >= OVERDUE * self.began_at,
        )
    }

    /// Independent moves can pass R-hat while they all miss the same tail.
    pub fn misses_tails(&self, ensemble: &Ensemble) -> bool {
        self.has_heavy_tail(ensemble, 1) || self.belies_emulator(1)
    }

    fn has_heavy_tail(&self, ensemble: &Ensemble, growth: u64) -> bool {
        let relies_on_them =
            ensemble.ladder.is_none() && ensemble.untempered().mix.independent_places > CAUTIOUS_PLACES;
        relies_on_them && self.bridge.as_ref().is_some_and(|bridge| bridge.has_heavy_tail(growth))
    }

    pub fn belies_emulator(&self, growth: u64) -> bool {
        self.bridge.as_ref().is_some_and(|bridge| bridge.belies_emulator(growth))
    }

    /// Whether the draws as they now stand have passed every check, with this effective sample size.
    pub fn has_converged(&self, ensemble: &Ensemble, wanted_ess: f64) -> bool {
        self.check.is_complete
            && self.check.kept_steps == self.kept_steps(ensemble)
            && self.check.ess.is_none_or(|ess| ess >= wanted_ess)
            && !self.misses_tails(ensemble)
    }
}

/// Whether so many trajectories have diverged that the chains may be missing a part of the posterior.
pub fn diverges(population: &Population) -> bool {
    let record = &population.mix.moves[HAMILTONIAN].since_review;
    let [all, in_neck] =
        [record.effort.divergences, record.effort.divergences_in_neck].map(|count| count as f64);
    let is_covered =
        population.mix.moves[NON_CENTRED].since_review.accepted > 0 && in_neck >= SHARE_IN_NECK * all;
    record.effort.divergences >= LEAST_DIVERGENCES
        && all > DIVERGENT_SHARE * record.tried as f64
        && !is_covered
}

pub fn wants_shorter_steps(population: &Population) -> bool {
    diverges(population) && population.dynamics.as_ref().is_some_and(|dynamics| dynamics.can_shorten_steps())
}

fn epoch_length(population: &Population, kept: u64) -> u64 {
    match (population.picks_among_tries(), kept) {
        (true, 0) => FIRST_EMULATED_CHECK,
        (true, _) => {
            (kept / EMULATED_EPOCH_SHARE).next_multiple_of(EMULATED_EPOCH).clamp(EMULATED_EPOCH, 4 * CYCLE)
        }
        (false, _) if population.dynamics.is_some() => CYCLE,
        (false, ..EARLY_STEPS)
            if population.mix.independent_places >= CYCLE / 2 || population.emulated.is_some() =>
        {
            CYCLE
        }
        (false, _) => 4 * CYCLE,
    }
}
