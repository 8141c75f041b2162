//! What a careful reader would want to be told about a result.

use super::{Summary, Summing};
use crate::text::{count, list};

/// A failure further than so many standard deviations from the best point cuts nothing off the posterior.
const FAR: f64 = 10.0;
/// In a shorter fit, starting and stopping take most of the time, and little is lost.
const SECONDS_WORTH_SAVING: f64 = 15.0;

pub fn add(summary: &mut Summary, from: &Summing) {
    let usage = &from.record.usage;
    let in_a_line = |failure: &String| {
        format!("{} {}", failure.lines().next().unwrap_or(""), failure.lines().last().unwrap_or("").trim())
    };
    let count = format!("the model failed in {} of {} calls", usage.failures, usage.calls);
    match (harmful_failure(summary, from), &usage.first_numerical_failure) {
        (Some(failure), _) => summary.warnings.push(format!(
            "{count}. Those points were rejected, which cuts the posterior where the model fails. One was {}",
            in_a_line(failure)
        )),
        (None, Some(_)) => summary.notes.push(format!(
            "the model gave no finite result in {} of {} calls, all far from the best fit, in the search, or with a negative `sigma`; those points were rejected",
            usage.failures, usage.calls
        )),
        (None, None) => {}
    }
    let others = [undefined(from), idle_workers(summary, from)];
    summary.warnings.extend(others.into_iter().flatten());
}

/// A failure that is more than a number out of range at a wild point, or that may be.
fn harmful_failure<'a>(summary: &Summary, from: &Summing<'a>) -> Option<&'a String> {
    let usage = &from.record.usage;
    let is_far = |x: &[f64]| {
        from.record.quantities.iter().zip(&summary.parameters).any(|(quantity, (_, parameter))| {
            let distance = || Some((x.get(quantity.axis?)? - parameter.best?).abs() / parameter.std?);
            distance().is_some_and(|distance| distance > FAR)
        })
    };
    let near = usage.numerical_failures.iter().find(|failure| !is_far(&failure.x));
    let is_blocked = from.record.findings.optimum.as_ref().is_some_and(|optimum| optimum.was_blocked);
    let unexplained = usage
        .first_numerical_failure
        .as_ref()
        .filter(|_| is_blocked || (summary.is_finished() && !summary.converged));
    usage.first_failures.first().or(near.map(|failure| &failure.description)).or(unexplained)
}

fn undefined(from: &Summing) -> Option<String> {
    let quantities = from.record.quantities.iter().zip(from.marginals);
    let names: Vec<&str> = quantities
        .filter(|(_, marginal)| marginal.is_none())
        .map(|(quantity, _)| quantity.name.as_str())
        .collect();
    (!names.is_empty())
        .then(|| format!("{} is not a finite number in every draw, and so has no statistics", list(names)))
}

fn idle_workers(summary: &Summary, from: &Summing) -> Option<String> {
    let (usage, efficiency) = (&from.record.usage, summary.parallel_efficiency);
    let enough = ((efficiency * usage.workers as f64 / 0.8).ceil() as usize).max(1);
    // Idle threads on a laptop cost nobody anything.
    let is_long = usage.worker_seconds > SECONDS_WORTH_SAVING * usage.workers as f64;
    (usage.ranks > 1 && efficiency < 0.6 && enough < usage.workers && is_long).then(|| {
        let ranks = (enough * usage.ranks).div_ceil(usage.workers);
        format!(
            "workers were busy {:.0}% of the time; fewer ranks would have done as well: about {}",
            100.0 * efficiency,
            count(ranks, "rank")
        )
    })
}
