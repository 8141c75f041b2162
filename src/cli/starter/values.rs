//! The starting values of a new model.

use std::collections::VecDeque;

use crate::error::{Error, Result};
use crate::fit::{Call, Evaluator, Halt, Oracle, Outcome, Tally, guess};
use crate::model::{Batch, Problem, Reply, Task, Worker};

/// Calls the model on this thread, one point at a time.
struct Trial {
    worker: Worker,
    calls: VecDeque<Call>,
}

impl Trial {
    fn reply(&mut self, task: Task, x: &[f64]) -> Reply {
        let replies = self.worker.evaluate(&Batch::of(task, [x])).replies;
        replies.ok().and_then(|mut replies| replies.pop()).unwrap_or_else(|| Reply::rejected(None))
    }
}

impl Evaluator for Trial {
    fn submit(&mut self, call: Call) {
        self.calls.push_back(call);
    }

    fn receive(&mut self) -> Outcome<(Call, Reply)> {
        let call = self.calls.pop_front().expect("only what was submitted is waited for");
        let reply = self.reply(call.task, &call.x);
        Ok((call, reply))
    }
}

/// A value for each free parameter, or none if the model was finite nowhere. `inputs` are the
/// columns that the theory uses.
pub fn find(problem: &Problem, inputs: &[&[f64]]) -> Result<Option<Vec<f64>>> {
    let worker = Worker::new(&problem.likelihood, &Default::default())
        .map_err(|fault| Error::Run(format!("cannot try the model: {fault:?}")))?;
    let mut trial = Trial { worker, calls: VecDeque::new() };
    let plain = round_numbers(problem.space.dimension())
        .find(|x| trial.reply(Task::Score, x).score.nllf().is_finite());
    let Some(observed) = problem.curves.first().and_then(|curve| curve.observed.as_ref()) else {
        return Ok(plain);
    };
    let first = plain.clone().unwrap_or_else(|| problem.space.start());
    match guess(&mut Oracle::new(problem, &mut Tally::default(), &mut trial), observed, inputs, &first) {
        Err(Halt::Failed(error)) => Err(error),
        found => Ok(found.ok().flatten().or(plain)),
    }
}

/// Equal, rising and falling, at each of several scales.
fn round_numbers(parameters: usize) -> impl Iterator<Item = Vec<f64>> {
    [1.0, 10.0, 1e2, 1e3, 1e6, 1e9, 1e12].into_iter().flat_map(move |scale: f64| {
        let rising = (1..=parameters).map(|n| n as f64);
        let patterns: [Vec<f64>; 3] =
            [vec![1.0; parameters], rising.clone().collect(), rising.rev().collect()];
        patterns.into_iter().flat_map(move |pattern| {
            let scaled = |times: f64, over: f64| pattern.iter().map(|n| n * times / over).collect();
            [scaled(1.0, scale), scaled(scale, 1.0), scaled(-1.0, scale)]
        })
    })
}
