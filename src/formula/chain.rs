//! Runs of operations in which each takes the result of the one before.
//!
//! A few vectors of rows go through a whole run in the processor's registers, which saves a store
//! and a load for each operation, and lets a slow division overlap other work. Each operation is
//! still rounded by itself, so a chain changes no bit of the result.

use pulp::Simd;
use serde::{Deserialize, Serialize};

use super::lanes::Lanes;
use super::machine::Block;
use super::math;
use super::ops::{Binary, Side, Unary};
use super::program::{GROUP, Place};

/// What to do to the value so far.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) enum Link {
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

impl Link {
    pub fn of_unary(op: Unary) -> Option<Link> {
        match op {
            Unary::Negate => Some(Link::Negate),
            Unary::Exp => Some(Link::Exp),
            _ => None,
        }
    }

    /// The link that makes `left op right` from the value at `so_far`, which is one of the two.
    pub fn of_binary(op: Binary, left: Place, right: Place, so_far: Place) -> Option<Link> {
        let (is_left, other) = if left == so_far { (true, right) } else { (false, left) };
        Some(match op {
            Binary::Multiply if left == right => Link::Square,
            // The value so far is stored nowhere, so it cannot be the other side too.
            _ if left == right => return None,
            Binary::Add => Link::Add(other),
            Binary::Multiply => Link::Multiply(other),
            Binary::Subtract if is_left => Link::Subtract(other),
            Binary::Subtract => Link::SubtractFrom(other),
            Binary::Divide if is_left => Link::DivideBy(other),
            Binary::Divide => Link::DivideInto(other),
            _ => return None,
        })
    }
}

/// Takes the block's rows of `first` through the links, into `out`, which holds whole groups.
#[inline(always)]
pub(super) fn run<S: Simd>(simd: S, block: &Block, first: Place, links: &[Link], out: &mut [f64]) {
    // Eight vectors keep the arithmetic units busy, and still fit in the registers.
    let mut row = 0;
    while row + Lanes::<S, 8>::COUNT <= out.len() {
        follow::<S, 8>(simd, block, first, links, row).store(&mut out[row..]);
        row += Lanes::<S, 8>::COUNT;
    }
    // Only with the widest vectors are eight more than a group, so that one can be left over.
    const { assert!(GROUP.is_multiple_of(Lanes::<S, 4>::COUNT)) };
    if const { Lanes::<S, 8>::COUNT > GROUP } && row < out.len() {
        follow::<S, 4>(simd, block, first, links, row).store(&mut out[row..]);
    }
}

#[inline(always)]
fn follow<S: Simd, const N: usize>(
    simd: S,
    block: &Block,
    first: Place,
    links: &[Link],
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
    for link in links {
        x = match *link {
            Link::Negate => -x,
            Link::Square => x * x,
            Link::Exp => math::exp_of_lanes(x),
            Link::Add(place) => with!(place, |other| x + other),
            Link::Multiply(place) => with!(place, |other| x * other),
            Link::Subtract(place) => with!(place, |other| x - other),
            Link::SubtractFrom(place) => with!(place, |other| other - x),
            Link::DivideBy(place) => with!(place, |other| x / other),
            Link::DivideInto(place) => with!(place, |other| other / x),
        };
    }
    x
}
