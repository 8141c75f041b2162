//! An input of the equations, from a column of a data file.

use std::ops::RangeInclusive;

use super::equations::TIME;
use super::system::InputSeries;
use crate::data::Table;
use crate::model::fingerprint::checksum_of_numbers;
use crate::model::{Builder, Checked, Entry, Experiment, data_file};
use crate::text::list;

/// Reads the input's own `data`, or else the experiment's. It must cover `span`.
pub fn read(
    input: &Entry,
    experiment: &Experiment,

    span: RangeInclusive<f64>,

    builder: &mut Builder,
) -> Checked<InputSeries> {
    let column = input.optional("column", Entry::text)?.unwrap_or(&input.key);
    let wanted = vec![TIME.into(), column.into()];
    let table = match (input.optional("data", Entry::text)?, &experiment.file) {
        (Some(file), _) => {
            if data_file::is_each_block(input) {
                return Err(input.mistake("an input is one series, so its `block` is a number or \"all\""));
            }
            data_file::read_table(input, &builder.folder.join(file), None, wanted)?
        }
        (None, Some(file)) => {
            input.refuse_keys(&["columns", "skip", "decimal", "block", "summary_rows"], "without `data`")?;
            if experiment.entry.get("where").is_some() && input.get("where").is_none() {
                let advice = "repeat it to use only its rows, or give `where = \"1\"` to use all";
                return Err(input.mistake(format!(
                    "the experiment has a `where`, so this input needs its own: {advice}"
                )));
            }
            data_file::read_table(experiment.entry, file, experiment.block, wanted)?
        }
        (None, None) => return Err(input.mistake("this input needs `data`")),
    };
    let table = data_file::filter(input, table, experiment.scope(builder.names, None), builder)?;
    let is_stepped = input.choice("interpolate", &[("linear", false), ("step", true)])?.unwrap_or(false);
    let series = series(&table, column, is_stepped, span).map_err(|fault| input.mistake(fault))?;
    let label = format!("the input `{}` of experiment {}", input.key, experiment.name);
    builder.record(label, checksum_of_numbers(series.times.iter().chain(&series.values)));
    Ok(series)
}

fn series(
    table: &Table,
    column: &str,
    is_stepped: bool,
    span: RangeInclusive<f64>,
) -> Result<InputSeries, String> {
    let read = |name: &str| {
        let missing =
            || format!("{} has no column `{name}`; its columns are {}", table.file, list(table.names()));
        table.finite(table.find(name)?.ok_or_else(missing)?)
    };
    let (times, values) = (read(TIME)?, read(column)?);
    let mut rows: Vec<usize> = (0..table.rows()).collect();
    rows.sort_by(|&a, &b| times[a].total_cmp(&times[b]));
    rows.dedup_by(|a, b| times[*a] == times[*b] && values[*a] == values[*b]);
    if let Some(pair) = rows.windows(2).find(|pair| times[pair[0]] == times[pair[1]]) {
        return Err(format!(
            "{}: a second value of `{column}` at t = {}",
            table.place(pair[1]),
            times[pair[1]]
        ));
    }
    let (first, last) = (times[rows[0]], times[rows[rows.len() - 1]]);
    if first > *span.start() || (last < *span.end() && !is_stepped) {
        let (start, end) = span.into_inner();
        return Err(format!(
            "`{column}` is known from t = {first} to {last}, but is needed from {start} to {end}"
        ));
    }
    let [times, values] = [times, values].map(|all| rows.iter().map(|&row| all[row]).collect());
    Ok(InputSeries { times, values, is_stepped })
}
