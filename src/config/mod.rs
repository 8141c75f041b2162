//! Options from their several sources, resolved once into what a run does.

pub mod catalogue;
mod fitters;
mod options;
pub mod voc;

use std::collections::BTreeMap;

pub use options::Options;

use self::catalogue::{Effect, MOST_CHAINS, SAMPLERS, find};
use self::voc::ControlFile;
use crate::error::{Error, Result};
use crate::model::Problem;
use crate::session::budget::Budget;
use crate::store::RunRecord;
use crate::text::list;

/// The most numbers that a population may hold: members times parameters.
const MOST_POPULATION: usize = 10_000_000;

#[derive(Clone)]
pub struct Settings {
    /// Only those that apply to the fitter.
    pub options: Options,
    pub fit: String,
    pub seed: u64,
    /// What the model's `[fit]` table and the control file say together.
    pub from_files: Options,
    pub control: ControlFile,
}

impl Settings {
    /// The command line wins over a control file and the model's `[fit]` table. `stored` is the run in the store, if any.
    pub fn resolve(table: &Options, given: &Options, stored: Option<&RunRecord>) -> Result<Settings> {
        given.check_rivals()?;
        let first_look = table.overridden_by(given);
        let recalled =
            stored.filter(|_| first_look.has("resume")).map(|record| Options(record.options.clone()));
        let recalled = recalled.unwrap_or_default();
        let control = first_look.text("voc").or(recalled.text("voc")).map(ControlFile::read);
        let control = control.transpose()?.unwrap_or_default();
        let file = control.over(table, &recalled.overridden_by(given));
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
            options = recalled.overridden_by(&edited).overridden_by(given);
        }
        let fit = options.text("fit").unwrap_or_default().to_owned();
        let is_fitting = options.asks_for_a_fit();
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
        let has_steps = ["steps", "samples", "limit"].iter().any(|name| options.has(name));
        let only_anneals = fit == "anneal" && !fitters::schedule(&options, 0.0).ends_in_sampling();
        let law = options.text("schedule");
        for (name, is_ignored, condition) in [
            ("noise", !is_simulated, "without --simulate or --simrandom"),
            ("max-steps", has_steps, "with --steps, --samples or --limit"),
            ("ess", only_anneals, "unless the annealing ends in sampling, with --floor=1"),
            ("samples", only_anneals, "unless the annealing ends in sampling, with --floor=1"),
            ("floor", law == Some("none"), "with --schedule=none"),
            (
                "cooling",
                matches!(law, Some("none" | "logarithmic")),
                "unless the schedule is geometric or linear",
            ),
            ("outlier-rate", options.text("outliers") == Some("none"), "with --outliers=none"),
            ("keep_best", options.number("starts") == Some(1), "without --starts"),
            ("jump", options.number("starts") == Some(1), "without --starts"),
        ] {
            if is_ignored && given.has(name) {
                return Err(Error::Input(format!("--{name} has no effect {condition}")));
            }
        }
        if control.has_payoff_mcmc() && fit == "anneal" {
            return Err(Error::Input(
                "PAYOFF_MCMC samples at a temperature of 1, so MCTEMP must be 1 and MCSCHEDULE 0".into(),
            ));
        }
        // A drawn seed is short enough to type, and to survive any JSON reader.
        let seed = options
            .number("seed")
            .or(stored.map(|record| record.seed))
            .unwrap_or_else(|| rand::random::<u32>().into());
        Ok(Settings { options, fit, seed, from_files: file, control })
    }

    /// Whether the fitter moves chains, even if only to anneal.
    pub fn is_sampling(&self) -> bool {
        SAMPLERS.contains(&self.fit.as_str())
    }

    /// `--limit`, unless a control file makes it Vensim's count of the chains' iterations.
    pub fn budget(&self) -> Option<Budget> {
        self.options.number("limit").filter(|&limit| limit > 0 && !self.control.defines_limit()).map(Budget)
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
        let count = (if pop < 0.0 { -pop } else { pop * problem.space.dimension() as f64 }
            - self.control.rounding_slack())
        .ceil() as usize;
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
        let least = self.control.least_chains().unwrap_or(4);
        let rungs = if self.fit == "pt" { self.options.number("nT").unwrap_or(1) } else { 1 };
        let most = MOST_POPULATION / 4 / (rungs * (problem.space.quantities.len() + 8));
        let by_default =
            match self.options.number::<f64>("pop").filter(|_| self.control.leaves_population(&self.options))
            {
                Some(pop) => {
                    Some((pop * problem.space.dimension() as f64) as usize).filter(|&chains| chains > most)
                }
                None => Some(usual).filter(|_| !self.options.has("pop")),
            };
        // A default gives way to the limit on memory. Only a count that was asked for is refused.
        let chains = match (self.options.number("chains"), by_default) {
            (Some(chains), _) => chains,
            (None, Some(chains)) => return Ok(chains.min(most).max(least.min(chains))),
            (None, None) => self.population(problem, least)?.unwrap_or(usual),
        };
        if chains > most {
            return Err(Error::Input(format!(
                "{} chains are too many for this model; the limit is {} numbers in all",
                chains * rungs,
                MOST_POPULATION / 4
            )));
        }
        Ok(chains)
    }
}
