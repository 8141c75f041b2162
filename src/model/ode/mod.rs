//! The `[ode]` table: states that theories use by name, solved once for each point.

pub mod accuracy;
mod equations;
mod input;
mod switches;

use std::sync::Arc;

pub use equations::Equations;

use self::equations::TIME;
use self::switches::Switches;
use super::assembly::Assembly;
use super::entry::{Checked, Entry};
use super::experiment::Experiment;
use super::scope::{Meaning, View};
use crate::formula::{Graph, Node, Program};
use crate::sources::ode::{Observer, Series, System};

const INSTANT: &str = "a rate tests the time with `==`, which holds only for an instant and so does nothing. To add an \
    amount at t = 50, spread it over a short time w: `where(50 <= t < 50 + w, amount/w, 0)`. For a lasting change, \
    write `t >= 50`";

/// The systems that the experiments observe. There are several only if the equations use an
/// experiment's own parameters or columns.
#[derive(Default)]
pub struct Systems {
    pub all: Vec<System>,
    /// The starts and rates of each. The graph gives equal formulas equal nodes.
    identities: Vec<Vec<Node>>,
    pub has_subtle_switches: bool,
}

impl Equations {
    /// Whether the experiment mentions a state, a helper or an input.
    pub fn is_used_by(&self, experiment: &Entry, scope: &View) -> Checked<bool> {
        if experiment.get("theory").or(experiment.get("logp")).is_none() {
            return Ok(false);
        }
        let mut formulas = Vec::new();
        for key in ["theory", "logp", "sigma"] {
            formulas.extend(experiment.optional(key, Entry::formula)?);
        }
        let mut used = formulas.iter().flat_map(|formula| formula.tree.names());
        Ok(used.any(|(name, _)| scope.place_among(name, self.names()).is_some()))
    }

    /// Has the equations solved for the part that `experiment` is about to add, and gives `scope`
    /// the solution in each row.
    pub fn observe(
        &self,
        experiment: &Experiment,
        scope: &mut View,
        graph: &mut Graph,
        assembly: &mut Assembly,
    ) -> Checked<()> {
        let (time, times) = self.times(experiment, scope, graph, assembly)?;
        let end = times.iter().copied().fold(self.settings.start_time, f64::max);
        let read = |entry| {
            input::read(entry, experiment, scope.names, self.settings.start_time..=end, graph, assembly)
        };
        let inputs: Vec<Series> = self.inputs.iter().map(read).collect::<Checked<_>>()?;
        let bare = || scope.names.scope(Some(&experiment.name));

        let mut variables: Vec<Node> = (0..self.states.len()).map(|state| graph.input(state)).collect();
        variables.push(time);
        for series in &inputs {
            variables.push(graph.column(times.iter().map(|&time| series.at(time)).collect()));
        }
        let mut solution = self.bind(&variables, bare(), graph)?.solution;
        solution.shift_remove(TIME);

        let system = self.compile(inputs, bare(), graph, assembly)?;
        assembly.systems.all[system].observers.push(Observer { part: assembly.parts.len(), times });
        scope.solution = solution;
        Ok(())
    }

    fn times(
        &self,
        experiment: &Experiment,
        scope: &mut View,
        graph: &mut Graph,
        assembly: &mut Assembly,
    ) -> Checked<(Node, Vec<f64>)> {
        let blame =
            |message: String| experiment.entry.get("data").unwrap_or(experiment.source).mistake(message);
        let (Some(table), Some(Meaning::Column(column))) = (scope.table, scope.meaning(TIME).map_err(blame)?)
        else {
            let advice = "name the columns with `columns = [\"t\", ...]`";
            return Err(blame(format!(
                "the [ode] is observed at the times in a column `t` of `data`; {advice}"
            )));
        };
        let (times, start) = (table.finite(column).map_err(blame)?, self.settings.start_time);
        if let Some(row) = times.iter().position(|&time| time < start) {
            let (place, time) = (table.place(row), times[row]);
            return Err(blame(format!("{place}: t = {time} is before the [ode] starts, at `t0` = {start}")));
        }
        let (first, last) =
            times.iter().fold((times[0], times[0]), |(a, b), &time| (a.min(time), b.max(time)));
        // Dates, most likely.
        if self.entry.get("t0").is_none() && first > last - first && last > first {
            assembly.warnings.push(format!(
                "the [ode] starts at t = 0, long before the first time of {}, {first}; give `t0` to say when it starts",
                table.file
            ));
        }
        Ok((scope.named_column(graph, TIME, column).map_err(blame)?, times.to_vec()))
    }

    /// Names the states, the time and the inputs, which are `variables`, and then the helpers.
    fn bind<'a>(&self, variables: &[Node], mut scope: View<'a>, graph: &mut Graph) -> Checked<View<'a>> {
        let states = self.states.iter().map(|state| state.name.as_str());
        let names = states.chain([TIME]).chain(self.inputs.iter().map(|input| input.key.as_str()));
        scope.solution = names.map(String::from).zip(variables.iter().copied()).collect();
        for helper in &self.helpers {
            let node = helper.lower(graph, &mut scope)?;
            scope.solution.insert(helper.entry.key.clone(), node);
        }
        Ok(scope)
    }

    /// The place of this experiment's system among those of the assembly.
    fn compile(
        &self,
        inputs: Vec<Series>,
        mut scope: View,
        graph: &mut Graph,
        assembly: &mut Assembly,
    ) -> Checked<usize> {
        let (dimension, count) = (scope.names.dimension, self.states.len());
        let mut starts: Vec<Node> =
            self.states.iter().map(|state| state.start.lower(graph, &mut scope)).collect::<Checked<_>>()?;
        let variables: Vec<Node> =
            (0..count + 1 + inputs.len()).map(|place| graph.parameter(dimension + place)).collect();
        let mut scope = self.bind(&variables, scope, graph)?;
        let rates: Vec<Node> =
            self.states.iter().map(|state| state.rate.lower(graph, &mut scope)).collect::<Checked<_>>()?;
        let identity = [&starts[..], &rates].concat();
        let Systems { all, identities, .. } = &assembly.systems;
        if let Some(known) = (0..all.len()).find(|&i| identities[i] == identity && all[i].inputs == inputs) {
            return Ok(known);
        }
        assembly
            .used_axes
            .extend(graph.parameters_of(identity.iter().copied()).iter().filter(|&&i| i < dimension));

        let switches = Switches::in_rates(&rates, dimension, dimension + count, graph);
        starts.extend(switches.times);
        assembly.systems.has_subtle_switches |= switches.has_subtle && self.settings.longest_step.is_none();
        if switches.has_instant {
            assembly.warn(INSTANT.into());
        }
        let (mut slopes, mut slope_places) = (vec![], vec![]);
        for (row, &rate) in rates.iter().enumerate() {
            let used = graph.parameters_of([rate]).into_iter();
            for variable in used.filter(|variable| (dimension..dimension + count).contains(variable)) {
                slopes.push(graph.derivative(rate, variable));
                slope_places.push((row, variable - dimension));
            }
        }
        let [starts, rates, slopes, time_switches, state_switches] =
            [starts, rates, slopes, switches.of_time, switches.of_states]
                .map(|nodes| Arc::new(Program::of_values(graph, nodes)));
        let Systems { all, identities, .. } = &mut assembly.systems;
        identities.push(identity);
        all.push(System {
            settings: self.settings.clone(),
            dimension,
            states: self.states.iter().map(|state| state.name.clone()).collect(),
            starts,
            rates,
            slopes,
            slope_places,
            time_switches,
            state_switches,
            inputs,
            observers: vec![],
        });
        Ok(all.len() - 1)
    }
}
