//! The settings of the fitter that a `Config` describes, for a model of a given size.

use super::catalogue::MOST_CHAINS;
use super::{Algorithm, CallBudget, Config, Proposals};
use crate::error::{Error, Result};
use crate::infer::optimize::{MethodName, OptimiserSettings};
use crate::infer::sample::optional_moves::suits_hamiltonian;
use crate::infer::sample::{
    Burn, Controls, CoolingLaw, CoolingSchedule, Goal, Init, SamplerSettings, Tempering,
};
use crate::infer::{GradientCost, Space, Target};

/// The most numbers that a population may hold: members times parameters.
const MOST_POPULATION: usize = 10_000_000;
/// Enough to feed a few hundred workers, and to measure errors from their scatter.
const USUAL_CHAINS: usize = 64;
/// Each chain needs its own burn-in, so with many parameters and a quick gradient there are few. Above so many operations
/// for a gradient, it is better to feed more workers.
const HAMILTONIAN_CHAINS: usize = 8;
const QUICK_GRADIENT: usize = 1_000_000;
/// The chains get so many steps, and so many more for each parameter, to cool by a factor of e.
const COOLING_STEPS: usize = 100;
const COOLING_STEPS_FOR_A_PARAMETER: usize = 20;
/// Geometric cooling to the usual floor takes about so many factors of e, and linear cooling as long.
const FACTORS_OF_E: f64 = 20.0;
/// Cold chains leave a local minimum only by jumping, and most easily in a few parameters.
const ANNEALING_SUBSPACE_RATE: f64 = 0.5;
const ANNEALING_JUMP_RATE: f64 = 0.2;
/// How far from the best point `--keep_best` starts, as a share of each range.
const NEAR_BEST: f64 = 0.1;
/// Draws of an emulator are free, so there are enough for their own error to be far below the emulator's.
const APPROXIMATE_ESS: f64 = 100_000.0;

impl Config {
    /// `usual_span` is the calls in which to cool by a factor of e, unless the options say.
    pub(super) fn cooling_schedule(&self, usual_span: f64) -> CoolingSchedule {
        let usual_span = usual_span * if self.schedule == CoolingLaw::Linear { FACTORS_OF_E } else { 1.0 };
        // The floor's reciprocal multiplies the cost, and must leave that finite.
        CoolingSchedule {
            law: self.schedule,
            first: self.temperature,
            floor: self.floor.max(1e-100),
            span: self.cooling.unwrap_or(usual_span),
        }
    }

    /// The count that `--pop` asks for, if it is given.
    fn population(&self, space: &Space) -> Result<Option<usize>> {
        let Some(pop) = self.pop else { return Ok(None) };
        let wanted = if pop < 0.0 { -pop } else { pop * space.dimension() as f64 };
        let count = (wanted - self.origin.conventions.rounding_slack).ceil() as usize;
        if count == 0 || count as u64 > MOST_CHAINS || count * space.dimension() > MOST_POPULATION {
            return Err(Error::Input(format!(
                "--pop={pop} gives {count}, but the limits are 1 to {MOST_CHAINS}, and {MOST_POPULATION} numbers in all"
            )));
        }
        Ok(Some(count))
    }

    /// Chains draw their differences from an archive, so they need not outnumber the parameters.
    pub fn chains(&self, target: &dyn Target) -> Result<usize> {
        let space = target.space();
        let (is_tempering, least) = (self.fit == Algorithm::Pt, self.origin.conventions.least_chains);
        let usual = (space.dimension() / 2).max(USUAL_CHAINS) / if is_tempering { 2 } else { 1 };
        let usual = match target.gradient().filter(|_| suits_hamiltonian(space)) {
            _ if !self.gradient_use(target)?.is_from_outset(space) => usual,
            Some(GradientCost::Operations(..QUICK_GRADIENT)) if self.init == Init::Auto => HAMILTONIAN_CHAINS,
            _ => usual.min(USUAL_CHAINS),
        };
        let temperatures = if is_tempering { self.temperatures } else { 1 };
        let most = MOST_POPULATION / 4 / (temperatures * (space.quantities.len() + 8));
        let by_default = self.pop.map_or(Some(usual), |pop| {
            let is_default = self.origin.conventions.default_pop == Some(pop);
            Some((pop * space.dimension() as f64) as usize).filter(|&chains| is_default && chains > most)
        });
        // A default gives way to the limit on memory. Only a count that was asked for is refused.
        let chains = match (self.chains, by_default) {
            (Some(chains), _) => chains,
            (None, Some(chains)) => return Ok(chains.min(most).max(least.min(chains))),
            (None, None) => self.population(space)?.unwrap_or(usual).max(least),
        };
        if chains > most {
            let (chains, limit) = (chains * temperatures, MOST_POPULATION / 4);
            return Err(Error::Input(format!(
                "{chains} chains are too many for this model; the limit is {limit} numbers in all"
            )));
        }
        Ok(chains)
    }

    /// A model is cheap if it is a plain formula. A run that is being resumed has its `chains` already.
    pub fn sampler(
        &self,
        target: &dyn Target,
        is_cheap: bool,
        chains: Option<usize>,
    ) -> Result<SamplerSettings> {
        let space = target.space();
        if self.search.is_some() && self.init != Init::Auto {
            return Err(Error::Input(
                "--search sets the starts of the search for modes, which only --init=auto makes".into(),
            ));
        }
        let is_approximate = self.fit == Algorithm::Emulator;
        let Config {
            seed,
            thin,
            ess,
            gamma,
            stretch,
            jitter,
            pairs,
            snooker_rate,
            outliers,
            outlier_rate,
            alpha,
            trim,
            ..
        } = *self;
        let (chains, anneals) =
            (chains.map_or_else(|| self.chains(target), Ok)?, self.fit == Algorithm::Anneal);
        let steps = self.steps.or(self.samples.map(|samples| samples.div_ceil(chains as u64)));
        if steps.is_some_and(|steps| steps < thin) {
            return Err(Error::Input(format!("with --thin={thin}, so few steps would keep no draw")));
        }
        let ess = if is_approximate && !self.origin.options.has("ess") { APPROXIMATE_ESS } else { ess };
        let limit =
            self.limit.filter(|_| !is_approximate).map(|limit| Some(limit).filter(|&limit| limit > 0));
        let usual_span = chains * (COOLING_STEPS + COOLING_STEPS_FOR_A_PARAMETER * space.dimension());
        let annealing = anneals.then(|| self.cooling_schedule(usual_span as f64));
        let burn = self.burn.map(Burn::Steps).or(self.burn_calls.map(Burn::Calls)).unwrap_or(Burn::Auto);
        if let (Some(Some(limit)), Burn::Calls(burn)) = (limit, burn)
            && limit < burn + 2 * chains as u64
            && annealing.is_none_or(|schedule| schedule.ends_in_sampling())
        {
            return Err(Error::Input(format!(
                "a limit of {limit} calls (--limit, MCLIMIT) includes the {burn} of burn-in (--burn-calls, MCBURNIN), and leaves no draws for {chains} chains"
            )));
        }
        if pairs == Some(0) && jitter.is_none_or(|jitter| jitter == 0.0) {
            return Err(Error::Input("with no pairs (--pairs, MCUPDATEPAIRS) only --jitter (MCDELTA) moves the chains, so it must be above 0".into()));
        }
        let subspace_rate = self.subspace_rate.or(anneals.then_some(ANNEALING_SUBSPACE_RATE));
        let jump_rate = self.jump_rate.or(anneals.then_some(ANNEALING_JUMP_RATE));
        let tempering =
            Tempering { temperatures: self.temperatures, coldest: self.t_min, hottest: self.t_max };
        Ok(SamplerSettings {
            seed,
            chains,
            burn,
            thin,
            goal: steps
                .map(Goal::Steps)
                .or(limit.map(Goal::Calls))
                .unwrap_or(Goal::Ess { ess, most_steps: self.max_steps }),
            most_calls: self.budget().map(CallBudget::for_fitter),
            init: match self.init {
                Init::Auto if anneals => Init::Lhs,
                Init::Auto if self.payoff_mcmc.is_some() => Init::Hybrid,
                init => init,
            },
            learns: self.proposals != Proposals::Classic,
            allows_sequences: self.counting_option().is_none(),
            gradient: self.gradient_use(target)?,
            search: self.search,
            emulator: self.emulator_use(space, is_cheap)?,
            controls: Controls { gamma, stretch, jitter, pairs, subspace_rate, jump_rate, snooker_rate },
            outliers,
            outlier_rate,
            alpha,
            trim,
            tempering: (self.fit == Algorithm::Pt).then_some(tempering),
            annealing,
            keeps_tempered: self.record.is_some(),
        })
    }

    pub fn optimiser(&self, method: MethodName, space: &Space) -> Result<OptimiserSettings> {
        let Config { seed, steps, ftol, xtol, radius, starts, payoff_value, .. } = *self;
        Ok(OptimiserSettings {
            method,
            seed,
            steps,
            ftol,
            xtol,
            population: self.population(space)?,
            crossover: self.cr,
            scale: self.f,
            radius,
            starts,
            jump: self.jump.or(self.keep_best.then_some(NEAR_BEST)).filter(|&jump| jump > 0.0),
            resyntheses: self.resynth,
            payoff_value,
        })
    }
}
