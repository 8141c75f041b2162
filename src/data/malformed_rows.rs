//! Finds malformed rows in and next to a table, so that none is dropped silently.

use super::cell::is_number;
use super::dialect::Shape;
use super::header::{self, Header, columns_key};
use super::line::{Line, words};
use super::{Fault, summary_rows};

const COMMENT_IT: &str = "start the line with `#` if it is not data";
/// Rows above a broken line may be numbers in a file's preamble, if there are no more than this.
const MAX_FALSE_ROWS: usize = 2;

/// Whether a line next to the table may be a malformed row. Instrument headers are full of numbers, so
/// the test is stricter `among_titles`.
pub fn resembles_row(line: &Line, shape: &Shape, among_titles: bool) -> bool {
    let words: Vec<&str> = words(line.text).flat_map(split_at_minus).collect();
    let numbers = words.iter().filter(|word| is_number(word)).count();
    let starts_with_number = words.first().is_some_and(|word| is_number(word));
    let cells = line.cells(shape);
    let has_table_width = shape.fits(cells.len());
    let has_digit_first = starts_like_number(line.text)
        || (shape.is_text[0] && shape.numeric(cells).any(starts_like_number) && !among_titles);
    let is_half_numbers = 2 * numbers >= words.len();
    // A label may have more words than the others, as "sample B" has beside "blank".
    let has_row_of_numbers = shape.is_text.contains(&true)
        && numbers >= shape.numeric(0..).count().max(2)
        && words.last().is_some_and(|word| is_number(word))
        && !line.text.contains([':', '=']);
    match among_titles {
        _ if line.is_comment => false,
        true => {
            (starts_with_number && 2 * numbers > words.len())
                || (has_table_width && is_half_numbers && (has_digit_first || numbers > 1))
                || (has_row_of_numbers && is_half_numbers)
        }
        false => {
            (starts_with_number && is_half_numbers)
                || (has_table_width && (is_half_numbers || has_digit_first))
                || has_row_of_numbers
        }
    }
}

fn starts_like_number(text: &str) -> bool {
    text.trim_start()
        .trim_start_matches(['+', '-', '−', '–', '－', '.', '~', '≈', '<', '>'])
        .starts_with(char::is_numeric)
}

/// The numbers in "1.5-2.5", which a minus sign joins in fields of fixed width; else the word itself.
fn split_at_minus(word: &str) -> Vec<&str> {
    let is_joint = |&at: &usize| word[..at].ends_with(|c: char| c.is_ascii_digit());
    let joints = || word.match_indices('-').map(|(at, _)| at).filter(is_joint);
    let (starts, ends) = ([0].into_iter().chain(joints()), joints().chain([word.len()]));
    let pieces: Vec<&str> = starts.zip(ends).map(|(start, end)| &word[start..end]).collect();
    if pieces.iter().all(|piece| piece.contains('.') && is_number(piece)) { pieces } else { vec![word] }
}

/// The label of a line such as "Total,72" that does not fit the table's rows.
pub fn summary_label<'a>(line: &Line<'a>, shape: &Shape) -> Option<&'a str> {
    let is_labelled = !line.is_comment && line.text.trim_start().starts_with(|c: char| !c.is_ascii_digit());
    words(line.text).next().filter(|first| is_labelled && !is_number(first))?;
    let label = words(line.text).take(2).find(|word| summary_rows::is_summary_word(word))?;
    (!line.is_row(shape) && words(line.text).any(is_number)).then_some(label)
}

fn malformed(line: &Line, shape: &Shape, advice: &str) -> Fault {
    let message = match (summary_label(line, shape), shape.fault(&line.cells(shape))) {
        (Some(label), _) => {
            format!("this is a summary row (`{label}`); leave such rows out with `summary_rows = \"drop\"`")
        }
        _ if line.has_open_quote() => {
            "a quoted cell here runs on over a line end; put the row on one line".into()
        }
        (_, fault) => format!("this row {}; {advice}", fault.as_deref().unwrap_or("has no numbers")),
    };
    (line.number, message)
}

/// Looks for a malformed first row: between the header and the table, or just above the table.
pub fn check_above(above: &[Line], header: Option<&Header>, shape: &Shape, rows: usize) -> Result<(), Fault> {
    let is_row_count = |line: &Line| line.text.trim().parse() == Ok(rows);
    let mut candidates = above.iter().rev().filter(|line| !line.is_comment && !is_row_count(line));
    let suspect = match header {
        Some(header) => candidates
            .take_while(|line| line.number > header.line)
            .find(|line| resembles_row(line, shape, false) && !header::is_row_of_units(line, shape)),
        None => candidates.next().filter(|line| resembles_row(line, shape, true)),
    };
    let Some(line) = suspect else { return Ok(()) };
    // `skip` hides the headings too, so it must come with their names.
    let cells = line.cells(shape);
    let is_heading =
        shape.fits(cells.len()) && cells.first().is_some_and(|first| first.starts_with(char::is_alphabetic));
    let skip = format!("set `skip = {}`", line.number);
    let advice = match header {
        Some(header) => format!("mend it, {COMMENT_IT}, or {skip} and `{}`", columns_key(&header.names)),
        None if is_heading => format!("if it holds the headings, {skip} and `{}`", columns_key(cells)),
        None => format!("mend it or, if the data start below it, {skip}"),
    };
    Err(malformed(line, shape, &advice))
}

/// Checks that every line from the first row to the last is a row.
pub fn check_rows(rows: &[Line], shape: &Shape) -> Result<(), Fault> {
    let is_malformed = |line: &Line| shape.fault(&line.cells(shape)).is_some();
    let Some(index) = rows.iter().position(is_malformed) else { return Ok(()) };
    let line = &rows[index];
    let advice = match index <= MAX_FALSE_ROWS && !resembles_row(line, shape, false) {
        true => format!("{COMMENT_IT} or, if the table starts here, set `skip = {}`", line.number - 1),
        false => format!("mend it, or {COMMENT_IT}"),
    };
    Err(malformed(line, shape, &advice))
}

pub fn check_below(below: &[Line], shape: &Shape) -> Result<(), Fault> {
    let suspect = below.iter().find(|line| !line.is_empty_row(shape) && resembles_row(line, shape, false));
    suspect.map_or(Ok(()), |line| Err(malformed(line, shape, &format!("mend it, or {COMMENT_IT}"))))
}
