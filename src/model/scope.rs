//! What a name in an expression refers to: a parameter, or a column of the experiment's data.

use std::collections::HashMap;

use indexmap::IndexMap;

use super::declaration::Declaration;
use super::document::{Checked, Formula};
use crate::data::Table;
use crate::expr::{Binding, Graph, Node, Scope, Unary};
use crate::words::list;

/// Every parameter in file order, each with its nodes in the graph.
pub struct Names {
    pub declarations: IndexMap<String, Declaration>,
    pub bindings: HashMap<String, Binding>,
    /// How many numbers are free.
    pub dimension: usize,
}

impl Names {
    pub fn bind(declarations: Vec<Declaration>, graph: &mut Graph) -> Checked<Names> {
        use super::declaration::{MOST_PARAMETERS, Role};
        let mut names = Names { declarations: IndexMap::new(), bindings: HashMap::new(), dimension: 0 };
        let mut derived = Vec::new();
        for declaration in declarations {
            let nodes: Vec<Node> = match &declaration.role {
                Role::Fixed(values) => values.iter().map(|&value| graph.constant(value)).collect(),
                Role::Free { elements, .. } => {
                    let axes = names.dimension..names.dimension + elements.len();
                    names.dimension = axes.end;
                    let node = |axis| {
                        let real = graph.parameter(axis);
                        if declaration.integer { graph.unary(Unary::Round, real) } else { real }
                    };
                    axes.map(node).collect()
                }
                Role::Derived { formula, .. } => {
                    derived.push((declaration.clone(), formula.clone()));
                    vec![]
                }
            };
            if names.dimension > MOST_PARAMETERS {
                return Err(declaration
                    .entry
                    .key_mistake(format!("there are more than {MOST_PARAMETERS} free parameters")));
            }
            if let Some(&first) = nodes.first() {
                let binding =
                    if declaration.size.is_some() { Binding::Vector(nodes) } else { Binding::Scalar(first) };
                names.bindings.insert(declaration.name.clone(), binding);
            }
            if let Some(twin) = names.declarations.insert(declaration.name.clone(), declaration) {
                return Err(twin.entry.key_mistake(format!("two parameters are called `{}`", twin.name)));
            }
        }
        while !derived.is_empty() {
            let is_ready = |(declaration, formula): &(_, _)| names.waits_for(declaration, formula).is_none();
            let (ready, waiting): (Vec<_>, Vec<_>) = derived.into_iter().partition(is_ready);
            if ready.is_empty() {
                return Err(names.cycle(&waiting));
            }
            for (declaration, formula) in ready {
                let binding = names.derive(&declaration, &formula, graph)?;
                names.bindings.insert(declaration.name, binding);
            }
            derived = waiting;
        }
        Ok(names)
    }

    /// A derived parameter that `formula` uses and that is not yet bound.
    fn waits_for<'a>(&'a self, declaration: &'a Declaration, formula: &Formula) -> Option<&'a str> {
        let scope = self.scope(declaration.experiment.as_deref());
        let used =
            formula.tree.names().into_iter().filter_map(|(name, _)| scope.parameter(name).ok().flatten());
        used.map(|used| used.name.as_str()).find(|name| !self.bindings.contains_key(*name))
    }

    fn cycle(&self, waiting: &[(Declaration, Formula)]) -> crate::expr::Mistake {
        let find = |name: &str| {
            waiting.iter().find(|(declaration, _)| declaration.name == name).unwrap_or(&waiting[0])
        };
        let mut path = vec![waiting[0].0.name.as_str()];
        loop {
            let (declaration, formula) = find(path[path.len() - 1]);
            let next = self.waits_for(declaration, formula).unwrap_or(path[0]);
            if let Some(from) = path.iter().position(|&name| name == next) {
                let circle = path[from..].join(" -> ");
                return find(next).1.entry.mistake(format!(
                    "these parameters depend on each other in a cycle: {circle} -> {next}"
                ));
            }
            path.push(next);
        }
    }

    /// A formula that uses whole vectors gives a vector, element by element.
    fn derive(&self, declaration: &Declaration, formula: &Formula, graph: &mut Graph) -> Checked<Binding> {
        let mut scope = self.scope(declaration.experiment.as_deref());
        let as_scalar = formula.lower(graph, &mut scope);
        let whole = formula.tree.names().into_iter().filter(|(_, is_indexed)| !is_indexed);
        let size_of = |(name, _)| match &self.bindings[&scope.parameter(name).ok()??.name] {
            Binding::Vector(nodes) if as_scalar.is_err() => Some(nodes.len()),
            _ => None,
        };
        let sizes: Vec<usize> = whole.filter_map(size_of).chain(declaration.size).collect();
        let Some(&size) = sizes.first() else { return as_scalar.map(Binding::Scalar) };
        if sizes.iter().any(|&other| other != size) {
            return Err(formula.entry.mistake(format!("these vectors differ in size: {}", list(&sizes))));
        }
        let element = |element| {
            scope.element = Some(element);
            formula.lower(graph, &mut scope)
        };
        (0..size).map(element).collect::<Checked<_>>().map(Binding::Vector)
    }

    pub fn scope<'a>(&'a self, experiment: Option<&'a str>) -> View<'a> {
        View {
            names: self,
            experiment,
            table: None,
            element: None,
            allow_gaps: false,
            solution: IndexMap::new(),
            prefers_solution: false,
            has_used_solution: false,
            columns: HashMap::new(),
        }
    }
}

pub enum Meaning<'a> {
    Parameter(&'a Declaration),
    Column(usize),
}

/// The names as one experiment sees them, or as the top of the file does.
pub struct View<'a> {
    pub names: &'a Names,
    experiment: Option<&'a str>,
    pub table: Option<&'a Table>,
    pub element: Option<usize>,
    /// Whether columns may hold NaN, as they may for the filter that takes those rows out.
    pub allow_gaps: bool,
    /// The states, inputs and helpers of an [ode].
    pub solution: IndexMap<String, Node>,
    /// Whether one of those hides a column of the same name, as in a theory of that column.
    pub prefers_solution: bool,
    pub has_used_solution: bool,
    columns: HashMap<usize, Node>,
}

impl<'a> View<'a> {
    /// The parameters that can be used without an experiment's name in front, in file order.
    pub fn visible(&self) -> Vec<&'a Declaration> {
        let is_shared = |d: &&Declaration| d.experiment.is_none();
        let is_own = |d: &&Declaration| d.experiment.is_some() && d.experiment.as_deref() == self.experiment;
        let all = self.names.declarations.values();
        let shared = all
            .clone()
            .filter(is_shared)
            .filter(|d| self.exact(&d.name).is_some_and(|found| is_shared(&found)));
        shared.chain(all.filter(is_own)).collect()
    }

    fn exact(&self, name: &str) -> Option<&'a Declaration> {
        let own = self
            .experiment
            .and_then(|experiment| self.names.declarations.get(&format!("{experiment}.{name}")));
        own.or_else(|| self.names.declarations.get(name))
    }

    fn parameter(&self, name: &str) -> Result<Option<&'a Declaration>, String> {
        if let Some(found) = self.exact(name) {
            return Ok(Some(found));
        }
        let mut found = self.visible();
        found.retain(|declaration| {
            name != "pi" && declaration.entry.key.to_lowercase() == name.to_lowercase()
        });
        match found[..] {
            [] => Ok(None),
            [only] => Ok(Some(only)),
            _ => Err(format!(
                "`{name}` could be any of {}",
                list(found.iter().map(|d| format!("`{}`", d.name)))
            )),
        }
    }

    fn is_column(&self, name: &str) -> bool {
        let mut columns = self.table.iter().flat_map(|table| table.names());
        columns.any(|column| crate::data::plain_name(column) == name || column == name)
    }

    /// Which of `others` a name means: exactly, or in another letter case if it names nothing else.
    pub fn place_among<'b>(
        &self,
        name: &str,
        others: impl Iterator<Item = &'b str> + Clone,
    ) -> Option<usize> {
        others.clone().position(|other| other == name).or_else(|| {
            let mut alike =
                others.enumerate().filter(|(_, other)| other.to_lowercase() == name.to_lowercase());
            let (place, _) = alike.next()?;
            // Within the equations, `T` is far more likely a forgotten name than the time.
            let is_taken =
                self.table.is_none() || name == "pi" || self.exact(name).is_some() || self.is_column(name);
            (alike.next().is_none() && !is_taken).then_some(place)
        })
    }

    /// An exact match wins; otherwise the only match in another letter case.
    pub fn meaning(&self, name: &str) -> Result<Option<Meaning<'a>>, String> {
        let Some(table) = self.table else { return Ok(self.parameter(name)?.map(Meaning::Parameter)) };
        let (parameter, column) = match (self.exact(name), self.is_column(name)) {
            (Some(parameter), false) => (Some(parameter), None),
            (None, true) => (None, table.find(name)?),
            _ => (self.parameter(name)?, table.find(name)?),
        };
        match (parameter, column) {
            (Some(_), Some(_)) => {
                Err(format!("`{name}` is both a parameter and a column of {}; rename one", table.file))
            }
            _ => Ok(parameter.map(Meaning::Parameter).or(column.map(Meaning::Column))),
        }
    }

    pub fn column(&mut self, graph: &mut Graph, column: usize) -> Result<Node, String> {
        let table = self.table.ok_or("there is no data")?;
        if !self.columns.contains_key(&column) {
            let has_gaps_allowed = self.allow_gaps && !table.columns[column].is_text;
            let values =
                if has_gaps_allowed { &table.columns[column].values } else { table.finite(column)? };
            self.columns.insert(column, graph.column(values.to_vec()));
        }
        Ok(self.columns[&column])
    }

    /// The columns that have been used, in file order.
    pub fn used_columns(&self) -> Vec<usize> {
        let mut columns: Vec<usize> = self.columns.keys().copied().collect();
        columns.sort_unstable();
        columns
    }
}

impl Scope for View<'_> {
    fn lookup(&mut self, graph: &mut Graph, name: &str) -> Result<Option<Binding>, String> {
        if let Some(place) = self.place_among(name, self.solution.keys().map(String::as_str)) {
            if self.is_column(name) && !self.prefers_solution {
                return Err(format!("`{name}` is both in the [ode] and a column of the data; rename one"));
            }
            self.has_used_solution = true;
            return Ok(Some(Binding::Scalar(self.solution[place])));
        }
        Ok(match self.meaning(name)? {
            Some(Meaning::Parameter(declaration)) => self.names.bindings.get(&declaration.name).cloned(),
            Some(Meaning::Column(column)) => Some(Binding::Scalar(self.column(graph, column)?)),
            None => None,
        })
    }

    fn names(&self) -> Vec<String> {
        let parameters = self.visible().into_iter().map(|declaration| declaration.entry.key.as_str());
        let columns = self.table.iter().flat_map(|table| table.names().map(crate::data::plain_name));
        parameters.chain(columns).map(String::from).chain(self.solution.keys().cloned()).collect()
    }

    fn element(&self) -> Option<usize> {
        self.element
    }

    fn hint(&self) -> String {
        let columns = |table: &Table| {
            format!(": it is no parameter, and the columns of {} are {}", table.file, list(table.names()))
        };
        let in_equations = if self.solution.is_empty() {
            ""
        } else {
            " (a column of the data is declared as in `u = { column = \"u\" }`)"
        };
        self.table.map_or(in_equations.into(), columns)
    }
}
