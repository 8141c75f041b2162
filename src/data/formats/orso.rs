//! ORSO's .ort files of reflectivity: a YAML header in comments, which lists the columns, and then rows.
//! Each further data set has a header with what differs from the first.

use yaml_rust2::Yaml;

use super::{Sheet, numbered, owned, yaml_in};
use crate::data::{Column, Fault};

/// The full width of a Gaussian at half its height, in standard deviations.
const FWHM: f64 = 2.354_820_045_030_949;
/// The standard fixes the order of the first columns, so a model may also name them by position.
const BY_POSITION: [&str; 4] = ["x", "y", "dy", "column4"];
const NO_COLUMNS: &str = "the ORSO header lists no `columns`; name them with `columns = [...]`";

pub fn read(text: &str) -> Option<Result<Vec<Sheet>, Fault>> {
    text.lines().next()?.contains("ORSO reflectivity data file").then(|| {
        let lines: Vec<(usize, &str)> = numbered(text).collect();
        let (mut sheets, mut first, mut listed) = (Vec::<Sheet>::new(), None, Vec::new());
        for run in lines.chunk_by(|a, b| a.1.starts_with('#') == b.1.starts_with('#')) {
            if run[0].1.starts_with('#') {
                if sheets.is_empty() || run.iter().any(|(_, line)| line.starts_with("# data_set")) {
                    let header = yaml_in(run.iter().map(|(_, line)| *line), run[0].0)?;
                    let missing = || (run[0].0, NO_COLUMNS.into());
                    listed = header["columns"].as_vec().or(first.as_ref()).ok_or_else(missing)?.clone();
                    first.get_or_insert_with(|| listed.clone());
                    sheets.push(Sheet::new(listed.iter().enumerate().map(column), vec![]));
                }
            } else if let Some(sheet) = sheets.last_mut() {
                sheet.rows.extend(run.iter().map(|(number, line)| (*number, cells(line, &listed))));
            }
        }
        Ok(sheets)
    })
}

fn column((place, entry): (usize, &Yaml)) -> Column {
    let error = || entry["error_of"].as_str().map(|name| format!("s{name}"));
    let name = entry["name"].as_str().map(String::from).or_else(error).unwrap_or_default();
    Column { alias: BY_POSITION.get(place).copied(), ..Column::with_unit(&name, entry["unit"].as_str()) }
}

/// Errors that are given as a full width become standard deviations.
fn cells(line: &str, listed: &[Yaml]) -> Vec<String> {
    let mut cells = owned(line.split_whitespace().collect());
    for (cell, entry) in cells.iter_mut().zip(listed) {
        let is_full_width =
            entry["value_is"].as_str() == Some("FWHM") && entry["error_type"].as_str() != Some("resolution");
        if let Some(width) = cell.parse::<f64>().ok().filter(|_| is_full_width) {
            *cell = (width / FWHM).to_string();
        }
    }
    cells
}
