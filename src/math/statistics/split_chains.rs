//! Chains cut in half, and what their variances and autocorrelation say.

use std::cell::OnceCell;

use ndarray::Array2;
use realfft::RealFftPlanner;

use super::{mean, moments, variance};
use crate::math::arrays::Rows;
use crate::math::linalg::dot;

/// Chains that mix well need only a few lags, and direct sums give so many sooner than a Fourier transform.
const DIRECT_LAGS: usize = 24;

pub fn halves(draws: &Array2<f64>) -> Vec<&[f64]> {
    let length = draws.ncols();
    draws.row_slices().flat_map(|chain| [&chain[..length / 2], &chain[length - length / 2..]]).collect()
}

pub struct SplitChains<'a> {
    chains: Vec<&'a [f64]>,
    means: Vec<f64>,
    /// The mean variance within chains.
    within: f64,
    /// The estimate of the posterior's variance.
    total: f64,
}

impl<'a> SplitChains<'a> {
    pub fn new(draws: &'a Array2<f64>) -> Self {
        let (chains, n) = (halves(draws), (draws.ncols() / 2) as f64);
        let (means, variances): (Vec<f64>, Vec<f64>) = chains.iter().map(|chain| moments(chain)).unzip();
        let within = mean(&variances);
        SplitChains { total: within * (n - 1.0) / n + variance(&means), chains, means, within }
    }

    pub fn rhat(&self) -> f64 {
        (self.total / self.within).sqrt()
    }

    /// The autocovariance at each lag, averaged over the chains.
    fn autocovariance(&self) -> Vec<f64> {
        let chains = &self.chains;
        let n = chains[0].len();
        let size = (2 * n).next_power_of_two();
        let mut planner = RealFftPlanner::new();
        let (forward, inverse) = (planner.plan_fft_forward(size), planner.plan_fft_inverse(size));
        let (mut signal, mut spectrum, mut power) =
            (forward.make_input_vec(), forward.make_output_vec(), forward.make_output_vec());
        for (chain, mean) in chains.iter().zip(&self.means) {
            signal.iter_mut().zip(*chain).for_each(|(signal, draw)| *signal = draw - mean);
            signal[n..].fill(0.0);
            forward.process(&mut signal, &mut spectrum).expect("the buffers come from the plan");
            power.iter_mut().zip(&spectrum).for_each(|(power, term)| power.re += term.norm_sqr());
        }
        inverse.process(&mut power, &mut signal).expect("the buffers come from the plan");
        signal[..n].iter().map(|sum| sum / (size * n * chains.len()) as f64).collect()
    }

    pub fn effective_size(&self) -> f64 {
        let SplitChains { ref chains, within, total, .. } = *self;
        let (n, count) = (chains[0].len(), (chains[0].len() * chains.len()) as f64);
        if total == 0.0 {
            return count;
        }
        let centre = |(chain, mean): (&&[f64], &f64)| chain.iter().map(|draw| draw - mean).collect();
        let (centred, all_lags): (Vec<Vec<f64>>, _) =
            (chains.iter().zip(&self.means).map(centre).collect(), OnceCell::new());
        let autocovariance = |lag: usize| match lag {
            ..DIRECT_LAGS => centred.iter().map(|chain| dot(&chain[lag..], chain)).sum::<f64>() / count,
            _ => all_lags.get_or_init(|| self.autocovariance())[lag],
        };
        let correlation =
            |lag: usize| if lag == 0 { 1.0 } else { 1.0 - (within - autocovariance(lag)) / total };
        let (mut lag, mut time, mut smallest) = (0, -1.0, f64::INFINITY);
        while let Some(pair) =
            (lag + 4 < n).then(|| correlation(lag) + correlation(lag + 1)).filter(|&pair| pair > 0.0)
        {
            smallest = smallest.min(pair);
            time += 2.0 * smallest;
            lag += 2;
        }
        count / (time + correlation(lag).max(0.0)).max(1.0 / libm::log10(count))
    }
}
