//! Finds what separates a file's cells, and what a row of its table looks like.

use indexmap::IndexMap;

use super::cell::{self, Kind};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Separator {
    Semicolon,
    Tab,
    Bar,
    Comma,
    Spaces,
}

impl Separator {
    pub const ALL: [Separator; 5] =
        [Separator::Spaces, Separator::Semicolon, Separator::Tab, Separator::Bar, Separator::Comma];

    fn mark(self) -> char {
        match self {
            Separator::Semicolon => ';',
            Separator::Tab => '\t',
            Separator::Bar => '|',
            Separator::Comma => ',',
            Separator::Spaces => ' ',
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Separator::Semicolon => "semicolons",
            Separator::Tab => "tabs",
            Separator::Bar => "bars",
            Separator::Comma => "commas",
            Separator::Spaces => "spaces",
        }
    }

    /// The cells of a line, without their quotes and padding.
    pub fn split(self, line: &str) -> Vec<&str> {
        let separates = |c: char| c == self.mark() || (self == Separator::Spaces && c.is_whitespace());
        let mut cells = Vec::new();
        let (mut start, mut quoted) = (0, false);
        for (at, c) in line.char_indices() {
            if c == '"' && (quoted || line[start..at].trim().is_empty() || line[..at].ends_with('"')) {
                quoted = !quoted;
            } else if !quoted && separates(c) {
                cells.push(&line[start..at]);
                start = at + c.len_utf8();
            }
        }
        cells.push(&line[start..]);
        if self == Separator::Spaces {
            cells.retain(|cell| !cell.is_empty());
        }
        cells.into_iter().map(unquoted).collect()
    }
}

fn unquoted(cell: &str) -> &str {
    let cell = cell.trim_matches(|c: char| c.is_whitespace() || c == '\u{200b}' || c == '\u{feff}');
    let inside = |quote| cell.strip_prefix(quote)?.strip_suffix(quote);
    inside('"').or_else(|| inside('\'')).map_or(cell, str::trim)
}

/// What a row of the table looks like.
pub struct Shape {
    pub separator: Separator,
    /// For each column, whether it holds labels rather than numbers.
    pub is_text: Vec<bool>,
    /// Columns after these are empty throughout, as separators at the ends of lines make them.
    pub filled: usize,
    /// The rows of this shape, each weighted by its share of numbers.
    score: f64,
}

impl Shape {
    /// The separator and shape that explain most lines as numbers.
    pub fn find(lines: &[&str]) -> Option<Shape> {
        let fits = |separator| Shape::under(separator, lines);
        let strong = [Separator::Semicolon, Separator::Tab, Separator::Bar].into_iter().filter_map(fits);
        let strong = strong.filter(|shape| shape.is_text.len() > 1);
        // Of equal scores the first wins, and so spaces only where they explain more.
        let all = strong.chain([Separator::Comma, Separator::Spaces].into_iter().filter_map(fits));
        let mut best = all.reduce(|best, next| if next.score > 1.001 * best.score { next } else { best })?;
        if best.separator == Separator::Comma && is_one_column_with_decimal_commas(&best, lines) {
            best = fits(Separator::Spaces)?;
        }
        Some(best)
    }

    fn under(separator: Separator, lines: &[&str]) -> Option<Shape> {
        let mut by_width: IndexMap<usize, (f64, Vec<Vec<Kind>>)> = IndexMap::new();
        for line in lines {
            let cells = separator.split(line);
            let is_loose = matches!(separator, Separator::Comma | Separator::Spaces);
            // "a;b;1,5" is not two cells and a comma.
            if is_loose && !line.contains('"') && cells.iter().any(|cell| cell.contains([';', '\t'])) {
                continue;
            }
            let kinds: Vec<Kind> = cells.iter().map(|text| cell::kind(text)).collect();
            let count = |wanted| kinds.iter().filter(|&&kind| kind == wanted).count() as f64;
            let numbers = count(Kind::Number);
            if numbers > 0.0 {
                let (score, rows) = by_width.entry(kinds.len()).or_default();
                *score += (numbers / (numbers + count(Kind::Text))).powi(2);
                rows.push(kinds);
            }
        }
        let (width, (score, rows)) = by_width.into_iter().max_by(|a, b| a.1.0.total_cmp(&b.1.0))?;
        let count = |column: usize, kind| rows.iter().filter(|row| row[column] == kind).count();
        let is_text = (0..width).map(|c| count(c, Kind::Text) > count(c, Kind::Number)).collect();
        let filled = (0..width).rfind(|&c| count(c, Kind::Missing) < rows.len()).map_or(0, |c| c + 1);
        Some(Shape { separator, is_text, filled, score })
    }

    /// Why these cells are not a row of the table, if they are not.
    pub fn fault(&self, cells: &[&str]) -> Option<String> {
        let extra = cells.iter().skip(self.is_text.len()).any(|cell| !cell.is_empty());
        if extra || cells.len() < self.filled {
            let (found, wanted) = (crate::words::count(cells.len(), "cell"), self.is_text.len());
            return Some(format!("has {found}, but the table's rows have {wanted}"));
        }
        let numeric = || cells.iter().zip(&self.is_text).filter(|(_, is_text)| !**is_text);
        let text = numeric().find(|(text, _)| cell::kind(text) == Kind::Text);
        text.map(|(text, _)| format!("has `{text}` where a number should be"))
    }
}

/// "1,5" under a header of one word, or among lines without a comma, is one number.
fn is_one_column_with_decimal_commas(shape: &Shape, lines: &[&str]) -> bool {
    let is_number = |line: &str| cell::number(line.trim(), super::Decimal::Comma).is_some();
    let Some(first) = lines.iter().position(|line| is_number(line)) else { return false };
    let has_one_name = first > 0 && !lines[first - 1].trim().contains([',', ' ']);
    shape.is_text.len() == 2 && has_one_name && lines[first..].iter().all(|line| is_number(line))
}
