//! A Gaussian in q, cut off at about 2.5 sigma as Barker and Pedersen (1995) advise.

use std::f64::consts::SQRT_2;

use super::{LEAST_SHARE, MOST_POINTS, MOST_WEIGHTS, Resolution, edges, sorted, span, within};
use crate::sources::scattering::polydispersity::evenly;

/// The window, in sigmas below q and above it.
const WINDOW: [f64; 2] = [2.5, 3.0];
/// A narrower Gaussian counts as this wide, in 1/Ang.
const LEAST_WIDTH: f64 = 1e-8;
/// How many steps go past an end of the data, if the data have no spacing there to follow.
const DEFAULT_STEPS: f64 = 15.0;

fn window(q: f64, sigma: f64) -> [f64; 2] {
    [q - WINDOW[0] * sigma, q + WINDOW[1] * sigma]
}

/// The data's own q, carried on at about the outermost spacings to cover every window.
fn grid(q: &[f64], sigmas: &[f64]) -> Result<Vec<f64>, String> {
    let [low, high] = span(q.iter().zip(sigmas).map(|(&q, &sigma)| window(q, sigma)));
    let (q, last) = (sorted(q), q.len() - 1);
    let steps = |gap: f64, spacing: f64| match gap > 2.0 * LEAST_WIDTH {
        true => within(
            if spacing > 0.0 { (gap / spacing).ceil() } else { DEFAULT_STEPS },
            MOST_POINTS,
            "values of q",
        ),
        false => Ok(0),
    };
    let below = steps(q[0] - low, q[1.min(last)] - q[0])?;
    let above = steps(high - q[last], q[last] - q[last.saturating_sub(1)])?;
    let all = evenly(low, q[0], below + 1).take(below).chain(q.iter().copied());
    let all = all.chain(evenly(q[last], high, above + 1).skip(1));
    Ok(all.filter(|point| point.abs() >= LEAST_SHARE * q[0]).collect())
}

impl Resolution {
    /// Each row has its q, above zero, and its standard deviation.
    pub fn pinhole(q: &[f64], sigmas: &[f64]) -> Result<Resolution, String> {
        let grid = grid(q, sigmas)?;
        if grid[0] == grid[grid.len() - 1] {
            return Ok(Resolution::perfect(q, None));
        }
        let rows = || {
            q.iter().zip(sigmas).map(|(&q, sigma)| {
                let sigma = sigma.max(LEAST_WIDTH);
                let [low, high] = window(q, sigma);
                (q, sigma, grid.partition_point(|&x| x < low)..grid.partition_point(|&x| x <= high))
            })
        };
        within(rows().map(|(.., cells)| cells.len() as f64).sum(), MOST_WEIGHTS, "weights")?;
        let edges = edges(&grid);
        let bands = rows().map(|(q, sigma, cells)| {
            let below = |edge: &f64| libm::erf((edge - q) / (SQRT_2 * sigma));
            let shares: Vec<f64> = edges[cells.start..=cells.end].iter().map(below).collect();
            let total = shares[cells.len()] - shares[0];
            (cells.start, shares.windows(2).map(|pair| (pair[1] - pair[0]) / total).collect())
        });
        Ok(Resolution::of_curve(&grid, bands.collect()))
    }
}
