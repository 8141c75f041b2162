//! A step in one or two parameters, which is Metropolis within Gibbs (Metropolis et al. 1953).
//!
//! It crosses between modes that are too many to list, changes whole numbers, and spans the decades over which a
//! prior that is infinite at a bound spreads its mass.

use super::{Move, MoveContext, Proposal};
use crate::infer::Axis;
use crate::math::random::Random;

const PAIR_SHARE: f64 = 0.2;
/// The shares of steps that are a whole difference of archived states, and a part of one. The rest are up to so many
/// times as long as the parameter's spread, to reach what no chain has seen.
const WHOLE_SHARE: f64 = 0.55;
const PART_SHARE: f64 = 0.25;
const WIDE_STEPS: [f64; 2] = [0.5, 10.0];
const PARTS: [f64; 2] = [0.03, 1.0];
/// Steps in the logarithm of the distance from a bound.
const LOG_STEPS: [f64; 2] = [0.5, 100.0];

pub struct FewCoordinates;

/// Whether other moves serve this parameter badly. Half of the steps go to such parameters.
pub fn is_awkward(axis: &Axis) -> bool {
    axis.integer || axis.singular_bounds().next().is_some()
}

impl Move for FewCoordinates {
    fn name(&self) -> &'static str {
        "few coordinates"
    }

    fn wraps(&self) -> bool {
        true
    }

    fn propose(&self, context: &MoveContext, from: &[f64], random: &mut Random) -> Proposal {
        let (axes, mut proposal) = (&context.space.axes, Proposal::new(from.to_vec(), 0.0));
        let awkward: Vec<usize> = (0..axes.len()).filter(|&axis| is_awkward(&axes[axis])).collect();
        let first = match awkward.is_empty() || random.uniform() < 0.5 {
            true => random.below(axes.len()),
            false => awkward[random.below(awkward.len())],
        };
        let second =
            Some(random.below(axes.len())).filter(|&axis| axis != first && random.uniform() < PAIR_SHARE);
        let ((a, b), lot) = (context.archive.pair(random), random.uniform());
        for axis in [first].into_iter().chain(second) {
            let (x, own) = (&mut proposal.x[axis], &axes[axis]);
            let bounds: Vec<f64> = own.singular_bounds().filter(|_| !own.integer).collect();
            if !bounds.is_empty() && random.uniform() < 0.5 {
                let (bound, log_factor) =
                    (bounds[random.below(bounds.len())], random.log_uniform(LOG_STEPS) * random.normal());
                *x = bound + (*x - bound) * libm::exp(log_factor);
                proposal.log_correction += log_factor;
            } else if own.integer && random.uniform() < 0.5 {
                *x += random.normal().signum();
            } else if lot < WHOLE_SHARE + PART_SHARE {
                *x += (a[axis] - b[axis]) * if lot < WHOLE_SHARE { 1.0 } else { random.log_uniform(PARTS) };
            } else {
                *x += context.spreads[axis] * random.log_uniform(WIDE_STEPS) * random.normal();
            }
        }
        proposal
    }
}
