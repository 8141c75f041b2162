//! The loop. Between steps, and while it waits for calls, it watches the clock and saves.

use std::io::Write;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::caller::Caller;
use super::deadline::Deadline;
use super::direct;
use super::monitor::Monitor;
use crate::error::{Error, OnFile, Result};
use crate::infer::{Call, CallCounts, Direct, Evaluator, Fitter, Halt, Outcome, Posterior, Reply, Task};
use crate::model::Problem;
use crate::store::{Draws, Snapshot, Store, unix_time};
use crate::text::exact;

/// A snapshot is taken at a step boundary once this many times its cost has passed. The journal
/// covers the steps in between, so a cheap model spends 2% on snapshots and a dear one loses nothing.
const SNAPSHOT_SPACING: u32 = 50;
const PATIENCE: Duration = Duration::from_millis(20);
/// A stop lets a step go on until it is this old, since a step that is cut short must be done again.
const GRACE: Duration = Duration::from_millis(300);

pub struct Driver<'a> {
    pub caller: Caller<'a>,
    /// The last saved step boundary.
    pub snapshot: Snapshot,
    problem: &'a Problem,
    store: &'a mut Store,
    deadline: &'a Deadline,
    monitor: Monitor,
    interval: Duration,
    next_checkpoint: Instant,
    next_snapshot: Instant,
    step_began: Instant,
    /// Up to when, and up to how many used seconds, the usage is made up.
    accounted: (Instant, f64),
    step_log: Option<std::io::BufWriter<std::fs::File>>,
}

impl<'a> Driver<'a> {
    pub fn new(
        caller: Caller<'a>,
        snapshot: Snapshot,
        problem: &'a Problem,
        store: &'a mut Store,
        deadline: &'a Deadline,
        interval: f64,
    ) -> Result<Self> {
        let (now, interval) = (Instant::now(), Duration::from_secs_f64(interval));
        let log_file = format!("{}.mon", snapshot.record.stem);
        store.claim_log(&log_file)?;
        let mut monitor = Monitor::new(log_file, caller.usage.calls);
        monitor.standing.deadline = deadline.seconds_left().map(|left| unix_time() + left);
        let accounted = (now, caller.usage.used_seconds);
        Ok(Driver {
            caller,
            snapshot,
            problem,
            store,
            deadline,
            monitor,
            interval,
            next_checkpoint: now + interval,
            next_snapshot: now,
            step_began: now,
            accounted,
            step_log: None,
        })
    }

    /// From now on, writes each point and its nllf to `STEM.log`.
    pub fn log_steps(&mut self) -> Result<()> {
        let name = format!("{}.log", self.snapshot.record.stem);
        self.store.claim_log(&name)?;
        let path = self.store.path().join(name);
        let mut file = std::io::BufWriter::new(
            std::fs::File::options().create(true).append(true).open(&path).on_file("write", &path)?,
        );
        let names: Vec<String> =
            self.problem.space.axes.iter().map(|axis| axis.name.replace(char::is_whitespace, "_")).collect();
        writeln!(file, "# step nllf {}", names.join(" ")).on_file("write", &path)?;
        self.step_log = Some(file);
        Ok(())
    }

    /// Runs to the end, or to a halt. Either way the store then has a checkpoint of all that was done.
    pub fn run(&mut self, fitter: &mut dyn Fitter) -> Outcome {
        let (mut counts, mut draws) = (self.snapshot.record.counts.clone(), self.snapshot.draws.clone());
        self.note_step(fitter, &counts, &draws, true);
        // From here on the store holds a run, whatever happens.
        self.save()?;
        let mut outcome = Ok(());
        while outcome.is_ok() && !fitter.is_finished(&counts) {
            outcome = self.tick();
            if outcome.is_err() {
                self.note_step(fitter, &counts, &draws, self.caller.has_unjournaled_calls());
                break;
            }
            self.step_began = Instant::now();
            let (deadline, checkpoint_seconds) = (self.deadline, self.checkpoint_seconds());
            let step = || fitter.step(&mut Posterior::new(self.problem, &mut counts, self), &mut draws);
            outcome = deadline.within(GRACE, checkpoint_seconds, step).flatten();
            if outcome.is_ok() {
                self.caller.end_step();
                self.note_step(fitter, &counts, &draws, fitter.is_finished(&counts));
            }
        }
        self.account();
        self.monitor.close(self.store);
        if let Err(halt) = &outcome {
            self.caller.drain();
            if matches!(halt, Halt::Failed(_)) {
                self.caller.forget_failures();
            }
        }
        let saved = self.save();
        match outcome {
            Err(Halt::Failed(error)) if saved.is_ok() => Err(Error::Run(format!(
                "{error}\nThe run is saved in {}; once that is mended, the same command carries on.",
                self.store.path().display()
            ))
            .into()),
            Err(Halt::Failed(error)) => Err(error.into()),
            outcome => saved.map_err(Halt::Failed).and(outcome),
        }
    }

    fn note_step(&mut self, fitter: &dyn Fitter, counts: &CallCounts, draws: &Draws, must_snapshot: bool) {
        self.account();
        let best = counts.best.as_ref();
        self.monitor.note_step(fitter.progress(), draws, self.problem.space.quantities.len());
        self.monitor.standing.best_nllf = best.map(|best| best.score.nllf());
        self.monitor.standing.best = best.map_or(vec![], |best| self.problem.space.reported(&best.x));
        let now = Instant::now();
        let is_checkpoint_behind = now >= self.next_checkpoint && self.caller.has_unjournaled_calls();
        if must_snapshot || is_checkpoint_behind || now >= self.next_snapshot {
            let record = &mut self.snapshot.record;
            (record.is_finished, record.counts, record.findings) =
                (fitter.is_finished(counts), counts.clone(), fitter.findings(self.problem, counts));
            (record.best, record.progress) =
                (self.monitor.standing.best.clone(), self.monitor.standing.progress.clone());
            self.snapshot.state = fitter.save();
            self.snapshot.draws.copy_from(draws);
            let longest = match self.caller.has_unjournaled_calls() {
                true => self.interval.min(direct::LONGEST_UNSAVED),
                false => self.interval,
            };
            self.caller.clear_journal();
            self.next_snapshot = now + (SNAPSHOT_SPACING * now.elapsed()).min(longest.max(5 * now.elapsed()));
        }
    }

    /// Brings the usage's times up to date.
    fn account(&mut self) {
        self.caller.account_for_direct_calls();
        let (now, usage) = (Instant::now(), &mut self.caller.usage);
        let (since, used_before) = std::mem::replace(&mut self.accounted, (now, usage.used_seconds));
        let (elapsed, phase) = ((now - since).as_secs_f64(), &self.monitor.standing.progress.phase);
        usage.seconds += elapsed;
        usage.worker_seconds += elapsed * usage.workers as f64;
        if phase == "sampling" {
            usage.sampling_seconds[0] += usage.used_seconds - used_before;
            usage.sampling_seconds[1] += elapsed * usage.workers as f64;
        }
        if !phase.is_empty() {
            *usage.seconds_by_phase.entry(phase.clone()).or_default() += elapsed;
        }
        let parts = &self.problem.likelihood.parts;
        if usage.seconds_by_experiment.is_empty() {
            usage.seconds_by_experiment = parts.iter().map(|part| (part.name.clone(), 0.0)).collect();
        }
        for ((_, total), seconds) in
            usage.seconds_by_experiment.iter_mut().zip(&mut self.caller.scheduler.seconds_by_part)
        {
            *total += std::mem::take(seconds);
        }
    }

    pub fn save(&mut self) -> Result<()> {
        let began = Instant::now();
        (self.snapshot.record.usage, self.snapshot.record.written_at) =
            (self.caller.usage_to_save(), unix_time());
        self.store.save(&self.snapshot, &self.caller.journal())?;
        self.step_log.iter_mut().for_each(|file| drop(file.flush()));
        let (took, usage) = (began.elapsed(), &mut self.caller.usage);
        // The slowest of the recent ones, since the last must not overrun.
        usage.checkpoint_seconds = took.as_secs_f64().max(0.9 * usage.checkpoint_seconds);
        log::debug!("checkpoint in {:.4} s", took.as_secs_f64());
        // However short the interval, half of the time is left for the fit.
        self.next_checkpoint = Instant::now() + self.interval.max(took);
        Ok(())
    }

    /// What a checkpoint would take now. The last may have been of a far smaller state.
    fn checkpoint_seconds(&self) -> f64 {
        const SECONDS_FOR_A_BYTE: f64 = 2e-9;
        let bytes =
            self.snapshot.state.len() + self.snapshot.draws.open_bytes() + self.caller.journal_bytes();
        self.caller.usage.checkpoint_seconds.max(bytes as f64 * SECONDS_FOR_A_BYTE)
    }

    fn tick(&mut self) -> Outcome {
        let now = Instant::now();
        self.deadline.check(now, self.checkpoint_seconds())?;
        self.monitor.show(now, self.caller.usage.calls, self.store);
        if now >= self.next_checkpoint {
            self.account();
            self.save()?;
        }
        Ok(())
    }

    /// The residuals and theories at the best point. After a stop only a quick model is asked.
    pub fn best_curves(&mut self) -> Option<Vec<f64>> {
        let best = self
            .snapshot
            .record
            .counts
            .best
            .clone()
            .filter(|_| self.problem.likelihood.residual_count() > 0)?;
        let is_finished = self.snapshot.record.is_finished;
        let is_spent = self.caller.budget.is_some_and(|budget| self.caller.usage.calls == budget.0);
        if is_spent || (!is_finished && self.caller.scheduler.cost().is_none_or(|cost| cost > 0.05)) {
            return None;
        }
        let (id, began, mut is_late) = (usize::MAX, Instant::now(), !is_finished);
        self.caller.submit(Call::new(id, Task::Curves, best.x));
        loop {
            if let Some((_, reply)) =
                std::iter::from_fn(|| self.caller.take_ready()).find(|(call, _)| call.id == id)
            {
                // The next checkpoint's count of calls must be the summary's.
                if is_finished {
                    self.caller.clear_journal();
                }
                return Some(reply.values).filter(|values| !values.is_empty());
            }
            // A signal may have reached only the worker that has the call, which then never answers.
            is_late |=
                self.deadline.check(Instant::now(), 0.0).is_err() | self.caller.work(PATIENCE).is_err();
            if is_late && began.elapsed() > Duration::from_millis(200) {
                return None;
            }
        }
    }
}

impl Evaluator for Driver<'_> {
    fn submit(&mut self, call: Call) {
        self.caller.submit(call);
    }

    fn receive(&mut self) -> Outcome<(Call, Reply)> {
        loop {
            let Some((call, reply)) = self.caller.take_ready() else {
                self.caller.work(PATIENCE)?;
                self.tick()?;
                continue;
            };
            if let Some(file) = &mut self.step_log {
                let numbers: Vec<String> = [reply.score.nllf() - call.log_prior]
                    .iter()
                    .chain(&call.x)
                    .map(|&number| exact(number))
                    .collect();
                writeln!(file, "{} {}", self.monitor.standing.progress.step, numbers.join(" ")).ok();
            }
            return Ok((call, reply));
        }
    }

    fn direct(&mut self, calls: usize) -> Option<Arc<dyn Direct>> {
        self.caller.direct(calls, self.step_began).filter(|_| self.step_log.is_none())
    }

    fn appetite(&self) -> usize {
        self.caller.appetite()
    }

    fn foresee(&mut self, x: Vec<f64>) {
        self.caller.foresee(x);
    }
}
