//! Whether a run uses an emulator. That depends on the model and the options, and never on a time or the ranks.

use super::{Algorithm, Config, Emulate, Proposals};
use crate::error::{Error, Result};
use crate::infer::Space;
use crate::infer::emulate::EmulatorUse;
use crate::infer::sample::Init;

/// With more parameters an emulator's own arithmetic takes minutes, so it must be asked for; and with more
/// than the second number it would outgrow the memory.
const MOST_PARAMETERS: [usize; 2] = [32, 100];
/// An approximate fit needs so many calls for each parameter, and for two more, to make an emulator at all.
const LEAST_CALLS: u64 = 20;

impl Config {
    /// What would stand in the way of an emulator that was asked for.
    fn obstacle(&self, space: &Space) -> Option<String> {
        let options = [
            ("--init", self.init != Init::Auto),
            ("--proposals=classic", self.proposals == Proposals::Classic),
            ("--proposals=hamiltonian", self.proposals == Proposals::Hamiltonian),
            ("--search", self.search.is_some()),
            ("--burn-calls", self.burn_calls.is_some()),
            ("--payoff-mcmc", self.payoff_mcmc.is_some()),
            ("--record", self.record.is_some()),
            ("a control file", !self.origin.conventions.limit_counts_all_calls),
        ];
        let axes = &space.axes;
        let option = options.into_iter().find(|(_, is_given)| *is_given).map(|(name, _)| name.into());
        let integer =
            axes.iter().find(|axis| axis.integer).map(|axis| format!("a whole number such as {}", axis.name));
        let size =
            (axes.len() > MOST_PARAMETERS[1]).then(|| format!("more than {} parameters", MOST_PARAMETERS[1]));
        let periodic = axes
            .iter()
            .find(|axis| axis.period.is_some())
            .map(|axis| format!("a periodic parameter such as {}", axis.name));
        option.or(integer).or(periodic).or(size)
    }

    pub(super) fn sets_moves_by_hand(&self) -> bool {
        let rates = [
            self.gamma,
            self.stretch,
            self.jitter,
            self.subspace_rate,
            self.jump_rate,
            self.snooker_rate,
            self.outlier_rate,
        ];
        self.pairs.is_some() || rates.iter().any(Option::is_some)
    }

    pub fn emulator_use(&self, space: &Space, is_cheap: bool) -> Result<EmulatorUse> {
        let size = space.dimension();
        let (asking, wanted) = match (&self.fit, &self.emulate) {
            (Algorithm::Emulator, _) => ("--fit=emulator", EmulatorUse::Approximate),
            (Algorithm::Dream, Emulate::On) => ("--emulate=on", EmulatorUse::Exact),
            (Algorithm::Dream, Emulate::Auto) => {
                // Whoever sets the burn-in or the moves by hand wants those chains on the model itself.
                let is_by_hand = self.burn.is_some() || self.sets_moves_by_hand();
                // The emulator's own search would climb a prior that has no highest point.
                let is_suited = !is_cheap && size <= MOST_PARAMETERS[0] && space.search_penalty.is_none();
                let is_used = is_suited && !is_by_hand && self.obstacle(space).is_none();
                return Ok(if is_used { EmulatorUse::Exact } else { EmulatorUse::None });
            }
            _ => return Ok(EmulatorUse::None),
        };
        if let Some(obstacle) = self.obstacle(space) {
            return Err(Error::Input(format!("{asking} does not work with {obstacle}")));
        }
        let least = LEAST_CALLS * (size as u64 + 2);
        match self.budget().filter(|budget| wanted == EmulatorUse::Approximate && budget.limit < least) {
            Some(_) => Err(Error::Input(format!(
                "{asking} needs a --limit of at least {least} calls for this model, and three times that to do well"
            ))),
            None => Ok(wanted),
        }
    }
}
