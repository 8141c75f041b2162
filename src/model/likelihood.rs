//! The compiled likelihood: plain data that rank 0 sends to every worker.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::formula::{Graph, Node, Output, Program};
use crate::sources::Source;
use crate::sources::ode::System;

pub type Function = Arc<dyn Fn(&[f64]) -> f64 + Send + Sync>;

/// How a part's numbers make its log-likelihood.
#[derive(Clone, Serialize, Deserialize)]
pub enum Cost {
    /// Minus the program's two outputs: half a sum of squares, and the rest.
    Known(Arc<Program>),
    /// The program gives a sum of squares, whose noise level is integrated out.
    UnknownNoise(Arc<Program>),
    /// The source is a Bumps script, which gives the score, the residuals and the curves itself.
    Bumps,
    /// None: these are the residuals of priors, which rank 0 scores.
    Nothing,
    /// A closure of a Rust program, which every rank has for itself.
    #[serde(skip)]
    Native(Function),
}

/// Exact derivatives of a part's residuals, by the parameters that it uses.
#[derive(Clone, Serialize, Deserialize)]
pub struct Jacobian {
    pub axes: Vec<usize>,
    pub program: Arc<Program>,
}

impl Jacobian {
    pub fn compile(graph: &mut Graph, residuals: &[Output], rows: usize) -> Jacobian {
        let axes = graph.parameters_of(residuals.iter().map(|output| output.node()));
        let mut outputs = Vec::new();
        for &axis in &axes {
            for residual in residuals {
                let wrap: fn(Node) -> Output =
                    if matches!(residual, Output::Rows(_)) { Output::Rows } else { Output::Value };
                outputs.push(wrap(graph.derivative(residual.node(), axis)));
            }
        }
        Jacobian { axes, program: Arc::new(Program::compile(graph, &outputs, rows)) }
    }
}

/// One experiment's share of the likelihood.
#[derive(Clone, Serialize, Deserialize)]
pub struct Part {
    pub name: String,
    /// An outside source, and the program that gives its inputs.
    pub source: Option<(Source, Arc<Program>)>,
    pub cost: Cost,
    pub residual_count: usize,
    pub theory_count: usize,
    /// Gives the residuals, then the theory.
    pub rows: Option<Arc<Program>>,
    pub jacobian: Option<Jacobian>,
    /// The data file and the line of each row, for messages.
    pub origin: Option<(String, Vec<usize>)>,
}

impl Part {
    /// How much data a score reads.
    pub fn column_bytes(&self) -> usize {
        match &self.cost {
            Cost::Known(program) | Cost::UnknownNoise(program) => program.column_bytes(),
            _ => 0,
        }
    }

    pub fn new(name: &str, cost: Cost) -> Part {
        Part {
            name: name.into(),
            source: None,
            cost,
            residual_count: 0,
            theory_count: 0,
            rows: None,
            jacobian: None,
            origin: None,
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Likelihood {
    pub dimension: usize,
    pub parts: Vec<Part>,
    /// Differential equations, each solved once for all the parts that observe it.
    pub systems: Vec<System>,
    /// Whether the parts add up to the likelihood itself, and not to its logarithm.
    pub is_unlogged: bool,
}

impl Likelihood {
    /// Whether it is made of expressions alone, and so cannot hang, crash or change its mind.
    pub fn is_pure(&self) -> bool {
        self.parts.iter().all(|part| part.source.is_none() && !matches!(part.cost, Cost::Native(_)))
    }

    /// Whether it is pure and has no differential equation, whose cost can leap from one point to the next.
    pub fn has_steady_cost(&self) -> bool {
        self.is_pure() && self.systems.is_empty()
    }

    /// Whether points share the cost of fetching the data if they are scored together.
    pub fn outgrows_cache(&self) -> bool {
        const BYTES_IN_CACHE: usize = 1 << 20;
        let bytes: usize = self.parts.iter().map(Part::column_bytes).sum();
        self.has_steady_cost() && bytes > BYTES_IN_CACHE
    }

    pub fn is_native(&self) -> bool {
        self.parts.iter().any(|part| matches!(part.cost, Cost::Native(_)))
    }

    pub fn residual_count(&self) -> usize {
        self.parts.iter().map(|part| part.residual_count).sum()
    }

    pub fn theory_count(&self) -> usize {
        self.parts.iter().map(|part| part.theory_count).sum()
    }
}
