//! Rows of cells -> columns of numbers.

use super::decimal::Clues;
use super::dialect::Shape;
use super::{Decimal, Fault, Table, cell};

/// A line's number, and its cells.
pub type Cells<'a> = (usize, Vec<&'a str>);

pub fn decimal_mark<'a>(rows: impl Iterator<Item = Cells<'a>>, shape: &Shape) -> Result<Decimal, Fault> {
    let mut clues = Clues::new(shape.is_text.len());
    for (line, cells) in rows {
        for (column, (cell, _)) in cells.iter().zip(&shape.is_text).enumerate().filter(|(_, cell)| !cell.1) {
            clues.note(line, column, cell);
        }
    }
    clues.decide(shape.separator)
}

/// Adds the rows to a table that has its columns.
pub fn fill<'a>(
    table: &mut Table,
    rows: impl Iterator<Item = Cells<'a>>,
    decimal: Decimal,
) -> Result<(), Fault> {
    for (line, cells) in rows {
        table.lines.push(line);
        for (index, column) in table.columns.iter_mut().enumerate() {
            let cell = cells.get(index).copied().unwrap_or("");
            let value = cell::number(cell, decimal).filter(|_| !column.is_text);
            if value.is_none() && !column.is_text && !cell::is_missing(cell) {
                let mark = decimal.mark();
                return Err((line, format!("`{cell}` is not a number with the decimal mark `{mark}`")));
            }
            if !value.is_some_and(f64::is_finite) {
                column.words.insert(line, cell.replace("\"\"", "\""));
            }
            column.values.push(value.unwrap_or(f64::NAN));
        }
    }
    Ok(())
}
