//! Rank-normalised split R-hat, and bulk and tail effective sample sizes.
//!
//! From Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), "Rank-normalization, folding, and
//! localization", with Geyer's (1992) initial monotone sequence. Draws have a chain in each row.

use ndarray::Array2;

use super::ranks::normal_scores;
use super::split_chains::{SplitChains, halves};
use super::{Sorted, mean, variance};
use crate::math::arrays::Rows;

/// The limit that the paper recommends.
pub const GOOD_RHAT: f64 = 1.01;
/// Chains that never move have an infinite R-hat. Any beyond this is given as this.
pub const WORST_RHAT: f64 = 100.0;

#[derive(Debug, Clone, Copy)]
pub struct Diagnostics {
    pub ess_bulk: f64,
    pub ess_tail: f64,
    pub rhat: f64,
}

impl Diagnostics {
    /// None if the draws are too few, all alike, or not all finite.
    pub fn of(draws: &Array2<f64>) -> Option<Diagnostics> {
        let are_finite = draws.flat().iter().all(|draw| draw.is_finite());
        are_finite.then(|| Diagnostics::of_sorted(draws, Sorted::new(draws.flat())))?
    }

    pub(super) fn of_sorted(draws: &Array2<f64>, mut sorted: Sorted) -> Option<Diagnostics> {
        let length = draws.ncols();
        if length < 4 || sorted.quantile(0.0) == sorted.quantile(1.0) {
            return None;
        }
        let mut scores = Array2::zeros(draws.dim());
        let mut tail = |share: f64| {
            let edge = sorted.quantile(share);
            scores.zip_mut_with(draws, |score, &draw| *score = f64::from(draw <= edge));
            SplitChains::new(&scores).effective_size()
        };
        let ess_tail = tail(0.05).min(tail(0.95));

        crate::math::interrupt::check();

        // Splitting a chain of odd length drops its middle draw.
        sorted.0.retain(|&(_, place)| length.is_multiple_of(2) || place as usize % length != length / 2);
        normal_scores(&sorted, &mut scores);
        let split = SplitChains::new(&scores);
        let (ess_bulk, location) = (split.effective_size(), split.rhat());

        crate::math::interrupt::check();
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
            rhat: location.max(SplitChains::new(&scores).rhat()).min(WORST_RHAT),
        })
    }

    pub fn ess(&self) -> f64 {
        self.ess_bulk.min(self.ess_tail)
    }
}

/// The lowest effective sample size and the highest R-hat, from pairs of them.
pub fn worst(each: impl Iterator<Item = (f64, f64)>) -> Option<(f64, f64)> {
    each.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}

/// Split R-hat of the values themselves: rougher than that of their ranks, and far quicker.
pub fn split_rhat(draws: &Array2<f64>) -> f64 {
    if draws.ncols() < 4 { f64::INFINITY } else { SplitChains::new(draws).rhat() }
}

/// By how many standard errors the chains' second halves differ from their first.
/// Chains are independent, so the error comes from their scatter whatever their autocorrelation.
pub fn drift(draws: &Array2<f64>) -> f64 {
    let (split, chains) = (halves(draws), draws.nrows());
    let shifts: Vec<f64> = split.chunks(2).map(|pair| mean(pair[1]) - mean(pair[0])).collect();
    let t = mean(&shifts) / (variance(&shifts) / chains as f64).sqrt();
    // Student's t as a normal deviate (Wallace 1959), so that one threshold suits any chain count.
    let freedom = chains as f64 - 1.0;
    if t.is_nan() { 0.0 } else { (freedom * libm::log1p(t * t / freedom)).sqrt() }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::random::{Purpose, Random};

    fn autoregressive(phi: f64, chains: u64, length: usize) -> Array2<f64> {
        let chain = |chain| {
            let mut random = Random::at(1, Purpose::Move, &[chain]);
            let mut x = random.normal();
            (0..length).map(move |_| {
                x = phi * x + (1.0 - phi * phi).sqrt() * random.normal();
                x
            })
        };
        Array2::from_shape_vec((chains as usize, length), (0..chains).flat_map(chain).collect()).unwrap()
    }

    #[test]
    fn effective_size_matches_an_autoregression() {
        let found = Diagnostics::of(&autoregressive(0.8, 8, 20_001)).unwrap();
        // The estimate's relative error is about sqrt(4 window / draws), or 3% here.
        assert!((found.ess_bulk / (160_000.0 / 9.0) - 1.0).abs() < 0.1, "{found:?}");
        assert!(found.rhat < 1.002);
    }

    #[test]
    fn a_chain_that_is_shifted_wider_or_drifting_is_noticed() {
        let draws = autoregressive(0.0, 16, 1000);
        let changed = |change: &dyn Fn(usize, f64) -> f64| -> Array2<f64> {
            Array2::from_shape_fn(draws.dim(), |(chain, draw)| {
                change(1000 * chain + draw, draws[[chain, draw]])
            })
        };
        assert!(
            Diagnostics::of(&changed(&|i, x| if i < 1000 { x + 1.0 } else { x })).unwrap().rhat > GOOD_RHAT
        );
        assert!(
            Diagnostics::of(&changed(&|i, x| if i < 1000 { x * 3.0 } else { x })).unwrap().rhat > GOOD_RHAT
        );
        assert!(drift(&draws) < 3.0);
        assert!(drift(&changed(&|i, x| x + (i % 1000) as f64 * 1e-3)) > 5.0);
    }
}
