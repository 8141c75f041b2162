//! Reduces the model's curves to what plots and warnings need, at a size that does not grow with the data.

use crate::math::statistics::Sorted;
use crate::model::{Curve, CurveKind, Problem, Smooth};
use crate::store::{Row, SavedCurve, SavedCurves};

/// Rows that are kept of one experiment, and of all together.
const MOST_ROWS: usize = 1500;
const MOST_ROWS_IN_ALL: usize = 12_000;
const LEAST_ROWS: usize = 100;
/// With fewer theories than this, the outer band would be a guess.
pub const LEAST_THEORIES: usize = 40;
const PRIOR_SLICES: usize = 20;

fn abscissa(curve: &Curve, row: usize) -> f64 {
    curve
        .abscissa
        .and_then(|column| curve.columns[column].values.get(row).copied())
        .unwrap_or(row as f64 + 1.0)
}

fn in_order(curve: &Curve) -> Vec<usize> {
    let mut rows: Vec<usize> = (0..curve.theory.len()).collect();
    rows.sort_by(|&a, &b| abscissa(curve, a).total_cmp(&abscissa(curve, b)));
    rows
}

fn thinned(rows: &[usize], experiments: usize) -> Vec<usize> {
    let most = (MOST_ROWS_IN_ALL / experiments).clamp(LEAST_ROWS, MOST_ROWS);
    rows.iter().copied().step_by(rows.len().div_ceil(most).max(1)).collect()
}

/// The theories at draws from the posterior.
#[derive(Default)]
pub struct Bands {
    curves: Vec<Theories>,
}

struct Theories {
    /// For each row that is kept, its place in a reply to `Task::Curves`, and the theories there.
    rows: Vec<(usize, Vec<f64>)>,
    /// The same between the rows.
    smooth: Option<(Smooth, Vec<Vec<f64>>)>,
}

/// A smooth curve is kept where its points would not swell the report.
fn smooth(curve: &Curve, experiments: usize) -> Option<&Smooth> {
    curve.smooth.as_ref().filter(|smooth| smooth.abscissas.len() * experiments <= 2 * MOST_ROWS_IN_ALL)
}

fn quantiles<'a>(each: impl Iterator<Item = &'a Vec<f64>>) -> Vec<[f64; 4]> {
    let band = |theories: &Vec<f64>| {
        let sorted = (theories.len() >= LEAST_THEORIES).then(|| Sorted::new(theories))?;
        Some([0.025, 0.16, 0.84, 0.975].map(|share| sorted.quantile(share)))
    };
    each.map(band).collect::<Option<_>>().unwrap_or_default()
}

impl Bands {
    pub fn new(curves: &[Curve]) -> Bands {
        let theories = |curve: &Curve| Theories {
            rows: thinned(&in_order(curve), curves.len())
                .into_iter()
                .map(|row| (curve.theory.start + row, vec![]))
                .collect(),
            smooth: smooth(curve, curves.len())
                .map(|smooth| (smooth.clone(), vec![vec![]; smooth.abscissas.len()])),
        };
        Bands { curves: curves.iter().map(theories).collect() }
    }

    /// Takes the reply to `Task::Curves` at `x`, which is empty if the model failed.
    pub fn add(&mut self, x: &[f64], values: &[f64]) {
        for curve in self.curves.iter_mut().filter(|_| !values.is_empty()) {
            curve.rows.iter_mut().for_each(|(place, theories)| theories.extend(values.get(*place)));
            if let Some((smooth, theories)) = &mut curve.smooth {
                theories.iter_mut().zip(smooth.theory(x)).for_each(|(theories, value)| theories.push(value));
            }
        }
    }
}

fn reduce(curve: &Curve, values: &[f64], experiments: usize) -> SavedCurve {
    let (order, residuals) = (in_order(curve), &values[curve.residuals.clone()]);
    let squares: f64 = residuals.iter().map(|residual| residual * residual).sum();
    let mean_square = squares / order.len() as f64;
    let scale = if curve.is_noise_estimated && mean_square > 0.0 { mean_square.sqrt() } else { 1.0 };
    let row = |row: usize| Row {
        x: abscissa(curve, row),
        observed: curve.observed.as_ref().and_then(|observed| observed.get(row).copied()).unwrap_or(f64::NAN),
        theory: values[curve.theory.start + row],
        residual: residuals[row] / scale,
    };
    let products: f64 = order.windows(2).map(|pair| residuals[pair[0]] * residuals[pair[1]]).sum();
    let observed = curve.columns.iter().find(|column| Some(&column.values) == curve.observed.as_ref());
    let [x_name, y_name] = match curve.layout {
        CurveKind::Plain => [
            curve.abscissa.map_or("row", |column| &curve.columns[column].name),
            observed.map_or("observed", |column| &column.name),
        ],
        CurveKind::Scattering | CurveKind::Detector(_) => ["q (1/Å)", "I(q)"],
        CurveKind::SpinEcho => ["spin-echo length (Å)", "ln(P)/(tλ²) in 1/(Å² cm)"],
    };
    let image = match curve.layout {
        CurveKind::Detector(axes) => {
            let spot = |row: usize| axes.map(|column| curve.columns[column].values[row]);
            Some(super::detector_image::image(&(0..order.len()).map(spot).collect::<Vec<_>>(), row))
        }
        _ => None,
    };
    SavedCurve {
        name: curve.name.clone(),
        x_name: x_name.into(),
        y_name: y_name.into(),
        is_log_log: matches!(curve.layout, CurveKind::Scattering | CurveKind::Detector(_)),
        image,
        has_normal_noise: curve.has_normal_noise,
        is_noise_estimated: curve.is_noise_estimated,
        rows: thinned(&order, experiments).into_iter().map(row).collect(),
        bands: vec![],
        smooth: vec![],
        smooth_bands: vec![],
        points: order.len(),
        mean_square,
        serial_correlation: products / squares,
    }
}

/// `values` is the reply to `Task::Curves` at the free parameters `x`, if there is one. `point` has
/// every quantity there.
pub fn gather(
    problem: &Problem,
    point: &[f64],
    x: &[f64],
    values: Option<&[f64]>,
    bands: &Bands,
) -> SavedCurves {
    let saved = |(index, curve): (usize, &Curve)| {
        let (mut saved, theories) = (reduce(curve, values?, problem.curves.len()), bands.curves.get(index));
        saved.bands = quantiles(theories.iter().flat_map(|own| &own.rows).map(|(_, theories)| theories));
        let between = smooth(curve, problem.curves.len()).map(|smooth| (smooth, smooth.theory(x)));
        if let Some((smooth, theory)) =
            between.filter(|(_, theory)| theory.iter().all(|value| value.is_finite()))
        {
            let row = |(&x, theory)| Row { x, theory, observed: f64::NAN, residual: f64::NAN };
            saved.smooth = smooth.abscissas.iter().zip(theory).map(row).collect();
            saved.smooth_bands =
                quantiles(theories.iter().flat_map(|own| &own.smooth).flat_map(|(_, theories)| theories));
        }
        Some(saved)
    };
    let curves = problem.curves.iter().enumerate().filter_map(saved);
    let is_normal = problem.curves.iter().all(|curve| curve.has_normal_noise);
    let squares = problem.least_squares.as_ref().filter(|squares| is_normal && squares.unscaled.is_empty());
    let prior = |axis: &crate::infer::Axis| {
        let shares = (1..PRIOR_SLICES).map(|slice| slice as f64 / PRIOR_SLICES as f64);
        if axis.is_proper() { shares.map(|share| axis.quantile(share)).collect() } else { vec![] }
    };
    SavedCurves {
        point: point.to_vec(),
        curves: curves.collect(),
        chisq: values.and_then(|values| problem.chisq(values)),
        dof: squares.map(|squares| squares.dof),
        priors: problem.space.axes.iter().map(prior).collect(),
    }
}
