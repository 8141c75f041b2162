//! A density fitted to the chains during burn-in, to draw proposals from.
//!
//! It is a mixture of Student-t distributions in coordinates that straighten the posterior. Two
//! heavy-tailed parts always keep a share, as in defensive importance sampling (Hesterberg 1995):
//! one in those coordinates, and one in the plain parameters that also covers every known mode.

pub mod box_cox;
pub mod em;
mod many_dimensions;
pub mod mixture;
pub mod training;
pub mod transform;
pub mod triangular_map;
pub mod weighted_points;

pub use many_dimensions::learn_in_many_dimensions;
pub use training::{DensityFit, learn};

use super::mode_search::Mode;
use crate::math::linalg::{Ellipsoid, Triangle, with_copy};
use crate::math::random::Random;
use crate::math::statistics::log_sum_exp;
use mixture::{Component, Mixture};
use transform::Transform;

/// The shares of the two heavy-tailed parts: small, since their draws are seldom accepted.
const TAIL_SHARE: f64 = 0.015;
const PLAIN_SHARE: f64 = 0.01;
/// The share of each mode, if there are several, whether or not a chain is there.
const MODE_SHARE: f64 = 0.005;
/// A lighter mode is left out, since each one slows every proposal. Laplace's weight would have to be wrong a thousandfold
/// for it to matter.
const LEAST_MODE_WEIGHT: f64 = 1e-6;
/// The share and the degrees of freedom of the wide copy of an imperfect core.
const WIDE_COPY_SHARE: f64 = 0.25;
const WIDE_COPY_FREEDOM: f64 = 6.0;
/// The heaviest tails that still have a variance.
const HEAVY_FREEDOM: f64 = 3.0;
/// Nearly Gaussian, for Laplace's approximation.
const LAPLACE_FREEDOM: f64 = 60.0;
/// In many dimensions a Gaussian's shell is thin, and fewer than this would miss it.
const FREEDOM_FOR_A_PARAMETER: f64 = 1.5;
/// How much wider than the posterior the two heavy-tailed parts are.
const TAIL_WIDTH: f64 = 1.3;
const PLAIN_WIDTH: f64 = 2.0;
/// The share of all the modes together.
const MOST_MODE_SHARE: f64 = 0.05;
/// Wide enough to cover a mode that Laplace's approximation fits only roughly.
const MODE_FREEDOM: f64 = 8.0;
/// Mildly heavy tails, from which the EM algorithm can go either way.
const START_FREEDOM: f64 = 40.0;

#[derive(Clone)]
pub struct LearnedDensity {
    pub transform: Transform,
    /// The best fit, in the transformed coordinates.
    pub core: Mixture,
    /// A wide part in the transformed coordinates. Its weights, and the next's, are shares of the whole.
    pub tails: Mixture,
    /// Wide parts in the plain parameters.
    pub plain: Mixture,
    pub log_core_share: f64,
}

/// The modes' shapes at this temperature.
fn heated(modes: &[Mode], beta: f64) -> impl Iterator<Item = (f64, Ellipsoid)> {
    let usable = modes.iter().filter(move |_| beta > 0.0);
    let total = log_sum_exp(usable.clone().map(|mode| mode.log_mass(beta)));
    usable.map(move |mode| (libm::exp(mode.log_mass(beta) - total), mode.shape.widened(1.0 / beta.sqrt())))
}

impl LearnedDensity {
    /// `overall` covers the whole posterior in the plain parameters.
    fn new(
        transform: Transform,
        core: Mixture,
        overall: &Ellipsoid,
        modes: &[Mode],
        beta: f64,
    ) -> LearnedDensity {
        let tails =
            Mixture::of([Component::new(TAIL_SHARE, core.envelope().widened(TAIL_WIDTH), HEAVY_FREEDOM)]);
        let share = MODE_SHARE.min(MOST_MODE_SHARE / modes.len() as f64);
        let known = heated(modes, beta)
            .filter(|(weight, _)| modes.len() > 1 && *weight > LEAST_MODE_WEIGHT)
            .map(|(_, shape)| Component::new(share, shape, MODE_FREEDOM));
        let plain = Mixture::of(known.chain([Component::new(
            PLAIN_SHARE,
            overall.widened(PLAIN_WIDTH),
            HEAVY_FREEDOM,
        )]));
        let log_core_share = libm::log(1.0 - tails.weight() - plain.weight());
        LearnedDensity { transform, core, tails, plain, log_core_share }
    }

    /// Gives a share of the draws to a wider, heavier-tailed copy of the core.
    ///
    /// A chain stays at a point for as long as the proposal underrates it. So for an imperfect fit,
    /// tails that are too light cost far more than tails that are too heavy.
    fn with_wide_copy(mut self) -> LearnedDensity {
        // A shell in many dimensions is thin, so less widening reaches as far beyond it.
        let width = 1.0 + 0.5 / (self.core.components[0].shape.centre.len() as f64).sqrt();
        let wider = |part: &Component| {
            Component::new(
                WIDE_COPY_SHARE * part.weight,
                part.shape.widened(width),
                part.freedom.min(WIDE_COPY_FREEDOM),
            )
        };
        self.tails.components.extend(self.core.components.iter().map(wider));
        self.log_core_share = libm::log(1.0 - self.tails.weight() - self.plain.weight());
        self
    }

    /// Laplace's approximation at each mode, before any chain has moved.
    pub fn from_modes(modes: &[Mode], beta: f64) -> LearnedDensity {
        let core = Mixture::of(heated(modes, beta).map(|(weight, shape)| {
            let freedom = LAPLACE_FREEDOM.max(FREEDOM_FOR_A_PARAMETER * shape.centre.len() as f64);
            Component::new(weight, shape, freedom)
        }));
        let overall = core.envelope();
        LearnedDensity::new(Transform::default(), core, &overall, modes, beta)
    }

    /// A draw, which is NaN if it falls where the transform has no inverse.
    pub fn draw(&self, random: &mut Random) -> Vec<f64> {
        let lot = random.uniform();
        if lot < self.plain.weight() {
            return self.plain.draw(random);
        }
        let mut x = if lot < self.plain.weight() + self.tails.weight() { &self.tails } else { &self.core }
            .draw(random);
        self.transform.inverse(&mut x);
        x
    }

    pub fn log_density(&self, x: &[f64]) -> f64 {
        let transformed = with_copy(x, |z| {
            let log_jacobian = self.transform.forward(z);
            [self.log_core_share + self.core.log_density(z), self.tails.log_density(z)]
                .map(|log| log + log_jacobian)
        });
        log_sum_exp(transformed.into_iter().filter(|log| log.is_finite()).chain([self.plain.log_density(x)]))
    }

    pub fn log_core_density(&self, x: &[f64]) -> f64 {
        let mut z = x.to_vec();
        // A point that the transform cannot take is one that no local move may go to.
        Some(self.transform.forward(&mut z) + self.core.log_density(&z))
            .filter(|log| log.is_finite())
            .unwrap_or(f64::NAN)
    }

    pub fn describe(&self) -> String {
        let freedom = self.core.components[0].freedom;
        format!(
            "{} components of {freedom} degrees of freedom, after {}",
            self.core.components.len(),
            self.transform.describe()
        )
    }
}

fn diagonal_ellipsoid(centre: Vec<f64>, covariance: &Triangle) -> Ellipsoid {
    let spreads: Vec<f64> = (0..centre.len()).map(|axis| covariance.row(axis)[axis].sqrt()).collect();
    Ellipsoid { centre, factor: Triangle::diagonal(&spreads) }
}

/// A three-dimensional density with every kind of layer, for the moves' harness.
#[cfg(test)]
pub fn awkward_example() -> LearnedDensity {
    use transform::Layer;
    let shape = |centre: [f64; 3], width: f64| Ellipsoid {
        centre: centre.into(),
        factor: Triangle::from_fn(3, |row, column| if row == column { width } else { 0.3 * width }),
    };
    let layers = vec![
        Layer::BoxCox(vec![
            box_cox::AxisScale::Power { origin: 0.0, sign: 1.0, power: 0.5 },
            box_cox::AxisScale::Logit { low: -3.0, high: 6.0 },
            box_cox::AxisScale::Power { origin: 9.0, sign: -1.0, power: 0.0 },
        ]),
        Layer::Whiten(Ellipsoid {
            centre: vec![0.8, -0.4, 2.0],
            factor: Triangle::diagonal(&[0.35, 0.35, 0.25]),
        }),
        Layer::Shear(triangular_map::Shear {
            along: vec![1.0, 0.0, 0.0],
            terms: ndarray::array![[0.0, 0.0, 0.0], [0.0, 0.7, -0.6], [0.0, 0.1, -0.1]],
        }),
        Layer::ConditionalScale(triangular_map::ConditionalScale {
            along: vec![1.0, 0.0, 0.0],
            directions: vec![triangular_map::ScaledDirection {
                direction: vec![0.0, 0.6, 0.8],
                centre: [0.1, 0.1],
                growth: 0.2,
            }],
        }),
    ];
    let core = Mixture::of([
        Component::new(0.3, shape([-0.5, 0.3, 0.0], 0.6), 5.0),
        Component::new(0.7, shape([0.3, 0.0, 0.0], 0.9), 30.0),
    ]);
    LearnedDensity::new(Transform { layers }, core, &shape([0.7, 0.6, 1.5], 1.0), &[], 1.0)
}
