//! DREAM's parallel-direction move: a sum of archive differences, in a random subspace.
//!
//! Vrugt, ter Braak, Diks, Robinson, Hyman and Higdon (2009); with an archive, Laloy and Vrugt (2012).

use super::{Guide, Proposal};
use crate::math::linalg::add_scaled;
use crate::math::random::Random;

/// The chance that each parameter takes part.
pub const CROSSOVERS: [f64; 3] = [1.0 / 3.0, 2.0 / 3.0, 1.0];
const MOST_PAIRS: usize = 3;
/// The step is stretched by up to this share.
const STRETCH: f64 = 0.05;
/// Noise, in standard deviations, that lets the chain reach points that differences cannot.
const JITTER: f64 = 1e-6;

pub fn propose(guide: Guide, from: &[f64], crossover: f64, random: &mut Random) -> Proposal {
    let (tuning, controls) = (guide.tuning, &guide.tuning.controls);
    let pairs = controls.pairs.unwrap_or_else(|| 1 + random.below(MOST_PAIRS));
    let mut step = vec![0.0; from.len()];
    for _ in 0..pairs {
        let (a, b) = guide.archive.pair(random);
        step.iter_mut().zip(a.iter().zip(b)).for_each(|(step, (a, b))| *step += a - b);
    }
    let stretch = stretch(controls.stretch.unwrap_or(STRETCH), random);
    let subspace = Subspace::new(guide, crossover, random);
    let (mut taken, mut start) = (0, from.to_vec());
    for (axis, step) in step.iter_mut().enumerate() {
        if !subspace.takes(axis, random) {
            *step = 0.0;
            continue;
        }
        taken += 1;
        match controls.jitter {
            Some(jitter) => start[axis] += jitter * random.normal(),
            None => *step += JITTER * tuning.spreads[axis] * random.between(-1.0, 1.0),
        }
    }
    let scale = controls.gamma.unwrap_or(tuning.scale);
    add_scaled(&mut start, scale * stretch * 2.38 / ((2 * pairs.max(1) * taken) as f64).sqrt(), &step);
    Proposal::symmetric(start)
}

/// One stretch for all keeps the step on a thin ridge, where a stretch for each would leave it.
pub fn stretch(most: f64, random: &mut Random) -> f64 {
    1.0 + random.between(-most, most)
}

/// Chooses the parameters that a step changes.
pub struct Subspace {
    crossover: f64,
    certain: usize,
    /// Where the share of subspace moves is set by hand, each must truly leave a parameter out.
    spared: Option<usize>,
}

impl Subspace {
    pub fn new(guide: Guide, crossover: f64, random: &mut Random) -> Subspace {
        let dimension = guide.archive.dimension;
        let certain = random.below(dimension);
        let spares = guide.tuning.controls.subspace_share.is_some() && crossover < 1.0 && dimension > 1;
        let spared = spares.then(|| (certain + 1 + random.below(dimension - 1)) % dimension);
        Subspace { crossover, certain, spared }
    }

    pub fn takes(&self, axis: usize, random: &mut Random) -> bool {
        let is_drawn = |random: &mut Random| self.crossover == 1.0 || random.uniform() < self.crossover;
        axis == self.certain || (Some(axis) != self.spared && is_drawn(random))
    }
}
