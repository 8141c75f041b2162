//! The keys that say how a data file is read, and which of its rows count.

use std::path::Path;

use super::entry::{Checked, Entry};
use super::scope::View;
use crate::data::{Decimal, ReadOptions, Table, parse_table, read_text};
use crate::expr::Graph;

/// `wanted` are the names that the model may look for in the file.
pub fn options(entry: &Entry, wanted: Vec<String>) -> Checked<ReadOptions> {
    Ok(ReadOptions {
        skip: entry.optional("skip", |skip| skip.whole(0..=1_000_000_000))?.unwrap_or(0),
        columns: entry.optional("columns", Entry::texts)?,
        decimal: entry.optional("decimal", |decimal| match decimal.text()? {
            "." => Ok(Decimal::Point),
            "," => Ok(Decimal::Comma),
            _ => Err(decimal.mistake("`decimal` is \".\" or \",\"")),
        })?,
        wanted,
    })
}

/// Reads the file as `entry` says.
pub fn read(entry: &Entry, path: &Path, wanted: Vec<String>) -> Checked<Table> {
    let options = options(entry, wanted)?;
    let name = path.display().to_string();
    let text = read_text(path).map_err(|fault| format!("{name} {fault}"));
    let table = text.and_then(|text| parse_table(&name, &text, &options));
    table.map_err(|message| entry.get("data").unwrap_or(entry).mistake(message))
}

/// Applies the `where` of `entry`, if it has one.
pub fn filter(entry: &Entry, mut table: Table, scope: View, graph: &mut Graph) -> Checked<Table> {
    let Some(filter) = entry.optional("where", Entry::formula)? else { return Ok(table) };
    let mut scope: View = scope;
    (scope.table, scope.allow_gaps) = (Some(&table), true);
    let test = filter.lower(graph, &mut scope)?;
    let tests = graph
        .known_rows(test, table.rows())
        .ok_or_else(|| filter.entry.mistake("`where` cannot depend on a free parameter"))?;
    // A comparison with a gap is false, so a filter can drop such rows; the log counts them.
    table.retain(&tests.iter().map(|test| test.abs() > 0.0).collect::<Vec<_>>());
    if table.rows() == 0 {
        return Err(filter.entry.mistake(format!("`where` leaves no row of {}", table.file)));
    }
    Ok(table)
}
