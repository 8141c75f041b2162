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
    columns: Vec<ColumnClues>,
}

#[derive(Clone, Default)]
struct ColumnClues {
    point_or_thousands: Option<(usize, String)>,
    /// Whether a number other than zero has no mark at all.
    has_bare_number: bool,
}

impl Clues {
    pub fn new(columns: usize) -> Clues {
        Clues { columns: vec![ColumnClues::default(); columns], ..Clues::default() }
    }

    pub fn note(&mut self, line: usize, column: usize, cell: &str) {
        let (has_comma, column) = (cell.contains(','), &mut self.columns[column]);
        if !has_comma && self.only_point.is_some() {
            return;
        }
        if !has_comma && !cell.contains('.') {
            column.has_bare_number |= cell.parse::<i64>().is_ok_and(|whole| whole != 0);
            return;
        }
        let clue = match (number(cell, Decimal::Point), number(cell, Decimal::Comma)) {
            (Some(_), None) => &mut self.only_point,
            (None, Some(_)) => &mut self.only_comma,
            (Some(_), Some(_)) if has_comma => &mut self.comma_or_thousands,
            (Some(_), Some(_)) => {
                column.point_or_thousands.get_or_insert_with(|| (line, cell.into()));
                &mut self.point_or_thousands
            }
            (None, None) => return,
        };
        clue.get_or_insert_with(|| (line, cell.into()));
    }

    /// The mark, or the line at fault and what is wrong with it.
    pub fn decide(self, separator: Separator) -> Result<Decimal, (usize, String)> {
        const ADVICE: &str = "say which is the decimal mark with `decimal = \",\"` or `decimal = \".\"`";
        // Where semicolons are the custom, a column of 900 and 1.100 is more likely of whole numbers.
        let may_group = separator == Separator::Semicolon && self.only_point.is_none();
        let grouped = self
            .columns
            .into_iter()
            .filter(|column| may_group && column.has_bare_number)
            .find_map(|column| column.point_or_thousands);
        let point = self.only_point.or(self.point_or_thousands);
        let is_comma_certain = self.only_comma.is_some() || separator == Separator::Semicolon;
        match (point, self.only_comma.or(self.comma_or_thousands)) {
            (_, None) => grouped.map_or(Ok(Decimal::Point), |(line, cell)| {
                Err((line, format!("the point in `{cell}` may mark decimals or thousands; {ADVICE}")))
            }),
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
