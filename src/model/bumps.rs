//! Binds a Bumps script to the model.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::assembly::Assembly;
use super::declaration::{Declaration, Element, Prior, Role};
use super::entry::{Checked, Entry};
use super::experiment::Experiment;
use super::external::{cannot_load, existing, timeout};
use super::likelihood::{Cost, Part};
use super::load::LoadOptions;
use super::names::Names;
use super::problem::{Curve, Layout};
use crate::data::Column;
use crate::formula::{Graph, Node, Program};
use crate::sources::{BumpsDescription, BumpsScript, Location, Source};

/// A Bumps script, which brings its own parameters and data.
pub struct Script {
    script: BumpsScript,
    description: BumpsDescription,
    /// Our name for each of its parameters.
    names: Vec<String>,
}

impl Script {
    /// Loads the script, and declares those of its parameters that the model file does not.
    pub fn load(
        experiment: &Experiment,
        folder: &Path,
        is_alone: bool,
        options: &LoadOptions,
        declarations: &mut Vec<Declaration>,
    ) -> Checked<Script> {
        let entry = experiment.source;
        let file = existing(entry, folder, entry.text()?)?.to_string_lossy().into();
        let arguments =
            [experiment.entry.optional("args", Entry::texts)?.unwrap_or_default(), options.arguments.clone()]
                .concat();
        let simulation = options.simulation.as_ref().map(|simulation| simulation.settings.clone());
        let script = BumpsScript { file, arguments, simulation };
        let description = script.describe(folder).map_err(|fault| cannot_load(entry, fault))?;
        let mut names: Vec<String> = Vec::new();
        for parameter in &description.parameters {
            let label = if is_alone {
                parameter.label.clone()
            } else {
                format!("{}.{}", experiment.name, parameter.label)
            };
            let candidates =
                std::iter::once(label.clone()).chain((2..).map(|repeat| format!("{label} #{repeat}")));
            let name = candidates.into_iter().find(|name| !names.contains(name)).unwrap_or_default();
            if !declarations.iter().any(|declaration| declaration.name == name) {
                let bounds =
                    [parameter.low.unwrap_or(f64::NEG_INFINITY), parameter.high.unwrap_or(f64::INFINITY)];
                if !(bounds[0]..=bounds[1]).contains(&parameter.start) {
                    return Err(entry.mistake(format!(
                        "`{name}` starts at {}, outside its range {bounds:?}",
                        parameter.start
                    )));
                }
                let prior = if parameter.has_density { Prior::Hidden(parameter.spread) } else { Prior::Flat };
                let role =
                    Role::Free { elements: vec![Element { start: Some(parameter.start), bounds }], prior };
                declarations.push(Declaration {
                    name: name.clone(),
                    bumps_label: Some(label),
                    ..Declaration::new(entry, None, role)
                });
            }
            names.push(name);
        }
        Ok(Script { script, description, names })
    }

    pub fn build(
        &self,
        experiment: &Experiment,
        names: &Names,
        graph: &mut Graph,
        assembly: &mut Assembly,
    ) -> Checked<()> {
        let Script { script, description, .. } = self;
        let inputs: Vec<Node> = self.names.iter().map(|name| names.bindings[name].nodes()[0]).collect();
        assembly.used_axes.extend(graph.parameters_of(inputs.iter().copied()));
        for file in description.files.iter().chain([&PathBuf::from(&script.file)]) {
            assembly.add_file(file, experiment.source)?;
        }
        assembly.fingerprint.insert(
            format!("the script arguments of experiment {}", experiment.name),
            format!("{:?}", script.arguments),
        );
        assembly.log_constant = Err("a Bumps script does not normalise its likelihood".into());
        let (points, priors) = description.residuals.unwrap_or_default();
        assembly.least_squares = assembly.least_squares.take().filter(|_| description.residuals.is_some());
        if let Some(squares) = &mut assembly.least_squares {
            squares.dof += description.dof + inputs.len() as f64;
            squares.is_whole_cost &= description.is_least_squares;
            squares.has_exact_jacobian = false;
        }
        let (mut residuals_at, mut theory_at) =
            (assembly.next_residuals(0).start, assembly.next_theory(0).start);
        for (number, (rows, columns)) in (1..).zip(&description.curves) {
            let column = |(name, values): &(String, Vec<Option<f64>>)| Column {
                name: name.clone(),
                values: values.iter().map(|value| value.unwrap_or(f64::NAN)).collect(),
                ..Column::default()
            };
            let columns: Vec<Column> = columns.iter().map(column).collect();
            assembly.curves.push(Curve {
                layout: Layout::Plain,
                file: None,
                lacks_data: false,
                name: if description.curves.len() == 1 {
                    experiment.name.clone()
                } else {
                    format!("{}.{number}", experiment.name)
                },
                smooth: None,
                abscissa: columns.iter().position(|column| column.name == "x"),
                observed: columns
                    .iter()
                    .find(|column| column.name == "y")
                    .map(|column| column.values.clone()),
                columns,
                lines: vec![],
                residuals: residuals_at..residuals_at + rows,
                theory: theory_at..theory_at + rows,
                has_normal_noise: description.is_least_squares,
                is_noise_estimated: false,
            });
            (residuals_at, theory_at) = (residuals_at + rows, theory_at + rows);
        }
        let (folder, timeout) = (assembly.folder.clone(), timeout(experiment.entry)?);
        let source = Source {
            location: Location::Bumps(script.clone()),
            folder,
            inputs: inputs.len(),
            outputs: 2,
            timeout,
        };
        assembly.parts.push(Part {
            source: Some((source, Arc::new(Program::of_values(graph, inputs)))),
            residual_count: points + priors,
            theory_count: points,
            ..Part::new(&experiment.name, Cost::Bumps)
        });
        Ok(())
    }
}
