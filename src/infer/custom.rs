//! A fitter that a Rust program supplies, and what it is given to work with.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::optimize::{Optimum, Trial, Uncertainty};
use super::tasks::alone;
use super::{CallCounts, DrawStore, Findings, Halt, Outcome, Posterior, Progress, decode, encode};
use crate::model::Problem;

/// An optimiser of your own. It gets the threads, the ranks and the checkpoints of the others.
///
/// The best point that it evaluates is the result. Its state is saved between steps, and a step
/// that is interrupted is run again from there, with finished calls answered from the journal.
/// So a step must depend on nothing but the state, the seed and the answers that it gets.
pub trait Fitter: Serialize + DeserializeOwned + Clone + 'static {
    /// What the results call it.
    const NAME: &'static str;

    /// Does one iteration, and says whether it was the last. Pass an `Interrupted` on with `?`.
    fn step(&mut self, evaluator: &mut Evaluator) -> Result<bool, Interrupted>;
}

/// The run is stopping, or has failed, in the middle of a step.
#[derive(Debug)]
pub struct Interrupted(Halt);

/// A fitter's way to the model.
pub struct Evaluator<'a, 'b> {
    posterior: &'a mut Posterior<'b>,
    seed: u64,
    is_interrupted: bool,
}

impl Evaluator<'_, '_> {
    /// The starting value of each free parameter.
    pub fn start(&self) -> Vec<f64> {
        self.posterior.space().start()
    }

    /// The low and high bound of each free parameter. They may be infinite.
    pub fn bounds(&self) -> Vec<[f64; 2]> {
        self.posterior.space().axes.iter().map(|axis| axis.bounds).collect()
    }

    /// The run's seed.
    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// The nllf at each point, evaluated in parallel; infinite where the point is rejected.
    pub fn nllf(&mut self, points: &[Vec<f64>]) -> Result<Vec<f64>, Interrupted> {
        let dimension = self.posterior.space().dimension();
        if self.is_interrupted || points.iter().any(|point| point.len() != dimension) {
            let fault = format!(
                "the fitter asked for a point without {dimension} numbers, or went on after `Interrupted`"
            );
            return Err(Interrupted(crate::Error::Run(fault).into()));
        }
        let costs = alone(self.posterior, async |probe| probe.costs(points.to_vec()).await);
        self.is_interrupted = costs.is_err();
        costs.map_err(Interrupted)
    }
}

#[derive(Serialize, Deserialize)]
struct Supplied<F> {
    fitter: F,
    seed: u64,
    steps: u64,
    is_done: bool,
    uncertainty: Option<Uncertainty>,
}

/// Makes a fitter from a seed, or from a saved state.
type Make = dyn Fn(u64, Option<&[u8]>) -> crate::error::Result<Box<dyn super::Fitter>>;

pub struct Supplier {
    pub name: &'static str,
    pub make: Box<Make>,
}

impl Supplier {
    pub fn of<F: Fitter>(fitter: F) -> Supplier {
        let make = move |seed, saved: Option<&[u8]>| {
            let fresh =
                || Ok(Supplied { fitter: fitter.clone(), seed, steps: 0, is_done: false, uncertainty: None });
            Ok(Box::new(saved.map_or_else(fresh, decode)?) as Box<dyn super::Fitter>)
        };
        Supplier { name: F::NAME, make: Box::new(make) }
    }
}

impl<F: Fitter> super::Fitter for Supplied<F> {
    fn step(&mut self, posterior: &mut Posterior, _: &mut dyn DrawStore) -> Outcome {
        if let Some(best) = posterior.counts.best.clone().filter(|_| self.is_done) {
            let trial = Trial { x: best.x.clone(), cost: best.score.nllf() };
            self.uncertainty =
                Some(alone(posterior, async |probe| Uncertainty::measure(probe, &trial).await)?);
            // The result is the fitter's own, not a neighbour that the curvature came upon.
            posterior.counts.best = Some(best);
            return Ok(());
        }
        let mut evaluator = Evaluator { posterior, seed: self.seed, is_interrupted: false };
        self.is_done = self.fitter.step(&mut evaluator).map_err(|Interrupted(halt)| halt)?;
        self.steps += 1;
        if evaluator.is_interrupted { Err(Halt::Stopped("an interruption".into())) } else { Ok(()) }
    }

    fn is_finished(&self, _: &CallCounts) -> bool {
        self.uncertainty.is_some()
    }

    fn progress(&self) -> Progress {
        Progress { phase: "optimising".into(), step: self.steps, ..Progress::default() }
    }

    fn findings(&self, _: &Problem, _: &CallCounts) -> Findings {
        let Uncertainty { deviations, covariance, warnings } = self.uncertainty.clone().unwrap_or_default();
        let reason = if self.is_done { "the fitter says that it is done" } else { "" }.into();
        let optimum =
            Optimum { reason, is_converged: self.is_done, deviations, covariance, ..Optimum::default() };
        Findings { optimum: Some(optimum), warnings, ..Findings::default() }
    }

    fn save(&self) -> Vec<u8> {
        encode(self)
    }
}
