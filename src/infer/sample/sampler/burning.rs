//! Burn-in: what is tuned after each epoch and at each review, and when it ends.

use super::{MOST_RELAPSES, Phase, Sampler};
use crate::infer::sample::burn_in::{is_settled, relearn, runaway_axes};
use crate::infer::sample::outliers::replace_outliers;
use crate::infer::sample::tuning::CYCLE;
use crate::infer::sample::{Burn, Settings};
use crate::infer::{CallCounts, Outcome, Posterior};
use crate::math::random::{Purpose, Random};
use crate::math::statistics::quantile;

const SHORTEST_BURN_IN: u64 = 48;
/// By the number of relapses, the acceptance that independent moves need to get most of the steps.
const TRUSTED_ACCEPTANCE: [f64; MOST_RELAPSES as usize + 1] = [0.22, 0.35, 0.45, 0.55, 1.0];

impl Sampler {
    pub(super) fn begin_burning(&mut self, counts: &CallCounts) {
        let state = &mut self.state;
        (state.phase, state.cooled_at, state.epoch_end) = (Phase::BurningIn, state.step, state.step);
        state.next_review = state.step + CYCLE;
        if self.burn_steps_left() == Some(0) {
            self.begin_keeping(counts);
        }
    }

    /// Classic moves need about 50 steps of burn-in and 500 kept steps for each parameter.
    fn burn_budget(&self) -> u64 {
        (4000 + 200 * self.dimension).max(2 * self.state.burn_at_least)
    }

    /// The fewest steps that are left of a burn-in whose length is given.
    pub(super) fn burn_steps_left(&self) -> Option<u64> {
        let state = &self.state;
        match self.settings.burn {
            Burn::Auto => None,
            Burn::Steps(steps) => Some(steps.saturating_sub(state.step - state.cooled_at)),
            Burn::Calls(calls) => Some(
                calls.saturating_sub(state.chain_report.iterations).div_ceil(self.settings.chains as u64),
            ),
        }
    }

    /// Whether a given rate of checks for outliers puts one after this step.
    pub(super) fn is_outlier_check(&self, step: u64) -> bool {
        let checks = |step: u64| self.settings.outlier_rate.map(|rate| (step as f64 * rate) as u64);
        checks(step) > checks(step - 1)
    }

    /// Returns where the replaced chains were, the best first.
    pub(super) fn check_outliers(&mut self) -> Vec<Vec<f64>> {
        // On a ladder a stray chain is rescued by swaps.
        let Some(test) = self.settings.outlier_test.filter(|_| self.state.ladder.is_none()) else {
            return vec![];
        };
        let mut random = Random::at(self.settings.seed, Purpose::Tuning, &[0, self.state.step]);
        let strays = replace_outliers(&mut self.state.rungs[0], test, &mut random);
        self.state.chain_report.outlier_checks += 1;
        self.state.chain_report.replaced_chains += strays.len() as u64;
        strays
    }

    pub(super) fn end_burning_epoch(&mut self, posterior: &mut Posterior) -> Outcome {
        let step = self.state.step;
        for rung in &mut self.state.rungs {
            rung.archive.admit(step, Some(step.midpoint(self.state.cooled_at)));
            rung.tuning.adapt_steps(&rung.archive, &std::mem::take(&mut rung.epoch_records));
        }
        let levels: Vec<f64> =
            self.posterior().chains.iter().map(|point| point.score.log_posterior()).collect();
        if self.state.burn_trace.last().is_none_or(|(last, _)| step - last >= step / 100) {
            self.state.burn_trace.push((step, [0.0, 0.5, 1.0].map(|share| quantile(&levels, share))));
        }
        self.state.runaway_axes = runaway_axes(self.posterior(), posterior.space());
        if self.is_outlier_check(step) {
            self.check_outliers();
        }
        let is_hopeless = step >= self.burn_budget() || !self.state.runaway_axes.is_empty();
        let is_spent = self.burn_steps_left().map_or(is_hopeless, |left| left == 0);
        if is_spent || step >= self.state.next_review {
            let is_settled = self.review(posterior, is_spent)?;
            if is_spent || is_settled {
                self.state.is_unsettled = !is_settled && self.settings.burn == Burn::Auto;
                self.begin_keeping(posterior.counts);
            }
        }
        Ok(())
    }

    /// Tunes what is slow to judge, and says whether burn-in may end by itself.
    fn review(&mut self, the: &mut Posterior, is_last: bool) -> Outcome<bool> {
        let Settings { learns, alpha, burn, tempering, .. } = self.settings;
        let mut strays = if self.settings.outlier_rate.is_none() { self.check_outliers() } else { vec![] };
        let (state, space) = (&mut self.state, the.space());
        let (step, posterior) = (state.step, state.posterior);
        state.next_review = (step + (step - state.cooled_at) / 3).next_multiple_of(CYCLE).max(step + CYCLE);
        let mut is_ready =
            burn == Burn::Auto && step >= SHORTEST_BURN_IN.max(state.burn_at_least) && strays.is_empty();

        strays.truncate(if learns && step >= SHORTEST_BURN_IN { 2 } else { 0 });
        state.search.explore(the, strays)?;
        for (index, rung) in state.rungs.iter_mut().enumerate().filter(|_| learns) {
            let has_levelled = relearn(rung, space, &state.search.modes);
            is_ready &= has_levelled || index != posterior;
        }
        is_ready = is_ready && is_settled(&state.rungs[posterior], alpha);
        if let (Some(ladder), Some(tempering)) = (&mut state.ladder, tempering) {
            let is_top_fixed =
                tempering.hottest.is_some() && space.is_proper && state.rungs.len() > posterior + 2;
            let has_travelled = ladder.round_trips() >= self.settings.chains as u64 || step >= 2000;
            let is_even = ladder.is_even(posterior, is_top_fixed) || step >= 2000;
            is_ready = is_ready && has_travelled && is_even;
            if !is_ready && !is_last {
                ladder.adapt(&mut state.rungs, posterior, is_top_fixed);
            }
            ladder.reset_counts();
        }
        // Each relapse asks for a better fit before the learned density is leaned on again.
        let least_acceptance = TRUSTED_ACCEPTANCE[state.relapses as usize];
        for rung in &mut state.rungs {
            rung.tuning.adapt_mix(&std::mem::take(&mut rung.records), least_acceptance, is_ready || is_last);
        }
        log::debug!(
            "step {step}: {} calls, ready {is_ready}, {} independent places",
            the.counts.calls,
            state.rungs[posterior].tuning.independent_places
        );
        Ok(is_ready)
    }
}
