//! What is reported of one quantity's draws.

use serde::{Deserialize, Serialize};

use super::{Diagnostics, mean, variance};

/// Draws in rising order, each with its place in the original order.
pub struct Sorted(pub(super) Vec<(f64, u32)>);

impl Sorted {
    pub fn new(values: &[f64]) -> Sorted {
        let mut pairs: Vec<(f64, u32)> = values.iter().copied().zip(0..).collect();
        pairs.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        Sorted(pairs)
    }

    pub fn quantile(&self, share: f64) -> f64 {
        let Some(last) = self.0.len().checked_sub(1) else { return f64::NAN };
        let place = share * last as f64;
        let (below, above) = (self.0[place as usize].0, self.0[(place as usize + 1).min(last)].0);
        if below == above { below } else { below + place.fract() * (above - below) }
    }

    /// The shortest interval that holds this share of the draws.
    pub fn shortest(&self, share: f64) -> [f64; 2] {
        let span = ((share * self.0.len() as f64).ceil() as usize).clamp(1, self.0.len());
        let ends = self.0.windows(span).map(|window| [window[0].0, window[span - 1].0]);
        ends.min_by(|a, b| (a[1] - a[0]).total_cmp(&(b[1] - b[0]))).unwrap_or([f64::NAN; 2])
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Marginal {
    pub mean: f64,
    pub std: f64,
    pub median: f64,
    pub p68: [f64; 2],
    pub p95: [f64; 2],
    /// None if the draws are too few or all alike.
    pub diagnostics: Option<Diagnostics>,
}

impl Marginal {
    /// `draws` holds one chain after another. There is no result unless all are finite.
    pub fn of(draws: &[f64], chains: usize) -> Option<Marginal> {
        if draws.len() < 2 || draws.iter().any(|draw| !draw.is_finite()) {
            return None;
        }
        let sorted = Sorted::new(draws);
        Some(Marginal {
            mean: mean(draws),
            std: variance(draws).sqrt(),
            median: sorted.quantile(0.5),
            p68: sorted.shortest(0.68),
            p95: sorted.shortest(0.95),
            diagnostics: Diagnostics::of_sorted(draws, sorted, chains),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_shortest_interval_of_an_exponential_starts_at_zero() {
        let draws: Vec<f64> = (0..10_000).map(|i| -(1.0 - (f64::from(i) + 0.5) / 1e4).ln()).collect();
        let marginal = Marginal::of(&draws, 1).unwrap();
        assert!(marginal.p68[0] < 1e-4 && (marginal.p68[1] + 0.32f64.ln()).abs() < 1e-3);
        assert!(marginal.p95[0] < 1e-4 && (marginal.p95[1] + 0.05f64.ln()).abs() < 2e-3);
        assert!((marginal.median - 2f64.ln()).abs() < 1e-6);
    }
}
