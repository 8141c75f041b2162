//! `summary.json`.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::convergence_warnings::convergence_warnings;
use super::run_warnings;
use crate::infer::Quantity;
use crate::infer::sample::SamplingReport;
use crate::math::statistics::{Marginal, worst};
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
    #[serde(with = "as_object")]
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
    pub(crate) details: Map<String, Value>,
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

macro_rules! parameter_summary {
    ($($(#[$doc:meta])* $field:ident: $kind:ty,)*) => {
        /// What is known of one parameter.
        #[derive(Debug, Clone, Default, Serialize, Deserialize)]
        #[serde(default)]
        #[non_exhaustive]
        pub struct ParameterSummary {
            $($(#[$doc])* #[serde(skip_serializing_if = "Option::is_none")] pub $field: Option<$kind>,)*
        }
    };
}

parameter_summary! {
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

mod as_object {
    use super::*;

    pub fn serialize<S: serde::Serializer>(
        pairs: &[(String, ParameterSummary)],
        out: S,
    ) -> Result<S::Ok, S::Error> {
        out.collect_map(pairs.iter().map(|(name, value)| (name, value)))
    }

    pub fn deserialize<'a, D: serde::Deserializer<'a>>(
        input: D,
    ) -> Result<Vec<(String, ParameterSummary)>, D::Error> {
        Ok(IndexMap::<String, ParameterSummary>::deserialize(input)?.into_iter().collect())
    }
}

/// What a summary is made from.
pub struct Summing<'a> {
    pub record: &'a RunRecord,
    /// For each quantity, if there are draws and they are finite.
    pub marginals: &'a [Option<Marginal>],
    pub chisq: Option<f64>,
}

fn finite(value: f64) -> Option<f64> {
    value.is_finite().then_some(value)
}

impl ParameterSummary {
    /// `deviation` is the curvature's, for want of draws.
    pub(crate) fn new(
        quantity: &Quantity,
        best: Option<f64>,
        marginal: Option<&Marginal>,
        deviation: Option<f64>,
    ) -> Self {
        let diagnostics = marginal.and_then(|marginal| marginal.diagnostics);
        ParameterSummary {
            best: best.and_then(finite),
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

    /// The lowest effective sample size and the highest R-hat.
    pub(crate) fn worst_diagnostics(&self) -> Option<(f64, f64)> {
        let each = self.parameters.iter().map(|(_, found)| found);
        worst(each.filter_map(|found| Some((found.ess_bulk?.min(found.ess_tail?), found.rhat?))))
    }

    pub(crate) fn detail(&mut self, key: &str, value: impl Serialize) {
        match json!(value) {
            Value::Null => {}
            value => drop(self.details.insert(key.into(), value)),
        }
    }

    pub(crate) fn new(from: &Summing) -> Summary {
        let Summing { record, marginals, chisq } = *from;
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
        summary.detail("workers", usage.workers);
        summary.detail("version", &record.version);
        if let Some(sampling) = &findings.sampling {
            summary.add_sampling(sampling, from);
        }
        if let Some(optimum) = &findings.optimum {
            summary.converged = record.is_finished && optimum.is_converged;
            for ((_, parameter), quantity) in summary.parameters.iter_mut().zip(&record.quantities) {
                parameter.payoff_bounds = quantity.axis.and_then(|axis| optimum.intervals.get(axis).copied());
            }
            summary.detail("steps", record.progress.step);
            summary.detail("stop_reason", Some(&optimum.reason).filter(|reason| !reason.is_empty()));
        }
        if let Some(chain_report) = &findings.chain_report {
            summary.detail("iterations", chain_report.iterations);
            summary.detail("temperature", chain_report.temperature);
            summary.detail(
                "outliers",
                json!({ "checks": chain_report.outlier_checks, "replaced": chain_report.replaced_chains }),
            );
        }
        summary.warnings.extend(record.warnings.iter().chain(&findings.warnings).cloned());
        summary.converged &= record.objections.is_empty();
        summary
            .warnings
            .extend(record.objections.iter().map(|objection| format!("not converged: {objection}")));
        summary.notes.extend(record.notes.iter().chain(&findings.notes).cloned());
        run_warnings::add(&mut summary, from);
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

    fn add_sampling(&mut self, sampling: &SamplingReport, from: &Summing) {
        let record = from.record;
        self.burn_evaluations = Some(sampling.burn_calls.unwrap_or(record.usage.calls));
        self.log_evidence =
            sampling.evidence.map(|evidence| LogEvidence { value: evidence.value, error: evidence.error });
        self.detail("chains", sampling.chains);
        self.detail("burn", sampling.burn_steps);
        self.detail("steps", sampling.kept_steps);
        self.detail("thin", sampling.thin);
        self.detail(
            "sampling_efficiency",
            finite(record.usage.sampling_seconds[0] / record.usage.sampling_seconds[1])
                .map(|share| share.min(1.0)),
        );
        let moves = sampling.moves.iter().map(|kind| {
            (
                kind.name.clone(),
                json!({ "tried": kind.tried, "acceptance": kind.accepted as f64 / kind.tried as f64 }),
            )
        });
        self.detail("moves", Some(moves.collect::<Map<_, _>>()).filter(|moves| !moves.is_empty()));
        self.detail("pareto_k", sampling.pareto_k.and_then(finite));
        self.detail("why_no_evidence", &sampling.why_no_evidence);
        if let Some(ladder) = &sampling.ladder {
            self.detail("betas", &ladder.betas);
            self.detail("swap_rates", &ladder.swap_rates);
            self.detail("round_trips", ladder.round_trips);
        }
        if record.is_finished {
            let doubts = convergence_warnings(sampling, from);
            self.converged = doubts.is_empty();
            self.warnings.extend(doubts.into_iter().map(|doubt| format!("not converged: {doubt}")));
        }
    }
}
