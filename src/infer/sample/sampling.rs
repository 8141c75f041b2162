//! Sampling: draws are kept and checked, and nothing is tuned.

use super::burn_in::BurnIn;
use super::ensemble::{Ensemble, Keeping};
use super::evidence::Bridge;
use super::moves::{CAUTIOUS_PLACES, CYCLE};
use super::stopping::{ConvergenceCheck, reason_to_restart};
use super::transient::Transient;
use super::{Goal, SamplerSettings};
use crate::error::Result;
use crate::infer::{DrawStore, Outcome, Posterior, Space};

/// The first step of the kept draws at which they are checked and reviewed.
const FIRST_CHECK: u64 = 64;
/// Checks take time, so the draws must have grown by one part in so many since the last.
const CHECK_SPACING: u64 = 20;
/// With mostly independent moves a run may soon be over, so epochs are short for so many steps.
const EARLY_STEPS: u64 = 1024;
/// Chains that have not mixed in so many times the length of burn-in are not going to.
const OVERDUE: u64 = 16;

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
            let is_early = ensemble.untempered().mix.independent_places >= CYCLE / 2
                && self.kept_steps(ensemble) < EARLY_STEPS;
            ensemble.epoch_end += if is_early { CYCLE } else { 4 * CYCLE };
        }
        let step = ensemble.epoch_end.min(limit);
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
            if burn_in.may_restart(settings)
                && let Some(reason) = self.review(posterior.space, draws, ensemble)?
            {
                return Ok(Some(reason));
            }
        }
        if let Goal::Ess { ess, .. } = settings.goal
            && kept >= FIRST_CHECK.max(last + last / CHECK_SPACING)
        {
            self.check =
                self.check.next(draws, settings.chains, posterior.space.quantities.len(), kept, ess)?;
        }
        Ok(None)
    }

    fn review(
        &self,
        space: &Space,
        draws: &dyn DrawStore,
        ensemble: &Ensemble,
    ) -> Result<Option<&'static str>> {
        if self.misses_tails(ensemble) {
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
        let relies_on_them =
            ensemble.ladder.is_none() && ensemble.untempered().mix.independent_places > CAUTIOUS_PLACES;
        relies_on_them && self.bridge.as_ref().is_some_and(Bridge::has_heavy_tail)
    }

    /// Whether the draws as they now stand have passed every check, with this effective sample size.
    pub fn has_converged(&self, ensemble: &Ensemble, wanted_ess: f64) -> bool {
        self.check.is_complete
            && self.check.kept_steps == self.kept_steps(ensemble)
            && self.check.ess.is_none_or(|ess| ess >= wanted_ess)
            && !self.misses_tails(ensemble)
    }
}
