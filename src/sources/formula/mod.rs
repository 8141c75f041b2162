//! `theory` and `logp`: an expression. It is compiled into the experiment's cost, so there is nothing to call.

use crate::data::Table;
use crate::model::{Checked, Experiment, Names, ProblemBuilder, SourceKind, SourceLoader, SourceValues};

pub const KIND: SourceKind = SourceKind {
    takes_unnamed_parameters: false,
    check_without_data: |experiment, source| match source.key.as_str() {
        "theory" => Err(source.key_mistake("a `theory` needs `data`; a log-likelihood is given as `logp`")),
        _ => SourceKind::refuse_data_keys(experiment),
    },
    ..SourceKind::new::<Loader>(&["theory", "logp"], &[&["sigma_x", "data", "weight"]])
};

#[derive(Default)]
struct Loader;

impl SourceLoader for Loader {
    fn add(&mut self, experiment: &Experiment, names: &Names, builder: &mut ProblemBuilder) -> Checked<()> {
        let (formula, is_theory) = (experiment.source.formula()?, experiment.source.key == "theory");
        let table = experiment.read_table(formula.names().map(String::from).collect(), names, builder)?;
        let mut scope = experiment.scope(names, table.as_ref());
        let mut shared = std::mem::take(&mut builder.shared_sources);
        shared.iter_mut().try_for_each(|source| source.observe(experiment, &mut scope, builder))?;
        builder.shared_sources = shared;

        scope.prefers_solution = is_theory;
        let node = formula.lower(&mut builder.graph, &mut scope)?;
        scope.prefers_solution = false;
        let values = SourceValues { node, call: None, formula: scope.solution.is_empty().then_some(formula) };
        match &table {
            Some(table) if is_theory => experiment.add_curve(values, table, &mut scope, builder)?,
            _ => experiment.add_log_likelihood(values, table.as_ref().map_or(1, Table::rows), builder)?,
        }
        experiment.record_columns(&scope, builder);
        Ok(())
    }
}
