//! Random numbers that belong to a place in the run, never to a rank or an order of arrival.

use rand::RngExt;
use rand_pcg::Pcg64Mcg;

/// What a stream is for. The numbers are hashed into every draw, so they must not change.
#[derive(Clone, Copy)]
pub enum Purpose {
    Start = 1,
    Move = 2,
    Tuning = 3,
    Swap = 4,
    Search = 5,
    Evidence = 6,
    Simulation = 7,
    Emulator = 8,
    Sequence = 9,
}

/// One stream of random numbers, made with maths that gives the same bits on every machine.
pub struct Random {
    generator: Pcg64Mcg,
    spare_normal: Option<f64>,
}

/// The output function of SplitMix64 (Steele, Lea and Flood 2014).
fn mix(mut z: u64) -> u64 {
    z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

impl Random {
    /// The stream of a place such as (rung, chain, step), hashed because adjacent states correlate.
    pub fn at(seed: u64, purpose: Purpose, place: &[u64]) -> Self {
        let (mut high, mut low) = (0x9e37_79b9_7f4a_7c15_u64, 0xd1b5_4a32_d192_ed03_u64);
        for &word in [seed, purpose as u64].iter().chain(place) {
            high = mix(high ^ word);
            low = mix(low.wrapping_add(high));
        }
        let state = (u128::from(high) << 64) | u128::from(low);
        Random { generator: Pcg64Mcg::new(state), spare_normal: None }
    }

    /// Uniform on (0, 1), without either end.
    pub fn uniform(&mut self) -> f64 {
        ((self.generator.random::<u64>() >> 12) as f64 + 0.5) / (1u64 << 52) as f64
    }

    pub fn between(&mut self, low: f64, high: f64) -> f64 {
        low + (high - low) * self.uniform()
    }

    pub fn log_uniform(&mut self, [low, high]: [f64; 2]) -> f64 {
        low * libm::pow(high / low, self.uniform())
    }

    /// Uniform on `0..count`.
    pub fn below(&mut self, count: usize) -> usize {
        ((u128::from(self.generator.random::<u64>()) * count as u128) >> 64) as usize
    }

    /// An index, with probability in proportion to its weight.
    pub fn weighted(&mut self, weights: impl Iterator<Item = f64> + Clone) -> usize {
        let mut left = self.uniform() * weights.clone().sum::<f64>();
        let mut chosen = 0;
        for (index, weight) in weights.enumerate().filter(|&(_, weight)| weight > 0.0) {
            chosen = index;
            left -= weight;
            if left < 0.0 {
                break;
            }
        }
        chosen
    }

    /// The numbers `0..count` in random order.
    pub fn permutation(&mut self, count: usize) -> Vec<usize> {
        let mut order: Vec<usize> = (0..count).collect();
        for last in (1..count).rev() {
            order.swap(last, self.below(last + 1));
        }
        order
    }

    /// Standard normal, by the polar method (Marsaglia and Bray 1964).
    pub fn normal(&mut self) -> f64 {
        if let Some(spare) = self.spare_normal.take() {
            return spare;
        }
        loop {
            let (u, v) = (self.between(-1.0, 1.0), self.between(-1.0, 1.0));
            let square = u * u + v * v;
            if square < 1.0 && square > 0.0 {
                let factor = (-2.0 * libm::log(square) / square).sqrt();
                self.spare_normal = Some(v * factor);
                return u * factor;
            }
        }
    }

    pub fn normals(&mut self, count: usize) -> Vec<f64> {
        (0..count).map(|_| self.normal()).collect()
    }

    /// Gamma with unit scale (Marsaglia and Tsang 2000).
    pub fn gamma(&mut self, shape: f64) -> f64 {
        if shape < 1.0 {
            return self.gamma(shape + 1.0) * libm::pow(self.uniform(), 1.0 / shape);
        }
        let d = shape - 1.0 / 3.0;
        loop {
            let z = self.normal();
            let root = 1.0 + z / (9.0 * d).sqrt();
            let cube = root * root * root;
            // The first test, which needs no logarithm, passes only what the second would.
            let is_accepted = |u: f64| {
                u < 1.0 - 0.0331 * (z * z) * (z * z)
                    || libm::log(u) < 0.5 * z * z + d * (1.0 - cube + libm::log(cube))
            };
            if root > 0.0 && is_accepted(self.uniform()) {
                return d * cube;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DRAWS: u64 = 200_000;

    /// The mean over the first values of adjacent streams, which is how chains use them.
    fn mean(draw: impl Fn(&mut Random) -> f64) -> f64 {
        let first = |step| draw(&mut Random::at(1, Purpose::Move, &[0, step]));
        (0..DRAWS).map(first).sum::<f64>() / DRAWS as f64
    }

    #[test]
    fn moments_are_right_across_adjacent_streams() {
        let error = |variance: f64| 4.0 * (variance / DRAWS as f64).sqrt();
        assert!((mean(|r| r.uniform()) - 0.5).abs() < error(1.0 / 12.0));
        assert!((mean(|r| r.normal().powi(2)) - 1.0).abs() < error(2.0));
        assert!(mean(|r| r.normal() * r.normal()).abs() < error(1.0));
        for shape in [0.4, 1.5, 30.0] {
            assert!((mean(|r| r.gamma(shape)) - shape).abs() < error(shape));
        }
    }
}
