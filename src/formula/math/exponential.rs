//! Powers, logarithms and hyperbolic functions. Each gives NaN for an argument that it leaves to `libm`.

use std::f64::consts::{LOG2_E, LOG10_E};

use pulp::Simd;

use super::polynomials::{ATANH, EXPM1};
use super::{LN2_HIGH, LN2_LOW, ROUNDER, binary_parts, ln, only_if, only_if_normal};
use crate::formula::lanes::{Lane, Lanes};

/// Below this, `exp` and its reciprocal are normal numbers.
const MOST_EXPONENT: f64 = 700.0;
/// The error of a logarithm grows with the exponent. Up to here, a power that is a double comes out exact.
const MOST_POWER: f64 = 24.0;
/// What the doubles lack of the constants.
const LOG2_E_LOW: f64 = 2.035_527_374_093_103_3e-17;
const LOG10_E_LOW: f64 = 1.098_319_650_216_765e-17;

/// A number as the sum of a double and a much smaller one (Dekker 1971).
type Extended<S, const N: usize> = (Lanes<S, N>, Lanes<S, N>);

/// For a `large` that is zero or no smaller in size.
#[inline(always)]
fn exact_sum<S: Simd, const N: usize>(large: Lanes<S, N>, small: Lanes<S, N>) -> Extended<S, N> {
    let sum = large + small;
    (sum, (large - sum) + small)
}

/// 2^k, r and what r lacks, with x = k ln(2) + r.
#[inline(always)]
fn reduced<S: Simd, const N: usize>(x: Lanes<S, N>) -> [Lanes<S, N>; 3] {
    let rounded = x.mul_add(LOG2_E, ROUNDER);
    let k = rounded - ROUNDER;
    [rounded.map_bits(|bits| bits.wrapping_add(1023) << 52), k.mul_add(-LN2_HIGH, x), k * -LN2_LOW]
}

#[inline(always)]
fn exp_of_extended<S: Simd, const N: usize>((high, low): Extended<S, N>) -> Lanes<S, N> {
    let [scale, r, lacking] = reduced(high);
    let rest = r * r * r.horner(&EXPM1);
    let (sum, error) = exact_sum(Lanes::splat(r.simd, 1.0), r);
    let result = scale * (sum + (lacking + low).mul_add(sum + rest, error + rest));
    result.when(high.abs().less_than(MOST_EXPONENT), f64::NAN)
}

#[inline(always)]
fn extended_ln<S: Simd, const N: usize>(x: Lanes<S, N>) -> Extended<S, N> {
    let (e, m) = binary_parts(x);
    // ln(m) = 2 atanh(s), with s = f / (2 + f).
    let (f, inverse) = (m - 1.0, 1.0 / (m + 1.0));
    let s = f * inverse;
    let s_low = s.mul_add(-f, s.mul_add(-2.0, f)) * inverse;
    let (square, whole) = (s * s, e * LN2_HIGH);
    let (sum, error) = exact_sum(whole, 2.0 * s);
    let small = (2.0 * s_low).mul_add(1.0 + square, e.mul_add(LN2_LOW, e.mul_add(LN2_HIGH, -whole)) + error);
    let (high, low) = exact_sum(sum, (s * square).mul_add(square.horner(&ATANH), small));
    (only_if_normal(x, high), low)
}

#[inline(always)]
fn times<S: Simd, const N: usize>(
    (high, low): Extended<S, N>,
    (factor, factor_low): Extended<S, N>,
) -> Extended<S, N> {
    let product = high * factor;
    (product, low.mul_add(factor, high.mul_add(factor_low, high.mul_add(factor, -product))))
}

#[inline(always)]
pub fn pow(base: f64, exponent: f64) -> f64 {
    pow_of_lanes(Lane::of(base), Lane::of(exponent)).value()
}

#[inline(always)]
pub fn pow_of_lanes<S: Simd, const N: usize>(base: Lanes<S, N>, exponent: Lanes<S, N>) -> Lanes<S, N> {
    let power = exp_of_extended(times(extended_ln(base), (exponent, Lanes::splat(base.simd, 0.0))));
    power.when(exponent.abs().at_most(MOST_POWER), f64::NAN)
}

#[inline(always)]
pub fn log2(x: f64) -> f64 {
    let (high, low) = times(extended_ln(Lane::of(x)), (Lane::of(LOG2_E), Lane::of(LOG2_E_LOW)));
    (high + low).value()
}

#[inline(always)]
pub fn log10(x: f64) -> f64 {
    let (high, low) = times(extended_ln(Lane::of(x)), (Lane::of(LOG10_E), Lane::of(LOG10_E_LOW)));
    (high + low).value()
}

#[inline(always)]
pub fn expm1(x: f64) -> f64 {
    // Below this the result is -1.
    let [scale, r, lacking] = reduced(Lane::of(if x < -40.0 { -40.0 } else { x }));
    let r = r + lacking;
    let small = (r * r).mul_add(r.horner(&EXPM1), r);
    only_if(x < MOST_EXPONENT, scale.mul_add(small, scale - 1.0).value().copysign(x))
}

/// It puts back the rounding error of the sum (Goldberg 1991, theorem 4).
#[inline(always)]
pub fn log1p(x: f64) -> f64 {
    let sum = 1.0 + x;
    (ln(sum) + (x - (sum - 1.0)) / sum).copysign(x)
}

#[inline(always)]
pub fn sinh(x: f64) -> f64 {
    let grown = expm1(x.abs());
    (0.5 * (grown + grown / (grown + 1.0))).copysign(x)
}

#[inline(always)]
pub fn cosh(x: f64) -> f64 {
    let grown = exp_of_extended((Lane::of(x.abs()), Lane::of(0.0))).value();
    0.5 * (grown + 1.0 / grown)
}

#[inline(always)]
pub fn tanh(x: f64) -> f64 {
    // Beyond this the result is 1.
    let grown = expm1(if x.abs() > 20.0 { 40.0 } else { 2.0 * x.abs() });
    (grown / (grown + 2.0)).copysign(x)
}

#[inline(always)]
pub fn asinh(x: f64) -> f64 {
    log1p(x.abs() + x * x / (1.0 + x.mul_add(x, 1.0).sqrt())).copysign(x)
}

#[inline(always)]
pub fn acosh(x: f64) -> f64 {
    let over = x - 1.0;
    only_if(over >= 0.0, log1p(over + over.mul_add(over, 2.0 * over).sqrt()))
}

#[inline(always)]
pub fn atanh(x: f64) -> f64 {
    only_if(x.abs() < 1.0, (0.5 * log1p(2.0 * x.abs() / (1.0 - x.abs()))).copysign(x))
}
