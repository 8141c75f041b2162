//! Loop fusion, for runs of operations in which each takes the result of the one before.
//!
//! A few vectors of rows go through a whole run in the processor's registers, which saves a store
//! and a load for each operation, and lets a slow division overlap other work. Each operation is
//! still rounded by itself, so fusion changes no bit of the result.

use pulp::Simd;
use serde::{Deserialize, Serialize};

use super::lanes::Lanes;
use super::machine::RowBlock;
use super::math;
use super::ops::{Binary, Side, Unary};
use super::program::{GROUP, Place};

/// What to do to the value so far.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) enum FusedOp {
    Negate,
    Square,
    Exp,
    Add(Place),
    Multiply(Place),
    Subtract(Place),
    SubtractFrom(Place),
    DivideBy(Place),
    DivideInto(Place),
}

impl FusedOp {
    pub fn of_unary(op: Unary) -> Option<FusedOp> {
        match op {
            Unary::Negate => Some(FusedOp::Negate),
            Unary::Exp => Some(FusedOp::Exp),
            _ => None,
        }
    }

    /// The operation that makes `left op right` from the value at `so_far`, which is one of the two.
    pub fn of_binary(op: Binary, left: Place, right: Place, so_far: Place) -> Option<FusedOp> {
        let (is_left, other) = if left == so_far { (true, right) } else { (false, left) };
        Some(match op {
            Binary::Multiply if left == right => FusedOp::Square,
            // The value so far is stored nowhere, so it cannot be the other side too.
            _ if left == right => return None,
            Binary::Add => FusedOp::Add(other),
            Binary::Multiply => FusedOp::Multiply(other),
            Binary::Subtract if is_left => FusedOp::Subtract(other),
            Binary::Subtract => FusedOp::SubtractFrom(other),
            Binary::Divide if is_left => FusedOp::DivideBy(other),
            Binary::Divide => FusedOp::DivideInto(other),
            _ => return None,
        })
    }
}

/// Takes the block's rows of `first` through `ops`, into `out`, which holds whole groups.
#[inline(always)]
pub(super) fn run<S: Simd>(simd: S, block: &RowBlock, first: Place, ops: &[FusedOp], out: &mut [f64]) {
    // Eight vectors keep the arithmetic units busy, and still fit in the registers.
    let mut row = 0;
    while row + Lanes::<S, 8>::COUNT <= out.len() {
        apply_all::<S, 8>(simd, block, first, ops, row).store(&mut out[row..]);
        row += Lanes::<S, 8>::COUNT;
    }
    // Only with the widest vectors are eight more than a group, so that one can be left over.
    const { assert!(GROUP.is_multiple_of(Lanes::<S, 4>::COUNT)) };
    if const { Lanes::<S, 8>::COUNT > GROUP } && row < out.len() {
        apply_all::<S, 4>(simd, block, first, ops, row).store(&mut out[row..]);
    }
}

#[inline(always)]
fn apply_all<S: Simd, const N: usize>(
    simd: S,
    block: &RowBlock,
    first: Place,
    ops: &[FusedOp],
    row: usize,
) -> Lanes<S, N> {
    // The work is written out for each kind of side, so that a scalar takes one register and rows none.
    macro_rules! with {
        ($place:expr, |$other:ident| $work:expr) => {
            match block.side($place) {
                Side::Rows(rows) => {
                    let $other = Lanes::load(simd, &rows[row..]);
                    $work
                }
                Side::Scalar(value) => {
                    let $other = Lanes::splat(simd, value);
                    $work
                }
            }
        };
    }
    let mut x = with!(first, |first| first);
    for op in ops {
        x = match *op {
            FusedOp::Negate => -x,
            FusedOp::Square => x * x,
            FusedOp::Exp => math::exp_of_lanes(x),
            FusedOp::Add(place) => with!(place, |other| x + other),
            FusedOp::Multiply(place) => with!(place, |other| x * other),
            FusedOp::Subtract(place) => with!(place, |other| x - other),
            FusedOp::SubtractFrom(place) => with!(place, |other| other - x),
            FusedOp::DivideBy(place) => with!(place, |other| x / other),
            FusedOp::DivideInto(place) => with!(place, |other| other / x),
        };
    }
    x
}
