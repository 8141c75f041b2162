//! A file's lines, and which of them are comments.

use super::Fault;
use super::cell::{self, CellKind};
use super::dialect::Shape;

const MARKS: [char; 4] = ['#', '%', '!', '/'];
const SEPARATORS: [char; 5] = [',', ';', '|', '\t', ' '];

/// A line that is not blank.
#[derive(Clone, Copy)]
pub struct Line<'a> {
    pub number: usize,
    /// Without its comment marks, or a remark at its end.
    pub text: &'a str,
    pub raw: &'a str,
    pub is_comment: bool,
}

/// The lines below the first `skip`.
pub fn lines(text: &str, skip: usize) -> Vec<Line<'_>> {
    (1..).zip(text.lines()).skip(skip).filter_map(|(number, raw)| Line::new(number, raw)).collect()
}

/// A line's words, whatever separates them.
pub fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| c.is_whitespace() || ",;|\"'".contains(c)).filter(|word| !word.is_empty())
}

/// Whether the text begins with a spreadsheet's `#N/A` or the like.
fn is_error_value(text: &str) -> bool {
    text.split(SEPARATORS).next().is_some_and(cell::is_missing)
}

/// Whether the `#` between these two is that of "Sample #3", with more cells after it.
fn is_number_sign(before: &str, after: &str) -> bool {
    let follows_word = before.trim_end().ends_with(char::is_alphabetic);
    let label = if follows_word { after.trim_start_matches(' ') } else { after };
    let rest = label.trim_start_matches(|c: char| c.is_ascii_digit());
    rest.len() < label.len()
        && rest.starts_with(SEPARATORS)
        && words(rest).next().is_some_and(cell::is_number)
}

fn without_remark(raw: &str) -> &str {
    let starts_remark = |&at: &usize| {
        raw[..at].ends_with([' ', '\t'])
            && !is_error_value(&raw[at..])
            && !is_number_sign(&raw[..at], &raw[at + 1..])
            && raw[..at].matches('"').count().is_multiple_of(2)
    };
    raw.match_indices('#').map(|(at, _)| at).find(starts_remark).map_or(raw, |at| &raw[..at])
}

impl<'a> Line<'a> {
    fn new(number: usize, raw: &'a str) -> Option<Self> {
        crate::math::interrupt::spend(raw.len());
        let is_blank = |text: &str| text.chars().all(|c| c.is_whitespace() || ",;|\"".contains(c));
        let trimmed = raw.trim_start();
        let is_grace_command =
            ["@ ", "@TYPE", "@type", "@target"].iter().any(|start| trimmed.starts_with(start));
        let is_comment =
            (trimmed.starts_with(['#', '%', '!']) || trimmed.starts_with("//") || is_grace_command)
                && !is_error_value(trimmed);
        let text = if is_comment { trimmed.trim_start_matches(MARKS) } else { without_remark(raw) };
        (!is_blank(text)).then_some(Line { number, text, raw, is_comment })
    }

    /// The same line, if its comment mark is part of a label.
    fn as_labelled(&self) -> Line<'a> {
        Line { text: without_remark(self.raw.trim_start()), is_comment: false, ..*self }
    }

    fn has_numbered_label(&self) -> bool {
        self.is_comment && self.raw.trim_start().starts_with('#') && self.text.starts_with(char::is_numeric)
    }

    pub fn cells(&self, shape: &Shape) -> Vec<&'a str> {
        shape.separator.split(self.text)
    }

    pub fn is_row(&self, shape: &Shape) -> bool {
        !self.is_comment && shape.holds_row(self.text)
    }

    pub fn is_commented_row(&self, shape: &Shape) -> bool {
        self.is_comment && shape.holds_row(self.text)
    }

    pub fn is_empty_row(&self, shape: &Shape) -> bool {
        self.cells(shape).into_iter().all(cell::is_missing)
    }

    pub fn has_open_quote(&self) -> bool {
        self.text.matches('"').count() % 2 == 1
    }

    /// A line of dashes, as under headings.
    pub fn is_rule(&self) -> bool {
        self.text.chars().all(|c| c.is_whitespace() || "-=_*+:|,;".contains(c))
    }
}

/// Takes lines such as `#3,4.5,10.05` as rows if they follow the headings and no other rows do.
pub fn restore_numbered_labels(lines: &mut [Line]) {
    let has_numbers = |line: &Line| words(line.text).any(cell::is_number);
    let is_heading = |pair: &[Line]| !has_numbers(&pair[0]) && pair[1].has_numbered_label();
    let Some(heading) = lines.windows(2).position(is_heading) else { return };
    let rest = &mut lines[heading + 1..];
    // Beside a row of as many plain numbers, they are rows that have been commented out.
    let width = words(rest[0].text).count();
    let is_bare_row = |line: &Line| {
        let has_no_label =
            line.text.starts_with(' ') || line.text.split(SEPARATORS).take(1).any(cell::is_number);
        let starts_with_number = words(line.text).next().is_some_and(cell::is_number);
        !line.is_comment && has_no_label && starts_with_number && words(line.text).count() >= width
    };
    let has_own_label =
        |line: &Line| words(line.text).next().is_some_and(|label| label.chars().all(|c| c.is_ascii_digit()));
    let is_labelled_row = |line: &Line| has_own_label(line) && words(line.text).skip(1).any(cell::is_number);
    let numbered = || rest.iter().filter(|line| line.has_numbered_label());
    let others = rest.iter().filter(|line| !line.is_comment && has_numbers(line)).count();
    if !rest.iter().any(is_bare_row) && numbered().all(is_labelled_row) && numbered().count() > others {
        rest.iter_mut().filter(|line| line.has_numbered_label()).for_each(|line| *line = line.as_labelled());
    }
}

/// Takes lines such as `#3,4.5,10.05` as rows where the first column holds labels.
pub fn restore_labels(lines: &mut [Line], shape: &Shape) -> Result<(), Fault> {
    let may_be_row = |line: &Line| {
        line.is_comment && !line.text.starts_with([' ', '\t']) && line.as_labelled().is_row(shape)
    };
    let first_row = lines.iter().position(|line| line.is_row(shape));
    let Some(first_row) = first_row.filter(|_| shape.is_text[0]) else { return Ok(()) };
    let first = first_row - lines[..first_row].iter().rev().take_while(|line| may_be_row(line)).count();
    if !lines[first..].iter().any(may_be_row) {
        return Ok(());
    }
    // "s3" is like "s1", and "2024-01-03" like "2024-01-02".
    let pattern = |text: &str| {
        let label = shape.separator.split(text).first().copied().unwrap_or("");
        (cell::kind(label) != CellKind::Missing).then(|| label.replace(char::is_numeric, ""))
    };
    let rows = lines.iter().filter(|line| line.is_row(shape));
    let patterns: std::collections::HashSet<String> = rows.filter_map(|line| pattern(line.text)).collect();
    for line in lines[first..].iter_mut().filter(|line| may_be_row(line)) {
        if pattern(line.text).is_some_and(|pattern| patterns.contains(&pattern)) {
            continue;
        }
        if !line.has_numbered_label() {
            let label = line.as_labelled().cells(shape)[0];
            let cure = format!(
                "write \"{label}\" in quotes to fit the row, or start the line with `# ` to leave it out"
            );
            return Err((
                line.number,
                format!("`{label}` may be a label, or the start of a comment; {cure}"),
            ));
        }
        *line = line.as_labelled();
    }
    Ok(())
}
