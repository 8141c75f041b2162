//! An invertible map from the parameters to coordinates in which the posterior is simple.
//!
//! Proposing through such a map is the idea of Parno and Marzouk (2018), "Transport map
//! accelerated Markov chain Monte Carlo".

use super::box_cox::AxisScale;
use super::triangular_map::{ConditionalScale, Shear};
use crate::math::linalg::{Ellipsoid, LowRank};

#[derive(Clone)]
pub enum Layer {
    BoxCox(Vec<AxisScale>),
    Whiten(Ellipsoid),
    LowRank(LowRank),
    Shear(Shear),
    ConditionalScale(ConditionalScale),
}

impl Layer {
    /// Maps `x` in place, and returns the log of the Jacobian's determinant.
    pub fn forward(&self, x: &mut [f64]) -> f64 {
        match self {
            Layer::BoxCox(scales) => scales.iter().zip(x).map(|(scale, x)| scale.forward(x)).sum(),
            Layer::Whiten(shape) => {
                shape.standardise(x);
                -shape.factor.log_determinant()
            }
            Layer::LowRank(shape) => {
                shape.standardise(x);
                -shape.log_determinant()
            }
            Layer::Shear(shear) => {
                shear.shift(x, -1.0);
                0.0
            }
            Layer::ConditionalScale(scale) => scale.forward(x),
        }
    }

    fn inverse(&self, z: &mut [f64]) {
        match self {
            Layer::BoxCox(scales) => scales.iter().zip(z).for_each(|(scale, z)| *z = scale.inverse(*z)),
            Layer::Whiten(shape) => shape.restore(z),
            Layer::LowRank(shape) => shape.restore(z),
            Layer::Shear(shear) => shear.shift(z, 1.0),
            Layer::ConditionalScale(scale) => scale.inverse(z),
        }
    }
}

#[derive(Clone, Default)]
pub struct Transform {
    pub layers: Vec<Layer>,
}

impl Transform {
    pub fn forward(&self, x: &mut [f64]) -> f64 {
        self.layers.iter().map(|layer| layer.forward(x)).sum()
    }

    pub fn inverse(&self, z: &mut [f64]) {
        self.layers.iter().rev().for_each(|layer| layer.inverse(z));
    }

    pub fn describe(&self) -> String {
        let name = |layer: &Layer| match layer {
            Layer::BoxCox(_) => "Box-Cox",
            Layer::Whiten(_) => "whiten",
            Layer::LowRank(_) => "low rank",
            Layer::Shear(_) => "shear",
            Layer::ConditionalScale(_) => "scale",
        };
        format!("[{}]", self.layers.iter().map(name).collect::<Vec<_>>().join(" "))
    }
}

#[cfg(test)]
mod tests {
    use crate::math::linalg::{Matrix, difference, norm};

    #[test]
    fn the_warp_inverts_and_knows_its_jacobian() {
        let transform = super::super::awkward_example().transform;
        let at = |x: [f64; 3]| {
            let mut z = x.to_vec();
            (transform.forward(&mut z), z)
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
        transform.inverse(&mut z);
        assert!(norm(&difference(&z, &x)) < 1e-12);
    }
}
