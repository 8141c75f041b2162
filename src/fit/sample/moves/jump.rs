//! A whole archive difference, which carries a chain from one mode to another (ter Braak 2006).

use super::{Guide, Proposal};
use crate::random::Random;

/// How often one end of the difference is a remembered mode, if there is any.
const REFUGE_SHARE: f64 = 0.3;

pub fn propose(guide: Guide, from: &[f64], random: &mut Random) -> Proposal {
    let refuges = &guide.archive.refuges;
    let (mut a, mut b) = guide.archive.pair(random);
    if !refuges.is_empty() && random.uniform() < REFUGE_SHARE {
        let end = if random.uniform() < 0.5 { &mut a } else { &mut b };
        *end = &refuges[random.below(refuges.len())];
    }
    Proposal::symmetric(from.iter().zip(a.iter().zip(b)).map(|(x, (a, b))| x + (a - b)).collect())
}
