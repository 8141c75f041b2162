//! Puts a model file's parameters, constraints and experiments together.

use std::path::Path;
use std::sync::Arc;

use super::assembly::{Assembly, EXACT_TEXT, checksum};
use super::bounds::{self, Bound};
use super::bumps::Script;
use super::declaration::{Declaration, Role};
use super::document::Document;
use super::entry::{Checked, Entry, Formula, Value};
use super::expansion::expand;
use super::experiment::Experiment;
use super::likelihood::{Cost, Function, Jacobian, Likelihood, Part};
use super::names::Names;
use super::ode::Equations;
use super::parameters::Priors;
use super::problem::{Curve, Problem};
use super::scattering;
use crate::error::Result;
use crate::formula::{Binary, Form, Graph, Mistake, Output, Program, Unary};
use crate::sources::Simulation;
use crate::text::{exact, list};

/// Keys that change no draw, so that a run can go on after they are edited.
const COSMETIC_KEYS: [&str; 2] = ["units", "label"];
const LOGISTIC_KEYS: [&str; 9] =
    ["data", "skip", "decimal", "block", "summary_rows", "timeout", "thread_safe", "parameters", "name"];

const READING_KEYS: [&str; 3] = ["data", "skip", "decimal"];

#[derive(Clone)]
pub struct SimulatedData {
    pub settings: Simulation,
    /// Each curve's theory at the point of the simulation.
    pub theories: Vec<Vec<f64>>,
}

#[derive(Default)]
pub struct LoadOptions {
    /// Arguments for a Bumps script.
    pub arguments: Vec<String>,
    pub bounds: Vec<Bound>,
    pub wants_jacobian: bool,
    /// Ends the wait for a model that is slow to load.
    pub cancel: crate::cancel::Cancel,
    pub simulation: Option<SimulatedData>,
}

pub fn load(document: &Document, options: &LoadOptions) -> Result<Problem> {
    build(&document.root, document.folder(), options, None).map_err(|mistake| document.error(mistake))
}

/// `native` is a Rust program's likelihood, which then stands in for the experiments.
pub(super) fn build(
    root: &Entry,
    folder: &Path,
    options: &LoadOptions,
    native: Option<Function>,
) -> Checked<Problem> {
    root.allow_keys(&["title", "constraints", "parameters", "ode", "experiment", "fit"], "the model file")?;
    let absolute = std::path::absolute(Path::new(".").join(folder));
    let mut assembly = Assembly::new(absolute.map_err(|cause| root.mistake(cause.to_string()))?, options);
    let mut experiments = experiments(root, folder)?;
    if experiments.is_empty() && native.is_none() {
        return Err(root.mistake("the model has no [[experiment]]"));
    }
    let mut declarations = declarations(root, &mut experiments, &assembly.folder, options)?;
    bounds::apply(&options.bounds, &mut declarations).map_err(|message| root.mistake(message))?;
    for Bound { name, low, high, start, .. } in &options.bounds {
        let [low, start, high] = [low, start, high].map(|number| number.map_or("_".into(), exact));
        assembly.fingerprint.insert(
            format!("the bound on `{}`", bounds::vensim_key(name)),
            format!("{low}<={start}<={high}"),
        );
    }
    scattering::prepare(&mut experiments, &mut declarations, &mut assembly)?;
    let constraints = constraints(root)?;

    let mut graph = Graph::default();
    let names = Names::bind(declarations, &mut graph)?;
    let mut priors = Priors::build(&mut graph, &names, &constraints)?;
    let ode = root.optional("ode", |ode| Equations::read(ode, &names, &mut graph))?;
    for experiment in &experiments {
        experiment.build(&names, ode.as_ref(), &mut graph, &mut assembly)?;
        assembly
            .fingerprint
            .insert(format!("experiment {}", experiment.name), experiment.entry.canonical(&LOGISTIC_KEYS));
    }
    if let Some(ode) = root.get("ode") {
        if assembly.systems.all.is_empty() {
            return Err(ode.key_mistake("no `theory` or `logp` uses a state of the [ode]"));
        }
        assembly.fingerprint.insert("the [ode]".into(), ode.canonical(&READING_KEYS));
    }
    if let Some(function) = native {
        assembly.parts.push(Part::new("1", Cost::Native(function)));
        assembly.used_axes.extend(0..names.dimension);
        assembly.least_squares = None;
    }
    scattering::check_spelling(root, &experiments, &names, &graph, &mut assembly)?;
    let mut warnings = check_use(&names, &priors, &assembly)?;
    warnings.append(&mut assembly.warnings);
    warnings.extend(super::slips::in_numbering(&experiments));
    warnings.extend(names.mixed_spellings());
    priors.settle_start(&graph)?;
    add_prior_residuals(&priors, &mut graph, &mut assembly);
    if !assembly.estimated_noise.is_empty() {
        let each = if assembly.estimated_noise.len() > 1 { "each of the experiments" } else { "experiment" };
        let which = list(&assembly.estimated_noise);
        assembly.result_notes.push(format!("{each} {which} has no `sigma` and no column `dy`, so its noise level is estimated from the residuals"));
    }

    let Assembly {
        parts,
        systems,
        mut curves,
        least_squares,
        log_constant,
        mut fingerprint,
        notes,
        result_notes,
        ..
    } = assembly;
    let mut fixed = Vec::new();
    for declaration in names.declarations.values() {
        fingerprint
            .insert(format!("parameter `{}`", declaration.name), declaration.entry.canonical(&COSMETIC_KEYS));
        if let Role::Fixed(values) = &declaration.role {
            let name = |index| {
                declaration
                    .size
                    .map_or(declaration.name.clone(), |_| format!("{}[{index}]", declaration.name))
            };
            fixed.extend((1..).zip(values).map(|(index, &value)| (name(index), value)));
        }
    }
    let order: Vec<&str> = names.declarations.keys().map(String::as_str).collect();
    fingerprint.insert("the list of parameters".into(), checksum(order.join("\n").as_bytes()));
    fingerprint.extend(
        (1..)
            .zip(&constraints)
            .map(|(number, test)| (format!("constraint {number}"), test.entry.canonical(&[]))),
    );
    fingerprint.insert(format!("{EXACT_TEXT} of the commands, quoted names and equations"), exact_text(root));
    let likelihood =
        Arc::new(Likelihood { dimension: names.dimension, parts, systems: systems.all, is_unlogged: false });
    for Curve { theory, .. } in &mut curves {
        *theory = theory.start + likelihood.residual_count()..theory.end + likelihood.residual_count();
    }
    let title = root.optional("title", Entry::text)?.unwrap_or_default().into();
    Ok(Problem {
        title,
        space: priors.space,
        likelihood,
        curves,
        least_squares,
        log_constant,
        fingerprint,
        notes,
        warnings,
        result_notes,
        objections: vec![],
        has_subtle_switches: systems.has_subtle_switches,
        fixed,
    })
}

/// What `canonical` passes over although it matters: spaces in a command, in arguments or in a
/// quoted name, and entries of the [ode] that are named like a key of its inputs.
fn exact_text(root: &Entry) -> String {
    fn gather(entry: &Entry, found: &mut Vec<String>) {
        match &entry.value {
            _ if ["title", "fit"].contains(&entry.key.as_str())
                || COSMETIC_KEYS.contains(&entry.key.as_str()) => {}
            Value::Text(text) if ["command", "args", "column"].contains(&entry.key.as_str()) => {
                found.push(text.clone())
            }
            Value::Text(text) => found.extend(
                text.split('`').skip(1).step_by(2).filter(|name| name.contains(' ')).map(String::from),
            ),
            Value::List(items) => items.iter().for_each(|item| gather(item, found)),
            Value::Table(entries) => {
                let mut entries: Vec<&Entry> = entries.iter().collect();
                entries.sort_by_key(|entry| &entry.key);
                entries.into_iter().for_each(|entry| gather(entry, found));
            }
            _ => {}
        }
    }
    let mut found = Vec::new();
    gather(root, &mut found);
    let hidden = READING_KEYS.iter().filter_map(|key| root.get("ode")?.get(key));
    found.extend(hidden.map(|entry| entry.canonical(&READING_KEYS)));
    checksum(format!("{found:?}").as_bytes())
}

fn experiments<'a>(root: &'a Entry, folder: &Path) -> Checked<Vec<Experiment<'a>>> {
    let mut experiments: Vec<Experiment> = Vec::new();
    for entry in root.get("experiment").map_or(&[][..], Entry::items) {
        for experiment in expand(entry, folder, experiments.len())? {
            if experiments.iter().any(|other| other.name == experiment.name) {
                return Err(entry
                    .get("name")
                    .unwrap_or(entry)
                    .mistake(format!("two experiments are called `{}`", experiment.name)));
            }
            experiments.push(experiment);
        }
    }
    Ok(experiments)
}

/// The source of the experiment that a worker's message names, or of the only one; else the file.
pub fn experiment_named_in<'a>(document: &'a Document, message: &str) -> &'a Entry {
    let all = experiments(&document.root, document.folder()).unwrap_or_default();
    let is_named = |experiment: &&Experiment| {
        all.len() == 1 || message.contains(&format!("experiment {}: ", experiment.name))
    };
    all.iter().find(is_named).map_or(&document.root, |experiment| experiment.source)
}

fn declarations(
    root: &Entry,
    experiments: &mut [Experiment],
    folder: &Path,
    options: &LoadOptions,
) -> Checked<Vec<Declaration>> {
    let mut declarations = Vec::new();
    let tables = experiments.iter().map(|experiment| (experiment.entry, Some(experiment.name.as_str())));
    for (table, experiment) in std::iter::once((root, None)).chain(tables) {
        for entry in table.optional("parameters", Entry::entries)?.unwrap_or_default() {
            declarations.push(Declaration::read(entry, experiment)?);
        }
    }
    let is_alone = experiments.iter().filter(|experiment| experiment.source.key == "bumps").count() == 1;
    let has_company = experiments.len() > 1 || !declarations.is_empty();
    let mut takes_arguments = false;
    for experiment in experiments.iter_mut().filter(|experiment| experiment.source.key == "bumps") {
        if has_company && options.simulation.is_some() {
            return Err(experiment
                .source
                .key_mistake("a Bumps script can simulate its data only if it is the whole model"));
        }
        experiment.script = Some(Script::load(experiment, folder, is_alone, options, &mut declarations)?);
        takes_arguments = true;
    }
    match options.arguments.first() {
        Some(argument) if !takes_arguments => Err(root
            .mistake(format!("unexpected argument `{argument}`: only a Bumps script takes model arguments"))),
        _ => Ok(declarations),
    }
}

fn constraints(root: &Entry) -> Checked<Vec<Formula>> {
    let read = |entry: &Entry| {
        let formula = entry.formula()?;
        match &formula.tree.form {
            Form::Compare(_, links) if links.iter().any(|(op, _)| *op == Binary::Equal) => {
                Err(entry.mistake("a fit cannot move along an equality; make one side a derived parameter"))
            }
            Form::Compare(..)
            | Form::Binary(Binary::And | Binary::Or, ..)
            | Form::Unary(Unary::Not, _)
            | Form::Call(..) => Ok(formula),
            _ => Err(entry.mistake("a constraint is a comparison, such as \"a < b\"")),
        }
    };
    root.get("constraints").map_or(&[][..], Entry::items).iter().map(read).collect()
}

/// Refuses a free parameter that nothing uses, and warns of one that no experiment does.
fn check_use(names: &Names, priors: &Priors, assembly: &Assembly) -> Result<Vec<String>, Mistake> {
    let mut warnings = Vec::new();
    let mut axes = priors.space.axes.iter().enumerate();
    for declaration in names.declarations.values() {
        let Role::Free { elements, .. } = &declaration.role else { continue };
        for (index, axis) in axes.by_ref().take(elements.len()) {
            if assembly.used_axes.contains(&index) || priors.used_axes.contains(&index) {
                continue;
            }
            if !(priors.reported_axes.contains(&index) && axis.is_proper()) {
                let name = &axis.name;
                return Err(declaration.entry.key_mistake(format!(
                    "`{name}` is free, but no experiment uses it; fix it, or remove the unused parameter"
                )));
            }
            warnings.push(format!("no experiment uses `{}`, so its posterior is its prior", axis.name));
        }
    }
    Ok(warnings)
}

fn add_prior_residuals(priors: &Priors, graph: &mut Graph, assembly: &mut Assembly) {
    let Some(squares) = &mut assembly.least_squares else { return };
    squares.dof += priors.gaussian_count as f64 - priors.space.dimension() as f64;
    squares.is_whole_cost &= priors.is_least_squares;
    if !priors.residuals.is_empty() {
        let outputs: Vec<Output> = priors.residuals.iter().copied().map(Output::Value).collect();
        assembly.parts.push(Part {
            residual_count: outputs.len(),
            rows: Some(Arc::new(Program::compile(graph, &outputs, 0))),
            jacobian: assembly.wants_jacobian.then(|| Jacobian::compile(graph, &outputs, 0)),
            ..Part::new("priors", Cost::Nothing)
        });
    }
}
