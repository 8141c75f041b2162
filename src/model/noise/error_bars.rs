//! Columns of errors that are not simply the standard deviation of y: shares, other units, errors in x.

use super::observations::require;
use super::{ABOVE_ZERO, Observations, Requirement, Sigma};
use crate::data::{ErrorScale, Table, names_errors};
use crate::formula::{Binary, Expr, Form, Unary};
use crate::model::smooth::placeholder;
use crate::model::{Checked, Entry, NameScope, ProblemBuilder, SourceValues};

/// Whether the expression moves by as much as `y` does, or does not use it.
pub fn keeps_scale_of_y(expr: &Expr) -> bool {
    match &expr.form {
        Form::Name(_) => true,
        Form::Unary(Unary::Negate, inner) => keeps_scale_of_y(inner),
        Form::Binary(Binary::Add | Binary::Subtract, left, right) => {
            keeps_scale_of_y(left) && keeps_scale_of_y(right)
        }
        _ => !expr.names().iter().any(|(name, _)| name.eq_ignore_ascii_case("y")),
    }
}

pub struct ErrorBars<'a> {
    pub entry: &'a Entry,
    pub table: &'a Table,
    /// The columns that the theory uses.
    pub inputs: &'a [usize],
    pub theory: &'a SourceValues,
}

impl ErrorBars<'_> {
    /// The column that a key names, if it is just a name; or that of its default.
    fn column(&self, key: &str, default: &str) -> Option<usize> {
        let name = match self.entry.get(key).map(|given| given.formula().map(|formula| formula.tree.form)) {
            None => default.to_owned(),
            Some(Ok(Form::Name(name))) => name,
            Some(_) => return None,
        };
        self.table.find(&name).ok()?
    }

    fn scale(&self, errors: usize) -> ErrorScale {
        let measured = self.column("observed", "y").or_else(|| self.table.find("y").ok()?);
        self.table.columns[errors].error_scale(measured.map(|column| &self.table.columns[column]))
    }

    /// The line of a model file that makes `sigma` of this column.
    fn sigma_key(&self, errors: usize, meaning: Sigma) -> String {
        let name = self.table.reference(errors);
        let measured = self.column("observed", "y").map_or("y".into(), |column| self.table.reference(column));
        let sigma = match (self.scale(errors), meaning) {
            (ErrorScale::Relative(share), Sigma::OfLog) => format!("{share} * {name}"),
            (scale, _) => {
                scale.conversion(&name, &measured).unwrap_or_else(|| format!("`{}`", name.trim_matches('`')))
            }
        };
        format!("sigma = {}", toml::Value::from(sigma))
    }

    /// Turns a `dy` whose heading says that it is a share of y, or in another unit, into a standard deviation.
    pub fn rescale(
        &self,
        experiment: &str,
        observations: &mut Observations,
        scope: &NameScope,
        builder: &mut ProblemBuilder,
    ) -> Checked<()> {
        let column = scope.column_names.get("dy").copied().filter(|_| self.entry.get("sigma").is_none());
        let (Some(column), Some(dy)) = (column, observations.sigma) else { return Ok(()) };
        let (data, heading) = (self.entry.get_or_self("data"), &self.table.columns[column].name);
        let (factor, formula) = match (self.scale(column), observations.noise.sigma) {
            (ErrorScale::Same | ErrorScale::Unknown, _) => return Ok(()),
            (ErrorScale::Relative(_), _) if self.column("observed", "y").is_none() => {
                let key = self.sigma_key(column, observations.noise.sigma);
                return Err(data.mistake(format!(
                    "the column `{heading}` holds relative errors, and `observed` is not a plain column; give the error of what is observed. That of y itself is {key}"
                )));
            }
            (ErrorScale::Relative(share), Sigma::OfLog) | (ErrorScale::OtherUnit(share), _) => {
                (share, "factor * dy")
            }
            (ErrorScale::Relative(share), _) => (share, "factor * dy * abs(y)"),
        };
        let graph = &mut builder.graph;
        let names = [("factor", graph.constant(factor)), ("dy", dy), ("y", observations.observed)];
        let (sigma, key) = (graph.formula(formula, &names), self.sigma_key(column, observations.noise.sigma));
        require(graph, sigma, self.table, &key, ABOVE_ZERO).map_err(|fault| data.mistake(fault))?;
        observations.sigma = Some(sigma);
        observations.is_from_relative_errors = matches!(self.scale(column), ErrorScale::Relative(_));
        builder
            .record(format!("the scale of `dy` in experiment {experiment}"), format!("{factor}: {formula}"));
        let note = format!("going by its heading, the column `{heading}` is taken as {key}");
        let notes = &mut builder.problem.result_notes;
        notes.extend((!notes.contains(&note)).then_some(note));
        Ok(())
    }

    /// The column whose errors `sigma_x` gives.
    fn abscissa(&self) -> Option<usize> {
        let errors = self.column("sigma_x", "dx");
        match self.inputs {
            [only] => Some(*only),
            _ => (self
                .inputs
                .iter()
                .copied()
                .find(|&input| errors.is_some() && self.table.errors_of(input) == errors))
            .or_else(|| self.table.find("x").ok()?.filter(|x| self.inputs.contains(x))),
        }
    }

    /// Adds `sigma_x` times the theory's slope to `sigma` in quadrature: the effective variance of
    /// Orear (1982, Am. J. Phys. 50, 912), in a normalised likelihood.
    pub fn add_errors_in_x(
        &self,
        observations: &mut Observations,
        scope: &mut NameScope,
        builder: &mut ProblemBuilder,
    ) -> Checked<()> {
        let Some(given) = self.entry.get("sigma_x") else { return Ok(()) };
        let graph = &mut builder.graph;
        let sigma_x = given.formula()?.lower(graph, scope)?;
        if graph.as_constant(sigma_x) == Some(0.0) {
            return Ok(());
        }
        let not_negative = Requirement { wanted: "zero or more", holds: |sigma| sigma >= 0.0 };
        require(graph, sigma_x, self.table, "sigma_x", not_negative).map_err(|fault| given.mistake(fault))?;
        let refuse = |reason: &str| given.key_mistake(format!("`sigma_x` {reason}"));
        let formula = self.theory.formula.as_ref().ok_or_else(|| refuse("needs a `theory` that is a formula, and uses nothing of an [ode]; put the slope into `sigma` instead, as in \"sqrt(dy^2 + (slope*dt)^2)\""))?;
        let sigma = observations.sigma.ok_or_else(|| match observations.noise.sigma {
            Sigma::Unused => refuse(&format!("has no meaning with {} noise", observations.noise.title)),
            _ => refuse("needs a `sigma` too, which may be a free parameter"),
        })?;
        let column = self
            .abscissa()
            .ok_or_else(|| refuse("needs a theory that uses one column, or one called `x`"))?;
        let (x, index) = placeholder(graph);
        let of_x = formula.lower(graph, &mut scope.with_column_as(column, x))?;
        let slope = graph.derivative(of_x, index);
        let values = scope.column(graph, column).map_err(|fault| given.mistake(fault))?;
        let names = [
            ("s", sigma),
            ("sx", sigma_x),
            ("slope", graph.substitute(slope, x, values)),
            ("t", self.theory.node),
        ];
        let effective = match observations.noise.sigma {
            Sigma::OfLog => "sqrt(s^2 + where(sx == 0, 0, sx * slope / t)^2)",
            _ => "sqrt(s^2 + where(sx == 0, 0, sx * slope)^2)",
        };
        // Noise that is simulated as a percentage replaces all error bars.
        if builder.options.simulation.as_ref().is_none_or(|simulation| simulation.settings.percent.is_none())
        {
            observations.sigma = Some(graph.formula(effective, &names));
        }
        Ok(())
    }

    /// Warnings about columns of errors that the model does not use, or may misread.
    pub fn warnings(&self, observations: &Observations, used_columns: &[usize]) -> Vec<String> {
        let (table, meaning) = (self.table, observations.noise.sigma);
        let is_unused = |column: &usize| {
            !used_columns.contains(column)
                && table.columns[*column].values.iter().any(|value| value.abs() > 0.0)
        };
        let mut warnings = Vec::new();
        let errors = table.likely_errors(self.column("observed", "y"));
        if let Some(column) = errors.filter(|column| observations.is_noise_estimated() && is_unused(column)) {
            let name = &table.columns[column].name;
            warnings.push(format!(
                "the column `{name}` is not used; if it holds the errors, add {}",
                self.sigma_key(column, meaning)
            ));
        }
        let is_given = self.entry.get("sigma").is_some();
        if let Some(column) = self
            .column("sigma", "dy")
            .filter(|column| used_columns.contains(column) && meaning != Sigma::Unused)
        {
            let (heading, name) = (&table.columns[column].name, table.reference(column));
            let as_it_is = format!("sigma = {}", toml::Value::from(format!("1 * {name}")));
            match (self.scale(column), &table.columns[column].commented_name) {
                (ErrorScale::Unknown, _) => warnings.push(format!(
                    "the column `{heading}` is taken as one standard deviation in the units of what is observed, which its heading does not say. Convert it in `sigma`, as {name} / 1.96 converts a 95% interval; or confirm it with {as_it_is}"
                )),
                (ErrorScale::Relative(1.0), _) if meaning == Sigma::OfLog => {}
                (ErrorScale::Relative(_) | ErrorScale::OtherUnit(_), _) if is_given => warnings.push(format!(
                    "the column `{heading}` is taken as it is. Going by its heading, the errors are {}; if they are not, {as_it_is} says so",
                    self.sigma_key(column, meaning)
                )),
                (_, Some(name)) if !is_given && !names_errors(name) => warnings.push(format!(
                    "the third column of {} is taken as the errors, but a comment calls it `{name}`; name the columns with `columns = [...]`",
                    table.file
                )),
                _ => {}
            }
        }
        let of_inputs =
            self.inputs.iter().filter_map(|&input| Some((input, table.errors_of(input).filter(is_unused)?)));
        let are_x_errors_used = self.entry.get("sigma_x").is_some();
        for (input, column) in of_inputs.filter(|(_, column)| !are_x_errors_used && Some(*column) != errors) {
            let [x, dx] = [input, column].map(|column| table.reference(column));
            let scale = table.columns[column].error_scale(Some(&table.columns[input]));
            let size = scale.conversion(&dx, &x).unwrap_or(dx);
            let cure = match (&self.theory.formula, observations.sigma) {
                (Some(_), Some(_)) => format!("add sigma_x = {}", toml::Value::from(size)),
                (Some(_), None) if meaning == Sigma::Optional => {
                    format!("give a `sigma`, and add sigma_x = {}", toml::Value::from(size))
                }
                _ => format!("add {size} times the theory's slope to `sigma`, in quadrature"),
            };
            let heading = &table.columns[column].name;
            warnings.push(format!(
                "the column `{heading}` is not used, so {x} is taken as exact. If it holds the errors of {x}, {cure}; sigma_x = 0 says that they do not matter"
            ));
        }
        let takes_dy = observations.sigma.is_some() && !is_given && !observations.is_from_relative_errors;
        if takes_dy && meaning == Sigma::OfLog {
            warnings.push(format!("with {} noise `dy` is taken as the error of log(y). If it is the error of y, add sigma = \"dy/y\"; if not, sigma = \"dy\" says so", observations.noise.title));
        }
        let observed = self.entry.get("observed").and_then(|observed| observed.formula().ok());
        if takes_dy && observed.is_some_and(|observed| !keeps_scale_of_y(&observed.tree)) {
            warnings.push("`observed` rescales y, but `dy` is not rescaled with it. Give the error of what is observed, such as sigma = \"dy/y\" for log(y)".into());
        }
        warnings
    }
}
