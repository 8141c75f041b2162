//! The `[ode]` table: states that theories use by name, solved once for each point.

mod accuracy;
mod equations;
mod input;
mod solver;
mod switches;
mod system;

use std::sync::Arc;

use crate::formula::{Graph, Node, Program};
use crate::model::{Builder, Checked, Entry, Experiment, Formula, Meaning, NameScope, SharedCall};
use crate::model::{SharedSource, SharedSourceKind, SourceCall};
pub use accuracy::MOST_SHIFT;
use equations::{Equations, TIME};
use switches::RateSwitches;
use system::InputSeries;
pub use system::System;

pub const KIND: SharedSourceKind = SharedSourceKind {
    name: "ode",
    unrecorded_keys: &["data", "skip", "decimal"],
    verbatim_keys: &["column"],
    read: |table, builder| {
        Ok(Box::new(Loader { equations: Equations::read(table, builder)?, systems: vec![] }))
    },
};

const INSTANT: &str = "a rate tests the time with `==`, which holds only for an instant and so does nothing. To add an \
    amount at t = 50, spread it over a short time w: `where(50 <= t < 50 + w, amount/w, 0)`. For a lasting change, \
    write `t >= 50`";

struct Loader {
    equations: Equations,
    /// There are several only if the equations use an experiment's own parameters or columns.
    systems: Vec<ObservedSystem>,
}

struct ObservedSystem {
    system: System,
    /// Its starts and rates. The graph gives equal formulas equal nodes, so these tell systems apart.
    identity: Vec<Node>,
    /// The parts of the likelihood that observe it.
    parts: Vec<usize>,
}

impl SharedSource for Loader {
    fn columns(&self) -> &'static [&'static str] {
        &[TIME]
    }

    fn observe(
        &mut self,
        experiment: &Experiment,
        scope: &mut NameScope,
        builder: &mut Builder,
    ) -> Checked<()> {
        let equations = &self.equations;
        let formulas =
            [Some(experiment.source.formula()?), experiment.entry.optional("sigma", Entry::formula)?];
        let mut used = formulas.iter().flatten().flat_map(Formula::names);
        if !used.any(|name| scope.place_among(name, equations.names()).is_some()) {
            return Ok(());
        }
        let (time, times) = equations.times(experiment, scope, builder)?;
        let start = equations.settings.start_time;
        let end = times.iter().copied().fold(start, f64::max);
        let read = |entry| input::read(entry, experiment, start..=end, builder);
        let inputs: Vec<InputSeries> = equations.inputs.iter().map(read).collect::<Checked<_>>()?;

        let graph = &mut builder.graph;
        let mut variables: Vec<Node> = (0..equations.states.len()).map(|state| graph.input(state)).collect();
        variables.push(time);
        for series in &inputs {
            variables.push(graph.column(times.iter().map(|&time| series.at(time)).collect()));
        }
        let mut without_data = experiment.scope(builder.names, None);
        equations.bind(&variables, &mut without_data, graph)?;
        scope.solution = without_data.solution;
        scope.solution.shift_remove(TIME);

        let observed = self.compile(inputs, experiment.scope(builder.names, None), builder)?;
        observed.system.observed_times.push(times);
        observed.parts.push(builder.likelihood.parts.len());
        Ok(())
    }

    fn finish(self: Box<Self>, builder: &mut Builder) -> Checked<()> {
        if self.systems.is_empty() {
            return Err(self.equations.entry.key_mistake("no `theory` or `logp` uses a state of the [ode]"));
        }
        for ObservedSystem { system, parts, .. } in self.systems {
            let point = (0..system.dimension).map(|axis| builder.graph.parameter(axis)).collect();
            let call = SourceCall::new(system, point, builder);
            builder.likelihood.systems.push(SharedCall { call, parts });
        }
        Ok(())
    }
}

impl Equations {
    /// The experiment's column of times, and its values.
    fn times(
        &self,
        experiment: &Experiment,
        scope: &mut NameScope,
        builder: &mut Builder,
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
        // Times that are far from zero are most likely dates.
        if self.entry.get("t0").is_none() && first > last - first && last > first {
            builder.problem.warnings.push(format!(
                "the [ode] starts at t = 0, long before the first time of {}, {first}; give `t0` to say when it starts",
                table.file
            ));
        }
        Ok((scope.named_column(&mut builder.graph, TIME, column).map_err(blame)?, times.to_vec()))
    }

    /// Names the states, the time and the inputs, which are `variables`, and then the helpers.
    fn bind(&self, variables: &[Node], scope: &mut NameScope, graph: &mut Graph) -> Checked<()> {
        let states = self.states.iter().map(|state| state.name.as_str());
        let names = states.chain([TIME]).chain(self.inputs.iter().map(|input| input.key.as_str()));
        scope.solution = names.map(String::from).zip(variables.iter().copied()).collect();
        for helper in &self.helpers {
            let node = helper.lower(graph, scope)?;
            scope.solution.insert(helper.entry.key.clone(), node);
        }
        Ok(())
    }
}

impl Loader {
    /// The system that the equations are in this scope, which an earlier experiment may have compiled.
    fn compile(
        &mut self,
        inputs: Vec<InputSeries>,
        mut scope: NameScope,
        builder: &mut Builder,
    ) -> Checked<&mut ObservedSystem> {
        let (Equations { states, settings, .. }, graph) = (&self.equations, &mut builder.graph);
        let (dimension, count) = (scope.names.dimension, states.len());
        let mut starts: Vec<Node> =
            states.iter().map(|state| state.start.lower(graph, &mut scope)).collect::<Checked<_>>()?;
        let variables: Vec<Node> =
            (0..count + 1 + inputs.len()).map(|place| graph.parameter(dimension + place)).collect();
        self.equations.bind(&variables, &mut scope, graph)?;
        let rates: Vec<Node> =
            states.iter().map(|state| state.rate.lower(graph, &mut scope)).collect::<Checked<_>>()?;
        let identity = [&starts[..], &rates].concat();
        let is_same = |other: &ObservedSystem| other.identity == identity && other.system.inputs == inputs;
        if let Some(known) = self.systems.iter().position(is_same) {
            return Ok(&mut self.systems[known]);
        }
        builder.used_axes.extend(graph.parameters_of(identity.clone()).iter().filter(|&&i| i < dimension));

        let switches = RateSwitches::in_rates(&rates, dimension, dimension + count, graph);
        starts.extend(switches.times);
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
        builder.problem.has_subtle_switches |= switches.has_subtle && settings.longest_step.is_none();
        if switches.has_instant {
            builder.warn(INSTANT.into());
        }
        let system = System {
            settings: settings.clone(),
            dimension,
            states: states.iter().map(|state| state.name.clone()).collect(),
            starts,
            rates,
            slopes,
            slope_places,
            time_switches,
            state_switches,
            inputs,
            observed_times: vec![],
        };
        let place = self.systems.len();
        self.systems.push(ObservedSystem { system, identity, parts: vec![] });
        Ok(&mut self.systems[place])
    }
}
