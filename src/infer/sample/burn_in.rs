//! Burn-in: what is tuned after each epoch and at each review, and when it ends.

use ndarray::Array2;

use super::archive::{Archive, LEAST_GENERATIONS};
use super::ensemble::Ensemble;
use super::learned::{DensityFit, learn, learn_in_many_dimensions};
use super::mode_search::{Mode, ModeSearch};
use super::moves::{CAUTIOUS_PLACES, CYCLE, HAMILTONIAN};
use super::optional_moves::{POOR_SCATTER, Review, suits_hamiltonian};
use super::population::Population;
use super::{Burn, GradientUse, SamplerSettings};
use crate::infer::{Outcome, Posterior, Space};
use crate::math::arrays::Rows;
use crate::math::statistics::{drift, mean, quantile, split_rhat};

/// Three cycles of moves: the learned density has then been fitted and tried.
const SHORTEST: u64 = 3 * CYCLE;
/// Unless the learned density is all but exact, it needs this long to have met the tails.
pub const STEPS_TO_SEE_TAILS: u64 = 176;
/// Burn-in gives up after so many steps, and so many more for each parameter. That is four times
/// what the classic moves usually need.
const BUDGET: u64 = 4000;
const BUDGET_FOR_A_PARAMETER: u64 = 200;
/// The same with Hamiltonian moves, whose steps are long.
const HAMILTONIAN_BUDGET: u64 = 2000;
/// With these moves and more parameters than this, a flexible density takes longer to fit than it could save.
const MOST_LEARNED_BESIDE_HAMILTONIAN: usize = 24;
/// Epochs are short for so many steps, while the moves change quickly. Longer ones idle workers less.
const EARLY_STEPS: u64 = 8 * CYCLE;
/// After so many steps, a ladder of temperatures is taken as it is.
const LONGEST_LADDER_TUNING: u64 = 2000;
/// The highest of the replaced chains may have found a mode, so the search climbs from so many of them.
const OUTLIERS_EXPLORED: usize = 2;
/// By the number of restarts, the acceptance that independent moves need to get most of the steps.
/// Each restart asks for a better fit before the learned density is relied on again.
const TRUSTED_ACCEPTANCE: [f64; 5] = [0.22, 0.35, 0.45, 0.55, 1.0];
/// Chains whose R-hat is below this have each crossed the posterior a few times.
const MIXED_RHAT: f64 = 1.2;
/// Standard deviations of log(posterior / learned density): all but exact, and good enough.
const EXACT_SCATTER: f64 = 0.3;
pub const FAIR_SCATTER: f64 = 0.4;
/// In nats. A density that improves by less between reviews has levelled off.
const LEAST_GAIN: f64 = 0.03;
/// A parameter with an improper prior that spreads this many times its own size has run away.
const RUNAWAY: f64 = 1e10;

#[derive(Default)]
pub struct BurnIn {
    /// The step at which it began, which is 0 unless annealing came first.
    pub began_at: u64,
    pub next_review: u64,
    /// It does not end by itself before this step.
    pub earliest_end: u64,
    /// How often the kept draws have sent the run back here.
    pub restarts: u32,
    /// Whether it gave up without having settled.
    pub is_unsettled: bool,
    pub runaway_axes: Vec<usize>,
    /// Now and then: the step, and the lowest, median and highest log posterior.
    pub trace: Vec<(u64, [f64; 3])>,
}

impl BurnIn {
    pub fn begin(&mut self, step: u64, is_after_annealing: bool) {
        (self.began_at, self.next_review) = (step, step + CYCLE);
        self.earliest_end = if is_after_annealing { step + STEPS_TO_SEE_TAILS } else { 0 };
    }

    pub fn may_restart(&self, settings: &SamplerSettings) -> bool {
        let has_tries_left = self.restarts as usize + 1 < TRUSTED_ACCEPTANCE.len();
        settings.burn == Burn::Auto && settings.trim && !self.is_unsettled && has_tries_left
    }

    /// Takes it up again at `step`, for at least half as long again as it took up to `ended_at`.
    pub fn restart(&mut self, step: u64, ended_at: u64) {
        (self.earliest_end, self.next_review) = (step + (ended_at / 2).max(2 * CYCLE), step + CYCLE);
        self.restarts += 1;
    }

    /// The fewest steps that are left, if the user has given its length.
    pub fn steps_left(&self, settings: &SamplerSettings, ensemble: &Ensemble) -> Option<u64> {
        match settings.burn {
            Burn::Auto => None,
            Burn::Steps(steps) => Some(steps.saturating_sub(ensemble.step - self.began_at)),
            Burn::Calls(calls) => {
                Some(calls.saturating_sub(ensemble.report.iterations).div_ceil(settings.chains as u64))
            }
        }
    }

    fn plan_epoch(&self, settings: &SamplerSettings, ensemble: &Ensemble) -> u64 {
        let step = ensemble.step;
        let tuned = ensemble.populations.iter().filter_map(|population| population.dynamics.as_ref());
        let length = tuned.map(|dynamics| dynamics.epoch_length(step)).min();
        let end =
            self.next_review.min(step + length.unwrap_or(if step < EARLY_STEPS { CYCLE } else { 2 * CYCLE }));
        let last = self.steps_left(settings, ensemble).map(|left| step + left);
        let end = last.filter(|&last| last < end + CYCLE / 2).unwrap_or(end);
        (step + 1..end).find(|&step| settings.is_outlier_check(step)).unwrap_or(end)
    }

    /// Does an epoch, or as much of it as lies before step `limit`, and says whether burn-in is over.
    pub fn step(
        &mut self,
        posterior: &mut Posterior,
        settings: &SamplerSettings,
        ensemble: &mut Ensemble,
        search: &mut ModeSearch,
        limit: u64,
    ) -> Outcome<bool> {
        if ensemble.step == ensemble.epoch_end {
            ensemble.epoch_end = self.plan_epoch(settings, ensemble);
        }
        let step = ensemble.epoch_end.min(limit);
        while ensemble.step < step {
            ensemble.advance(posterior, settings, step, step, None, true)?;
        }
        if step < ensemble.epoch_end {
            return Ok(false);
        }
        for population in &mut ensemble.populations {
            population.archive.admit(step, Some(step.midpoint(self.began_at)));
            population
                .dynamics
                .iter_mut()
                .for_each(|dynamics| dynamics.tune_step(&population.mix.moves[HAMILTONIAN].in_epoch, step));
            population.adapt_moves();
            if population.dynamics.as_ref().is_some_and(|dynamics| dynamics.is_early(step))
                && step < self.next_review
            {
                population.refit_metric(posterior)?;
            }
        }
        self.extend_trace(step, ensemble.untempered());
        self.runaway_axes = runaway_axes(ensemble.untempered(), posterior.space);
        if settings.is_outlier_check(step) {
            ensemble.replace_outliers(settings);
        }
        let budget = match &ensemble.untempered().dynamics {
            Some(dynamics) => dynamics.began_at + HAMILTONIAN_BUDGET,
            None => BUDGET + BUDGET_FOR_A_PARAMETER * posterior.space.dimension() as u64,
        };
        let is_hopeless = step >= budget.max(2 * self.earliest_end) || !self.runaway_axes.is_empty();
        let is_spent = self.steps_left(settings, ensemble).map_or(is_hopeless, |left| left == 0);
        let is_settled = (is_spent || step >= self.next_review)
            && self.review(posterior, settings, ensemble, search, is_spent)?;
        self.is_unsettled = is_spent && !is_settled && settings.burn == Burn::Auto;
        Ok(is_spent || is_settled)
    }

    /// Entries are at least 1% of the steps apart, so that the trace stays short.
    fn extend_trace(&mut self, step: u64, population: &Population) {
        if self.trace.last().is_none_or(|(last, _)| step - last >= step / 100) {
            let values: Vec<f64> =
                population.chains.iter().map(|point| point.score.log_posterior()).collect();
            self.trace.push((step, [0.0, 0.5, 1.0].map(|share| quantile(&values, share))));
        }
    }

    /// Tunes what is slow to judge, and says whether burn-in may end by itself.
    fn review(
        &mut self,
        posterior: &mut Posterior,
        settings: &SamplerSettings,
        ensemble: &mut Ensemble,
        search: &mut ModeSearch,
        is_last: bool,
    ) -> Outcome<bool> {
        let mut outliers =
            if settings.outlier_rate.is_none() { ensemble.replace_outliers(settings) } else { vec![] };
        let (step, untempered, space) = (ensemble.step, ensemble.untempered, posterior.space);
        self.next_review = (step + (step - self.began_at) / 3).next_multiple_of(CYCLE).max(step + CYCLE);
        let mut is_ready =
            settings.burn == Burn::Auto && step >= SHORTEST.max(self.earliest_end) && outliers.is_empty();
        outliers.truncate(if settings.learns && step >= SHORTEST { OUTLIERS_EXPLORED } else { 0 });
        posterior.with_bounded_density(|posterior| search.explore(posterior, outliers))?;
        let mut scatters = vec![f64::INFINITY; ensemble.populations.len()];
        for (level, population) in ensemble.populations.iter_mut().enumerate().filter(|_| settings.learns) {
            let has_levelled_off;
            (has_levelled_off, scatters[level]) =
                relearn(population, space, &search.modes, settings.gradient);
            let is_tuned =
                population.dynamics.as_ref().map(|dynamics| dynamics.is_tuned(step, settings.chains));
            is_ready &= is_tuned.unwrap_or(has_levelled_off) || level != untempered;
        }
        is_ready = is_ready && is_settled(ensemble.untempered(), settings.alpha);
        if let (Some(ladder), Some(tempering)) = (&mut ensemble.ladder, settings.tempering) {
            let is_top_fixed =
                tempering.hottest.is_some() && space.is_proper && ensemble.populations.len() > untempered + 2;
            let is_tuned =
                ladder.round_trips >= settings.chains as u64 && ladder.is_even(untempered, is_top_fixed);
            is_ready &= is_tuned || step >= LONGEST_LADDER_TUNING;
            if !is_ready && !is_last {
                ladder.adapt(&mut ensemble.populations, untempered, is_top_fixed);
            }
            ladder.reset_counts();
        }
        for (population, scatter) in ensemble.populations.iter_mut().zip(scatters) {
            population.mix.adapt_shares(TRUSTED_ACCEPTANCE[self.restarts as usize], is_ready || is_last);
            if search.has_more_modes() && scatter > POOR_SCATTER {
                // A density that knows only some of the modes would make the chains look mixed.
                population.mix.independent_places = population.mix.independent_places.min(CAUTIOUS_PLACES);
            }
            if !(is_ready || is_last) {
                population.refit_metric(posterior)?;
            }
            let review = Review {
                step,
                age: step - self.began_at,
                is_final: is_ready || is_last,
                scatter,
                has_more_modes: search.has_more_modes(),
            };
            population.review_optional_moves(posterior, settings, review)?;
            log::debug!("{}", population.mix.describe());
            population.mix.forget_performance();
        }
        let places = ensemble.untempered().mix.independent_places;
        log::debug!(
            "step {step}: {} calls, ready {is_ready}, {places} independent places",
            posterior.counts.calls
        );
        Ok(is_ready)
    }
}

/// Fits the learned density afresh. Says whether it has stopped getting better, and gives its scatter.
fn relearn(population: &mut Population, space: &Space, modes: &[Mode], gradient: GradientUse) -> (bool, f64) {
    let Population { archive, beta, dynamics, has_tried_gradient, .. } = &*population;
    let is_quick_enough =
        |fit: &DensityFit| dynamics.is_some() || !(EXACT_SCATTER..POOR_SCATTER).contains(&fit.scatter);
    let has_gradient = dynamics.is_some() || (gradient != GradientUse::Never && !has_tried_gradient);
    let quick = (has_gradient
        && (space.dimension() > MOST_LEARNED_BESIDE_HAMILTONIAN || suits_hamiltonian(space)))
    .then(|| learn_in_many_dimensions(archive, *beta, modes, dynamics.as_ref()));
    let Some(fitted) =
        quick.flatten().filter(is_quick_enough).or_else(|| learn(archive, *beta, space, modes))
    else {
        return (true, f64::INFINITY);
    };
    let gain = population
        .divergence
        .replace(fitted.divergence)
        .map_or(f64::INFINITY, |before| before - fitted.divergence);
    log::debug!(
        "beta {:.3e}: learned {}; divergence {:.3}, scatter {:.3}",
        population.beta,
        fitted.learned.describe(),
        fitted.divergence,
        fitted.scatter
    );
    population.adopt(fitted.learned);
    let has_seen_tails =
        population.archive.generations.last().is_some_and(|latest| latest.step >= STEPS_TO_SEE_TAILS);
    let (is_fair, is_steady) =
        (fitted.scatter < FAIR_SCATTER, gain.abs() < LEAST_GAIN * (1.0 + fitted.scatter * fitted.scatter));
    (fitted.scatter < EXACT_SCATTER || (has_seen_tails && (is_fair || is_steady)), fitted.scatter)
}

/// The log density, each parameter, and each parameter's distance from its mean.
fn traces(archive: &Archive, beta: f64) -> impl Iterator<Item = Array2<f64>> {
    let of_axis = |axis: usize| {
        let values = archive.trace(|x, _| x[axis]);
        let centre = mean(values.flat());
        [values.mapv(|value| (value - centre).abs()), values]
    };
    std::iter::once(archive.trace(move |_, score| score.tempered(beta)))
        .chain((0..archive.dimension).flat_map(of_axis))
}

/// Whether the recent half of burn-in shows no drift at level `alpha`, and chains that mix.
pub fn is_settled(population: &Population, alpha: f64) -> bool {
    let archive = &population.archive;
    let tests = (2 * archive.dimension + 1) as f64;
    let most_drift = std::f64::consts::SQRT_2 * statrs::function::erf::erfc_inv(alpha / tests);
    // A trace that never varies, such as a flat density, has no R-hat and nothing to settle.
    let is_off = |trace: Array2<f64>| split_rhat(&trace) > MIXED_RHAT || drift(&trace) > most_drift;
    archive.generations.len() >= LEAST_GENERATIONS && !traces(archive, population.beta).any(is_off)
}

fn runaway_axes(population: &Population, space: &Space) -> Vec<usize> {
    let has_run = |&index: &usize| {
        let (axis, spread) = (&space.axes[index], population.spreads[index]);
        spread > RUNAWAY * axis.start.abs() && !axis.is_proper() && spread > RUNAWAY * axis.spread()
    };
    (0..space.dimension()).filter(has_run).collect()
}
