//! What a reader has found, and the one way from there to a table: units, masks and gaps.

use super::name::*;
use super::units::per_length;
use super::{Measurement, Request};
use crate::data::{Column, Table};
use crate::words::count;

const ANGSTROMS_IN_A_CM: f64 = 1e8;
const WIDTHS: [&str; 5] = [DQ, SLIT_LENGTH, SLIT_WIDTH, DQ_ALONG, DQ_ACROSS];
const OTHERS: [&str; 7] = [Q, QX, QY, Y, DY, ECHO_LENGTH, WAVELENGTH];

#[derive(Default)]
pub struct Points {
    pub(super) table: Table,
    /// By column, the unit that the file states.
    units: Vec<(String, String)>,
    pub(super) warnings: Vec<String>,
    pub acceptance: Option<f64>,
    pub(super) guessed_errors: Option<String>,
}

impl Points {
    /// `lines` has each row's line in the file, or its number. `format` is for the log.
    pub fn new(file: &str, format: &str, lines: Vec<usize>) -> Points {
        let table = Table { file: file.into(), lines, dialect: format.into(), ..Table::default() };
        Points { table, ..Points::default() }
    }

    /// No columns yet, but the rows of a table of text.
    pub(super) fn like(text: &Table, format: &str) -> Points {
        let mut points = Points::new(&text.file, &format!("{format} {}", text.dialect), text.lines.clone());
        points.table.skipped = text.skipped;
        points
    }

    pub fn add(&mut self, name: &str, values: Vec<f64>) {
        self.table.columns.push(Column { name: name.into(), values, ..Column::default() });
    }

    pub(super) fn state_unit(&mut self, name: &str, unit: Option<&str>) {
        let unit = unit.map(str::trim).filter(|unit| !unit.is_empty());
        self.units.extend(unit.map(|unit| (name.into(), unit.into())));
    }

    pub(super) fn get(&self, name: &str) -> Option<&[f64]> {
        self.table.columns.iter().find(|column| column.name == name).map(|column| &column.values[..])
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

    /// Leaves out the marked rows, and says how many they were and on which line the first was.
    fn leave_out(&mut self, is_out: impl Fn(&Points, usize) -> bool) -> Option<(usize, usize)> {
        let keep: Vec<bool> = (0..self.table.rows()).map(|row| !is_out(self, row)).collect();
        let first = self.table.lines[keep.iter().position(|keep| !keep)?];
        self.table.retain(&keep);
        Some((std::mem::take(&mut self.table.filtered), first))
    }

    pub fn finish(mut self, request: &Request) -> Result<Measurement, String> {
        if self.get(ECHO_LENGTH).is_none() {
            self.convert_q(request.q_unit.as_deref())?;
            self.convert_intensity()?;
        } else if request.q_unit.is_some() {
            return Err(format!("{} is SESANS data, to which `q_unit` does not apply", self.table.file));
        }
        if let Some((x, y)) = self.get(QX).zip(self.get(QY)) {
            let sizes = x.iter().zip(y).map(|(x, y)| (x * x + y * y).sqrt()).collect();
            self.remove(Q);
            self.add(Q, sizes);
        }
        let mask = self.remove(MASK);
        if let Some((rows, _)) = mask.and_then(|mask| self.leave_out(|_, row| mask[row] != 0.0)) {
            self.table.dialect += &format!(", less {} that the file masks", count(rows, "row"));
        }
        if let Some((rows, _)) = self.leave_out(|points, row| points.get(Q).is_some_and(|q| q[row] == 0.0)) {
            self.table.dialect += &format!(", less {} at q = 0", count(rows, "row"));
        }
        // Programs fill a column that they know nothing of with zeros, or with NaN.
        for name in WIDTHS.into_iter().chain([DY]) {
            if self.get(name).is_some_and(|values| values.iter().all(|value| *value == 0.0 || value.is_nan()))
            {
                self.remove(name);
            }
        }
        let has_gap = |points: &Points, row: usize| {
            let is_standard = |column: &Column| WIDTHS.iter().chain(&OTHERS).any(|name| *name == column.name);
            points.table.columns.iter().any(|column| !column.values[row].is_finite() && is_standard(column))
        };
        if let Some((rows, first)) = self.leave_out(has_gap) {
            self.warnings.push(format!(
                "{}: left out {} with a value that is missing or not finite, the first at line {first}",
                self.table.file,
                count(rows, "row")
            ));
        }
        let Points { table, acceptance, warnings, guessed_errors, .. } = self;
        if table.rows() == 0 {
            return Err(format!("{} has no row that is unmasked, finite and away from q = 0", table.file));
        }
        Ok(Measurement { table, acceptance, warnings, guessed_errors })
    }
}
