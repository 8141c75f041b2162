//! Replaces chains that lie far below the rest. Only burn-in may do that.

use statrs::distribution::{ChiSquared, ContinuousCDF, StudentsT};

use super::archive::Archive;
use super::population::Population;
use crate::analysis::{covariance, mean, quantile, variance};
use crate::fit::linalg::{Ellipsoid, Triangle};
use crate::random::Random;

const MOST_REFUGES: usize = 32;
/// The chance that a test finds an outlier among chains that have none.
const FALSE_ALARM: f64 = 0.01;

#[derive(Debug, Clone, Copy)]
pub enum OutlierTest {
    /// Two interquartile ranges below the lower quartile (Vrugt et al. 2009).
    Interquartile,
    /// Too many standard deviations below the mean (Grubbs 1969, Technometrics 11, 1).
    Grubbs,
    /// The lowest chain, if it lies far outside the ellipsoid of the others (Mahalanobis 1936).
    Mahalanobis,
}

fn grubbs_floor(levels: &[f64]) -> Option<f64> {
    let count = levels.len() as f64;
    let t = StudentsT::new(0.0, 1.0, count - 2.0).ok()?.inverse_cdf(FALSE_ALARM / count);
    let most = (count - 1.0) * (t * t / (count * (count - 2.0 + t * t))).sqrt();
    Some(mean(levels) - most * variance(levels).sqrt())
}

fn is_remote(archive: &Archive, chain: usize, x: &[f64]) -> Option<bool> {
    let length = archive.generations.len();
    let of_others = |axis: usize| {
        let mut values = archive.trace(|x, _| x[axis]);
        values.drain(chain * length..(chain + 1) * length);
        values
    };
    let columns: Vec<Vec<f64>> = (0..archive.dimension).map(of_others).collect();
    let matrix = covariance(&columns);
    let factor = Triangle::from_fn(archive.dimension, |a, b| matrix[a][b]).cholesky()?;
    let others = Ellipsoid { centre: columns.iter().map(|values| mean(values)).collect(), factor };
    let most = ChiSquared::new(archive.dimension as f64)
        .ok()?
        .inverse_cdf(1.0 - FALSE_ALARM / archive.chains as f64);
    Some(others.distance(x) > most)
}

/// Returns where the replaced chains were, the best first.
pub fn replace_outliers(
    population: &mut Population,
    test: OutlierTest,
    random: &mut Random,
) -> Vec<Vec<f64>> {
    let trace = population.archive.trace(|_, score| population.level(score));
    let archive = &mut population.archive;
    let levels: Vec<f64> = trace.chunks(archive.generations.len()).map(mean).collect();
    let [low, high] = [0.25, 0.75].map(|share| quantile(&levels, share));
    let floor = match test {
        OutlierTest::Interquartile => Some(low - 2.0 * (high - low)),
        OutlierTest::Grubbs => grubbs_floor(&levels),
        OutlierTest::Mahalanobis => (0..levels.len())
            .min_by(|&a, &b| levels[a].total_cmp(&levels[b]))
            .filter(|&lowest| is_remote(archive, lowest, &population.chains[lowest].x) == Some(true))
            .map(|lowest| levels[lowest].next_up()),
    };
    // Whatever the test, the ordinary scatter of a settled population is spared.
    let scatter = 6.0 + (archive.dimension as f64).sqrt();
    let floor = floor.map_or(f64::NEG_INFINITY, |floor| floor.min(low - scatter));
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
