//! One free number's prior: its density, its axis, and the constant that normalises it.

use super::declaration::{Element, Prior, UNBOUNDED, check_inside};
use super::{Checked, Declaration, Entry, Names};
use crate::formula::{ExprKind, Family, Graph, Node, Program, SharedMachine};
use crate::infer::{Axis, MarginalPrior, support};

/// An integer's prior is normalised by summing it, if it has no more values than this.
const MOST_SUMMED: f64 = 1e6;

/// The mass is taken from the tail in which the range lies, as only that is exact.
const TRUNCATED_NORMAL: &str = "kernel - log(0.5 * where(low > mu, \
    erfc((low - mu)/sd/sqrt(2)) - erfc((high - mu)/sd/sqrt(2)), \
    erfc((mu - high)/sd/sqrt(2)) - erfc((mu - low)/sd/sqrt(2))))";

/// One element's prior.
pub struct PriorDensity {
    pub kernel: Node,
    /// Makes the kernel a density, if the marginal's mass is divided out.
    log_normaliser: Option<f64>,
    marginal: MarginalPrior,
    pub is_marginal_exact: bool,
    support: [f64; 2],
    pub residual: Option<Node>,
    /// How narrow it is, if that depends on free parameters.
    pub concentration: Option<Node>,
    /// If it is one shape that free parameters shift or stretch.
    pub centre_and_width: Option<[Node; 2]>,
}

impl PriorDensity {
    fn flat(graph: &mut Graph) -> PriorDensity {
        PriorDensity {
            kernel: graph.constant(0.0),
            log_normaliser: Some(0.0),
            marginal: MarginalPrior::Flat,
            is_marginal_exact: true,
            support: UNBOUNDED,
            residual: None,
            concentration: None,
            centre_and_width: None,
        }
    }

    pub fn axis(&self, name: &str, declaration: &Declaration, element: &Element) -> Checked<Axis> {
        let (entry, integer) = (&declaration.entry, declaration.integer);
        let mut bounds = [element.bounds[0].max(self.support[0]), element.bounds[1].min(self.support[1])];
        element.start.map_or(Ok(()), |start| check_inside(entry, start, bounds))?;
        if integer {
            // Just short of a half, which might round outward.
            bounds = [(bounds[0].ceil() - 0.5).next_up(), (bounds[1].floor() + 0.5).next_down()];
        }
        let marginal = match &self.marginal {
            MarginalPrior::Named(Family::Uniform, _) if integer => MarginalPrior::Flat,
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
        let missing = || entry.mistake(format!("`{name}` needs a `value`, as its prior gives none"));
        let mean = marginal.mean_if_singular().filter(|mean| (bounds[0]..bounds[1]).contains(mean));
        let start = element.start.or(mean).or_else(median).ok_or_else(missing)?;
        let start = if integer { start.round_ties_even() } else { start };
        let period = declaration.periodic.then_some(element.bounds);
        if period.is_some_and(|period| period != bounds) {
            return Err(
                entry.mistake(format!("`{name}` is periodic, so its prior must cover its whole range"))
            );
        }
        let bounds = if declaration.periodic { UNBOUNDED } else { bounds };
        Ok(Axis {
            name: name.into(),
            start,
            bounds,
            integer,
            period,
            marginal,
            proper_spread: Default::default(),
        })
    }

    /// The constant that makes this axis's kernel integrate to one over its bounds.
    pub fn log_normaliser(&self, graph: &Graph, axis: &Axis, index: usize) -> Result<f64, String> {
        let unknown = || format!("the prior of `{}` is not normalised", axis.name);
        let constant = self.log_normaliser.ok_or_else(unknown)?;
        if !self.is_marginal_exact {
            return if axis.integer { Err(unknown()) } else { Ok(constant) };
        }
        if !axis.is_proper() {
            return Err(format!("the prior of `{}` is improper", axis.name));
        }
        if matches!(axis.marginal, MarginalPrior::Flat) {
            return Ok(-libm::log(axis.marginal.mass(axis.range())));
        }
        if !axis.integer {
            return Ok(constant - libm::log(axis.marginal.mass(axis.range())));
        }
        let (low, high) = (axis.quantile(1e-12).round(), axis.quantile(1.0 - 1e-12).round());
        if high - low > MOST_SUMMED {
            return Err(unknown());
        }
        let (kernel, mut x) =
            (SharedMachine::new(Program::of_values(graph, [self.kernel])), vec![0.0; index + 1]);
        let height = |step| {
            x[index] = low + f64::from(step);
            libm::exp(kernel.run(&x, |values| values[0]) + constant)
        };
        Ok(constant
            - libm::log((0..=(high - low) as u32).map(height).filter(|height| height.is_finite()).sum()))
    }
}

fn named_density(
    graph: &mut Graph,
    family: Family,
    x: Node,
    arguments: &[Node],
    bounds: [f64; 2],
    blame: &Entry,
) -> Checked<PriorDensity> {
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
            let (mu, sd) = (arguments[0], arguments[1]);
            let names = [("kernel", kernel), ("low", low), ("high", high), ("mu", mu), ("sd", sd)];
            kernel = graph.formula(TRUNCATED_NORMAL, &names);
        }
        let flat = PriorDensity::flat(graph);
        let concentration =
            Some(family.concentration(graph, arguments)).filter(|&node| graph.as_constant(node).is_none());
        let is_shifted =
            matches!(family, Family::Normal | Family::Cauchy | Family::StudentT | Family::Laplace);
        let centre_and_width = arguments.last_chunk().copied().filter(|_| is_shifted);
        return Ok(PriorDensity {
            centre_and_width,
            kernel,
            is_marginal_exact: false,
            support,
            residual,
            concentration,
            ..flat
        });
    };
    let (valid, normaliser) = (family.is_valid(graph, arguments), family.normaliser(graph, arguments));
    let log_normaliser = graph.as_constant(normaliser).filter(|value| value.is_finite());
    let is_valid = graph.as_constant(valid) == Some(1.0) && values.iter().all(|value| value.is_finite());
    if !is_valid || log_normaliser.is_none() {
        let (usage, needed) =
            (format!("{}({})", family.name(), family.arguments().join(", ")), family.requirement());
        return Err(blame.mistake(format!("`{usage}` needs finite arguments with {needed}")));
    }
    let kernel =
        if family == Family::Uniform { graph.constant(0.0) } else { family.kernel(graph, x, arguments) };
    let (support, marginal) = (support(family, &values), MarginalPrior::Named(family, values));
    Ok(PriorDensity {
        kernel,
        log_normaliser,
        marginal,
        is_marginal_exact: true,
        support,
        residual,
        centre_and_width: None,
        concentration: None,
    })
}

/// The prior of the element at `index` of a free parameter.
pub fn density(
    graph: &mut Graph,
    names: &Names,
    declaration: &Declaration,
    index: usize,
    element: &Element,
    prior: &Prior,
) -> Checked<PriorDensity> {
    let (x, &Element { start, bounds }) = (names.nodes(declaration)[index], element);
    let mut scope = names.scope(declaration.experiment.as_deref());
    scope.element = declaration.size.map(|_| index);
    let flat = PriorDensity::flat(graph);
    let unknown = |kernel, marginal| PriorDensity {
        kernel,
        marginal,
        log_normaliser: None,
        is_marginal_exact: false,
        ..flat
    };
    Ok(match *prior {
        Prior::Flat => flat,
        Prior::Named(family, ref formula) => {
            let ExprKind::Call(_, arguments) = &formula.tree.form else {
                unreachable!("a named prior is a call")
            };
            let lower = |part| formula.lower_part(part, graph, &mut scope);
            let arguments: Vec<Node> = arguments.iter().map(lower).collect::<Checked<_>>()?;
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
            let marginal = MarginalPrior::Soft { low, high, sd };
            PriorDensity { kernel, marginal, residual: Some(residual), ..flat }
        }
        Prior::Density(ref formula) => unknown(formula.lower(graph, &mut scope)?, MarginalPrior::Flat),
        Prior::AppliedBySource(Some((low, high))) if low < high => unknown(
            flat.kernel,
            MarginalPrior::Named(Family::Normal, vec![low.midpoint(high), (high - low) / 2.0]),
        ),
        Prior::AppliedBySource(_) => unknown(flat.kernel, MarginalPrior::Flat),
    })
}
