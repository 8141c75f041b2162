//! An experiment with `sas`: a scattering model, bound by name to the file's parameters.

mod binding;
mod grid;
mod instrument;
mod spelling;

use std::collections::HashMap;
use std::collections::hash_map::Entry::Vacant;
use std::path::Path;
use std::sync::Arc;

use super::assembly::{Assembly, checksum_of_numbers};
use super::declaration::Declaration;
use super::entry::{Checked, Entry};
use super::experiment::Experiment;
use super::names::Names;
use super::problem::Layout;
use super::{external, table};
use crate::data::scattering::{self, Measurement, Request, name, per_length};
use crate::formula::{Graph, Program};
use crate::sources::sas::{self, Description, Geometry, Scattering};
use crate::sources::{Location, Source};
pub use spelling::check_spelling;

const KEYS: [&str; 8] =
    ["kernel", "cutoff", "dataset", "q_unit", "resolution", "slit_length", "slit_width", "accuracy"];

/// The keys that only this kind of experiment has.
pub fn keys(experiment: &Entry) -> Vec<&str> {
    let given = experiment.entries().unwrap_or_default().iter().map(|entry| entry.key.as_str());
    given.filter(|key| key.ends_with("_pd_type")).chain(KEYS).chain(grid::KEYS).collect()
}

/// Finds each `sas` experiment's model, and gives its limits and units to the parameters that it takes.
pub fn prepare(
    experiments: &mut [Experiment],
    declarations: &mut [Declaration],
    assembly: &mut Assembly,
) -> Checked<()> {
    // A glob of data files shares one model, which need only be loaded once.
    let mut loaded: HashMap<(&str, bool), Description> = HashMap::new();
    for experiment in experiments.iter_mut().filter(|experiment| experiment.source.key == "sas") {
        let (source, may_be_native) = (experiment.source, may_be_native(experiment.entry)?);
        let name = source.text()?.trim();
        if let Vacant(slot) = loaded.entry((name, may_be_native)) {
            for plugin in name.split(['@', '+', '*']).filter(|part| part.ends_with(".py")) {
                assembly.add_file(&external::existing(source, &assembly.folder, plugin)?, source)?;
            }
            let model = sas::describe(name, may_be_native, &assembly.folder);
            slot.insert(model.map_err(|fault| source.mistake(fault))?);
        }
        let model = experiment.scattering.insert(loaded[&(name, may_be_native)].clone());
        binding::impose_limits(model, &experiment.name, declarations, &mut assembly.notes)?;
    }
    Ok(())
}

fn may_be_native(experiment: &Entry) -> Checked<bool> {
    let read = |kernel: &Entry| match kernel.text()? {
        "auto" => Ok(true),
        "sasmodels" => Ok(false),
        _ => Err(kernel.mistake("`kernel` is \"auto\" or \"sasmodels\"")),
    };
    Ok(experiment.optional("kernel", read)?.unwrap_or(true))
}

fn read(entry: &Entry, path: &Path, block: Option<usize>) -> Checked<Measurement> {
    entry.refuse_keys(&grid::KEYS, "beside `data`")?;
    let q_unit = |unit: &Entry| match unit.text()? {
        known if per_length(known).is_some() => Ok(known.to_owned()),
        _ => Err(unit.mistake("`q_unit` is one over a length, such as \"1/A\" or \"1/nm\"")),
    };
    let request = Request {
        text: table::options(entry, block, vec![])?,
        dataset: entry.optional("dataset", |number| number.whole(1..=1_000_000))?,
        q_unit: entry.optional("q_unit", q_unit)?,
    };
    scattering::read(path, &request).map_err(|fault| entry.get("data").unwrap_or(entry).mistake(fault))
}

pub fn build(
    experiment: &Experiment,
    model: &Description,
    names: &Names,
    graph: &mut Graph,
    assembly: &mut Assembly,
) -> Checked<()> {
    let (entry, own_name) = (experiment.entry, &experiment.name);
    let Measurement { table, acceptance, warnings, guessed_errors } = match &experiment.file {
        Some(path) => read(entry, path, experiment.block)?,
        None => grid::read(entry, experiment.source)?,
    };
    assembly
        .warnings
        .extend(warnings.into_iter().chain(guessed_errors.filter(|_| entry.get("sigma").is_none())));
    let mut table = table::filter(entry, table, names.scope(Some(own_name)), graph, assembly)?;
    let gaps = scattering::leave_out_gaps(&mut table);
    assembly.warnings.extend(gaps.map_err(|fault| entry.get("data").unwrap_or(entry).mistake(fault))?);
    let instrument = instrument::read(entry, &mut table, acceptance)?;
    let bound = binding::bind(experiment, model, instrument.geometry, names, graph)?;
    if model.sasmodels.is_none() {
        entry.refuse_keys(&["timeout"], "with a native model")?;
    }

    let numbers = table.columns.iter().flat_map(|column| &column.values).chain(&acceptance);
    assembly.fingerprint.insert(format!("the data of experiment {own_name}"), checksum_of_numbers(numbers));
    let columns = table.columns.iter().map(|column| (column.name.as_str(), &column.values[..]));
    assembly.identify_columns(own_name, columns);
    assembly.fingerprint.insert(format!("the kernels of experiment {own_name}"), model.route());
    assembly.notes.extend(experiment.file.as_ref().map(|_| format!("read {}", table.describe())));
    assembly.notes.push(format!(
        "experiment {own_name}: {} by {}; {}{}",
        model.name,
        model.route(),
        instrument.note,
        bound.note
    ));
    assembly.used_axes.extend(graph.parameters_of(bound.inputs.iter().copied()));

    let source = Source {
        location: Location::Scattering(Arc::new(Scattering {
            recipe: bound.recipe,
            resolution: instrument.resolution,
        })),
        folder: assembly.folder.clone(),
        inputs: bound.inputs.len(),
        outputs: table.rows(),
        timeout: external::timeout(entry)?,
    };
    let source = (source, Arc::new(Program::of_values(graph, bound.inputs)));
    let has_data = entry.get("observed").is_some() || table.values(name::Y).is_some();
    if !has_data && assembly.simulation.is_none() {
        grid::add_bare_curve(own_name, source, &table, graph, assembly);
    } else {
        if !has_data {
            // The simulation replaces these.
            instrument::set_column(&mut table, name::Y, Some(vec![1.0; source.0.outputs]));
        }
        let mut scope = names.scope(Some(own_name));
        scope.table = Some(&table);
        let theory = graph.input(0);
        experiment.add_curve(theory, Some(source), &table, graph, &mut scope, assembly)?;
    }
    if let Some(curve) = assembly.curves.last_mut() {
        let place = |name: &str| curve.columns.iter().position(|column| column.name == name);
        (curve.abscissa, curve.layout) = match (instrument.geometry, place(name::QX).zip(place(name::QY))) {
            (Geometry::SpinEcho, _) => (place(name::ECHO_LENGTH), Layout::SpinEcho),
            (_, Some((x, y))) => (place(name::Q), Layout::Detector([x, y])),
            _ => (place(name::Q), Layout::Scattering),
        };
    }
    Ok(())
}
