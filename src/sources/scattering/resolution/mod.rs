//! What an instrument does to I(q): a grid on which to evaluate it, and weights that make each row.
//!
//! The grids are those that sasmodels uses by default, so that the two give the same numbers.

mod detector;
mod pinhole;
mod slit;
mod spin_echo;

use serde::{Deserialize, Serialize};

pub use detector::ACCURACIES;

/// The most values of q, and the most weights, that one experiment may need.
const MOST_POINTS: usize = 20_000_000;
const MOST_WEIGHTS: usize = 50_000_000;
/// Many models diverge at q = 0, so a curve's grid keeps this share of the least q away from it.
const LEAST_SHARE: f64 = 0.02;

/// Where a model is evaluated, in 1/Ang.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct QGrid {
    /// q itself; or qx, on a detector.
    pub x: Vec<f64>,
    pub y: Option<Vec<f64>>,
}

impl QGrid {
    pub fn size_at(&self, index: usize) -> f64 {
        let x = self.x[index];
        self.y.as_ref().map_or(x.abs(), |y| (x * x + y[index] * y[index]).sqrt())
    }
}

#[derive(Serialize, Deserialize)]
pub struct Resolution {
    pub grid: QGrid,
    operator: Operator,
    has_background: bool,
}

#[derive(Serialize, Deserialize)]
enum Operator {
    Identity,
    /// For each row, its first place in the grid and the weights from there on.
    Bands(Vec<(usize, Vec<f64>)>),
    /// Each row has a run of the grid to itself, and all have these weights.
    Stencil(Vec<f64>),
}

/// Eight running sums, which is quick on any processor and fixes the order.
fn dot(weights: &[f64], values: &[f64]) -> f64 {
    let ((weights, last_weights), (values, last_values)) =
        (weights.as_chunks::<8>(), values.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (weights, values) in weights.iter().zip(values) {
        (0..8).for_each(|lane| sums[lane] += weights[lane] * values[lane]);
    }
    sums.iter().sum::<f64>() + last_weights.iter().zip(last_values).map(|(a, b)| a * b).sum::<f64>()
}

impl Resolution {
    /// No smearing. `y` is qy, if `x` is qx.
    pub fn perfect(x: &[f64], y: Option<&[f64]>) -> Resolution {
        let grid = QGrid { x: x.to_vec(), y: y.map(<[f64]>::to_vec) };
        Resolution { grid, operator: Operator::Identity, has_background: true }
    }

    fn of_curve(grid: &[f64], bands: Vec<(usize, Vec<f64>)>) -> Resolution {
        let grid = QGrid { x: grid.iter().map(|q| q.abs()).collect(), y: None };
        Resolution { grid, operator: Operator::Bands(bands), has_background: true }
    }

    /// From the intensity on the grid to the theory of each row.
    pub(super) fn apply(&self, intensity: Vec<f64>, background: f64) -> Vec<f64> {
        let mut rows = match &self.operator {
            Operator::Identity => intensity,
            Operator::Bands(bands) => bands
                .iter()
                .map(|(first, weights)| dot(weights, &intensity[*first..][..weights.len()]))
                .collect(),
            Operator::Stencil(weights) => {
                intensity.chunks(weights.len()).map(|run| dot(weights, run)).collect()
            }
        };
        if self.has_background {
            rows.iter_mut().for_each(|row| *row += background);
        }
        rows
    }
}

/// `wanted` as a count, unless it is over `most`.
fn within(wanted: f64, most: usize, things: &str) -> Result<usize, String> {
    if wanted <= most as f64 {
        return Ok(wanted as usize);
    }
    Err(format!("smearing would need {wanted:.1e} {things}, and the limit is {most}"))
}

fn sorted(values: &[f64]) -> Vec<f64> {
    let mut values = values.to_vec();
    values.sort_by(f64::total_cmp);
    values
}

/// The least and the greatest.
fn span(values: impl Iterator<Item = [f64; 2]>) -> [f64; 2] {
    values.fold([f64::INFINITY, f64::NEG_INFINITY], |all, one| [all[0].min(one[0]), all[1].max(one[1])])
}

/// Where the cells meet of which two or more points are the middles, and where the outer ones end.
fn edges(grid: &[f64]) -> Vec<f64> {
    let beyond = |end: usize, inner: usize| grid[end] + 0.5 * (grid[end] - grid[inner]);
    let between = grid.windows(2).map(|pair| 0.5 * (pair[0] + pair[1]));
    [beyond(0, 1)].into_iter().chain(between).chain([beyond(grid.len() - 1, grid.len() - 2)]).collect()
}
