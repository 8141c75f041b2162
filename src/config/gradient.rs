//! Whether a run makes Hamiltonian moves. That depends on the model and the options, and never on a time or the ranks.

use super::{Algorithm, Config, Proposals};
use crate::error::{Error, Result};
use crate::infer::Target;
use crate::infer::sample::GradientUse;
use crate::infer::sample::dynamics::STEPS_TO_TUNE;
use crate::model::WantsGradient;

impl Config {
    pub fn wants_gradient(&self) -> WantsGradient {
        match (&self.fit, &self.proposals) {
            (Algorithm::Dream | Algorithm::Pt, Proposals::Hamiltonian) => WantsGradient::Yes,
            (Algorithm::Dream | Algorithm::Pt, _) => WantsGradient::IfUseful,
            _ => WantsGradient::No,
        }
    }

    /// The option, if any, that needs each step to be one call.
    pub(super) fn counting_option(&self) -> Option<&'static str> {
        let options = [
            ("--limit", self.limit.is_some()),
            ("--burn-calls", self.burn_calls.is_some()),
            ("--payoff-mcmc", self.payoff_mcmc.is_some()),
        ];
        options.into_iter().find(|(_, is_given)| *is_given).map(|(name, _)| name)
    }

    pub(super) fn gradient_use(&self, target: &dyn Target) -> Result<GradientUse> {
        if self.proposals != Proposals::Hamiltonian {
            let is_suited = self.proposals == Proposals::Auto
                && self.counting_option().is_none()
                && !self.sets_moves_by_hand();
            let can_tune = self.burn.is_none_or(|steps| steps >= STEPS_TO_TUNE);
            return Ok(if is_suited && can_tune && target.gradient().is_some() {
                GradientUse::WherePays
            } else {
                GradientUse::Never
            });
        }
        let obstacle = match self.counting_option() {
            Some(option) => format!("does not work with {option}, since a trajectory's calls cannot be counted ahead"),
            None if self.wants_gradient() == WantsGradient::No => "works only with --fit=dream and --fit=pt".into(),
            None if target.gradient().is_none() => "needs a gradient: each experiment must be a formula with no [ode], or a `python` or `library` source with a `gradient`".into(),
            None if target.space().axes.iter().all(|axis| axis.integer) => "needs a parameter that is not a whole number".into(),
            None => return Ok(GradientUse::Always),
        };
        Err(Error::Input(format!("--proposals=hamiltonian {obstacle}")))
    }
}
