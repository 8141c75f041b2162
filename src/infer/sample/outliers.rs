//! Replaces chains that lie far below the rest. Only burn-in may do that.

use statrs::distribution::{ChiSquared, ContinuousCDF, StudentsT};

use super::archive::Archive;
use super::population::Population;
use crate::math::arrays::{Rows, stack_rows};
use crate::math::linalg::{Ellipsoid, Triangle};
use crate::math::random::Random;
use crate::math::statistics::{covariance, mean, quantile, variance};

const MOST_REFUGES: usize = 32;
/// The chance that a test finds an outlier among chains that have none.
const FALSE_ALARM: f64 = 0.01;

#[derive(Debug, Clone, Copy)]
pub enum OutlierTest {
    /// Two interquartile ranges below the lower quartile (Vrugt et al. 2009).
    Interquartile,
    /// Too many standard deviations below the mean (Grubbs 1969, Technometrics 11, 1).
    Grubbs,
    /// Far outside the ellipsoid of the chains that are not low (Mahalanobis 1936).
    Mahalanobis,
}

fn grubbs_floor(levels: &[f64]) -> Option<f64> {
    let count = levels.len() as f64;
    let t = StudentsT::new(0.0, 1.0, count - 2.0).ok()?.inverse_cdf(FALSE_ALARM / count);
    let most = (count - 1.0) * (t * t / (count * (count - 2.0 + t * t))).sqrt();
    Some(mean(levels) - most * variance(levels).sqrt())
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
    let trace = population.archive.trace(|_, score| population.level(score));
    let archive = &mut population.archive;
    let levels: Vec<f64> = trace.row_slices().map(mean).collect();
    let [low, high] = [0.25, 0.75].map(|share| quantile(&levels, share));
    // Whatever the test, the ordinary scatter of a settled population is spared.
    let ordinary = low - (6.0 + (archive.dimension as f64).sqrt());
    let usual: Vec<usize> = (0..levels.len()).filter(|&chain| levels[chain] >= ordinary).collect();
    let (floor, envelope) = match test {
        _ if usual.len() == levels.len() => return vec![],
        OutlierTest::Interquartile => (Some(low - 2.0 * (high - low)), None),
        OutlierTest::Grubbs => (grubbs_floor(&levels), None),
        OutlierTest::Mahalanobis => (None, envelope(archive, &usual)),
    };
    let fails = |chain: usize| {
        floor.is_some_and(|floor| levels[chain] < floor)
            || envelope.as_ref().is_some_and(|shape| shape.distance(&population.chains[chain].x) > 1.0)
    };
    let (mut outliers, sound): (Vec<usize>, Vec<usize>) =
        (0..levels.len()).partition(|&chain| levels[chain] < ordinary && fails(chain));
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
