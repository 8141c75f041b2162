//! Comma-separated files.

use std::collections::HashSet;
use std::io::Write;

use crate::error::Result;
use crate::model::Curve;
use crate::store::{Store, safe_file_name};
use crate::text::exact;

/// Text that a spreadsheet will not take for a formula.
pub fn inert(text: &str) -> String {
    if text.trim_start_matches(' ').starts_with(['=', '+', '-', '@', '\t', '\r'])
        && text.parse::<f64>().is_err()
    {
        format!("'{text}")
    } else {
        text.into()
    }
}

fn write_curve(file: &mut dyn Write, curve: &Curve, values: &[f64]) -> std::io::Result<()> {
    let mut writer = csv::Writer::from_writer(file);
    let own_name = |name: &str| {
        if ["theory", "residual"].contains(&name) { format!("data {name}") } else { inert(name) }
    };
    writer.write_record(
        curve.columns.iter().map(|column| own_name(&column.name)).chain(["theory".into(), "residual".into()]),
    )?;
    let (theory, residuals) = (&values[curve.theory.clone()], &values[curve.residuals.clone()]);
    for row in 0..theory.len() {
        crate::math::interrupt::spend(100 * curve.columns.len());
        let cell =
            |column: &crate::data::Column| match curve.lines.get(row).and_then(|line| column.words.get(line))
            {
                Some(word) if !column.values[row].is_finite() => inert(word),
                _ => exact(column.values[row]),
            };
        writer.write_record(
            curve.columns.iter().map(cell).chain([exact(theory[row]), exact(residuals[row])]),
        )?;
    }
    writer.flush()
}

pub fn theory_file_names(curves: &[Curve]) -> Vec<String> {
    // Two names may become one when they are made safe, or on a disk that ignores letter case.
    let mut taken = HashSet::new();
    let mut file_name = |curve: &Curve| {
        let mut name = safe_file_name(&curve.name);
        while !taken.insert(name.to_lowercase()) {
            name.push('_');
        }
        format!("theory-{name}.csv")
    };
    curves.iter().map(&mut file_name).collect()
}

/// Writes `theory-NAME.csv` for each curve. `values` is the reply to `Task::Curves`.
pub fn write_theories(store: &mut Store, curves: &[Curve], values: &[f64]) -> Result<()> {
    let mut each = curves.iter().zip(theory_file_names(curves));
    each.try_for_each(|(curve, name)| store.write_with(&name, |file| write_curve(file, curve, values)))
}
