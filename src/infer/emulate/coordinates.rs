//! The coordinates in which an interpolant measures distance.

use ndarray::Array2;

use crate::infer::Space;
use crate::math::arrays::{Rows, stack_rows};
use crate::math::linalg::{Ellipsoid, Matrix, dot, eigen};
use crate::math::statistics::mean;

/// Before its log is taken a parameter is raised by this share of its mean, so that zero is not infinitely far.
const LOG_OFFSET: f64 = 0.05;
/// As a share of the largest: a smaller eigenvalue of a correlation matrix is rounding.
const LEAST_EIGENVALUE: f64 = 1e-14;

#[derive(Clone, Default)]
pub struct Coordinates {
    /// For each parameter that is replaced by its log, what is added to it first.
    pub log_offsets: Vec<Option<f64>>,
    pub centre: Vec<f64>,
    pub map: Array2<f64>,
}

impl Coordinates {
    /// Coordinates in which `cloud` has a root mean square radius of 1.
    ///
    /// A `whitening` of 1 removes all correlation, and 0 none. A model is often far straighter across a
    /// thin ridge than along it, and then less than 1 serves better.
    pub fn of(cloud: &Array2<f64>, space: &Space, takes_logs: bool, whitening: f64) -> Option<Coordinates> {
        let size = space.dimension();
        let offset = |axis: usize| {
            (takes_logs && space.axes[axis].bounds[0] >= 0.0)
                .then(|| LOG_OFFSET * mean(&cloud.column(axis).to_vec()))
        };
        let mut coordinates =
            Coordinates { log_offsets: (0..size).map(offset).collect(), ..Coordinates::default() };
        let points = stack_rows(size, cloud.row_slices().map(|x| coordinates.logs(x).collect::<Vec<_>>()));
        let share = 1.0 / points.nrows() as f64;
        let (centre, covariance) = Ellipsoid::moments(points.row_slices().map(|x| (share, x)), size);
        let spreads: Vec<f64> = (0..size).map(|axis| covariance.row(axis)[axis].sqrt()).collect();
        let correlation = |a: usize, b: usize| covariance.row(a.max(b))[a.min(b)] / spreads[a] / spreads[b];
        let mut axes = eigen(Matrix::from_fn(size, size, correlation))?;
        axes.iter_mut().for_each(|(variance, _)| *variance = variance.max(LEAST_EIGENVALUE * size as f64));
        let total: f64 = axes.iter().map(|(variance, _)| libm::pow(*variance, 1.0 - whitening)).sum();
        coordinates.centre = centre;
        coordinates.map = Array2::from_shape_fn((size, size), |(row, axis)| {
            let (variance, vector) = &axes[row];
            vector[axis] / spreads[axis] / (libm::pow(*variance, whitening) * total).sqrt()
        });
        Some(coordinates)
    }

    fn logs(&self, x: &[f64]) -> impl Iterator<Item = f64> {
        x.iter().zip(&self.log_offsets).map(|(&x, offset)| offset.map_or(x, |offset| libm::log(x + offset)))
    }

    pub fn apply(&self, x: &[f64]) -> Vec<f64> {
        let offsets: Vec<f64> =
            self.logs(x).zip(&self.centre).map(|(value, centre)| value - centre).collect();
        self.map.row_slices().map(|row| dot(row, &offsets)).collect()
    }
}
