//! Modes that are the same fit under other labels, such as two peaks that have changed places.
//!
//! Averaging over them would report each peak half-way between the two. So the search keeps the
//! labelling nearest to the start, says that it has, and counts the others in the evidence.
//! Only modes with the very same curve, far beyond any chain's reach, are treated so.

use serde::{Deserialize, Serialize};

use super::modes::Mode;
use crate::infer::tasks::alone;
use crate::infer::{Outcome, Point, Posterior, Space, Task};
use crate::math::linalg::{difference, dot};
use crate::text::list;

/// In squared standard deviations. Chains could cross between nearer modes.
const OUT_OF_REACH: f64 = 400.0;
/// Costs that differ by less are the same, for all that a climb can tell.
const AS_GOOD: f64 = 0.02;
/// A mode matters if its log mass is within this of the heaviest's.
const RIVAL_MASS: f64 = 7.0;
const MOST_LABELLINGS: usize = 5040;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Mirrors {
    /// The modes that were set aside.
    images: Vec<Mode>,
    /// For each that is a relabelling, the kept mode's parameter that each of its own stands for.
    swaps: Vec<Vec<usize>>,
    /// The parameters that differ in any of them.
    axes: Vec<usize>,
}

fn gap(mode: &Mode, axis: usize, value: f64) -> f64 {
    (value - mode.shape.centre[axis]).abs() / mode.shape.factor.covariance(axis, axis).sqrt()
}

fn relabelling(mode: &Mode, image: &[f64]) -> Option<Vec<usize>> {
    let mut swap: Vec<usize> = Vec::new();
    for (own, &value) in image.iter().enumerate() {
        let fit = |&axis: &usize| gap(mode, axis, value) - if axis == own { 0.1 } else { 0.0 };
        let unused = (0..image.len()).filter(|axis| !swap.contains(axis));
        swap.push(unused.min_by(|a, b| fit(a).total_cmp(&fit(b))).filter(|axis| fit(axis) < 0.3)?);
    }
    Some(swap)
}

impl Mirrors {
    pub fn has(&self, x: &[f64]) -> bool {
        self.images.iter().any(|image| image.shape.distance(x) < 1.0)
    }

    /// Whether `new` mirrors a known mode. Of the two, the one nearer the start stays in `modes`.
    pub fn absorbs(&mut self, posterior: &mut Posterior, new: &Mode, modes: &mut [Mode]) -> Outcome<bool> {
        let (space, x) = (posterior.space(), &new.shape.centre);
        for known in modes.iter_mut().filter(|_| posterior.problem.least_squares.is_some()) {
            let changed: Vec<usize> = (0..x.len()).filter(|&axis| gap(known, axis, x[axis]) > 0.3).collect();
            let swap = relabelling(known, x);
            // With no range, nothing says that the user finds a width of the other sign plausible.
            let is_unbounded = changed.iter().any(|&axis| !space.axes[axis].is_proper());
            let is_as_good = (known.score.nllf() - new.score.nllf()).abs() < AS_GOOD;
            if !(is_as_good && known.shape.distance(x) > OUT_OF_REACH && (swap.is_some() || is_unbounded)) {
                continue;
            }
            let both = alone(posterior, async |probe| {
                probe.ask(Task::Residuals, vec![known.shape.centre.clone(), x.clone()]).await
            })?;
            let gaps = difference(&both[0].values, &both[1].values);
            let unit = dot(&both[0].values, &both[0].values) / gaps.len() as f64;
            if both.iter().any(|reply| reply.values.is_empty()) || dot(&gaps, &gaps) > 0.05 * unit.max(1e-12)
            {
                continue;
            }
            let from_start = |mode: &Mode| -> f64 {
                space
                    .axes
                    .iter()
                    .zip(&mode.shape.centre)
                    .map(|(axis, x)| ((x - axis.start) / axis.spread()).abs())
                    .sum()
            };
            let image = if from_start(new) < from_start(known) {
                std::mem::replace(known, new.clone())
            } else {
                new.clone()
            };
            self.images.push(image);
            self.swaps.extend(swap);
            self.axes.extend(changed);
            self.axes.sort_unstable();
            self.axes.dedup();
            return Ok(true);
        }
        Ok(false)
    }

    /// Rounding decides which mirror holds the lowest point, but the best point must go with the draws.
    pub fn bring_back(&self, best: &mut Point, modes: &[Mode]) {
        let is_astray =
            !self.images.is_empty() && modes.iter().all(|mode| mode.shape.distance(&best.x) > OUT_OF_REACH);
        let lowest = modes.iter().min_by(|a, b| a.score.nllf().total_cmp(&b.score.nllf()));
        if let Some(mode) =
            lowest.filter(|mode| is_astray && mode.score.nllf() < best.score.nllf() + 5.0 * AS_GOOD)
        {
            *best = Point { x: mode.shape.centre.clone(), score: mode.score };
        }
    }

    pub fn into_modes(self) -> Vec<Mode> {
        self.images
    }

    /// How many labellings the prior allows of what the chains sample: the swaps that were found,
    /// and their products. There is no such number if a second mode matters, since it may have
    /// fewer labellings, or if chains can reach one of them; the mirrors must then be sampled too.
    pub fn count(&self, space: &Space, modes: &[Mode]) -> Option<usize> {
        let Some((mode, others)) = modes.split_first().filter(|_| !self.images.is_empty()) else {
            return Some(1);
        };
        if others.iter().any(|other| other.log_mass(1.0) > mode.log_mass(1.0) - RIVAL_MASS) {
            return None;
        }
        let x = &mode.shape.centre;
        let mut labellings: Vec<Vec<usize>> = vec![(0..x.len()).collect()];
        let mut next = 0;
        while next < labellings.len() && labellings.len() <= MOST_LABELLINGS {
            for swap in &self.swaps {
                let product: Vec<usize> = swap.iter().map(|&axis| labellings[next][axis]).collect();
                if !labellings.contains(&product) {
                    labellings.push(product);
                }
            }
            next += 1;
        }
        let images =
            labellings[1..].iter().map(|labelling| labelling.iter().map(|&axis| x[axis]).collect::<Vec<_>>());
        let allowed: Vec<Vec<f64>> =
            images.filter(|image| (space.log_prior(image) - space.log_prior(x)).abs() < AS_GOOD).collect();
        allowed.iter().all(|image| mode.shape.distance(image) > OUT_OF_REACH).then_some(1 + allowed.len())
    }

    pub fn warning(&self, space: &Space) -> Option<String> {
        (!self.images.is_empty()).then(|| {
            format!(
                "the posterior has another mode with the very same curve, in which {} change places or signs. \
                 The draws describe only the mode nearest to the start; a constraint or narrower ranges would \
                 rule the other out, and --fit=pt samples both",
                list(self.axes.iter().map(|&axis| &space.axes[axis].name))
            )
        })
    }
}
