//! The one period of each periodic parameter that the chains live in.
//!
//! It is centred on the posterior, so that a phase near the end of its range is one mode to the learned density.

use crate::infer::Space;

#[derive(Clone, Default)]
pub struct Periods {
    /// Each periodic axis, with its lowest value and its length.
    pub ranges: Vec<(usize, [f64; 2])>,
}

impl Periods {
    pub fn around(space: &Space, centre: &[f64]) -> Periods {
        let range = |(index, axis): (usize, &crate::infer::Axis)| {
            axis.period.map(|[low, high]| (index, [centre[index] - 0.5 * (high - low), high - low]))
        };
        Periods { ranges: space.axes.iter().enumerate().filter_map(range).collect() }
    }

    pub fn contains(&self, x: &[f64]) -> bool {
        self.ranges.iter().all(|&(axis, [low, length])| (low..=low + length).contains(&x[axis]))
    }

    pub fn wrap(&self, x: &mut [f64]) {
        for &(axis, [low, length]) in &self.ranges {
            x[axis] -= length * ((x[axis] - low) / length).floor();
        }
    }

    pub fn wrapped(&self, x: &[f64]) -> Vec<f64> {
        let mut x = x.to_vec();
        self.wrap(&mut x);
        x
    }
}
