//! What is reported of one quantity's draws.

use ndarray::Array2;

use super::circular::{circular_mean, nearest_turn};
use super::{Diagnostics, Sorted, mean, variance};
use crate::math::arrays::Rows;

#[derive(Debug, Clone)]
pub struct MarginalSummary {
    pub mean: f64,
    pub std: f64,
    pub median: f64,
    pub p68: [f64; 2],
    pub p95: [f64; 2],
    /// None if the draws are too few or all alike.
    pub diagnostics: Option<Diagnostics>,
}

impl MarginalSummary {
    /// With a period, `chains` must have been unwrapped, and the mean is the circular one.
    pub fn of_periodic(chains: &Array2<f64>, period: Option<[f64; 2]>) -> Option<MarginalSummary> {
        let plain = MarginalSummary::of(chains)?;
        let mean = period.map(|range| nearest_turn(circular_mean(chains, range), plain.mean, range));
        Some(MarginalSummary { mean: mean.unwrap_or(plain.mean), ..plain })
    }

    /// `chains` has a chain in each row. There is no result unless all draws are finite.
    pub fn of(chains: &Array2<f64>) -> Option<MarginalSummary> {
        let draws = chains.flat();
        if draws.len() < 2 || draws.iter().any(|draw| !draw.is_finite()) {
            return None;
        }
        let sorted = Sorted::new(draws);
        Some(MarginalSummary {
            mean: mean(draws),
            std: variance(draws).sqrt(),
            median: sorted.quantile(0.5),
            p68: sorted.shortest(0.68),
            p95: sorted.shortest(0.95),
            diagnostics: Diagnostics::of_sorted(chains, sorted),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_shortest_interval_of_an_exponential_starts_at_zero() {
        let draws: Vec<f64> = (0..10_000).map(|i| -(1.0 - (f64::from(i) + 0.5) / 1e4).ln()).collect();
        let marginal = MarginalSummary::of(&crate::math::arrays::stack_rows(draws.len(), [draws])).unwrap();
        assert!(marginal.p68[0] < 1e-4 && (marginal.p68[1] + 0.32f64.ln()).abs() < 1e-3);
        assert!(marginal.p95[0] < 1e-4 && (marginal.p95[1] + 0.05f64.ln()).abs() < 2e-3);
        assert!((marginal.median - 2f64.ln()).abs() < 1e-6);
    }
}
