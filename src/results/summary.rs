//! The result of a fit, as `summary.json` holds it, and how it is made from the record of a run.

use crate::infer::emulate::EmulatorReport;
use indexmap::IndexMap;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::details::{
    Details, EmulatorCheck, EmulatorSummary, MoveAcceptance, OutlierCounts, SearchSummary, optional_fields,
};
use super::warnings;
use crate::infer::Quantity;
use crate::infer::sample::{MoveReport, SamplingReport};
use crate::math::statistics::{MarginalSummary, nearest_turn, worst};
use crate::store::RunRecord;

/// The result of a fit, as `summary.json` holds it. What does not apply is `None`, or left out there.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Summary {
    /// `finished` or `stopped`.
    pub status: String,
    /// Whether the run finished and passed every check.
    pub converged: bool,
    /// The fitter.
    pub fit: String,
    /// The seed, whether given or drawn.
    pub seed: u64,
    /// The MPI ranks of the latest launch.
    pub ranks: usize,
    /// The time taken, over all launches.
    pub seconds: f64,
    /// Calls of the model, over all launches.
    pub evaluations: u64,
    /// Those of them made before draws were kept.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub burn_evaluations: Option<u64>,
    /// Those of them in which the model failed.
    pub failed_evaluations: u64,
    /// The time in calls whose results were used, over workers times elapsed time.
    pub parallel_efficiency: f64,
    /// The cost at the best point.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub best: Option<Best>,
    /// Each free and derived parameter, in the model's order.
    #[serde(serialize_with = "to_object", deserialize_with = "from_object")]
    pub parameters: Vec<(String, ParameterSummary)>,
    /// The log of the marginal likelihood.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub log_evidence: Option<LogEvidence>,
    /// All that should be read before the numbers are used.
    pub warnings: Vec<String>,
    /// What is worth knowing about the result, though nothing is wrong with it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub notes: Vec<String>,
    #[serde(flatten)]
    pub(crate) details: Details,
}

/// The cost at the best point.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Best {
    /// The negative log posterior, without constant terms.
    pub nllf: f64,
    /// The sum of squared residuals over the degrees of freedom.
    #[serde(skip_serializing_if = "Option::is_none", default)]
    pub chisq: Option<f64>,
}

/// The log of the marginal likelihood.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LogEvidence {
    /// The natural logarithm.
    pub value: f64,
    /// One standard error.
    pub error: f64,
}

optional_fields! {
    /// What is known of one parameter.
    ParameterSummary {
        /// Its value at the best point.
        best: f64,
        /// The mean of the draws.
        mean: f64,
        /// The standard deviation: of the draws, or after an optimiser from the curvature.
        std: f64,
        /// The median of the draws.
        median: f64,
        /// The shortest interval that holds 68% of the draws.
        p68: [f64; 2],
        /// The shortest interval that holds 95% of the draws.
        p95: [f64; 2],
        /// The effective sample size in the bulk.
        ess_bulk: f64,
        /// The effective sample size at the 5% and 95% quantiles.
        ess_tail: f64,
        /// The rank-normalised split R-hat.
        rhat: f64,
        /// How far it goes within a given payoff of the best; an end is `None` where there is none.
        payoff_bounds: [Option<f64>; 2],
        /// The units that the model gives it.
        units: String,
        /// The label that the model gives it.
        label: String,
    }
}

type NamedParameters = Vec<(String, ParameterSummary)>;

fn to_object<S: Serializer>(pairs: &NamedParameters, out: S) -> Result<S::Ok, S::Error> {
    out.collect_map(pairs.iter().map(|(name, value)| (name, value)))
}

fn from_object<'a, D: Deserializer<'a>>(input: D) -> Result<NamedParameters, D::Error> {
    Ok(IndexMap::<String, ParameterSummary>::deserialize(input)?.into_iter().collect())
}

/// What a summary is made from.
pub struct SummaryInputs<'a> {
    pub record: &'a RunRecord,
    /// For each quantity, if there are draws and they are finite.
    pub marginals: &'a [Option<MarginalSummary>],
    pub chisq: Option<f64>,
    /// Whether that is at the medians, and not at the best point.
    pub is_typical: bool,
}

const TYPICAL_POINT: &str = "the best point is not typical of the draws, so any chisq, curves and residuals are those at each parameter's median";

pub fn finite(value: f64) -> Option<f64> {
    value.is_finite().then_some(value)
}

impl ParameterSummary {
    /// `deviation` comes from an optimiser's curvature, and is used if there are no draws.
    pub(crate) fn new(
        quantity: &Quantity,
        best: Option<f64>,
        marginal: Option<&MarginalSummary>,
        deviation: Option<f64>,
    ) -> Self {
        let diagnostics = marginal.and_then(|marginal| marginal.diagnostics);
        let turn = |best: f64| {
            marginal
                .zip(quantity.period)
                .map_or(best, |(marginal, range)| nearest_turn(best, marginal.mean, range))
        };
        ParameterSummary {
            best: best.map(turn).and_then(finite),
            mean: marginal.and_then(|marginal| finite(marginal.mean)),
            std: marginal.map(|marginal| marginal.std).or(deviation).and_then(finite),
            median: marginal.map(|marginal| marginal.median),
            p68: marginal.map(|marginal| marginal.p68),
            p95: marginal.map(|marginal| marginal.p95),
            ess_bulk: diagnostics.and_then(|found| finite(found.ess_bulk)),
            ess_tail: diagnostics.and_then(|found| finite(found.ess_tail)),
            rhat: diagnostics.and_then(|found| finite(found.rhat)),
            payoff_bounds: None,
            units: quantity.units.clone(),
            label: quantity.label.clone(),
        }
    }
}

impl Summary {
    /// The parameter of this name.
    pub fn parameter(&self, name: &str) -> Option<&ParameterSummary> {
        self.parameters.iter().find(|(own, _)| own == name).map(|(_, parameter)| parameter)
    }

    /// False if a signal or the time limit stopped the run early.
    pub fn is_finished(&self) -> bool {
        self.status == "finished"
    }

    /// False if the draws are those of an emulator of the model, as with `--fit=emulator`.
    pub fn is_exact(&self) -> bool {
        self.details.exact != Some(false)
    }

    /// The lowest effective sample size and the highest R-hat.
    pub(crate) fn worst_diagnostics(&self) -> Option<(f64, f64)> {
        let each = self.parameters.iter().map(|(_, found)| found);
        worst(each.filter_map(|found| Some((found.ess_bulk?.min(found.ess_tail?), found.rhat?))))
    }

    pub(crate) fn new(from: &SummaryInputs) -> Summary {
        let SummaryInputs { record, marginals, chisq, is_typical } = *from;
        let (usage, findings) = (&record.usage, &record.findings);
        let parameter = |(index, quantity): (usize, &Quantity)| {
            let marginal = marginals.get(index).and_then(Option::as_ref);
            let deviation = findings.optimum.as_ref().and_then(|optimum| *optimum.deviations.get(index)?);
            let best = record.best.get(index).copied();
            (quantity.name.clone(), ParameterSummary::new(quantity, best, marginal, deviation))
        };
        let mut summary = Summary {
            status: if record.is_finished { "finished" } else { "stopped" }.into(),
            fit: record.fit.clone(),
            seed: record.seed,
            ranks: usage.ranks,
            seconds: usage.seconds,
            evaluations: usage.calls,
            failed_evaluations: usage.failures,
            parallel_efficiency: finite(usage.used_seconds / usage.worker_seconds).unwrap_or(0.0).min(1.0),
            best: record.best_score().map(|score| Best { nllf: score.nllf(), chisq: chisq.and_then(finite) }),
            parameters: record.quantities.iter().enumerate().map(parameter).collect(),
            ..Summary::default()
        };
        summary.details.workers = Some(usage.workers);
        summary.details.repeated_evaluations = Some(usage.repeated_calls).filter(|&calls| calls > 0);
        summary.details.version = Some(record.version.clone());
        if let Some(sampling) = &findings.sampling {
            summary.add_sampling(sampling, from);
        }
        if let Some(optimum) = &findings.optimum {
            summary.converged = record.is_finished && optimum.is_converged;
            for ((_, parameter), quantity) in summary.parameters.iter_mut().zip(&record.quantities) {
                parameter.payoff_bounds = quantity.axis.and_then(|axis| optimum.intervals.get(axis).copied());
            }
            summary.details.steps = Some(record.progress.step);
            summary.details.stop_reason = Some(optimum.reason.clone()).filter(|reason| !reason.is_empty());
        }
        if let Some(chains) = &findings.chain_report {
            summary.details.iterations = Some(chains.iterations);
            summary.details.temperature = chains.temperature.and_then(finite);
            summary.details.outliers =
                Some(OutlierCounts { checks: chains.outlier_checks, replaced: chains.replaced_chains });
        }
        summary.warnings.extend(record.warnings.iter().chain(&findings.warnings).cloned());
        summary.add_objections(&record.objections);
        summary.notes.extend(record.notes.iter().chain(&findings.notes).cloned());
        summary.notes.extend(is_typical.then(|| TYPICAL_POINT.into()));
        summary.details.typical_point = is_typical.then_some(true);
        warnings::run::add(&mut summary, from);
        summary
    }

    /// Takes each quantity's extent among the points that lie within a payoff of the best.
    pub(crate) fn set_payoff_bounds_from_points(&mut self, extents: &[[Option<f64>; 2]]) {
        for ((_, parameter), extent) in self.parameters.iter_mut().zip(extents) {
            parameter.payoff_bounds = Some(*extent);
        }
        if extents.len() > 2 || extents.iter().any(|[low, _]| low.is_none()) {
            self.warnings.push("the payoff bounds reach only as far as the listed points, which is too short where parameters are many or points are few; the 95% intervals use every draw".into());
        }
    }

    fn add_sampling(&mut self, sampling: &SamplingReport, from: &SummaryInputs) {
        let record = from.record;
        self.burn_evaluations = Some(sampling.burn_calls.unwrap_or(record.usage.calls));
        self.log_evidence =
            sampling.evidence.map(|evidence| LogEvidence { value: evidence.value, error: evidence.error });
        let (details, [used, available]) = (&mut self.details, record.usage.sampling_seconds);
        details.chains = Some(sampling.chains);
        details.burn = Some(sampling.burn_steps);
        details.steps = Some(sampling.kept_steps);
        details.thin = Some(sampling.thin);
        details.sampling_efficiency = finite(used / available).map(|share| share.min(1.0));
        let acceptance = |&MoveReport { ref name, tried, accepted }: &MoveReport| {
            (name.clone(), MoveAcceptance { tried, acceptance: finite(accepted as f64 / tried as f64) })
        };
        details.moves = (!sampling.moves.is_empty()).then(|| sampling.moves.iter().map(acceptance).collect());
        details.divergences = sampling.divergences;
        details.search = sampling.search.as_ref().map(SearchSummary::new);
        details.pareto_k = sampling.pareto_k.and_then(finite);
        details.why_no_evidence = sampling.why_no_evidence.clone();
        if let Some(ladder) = &sampling.ladder {
            details.betas = Some(ladder.betas.iter().copied().map(finite).collect());
            details.swap_rates = Some(ladder.swap_rates.iter().copied().map(finite).collect());
            details.round_trips = Some(ladder.round_trips);
        }
        details.exact = Some(true);
        sampling.emulator.iter().for_each(|emulator| self.add_emulator(emulator));
        if record.is_finished {
            self.converged = true;
            self.add_objections(&warnings::convergence::objections(sampling, from));
        }
    }

    fn add_emulator(&mut self, emulator: &EmulatorReport) {
        self.details.exact = Some(!emulator.is_approximate);
        self.details.emulator = Some(EmulatorSummary {
            used: Some(emulator.why_abandoned.is_none()),
            why_not_used: emulator.why_abandoned.clone(),
            calls: Some(emulator.calls),
            rounds: Some(emulator.rounds),
            check: emulator.last_test.map(|test| EmulatorCheck {
                passed: emulator.has_passed_check,
                calls: Some(test.calls),
                failures: Some(test.failures),
                log_density_error: finite(test.scatter),
                tail_error: finite(test.tail_error),
                acceptance: finite(test.acceptance),
            }),
        });
        self.notes.extend(warnings::emulator::note(emulator));
    }

    fn add_objections(&mut self, objections: &[String]) {
        self.converged &= objections.is_empty();
        self.warnings.extend(objections.iter().map(|objection| format!("not converged: {objection}")));
    }
}
