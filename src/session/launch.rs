//! One launch, from the options to the results.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::budget::Budget;
use super::caller::{Caller, Tag};
use super::deadline::Deadline;
use super::driver::Driver;
use super::past::{Past, differences, is_same_file};
use super::preparation::Subject;
use super::start_up::{Trial, require_finite, try_model};
use super::statistics::Haste;
use super::{bands, one_off, outputs};
use crate::config::{Options, Settings};
use crate::error::{Error, Result};
use crate::infer::{DrawLog, Fitter, Halt, Outcome};
use crate::model::Problem;
use crate::pool::{Cluster, Scheduler};
use crate::results::Summary;
use crate::results::curves::Bands;
use crate::store::{Checkpoint, Record, Snapshot, Store};
use crate::text::count;

/// A stop lets the work before and after the fit go on until it is this old, as most is quick.
const GRACE: Duration = Duration::from_millis(700);

pub enum Ending {
    /// A fit finished or stopped.
    Fitted(Box<Summary>),
    /// The command asked for something other than a fit.
    Other,
    /// A stop came before the fit had begun.
    StoppedEarly,
}

pub fn launch(cluster: &mut Cluster, subject: &Subject, given: &Options) -> Result<Ending> {
    let began = Instant::now();
    crate::signals::catch();
    match attempt(cluster, subject, given, began) {
        Ok(ending) => Ok(ending),
        Err(Halt::Failed(error))
            if crate::signals::CANCEL.reason().is_none() || matches!(error, Error::Run(_)) =>
        {
            Err(error)
        }
        Err(_) => {
            log::warn!("stopped before the fit began; the same command starts it again");
            Ok(Ending::StoppedEarly)
        }
    }
}

fn attempt(cluster: &mut Cluster, subject: &Subject, given: &Options, began: Instant) -> Outcome<Ending> {
    let file_options = subject.options()?;
    let first_look = file_options.overridden_by(given);
    let path = PathBuf::from(first_look.store(&subject.stem()));
    let threads = match first_look.number("parallel") {
        Some(0) => std::thread::available_parallelism().map_or(1, usize::from),
        threads => threads.unwrap_or_else(|| cluster.default_threads()),
    };
    crate::math::parallel::allow_threads(threads);
    if !first_look.asks_for_a_fit() {
        one_off::run(cluster, subject, &Settings::resolve(&file_options, given, None)?, &path)?;
        return Ok(Ending::Other);
    }
    if !first_look.has("resume") || first_look.is_on("overwrite") {
        // Wrong options are refused before the store is touched.
        Settings::resolve(&file_options, given, None)?;
    }

    let mut store = Store::open(&path)?;
    if let Subject::File { document, .. } = subject
        && let Some(name) =
            document.path.file_name().filter(|name| is_same_file(&path.join(name), &document.path))
    {
        store.disown(&name.to_string_lossy())?;
    }
    let mut past = Past::find(&store, &first_look)?;
    let settings = Settings::resolve(&file_options, given, past.record())?;
    let pars = past.pars(&settings, &store)?;
    let deadline = Deadline::new(began, first_look.seconds("time"));
    let problem = deadline.within(GRACE, 0.0, || subject.prepare(&settings, &pars))??;
    problem.require_data().map_err(|fault| subject.blame(Error::Input(fault).into()))?;
    let record = new_record(subject, &settings, &problem, pars)?;
    problem.notes.iter().for_each(|note| log::info!("{note}"));
    let changes = past.record().map_or(vec![], |old| differences(&old.fingerprint, &record.fingerprint));
    past.give_way_if(&changes, &first_look, &path)?;
    past.give_way_if_unsound(&problem);
    let saved_state = past.checkpoint.as_ref().map(|checkpoint| &checkpoint.snapshot.state[..]);
    let mut fitter = subject.fitter(&settings, &problem, saved_state)?;

    let ranks = cluster.ranks();
    let mut scheduler = Scheduler::new(cluster.pool(&problem.likelihood, threads)?, &problem.likelihood);
    let mut trial = past.retry(&mut scheduler, &problem, &*fitter, &deadline, &settings, &path)?;
    if let Some(summary) = past
        .finished_summary(&*fitter, &store, &settings)
        .filter(|summary| problem.curves.is_empty() || summary.details.contains_key("experiments"))
    {
        log::info!(
            "{} holds this fit, finished; a larger --ess or --steps extends it, and --overwrite repeats it",
            path.display()
        );
        return Ok(Ending::Fitted(Box::new(summary)));
    }
    if past.checkpoint.is_none() {
        store.require_free(&outputs::file_names(&record.stem, &problem, &settings))?;
        fitter = subject.fitter(&settings, &problem, None)?;
        trial = Some(try_start(&mut scheduler, subject, &problem, &settings, &deadline)?);
    }

    let Checkpoint { mut snapshot, journal, .. } =
        past.install(&mut store, record, &settings, &problem, trial)?;
    let ledger = &mut snapshot.record.ledger;
    (ledger.launches, ledger.ranks, ledger.workers) = (ledger.launches + 1, ranks, scheduler.pool.workers());
    ledger.seconds += began.elapsed().as_secs_f64();
    let (parameters, workers) =
        (count(problem.space.dimension(), "free parameter"), count(ledger.workers, "worker"));
    log::info!(
        "{} with seed {}: {parameters}, {workers} on {}, results in {}",
        settings.fit,
        settings.seed,
        count(ranks, "rank"),
        path.display()
    );
    let caller = Caller::new(scheduler, &problem, ledger.clone(), journal, settings.budget());
    snapshot.record.warnings.iter().for_each(|warning| log::warn!("{warning}"));
    snapshot.record.notes.iter().for_each(|note| log::info!("{note}"));
    snapshot.record.objections.iter().for_each(|objection| log::warn!("{objection}"));
    copy_model(subject, &mut store)?;
    let interval = settings.options.seconds("checkpoint").unwrap_or_default();
    let driver = Driver::new(caller, snapshot, &problem, &mut store, &deadline, interval)?;
    let (mut snapshot, curves, bands) = fit(driver, &mut *fitter, &settings, &problem, &deadline)?;
    let mut write = |snapshot: &mut Snapshot, haste| {
        outputs::write(&mut store, snapshot, &problem, curves.as_deref(), &bands, &settings, haste)
    };
    let (summary, material) = match deadline.within(GRACE, 0.0, || write(&mut snapshot, Haste::None)) {
        Ok(written) => written?,
        Err(_) => {
            log::info!("there is no time left for the statistics; the same command works them out");
            snapshot.record.is_finished = false;
            let thinned = deadline.within(GRACE / 2, 0.0, || write(&mut snapshot, Haste::FewDraws));
            thinned.unwrap_or_else(|_| write(&mut snapshot, Haste::NoDraws))?
        }
    };
    if let Some(material) = material.filter(|_| !settings.options.is_on("no-plots")) {
        material.draw(&mut store, &snapshot, &summary, &settings, &deadline);
    }
    Ok(Ending::Fitted(Box::new(summary)))
}

/// Runs the fit, and releases the workers. Returns its last state, and its best curves and their bands.
fn fit(
    mut driver: Driver,
    fitter: &mut dyn Fitter,
    settings: &Settings,
    problem: &Problem,
    deadline: &Deadline,
) -> Outcome<(Snapshot, Option<Vec<f64>>, Bands)> {
    if settings.options.is_on("stepmon") {
        driver.log_steps()?;
    }
    match driver.run(fitter) {
        Err(Halt::Stopped(reason)) => {
            log::info!("stopped by {reason}, with a checkpoint; the same command carries on")
        }
        outcome => outcome?,
    }
    if driver.snapshot.record.is_finished {
        // A stop in this check leaves the run unfinished, so that the next launch makes it.
        match deadline.within(GRACE, 0.0, || solver_objection(problem, &driver.snapshot)) {
            Ok(objection) => driver.snapshot.record.objections.extend(objection?),
            Err(_) => driver.snapshot.record.is_finished = false,
        }
    }
    let curves = driver.best_curves();
    let bands = match curves.is_some() && !settings.options.is_on("no-plots") {
        true => bands::gather(&mut driver.caller, problem, &driver.snapshot, deadline),
        false => Bands::default(),
    };
    if driver.snapshot.record.is_finished {
        // Now both checkpoints are of the finished run, and neither needs discarded draws.
        driver.save()?;
        driver.snapshot.draws.remove_discarded();
    }
    Ok((driver.snapshot, curves, bands))
}

/// Checks the solution of any [ode] at the best point, and around it if there are draws.
fn solver_objection(problem: &Problem, snapshot: &Snapshot) -> Outcome<Option<String>> {
    const DRAWS_CHECKED: usize = 6;
    let Some(best) = snapshot.record.tally.best.as_ref().filter(|_| !problem.likelihood.systems.is_empty())
    else {
        return Ok(None);
    };
    let has_draws = snapshot.record.findings.sampling.is_some() && snapshot.draws.length() > 0;
    let draws = if has_draws { bands::points(problem, snapshot, DRAWS_CHECKED)? } else { vec![] };
    let draws = ndarray::Array2::from_shape_fn((draws.len(), best.x.len()), |(row, axis)| draws[row][axis]);
    Ok(problem.check_solver(&best.x, draws.view()))
}

fn try_start(
    scheduler: &mut Scheduler<Tag>,
    subject: &Subject,
    problem: &Problem,
    settings: &Settings,
    deadline: &Deadline,
) -> Outcome<Trial> {
    let (start, most_calls) =
        (problem.space.start(), settings.budget().map_or(usize::MAX, Budget::for_trial));
    let trial = try_model(scheduler, problem, &start, true, most_calls, deadline)
        .and_then(|trial| Ok(require_finite(&trial.reply, problem, &start).map(|()| trial)?));
    trial.map_err(|halt| subject.blame(halt))
}

fn new_record(
    subject: &Subject,
    settings: &Settings,
    problem: &Problem,
    pars: Vec<(String, f64)>,
) -> Result<Record> {
    let mut fingerprint = problem.fingerprint.clone();
    fingerprint.extend(settings.fingerprint(problem)?);
    fingerprint.extend((!pars.is_empty()).then(|| {
        ("the values that --pars reads".into(), crate::model::checksum(format!("{pars:?}").as_bytes()))
    }));
    let words: Vec<String> = std::env::args_os().map(|word| word.to_string_lossy().into()).collect();
    Ok(Record {
        version: env!("CARGO_PKG_VERSION").into(),
        command: shlex::try_join(words.iter().map(String::as_str)).unwrap_or_default(),
        stem: subject.stem(),
        title: problem.title.clone(),
        model_text: if let Subject::File { document, .. } = subject {
            document.text.clone()
        } else {
            String::new()
        },
        fit: settings.fit.clone(),
        seed: settings.seed,
        options: settings.lasting(),
        file_options: settings.from_files.0.clone(),
        pars,
        fingerprint,
        quantities: problem.space.quantities.clone(),
        slurm_job: std::env::var("SLURM_JOB_ID").ok(),
        warnings: problem.warnings.clone(),
        notes: problem.result_notes.clone(),
        objections: problem.objections.clone(),
        ..Record::default()
    })
}

/// A file of that name that is not ours, such as the model itself, is left alone.
fn copy_model(subject: &Subject, store: &mut Store) -> Result<()> {
    let Subject::File { document, .. } = subject else { return Ok(()) };
    let name = document.path.file_name().unwrap_or_default().to_string_lossy();
    let copy = store.path().join(&*name);
    let is_free = !name.contains('\n') && (store.owns(&name) || !copy.exists());
    if is_free {
        store.write(&name, std::fs::read(&document.path).unwrap_or(document.text.clone().into()))
    } else {
        Ok(())
    }
}
