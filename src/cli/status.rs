//! `fitmpi status`. It only reads, and takes no lock.

use std::path::Path;

use crate::duration::describe;
use crate::error::{Error, Result};
use crate::results::files::read_summary;
use crate::results::table::aligned;
use crate::session::{Status, rough_diagnostics};
use crate::store::{Checkpoint, Snapshot, Store, live_owner, unix_time};
use crate::text::{count, list, significant};

pub fn visit(path: &Path) -> Store {
    Store::visit(path, Box::new(|text| log::warn!("{text}")))
}

/// The run in a store, for commands that only look at it.
pub fn look(path: &Path) -> Result<Snapshot> {
    let checkpoint = path.is_dir().then(|| Checkpoint::load(path)).transpose()?.flatten();
    let checkpoint = checkpoint.ok_or_else(|| {
        let store = Some(path.with_extension("fit")).filter(|store| store != path && store.is_dir());
        let advice = store.map_or(String::new(), |store| format!("; did you mean {}?", store.display()));
        Error::Input(format!("there is no run in {}{advice}", path.display()))
    })?;
    checkpoint.damage.iter().for_each(|damage| {
        log::warn!("the newest checkpoint is damaged or missing ({damage}); this is the previous one")
    });
    let mut snapshot = checkpoint.snapshot;
    crate::results::points::drop_if_tempered(&mut snapshot);
    Ok(snapshot)
}

/// Where the run stood at its checkpoint.
fn saved_status(Snapshot { record, draws, .. }: &Snapshot, store: &Store) -> Status {
    let mut progress = record.progress.clone();
    let exact = read_summary(store.path())
        .filter(|summary| summary.evaluations == record.usage.calls)
        .and_then(|summary| summary.worst_diagnostics());
    (progress.ess, progress.rhat) =
        exact.or_else(|| rough_diagnostics(draws, record.quantities.len())).unzip();
    Status {
        progress,
        calls: record.usage.calls,
        calls_per_second: record.usage.calls as f64 / record.usage.seconds.max(1e-3),
        best_nllf: record.best_score().map(|score| score.nllf()),
        best: record.best.clone(),
        warnings: record.usage.current_warnings(),
        ..Status::default()
    }
}

pub fn status(path: &Path) -> Result<String> {
    let (owner, store) = (live_owner(path), visit(path));
    let snapshot = look(path)?;
    let record = &snapshot.record;
    let live = owner.as_ref().and_then(|_| serde_json::from_slice(&store.read_progress()?).ok());
    let status: Status = live.unwrap_or_else(|| saved_status(&snapshot, &store));
    let state = match (&owner, record.is_finished, read_summary(path)) {
        (Some(owner), ..) => format!("running, as {owner} with {}", count(record.usage.ranks, "rank")),
        (_, true, Some(summary)) => {
            let verdict = if summary.converged { "converged" } else { "NOT CONVERGED" };
            format!("finished, {verdict}{}", if summary.is_exact() { "" } else { ", approximate" })
        }
        _ => "stopped; the same command carries on".into(),
    };
    let or_none = |text: Option<String>| text.unwrap_or("not yet known".into());
    let values = record
        .quantities
        .iter()
        .zip(&status.best)
        .map(|(quantity, value)| format!("{} = {}", quantity.name, significant(*value, 6)));
    let limit = status
        .deadline
        .map_or("no limit".into(), |at| format!("{} in this launch", describe((at - unix_time()).max(0.0))));
    let to_go = status
        .seconds_to_go
        .map_or(String::new(), |seconds| format!("; this phase needs about {}", describe(seconds)));
    let rows = [
        ("status", state),
        ("fit", format!("{} of {}, seed {}", record.fit, record.stem, record.seed)),
        ("phase", status.progress.phase),
        ("steps", status.progress.step.to_string()),
        ("calls", status.calls.to_string()),
        ("rate", format!("{} calls/s", significant(status.calls_per_second, 6))),
        ("ESS", or_none(status.progress.ess.map(|ess| format!("{ess:.0} or more")))),
        ("R-hat", or_none(status.progress.rhat.map(crate::results::notation::rhat))),
        (
            "best fit",
            or_none(
                status.best_nllf.map(|nllf| format!("nllf {} at {}", significant(nllf, 8), list(values))),
            ),
        ),
        ("last checkpoint", format!("{} ago", describe((unix_time() - record.written_at).max(0.0)))),
        ("time left", if owner.is_some() { limit + &to_go } else { "not running".into() }),
    ];
    let warnings: String = status.warnings.iter().map(|warning| format!("warning: {warning}\n")).collect();
    Ok(aligned(&rows.map(|(name, value)| vec![format!("{name}:"), value]), 2) + &warnings)
}

/// A number that grows for as long as launches get anywhere, for job scripts to compare.
pub fn calls_made(path: &Path) -> Result<u64> {
    let checkpoint = path.is_dir().then(|| Checkpoint::load(path)).transpose()?.flatten();
    Ok(checkpoint
        .map_or(0, |checkpoint| checkpoint.snapshot.record.counts.calls + checkpoint.journal.len() as u64))
}
