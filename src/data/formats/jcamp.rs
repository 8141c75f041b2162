//! JCAMP-DX spectra that list their points in pairs, as `(XY..XY)`. The packed forms are refused.

use super::{Sheet, numbered};
use crate::data::{Column, Fault};

/// The name and value of a line such as `##X FACTOR= 2`. Names ignore case, spaces and dashes.
pub fn record(line: &str) -> Option<(String, &str)> {
    let (name, value) = line.trim_start().strip_prefix("##")?.split_once('=')?;
    Some((name.replace([' ', '-', '_', '/'], "").to_uppercase(), without_remark(value)))
}

fn without_remark(text: &str) -> &str {
    text.split("$$").next().unwrap_or("").trim()
}

pub fn read(text: &str) -> Option<Result<Vec<Sheet>, Fault>> {
    numbered(text).next().and_then(|(_, line)| record(line))?;
    let (mut sheets, mut factors, mut is_in_rows) = (Vec::<Sheet>::new(), [1.0; 2], false);
    for (number, line) in numbered(text) {
        if let Some((name, value)) = record(line) {
            is_in_rows = value.replace(' ', "").starts_with("(XY..XY)");
            match (name.as_str(), value.parse()) {
                ("TITLE", _) => factors = [1.0; 2],
                ("XFACTOR", Ok(factor)) => factors[0] = factor,
                ("YFACTOR", Ok(factor)) => factors[1] = factor,
                _ if is_in_rows => sheets.push(Sheet::new(Column::all_named(["x", "y"]), vec![])),
                _ => {}
            }
        } else if let Some(sheet) = sheets.last_mut().filter(|_| is_in_rows) {
            let cells: Vec<&str> = crate::data::line::words(without_remark(line)).collect();
            let scaled = |(cell, factor): (&&str, f64)| {
                cell.parse().map_or(cell.to_string(), |value: f64| (value * factor).to_string())
            };
            let row = |pair: &[&str]| (number, pair.iter().zip(factors).map(scaled).collect());
            sheet.rows.extend(cells.chunks(2).map(row));
        }
    }
    (!sheets.is_empty()).then_some(Ok(sheets))
}
