//! Applies one operation to many numbers. It is quickest on whole groups.
//!
//! These loops hold every function, so they are compiled once for each instruction set, and not inlined.

use pulp::{Arch, Simd, WithSimd};

use super::instruction_set::vectorised;
use super::lanes::Lanes;
use super::math::{self, exponential, trigonometry};
use super::ops::{Binary, Side, Unary, select};
use super::program::GROUP;

/// As many as leave room in the registers for a function's other values.
const VECTORS: usize = 4;

#[inline(never)]
pub(super) fn unary(instructions: Arch, op: Unary, x: Side, out: &mut [f64]) {
    vectorised(instructions, UnaryLoop { op, x, out });
}

#[inline(never)]
pub(super) fn binary(instructions: Arch, op: Binary, left: Side, right: Side, out: &mut [f64]) {
    vectorised(instructions, BinaryLoop { op, left, right, out });
}

#[inline(always)]
pub(super) fn choose(test: Side, then: Side, otherwise: Side, out: &mut [f64]) {
    for (row, out) in out.iter_mut().enumerate() {
        *out = select(test.at(row), then.at(row), otherwise.at(row));
    }
}

/// Fills `out` from a function of lanes. Where that gives NaN, or too few rows are left for it, `alone` has the last word on the row.
// A macro, as a closure need not be inlined and would then lose the instruction set.
macro_rules! in_lanes {
    ($simd:ident, $out:ident, |$($x:ident),*| $lanes:expr, $alone:expr) => {{
        const { assert!(GROUP.is_multiple_of(Lanes::<S, VECTORS>::COUNT)) };
        let left_over = $out.chunks_exact_mut(Lanes::<S, VECTORS>::COUNT).into_remainder();
        left_over.fill(f64::NAN);
        let mut has_nan = !left_over.is_empty();
        for (index, out) in $out.chunks_exact_mut(Lanes::<S, VECTORS>::COUNT).enumerate() {
            $(let $x = match $x {
                Side::Rows(rows) => Lanes::<S, VECTORS>::load($simd, &rows[index * out.len()..]),
                Side::Scalar(value) => Lanes::splat($simd, value),
            };)*
            let result = $lanes;
            has_nan |= result.any_is_nan();
            result.store(out);
        }
        if has_nan {
            for (row, out) in $out.iter_mut().enumerate().filter(|(_, out)| out.is_nan()) {
                $(let $x = $x.at(row);)*
                *out = $alone;
            }
        }
    }};
}

struct UnaryLoop<'a> {
    op: Unary,
    x: Side<'a>,
    out: &'a mut [f64],
}

impl WithSimd for UnaryLoop<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let UnaryLoop { op, x, out } = self;
        let Side::Rows(rows) = x else {
            unreachable!("a function of one number for all is worked out before")
        };
        match op {
            Unary::Sin => in_lanes!(simd, out, |x| trigonometry::sin_of_lanes(x), op.apply(x)),
            Unary::Cos => in_lanes!(simd, out, |x| trigonometry::cos_of_lanes(x), op.apply(x)),
            Unary::Atan => in_lanes!(
                simd,
                out,
                |x| trigonometry::atan2_of_lanes(x, Lanes::splat(simd, 1.0)),
                op.apply(x)
            ),
            Unary::Ln => in_lanes!(simd, out, |x| math::ln_of_lanes(x), op.apply(x)),
            _ => op.apply_rows(rows, out),
        }
    }
}

struct BinaryLoop<'a> {
    op: Binary,
    left: Side<'a>,
    right: Side<'a>,
    out: &'a mut [f64],
}

impl WithSimd for BinaryLoop<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let BinaryLoop { op, left: a, right: b, out } = self;
        match op {
            // With one base for all, the plain loop takes its logarithm only once.
            Binary::Power if matches!(a, Side::Rows(_)) => {
                in_lanes!(simd, out, |a, b| exponential::pow_of_lanes(a, b), op.apply(a, b))
            }
            Binary::LogAddExp => {
                in_lanes!(simd, out, |a, b| math::log_add_exp_of_lanes(a, b), op.apply(a, b))
            }
            _ => op.apply_rows(a, b, out),
        }
    }
}
