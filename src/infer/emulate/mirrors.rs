//! Guesses at where a mode's mirror images are, such as two peaks that have changed places.
//!
//! A climb finds one only by luck. But the parameters of like terms are nearly always listed in the same
//! order, so few exchanges need be tried, and all in one round.

use crate::infer::Space;
use crate::math::linalg::Ellipsoid;

/// The most parameters in one term, and the most like terms whose parameters are listed in turns.
const LONGEST_TERM: usize = 5;
const MOST_INTERLEAVED: usize = 4;
const MOST_GUESSES: usize = 128;
/// In squared standard deviations, and one more for each parameter: a nearer point is part of the mode itself.
const APART: f64 = 25.0;

/// The points that the prior allows among those with two runs of parameters exchanged, or one sign changed.
pub fn guesses(space: &Space, mode: &Ellipsoid) -> Vec<Vec<f64>> {
    let x = &mode.centre;
    let (size, mut guesses) = (x.len(), Vec::new());
    let exchanged = |first: usize, gap: usize, stride: usize, length: usize| {
        let mut y = x.to_vec();
        (0..length).for_each(|place| y.swap(first + place * stride, first + gap + place * stride));
        y
    };
    // Neighbouring terms come first, since all other exchanges are products of theirs.
    for distance in 1..size {
        for length in 1..=LONGEST_TERM {
            let interleaved =
                (distance + 1..=MOST_INTERLEAVED).filter(|_| length > 1).map(|stride| (distance, stride));
            for (gap, stride) in interleaved.chain([(distance * length, 1)]) {
                let firsts = 0..size.saturating_sub(gap + (length - 1) * stride);
                guesses.extend(firsts.map(|first| exchanged(first, gap, stride, length)));
            }
        }
        if distance == 1 {
            let negated = |axis: usize| {
                x.iter().enumerate().map(|(own, &x)| if own == axis { -x } else { x }).collect()
            };
            guesses.extend((0..size).map(negated));
        }
    }
    guesses.retain(|y| mode.distance(y) > APART + size as f64 && space.log_prior(y).is_finite());
    guesses.truncate(MOST_GUESSES);
    guesses
}
