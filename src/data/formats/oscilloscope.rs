//! CSV files from oscilloscopes, whose settings are mixed in with the headings or the rows.

use super::{Sheet, numbered, owned};
use crate::data::cell::is_number;
use crate::data::dialect::Separator;
use crate::data::{Column, Fault};

/// The cells of a line, without the empty ones at its end.
fn cells(line: &str) -> Vec<&str> {
    Separator::Comma.split(line.trim_end_matches([',', ' ']))
}

fn aliased(name: &str, alias: &'static str) -> Column {
    Column { alias: Some(alias), ..Column::named(name) }
}

/// Tektronix writes its settings in three columns, to the left of the first times and voltages.
pub fn read_tektronix(text: &str) -> Option<Result<Vec<Sheet>, Fault>> {
    const SETTINGS: usize = 3;
    let first = cells(text.lines().next()?);
    let is_it =
        matches!(first[..], ["Record Length", _, _, time, voltage] if is_number(time) && is_number(voltage));
    is_it.then(|| {
        let row = |(number, line)| (number, owned(cells(line).into_iter().skip(SETTINGS).collect()));
        let columns = [aliased("x", "time"), aliased("y", "voltage")];
        Ok(vec![Sheet::new(columns, numbered(text).map(row).collect())])
    })
}

/// Rigol numbers its samples, and gives their times by a start and an increment under the last headings.
pub fn read_rigol(text: &str) -> Option<Result<Vec<Sheet>, Fault>> {
    let mut lines = numbered(text);
    let (names, settings) = (cells(lines.next()?.1), cells(lines.next()?.1));
    let ["X", channels @ .., "Start", "Increment"] = &names[..] else { return None };
    let ["Sequence", .., start, step] = &settings[..] else { return None };
    let (start, step): (f64, f64) = (start.parse().ok()?, step.parse().ok()?);
    let columns = [aliased("X", "time")].into_iter().chain(Column::all_named(channels));
    let row = |(number, line)| {
        let mut cells = owned(cells(line));
        if let Ok(sample) = cells[0].parse::<f64>() {
            cells[0] = (start + step * sample).to_string();
        }
        (number, cells)
    };
    Some(Ok(vec![Sheet::new(columns, lines.map(row).collect())]))
}

/// Keysight numbers its channels in one line and gives their units in the next. With one channel,
/// those units serve as the headings of a plain table.
pub fn read_keysight(text: &str) -> Option<Result<Vec<Sheet>, Fault>> {
    let mut lines = numbered(text);
    let (names, units) = (cells(lines.next()?.1), cells(lines.next()?.1));
    let (["x-axis", channels @ ..], [time, _, _, ..]) = (&names[..], &units[..]) else { return None };
    let channel =
        |name: &&str| Column::named(&if is_number(name) { format!("CH{name}") } else { name.to_string() });
    let columns = [aliased(time, "time")].into_iter().chain(channels.iter().map(channel));
    let rows = lines.map(|(number, line)| (number, owned(Separator::Comma.split(line)))).collect();
    Some(Ok(vec![Sheet::new(columns, rows)]))
}
