//! What a model says of one parameter: whether it is fixed, derived or free, and its prior.

use super::{Checked, Entry, Formula};
use crate::formula::Family;

pub const MOST_PARAMETERS: usize = 5000;

pub const UNBOUNDED: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

#[derive(Clone)]
pub enum Prior {
    Flat,
    /// A distribution, whose arguments are those of the formula's outer call.
    Named(Family, Formula),
    /// Normal about the starting value.
    Deviation(f64),
    Soft {
        low: f64,
        high: f64,
        sd: f64,
    },
    /// A log density in the parameter's own name.
    Density(Formula),
    /// One that the source applies itself, with its central 68% if that is known.
    AppliedBySource(Option<(f64, f64)>),
}

/// One number of a free parameter.
#[derive(Clone)]
pub struct Element {
    pub start: Option<f64>,
    pub bounds: [f64; 2],
}

#[derive(Clone)]
pub enum Role {
    Fixed(Vec<f64>),
    Derived { formula: Formula, limits: [f64; 2] },
    Free { elements: Vec<Element>, prior: Prior },
}

#[derive(Clone)]
pub struct Declaration {
    /// The full name, with its experiment's in front if it has one.
    pub name: String,
    pub experiment: Option<String>,
    pub role: Role,
    pub size: Option<usize>,
    pub integer: bool,
    /// Whether the two ends of its range are one place.
    pub periodic: bool,
    pub label: Option<String>,
    pub units: Option<String>,
    /// The source's own name for it, if the source declared it.
    pub source_label: Option<String>,
    pub entry: Entry,
}

impl Declaration {
    pub fn new(entry: &Entry, experiment: Option<&str>, role: Role) -> Declaration {
        Declaration {
            name: experiment.map_or(entry.key.clone(), |experiment| format!("{experiment}.{}", entry.key)),
            experiment: experiment.map(String::from),
            role,
            size: None,
            integer: false,
            periodic: false,
            label: None,
            units: None,
            source_label: None,
            entry: entry.clone(),
        }
    }
}

pub fn check_inside(parameter: &Entry, value: f64, [low, high]: [f64; 2]) -> Checked<()> {
    if (low..=high).contains(&value) {
        return Ok(());
    }
    let message = format!("`{}` starts at {value}, outside its range [{low}, {high}]", parameter.key);
    Err(parameter.get_or_self("value").mistake(message))
}
