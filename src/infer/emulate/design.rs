//! Where to call the model next, and what those calls say of the emulator before they train it.

use crate::infer::sample::burn_in::is_settled;
use ndarray::Array2;

use super::chains::{cloud, hot_beta};
use super::{Emulator, TrainingPoint};
use crate::infer::Space;
use crate::infer::sample::population::Population;
use crate::math::arrays::{Rows, stack_rows};
use crate::math::linalg::{difference, dot};
use crate::math::statistics::{log_sum_exp, mean, quantile, variance};

/// The variance of chains that have settled grows by less than this factor from one batch to the next.
const MOST_GROWTH: f64 = 1.2;
/// A drift in the hot chains counts if it is significant at this level.
const DRIFT_LEVEL: f64 = 0.001;

/// A batch of calls. First come draws from the emulated posterior, and then points in its widest gaps.
#[derive(Clone, Default)]
pub struct Design {
    pub points: Array2<f64>,
    pub draws: usize,
    /// The emulated log posterior at each point, if there is an emulator yet.
    pub predicted: Vec<f64>,
    /// For each point in a gap, the log of the share of the emulated posterior that it stands for.
    pub log_shares: Vec<f64>,
    pub is_growing: bool,
}

/// How an emulator did on calls that it had not seen.
#[derive(Debug, Clone, Copy, Default)]
pub struct EmulatorTest {
    pub calls: usize,
    /// The draws at which the model failed.
    pub failures: usize,
    /// The standard deviation of log(posterior / emulated posterior), over the other draws.
    pub scatter: f64,
    /// The share of such draws that an exact sampler would accept.
    pub acceptance: f64,
    /// The share of the posterior that the emulator puts into its gaps wrongly, or misses there.
    pub tail_error: f64,
    /// Whether the hot chains had spread beyond where the emulator was fitted, or had not settled. An
    /// emulator can be right wherever they have been, while they are still finding their way along a tail.
    pub is_growing: bool,
}

impl EmulatorTest {
    /// Where too few calls gave a result to tell.
    pub const HOPELESS: EmulatorTest = EmulatorTest {
        calls: 0,
        failures: 0,

        scatter: f64::INFINITY,
        acceptance: 0.0,
        tail_error: 1.0,
        is_growing: false,
    };
}

impl Design {
    /// Up to half of the points are the latest states of the `cold` chains. The rest are states of the `hot` ones,
    /// each as far as can be from all earlier calls (the maximin design of Johnson, Moore and Ylvisaker 1990).
    pub fn new(
        emulator: &Emulator,
        space: &Space,
        cold: &Population,
        hot: &Population,
        count: usize,
        known: &[TrainingPoint],
    ) -> Design {
        let mut points: Vec<&[f64]> = Vec::new();
        let states = cloud(cold);
        for x in states.row_slices() {
            if points.len() == count.div_ceil(2) {
                break;
            }
            let is_new = !points.contains(&x) && known.iter().all(|point| point.x != x);
            points.extend(is_new.then_some(x));
        }
        let (draws, candidates) = (points.len(), cloud(hot));
        let place = |x: &[f64]| {
            let region = emulator.region_of(x);
            (region, emulator.interpolants[region].coordinates.apply(x))
        };
        let places: Vec<(usize, Vec<f64>)> = candidates.row_slices().map(place).collect();
        // For each candidate, its squared distance to the nearest call, and which that is if it is in this batch.
        let gap = |(region, z): &(usize, Vec<f64>)| (emulator.interpolants[*region].gap(z), None);
        let mut gaps: Vec<(f64, Option<usize>)> = places.iter().map(gap).collect();
        for index in 0..count {
            let widest = (0..gaps.len())
                .max_by(|&a, &b| gaps[a].0.total_cmp(&gaps[b].0))
                .filter(|&widest| gaps[widest].0 > 0.0);
            points.extend(widest.filter(|_| index >= draws).map(|widest| candidates.row_slice(widest)));
            let Some((region, z)) = points.get(index).map(|x| place(x)) else { break };
            for (gap, (_, other)) in gaps.iter_mut().zip(&places).filter(|(_, (own, _))| *own == region) {
                let offset = difference(&z, other);
                if dot(&offset, &offset) < gap.0 {
                    *gap = (dot(&offset, &offset), Some(index));
                }
            }
        }
        // Importance weights take the hot states back to the emulated posterior.
        let log_weight = |x: &[f64]| (1.0 - hot_beta(space)) * emulator.log_likelihood(x);
        let total = log_sum_exp(candidates.row_slices().map(log_weight).collect::<Vec<_>>().into_iter());
        let log_share = |index: usize| {
            let nearest_to_it = gaps.iter().filter(|(_, nearest)| *nearest == Some(index)).count();
            libm::log(nearest_to_it as f64) + log_weight(points[index]) - total
        };
        let distance = |(x, (region, _)): (&[f64], &(usize, _))| emulator.regions[*region].shape.distance(x);
        let distances: Vec<f64> = candidates.row_slices().zip(&places).map(distance).collect();
        Design {
            draws,
            is_growing: mean(&distances) > MOST_GROWTH * space.dimension() as f64
                || !is_settled(hot, DRIFT_LEVEL),
            predicted: points.iter().map(|x| emulator.log_posterior(space, x)).collect(),
            log_shares: (draws..points.len()).map(log_share).collect(),
            points: stack_rows(space.dimension(), points),
        }
    }

    /// None if nothing was predicted.
    pub fn test(&self, answers: &[TrainingPoint]) -> Option<EmulatorTest> {
        let error = |(answer, predicted): (&TrainingPoint, &f64)| answer.score.log_posterior() - predicted;
        let errors: Vec<f64> = answers.iter().zip(&self.predicted).map(error).collect();
        let (at_draws, in_gaps) = errors.split_at_checked(self.draws).filter(|_| !errors.is_empty())?;
        let finite: Vec<f64> = at_draws.iter().copied().filter(|error| error.is_finite()).collect();
        let (calls, failures) = (errors.len(), self.draws - finite.len());
        if finite.len() < 2 {
            return Some(EmulatorTest { calls, failures, ..EmulatorTest::HOPELESS });
        }
        // A chain stands at a point in proportion to its weight, and moves to another with the ratio of their weights.
        let weights = weights(at_draws);
        let pairs =
            weights.iter().enumerate().flat_map(|(index, a)| weights[..index].iter().map(|b| a.min(*b)));
        let typical = quantile(&finite, 0.5);
        let misplaced = |(error, log_share): (&f64, &f64)| {
            (libm::exp(log_share + error - typical) - libm::exp(*log_share)).abs()
        };
        Some(EmulatorTest {
            calls,
            failures,
            is_growing: self.is_growing,

            scatter: variance(&finite).sqrt(),
            acceptance: mean(&pairs.collect::<Vec<_>>()) / mean(&weights),
            tail_error: in_gaps.iter().zip(&self.log_shares).map(misplaced).sum::<f64>().min(1.0),
        })
    }
}

/// The exponentials of these numbers, with the largest as 1.
pub fn weights(logs: &[f64]) -> Vec<f64> {
    let largest = logs.iter().copied().filter(|log| log.is_finite()).fold(f64::MIN, f64::max);
    logs.iter().map(|log| if log.is_finite() { libm::exp(log - largest) } else { 0.0 }).collect()
}
