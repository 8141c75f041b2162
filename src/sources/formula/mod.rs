//! `theory` and `logp`: an expression. It is compiled into the experiment's cost, so there is nothing to call.

use crate::model::{Builder, Checked, Experiment, SourceKind, SourceValues};

pub const KIND: SourceKind = SourceKind {
    takes_unnamed_parameters: false,
    check_without_data: |experiment, source| match source.key.as_str() {
        "theory" => Err(source.key_mistake("a `theory` needs `data`; a log-likelihood is given as `logp`")),
        _ => SourceKind::refuse_data_keys(experiment),
    },
    ..SourceKind::new(&["theory", "logp"], &[&["sigma_x", "data", "weight"]], || Box::new(add))
};

fn add(experiment: &Experiment, builder: &mut Builder) -> Checked<()> {
    let (formula, is_theory) = (experiment.source.formula()?, experiment.source.key == "theory");
    let table = experiment.read_table(formula.names().map(String::from).collect(), builder)?;
    let mut scope = experiment.scope(builder.names, table.as_ref());
    let mut shared = std::mem::take(&mut builder.shared_sources);
    shared.iter_mut().try_for_each(|source| source.observe(experiment, &mut scope, builder))?;
    builder.shared_sources = shared;

    scope.prefers_solution = is_theory;
    let node = formula.lower(&mut builder.graph, &mut scope)?;
    scope.prefers_solution = false;
    let values = SourceValues {
        node,
        call: None,
        formula: scope.solution.is_empty().then_some(formula),
        source_inputs: vec![],
    };
    experiment.add_values(values, is_theory, &mut scope, builder)
}
