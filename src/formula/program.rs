//! Part of a graph as flat steps: scalar ones, done once a call, and ones over rows.

use serde::{Deserialize, Serialize};

use super::fusion::FusedOp;
use super::{Binary, Graph, Node, Unary, compiler};

/// Columns are padded to whole groups of this many rows, so that no loop has a scalar remainder.
pub(super) const GROUP: usize = 32;
/// The most rows that a fused loop takes at once. Each column starts at a multiple of it.
const WIDEST_TILE: usize = 2 * GROUP;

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
    Fused(Vec<FusedOp>),
    /// With the register for its result, which is none of its operands.
    Single(RowOp, usize),
}

/// An operation that cannot be fused.
#[derive(Clone, Serialize, Deserialize)]
pub(super) enum RowOp {
    Input(usize),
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
    /// One after another.
    pub(super) columns: Vec<Group>,
    pub(super) column_count: usize,
    pub(super) row_steps: Vec<RowStep>,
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
        compiler::compile(graph, outputs, rows)
    }

    /// How much data a run reads.
    pub fn column_bytes(&self) -> usize {
        self.column_count * self.rows * size_of::<f64>()
    }

    /// The numbers from the start of one column to that of the next.
    #[inline(always)]
    pub(super) fn column_stride(&self) -> usize {
        self.rows.next_multiple_of(WIDEST_TILE)
    }

    /// With its padding.
    #[inline(always)]
    pub(super) fn column(&self, index: usize) -> &[f64] {
        &bytemuck::cast_slice(&self.columns)[index * self.column_stride()..][..self.column_stride()]
    }
}
