//! Finds kept draws that are still on their way in from the start, after a burn-in that was too short.
//!
//! A few such draws can multiply a standard deviation, yet R-hat and the effective sample size, which
//! work on ranks, hardly see them.

use crate::error::Result;
use crate::infer::{DrawStore, Space};
use crate::math::arrays::Rows;
use crate::math::statistics::{mean, variance};

/// How far below every later log posterior a draw must lie. A settled chain's first does so in
/// about one run of ten times the steps.
const DEPTH: f64 = 3.0;
/// In standard deviations: a change in a mean or a standard deviation that matters.
const MOST_EFFECT: f64 = 0.03;

#[derive(Clone)]
pub struct Transient {
    /// The draws of each chain that should have been burn-in.
    pub length: usize,
    /// The parameters whose results they change.
    pub names: Vec<String>,
}

pub fn find(draws: &dyn DrawStore, space: &Space) -> Result<Option<Transient>> {
    let (length, log_densities) = (draws.length(), draws.column(0, 1)?);
    let later = log_densities.row_slices().flat_map(|chain| &chain[length / 2..]);
    let floor = later.fold(f64::INFINITY, |least, &log_density| least.min(log_density)) - DEPTH;
    let way_in = |chain: &[f64]| chain.iter().take_while(|&&log_density| log_density < floor).count();
    // The last of the way lies above the floor.
    let skipped = (2 * log_densities.row_slices().map(way_in).max().unwrap_or(0)).min(length / 2);
    drop(log_densities);
    let mut names = Vec::new();
    for (column, quantity) in (1..).zip(&space.quantities).filter(|_| skipped > 0) {
        let all = draws.column(column, 1)?;
        let rest: Vec<f64> = all.row_slices().flat_map(|chain| &chain[skipped..]).copied().collect();
        let spread = variance(&rest).sqrt();
        if (variance(all.flat()).sqrt() - spread).abs().max((mean(all.flat()) - mean(&rest)).abs())
            > MOST_EFFECT * spread
        {
            names.push(quantity.name.clone());
        }
    }
    Ok((!names.is_empty()).then_some(Transient { length: skipped, names }))
}
