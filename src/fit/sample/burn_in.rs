//! The reviews of burn-in: outliers are replaced, the density is relearned, and the end is judged.

use super::archive::Archive;
use super::learned::learn;
use super::modes::Mode;
use super::population::Population;
use crate::analysis::{drift, mean, plain_rhat, quantile};
use crate::model::Space;
use crate::random::Random;

/// Chains whose R-hat is below this have each crossed the posterior a few times.
const MIXED_RHAT: f64 = 1.2;
/// Unless the learned density is all but exact, it needs this long to have met the tails.
pub const STEPS_TO_SEE_TAILS: u64 = 176;
const MOST_REFUGES: usize = 32;
/// A parameter with an improper prior that spreads this many times its own size has run away.
const RUNAWAY: f64 = 1e10;

/// Replaces the chains that lie far below the rest, and returns where they were, the best first.
///
/// The test is the interquartile rule of Vrugt et al. (2009), with a floor so that it spares the
/// ordinary scatter of a settled population.
pub fn replace_outliers(population: &mut Population, random: &mut Random) -> Vec<Vec<f64>> {
    let trace = population.archive.trace(|_, score| population.level(score));
    let archive = &mut population.archive;
    let levels: Vec<f64> = trace.chunks(archive.generations.len()).map(mean).collect();
    let [low, high] = [0.25, 0.75].map(|share| quantile(&levels, share));
    let floor = low - (2.0 * (high - low)).max(6.0 + (archive.dimension as f64).sqrt());
    let (mut outliers, sound): (Vec<usize>, Vec<usize>) =
        (0..levels.len()).partition(|&chain| levels[chain] < floor);
    outliers.sort_by(|&a, &b| levels[b].total_cmp(&levels[a]));
    let mut places = Vec::new();
    for chain in outliers {
        let donor = sound[random.below(sound.len())];
        places.push(population.chains[chain].x.clone());
        population.chains[chain] = population.chains[donor].clone();
        archive.copy_history(donor, chain);
    }
    archive.refuges.extend(places.iter().take(2).cloned());
    archive.refuges.drain(..archive.refuges.len().saturating_sub(MOST_REFUGES));
    places
}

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
fn traces(archive: &Archive, beta: f64) -> impl Iterator<Item = Vec<f64>> {
    let of_axis = |axis: usize| {
        let values = archive.trace(|x, _| x[axis]);
        let centre = mean(&values);
        [values.iter().map(|value| (value - centre).abs()).collect(), values]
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
    let is_off = |trace: Vec<f64>| {
        plain_rhat(&trace, archive.chains) > MIXED_RHAT || drift(&trace, archive.chains) > most_drift
    };
    archive.generations.len() >= 8 && !traces(archive, population.beta).any(is_off)
}

pub fn runaway_axes(population: &Population, space: &Space) -> Vec<usize> {
    let has_run = |&index: &usize| {
        let (axis, spread) = (&space.axes[index], population.tuning.spreads[index]);
        spread > RUNAWAY * axis.start.abs() && !axis.is_proper() && spread > RUNAWAY * axis.spread()
    };
    (0..space.dimension()).filter(has_run).collect()
}
