//! The snooker move of ter Braak and Vrugt (2008): along the line to an archived state.

use super::{Guide, Proposal};
use crate::math::linalg::{difference, moved};
use crate::math::random::Random;

pub fn propose(guide: Guide, from: &[f64], random: &mut Random) -> Proposal {
    let line = difference(from, guide.archive.any(random));
    let (a, b) = guide.archive.pair(random);
    // The projection is taken in standard deviations, so that the parameters' units do not matter.
    let (mut along, mut length) = (0.0, 0.0);
    for (axis, spread) in guide.tuning.spreads.iter().enumerate() {
        along += (a[axis] - b[axis]) / spread * (line[axis] / spread);
        length += line[axis] / spread * (line[axis] / spread);
    }
    let share = random.between(1.2, 2.2) * along / length;
    // The distance to the archived state grows by 1 + share, and the shell at it by that to the d - 1.
    let log_correction = (from.len() - 1) as f64 * libm::log((1.0 + share).abs());
    Proposal { x: moved(from, share, &line), log_correction }
}
