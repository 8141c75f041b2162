//! Counts.

use statrs::distribution::{DiscreteCDF, Poisson};

use super::{Misfit, NoiseModel, Requirement, Sigma};

/// With a greater mean the counts are as good as normal, and statrs' search for a quantile would hardly end.
const LARGEST_EXACT_MEAN: f64 = 1e9;

pub const NOISE: NoiseModel = NoiseModel {
    name: "poisson",
    title: "Poisson",
    arguments: &[],
    observed: Requirement { wanted: "a count, zero or more", holds: |count| count >= 0.0 },
    sigma: Sigma::Unused,
    residual: "w * sign(t - y) * sqrt(2 * where(y == 0, t, max(t - y - y*log(t * (1/y)), 0)))",
    misfit: Misfit::Deviance("w^2 * where(t < 0, log(t), t - where(y == 0, 0, y*log(t)))"),
    terms: &["w^2 * lgamma(y + 1)"],
    draw: |random, mean, _, _| match mean > LARGEST_EXACT_MEAN {
        true => (mean + mean.sqrt() * random.normal()).round(),
        false => Poisson::new(mean).map_or(0.0, |counts| counts.inverse_cdf(random.uniform()) as f64),
    },
};
