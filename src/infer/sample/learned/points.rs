//! Weighted states of the chains, to learn from or to judge by.

use crate::infer::sample::archive::Archive;
use crate::math::linalg::{Ellipsoid, Triangle};

#[derive(Clone, Default)]
pub struct Points {
    pub dimension: usize,
    x: Vec<f64>,
    /// For how many generations each state lasted.
    pub weights: Vec<f64>,
    /// The log posterior, as a density in the present coordinates.
    pub log_densities: Vec<f64>,
}

impl Points {
    /// Every `stride`th generation of some chains, newest included.
    pub fn from_archive(
        archive: &Archive,
        beta: f64,
        stride: usize,
        chains: impl Iterator<Item = usize>,
    ) -> Points {
        let mut points = Points { dimension: archive.dimension, ..Points::default() };
        for chain in chains {
            for generation in archive.generations.iter().rev().step_by(stride) {
                let x = archive.position(generation, chain);
                match points.weights.last_mut() {
                    Some(weight) if points.x.ends_with(x) => *weight += 1.0,
                    _ => {
                        points.x.extend(x);
                        points.weights.push(1.0);
                        points.log_densities.push(generation.scores[chain].tempered(beta));
                    }
                }
            }
        }
        points
    }

    pub fn len(&self) -> usize {
        self.weights.len()
    }

    pub fn positions(&self) -> std::slice::Chunks<'_, f64> {
        self.x.chunks(self.dimension)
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
    pub fn mapped(&self, map: impl Fn(&mut [f64]) -> f64) -> Points {
        let mut points = self.clone();
        for (x, log_density) in points.x.chunks_mut(self.dimension).zip(&mut points.log_densities) {
            *log_density -= map(x);
        }
        points
    }

    pub fn joined(&self, other: &Points) -> Points {
        Points {
            dimension: self.dimension,
            x: [&self.x[..], &other.x].concat(),
            weights: [&self.weights[..], &other.weights].concat(),
            log_densities: [&self.log_densities[..], &other.log_densities].concat(),
        }
    }

    /// The mean of log(posterior / density) and its standard deviation. The mean is the
    /// Kullback-Leibler divergence plus a constant, and so compares densities in any coordinates.
    pub fn misfit(&self, log_density: impl Fn(&[f64]) -> f64) -> (f64, f64) {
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
