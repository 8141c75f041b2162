//! The first phase of an emulated run: the search and the training, side by side in rounds of calls.
//! This file decides what each round asks for, and whether the emulator is good enough to be used.

use std::collections::HashMap;

use super::climb::Climb;
use super::design::{Design, EmulatorTest};
use super::search::WideSearch;
use super::training::Training;
use super::{EmulatorReport, TrainingPoint};
use crate::infer::concurrent::run_task;
use crate::infer::sample::SamplerSettings;
use crate::infer::sample::mode_search::{MOST_WAVES, ModeSearch};
use crate::infer::sample::population::Population;
use crate::infer::{Halt, Outcome, Point, Posterior, Target, Task};
use crate::math::arrays::Rows;

/// A batch has so many calls for each parameter, and for two more: for exact draws, and for approximate ones.
const BATCH: usize = 14;
const APPROXIMATE_BATCH: usize = 6;
/// With the search beside it, a batch should still be one round on 256 workers.
const MOST_BATCH: usize = 192;
const LEAST_BATCH: usize = 8;
/// Without residuals a batch is large enough for a quadratic, with this much to spare.
const QUADRATIC_MARGIN: f64 = 1.25;
/// An approximate fit aims at so many calls for each parameter and two more. Its search gets the first share
/// of them, or the second if it has found nothing yet.
const APPROXIMATE_CALLS: usize = 60;
const SEARCH_SHARES: [f64; 2] = [0.4, 0.6];
/// It goes back to training after a failed check until it has made so many checks.
const MOST_CHECKS: u64 = 5;
/// Modes whose log mass is within this of the heaviest's are emulated, if there are no more than so many.
const EMULATED_MASS: f64 = 10.0;
const MOST_MODES: usize = 8;
/// A training point that beats the best mode by this much starts a new climb.
const BETTER_THAN_MODE: f64 = 2.0;

/// The most scatter and tail error of a test that ends the training, after which the emulator is refitted
/// once more: for exact draws, and for approximate ones.
const TRAINED: [f64; 2] = [0.25, 0.02];
const TRAINED_FOR_CHECK: [f64; 2] = [0.15, 0.02];
/// The same for the check of approximate draws. No mean can be off by more standard deviations than the
/// scatter, and a 95% interval's end moves by 0.1 of one if 0.006 of the mass crosses it.
const CHECKED: [f64; 2] = [0.1, 0.01];
/// With less acceptance or more tail error, exact draws come cheaper without the emulator.
const LEAST_ACCEPTANCE: f64 = 0.5;
const MOST_TAIL_ERROR: f64 = 0.2;
/// The tests that show how the emulator does now.
const RECENT_TESTS: usize = 3;
/// Under a limit, one call in so many is kept for the check, within these counts.
const CHECK_SHARE: u64 = 10;
const CHECK_CALLS: [u64; 2] = [16, 64];

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Stage {
    #[default]
    Training,
    /// The chains run on the emulator: for burn-in, and for the draws too if those are approximate.
    StandingIn,
    /// It proposes, and the model decides.
    Proposing,
    Abandoned,
}

#[derive(Default)]
pub struct Emulation {
    pub stage: Stage,
    pub is_approximate: bool,
    /// Every call, until the emulator can be trained no further.
    pub points: Vec<TrainingPoint>,
    pub search: WideSearch,
    pub training: Training,
    /// The calls and rounds of the search, the training and the checks.
    pub calls: u64,
    pub rounds: u64,
    /// The check of the approximate draws that are now kept, and how many checks there have been.
    pub check: Option<EmulatorTest>,
    pub checks: u64,
    pub why_abandoned: Option<String>,
}

impl Emulation {
    pub fn new(target: &dyn Target, is_approximate: bool) -> Emulation {
        Emulation { is_approximate, search: WideSearch::new(target.space()), ..Emulation::default() }
    }

    fn batch_size(&self, target: &dyn Target) -> usize {
        let size = target.space().dimension();
        let usual = if self.is_approximate { APPROXIMATE_BATCH } else { BATCH } * (size + 2);
        let quadratic = if target.least_squares().is_some() { 0 } else { (size + 1) * (size + 2) / 2 };
        (usual * self.training.modes.len().max(1))
            .min(MOST_BATCH)
            .max((QUADRATIC_MARGIN * quadratic as f64) as usize)
    }

    /// The calls that a limit leaves for the search and the training.
    fn room(&self, settings: &SamplerSettings, calls: u64) -> usize {
        let Some(most) = settings.most_calls else { return usize::MAX };
        let for_check =
            if self.is_approximate { (most / CHECK_SHARE).clamp(CHECK_CALLS[0], CHECK_CALLS[1]) } else { 0 };
        most.saturating_sub(calls + for_check) as usize
    }

    /// Does one round. If an exact run has too few calls left for it, nothing changes.
    pub fn step(
        &mut self,
        posterior: &mut Posterior,
        settings: &SamplerSettings,
        found: &mut ModeSearch,
    ) -> Outcome {
        let (target, room) = (posterior.target, self.room(settings, posterior.counts.calls));
        let is_training = !self.training.is_done && !self.training.modes.is_empty();
        let mut count = if is_training { self.batch_size(target) } else { 0 };
        let mut round = self.search.plan(target, found, settings.seed, self.is_approximate);
        if self.is_approximate {
            count = Some(count.min(room)).filter(|&count| count >= LEAST_BATCH).unwrap_or(0);
            self.training.is_done |= is_training && count == 0;
            if round.points().len() > self.calls_for_search(target, settings, found).min(room - count) {
                self.search.cut_short(target.space(), found);
                round = self.search.plan(target, found, settings.seed, true);
            }
        } else if count + round.points().len() > room {
            return Err(Halt::OutOfCalls);
        }
        let design = match count {
            0 => Design::default(),
            _ => self.training.design(target, settings, &self.points, count)?,
        };
        let test = self.call(posterior, settings, &design, round.points())?;
        self.search.absorb(target, round, &self.points, found, self.training.coverage(target.space()))?;
        let [most_scatter, most_tail_error] = if self.is_approximate { TRAINED_FOR_CHECK } else { TRAINED };
        // The long burn-in and the check of an approximate fit are other ways to find the extent.
        let has_found_extent = self.training.has_found_extent()
            || (self.is_approximate && test.is_some_and(|test| !test.is_growing));
        self.training.is_done |= self.training.has_stalled()
            || test.is_some_and(|test| {
                has_found_extent && test.scatter < most_scatter && test.tail_error < most_tail_error
            });
        found.relabel_best(posterior);
        if self.search.is_over() {
            found.settle_labels(target.space());
            found.prune(f64::NEG_INFINITY);
        }
        self.climb_from_better_point(posterior.counts.best.as_ref(), found);

        let heaviest = found.modes.first().map_or(0.0, |mode| mode.log_mass(1.0));
        let count = found.modes.partition_point(|mode| mode.log_mass(1.0) > heaviest - EMULATED_MASS);
        self.training.follow(&found.modes[..count.min(MOST_MODES)]);
        if count > MOST_MODES && !self.is_approximate {
            self.abandon(format!("the search found more than {MOST_MODES} peaks"));
        } else if found.modes.is_empty() && self.search.is_over() {
            self.abandon("the search found no peak".into());
        } else if self.training.is_done && self.search.is_over() {
            self.conclude(target, settings)?;
        }
        Ok(())
    }

    fn calls_for_search(&self, target: &dyn Target, settings: &SamplerSettings, found: &ModeSearch) -> usize {
        let usual = (APPROXIMATE_CALLS * (target.space().dimension() + 2)) as u64;
        let budget = match (settings.most_calls, found.modes.is_empty()) {
            (None, true) => return usize::MAX,
            (most, is_empty) => SEARCH_SHARES[usize::from(is_empty)] * most.unwrap_or(usual) as f64,
        };
        (budget as usize).saturating_sub(self.points.iter().filter(|point| !point.is_designed).count())
    }

    /// Calls the model for the design and then at the other points, and tests the emulator on the former.
    fn call(
        &mut self,
        posterior: &mut Posterior,
        settings: &SamplerSettings,
        design: &Design,
        others: Vec<Vec<f64>>,
    ) -> Outcome<Option<EmulatorTest>> {
        let all: Vec<Vec<f64>> = design.points.row_slices().map(Vec::from).chain(others).collect();
        let (first, designed, calls_before) =
            (self.points.len(), design.points.nrows(), posterior.counts.calls);
        // A climb starts at a point that has been evaluated, and two may try the same corner of the bounds.
        let bits = |x: &[f64]| x.iter().map(|x| x.to_bits()).collect::<Vec<u64>>();
        let mut known: HashMap<_, _> =
            self.points.iter().enumerate().map(|(place, point)| (bits(&point.x), place)).collect();
        let places: Vec<usize> =
            (first..).zip(&all).map(|(place, x)| *known.entry(bits(x)).or_insert(place)).collect();
        let new = all
            .iter()
            .zip(&places)
            .zip(first..)
            .filter(|((_, place), own)| *place == own)
            .map(|((x, _), _)| &x[..]);
        let replies = run_task(posterior, async |probe| {
            probe.is_exploring.set(true);
            probe.ask(Task::Sketch, new).await
        })?;
        let mut replies = replies.into_iter();
        for (index, (x, place)) in all.into_iter().zip(places).enumerate() {
            let point = self
                .points
                .get(place)
                .cloned()
                .unwrap_or_else(|| TrainingPoint::new(x, replies.next().unwrap_or_default()));
            self.points.push(TrainingPoint { is_designed: index < designed, ..point });
        }
        self.calls += posterior.counts.calls - calls_before;
        self.rounds += u64::from(posterior.counts.calls > calls_before);
        log::debug!("round {}: {} calls, {} climbs", self.rounds, self.calls, self.search.climbs.len());
        Ok(self.training.test(design, &self.points[first..][..designed], settings))
    }

    fn climb_from_better_point(&mut self, best: Option<&Point>, found: &ModeSearch) {
        let Some(best) = best.filter(|_| self.search.is_over() && self.search.waves < MOST_WAVES) else {
            return;
        };
        let is_beaten =
            found.modes.iter().all(|mode| best.score.nllf() < mode.score.nllf() - BETTER_THAN_MODE);
        if is_beaten && !found.modes.is_empty() {
            self.search.climbs.push(Climb::new(best.x.clone(), true));
            self.search.waves += 1;
        }
    }

    /// Makes the last fit of the emulator, or gives it up.
    fn conclude(&mut self, target: &dyn Target, settings: &SamplerSettings) -> Outcome {
        let test = self.training.tests.last().copied().unwrap_or(EmulatorTest::HOPELESS);
        if !self.is_approximate && (test.acceptance < LEAST_ACCEPTANCE || test.tail_error > MOST_TAIL_ERROR) {
            self.abandon("it did not predict the model well enough".into());
            return Ok(());
        }
        // Beyond the chains' reach, only an emulator that has been extrapolating well can be believed.
        let has_erred =
            self.training.tests.iter().rev().take(RECENT_TESTS).any(|test| test.tail_error > TRAINED[1]);
        if !self.is_approximate && !self.training.has_found_extent() && has_erred {
            self.abandon("it could not follow the posterior's tails".into());
            return Ok(());
        }
        self.training.refit(target, settings.seed, &self.points);
        if self.is_approximate {
            self.training.run_chains(target, settings)?;
        }
        match self.training.populations.is_empty() {
            true => self.abandon("too few calls near the peak gave a result".into()),
            false => self.stage = Stage::StandingIn,
        }
        Ok(())
    }

    pub fn abandon(&mut self, reason: String) {
        (self.stage, self.why_abandoned) = (Stage::Abandoned, Some(reason));
        if !self.is_approximate {
            self.forget_training();
        }
    }

    /// Lets go of what only further training would need, to keep checkpoints small.
    pub fn forget_training(&mut self) {
        self.points = vec![];
        self.training = Training { tests: std::mem::take(&mut self.training.tests), ..Training::default() };
    }

    /// Calls the model at states of these `chains` on the emulator, and in its widest gaps.
    pub fn check(
        &mut self,
        posterior: &mut Posterior,
        settings: &SamplerSettings,
        chains: &Population,
    ) -> Outcome {
        let left = settings.most_calls.map_or(u64::MAX, |most| most.saturating_sub(posterior.counts.calls));
        let count = (self.batch_size(posterior.target) as u64).min(left) as usize;
        let design = match (&self.training.emulator, self.training.populations.last()) {
            (Some(emulator), Some(hot)) => {
                Design::new(emulator, posterior.space, chains, hot, count, &self.points)
            }
            _ => Design::default(),
        };
        let test = self.call(posterior, settings, &design, vec![])?;
        (self.check, self.checks) = (Some(test.unwrap_or(EmulatorTest::HOPELESS)), self.checks + 1);
        Ok(())
    }

    fn has_passed_check(&self) -> Option<bool> {
        self.check
            .map(|check| check.failures == 0 && check.scatter < CHECKED[0] && check.tail_error < CHECKED[1])
    }

    /// Whether the check has failed, and there are calls left to do better.
    pub fn should_train_on(&self, settings: &SamplerSettings, calls: u64) -> bool {
        self.has_passed_check() == Some(false)
            && self.checks < MOST_CHECKS
            && self.room(settings, calls) >= LEAST_BATCH
    }

    /// Goes back to training, with every call so far. An approximate run that is made exact also searches in full.
    pub fn reopen(&mut self, is_approximate: bool) {
        self.search.needs_wave |= self.is_approximate && !is_approximate;
        (self.stage, self.is_approximate, self.check, self.why_abandoned) =
            (Stage::Training, is_approximate, None, None);
        (self.training.is_done, self.training.tests) = (false, vec![]);
    }

    pub fn report(&self) -> EmulatorReport {
        EmulatorReport {
            is_approximate: self.is_approximate,
            calls: self.calls,
            rounds: self.rounds,
            last_test: if self.is_approximate { self.check } else { self.training.tests.last().copied() },
            has_passed_check: self.has_passed_check(),
            why_abandoned: self.why_abandoned.clone(),
        }
    }
}
