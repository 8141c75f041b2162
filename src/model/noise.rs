//! Noise models: from a theory and the observations to residuals and a cost.

use super::entry::{Checked, Entry, Formula};
use super::scope::{View, shared_column};
use crate::data::{Table, plain_name};
use crate::formula::{Form, Graph, Node, Output};
use crate::text::did_you_mean;

#[derive(Clone, Copy, PartialEq)]
pub enum Noise {
    Normal,
    Poisson,
    LogNormal,
    /// With its degrees of freedom.
    StudentT(Node),
}

/// What an experiment says of its observations.
pub struct Observations {
    pub noise: Noise,
    pub observed: Node,
    /// None for Poisson noise, and for normal noise whose level is to be estimated.
    pub sigma: Option<Node>,
    pub sigma_follows_solution: bool,
    /// Whether `dy` has been turned from a share, or from another unit, into `sigma`.
    pub is_rescaled: bool,
    pub weight: f64,
}

pub struct Fit {
    pub residual: Node,
    /// The cost is half the first of these plus the second.
    pub sums: [Output; 2],
    /// What the log-likelihood lacks to be normalised.
    pub log_constant: f64,
    pub is_least_squares: bool,
}

fn read_noise(entry: &Entry, graph: &mut Graph, scope: &mut View) -> Checked<Noise> {
    let formula: Formula = entry.formula()?;
    match &formula.tree.form {
        Form::Name(name) if name == "normal" => Ok(Noise::Normal),
        Form::Name(name) if name == "poisson" => Ok(Noise::Poisson),
        Form::Name(name) if name == "lognormal" => Ok(Noise::LogNormal),
        Form::Call(name, nu) if name == "student_t" && nu.len() == 1 => {
            let nu = formula.lower_part(&nu[0], graph, scope)?;
            match graph.as_constant(nu) {
                Some(nu) if !(nu > 0.0 && nu.is_finite()) => {
                    Err(entry.mistake("`student_t` needs degrees of freedom above zero"))
                }
                _ => Ok(Noise::StudentT(nu)),
            }
        }
        _ => {
            let suggestion =
                did_you_mean(entry.text().unwrap_or(""), ["normal", "poisson", "lognormal", "student_t(nu)"]);
            Err(entry.mistake(format!("`noise` is normal, poisson, lognormal or student_t(nu){suggestion}")))
        }
    }
}

/// The column that `y` or `dy` finds when the model file does not name one.
fn default_column(
    name: &str,
    column: usize,
    table: &Table,
    graph: &mut Graph,
    scope: &mut View,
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
pub fn require(
    graph: &Graph,
    node: Node,
    table: &Table,
    blame: &Entry,
    (name, wanted): (&str, &str),
    holds: fn(f64) -> bool,
) -> Checked<()> {
    let values = graph.known_rows(node, table.rows()).unwrap_or_default();
    match values.iter().position(|&value| !(value.is_finite() && holds(value))) {
        Some(row) => Err(blame.mistake(format!(
            "{}: `{name}` is {}, but must be {wanted}",
            table.place(row),
            values[row]
        ))),
        None => Ok(()),
    }
}

impl Observations {
    pub fn read(entry: &Entry, table: &Table, graph: &mut Graph, scope: &mut View) -> Checked<Observations> {
        let data = entry.get("data").unwrap_or(entry);
        // What was observed is data, whatever an [ode] calls its states.
        let solution = std::mem::take(&mut scope.solution);
        let noise =
            entry.optional("noise", |noise| read_noise(noise, graph, scope))?.unwrap_or(Noise::Normal);
        let read =
            |graph: &mut Graph, scope: &mut View, key: &str, default: &'static str| match entry.get(key) {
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
                crate::text::list(table.names())
            ))
        })?;
        if !graph.parameters_of([observed]).is_empty() {
            return Err(
                blame.mistake("`observed` cannot depend on a free parameter; move that into the theory")
            );
        }
        match noise {
            Noise::Poisson => {
                require(graph, observed, table, blame, (name, "a count, zero or more"), |y| y >= 0.0)?
            }
            Noise::LogNormal => {
                require(graph, observed, table, blame, (name, "above zero for lognormal noise"), |y| y > 0.0)?
            }
            _ => require(graph, observed, table, blame, (name, "finite"), |_| true)?,
        }
        (scope.solution, scope.has_used_solution) = (solution, false);
        let sigma = if noise == Noise::Poisson {
            entry.refuse_keys(&["sigma"], "with Poisson noise").map(|()| None)?
        } else {
            read(graph, scope, "sigma", "dy")?
        };
        match sigma {
            Some((sigma, blame, name)) => {
                require(graph, sigma, table, blame, (name, "above zero"), |sigma| sigma > 0.0)?
            }
            None if matches!(noise, Noise::Normal | Noise::Poisson) => {}
            None => {
                return Err(entry
                    .get("noise")
                    .unwrap_or(entry)
                    .mistake("this noise needs a `sigma`, or a column `dy`"));
            }
        }
        let weight = entry.optional("weight", Entry::positive)?.unwrap_or(1.0);
        Ok(Observations {
            noise,
            observed,
            sigma: sigma.map(|(node, ..)| node),
            sigma_follows_solution: scope.has_used_solution,
            is_rescaled: false,
            weight,
        })
    }

    pub fn is_noise_estimated(&self) -> bool {
        self.noise == Noise::Normal && self.sigma.is_none()
    }

    pub fn fit(&self, graph: &mut Graph, theory: Node, rows: usize) -> Fit {
        let [zero, one, weight] = [0.0, 1.0, self.weight].map(|value| graph.constant(value));
        let nu = if let Noise::StudentT(nu) = self.noise { nu } else { one };
        // A weight multiplies the residuals, which is to divide sigma.
        let sigma = graph.div(self.sigma.unwrap_or(one), weight);
        let mut names = vec![("t", theory), ("y", self.observed), ("s", sigma), ("w", weight), ("nu", nu)];
        // Each term is a share of the cost. Those that no parameter changes go to the constant.
        let (residual, terms): (_, &[&'static str]) = match self.noise {
            Noise::Normal => ("(t - y) * (1/s)", &["log(s)", "0.5*log(2*pi)"]),
            Noise::LogNormal => ("(log(t) - log(y)) * (1/s)", &["log(s)", "0.5*log(2*pi) + log(y)"]),
            // The deviance residual, whose square is twice the cost but for a constant.
            Noise::Poisson => (
                "w * sign(t - y) * sqrt(2 * where(y == 0, t, max(t - y - y*log(t * (1/y)), 0)))",
                &["w^2 * lgamma(y + 1)"],
            ),
            Noise::StudentT(_) => (
                "(t - y) * (1/s)",
                &[
                    "(nu + 1)/2 * log(1 + r^2 * (1/nu))",
                    "log(s)",
                    "lgamma(nu/2) - lgamma((nu + 1)/2) + 0.5*log(nu*pi)",
                ],
            ),
        };
        let residual = graph.formula(residual, &names);
        names.push(("r", residual));
        let (mut varying, mut log_constant) = (vec![], 0.0);
        for term in terms {
            let term = graph.formula(term, &names);
            match graph.known_rows(term, rows) {
                Some(values) => log_constant -= values.iter().sum::<f64>(),
                None => varying.push(term),
            }
        }
        let is_least_squares = varying.is_empty();
        let squares = match self.noise {
            Noise::Normal | Noise::LogNormal => Output::SumOfSquares(residual),
            Noise::StudentT(_) => Output::Value(zero),
            Noise::Poisson => {
                varying.push(
                    graph.formula("w^2 * where(t < 0, log(t), t - where(y == 0, 0, y*log(t)))", &names),
                );
                Output::Value(zero)
            }
        };
        Fit { residual, sums: [squares, Output::Sum(graph.sum(varying))], log_constant, is_least_squares }
    }
}
