//! Annealing: the same chains and moves, at a temperature that falls after every step.

use serde::{Deserialize, Serialize};

use super::{Phase, Sampler};
use crate::infer::optimize::{Optimum, Trial, Uncertainty};
use crate::infer::sample::burn_in::STEPS_TO_SEE_TAILS;
use crate::infer::sample::tuning::CYCLE;
use crate::infer::sample::{Burn, Goal, Law, Schedule};
use crate::infer::tasks::alone;
use crate::infer::{CallCounts, DrawStore, Findings, Halt, Outcome, Posterior};
use crate::math::statistics::quantile;
use crate::text::significant;

/// Differences between older states are those of a hotter population, and too long.
const MEMORY: u64 = 4 * CYCLE;
/// The chains stay this long at the floor, to catch up with it.
const STEPS_AT_FLOOR: u64 = 8 * CYCLE;
/// Where no limit is given, since logarithmic cooling may never reach its floor.
const MOST_STEPS: u64 = 50_000;
/// A cost within this of the minimum is as good as the minimum.
const NEGLIGIBLE_COST: f64 = 0.05;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Annealing {
    first_temperature: f64,
    steps_at_floor: u64,
    kept_steps: u64,
    /// The lowest cost at the end of each of the last few cycles.
    lowest_costs: Vec<f64>,
    /// Once the annealing is over. It is empty unless the chains came to rest.
    uncertainty: Option<Uncertainty>,
}

impl Sampler {
    /// Whether the result is a best point, and no posterior.
    pub(super) fn only_anneals(&self) -> bool {
        self.settings.annealing.is_some_and(|schedule| !schedule.ends_in_sampling())
    }

    pub(super) fn begin_cooling(&mut self, schedule: Schedule, counts: &CallCounts) {
        let costs = self.posterior().chains.iter().map(|point| point.score.nllf());
        let costs: Vec<f64> = costs.filter(|cost| cost.is_finite()).collect();
        // Hot enough for a typical chain to trade places with a good one.
        let scatter = quantile(&costs, 0.5) - quantile(&costs, 0.0);
        self.state.annealing.first_temperature = schedule.first.unwrap_or(scatter.max(1.0));
        self.state.phase = Phase::Cooling;
        self.set_temperature(schedule, counts);
    }

    fn set_temperature(&mut self, schedule: Schedule, counts: &CallCounts) {
        let state = &mut self.state;
        let temperature = schedule.temperature(
            state.annealing.first_temperature,
            state.chain_report.iterations,
            self.settings.chains,
        );
        let population = &mut state.rungs[0];
        state.chain_report.temperature = Some(temperature);
        (population.beta, population.prior_power) =
            (1.0 / temperature, (temperature < 1.0).then_some(1.0 / temperature));
        if temperature == 1.0 && schedule.ends_in_sampling() {
            population.archive.admit(state.step, Some(state.step));
            population.records = Default::default();
            state.burn_at_least = state.step + STEPS_TO_SEE_TAILS;
            self.begin_burning(counts);
        }
    }

    pub(super) fn has_cooled_enough(&self) -> bool {
        let state = &self.state;
        match self.settings.goal {
            Goal::Calls(_) => self.steps_left() == 0,
            Goal::Steps(steps) if self.only_anneals() => state.step >= steps,
            _ => state.annealing.steps_at_floor >= STEPS_AT_FLOOR || state.step >= MOST_STEPS,
        }
    }

    /// One step of every chain. They wait for each other, since the temperature follows the calls made.
    pub(super) fn cool(&mut self, posterior: &mut Posterior, draws: &mut dyn DrawStore) -> Outcome {
        let Some(schedule) = self.settings.annealing else { return Ok(()) };
        let (from, step) = (self.state.step, self.state.step + 1);
        let is_burning = !self.only_anneals() || self.burn_steps_left().is_some_and(|left| left > 0);
        let kept_before =
            (self.settings.keeps_tempered && !is_burning).then_some(self.state.annealing.kept_steps);
        let paths = self.advance(posterior, from..step, step, kept_before, draws)?.swap_remove(0);
        self.state.annealing.kept_steps += u64::from(kept_before.is_some());
        let (population, annealing) = (&mut self.state.rungs[0], &mut self.state.annealing);
        population.absorb(&paths, from, true);
        population.archive.admit(step, Some((step / 2).max(step.saturating_sub(MEMORY))));
        if step.is_multiple_of(CYCLE) {
            population
                .tuning
                .adapt_steps(&population.archive, &std::mem::take(&mut population.epoch_records));
            annealing.lowest_costs.extend(posterior.counts.best.as_ref().map(|best| best.score.nllf()));
            annealing.lowest_costs.drain(..annealing.lowest_costs.len().saturating_sub(4));
        }
        let is_at_floor =
            schedule.law != Law::Constant && self.state.chain_report.temperature == Some(schedule.floor);
        annealing.steps_at_floor += u64::from(is_at_floor);
        (annealing.uncertainty, self.state.step) = (None, step);

        let is_usual_check = self.settings.outlier_rate.is_none() && step.is_multiple_of(CYCLE);
        if (is_burning || self.settings.burn == Burn::Auto) && (is_usual_check || self.is_outlier_check(step))
        {
            self.check_outliers();
        }
        self.count_iterations(posterior.counts);
        self.set_temperature(schedule, posterior.counts);
        Ok(())
    }

    /// Why the best point may not be a minimum.
    fn unrest(&self) -> Option<&'static str> {
        // At temperature T a chain lies about T/2 above the minimum for each parameter.
        let height =
            0.5 * self.dimension as f64 * self.state.chain_report.temperature.unwrap_or(f64::INFINITY);
        match self.state.annealing.lowest_costs[..] {
            _ if height > NEGLIGIBLE_COST => Some("the chains were still too hot to rest in a minimum"),
            [earlier, _, _, latest] if earlier - latest <= NEGLIGIBLE_COST => None,
            _ => Some("the cost was still falling"),
        }
    }

    pub(super) fn lacks_optimum(&self) -> bool {
        self.only_anneals() && self.state.annealing.uncertainty.is_none()
    }

    pub(super) fn measure_optimum(&mut self, posterior: &mut Posterior) -> Outcome {
        let best = posterior.counts.best.clone().filter(|_| self.unrest().is_none());
        let best = best.map(|best| Trial { cost: best.score.nllf(), x: best.x });
        self.state.annealing.uncertainty = Some(match best {
            Some(best) => match alone(posterior, async |probe| Uncertainty::measure(probe, &best).await) {
                Err(Halt::OutOfCalls) => Uncertainty {
                    warnings: vec!["--limit left too few calls for the standard deviations".into()],
                    ..Uncertainty::default()
                },
                measured => measured?,
            },
            None => Uncertainty::default(),
        });
        Ok(())
    }

    pub(super) fn optimum(&self) -> Findings {
        let Some(Uncertainty { deviations, covariance, mut warnings }) =
            self.state.annealing.uncertainty.clone()
        else {
            let warning = self.is_starved().then(|| {
                "not converged: the calls ran out before the chains had started; raise --limit".into()
            });
            return Findings {
                optimum: Some(Optimum::default()),
                warnings: warning.into_iter().collect(),
                ..Findings::default()
            };
        };
        let temperature = significant(self.state.chain_report.temperature.unwrap_or(f64::NAN), 3);
        let reason = format!("it ended at temperature {temperature}");
        warnings.extend(self.unrest().map(|why| {
            format!("not converged: {why}. Points at a temperature other than 1 are no sample of the posterior, so only the best is reported")
        }));
        let optimum = Optimum {
            reason,
            is_converged: self.unrest().is_none(),
            deviations,
            covariance,
            ..Optimum::default()
        };
        Findings { optimum: Some(optimum), warnings, ..Findings::default() }
    }
}
