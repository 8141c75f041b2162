//! Fits a Student-t mixture by expectation-maximisation (Peel and McLachlan 2000), and grows it by
//! splitting components for as long as held-out chains approve.

use ndarray::Array2;

use super::mixture::{Component, Mixture, log_fall, log_unit_peak};
use super::weighted_points::WeightedPoints;
use super::{HEAVY_FREEDOM, TAIL_SHARE, TAIL_WIDTH};
use crate::math::arrays::Rows;
use crate::math::linalg::{Ellipsoid, Matrix, Triangle, along, dot, eigen, norm, scaled};
use crate::math::statistics::log_sum_exp;

/// The degrees of freedom to choose among, from heavy tails to all but Gaussian.
const FREEDOMS: [f64; 9] = [1.5, 3.0, 5.0, 8.0, 13.0, 20.0, 40.0, 100.0, 400.0];
const MOST_COMPONENTS: usize = 16;
/// In nats for each point: a fit has converged, or a larger mixture is worth its cost.
const CONVERGED: f64 = 2e-3;
const WORTHWHILE: f64 = 0.01;
/// A component whose log density is this far below the highest has no share in a point.
const NEGLIGIBLE: f64 = 15.0;
/// Iterations for the first mixture, for comparing two ways to split it, and for the better of those.
const FIRST_ITERATIONS: usize = 12;
const TRIAL_ITERATIONS: usize = 4;
const SPLIT_ITERATIONS: usize = 10;

/// For each component and point: the component's share of the point, and their squared distance.
struct Memberships {
    shares: Array2<f64>,
    distances: Array2<f64>,
    mean_log_density: f64,
}

fn memberships(mixture: &Mixture, points: &WeightedPoints) -> Memberships {
    let (components, shape) = (&mixture.components, (mixture.components.len(), points.len()));
    let distances = Array2::from_shape_fn(shape, |(c, point)| {
        components[c].shape.distance(points.positions.row_slice(point))
    });
    let mut shares =
        Array2::from_shape_fn(shape, |place| components[place.0].log_density_at(distances[place]));
    let mean_log_density = points.average(shares.columns_mut().into_iter().map(|mut logs| {
        let most = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        logs.mapv_inplace(|log| if log < most - NEGLIGIBLE { 0.0 } else { libm::exp(log - most) });
        let sum = logs.iter().fold(0.0, |sum, share| sum + share);
        logs /= sum;
        most + libm::log(sum)
    }));
    Memberships { shares, distances, mean_log_density }
}

/// The component that fits points with these shares, if they are enough to fix one.
/// `pulls` weighs far points down, and `old` steadies a covariance that rests on few.
fn fit_component(
    points: &WeightedPoints,
    shares: &[f64],
    pulls: impl Fn(usize) -> f64,
    old: &Component,
    freedom: f64,
) -> Option<Component> {
    let size = points.dimension;
    let weights: Vec<f64> = points.weights.iter().zip(shares).map(|(weight, share)| weight * share).collect();
    let total: f64 = weights.iter().sum();
    let count = total * total / dot(&weights, &points.weights);
    if count.is_nan() || count < (size + 3) as f64 {
        return None;
    }
    let pulled: Vec<f64> = weights.iter().enumerate().map(|(point, weight)| weight * pulls(point)).collect();
    // Dividing by the sum of the pulls has the same fixed point, and gets there sooner (Kent et al. 1994).
    let pull: f64 = pulled.iter().sum();
    let members =
        pulled.iter().map(|weight| weight / pull).zip(points.positions()).filter(|&(weight, _)| weight > 0.0);
    let (centre, covariance) = Ellipsoid::moments(members, size);
    let trust = count / (count + 1.0);
    let factor = Triangle::from_fn(size, |a, b| {
        trust * covariance.row(a)[b] + (1.0 - trust) * old.shape.factor.covariance(a, b)
    })
    .cholesky()?;
    Some(Component::new(total / points.total(), Ellipsoid { centre, factor }, freedom))
}

/// The degrees of freedom that suit the distances best: the present ones, or a neighbour's.
fn next_freedom(freedom: f64, found: &Memberships, points: &WeightedPoints) -> f64 {
    let size = points.dimension;
    let owner = |point: usize| {
        (0..found.shares.nrows())
            .max_by(|&a, &b| found.shares[[a, point]].total_cmp(&found.shares[[b, point]]))
            .unwrap_or(0)
    };
    let distances: Vec<f64> = (0..points.len()).map(|point| found.distances[[owner(point), point]]).collect();
    let fit = |&freedom: &f64| {
        log_unit_peak(freedom, size) - points.average(distances.iter().map(|&d| log_fall(freedom, size, d)))
    };
    let place = FREEDOMS.partition_point(|&other| other < freedom);
    let near = &FREEDOMS[place.saturating_sub(1)..(place + 2).min(FREEDOMS.len())];
    near.iter()
        .map(|freedom| (fit(freedom), *freedom))
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map_or(freedom, |(_, freedom)| freedom)
}

fn normalised(components: Vec<Component>) -> Option<Mixture> {
    let total: f64 = components.iter().map(|component| component.weight).sum();
    (total > 0.0).then(|| {
        Mixture::of(components.into_iter().map(|c| Component::new(c.weight / total, c.shape, c.freedom)))
    })
}

/// Improves a mixture, and gives its mean log density too.
pub fn improve(mut mixture: Mixture, points: &WeightedPoints, iterations: usize) -> (Mixture, f64) {
    let mut before = f64::NEG_INFINITY;
    for _ in 0..iterations {
        let found = memberships(&mixture, points);
        let gain = found.mean_log_density - std::mem::replace(&mut before, found.mean_log_density);
        if gain.abs() < CONVERGED {
            break;
        }
        let freedom = next_freedom(mixture.components[0].freedom, &found, points);
        let refit = |(index, old): (usize, &Component)| {
            let pull = |point: usize| {
                (freedom + points.dimension as f64) / (freedom + found.distances[[index, point]])
            };
            fit_component(points, found.shares.row_slice(index), pull, old, freedom)
        };
        let Some(better) = normalised(mixture.components.iter().enumerate().filter_map(refit).collect())
        else {
            break;
        };
        mixture = better;
    }
    (mixture, before)
}

/// One component for each group of points; `group` gives a point's.
pub fn from_groups(
    points: &WeightedPoints,
    groups: usize,
    group: impl Fn(usize) -> usize,
) -> Option<Mixture> {
    let labels: Vec<usize> = (0..points.len()).map(group).collect();
    let tiny = Component::new(1.0, Ellipsoid::unit(points.dimension).widened(1e-6), 1.0);
    let fit = |group| {
        fit_component(
            points,
            &labels.iter().map(|&label| f64::from(label == group)).collect::<Vec<_>>(),
            |_| 1.0,
            &tiny,
            super::START_FREEDOM,
        )
    };
    normalised((0..groups).filter_map(fit).collect())
}

/// A way to cut a component in two: the direction, and how far from Gaussian it is along it.
struct Cut {
    direction: Vec<f64>,
    negentropy: f64,
}

/// The least Gaussian of the candidate directions, and the one along which the component is longest.
fn cuts(
    points: &WeightedPoints,
    shares: &[f64],
    component: &Component,
    trial_directions: &[Vec<f64>],
) -> [Cut; 2] {
    let (size, shape) = (points.dimension, &component.shape);
    let covariance = Matrix::from_fn(size, size, |a, b| shape.factor.covariance(a, b));
    let mut principal = eigen(covariance).unwrap_or_default();
    principal.sort_by(|a, b| b.0.total_cmp(&a.0));
    let members: Vec<(f64, &[f64])> = points
        .iter()
        .zip(shares)
        .filter(|(_, share)| **share > 0.05)
        .map(|((w, x), share)| (w * share, x))
        .collect();
    let total: f64 = members.iter().map(|(weight, _)| weight).sum();
    let cut = |direction: &Vec<f64>| {
        let width = norm(
            &shape.factor.transposed().row_slices().map(|column| dot(column, direction)).collect::<Vec<_>>(),
        );
        let (centre, mut sums) = (dot(direction, &shape.centre), [0.0; 3]);
        for (weight, x) in &members {
            let s = ((dot(direction, x) - centre) / width).clamp(-4.0, 4.0);
            sums = [sums[0] + weight * s * s, sums[1] + weight * s * s * s, sums[2] + weight * s * s * s * s];
        }
        let [second, third, fourth] = sums.map(|sum| sum / total);
        // Negentropy from moments (Jones and Sibson 1987). Heavy tails are the t's own business.
        let (skew, flatness) =
            (third / (second * second.sqrt()), (fourth / (second * second) - 3.0).min(0.0));
        Cut {
            direction: scaled(direction, 1.0 / width),
            negentropy: (skew * skew / 12.0 + flatness * flatness / 12.0).max(0.0),
        }
    };
    let candidates = trial_directions.iter().chain(principal.iter().map(|(_, direction)| direction));
    let first = along(size, 0, 1.0);
    let least_gaussian = candidates
        .map(cut)
        .max_by(|a, b| a.negentropy.total_cmp(&b.negentropy))
        .unwrap_or_else(|| cut(&first));
    [
        Cut {
            negentropy: least_gaussian.negentropy,
            ..cut(principal.first().map_or(&first, |(_, direction)| direction))
        },
        least_gaussian,
    ]
}

/// Two larger mixtures, in which the least Gaussian half of the components are cut in two ways.
fn splits(mixture: &Mixture, points: &WeightedPoints, trial_directions: &[Vec<f64>]) -> Vec<Mixture> {
    let (found, components) = (memberships(mixture, points), &mixture.components);
    let cuts: Vec<[Cut; 2]> = components
        .iter()
        .zip(found.shares.row_slices())
        .map(|(c, shares)| cuts(points, shares, c, trial_directions))
        .collect();
    let mut order: Vec<usize> = (0..components.len()).collect();
    order.sort_by(|&a, &b| {
        (cuts[b][1].negentropy * components[b].weight)
            .total_cmp(&(cuts[a][1].negentropy * components[a].weight))
    });
    order.truncate(
        components.len().div_ceil(2).max(components.len().min(2)).min(MOST_COMPONENTS - components.len()),
    );
    let split = |way: usize| {
        let mut parts = Vec::new();
        for (index, old) in components.iter().enumerate() {
            let direction = &cuts[index][way].direction;
            let half = |sign: f64| {
                let is_in = |x: &[f64]| sign * (dot(direction, x) - dot(direction, &old.shape.centre)) > 0.0;
                let shares: Vec<f64> = points
                    .positions()
                    .zip(found.shares.row_slice(index))
                    .map(|(x, share)| share * f64::from(is_in(x)))
                    .collect();
                fit_component(points, &shares, |_| 1.0, old, old.freedom)
            };
            let halves = order.contains(&index).then(|| Some(vec![half(1.0)?, half(-1.0)?])).flatten();
            parts.extend(halves.unwrap_or(vec![old.clone()]));
        }
        normalised(parts).filter(|larger| larger.components.len() > components.len())
    };
    let ways = if points.dimension == 1 { 1 } else { 2 };
    (0..ways).filter_map(split).collect()
}

/// The misfit on whitened points, with a wide part added so that one far point does not decide it.
pub fn robust_divergence(mixture: &Mixture, points: &WeightedPoints) -> (f64, f64) {
    let tails =
        Component::new(TAIL_SHARE, Ellipsoid::unit(points.dimension).widened(TAIL_WIDTH), HEAVY_FREEDOM);
    points.divergence(|z| log_sum_exp([mixture.log_density(z), tails.log_density_at(dot(z, z))].into_iter()))
}

/// The best mixture for `held_out` that grows from `mixture`, on whitened points.
pub fn grow(
    mixture: Mixture,
    points: &WeightedPoints,
    held_out: &WeightedPoints,
    trial_directions: &[Vec<f64>],
    good_scatter: f64,
) -> Mixture {
    let mut current = improve(mixture, points, FIRST_ITERATIONS).0;
    let (mut best, mut misses) = ((current.clone(), robust_divergence(&current, held_out)), 0);
    // Each component needs several points for each number in its covariance.
    let most = ((points.effective_count() as usize) / (points.dimension * (points.dimension + 3) / 2 + 10))
        .min(MOST_COMPONENTS);
    while current.components.len() < most && best.1.1 > good_scatter && misses < 2 {
        let tried = splits(&current, points, trial_directions)
            .into_iter()
            .map(|larger| improve(larger, points, TRIAL_ITERATIONS));
        let Some((larger, _)) = tried.max_by(|a, b| a.1.total_cmp(&b.1)) else { break };
        let (larger, size) = (improve(larger, points, SPLIT_ITERATIONS).0, current.components.len());
        let divergence = robust_divergence(&larger, held_out);
        if divergence.0 < best.1.0 - WORTHWHILE {
            (best, misses) = ((larger.clone(), divergence), 0);
        } else {
            // A ring gains nothing from its first cut, so a tie gets another try.
            misses += if divergence.0 > best.1.0 + 5.0 * WORTHWHILE { 2 } else { 1 };
        }
        current = larger;
        if current.components.len() <= size {
            break;
        }
    }
    best.0
}
