//! Trains the emulator, one batch of calls at a time. Each batch tests the emulator before it trains it.

use crate::math::statistics::quantile;
use std::sync::Arc;

use ndarray::Array2;

use super::chains::{self, hot_beta, laplace_draws};
use super::design::{Design, EmulatorTest, weights};
use super::{Emulator, TrainingPoint};
use crate::infer::sample::SamplerSettings;
use crate::infer::sample::mode_search::Mode;
use crate::infer::sample::population::Population;
use crate::infer::{Outcome, Point, Space, Target};
use crate::math::arrays::{Rows, stack_rows};
use crate::math::random::{Purpose, Random};

/// A mode's extent is judged from at least so many points for each parameter.
const LEAST_CLOUD: usize = 32;
/// If the model rejects nearly all of a first batch, the next has this share of its variance.
const NARROWING: f64 = 0.1;
/// Training has stalled unless so many tests bring the error below this share of what it was.
const TESTS_TO_IMPROVE: usize = 3;
const LEAST_IMPROVEMENT: f64 = 0.75;
const MOST_TESTS: usize = 10;
/// A point is covered if the hot chains are denser there than where this share of them stand, and if the
/// emulator has its cost to within so much.
const COVERED_QUANTILE: f64 = 0.05;
const FORESEEN: f64 = 1.0;
/// With this acceptance, an emulator whose chains are still spreading has not stalled.
const WORKING_ACCEPTANCE: f64 = 0.5;

#[derive(Default)]
pub struct Training {
    /// Those that are emulated.
    pub modes: Vec<Mode>,
    /// Those of them that no batch has been sent to yet.
    pub new_modes: Vec<Mode>,
    pub emulator: Option<Arc<Emulator>>,
    /// The cold and the hot chains on it.
    pub populations: Vec<Population>,
    pub batches: u64,
    /// Since the modes last changed.
    pub tests: Vec<EmulatorTest>,
    /// The draws of the last test, resampled to follow the true posterior: where exact chains can start.
    pub starts: Vec<Point>,
    pub is_done: bool,
}

impl Training {
    /// Begins again if these are not the modes that it knows. Its calls remain.
    pub fn follow(&mut self, modes: &[Mode]) {
        let is_new = |mode: &&Mode| self.modes.iter().all(|known| known.shape.centre != mode.shape.centre);
        let new_modes: Vec<Mode> = modes.iter().filter(is_new).cloned().collect();
        if !new_modes.is_empty() || modes.len() != self.modes.len() {
            *self = Training { modes: modes.into(), new_modes, batches: self.batches, ..Training::default() };
        }
    }

    /// Fits the emulator to all calls so far, and says whether they were enough.
    pub fn refit(&mut self, target: &dyn Target, seed: u64, points: &[TrainingPoint]) -> bool {
        let (space, mut random) = (target.space(), Random::at(seed, Purpose::Emulator, &[2, self.batches]));
        let (hot, least) = (self.populations.last().map(chains::cloud), LEAST_CLOUD * space.dimension());
        let cloud = |(region, mode): (usize, &Mode)| {
            let is_own =
                |x: &&[f64]| self.emulator.as_ref().is_some_and(|emulator| emulator.region_of(x) == region);
            let own: Vec<&[f64]> = hot.iter().flat_map(Rows::row_slices).filter(is_own).collect();
            let lacking = least.saturating_sub(own.len());
            let more =
                laplace_draws(space, std::slice::from_ref(mode), hot_beta(space), lacking, &mut random);
            stack_rows(space.dimension(), own.into_iter().chain(more.row_slices()))
        };
        let clouds: Vec<Array2<f64>> = self.modes.iter().enumerate().map(cloud).collect();
        let fitted = Emulator::fit(
            target,
            &self.modes,
            &clouds,
            points,
            self.emulator.as_deref(),
            self.batches as usize,
        );
        let is_fitted = fitted.is_some();
        self.emulator = fitted.map(Arc::new).or(self.emulator.take());
        is_fitted
    }

    pub fn run_chains(&mut self, target: &dyn Target, settings: &SamplerSettings) -> Outcome {
        if let Some(emulator) = &self.emulator {
            let earlier = std::mem::take(&mut self.populations);
            self.populations = emulator.stand_in(target, 0, |emulated| {
                chains::run(emulated, settings, &self.modes, earlier, self.batches)
            })?;
        }
        Ok(())
    }

    /// The next batch, of at most `count` points. A mode's first come from Laplace's approximation.
    pub fn design(
        &mut self,
        target: &dyn Target,
        settings: &SamplerSettings,
        points: &[TrainingPoint],
        count: usize,
    ) -> Outcome<Design> {
        let space = target.space();
        self.batches += 1;
        if self.new_modes.is_empty() && self.refit(target, settings.seed, points) {
            self.run_chains(target, settings)?;
            if let (Some(emulator), [cold, hot]) = (&self.emulator, &self.populations[..]) {
                return Ok(Design::new(emulator, space, cold, hot, count, points));
            }
        }
        let mut modes = std::mem::take(&mut self.new_modes);
        if modes.is_empty() {
            self.tests.push(EmulatorTest::HOPELESS);
            modes = self.modes.clone();
        }
        let beta = hot_beta(space) / NARROWING.powi(self.tests.len() as i32);
        let mut random = Random::at(settings.seed, Purpose::Emulator, &[3, self.batches]);
        let each: Vec<Array2<f64>> = modes
            .chunks(1)
            .map(|mode| laplace_draws(space, mode, beta, count / modes.len(), &mut random))
            .collect();
        let drawn = each
            .iter()
            .flat_map(Rows::row_slices)
            .filter(|x| modes.iter().all(|mode| mode.shape.centre != *x));
        Ok(Design { points: stack_rows(space.dimension(), drawn), ..Design::default() })
    }

    /// Takes note of how the emulator did on a batch.
    pub fn test(
        &mut self,
        design: &Design,
        answers: &[TrainingPoint],
        settings: &SamplerSettings,
    ) -> Option<EmulatorTest> {
        let test = design.test(answers)?;
        log::debug!("batch {}: {test:.3?}", self.batches);
        let error = |index: usize| answers[index].score.log_posterior() - design.predicted[index];
        let weights = weights(&(0..design.draws).map(error).collect::<Vec<_>>());
        let total: f64 = weights.iter().sum();
        // Systematic resampling, which repeats as few draws as it can.
        let start = |chain: usize| {
            let mut left = total * (chain as f64 + 0.5) / settings.chains as f64;
            let index = weights.iter().position(|weight| {
                left -= weight;
                left < 0.0
            })?;
            Some(Point { x: answers[index].x.clone(), score: answers[index].score })
        };
        self.starts = (0..settings.chains).filter_map(start).collect();
        self.tests.push(test);
        Some(test)
    }

    /// Tells whether the emulator foresees a cost at a point, and its chains go there.
    pub fn coverage(&self, space: &Space) -> impl Fn(&[f64], f64) -> bool {
        let visited = self.populations.last().and_then(|hot| {
            let learned = hot.learned.as_ref()?;
            let densities: Vec<f64> = hot.chains.iter().map(|point| learned.log_density(&point.x)).collect();
            Some((learned, quantile(&densities, COVERED_QUANTILE)))
        });
        move |x, cost| {
            let is_foreseen =
                |emulator: &Arc<Emulator>| (emulator.log_posterior(space, x) + cost).abs() < FORESEEN;
            visited.is_some_and(|(learned, least)| learned.log_density(x) > least)
                && self.emulator.as_ref().is_some_and(is_foreseen)
        }
    }

    /// Whether the chains spread no further in the last batches. One batch alone can seem so by chance.
    pub fn has_found_extent(&self) -> bool {
        self.tests.iter().rev().take(2).all(|test| !test.is_growing)
    }

    pub fn has_stalled(&self) -> bool {
        let lowest = |tests: &[EmulatorTest]| {
            tests.iter().map(|test| test.scatter + test.tail_error).fold(f64::MAX, f64::min)
        };
        let (earlier, recent) = self.tests.split_at(self.tests.len().saturating_sub(TESTS_TO_IMPROVE));
        let is_reaching_out =
            recent.last().is_some_and(|test| test.is_growing && test.acceptance > WORKING_ACCEPTANCE);
        self.tests.len() >= MOST_TESTS
            || (!earlier.is_empty()
                && !is_reaching_out
                && lowest(recent) > LEAST_IMPROVEMENT * lowest(earlier))
    }
}
