//! What is printed on standard output.

use std::fmt::Write as _;
use std::io::ErrorKind;
use std::io::Write as _;

use serde_json::Value;

use crate::error::{Error, Result};
use crate::model::Problem;
use crate::results::Summary;
use crate::results::notation::{compact, rounded};
use crate::results::table::{HEADINGS, aligned, cells};
use crate::text::{exact, significant};

/// A reader may leave early, but a full disk is a failure.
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
    let mut rows = vec![HEADINGS.map(String::from).to_vec()];
    rows.extend(summary.parameters.iter().map(|(name, parameter)| cells(name, parameter)));
    let mut text = format!("{}\n", aligned(&rows, 2));
    if let Some(best) = &summary.best {
        let chisq = best.chisq.map_or(String::new(), |chisq| format!("chisq {}, ", significant(chisq, 6)));
        writeln!(text, "best fit: {chisq}nllf {}", significant(best.nllf, 8)).ok();
    }
    let detail = |key: &str| summary.details.get(key);
    if let Some(share) = detail("selected").and_then(|selected| selected["share"].as_f64()) {
        writeln!(text, "selected: {}% of the draws", significant(100.0 * share, 3)).ok();
    }
    text.extend(detail("experiments").and_then(experiments));
    if let Some(evidence) = &summary.log_evidence {
        writeln!(
            text,
            "log evidence: {} +- {}",
            rounded(evidence.value, evidence.error),
            significant(evidence.error, 2)
        )
        .ok();
    }
    if let Some(entropy) =
        detail("entropy").and_then(|entropy| Some((entropy["value"].as_f64()?, entropy["error"].as_f64()?)))
    {
        writeln!(text, "entropy: {} bits", compact(entropy.0, entropy.1)).ok();
    }
    if let (Some(rates), Some(trips)) =
        (detail("swap_rates").and_then(|rates| rates.as_array()), detail("round_trips"))
    {
        let rates: Vec<String> =
            rates.iter().filter_map(|rate| Some(format!("{:.2}", rate.as_f64()?))).collect();
        writeln!(text, "swap rates, cold to hot: {}; {trips} round trips", rates.join(" ")).ok();
    }
    text.extend(payoff_bounds(summary));
    text.extend(detail("covariance").and_then(covariance));
    text.extend(detail("profile").and_then(profile));
    let verdict = match (summary.is_finished(), summary.converged) {
        (true, true) => "finished and converged",
        (true, false) => "finished, but NOT CONVERGED,",
        (false, _) if summary.status == "running" => "still running, NOT CONVERGED,",
        (false, _) => "stopped early, NOT CONVERGED,",
    };
    let reason = detail("stop_reason")
        .and_then(|reason| reason.as_str())
        .map_or(String::new(), |reason| format!(": {reason}"));
    let time = crate::duration::describe(summary.seconds);
    writeln!(
        text,
        "{} {verdict} after {} calls in {time} (seed {}){reason}",
        summary.fit, summary.evaluations, summary.seed
    )
    .ok();
    let text = summary.notes.iter().fold(text, |text, note| text + "note: " + note + "\n");
    summary.warnings.iter().fold(text, |text, warning| text + "warning: " + warning + "\n")
}

/// Where the noise is estimated, chisq is only its square, so the noise is shown instead.
fn experiments(detail: &Value) -> Option<String> {
    let all = detail.as_object()?;
    let line = |(heading, key): (&str, &str)| {
        let entry = |(name, one): (&String, &Value)| {
            let value =
                one[key].as_f64().filter(|_| key == "noise" || (all.len() > 1 && one["noise"].is_null()))?;
            let file =
                one["data"].as_str().map_or(String::new(), |file| format!(" ({})", file.escape_debug()));
            Some(format!("{name}: {}{file}", significant(value, 4)))
        };
        let each: Vec<String> = all.iter().filter_map(entry).collect();
        (!each.is_empty()).then(|| format!("{heading}, by experiment: {}\n", each.join(", ")))
    };
    Some([("chisq per point", "chisq"), ("estimated noise", "noise")].into_iter().filter_map(line).collect())
}

fn payoff_bounds(summary: &Summary) -> Option<String> {
    let mut rows = vec![["payoff bounds", "low", "high"].map(String::from).to_vec()];
    for (name, parameter) in &summary.parameters {
        let Some([low, high]) = parameter.payoff_bounds else { continue };
        let width = low.zip(high).map_or(0.0, |(low, high)| 0.1 * (high - low));
        let [low, high] = [low, high].map(|end| end.map_or("none".into(), |end| rounded(end, width)));
        rows.push(vec![name.clone(), low, high]);
    }
    (rows.len() > 1).then(|| aligned(&rows, 1))
}

fn covariance(detail: &Value) -> Option<String> {
    let names: Vec<String> =
        detail["names"].as_array()?.iter().map(|name| name.as_str().unwrap_or("").into()).collect();
    let mut rows = vec![[&["covariance".into()], &names[..]].concat()];
    for (name, row) in names.iter().zip(detail["matrix"].as_array()?) {
        let cells = row.as_array()?.iter().map(|entry| significant(entry.as_f64().unwrap_or(f64::NAN), 5));
        rows.push([name.clone()].into_iter().chain(cells).collect());
    }
    Some(aligned(&rows, 1))
}

fn profile(detail: &Value) -> Option<String> {
    let mut rows = vec![vec!["profile".into(), "time".into()]];
    for (kind, key) in [("phase", "phases"), ("calls of experiment", "experiments")] {
        let row = |(name, seconds): (&String, &Value)| {
            vec![format!("{kind} {name}"), crate::duration::describe(seconds.as_f64().unwrap_or(0.0))]
        };
        rows.extend(detail[key].as_object()?.iter().map(row));
    }
    Some(aligned(&rows, 1))
}

/// The model as it stands at its starting point.
pub fn model(problem: &Problem) -> String {
    let space = &problem.space;
    let mut rows = vec![["parameter", "units", "range", "value"].map(String::from).to_vec()];
    for (quantity, value) in space.quantities.iter().zip(space.reported(&space.start())) {
        let range = quantity.axis.map_or("derived".into(), |axis| {
            let [low, high] = space.axes[axis]
                .bounds
                .map(|bound| significant(if quantity.integer { bound.round() } else { bound }, 12));
            format!("[{low}, {high}]")
        });
        rows.push(vec![
            quantity.name.clone(),
            quantity.units.clone().unwrap_or_default(),
            range,
            exact(value),
        ]);
    }
    rows.extend(
        problem
            .fixed
            .iter()
            .map(|(name, value)| vec![name.clone(), String::new(), "fixed".into(), exact(*value)]),
    );
    let title = if problem.title.is_empty() { String::new() } else { format!("{}\n", problem.title) };
    title + &aligned(&rows, 4)
}
