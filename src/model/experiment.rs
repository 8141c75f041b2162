//! One `[[experiment]]` and one of its data files -> a part of the likelihood.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::assembly::{Assembly, checksum_of_numbers};
use super::bumps::Script;
use super::entry::{Checked, Entry};
use super::error_bars::ErrorBars;
use super::expansion::NOISE_KEYS;
use super::likelihood::{Cost, Jacobian, Part};
use super::names::Names;
use super::noise::{Noise, Observations};
use super::ode::Equations;
use super::problem::{Curve, Layout};
use super::scope::View;
use super::smooth::Smooth;
use super::{external, scattering, slips, table};
use crate::data::Table;
use crate::formula::{Graph, Node, Output, Program};
use crate::sources::Source;
use crate::sources::sas::Description;

pub struct Experiment<'a> {
    pub entry: &'a Entry,
    /// The entry that says where the numbers come from.
    pub source: &'a Entry,
    pub name: String,
    pub file: Option<PathBuf>,
    /// Which of the file's blocks it is, with `block = "each"`.
    pub block: Option<usize>,
    pub script: Option<Script>,
    pub scattering: Option<Description>,
}

impl Experiment<'_> {
    /// Reads the data and applies `where`. `wanted` are names that the source uses.
    fn table(
        &self,
        path: &Path,
        mut wanted: Vec<String>,
        names: &Names,
        graph: &mut Graph,
        assembly: &mut Assembly,
    ) -> Checked<Table> {
        let entry = self.entry;
        for key in ["theory", "logp", "where", "observed", "sigma", "sigma_x"] {
            let formula = entry.optional(key, Entry::formula)?;
            wanted.extend(
                formula.iter().flat_map(|formula| formula.tree.names()).map(|(name, _)| name.to_owned()),
            );
        }
        wanted.retain(|name| !names.declarations.contains_key(name));
        wanted.extend(["y", "dy"].map(String::from));
        if self.block == Some(1) {
            assembly.blocks = table::read_blocks(entry, path, wanted.clone())?.into_iter();
        }
        let next_block = self.block.and_then(|_| assembly.blocks.next());
        let table = next_block.map_or_else(|| table::read(entry, path, self.block, wanted), Ok)?;
        table::filter(entry, table, names.scope(Some(&self.name)), graph, assembly)
    }

    pub fn build(
        &self,
        names: &Names,
        ode: Option<&Equations>,
        graph: &mut Graph,
        assembly: &mut Assembly,
    ) -> Checked<()> {
        if let Some(script) = &self.script {
            return script.build(self, names, graph, assembly);
        }
        if let Some(model) = &self.scattering {
            return scattering::build(self, model, names, graph, assembly);
        }
        let outside = external::Outside::read(self, assembly)?;
        let mut wanted = outside.as_ref().map(external::Outside::argument_names).unwrap_or_default();
        wanted.extend(ode.map(|_| "t".into()));
        let table =
            self.file.as_ref().map(|path| self.table(path, wanted, names, graph, assembly)).transpose()?;
        let rows = table.as_ref().map_or(1, Table::rows);
        let mut scope = names.scope(Some(&self.name));
        scope.table = table.as_ref();
        if let Some(ode) = ode
            && ode.is_used_by(self.entry, &scope)?
        {
            ode.observe(self, &mut scope, graph, assembly)?;
        }

        let curve_table = table.as_ref().filter(|_| self.returns_theory().is_ok_and(|theory| theory));
        if self.returns_theory()? && table.is_none() && self.entry.get("returns").is_some() {
            return Err(self.source.key_mistake("a source that returns a theory needs `data`"));
        }
        let (value, source, rows) = match outside {
            None => {
                scope.prefers_solution = self.source.key == "theory";
                let value = self.source.formula()?.lower(graph, &mut scope)?;
                scope.prefers_solution = false;
                (value, None, rows)
            }
            Some(outside) => {
                let rows = if curve_table.is_some() { rows } else { 1 };
                let (source, inputs) = outside.bind(self, graph, &mut scope, rows)?;
                assembly.used_axes.extend(graph.parameters_of(inputs.iter().copied()));
                (graph.input(0), Some((source, Arc::new(Program::of_values(graph, inputs)))), rows)
            }
        };
        match curve_table {
            Some(table) => self.add_curve(value, source, table, graph, &mut scope, assembly)?,
            None => self.add_log_likelihood(value, source, rows, graph, assembly)?,
        }
        if let Some(table) = &table {
            let used = scope.used_columns().into_iter().flat_map(|column| &table.columns[column].values);
            assembly
                .fingerprint
                .insert(format!("the data of experiment {}", self.name), checksum_of_numbers(used));
            let named = scope.column_names.iter();
            assembly.identify_columns(
                &self.name,
                named.map(|(name, &column)| (name.as_str(), &table.columns[column].values[..])),
            );
            assembly.notes.push(format!("read {}", table.describe()));
        }
        Ok(())
    }

    fn returns_theory(&self) -> Checked<bool> {
        match self.entry.optional("returns", Entry::text)? {
            None => Ok(self.source.key != "logp"),
            Some("theory") => Ok(true),
            Some("logp") => Ok(false),
            Some(_) => Err(self
                .entry
                .get("returns")
                .unwrap_or(self.entry)
                .mistake("`returns` is \"theory\" or \"logp\"")),
        }
    }

    fn add_log_likelihood(
        &self,
        value: Node,
        source: Option<(Source, Arc<Program>)>,
        rows: usize,
        graph: &mut Graph,
        assembly: &mut Assembly,
    ) -> Checked<()> {
        self.entry.refuse_keys(&NOISE_KEYS, "where the source gives a log-likelihood")?;
        // Squared, as a weight on residuals would be.
        let weight = self.entry.optional("weight", Entry::positive)?.unwrap_or(1.0);
        let [zero, factor] = [0.0, -weight * weight].map(|value| graph.constant(value));
        let cost = graph.mul(factor, value);
        let program = Program::compile(graph, &[Output::Value(zero), Output::Sum(cost)], rows);
        assembly.used_axes.extend(graph.parameters_of([cost]));
        assembly.least_squares = None;
        assembly.parts.push(Part { source, ..Part::new(&self.name, Cost::Known(Arc::new(program))) });
        Ok(())
    }

    pub(super) fn add_curve(
        &self,
        theory: Node,
        source: Option<(Source, Arc<Program>)>,
        table: &Table,
        graph: &mut Graph,
        scope: &mut View,
        assembly: &mut Assembly,
    ) -> Checked<()> {
        let rows = table.rows();
        let inputs = scope.used_columns();
        let abscissa = inputs.first().copied().or(table.find("x").ok().flatten());
        let formula = (self.source.key == "theory" && scope.solution.is_empty())
            .then(|| self.source.formula())
            .transpose()?;
        let mut observations = Observations::read(self.entry, table, graph, scope)?;
        let errors = ErrorBars { entry: self.entry, table, inputs: &inputs, formula: formula.as_ref() };
        errors.rescale(&self.name, &mut observations, graph, scope, assembly)?;
        errors.add_errors_in_x(&mut observations, theory, graph, scope, assembly)?;
        errors
            .warnings(&observations, &scope.used_columns())
            .into_iter()
            .for_each(|warning| assembly.warn(warning));
        let smooth = formula.as_ref().and_then(|formula| Smooth::compile(formula, &inputs, scope, graph));
        if let Some(simulation) = assembly.simulation.as_ref() {
            if observations.sigma_follows_solution && simulation.settings.percent.is_none() {
                return Err(self
                    .source
                    .key_mistake("`--noise=data` needs a `sigma` that uses nothing of the [ode]"));
            }
            let theory = &simulation.theories[assembly.curves.len()];
            super::simulate::replace(
                &mut observations,
                graph,
                theory,
                &simulation.settings,
                assembly.curves.len(),
            )
            .map_err(|message| self.source.key_mistake(message))?;
        }
        let fit = observations.fit(graph, theory, rows);
        let cost = Arc::new(Program::compile(graph, &fit.sums, rows));
        let is_estimated = observations.is_noise_estimated();
        slips::in_experiment(self, &observations, table)
            .into_iter()
            .for_each(|warning| assembly.warn(warning));
        let residuals = assembly.next_residuals(rows);
        let wants_jacobian = assembly.wants_jacobian && source.is_none() && scope.solution.is_empty();
        if let Some(squares) = &mut assembly.least_squares {
            squares.dof += rows as f64;
            squares.is_whole_cost &= fit.is_least_squares;
            squares.has_exact_jacobian &= wants_jacobian;
            squares.unscaled.extend(is_estimated.then_some(residuals.clone()));
        }
        assembly.log_constant = assembly.log_constant.clone().map(|sum| sum + fit.log_constant);
        if is_estimated {
            assembly.estimated_noise.push(self.name.clone());
            assembly.log_constant = Err("the noise level is estimated".into());
        }
        assembly.used_axes.extend(graph.parameters_of(fit.sums.map(Output::node)));
        let observed = graph.known_rows(observations.observed, rows);
        let mut columns = table.columns.clone();
        if assembly.simulation.is_some() {
            super::simulate::show(&mut columns, table, &observations, graph);
        }
        assembly.curves.push(Curve {
            name: self.name.clone(),
            file: self.file.as_deref().and_then(Path::file_name).map(|name| name.to_string_lossy().into()),
            columns,
            lines: table.lines.clone(),
            abscissa,
            smooth,
            layout: Layout::Plain,
            observed,
            lacks_data: false,
            residuals,
            theory: assembly.next_theory(rows),
            has_normal_noise: matches!(observations.noise, Noise::Normal | Noise::LogNormal),
            is_noise_estimated: is_estimated,
        });
        assembly.parts.push(Part {
            name: self.name.clone(),
            source,
            cost: if is_estimated { Cost::UnknownNoise(cost) } else { Cost::Known(cost) },
            residual_count: rows,
            theory_count: rows,
            rows: Some(Arc::new(Program::compile(
                graph,
                &[Output::Rows(fit.residual), Output::Rows(theory)],
                rows,
            ))),
            jacobian: wants_jacobian.then(|| Jacobian::compile(graph, &[Output::Rows(fit.residual)], rows)),
            origin: Some((table.file.clone(), table.lines.clone())),
        });
        Ok(())
    }
}
