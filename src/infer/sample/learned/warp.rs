//! An invertible map from the parameters to coordinates in which the posterior is simple.
//!
//! Proposing through such a map is the idea of Parno and Marzouk (2018), "Transport map
//! accelerated Markov chain Monte Carlo".

use serde::{Deserialize, Serialize};

use super::axes::Scale;
use super::bends::{Fan, Shear};
use crate::math::linalg::Ellipsoid;

#[derive(Clone, Serialize, Deserialize)]
pub enum Layer {
    Axes(Vec<Scale>),
    Whiten(Ellipsoid),
    Shear(Shear),
    Fan(Fan),
}

impl Layer {
    /// Maps `x` in place, and returns the log of the Jacobian's determinant.
    pub fn forward(&self, x: &mut [f64]) -> f64 {
        match self {
            Layer::Axes(scales) => scales.iter().zip(x).map(|(scale, x)| scale.forward(x)).sum(),
            Layer::Whiten(shape) => {
                shape.standardise(x);
                -shape.factor.log_determinant()
            }
            Layer::Shear(shear) => {
                shear.shift(x, -1.0);
                0.0
            }
            Layer::Fan(fan) => fan.close(x),
        }
    }

    fn inverse(&self, z: &mut [f64]) {
        match self {
            Layer::Axes(scales) => scales.iter().zip(z).for_each(|(scale, z)| *z = scale.inverse(*z)),
            Layer::Whiten(shape) => shape.restore(z),
            Layer::Shear(shear) => shear.shift(z, 1.0),
            Layer::Fan(fan) => fan.open(z),
        }
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Warp {
    pub layers: Vec<Layer>,
}

impl Warp {
    pub fn forward(&self, x: &mut [f64]) -> f64 {
        self.layers.iter().map(|layer| layer.forward(x)).sum()
    }

    pub fn inverse(&self, z: &mut [f64]) {
        self.layers.iter().rev().for_each(|layer| layer.inverse(z));
    }

    pub fn describe(&self) -> String {
        let name = |layer: &Layer| match layer {
            Layer::Axes(_) => "axes",
            Layer::Whiten(_) => "whiten",
            Layer::Shear(_) => "shear",
            Layer::Fan(_) => "fan",
        };
        format!("[{}]", self.layers.iter().map(name).collect::<Vec<_>>().join(" "))
    }
}

#[cfg(test)]
mod tests {
    use crate::math::linalg::{Matrix, difference, norm};

    #[test]
    fn the_warp_inverts_and_knows_its_jacobian() {
        let warp = super::super::awkward_example().warp;
        let at = |x: [f64; 3]| {
            let mut z = x.to_vec();
            (warp.forward(&mut z), z)
        };
        let x = [1.3, 0.4, 2.5];
        let (log_jacobian, mut z) = at(x);
        let slope = |row: usize, column: usize| {
            let side = |step: f64| {
                at(std::array::from_fn(|axis| x[axis] + if axis == column { step } else { 0.0 })).1[row]
            };
            (side(1e-6) - side(-1e-6)) / 2e-6
        };
        assert!((Matrix::from_fn(3, 3, slope).determinant().abs().ln() - log_jacobian).abs() < 1e-7);
        warp.inverse(&mut z);
        assert!(norm(&difference(&z, &x)) < 1e-12);
    }
}
