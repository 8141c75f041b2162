//! Where the chains begin.

use std::borrow::Cow;

use super::mode_search::Mode;
use super::periods::Periods;
use crate::infer::concurrent::{Probe, concurrently};
use crate::infer::{Outcome, Point, Posterior, Score, Space};
use crate::math::arrays::Rows;
use crate::math::linalg::{difference, moved};
use crate::math::random::{Purpose, Random};

/// These cost no calls.
const MOST_CANDIDATES: usize = 100;
/// A rejected draw from the prior is replaced so many times.
const MOST_REDRAWS: usize = 10;
/// Then its distance from a safe point is halved. Failures in the later half of these count in full.
const MOST_HALVINGS: usize = 24;

#[derive(Debug, Clone, Copy, PartialEq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Init {
    /// Climb to the mode, search the prior for others, and start from their curvature
    Auto,
    /// A tiny ball around the start
    Eps,
    /// A Latin hypercube over the prior
    Lhs,
    /// The Gaussian that the curvature at the start gives
    Cov,
    /// Independent draws from the prior
    Random,
    /// In random directions from the start, as far as a move has a 5% chance of acceptance
    Hybrid,
}

/// The size of `Init::Eps`' ball, as a share of each parameter's scale.
const EPS: f64 = 1e-6;

pub struct InitialPoints<'a> {
    pub init: Init,
    pub start: &'a [f64],
    /// For `auto` and `cov`.
    pub modes: &'a [Mode],
    /// Further modes, with their costs. They are taken to have the shape of the heaviest.
    pub unlisted: &'a [(f64, Vec<f64>)],
    pub periods: &'a Periods,
    pub beta: f64,
    pub seed: u64,
    pub level: u64,
}

impl InitialPoints<'_> {
    /// The mode that holds this share of the mass below it.
    fn mode(&self, share: f64) -> Option<Cow<'_, Mode>> {
        let heaviest = self.modes.first()?;
        let lower = |cost: f64| heaviest.score.nllf() - cost;
        let unlisted =
            self.unlisted.iter().map(|&(cost, _)| heaviest.log_mass(self.beta) + self.beta * lower(cost));
        let masses: Vec<f64> =
            self.modes.iter().map(|mode| mode.log_mass(self.beta)).chain(unlisted).collect();
        let (total, mut left) = (crate::math::statistics::log_sum_exp(masses.iter().copied()), share);
        let has_share = |mass: &f64| {
            left -= libm::exp(mass - total);
            left < 0.0
        };
        let index = masses.iter().position(has_share).unwrap_or(0);
        Some(self.modes.get(index).map(Cow::Borrowed).unwrap_or_else(|| {
            let ((cost, centre), mut mode) = (&self.unlisted[index - self.modes.len()], heaviest.clone());
            mode.shape.centre.clone_from(centre);
            mode.score.log_likelihood += lower(*cost);
            Cow::Owned(mode)
        }))
    }

    /// A point that the prior allows, if one turns up, found without calling the model.
    pub fn candidate(&self, space: &Space, share: f64, random: &mut Random) -> Vec<f64> {
        let mode = self.mode(share);
        let mut draw = || {
            self.periods.wrapped(&match (self.init, &mode) {
                (Init::Lhs | Init::Random, _) => space.draw(random),
                (Init::Auto | Init::Cov, Some(mode)) => {
                    let mut x: Vec<f64> =
                        random.normals(space.dimension()).iter().map(|z| z / self.beta.sqrt()).collect();
                    mode.shape.restore(&mut x);
                    x
                }
                _ => {
                    let size = |axis: &crate::infer::Axis, start: f64| {
                        if axis.integer {
                            0.1
                        } else {
                            EPS * axis.spread().min(start.abs().max(1e-3 * axis.spread()))
                        }
                    };
                    let near = |(axis, &start)| start + size(axis, start) * random.normal();
                    space.axes.iter().zip(self.start).map(near).collect()
                }
            })
        };
        let mut x = draw();
        for _ in 0..MOST_CANDIDATES {
            crate::math::interrupt::spend(20 * x.len());
            if space.log_prior(&x).is_finite() {
                return x;
            }
            x = draw();
        }
        // In a corner of many bounds nearly every draw is outside. A start may be reflected.
        for (x, axis) in x.iter_mut().zip(&space.axes) {
            *x = 2.0 * x.clamp(axis.bounds[0], axis.bounds[1]) - *x;
        }
        x
    }

    pub fn place(&self, posterior: &mut Posterior, chains: usize) -> Outcome<Vec<Point>> {
        let space = posterior.space;
        let mut random = Random::at(self.seed, Purpose::Start, &[self.level]);
        let cube = (self.init == Init::Lhs).then(|| space.latin_hypercube(chains, &mut random));
        // Shuffled, so that the chains that are held out from learning see every mode.
        let order = random.permutation(chains);
        concurrently(posterior, 0..chains, async |chain, probe| {
            let mut random = Random::at(self.seed, Purpose::Start, &[self.level, chain as u64]);
            let share = (order[chain] as f64 + 0.5) / chains as f64;
            let first = cube
                .as_ref()
                .map(|cube| cube.row_slice(chain).to_vec())
                .unwrap_or_else(|| self.candidate(space, share, &mut random));
            match self.init {
                Init::Hybrid => furthest_accepted(probe, self.start, &first).await,
                _ => self.settle(probe, first, share, &mut random).await,
            }
        })
    }

    /// Draws again while the model rejects the point, and in the end retreats to a safe one.
    async fn settle(&self, probe: &Probe<'_>, mut x: Vec<f64>, share: f64, random: &mut Random) -> Point {
        let mode = self.mode(share).filter(|_| matches!(self.init, Init::Auto | Init::Cov));
        let (mode, start) = (mode.as_deref(), self.start.to_vec());
        let fallback = mode.map_or(start.clone(), |mode| mode.shape.centre.clone());
        // Far below what the Gaussian promised, the point is off a curved ridge.
        let size = x.len() as f64;
        let floor =
            mode.map_or(f64::MIN, |mode| mode.score.tempered(self.beta) - (size + 4.0 * size.sqrt() + 5.0));
        let redraws = if matches!(self.init, Init::Lhs | Init::Random) { MOST_REDRAWS } else { 0 };
        for attempt in 0..redraws + MOST_HALVINGS {
            probe.is_exploring.set(attempt < redraws + MOST_HALVINGS / 2 && self.init != Init::Eps);
            let score = probe.score(&x).await;
            if score.tempered(self.beta) > floor {
                return Point { x, score };
            }
            // A mode may lie on the edge of where the model works, but the start is known to be inside.
            let towards = if attempt >= 3 && score == Score::REJECTED { &start } else { &fallback };
            x = if attempt < redraws {
                self.candidate(probe.space, share, random)
            } else {
                moved(towards, 0.5, &difference(&x, towards))
            };
        }
        Point { score: probe.score(&fallback).await, x: fallback }
    }
}

/// The furthest of the start plus a power of two times the way to `near` that would be accepted
/// one time in twenty.
async fn furthest_accepted(probe: &Probe<'_>, start: &[f64], near: &[f64]) -> Point {
    let (way, mut best) =
        (difference(near, start), Point { score: probe.score(start).await, x: start.to_vec() });
    let floor = best.score.log_posterior() + libm::log(0.05);
    probe.is_exploring.set(true);
    // Bisect on the exponent, which finds the same point as doubling and halving in fewer calls.
    let (mut inside, mut outside) = (-24, 40);
    while outside - inside > 1 {
        let middle = (inside + outside) / 2;
        let x = moved(start, libm::exp2(f64::from(middle)), &way);
        let score = probe.score(&x).await;
        if score.log_posterior() >= floor {
            (inside, best) = (middle, Point { x, score });
        } else {
            outside = middle;
        }
    }
    best
}
