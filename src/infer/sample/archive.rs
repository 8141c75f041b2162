//! Past states of all chains, from which moves take their differences (ter Braak and Vrugt 2008).
//!
//! It changes only between epochs. Burn-in forgets its older half; after that nothing is forgotten,
//! and the size is held down by doubling the thinning, which keeps the adaptation diminishing.

use serde::{Deserialize, Serialize};

use crate::infer::Score;
use crate::math::random::Random;
use crate::math::statistics::variance;

#[derive(Clone, Serialize, Deserialize)]
pub struct Generation {
    pub step: u64,
    /// One chain's position after another's.
    pub x: Vec<f64>,
    pub scores: Vec<Score>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Archive {
    pub dimension: usize,
    pub chains: usize,
    pub generations: Vec<Generation>,
    /// States of the open epoch.
    waiting: Vec<Generation>,
    stride: u64,
    most_generations: usize,
    /// Points that fill the archive until the chains have a history, which is at `seeds_until`.
    pub seeds: Vec<Vec<f64>>,
    pub seeds_until: u64,
    /// Places in other modes. They are never forgotten, so that a jump can always return.
    pub refuges: Vec<Vec<f64>>,
}

impl Archive {
    pub fn new(first: Generation, most_points: usize) -> Archive {
        let chains = first.scores.len();
        Archive {
            dimension: first.x.len() / chains,
            chains,
            generations: vec![first],
            waiting: vec![],
            stride: 1,
            most_generations: (most_points / chains).max(32),
            seeds: vec![],
            seeds_until: 0,
            refuges: vec![],
        }
    }

    fn len(&self) -> usize {
        self.generations.len() * self.chains + self.seeds.len()
    }

    fn point(&self, index: usize) -> &[f64] {
        match self.generations.get(index / self.chains) {
            Some(generation) => self.position(generation, index % self.chains),
            None => &self.seeds[index - self.generations.len() * self.chains],
        }
    }

    pub fn position<'a>(&self, generation: &'a Generation, chain: usize) -> &'a [f64] {
        &generation.x[chain * self.dimension..][..self.dimension]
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
            self.waiting.push(generation());
        }
    }

    /// Ends an epoch. During burn-in, `forget_until` is the last step that is to be forgotten.
    pub fn admit(&mut self, step: u64, forget_until: Option<u64>) {
        self.generations.append(&mut self.waiting);
        if let Some(until) = forget_until {
            let old = self.generations.partition_point(|generation| generation.step <= until);
            self.generations.drain(..old.min(self.generations.len().saturating_sub(8)));
            if step >= self.seeds_until {
                self.seeds.clear();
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
            generation.x.copy_within(from * self.dimension..(from + 1) * self.dimension, to * self.dimension);
            generation.scores[to] = generation.scores[from];
        }
    }

    /// A value of each state, with a chain in each row.
    pub fn trace(&self, value: impl Fn(&[f64], Score) -> f64) -> ndarray::Array2<f64> {
        ndarray::Array2::from_shape_fn((self.chains, self.generations.len()), |(chain, generation)| {
            let generation = &self.generations[generation];
            value(self.position(generation, chain), generation.scores[chain])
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
