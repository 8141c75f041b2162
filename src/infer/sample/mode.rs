//! A mode, with Laplace's approximation, which gives it a shape and a rough share of the mass.

use super::optional_moves::MANY_PARAMETERS;
use crate::infer::Score;
use crate::infer::concurrent::Probe;
use crate::infer::optimize::curvature::{Curvature, suits_least_squares};
use crate::math::linalg::{Ellipsoid, Triangle};

/// Modes are apart if they are five standard deviations from each other.
pub const APART: f64 = 25.0;

#[derive(Clone)]
pub struct Mode {
    pub shape: Ellipsoid,
    pub score: Score,
}

impl Mode {
    pub fn new(Ellipsoid { centre, factor }: Ellipsoid, score: Score) -> Mode {
        let factor = if centre.len() > MANY_PARAMETERS { factor.compacted() } else { factor };
        Mode { shape: Ellipsoid { centre, factor }, score }
    }

    pub fn is_apart_from(&self, other: &Mode) -> bool {
        self.shape.distance(&other.shape.centre).min(other.shape.distance(&self.shape.centre)) > APART
    }

    /// Measures the curvature at `x`. `guess` is a rough covariance.
    pub async fn at(probe: &Probe<'_>, x: &[f64], guess: Option<Triangle>) -> Mode {
        probe.is_exploring.set(true);
        let score = probe.score(x).await;
        let has_integers = probe.space.axes.iter().any(|axis| axis.integer);
        let mut factor = guess;
        if suits_least_squares(probe) && !has_integers {
            factor = Curvature::of_squares(probe, x)
                .await
                .and_then(|curvature| curvature.shape(probe.space))
                .or(factor);
        }
        if factor.is_none() || !is_least_squares(probe) || has_integers {
            let curvature = Curvature::of_cost(probe, x, score.nllf(), factor.as_ref(), 0.5).await;
            factor = curvature.and_then(|curvature| curvature.shape(probe.space)).or(factor);
        }
        let narrow = || {
            Triangle::diagonal(&probe.space.axes.iter().map(|axis| 1e-3 * axis.spread()).collect::<Vec<_>>())
        };
        Mode::new(Ellipsoid { centre: x.to_vec(), factor: factor.unwrap_or_else(narrow) }, score)
    }

    pub fn log_mass(&self, beta: f64) -> f64 {
        self.score.tempered(beta) + self.shape.factor.log_determinant()
    }

    /// Whether a point is on this mode's own slope, so that climbing on would find nothing new.
    pub fn explains(&self, x: &[f64], cost: f64) -> bool {
        let (distance, rise) = (self.shape.distance(x), cost - self.score.nllf());
        rise > -0.5 && (distance < 1.0 || (distance < 9.0 + 2.0 * x.len() as f64 && rise > 0.25 * distance))
    }
}

pub fn is_least_squares(probe: &Probe) -> bool {
    suits_least_squares(probe) && probe.target.least_squares().is_some_and(|squares| squares.is_whole_cost)
}
