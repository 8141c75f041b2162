//! Loop fusion: joins arithmetic on rows into runs, each of which `fused_loop` does in one loop.
//!
//! A run works on one value, which stays in the processor's registers. That saves a store and a
//! load for each operation, and lets a slow division overlap other work. Each operation is still
//! rounded by itself, so fusion changes no bit of the result.

use serde::{Deserialize, Serialize};

use super::ops::{Binary, Unary};
use super::program::Place;

/// What a run can read.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Operand {
    At(Place),
    /// A scalar times a column, which is as quick to work out as to fetch.
    Product(usize, usize),
}

type Maker = fn(Operand) -> FusedOp;

// Each kind of operand has an operation of its own, so that the loop takes one jump for each.
macro_rules! fused_operations {
    ($($make:ident => $scalar:ident $column:ident $register:ident $product:ident,)*) => {
        /// What to do to the value so far.
        #[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
        pub(super) enum FusedOp {
            Negate,
            Square,
            Sqrt,
            Exp,
            /// Copies it to a register.
            Keep(usize),
            /// Loads a scalar times a column, plus another scalar.
            LoadLine { slope: usize, column: usize, intercept: usize },
            AddTwoProducts([(usize, usize); 2]),
            /// Subtracts a column, multiplies by a scalar, and keeps the result.
            KeepResidual { observed: usize, weight: usize, register: usize },
            /// The same, with a column of weights.
            KeepWeighted { observed: usize, weights: usize, register: usize },
            $($scalar(usize), $column(usize), $register(usize), $product(usize, usize),)*
        }

        impl FusedOp {
            $(pub fn $make(operand: Operand) -> FusedOp {
                match operand {
                    Operand::At(Place::Scalar(slot)) => FusedOp::$scalar(slot),
                    Operand::At(Place::Column(index)) => FusedOp::$column(index),
                    Operand::At(Place::Register(index)) => FusedOp::$register(index),
                    Operand::Product(slot, index) => FusedOp::$product(slot, index),
                }
            })*
        }
    };
}

fused_operations! {
    load => LoadScalar LoadColumn LoadRegister LoadProduct,
    add => AddScalar AddColumn AddRegister AddProduct,
    multiply => MultiplyScalar MultiplyColumn MultiplyRegister MultiplyProduct,
    subtract => SubtractScalar SubtractColumn SubtractRegister SubtractProduct,
    subtract_from => SubtractFromScalar SubtractFromColumn SubtractFromRegister SubtractFromProduct,
    divide_by => DivideByScalar DivideByColumn DivideByRegister DivideByProduct,
    divide_into => DivideIntoScalar DivideIntoColumn DivideIntoRegister DivideIntoProduct,
}

impl FusedOp {
    pub fn of_unary(op: Unary) -> Option<FusedOp> {
        match op {
            Unary::Negate => Some(FusedOp::Negate),
            Unary::Sqrt => Some(FusedOp::Sqrt),
            Unary::Exp => Some(FusedOp::Exp),
            _ => None,
        }
    }

    /// What makes `op` from its other operand, if the value so far is its left one, and if it is its right.
    pub fn of_binary(op: Binary) -> Option<[Maker; 2]> {
        match op {
            Binary::Add => Some([FusedOp::add, FusedOp::add]),
            Binary::Multiply => Some([FusedOp::multiply, FusedOp::multiply]),
            Binary::Subtract => Some([FusedOp::subtract, FusedOp::subtract_from]),
            Binary::Divide => Some([FusedOp::divide_by, FusedOp::divide_into]),
            _ => None,
        }
    }
}

/// Gives each of the commonest sequences as one operation, since a jump takes as long as the arithmetic.
pub(super) fn shortened(mut run: &[FusedOp]) -> Vec<FusedOp> {
    use FusedOp::*;
    let mut shorter = Vec::new();
    loop {
        let (op, length) = match *run {
            [] => return shorter,
            [LoadProduct(slope, column), AddScalar(intercept), ..]
            | [LoadScalar(intercept), AddProduct(slope, column), ..] => {
                (LoadLine { slope, column, intercept }, 2)
            }
            [AddProduct(a, x), AddProduct(b, y), ..] => (AddTwoProducts([(a, x), (b, y)]), 2),
            [SubtractColumn(observed), MultiplyScalar(weight), Keep(register), ..] => {
                (KeepResidual { observed, weight, register }, 3)
            }
            [SubtractColumn(observed), MultiplyColumn(weights), Keep(register), ..] => {
                (KeepWeighted { observed, weights, register }, 3)
            }
            [op, ..] => (op, 1),
        };
        shorter.push(op);
        run = &run[length..];
    }
}
