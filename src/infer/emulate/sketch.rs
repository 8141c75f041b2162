//! What the emulator is told of a call: the residuals, shortened if they are many.
//!
//! Long residuals are hashed into fewer numbers with random signs (the count sketch of Charikar, Chen and
//! Farach-Colton 2002). That is linear and nearly keeps lengths. Their exact sum of squares goes with
//! them, so the emulator can learn the little that is lost.

use std::ops::Range;

use crate::math::linalg::dot;
use crate::math::random::{Purpose, Random};

/// Squared lengths are kept to about 6%, and a thousand calls take 4 MB.
const MOST_NUMBERS: usize = 512;
/// However many blocks share those numbers.
const LEAST_WIDTH: usize = 16;

/// Residuals whose cost depends only on the sum of their squares.
#[derive(Clone)]
pub struct ResidualBlock {
    rows: Vec<Range<usize>>,
    count: usize,
    width: usize,
    is_noise_estimated: bool,
}

impl ResidualBlock {
    /// The number of residuals if their noise is estimated, as `cost_of_squares` takes it.
    pub fn estimated_from(&self) -> Option<usize> {
        self.is_noise_estimated.then_some(self.count)
    }

    /// The variance of one residual, where their squares add up to this.
    pub fn variance(&self, squares: f64) -> f64 {
        if self.is_noise_estimated { (squares / self.count as f64).max(1e-200) } else { 1.0 }
    }
}

/// The noise model: half the squares, or what is left when a noise level is integrated out.
pub fn cost_of_squares(squares: f64, estimated_from: Option<usize>) -> f64 {
    let integrated = |count: usize| count as f64 * libm::log(squares.max(0.0) + f64::MIN_POSITIVE);
    0.5 * estimated_from.map_or(squares, integrated)
}

/// The layout of a reply to `Task::Sketch`: for each block its sum of squares, and then its numbers.
#[derive(Clone, Default)]
pub struct Sketch {
    pub blocks: Vec<ResidualBlock>,
}

impl Sketch {
    /// Takes each experiment's rows, and whether its noise is estimated. Those with known noise make one block.
    pub fn new(experiments: &[(Range<usize>, bool)]) -> Sketch {
        let total: usize = experiments.iter().map(|(rows, _)| rows.len()).sum();
        let block = |rows: Vec<Range<usize>>, is_noise_estimated| {
            let count: usize = rows.iter().map(Range::len).sum();
            let width = (MOST_NUMBERS * count / total.max(1)).max(LEAST_WIDTH).min(count);
            ResidualBlock { rows, count, width, is_noise_estimated }
        };
        let with = |is_estimated: bool| {
            experiments.iter().filter(move |(_, own)| *own == is_estimated).map(|(rows, _)| rows.clone())
        };
        let all = with(true).map(|rows| block(vec![rows], true)).chain([block(with(false).collect(), false)]);
        Sketch { blocks: all.filter(|block| block.count > 0).collect() }
    }

    pub fn width(&self) -> usize {
        self.blocks.iter().map(|block| 1 + block.width).sum()
    }

    pub fn of(&self, residuals: &[f64]) -> Vec<f64> {
        let mut values = Vec::with_capacity(self.width());
        for block in &self.blocks {
            let own = block.rows.iter().map(|rows| &residuals[rows.clone()]);
            values.push(own.clone().map(|rows| dot(rows, rows)).sum());
            if block.width == block.count {
                values.extend(own.flatten());
                continue;
            }
            let (mut sums, mut random) = (vec![0.0; block.width], Random::at(0, Purpose::Emulator, &[]));
            for residual in own.flatten() {
                let lot = random.below(2 * block.width);
                sums[lot / 2] += if lot % 2 == 0 { *residual } else { -residual };
            }
            values.extend(sums);
        }
        values
    }

    /// One block's sum of squares and numbers, from a reply.
    pub fn block_in<'a>(&self, block: usize, values: &'a [f64]) -> (f64, &'a [f64]) {
        let start: usize = self.blocks[..block].iter().map(|block| 1 + block.width).sum();
        (values[start], &values[start + 1..][..self.blocks[block].width])
    }

    /// The numbers of all blocks, each in units of the noise that the reply `scale` shows.
    pub fn standardised(&self, values: &[f64], scale: &[f64]) -> Vec<f64> {
        let of_block = |(index, block): (usize, &ResidualBlock)| {
            let noise = block.variance(self.block_in(index, scale).0).sqrt();
            self.block_in(index, values).1.iter().map(move |value| value / noise)
        };
        self.blocks.iter().enumerate().flat_map(of_block).collect()
    }
}
