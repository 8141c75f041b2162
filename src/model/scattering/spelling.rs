//! A scattering model has a default for everything, so a slip in a name would pass in silence.

use std::collections::{HashMap, HashSet};

use super::binding::Settings;
use crate::formula::Graph;
use crate::model::assembly::Assembly;
use crate::model::declaration::{Declaration, Role};
use crate::model::entry::{Checked, Entry, Value};
use crate::model::experiment::Experiment;
use crate::model::names::Names;
use crate::model::problem::Layout;
use crate::sources::sas::Geometry;
use crate::text::nearest;

/// Keys whose text is no expression.
const PROSE: [&str; 7] = ["title", "label", "units", "name", "data", "columns", "sas"];

/// Gathers, in lower case, every name that an expression of the file uses.
fn mentions(entry: &Entry, found: &mut HashSet<String>) {
    match &entry.value {
        Value::List(entries) | Value::Table(entries) => {
            let is_parameter = entry.key == "parameters";
            let wanted = entries.iter().filter(|inner| is_parameter || !PROSE.contains(&inner.key.as_str()));
            wanted.for_each(|inner| mentions(inner, found));
        }
        Value::Text(_) => {
            let formula = entry.formula();
            found.extend(
                formula.iter().flat_map(|formula| formula.tree.names()).map(|(name, _)| name.to_lowercase()),
            );
        }
        _ => {}
    }
}

/// What the `sas` experiments make of the file's parameters.
#[derive(Default)]
struct Uses<'a> {
    taken: HashSet<&'a str>,
    /// Those that a model has, but that make no difference to it; and why not.
    idle: HashMap<&'a str, String>,
    /// By experiment, its model's name and the settings that the file leaves out.
    open: Vec<(&'a str, &'a str, Vec<String>)>,
}

impl<'a> Uses<'a> {
    fn new(experiments: &'a [Experiment], names: &'a Names, graph: &'a Graph, assembly: &Assembly) -> Self {
        let mut uses = Uses::default();
        for experiment in experiments {
            let Some(model) = &experiment.scattering else { continue };
            let (settings, mut open) = (Settings::new(model, &experiment.name, names, graph), vec![]);
            let geometry = match assembly
                .curves
                .iter()
                .find(|curve| curve.name == experiment.name)
                .map(|curve| curve.layout)
            {
                Some(Layout::Detector(_)) => Geometry::Detector,
                Some(Layout::SpinEcho) => Geometry::SpinEcho,
                _ => Geometry::Curve,
            };
            for (setting, declared) in &settings.all {
                let idleness = model.idleness(&setting.name, geometry, &|name| settings.given(name));
                let Some((declaration, node)) = declared else {
                    open.extend(idleness.is_none().then(|| setting.name.to_string()));
                    continue;
                };
                // Scripts for sasmodels often give angles and spreads that their data have no use for.
                let is_harmless = match (&*setting.name, graph.as_constant(*node)) {
                    ("radius_effective", _) | (_, None) => false,
                    (name, Some(value)) => name != "background" || value == 0.0,
                };
                match idleness {
                    Some(reason) if !is_harmless => drop(uses.idle.insert(&declaration.name, reason)),
                    _ => drop(uses.taken.insert(&declaration.name)),
                }
            }
            uses.open.push((&experiment.name, &model.name, open));
        }
        uses
    }
}

/// Refuses a parameter that is meant for a scattering model, but that would not reach it.
pub fn check_spelling(
    root: &Entry,
    experiments: &[Experiment],
    names: &Names,
    graph: &Graph,
    assembly: &mut Assembly,
) -> Checked<()> {
    let uses = Uses::new(experiments, names, graph, assembly);
    let mut mentioned = HashSet::new();
    if !uses.open.is_empty() {
        mentions(root, &mut mentioned);
    }
    for declaration in names.declarations.values().filter(|one| !uses.taken.contains(one.name.as_str())) {
        let Declaration { name, entry, role, .. } = declaration;
        let sees = |experiment: &str| declaration.experiment.as_ref().is_none_or(|owner| owner == experiment);
        let viewers: Vec<_> = uses.open.iter().filter(|(experiment, ..)| sees(experiment)).collect();
        let Some((_, model, _)) = viewers.first() else { continue };
        // A function or a program takes parameters that no expression names.
        let is_outside = |one: &Experiment| {
            sees(&one.name) && !["sas", "theory", "logp"].contains(&one.source.key.as_str())
        };
        let is_used = experiments.iter().any(is_outside)
            || [name, &entry.key].iter().any(|name| mentioned.contains(&name.to_lowercase()));
        if let Some(reason) = uses.idle.get(name.as_str()) {
            match is_used {
                true => {
                    assembly.warnings.push(format!("the scattering model makes no use of `{name}`: {reason}"))
                }
                false => {
                    return Err(entry.key_mistake(format!("`{name}` would make no difference: {reason}")));
                }
            }
            continue;
        }
        let key = entry.key.to_lowercase();
        let open = || viewers.iter().flat_map(|(.., open)| open).map(String::as_str);
        let slip = open().find(|open| key.len() > 2 && strsim::osa_distance(&key, &open.to_lowercase()) <= 1);
        let is_reported = matches!(role, Role::Derived { .. })
            && !graph.parameters_of(names.bindings[name].nodes().iter().copied()).is_empty();
        match (slip, nearest(&key, open())) {
            (Some(meant), _) => {
                return Err(entry.key_mistake(format!(
                    "the scattering model has no parameter `{}`; did you mean `{meant}`? If not, give `{meant}` a value too",
                    entry.key
                )));
            }
            (_, near) if !is_used && !is_reported => {
                let suggestion = near.map_or(String::new(), |near| format!("; did you mean `{near}`?"));
                return Err(entry.key_mistake(format!(
                    "nothing uses `{name}`{suggestion}\n`fitmpi models {model}` lists that model's parameters."
                )));
            }
            (_, Some(near)) if !is_used && !near.contains("_pd") => assembly
                .warnings
                .push(format!("`{near}` has its default value; if `{name}` is meant for it, mend the name")),
            _ => {}
        }
    }
    Ok(())
}
