//! Declarations and constraints -> the `Space` that a fitter moves in.

use super::declaration::{Declaration, Element, Prior, Role, UNBOUNDED, check_inside};
use super::document::{Checked, Entry, Formula};
use super::marginal::{Marginal, support};
use super::scope::Names;
use super::space::{Axis, Quantity, Space};
use crate::expr::SharedMachine;
use crate::expr::{Binding, Family, Form, Graph, Mistake, Node, Program};
use crate::random::{Purpose, Random};

/// An integer's prior is normalised by summing it, if it has no more values than this.
const MOST_SUMMED: f64 = 1e6;

/// The mass is taken from the tail in which the range lies, as only that is exact.
const TRUNCATED_NORMAL: &str = "kernel - log(0.5 * where(low > mu, \
    erfc((low - mu)/sd/sqrt(2)) - erfc((high - mu)/sd/sqrt(2)), \
    erfc((mu - high)/sd/sqrt(2)) - erfc((mu - low)/sd/sqrt(2))))";

/// The prior, in the forms that the rest of the model needs.
pub struct Priors {
    pub space: Space,
    /// The residuals of Gaussian priors.
    pub residuals: Vec<Node>,
    /// How many of those add a degree of freedom.
    pub gaussian_count: usize,
    /// Whether the log prior is minus half the sum of their squares.
    pub is_least_squares: bool,
    /// Axes that a constraint or another parameter's prior uses.
    pub used_axes: Vec<usize>,
    /// Axes that a derived parameter uses.
    pub reported_axes: Vec<usize>,
    /// Each condition that a point must meet, with the mistake to show if the start does not.
    conditions: Vec<(Node, Mistake)>,
    has_start: Vec<bool>,
}

/// One element's prior.
struct Density {
    kernel: Node,
    /// Makes the kernel a density, if the marginal's mass is divided out.
    log_normaliser: Option<f64>,
    marginal: Marginal,
    is_marginal_exact: bool,
    support: [f64; 2],
    residual: Option<Node>,
}

fn named_density(
    graph: &mut Graph,
    family: Family,
    x: Node,
    arguments: &[Node],
    bounds: [f64; 2],
    blame: &Entry,
) -> Checked<Density> {
    let known: Option<Vec<f64>> = arguments.iter().map(|&node| graph.as_constant(node)).collect();
    let residual = (family == Family::Normal)
        .then(|| graph.formula("(x - mu)/sd", &[("x", x), ("mu", arguments[0]), ("sd", arguments[1])]));
    let Some(values) = known else {
        let (mut kernel, support) = (family.log_density(graph, x, arguments), support(family, &UNBOUNDED));
        // What a range cuts off changes with the arguments, and would bias them if it were ignored.
        if bounds[0] > support[0] || bounds[1] < support[1] {
            if family != Family::Normal {
                return Err(blame.mistake("of priors whose arguments are free, only `normal` can have a range; write this one as a log density"));
            }
            let [low, high] = bounds.map(|bound| graph.constant(bound));
            let names = [
                ("kernel", kernel),
                ("low", low),
                ("high", high),
                ("mu", arguments[0]),
                ("sd", arguments[1]),
            ];
            kernel = graph.formula(TRUNCATED_NORMAL, &names);
        }
        return Ok(Density {
            kernel,
            log_normaliser: Some(0.0),
            marginal: Marginal::Flat,
            is_marginal_exact: false,
            support,
            residual,
        });
    };
    let (valid, normaliser) = (family.is_valid(graph, arguments), family.normaliser(graph, arguments));
    let log_normaliser = graph.as_constant(normaliser).filter(|value| value.is_finite());
    if graph.as_constant(valid) != Some(1.0)
        || log_normaliser.is_none()
        || values.iter().any(|value| !value.is_finite())
    {
        let arguments = family.arguments().join(", ");
        return Err(blame.mistake(format!(
            "`{}({arguments})` needs finite arguments with {}",
            family.name(),
            family.requirement()
        )));
    }
    let kernel =
        if family == Family::Uniform { graph.constant(0.0) } else { family.kernel(graph, x, arguments) };
    let support = support(family, &values);
    Ok(Density {
        kernel,
        log_normaliser,
        marginal: Marginal::Named(family, values),
        is_marginal_exact: true,
        support,
        residual,
    })
}

fn density(
    graph: &mut Graph,
    names: &Names,
    declaration: &Declaration,
    prior: &Prior,
    index: usize,
    &Element { start, bounds }: &Element,
) -> Checked<Density> {
    let x = names.bindings[&declaration.name].nodes()[index];
    let mut scope = names.scope(declaration.experiment.as_deref());
    scope.element = declaration.size.map(|_| index);
    let flat = Density {
        kernel: graph.constant(0.0),
        log_normaliser: Some(0.0),
        marginal: Marginal::Flat,
        is_marginal_exact: true,
        support: UNBOUNDED,
        residual: None,
    };
    let unknown = |kernel, marginal| Density {
        kernel,
        marginal,
        log_normaliser: None,
        is_marginal_exact: false,
        ..flat
    };
    Ok(match *prior {
        Prior::Flat => flat,
        Prior::Named(family, ref formula) => {
            let Form::Call(_, arguments) = &formula.tree.form else {
                unreachable!("a named prior is a call")
            };
            let arguments: Vec<Node> = arguments
                .iter()
                .map(|part| formula.lower_part(part, graph, &mut scope))
                .collect::<Checked<_>>()?;
            named_density(graph, family, x, &arguments, bounds, &formula.entry)?
        }
        Prior::Deviation(sd) => {
            let arguments = [start.unwrap_or(0.0), sd].map(|value| graph.constant(value));
            named_density(graph, Family::Normal, x, &arguments, bounds, &declaration.entry)?
        }
        Prior::Soft { low, high, sd } => {
            let [a, b, width] = [low, high, sd].map(|value| graph.constant(value));
            let residual =
                graph.formula("(x - min(max(x, a), b))/sd", &[("x", x), ("a", a), ("b", b), ("sd", width)]);
            let kernel = graph.formula("-0.5 * r^2", &[("r", residual)]);
            Density { kernel, marginal: Marginal::Soft { low, high, sd }, residual: Some(residual), ..flat }
        }
        Prior::Density(ref formula) => unknown(formula.lower(graph, &mut scope)?, Marginal::Flat),
        Prior::Hidden(Some((low, high))) if low < high => unknown(
            flat.kernel,
            Marginal::Named(Family::Normal, vec![low.midpoint(high), (high - low) / 2.0]),
        ),
        Prior::Hidden(_) => unknown(flat.kernel, Marginal::Flat),
    })
}

fn axis(name: &str, declaration: &Declaration, element: &Element, density: &Density) -> Checked<Axis> {
    let (entry, integer) = (&declaration.entry, declaration.integer);
    let mut bounds = [element.bounds[0].max(density.support[0]), element.bounds[1].min(density.support[1])];
    element.start.map_or(Ok(()), |start| check_inside(entry, start, bounds))?;
    if integer {
        // Just short of a half, which might round outward.
        bounds = [(bounds[0].ceil() - 0.5).next_up(), (bounds[1].floor() + 0.5).next_down()];
    }
    let marginal = match &density.marginal {
        Marginal::Named(Family::Uniform, _) if integer => Marginal::Flat,
        marginal => marginal.clone(),
    };
    if bounds[0] >= bounds[1] || marginal.mass(bounds) <= 0.0 {
        return Err(entry.mistake(format!("the range, limits and prior of `{name}` leave it no room")));
    }
    // Rounded, so that the median of a symmetric prior is its centre.
    let median = || {
        marginal.quantile(0.5, bounds).map(|median| {
            let spread = marginal.quantile(0.6, bounds).map_or(0.0, |above| above - median);
            if median.abs() < 1e-9 * spread { 0.0 } else { median }.clamp(bounds[0], bounds[1])
        })
    };
    let start = element
        .start
        .or_else(median)
        .ok_or_else(|| entry.mistake(format!("`{name}` needs a `value`, as its prior gives none")))?;
    let start = if integer { start.round_ties_even() } else { start };
    Ok(Axis { name: name.into(), start, bounds, integer, marginal })
}

/// The constant that makes this axis's kernel integrate to one over its bounds.
fn log_normaliser(graph: &Graph, axis: &Axis, index: usize, density: &Density) -> Result<f64, String> {
    let unknown = || format!("the prior of `{}` is not normalised", axis.name);
    let constant = density.log_normaliser.ok_or_else(unknown)?;
    if !density.is_marginal_exact {
        return if axis.integer { Err(unknown()) } else { Ok(constant) };
    }
    if !axis.is_proper() {
        return Err(format!("the prior of `{}` is improper", axis.name));
    }
    if matches!(axis.marginal, Marginal::Flat) {
        return Ok(-libm::log(axis.marginal.mass(axis.bounds)));
    }
    if !axis.integer {
        return Ok(constant - libm::log(axis.marginal.mass(axis.bounds)));
    }
    let (low, high) = (axis.quantile(1e-12).round(), axis.quantile(1.0 - 1e-12).round());
    if high - low > MOST_SUMMED {
        return Err(unknown());
    }
    let (kernel, mut x) =
        (SharedMachine::new(Program::of_values(graph, [density.kernel])), vec![0.0; index + 1]);
    let height = |step| {
        x[index] = low + f64::from(step);
        libm::exp(kernel.run(&x, |values| values[0]) + constant)
    };
    Ok(constant - libm::log((0..=(high - low) as u32).map(height).filter(|height| height.is_finite()).sum()))
}

fn quantity(declaration: &Declaration, binding: &Binding, index: usize) -> Quantity {
    let suffix =
        if matches!(binding, Binding::Vector(_)) { format!("[{}]", index + 1) } else { String::new() };
    let name = format!("{}{suffix}", declaration.name);
    Quantity {
        bumps_label: declaration.bumps_label.clone().unwrap_or(name.clone()),
        name,
        label: declaration.label.as_ref().map(|label| format!("{label}{suffix}")),
        units: declaration.units.clone(),
        integer: declaration.integer,
        axis: None,
        bounds: [None; 2],
    }
}

impl Priors {
    pub fn build(graph: &mut Graph, names: &Names, constraints: &[Formula]) -> Checked<Priors> {
        let space = Space {
            axes: vec![],
            quantities: vec![],
            log_normaliser: Ok(0.0),
            is_proper: true,
            can_draw_exactly: true,
            has_constraints: false,
            prior: SharedMachine::default(),
            report: SharedMachine::default(),
        };
        let mut priors = Priors {
            space,
            residuals: vec![],
            gaussian_count: 0,
            is_least_squares: true,
            used_axes: vec![],
            reported_axes: vec![],
            conditions: vec![],
            has_start: vec![],
        };
        let (mut kernels, mut reported, mut tests) = (vec![], vec![], vec![]);
        for declaration in names.declarations.values() {
            let binding = &names.bindings[&declaration.name];
            for (index, &node) in binding.nodes().iter().enumerate() {
                let mut quantity = quantity(declaration, binding, index);
                match &declaration.role {
                    Role::Fixed(_) => continue,
                    Role::Free { elements, prior } => {
                        let density = density(graph, names, declaration, prior, index, &elements[index])?;
                        priors.add_axis(
                            graph,
                            &mut quantity,
                            declaration,
                            (&elements[index], prior),
                            &density,
                        )?;
                        kernels.push(density.kernel);
                    }
                    Role::Derived { limits, .. } => {
                        priors.reported_axes.extend(graph.parameters_of([node]));
                        if *limits != UNBOUNDED {
                            let [low, high] = limits.map(|limit| graph.constant(limit));
                            let test = graph
                                .formula("low <= x <= high", &[("low", low), ("x", node), ("high", high)]);
                            tests.push((
                                test,
                                declaration
                                    .entry
                                    .mistake(format!("`{}` starts outside its limits", quantity.name)),
                            ));
                        }
                    }
                }
                reported.push(node);
                priors.space.quantities.push(quantity);
            }
        }
        for constraint in constraints {
            let test = constraint.lower(graph, &mut names.scope(None))?;
            tests.push((test, constraint.entry.mistake("the starting values break this constraint")));
        }
        for (test, _) in &tests {
            priors.used_axes.extend(graph.parameters_of([*test]));
            kernels.push(graph.formula("where(test, 0, -inf)", &[("test", *test)]));
        }
        priors.space.has_constraints = !tests.is_empty();
        priors.conditions.extend(tests);
        let total = graph.sum(kernels);
        priors.check_arguments(graph, total);
        priors.space.prior = SharedMachine::new(Program::of_values(graph, [total]));
        priors.space.report = SharedMachine::new(Program::of_values(graph, reported));
        Ok(priors)
    }

    fn add_axis(
        &mut self,
        graph: &mut Graph,
        quantity: &mut Quantity,
        declaration: &Declaration,
        (element, prior): (&Element, &Prior),
        density: &Density,
    ) -> Checked<()> {
        let (index, axis) = (self.space.axes.len(), axis(&quantity.name, declaration, element, density)?);
        let space = &mut self.space;
        space.log_normaliser = space
            .log_normaliser
            .clone()
            .and_then(|sum| Ok(sum + log_normaliser(graph, &axis, index, density)?));
        space.is_proper &= axis.is_proper() || matches!(prior, Prior::Named(..));
        space.can_draw_exactly &=
            density.is_marginal_exact && (!axis.integer || matches!(axis.marginal, Marginal::Flat));
        self.residuals.extend(density.residual);
        self.gaussian_count +=
            usize::from(density.residual.is_some() && !matches!(prior, Prior::Soft { .. }));
        self.is_least_squares &= graph.as_constant(density.kernel).is_some()
            || (density.residual.is_some() && density.is_marginal_exact);
        self.used_axes
            .extend(graph.parameters_of([density.kernel]).into_iter().filter(|&other| other != index));
        let blame = declaration.entry.mistake(format!(
            "the prior density of `{}` is zero or not finite at its starting value",
            axis.name
        ));
        self.conditions.push((graph.formula("isfinite(kernel)", &[("kernel", density.kernel)]), blame));
        self.has_start.push(element.start.is_some());
        quantity.axis = Some(index);
        quantity.bounds = axis.bounds.map(|bound| bound.is_finite().then_some(bound));
        space.axes.push(axis);
        Ok(())
    }

    /// A prior whose arguments are free loses mass wherever they are not valid, as with a negative sd.
    fn check_arguments(&mut self, graph: &Graph, log_prior: Node) {
        let (space, mut random) = (&mut self.space, Random::at(0, Purpose::Evidence, &[]));
        let prior = SharedMachine::new(Program::of_values(graph, [log_prior]));
        let mut is_undefined = |_| prior.run(&space.draw(&mut random), |values| values[0].is_nan());
        if space.log_normaliser.is_ok() && !space.can_draw_exactly && (0..200).any(&mut is_undefined) {
            space.log_normaliser =
                Err("the arguments of a prior are not valid over all of their own priors".into());
        }
    }

    /// Checks that the prior allows the start. Values that the file left open may move to make it so.
    pub fn settle_start(&mut self, graph: &Graph) -> Checked<()> {
        let first = self.space.start();
        let mut random = Random::at(0, Purpose::Start, &[]);
        let mut start = first.clone();
        for _ in 0..if self.has_start.contains(&false) { 10_000 } else { 1 } {
            if self.space.log_prior(&start).is_finite() {
                self.space.axes.iter_mut().zip(start).for_each(|(axis, start)| axis.start = start);
                return Ok(());
            }
            for index in (0..start.len()).filter(|&index| !self.has_start[index]) {
                start[index] = self.space.axes[index].quantile(random.between(0.05, 0.95));
            }
        }
        let tests =
            SharedMachine::new(Program::of_values(graph, self.conditions.iter().map(|(test, _)| *test)));
        let broken =
            tests.run(&first, |tests| tests.iter().position(|holds| *holds == 0.0 || holds.is_nan()));
        Err(broken.map_or(Mistake::new(0..0, "the prior is zero at the start"), |index| {
            self.conditions[index].1.clone()
        }))
    }
}
