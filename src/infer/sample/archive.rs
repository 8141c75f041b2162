//! Past states of all chains, from which moves take their differences (ter Braak and Vrugt 2008).
//!
//! It changes only between epochs. Burn-in forgets its older half; after that nothing is forgotten,
//! and the size is held down by doubling the thinning, which keeps the adaptation diminishing.

use ndarray::Array2;

use crate::infer::Score;
use crate::math::arrays::Rows;
use crate::math::random::Random;
use crate::math::statistics::variance;

/// However many chains there are, so many generations fit, to show how each chain has moved.
const LEAST_CAPACITY: usize = 32;
/// Burn-in forgets none of the latest so many, which are the fewest that can be judged.
pub const LEAST_GENERATIONS: usize = 8;

#[derive(Clone)]
pub struct Generation {
    pub step: u64,
    /// A row for each chain.
    pub positions: Array2<f64>,
    pub scores: Vec<Score>,
}

#[derive(Clone)]
pub struct Archive {
    pub dimension: usize,
    pub chains: usize,
    pub generations: Vec<Generation>,
    /// States of the open epoch.
    pub pending: Vec<Generation>,
    pub stride: u64,
    pub most_generations: usize,
    /// Points that fill the archive until the chains have a history, which is at `initial_until`.
    pub initial_points: Array2<f64>,
    pub initial_until: u64,
    /// Places in other modes. They are never forgotten, so that a jump can always return.
    pub other_modes: Vec<Vec<f64>>,
}

impl Archive {
    pub fn new(first: Generation, most_points: usize) -> Archive {
        let (chains, dimension) = first.positions.dim();
        Archive {
            dimension,
            chains,
            generations: vec![first],
            pending: vec![],
            stride: 1,
            most_generations: (most_points / chains).max(LEAST_CAPACITY),
            initial_points: Array2::zeros((0, dimension)),
            initial_until: 0,
            other_modes: vec![],
        }
    }

    pub fn len(&self) -> usize {
        self.generations.len() * self.chains + self.initial_points.nrows()
    }

    pub fn point(&self, index: usize) -> &[f64] {
        match self.generations.get(index / self.chains) {
            Some(generation) => generation.positions.row_slice(index % self.chains),
            None => self.initial_points.row_slice(index - self.generations.len() * self.chains),
        }
    }

    pub fn any(&self, random: &mut Random) -> &[f64] {
        self.point(random.below(self.len()))
    }

    /// Two different entries. Either order is as likely, which makes a difference move symmetric.
    pub fn pair(&self, random: &mut Random) -> (&[f64], &[f64]) {
        let first = random.below(self.len());
        (self.point(first), self.point((first + 1 + random.below(self.len() - 1)) % self.len()))
    }

    pub fn offer(&mut self, step: u64, generation: impl FnOnce() -> Generation) {
        if step.is_multiple_of(self.stride) {
            self.pending.push(generation());
        }
    }

    /// Ends an epoch. During burn-in, `forget_until` is the last step that is to be forgotten.
    pub fn admit(&mut self, step: u64, forget_until: Option<u64>) {
        self.generations.append(&mut self.pending);
        if let Some(until) = forget_until {
            let old = self.generations.partition_point(|generation| generation.step <= until);
            self.generations.drain(..old.min(self.generations.len().saturating_sub(LEAST_GENERATIONS)));
            if step >= self.initial_until {
                self.initial_points = Array2::zeros((0, self.dimension));
            }
        }
        while self.generations.len() > self.most_generations {
            self.stride *= 2;
            self.generations.retain(|generation| generation.step.is_multiple_of(self.stride));
        }
    }

    /// Gives a chain another's past, as well as its present.
    pub fn copy_history(&mut self, from: usize, to: usize) {
        for generation in &mut self.generations {
            generation.positions.copy_row(from, to);
            generation.scores[to] = generation.scores[from];
        }
    }

    /// A value of each state, with a chain in each row.
    pub fn trace(&self, value: impl Fn(&[f64], Score) -> f64) -> Array2<f64> {
        Array2::from_shape_fn((self.chains, self.generations.len()), |(chain, generation)| {
            let generation = &self.generations[generation];
            value(generation.positions.row_slice(chain), generation.scores[chain])
        })
    }

    /// Each parameter's standard deviation, from at most a thousand entries.
    pub fn spreads(&self) -> Vec<f64> {
        // Stepping by an odd number visits every chain, as their count is usually a power of two.
        let points: Vec<&[f64]> =
            (0..self.len()).step_by((self.len() / 500) | 1).map(|index| self.point(index)).collect();
        let spread = |axis: usize| {
            let values: Vec<f64> = points.iter().map(|x| x[axis]).collect();
            variance(&values).sqrt().max(1e-15 * values[0].abs()).clamp(1e-150, 1e150)
        };
        (0..self.dimension).map(spread).collect()
    }
}
