//! Evaluates batches of points. Each thread has one, with its own memory and child processes.

use std::time::Instant;

use super::batch::{Answer, Batch};
use super::likelihood::{Likelihood, Part};
use super::scorer::Scorer;
use crate::cancel::Cancel;
use crate::formula::Machine;
use crate::infer::{Reply, Task};
use crate::sources::ode::{Solver, System};
use crate::sources::{Fault, Question, Runner};

/// An outside source, and the machine that works out its inputs.
type Outside = (Box<dyn Runner>, Machine);

pub struct Worker {
    dimension: usize,
    residual_count: usize,
    theory_count: usize,
    is_unlogged: bool,
    is_pure: bool,
    parts: Vec<(Option<Outside>, Scorer)>,
    /// Each with the parts that observe its solution.
    solvers: Vec<(Solver, Vec<usize>)>,
}

impl Worker {
    /// Starts the model's processes, if it has any.
    pub fn new(likelihood: &Likelihood, cancel: &Cancel) -> Result<Worker, Fault> {
        let all_residuals = likelihood.residual_count();
        let (mut residuals_at, mut theory_at) = (0, all_residuals);
        let mut parts = Vec::new();
        for part in &likelihood.parts {
            let open = |(source, inputs): &(crate::sources::Source, _)| {
                Ok((source.open(cancel)?, Machine::new(inputs)))
            };
            let runner =
                part.source.as_ref().map(open).transpose().map_err(|fault| name_part(fault, part))?;
            let scorer = Scorer::new(part, residuals_at, theory_at, all_residuals);
            parts.push((runner, scorer));
            residuals_at += part.residual_count;
            theory_at += part.theory_count;
        }
        let solver =
            |system: &System| (Solver::new(system), system.observers.iter().map(|one| one.part).collect());
        Ok(Worker {
            solvers: likelihood.systems.iter().map(solver).collect(),
            dimension: likelihood.dimension,
            is_unlogged: likelihood.is_unlogged,
            is_pure: likelihood.is_pure(),
            residual_count: all_residuals,
            theory_count: likelihood.theory_count(),
            parts,
        })
    }

    pub fn evaluate(&mut self, batch: &Batch) -> Answer {
        let length = match batch.task {
            Task::Score => 0,
            Task::Residuals => self.residual_count,
            Task::Jacobian => self.residual_count * (1 + self.dimension),
            Task::Curves => self.residual_count + self.theory_count,
        };
        let mut replies = vec![Reply { values: vec![0.0; length], ..Reply::default() }; batch.count];
        let mut seconds = vec![0.0; self.parts.len()];
        let mut clock = Instant::now();
        let mut lap = || {
            let began = std::mem::replace(&mut clock, Instant::now());
            (clock - began).as_secs_f64()
        };
        for (solver, parts) in &mut self.solvers {
            for (x, reply) in still_open(batch, self.dimension, &mut replies) {
                let solution = solver.solve(x);
                for (observer, &part) in parts.iter().enumerate() {
                    if reply.score.log_prior.is_finite() {
                        let given = solution.as_ref().map(|all| &all[observer][..]).map_err(String::clone);
                        self.parts[part].1.score(batch.task, x, given, reply);
                    }
                }
            }
            let share = lap() / parts.len() as f64;
            parts.iter().for_each(|&part| seconds[part] = share);
        }
        for (index, (runner, scorer)) in self.parts.iter_mut().enumerate() {
            if self.solvers.iter().any(|(_, parts)| parts.contains(&index)) {
                continue;
            }
            let open = still_open(batch, self.dimension, &mut replies);
            match runner {
                None => scorer.score_all(batch.task, open),
                Some((runner, inputs)) => {
                    if let Err(fault) = call_source(&mut **runner, inputs, scorer, batch.task, open.collect())
                    {
                        return Answer { replies: Err(name_part(fault, &scorer.part)), seconds };
                    }
                }
            }
            seconds[index] = lap();
        }
        if self.is_unlogged {
            still_open(batch, self.dimension, &mut replies).for_each(|(_, reply)| take_logarithm(reply));
        }
        // The same signal may have reached the model, and a stop is not the model's failure.
        if !self.is_pure
            && crate::signals::CANCEL.reason().is_some()
            && replies.iter().any(|reply| reply.failure.is_some())
        {
            return Answer { replies: Err(Fault::Abandoned), seconds };
        }
        Answer { replies: Ok(replies), seconds }
    }
}

/// A point that one experiment has rejected is not worth another's time.
fn still_open<'a>(
    batch: &'a Batch,
    dimension: usize,
    replies: &'a mut [Reply],
) -> impl Iterator<Item = (&'a [f64], &'a mut Reply)> {
    let points = (0..batch.count).map(move |index| &batch.points[index * dimension..][..dimension]);
    points.zip(replies).filter(|(_, reply)| reply.score.log_prior.is_finite())
}

fn take_logarithm(reply: &mut Reply) {
    match reply.score.log_likelihood {
        payoff @ ..0.0 => {
            *reply =
                Reply::rejected(Some(format!("the payoff is {payoff}, but a likelihood cannot be negative")))
        }
        payoff => reply.score.log_likelihood = libm::log(payoff),
    }
}

fn name_part(fault: Fault, part: &Part) -> Fault {
    match fault {
        _ if crate::signals::CANCEL.reason().is_some() => Fault::Abandoned,
        Fault::Fatal(cause) | Fault::Point(cause) => {
            Fault::Fatal(format!("experiment {}: {cause}", part.name))
        }
        Fault::Abandoned => fault,
    }
}

fn call_source(
    runner: &mut dyn Runner,
    inputs: &mut Machine,
    scorer: &mut Scorer,
    task: Task,
    open: Vec<(&[f64], &mut Reply)>,
) -> Result<(), Fault> {
    let numbers: Vec<Vec<f64>> = open.iter().map(|(x, _)| inputs.run(x, &[]).to_vec()).collect();
    let points: Vec<&[f64]> = numbers.iter().map(Vec::as_slice).collect();
    let wants_rows = task != Task::Score && scorer.part.residual_count > 0;
    let mut open = open.into_iter();
    runner.run(if wants_rows { Question::Residuals } else { Question::Values }, &points, &mut |outcome| {
        if let Some((x, reply)) = open.next() {
            scorer.score(task, x, outcome, reply);
        }
    })
}
