//! Fits densities of rising complexity to most of the chains, and keeps the one that the other
//! chains like best. Whole chains are held out, since states of one chain resemble each other.

use super::em::{from_groups, grow, improve, robust_divergence};
use super::mixture::{Component, Mixture};
use super::transform::{Layer, Transform};
use super::weighted_points::WeightedPoints;
use super::{LearnedDensity, box_cox, diagonal_ellipsoid, heated, learn_in_many_dimensions, triangular_map};
use crate::infer::Space;
use crate::infer::sample::archive::Archive;
use crate::infer::sample::mode_search::Mode;
use crate::math::linalg::{Ellipsoid, Triangle};

/// With so little scatter in log(posterior / proposal), most proposals are accepted already.
pub(super) const GOOD_SCATTER: f64 = 0.25;
const MOST_LAYERS: usize = 8;
/// Above this, there are never enough points to fit more than one Gaussian.
const MOST_NONLINEAR_DIMENSIONS: usize = 64;
/// Above this, a dense covariance takes too long to fit and to use.
const MOST_DENSE_DIMENSIONS: usize = 128;
/// More points than these would slow each review, and hardly improve the fit.
const TRAINING_POINTS: usize = 4096;
const POINTS_FOR_A_PARAMETER: usize = 256;
/// So many degrees of freedom make a Student-t all but Gaussian.
pub(super) const GAUSSIAN_FREEDOM: f64 = 400.0;
/// The weights to try for the chains' own correlations, against those of a target.
const TRUSTS: [f64; 4] = [0.0, 0.2, 0.5, 0.8];

pub struct DensityFit {
    pub learned: LearnedDensity,
    pub divergence: f64,
    pub scatter: f64,
}

/// The training and the held-out points, in the coordinates that `transform` leads to.
#[derive(Clone)]
struct Transformed {
    transform: Transform,
    training: WeightedPoints,
    held_out: WeightedPoints,
}

impl Transformed {
    fn then(&self, layer: Layer) -> Transformed {
        let [training, held_out] =
            [&self.training, &self.held_out].map(|points| points.mapped(|x| layer.forward(x)));
        Transformed {
            transform: Transform { layers: [&self.transform.layers[..], &[layer]].concat() },
            training,
            held_out,
        }
    }

    fn whitened(&self) -> Option<Transformed> {
        Some(self.then(Layer::Whiten(self.training.ellipsoid()?)))
    }

    fn unit_mixture(&self, freedom: f64) -> Mixture {
        Mixture::of([Component::new(1.0, Ellipsoid::unit(self.training.dimension), freedom)])
    }

    /// Adds shears and conditional scales while the held-out chains approve.
    fn straightened(&self, parameters: &WeightedPoints) -> Option<Transformed> {
        let divergence =
            |frame: &Transformed| robust_divergence(&frame.unit_mixture(30.0), &frame.held_out).0;
        let (mut best, mut lowest) = (None, divergence(self));
        for _ in 0..MOST_LAYERS {
            let frame: &Transformed = best.as_ref().unwrap_or(self);
            let trial_directions = triangular_map::trial_directions(&frame.training, parameters);
            let layers = triangular_map::shears(&frame.training, &trial_directions)
                .into_iter()
                .chain(triangular_map::conditional_scale(&frame.training, &trial_directions));
            let mut better = None;
            // A later, richer layer must earn its place over an earlier one too.
            for next in layers.filter_map(|layer| frame.then(layer).whitened()) {
                let found = divergence(&next);
                if found < lowest - triangular_map::LEAST_GAIN {
                    (better, lowest) = (Some(next), found);
                }
            }
            match better {
                Some(frame) => best = Some(frame),
                None => break,
            }
        }
        best
    }
}

/// The best so far, with the frame in which it can be refitted to all chains if it was trained.
struct Selection<'a> {
    held_out: &'a WeightedPoints,
    overall: Ellipsoid,
    modes: &'a [Mode],
    beta: f64,
    leader: Option<(DensityFit, Option<Transformed>)>,
}

impl Selection<'_> {
    fn enter(&mut self, transform: &Transform, core: Mixture, frame: Option<&Transformed>) {
        let learned = LearnedDensity::new(transform.clone(), core, &self.overall, self.modes, self.beta);
        let (divergence, scatter) = self.held_out.divergence(|x| learned.log_density(x));
        if divergence < self.leader.as_ref().map_or(f64::INFINITY, |(leader, _)| leader.divergence) {
            self.leader = Some((DensityFit { learned, divergence, scatter }, frame.cloned()));
        }
    }

    fn is_decided(&self) -> bool {
        self.leader.as_ref().is_some_and(|(leader, _)| leader.scatter < GOOD_SCATTER)
    }

    /// The chains' covariance, shrunk towards a target that is biased but has no sampling noise.
    fn enter_shrunk(&mut self, plain: &Transformed, target: Ellipsoid) {
        let frame = plain.then(Layer::Whiten(target));
        let (centre, covariance) = frame.training.moments();
        let size = centre.len();
        for trust in TRUSTS {
            // The variances along the target's axes are far better known than the correlations.
            let entry = |a: usize, b: usize| {
                if a == b {
                    1.0 + (0.5 + 0.5 * trust) * (covariance.row(a)[a] - 1.0)
                } else {
                    trust * covariance.row(a)[b]
                }
            };
            let Some(factor) = Triangle::from_fn(size, entry).cholesky() else { continue };
            for freedom in [GAUSSIAN_FREEDOM, super::START_FREEDOM] {
                let shape = Ellipsoid { centre: centre.clone(), factor: factor.clone() };
                self.enter(&frame.transform, Mixture::of([Component::new(1.0, shape, freedom)]), None);
            }
        }
    }

    fn enter_grown(&mut self, frame: &Transformed, first: Mixture, parameters: &WeightedPoints) {
        let trial_directions = triangular_map::trial_directions(&frame.training, parameters);
        let core = grow(
            first,
            &frame.training,
            &frame.held_out,
            &trial_directions[..parameters.dimension],
            GOOD_SCATTER,
        );
        self.enter(&frame.transform, core, Some(frame));
    }
}

/// The points of three quarters of the chains, and those of the rest: about so many in all.
pub(super) fn split_chains(archive: &Archive, beta: f64, points: usize) -> [WeightedPoints; 2] {
    let (chains, stride) = (archive.chains, (archive.generations.len() * archive.chains).div_ceil(points));
    let is_held_out = |chain: &usize| chain % 4 == (chains - 1) % 4;
    [false, true].map(|side| {
        WeightedPoints::from_archive(
            archive,
            beta,
            stride,
            (0..chains).filter(|chain| is_held_out(chain) == side),
        )
    })
}

pub fn learn(archive: &Archive, beta: f64, space: &Space, modes: &[Mode]) -> Option<DensityFit> {
    let simple = (archive.dimension > MOST_NONLINEAR_DIMENSIONS)
        .then(|| learn_in_many_dimensions(archive, beta, modes, None))
        .flatten();
    if archive.dimension > MOST_DENSE_DIMENSIONS
        || simple.as_ref().is_some_and(|fit| fit.scatter < 2.0 * GOOD_SCATTER)
    {
        return simple;
    }
    simple
        .into_iter()
        .chain(learn_densely(archive, beta, space, modes))
        .min_by(|a, b| a.divergence.total_cmp(&b.divergence))
}

fn learn_densely(archive: &Archive, beta: f64, space: &Space, modes: &[Mode]) -> Option<DensityFit> {
    let size = archive.dimension;
    let [training, held_out] = split_chains(archive, beta, TRAINING_POINTS + POINTS_FOR_A_PARAMETER * size);
    let (centre, covariance) = training.moments();
    let diagonal = Some(diagonal_ellipsoid(centre, &covariance))
        .filter(|shape| shape.factor.log_determinant().is_finite())?;
    let overall = training.ellipsoid().unwrap_or(diagonal.clone());
    let mut selection = Selection { held_out: &held_out, overall, modes, beta, leader: None };
    let plain = Transformed {
        transform: Transform::default(),
        training: training.clone(),
        held_out: held_out.clone(),
    };

    let laplace: Vec<(f64, Ellipsoid)> = heated(modes, beta).collect();
    let laplace_mixture = |freedom| {
        Mixture::of(laplace.iter().map(|(weight, shape)| Component::new(*weight, shape.clone(), freedom)))
    };
    if !laplace.is_empty() {
        selection.enter(&plain.transform, laplace_mixture(GAUSSIAN_FREEDOM), None);
    }
    if !selection.is_decided() || laplace.len() == 1 {
        selection.enter_shrunk(&plain, laplace.first().map_or(diagonal, |(_, shape)| shape.clone()));
    }
    if let Some(frame) = plain.whitened().filter(|_| laplace.len() > 1 && !selection.is_decided()) {
        let (mixture, positions) =
            (laplace_mixture(super::MODE_FREEDOM), training.positions().collect::<Vec<_>>());
        let nearest = |point: usize| {
            (0..)
                .zip(mixture.log_components(positions[point]))
                .max_by(|a, b| a.1.total_cmp(&b.1))
                .map_or(0, |(mode, _)| mode)
        };
        if let Some(first) = from_groups(&frame.training, laplace.len(), nearest) {
            selection.enter_grown(&frame, first, &training);
        }
    }
    if !selection.is_decided() {
        let scaled = box_cox::choose(&training, space)
            .map(|layer| plain.then(layer))
            .filter(|frame| frame.held_out.log_densities.iter().all(|log| log.is_finite()));
        // A curve that is a parabola in the parameters is none in their logs, so both are tried.
        for base in scaled.iter().chain([&plain]) {
            let Some(frame) = base.whitened().filter(|_| !selection.is_decided()) else { continue };
            let straight = (2..=MOST_NONLINEAR_DIMENSIONS)
                .contains(&size)
                .then(|| frame.straightened(&base.training))
                .flatten();
            for frame in straight.iter().chain([&frame]) {
                if !selection.is_decided() {
                    selection.enter_grown(frame, frame.unit_mixture(super::START_FREEDOM), &base.training);
                }
            }
        }
    }

    let (mut fitted, frame) = selection.leader?;
    if let Some(Transformed { transform, training, held_out }) = frame {
        let core = improve(fitted.learned.core, &training.joined(&held_out), 3).0;
        fitted.learned = LearnedDensity::new(transform, core, &selection.overall, modes, beta);
    }
    if fitted.scatter > GOOD_SCATTER {
        fitted.learned = fitted.learned.with_wide_copy();
    }
    Some(fitted)
}
