//! A density fitted to the chains during burn-in, to draw proposals from.
//!
//! It is a mixture of Student-t distributions in coordinates that straighten the posterior. Two
//! heavy-tailed parts always keep a share, as in defensive importance sampling (Hesterberg 1995):
//! one in those coordinates, and one in the plain parameters that also covers every known mode.

mod axes;
mod bends;
mod expectation;
mod mixture;
mod points;
mod training;
mod warp;

use serde::{Deserialize, Serialize};

pub use training::learn;

use super::modes::Mode;
use crate::math::linalg::{Ellipsoid, Triangle, with_copy};
use crate::math::random::Random;
use crate::math::statistics::log_sum_exp;
use mixture::{Component, Mixture};
use warp::Warp;

const FRINGE_SHARE: f64 = 0.015;
const PLAIN_SHARE: f64 = 0.01;
/// The share of each mode, if there are several, whether or not a chain is there.
const MODE_SHARE: f64 = 0.005;
const HALO_SHARE: f64 = 0.25;
const HALO_FREEDOM: f64 = 6.0;
const HEAVY_FREEDOM: f64 = 3.0;
const LAPLACE_FREEDOM: f64 = 60.0;

#[derive(Clone, Serialize, Deserialize)]
pub struct Learned {
    pub warp: Warp,
    /// The best fit, in the warped coordinates.
    pub core: Mixture,
    /// A wide part in the warped coordinates. Its weights, and the next's, are shares of the whole.
    fringe: Mixture,
    /// Wide parts in the plain parameters.
    plain: Mixture,
    log_core_share: f64,
}

/// The modes' shapes at this temperature.
fn heated(modes: &[Mode], beta: f64) -> impl Iterator<Item = (f64, Ellipsoid)> {
    let usable = modes.iter().filter(move |_| beta > 0.0);
    let total = log_sum_exp(usable.clone().map(|mode| mode.log_mass(beta)));
    usable.map(move |mode| (libm::exp(mode.log_mass(beta) - total), mode.shape.widened(1.0 / beta.sqrt())))
}

impl Learned {
    /// `overall` covers the whole posterior in the plain parameters.
    fn new(warp: Warp, core: Mixture, overall: &Ellipsoid, modes: &[Mode], beta: f64) -> Learned {
        let fringe = Mixture::of([Component::new(FRINGE_SHARE, core.envelope().widened(1.3), HEAVY_FREEDOM)]);
        let share = MODE_SHARE.min(0.05 / modes.len() as f64);
        let known = heated(modes, beta)
            .filter(|_| modes.len() > 1)
            .map(|(_, shape)| Component::new(share, shape, 8.0));
        let plain =
            Mixture::of(known.chain([Component::new(PLAIN_SHARE, overall.widened(2.0), HEAVY_FREEDOM)]));
        let log_core_share = libm::log(1.0 - fringe.weight() - plain.weight());
        Learned { warp, core, fringe, plain, log_core_share }
    }

    /// Gives a share of the draws to a wider, heavier-tailed copy of the core.
    ///
    /// A chain stays at a point for as long as the proposal underrates it. So for an imperfect fit,
    /// tails that are too light cost far more than tails that are too heavy.
    fn with_halo(mut self) -> Learned {
        // A shell in many dimensions is thin, so less widening reaches as far beyond it.
        let width = 1.0 + 0.5 / (self.core.components[0].shape.centre.len() as f64).sqrt();
        let wider = |part: &Component| {
            Component::new(
                HALO_SHARE * part.weight,
                part.shape.widened(width),
                part.freedom.min(HALO_FREEDOM),
            )
        };
        self.fringe.components.extend(self.core.components.iter().map(wider));
        self.log_core_share = libm::log(1.0 - self.fringe.weight() - self.plain.weight());
        self
    }

    /// Laplace's approximation at each mode, before any chain has moved.
    pub fn from_modes(modes: &[Mode], beta: f64) -> Learned {
        let core = Mixture::of(
            heated(modes, beta).map(|(weight, shape)| Component::new(weight, shape, LAPLACE_FREEDOM)),
        );
        let overall = core.envelope();
        Learned::new(Warp::default(), core, &overall, modes, beta)
    }

    /// A draw, which is NaN if it falls where the warp has no inverse.
    pub fn draw(&self, random: &mut Random) -> Vec<f64> {
        let lot = random.uniform();
        if lot < self.plain.weight() {
            return self.plain.draw(random);
        }
        let mut x = if lot < self.plain.weight() + self.fringe.weight() { &self.fringe } else { &self.core }
            .draw(random);
        self.warp.inverse(&mut x);
        x
    }

    pub fn log_density(&self, x: &[f64]) -> f64 {
        let warped = with_copy(x, |z| {
            let log_jacobian = self.warp.forward(z);
            [self.log_core_share + self.core.log_density(z), self.fringe.log_density(z)]
                .map(|log| log + log_jacobian)
        });
        log_sum_exp(warped.into_iter().filter(|log| log.is_finite()).chain([self.plain.log_density(x)]))
    }

    pub fn log_core_density(&self, x: &[f64]) -> f64 {
        let mut z = x.to_vec();
        // A point that the warp cannot take is one that no local move may go to.
        Some(self.warp.forward(&mut z) + self.core.log_density(&z))
            .filter(|log| log.is_finite())
            .unwrap_or(f64::NAN)
    }

    pub fn describe(&self) -> String {
        let freedom = self.core.components[0].freedom;
        format!(
            "{} components of {freedom} degrees of freedom, after {}",
            self.core.components.len(),
            self.warp.describe()
        )
    }
}

fn diagonal_ellipsoid(centre: Vec<f64>, covariance: &Triangle) -> Ellipsoid {
    let spreads: Vec<f64> = (0..centre.len()).map(|axis| covariance.row(axis)[axis].sqrt()).collect();
    Ellipsoid { centre, factor: Triangle::diagonal(&spreads) }
}

/// A three-dimensional density with every kind of layer, for the moves' harness.
#[cfg(test)]
pub fn awkward_example() -> Learned {
    use warp::Layer;
    let shape = |centre: [f64; 3], width: f64| Ellipsoid {
        centre: centre.into(),
        factor: Triangle::from_fn(3, |row, column| if row == column { width } else { 0.3 * width }),
    };
    let layers = vec![
        Layer::Axes(vec![
            axes::Scale::Power { origin: 0.0, sign: 1.0, power: 0.5 },
            axes::Scale::Logit { low: -3.0, high: 6.0 },
            axes::Scale::Power { origin: 9.0, sign: -1.0, power: 0.0 },
        ]),
        Layer::Whiten(Ellipsoid {
            centre: vec![0.8, -0.4, 2.0],
            factor: Triangle::diagonal(&[0.35, 0.35, 0.25]),
        }),
        Layer::Shear(bends::Shear {
            along: vec![1.0, 0.0, 0.0],
            terms: vec![vec![0.0; 3], vec![0.0, 0.7, -0.6], vec![0.0, 0.1, -0.1]],
        }),
        Layer::Fan(bends::Fan {
            along: vec![1.0, 0.0, 0.0],
            ribs: vec![bends::Rib { direction: vec![0.0, 0.6, 0.8], centre: [0.1, 0.1], growth: 0.2 }],
        }),
    ];
    let core = Mixture::of([
        Component::new(0.3, shape([-0.5, 0.3, 0.0], 0.6), 5.0),
        Component::new(0.7, shape([0.3, 0.0, 0.0], 0.9), 30.0),
    ]);
    Learned::new(Warp { layers }, core, &shape([0.7, 0.6, 1.5], 1.0), &[], 1.0)
}
