//! Finds the names of the columns among the lines above a table.

use super::cell::{self, is_number};
use super::dialect::{Separator, Shape};
use super::line::Line;
use super::table::plain_name;
use super::titles::{is_numbered_title, is_title};
use super::{Column, Fault, Table, names_errors};
use crate::text::count;

/// How far above the first row the names usually stand, as units and comments can come between.
const NEAR_LINES: usize = 8;
/// Limits the work on a file with a very long preamble.
const MAX_LINES_UP: usize = 1000;
/// "# y vs x" describes a table, and does not name three columns.
const PROSE: [&str; 7] = ["vs", "vs.", "versus", "against", "and", "of", "="];
/// Last headings under which there may be no cells at all.
const REMARKS: [&str; 6] = ["comment", "comments", "note", "notes", "remark", "remarks"];
const UNITS: &str = "s sec second seconds ms us µs ns min h hr d day days m mm cm km um µm nm a ma v mv volt volts \
                     k c °c degc hz khz mhz g kg mg pa kpa bar ev kev w mw % deg rad a.u. au counts 1 -";

pub struct Header {
    pub line: usize,
    pub names: Vec<String>,
    /// Whether the first column is taken for row numbers only because a heading is missing.
    assumes_row_numbers: bool,
}

pub fn is_wanted(name: &str, wanted: &[String]) -> bool {
    let plain = plain_name(name).to_lowercase();
    wanted.iter().any(|wanted| wanted == name || wanted.to_lowercase() == plain)
}

/// Whether every cell is a unit, such as `1/s`, `mV` or `(%)`.
pub fn is_row_of_units(line: &Line, shape: &Shape) -> bool {
    let is_unit = |cell: &&str| {
        let lower = cell.to_lowercase();
        let mut parts = lower.split(['/', '*', '·']).map(|part| part.split('^').next().unwrap_or(part));
        cell.is_empty()
            || cell.starts_with(['(', '['])
            || (!is_number(cell) && parts.all(|part| UNITS.split_whitespace().any(|unit| unit == part)))
    };
    line.cells(shape).iter().all(is_unit)
}

impl Header {
    pub fn warning(&self) -> Option<Fault> {
        self.assumes_row_numbers.then(|| {
            let key = columns_key(["row"].into_iter().chain(self.names[1..].iter().map(String::as_str)));
            (self.line, format!("there is one heading too few, so the first column is taken for row numbers; `{key}` confirms that"))
        })
    }

    /// With the units that the line under the headings gives, if it gives any.
    pub fn columns(&self, above: &[Line], shape: &Shape) -> Vec<Column> {
        let mut columns = Column::all_named(&self.names);
        let next = above.iter().find(|line| line.number > self.line && !line.is_rule());
        let units = next.map(|line| line.cells(shape)).filter(|units| shape.fits(units.len()));
        for (column, unit) in columns.iter_mut().zip(units.unwrap_or_default()) {
            column.unit =
                Some(unit.trim_matches(['(', ')', '[', ']']).to_owned()).filter(|_| !is_number(unit));
        }
        columns
    }

    /// Whether this is a later block's title, such as "Second scan", and the earlier headings still hold.
    pub fn is_title_beside(&self, earlier: &Table, wanted: &[String]) -> bool {
        let is_wanted = |name: &str| is_wanted(name, wanted);
        !self.names.iter().any(|name| is_wanted(name))
            && earlier.names().any(is_wanted)
            && (is_title(&self.names.join(" ")) || is_numbered_title(&self.names))
    }
}

/// Whether a line just above the rows has a name for each cell, and is separated as they are.
pub fn names_each_cell(above: &[Line], shape: &Shape) -> bool {
    let separators = match shape.separator {
        Separator::Gaps => &[Separator::Gaps, Separator::Spaces][..],
        _ => std::slice::from_ref(&shape.separator),
    };
    let Some(line) = above.iter().rfind(|line| !line.is_rule()) else { return false };
    let count = |separator: Separator| {
        let names = names_in(line.text, separator);
        names.len() - usize::from(ends_with_remark(&names))
    };
    // "Time (s)<tab>Total counts" has two names, however many words.
    let is_split_otherwise = shape.separator == Separator::Spaces
        && [Separator::Gaps, Separator::Comma]
            .into_iter()
            .any(|other| (2..shape.filled).contains(&count(other)));
    !is_split_otherwise && separators.iter().any(|&separator| shape.fits(count(separator)))
}

fn ends_with_remark(names: &[String]) -> bool {
    names.last().is_some_and(|last| REMARKS.contains(&last.to_lowercase().as_str()))
}

/// Whether the first cell of each row is in quotes while the numbers are not.
pub fn has_quoted_row_names(rows: &[Line], shape: &Shape) -> bool {
    let is_quoted = |row: &Line| {
        row.text.trim_start().starts_with('"') && row.text.matches('"').count() < 2 * shape.filled
    };
    rows.iter().all(is_quoted)
}

/// Whether the first cell of each row counts the rows, as R and pandas do under no heading.
fn has_row_numbers(names: &[String], rows: &[Line], shape: &Shape) -> bool {
    /// Error bars are usually smaller than this share of their measurements.
    const MAX_RELATIVE_ERROR: f64 = 0.5;
    let cells = |line: &Line| -> Vec<Option<f64>> {
        line.cells(shape).iter().map(|cell| cell.parse().ok()).collect()
    };
    let is_counted_from =
        |first: u32| rows.iter().zip(first..).all(|(row, n)| cells(row)[0] == Some(n.into()));
    // "x y" above 1 2.1 0.1, 2 3.9 0.1 more likely lacks the heading of its errors.
    let is_small = |row: &Line| match cells(row)[..] {
        [.., Some(value), Some(last)] => last > 0.0 && last < MAX_RELATIVE_ERROR * value.abs(),
        _ => false,
    };
    let may_lack_errors = !names.last().is_some_and(|name| names_errors(name))
        && 2 * rows.iter().filter(|row| is_small(row)).count() > rows.len();
    // A decimal comma, or a space between thousands, also makes a cell too many.
    let may_be_split = shape.separator == Separator::Comma || thousands_column(rows, shape).is_some();
    (is_counted_from(0) || is_counted_from(1)) && !may_lack_errors && !may_be_split
}

/// A column of three digits after one of up to three, so that the two may be one number.
pub fn thousands_column(rows: &[Line], shape: &Shape) -> Option<usize> {
    let digits = |cell: &str| Some(cell.len()).filter(|_| cell.bytes().all(|byte| byte.is_ascii_digit()));
    (2..shape.filled).filter(|_| shape.separator == Separator::Spaces).find(|&column| {
        rows.iter().all(|row| match row.cells(shape).get(column - 1..=column) {
            Some([first, rest]) => {
                matches!(digits(first), Some(1..=3))
                    && rest.split(['.', ',']).next().and_then(digits) == Some(3)
            }
            _ => false,
        })
    })
}

/// The names with one for each column; or how many there are, if they do not fit.
fn match_to_columns(
    mut names: Vec<String>,
    line: &Line,
    rows: &[Line],
    shape: &Shape,
    hits: usize,
) -> Result<Header, usize> {
    if names.len() == shape.is_text.len() + 1 && ends_with_remark(&names) {
        names.pop();
    }
    let is_above_rows = line.number + 1 == rows[0].number && !line.is_comment;
    let is_surely_heading =
        hits > 0 || (names.len() > 1 && (line.text.contains('"') || !is_title(line.text)));
    let mut assumes_row_numbers = false;
    if names.len() + 1 == shape.filled && is_surely_heading {
        let has_names = shape.is_text[0] || (is_above_rows && has_quoted_row_names(rows, shape));
        let has_numbers = !has_names && is_above_rows && has_row_numbers(&names, rows, shape);
        // pandas leaves room above them.
        assumes_row_numbers = has_numbers && (!line.text.starts_with(' ') || rows[0].text.starts_with(' '));
        if has_names || has_numbers {
            names.insert(0, String::new());
        }
    }
    if shape.fits(names.len()) {
        Ok(Header { line: line.number, names, assumes_row_numbers })
    } else {
        Err(names.len())
    }
}

/// The line that names most of the columns that the model asks for; else the nearest that could.
pub fn find(
    above: &[Line],
    rows: &[Line],
    shape: &Shape,
    wanted: &[String],
) -> Result<Option<Header>, Fault> {
    let is_wanted = |name: &String| is_wanted(name, wanted);
    let mut best: Option<(usize, Header)> = None;
    let (mut wrong_width, mut lines_of_text) = (None, 0);
    let mut is_units = false;
    for (distance, line) in above.iter().rev().filter(|line| !line.is_rule()).take(MAX_LINES_UP).enumerate() {
        let is_near = if line.is_comment { distance } else { lines_of_text } < NEAR_LINES;
        lines_of_text += usize::from(!line.is_comment);
        // The `#` of "Run #" starts no remark.
        let whole = Some(line.raw).filter(|raw| !line.is_comment && *raw != line.text);
        for text in [line.text].into_iter().chain(whole) {
            for separator in [shape.separator].into_iter().chain(Separator::ALL) {
                let names = names_in(text, separator);
                let hits = names.iter().filter(|name| is_wanted(name)).count();
                let numbers = names.iter().filter(|name| is_number(name)).count();
                let is_bracketed = names.iter().all(|name| name.is_empty() || name.starts_with(['(', '[']));
                let is_prose = names.iter().any(|name| PROSE.contains(&name.as_str()) && !is_wanted(name));
                if 2 * numbers >= names.len() || is_bracketed || (line.is_comment && (hits == 0 || is_prose))
                {
                    continue;
                }
                // A comment may be spaced out although the rows are not.
                let is_spaced = match separator {
                    Separator::Spaces => line.is_comment || shape.separator == Separator::Gaps,
                    Separator::Gaps => {
                        names.len() > 1
                            && (distance < 2 || hits > 0)
                            && !text.contains([':', '='])
                            && (line.is_comment || shape.separator.is_blank())
                    }
                    _ => false,
                };
                let is_usual = is_near && (separator == shape.separator || is_spaced);
                // Any other line counts only if ignoring it would give columns the wrong names.
                let is_moved = |(column, name): (usize, &String)| {
                    is_wanted(name) && plain_name(name).to_lowercase() != default_name(column)
                };
                let is_decisive = hits >= 2 && names.iter().enumerate().any(is_moved);
                if !(is_usual || is_decisive) {
                    continue;
                }
                // The `#` of "#  x  y" may head a column of row numbers.
                let may_be_shifted = is_usual
                    && hits == names.len()
                    && hits + 1 == shape.filled
                    && has_row_numbers(&names, rows, shape);
                match match_to_columns(names, line, rows, shape, hits) {
                    Ok(header) => {
                        if best.as_ref().is_none_or(|(most, _)| {
                            hits > *most || (is_units && hits == *most && distance == 1)
                        }) {
                            is_units = distance == 0 && is_row_of_units(line, shape);
                            best = Some((hits, header));
                        }
                    }
                    Err(names)
                        if (is_usual && !line.is_comment && 2 * hits > names)
                            || (is_decisive && hits == names)
                            || may_be_shifted =>
                    {
                        wrong_width.get_or_insert((line.number, names));
                    }
                    Err(_) => {}
                }
            }
        }
    }
    match (best, wrong_width) {
        (None | Some((0, _)), Some((line, names))) => Err(mismatch(line, names, shape)),
        (best, _) => Ok(best.map(|(_, header)| header)),
    }
}

fn mismatch(line: usize, names: usize, shape: &Shape) -> Fault {
    let (names, width, separator) = (count(names, "name"), shape.filled, shape.separator.name());
    let rows = format!("the rows have {} separated by {separator}", count(width, "cell"));
    let hint = if shape.separator == Separator::Comma { " (a decimal comma needs quotes)" } else { "" };
    let advice = format!("mend the file{hint}, or name all {width} columns with `columns = [...]`");
    (line, format!("the header has {names}, but {rows}; {advice}"))
}

/// The names in "1:x 2:y" or "[1]x [2]y".
fn without_numbers<'a>(cells: &[&'a str]) -> Option<Vec<&'a str>> {
    let name = |(cell, number): (&&'a str, usize)| {
        let rest = cell.trim_start_matches(['[', '(']).strip_prefix(&number.to_string())?;
        Some(rest.strip_prefix([':', '.', ')', ']'])?.trim_start())
            .filter(|name| name.starts_with(char::is_alphabetic))
    };
    cells.iter().zip(1..).map(name).collect()
}

pub fn names_in(text: &str, separator: Separator) -> Vec<String> {
    let (mut names, cells): (Vec<String>, _) = (Vec::new(), separator.split(text));
    for (index, word) in without_numbers(&cells).unwrap_or(cells).into_iter().enumerate() {
        let is_spaced = matches!(separator, Separator::Spaces | Separator::Gaps);
        let is_open = |name: &str| name.matches(['(', '[']).count() > name.matches([')', ']']).count();
        match names.last_mut() {
            // "Data:  y  x" starts with a label, and "x (mm)" is one name.
            None if is_spaced && index == 0 && word.ends_with(':') => {}
            Some(last) if is_spaced && (word.starts_with(['(', '[']) || is_open(last)) => {
                *last = format!("{last} {word}");
            }
            _ => names.push(word.replace("\"\"", "\"")),
        }
    }
    while names.last().is_some_and(|name| name.is_empty() || (names.len() == 1 && cell::is_missing(name))) {
        names.pop();
    }
    names
}

/// The name of a column that has none.
pub fn default_name(column: usize) -> String {
    ["x", "y", "dy"].get(column).map_or_else(|| format!("column{}", column + 1), |name| name.to_string())
}

/// The line of a model file that gives these names.
pub fn columns_key(names: impl IntoIterator<Item: AsRef<str>>) -> String {
    let quoted = names.into_iter().map(|name| serde_json::Value::from(name.as_ref()).to_string());
    format!("columns = [{}]", quoted.collect::<Vec<_>>().join(", "))
}

pub fn default_columns(count: usize) -> String {
    columns_key((0..count).map(default_name))
}
