//! Evaluates batches of points: the one route to the model. Each thread has a worker, with its own
//! memory and child processes.

use std::time::Instant;

use ndarray::{Array2, aview1};

use super::scorer::Scorer;
use super::{Answer, Batch, Fault, Likelihood, RunningSource, SourceCall, Wanted, rows_of};
use crate::cancel::Cancel;
use crate::formula::Machine;
use crate::infer::{Reply, Task};

/// Parts of the likelihood that are scored together, from one call of their source if they have one.
struct Stage {
    parts: Vec<usize>,
    source: Option<StartedSource>,
}

struct StartedSource {
    running: Box<dyn RunningSource>,
    inputs: Machine,
    input_count: usize,
}

pub struct Worker {
    likelihood: Likelihood,
    /// One for each part.
    scorers: Vec<Scorer>,
    stages: Vec<Stage>,
    cancel: Cancel,
}

impl Worker {
    /// Starts the model's processes, if it has any.
    pub fn new(likelihood: &Likelihood, cancel: &Cancel) -> Result<Worker, Fault> {
        let stage = |parts: Vec<usize>, call: Option<&SourceCall>| {
            let source = call.map(|call| StartedSource::new(call, cancel)).transpose();
            let source = source.map_err(|fault| fatal_in(&likelihood.parts[parts[0]].name, fault, cancel))?;
            Ok(Stage { parts, source })
        };
        let shared = likelihood.systems.iter().map(|system| stage(system.parts.clone(), Some(&system.call)));
        let others = likelihood.parts.iter().enumerate().filter(|(index, _)| !likelihood.is_shared(*index));
        let stages = shared.chain(others.map(|(index, part)| stage(vec![index], part.call.as_ref())));
        Ok(Worker {
            likelihood: likelihood.clone(),
            scorers: Scorer::for_each_part(likelihood),
            stages: stages.collect::<Result<_, Fault>>()?,
            cancel: cancel.clone(),
        })
    }

    pub fn evaluate(&mut self, batch: &Batch) -> Answer {
        let Worker { likelihood, scorers, stages, cancel } = self;
        let length = match batch.task {
            Task::Score => 0,
            Task::Residuals | Task::Sketch => likelihood.residual_count(),
            Task::Jacobian => likelihood.residual_count() * (1 + likelihood.dimension),
            Task::Curves => likelihood.residual_count() + likelihood.theory_count(),
        };
        let mut replies = vec![Reply { values: vec![0.0; length], ..Reply::default() }; batch.points.nrows()];
        let (mut seconds, mut clock) = (vec![0.0; scorers.len()], Instant::now());
        for Stage { parts, source } in stages {
            let open = not_rejected(batch, &mut replies);
            match source {
                None => scorers[parts[0]].score_all(batch.task, open),
                Some(source) => {
                    if let Err(fault) = source.score(batch.task, open.collect(), parts, scorers) {
                        let fault = fatal_in(&likelihood.parts[parts[0]].name, fault, cancel);
                        return Answer { replies: Err(fault), seconds };
                    }
                }
            }
            let began = std::mem::replace(&mut clock, Instant::now());
            parts.iter().for_each(|&part| seconds[part] = (clock - began).as_secs_f64() / parts.len() as f64);
        }
        if likelihood.needs_logarithm {
            not_rejected(batch, &mut replies).for_each(|(_, reply)| take_logarithm(reply));
        }
        if batch.task == Task::Sketch {
            let sketch = likelihood.sketch();
            not_rejected(batch, &mut replies).for_each(|(_, reply)| reply.values = sketch.of(&reply.values));
        }
        // The same signal may have reached the model, and a stop is not the model's failure.
        if cancel.is_cancelled()
            && !likelihood.is_pure()
            && replies.iter().any(|reply| reply.failure.is_some())
        {
            return Answer { replies: Err(Fault::Abandoned), seconds };
        }
        Answer { replies: Ok(replies), seconds }
    }
}

impl StartedSource {
    fn new(call: &SourceCall, cancel: &Cancel) -> Result<StartedSource, Fault> {
        let running = call.source.clone().start(call, cancel)?;
        Ok(StartedSource { running, inputs: Machine::new(&call.inputs), input_count: call.input_count })
    }

    /// Calls the source at each point, and has each of `parts` score what it gives.
    fn score(
        &mut self,
        task: Task,
        mut open: Vec<(&[f64], &mut Reply)>,
        parts: &[usize],
        scorers: &mut [Scorer],
    ) -> Result<(), Fault> {
        let mut inputs = Array2::zeros((open.len(), self.input_count));
        for (mut row, (x, _)) in inputs.outer_iter_mut().zip(&open) {
            row.assign(&aview1(self.inputs.run(x, &[])));
        }
        let wants_rows = task != Task::Score && scorers[parts[0]].part.residual_count > 0;
        let wanted = if wants_rows { Wanted::ValuesAndResiduals } else { Wanted::Values };
        let mut turns = (0..open.len()).flat_map(|point| parts.iter().map(move |&part| (point, part)));
        self.running.evaluate(wanted, inputs.view(), &mut |outputs| {
            let Some((point, part)) = turns.next() else { return };
            let (x, reply) = &mut open[point];
            if reply.score.log_prior.is_finite() {
                scorers[part].score(task, x, outputs, reply);
            }
        })
    }
}

/// A point that one experiment has rejected is not worth another's time.
fn not_rejected<'a>(
    batch: &'a Batch,
    replies: &'a mut [Reply],
) -> impl Iterator<Item = (&'a [f64], &'a mut Reply)> {
    rows_of(batch.points.view()).zip(replies).filter(|(_, reply)| reply.score.log_prior.is_finite())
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

/// Names the experiment whose source cannot go on, unless the run is stopping anyway.
fn fatal_in(experiment: &str, fault: Fault, cancel: &Cancel) -> Fault {
    let cause = fault.cause().filter(|_| !cancel.is_cancelled());
    cause.map_or(Fault::Abandoned, |cause| Fault::Fatal(format!("experiment {experiment}: {cause}")))
}
