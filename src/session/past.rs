//! The rules of running again: what a run that is already in the store means for this command.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use super::caller::Tag;
use super::deadline::Deadline;
use super::outputs;
use super::pars::read_pars;
use super::start_up::{Trial, agree, try_model};
use crate::config::{Options, Settings};
use crate::error::{Error, Result};
use crate::infer::{Fitter, Outcome, Point, Tally};
use crate::model::{LATER_ENTRIES, Problem};
use crate::pool::Scheduler;
use crate::results::Summary;
use crate::sources::ode::MOST_SHIFT;
use crate::store::{Checkpoint, Draws, Fate, Record, Snapshot, Store};
use crate::text::{exact, list};

pub fn is_same_file(a: &Path, b: &Path) -> bool {
    a.canonicalize().is_ok_and(|a| b.canonicalize().is_ok_and(|b| a == b))
}

fn is_later_entry(name: impl AsRef<str>) -> bool {
    LATER_ENTRIES.iter().any(|start| name.as_ref().starts_with(start))
}

pub fn differences(old: &BTreeMap<String, String>, new: &BTreeMap<String, String>) -> Vec<String> {
    // A store of the first release lacks some entries. Its best point is evaluated again instead.
    let is_recorded =
        |name: &&String| !is_later_entry(name) || (old.contains_key(*name) && new.contains_key(*name));
    let names: BTreeSet<&String> = old.keys().chain(new.keys()).filter(is_recorded).collect();
    let describe = |name: &String| {
        let absent = if name.starts_with("--") { "the default" } else { "absent" };
        let [was, is] = [old, new].map(|side| side.get(name).map_or(absent, String::as_str));
        let is_legible =
            was.len() + is.len() < 200 && !was.starts_with("sha256:") && !is.starts_with("sha256:");
        (was != is).then(|| {
            if is_legible {
                format!("{name} was {was}, and is now {is}")
            } else {
                format!("{name} has changed")
            }
        })
    };
    names.into_iter().filter_map(describe).collect()
}

/// The run that this launch might continue, and what must happen to the store first.
pub struct Past {
    pub checkpoint: Option<Checkpoint>,
    /// Whether that run is in another store, named by `--resume=DIR`.
    is_elsewhere: bool,
    /// What becomes of the store's own content, if it has to go, and why.
    clearing: Option<(Fate, String)>,
}

impl Past {
    pub fn find(store: &Store, options: &Options) -> Result<Past> {
        let is_same_job = |checkpoint: &Checkpoint| {
            checkpoint
                .snapshot
                .record
                .slurm_job
                .as_ref()
                .is_some_and(|job| std::env::var("SLURM_JOB_ID").as_ref() == Ok(job))
        };
        // A requeued job repeats its command line, but does not mean to start again.
        let is_requeued = std::env::var("SLURM_RESTART_COUNT").is_ok_and(|count| count != "0")
            && store.load().is_ok_and(|own| own.as_ref().is_some_and(is_same_job));
        let mut past = match options.is_on("overwrite") && !is_requeued {
            true => Past {
                checkpoint: None,
                is_elsewhere: false,
                clearing: Some((Fate::Discarded, String::new())),
            },
            false => Past { checkpoint: store.load()?, is_elsewhere: false, clearing: None },
        };
        let source = options
            .text("resume")
            .map(|source| if source.is_empty() { store.path() } else { Path::new(source) });
        if let Some(source) =
            source.filter(|source| *source != store.path() && !is_same_file(source, store.path()))
        {
            past.prefer(Checkpoint::load(source)?.ok_or_else(|| no_run(source))?, store.path())?;
        }
        match (source, &past.checkpoint) {
            (Some(source), None) => Err(no_run(source)),
            _ => Ok(past),
        }
    }

    /// Takes up another store's run, unless this store has carried it further already.
    fn prefer(&mut self, other: Checkpoint, store: &Path) -> Result<()> {
        let theirs = &other.snapshot.record;
        let is_same = |ours: &Record| differences(&ours.fingerprint, &theirs.fingerprint).is_empty();
        match self.record() {
            Some(ours) if is_same(ours) && ours.tally.calls >= theirs.tally.calls => {
                return Ok(());
            }
            Some(ours) if ours.is_finished || is_same(ours) => {
                self.clearing = Some((Fate::Kept, "--resume names another run".into()))
            }
            Some(_) => {
                return Err(Error::Input(format!(
                    "{} holds another unfinished run; choose another --store, or add --overwrite",
                    store.display()
                )));
            }
            None => {}
        }
        (self.checkpoint, self.is_elsewhere) = (Some(other), true);
        Ok(())
    }

    pub fn record(&self) -> Option<&Record> {
        self.checkpoint.as_ref().map(|checkpoint| &checkpoint.snapshot.record)
    }

    /// The values for `--pars`. A run keeps those that it read, since it may overwrite their file.
    pub fn pars(&self, settings: &Settings, store: &Store) -> Result<Vec<(String, f64)>> {
        let Some(file) = settings.options.text("pars") else { return Ok(vec![]) };
        let is_own = |record: &Record| {
            is_same_file(Path::new(file), &store.path().join(format!("{}.par", record.stem)))
        };
        let is_same_command = |record: &&Record| {
            let is_same_fit =
                record.fit == settings.fit && record.options.get("pars").is_some_and(|old| old == file);
            is_same_fit
                && (!record.is_finished
                    || settings.options.has("resume")
                    || (is_own(record) && record.options == settings.lasting()))
        };
        self.record()
            .filter(is_same_command)
            .map_or_else(|| read_pars(file), |record| Ok(record.pars.clone()))
    }

    /// A finished run makes way for a changed model. An unfinished one is never given up unasked.
    pub fn give_way_if(&mut self, changes: &[String], options: &Options, store: &Path) -> Result<()> {
        let Some(record) = self.record().filter(|_| !changes.is_empty()) else { return Ok(()) };
        if !record.is_finished || options.has("resume") {
            let shown: Vec<&str> = changes.iter().take(12).map(String::as_str).collect();
            return Err(Error::Input(format!(
                "the run in {} cannot be continued, because the model, the data or a setting has changed:\n  {}\n\
                 Undo the change (--resume recalls the stored options), choose another --store, or discard the run with --overwrite.",
                options.text("resume").filter(|_| self.is_elsewhere).map_or(store, Path::new).display(),
                shown.join("\n  ")
            )));
        }
        (self.checkpoint, self.clearing) = (None, Some((Fate::Kept, list(changes))));
        Ok(())
    }

    /// The first release could step over a pulse, and took a state just below zero for a failure. Draws
    /// that either may have spoilt cannot be mended, so such a run starts again.
    pub fn give_way_if_unsound(&mut self, problem: &Problem) {
        let is_unsound = |record: &Record| {
            let is_first_release = !record.fingerprint.keys().any(is_later_entry);
            let has_undershot = record
                .ledger
                .first_failures
                .iter()
                .any(|failure| failure.contains("the theory is -") || failure.contains("is NaN"));
            is_first_release
                && !problem.likelihood.systems.is_empty()
                && (problem.has_subtle_switches || has_undershot)
        };
        if self.record().is_some_and(is_unsound) {
            let why = "this run was made with an earlier solver, which could get this [ode] wrong";
            log::warn!("{why}, so it starts again");
            let clearing = (!self.is_elsewhere).then(|| (Fate::Kept, why.into()));
            (self.checkpoint, self.is_elsewhere, self.clearing) =
                (None, false, self.clearing.take().or(clearing));
        }
    }

    /// Evaluates the stored best point again, as a model can change in ways that no file shows.
    pub fn retry(
        &mut self,
        scheduler: &mut Scheduler<Tag>,
        problem: &Problem,
        fitter: &dyn Fitter,
        deadline: &Deadline,
        settings: &Settings,
        store: &Path,
    ) -> Outcome<Option<Trial>> {
        let Some(record) = self.record().filter(|record| !record.is_noisy) else { return Ok(None) };
        // Merely to print a result is not worth a slow call.
        let is_dear = fitter.is_finished(&record.tally)
            && record.ledger.used_seconds > 10.0 * record.ledger.calls as f64;
        let Some(best) = record.tally.best.clone().filter(|_| !is_dear) else { return Ok(None) };
        let most_calls = if settings.budget().is_some() { 1 } else { usize::MAX };
        let trial = try_model(scheduler, problem, &best.x, false, most_calls, deadline)?;
        // A solver's steps may differ between releases and machines, within its tolerance.
        let is_within_tolerance = !problem.likelihood.systems.is_empty()
            && (trial.reply.score.nllf() - best.score.nllf()).abs() <= MOST_SHIFT;
        if !(agree(trial.reply.score, best.score) || is_within_tolerance) {
            let now = trial.reply.failure.clone().unwrap_or(exact(trial.reply.score.nllf()));
            self.give_way_if(
                &[format!(
                    "the model's value at a stored point has changed: its nllf was {}, and is now {now}",
                    exact(best.score.nllf())
                )],
                &settings.options,
                store,
            )?;
        }
        // A formula's count of calls is the same however often its run was interrupted.
        Ok(Some(trial).filter(|_| !problem.likelihood.is_pure()))
    }

    /// The result, if the store already holds all of it.
    pub fn finished_summary(
        &self,
        fitter: &dyn Fitter,
        store: &Store,
        settings: &Settings,
    ) -> Option<Summary> {
        let is_whole = self.checkpoint.as_ref().is_some_and(|checkpoint| checkpoint.damage.is_none())
            && !self.is_elsewhere;
        outputs::existing(
            store,
            self.record()
                .filter(|record| is_whole && record.is_finished && fitter.is_finished(&record.tally))?,
            settings,
        )
    }

    /// Makes the store ready, and gives the checkpoint to go on from. Nothing was changed before this.
    pub fn install(
        self,
        store: &mut Store,
        record: Record,
        settings: &Settings,
        problem: &Problem,
        trial: Option<Trial>,
    ) -> Result<Checkpoint> {
        store.create()?;
        match &self.clearing {
            Some((fate, why)) => store
                .clear(*fate)?
                .iter()
                .for_each(|home| log::info!("{why}: the earlier result has moved to {}", home.display())),
            // The store was made after we looked, by a launch that has ended since.
            None if self.checkpoint.is_none() && store.load()?.is_some() => {
                return Err(Error::Input(format!(
                    "another launch has just used {}; run again",
                    store.path().display()
                )));
            }
            None => {}
        }
        let mut checkpoint = match self.checkpoint {
            Some(mut checkpoint) => {
                let Snapshot { record: old, draws, .. } = &mut checkpoint.snapshot;
                if let Some(damage) = &checkpoint.damage {
                    log::warn!(
                        "the newest checkpoint is damaged or missing ({damage}); falling back to the previous one"
                    );
                    store.set_damage_aside();
                }
                draws.verify()?;
                if self.is_elsewhere {
                    draws.move_to(store.path())?;
                }
                log::info!(
                    "resuming at {} step {}, after {} calls",
                    old.progress.phase,
                    old.progress.step,
                    old.ledger.calls
                );
                let warnings = if old.is_noisy { old.warnings.clone() } else { record.warnings.clone() };
                *old = Record {
                    ledger: old.ledger.clone(),
                    tally: old.tally.clone(),
                    is_noisy: old.is_noisy,
                    warnings,
                    ..record
                };
                checkpoint
            }
            None => {
                let chains = if settings.is_sampling() { settings.chains(problem)? } else { 1 };
                let best =
                    trial.as_ref().map(|trial| Point { x: problem.space.start(), score: trial.reply.score });
                let (draws, tally) = (
                    Draws::new(store.path(), chains, 1 + record.quantities.len()),
                    Tally { best, ..Tally::default() },
                );
                Checkpoint {
                    snapshot: Snapshot { record: Record { tally, ..record }, state: vec![], draws },
                    journal: vec![],
                    damage: None,
                }
            }
        };
        if let Some(trial) = trial {
            let record = &mut checkpoint.snapshot.record;
            record.ledger.calls += trial.calls;
            record.is_noisy |= trial.noise_warning.is_some();
            record.warnings.extend(trial.noise_warning);
        }
        Ok(checkpoint)
    }
}

fn no_run(store: &Path) -> Error {
    Error::Input(format!("--resume: there is no run to continue in {}", store.display()))
}
