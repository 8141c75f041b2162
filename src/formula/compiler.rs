//! Turns part of a graph into a program: finds each node a place, and joins what can be fused.

use std::collections::{HashMap, HashSet};

use super::fusion::{FusedOp, Operand, shortened};
use super::graph::Operation;
use super::program::{GROUP, Group, Output, Place, Program, Reduction, RowOp, RowStep, ScalarStep};
use super::{Binary, Graph, Node};

/// A longer run is ended where it can be, since the processor must learn the jumps of each by heart.
const LONG_RUN: usize = 32;

struct Compiler<'a> {
    graph: &'a Graph,
    program: Program,
    operands: HashMap<Node, Operand>,
    /// None for an output, which is needed to the end.
    last_use: HashMap<Node, Option<Node>>,
    /// The nodes that are read by something other than a fused run.
    needs_place: HashSet<Node>,
    idle_registers: Vec<usize>,
    /// The value that the latest step ends with, if that is a fused run.
    so_far: Option<Node>,
}

pub(super) fn compile(graph: &Graph, outputs: &[Output], rows: usize) -> Program {
    let nodes = graph.needed_by(outputs.iter().map(|output| output.node()));
    let (mut last_use, mut needs_place) = (HashMap::new(), HashSet::new());
    for &node in &nodes {
        let operands = graph.operation(node).operands();
        last_use.extend(operands.iter().map(|&used| (used, Some(node))));
        if graph.varies_by_row(node) && !can_fuse(graph.operation(node)) {
            needs_place.extend(operands);
        }
    }
    last_use.extend(outputs.iter().map(|output| (output.node(), None)));
    needs_place.extend(outputs.iter().map(|output| output.node()));

    let mut program = Program { rows, ..Program::default() };
    let columns = nodes.iter().filter(|&&node| graph.as_column(node).is_some()).count();
    program.columns.reserve_exact(columns * program.column_stride() / GROUP);
    let (operands, idle_registers) = Default::default();
    let mut compiler =
        Compiler { graph, program, operands, last_use, needs_place, idle_registers, so_far: None };
    nodes.into_iter().for_each(|node| compiler.add(node));
    outputs.iter().for_each(|&output| compiler.add_output(output));
    for step in &mut compiler.program.row_steps {
        if let RowStep::Fused(run) = step {
            *run = shortened(run);
        }
    }
    compiler.program
}

fn can_fuse(operation: &Operation) -> bool {
    match *operation {
        Operation::Unary(op, _) => FusedOp::of_unary(op).is_some(),
        Operation::Binary(op, ..) => FusedOp::of_binary(op).is_some(),
        _ => false,
    }
}

impl Compiler<'_> {
    fn add(&mut self, node: Node) {
        let operand = if let Some(values) = self.graph.as_column(node) {
            Operand::At(self.add_column(values))
        } else if !self.graph.varies_by_row(node) {
            Operand::At(self.add_scalar(self.graph.operation(node)))
        } else if let Some(product) = self.as_product(node) {
            product
        } else if let Some((first, op)) = self.as_fused(node) {
            Operand::At(self.add_fused(node, first, op))
        } else {
            Operand::At(self.add_single(node))
        };
        self.operands.insert(node, operand);
    }

    fn add_output(&mut self, output: Output) {
        let (reduction, length) = match output {
            Output::Value(_) => (Reduction::Value, 1),
            Output::Sum(_) => (Reduction::Sum, 1),
            Output::SumOfSquares(_) => (Reduction::SumOfSquares, 1),
            Output::Rows(_) => (Reduction::Rows, self.program.rows),
        };
        self.program.outputs.push((reduction, self.place(output.node()), self.program.length));
        self.program.length += length;
    }

    fn place(&self, node: Node) -> Place {
        let Operand::At(place) = self.operands[&node] else {
            unreachable!("only a fused run reads a product")
        };
        place
    }

    fn slot(&self, node: Node) -> usize {
        let Place::Scalar(slot) = self.place(node) else { unreachable!("operands of a scalar are scalars") };
        slot
    }

    fn add_column(&mut self, values: &[f64]) -> Place {
        // Padding repeats a real row, so that it is a valid index and raises no slow NaN.
        let group =
            |start: usize| Group(std::array::from_fn(|row| values[(start + row).min(values.len() - 1)]));
        self.program.columns.extend((0..self.program.column_stride()).step_by(GROUP).map(group));
        self.program.column_count += 1;
        Place::Column(self.program.column_count - 1)
    }

    fn add_scalar(&mut self, operation: &Operation) -> Place {
        let slot = self.program.scalars.len();
        let step = match *operation {
            Operation::Constant(bits) => {
                self.program.scalars.push(f64::from_bits(bits));
                return Place::Scalar(slot);
            }
            Operation::Parameter(index) => ScalarStep::Parameter(index),
            Operation::Unary(op, a) => ScalarStep::Unary(op, self.slot(a)),
            Operation::Binary(op, a, b) => ScalarStep::Binary(op, self.slot(a), self.slot(b)),
            Operation::Select(test, a, b) => ScalarStep::Select(self.slot(test), self.slot(a), self.slot(b)),
            _ => unreachable!("{operation:?} varies by row"),
        };
        self.program.scalars.push(0.0);
        self.program.scalar_steps.push((step, slot));
        Place::Scalar(slot)
    }

    /// A scalar times a column needs no step, if all that use it can work it out for themselves.
    fn as_product(&self, node: Node) -> Option<Operand> {
        let Operation::Binary(Binary::Multiply, a, b) = self.graph.operation(node) else { return None };
        match [self.operands[a], self.operands[b]] {
            [Operand::At(Place::Scalar(slot)), Operand::At(Place::Column(index))]
            | [Operand::At(Place::Column(index)), Operand::At(Place::Scalar(slot))]
                if !self.needs_place.contains(&node) =>
            {
                Some(Operand::Product(slot, index))
            }
            _ => None,
        }
    }

    /// The operand to start from, which is the value so far if it can be, and what to do to it.
    fn as_fused(&self, node: Node) -> Option<(Node, FusedOp)> {
        match *self.graph.operation(node) {
            Operation::Unary(op, a) => Some((a, FusedOp::of_unary(op)?)),
            Operation::Binary(Binary::Multiply, a, b) if a == b => Some((a, FusedOp::Square)),
            Operation::Binary(op, a, b) => {
                let [from_left, from_right] = FusedOp::of_binary(op)?;
                Some(if self.so_far == Some(b) {
                    (b, from_right(self.operands[&a]))
                } else {
                    (a, from_left(self.operands[&b]))
                })
            }
            _ => None,
        }
    }

    fn add_fused(&mut self, node: Node, first: Node, op: FusedOp) -> Place {
        self.release_operands(node);
        let register = self.take_register();
        let goes_on = self.so_far.replace(node) == Some(first);
        let steps = &mut self.program.row_steps;
        let mut run = match steps
            .pop_if(|step| matches!(step, RowStep::Fused(run) if goes_on || run.len() < LONG_RUN))
        {
            Some(RowStep::Fused(run)) => run,
            _ => vec![],
        };
        let is_read_again = op != FusedOp::Square && self.graph.operation(node).operands() == [first, first];
        if !goes_on {
            run.push(FusedOp::load(self.operands[&first]));
        } else if self.last_use[&first] == Some(node) && !is_read_again {
            // Nothing else needs the value so far, so it need not be kept.
            run.pop();
        }
        run.extend([op, FusedOp::Keep(register)]);
        steps.push(RowStep::Fused(run));
        Place::Register(register)
    }

    fn add_single(&mut self, node: Node) -> Place {
        let op = match *self.graph.operation(node) {
            Operation::Input(index) => RowOp::Input(index),
            Operation::Unary(op, a) => RowOp::Unary(op, self.place(a)),
            Operation::Binary(op, a, b) => RowOp::Binary(op, self.place(a), self.place(b)),
            Operation::Select(test, a, b) => RowOp::Select(self.place(test), self.place(a), self.place(b)),
            Operation::Gather(ref choices, index) => {
                RowOp::Gather(choices.iter().map(|&choice| self.slot(choice)).collect(), self.place(index))
            }
            ref other => unreachable!("{other:?} is no step over rows"),
        };
        // In this order, so that the result does not overwrite an operand.
        let register = self.take_register();
        self.release_operands(node);
        self.so_far = None;
        self.program.row_steps.push(RowStep::Single(op, register));
        Place::Register(register)
    }

    fn release_operands(&mut self, node: Node) {
        for used in self.graph.operation(node).operands() {
            if let Operand::At(Place::Register(register)) = self.operands[&used]
                && self.last_use[&used] == Some(node)
                && !self.idle_registers.contains(&register)
            {
                self.idle_registers.push(register);
            }
        }
    }

    fn take_register(&mut self) -> usize {
        let register = self.idle_registers.pop().unwrap_or(self.program.registers);
        self.program.registers = self.program.registers.max(register + 1);
        register
    }
}
