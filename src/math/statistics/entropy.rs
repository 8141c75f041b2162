//! Covariance and differential entropy of draws. A column is one parameter, one chain after another.

use nalgebra::DMatrix;

use super::{mean, variance};

const NEIGHBOURS: usize = 4;
const MOST_POINTS: usize = 4000;

pub fn covariance(columns: &[Vec<f64>]) -> Vec<Vec<f64>> {
    let centre = |column: &Vec<f64>| {
        let mean = mean(column);
        column.iter().map(|value| value - mean).collect()
    };
    let centred: Vec<Vec<f64>> = columns.iter().map(centre).collect();
    let entry = |a: &Vec<f64>, b: &Vec<f64>| {
        crate::math::interrupt::spend(a.len());
        a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>() / (a.len() as f64 - 1.0)
    };
    centred.iter().map(|a| centred.iter().map(|b| entry(a, b)).collect()).collect()
}

fn factor(covariance: &[Vec<f64>]) -> Option<DMatrix<f64>> {
    let size = Some(covariance.len()).filter(|&size| size > 0)?;
    Some(DMatrix::from_fn(size, size, |a, b| covariance[a][b]).cholesky()?.unpack())
}

/// In nats.
pub fn gaussian_entropy(covariance: &[Vec<f64>]) -> Option<f64> {
    let unit = 0.5 * (2.0 * std::f64::consts::PI * std::f64::consts::E).ln();
    Some(factor(covariance)?.diagonal().iter().map(|width| unit + width.ln()).sum())
}

/// For each point, d times the log of the distance to its kth nearest neighbour in another chain.
fn log_volumes(points: &[Vec<f64>], per_chain: usize) -> Vec<f64> {
    let log_volume = |(index, point): (usize, &Vec<f64>)| {
        let others = points.iter().enumerate().filter(|(other, _)| other / per_chain != index / per_chain);
        let mut distances: Vec<f64> =
            others.map(|(_, other)| point.iter().zip(other).map(|(a, b)| (a - b) * (a - b)).sum()).collect();
        0.5 * point.len() as f64 * distances.select_nth_unstable_by(NEIGHBOURS - 1, f64::total_cmp).1.ln()
    };
    points.iter().enumerate().map(log_volume).collect()
}

/// The entropy in nats and its error, by nearest neighbours (Kozachenko and Leonenko 1987).
///
/// That estimator is biased in many dimensions. So it is applied to the whitened draws and to
/// Gaussian points alike, and only the difference is added to the Gaussian's exact entropy.
pub fn entropy(columns: &[Vec<f64>], chains: usize) -> Option<(f64, f64)> {
    let (size, length) = (columns.len(), columns.first()?.len() / chains);
    let (covariance, per_chain) = (covariance(columns), (MOST_POINTS / chains).clamp(1, length.max(1)));
    let (factor, gaussian) = (factor(&covariance)?, gaussian_entropy(&covariance)?);
    let used_chains = chains.min(MOST_POINTS);
    if length == 0 || (used_chains - 1) * per_chain < 10 * NEIGHBOURS {
        return None;
    }
    let whitened = |index: usize| {
        let draw = index / per_chain * length + index % per_chain * (length / per_chain);
        Some(
            factor
                .solve_lower_triangular(&nalgebra::DVector::from_fn(size, |axis, _| columns[axis][draw]))?
                .data
                .into(),
        )
    };
    let points: Vec<Vec<f64>> = (0..used_chains * per_chain).map(whitened).collect::<Option<_>>()?;
    let mut random = crate::math::random::Random::at(0, crate::math::random::Purpose::Evidence, &[]);
    let reference: Vec<Vec<f64>> = points.iter().map(|_| random.normals(size)).collect();
    // The reference's own distance from the centre is known to average d, which takes noise out.
    let plain = log_volumes(&reference, per_chain);
    let plain: Vec<f64> = plain
        .iter()
        .zip(&reference)
        .map(|(volume, z)| volume - 0.5 * (z.iter().map(|z| z * z).sum::<f64>() - size as f64))
        .collect();
    let by_chain: Vec<f64> = log_volumes(&points, per_chain).chunks(per_chain).map(mean).collect();
    let error = (variance(&by_chain) / used_chains as f64 + variance(&plain) / plain.len() as f64).sqrt();
    Some((gaussian + mean(&by_chain) - mean(&plain), error)).filter(|(value, _)| value.is_finite())
}
