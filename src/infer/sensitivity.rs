//! Payoff sensitivity by MCMC: an optimiser climbs, and then chains start around its optimum.

use serde::{Deserialize, Serialize};

use super::optimize::{self, Optimiser};
use super::sample::{self, Sampler};
use super::{CallCounts, DrawStore, Findings, Fitter, Halt, Outcome, Posterior, Progress, decode, encode};
use crate::error::Result;
use crate::model::Problem;

#[derive(Serialize, Deserialize)]
enum Saved {
    Climbing(Vec<u8>),
    Sampling(Vec<u8>),
}

pub struct Sensitivity {
    /// None once it has arrived.
    climber: Option<Optimiser>,
    sampler: Sampler,
}

impl Sensitivity {
    pub fn new(
        climb: optimize::Settings,
        chains: sample::Settings,
        problem: &Problem,
        saved: Option<&[u8]>,
    ) -> Result<Self> {
        let (climber, sampled) = match saved.map(decode).transpose()? {
            None => (Some(Optimiser::new(climb, problem, None)?), None),
            Some(Saved::Climbing(state)) => (Some(Optimiser::new(climb, problem, Some(&state))?), None),
            Some(Saved::Sampling(state)) => (None, Some(state)),
        };
        Ok(Sensitivity { climber, sampler: Sampler::new(chains, problem, sampled.as_deref())? })
    }
}

impl Fitter for Sensitivity {
    fn step(&mut self, posterior: &mut Posterior, draws: &mut dyn DrawStore) -> Outcome {
        let Some(climber) = &mut self.climber else { return self.sampler.step(posterior, draws) };
        posterior.most_calls = self.sampler.most_calls();
        let is_over = match climber.step(posterior, draws) {
            Err(Halt::OutOfCalls) => true,
            outcome => outcome.map(|()| climber.has_arrived())?,
        };
        if let Some(best) = posterior.counts.best.as_ref().filter(|_| is_over) {
            self.sampler.start_around(&best.x, posterior.counts);
            self.climber = None;
        }
        Ok(())
    }

    fn is_finished(&self, counts: &CallCounts) -> bool {
        self.sampler.is_finished(counts)
    }

    fn progress(&self) -> Progress {
        self.climber.as_ref().map_or_else(|| self.sampler.progress(), Optimiser::progress)
    }

    fn findings(&self, problem: &Problem, counts: &CallCounts) -> Findings {
        self.sampler.findings(problem, counts)
    }

    fn save(&self) -> Vec<u8> {
        encode(&match &self.climber {
            Some(climber) => Saved::Climbing(climber.save()),
            None => Saved::Sampling(self.sampler.save()),
        })
    }
}
