//! Loads the model, and applies the options that move its start or replace its data.

use super::pars::apply_pars;
use crate::config::{Options, Settings};
use crate::error::{Error, Result};
use crate::infer::custom::Supplier;
use crate::infer::{Fitter, Halt, Task};
use crate::math::random::{Purpose, Random};
use crate::model::{LoadOptions, Problem, SimulatedData, Simulation};
use crate::model_file::{Document, Model, load};

/// What is to be fitted.
pub enum Subject<'a> {
    File { document: Document, arguments: Vec<String> },
    Native(&'a Model, Option<Supplier>),
}

impl Subject<'_> {
    pub fn stem(&self) -> String {
        match self {
            Subject::File { document, .. } => {
                document.path.file_stem().unwrap_or_default().to_string_lossy().replace('\n', "_")
            }
            Subject::Native(model, _) => crate::store::safe_file_name(model.name()),
        }
    }

    pub fn options(&self) -> Result<Options> {
        match self {
            Subject::File { document, .. } => Options::from_model(document),
            Subject::Native(..) => Ok(Options::new()),
        }
    }

    /// The fitter, at its beginning or in a saved state.
    pub fn fitter(
        &self,
        settings: &Settings,
        problem: &Problem,
        saved: Option<&[u8]>,
    ) -> Result<Box<dyn Fitter>> {
        match self {
            _ if problem.space.dimension() == 0 => Err(Error::Input(
                "the model has no free parameter, so there is nothing to fit; --chisq evaluates it".into(),
            )),
            Subject::Native(_, Some(supplier)) => (supplier.make)(settings.seed, saved),
            _ => settings.fitter(problem, saved),
        }
    }

    fn load(&self, settings: &Settings, simulation: Option<SimulatedData>) -> Result<Problem> {
        let mut problem = match self {
            Subject::File { document, arguments } => load(
                document,
                &LoadOptions {
                    arguments: arguments.clone(),
                    wants_jacobian: !settings.is_sampling(),
                    bounds: settings.control.bounds.clone(),
                    simulation,
                    cancel: crate::signals::CANCEL.clone(),
                },
            ),
            Subject::Native(model, _) => model.problem(&settings.control.bounds),
        }?;
        if settings.options.text("payoff") == Some("likelihood") {
            let refuse = |cause| {
                Error::Input(format!(
                    "the payoff is said to be a likelihood (--payoff, MCPAYOFFTYPE), but {cause}"
                ))
            };
            problem.take_payoff_as_likelihood().map_err(refuse)?;
        }
        problem.notes.extend(settings.control.ignored(&settings.fit));
        problem.notes.extend(match settings.options.number::<u64>("limit") {
            Some(0) => Some("there is no limit on the calls, so the run goes on until it is stopped; running it again with a --limit or --ess that it has passed ends it".into()),
            Some(limit) if settings.budget().is_some() => Some(format!("the limit is {limit} calls of the model in all")),
            Some(limit) => Some(format!("the limit is {limit} iterations, each one call of the model")),
            None => None,
        });
        Ok(problem)
    }

    /// Lays a failure at the start to the model, and points at the experiment that it names, if any.
    pub fn blame(&self, halt: Halt) -> Halt {
        let Halt::Failed(error) = halt else { return halt };
        let message = error.to_string();
        Halt::Failed(match self {
            Subject::File { document, .. } => {
                document.error(crate::model_file::experiment_named_in(document, &message).mistake(message))
            }
            Subject::Native(..) => Error::Input(message),
        })
    }

    /// The problem, starting at `pars` where they match.
    pub fn prepare(&self, settings: &Settings, pars: &[(String, f64)]) -> Result<Problem> {
        let options = &settings.options;
        let mut problem = self.load(settings, None)?;
        let (mut start, unmatched) = match options.text("pars") {
            Some(file) => apply_pars(&problem, pars, file)?,
            None => (problem.space.start(), vec![]),
        };
        let random_point = |problem: &Problem, stream: u64| {
            let point = problem.space.draw_allowed(&mut Random::at(
                settings.seed,
                Purpose::Simulation,
                &[u64::MAX, stream],
            ));
            let point = point.ok_or(Error::Input("no random point meets the constraints".into()))?;
            Ok(point
                .iter()
                .zip(&problem.space.axes)
                .map(|(x, axis)| if axis.integer { x.round() } else { *x })
                .collect::<Vec<f64>>())
        };
        if options.is_on("simrandom") {
            start = random_point(&problem, 0)?;
        }
        if options.is_on("simulate") || options.is_on("simrandom") {
            problem.refine_solver(&start);
            let theories = theories(&problem, &start)?;
            let simulation =
                Simulation { point: start.clone(), percent: options.number("noise"), seed: settings.seed };
            problem = self.load(settings, Some(SimulatedData { settings: simulation, theories }))?;
            problem.notes.push(format!("the data are simulated at {}", problem.space.describe(&start)));
            problem.warnings.push("the data are simulated, not measured".into());
        }
        if options.is_on("shake") {
            start = random_point(&problem, 1)?;
        }
        problem.refine_solver(&start);
        problem.space.axes.iter_mut().zip(start).for_each(|(axis, start)| axis.start = start);
        problem.warnings.extend(unmatched);
        Ok(problem)
    }
}

fn theories(problem: &Problem, point: &[f64]) -> Result<Vec<Vec<f64>>> {
    if problem.least_squares.is_none() {
        return Err(Error::Input("data can be simulated only if every experiment gives a theory".into()));
    }
    let cause = match problem.likelihood.evaluate_once(Task::Curves, point, &crate::signals::CANCEL) {
        Ok(reply) if !reply.values.is_empty() => {
            return Ok(problem
                .curves
                .iter()
                .map(|curve| reply.values[curve.theory.clone()].to_vec())
                .collect());
        }
        Ok(reply) => reply.failure.unwrap_or("the point is not allowed".into()),
        Err(fault) => fault.cause().unwrap_or("stopped".into()),
    };
    Err(Error::Input(format!("cannot simulate data at {}: {cause}", problem.space.describe(point))))
}
