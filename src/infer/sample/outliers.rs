//! Replaces chains that lie far below the rest. Only burn-in may do that.

use statrs::distribution::{ChiSquared, ContinuousCDF, StudentsT};

use super::archive::Archive;
use super::population::Population;
use crate::math::arrays::{Rows, stack_rows};
use crate::math::linalg::{Ellipsoid, Triangle};
use crate::math::random::Random;
use crate::math::statistics::{covariance, mean, quantile, variance};

const MOST_OTHER_MODES: usize = 32;
/// The chance that a test finds an outlier among chains that have none.
const FALSE_ALARM: f64 = 0.01;
/// A settled chain may lie this far below the lower quartile, plus the scatter of its dimensions.
const ORDINARY_DEPTH: f64 = 6.0;

#[derive(Debug, Clone, Copy, PartialEq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OutlierTest {
    None,
    /// Two interquartile ranges below the lower quartile (Vrugt et al. 2009).
    #[serde(rename = "iqr")]
    Interquartile,
    /// Too many standard deviations below the mean (Grubbs 1969, Technometrics 11, 1).
    Grubbs,
    /// Far outside the ellipsoid of the chains that are not low (Mahalanobis 1936).
    #[serde(rename = "mahal")]
    Mahalanobis,
}

fn grubbs_floor(log_densities: &[f64]) -> Option<f64> {
    let count = log_densities.len() as f64;
    let t = StudentsT::new(0.0, 1.0, count - 2.0).ok()?.inverse_cdf(FALSE_ALARM / count);
    let most = (count - 1.0) * (t * t / (count * (count - 2.0 + t * t))).sqrt();
    Some(mean(log_densities) - most * variance(log_densities).sqrt())
}

/// The ellipsoid outside which hardly a state of these chains should lie.
fn envelope(archive: &Archive, chains: &[usize]) -> Option<Ellipsoid> {
    let of_chains = |axis: usize| -> Vec<f64> {
        let values = archive.trace(|x, _| x[axis]);
        chains.iter().flat_map(|&chain| values.row_slice(chain)).copied().collect()
    };
    let values = stack_rows(chains.len() * archive.generations.len(), (0..archive.dimension).map(of_chains));
    let matrix = covariance(&values);
    let factor = Triangle::from_fn(archive.dimension, |a, b| matrix[[a, b]]).cholesky()?;
    let reach = ChiSquared::new(archive.dimension as f64)
        .ok()?
        .inverse_cdf(1.0 - FALSE_ALARM / archive.chains as f64);
    Some(Ellipsoid { centre: values.row_slices().map(mean).collect(), factor }.widened(reach.sqrt()))
}

/// Returns where the replaced chains were, the best first.
pub fn replace_outliers(
    population: &mut Population,
    test: OutlierTest,
    random: &mut Random,
) -> Vec<Vec<f64>> {
    let trace = population.archive.trace(|_, score| population.log_density(score));
    let archive = &mut population.archive;
    let log_densities: Vec<f64> = trace.row_slices().map(mean).collect();
    let [low, high] = [0.25, 0.75].map(|share| quantile(&log_densities, share));
    // Whatever the test, the ordinary scatter of a settled population is spared.
    let ordinary = low - (ORDINARY_DEPTH + (archive.dimension as f64).sqrt());
    let usual: Vec<usize> =
        (0..log_densities.len()).filter(|&chain| log_densities[chain] >= ordinary).collect();
    let (floor, envelope) = match test {
        OutlierTest::None => return vec![],
        _ if usual.len() == log_densities.len() => return vec![],
        OutlierTest::Interquartile => (Some(low - 2.0 * (high - low)), None),
        OutlierTest::Grubbs => (grubbs_floor(&log_densities), None),
        OutlierTest::Mahalanobis => (None, envelope(archive, &usual)),
    };
    let fails = |chain: usize| {
        floor.is_some_and(|floor| log_densities[chain] < floor)
            || envelope.as_ref().is_some_and(|shape| shape.distance(&population.chains[chain].x) > 1.0)
    };
    let (mut outliers, sound): (Vec<usize>, Vec<usize>) =
        (0..log_densities.len()).partition(|&chain| log_densities[chain] < ordinary && fails(chain));
    outliers.sort_by(|&a, &b| log_densities[b].total_cmp(&log_densities[a]));
    let mut places = Vec::new();
    for chain in outliers {
        let donor = sound[random.below(sound.len())];
        places.push(population.chains[chain].x.clone());
        population.chains[chain] = population.chains[donor].clone();
        archive.copy_history(donor, chain);
    }
    archive.other_modes.extend(places.iter().take(2).cloned());
    archive.other_modes.drain(..archive.other_modes.len().saturating_sub(MOST_OTHER_MODES));
    places
}
