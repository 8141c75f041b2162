//! The snooker move of ter Braak and Vrugt (2008): along the line to an archived state.

use super::{Controls, Move, MoveContext, Proposal, jump};
use crate::math::linalg::{difference, moved};
use crate::math::random::Random;

/// The paper's share of snooker moves, and its range for the factor on the step.
const USUAL_SHARE: f64 = 0.1;
const FACTOR: [f64; 2] = [1.2, 2.2];

pub struct Snooker;

impl Move for Snooker {
    fn name(&self) -> &'static str {
        "snooker"
    }

    fn share(&self, controls: &Controls) -> f64 {
        controls.snooker_rate.unwrap_or(USUAL_SHARE).min(1.0 - jump::Jump.share(controls))
    }

    fn propose(&self, context: &MoveContext, from: &[f64], random: &mut Random) -> Proposal {
        let line = difference(from, context.archive.any(random));
        let (a, b) = context.archive.pair(random);
        // The projection is taken in standard deviations, so that the parameters' units do not matter.
        let (mut along, mut length) = (0.0, 0.0);
        for (axis, spread) in context.spreads.iter().enumerate() {
            along += (a[axis] - b[axis]) / spread * (line[axis] / spread);
            length += line[axis] / spread * (line[axis] / spread);
        }
        let share = random.between(FACTOR[0], FACTOR[1]) * along / length;
        // The distance to the archived state grows by 1 + share, and the shell at it by that to the d - 1.
        let log_correction = (from.len() - 1) as f64 * libm::log((1.0 + share).abs());
        Proposal::new(moved(from, share, &line), log_correction)
    }
}
