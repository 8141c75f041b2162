//! The table of parameters, as text.

use super::ParameterSummary;
use super::notation::{self, compact, quantile};

/// Lines up the cells: the first `left` columns to the left, the rest to the right. Empty columns go.
pub fn aligned(rows: &[Vec<String>], left: usize) -> String {
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let is_used = |&column: &usize| rows.len() == 1 || rows[1..].iter().any(|row| !row[column].is_empty());
    let columns: Vec<(usize, usize)> =
        (0..rows[0].len()).filter(is_used).map(|column| (column, width(column))).collect();
    let line = |row: &Vec<String>| {
        let cell = |&(column, width): &(usize, usize)| {
            if column < left { format!("{:width$}", row[column]) } else { format!("{:>width$}", row[column]) }
        };
        columns.iter().map(cell).collect::<Vec<_>>().join("  ").trim_end().to_owned() + "\n"
    };
    rows.iter().map(line).collect()
}

pub const HEADINGS: [&str; 10] = [
    "parameter",
    "units",
    "mean(sd)",
    "median",
    "best",
    "68% interval",
    "95% interval",
    "ESS bulk",
    "ESS tail",
    "R-hat",
];

/// A parameter's cells under `HEADINGS`. After an optimiser, the best value carries the deviation.
pub fn cells(name: &str, parameter: &ParameterSummary) -> Vec<String> {
    let spread = parameter.std.unwrap_or(0.0);
    let [low, high] = parameter.p68.unwrap_or([f64::NAN; 2]);
    let has_one_sign = parameter.p95.is_some_and(|[low, high]| low.signum() == high.signum());
    let own = |value: f64| {
        let gap = (value - parameter.median.unwrap_or(value)).abs().max(0.5 * (high - low));
        quantile(value, spread, gap, has_one_sign)
    };
    let number = |value: Option<f64>| value.map(own);
    let interval = |ends: Option<[f64; 2]>| ends.map(|[low, high]| format!("[{}, {}]", own(low), own(high)));
    let whole = |value: Option<f64>| value.map(|value| format!("{value:.0}"));
    let cells = [
        Some(name.to_owned()),
        parameter.units.as_ref().map(|units| units.replace(char::is_control, " ")),
        parameter.mean.map(|mean| compact(mean, spread)),
        number(parameter.median),
        if parameter.mean.is_some() {
            number(parameter.best)
        } else {
            parameter.best.map(|best| compact(best, spread))
        },
        interval(parameter.p68),
        interval(parameter.p95),
        whole(parameter.ess_bulk),
        whole(parameter.ess_tail),
        parameter.rhat.map(notation::rhat),
    ];
    cells.into_iter().map(Option::unwrap_or_default).collect()
}
