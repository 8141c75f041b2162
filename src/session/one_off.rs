//! Commands that evaluate the model without fitting it: `--chisq`, `--preview` and `--time_model`.

use std::path::Path;
use std::time::Instant;

use super::caller::Tag;
use super::deadline::Deadline;
use super::pars::read_pars;
use super::preparation::Subject;
use super::start_up::{evaluate, require_finite};
use crate::config::Settings;
use crate::duration::describe;
use crate::infer::{Outcome, Task};
use crate::model::Problem;
use crate::pool::{Cluster, Scheduler};
use crate::report::console;
use crate::results::csv;
use crate::store::Store;
use crate::text::{count, exact};

/// What rank 0 spends on one candidate when it goes out in a message of its own; docs/performance.md.
const LEADER_SECONDS: f64 = 14e-6;

pub fn run(cluster: &mut Cluster, subject: &Subject, settings: &Settings, store: &Path) -> Outcome {
    let options = &settings.options;
    let problem = subject.prepare(settings, &options.text("pars").map_or(Ok(vec![]), read_pars)?)?;
    problem.notes.iter().chain(&problem.result_notes).for_each(|note| log::info!("{note}"));
    problem.warnings.iter().chain(&problem.objections).for_each(|warning| log::warn!("{warning}"));
    let (start, deadline) = (problem.space.start(), Deadline::none());
    let mut scheduler = Scheduler::new(cluster.pool(&problem.likelihood, 1)?, &problem.likelihood);
    let reply = evaluate(&mut scheduler, &problem, Task::Curves, &start, &deadline)
        .and_then(|reply| Ok(require_finite(&reply, &problem, &start).map(|()| reply)?));
    let reply = reply.map_err(|halt| subject.blame(halt))?;
    console::print(&console::model(&problem))?;
    if options.is_on("preview") {
        // A run's own theory files are at its best point, and must stay.
        let folder = if store.join("checkpoint.h5").exists() { store.join("preview") } else { store.into() };
        let mut store = Store::open(&folder)?;
        store.create()?;
        csv::write_theories(&mut store, &problem.curves, &reply.values)?;
        super::report::preview(&mut store, &subject.stem(), &problem, &reply.values, options)?;
        log::info!("wrote {} in {}", count(problem.curves.len(), "theory file"), folder.display());
    }
    if options.is_on("time_model") {
        console::print(&time_model(&mut scheduler, &problem, settings, &deadline)?)?;
    }
    let chisq =
        problem.chisq(&reply.values).map_or(String::new(), |chisq| format!("chisq={} ", exact(chisq)));
    console::print(&format!("{chisq}nllf={}\n", exact(reply.score.nllf())))?;
    Ok(())
}

/// Times `--steps` calls, or about a second's worth, at points that a cache would not know.
fn time_model(
    scheduler: &mut Scheduler<Tag>,
    problem: &Problem,
    settings: &Settings,
    deadline: &Deadline,
) -> Outcome<String> {
    let (began, start, steps) =
        (Instant::now(), problem.space.start(), settings.options.number::<usize>("steps"));
    scheduler.seconds_by_part.clear();
    let mut calls = 0;
    while steps
        .map_or(calls == 0 || (calls < 2000 && began.elapsed().as_secs_f64() < 1.0), |steps| calls < steps)
    {
        calls += 1;
        let nudged: Vec<f64> = start.iter().map(|x| x * (1.0 + 1e-12 * calls as f64)).collect();
        evaluate(
            scheduler,
            problem,
            Task::Score,
            if problem.space.log_prior(&nudged).is_finite() { &nudged } else { &start },
            deadline,
        )?;
    }
    let seconds = scheduler.seconds_by_part.iter().sum::<f64>() / calls as f64;
    // A chain has one local move in sixteen steps, and only those must wait for each other.
    let (chains, fed) = (settings.chains(problem)?, ((seconds / LEADER_SECONDS / 2.0) as usize).max(1));
    let advice = match fed {
        1..=2 => "The model is so cheap that more ranks will not pay: run it without mpirun.".into(),
        _ => format!(
            "Rank 0 can feed about {}. With {chains} chains, up to {} will pay, and up to {} once the learned proposal fits; more --chains raise both.",
            count(fed, "rank"),
            count(fed.min(chains / 2), "rank"),
            fed.min(4 * chains)
        ),
    };
    Ok(format!("One call takes {} (mean of {calls}). {advice}\n", describe(seconds)))
}
