//! A whole archive difference, which carries a chain from one mode to another (ter Braak 2006).

use super::difference::{Subspace, fixed_crossover_weights, stretch};
use super::{Controls, Move, MoveContext, Proposal};
use crate::math::random::Random;

/// One step in ten, as in that paper.
const USUAL_SHARE: f64 = 0.1;
/// How often one end of the difference is a remembered mode, if there is any.
const OTHER_MODE_SHARE: f64 = 0.3;

pub struct Jump;

impl Move for Jump {
    fn name(&self) -> &'static str {
        "jump"
    }

    fn wraps(&self) -> bool {
        true
    }

    fn share(&self, controls: &Controls) -> f64 {
        controls.jump_rate.unwrap_or(USUAL_SHARE)
    }

    fn propose(&self, context: &MoveContext, from: &[f64], random: &mut Random) -> Proposal {
        let other_modes = &context.archive.other_modes;
        let (mut a, mut b) = context.archive.pair(random);
        if !other_modes.is_empty() && random.uniform() < OTHER_MODE_SHARE {
            let end = if random.uniform() < 0.5 { &mut a } else { &mut b };
            *end = &other_modes[random.below(other_modes.len())];
        }
        // Controls that are set by hand apply to jumps as to other differences.
        let controls = context.controls;
        let factor = if controls.pairs == Some(0) {
            0.0
        } else {
            controls.stretch.map_or(1.0, |most| stretch(most, random))
        };
        let subspace = fixed_crossover_weights(controls)
            .map(|weights| Subspace::new(context, random.weighted(weights.into_iter()), random));
        let mut x = from.to_vec();
        for (axis, x) in x.iter_mut().enumerate() {
            if subspace.as_ref().is_none_or(|subspace| subspace.takes(axis, random)) {
                *x += factor * (a[axis] - b[axis])
                    + controls.jitter.map_or(0.0, |jitter| jitter * random.normal());
            }
        }
        Proposal::new(x, 0.0)
    }
}
