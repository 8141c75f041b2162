//! What one cell of a table holds.

use super::Decimal;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum CellKind {
    /// A number, if its decimal mark is read the right way.
    Number,
    /// Empty, NaN, or a spreadsheet's word for "no value".
    Missing,
    Text,
}

const MISSING: &[&str] = &[
    "", "nan", "-nan", "+nan", "na", "n/a", "null", "none", "-", "--", "?", ".", "#n/a", "#nv", "#div/0!",
    "#value!", "#num!", "#ref!", "#name?", "<na>", "#null!", "#spill!", "#calc!", "#wert!", "#zahl!",
    "#bezug!", "#valeur!", "#nombre!", "#nom?",
];

pub fn is_missing(cell: &str) -> bool {
    // Most cells are numbers, which the first test settles.
    !cell.ends_with(|c: char| c.is_ascii_digit())
        && MISSING.iter().any(|word| word.eq_ignore_ascii_case(cell))
}

pub fn is_number(cell: &str) -> bool {
    kind(cell) == CellKind::Number
}

pub fn kind(cell: &str) -> CellKind {
    if is_missing(cell) {
        CellKind::Missing
    } else if number_with_either_mark(cell).is_some() {
        CellKind::Number
    } else {
        CellKind::Text
    }
}

pub fn number_with_either_mark(cell: &str) -> Option<f64> {
    number(cell, Decimal::Point).or_else(|| number(cell, Decimal::Comma))
}

/// Reads a number as people, spreadsheets and Fortran write it.
pub fn number(cell: &str, decimal: Decimal) -> Option<f64> {
    if decimal == Decimal::Point
        && let Ok(value) = cell.parse()
    {
        return Some(value);
    }
    let (sign, unsigned) = match cell.strip_prefix(['-', '−', '–']) {
        Some(rest) => (-1.0, rest),
        None => (1.0, cell.strip_prefix('+').unwrap_or(cell)),
    };
    if ["inf", "infinity"].iter().any(|word| word.eq_ignore_ascii_case(unsigned)) {
        return Some(sign * f64::INFINITY);
    }
    let end = unsigned.find(['e', 'E', 'd', 'D', '+', '-']).unwrap_or(unsigned.len());
    let (mantissa, suffix) = unsigned.split_at(end);
    let (whole, fraction) = match mantissa.split_once(decimal.mark()) {
        // "3," is a number followed by a separator.
        Some((_, "")) if decimal == Decimal::Comma => return None,
        Some(parts) => parts,
        None => (mantissa, ""),
    };
    let exponent = match suffix.strip_prefix(['e', 'E', 'd', 'D']) {
        Some(exponent) => exponent,
        None if suffix.is_empty() => "0",
        // Fortran drops the letter to make room for a third digit: 1.5-100.
        None if suffix.len() == 4 && !fraction.is_empty() => suffix,
        None => return None,
    };
    let whole = ungrouped(whole, decimal)?;
    if !is_digits(fraction) || whole.len() + fraction.len() == 0 {
        return None;
    }
    format!("{whole}.{fraction}e{exponent}").parse().ok().map(|value: f64| sign * value)
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The digits of a whole number whose thousands may be set apart.
fn ungrouped(whole: &str, decimal: Decimal) -> Option<String> {
    if is_digits(whole) {
        return Some(whole.into());
    }
    let mut groups = whole.split([decimal.other().mark(), '\'', '’', ' ', '\u{a0}', '\u{2009}', '\u{202f}']);
    let first = groups.next()?;
    let is_grouped = (1..=3).contains(&first.len())
        && is_digits(first)
        && !first.starts_with('0')
        && groups.all(|group| group.len() == 3 && is_digits(group));
    is_grouped.then(|| whole.chars().filter(char::is_ascii_digit).collect())
}
