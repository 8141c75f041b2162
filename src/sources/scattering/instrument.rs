//! From an experiment's columns and keys to its resolution.

use std::f64::consts::FRAC_PI_2;

use super::readers::name::*;
use super::resolution::{ACCURACIES, Resolution};
use super::setup::Geometry;
use crate::data::{Column, Table};
use crate::model::{Checked, Entry};
use crate::text::{exact, list};

const REMEDY: &str = "`resolution = 0.05` sets dq/q instead, and `resolution = 0` turns smearing off";

pub struct Instrument {
    pub geometry: Geometry,
    pub resolution: Resolution,
    /// For the log.
    pub note: String,
}

pub fn set_column(table: &mut Table, name: &str, values: Option<Vec<f64>>) {
    table.columns.retain(|column| column.name != name);
    table.columns.extend(values.map(|values| Column { values, ..Column::named(name) }));
}

/// Puts what the experiment says of the resolution in place of what the file says.
fn apply_keys(entry: &Entry, table: &mut Table, geometry: Geometry) -> Checked<()> {
    let (misplaced, reason): (&[&str], _) = match geometry {
        Geometry::Curve => (&["accuracy"], "with 1D data"),
        Geometry::Detector => (&[SLIT_LENGTH, SLIT_WIDTH], "with 2D data"),
        Geometry::SpinEcho => (&["resolution", "accuracy", SLIT_LENGTH, SLIT_WIDTH], "with SESANS data"),
    };
    entry.refuse_keys(misplaced, reason)?;
    let (chosen, rows) = (entry.one_of(&["resolution", SLIT_LENGTH])?, table.rows());
    if entry.get(SLIT_LENGTH).is_none() {
        entry.refuse_keys(&[SLIT_WIDTH], "without `slit_length`")?;
    }
    let Some(chosen) = chosen else { return Ok(()) };
    WIDTHS.iter().for_each(|name| set_column(table, name, None));
    if chosen.key == SLIT_LENGTH {
        set_column(table, SLIT_LENGTH, Some(vec![chosen.positive()?; rows]));
        let width = entry.optional(SLIT_WIDTH, Entry::finite)?;
        set_column(table, SLIT_WIDTH, width.map(|width| vec![width; rows]));
        return Ok(());
    }
    let share = chosen.finite().ok().filter(|share| (0.0..1.0).contains(share));
    let share =
        share.ok_or_else(|| chosen.mistake("`resolution` is dq/q: 0.05 for 5%, or 0 for no smearing"))?;
    let widths =
        table.values(Q).filter(|_| share > 0.0).map(|q| q.iter().map(|q| share * q).collect::<Vec<_>>());
    let names: &[&str] = if geometry == Geometry::Curve { &[DQ] } else { &[DQ_ALONG, DQ_ACROSS] };
    names.iter().for_each(|name| set_column(table, name, widths.clone()));
    Ok(())
}

/// Refuses the first row of a column, if there is such a column, that does not hold.
fn require(table: &Table, name: &str, wanted: &str, holds: impl Fn(f64) -> bool) -> Result<(), String> {
    let values = table.values(name).unwrap_or_default();
    values.iter().position(|&value| !holds(value)).map_or(Ok(()), |row| {
        Err(format!("{}: `{name}` is {}, but must be {wanted}", table.place(row), exact(values[row])))
    })
}

fn smearing(table: &Table, accuracy: [usize; 2]) -> Result<(Resolution, String), String> {
    let q = table.values(Q).unwrap_or_default();
    require(table, Q, "above zero; `where = \"q > 0\"` leaves such rows out", |q| q > 0.0)?;
    WIDTHS.iter().try_for_each(|name| require(table, name, "zero or more", |width| width >= 0.0))?;
    // A fourth column is not always a resolution.
    let greatest = q.iter().fold(0.0, |most: f64, &q| most.max(q));
    let wanted = format!("less than twice the greatest q, to be a resolution; {REMEDY}");
    require(table, DQ, &wanted, |width| width < 2.0 * greatest)?;

    let zeros = vec![0.0; q.len()];
    let [pinhole, length, width, along, across] =
        WIDTHS.map(|name| table.values(name).filter(|widths| *widths != zeros));
    let in_file = |fault: String| format!("{}: {fault}; {REMEDY}", table.file);
    if let Some((x, y)) = table.values(QX).zip(table.values(QY)) {
        return match (along, across) {
            _ if pinhole.or(length).or(width).is_some() => {
                Err(in_file(format!("the resolution of 2D data is in `{DQ_ALONG}` and `{DQ_ACROSS}`")))
            }
            (None, None) => Ok((Resolution::perfect(x, Some(y)), "no smearing".into())),
            (Some(along), Some(across)) => Ok((
                Resolution::detector([x, y], [along, across], accuracy).map_err(in_file)?,
                format!("2D smearing on {} x {} points", accuracy[0], accuracy[1]),
            )),
            _ => Err(in_file(format!("only one of `{DQ_ALONG}` and `{DQ_ACROSS}` is given"))),
        };
    }
    let (resolution, note) = match (pinhole, length.or(width)) {
        (None, None) => (Ok(Resolution::perfect(q, None)), "no smearing"),
        (Some(sigmas), None) => (Resolution::pinhole(q, sigmas), "pinhole smearing"),
        (None, Some(_)) => {
            (Resolution::slit(q, length.unwrap_or(&zeros), width.unwrap_or(&zeros)), "slit smearing")
        }
        (Some(_), Some(_)) => {
            return Err(format!(
                "{} has both pinhole and slit resolution; make it two experiments, with `where = \"dq > 0\"` and `where = \"dq == 0\"`",
                table.file
            ));
        }
    };
    Ok((resolution.map_err(in_file)?, note.into()))
}

fn transform(table: &Table, acceptance: f64) -> Result<(Resolution, String), String> {
    require(table, ECHO_LENGTH, "zero or more", |length| length >= 0.0)?;
    require(table, WAVELENGTH, "above zero", |wavelength| wavelength > 0.0)?;
    let [lengths, wavelengths] = [ECHO_LENGTH, WAVELENGTH].map(|name| table.values(name).unwrap_or_default());
    let resolution = match acceptance > 0.0 && acceptance < FRAC_PI_2 + 1e-3 {
        true => Resolution::spin_echo(lengths, wavelengths, acceptance),
        false => Err(format!("the acceptance is {acceptance} radians, but must be above 0 and at most pi/2")),
    };
    Ok((resolution.map_err(|fault| format!("{}: {fault}", table.file))?, "the SESANS transform".into()))
}

/// `acceptance` is given for SESANS, and for nothing else.
pub fn read(entry: &Entry, table: &mut Table, acceptance: Option<f64>) -> Checked<Instrument> {
    let geometry = match acceptance {
        Some(_) => Geometry::SpinEcho,
        None if table.values(QX).and(table.values(QY)).is_some() => Geometry::Detector,
        None => Geometry::Curve,
    };
    apply_keys(entry, table, geometry)?;
    let accuracy = |accuracy: &Entry| {
        let text = accuracy.text()?;
        let found = ACCURACIES.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
        found.ok_or_else(|| {
            accuracy.mistake(format!("`accuracy` is one of {}", list(ACCURACIES.map(|one| one.0))))
        })
    };
    let accuracy = entry.optional("accuracy", accuracy)?.unwrap_or(&ACCURACIES[0]).1;
    let built =
        acceptance.map_or_else(|| smearing(table, accuracy), |acceptance| transform(table, acceptance));
    let (resolution, note) = built.map_err(|fault| entry.get_or_self("data").mistake(fault))?;
    Ok(Instrument { geometry, resolution, note })
}
