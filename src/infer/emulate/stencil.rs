//! Finite differences whose points are all known at once, so that they cost one round of calls.

use ndarray::Array2;

use crate::infer::Space;

/// Which second derivatives are measured.
#[derive(Clone, Copy, PartialEq)]
pub enum SecondOrder {
    None,
    Diagonal,
    All,
}

/// Steps go one way only along each axis, so that a centre on a bound is no special case.
pub struct Stencil {
    pub centre: Vec<f64>,
    pub steps: Vec<f64>,
    pub second_order: SecondOrder,
}

impl Stencil {
    /// Each step has the given length, and the given sign unless the prior is in the way.
    pub fn new(space: &Space, centre: Vec<f64>, lengths: &[f64], second_order: SecondOrder) -> Stencil {
        let step = |(axis, &length): (usize, &f64)| {
            let mut far = centre.clone();
            far[axis] += 2.0 * length;
            let step = if space.log_prior(&far).is_finite() { length } else { -length };
            (centre[axis] + step) - centre[axis]
        };
        Stencil { steps: lengths.iter().enumerate().map(step).collect(), centre, second_order }
    }

    fn pairs(&self) -> impl Iterator<Item = (usize, usize)> {
        let second_order = self.second_order;
        (0..self.steps.len()).flat_map(move |a| {
            let partners = match second_order {
                SecondOrder::None => 0..0,
                SecondOrder::Diagonal => a..a + 1,
                SecondOrder::All => 0..a + 1,
            };
            partners.map(move |b| (a, b))
        })
    }

    /// The centre, a step along each axis, and then a step along each pair of axes.
    pub fn points(&self) -> Vec<Vec<f64>> {
        let along = |axes: &[usize]| {
            let mut x = self.centre.clone();
            axes.iter().for_each(|&axis| x[axis] += self.steps[axis]);
            x
        };
        let singles = (0..self.steps.len()).map(|axis| along(&[axis]));
        [along(&[])].into_iter().chain(singles).chain(self.pairs().map(|(a, b)| along(&[a, b]))).collect()
    }

    /// The second derivatives, from the value at each point. Those that were not measured, or failed, are zero.
    pub fn hessian(&self, values: &[f64]) -> Array2<f64> {
        let size = self.steps.len();
        let mut hessian = Array2::zeros((size, size));
        for ((a, b), both) in self.pairs().zip(&values[1 + size..]) {
            let second =
                ((both - values[1 + a]) - (values[1 + b] - values[0])) / (self.steps[a] * self.steps[b]);
            if second.is_finite() {
                (hessian[[a, b]], hessian[[b, a]]) = (second, second);
            }
        }
        hessian
    }

    /// The first derivatives, corrected for the curvature over each step. Those that failed are zero.
    pub fn gradient(&self, values: &[f64], hessian: &Array2<f64>) -> Vec<f64> {
        let slope = |(axis, step): (usize, &f64)| {
            let slope = (values[1 + axis] - values[0]) / step - 0.5 * step * hessian[[axis, axis]];
            if slope.is_finite() { slope } else { 0.0 }
        };
        self.steps.iter().enumerate().map(slope).collect()
    }
}
