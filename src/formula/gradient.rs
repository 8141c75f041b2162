//! Gradients in reverse mode (Griewank and Walther 2008, "Evaluating Derivatives"), at a small multiple of the
//! cost of a value, however many parameters there are.
//!
//! The adjoints are more nodes of the graph. One pass over the rows gives those of the numbers that the rows
//! use, and a program without rows takes these back to the parameters.

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::Arc;

use crossbeam_utils::CachePadded;
use serde::{Deserialize, Serialize};
use thread_local::ThreadLocal;

use super::graph::Operation;
use super::program::RowStep;
use super::vector_machine::{VectorMachine, VectorProgram};
use super::{Graph, Machine, Node, Output, Program};
use crate::math::linalg::{add_scaled, are_finite};

/// What is differentiated: half of the first of `sums`, plus the second.
#[derive(Clone, Copy)]
pub struct Differentiand<'a> {
    pub sums: [Output; 2],
    pub rows: usize,
    /// The number of parameters.
    pub dimension: usize,
    /// If the formula has an input column, the nodes from which a source works that out.
    pub source_inputs: &'a [Node],
}

/// How an output of the pass over the rows reaches the nodes that do not vary by row.
#[derive(Clone, Serialize, Deserialize)]
enum Passage {
    /// As one number.
    Sum,
    /// Each row adds to the element of a vector that it used.
    Scatter { elements: usize, element_of_row: Vec<u32> },
    /// Each row adds to every input of the source, by its row of the source's Jacobian.
    Source { inputs: usize },
}

#[derive(Clone, Serialize, Deserialize)]
struct Sweep {
    over_rows: Arc<Program>,
    passages: Vec<Passage>,
    /// Gives the two sums, and then the derivatives.
    to_parameters: VectorProgram,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Gradient {
    /// The parameters that the formula uses.
    pub axes: Vec<usize>,
    rows: usize,
    /// The second takes zero times infinity as zero, as the branch that `where` leaves out needs. That is slower,
    /// so it serves only where the first gives no finite answer.
    sweeps: [Sweep; 2],
}

/// The state of one sweep through the graph, from the sums back to the parameters.
struct Adjoints<'a> {
    graph: &'a mut Graph,
    is_guarded: bool,
    terms: HashMap<Node, Vec<Node>>,
    outputs: Vec<Output>,
    passages: Vec<Passage>,
    /// The numbers that come from the rows count as further parameters.
    next_parameter: usize,
}

impl Adjoints<'_> {
    fn new_parameter(&mut self) -> Node {
        self.next_parameter += 1;
        self.graph.parameter(self.next_parameter - 1)
    }

    /// The number that `output` comes to.
    fn total(&mut self, output: Output, rows: usize) -> Node {
        let (node, count) = (output.node(), self.graph.constant(rows as f64));
        match output {
            Output::Value(_) => node,
            _ if self.graph.varies_by_row(node) => {
                self.outputs.push(output);
                self.passages.push(Passage::Sum);
                self.new_parameter()
            }
            Output::SumOfSquares(_) => self.graph.formula("n * x^2", &[("n", count), ("x", node)]),
            _ => self.graph.mul(count, node),
        }
    }

    fn spread(&mut self, adjoint: Node, passage: Passage, over: &[Node]) {
        self.outputs.push(Output::Rows(adjoint));
        self.passages.push(passage);
        for &node in over {
            let term = self.new_parameter();
            self.terms.entry(node).or_default().push(term);
        }
    }

    /// What the adjoint of `node` adds to that of its operand at `place`.
    fn term(&mut self, node: Node, place: usize, adjoint: Node) -> Option<Node> {
        let graph = &mut *self.graph;
        let zero = graph.constant(0.0);
        if let Operation::Select(test, ..) = *graph.operation(node) {
            let [then, otherwise] = [1, 2].map(|branch| if branch == place { adjoint } else { zero });
            return (place > 0).then(|| graph.select(test, then, otherwise));
        }
        let slope = graph.partial_derivative(node, place)?;
        let product = graph.mul(adjoint, slope);
        let names = [("a", adjoint), ("b", slope), ("product", product)];
        Some(match self.is_guarded && graph.as_constant(slope).is_none() {
            true => graph.formula("where(a == 0 or b == 0, 0, product)", &names),
            false => product,
        })
    }
}

impl Sweep {
    fn compile(graph: &mut Graph, of: Differentiand, axes: &[usize], is_guarded: bool) -> Sweep {
        let Differentiand { sums, rows, dimension, source_inputs } = of;
        let nodes = graph.needed_by(sums.map(Output::node).into_iter().chain(source_inputs.iter().copied()));
        let mut adjoints = Adjoints {
            graph,
            is_guarded,
            terms: HashMap::new(),
            outputs: vec![],
            passages: vec![],
            next_parameter: dimension,
        };
        let mut results: Vec<Node> = sums.iter().map(|&sum| adjoints.total(sum, rows)).collect();
        // For a node that rows use but that does not vary by row, what each row adds to its adjoint.
        let mut from_rows: HashMap<Node, Vec<Node>> = HashMap::new();
        for (sum, weight) in sums.into_iter().zip([0.5, 1.0]) {
            let (node, graph) = (sum.node(), &mut *adjoints.graph);
            let seed =
                graph.constant(if matches!(sum, Output::SumOfSquares(_)) { 2.0 * weight } else { weight });
            let seed = if matches!(sum, Output::SumOfSquares(_)) { graph.mul(seed, node) } else { seed };
            let is_summed = !matches!(sum, Output::Value(_)) && !graph.varies_by_row(node);
            if is_summed { &mut from_rows } else { &mut adjoints.terms }.entry(node).or_default().push(seed);
        }
        // The rows come first, since an input column may be older than the nodes that its source takes.
        let (by_row, scalars): (Vec<Node>, Vec<Node>) =
            nodes.into_iter().rev().partition(|&node| adjoints.graph.varies_by_row(node));
        for node in by_row.into_iter().chain(scalars) {
            let mut terms = adjoints.terms.remove(&node).unwrap_or_default();
            if adjoints.graph.is_known(node) {
                continue;
            }
            if let Some(each_row) = from_rows.remove(&node) {
                let each_row = adjoints.graph.sum(each_row);
                terms.push(adjoints.total(Output::Sum(each_row), rows));
            }
            if terms.is_empty() {
                continue;
            }
            let (adjoint, operation) = (adjoints.graph.sum(terms), adjoints.graph.operation(node).clone());
            match operation {
                Operation::Parameter(_) => drop(adjoints.terms.insert(node, vec![adjoint])),
                Operation::Input(_) => {
                    adjoints.spread(adjoint, Passage::Source { inputs: source_inputs.len() }, source_inputs)
                }
                Operation::Gather(choices, index) => {
                    let places = adjoints.graph.known_rows(index, rows).unwrap_or_default();
                    let element_of_row = places.into_iter().map(|place| place as u32).collect();
                    adjoints.spread(
                        adjoint,
                        Passage::Scatter { elements: choices.len(), element_of_row },
                        &choices,
                    );
                }
                _ => {
                    for (place, operand) in operation.operands().into_iter().enumerate() {
                        let term = (!adjoints.graph.is_known(operand))
                            .then(|| adjoints.term(node, place, adjoint))
                            .flatten();
                        let is_summed =
                            adjoints.graph.varies_by_row(node) && !adjoints.graph.varies_by_row(operand);
                        let to = if is_summed { &mut from_rows } else { &mut adjoints.terms };
                        term.inspect(|&term| to.entry(operand).or_default().push(term));
                    }
                }
            }
        }
        let Adjoints { graph, mut terms, outputs, passages, .. } = adjoints;
        for &axis in axes {
            let parameter = graph.parameter(axis);
            results.push(graph.sum(terms.remove(&parameter).unwrap_or_default()));
        }
        Sweep {
            over_rows: Arc::new(Program::compile(graph, &outputs, rows)),
            passages,
            to_parameters: VectorProgram::compile(graph, &results),
        }
    }
}

impl Gradient {
    pub fn compile(graph: &mut Graph, of: Differentiand) -> Gradient {
        let mut axes = graph
            .parameters_of(of.sums.map(Output::node).into_iter().chain(of.source_inputs.iter().copied()));
        axes.sort_unstable();
        let sweeps = [false, true].map(|is_guarded| Sweep::compile(graph, of, &axes, is_guarded));
        Gradient { axes, rows: of.rows, sweeps }
    }

    /// Of one node that does not vary by row.
    pub fn of_value(graph: &mut Graph, node: Node, dimension: usize) -> Gradient {
        let sums = [graph.constant(0.0), node].map(Output::Value);
        Gradient::compile(graph, Differentiand { sums, rows: 0, dimension, source_inputs: &[] })
    }

    /// Roughly the work of a run, in operations on one row.
    pub fn operations(&self) -> usize {
        let Sweep { over_rows, passages, to_parameters } = &self.sweeps[0];
        over_rows.operations() + self.rows * passages.len() + to_parameters.operations()
    }
}

/// A gradient, and all the memory that it needs.
pub struct GradientMachine {
    gradient: Arc<Gradient>,
    /// For each sweep, once it has been needed.
    machines: [Option<(Machine, VectorMachine)>; 2],
    from_rows: Vec<f64>,
    results: Vec<f64>,
}

impl GradientMachine {
    pub fn new(gradient: &Arc<Gradient>) -> GradientMachine {
        GradientMachine {
            gradient: gradient.clone(),
            machines: [None, None],
            from_rows: vec![],
            results: vec![],
        }
    }

    /// Returns the two sums. `given` holds a source's value for each row, and then each row's derivatives by
    /// the source's inputs.
    pub fn run(&mut self, parameters: &[f64], given: &[f64]) -> [f64; 2] {
        let GradientMachine { gradient, machines, from_rows, results } = self;
        for (sweep, machines) in gradient.sweeps.iter().zip(machines) {
            let (over_rows, to_parameters) = machines.get_or_insert_with(|| {
                (Machine::new(&sweep.over_rows), VectorMachine::new(&sweep.to_parameters))
            });
            from_rows.clear();
            let mut outputs = if sweep.passages.is_empty() { &[] } else { over_rows.run(parameters, given) };
            for passage in &sweep.passages {
                let (start, length) =
                    (from_rows.len(), if matches!(passage, Passage::Sum) { 1 } else { gradient.rows });
                let own = outputs.split_off(..length).unwrap_or_default();
                match *passage {
                    Passage::Sum => from_rows.push(own[0]),
                    Passage::Scatter { elements, ref element_of_row } => {
                        from_rows.resize(start + elements, 0.0);
                        let sums = &mut from_rows[start..];
                        element_of_row
                            .iter()
                            .zip(own)
                            .for_each(|(&element, term)| sums[element as usize] += term);
                    }
                    Passage::Source { inputs } => {
                        from_rows.resize(start + inputs, 0.0);
                        let jacobian = given[length..].chunks(inputs.max(1));
                        jacobian.zip(own).for_each(|(slopes, &adjoint)| {
                            add_scaled(&mut from_rows[start..], adjoint, slopes)
                        });
                    }
                }
            }
            results.clear();
            results.extend(to_parameters.run(&sweep.to_parameters, parameters, from_rows));
            if are_finite(&results[2..]) || !are_finite(&results[..2]) {
                break;
            }
        }
        [results[0], results[1]]
    }

    /// Adds `factor` times the gradient of the last run to `sum`, which has an element for every parameter.
    pub fn add_to(&self, sum: &mut [f64], factor: f64) {
        self.gradient
            .axes
            .iter()
            .zip(&self.results[2..])
            .for_each(|(&axis, slope)| sum[axis] += factor * slope);
    }
}

/// The gradient of one number, which several threads can work out at once.
pub struct SharedGradient {
    gradient: Arc<Gradient>,
    machines: ThreadLocal<CachePadded<RefCell<GradientMachine>>>,
}

impl SharedGradient {
    pub fn new(graph: &mut Graph, node: Node, dimension: usize) -> SharedGradient {
        SharedGradient {
            gradient: Arc::new(Gradient::of_value(graph, node, dimension)),
            machines: ThreadLocal::new(),
        }
    }

    /// Returns the value, and adds its gradient to `sum`.
    pub fn run(&self, parameters: &[f64], sum: &mut [f64]) -> f64 {
        let mut machine =
            self.machines.get_or(|| RefCell::new(GradientMachine::new(&self.gradient)).into()).borrow_mut();
        let [_, value] = machine.run(parameters, &[]);
        machine.add_to(sum, 1.0);
        value
    }

    pub fn operations(&self) -> usize {
        self.gradient.operations()
    }
}

impl Program {
    /// Roughly the work of a run, in operations on one row.
    fn operations(&self) -> usize {
        /// A step that is not fused is often a costly function, and a scalar one is not vectorised.
        const PLAIN_STEP: usize = 6;
        let of_row = |step: &RowStep| if let RowStep::Fused(ops) = step { ops.len() } else { PLAIN_STEP };
        self.rows * self.row_steps.iter().map(of_row).sum::<usize>() + PLAIN_STEP * self.scalar_steps.len()
    }
}
