//! Python functions and Bumps scripts, served by the embedded helper.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::server::{Connection, Server, garbled};
use super::{Cancel, Fault, Source};

/// The helper's modules, each after those that it imports.
const HELPER: [(&str, &str); 5] = [
    ("fitmpi_helper", include_str!("fitmpi_helper/__init__.py")),
    ("fitmpi_helper.function", include_str!("fitmpi_helper/function.py")),
    ("fitmpi_helper.scattering", include_str!("fitmpi_helper/scattering.py")),
    ("fitmpi_helper.script", include_str!("fitmpi_helper/script.py")),
    ("fitmpi_helper.serve", include_str!("fitmpi_helper/serve.py")),
];
/// The helper travels in the environment, which keeps it out of every `ps` listing. Until it has
/// loaded, the model's folder is not searched, as a file there may be named like a standard module.
const BOOT: &str = "import os, sys
path, sys.path = sys.path, [folder for folder in sys.path if folder]
import json
for name, text in json.loads(os.environ.pop('FITMPI_HELPER')):
    module = sys.modules[name] = type(sys)(name)
    exec(compile(text, '<fitmpi>', 'exec'), vars(module))
sys.path = path
module.main()";

pub(super) fn interpreter() -> Command {
    let chosen = std::env::var_os("FITMPI_PYTHON").filter(|name| !name.is_empty());
    let mut program = PathBuf::from(chosen.unwrap_or("python3".into()));
    // The helper runs in the model's folder. Links are kept, as a virtual environment needs them.
    if program.components().count() > 1 {
        program = std::path::absolute(&program).unwrap_or(program);
    }
    let mut command = Command::new(program);
    command.args(["-u", "-B", "-c", BOOT]).env("FITMPI_HELPER", json!(HELPER).to_string());
    command
}

pub(super) fn describe<T: DeserializeOwned>(setup: &Value, folder: &Path) -> Result<T, Fault> {
    let opened = Connection::open(interpreter(), setup, folder, &Cancel::default());
    let (_, description) = opened.map_err(|fault| match fault {
        Fault::Fatal(cause) if cause.starts_with("cannot start") || cause.contains("ModuleNotFoundError") => {
            Fault::Fatal(format!(
                "{cause}\nThe interpreter is FITMPI_PYTHON if that is set, and else python3 on the PATH."
            ))
        }
        other => other,
    })?;
    serde_json::from_value(description).map_err(garbled)
}

/// What one argument of a Python function receives.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Argument {
    /// The next input.
    Number {
        integer: bool,
    },
    /// The next so many inputs, as an array.
    Vector {
        size: usize,
    },
    Column {
        values: Vec<f64>,
    },
}

#[derive(Clone, Serialize, Deserialize)]
pub struct PythonFunction {
    pub file: String,
    pub function: String,
    pub arguments: Vec<(String, Argument)>,
}

#[derive(Clone, Deserialize)]
pub struct Signature {
    /// Each argument's name, and whether it has a default.
    pub arguments: Vec<(String, bool)>,
    pub takes_keywords: bool,
    /// The modules that it imported from its own folder.
    pub files: Vec<PathBuf>,
}

impl PythonFunction {
    /// Loads the function once, to see what it takes.
    pub fn signature(&self, folder: &Path) -> Result<Signature, Fault> {
        describe(&json!({ "python": self }), folder)
    }

    pub(super) fn serve(&self, source: &Source, cancel: &Cancel) -> Result<Server, Fault> {
        Server::start(interpreter, json!({ "python": self, "outputs": source.outputs }), source, cancel)
    }
}

/// How `--simulate` replaces the data.
#[derive(Clone, Serialize, Deserialize)]
pub struct Simulation {
    pub point: Vec<f64>,
    /// Noise as a percentage of the theory; or none, to use the data's own uncertainty.
    pub percent: Option<f64>,
    pub seed: u64,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct BumpsScript {
    pub file: String,
    pub arguments: Vec<String>,
    pub simulation: Option<Simulation>,
}

#[derive(Deserialize)]
pub struct BumpsParameter {
    pub label: String,
    pub start: f64,
    /// JSON has no infinity, so an open end is null.
    pub low: Option<f64>,
    pub high: Option<f64>,
    /// Whether it has a prior other than its bounds.
    pub has_density: bool,
    /// The central 68% of that prior.
    pub spread: Option<(f64, f64)>,
}

/// A value that is not finite is null.
type NamedColumn = (String, Vec<Option<f64>>);

#[derive(Deserialize)]
pub struct BumpsDescription {
    pub parameters: Vec<BumpsParameter>,
    /// How many residuals the data and the priors give; none if the models have no residuals.
    pub residuals: Option<(usize, usize)>,
    /// Whether the cost is half the sum of their squares.
    pub is_least_squares: bool,
    pub dof: f64,
    /// For each model, its number of points and whichever of x, y and dy it has.
    pub curves: Vec<(usize, Vec<NamedColumn>)>,
    pub files: Vec<PathBuf>,
}

impl BumpsScript {
    /// Loads the script once. Doing so before any worker also fills sasmodels' unlocked cache.
    pub fn describe(&self, folder: &Path) -> Result<BumpsDescription, Fault> {
        describe(&json!({ "bumps": self, "describe": true }), folder)
    }

    pub(super) fn serve(&self, source: &Source, cancel: &Cancel) -> Result<Server, Fault> {
        Server::start(interpreter, json!({ "bumps": self }), source, cancel)
    }
}
