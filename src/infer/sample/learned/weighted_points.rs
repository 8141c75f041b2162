//! Weighted states of the chains, to learn from or to judge by.

use ndarray::Array2;

use crate::infer::sample::archive::Archive;
use crate::math::arrays::{Rows, stack_rows};
use crate::math::linalg::{Ellipsoid, Triangle};

#[derive(Clone, Default)]
pub struct WeightedPoints {
    pub dimension: usize,
    pub positions: Array2<f64>,
    /// For how many generations each state lasted.
    pub weights: Vec<f64>,
    /// The log posterior, as a density in the present coordinates.
    pub log_densities: Vec<f64>,
}

impl WeightedPoints {
    /// Every `stride`th generation of some chains, newest included.
    pub fn from_archive(
        archive: &Archive,
        beta: f64,
        stride: usize,
        chains: impl Iterator<Item = usize>,
    ) -> WeightedPoints {
        let (mut positions, mut weights, mut log_densities) = (Vec::new(), Vec::new(), Vec::new());
        for chain in chains {
            for generation in archive.generations.iter().rev().step_by(stride) {
                let x = generation.positions.row_slice(chain);
                match weights.last_mut() {
                    Some(weight) if positions.last() == Some(&x) => *weight += 1.0,
                    _ => {
                        positions.push(x);
                        weights.push(1.0);
                        log_densities.push(generation.scores[chain].tempered(beta));
                    }
                }
            }
        }
        let dimension = archive.dimension;
        WeightedPoints { dimension, positions: stack_rows(dimension, positions), weights, log_densities }
    }

    pub fn len(&self) -> usize {
        self.weights.len()
    }

    pub fn positions(&self) -> impl Iterator<Item = &[f64]> + Clone {
        self.positions.row_slices()
    }

    pub fn iter(&self) -> impl Iterator<Item = (f64, &[f64])> + Clone {
        self.weights.iter().copied().zip(self.positions())
    }

    pub fn total(&self) -> f64 {
        self.weights.iter().sum()
    }

    /// The weighted mean of one value for each point.
    pub fn average(&self, values: impl Iterator<Item = f64>) -> f64 {
        self.weights.iter().zip(values).map(|(weight, value)| weight * value).sum::<f64>() / self.total()
    }

    /// Kish's effective number of points.
    pub fn effective_count(&self) -> f64 {
        self.total() / self.average(self.weights.iter().copied())
    }

    /// The mean, and the lower half of the covariance.
    pub fn moments(&self) -> (Vec<f64>, Triangle) {
        let total = self.total();
        Ellipsoid::moments(self.iter().map(move |(weight, x)| (weight / total, x)), self.dimension)
    }

    pub fn ellipsoid(&self) -> Option<Ellipsoid> {
        let (centre, covariance) = self.moments();
        Some(Ellipsoid { centre, factor: covariance.cholesky()? })
    }

    /// The points in other coordinates. `map` changes a point in place and returns its log Jacobian.
    pub fn mapped(&self, map: impl Fn(&mut [f64]) -> f64) -> WeightedPoints {
        let mut points = self.clone();
        for (x, log_density) in points.positions.row_slices_mut().zip(&mut points.log_densities) {
            *log_density -= map(x);
        }
        points
    }

    pub fn joined(&self, other: &WeightedPoints) -> WeightedPoints {
        WeightedPoints {
            dimension: self.dimension,
            positions: stack_rows(self.dimension, self.positions().chain(other.positions())),
            weights: [&self.weights[..], &other.weights].concat(),
            log_densities: [&self.log_densities[..], &other.log_densities].concat(),
        }
    }

    /// The mean of log(posterior / density) and its standard deviation. The mean is the
    /// Kullback-Leibler divergence plus a constant, and so compares densities in any coordinates.
    pub fn divergence(&self, log_density: impl Fn(&[f64]) -> f64) -> (f64, f64) {
        let ratios: Vec<f64> = self
            .positions()
            .zip(&self.log_densities)
            .map(|(x, posterior)| posterior - log_density(x))
            .collect();
        let mean = self.average(ratios.iter().copied());
        let scatter = self.average(ratios.iter().map(|ratio| (ratio - mean) * (ratio - mean))).sqrt();
        if mean.is_finite() { (mean, scatter) } else { (f64::INFINITY, f64::INFINITY) }
    }
}
