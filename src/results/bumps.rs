//! The files that Bumps writes and reads.

use serde_json::{Map, json};

use super::table::{aligned, cells, headed};
use super::{Summary, finite};
use crate::infer::Quantity;
use crate::store::RunRecord;
use crate::text::significant;

/// `STEM.par`: each free parameter's label and best value.
pub fn par(record: &RunRecord) -> String {
    let free = record.quantities.iter().zip(&record.best).filter(|(quantity, _)| quantity.axis.is_some());
    free.map(|(quantity, value)| format!("{} {}\n", quantity.bumps_label, significant(*value, 15))).collect()
}

/// The labels and values in a `.par` file. A label may hold spaces, and may repeat.
pub fn read_par(text: &str) -> Result<Vec<(String, f64)>, String> {
    let pair = |line: &str| {
        let (label, value) = line.trim().rsplit_once(char::is_whitespace)?;
        Some((label.trim().to_owned(), finite(value.parse().ok()?)?))
    };
    let lines = text.lines().zip(1..).filter(|(line, _)| !line.trim().is_empty() && !line.starts_with('#'));
    lines.map(|(line, n)| pair(line).ok_or(format!("line {n} is not a label and a finite number"))).collect()
}

/// `STEM.err`: the table of statistics.
pub fn err(quantities: &[Quantity], summary: &Summary) -> String {
    let mut rows = headed(",Parameter,mean,median,best,[68% interval],[95% interval]");
    for (number, (quantity, (_, parameter))) in (1..).zip(quantities.iter().zip(&summary.parameters)) {
        let statistics = cells("", parameter).into_iter().skip(2).take(5).map(|cell| cell.replace(',', ""));
        rows.push(
            [format!("{number}"), quantity.bumps_label.clone()].into_iter().chain(statistics).collect(),
        );
    }
    let label = if summary.is_exact() { "" } else { "# approximate: from an emulator of the model\n" };
    aligned(&rows, 2)
        + &summary.best.as_ref().map_or(String::new(), |best| format!("[{}]\n", best.text("=")))
        + label
}

/// `STEM-err.json`: the same by label.
pub fn err_json(quantities: &[Quantity], summary: &Summary) -> String {
    let mut all = Map::new();
    for (index, (quantity, (name, parameter))) in quantities.iter().zip(&summary.parameters).enumerate() {
        let key = if all.contains_key(&quantity.bumps_label) { name } else { &quantity.bumps_label };
        let entry = json!({
            "best": parameter.best, "index": index + 1, "integer": quantity.integer, "label": quantity.bumps_label,
            "mean": parameter.mean, "median": parameter.median, "p68": parameter.p68, "p68_range": parameter.p68,
            "p95": parameter.p95, "p95_range": parameter.p95, "std": parameter.std,
        });
        all.insert(key.clone(), entry);
    }
    format!("{:#}\n", json!(all))
}
