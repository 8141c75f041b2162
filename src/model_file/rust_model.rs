//! A model whose likelihood is a Rust closure. It is checked by the code that checks model files.

use std::path::Path;
use std::sync::Arc;

use crate::error::{Error, Result};
use crate::model::{Bound, Entry, LoadOptions, LogLikelihoodFn, Problem, Value};

/// A free parameter. With no range and no prior it is flat and unbounded.
#[derive(Debug, Clone)]
pub struct Parameter {
    name: String,
    keys: Vec<Entry>,
}

impl Parameter {
    /// A parameter that starts at `value`.
    pub fn new(name: &str, value: f64) -> Self {
        Parameter { name: name.into(), keys: vec![] }.with("value", Value::Number(value))
    }

    /// Bounds, which may be infinite. They truncate a prior.
    pub fn range(self, low: f64, high: f64) -> Self {
        self.with(
            "range",
            Value::List([low, high].map(|end| Entry::made("range", Value::Number(end))).into()),
        )
    }

    /// A prior as a model file writes it, such as `"normal(0, 1)"`.
    pub fn prior(self, prior: &str) -> Self {
        self.with("prior", Value::Text(prior.into()))
    }

    /// Units, for the results.
    pub fn units(self, units: &str) -> Self {
        self.with("units", Value::Text(units.into()))
    }

    fn with(mut self, key: &str, value: Value) -> Self {
        self.keys.retain(|entry| entry.key != key);
        self.keys.push(Entry::made(key, value));
        self
    }
}

/// Parameters, constraints and a log-likelihood.
#[derive(Clone)]
pub struct Model {
    name: String,
    parameters: Vec<Entry>,
    constraints: Vec<Entry>,
    log_likelihood: LogLikelihoodFn,
}

impl Model {
    /// `log_likelihood` gets the free parameters in the order in which they were added. It is
    /// called from several threads at once, and a NaN or a panic rejects that one point. Include
    /// its constant terms if you want the evidence. `name` is the stem of the result files.
    pub fn new(name: &str, log_likelihood: impl Fn(&[f64]) -> f64 + Send + Sync + 'static) -> Self {
        Model {
            name: name.into(),
            parameters: vec![],
            constraints: vec![],
            log_likelihood: Arc::new(log_likelihood),
        }
    }

    /// Adds a free parameter.
    pub fn parameter(mut self, parameter: Parameter) -> Self {
        self.parameters.push(Entry::made(&parameter.name, Value::Table(parameter.keys)));
        self
    }

    /// Adds an expression of the parameters, which is reported like any other.
    pub fn derived(mut self, name: &str, expression: &str) -> Self {
        self.parameters.push(Entry::made(name, Value::Text(expression.into())));
        self
    }

    /// Adds a condition such as `"a < b"`. The likelihood is never called where it does not hold.
    pub fn constraint(mut self, condition: &str) -> Self {
        self.constraints.push(Entry::made("constraints", Value::Text(condition.into())));
        self
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn problem(&self, bounds: &[Bound]) -> Result<Problem> {
        let parameters = Entry::made("parameters", Value::Table(self.parameters.clone()));
        let constraints = Entry::made("constraints", Value::List(self.constraints.clone()));
        let root = Entry::made("", Value::Table(vec![parameters, constraints]));
        let options = LoadOptions { bounds: bounds.to_vec(), ..LoadOptions::default() };
        let built = super::build(&root, Path::new(""), &options, Some(self.log_likelihood.clone()));
        built.map_err(|mistake| Error::Input(format!("{}: {}", self.name, mistake.message)))
    }
}
