//! Compiles part of a graph into flat steps: scalar ones, done once a call, and ones over rows.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::fusion::FusedOp;
use super::graph::Operation;
use super::{Binary, Graph, Node, Unary};

/// Columns are padded to whole groups of this many rows, so that no loop has a scalar remainder.
pub(super) const GROUP: usize = 32;

#[derive(Clone, Copy, Serialize, Deserialize, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(64))]
pub(super) struct Group(pub [f64; GROUP]);

/// What a program gives back.
#[derive(Debug, Clone, Copy)]
pub enum Output {
    /// One number, from a node that does not vary by row.
    Value(Node),
    Sum(Node),
    SumOfSquares(Node),
    /// One number for each row.
    Rows(Node),
}

impl Output {
    pub fn node(self) -> Node {
        let (Output::Value(n) | Output::Sum(n) | Output::SumOfSquares(n) | Output::Rows(n)) = self;
        n
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum Place {
    Scalar(usize),
    Column(usize),
    Register(usize),
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum ScalarStep {
    Parameter(usize),
    Unary(Unary, usize),
    Binary(Binary, usize, usize),
    Select(usize, usize, usize),
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum RowStep {
    Input(usize),
    Fused(Place, Vec<FusedOp>),
    Unary(Unary, Place),
    Binary(Binary, Place, Place),
    Select(Place, Place, Place),
    Gather(Vec<usize>, Place),
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) enum Reduction {
    Value,
    Sum,
    SumOfSquares,
    Rows,
}

/// Plain data, so that rank 0 can compile it once and send it to the workers.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Program {
    pub(super) rows: usize,
    /// The constants, with room for the results of the scalar steps.
    pub(super) scalars: Vec<f64>,
    pub(super) scalar_steps: Vec<(ScalarStep, usize)>,
    pub(super) columns: Vec<Vec<Group>>,
    pub(super) row_steps: Vec<(RowStep, usize)>,
    pub(super) registers: usize,
    /// How each output is reduced, from where, and to which offset of the result.
    pub(super) outputs: Vec<(Reduction, Place, usize)>,
    pub(super) length: usize,
}

impl Program {
    /// A program of values that do not vary by row.
    pub fn of_values(graph: &Graph, nodes: impl IntoIterator<Item = Node>) -> Program {
        Program::compile(graph, &nodes.into_iter().map(Output::Value).collect::<Vec<_>>(), 0)
    }

    pub fn compile(graph: &Graph, outputs: &[Output], rows: usize) -> Program {
        let nodes = graph.needed_by(outputs.iter().map(|output| output.node()));
        let mut last_use: HashMap<Node, Option<Node>> = HashMap::new();
        for &node in &nodes {
            last_use.extend(graph.operation(node).operands().into_iter().map(|used| (used, Some(node))));
        }
        last_use.extend(outputs.iter().map(|output| (output.node(), None)));

        let mut program = Program { rows, ..Program::default() };
        let mut places: HashMap<Node, Place> = HashMap::new();
        let mut idle_registers = Vec::new();
        let mut latest_step = None;
        for &node in &nodes {
            // The result of the step before, if this node is all that needs it.
            let previous =
                latest_step.filter(|latest| last_use[latest] == Some(node)).map(|latest| places[&latest]);
            for used in graph.operation(node).operands() {
                if let Place::Register(register) = places[&used]
                    && last_use[&used] == Some(node)
                    && !idle_registers.contains(&register)
                {
                    idle_registers.push(register);
                }
            }
            let place = if let Some(values) = graph.as_column(node) {
                program.add_column(values)
            } else if graph.varies_by_row(node) {
                latest_step = Some(node);
                let step = row_step(graph.operation(node), &places, previous);
                program.add_row_step(step, previous, idle_registers.pop())
            } else {
                program.add_scalar(graph.operation(node), &places)
            };
            places.insert(node, place);
        }
        for output in outputs {
            let (reduction, length) = match output {
                Output::Value(_) => (Reduction::Value, 1),
                Output::Sum(_) => (Reduction::Sum, 1),
                Output::SumOfSquares(_) => (Reduction::SumOfSquares, 1),
                Output::Rows(_) => (Reduction::Rows, rows),
            };
            program.outputs.push((reduction, places[&output.node()], program.length));
            program.length += length;
        }
        program
    }

    /// How much data a run reads.
    pub fn column_bytes(&self) -> usize {
        self.columns.len() * self.rows * size_of::<f64>()
    }

    fn add_column(&mut self, values: &[f64]) -> Place {
        // Padding repeats a real row, so that it is a valid index and raises no slow NaN.
        let pad = |rows: &[f64]| Group(std::array::from_fn(|row| rows[row.min(rows.len() - 1)]));
        self.columns.push(values.chunks(GROUP).map(pad).collect());
        Place::Column(self.columns.len() - 1)
    }

    fn add_scalar(&mut self, operation: &Operation, places: &HashMap<Node, Place>) -> Place {
        let slot = self.scalars.len();
        let at = |node: &Node| scalar_slot(places[node]);
        self.scalars.push(0.0);
        let step = match operation {
            Operation::Constant(bits) => {
                self.scalars[slot] = f64::from_bits(*bits);
                return Place::Scalar(slot);
            }
            Operation::Parameter(index) => ScalarStep::Parameter(*index),
            Operation::Unary(op, a) => ScalarStep::Unary(*op, at(a)),
            Operation::Binary(op, a, b) => ScalarStep::Binary(*op, at(a), at(b)),
            Operation::Select(test, a, b) => ScalarStep::Select(at(test), at(a), at(b)),
            _ => unreachable!("{operation:?} varies by row"),
        };
        self.scalar_steps.push((step, slot));
        Place::Scalar(slot)
    }

    /// An operation on `previous`, the result of the step before, is fused with that step if both allow it.
    fn add_row_step(
        &mut self,
        step: RowStep,
        previous: Option<Place>,
        idle_register: Option<usize>,
    ) -> Place {
        let register = idle_register.unwrap_or(self.registers);
        self.registers = self.registers.max(register + 1);
        match (self.row_steps.last_mut(), step) {
            (Some((RowStep::Fused(_, ops), result)), RowStep::Fused(first, more))
                if Some(first) == previous =>
            {
                ops.extend(more);
                *result = register;
            }
            (_, step) => self.row_steps.push((step, register)),
        }
        Place::Register(register)
    }
}

/// The step for one operation. If it can be fused, it starts from `previous` where that is an operand.
fn row_step(operation: &Operation, places: &HashMap<Node, Place>, previous: Option<Place>) -> RowStep {
    match operation {
        Operation::Input(index) => RowStep::Input(*index),
        Operation::Unary(op, a) => match FusedOp::of_unary(*op) {
            Some(fused) => RowStep::Fused(places[a], vec![fused]),
            None => RowStep::Unary(*op, places[a]),
        },
        Operation::Binary(op, a, b) => {
            let (left, right) = (places[a], places[b]);
            let first = if previous == Some(right) { right } else { left };
            match FusedOp::of_binary(*op, left, right, first) {
                Some(fused) => RowStep::Fused(first, vec![fused]),
                None => RowStep::Binary(*op, left, right),
            }
        }
        Operation::Select(test, a, b) => RowStep::Select(places[test], places[a], places[b]),
        Operation::Gather(choices, index) => {
            let slots = choices.iter().map(|choice| scalar_slot(places[choice]));
            RowStep::Gather(slots.collect(), places[index])
        }
        _ => unreachable!("{operation:?} is no step over rows"),
    }
}

fn scalar_slot(place: Place) -> usize {
    let Place::Scalar(slot) = place else { unreachable!("operands of a scalar are scalars") };
    slot
}
