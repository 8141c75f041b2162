//! What a careful reader would want to be told about a result.

use super::{Summary, Summing};
use crate::words::{count, list};

pub fn about(summary: &Summary, from: &Summing) -> Vec<String> {
    [failures(from), undefined(from), idle_workers(summary, from)].into_iter().flatten().collect()
}

fn failures(from: &Summing) -> Option<String> {
    let ledger = &from.record.ledger;
    let first = ledger.first_failures.first()?;
    let (point, cause) = (first.lines().next().unwrap_or(""), first.lines().last().unwrap_or("").trim());
    Some(format!(
        "the model failed in {} of {} calls. Those points were rejected, which cuts the posterior where the model fails. The first was {point} {cause}",
        ledger.failures, ledger.calls
    ))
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
    let (ledger, efficiency) = (&from.record.ledger, summary.parallel_efficiency);
    let enough = ((efficiency * ledger.workers as f64 / 0.8).ceil() as usize).max(1);
    // Idle threads on a laptop cost nobody anything.
    (ledger.ranks > 1 && efficiency < 0.6 && enough < ledger.workers && ledger.worker_seconds > 0.0).then(
        || {
            let ranks = (enough * ledger.ranks).div_ceil(ledger.workers);
            format!(
                "workers were busy {:.0}% of the time; fewer ranks would have done as well: about {}",
                100.0 * efficiency,
                count(ranks, "rank")
            )
        },
    )
}
