//! Circular functions and their inverses. Each gives NaN for an argument that it leaves to `libm`.

use std::f64::consts::{FRAC_1_PI, FRAC_2_PI, FRAC_PI_4, PI, SQRT_2};

use pulp::Simd;

use super::polynomials::{ATAN, COS, SIN};
use super::{ROUNDER, only_if_normal};
use crate::formula::lanes::{Lane, Lanes};

/// Three doubles that add up to pi.
const PI_PARTS: [f64; 3] = [PI, 1.224_646_799_147_353_2e-16, -2.994_769_809_718_339_7e-33];
/// Beyond this, a product no longer finds the nearest multiple of pi closely enough for the polynomials.
const MOST_ANGLE: f64 = 1e9;
const TAN_OF_AN_EIGHTH: f64 = SQRT_2 - 1.0;

/// x - k pi, for a k that is a multiple of a half.
#[inline(always)]
fn less_half_turns<S: Simd, const N: usize>(x: Lanes<S, N>, k: Lanes<S, N>) -> Lanes<S, N> {
    let r = k.mul_add(-PI_PARTS[2], k.mul_add(-PI_PARTS[1], k.mul_add(-PI_PARTS[0], x)));
    // Lanes are seldom out of range, and one test of them all is quicker than a choice in each.
    if N > 1 && !x.any_exceeds(MOST_ANGLE.next_down()) {
        return r;
    }
    r.when(x.abs().less_than(MOST_ANGLE), f64::NAN)
}

/// For an angle of at most a right one.
#[inline(always)]
fn near_sin<S: Simd, const N: usize>(r: Lanes<S, N>) -> Lanes<S, N> {
    let square = r * r;
    let series = square.horner(&SIN);
    (square * r).mul_add(series, r)
}

/// The sine of x, if `rounded` is `ROUNDER` plus an even number, and else of -x.
#[inline(always)]
fn signed_sin<S: Simd, const N: usize>(x: Lanes<S, N>, rounded: Lanes<S, N>) -> Lanes<S, N> {
    // Rounding must not take a sine out of the range of `asin`, or of a square root of 1 less its square.
    near_sin(x.with_bits(rounded, |x, rounded| x ^ (rounded << 63))).clamp(-1.0, 1.0)
}

#[inline(always)]
pub fn sin(x: f64) -> f64 {
    sin_of_lanes(Lane::of(x)).value()
}

#[inline(always)]
pub fn sin_of_lanes<S: Simd, const N: usize>(x: Lanes<S, N>) -> Lanes<S, N> {
    let rounded = x.mul_add(FRAC_1_PI, ROUNDER);
    signed_sin(less_half_turns(x, rounded - ROUNDER), rounded)
}

#[inline(always)]
pub fn cos(x: f64) -> f64 {
    cos_of_lanes(Lane::of(x)).value()
}

#[inline(always)]
pub fn cos_of_lanes<S: Simd, const N: usize>(x: Lanes<S, N>) -> Lanes<S, N> {
    // With n the nearest whole number to x / pi + 1/2, cos(x) = (-1)^n sin(x - (n - 1/2) pi).
    let rounded = x.mul_add(FRAC_1_PI, 0.5) + ROUNDER;
    signed_sin(less_half_turns(x, (rounded - ROUNDER) - 0.5), rounded)
}

#[inline(always)]
pub fn tan(x: f64) -> f64 {
    let rounded = x.mul_add(FRAC_2_PI, ROUNDER);
    let r = less_half_turns(Lane::of(x), Lane::of(0.5 * (rounded - ROUNDER)));
    let (sin, cos) = (near_sin(r).value(), (r * r).mul_add((r * r).horner(&COS), 1.0).value());
    let is_odd = rounded.to_bits() & 1 == 1;
    (if is_odd { -cos } else { sin }) / (if is_odd { sin } else { cos })
}

#[inline(always)]
pub fn atan2(y: f64, x: f64) -> f64 {
    atan2_of_lanes(Lane::of(y), Lane::of(x)).value()
}

#[inline(always)]
pub fn atan2_of_lanes<S: Simd, const N: usize>(y: Lanes<S, N>, x: Lanes<S, N>) -> Lanes<S, N> {
    // The angle is measured from the nearest multiple of 45 degrees.
    let (rise, run) = (y.abs(), x.abs());
    let (is_flat, is_steep) = (rise.at_most(TAN_OF_AN_EIGHTH * run), run.at_most(TAN_OF_AN_EIGHTH * rise));
    let eighths = Lanes::splat(x.simd, 1.0).unless(is_steep, 2.0).unless(is_flat, 0.0);
    let above = (rise - run).unless(is_steep, -run).unless(is_flat, rise);
    let below = (rise + run).unless(is_steep, rise).unless(is_flat, run);
    let is_behind = x.less_than(0.0);
    let (eighths, t) = (eighths.unless(is_behind, 4.0 - eighths), above.unless(is_behind, -above) / below);
    let series = (t * t).horner(&ATAN);
    let rest = t + (t * t * t).mul_add(series, eighths * (0.25 * PI_PARTS[1]));
    only_if_normal(below, eighths.mul_add(FRAC_PI_4, rest).copysign(y))
}

#[inline(always)]
pub fn atan(x: f64) -> f64 {
    atan2(x, 1.0)
}

#[inline(always)]
pub fn asin(x: f64) -> f64 {
    atan2(x, x.mul_add(-x, 1.0).sqrt())
}

#[inline(always)]
pub fn acos(x: f64) -> f64 {
    atan2(x.mul_add(-x, 1.0).sqrt(), x)
}
