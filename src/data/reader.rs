//! Text -> table: tells the rows from the titles above them and the notes below.

use super::cell::{self, Kind};
use super::decimal::Clues;
use super::dialect::Shape;
use super::table::{Column, Table};
use super::{Decimal, header};
use crate::words::count;

/// The shape of the rows is judged from this many lines at each end of the file.
const SAMPLE: usize = 1000;

#[derive(Default)]
pub struct ReadOptions {
    /// Lines at the top that are not to be looked at.
    pub skip: usize,
    /// Names in file order, which replace the header's.
    pub columns: Option<Vec<String>>,
    pub decimal: Option<Decimal>,
    /// Names that the model uses, which tell a header from a title or a row of units.
    pub wanted: Vec<String>,
}

/// A line that is not blank, without its comment marks.
#[derive(Clone, Copy)]
pub struct Line<'a> {
    pub number: usize,
    pub text: &'a str,
    pub is_comment: bool,
}

type Fault = (usize, String);

impl<'a> Line<'a> {
    fn new(number: usize, raw: &'a str) -> Option<Self> {
        let is_blank = |text: &str| text.chars().all(|c| c.is_whitespace() || ",;|\"".contains(c));
        let trimmed = raw.trim_start();
        let is_error_value =
            |at: usize| raw[at..].split([',', ';', '|', '\t', ' ']).next().is_some_and(cell::is_missing);
        let is_comment = (trimmed.starts_with(['#', '%', '!']) || trimmed.starts_with("//"))
            && !is_error_value(raw.len() - trimmed.len());
        let text = if is_comment {
            trimmed.trim_start_matches(['#', '%', '!', '/'])
        } else {
            let starts_remark = |&at: &usize| {
                raw[..at].ends_with([' ', '\t'])
                    && !is_error_value(at)
                    && raw[..at].matches('"').count().is_multiple_of(2)
            };
            raw.match_indices('#').map(|(at, _)| at).find(starts_remark).map_or(raw, |at| &raw[..at])
        };
        (!is_blank(text)).then_some(Line { number, text, is_comment })
    }
}

/// Reads the table in `text`. Messages call the file `name`.
pub fn parse_table(name: &str, text: &str, options: &ReadOptions) -> Result<Table, String> {
    let numbered = (1..).zip(text.lines()).skip(options.skip);
    let lines: Vec<Line> = numbered.filter_map(|(number, raw)| Line::new(number, raw)).collect();
    let content: Vec<&str> = lines.iter().filter(|line| !line.is_comment).map(|line| line.text).collect();
    let sample = match content.len() > 2 * SAMPLE {
        true => [&content[..SAMPLE], &content[content.len() - SAMPLE..]].concat(),
        false => content,
    };
    let shape = Shape::find(&sample).ok_or_else(|| format!("{name} holds no rows of numbers"))?;
    let mut table = read(&lines, &shape, options).map_err(|(line, fault)| match line {
        0 => format!("{name} {fault}"),
        _ => format!("{name}, line {line}: {fault}"),
    })?;
    table.file = name.into();
    table.skipped = text.lines().count() - table.rows();
    Ok(table)
}

fn read(lines: &[Line], shape: &Shape, options: &ReadOptions) -> Result<Table, Fault> {
    let is_row = |line: &Line| {
        let cells = shape.separator.split(line.text);
        let mut numeric = cells.iter().zip(&shape.is_text).filter(|(_, is_text)| !**is_text);
        let has_value =
            numeric.any(|(text, _)| cell::kind(text) == Kind::Number || text.eq_ignore_ascii_case("nan"));
        !line.is_comment && has_value && shape.fault(&cells).is_none()
    };
    let no_rows = || (0, "holds no rows of numbers".to_owned());
    let first = lines.iter().position(is_row).ok_or_else(no_rows)?;
    let last = lines.iter().rposition(is_row).ok_or_else(no_rows)?;
    let rows: Vec<Line> = lines[first..=last].iter().filter(|line| !line.is_comment).copied().collect();

    let header = match header::find(&lines[..first], shape, &options.wanted) {
        Err(_) if options.columns.is_some() => None,
        found => found?,
    };
    check_above(&lines[..first], header.as_ref().map(|header| header.line), shape, rows.len())?;
    let decimal = check_rows(&rows, shape, options.decimal)?;
    if let Some(line) = lines[last + 1..].iter().find(|line| resembles_row(line, shape, false)) {
        return Err(broken(line, shape, "; if it is not data, start it with `#`"));
    }

    let names = match (&options.columns, header) {
        (Some(names), _) if !(shape.filled..=shape.is_text.len()).contains(&names.len()) => {
            let (given, found) = (count(names.len(), "name"), count(shape.filled, "column"));
            return Err((0, format!("has {found}, but `columns` gives {given}")));
        }
        (Some(names), _) => names.clone(),
        (None, Some(header)) => header.names,
        (None, None) => (0..shape.filled).map(header::default_name).collect(),
    };
    fill(names, &rows, shape, decimal)
}

fn broken(line: &Line, shape: &Shape, advice: &str) -> Fault {
    let fault = shape.fault(&shape.separator.split(line.text));
    (line.number, format!("this row {}{advice}", fault.as_deref().unwrap_or("has no numbers")))
}

/// Whether a line next to the table may be a damaged row, which must not be dropped in silence.
/// Instrument headers are full of numbers, so among those it takes more to raise the doubt.
fn resembles_row(line: &Line, shape: &Shape, among_titles: bool) -> bool {
    let cells = shape.separator.split(line.text);
    let words = line.text.split(|c: char| c.is_whitespace() || ",;|\"'".contains(c));
    let words: Vec<&str> = words.filter(|word| !word.is_empty()).flat_map(run_together).collect();
    let is_number = |text: &&&str| cell::kind(text) == Kind::Number;
    let numbers = words.iter().filter(is_number).count();
    let starts_with_number = words.first().is_some_and(|word| is_number(&word));
    let has_table_width = (shape.filled..=shape.is_text.len()).contains(&cells.len());
    let has_digit_first = line
        .text
        .trim_start()
        .trim_start_matches(['+', '-', '−', '–', '.', '~', '≈', '<', '>'])
        .starts_with(char::is_numeric);
    let is_half_numbers = 2 * numbers >= words.len();
    !line.is_comment
        && match among_titles {
            true => {
                (starts_with_number && 2 * numbers > words.len())
                    || (has_table_width && is_half_numbers && (has_digit_first || numbers > 1))
            }
            false => {
                (starts_with_number && is_half_numbers)
                    || (has_table_width && (is_half_numbers || has_digit_first))
            }
        }
}

/// The numbers in "1.5-2.5", which a minus sign joins in fields of fixed width; else the word itself.
fn run_together(word: &str) -> Vec<&str> {
    let is_joint = |&at: &usize| word[..at].ends_with(|c: char| c.is_ascii_digit());
    let joints = || word.match_indices('-').map(|(at, _)| at).filter(is_joint);
    let (starts, ends) = ([0].into_iter().chain(joints()), joints().chain([word.len()]));
    let pieces: Vec<&str> = starts.zip(ends).map(|(start, end)| &word[start..end]).collect();
    let is_decimal = |piece: &&str| piece.contains('.') && cell::kind(piece) == Kind::Number;
    if pieces.iter().all(is_decimal) { pieces } else { vec![word] }
}

/// Looks for a damaged first row: between the header and the table, or just above the table.
fn check_above(above: &[Line], header: Option<usize>, shape: &Shape, rows: usize) -> Result<(), Fault> {
    let is_row_count = |line: &Line| line.text.trim().parse() == Ok(rows);
    let candidates = above.iter().rev().filter(|line| !line.is_comment && !is_row_count(line));
    let suspect = match header {
        Some(header) => {
            candidates.take_while(|line| line.number > header).find(|line| resembles_row(line, shape, false))
        }
        None => candidates.take(1).find(|line| resembles_row(line, shape, true)),
    };
    suspect.map_or(Ok(()), |line| {
        Err(broken(line, shape, &format!("; if the data start below it, set `skip = {}`", line.number)))
    })
}

/// Checks that every line from the first row to the last is a row, and finds the decimal mark.
fn check_rows(rows: &[Line], shape: &Shape, decimal: Option<Decimal>) -> Result<Decimal, Fault> {
    let mut clues = Clues::new(shape.is_text.len());
    for (index, line) in rows.iter().enumerate() {
        let cells = shape.separator.split(line.text);
        if shape.fault(&cells).is_some() {
            let advice = match index < 3 || !resembles_row(line, shape, false) {
                true => format!("; if the data start below it, set `skip = {}`", line.number),
                false => String::new(),
            };
            return Err(broken(line, shape, &advice));
        }
        for (column, cell) in
            cells.iter().enumerate().filter(|&(column, _)| shape.is_text.get(column) == Some(&false))
        {
            clues.note(line.number, column, cell);
        }
    }
    decimal.map_or_else(|| clues.decide(shape.separator), Ok)
}

fn fill(names: Vec<String>, rows: &[Line], shape: &Shape, decimal: Decimal) -> Result<Table, Fault> {
    let new_column = |(name, &is_text)| Column { name, is_text, ..Column::default() };
    let mut columns: Vec<Column> = names.into_iter().zip(&shape.is_text).map(new_column).collect();
    for line in rows {
        let cells = shape.separator.split(line.text);
        for (index, column) in columns.iter_mut().enumerate() {
            let cell = cells.get(index).copied().unwrap_or("");
            let value = cell::number(cell, decimal).filter(|_| !column.is_text);
            if value.is_none() && !column.is_text && !cell::is_missing(cell) {
                let mark = decimal.mark();
                return Err((
                    line.number,
                    format!("`{cell}` is not a number with the decimal mark `{mark}`"),
                ));
            }
            if !value.is_some_and(f64::is_finite) {
                column.words.insert(line.number, cell.replace("\"\"", "\""));
            }
            column.values.push(value.unwrap_or(f64::NAN));
        }
    }
    let commas = if decimal == Decimal::Comma { ", with decimal commas" } else { "" };
    Ok(Table {
        columns,
        lines: rows.iter().map(|line| line.number).collect(),
        dialect: format!("separated by {}{commas}", shape.separator.name()),
        ..Table::default()
    })
}
