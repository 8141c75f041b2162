//! `output`: the column of a table, written by the program, that holds an experiment's numbers.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::input_files::inner_path;
use crate::data::{EACH_BLOCK, ReadOptions, SummaryRows, Table, parse_table, read_text};
use crate::formula::Graph;
use crate::model::{Checked, Entry, NameScope, Value, data_file};
use crate::text::{count, did_you_mean, exact, list};

/// A point that lies outside by this share of the whole range is taken to be at its end, which was rounded in print.
const ROUNDING: f64 = 1e-9;
/// As a share of the rows. Two series whose rows alternate have one jump for every two.
const MOST_JUMPS: f64 = 0.4;

#[derive(Clone, Debug, Serialize, Deserialize)]
enum ColumnChoice {
    Named(String),
    /// Counted from 1.
    Numbered(usize),
    Only,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct OutputColumn {
    /// None for what the program prints.
    pub file: Option<PathBuf>,
    column: ColumnChoice,
    /// The column to interpolate along, and the values at which to do so.
    at: Option<(ColumnChoice, Vec<f64>)>,
    options: ReadOptions,
    rows: usize,
}

impl ColumnChoice {
    fn read(entry: &Entry) -> Checked<ColumnChoice> {
        match &entry.value {
            Value::Text(name) => Ok(ColumnChoice::Named(name.clone())),
            _ => entry.whole(1..=usize::MAX).map(ColumnChoice::Numbered).map_err(|_| {
                entry.mistake(format!("`{}` is a column's name in quotes, or its number from 1", entry.key))
            }),
        }
    }

    fn index(&self, table: &Table) -> Result<usize, String> {
        let (found, missing) = match self {
            ColumnChoice::Named(name) => {
                (table.find(name)?, format!("has no column `{name}`{}", did_you_mean(name, table.names())))
            }
            ColumnChoice::Numbered(number) => (
                Some(number - 1).filter(|&index| index < table.columns.len()),
                format!("has no column {number}"),
            ),
            ColumnChoice::Only => {
                ((table.columns.len() == 1).then_some(0), "needs `column` in `output`".into())
            }
        };
        found.ok_or_else(|| format!("{} {missing} (its columns are {})", table.file, list(table.names())))
    }

    fn name(&self) -> Option<String> {
        if let ColumnChoice::Named(name) = self { Some(name.clone()) } else { None }
    }
}

/// The output's column that `at` names, and the data's values.
fn read_at(at: &Entry, scope: &mut NameScope, graph: &mut Graph) -> Checked<(ColumnChoice, Vec<f64>)> {
    let (own, data) = match &at.value {
        Value::Table(_) => {
            at.allow_keys(&["output", "data"], "`at`")?;
            let both = at.get("output").zip(at.get("data"));
            both.ok_or_else(|| {
                at.mistake("write `at = \"t\"`, or `at = { output = \"time\", data = \"t\" }`")
            })?
        }
        _ => (at, at),
    };
    let table = scope.table.ok_or_else(|| at.key_mistake("`at` has no meaning without `data`"))?;
    let column =
        ColumnChoice::Named(data.text()?.into()).index(table).map_err(|cause| data.mistake(cause))?;
    // Its use puts it in the fingerprint, and on the plots' axis.
    scope.column(graph, column).map_err(|cause| data.mistake(cause))?;
    Ok((ColumnChoice::read(own)?, table.columns[column].values.clone()))
}

impl OutputColumn {
    /// None if the experiment has no `output`. It must give so many `rows`.
    pub fn read(
        experiment: &Entry,
        rows: usize,
        scope: &mut NameScope,
        graph: &mut Graph,
    ) -> Checked<Option<OutputColumn>> {
        let Some(entry) = experiment.get("output") else {
            return experiment.refuse_keys(&["at"], "without `output`").map(|()| None);
        };
        if !matches!(entry.value, Value::Table(_)) {
            return Err(entry.mistake("write `output = { file = \"out.csv\", column = \"level\" }`"));
        }
        entry.allow_keys(&["file", "column", "at", "columns", "skip", "decimal", "block"], "`output`")?;
        if data_file::is_each_block(entry) {
            return Err(entry.get_or_self("block").mistake("here `block` is a number from 1, or \"all\""));
        }
        if let (Some(_), Some(second)) = (entry.get("at"), experiment.get("at")) {
            return Err(second.key_mistake("`at` is given twice"));
        }
        let at_entry = entry.get("at").or(experiment.get("at"));
        let at = at_entry.map(|at| read_at(at, scope, graph)).transpose()?;
        if let Some(at_entry) =
            at_entry.filter(|_| at.as_ref().is_some_and(|(_, wanted)| wanted.len() != rows))
        {
            return Err(at_entry.key_mistake("`at` has no meaning where the program gives a log-likelihood"));
        }
        let column = entry.optional("column", ColumnChoice::read)?.unwrap_or(ColumnChoice::Only);
        let wanted = column.name().into_iter().chain(at.as_ref().and_then(|(own, _)| own.name())).collect();
        // A program's last row may well happen to be the sum or the mean of the others.
        let options =
            ReadOptions { summary_rows: Some(SummaryRows::Keep), ..data_file::options(entry, None, wanted)? };
        let file =
            entry.optional("file", |file| inner_path(file.text()?).map_err(|cause| file.mistake(cause)))?;
        Ok(Some(OutputColumn { file, column, at, options, rows }))
    }

    /// All that decides which numbers are read, for the fingerprint.
    pub fn settings(&self) -> String {
        let ReadOptions { skip, columns, decimal, block, .. } = &self.options;
        format!(
            "{:?}",
            (&self.file, &self.column, self.at.as_ref().map(|(own, _)| own), skip, columns, decimal, block)
        )
    }

    /// Reads what a call has left in `folder`, or has printed to the file `printed`.
    pub fn values(&self, folder: &Path, printed: &Path) -> Result<Vec<f64>, String> {
        let (path, name) = match &self.file {
            Some(file) => (folder.join(file), file.display().to_string()),
            None => (printed.into(), "what the program printed".into()),
        };
        if !path.exists() {
            return Err(format!("the program did not write {name}"));
        }
        let text = read_text(&path).map_err(|fault| format!("{name} {fault}"))?;
        let table =
            parse_table(&name, &text, &self.options).map_err(|fault| fault.replace(EACH_BLOCK, ""))?;
        let column = self.column.index(&table)?;
        if table.columns[column].is_text {
            table.finite(column)?;
        }
        let values = &table.columns[column].values;
        match &self.at {
            Some((own, wanted)) => {
                let along = own.index(&table)?;
                interpolate(table.finite(along)?, values, wanted)
                    .map_err(|cause| format!("the column `{}` of {name} {cause}", table.columns[along].name))
            }
            None if values.len() == self.rows => Ok(values.clone()),
            None => Err(format!(
                "{name} has {}, and not {}; to interpolate it to the data, name their common column with `at`",
                count(values.len(), "row"),
                self.rows
            )),
        }
    }
}

/// Linear interpolation. `x` may rise or fall. Where it repeats, as at a jump, the later row holds.
pub fn interpolate(x: &[f64], y: &[f64], wanted: &[f64]) -> Result<Vec<f64>, String> {
    let (Some(&first), Some(&last)) = (x.first(), x.last()) else { return Err("is empty".into()) };
    let sign = if last < first { -1.0 } else { 1.0 };
    if let Some(pair) = x.windows(2).find(|pair| sign * pair[1] < sign * pair[0]) {
        return Err(format!("is not in order: {} follows {}", exact(pair[1]), exact(pair[0])));
    }
    let jumps = x.windows(2).zip(y.windows(2)).filter(|(x, y)| x[0] == x[1] && y[0] != y[1]).count();
    if jumps > 1 && jumps as f64 > MOST_JUMPS * x.len() as f64 {
        return Err("repeats most of its values, so the rows are not one curve; have the program write each series in a column of its own".into());
    }
    let at_one = |&point: &f64| {
        let inside = point.clamp(first.min(last), first.max(last));
        if (point - inside).abs() > ROUNDING * (last - first).abs() {
            let [first, last, point] = [first, last, point].map(exact);
            return Err(format!(
                "runs from {first} to {last}, but the data have a row at {point}, and fitmpi does not extrapolate"
            ));
        }
        let row = x.partition_point(|&own| sign * own <= sign * inside) - 1;
        if x[row] == inside {
            return Ok(y[row]);
        }
        Ok(y[row] + (y[row + 1] - y[row]) * ((inside - x[row]) / (x[row + 1] - x[row])))
    };
    wanted.iter().map(at_one).collect()
}
