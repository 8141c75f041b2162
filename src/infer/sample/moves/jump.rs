//! A whole archive difference, which carries a chain from one mode to another (ter Braak 2006).

use super::difference::{CROSSOVERS, Subspace, stretch};
use super::{Guide, Proposal};
use crate::math::random::Random;

/// How often one end of the difference is a remembered mode, if there is any.
const REFUGE_SHARE: f64 = 0.3;

pub fn propose(guide: Guide, from: &[f64], random: &mut Random) -> Proposal {
    let refuges = &guide.archive.refuges;
    let (mut a, mut b) = guide.archive.pair(random);
    if !refuges.is_empty() && random.uniform() < REFUGE_SHARE {
        let end = if random.uniform() < 0.5 { &mut a } else { &mut b };
        *end = &refuges[random.below(refuges.len())];
    }
    // Controls that are set by hand apply to jumps as to other differences.
    let controls = &guide.tuning.controls;
    let factor = if controls.pairs == Some(0) {
        0.0
    } else {
        controls.stretch.map_or(1.0, |most| stretch(most, random))
    };
    let subspace = controls
        .subspace_share
        .map(|_| Subspace::new(guide, CROSSOVERS[guide.tuning.crossover(random)], random));
    let mut x = from.to_vec();
    for (axis, x) in x.iter_mut().enumerate() {
        if subspace.as_ref().is_none_or(|subspace| subspace.takes(axis, random)) {
            *x +=
                factor * (a[axis] - b[axis]) + controls.jitter.map_or(0.0, |jitter| jitter * random.normal());
        }
    }
    Proposal::symmetric(x)
}
