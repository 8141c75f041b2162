//! A draw from the learned density, which needs no position to start from (Tierney 1994).

use super::{Move, MoveContext, Proposal};
use crate::math::random::Random;

pub struct LearnedIndependent;

impl Move for LearnedIndependent {
    fn name(&self) -> &'static str {
        "learned independent"
    }

    fn propose(&self, context: &MoveContext, _: &[f64], random: &mut Random) -> Proposal {
        let x = context.learned_density().draw(random);
        let log_correction = -context.learned_density().log_density(&x);
        Proposal::new(x, log_correction)
    }
}
