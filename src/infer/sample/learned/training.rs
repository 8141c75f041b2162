//! Fits densities of rising complexity to most of the chains, and keeps the one that the other
//! chains like best. Whole chains are held out, since states of one chain resemble each other.

use super::expectation::{from_groups, grow, guarded_misfit, improve};
use super::mixture::{Component, Mixture};
use super::points::Points;
use super::warp::{Layer, Warp};
use super::{Learned, axes, bends, diagonal_ellipsoid, heated};
use crate::infer::Space;
use crate::infer::sample::archive::Archive;
use crate::infer::sample::modes::Mode;
use crate::math::linalg::{Ellipsoid, Triangle};

/// With so little scatter in log(posterior / proposal), most proposals are accepted already.
const GOOD_SCATTER: f64 = 0.25;
const MOST_BENDS: usize = 8;
/// Above this, there are never enough points to fit more than one Gaussian.
const MOST_BENT_DIMENSIONS: usize = 64;

pub struct Lesson {
    pub learned: Learned,
    pub misfit: f64,
    pub scatter: f64,
}

/// The training and the held-out points, in the coordinates that `warp` leads to.
#[derive(Clone)]
struct Frame {
    warp: Warp,
    training: Points,
    held_out: Points,
}

impl Frame {
    fn then(&self, layer: Layer) -> Frame {
        let [training, held_out] =
            [&self.training, &self.held_out].map(|points| points.mapped(|x| layer.forward(x)));
        Frame { warp: Warp { layers: [&self.warp.layers[..], &[layer]].concat() }, training, held_out }
    }

    fn whitened(&self) -> Option<Frame> {
        Some(self.then(Layer::Whiten(self.training.ellipsoid()?)))
    }

    fn unit_mixture(&self, freedom: f64) -> Mixture {
        Mixture::of([Component::new(1.0, Ellipsoid::unit(self.training.dimension), freedom)])
    }

    /// Adds shears and fans while the held-out chains approve.
    fn straightened(&self, parameters: &Points) -> Option<Frame> {
        let misfit = |frame: &Frame| guarded_misfit(&frame.unit_mixture(30.0), &frame.held_out).0;
        let (mut best, mut lowest) = (None, misfit(self));
        for _ in 0..MOST_BENDS {
            let frame: &Frame = best.as_ref().unwrap_or(self);
            let hints = bends::hints(&frame.training, parameters);
            let layers =
                bends::shears(&frame.training, &hints).into_iter().chain(bends::fan(&frame.training, &hints));
            let mut better = None;
            // A later, richer layer must earn its place over an earlier one too.
            for next in layers.filter_map(|layer| frame.then(layer).whitened()) {
                let found = misfit(&next);
                if found < lowest - 0.01 {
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
struct Contest<'a> {
    held_out: &'a Points,
    overall: Ellipsoid,
    modes: &'a [Mode],
    beta: f64,
    leader: Option<(Lesson, Option<Frame>)>,
}

impl Contest<'_> {
    fn enter(&mut self, warp: &Warp, core: Mixture, frame: Option<&Frame>) {
        let learned = Learned::new(warp.clone(), core, &self.overall, self.modes, self.beta);
        let (misfit, scatter) = self.held_out.misfit(|x| learned.log_density(x));
        if misfit < self.leader.as_ref().map_or(f64::INFINITY, |(leader, _)| leader.misfit) {
            self.leader = Some((Lesson { learned, misfit, scatter }, frame.cloned()));
        }
    }

    fn is_decided(&self) -> bool {
        self.leader.as_ref().is_some_and(|(leader, _)| leader.scatter < GOOD_SCATTER)
    }

    /// The chains' covariance, shrunk towards a target that is biased but has no sampling noise.
    fn enter_shrunk(&mut self, plain: &Frame, target: Ellipsoid) {
        let frame = plain.then(Layer::Whiten(target));
        let (centre, covariance) = frame.training.moments();
        let size = centre.len();
        for trust in [0.0, 0.2, 0.5, 0.8] {
            // The variances along the target's axes are far better known than the correlations.
            let entry = |a: usize, b: usize| {
                if a == b {
                    1.0 + (0.5 + 0.5 * trust) * (covariance.row(a)[a] - 1.0)
                } else {
                    trust * covariance.row(a)[b]
                }
            };
            let Some(factor) = Triangle::from_fn(size, entry).cholesky() else { continue };
            for freedom in [400.0, 40.0] {
                let shape = Ellipsoid { centre: centre.clone(), factor: factor.clone() };
                self.enter(&frame.warp, Mixture::of([Component::new(1.0, shape, freedom)]), None);
            }
        }
    }

    fn enter_grown(&mut self, frame: &Frame, first: Mixture, parameters: &Points) {
        let hints = bends::hints(&frame.training, parameters);
        let core =
            grow(first, &frame.training, &frame.held_out, &hints[..parameters.dimension], GOOD_SCATTER);
        self.enter(&frame.warp, core, Some(frame));
    }
}

pub fn learn(archive: &Archive, beta: f64, space: &Space, modes: &[Mode]) -> Option<Lesson> {
    let (size, chains) = (archive.dimension, archive.chains);
    let stride = (archive.generations.len() * chains).div_ceil(4096 + 256 * size);
    let is_held_out = |chain: &usize| chain % 4 == (chains - 1) % 4;
    let training =
        Points::from_archive(archive, beta, stride, (0..chains).filter(|chain| !is_held_out(chain)));
    let held_out = Points::from_archive(archive, beta, stride, (0..chains).filter(is_held_out));
    let (centre, covariance) = training.moments();
    let diagonal = Some(diagonal_ellipsoid(centre, &covariance))
        .filter(|shape| shape.factor.log_determinant().is_finite())?;
    let overall = training.ellipsoid().unwrap_or(diagonal.clone());
    let mut contest = Contest { held_out: &held_out, overall, modes, beta, leader: None };
    let plain = Frame { warp: Warp::default(), training: training.clone(), held_out: held_out.clone() };

    let laplace: Vec<(f64, Ellipsoid)> = heated(modes, beta).collect();
    let laplace_mixture = |freedom| {
        Mixture::of(laplace.iter().map(|(weight, shape)| Component::new(*weight, shape.clone(), freedom)))
    };
    if !laplace.is_empty() {
        contest.enter(&plain.warp, laplace_mixture(400.0), None);
    }
    if !contest.is_decided() || laplace.len() == 1 {
        contest.enter_shrunk(&plain, laplace.first().map_or(diagonal, |(_, shape)| shape.clone()));
    }
    if let Some(frame) = plain.whitened().filter(|_| laplace.len() > 1 && !contest.is_decided()) {
        let (mixture, positions) = (laplace_mixture(8.0), training.positions().collect::<Vec<_>>());
        let nearest = |point: usize| {
            (0..)
                .zip(mixture.log_components(positions[point]))
                .max_by(|a, b| a.1.total_cmp(&b.1))
                .map_or(0, |(mode, _)| mode)
        };
        if let Some(first) = from_groups(&frame.training, laplace.len(), nearest) {
            contest.enter_grown(&frame, first, &training);
        }
    }
    if !contest.is_decided() {
        let scaled = axes::choose(&training, space)
            .map(|layer| plain.then(layer))
            .filter(|frame| frame.held_out.log_densities.iter().all(|log| log.is_finite()));
        // A curve that is a parabola in the parameters is none in their logs, so both are tried.
        for base in scaled.iter().chain([&plain]) {
            let Some(frame) = base.whitened().filter(|_| !contest.is_decided()) else { continue };
            let straight = (2..=MOST_BENT_DIMENSIONS)
                .contains(&size)
                .then(|| frame.straightened(&base.training))
                .flatten();
            for frame in straight.iter().chain([&frame]) {
                if !contest.is_decided() {
                    contest.enter_grown(frame, frame.unit_mixture(40.0), &base.training);
                }
            }
        }
    }

    let (mut lesson, frame) = contest.leader?;
    if let Some(Frame { warp, training, held_out }) = frame {
        let core = improve(lesson.learned.core, &training.joined(&held_out), 3).0;
        lesson.learned = Learned::new(warp, core, &contest.overall, modes, beta);
    }
    if lesson.scatter > GOOD_SCATTER {
        lesson.learned = lesson.learned.with_halo();
    }
    Some(lesson)
}
