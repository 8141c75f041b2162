//! NIST's 2D text format: a row for each pixel, below a line that says "ASCII data".

use super::name::*;
use super::text::{numbers, state_units, table};
use super::{DatasetOptions, Measurement};
use crate::data::Column;

pub fn ends_header(line: &str) -> bool {
    line.trim_start_matches(['#', ' ', '"']).starts_with("ASCII data")
}

pub fn read(file: &str, text: &str, header: usize, options: &DatasetOptions) -> Result<Measurement, String> {
    let table = table(file, text, header, options)?;
    // Files from before 2011 have no errors, and their resolution is along x and y.
    let has_errors = text.lines().take(header).any(|line| line.contains("err(I)"));
    let layout: &[&str] = match has_errors {
        true => &[QX, QY, Y, DY, "qz", DQ_ALONG, DQ_ACROSS, "shadow", MASK],
        false => &[QX, QY, Y, "qz", DQ_ALONG, DQ_ACROSS, "shadow", MASK],
    };
    let columns = table.columns.len();
    if columns < 3 + usize::from(has_errors) || columns > layout.len() || layout[columns - 1] == DQ_ALONG {
        return Err(format!(
            "{file} says \"ASCII data\", but its {columns} columns are not those of NIST's 2D format; name them with `columns = [...]`"
        ));
    }
    let mut points = Measurement::like(&table, "NIST 2D text");
    for (name, column) in
        layout.iter().zip(&table.columns).filter(|(name, _)| !["qz", "shadow"].contains(name))
    {
        points.add(name, numbers(&table, column)?);
    }
    if !has_errors {
        let counts = &table.columns[2].values;
        points.add(
            DY,
            counts.iter().map(|&count| if count == 0.0 { 1.0 } else { count.abs().sqrt() }).collect(),
        );
        points.guessed_errors = Some(format!(
            "{file} names no column of errors, so they are taken as the root of I, which is right only for raw counts; \
             give `sigma`, or name its columns with `columns = [\"qx\", \"qy\", \"y\", \"dy\"]` or the like"
        ));
        if let Some((of_x, of_y)) = points.remove(DQ_ALONG).zip(points.remove(DQ_ACROSS)) {
            let project = |x: &Column, y: &Column| -> Vec<f64> {
                let rows = x.values.iter().zip(&y.values).zip(of_x.iter().zip(&of_y));
                rows.map(|((x, y), (dx, dy))| libm::hypot(dx * x, dy * y) / libm::hypot(*x, *y)).collect()
            };
            points.add(DQ_ALONG, project(&table.columns[0], &table.columns[1]));
            points.add(DQ_ACROSS, project(&table.columns[1], &table.columns[0]));
        }
    }
    state_units(&mut points, text, options)?;
    Ok(points)
}
