//! The reviews of burn-in: the density is relearned and the end is judged.

use ndarray::Array2;

use super::archive::Archive;
use super::learned::learn;
use super::modes::Mode;
use super::population::Population;
use crate::infer::Space;
use crate::math::arrays::Rows;
use crate::math::statistics::{drift, mean, plain_rhat};

/// Chains whose R-hat is below this have each crossed the posterior a few times.
const MIXED_RHAT: f64 = 1.2;
/// Unless the learned density is all but exact, it needs this long to have met the tails.
pub const STEPS_TO_SEE_TAILS: u64 = 176;
/// A parameter with an improper prior that spreads this many times its own size has run away.
const RUNAWAY: f64 = 1e10;

/// Fits the learned density afresh, and says whether it has stopped getting better.
pub fn relearn(population: &mut Population, space: &Space, modes: &[Mode]) -> bool {
    let Some(lesson) = learn(&population.archive, population.beta, space, modes) else { return true };
    let gain =
        population.misfit.replace(lesson.misfit).map_or(f64::INFINITY, |before| before - lesson.misfit);
    log::debug!(
        "beta {:.3e}: learned {}; misfit {:.3}, scatter {:.3}",
        population.beta,
        lesson.learned.describe(),
        lesson.misfit,
        lesson.scatter
    );
    population.adopt(lesson.learned);
    let has_seen_tails =
        population.archive.generations.last().is_some_and(|latest| latest.step >= STEPS_TO_SEE_TAILS);
    lesson.scatter < 0.3
        || (has_seen_tails
            && (lesson.scatter < 0.4 || gain.abs() < 0.03 * (1.0 + lesson.scatter * lesson.scatter)))
}

/// The log density, each parameter, and each parameter's distance from its mean.
fn traces(archive: &Archive, beta: f64) -> impl Iterator<Item = Array2<f64>> {
    let of_axis = |axis: usize| {
        let values = archive.trace(|x, _| x[axis]);
        let centre = mean(values.flat());
        [values.mapv(|value| (value - centre).abs()), values]
    };
    std::iter::once(archive.trace(move |_, score| score.tempered(beta)))
        .chain((0..archive.dimension).flat_map(of_axis))
}

/// Whether the recent half of burn-in shows no drift at level `alpha`, and chains that mix.
pub fn is_settled(population: &Population, alpha: f64) -> bool {
    let archive = &population.archive;
    let tests = (2 * archive.dimension + 1) as f64;
    let most_drift = std::f64::consts::SQRT_2 * statrs::function::erf::erfc_inv(alpha / tests);
    // A trace that never varies, such as a flat density, has no R-hat and nothing to settle.
    let is_off = |trace: Array2<f64>| plain_rhat(&trace) > MIXED_RHAT || drift(&trace) > most_drift;
    archive.generations.len() >= 8 && !traces(archive, population.beta).any(is_off)
}

pub fn runaway_axes(population: &Population, space: &Space) -> Vec<usize> {
    let has_run = |&index: &usize| {
        let (axis, spread) = (&space.axes[index], population.tuning.spreads[index]);
        spread > RUNAWAY * axis.start.abs() && !axis.is_proper() && spread > RUNAWAY * axis.spread()
    };
    (0..space.dimension()).filter(has_run).collect()
}
