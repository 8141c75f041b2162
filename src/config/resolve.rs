//! Merges the options of every origin, and refuses those that would have no effect.

use std::collections::BTreeMap;
use std::path::PathBuf;

use super::catalogue::{Effect, find};
use super::vensim::ControlFile;
use super::{Algorithm, Config, Options, Origin};
use crate::error::{Error, Result};
use crate::infer::sample::{CoolingLaw, OutlierTest};
use crate::text::list;

/// Where the run goes, and what becomes of one that is there.
pub struct StoreChoice {
    pub path: PathBuf,
    /// The store whose run must be continued; empty for this one.
    pub resume: Option<PathBuf>,
    pub overwrite: bool,
}

/// What a stored run was begun with.
pub struct StoredOptions {
    pub in_force: BTreeMap<String, String>,
    pub from_files: BTreeMap<String, String>,
    pub seed: u64,
}

impl Config {
    /// `given` wins over a control file and the model's `[fit]` table. For a fit, `recall` is asked once for
    /// the run in the store. Unless that run is to be resumed, wrong options are refused first.
    pub fn resolve(
        table: &Options,
        given: &Options,
        stem: &str,
        recall: impl FnOnce(&StoreChoice) -> Result<Option<StoredOptions>>,
    ) -> Result<Config> {
        given.check_alternatives()?;
        let stated = Config::as_stated(&table.overridden_by(given))?;
        let choice = StoreChoice {
            path: stated.store_path(stem),
            resume: stated.resume.clone(),
            overwrite: stated.overwrite,
        };
        if choice.overwrite && choice.resume == Some(PathBuf::new()) {
            return Err(Error::Input("give --resume or --overwrite, not both".into()));
        }
        let recall = || if stated.asks_for_a_fit() { recall(&choice) } else { Ok(None) };
        let (mut config, stored) = if choice.resume.is_some() {
            let stored = recall()?;
            (merge(table, given, stored.as_ref())?, stored)
        } else {
            (merge(table, given, None)?, recall()?)
        };
        if !config.origin.options.has("seed") {
            // A drawn seed is short enough to type, and to survive any JSON reader.
            config.seed = stored.map_or_else(|| rand::random::<u32>().into(), |stored| stored.seed);
        }
        config.origin.store = choice.path;
        Ok(config)
    }

    /// These options as they stand, without any control file and unchecked.
    pub fn as_stated(options: &Options) -> Result<Config> {
        Config::typed(options, Origin::default())
    }
}

fn merge(table: &Options, given: &Options, resumed: Option<&StoredOptions>) -> Result<Config> {
    let mut recalled = Options(resumed.map(|stored| stored.in_force.clone()).unwrap_or_default());
    // The limit that suited an approximate run would leave an exact one no draws.
    if recalled.text("fit") == Some("emulator") && given.text("fit") == Some("dream") {
        recalled.0.remove("limit");
    }

    let control = given.text("voc").or(table.text("voc")).or(recalled.text("voc")).map(ControlFile::read);
    let control = control.transpose()?.unwrap_or_default();
    let from_files = control.over(table, &recalled.overridden_by(given));
    // What the files held at the start was already weighed against that launch's flags.
    let is_edited = |name: &str, value: &str| {
        resumed.and_then(|stored| stored.from_files.get(name)).is_none_or(|old| old != value)
    };
    let edited =
        from_files.retain(|spec, value| spec.effect == Effect::ThisLaunch || is_edited(spec.name, value));
    let options = recalled.overridden_by(&edited).overridden_by(given);

    let fit = options.text("fit").unwrap_or_default();
    let is_fitting = Config::as_stated(&options)?.asks_for_a_fit();
    let mut specs = given.0.keys().filter_map(|name| find(name));
    if let Some(spec) = specs.find(|spec| is_fitting && !spec.applies_to(fit)) {
        let fitters = list(spec.fitters);
        return Err(Error::Input(format!(
            "--{} has no effect with --fit={fit}; it is for {fitters}",
            spec.name
        )));
    }
    let options = options.retain(|spec, _| spec.applies_to(fit));
    let (notes, conventions) = (control.ignored(fit).into_iter().collect(), control.conventions());
    let origin = Origin {
        options: options.clone(),
        from_files,
        bounds: control.bounds.clone(),
        notes,
        conventions,
        ..Origin::default()
    };
    let mut config = Config::typed(&options, origin)?;
    refuse_ineffective(&config, given)?;
    control.check_fitter(fit)?;
    config.origin.notes.extend(config.limit.map(|limit| match limit {
0 => "there is no limit on the calls, so the run goes on until it is stopped; running it again with a --limit or --ess that it has passed ends it".into(),
_ if config.budget().is_some() => format!("the limit is {limit} calls of the model in all"),
_ => format!("the limit is {limit} iterations, each one call of the model"),
}));
    Ok(config)
}

fn refuse_ineffective(config: &Config, given: &Options) -> Result<()> {
    let has_length = config.steps.or(config.samples).or(config.limit).is_some();
    let only_anneals = config.fit == Algorithm::Anneal && !config.cooling_schedule(0.0).ends_in_sampling();
    let has_no_rate = matches!(config.schedule, CoolingLaw::Constant | CoolingLaw::Logarithmic);
    let conditions = [
        ("noise", !config.simulates(), "without --simulate or --simrandom"),
        ("max-steps", has_length, "with --steps, --samples or --limit"),
        ("ess", only_anneals, "unless the annealing ends in sampling, with --floor=1"),
        ("samples", only_anneals, "unless the annealing ends in sampling, with --floor=1"),
        ("floor", config.schedule == CoolingLaw::Constant, "with --schedule=none"),
        ("cooling", has_no_rate, "unless the schedule is geometric or linear"),
        ("outlier-rate", config.outliers == OutlierTest::None, "with --outliers=none"),
        ("keep_best", config.starts == 1, "without --starts"),
        ("jump", config.starts == 1, "without --starts"),
    ];
    let found = conditions.into_iter().find(|(name, is_ignored, _)| *is_ignored && given.has(name));
    found.map_or(Ok(()), |(name, _, condition)| {
        Err(Error::Input(format!("--{name} has no effect {condition}")))
    })
}
