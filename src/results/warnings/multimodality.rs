//! Whether one parameter's draws have several modes.

use crate::math::statistics::{Sorted, quantile};

/// The draws are cut into slices of equal mass, which need no bin width and are safe with heavy tails.
const SLICES: usize = 50;
/// A peak spans this many slices, so that one dense slice is not enough.
const PEAK_SLICES: usize = 2;
/// How many times denser than the valley between them two peaks must be.
const CONTRAST: f64 = 5.0;
/// Below this effective sample size, peaks may be the tracks of single chains, and need more contrast.
const RELIABLE_ESS: f64 = 400.0;
const CONTRAST_AT_LOW_ESS: f64 = 30.0;

/// Looks on a linear scale, and also on a log scale if the draws span decades.
pub fn is_multimodal(draws: &[f64], logp: &[f64], ess: f64) -> bool {
    let contrast = if ess >= RELIABLE_ESS { CONTRAST } else { CONTRAST_AT_LOW_ESS };
    has_valley(draws, logp, contrast)
        || logs_if_spanning_decades(draws).is_some_and(|logs| {
            // The change of variable adds its log Jacobian to the log density.
            let logp: Vec<f64> = logp.iter().zip(&logs).map(|(logp, log)| logp + log).collect();
            has_valley(&logs, &logp, contrast)
        })
}

/// The logs of the draws' absolute values, if the draws have one sign and span decades.
pub fn logs_if_spanning_decades(draws: &[f64]) -> Option<Vec<f64>> {
    /// The ratio of the 84% quantile to the 16%. It is 7 for half a Gaussian, and 11 for an exponential.
    const DECADES: f64 = 18.0;
    let sorted = draws.iter().all(|draw| draw * draws[0].signum() > 0.0).then(|| Sorted::new(draws))?;
    let ratio = sorted.quantile(0.84) / sorted.quantile(0.16);
    (ratio.max(1.0 / ratio) > DECADES).then(|| draws.iter().map(|draw| draw.abs().ln()).collect())
}

/// Looks for a sparse slice of the draws with much denser ones on both sides.
fn has_valley(draws: &[f64], logp: &[f64], contrast: f64) -> bool {
    let sorted = Sorted::new(draws);
    let edges: Vec<f64> = (0..=SLICES).map(|slice| sorted.quantile(slice as f64 / SLICES as f64)).collect();
    let slice_width = |peak: &[f64]| (peak[PEAK_SLICES] - peak[0]) / PEAK_SLICES as f64;
    let narrowest =
        |side: &[f64]| side.windows(PEAK_SLICES + 1).map(slice_width).fold(f64::INFINITY, f64::min);
    (PEAK_SLICES..SLICES - PEAK_SLICES).any(|valley| {
        let peak = narrowest(&edges[..=valley]).max(narrowest(&edges[valley + 1..]));
        let (low, high) = (edges[valley], edges[valley + 1]);
        peak > 0.0
            && high - low > contrast * peak
            && !is_ridge(draws, logp, [edges[0], low, high, edges[SLICES]])
    })
}

/// Whether the sparse slice from `low` to `high` is only a ridge along this axis, like the top of a ring.
/// Draws then cross it without a gap, at as high a posterior density as on its two sides.
fn is_ridge(draws: &[f64], logp: &[f64], [first, low, high, last]: [f64; 4]) -> bool {
    /// There is no gap if each of so many parts of the slice has a quarter of its fair share of draws.
    const PARTS: usize = 4;
    /// Half of ln(`CONTRAST`), which is how far the log density would dip between separate modes.
    const MAX_DIP: f64 = 0.8;
    let logp_within = |low: f64, high: f64| -> Vec<f64> {
        let inside = draws.iter().zip(logp).filter(|(draw, _)| (low..=high).contains(*draw));
        inside.map(|(_, logp)| *logp).collect()
    };
    let median = |low: f64, high: f64| quantile(&logp_within(low, high), 0.5);
    let edge = |part: usize| low + part as f64 * ((high - low) / PARTS as f64);
    let inside = logp_within(low, high).len();
    (0..PARTS).all(|part| 4 * PARTS * logp_within(edge(part), edge(part + 1)).len() >= inside)
        && median(low, high) > median(first, low).min(median(high, last)) - MAX_DIP
}
