//! DREAM's parallel-direction move: a sum of archive differences, in a random subspace.
//!
//! Vrugt, ter Braak, Diks, Robinson, Hyman and Higdon (2009); with an archive, Laloy and Vrugt (2012).

use super::{Guide, Proposal};
use crate::fit::linalg::add_scaled;
use crate::random::Random;

/// The chance that each parameter takes part.
pub const CROSSOVERS: [f64; 3] = [1.0 / 3.0, 2.0 / 3.0, 1.0];
const MOST_PAIRS: usize = 3;
/// Each component of the step is stretched by up to this share.
const STRETCH: f64 = 0.05;
/// Noise, in standard deviations, that lets the chain reach points that differences cannot.
const JITTER: f64 = 1e-6;

pub fn propose(guide: Guide, from: &[f64], crossover: f64, random: &mut Random) -> Proposal {
    let pairs = 1 + random.below(MOST_PAIRS);
    let mut step = vec![0.0; from.len()];
    for _ in 0..pairs {
        let (a, b) = guide.archive.pair(random);
        step.iter_mut().zip(a.iter().zip(b)).for_each(|(step, (a, b))| *step += a - b);
    }
    // One stretch for all keeps the step on a thin ridge, where a stretch for each would leave it.
    let stretch = 1.0 + random.between(-STRETCH, STRETCH);
    let (certain, mut taken) = (random.below(from.len()), 0);
    for (axis, step) in step.iter_mut().enumerate() {
        let takes_part = axis == certain || crossover == 1.0 || random.uniform() < crossover;
        taken += usize::from(takes_part);
        *step = if takes_part {
            *step + JITTER * guide.tuning.spreads[axis] * random.between(-1.0, 1.0)
        } else {
            0.0
        };
    }
    let gamma = guide.tuning.scale * stretch * 2.38 / ((2 * pairs * taken) as f64).sqrt();
    step.iter_mut().for_each(|step| *step *= gamma);
    add_scaled(&mut step, 1.0, from);
    Proposal::symmetric(step)
}
