//! Payoff sensitivity by MCMC: an optimiser climbs, and then chains start around its optimum.

use super::optimize::Optimiser;
use super::sample::Sampler;
use super::{CallCounts, DrawStore, Findings, Fitter, Halt, Outcome, Posterior, Progress, Target};

pub struct PayoffMcmc {
    /// None once it has found the optimum.
    pub optimiser: Option<Optimiser>,
    pub sampler: Sampler,
}

impl Fitter for PayoffMcmc {
    fn step(&mut self, posterior: &mut Posterior, draws: &mut dyn DrawStore) -> Outcome {
        let Some(optimiser) = &mut self.optimiser else { return self.sampler.step(posterior, draws) };
        posterior.most_calls = self.sampler.settings.most_calls;
        let is_over = match optimiser.step(posterior, draws) {
            Err(Halt::OutOfCalls) => true,
            outcome => outcome.map(|()| optimiser.has_arrived())?,
        };
        if let Some(best) = posterior.counts.best.as_ref().filter(|_| is_over) {
            self.sampler.start_around(&best.x, posterior.counts.calls);
            self.optimiser = None;
        }
        Ok(())
    }

    fn is_finished(&self, counts: &CallCounts) -> bool {
        self.sampler.is_finished(counts)
    }

    fn progress(&self) -> Progress {
        self.optimiser.as_ref().map_or_else(|| self.sampler.progress(), Optimiser::progress)
    }

    fn findings(&self, target: &dyn Target, counts: &CallCounts) -> Findings {
        self.sampler.findings(target, counts)
    }

    fn take_message(&mut self) -> Option<String> {
        self.sampler.take_message()
    }
}
