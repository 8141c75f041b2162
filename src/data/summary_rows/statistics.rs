//! Whether a row holds a statistic of other rows, and how likely that is by chance.

use crate::data::{Column, Table};
use crate::math::statistics::extent;

/// The size of the last digit that the number needs, and at most 1.
fn resolution(value: f64) -> f64 {
    let text = format!("{:e}", value.abs());
    let (digits, exponent) = text.split_once('e').unwrap_or(("0", "0"));
    let decimals = digits.len().saturating_sub(2) as i32;
    10f64.powi((exponent.parse::<i32>().unwrap_or(0) - decimals).min(0))
}

fn greatest_common_divisor(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { greatest_common_divisor(b, a % b) }
}

/// One column's values in the rows that may have been summed.
pub struct ColumnStats {
    pub values: Vec<f64>,
    resolution: f64,
    /// What all the values are multiples of. Sums of round numbers, such as doses and times, match easily.
    common_factor: f64,
    /// In the order of `STATISTICS`.
    statistics: [f64; 9],
}

pub const STATISTICS: [&str; 9] = [
    "sum",
    "mean",
    "standard deviation",
    "standard deviation",
    "standard error",
    "variance",
    "median",
    "least value",
    "greatest value",
];
pub const SUM: usize = 0;
pub const MEAN: usize = 1;
/// From here on, a statistic is one of the values, and so a measurement may well equal it.
pub const MEDIAN: usize = 6;

impl ColumnStats {
    fn of(column: &Column, rows: impl Iterator<Item = usize>) -> Option<ColumnStats> {
        /// So many values show how finely a column is written.
        const SAMPLE: usize = 50;
        let mut values: Vec<f64> =
            rows.map(|row| column.values[row]).filter(|value| value.is_finite()).collect();
        let (count, middle) = (values.len() as f64, values.len() / 2);
        let resolution = values.iter().take(SAMPLE).map(|&value| resolution(value)).reduce(f64::min)?;
        let multiples = values.iter().take(SAMPLE).map(|value| (value.abs() / resolution).round() as u64);
        let common_factor = resolution * multiples.fold(0, greatest_common_divisor) as f64;
        let sum: f64 = values.iter().sum();
        let squares: f64 = values.iter().map(|value| (value - sum / count).powi(2)).sum();
        let [least, most] = extent(values.iter().copied());
        let (below, &mut upper, _) = values.select_nth_unstable_by(middle, f64::total_cmp);
        let lower = below.iter().copied().reduce(f64::max).filter(|_| count % 2.0 == 0.0).unwrap_or(upper);
        let variance = squares / (count - 1.0);
        let statistics = [
            sum,
            sum / count,
            variance.sqrt(),
            (squares / count).sqrt(),
            (variance / count).sqrt(),
            variance,
            lower.midpoint(upper),
            least,
            most,
        ];
        Some(ColumnStats { values, resolution, common_factor, statistics })
    }

    /// If `cell` equals the statistic within rounding, the chance that a measurement would be as near to it.
    fn chance(&self, statistic: usize, cell: f64, is_labelled: bool) -> Option<f64> {
        let (expected, [.., least, most]) = (self.statistics[statistic], self.statistics);
        // A spreadsheet sums numbers that have more digits than it shows.
        let hidden = match statistic {
            _ if self.resolution == 1.0 => 0.0,
            SUM => self.resolution * (self.values.len() as f64).sqrt(),
            _ => self.resolution,
        };
        let shown = if is_labelled { resolution(cell) } else { resolution(cell).min(self.resolution) };
        let tolerance = 0.5 * (shown + hidden) + 1e-12 * expected.abs();
        ((cell - expected).abs() <= tolerance).then(|| {
            let near = self.values.iter().filter(|value| (*value - cell).abs() <= tolerance).count();
            let reach = most.max(cell) - least.min(cell);
            (tolerance.max(0.5 * self.common_factor) / reach)
                .max(near as f64 / self.values.len() as f64)
                .min(1.0)
        })
    }
}

/// The statistic that a row is least likely to match by accident, and the chance of that.
pub fn best_match(
    table: &Table,
    column_stats: &[Option<ColumnStats>],
    row: usize,
    is_labelled: bool,
) -> Option<(usize, f64)> {
    /// A match in only one column is weak evidence, so its probability is multiplied by this.
    const ONE_COLUMN_PENALTY: f64 = 10.0;
    let cells = column_stats
        .iter()
        .zip(&table.columns)
        .filter_map(|(stats, own)| Some((stats.as_ref()?, own.values[row])));
    let cells: Vec<(&ColumnStats, f64)> = cells.filter(|(_, cell)| cell.is_finite()).collect();
    let judge = |statistic: usize| {
        let mut chance: Vec<f64> =
            cells.iter().filter_map(|(stats, cell)| stats.chance(statistic, *cell, is_labelled)).collect();
        let (misses, informative) =
            (cells.len() - chance.len(), chance.iter().filter(|chance| **chance < 1.0).count());
        // A column of errors or of row numbers may not be summed like the others.
        let is_match = misses < informative;
        // A column that is a copy or a multiple of another adds no evidence.
        chance.sort_by(f64::total_cmp);
        chance.dedup_by(|a, b| (*a - *b).abs() <= 1e-9 * *b);
        let penalty = if informative == 1 { ONE_COLUMN_PENALTY } else { 1.0 };
        let choices = (cells.len() as f64).powi(misses as i32) * penalty;
        is_match.then(|| (statistic, choices * chance.iter().product::<f64>()))
    };
    (0..STATISTICS.len()).filter_map(judge).min_by(|a, b| a.1.total_cmp(&b.1))
}

pub fn column_stats(table: &Table, rows: impl Iterator<Item = usize> + Clone) -> Vec<Option<ColumnStats>> {
    table.columns.iter().map(|column| ColumnStats::of(column, rows.clone())).collect()
}

/// Whether the row lies on the straight line through the others, in each column against the first.
/// Where y is proportional to x, an x that happens to be the sum of the others makes y one too.
pub fn is_on_trend(table: &Table, body: std::ops::Range<usize>, row: usize) -> bool {
    /// In standard errors of the line's prediction.
    const NEAR: f64 = 4.0;
    /// The share of a column's variance that the line may leave unexplained.
    const MAX_SCATTER: f64 = 0.02;
    let mut columns =
        table.columns.iter().filter(|column| column.values.iter().all(|value| value.is_finite()));
    let centred = |column: &Column| {
        let values = &column.values[body.clone()];
        let mean = values.iter().sum::<f64>() / body.len() as f64;
        (values.iter().map(|value| value - mean).collect::<Vec<f64>>(), column.values[row] - mean)
    };
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let (Some((xs, x)), count) = (columns.next().map(centred), body.len() as f64) else { return false };
    columns.map(centred).all(|(ys, y)| {
        let slope = dot(&xs, &ys) / dot(&xs, &xs);
        let scatter = (dot(&ys, &ys) - slope * dot(&xs, &ys)).max(1e-12 * dot(&ys, &ys));
        let variance = scatter / (count - 2.0) * (1.0 + 1.0 / count + x * x / dot(&xs, &xs));
        scatter <= MAX_SCATTER * dot(&ys, &ys) && (y - slope * x).powi(2) <= NEAR * NEAR * variance
    })
}
