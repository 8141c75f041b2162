//! What the `[ode]` table says, checked on its own.

use super::system::{OdeMethod, SolverSettings};
use crate::formula::Graph;
use crate::model::{Builder, Checked, Entry, Formula, Names, Value, data_file};
use crate::text::{did_you_mean, list};

pub const TIME: &str = "t";
/// The stiff method factorises a dense matrix.
const MOST_STATES: usize = 1000;
/// Tight enough that the solver's error is far below that of most data.
pub const DEFAULT_RTOL: f64 = 1e-6;
/// Below this, rounding errors are as large as the tolerance.
pub const TIGHTEST_RTOL: f64 = 1e-13;
/// Enough for any smooth solution, and few enough that a hopeless point is soon rejected.
const DEFAULT_MOST_STEPS: usize = 100_000;
const SETTINGS: [&str; 6] = ["t0", "method", "rtol", "atol", "max_step", "max_steps"];
const INPUT_KEYS: [&str; 3] = ["column", "data", "interpolate"];

pub struct State {
    pub name: String,
    pub start: Formula,
    pub rate: Formula,
}

pub struct Equations {
    pub entry: Entry,
    pub states: Vec<State>,
    /// Each comes after those that it uses.
    pub helpers: Vec<Formula>,
    pub inputs: Vec<Entry>,
    pub settings: SolverSettings,
}

impl Equations {
    pub fn read(entry: &Entry, Builder { names, graph, .. }: &mut Builder) -> Checked<Equations> {
        let (mut states, mut helpers, mut inputs) = (vec![], vec![], vec![]);
        let is_parameter = |name: &str| names.declarations.values().any(|known| known.entry.key == name);
        if is_parameter(TIME) {
            return Err(entry.key_mistake("`t` is the time of an [ode], so no parameter can have that name"));
        }
        for item in entry.entries()? {
            let name = item.key.as_str();
            match &item.value {
                _ if SETTINGS.contains(&name) => continue,
                _ if name == TIME => return Err(item.key_mistake("`t` is the time; choose another name")),
                _ if is_parameter(name) => {
                    return Err(item.key_mistake(format!("`{name}` is a parameter too; rename one")));
                }
                Value::Table(_) if item.get("column").or(item.get("data")).is_some() => {
                    item.allow_keys(
                        &[&INPUT_KEYS[..], &data_file::KEYS].concat(),
                        &format!("the input `{name}`"),
                    )?;
                    inputs.push(item.clone());
                }
                Value::Table(_) => states.push(state(item)?),
                Value::Text(_) => helpers.push(item.formula()?),
                _ => {
                    return Err(item.key_mistake(format!(
                        "unknown setting `{name}`{}\nThe settings are {}. A constant belongs in [parameters].",
                        did_you_mean(name, SETTINGS),
                        list(SETTINGS)
                    )));
                }
            }
        }
        if !(1..=MOST_STATES).contains(&states.len()) {
            return Err(entry.key_mistake(format!(
                "an [ode] has 1 to {MOST_STATES} states, such as `x = {{ start = \"1\", rate = \"-k*x\" }}`"
            )));
        }
        let settings = settings(entry, names, graph)?;
        Ok(Equations { entry: entry.clone(), states, helpers: in_order(helpers)?, inputs, settings })
    }

    pub fn names(&self) -> impl Iterator<Item = &str> + Clone {
        let states = self.states.iter().map(|state| state.name.as_str());
        let others = self.inputs.iter().chain(self.helpers.iter().map(|helper| &helper.entry));
        states.chain(others.map(|entry| entry.key.as_str()))
    }
}

fn state(entry: &Entry) -> Checked<State> {
    entry.allow_keys(&["start", "rate"], &format!("the state `{}`", entry.key))?;
    let formula = |key| {
        let missing = || entry.mistake(format!("the state `{}` needs a `{key}`", entry.key));
        entry.get(key).ok_or_else(missing)?.formula()
    };
    Ok(State { name: entry.key.clone(), start: formula("start")?, rate: formula("rate")? })
}

fn in_order(mut waiting: Vec<Formula>) -> Checked<Vec<Formula>> {
    let mut ordered = Vec::new();
    while !waiting.is_empty() {
        let unknown: Vec<String> = waiting.iter().map(|helper| helper.entry.key.clone()).collect();
        let waits = |helper: &Formula| helper.names().any(|name| unknown.iter().any(|other| other == name));
        let ready: Vec<Formula>;
        (waiting, ready) = waiting.into_iter().partition(waits);
        if ready.is_empty() {
            let message = format!("there is a cycle among these helpers: {}", list(&unknown));
            return Err(waiting[0].entry.mistake(message));
        }
        ordered.extend(ready);
    }
    Ok(ordered)
}

fn settings(ode: &Entry, names: &Names, graph: &mut Graph) -> Checked<SolverSettings> {
    let start_time = ode.optional("t0", |entry| {
        let node = entry.formula()?.lower(graph, &mut names.scope(None))?;
        let fixed = graph.as_constant(node).filter(|time| time.is_finite());
        fixed.ok_or_else(|| entry.mistake("`t0` must be finite, and cannot depend on a free parameter"))
    })?;
    let methods = [("auto", OdeMethod::Auto), ("explicit", OdeMethod::Explicit), ("stiff", OdeMethod::Stiff)];
    let method = ode.choice("method", &methods)?;
    let rtol = ode.optional("rtol", |entry| {
        let tolerance = Some(entry.number()?).filter(|tolerance| (TIGHTEST_RTOL..=0.1).contains(tolerance));
        tolerance.ok_or_else(|| entry.mistake("`rtol` must be from 1e-13 to 0.1"))
    })?;
    let count = |entry: &Entry| entry.whole(1..=1_000_000_000);
    Ok(SolverSettings {
        start_time: start_time.unwrap_or(0.0),
        method: method.unwrap_or(OdeMethod::Auto),
        rtol: rtol.unwrap_or(DEFAULT_RTOL),
        atol: ode.optional("atol", Entry::positive)?,
        longest_step: ode.optional("max_step", Entry::positive)?,
        most_steps: ode.optional("max_steps", count)?.unwrap_or(DEFAULT_MOST_STEPS),
        steps_between_rows: None,
    })
}
