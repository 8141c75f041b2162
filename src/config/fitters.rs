//! Settings -> the fitter that they describe.

use super::{Options, Settings};
use crate::error::{Error, Result};
use crate::infer::sample::{
    self, Burn, Controls, Goal, Init, Law, OutlierTest, Sampler, Schedule, Tempering,
};
use crate::infer::sensitivity::Sensitivity;
use crate::infer::{Fitter, optimize};
use crate::model::Problem;
use crate::session::budget::Budget;

/// `usual_span` is the calls in which to cool by a factor of e, unless the options say.
pub fn schedule(options: &Options, usual_span: f64) -> Schedule {
    let law = match options.text("schedule") {
        Some("none") => Law::Constant,
        Some("logarithmic") => Law::Logarithmic,
        Some("linear") => Law::Linear,
        _ => Law::Geometric,
    };
    Schedule {
        law,
        first: options.number("temperature"),
        // Its reciprocal multiplies the cost, and must leave that finite.
        floor: options.number("floor").map_or(1.0, |floor: f64| floor.max(1e-100)),
        span: options.number("cooling").unwrap_or(usual_span * if law == Law::Linear { 20.0 } else { 1.0 }),
    }
}

fn controls(options: &Options, anneals: bool) -> Result<Controls> {
    let controls = Controls {
        gamma: options.number("gamma"),
        stretch: options.number("stretch"),
        jitter: options.number("jitter"),
        pairs: options.number("pairs"),
        // Cold chains leave a local minimum only by jumping, and most easily in a few parameters.
        subspace_share: options.number("subspace-rate").or(anneals.then_some(0.5)),
        jump_share: options.number("jump-rate").or(anneals.then_some(0.2)),
        snooker_share: options.number("snooker-rate"),
    };
    if controls.pairs == Some(0) && controls.jitter.is_none_or(|jitter| jitter == 0.0) {
        return Err(Error::Input("with no pairs (--pairs, MCUPDATEPAIRS) only --jitter (MCDELTA) moves the chains, so it must be above 0".into()));
    }
    Ok(controls)
}

impl Settings {
    fn sampler(&self, problem: &Problem) -> Result<sample::Settings> {
        let (options, chains) = (&self.options, self.chains(problem)?);
        let thin = options.number("thin").unwrap_or(1);
        let steps = options
            .number("steps")
            .or(options.number("samples").map(|samples: u64| samples.div_ceil(chains as u64)));
        if steps.is_some_and(|steps| steps < thin) {
            return Err(Error::Input(format!("with --thin={thin}, so few steps would keep no draw")));
        }
        let by_ess = Goal::Ess {
            ess: options.number("ess").unwrap_or_default(),
            most_steps: options.number("max-steps"),
        };
        let limit = options.number("limit").map(|limit: u64| Some(limit).filter(|&limit| limit > 0));
        let burn = options.number("burn").map(Burn::Steps).or(options.number("burn-calls").map(Burn::Calls));
        let anneals = self.fit == "anneal";
        let annealing =
            anneals.then(|| schedule(options, (chains * (100 + 20 * problem.space.dimension())) as f64));
        if let (Some(Some(limit)), Some(Burn::Calls(burn))) = (limit, burn)
            && limit < burn + 2 * chains as u64
            && annealing.is_none_or(|schedule| schedule.ends_in_sampling())
        {
            return Err(Error::Input(format!(
                "a limit of {limit} calls (--limit, MCLIMIT) includes the {burn} of burn-in (--burn-calls, MCBURNIN), and leaves no draws for {chains} chains"
            )));
        }
        let tempering = Tempering {
            rungs: options.number("nT").unwrap_or(2),
            coldest: options.number("Tmin").unwrap_or(1.0),
            hottest: options.number("Tmax"),
        };
        Ok(sample::Settings {
            seed: self.seed,
            chains,
            burn: burn.unwrap_or(Burn::Auto),
            thin,
            goal: steps.map(Goal::Steps).or(limit.map(Goal::Calls)).unwrap_or(by_ess),
            most_calls: self.budget().map(Budget::for_fitter),
            init: match options.text("init") {
                Some("eps") => Init::Eps,
                Some("lhs") => Init::Lhs,
                Some("cov") => Init::Cov,
                Some("random") => Init::Random,
                Some("hybrid") => Init::Hybrid,
                _ if anneals => Init::Lhs,
                _ if options.has("payoff-mcmc") => Init::Hybrid,
                _ => Init::Auto,
            },
            learns: options.text("proposals") == Some("auto"),
            controls: controls(options, anneals)?,
            outlier_rate: options.number("outlier-rate"),
            outlier_test: match options.text("outliers") {
                Some("none") => None,
                Some("grubbs") => Some(OutlierTest::Grubbs),
                Some("mahal") => Some(OutlierTest::Mahalanobis),
                _ => Some(OutlierTest::Interquartile),
            },
            alpha: options.number("alpha").unwrap_or_default(),
            trims: options.is_on("trim"),
            tempering: (self.fit == "pt").then_some(tempering),
            annealing,
            keeps_tempered: options.has("record"),
        })
    }

    fn optimiser(&self, problem: &Problem) -> Result<optimize::Settings> {
        let options = &self.options;
        Ok(optimize::Settings {
            method: self.fit.clone(),
            seed: self.seed,
            steps: options.number("steps"),
            ftol: options.number("ftol"),
            xtol: options.number("xtol"),
            population: self.population(problem, 1)?,
            crossover: options.number("CR"),
            scale: options.number("F"),
            radius: options.number("radius").unwrap_or_default(),
            starts: options.number("starts").unwrap_or(1),
            jump: options
                .number("jump")
                .or(options.is_on("keep_best").then_some(0.1))
                .filter(|&jump| jump > 0.0),
            resyntheses: options.number("resynth").unwrap_or(0),
            payoff_value: options.number("payoff-value"),
        })
    }

    pub fn fitter(&self, problem: &Problem, saved: Option<&[u8]>) -> Result<Box<dyn Fitter>> {
        Ok(if self.options.has("payoff-mcmc") {
            let climb = optimize::Settings { method: "powell".into(), ..self.optimiser(problem)? };
            Box::new(Sensitivity::new(climb, self.sampler(problem)?, problem, saved)?)
        } else if self.is_sampling() {
            Box::new(Sampler::new(self.sampler(problem)?, problem, saved)?)
        } else {
            Box::new(optimize::Optimiser::new(self.optimiser(problem)?, problem, saved)?)
        })
    }
}
