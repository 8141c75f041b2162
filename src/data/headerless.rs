//! Columns without headings are `x`, `y` and `dy` by position. This checks that nothing above them
//! says otherwise.

use super::cell::is_number;
use super::dialect::{Separator, Shape};
use super::header::{self, default_name, is_wanted, names_in};
use super::line::{Line, words};
use super::titles::{ABSCISSAS, COUNTERS, QUANTITIES, is_among, is_title};
use super::{Column, Fault, ReadOptions, Table, names_errors};
use crate::text::list;

/// Whether a line that could not be matched to the columns is likely to hold their headings.
fn may_hold_headings(line: &Line, is_adjacent: bool, shape: &Shape, wanted: &[String]) -> bool {
    let names = names_in(line.text, shape.separator);
    let named = names.iter().filter(|name| !name.is_empty() && !is_number(name)).count();
    let words: Vec<&str> = words(line.text).collect();
    let is_moved =
        |(place, word): (usize, &&str)| is_wanted(word, wanted) && word.to_lowercase() != default_name(place);
    let has_moved_name = words.len() > 1 && words.iter().enumerate().any(is_moved);
    let is_delimited = !matches!(shape.separator, Separator::Spaces | Separator::Gaps);
    let has_gaps = names_in(line.text, Separator::Gaps).len() > 1;
    let is_wide_enough = words.len() >= shape.filled.max(3) - 1;
    if line.is_comment {
        // Columns that the comment names in their usual order need no more thought.
        let hits: Vec<&&str> = words.iter().filter(|word| is_wanted(word, wanted)).collect();
        let is_usual = hits.iter().map(|word| word.to_lowercase()).eq((0..shape.filled).map(default_name));
        return is_adjacent && has_moved_name && hits.len() > 1 && !is_usual && !is_title(line.text);
    }
    (is_delimited && named > 1 && is_adjacent && !line.text.contains([':', '=']))
        || (!is_title(line.text)
            && (has_moved_name || has_gaps || (is_adjacent && shape.separator.is_blank() && is_wide_enough)))
}

/// The names in comments such as "# Column 1: time" and "#  2 FLUX", if each column has one.
fn listed_names(above: &[Line], shape: &Shape) -> Option<Vec<String>> {
    let mut names = Vec::new();
    for line in above.iter().filter(|line| line.is_comment) {
        let mut words =
            line.text.split(|c: char| c.is_whitespace() || ".:=".contains(c)).filter(|word| !word.is_empty());
        let number = words.find(|word| !is_among(word, "col column")).and_then(|word| word.parse().ok());
        if number == Some(names.len() + 1) {
            names.extend(words.next().filter(|name| !is_number(name)).map(String::from));
        }
    }
    Some(names).filter(|names| names.len() > 1 && shape.fits(names.len()))
}

/// The labels in the "Byte-by-byte Description" of a table from CDS or an AAS journal.
fn cds_names(above: &[Line], shape: &Shape) -> Option<Vec<String>> {
    let start = above.iter().position(|line| line.text.starts_with("Byte-by-byte Description"))?;
    let is_format = |word: &str| word.strip_prefix(['A', 'I', 'F', 'E']).is_some_and(is_number);
    let is_byte_range = |word: &&str| word.chars().all(|c| c.is_ascii_digit() || c == '-');
    let label = |line: &Line| {
        let mut words = line.text.split_whitespace().skip_while(is_byte_range);
        words.next().filter(|word| is_format(word)).and(words.nth(1)).map(String::from)
    };
    Some(above[start..].iter().filter_map(label).collect::<Vec<String>>())
        .filter(|names| shape.fits(names.len()))
}

/// The names in a comment just above the rows, if it has one for each column.
fn commented_names(line: &Line, shape: &Shape) -> Option<Vec<String>> {
    let mut each =
        [shape.separator].into_iter().chain(Separator::ALL).map(|separator| names_in(line.text, separator));
    each.find(|names| shape.fits(names.len()) && !names.iter().any(|name| is_number(name)))
        .filter(|names| line.is_comment && names.len() > 1 && !is_title(&names.join(" ")))
}

/// Whether columns with these names cannot be x, y and dy in that order.
fn contradict_positions(names: &[String]) -> bool {
    let is = |place: usize, list| {
        names.get(place).is_some_and(|name| words(name).any(|word| is_among(word, list)))
    };
    let has_errors_at = |place: usize| names.get(place).is_some_and(|name| names_errors(name));
    (is(0, COUNTERS) && names.len() > 2 && !has_errors_at(2))
        || (is(1, ABSCISSAS) && is(0, QUANTITIES) && names.len() == 2)
        || (!has_errors_at(2) && (1..names.len()).any(has_errors_at))
}

/// Refuses rows that show, without any heading, that their columns are not x, y and dy.
fn check_plain_rows(rows: &[Line], shape: &Shape) -> Result<(), Fault> {
    let first = rows[0].cells(shape);
    if first.len() > 2 && first[0].is_empty() && count_from_zero(&first[1..]) {
        let key =
            header::columns_key(["row".into()].into_iter().chain((0..shape.filled - 1).map(default_name)));
        let line = rows[0].number;
        return Err((line, format!("this line only numbers the columns; set `skip = {line}` and `{key}`")));
    }
    let Some(column) = header::thousands_column(rows, shape) else { return Ok(()) };
    let Some(row) = rows.iter().find(|row| row.cells(shape)[column].starts_with('0')) else { return Ok(()) };
    let key = header::default_columns(shape.filled);
    let advice = format!("take those spaces out or, if each separates two cells, set `{key}`");
    Err((row.number, format!("a cell of this row begins with 0, so a space may mark thousands; {advice}")))
}

fn count_from_zero(cells: &[&str]) -> bool {
    cells.iter().zip(0..).all(|(cell, place)| *cell == place.to_string())
}

/// The columns of a table for which no line was found that both fits and is surely a heading.
pub fn columns(
    above: &[Line],
    rows: &[Line],
    shape: &Shape,
    options: &ReadOptions,
    table: &mut Table,
) -> Result<Vec<Column>, Fault> {
    check_plain_rows(rows, shape)?;
    let labels = usize::from(shape.filled > 2 && header::has_quoted_row_names(rows, shape));
    let name = |place: usize| place.checked_sub(labels).map_or(String::new(), default_name);
    let mut columns = Column::all_named((0..shape.filled).map(name));
    table.has_headings = false;
    let is_passed =
        |line: &Line| line.is_rule() || line.is_commented_row(shape) || header::is_row_of_units(line, shape);
    let Some(place) = above.iter().rposition(|line| !is_passed(line)).filter(|_| !options.knows_order) else {
        return Ok(columns);
    };
    let is_adjacent = |place: usize| rows[0].number - above[place].number == above.len() - place;
    if let Some(names) = listed_names(above, shape)
        .or_else(|| cds_names(above, shape))
        .or_else(|| commented_names(&above[place], shape))
    {
        if names.iter().any(|name| is_wanted(name, &options.wanted)) || contradict_positions(&names) {
            table.has_headings = true;
            return Ok(Column::all_named(names));
        }
        let pairs = columns.iter().zip(&names).take(3);
        let pairs = list(pairs.map(|(column, name)| format!("`{name}` as `{}`", column.name)));
        table.notes.push((0, format!("names its columns in a comment; the model takes {pairs}")));
        for (column, name) in columns.iter_mut().zip(names) {
            column.unit = Column::named(&name).stated_unit().map(String::from);
            column.commented_name = Some(name);
        }
        return Ok(columns);
    }
    let text = above[..=place].iter().rposition(|line| !line.is_comment);
    let is_suspect =
        |&place: &usize| may_hold_headings(&above[place], is_adjacent(place), shape, &options.wanted);
    if let Some(line) = [place].into_iter().chain(text).find(is_suspect).map(|place| above[place].number) {
        let message = format!(
            "this line may hold headings, but they cannot be matched to the {} columns; name those with \
             `columns = [...]` or, if it is a title and the columns are x, y, dy in that order, set `skip = {line}`",
            shape.filled
        );
        return Err((line, message));
    }
    table.notes.extend(text.map(|place| {
        (above[place].number, "this line is taken as a title, so the columns are named by position".into())
    }));
    Ok(columns)
}

/// pandas heads the columns of an array 0, 1, 2, which reads as a row.
pub fn check_first_row(rows: &[Line], shape: &Shape, table: &mut Table) {
    let [first, rest @ ..] = rows else { return };
    let counts = count_from_zero(&first.cells(shape));
    let has_points = |row: &Line| row.cells(shape).iter().all(|cell| cell.contains('.'));
    if !table.has_headings && shape.filled > 1 && counts && rest.len() > 2 && rest.iter().all(has_points) {
        let line = first.number;
        let advice = format!("if it does, set `skip = {line}`; if it is data, write it with decimal points");
        table.warnings.push((line, format!("this row is fitted, but may only number the columns; {advice}")));
    }
}
