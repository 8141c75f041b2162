//! What an experiment says of its observations, and the cost that their noise model gives.

use super::{ABOVE_ZERO, Misfit, NOISE_MODELS, NoiseModel, Requirement, Sigma, normal};
use crate::data::{Table, plain_name};
use crate::formula::{ExprKind, Graph, Node, Output};
use crate::model::entry::alternatives;
use crate::model::scope::shared_column;
use crate::model::{Checked, Entry, NameScope};
use crate::text::{did_you_mean, list};

pub struct Observations {
    pub noise: &'static NoiseModel,
    pub(super) arguments: Vec<Node>,
    pub observed: Node,
    /// None if the noise model has no use for it, or if it is to be estimated.
    pub(super) sigma: Option<Node>,
    pub(super) sigma_uses_solution: bool,
    /// Whether `sigma` was made from a column of relative errors.
    pub(super) is_from_relative_errors: bool,
    weight: f64,
}

pub struct CostTerms {
    pub residual: Node,
    /// The signed root of twice the misfit, where that is not the residual itself.
    pub deviance_residual: Option<Node>,

    /// The cost is half the first of these plus the second.
    pub sums: [Output; 2],
    /// What the log-likelihood lacks to be normalised.
    pub log_constant: f64,
    pub is_least_squares: bool,
}

/// The model that `noise` names, and its arguments.
fn read_noise(
    entry: &Entry,
    graph: &mut Graph,
    scope: &mut NameScope,
) -> Checked<(&'static NoiseModel, Vec<Node>)> {
    let formula = entry.formula()?;
    let (name, given) = match &formula.tree.form {
        ExprKind::Name(name) => (name.as_str(), &[][..]),
        ExprKind::Call(name, given) if !given.is_empty() => (name.as_str(), &given[..]),
        _ => ("", &[][..]),
    };
    let Some(noise) =
        NOISE_MODELS.iter().find(|noise| noise.name == name && noise.arguments.len() == given.len())
    else {
        let usage = |noise: &&NoiseModel| match noise.arguments {
            [] => noise.name.into(),
            arguments => format!("{}({})", noise.name, list(arguments.iter().map(|(name, _)| name))),
        };
        let known: Vec<String> = NOISE_MODELS.iter().map(usage).collect();
        let suggestion = did_you_mean(entry.text().unwrap_or(""), known.iter().map(String::as_str));
        return Err(entry.mistake(format!("`noise` is {}{suggestion}", alternatives(known))));
    };
    let mut arguments = Vec::new();
    for (argument, (_, Requirement { wanted, holds })) in given.iter().zip(noise.arguments) {
        let node = formula.lower_part(argument, graph, scope)?;
        if graph.as_constant(node).is_some_and(|value| !(value.is_finite() && holds(value))) {
            return Err(entry.mistake(format!("`{name}` needs {wanted}")));
        }
        arguments.push(node);
    }
    Ok((noise, arguments))
}

/// The column that `y` or `dy` finds when the model file does not name one.
fn default_column(
    name: &str,
    column: usize,
    table: &Table,
    graph: &mut Graph,
    scope: &mut NameScope,
) -> Result<Node, String> {
    let heading = &table.columns[column].name;
    let is_rival = |(other, own): &(&String, &usize)| {
        **own == column
            && other.eq_ignore_ascii_case(name)
            && ![name, plain_name(heading)].contains(&other.as_str())
    };
    if let Some((other, _)) = scope.column_names.iter().find(is_rival) {
        return Err(shared_column([other, name], heading, &table.file));
    }
    scope.column_names.insert(name.into(), column);
    scope.column(graph, column)
}

/// Checks each row of a node that depends on the data alone.
pub(super) fn require(
    graph: &Graph,
    node: Node,
    table: &Table,
    name: &str,
    requirement: Requirement,
) -> Result<(), String> {
    let (values, Requirement { wanted, holds }) =
        (graph.known_rows(node, table.rows()).unwrap_or_default(), requirement);
    let broken = values.iter().position(|&value| !(value.is_finite() && holds(value)));
    broken.map_or(Ok(()), |row| {
        Err(format!("{}: `{name}` is {}, but must be {wanted}", table.place(row), values[row]))
    })
}

impl Observations {
    pub fn read(
        entry: &Entry,
        table: &Table,
        graph: &mut Graph,
        scope: &mut NameScope,
    ) -> Checked<Observations> {
        let data = entry.get_or_self("data");
        // What was observed is data, even if a state has the same name.
        let solution = std::mem::take(&mut scope.solution);
        let noise = entry.optional("noise", |noise| read_noise(noise, graph, scope))?;
        let (noise, arguments) = noise.unwrap_or((&normal::NOISE, vec![]));
        // Gives the node, the entry to blame for it, and its name in a message.
        let read = |graph: &mut Graph, scope: &mut NameScope, key: &str, default: &'static str| match entry
            .get(key)
        {
            Some(given) => {
                Ok(Some((given.formula()?.lower(graph, scope)?, given, given.text().unwrap_or(default))))
            }
            None => {
                let column = table.find(default).and_then(|found| {
                    found.map(|column| default_column(default, column, table, graph, scope)).transpose()
                });
                Ok(column.map_err(|message| data.mistake(message))?.map(|node| (node, data, default)))
            }
        };
        let (observed, blame, name) = read(graph, scope, "observed", "y")?.ok_or_else(|| {
            data.mistake(format!(
                "{} has no column `y`; its columns are {}. Say which is measured with `observed = \"...\"`, or name them with `columns = [...]`",
                table.file,
                list(table.names())
            ))
        })?;
        if !graph.parameters_of([observed]).is_empty() {
            return Err(
                blame.mistake("`observed` cannot depend on a free parameter; move that into the theory")
            );
        }
        require(graph, observed, table, name, noise.observed).map_err(|fault| blame.mistake(fault))?;
        (scope.solution, scope.has_used_solution) = (solution, false);
        let sigma = match noise.sigma {
            Sigma::Unused => {
                entry.refuse_keys(&["sigma"], &format!("with {} noise", noise.title)).map(|()| None)?
            }
            _ => read(graph, scope, "sigma", "dy")?,
        };
        if let Some((sigma, blame, name)) = sigma {
            require(graph, sigma, table, name, ABOVE_ZERO).map_err(|fault| blame.mistake(fault))?;
        } else if matches!(noise.sigma, Sigma::Required | Sigma::OfLog) {
            return Err(entry.get_or_self("noise").mistake("this noise needs a `sigma`, or a column `dy`"));
        }
        Ok(Observations {
            noise,
            arguments,
            observed,
            sigma: sigma.map(|(node, ..)| node),
            sigma_uses_solution: scope.has_used_solution,
            is_from_relative_errors: false,
            weight: entry.optional("weight", Entry::positive)?.unwrap_or(1.0),
        })
    }

    pub fn is_noise_estimated(&self) -> bool {
        self.noise.sigma == Sigma::Optional && self.sigma.is_none()
    }

    pub fn cost_terms(&self, graph: &mut Graph, theory: Node, rows: usize) -> CostTerms {
        let [zero, one, weight] = [0.0, 1.0, self.weight].map(|value| graph.constant(value));
        // A weight multiplies the residuals, which is to divide sigma.
        let sigma = graph.div(self.sigma.unwrap_or(one), weight);
        let mut names = vec![("t", theory), ("y", self.observed), ("s", sigma), ("w", weight)];
        names.extend(self.noise.arguments.iter().map(|(name, _)| *name).zip(self.arguments.iter().copied()));
        let residual = graph.formula(self.noise.residual, &names);
        names.push(("r", residual));
        let (mut varying, mut log_constant) = (vec![], 0.0);
        for term in self.noise.terms {
            let term = graph.formula(term, &names);
            match graph.known_rows(term, rows) {
                Some(values) => log_constant -= values.iter().sum::<f64>(),
                None => varying.push(term),
            }
        }
        let is_least_squares = varying.is_empty();
        if let Misfit::Deviance(half_squares) = self.noise.misfit {
            varying.push(graph.formula(half_squares, &names));
        }
        let squares = if self.noise.has_normal_residuals() {
            Output::SumOfSquares(residual)
        } else {
            Output::Value(zero)
        };
        let root = |term: &&'static str| {
            let misfit = graph.formula(term, &names);
            graph.formula("sign(r) * sqrt(2 * misfit)", &[("r", residual), ("misfit", misfit)])
        };
        CostTerms {
            deviance_residual: self
                .noise
                .terms
                .first()
                .filter(|_| self.noise.misfit == Misfit::InTerms)
                .map(root),
            residual,
            sums: [squares, Output::Sum(graph.sum(varying))],
            log_constant,
            is_least_squares,
        }
    }
}
