//! A problem while its experiments are being added.

use std::collections::HashSet;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use super::likelihood::Jacobian;
use super::problem::LeastSquares;
use super::{Bound, Cost, Curve, Entry, Experiment, Likelihood, Names, Part, Priors, Problem};
use super::{SharedSource, SimulatedData, SourceKind};
use crate::cancel::Cancel;
use crate::data::Table;
use crate::formula::{Graph, Node, Output, Program};
use crate::text::list;

#[derive(Default)]
pub struct LoadOptions {
    /// Arguments for a model that is a script.
    pub arguments: Vec<String>,
    pub bounds: Vec<Bound>,
    pub wants_jacobian: bool,
    /// Ends the wait for a model that is slow to load.
    pub cancel: Cancel,
    pub simulation: Option<SimulatedData>,
}

pub struct Builder<'a> {
    /// The whole model file.
    pub root: &'a Entry,
    pub experiments: &'a [Experiment<'a>],
    /// The model file's folder, as an absolute path.
    pub folder: PathBuf,
    pub options: &'a LoadOptions,
    /// Empty until every parameter has been declared.
    pub names: &'a Names,
    pub graph: Graph,
    /// Its space and its likelihood are empty until `finish`.
    pub problem: Problem,
    pub likelihood: Likelihood,
    pub shared_sources: Vec<Box<dyn SharedSource>>,
    /// The free parameters that some experiment uses.
    pub used_axes: HashSet<usize>,
    /// The blocks of the current data file that are still to become experiments.
    pub(super) blocks: std::vec::IntoIter<Table>,
}

impl<'a> Builder<'a> {
    pub fn new(
        root: &'a Entry,
        experiments: &'a [Experiment],
        folder: PathBuf,
        options: &'a LoadOptions,
        names: &'a Names,
    ) -> Self {
        let problem = Problem {
            title: String::new(),
            space: super::priors::empty_space(),
            likelihood: Arc::default(),
            curves: vec![],
            least_squares: Some(LeastSquares {
                is_whole_cost: true,
                has_exact_jacobian: options.wants_jacobian,
                ..LeastSquares::default()
            }),
            log_constant: Ok(0.0),
            fingerprint: Default::default(),
            notes: vec![],
            warnings: vec![],
            result_notes: vec![],
            objections: vec![],
            has_subtle_switches: false,
            fixed: vec![],
            roundings: vec![],
        };
        Builder {
            root,
            experiments,
            folder,
            options,
            names,
            graph: Graph::default(),
            problem,
            likelihood: Likelihood::default(),
            shared_sources: vec![],
            used_axes: HashSet::new(),
            blocks: Default::default(),
        }
    }

    pub fn experiments_of(&self, kind: &SourceKind) -> Vec<&'a Experiment<'a>> {
        self.experiments.iter().filter(|experiment| experiment.kind.names == kind.names).collect()
    }

    /// Adds a warning, unless another experiment has given the same.
    pub fn warn(&mut self, warning: String) {
        let warnings = &mut self.problem.warnings;
        warnings.extend((!warnings.contains(&warning)).then_some(warning));
    }

    /// Marks the free parameters that these nodes depend on as used.
    pub fn mark_used(&mut self, nodes: impl IntoIterator<Item = Node>) {
        self.used_axes.extend(self.graph.parameters_of(nodes));
    }

    /// A blank curve over these rows of the part that is about to be added.
    pub fn new_curve(&self, name: &str, rows: Range<usize>) -> Curve {
        let after = |count: usize| count + rows.start..count + rows.end;
        let (residuals, theory) =
            (after(self.likelihood.residual_count()), after(self.likelihood.theory_count()));
        Curve { name: name.into(), residuals, theory, ..Curve::default() }
    }

    pub fn finish(mut self, priors: Priors) -> Problem {
        self.add_prior_residuals(&priors);
        let Builder { mut problem, likelihood, .. } = self;
        // In a reply the theories follow all the residuals, whose number is known only now.
        let offset = likelihood.residual_count();
        for Curve { theory, .. } in &mut problem.curves {
            *theory = theory.start + offset..theory.end + offset;
        }
        let estimated = problem.curves.iter().filter(|curve| curve.is_noise_estimated);
        let estimated: Vec<&String> = estimated.map(|curve| &curve.name).collect();
        if !estimated.is_empty() {
            let (each, which) =
                (if estimated.len() > 1 { "each of the experiments" } else { "experiment" }, list(estimated));
            problem.result_notes.push(format!("{each} {which} has no `sigma` and no column `dy`, so its noise level is estimated from the residuals"));
        }
        let likelihood = Arc::new(Likelihood { dimension: priors.space.dimension(), ..likelihood });
        Problem { space: priors.space, likelihood, ..problem }
    }

    fn add_prior_residuals(&mut self, priors: &Priors) {
        let Some(squares) = &mut self.problem.least_squares else { return };
        squares.dof += priors.gaussian_count as f64 - priors.space.dimension() as f64;
        squares.is_whole_cost &= priors.is_least_squares;
        if !priors.residuals.is_empty() {
            let outputs: Vec<Output> = priors.residuals.iter().copied().map(Output::Value).collect();
            let rows = Some(Arc::new(Program::compile(&self.graph, &outputs, 0)));
            let jacobian =
                self.options.wants_jacobian.then(|| Jacobian::compile(&mut self.graph, &outputs, 0));
            let part = Part::new("priors", Cost::Nothing);
            self.likelihood.parts.push(Part { residual_count: outputs.len(), rows, jacobian, ..part });
        }
    }
}
