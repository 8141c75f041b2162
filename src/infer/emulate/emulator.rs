//! A cheap stand-in for the model: an interpolant for each mode.

use std::collections::VecDeque;
use std::sync::Arc;

use ndarray::Array2;

use super::TrainingPoint;
use super::interpolant::{FIRST_CHOICES, Interpolant, InterpolationData};
use crate::infer::sample::mode_search::Mode;
use crate::infer::{
    Call, CallCounts, CheapModel, Evaluator, Outcome, Posterior, Reply, Score, Space, Target,
};
use crate::math::arrays::Rows;
use crate::math::linalg::{Ellipsoid, Triangle};

/// An interpolant has at most so many points, and as many more as a quadratic has terms.
const MOST_POINTS: usize = 600;
/// In radii of the posterior: the calls of the search are used within the first, and all others within the second.
const REACH_OF_SEARCH: f64 = 3.0;
const REACH_OF_DESIGN: f64 = 20.0;
/// The fewest and the most of the points that were chosen for training on which settings are judged.
const VALIDATED: [usize; 2] = [4, 96];
const CALLS_WORTH_A_THREAD: usize = 200;

/// Where one mode's interpolant is used.
#[derive(Clone)]
pub struct Region {
    pub shape: Ellipsoid,
    /// The log posterior at the mode.
    pub height: f64,
}

#[derive(Clone, Default)]
pub struct Emulator {
    pub regions: Vec<Region>,
    pub interpolants: Vec<Interpolant>,
}

impl Region {
    fn new(mode: &Mode, cloud: &Array2<f64>) -> Region {
        let share = 1.0 / cloud.nrows() as f64;
        let (centre, covariance) = Ellipsoid::moments(cloud.row_slices().map(|x| (share, x)), cloud.ncols());
        let shape = Triangle::cholesky(covariance).map(|factor| Ellipsoid { centre, factor });
        Region { shape: shape.unwrap_or(mode.shape.clone()), height: mode.score.log_posterior() }
    }
}

impl Emulator {
    /// `clouds` show each mode's extent. An `earlier` emulator of the same modes gives the settings to start from.
    pub fn fit(
        target: &dyn Target,
        modes: &[Mode],
        clouds: &[Array2<f64>],
        points: &[TrainingPoint],
        earlier: Option<&Emulator>,
        turn: usize,
    ) -> Option<Emulator> {
        let (space, sketch) = (target.space(), &target.sketch());
        let regions = modes.iter().zip(clouds).map(|(mode, cloud)| Region::new(mode, cloud)).collect();
        let mut emulator = Emulator { regions, interpolants: vec![] };
        for (index, cloud) in clouds.iter().enumerate() {
            let (points, validated) = emulator.select(index, points, space)?;
            let usual = FIRST_CHOICES[usize::from(sketch.blocks.is_empty())];
            let first = earlier.map_or(usual, |earlier| earlier.interpolants[index].choice);
            let data = InterpolationData { space, sketch, cloud, points, validated };
            emulator.interpolants.push(Interpolant::tuned(&data, first, turn)?);
        }
        Some(emulator)
    }

    /// The points for one region, and how many of the first are those on which to judge settings.
    fn select<'a>(
        &self,
        region: usize,
        all: &'a [TrainingPoint],
        space: &Space,
    ) -> Option<(Vec<&'a TrainingPoint>, usize)> {
        let size = space.dimension();
        let radii =
            |point: &TrainingPoint| (self.regions[region].shape.distance(&point.x) / size as f64).sqrt();
        let own = all.iter().rev().filter(|point| self.region_of(&point.x) == region);
        let (mut designed, mut searched): (Vec<&TrainingPoint>, Vec<_>) =
            own.partition(|point| point.is_designed);
        designed.retain(|point| radii(point) < REACH_OF_DESIGN);
        designed.truncate(MOST_POINTS + size * size / 2);
        searched.retain(|point| radii(point) < REACH_OF_SEARCH);
        for points in [&mut designed, &mut searched] {
            points.sort_by(|a, b| a.score.nllf().total_cmp(&b.score.nllf()));
            points.dedup_by(|a, b| a.x == b.x);
        }
        let usable = designed.iter().filter(|point| !point.has_failed()).count();
        let stride = Some(usable).filter(|&count| count >= VALIDATED[0])?.div_ceil(VALIDATED[1]);
        let is_validated = |(place, _): &(usize, _)| *place < usable && place % stride == 0;
        let (validated, others): (Vec<_>, Vec<_>) = designed.into_iter().enumerate().partition(is_validated);
        let count = validated.len();
        let chosen = validated.into_iter().chain(others).map(|(_, point)| point).chain(searched);
        Some((chosen.take(MOST_POINTS + size * size / 2).collect(), count))
    }

    pub fn region_of(&self, x: &[f64]) -> usize {
        if self.regions.len() == 1 {
            return 0;
        }
        let heights = self.regions.iter().map(|region| region.height - 0.5 * region.shape.distance(x));
        heights.enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(index, _)| index)
    }

    /// The log posterior without the prior that `Space` knows.
    pub fn log_likelihood(&self, x: &[f64]) -> f64 {
        -self.interpolants[self.region_of(x)].misfit(x)
    }

    pub fn log_posterior(&self, space: &Space, x: &[f64]) -> f64 {
        let log_prior = space.log_prior(x);
        if log_prior.is_finite() { log_prior + self.log_likelihood(x) } else { log_prior }
    }

    /// Does `work` with the emulator in the model's place. Its calls count on from `calls`, and are then forgotten.
    pub fn stand_in<R>(
        self: &Arc<Self>,
        target: &dyn Target,
        calls: u64,
        work: impl FnOnce(&mut Posterior) -> R,
    ) -> R {
        let mut evaluator = StandIn { emulator: self.clone(), calls: VecDeque::new() };
        work(&mut Posterior::new(target, &mut CallCounts { calls, ..CallCounts::default() }, &mut evaluator))
    }

    fn reply(&self, call: &Call) -> Reply {
        match self.log_likelihood(&call.x) {
            f64::NEG_INFINITY => Reply::rejected(None),
            log_likelihood => Reply { score: Score { log_likelihood, log_prior: 0.0 }, ..Reply::default() },
        }
    }
}

impl CheapModel for Emulator {
    fn threads_for(&self, calls: usize) -> usize {
        calls / CALLS_WORTH_A_THREAD
    }

    fn has_time(&self) -> bool {
        true
    }

    fn evaluate(&self, calls: &[Call]) -> Outcome<Vec<Reply>> {
        Ok(calls.iter().map(|call| self.reply(call)).collect())
    }
}

struct StandIn {
    emulator: Arc<Emulator>,
    calls: VecDeque<Call>,
}

impl Evaluator for StandIn {
    fn submit(&mut self, call: Call) {
        self.calls.push_back(call);
    }

    fn receive(&mut self) -> Outcome<(Call, Reply)> {
        let call = self.calls.pop_front().expect("only what was submitted is waited for");
        let reply = self.emulator.reply(&call);
        Ok((call, reply))
    }

    fn cheap_model(&mut self, _: usize) -> Option<Arc<dyn CheapModel>> {
        Some(self.emulator.clone())
    }
}
