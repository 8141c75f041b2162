//! Decides whether a file's decimal mark is a point or a comma.

use super::cell::number;
use super::dialect::Separator;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Decimal {
    Point,
    Comma,
}

impl Decimal {
    pub fn mark(self) -> char {
        match self {
            Decimal::Point => '.',
            Decimal::Comma => ',',
        }
    }

    pub fn other(self) -> Decimal {
        match self {
            Decimal::Point => Decimal::Comma,
            Decimal::Comma => Decimal::Point,
        }
    }
}

/// The first cell of each kind, with its line, that says something about the decimal mark.
#[derive(Default)]
pub struct Clues {
    only_point: Option<(usize, String)>,
    only_comma: Option<(usize, String)>,
    /// Such as 1.234, which is over a thousand where the mark is a comma.
    point_or_thousands: Option<(usize, String)>,
    comma_or_thousands: Option<(usize, String)>,
}

impl Clues {
    pub fn note(&mut self, line: usize, cell: &str) {
        let has_comma = cell.contains(',');
        if !has_comma && (self.only_point.is_some() || !cell.contains('.')) {
            return;
        }
        let clue = match (number(cell, Decimal::Point), number(cell, Decimal::Comma)) {
            (Some(_), None) => &mut self.only_point,
            (None, Some(_)) => &mut self.only_comma,
            (Some(_), Some(_)) if has_comma => &mut self.comma_or_thousands,
            (Some(_), Some(_)) => &mut self.point_or_thousands,
            (None, None) => return,
        };
        clue.get_or_insert_with(|| (line, cell.into()));
    }

    /// The mark, or the line at fault and what is wrong with it.
    pub fn decide(self, separator: Separator) -> Result<Decimal, (usize, String)> {
        const ADVICE: &str = "say which is the decimal mark with `decimal = \",\"` or `decimal = \".\"`";
        let point = self.only_point.or(self.point_or_thousands);
        let is_comma_certain = self.only_comma.is_some() || separator == Separator::Semicolon;
        match (point, self.only_comma.or(self.comma_or_thousands)) {
            (_, None) => Ok(Decimal::Point),
            (None, Some(_)) if is_comma_certain => Ok(Decimal::Comma),
            (None, Some((line, cell))) => {
                Err((line, format!("the comma in `{cell}` may mark decimals or thousands; {ADVICE}")))
            }
            (Some(point), Some(comma)) => {
                let (first, second) = if point.0 <= comma.0 { (point, comma) } else { (comma, point) };
                let mixed =
                    format!("`{}` and `{}` (line {}) mix points and commas", second.1, first.1, first.0);
                Err((second.0, format!("{mixed}; mend the cell or, if one marks thousands, {ADVICE}")))
            }
        }
    }
}
