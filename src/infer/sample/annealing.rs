//! Annealing: the same chains and moves, at a temperature that falls after every step.

use super::ensemble::{Ensemble, Keeping};
use super::moves::CYCLE;
use super::{Burn, CoolingLaw, CoolingSchedule, SamplerSettings};
use crate::infer::concurrent::run_task;
use crate::infer::optimize::{Candidate, Uncertainty};
use crate::infer::{DrawStore, Findings, Halt, Outcome, Posterior};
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

#[derive(Default)]
pub struct Annealing {
    pub first_temperature: f64,
    pub steps_at_floor: u64,
    pub kept_steps: u64,
    /// The lowest cost at the end of each of the last four cycles.
    pub lowest_costs: Vec<f64>,
    /// Once the annealing is over. It is empty unless the chains came to rest.
    pub uncertainty: Option<Uncertainty>,
}

impl Annealing {
    pub fn begin(schedule: CoolingSchedule, ensemble: &Ensemble) -> Annealing {
        let costs = ensemble.untempered().chains.iter().map(|point| point.score.nllf());
        let costs: Vec<f64> = costs.filter(|cost| cost.is_finite()).collect();
        // Hot enough for a typical chain to trade places with a good one.
        let scatter = quantile(&costs, 0.5) - quantile(&costs, 0.0);
        Annealing { first_temperature: schedule.first.unwrap_or(scatter.max(1.0)), ..Annealing::default() }
    }

    /// Sets the temperature that is due, and says whether the chains can now sample the posterior.
    pub fn set_temperature(&self, schedule: CoolingSchedule, ensemble: &mut Ensemble) -> bool {
        let population = &mut ensemble.populations[0];
        let temperature =
            schedule.temperature(self.first_temperature, ensemble.report.iterations, population.chains.len());
        ensemble.report.temperature = Some(temperature);
        (population.beta, population.prior_power) =
            (1.0 / temperature, (temperature < 1.0).then_some(1.0 / temperature));
        let has_arrived = temperature == 1.0 && schedule.ends_in_sampling();
        if has_arrived {
            population.archive.admit(ensemble.step, Some(ensemble.step));
            population.mix.forget_performance();
        }
        has_arrived
    }

    pub fn has_run_its_course(&self, ensemble: &Ensemble) -> bool {
        self.steps_at_floor >= STEPS_AT_FLOOR || ensemble.step >= MOST_STEPS
    }

    /// One step of every chain. They wait for each other, since the temperature follows the calls made.
    pub fn step(
        &mut self,
        posterior: &mut Posterior,
        draws: &mut dyn DrawStore,
        settings: &SamplerSettings,
        ensemble: &mut Ensemble,
        is_burning: bool,
    ) -> Outcome {
        let (step, keeps) = (ensemble.step + 1, settings.keeps_tempered && !is_burning);
        let keeping = keeps.then_some(Keeping { draws, steps_before: self.kept_steps, bridge: None });
        ensemble.advance(posterior, settings, step, step, keeping, true)?;
        self.kept_steps += u64::from(keeps);
        ensemble.populations[0].archive.admit(step, Some((step / 2).max(step.saturating_sub(MEMORY))));
        if step.is_multiple_of(CYCLE) {
            ensemble.populations[0].adapt_moves();
            self.lowest_costs.extend(posterior.counts.best.as_ref().map(|best| best.score.nllf()));
            self.lowest_costs.drain(..self.lowest_costs.len().saturating_sub(4));
        }
        let is_at_floor = |schedule: CoolingSchedule| {
            schedule.law != CoolingLaw::Constant && ensemble.report.temperature == Some(schedule.floor)
        };
        self.steps_at_floor += u64::from(settings.annealing.is_some_and(is_at_floor));
        self.uncertainty = None;
        let is_usual_check = settings.outlier_rate.is_none() && step.is_multiple_of(CYCLE);
        if (is_burning || settings.burn == Burn::Auto) && (is_usual_check || settings.is_outlier_check(step))
        {
            ensemble.replace_outliers(settings);
        }
        Ok(())
    }

    /// Why the best point may not be a minimum.
    fn objection(&self, ensemble: &Ensemble) -> Option<&'static str> {
        // At temperature T a chain lies about T/2 above the minimum for each parameter.
        let height = 0.5
            * ensemble.untempered().archive.dimension as f64
            * ensemble.report.temperature.unwrap_or(f64::INFINITY);
        match self.lowest_costs[..] {
            _ if height > NEGLIGIBLE_COST => Some("the chains were still too hot to rest in a minimum"),
            [earlier, _, _, latest] if earlier - latest <= NEGLIGIBLE_COST => None,
            _ => Some("the cost was still falling"),
        }
    }

    pub fn measure_optimum(&mut self, posterior: &mut Posterior, ensemble: &Ensemble) -> Outcome {
        let best = posterior
            .counts
            .best
            .as_ref()
            .filter(|_| self.objection(ensemble).is_none())
            .map(Candidate::from);
        let measured =
            best.map(|best| run_task(posterior, async |probe| Uncertainty::measure(probe, &best).await));
        self.uncertainty = Some(match measured.transpose() {
            Err(Halt::OutOfCalls) => Uncertainty {
                warnings: vec!["--limit left too few calls for the standard deviations".into()],
                ..Uncertainty::default()
            },
            measured => measured?.unwrap_or_default(),
        });
        Ok(())
    }

    pub fn findings(&self, ensemble: &Ensemble) -> Findings {
        let Some(uncertainty) = self.uncertainty.clone() else {
            return Uncertainty::default().into_findings(String::new(), false);
        };
        let (temperature, objection) =
            (significant(ensemble.report.temperature.unwrap_or(f64::NAN), 3), self.objection(ensemble));
        let mut findings =
            uncertainty.into_findings(format!("it ended at temperature {temperature}"), objection.is_none());
        findings.warnings.extend(objection.map(|why| {
format!("not converged: {why}. Points at a temperature other than 1 are no sample of the posterior, so only the best is reported")
}));
        findings
    }
}
