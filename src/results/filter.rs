//! The draws as `--burn`, `--derive`, `--select` and `--vars` leave them, one column at a time.

use std::io;
use std::sync::Arc;

use ndarray::{Array2, s};

use crate::error::{Error, Result};
use crate::formula::{Binding, Graph, Machine, Node, Program, Scope, lower, parse};
use crate::infer::{DrawStore, Quantity};
use crate::math::arrays::{Rows, stack_rows};
use crate::math::statistics::{MarginalSummary, unwrapped};
use crate::store::{Draws, Snapshot};
use crate::text::{did_you_mean, list};

/// What `fitmpi report` is asked to leave out or to add.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Filter {
    /// Kept steps of each chain to discard.
    pub burn: u64,
    pub derive: Vec<String>,
    pub select: Vec<String>,
    /// Names, or patterns with `*` and `?`; none stands for all.
    pub vars: Vec<String>,
}

impl Filter {
    pub fn is_empty(&self) -> bool {
        *self == Filter::default()
    }

    /// As it would be typed.
    pub fn flags(&self) -> String {
        let mut flags: Vec<String> =
            (self.burn > 0).then(|| format!("--burn {}", self.burn)).into_iter().collect();
        for (flag, values) in [("derive", &self.derive), ("select", &self.select), ("vars", &self.vars)] {
            flags.extend(values.iter().map(|value| format!("--{flag} \"{value}\"")));
        }
        flags.join(" ")
    }
}

/// The names of the columns, each with the node that gives its value.
struct ColumnNames(Vec<(String, Node)>);

impl ColumnNames {
    fn find(&self, name: &str) -> Option<Node> {
        self.0.iter().rev().find(|(known, _)| known == name).map(|(_, node)| *node)
    }

    fn compile(&mut self, graph: &mut Graph, flag: &str, text: &str) -> Result<Node> {
        let node = parse(text).and_then(|expr| lower(&expr, graph, self));
        node.map_err(|mistake| Error::Input(format!("--{flag} \"{}\": {}", text.trim(), mistake.message)))
    }
}

impl Scope for ColumnNames {
    fn lookup(&mut self, _: &mut Graph, name: &str) -> Result<Option<Binding>, String> {
        let elements: Vec<Node> = (1..).map_while(|index| self.find(&format!("{name}[{index}]"))).collect();
        let vector = (!elements.is_empty()).then_some(Binding::Vector(elements));
        Ok(self.find(name).map(Binding::Scalar).or(vector))
    }

    fn names(&self) -> Vec<String> {
        self.0.iter().map(|(name, _)| name.clone()).collect()
    }
}

pub struct FilteredDraws<'a> {
    pub snapshot: &'a Snapshot,
    /// The run's own, then those of `--derive`. Column 0 is the log posterior, and these follow.
    pub quantities: Vec<Quantity>,
    /// Each of them at the best point that is selected.
    pub best: Vec<f64>,
    /// Which of them to report.
    pub shown: Vec<usize>,
    /// Draws of each chain that `--burn` discards.
    pub skipped: usize,
    /// For each draw that is left, whether `--select` keeps it.
    pub selected: Option<Array2<bool>>,
    /// Gives each of `--derive`'s columns from the stored ones.
    formulas: Vec<Arc<Program>>,
}

impl<'a> FilteredDraws<'a> {
    pub fn whole(snapshot: &'a Snapshot) -> FilteredDraws<'a> {
        let quantities = snapshot.record.quantities.clone();
        let mut best = snapshot.record.best.clone();
        best.resize(quantities.len(), f64::NAN);
        let shown = (0..quantities.len()).collect();
        FilteredDraws { snapshot, quantities, best, shown, skipped: 0, selected: None, formulas: vec![] }
    }

    pub fn new(snapshot: &'a Snapshot, filter: &Filter) -> Result<FilteredDraws<'a>> {
        let mut view = FilteredDraws::whole(snapshot);
        if view.length() == 0 && (filter.burn > 0 || !filter.select.is_empty()) {
            return Err(Error::Input("--burn and --select need draws, and this run has none".into()));
        }
        view.burn(filter.burn)?;
        let mut graph = Graph::default();
        let stored =
            std::iter::once("logp").chain(view.quantities.iter().map(|quantity| quantity.name.as_str()));
        let mut names = ColumnNames(
            stored.enumerate().map(|(column, name)| (name.into(), graph.parameter(column))).collect(),
        );
        for definition in &filter.derive {
            view.derive(definition, &mut graph, &mut names)?;
        }
        if !filter.select.is_empty() {
            let tests = filter.select.iter().map(|test| names.compile(&mut graph, "select", test));
            let tests = tests.collect::<Result<Vec<Node>>>()?;
            view.select(&Arc::new(Program::of_values(&graph, tests)))?;
        }
        view.shown = choose(&view.quantities, &filter.vars)?;
        Ok(view)
    }

    pub fn chains(&self) -> usize {
        self.snapshot.draws.chains()
    }

    /// The draws of each chain.
    pub fn length(&self) -> usize {
        self.snapshot.draws.length() - self.skipped
    }

    /// Steps from one draw to the next.
    pub fn thin(&self) -> u64 {
        self.snapshot.record.findings.sampling.as_ref().map_or(1, |sampling| sampling.thin.max(1))
    }

    fn burn(&mut self, steps: u64) -> Result<()> {
        let skipped = steps.div_ceil(self.thin()) as usize;
        if steps > 0 && skipped >= self.length() {
            let kept = self.length() as u64 * self.thin();
            let message = format!("--burn {steps} leaves nothing: each chain has {kept} kept steps");
            return Err(Error::Input(message));
        }
        self.skipped = skipped;
        Ok(())
    }

    /// The stored columns at the run's best point.
    fn best_row(&self) -> Vec<f64> {
        let record = &self.snapshot.record;
        let logp = record.best_score().map_or(f64::NAN, |score| score.log_posterior());
        [&[logp], &self.best[..record.quantities.len()]].concat()
    }

    fn derive(&mut self, definition: &str, graph: &mut Graph, names: &mut ColumnNames) -> Result<()> {
        let wrong = |advice: &str| Error::Input(format!("--derive \"{definition}\": {advice}"));
        let parts =
            definition.split_once('=').map(|(name, formula)| (name.trim().trim_matches('`'), formula));
        let (name, formula) = parts
            .filter(|(name, formula)| {
                !name.is_empty() && !name.ends_with(['<', '>', '!']) && !formula.starts_with('=')
            })
            .ok_or_else(|| wrong("write a name and a formula, as in \"total = a + b\""))?;
        if names.find(name).is_some() {
            return Err(wrong(&format!("the name `{name}` is taken")));
        }
        let node = names.compile(graph, "derive", formula)?;
        names.0.push((name.into(), node));
        let program = Arc::new(Program::of_values(graph, [node]));
        self.best.push(Machine::new(&program).run(&self.best_row(), &[])[0]);
        self.formulas.push(program);
        self.quantities.push(Quantity {
            period: None,
            name: name.into(),
            bumps_label: name.into(),
            label: None,
            units: None,
            integer: false,
            axis: None,
            bounds: [None; 2],
        });
        Ok(())
    }

    fn select(&mut self, tests: &Arc<Program>) -> Result<()> {
        let passes = |results: &[f64]| results.iter().all(|result| *result != 0.0 && !result.is_nan());
        let selected = self.evaluate(tests, passes)?;
        let logp = self.column(0)?;
        let kept = logp.indexed_iter().filter(|(place, _)| selected[*place]);
        let top = kept.max_by(|a, b| a.1.total_cmp(b.1)).map(|(place, _)| place);
        let top =
            top.ok_or_else(|| Error::Input(format!("--select keeps none of the {} draws", logp.len())))?;
        if !passes(Machine::new(tests).run(&self.best_row(), &[])) {
            self.best =
                (1..=self.best.len()).map(|column| Ok(self.column(column)?[top])).collect::<Result<_>>()?;
        }
        self.selected = Some(selected);
        Ok(())
    }

    /// Runs a program on every draw that `--burn` leaves.
    fn evaluate<T: Default>(&self, program: &Arc<Program>, read: fn(&[f64]) -> T) -> Result<Array2<T>> {
        let mut results = Array2::default((self.chains(), self.length()));
        let mut machine = Machine::new(program);
        for_each_step(&self.snapshot.draws, |draw, states| {
            for (chain, state) in states.row_slices().enumerate().filter(|_| draw >= self.skipped) {
                results[[chain, draw - self.skipped]] = read(machine.run(state, &[]));
            }
            Ok(())
        })?;
        Ok(results)
    }

    /// One column of the draws, with a chain in each row. `--select` is not applied, and a period is unwrapped.
    pub fn column(&self, column: usize) -> Result<Array2<f64>> {
        if self.length() == 0 {
            return Ok(Array2::zeros((0, 0)));
        }
        if let Some(formula) = column.checked_sub(1 + self.snapshot.record.quantities.len()) {
            return self.evaluate(&self.formulas[formula], |results| results[0]);
        }
        let values = self.snapshot.draws.column(column, 1)?;
        let values = if self.skipped > 0 { values.slice(s![.., self.skipped..]).to_owned() } else { values };
        Ok(unwrapped(values, column.checked_sub(1).and_then(|index| self.quantities[index].period)))
    }

    /// The statistics of a quantity's selected draws. Those are no longer chains, so they have no ESS or R-hat.
    pub fn marginal(&self, quantity: usize) -> Result<Option<MarginalSummary>> {
        let (values, period) = (self.column(quantity + 1)?, self.quantities[quantity].period);
        let Some(selected) = &self.selected else { return Ok(MarginalSummary::of_periodic(&values, period)) };
        let kept = values.iter().zip(selected).filter_map(|(&value, is_kept)| is_kept.then_some(value));
        let kept: Vec<f64> = kept.collect();
        let marginal =
            MarginalSummary::of_periodic(&unwrapped(stack_rows(kept.len(), [kept]), period), period);
        Ok(marginal.map(|marginal| MarginalSummary { diagnostics: None, ..marginal }))
    }
}

/// Calls `take` with the number of each draw and the chains' states at it, one in each row.
pub fn for_each_step(
    draws: &Draws,
    mut take: impl FnMut(usize, &Array2<f64>) -> io::Result<()>,
) -> Result<()> {
    draws.for_each_block(|first, block| {
        let mut states = Array2::zeros((block.dim().1, block.dim().2));
        (first..).zip(block.outer_iter()).try_for_each(|(draw, step)| {
            states.assign(&step);
            take(draw, &states).map_err(|cause| Error::Run(cause.to_string()))
        })
    })
}

/// The quantities that `--vars` names, in its order. A vector's name stands for all its elements.
fn choose(quantities: &[Quantity], vars: &[String]) -> Result<Vec<usize>> {
    if vars.is_empty() {
        return Ok((0..quantities.len()).collect());
    }
    let names: Vec<&str> = quantities.iter().map(|quantity| quantity.name.as_str()).collect();
    let mut shown = Vec::new();
    // A comma separates names, unless it is part of one.
    let words = vars.iter().flat_map(|text| match names.contains(&text.as_str()) {
        true => vec![text.as_str()],
        false => text.split(',').map(str::trim).collect(),
    });
    for word in words {
        let pattern = glob::Pattern::new(&word.replace('[', "[[]")).ok();
        let fits = |name: &str| {
            name == word
                || name.strip_prefix(word).is_some_and(|rest| rest.starts_with('['))
                || pattern.as_ref().is_some_and(|pattern| pattern.matches(name))
        };
        if !names.iter().any(|name| fits(name)) {
            let (known, hint) = (list(&names), did_you_mean(word, names.iter().copied()));
            return Err(Error::Input(format!("--vars: `{word}` is none of {known}{hint}")));
        }
        let fresh: Vec<usize> =
            (0..names.len()).filter(|index| fits(names[*index]) && !shown.contains(index)).collect();
        shown.extend(fresh);
    }
    Ok(shown)
}
