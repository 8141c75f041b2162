//! Rank-normalised split R-hat, and bulk and tail effective sample sizes.
//!
//! From Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), "Rank-normalization, folding, and
//! localization", with Geyer's (1992) initial monotone sequence. Draws are one chain after another.

use realfft::RealFftPlanner;
use serde::{Deserialize, Serialize};
use statrs::function::erf::erfc_inv;

use super::{Sorted, mean, variance};

pub const GOOD_RHAT: f64 = 1.01;

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Diagnostics {
    pub ess_bulk: f64,
    pub ess_tail: f64,
    pub rhat: f64,
}

impl Diagnostics {
    /// None if the draws are too few, all alike, or not all finite.
    pub fn of(draws: &[f64], chains: usize) -> Option<Diagnostics> {
        draws
            .iter()
            .all(|draw| draw.is_finite())
            .then(|| Diagnostics::of_sorted(draws, Sorted::new(draws), chains))?
    }

    pub(super) fn of_sorted(draws: &[f64], mut sorted: Sorted, chains: usize) -> Option<Diagnostics> {
        let length = draws.len() / chains;
        if length < 4 || sorted.quantile(0.0) == sorted.quantile(1.0) {
            return None;
        }
        let mut scores = vec![0.0; draws.len()];
        let mut tail = |share: f64| {
            let edge = sorted.quantile(share);
            scores.iter_mut().zip(draws).for_each(|(score, &draw)| *score = f64::from(draw <= edge));
            effective_size(&halves(&scores, length))
        };
        let ess_tail = tail(0.05).min(tail(0.95));

        // Splitting a chain of odd length drops its middle draw.
        sorted.0.retain(|&(_, place)| length.is_multiple_of(2) || place as usize % length != length / 2);
        normal_scores(&sorted, &mut scores);
        let split = halves(&scores, length);
        let (ess_bulk, location) = (effective_size(&split), rhat(&split));

        let median = sorted.quantile(0.5);
        sorted.0.iter_mut().for_each(|(value, _)| *value = (*value - median).abs());
        // Two monotone runs, which a stable sort merges in one pass.
        let turn = (0..sorted.0.len()).min_by(|&a, &b| sorted.0[a].0.total_cmp(&sorted.0[b].0)).unwrap_or(0);
        sorted.0[..turn].reverse();
        sorted.0.sort_by(|a, b| a.0.total_cmp(&b.0));
        normal_scores(&sorted, &mut scores);
        Some(Diagnostics {
            ess_bulk,
            ess_tail,
            rhat: location.max(rhat(&halves(&scores, length))).min(f64::MAX),
        })
    }

    pub fn ess(&self) -> f64 {
        self.ess_bulk.min(self.ess_tail)
    }
}

fn halves(draws: &[f64], length: usize) -> Vec<&[f64]> {
    draws.chunks(length).flat_map(|chain| [&chain[..length / 2], &chain[length - length / 2..]]).collect()
}

/// Normal quantiles of shares that lie close together, most by a Taylor series about an earlier one.
#[derive(Default)]
struct Quantiles {
    share: f64,
    quantile: f64,
    slope: Option<f64>,
}

impl Quantiles {
    fn at(&mut self, share: f64) -> f64 {
        let z = self.quantile;
        // The first term left out is under 1e-12.
        if let Some(step) =
            self.slope.map(|slope| slope * (share - self.share)).filter(|step| step.abs() < 3e-4)
        {
            return z + step * (1.0 + step * (0.5 * z + step * (1.0 + 2.0 * z * z) * (1.0 / 6.0)));
        }
        let z = -std::f64::consts::SQRT_2 * erfc_inv(2.0 * share);
        *self = Quantiles {
            share,
            quantile: z,
            slope: Some(std::f64::consts::TAU.sqrt() * libm::exp(0.5 * z * z)),
        };
        z
    }
}

/// Replaces each draw by the normal quantile of its rank. Ties share their mean rank.
fn normal_scores(sorted: &Sorted, scores: &mut [f64]) {
    let (mut before, mut quantiles) = (0, Quantiles::default());
    for ties in sorted.0.chunk_by(|a, b| a.0 == b.0) {
        let rank = before as f64 + 0.5 * (ties.len() + 1) as f64;
        let score = quantiles.at((rank - 0.375) / (sorted.0.len() as f64 + 0.25));
        ties.iter().for_each(|&(_, place)| scores[place as usize] = score);
        before += ties.len();
    }
}

/// The mean variance within chains, and the estimate of the posterior's variance.
fn variances(chains: &[&[f64]]) -> (f64, f64) {
    let n = chains[0].len() as f64;
    let within = mean(&chains.iter().map(|chain| variance(chain)).collect::<Vec<_>>());
    let between = variance(&chains.iter().map(|chain| mean(chain)).collect::<Vec<_>>());
    (within, within * (n - 1.0) / n + between)
}

fn rhat(chains: &[&[f64]]) -> f64 {
    let (within, total) = variances(chains);
    (total / within).sqrt()
}

/// Split R-hat of the values themselves: rougher than that of their ranks, and far quicker.
pub fn plain_rhat(draws: &[f64], chains: usize) -> f64 {
    let length = draws.len() / chains;
    if length < 4 { f64::INFINITY } else { rhat(&halves(draws, length)) }
}

/// By how many standard errors the chains' second halves differ from their first.
/// Chains are independent, so the error comes from their scatter whatever their autocorrelation.
pub fn drift(draws: &[f64], chains: usize) -> f64 {
    let split = halves(draws, draws.len() / chains);
    let shifts: Vec<f64> = split.chunks(2).map(|pair| mean(pair[1]) - mean(pair[0])).collect();
    let t = mean(&shifts) / (variance(&shifts) / chains as f64).sqrt();
    // Student's t as a normal deviate (Wallace 1959), so that one threshold suits any chain count.
    let freedom = chains as f64 - 1.0;
    if t.is_nan() { 0.0 } else { (freedom * libm::log1p(t * t / freedom)).sqrt() }
}

/// The autocovariance at each lag, averaged over the chains.
fn autocovariance(chains: &[&[f64]]) -> Vec<f64> {
    let n = chains[0].len();
    let size = (2 * n).next_power_of_two();
    let mut planner = RealFftPlanner::new();
    let (forward, inverse) = (planner.plan_fft_forward(size), planner.plan_fft_inverse(size));
    let (mut signal, mut spectrum, mut power) =
        (forward.make_input_vec(), forward.make_output_vec(), forward.make_output_vec());
    for chain in chains {
        let mean = mean(chain);
        signal.iter_mut().zip(*chain).for_each(|(signal, draw)| *signal = draw - mean);
        signal[n..].fill(0.0);
        forward.process(&mut signal, &mut spectrum).expect("the buffers come from the plan");
        power.iter_mut().zip(&spectrum).for_each(|(power, term)| power.re += term.norm_sqr());
    }
    inverse.process(&mut power, &mut signal).expect("the buffers come from the plan");
    signal[..n].iter().map(|sum| sum / (size * n * chains.len()) as f64).collect()
}

fn effective_size(chains: &[&[f64]]) -> f64 {
    let (n, count) = (chains[0].len(), (chains[0].len() * chains.len()) as f64);
    let (within, total) = variances(chains);
    if total == 0.0 {
        return count;
    }
    let autocovariance = autocovariance(chains);
    let correlation = |lag: usize| if lag == 0 { 1.0 } else { 1.0 - (within - autocovariance[lag]) / total };
    let (mut lag, mut time, mut smallest) = (0, -1.0, f64::INFINITY);
    while lag + 4 < n && correlation(lag) + correlation(lag + 1) > 0.0 {
        smallest = smallest.min(correlation(lag) + correlation(lag + 1));
        time += 2.0 * smallest;
        lag += 2;
    }
    count / (time + correlation(lag).max(0.0)).max(1.0 / libm::log10(count))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{Purpose, Random};

    fn autoregressive(phi: f64, chains: u64, length: usize) -> Vec<f64> {
        let chain = |chain| {
            let mut random = Random::at(1, Purpose::Move, &[chain]);
            let mut x = random.normal();
            (0..length).map(move |_| {
                x = phi * x + (1.0 - phi * phi).sqrt() * random.normal();
                x
            })
        };
        (0..chains).flat_map(chain).collect()
    }

    #[test]
    fn the_series_for_quantiles_is_as_good_as_the_inverse() {
        let mut quantiles = Quantiles::default();
        for share in (1..1_000_000).map(|rank| f64::from(rank) * 1e-6) {
            assert!((quantiles.at(share) + std::f64::consts::SQRT_2 * erfc_inv(2.0 * share)).abs() < 1e-11);
        }
    }

    #[test]
    fn effective_size_matches_an_autoregression() {
        let found = Diagnostics::of(&autoregressive(0.8, 8, 20_001), 8).unwrap();
        // The estimate's relative error is about sqrt(4 window / draws), or 3% here.
        assert!((found.ess_bulk / (160_000.0 / 9.0) - 1.0).abs() < 0.1, "{found:?}");
        assert!(found.rhat < 1.002);
    }

    #[test]
    fn a_chain_that_is_shifted_wider_or_drifting_is_noticed() {
        let draws = autoregressive(0.0, 16, 1000);
        let changed = |change: &dyn Fn(usize, f64) -> f64| -> Vec<f64> {
            draws.iter().enumerate().map(|(i, &x)| change(i, x)).collect()
        };
        assert!(
            Diagnostics::of(&changed(&|i, x| if i < 1000 { x + 1.0 } else { x }), 16).unwrap().rhat
                > GOOD_RHAT
        );
        assert!(
            Diagnostics::of(&changed(&|i, x| if i < 1000 { x * 3.0 } else { x }), 16).unwrap().rhat
                > GOOD_RHAT
        );
        assert!(drift(&draws, 16) < 3.0);
        assert!(drift(&changed(&|i, x| x + (i % 1000) as f64 * 1e-3), 16) > 5.0);
    }
}
