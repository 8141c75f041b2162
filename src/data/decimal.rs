//! Decides whether a file's decimal mark is a point or a comma.

use super::Fault;
use super::cell::number;
use super::dialect::{Separator, Shape};
use super::line::Line;

#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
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

/// The first cell of some kind, with its line.
type Example<'a> = Option<(usize, &'a str)>;

/// The mark that the rows use. If they mix two, or one may mark thousands, that is an error.
pub fn find(rows: &[Line], shape: &Shape) -> Result<Decimal, Fault> {
    const ADVICE: &str = "say which is the decimal mark with `decimal = \",\"` or `decimal = \".\"`";
    // A cell such as 1.234 is ambiguous: it is over a thousand if the decimal mark is a comma.
    let [mut only_point, mut only_comma, mut ambiguous_point, mut ambiguous_comma]: [Example; 4] = [None; 4];
    // For each column: its first ambiguous point, and whether it has a nonzero number with no mark.
    let mut columns: Vec<(Example, bool)> = vec![(None, false); shape.is_text.len()];
    for row in rows {
        for (column, cell) in shape.numeric(row.cells(shape).into_iter().enumerate()) {
            let (has_comma, (point_in_column, has_whole_number)) = (cell.contains(','), &mut columns[column]);
            if !has_comma && only_point.is_some() {
                continue;
            }
            if !has_comma && !cell.contains('.') {
                *has_whole_number |= cell.parse::<i64>().is_ok_and(|whole| whole != 0);
                continue;
            }
            let example = match (number(cell, Decimal::Point), number(cell, Decimal::Comma)) {
                (Some(_), None) => &mut only_point,
                (None, Some(_)) => &mut only_comma,
                (Some(_), Some(_)) if has_comma => &mut ambiguous_comma,
                (Some(_), Some(_)) => {
                    point_in_column.get_or_insert((row.number, cell));
                    &mut ambiguous_point
                }
                (None, None) => continue,
            };
            example.get_or_insert((row.number, cell));
        }
    }
    let has_semicolons = shape.separator == Separator::Semicolon;
    let ambiguous = |mark: &str, (line, cell)| {
        Err((line, format!("the {mark} in `{cell}` may mark decimals or thousands; {ADVICE}")))
    };
    match (only_point.or(ambiguous_point), only_comma.or(ambiguous_comma)) {
        // Where semicolons are the custom, a column of 900 and 1.100 is more likely of whole numbers.
        (_, None) if has_semicolons && only_point.is_none() => {
            let grouped = columns.iter().find_map(|(point, has_whole)| point.filter(|_| *has_whole));
            grouped.map_or(Ok(Decimal::Point), |example| ambiguous("point", example))
        }
        (_, None) => Ok(Decimal::Point),
        (None, Some(_)) if only_comma.is_some() || has_semicolons => Ok(Decimal::Comma),
        (None, Some(example)) => ambiguous("comma", example),
        (Some(point), Some(comma)) => {
            let (first, second) = if point.0 <= comma.0 { (point, comma) } else { (comma, point) };
            let mixed = format!("`{}` and `{}` (line {}) mix points and commas", second.1, first.1, first.0);
            Err((second.0, format!("{mixed}; mend the cell or, if one marks thousands, {ADVICE}")))
        }
    }
}
