//! Sources of numbers outside the expression language: Python, Bumps, libraries, programs,
//! differential equations and scattering models.
//!
//! A user's code runs in a process of its own, so that a crash or a timeout costs one point and not the job.

mod command;
mod library;
pub mod ode;
mod process;
mod python;
pub mod sas;
mod server;

use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::cancel::Cancel;
pub use library::{SERVE_LIBRARY, serve_library};
pub use python::{Argument, BumpsDescription, BumpsScript, PythonFunction, Signature, Simulation};

/// Why a call gave no numbers.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Fault {
    /// This point is rejected, and the fit goes on.
    Point(String),
    /// No point can be evaluated, so the job must end.
    Fatal(String),
    /// The run is stopping, which says nothing about the point.
    Abandoned,
}

impl Fault {
    /// What went wrong, unless it is only that the run is stopping.
    pub fn cause(self) -> Option<String> {
        match self {
            Fault::Point(cause) | Fault::Fatal(cause) => Some(cause),
            Fault::Abandoned => None,
        }
    }
}

/// What is wanted from a source. Only a Bumps script tells these apart.
#[derive(Clone, Copy, PartialEq)]
pub enum Question {
    Values = 0,
    Residuals = 1,
}

/// Where a source is to be found. Plain data, which rank 0 sends to the workers.
#[derive(Clone, Serialize, Deserialize)]
pub enum Location {
    Python(PythonFunction),
    Bumps(BumpsScript),
    Library { path: PathBuf, symbol: String, thread_safe: bool },
    Command { words: Vec<std::ffi::OsString>, per_call: bool },
    Scattering(Arc<sas::Scattering>),
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Source {
    pub location: Location,
    /// The model file's folder, in which the source runs.
    pub folder: PathBuf,
    pub inputs: usize,
    pub outputs: usize,
    /// Seconds allowed for one point.
    pub timeout: Option<f64>,
}

/// Receives each point's numbers, or why the point is rejected.
pub type Take<'a> = &'a mut dyn FnMut(Result<&[f64], String>);

/// A source that is ready to be called.
pub trait Runner: Send {
    /// Evaluates each point, and passes the outcomes to `take`, in order.
    fn run(&mut self, question: Question, points: &[&[f64]], take: Take) -> Result<(), Fault>;
}

impl Source {
    pub fn open(&self, cancel: &Cancel) -> Result<Box<dyn Runner>, Fault> {
        Ok(match &self.location {
            Location::Python(function) => Box::new(function.serve(self, cancel)?),
            Location::Bumps(script) => Box::new(script.serve(self, cancel)?),
            Location::Library { path, symbol, thread_safe: false } => {
                Box::new(library::serve_apart(path, symbol, self, cancel)?)
            }
            Location::Library { path, symbol, thread_safe: true } => {
                Box::new(library::Loaded::new(path, symbol, self.outputs).map_err(Fault::Fatal)?)
            }
            Location::Command { words, per_call } => {
                Box::new(command::Program::new(words, *per_call, self, cancel))
            }
            Location::Scattering(scattering) => Box::new(sas::Calculator::new(scattering, self, cancel)?),
        })
    }
}

/// Passes one point's outcome on, and stops at a fault that is not the point's own.
fn deliver(outcome: Result<&[f64], Fault>, take: Take) -> Result<(), Fault> {
    match outcome {
        Ok(values) => take(Ok(values)),
        Err(Fault::Point(message)) => take(Err(message)),
        Err(fault) => return Err(fault),
    }
    Ok(())
}
