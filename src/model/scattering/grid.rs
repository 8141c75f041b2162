//! Points at which to simulate, for an experiment that has no data.

use std::f64::consts::FRAC_PI_2;
use std::sync::Arc;

use crate::data::Table;
use crate::data::scattering::{MOST_POINTS, Measurement, Points, Request, name};
use crate::formula::{Graph, Output, Program};
use crate::model::assembly::Assembly;
use crate::model::entry::{Checked, Entry, Value};
use crate::model::likelihood::{Cost, Part};
use crate::model::problem::{Curve, Layout};
use crate::sources::Source;
use crate::sources::sas::evenly;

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
    let is_log = |spacing: &Entry| match spacing.text()? {
        spacing @ ("log" | "linear") => Ok(spacing == "log"),
        _ => Err(spacing.mistake("`spacing` is \"log\" or \"linear\"")),
    };
    match entry.optional("spacing", is_log)?.unwrap_or(entry.key == name::Q) {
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
    let mut points = Points::new("the grid", "", (1..=columns[0].1.len()).collect());
    columns.into_iter().for_each(|(name, values)| points.add(name, values));
    points.acceptance = acceptance;
    points.finish(&Request::default()).map_err(|fault| first.mistake(fault))
}

/// Adds a theory that is compared with nothing, and so can be drawn but not fitted.
pub fn add_bare_curve(
    name: &str,
    source: (Source, Arc<Program>),
    table: &Table,
    graph: &mut Graph,
    assembly: &mut Assembly,
) {
    let (rows, theory, [zero, unknown]) =
        (table.rows(), graph.input(0), [0.0, f64::NAN].map(|x| graph.constant(x)));
    assembly.curves.push(Curve {
        name: name.into(),
        columns: table.columns.clone(),
        lines: table.lines.clone(),
        file: None,
        abscissa: None,
        smooth: None,
        layout: Layout::Plain,
        observed: None,
        lacks_data: true,
        residuals: assembly.next_residuals(rows),
        theory: assembly.next_theory(rows),
        has_normal_noise: false,
        is_noise_estimated: false,
    });
    let cost = Program::compile(graph, &[Output::Value(zero), Output::Value(zero)], rows);
    assembly.parts.push(Part {
        source: Some(source),
        residual_count: rows,
        theory_count: rows,
        rows: Some(Arc::new(Program::compile(graph, &[Output::Rows(unknown), Output::Rows(theory)], rows))),
        ..Part::new(name, Cost::Known(Arc::new(cost)))
    });
}
