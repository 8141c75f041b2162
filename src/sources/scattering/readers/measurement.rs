//! What a reader has found, and the one way from there to a table: units, masks and gaps.

use super::DatasetOptions;
use super::name::*;
use super::units::per_length;
use crate::data::{Column, Table};
use crate::text::count;

const ANGSTROMS_IN_A_CM: f64 = 1e8;
const OTHERS: [&str; 7] = [Q, QX, QY, Y, DY, ECHO_LENGTH, WAVELENGTH];

#[derive(Default)]
pub struct Measurement {
    pub table: Table,
    /// By column, the unit that the file states.
    units: Vec<(String, String)>,
    pub warnings: Vec<String>,
    /// For SESANS, the widest angle that is accepted, in radians.
    pub acceptance: Option<f64>,
    /// A warning that `dy` is a guess, which matters unless the model gives its own `sigma`.
    pub guessed_errors: Option<String>,
}

impl Measurement {
    /// `lines` has each row's line in the file, or its number. `format` is for the log.
    pub fn new(file: &str, format: &str, lines: Vec<usize>) -> Measurement {
        let table = Table { file: file.into(), lines, dialect: format.into(), ..Table::default() };
        Measurement { table, ..Measurement::default() }
    }

    /// No columns yet, but the rows of a table of text.
    pub(super) fn like(text: &Table, format: &str) -> Measurement {
        let table = Table {
            skipped: text.skipped,
            block: text.block,
            summaries: text.summaries.clone(),
            notes: text.notes.clone(),
            warnings: text.warnings.clone(),
            ..Measurement::new(&text.file, &format!("{format} {}", text.dialect), text.lines.clone()).table
        };
        Measurement { table, ..Measurement::default() }
    }

    pub fn add(&mut self, name: &str, values: Vec<f64>) {
        self.table.columns.push(Column { values, ..Column::named(name) });
    }

    pub(super) fn state_unit(&mut self, name: &str, unit: Option<&str>) {
        let unit = unit.map(str::trim).filter(|unit| !unit.is_empty());
        self.units.extend(unit.map(|unit| (name.into(), unit.into())));
    }

    pub(super) fn get(&self, name: &str) -> Option<&[f64]> {
        self.table.values(name)
    }

    pub(super) fn remove(&mut self, name: &str) -> Option<Vec<f64>> {
        let place = self.table.columns.iter().position(|column| column.name == name)?;
        Some(self.table.columns.remove(place).values)
    }

    fn unit(&self, name: &str) -> Option<&str> {
        self.units.iter().find(|(column, _)| column == name).map(|(_, unit)| &unit[..])
    }

    fn divide(&mut self, name: &str, divisor: f64) {
        let columns = self.table.columns.iter_mut().filter(|column| column.name == name);
        columns.flat_map(|column| &mut column.values).for_each(|value| *value /= divisor);
    }

    fn convert_q(&mut self, chosen: Option<&str>) -> Result<(), String> {
        let main = chosen.or(self.unit(Q)).or(self.unit(QX)).map(String::from);
        for name in [Q, QX, QY].into_iter().chain(WIDTHS) {
            let Some(unit) = chosen.or(self.unit(name)).or(main.as_deref()) else { continue };
            let length = per_length(unit).ok_or_else(|| {
                format!(
                    "{} has `{name}` in `{unit}`, which is not one over a length; if the file is wrong, say `q_unit = \"1/nm\"` or the like",
                    self.table.file
                )
            })?;
            self.divide(name, length);
        }
        self.table.dialect += &match main {
            Some(unit) if per_length(&unit) != Some(1.0) => format!(", q converted from {unit}"),
            Some(_) => String::new(),
            None => ", q taken to be in 1/A".into(),
        };
        Ok(())
    }

    /// Counts and arbitrary units stay as they are, for `scale` to absorb.
    fn convert_intensity(&mut self) -> Result<(), String> {
        let Some(unit) = self.unit(Y).map(String::from) else { return Ok(()) };
        let error_unit = self.unit(DY).unwrap_or(&unit);
        match (per_length(&unit), per_length(error_unit)) {
            (Some(own), Some(errors)) => {
                self.divide(Y, own / ANGSTROMS_IN_A_CM);
                self.divide(DY, errors / ANGSTROMS_IN_A_CM);
                if own != ANGSTROMS_IN_A_CM {
                    self.table.dialect += &format!(", I converted from {unit}");
                }
            }
            _ if error_unit.eq_ignore_ascii_case(&unit) => {
                self.table.dialect += &format!(", I left in {unit}")
            }
            _ => {
                return Err(format!(
                    "{} has I in `{unit}`, but its errors in `{error_unit}`",
                    self.table.file
                ));
            }
        }
        Ok(())
    }

    /// Leaves out the rows where a column, if there is one, is marked, and notes it for the log.
    fn leave_out(&mut self, name: &str, is_marked: fn(f64) -> bool, reason: &str) {
        let keep: Vec<bool> =
            self.get(name).unwrap_or_default().iter().map(|&value| !is_marked(value)).collect();
        if let Some((rows, _)) = retain(&mut self.table, &keep) {
            self.table.dialect += &format!(", less {} {reason}", count(rows, "row"));
        }
    }

    pub fn finish(mut self, options: &DatasetOptions) -> Result<Measurement, String> {
        if self.get(ECHO_LENGTH).is_none() {
            self.convert_q(options.q_unit.as_deref())?;
            self.convert_intensity()?;
        } else if options.q_unit.is_some() {
            return Err(format!("{} is SESANS data, to which `q_unit` does not apply", self.table.file));
        }
        if let Some((x, y)) = self.get(QX).zip(self.get(QY)) {
            let sizes = x.iter().zip(y).map(|(x, y)| (x * x + y * y).sqrt()).collect();
            self.remove(Q);
            self.add(Q, sizes);
        }
        self.leave_out(MASK, |mask| mask != 0.0, "that the file masks");
        self.remove(MASK);
        self.leave_out(Q, |q| q == 0.0, "at q = 0");
        // Programs fill a column that they know nothing of with zeros, or with NaN.
        for name in WIDTHS.into_iter().chain([DY]) {
            if self.get(name).is_some_and(|values| values.iter().all(|value| *value == 0.0 || value.is_nan()))
            {
                self.remove(name);
            }
        }
        if self.table.rows() == 0 {
            return Err(format!("{} has no row that is unmasked and away from q = 0", self.table.file));
        }
        Ok(self)
    }
}

/// Leaves out the rows that lack a number, and gives a warning if there were any.
pub fn leave_out_gaps(table: &mut Table) -> Result<Option<String>, String> {
    let is_standard = |column: &&Column| WIDTHS.iter().chain(&OTHERS).any(|name| *name == column.name);
    let columns: Vec<&Column> = table.columns.iter().filter(is_standard).collect();
    let keep: Vec<bool> =
        (0..table.rows()).map(|row| columns.iter().all(|column| column.values[row].is_finite())).collect();
    let Some((rows, first)) = retain(table, &keep) else { return Ok(None) };
    if table.rows() == 0 {
        return Err(format!("{}: every row has a value that is missing or not finite", table.file));
    }
    Ok(Some(format!(
        "{}: left out {} with a value that is missing or not finite, the first at line {first}",
        table.file,
        count(rows, "row")
    )))
}

/// Says how many rows went, and on which line the first was. They are not put down to `where`.
fn retain(table: &mut Table, keep: &[bool]) -> Option<(usize, usize)> {
    let (first, filtered) = (table.lines[keep.iter().position(|keep| !keep)?], table.filtered);
    table.retain(keep);
    Some((std::mem::replace(&mut table.filtered, filtered) - filtered, first))
}
