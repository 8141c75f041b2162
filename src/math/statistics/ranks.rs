//! Draws as the normal quantiles of their ranks.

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

/// Replaces each draw by the normal quantile of its rank. Ties share their mean rank.
pub fn normal_scores(sorted: &Sorted, scores: &mut Array2<f64>) {
    let scores = scores.as_slice_mut().expect("a new array is contiguous");
    let (mut before, mut quantiles) = (0, Quantiles::default());
    for ties in sorted.0.chunk_by(|a, b| a.0 == b.0) {
        let rank = before as f64 + 0.5 * (ties.len() + 1) as f64;
        let score = quantiles.at((rank - 0.375) / (sorted.0.len() as f64 + 0.25));
        ties.iter().for_each(|&(_, place)| scores[place as usize] = score);
        before += ties.len();
    }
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
