//! Values of q at which to simulate, for an experiment that has no data.

use std::f64::consts::FRAC_PI_2;
use std::sync::Arc;

use super::polydispersity::evenly;
use super::readers::{DatasetOptions, MOST_POINTS, Measurement, name};
use crate::data::Table;
use crate::formula::{Output, Program};
use crate::model::{Builder, Checked, Cost, Curve, Entry, Part, SourceValues, Value};

pub const KEYS: [&str; 6] = [name::Q, name::QX, name::QY, name::ECHO_LENGTH, name::WAVELENGTH, "acceptance"];

/// A list of numbers, or `{ range = [low, high], points = N }`.
fn values(entry: &Entry) -> Checked<Vec<f64>> {
    if !matches!(entry.value, Value::Table(_)) {
        return match entry.items() {
            [] => Err(entry.mistake(format!("`{}` is empty", entry.key))),
            items => items.iter().map(Entry::finite).collect(),
        };
    }
    entry.allow_keys(&["range", "points", "spacing"], &format!("`{}`", entry.key))?;
    let form = || entry.mistake(format!("write `{} = {{ range = [low, high], points = N }}`", entry.key));
    let (range, points) = entry.get("range").zip(entry.get("points")).ok_or_else(form)?;
    let ([low, high], points) = (range.numbers("[low, high]")?, points.whole(2..=MOST_POINTS)?);
    match entry.choice("spacing", &[("log", true), ("linear", false)])?.unwrap_or(entry.key == name::Q) {
        _ if !(low < high && (high - low).is_finite()) => {
            Err(range.mistake("give finite numbers, with low less than high"))
        }
        true if low <= 0.0 => {
            Err(range.mistake("a log grid starts above zero; or say `spacing = \"linear\"`"))
        }
        true => Ok(evenly(libm::log10(low), libm::log10(high), points).map(libm::exp10).collect()),
        false => Ok(evenly(low, high, points).collect()),
    }
}

pub fn read(entry: &Entry, source: &Entry) -> Checked<Measurement> {
    entry.refuse_keys(&["columns", "skip", "decimal", "dataset", "q_unit", "observed"], "without `data`")?;
    let first = entry.one_of(&[name::Q, name::QX, name::ECHO_LENGTH])?.ok_or_else(|| {
        source.key_mistake(
            "`sas` needs `data`; or, to simulate, a grid: `q = { range = [0.005, 0.2], points = 120 }`",
        )
    })?;
    let partner =
        |key: &str| entry.get(key).ok_or_else(|| first.key_mistake(format!("`{}` needs `{key}`", first.key)));
    let (x, mut acceptance) = (values(first)?, None);
    let (columns, others): (_, &[&str]) = match first.key.as_str() {
        name::Q => (vec![(name::Q, x)], &[name::QY, name::WAVELENGTH, "acceptance"]),
        name::QX => {
            let y = values(partner(name::QY)?)?;
            if x.len() * y.len() > MOST_POINTS {
                return Err(first.mistake(format!("the grid has more than {MOST_POINTS} points")));
            }
            let each_y = y.iter().flat_map(|&y| std::iter::repeat_n(y, x.len())).collect();
            (vec![(name::QX, x.repeat(y.len())), (name::QY, each_y)], &[name::WAVELENGTH, "acceptance"])
        }
        _ => {
            let wavelengths = vec![partner(name::WAVELENGTH)?.positive()?; x.len()];
            acceptance = Some(entry.optional("acceptance", Entry::positive)?.unwrap_or(FRAC_PI_2));
            (vec![(name::ECHO_LENGTH, x), (name::WAVELENGTH, wavelengths)], &[name::QY])
        }
    };
    entry.refuse_keys(others, &format!("with `{}`", first.key))?;
    let mut points = Measurement::new("the grid", "", (1..=columns[0].1.len()).collect());
    columns.into_iter().for_each(|(name, values)| points.add(name, values));
    points.acceptance = acceptance;
    points.finish(&DatasetOptions::default()).map_err(|fault| first.mistake(fault))
}

/// Adds a theory that is compared with nothing, and so can be drawn but not fitted.
pub fn add_bare_curve(name: &str, theory: SourceValues, table: &Table, builder: &mut Builder) {
    let (rows, [zero, unknown]) = (table.rows(), [0.0, f64::NAN].map(|x| builder.graph.constant(x)));
    let (columns, lines) = (table.columns.clone(), table.lines.clone());
    builder.problem.curves.push(Curve {
        columns,
        lines,
        lacks_data: true,
        ..builder.new_curve(name, 0..rows)
    });
    let cost = Cost::Known(Arc::new(Program::compile(&builder.graph, &[Output::Value(zero); 2], rows)));
    builder.likelihood.parts.push(Part::new(name, cost).with_rows(unknown, theory, rows, &builder.graph));
}
