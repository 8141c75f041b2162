//! Draws as the normal quantiles of their ranks.

use std::cell::RefCell;

use ndarray::Array2;
use statrs::function::erf::erfc_inv;

use super::Sorted;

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

/// Up to so many draws, the quantiles of all ranks are kept for the next quantity, which has as many.
const MOST_TABULATED: usize = 1 << 16;

thread_local! {
    /// The quantile of each rank and half-rank.
    static TABLE: RefCell<Vec<f64>> = const { RefCell::new(Vec::new()) };
}

/// Replaces each draw by the normal quantile of its rank. Ties share their mean rank.
pub fn normal_scores(sorted: &Sorted, scores: &mut Array2<f64>) {
    let (scores, count) = (scores.as_slice_mut().expect("a new array is contiguous"), sorted.0.len());
    let mut quantiles = Quantiles::default();
    let mut of_place = |halves: usize| quantiles.at((0.5 * halves as f64 + 0.625) / (count as f64 + 0.25));
    TABLE.with_borrow_mut(|table| {
        let places = if count <= MOST_TABULATED { (2 * count).saturating_sub(1) } else { 0 };
        if table.len() != places {
            *table = (0..places).map(&mut of_place).collect();
        }
        let mut before = 0;
        for ties in sorted.0.chunk_by(|a, b| a.0 == b.0) {
            let halves = 2 * before + ties.len() - 1;
            let score = table.get(halves).copied().unwrap_or_else(|| of_place(halves));
            ties.iter().for_each(|&(_, place)| scores[place as usize] = score);
            before += ties.len();
        }
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_series_for_quantiles_is_as_good_as_the_inverse() {
        let mut quantiles = Quantiles::default();
        for share in (1..1_000_000).map(|rank| f64::from(rank) * 1e-6) {
            assert!((quantiles.at(share) + std::f64::consts::SQRT_2 * erfc_inv(2.0 * share)).abs() < 1e-11);
        }
    }
}
