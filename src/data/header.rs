//! Finds the names of the columns among the lines above a table.

use super::cell::{self, Kind};
use super::dialect::{Separator, Shape};
use super::reader::Line;
use super::table::plain_name;

/// How far above the first row the names usually stand, as units and comments can come between.
const NEAR_LINES: usize = 8;
const MOST_LINES_UP: usize = 1000;
/// "# y vs x" describes a table, and does not name three columns.
const PROSE: [&str; 7] = ["vs", "vs.", "versus", "against", "and", "of", "="];

pub struct Header {
    pub line: usize,
    pub names: Vec<String>,
}

/// The line that names most of the columns that the model asks for; else the nearest that could.
pub fn find(above: &[Line], shape: &Shape, wanted: &[String]) -> Result<Option<Header>, (usize, String)> {
    let plain = |name: &str| plain_name(name).to_lowercase();
    let is_wanted = |name: &String| wanted.iter().any(|w| w == name || w.to_lowercase() == plain(name));
    let mut best: Option<(usize, Header)> = None;
    let mut misfit = None;
    for (distance, line) in above.iter().rev().take(MOST_LINES_UP).enumerate() {
        for separator in [shape.separator].into_iter().chain(Separator::ALL) {
            let names = names_in(line.text, separator);
            let hits = names.iter().filter(|name| is_wanted(name)).count();
            let numbers = names.iter().filter(|name| cell::kind(name) == Kind::Number).count();
            let is_bracketed = names.iter().all(|name| name.is_empty() || name.starts_with(['(', '[']));
            let is_prose = names.iter().any(|name| PROSE.contains(&name.as_str()) && !is_wanted(name));
            if 2 * numbers >= names.len() || is_bracketed || (line.is_comment && (hits == 0 || is_prose)) {
                continue;
            }
            // A comment may be spaced out although the rows are not.
            let is_usual = distance < NEAR_LINES
                && (separator == shape.separator || (line.is_comment && separator == Separator::Spaces));
            // Any other line counts only where to pass it over would give columns the wrong names.
            let is_moved =
                |(column, name): (usize, &String)| is_wanted(name) && plain(name) != default_name(column);
            let is_telling = hits >= 2 && names.iter().enumerate().any(is_moved);
            if !(is_usual || is_telling) {
                continue;
            }
            if (shape.filled..=shape.is_text.len()).contains(&names.len()) {
                if best.as_ref().is_none_or(|(most, _)| hits > *most) {
                    best = Some((hits, Header { line: line.number, names }));
                }
            } else if (is_usual && !line.is_comment && 2 * hits > names.len())
                || (is_telling && hits == names.len())
            {
                misfit.get_or_insert((line.number, names.len()));
            }
        }
    }
    match (best, misfit) {
        (None | Some((0, _)), Some((line, names))) => Err((
            line,
            format!(
                "the header has {}, but the rows have {} separated by {}; \
                 mend the file, or name the columns with `columns = [...]`",
                crate::words::count(names, "name"),
                crate::words::count(shape.filled, "cell"),
                shape.separator.name(),
            ),
        )),
        (best, _) => Ok(best.map(|(_, header)| header)),
    }
}

fn names_in(text: &str, separator: Separator) -> Vec<String> {
    let mut names: Vec<String> = Vec::new();
    for (index, word) in separator.split(text).into_iter().enumerate() {
        let is_spaced = separator == Separator::Spaces;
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
    while names.last().is_some_and(String::is_empty) {
        names.pop();
    }
    names
}

/// The name of a column that has none.
pub fn default_name(column: usize) -> String {
    ["x", "y", "dy"].get(column).map_or_else(|| format!("column{}", column + 1), |name| name.to_string())
}
