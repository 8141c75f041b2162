//! What is printed on standard output.

use std::io::{ErrorKind, Write};

use crate::duration::describe;
use crate::error::{Error, Result};
use crate::results::details::{Details, ExperimentFit};
use crate::results::notation::{compact, rounded};
pub use crate::results::table::model;
use crate::results::table::{self, aligned, headed};
use crate::results::{Summary, finite};
use crate::text::significant;

/// A closed pipe is no failure, but a full disk is.
pub fn print(text: &str) -> Result<()> {
    let mut out = std::io::stdout().lock();
    match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
        Err(cause) if cause.kind() != ErrorKind::BrokenPipe => {
            Err(Error::Run(format!("cannot write to standard output: {cause}")))
        }
        _ => Ok(()),
    }
}

pub fn result(summary: &Summary) -> String {
    let Summary { best, log_evidence, details, .. } = summary;
    let selected = details.selected.as_ref().map(|selected| significant(100.0 * selected.share, 3));
    let entropy = details.entropy.as_ref().and_then(|bits| Some(compact(bits.value?, bits.error?)));
    // Where the noise is estimated, chisq is only its square, so the noise is shown instead.
    let noise = |fit: &ExperimentFit| fit.noise.and_then(finite);
    let has_several = details.experiments.as_ref().is_some_and(|all| all.len() > 1);
    let chisq = |fit: &ExperimentFit| finite(fit.chisq?).filter(|_| has_several && noise(fit).is_none());
    let parts = [
        (!summary.is_exact()).then(|| "approximate results, from an emulator of the model\n".into()),
        Some(aligned(&table::parameters(summary), 2) + "\n"),
        best.as_ref().map(|best| format!("best fit: {}\n", best.text(" "))),
        selected.map(|percent| format!("selected: {percent}% of the draws\n")),
        by_experiment(details, "chisq per point", chisq),
        by_experiment(details, "estimated noise", noise),
        log_evidence.as_ref().map(|evidence| format!("log evidence: {}\n", evidence.text("+-"))),
        entropy.map(|entropy| format!("entropy: {entropy} bits\n")),
        details.search_text().map(|text| format!("search: {text}\n")),
        details.divergences.map(|count| format!("divergent trajectories: {count}\n")),
        swap_rates(details),
        payoff_bounds(summary),
        covariance(details),
        profile(details),
        Some(verdict(summary)),
    ];
    let notes = summary.notes.iter().map(|note| format!("note: {note}\n"));
    let warnings = summary.warnings.iter().map(|warning| format!("warning: {warning}\n"));
    parts.into_iter().flatten().chain(notes).chain(warnings).collect()
}

fn verdict(summary: &Summary) -> String {
    let Summary { fit, evaluations, seed, .. } = summary;
    let verdict = match (summary.is_finished(), summary.converged) {
        (true, true) => "finished and converged",
        (true, false) => "finished, but NOT CONVERGED,",
        (false, _) if summary.status == "running" => "still running, NOT CONVERGED,",
        (false, _) => "stopped early, NOT CONVERGED,",
    };
    let reason = summary.details.stop_reason.as_ref().map_or(String::new(), |reason| format!(": {reason}"));
    format!(
        "{fit} {verdict} after {evaluations} calls in {} (seed {seed}){reason}\n",
        describe(summary.seconds)
    )
}

fn by_experiment(
    details: &Details,
    title: &str,
    value: impl Fn(&ExperimentFit) -> Option<f64>,
) -> Option<String> {
    let entry = |(name, fit): (&String, &ExperimentFit)| {
        let file = fit.data.as_ref().map_or(String::new(), |file| format!(" ({})", file.escape_debug()));
        Some(format!("{name}: {}{file}", significant(value(fit)?, 4)))
    };
    let each: Vec<String> = details.experiments.iter().flatten().filter_map(entry).collect();
    (!each.is_empty()).then(|| format!("{title}, by experiment: {}\n", each.join(", ")))
}

fn swap_rates(details: &Details) -> Option<String> {
    let rates: Vec<_> =
        details.swap_rates.as_ref()?.iter().flatten().map(|rate| format!("{rate:.2}")).collect();
    Some(format!("swap rates, cold to hot: {}; {} round trips\n", rates.join(" "), details.round_trips?))
}

fn payoff_bounds(summary: &Summary) -> Option<String> {
    let mut rows = headed("payoff bounds,low,high");
    for (name, parameter) in &summary.parameters {
        let Some([low, high]) = parameter.payoff_bounds else { continue };
        let width = low.zip(high).map_or(0.0, |(low, high)| 0.1 * (high - low));
        let [low, high] = [low, high].map(|end| end.map_or("none".into(), |end| rounded(end, width)));
        rows.push(vec![name.clone(), low, high]);
    }
    (rows.len() > 1).then(|| aligned(&rows, 1))
}

fn covariance(details: &Details) -> Option<String> {
    let covariance = details.covariance.as_ref()?;
    let mut rows = vec![[&["covariance".into()], &covariance.names[..]].concat()];
    for (name, row) in covariance.names.iter().zip(covariance.matrix.rows()) {
        let cells = row.iter().map(|&entry| significant(finite(entry).unwrap_or(f64::NAN), 5));
        rows.push([name.clone()].into_iter().chain(cells).collect());
    }
    Some(aligned(&rows, 1))
}

fn profile(details: &Details) -> Option<String> {
    let (profile, mut rows) = (details.profile.as_ref()?, headed("profile,time"));
    let phases = profile.phases.iter().map(|(name, time)| (format!("phase {name}"), time));
    let calls = profile.experiments.iter().map(|(name, time)| (format!("calls of experiment {name}"), time));
    rows.extend(phases.chain(calls).map(|(name, &seconds)| vec![name, describe(seconds)]));
    Some(aligned(&rows, 1))
}
