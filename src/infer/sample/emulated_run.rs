//! Where a run with an emulator differs from one without: which of the two the chains run on, and when.

use super::burn_in::BurnIn;
use super::ensemble::Ensemble;
use super::mode_search::ModeSearch;
use super::moves::{CAUTIOUS_PLACES, CYCLE, EmulatedProposal};
use super::sampler::{Phase, Sampler, SamplerState};
use super::sampling::Sampling;
use super::{Burn, Goal, GradientUse};
use crate::infer::emulate::{EmulatorUse, Stage, chains};
use crate::infer::{CallCounts, DrawStore, Halt, Outcome, Posterior};
use crate::math::random::{Purpose, Random};

/// Before exact draws, burn-in on the emulator only has to train a proposal, and ends after so many steps.
const LONGEST_BURN_IN: u64 = 480;

impl Sampler {
    pub(super) fn emulator_stage(&self) -> Option<Stage> {
        self.state.emulation.as_ref().map(|emulation| emulation.stage)
    }

    pub(super) fn is_approximate(&self) -> bool {
        self.state.emulation.as_ref().is_some_and(|emulation| emulation.is_approximate)
    }

    /// Whether an approximate run is to be made exact, or has failed its check and can do better.
    pub(super) fn must_train_on(&self, counts: &CallCounts) -> bool {
        let wants_exact = self.settings.emulator != EmulatorUse::Approximate;
        let emulation = self.state.emulation.as_ref().filter(|emulation| emulation.is_approximate);
        emulation
            .is_some_and(|emulation| wants_exact || emulation.should_train_on(&self.settings, counts.calls))
    }

    pub(super) fn train_on(&mut self, draws: &mut dyn DrawStore) {
        let (mut emulation, start) = (self.state.emulation.take(), std::mem::take(&mut self.state.start));
        let is_approximate = self.settings.emulator == EmulatorUse::Approximate;
        emulation.iter_mut().for_each(|emulation| emulation.reopen(is_approximate));
        self.message = Some(match is_approximate {
            true => "the emulator failed its check, and is trained further".into(),
            false => "the approximate draws make way for exact ones; the calls so far are kept".into(),
        });
        self.state = SamplerState { emulation, start, ..SamplerState::default() };
        draws.discard();
    }

    pub(super) fn lacks_check(&self) -> bool {
        self.is_approximate()
            && self.state.emulation.as_ref().is_some_and(|emulation| emulation.check.is_none())
    }

    /// Does one round of the search and the training, and starts the chains if that was the last.
    pub(super) fn train(&mut self, posterior: &mut Posterior) -> Outcome {
        let (settings, SamplerState { emulation: Some(emulation), start, ensemble, burn_in, phase, .. }) =
            (&self.settings, &mut self.state)
        else {
            return Ok(());
        };
        match emulation.step(posterior, settings, &mut start.search) {
            Err(Halt::OutOfCalls) => start.too_low_limit = settings.most_calls,
            outcome => outcome?,
        }
        let training = &emulation.training;
        if let (Stage::StandingIn, Some(emulator), [cold, ..]) =
            (emulation.stage, &training.emulator, &training.populations[..])
        {
            let mut population = emulator.stand_in(posterior.target, 0, |emulated| {
                chains::populate(emulated, chains::cloud(cold), settings.chains, 1.0, settings.controls)
            })?;
            cold.learned.iter().for_each(|learned| population.adopt(learned.clone()));
            (*ensemble, *phase) =
                (Ensemble { populations: vec![population], ..Ensemble::default() }, Phase::BurnIn);
            burn_in.begin(0, false);
        } else if let Some(reason) = emulation.why_abandoned.as_ref().filter(|_| !emulation.is_approximate) {
            self.message = Some(format!("going on without the emulator: {reason}"));
            // A mode at which the derivatives failed has a false shape, and would mislead the chains.
            if emulation.search.has_stalled || start.search.modes.is_empty() {
                start.search = ModeSearch::default();
            } else {
                (start.search.waves, start.has_searched) = (1, emulation.search.is_over());
            }
        }
        Ok(())
    }

    /// Does one step of the chains on the emulator. Once they are burnt in, exact draws begin if they are wanted.
    pub(super) fn advance_on_emulator(
        &mut self,
        posterior: &mut Posterior,
        draws: &mut dyn DrawStore,
    ) -> Outcome {
        let Some(emulator) =
            self.state.emulation.as_ref().and_then(|emulation| emulation.training.emulator.clone())
        else {
            return Ok(());
        };
        // Burn-in may add to the modes, but what it finds here is not the model's.
        let (calls, search, settings) =
            (posterior.counts.calls, self.state.start.search.clone(), self.settings.clone());
        // An emulator gives neither gradients nor parts.
        (self.settings.gradient, self.settings.allows_sequences) = (GradientUse::Never, false);
        if matches!(settings.goal, Goal::Calls(_)) {
            self.settings.goal = Goal::Calls(None);
        }
        let outcome = emulator.stand_in(posterior.target, calls, |emulated| self.advance(emulated, draws));
        (self.state.start.search, self.settings) = (search, settings);
        outcome?;
        let SamplerState { emulation: Some(emulation), ensemble, burn_in, phase, .. } = &mut self.state
        else {
            return Ok(());
        };
        let is_overdue = self.settings.burn == Burn::Auto && ensemble.step >= LONGEST_BURN_IN;
        if let Phase::Sampling(sampling) = phase {
            sampling.calls_before = calls;
        } else if !is_overdue {
            return Ok(());
        }
        if emulation.is_approximate {
            return Ok(());
        }
        let population = &mut ensemble.populations[0];
        let mut random = Random::at(self.settings.seed, Purpose::Emulator, &[4]);
        let wide = emulation.training.populations.pop().and_then(|hot| hot.learned);
        let tuned = |learned| EmulatedProposal::tuned(emulator, wide, learned, posterior.space, &mut random);
        population.emulated = population.learned.as_ref().map(tuned);
        population.chains = std::mem::take(&mut emulation.training.starts);
        if is_overdue || population.mix.independent_places <= CAUTIOUS_PLACES {
            population.walk_on_emulator();
        } else {
            population.mix.independent_places = CYCLE - 1;
        }

        population.mix.forget_performance();
        emulation.stage = Stage::Proposing;
        emulation.forget_training();
        *burn_in = BurnIn { trace: std::mem::take(&mut burn_in.trace), ..BurnIn::default() };
        *phase = Phase::Sampling(Box::new(Sampling::begin(ensemble, calls)));
        Ok(())
    }
}
