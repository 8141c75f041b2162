//! Covariance and differential entropy of draws.

use nalgebra::DMatrix;
use ndarray::Array2;

use super::{mean, variance};
use crate::math::arrays::{Rows, stack_rows};
use crate::math::random::{Purpose, Random};

/// The k of the kth nearest neighbour: a larger one has less noise and more bias.
const NEIGHBOURS: usize = 4;
/// The search for neighbours takes a time that grows as the square of this.
const MAX_POINTS: usize = 4000;

/// `variables` has the draws of one variable in each row.
pub fn covariance(variables: &Array2<f64>) -> Array2<f64> {
    let ((size, count), mut centred) = (variables.dim(), variables.clone());
    for (mut row, values) in centred.rows_mut().into_iter().zip(variables.row_slices()) {
        row -= mean(values);
    }
    let mut matrix = Array2::zeros((size, size));
    for (a, b) in (0..size).flat_map(|a| (0..=a).map(move |b| (a, b))) {
        matrix[[a, b]] =
            crate::math::linalg::dot(centred.row_slice(a), centred.row_slice(b)) / (count as f64 - 1.0);
        matrix[[b, a]] = matrix[[a, b]];
    }
    matrix
}

fn cholesky(covariance: &Array2<f64>) -> Option<DMatrix<f64>> {
    let size = Some(covariance.nrows()).filter(|&size| size > 0)?;
    Some(DMatrix::from_fn(size, size, |a, b| covariance[[a, b]]).cholesky()?.unpack())
}

/// In nats.
pub fn gaussian_entropy(covariance: &Array2<f64>) -> Option<f64> {
    let unit = 0.5 * (2.0 * std::f64::consts::PI * std::f64::consts::E).ln();
    Some(cholesky(covariance)?.diagonal().iter().map(|width| unit + width.ln()).sum())
}

/// For each point, d times the log of the distance to its kth nearest neighbour in another chain.
fn log_volumes(points: &Array2<f64>, per_chain: usize) -> Vec<f64> {
    let log_volume = |(index, point): (usize, &[f64])| {
        let others =
            points.row_slices().enumerate().filter(|(other, _)| other / per_chain != index / per_chain);
        let mut distances: Vec<f64> =
            others.map(|(_, other)| point.iter().zip(other).map(|(a, b)| (a - b) * (a - b)).sum()).collect();
        0.5 * point.len() as f64 * distances.select_nth_unstable_by(NEIGHBOURS - 1, f64::total_cmp).1.ln()
    };
    points.row_slices().enumerate().map(log_volume).collect()
}

/// The entropy in nats and its error, by nearest neighbours (Kozachenko and Leonenko 1987).
///
/// That estimator is biased in many dimensions. So it is applied to the whitened draws and to
/// Gaussian points alike, and only the difference is added to the Gaussian's exact entropy.
/// Each row of `variables` holds one chain after another.
pub fn entropy(variables: &Array2<f64>, chains: usize) -> Option<(f64, f64)> {
    let (size, length) = (variables.nrows(), variables.ncols() / chains);
    let (covariance, per_chain) = (covariance(variables), (MAX_POINTS / chains).clamp(1, length.max(1)));
    let (factor, gaussian) = (cholesky(&covariance)?, gaussian_entropy(&covariance)?);
    let used_chains = chains.min(MAX_POINTS);
    if length == 0 || (used_chains - 1) * per_chain < 10 * NEIGHBOURS {
        return None;
    }
    let whitened = |index: usize| {
        let draw = index / per_chain * length + index % per_chain * (length / per_chain);
        factor.solve_lower_triangular(&nalgebra::DVector::from_fn(size, |axis, _| variables[[axis, draw]]))
    };
    let points: Vec<_> = (0..used_chains * per_chain).map(whitened).collect::<Option<_>>()?;
    let points = stack_rows(size, points.iter().map(|point| point.as_slice()));
    let mut random = Random::at(0, Purpose::Evidence, &[]);
    let reference = Array2::from_shape_simple_fn(points.dim(), || random.normal());
    // The reference's own distance from the centre is known to average d, which takes noise out.
    let plain = log_volumes(&reference, per_chain);
    let plain: Vec<f64> = plain
        .iter()
        .zip(reference.row_slices())
        .map(|(volume, z)| volume - 0.5 * (z.iter().map(|z| z * z).sum::<f64>() - size as f64))
        .collect();
    let by_chain: Vec<f64> = log_volumes(&points, per_chain).chunks(per_chain).map(mean).collect();
    let error = (variance(&by_chain) / used_chains as f64 + variance(&plain) / plain.len() as f64).sqrt();
    Some((gaussian + mean(&by_chain) - mean(&plain), error)).filter(|(value, _)| value.is_finite())
}
