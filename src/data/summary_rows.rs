//! Rows such as a spreadsheet's total or mean, which describe the data and are no part of it.

use std::ops::Range;

use super::{Column, Table};

/// Labels that make a row a summary, in English, German, French, Spanish, Portuguese, Italian, Dutch,
/// the Nordic languages, Polish, Czech, Turkish, Russian, Chinese, Japanese and Korean.
const PLAIN_WORDS: &str = "total totals subtotal sum sums Σ σ ∑ mean means average averages avg median sd stdev \
    stddev stdevp variance summe gesamt insgesamt gesamtergebnis zwischensumme mittelwert mittel durchschnitt \
    standardabweichung stabw somme totaux moyenne écarttype ecarttype médiane suma promedio média mediana \
    desviación desvio soma totale somma deviazione totaal som gemiddelde summa totalt medelvärde gennemsnit \
    gjennomsnitt yhteensä keskiarvo razem średnia celkem součet průměr toplam ortalama итого всего сумма среднее \
    合计 总计 总和 合計 平均 平均值 平均値 标准差 標準偏差 합계 평균";
/// Labels that are also common for samples, such as "std" for a standard. Their values must agree.
const AMBIGUOUS_WORDS: &str = "std se sem sterr stderr var min max minimum maximum count n all overall media mw \
    standard deviation dev error ave tot";
/// Summaries follow one another, and seldom more than these.
const MOST_AT_END: usize = 8;
const LEAST_SUMMED_ROWS: usize = 3;
/// The odds of an accidental match below which a row without a label is taken for a summary.
const BEYOND_CHANCE: f64 = 1e-3;

/// What the model file says to do with them.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum SummaryRows {
    Drop,
    Keep,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Verdict {
    /// Its label and its values agree, or the model file says to drop such rows.
    LeftOut { is_asked: bool },
    /// Only its label or only its values show it.
    Refused,
    /// It could as well be a measurement in the middle of the range.
    Kept,
}

#[derive(Debug, Clone)]
pub struct Summary {
    line: usize,
    /// Such as "has the label `Total`, and holds the sum of other rows".
    grounds: String,
    verdict: Verdict,
}

fn is_in(list: &str, word: &str) -> bool {
    let word: String = word.to_lowercase().chars().filter(|c| c.is_alphabetic() || *c == '∑').collect();
    list.split_whitespace().any(|known| known == word)
}

pub fn is_summary_word(word: &str) -> bool {
    !word.contains(char::is_numeric) && is_in(PLAIN_WORDS, word)
}

/// Whether the label is nothing but a name for a summary, as "Grand total" is and "Total protein" is not.
fn is_plain_label(label: &str) -> bool {
    let is_known = |word: &str| {
        is_summary_word(word)
            || is_in(AMBIGUOUS_WORDS, word)
            || is_in("grand of value values général general estándar padrão", word)
    };
    let words = || super::plain_name(label).split_whitespace();
    is_summary_word(label)
        || is_in("standarddeviation", label)
        || (words().any(is_summary_word) && words().all(is_known))
}

fn hints_at_summary(label: &str) -> bool {
    is_plain_label(label)
        || is_in(AMBIGUOUS_WORDS, label)
        || label.split([' ', '_', '-']).any(|word| is_in(PLAIN_WORDS, word))
}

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
struct Body {
    values: Vec<f64>,
    resolution: f64,
    /// What all the values are multiples of. Sums of round numbers, such as doses and times, match easily.
    grain: f64,
    /// In the order of `STATISTICS`.
    statistics: [f64; 9],
}

const STATISTICS: [&str; 9] = [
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
const SUM: usize = 0;
const MEAN: usize = 1;

impl Body {
    fn of(column: &Column, rows: impl Iterator<Item = usize>) -> Option<Body> {
        /// So many values show how finely a column is written.
        const SAMPLE: usize = 50;
        let mut values: Vec<f64> =
            rows.map(|row| column.values[row]).filter(|value| value.is_finite()).collect();
        let (count, middle) = (values.len() as f64, values.len() / 2);
        let resolution = values.iter().take(SAMPLE).map(|&value| resolution(value)).reduce(f64::min)?;
        let multiples = values.iter().take(SAMPLE).map(|value| (value.abs() / resolution).round() as u64);
        let grain = resolution * multiples.fold(0, greatest_common_divisor) as f64;
        let sum: f64 = values.iter().sum();
        let squares: f64 = values.iter().map(|value| (value - sum / count).powi(2)).sum();
        let (least, most) =
            values.iter().fold((f64::MAX, f64::MIN), |(a, b), &value| (a.min(value), b.max(value)));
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
        Some(Body { values, resolution, grain, statistics })
    }

    /// The odds that a measurement would be as near to the statistic as `cell` is, if that is within rounding.
    fn odds(&self, statistic: usize, cell: f64, is_labelled: bool) -> Option<f64> {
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
            (tolerance.max(0.5 * self.grain) / reach).max(near as f64 / self.values.len() as f64).min(1.0)
        })
    }
}

/// The statistic that a row is least likely to match by accident, and those odds.
fn best_match(table: &Table, bodies: &[Option<Body>], row: usize, is_labelled: bool) -> Option<(usize, f64)> {
    let cells: Vec<(&Body, f64)> = (bodies.iter().zip(&table.columns))
        .filter_map(|(body, column)| {
            Some((body.as_ref()?, column.values[row])).filter(|(_, cell)| cell.is_finite())
        })
        .collect();
    let judge = |statistic: usize| {
        let mut odds: Vec<f64> =
            cells.iter().filter_map(|(body, cell)| body.odds(statistic, *cell, is_labelled)).collect();
        let (misses, telling) = (cells.len() - odds.len(), odds.iter().filter(|odds| **odds < 1.0).count());
        // A column of errors or of row numbers may not be summed like the others.
        let is_match = telling > 0 && if is_labelled { misses <= odds.len() } else { misses < telling };
        // A column that is a copy or a multiple of another adds no evidence.
        odds.sort_by(f64::total_cmp);
        odds.dedup_by(|a, b| (*a - *b).abs() <= 1e-9 * *b);
        let choices = (cells.len() as f64).powi(misses as i32) * if telling == 1 { 10.0 } else { 1.0 };
        is_match.then(|| (statistic, choices * odds.iter().product::<f64>()))
    };
    (0..STATISTICS.len()).filter_map(judge).min_by(|a, b| a.1.total_cmp(&b.1))
}

fn bodies(table: &Table, rows: impl Iterator<Item = usize> + Clone) -> Vec<Option<Body>> {
    table.columns.iter().map(|column| Body::of(column, rows.clone())).collect()
}

fn labels(table: &Table, row: usize) -> impl Iterator<Item = &String> {
    let columns = table.columns.iter().filter(|column| column.is_text);
    columns.filter_map(move |column| column.words.get(&table.lines[row]))
}

fn by_label(table: &Table) -> Vec<Summary> {
    let mut judged = std::collections::HashMap::new();
    let mut hint = |row| {
        labels(table, row).find(|&label| *judged.entry(label).or_insert_with(|| hints_at_summary(label)))
    };
    let hints: Vec<Option<&String>> = (0..table.rows()).map(&mut hint).collect();
    let is_data = |row: &usize| hints[*row].is_none();
    // A table of means may say "mean" in every row.
    if (0..table.rows()).filter(is_data).count() < 2 || hints.iter().all(Option::is_none) {
        return vec![];
    }
    let all = bodies(table, (0..table.rows()).filter(is_data));
    let (mut summaries, mut group, mut group_start) = (Vec::new(), vec![], 0);
    for (row, label) in hints.iter().enumerate().filter_map(|(row, label)| Some((row, (*label)?))) {
        if row > group_start {
            group = if row - group_start > 1 { bodies(table, group_start..row) } else { vec![] };
        }
        group_start = row + 1;
        let is_plain = is_plain_label(label);
        let found = [&all, &group].into_iter().filter_map(|bodies| best_match(table, bodies, row, true));
        let is_beside_plain =
            summaries.last().is_some_and(|last: &Summary| row > 0 && last.line == table.lines[row - 1]);
        let found = found.filter(|(statistic, odds)| {
            is_plain || is_beside_plain || (*odds < BEYOND_CHANCE && *statistic < 7)
        });
        let (grounds, verdict) = match found.min_by(|a, b| a.1.total_cmp(&b.1)) {
            Some((statistic, _)) => (
                format!(", and holds the {} of other rows", STATISTICS[statistic]),
                Verdict::LeftOut { is_asked: false },
            ),
            None if is_plain || (is_beside_plain && hints[row..].iter().all(Option::is_some)) => {
                (String::new(), Verdict::Refused)
            }
            None => continue,
        };
        summaries.push(Summary {
            line: table.lines[row],
            grounds: format!("has the label `{label}`{grounds}"),
            verdict,
        });
    }
    summaries
}

/// The rows of `tail`, if each is a statistic of `body` and one is surely its sum or mean.
fn by_values(table: &Table, body: Range<usize>, tail: Range<usize>) -> Option<Vec<Summary>> {
    let bodies = bodies(table, Some(body).filter(|body| body.len() >= LEAST_SUMMED_ROWS)?);
    let found: Vec<(usize, f64)> =
        tail.clone().map(|row| best_match(table, &bodies, row, false)).collect::<Option<_>>()?;
    let odds: f64 =
        found.iter().filter(|(statistic, _)| *statistic < 6).map(|(_, odds)| odds.min(1.0)).product();
    let has_sum_or_mean = found.iter().any(|(statistic, _)| [SUM, MEAN].contains(statistic));
    // The last of the data is often their greatest value.
    if !has_sum_or_mean || odds >= BEYOND_CHANCE || found[0].0 > 6 {
        return None;
    }
    let is_replicate = |row: usize| {
        let first = bodies
            .iter()
            .zip(&table.columns)
            .find_map(|(body, column)| Some((body.as_ref()?, column.values[row])));
        first.is_some_and(|(body, cell)| body.values.contains(&cell))
            && !labels(table, row).any(String::is_empty)
    };
    let may_be_data = matches!(found[..], [(MEAN, _)]) && is_replicate(tail.start);
    let summary = |(row, (statistic, _)): (usize, &(usize, f64))| Summary {
        line: table.lines[row],
        grounds: format!("holds the {} of the other rows", STATISTICS[*statistic]),
        verdict: if may_be_data { Verdict::Kept } else { Verdict::Refused },
    };
    Some(tail.zip(&found).map(summary).collect())
}

/// Notes a table's summary rows. Nothing is done about them until `where` has had its turn.
pub fn find(table: &mut Table, choice: Option<SummaryRows>) {
    /// Only a spreadsheet's worth of rows is searched for more than one unlabelled summary.
    const MOST_ROWS_SEARCHED: usize = 20_000;
    if choice == Some(SummaryRows::Keep) {
        return;
    }
    let (mut summaries, rows) = (by_label(table), table.rows());
    if summaries.is_empty() {
        let longest = if rows > MOST_ROWS_SEARCHED { 1 } else { MOST_AT_END.min(rows) };
        let at_end =
            (1..=longest).rev().find_map(|length| by_values(table, 0..rows - length, rows - length..rows));
        summaries = at_end.or_else(|| by_values(table, 1..rows, 0..1)).unwrap_or_default();
    }
    if choice == Some(SummaryRows::Drop) {
        summaries.iter_mut().for_each(|summary| summary.verdict = Verdict::LeftOut { is_asked: true });
    }
    table.summaries = summaries;
}

impl Table {
    /// Leaves out, or refuses, the summary rows that are still in the table.
    pub fn settle_summary_rows(&mut self) -> Result<(), String> {
        const CHOICE: &str = "`summary_rows = \"drop\"` leaves it out, and `summary_rows = \"keep\"` fits it";
        let mut keep = vec![true; self.rows()];
        for Summary { line, grounds, verdict } in std::mem::take(&mut self.summaries) {
            let Ok(row) = self.lines.binary_search(&line) else { continue };
            keep[row] = verdict == Verdict::Kept;
            match verdict {
                Verdict::Refused => {
                    return Err(format!("{}: this row {grounds}, so it looks like a summary; {CHOICE}", self.place(row)));
                }
                Verdict::LeftOut { is_asked: true } => self.notes.push((line, format!("this row {grounds}, and is left out"))),
                Verdict::LeftOut { is_asked: false } => self.warnings.push((
                    line,
                    format!("this row {grounds}, so it is left out as a summary; `summary_rows = \"drop\"` confirms that, and `summary_rows = \"keep\"` fits it"),
                )),
                Verdict::Kept => self.warnings.push((line, format!("this row is fitted, but {grounds}, as a summary would; {CHOICE}"))),
            }
        }
        let filtered = self.filtered;
        self.retain(&keep);
        self.skipped += std::mem::replace(&mut self.filtered, filtered) - filtered;
        if self.rows() == 0 {
            Err(format!("{} has only summary rows left; {CHOICE}", self.file))
        } else {
            Ok(())
        }
    }
}
