//! Options from their several sources, resolved once into what a run does.

use std::collections::BTreeMap;

use super::options::{Effect, MOST_CHAINS, Options, find};
use crate::error::{Error, Result};
use crate::fit::sample::{self, Goal, Init, Sampler, Tempering};
use crate::fit::{Fitter, optimize};
use crate::model::Problem;
use crate::store::Record;
use crate::words::list;

/// The most numbers that a population may hold: members times parameters.
const MOST_POPULATION: usize = 10_000_000;

#[derive(Clone)]
pub struct Settings {
    /// Only those that apply to the fitter.
    pub options: Options,
    pub fit: String,
    pub seed: u64,
}

impl Settings {
    /// The command line wins over the model's `[fit]` table. `stored` is the run in the store, if any.
    pub fn resolve(file: &Options, given: &Options, stored: Option<&Record>) -> Result<Settings> {
        given.check_rivals()?;
        let mut options = file.overridden_by(given);
        if options.has("resume") && options.is_on("overwrite") && options.text("resume") == Some("") {
            return Err(Error::Input("give --resume or --overwrite, not both".into()));
        }
        if let Some(record) = stored.filter(|_| options.has("resume")) {
            // What the table held then was already weighed against that launch's flags.
            let edited = file.retain(|spec, value| {
                spec.effect == Effect::Passes
                    || record.file_options.get(spec.name).is_none_or(|old| old != value)
            });
            options = Options(record.options.clone()).overridden_by(&edited).overridden_by(given);
        }
        let fit = options.text("fit").unwrap_or_default().to_owned();
        let is_fitting = !["chisq", "preview", "time_model"].iter().any(|name| options.is_on(name));
        if let Some(spec) =
            given.0.keys().filter_map(|name| find(name)).find(|spec| is_fitting && !spec.applies_to(&fit))
        {
            return Err(Error::Input(format!(
                "--{} has no effect with --fit={fit}; it is for {}",
                spec.name,
                list(spec.fitters)
            )));
        }
        let options = options.retain(|spec, _| spec.applies_to(&fit));
        let is_simulated = options.is_on("simulate") || options.is_on("simrandom");
        let has_steps = options.has("steps") || options.has("samples");
        for (name, is_ignored, condition) in [
            ("noise", !is_simulated, "without --simulate or --simrandom"),
            ("max-steps", has_steps, "with --steps or --samples"),
            ("keep_best", options.number("starts") == Some(1), "without --starts"),
            ("jump", options.number("starts") == Some(1), "without --starts"),
        ] {
            if is_ignored && given.has(name) {
                return Err(Error::Input(format!("--{name} has no effect {condition}")));
            }
        }
        // A drawn seed is short enough to type, and to survive any JSON reader.
        let seed = options
            .number("seed")
            .or(stored.map(|record| record.seed))
            .unwrap_or_else(|| rand::random::<u32>().into());
        Ok(Settings { options, fit, seed })
    }

    pub fn is_sampling(&self) -> bool {
        matches!(self.fit.as_str(), "dream" | "pt")
    }

    /// The options that `--resume` recalls.
    pub fn lasting(&self) -> BTreeMap<String, String> {
        self.options.retain(|spec, _| spec.effect != Effect::Passes).0
    }

    /// The settings that shape the draws. Defaults are left out, so that a later version may add options.
    pub fn fingerprint(&self, problem: &Problem) -> Result<BTreeMap<String, String>> {
        let is_resolved = |name| matches!(name, "seed" | "chains") || (name == "pop" && self.is_sampling());
        let shaping = self.options.retain(|spec, value| {
            spec.effect == Effect::Shapes
                && !is_resolved(spec.name)
                && value != spec.default.unwrap_or("false")
        });
        let mut fingerprint: BTreeMap<String, String> =
            shaping.0.into_iter().map(|(name, value)| (format!("--{name}"), value)).collect();
        fingerprint.insert("--seed".into(), self.seed.to_string());
        if self.is_sampling() {
            fingerprint
                .insert("the number of chains (--chains, --pop)".into(), self.chains(problem)?.to_string());
        }
        Ok(fingerprint)
    }

    /// The count that `--pop` asks for, if it is given.
    fn population(&self, problem: &Problem, least: usize) -> Result<Option<usize>> {
        let Some(pop) = self.options.number::<f64>("pop") else { return Ok(None) };
        let count = if pop < 0.0 { -pop } else { pop * problem.space.dimension() as f64 }.ceil() as usize;
        if count == 0 || count as u64 > MOST_CHAINS || count * problem.space.dimension() > MOST_POPULATION {
            return Err(Error::Input(format!(
                "--pop={pop} gives {count}, but the limits are 1 to {MOST_CHAINS}, and {MOST_POPULATION} numbers in all"
            )));
        }
        Ok(Some(count.max(least)))
    }

    /// Chains draw their differences from an archive, so they need not outnumber the parameters.
    pub fn chains(&self, problem: &Problem) -> Result<usize> {
        let usual = (problem.space.dimension() / 2).max(64) / if self.fit == "pt" { 2 } else { 1 };
        let chains = self.options.number("chains").or(self.population(problem, 4)?).unwrap_or(usual);
        let rungs = if self.fit == "pt" { self.options.number("nT").unwrap_or(1) } else { 1 };
        if chains * rungs * (problem.space.quantities.len() + 8) > MOST_POPULATION / 4 {
            return Err(Error::Input(format!(
                "{} chains are too many for this model; the limit is {} numbers in all",
                chains * rungs,
                MOST_POPULATION / 4
            )));
        }
        Ok(chains)
    }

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
        let tempering = Tempering {
            rungs: options.number("nT").unwrap_or(2),
            coldest: options.number("Tmin").unwrap_or(1.0),
            hottest: options.number("Tmax"),
        };
        Ok(sample::Settings {
            seed: self.seed,
            chains,
            burn: options.number("burn"),
            thin,
            goal: steps.map_or(by_ess, Goal::Steps),
            init: match options.text("init") {
                Some("eps") => Init::Eps,
                Some("lhs") => Init::Lhs,
                Some("cov") => Init::Cov,
                Some("random") => Init::Random,
                Some("hybrid") => Init::Hybrid,
                _ => Init::Auto,
            },
            learns: options.text("proposals") == Some("auto"),
            replaces_outliers: options.text("outliers") == Some("iqr"),
            alpha: options.number("alpha").unwrap_or_default(),
            trims: options.is_on("trim"),
            tempering: (self.fit == "pt").then_some(tempering),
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
        })
    }

    pub fn fitter(&self, problem: &Problem, saved: Option<&[u8]>) -> Result<Box<dyn Fitter>> {
        match self.is_sampling() {
            true => Ok(Box::new(Sampler::new(self.sampler(problem)?, problem, saved)?)),
            false => Ok(Box::new(optimize::Optimiser::new(self.optimiser(problem)?, problem, saved)?)),
        }
    }
}
