//! The .ses format: keys and values, then BEGIN_DATA, then a table with headings.

use super::name::*;
use super::text::{numbers, table};
use super::units::{angle, length, per_length, plain};
use super::{DatasetOptions, Measurement};
use crate::data::{Decimal, number};

const GAPS: [char; 5] = [' ', '\t', ';', ',', '"'];

pub fn ends_header(line: &str) -> bool {
    line.trim_matches(GAPS) == "BEGIN_DATA"
}

/// What a unit such as "A-2 cm-1" is, in 1/(Ang^2 cm).
fn depolarisation(unit: &str) -> Option<f64> {
    let unit = plain(unit);
    let (wavelength, thickness) = unit.split_once("-2")?;
    Some(length("cm")? / (length(wavelength)? * length(wavelength)? * per_length(thickness)?))
}

pub fn read(file: &str, text: &str, header: usize, options: &DatasetOptions) -> Result<Measurement, String> {
    let value = |key: &str| {
        let mut pairs = text.lines().take(header).filter_map(|line| line.trim_matches(GAPS).split_once(GAPS));
        let found = pairs.find(|(found, _)| found.eq_ignore_ascii_case(key));
        found.map(|(_, value)| value.trim_matches(GAPS)).ok_or_else(|| format!("{file} has no line `{key}`"))
    };
    let known = |key: &str, read: fn(&str) -> Option<f64>| {
        let text = value(key)?;
        read(text).ok_or_else(|| format!("{file}: `{key}` is `{text}`, which fitmpi cannot read"))
    };
    let any_number = |text: &str| number(text, Decimal::Point).or_else(|| number(text, Decimal::Comma));
    if known("FileFormatVersion", any_number)? >= 2.0 {
        return Err(format!("{file} is in a version of the .ses format after 1, which fitmpi cannot read"));
    }
    let table = table(file, text, header, options)?;
    let mut points = Measurement::like(&table, "SESANS text");
    let signal = known("Depolarisation_unit", depolarisation)?;
    for (name, heading, factor) in [
        (ECHO_LENGTH, "SpinEchoLength", known("SpinEchoLength_unit", length)?),
        (Y, "Depolarisation", signal),
        (DY, "Depolarisation_error", signal),
        (WAVELENGTH, "Wavelength", known("Wavelength_unit", length)?),
    ] {
        let column = table.find(heading)?.ok_or_else(|| format!("{file} has no column `{heading}`"))?;
        points
            .add(name, numbers(&table, &table.columns[column])?.iter().map(|value| value * factor).collect());
    }
    points.acceptance = Some(known("Theta_zmax", any_number)? * known("Theta_zmax_unit", angle)?);
    Ok(points)
}
