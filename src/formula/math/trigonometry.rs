//! Circular functions and their inverses. Each gives NaN for an argument that it leaves to `libm`.

use std::f64::consts::{FRAC_1_PI, FRAC_2_PI, FRAC_PI_4, PI, SQRT_2};

use super::polynomials::{ATAN, COS, SIN};
use super::{ROUNDER, horner, only_if};

/// Three doubles that add up to pi.
const PI_PARTS: [f64; 3] = [PI, 1.224_646_799_147_353_2e-16, -2.994_769_809_718_339_7e-33];
/// Beyond this, a product no longer finds the nearest multiple of pi closely enough for the polynomials.
const MOST_ANGLE: f64 = 1e9;
const TAN_OF_AN_EIGHTH: f64 = SQRT_2 - 1.0;

/// x - k pi, for a k that is a multiple of a half.
#[inline(always)]
fn less_half_turns(x: f64, k: f64) -> f64 {
    let r = k.mul_add(-PI_PARTS[2], k.mul_add(-PI_PARTS[1], k.mul_add(-PI_PARTS[0], x)));
    only_if(x.abs() < MOST_ANGLE, r)
}

/// For an angle of at most a right one.
#[inline(always)]
fn near_sin(r: f64) -> f64 {
    (r * r * r).mul_add(horner(r * r, &SIN), r)
}

/// `rounded` is a whole number plus `ROUNDER`.
#[inline(always)]
fn negated_if_odd(x: f64, rounded: f64) -> f64 {
    f64::from_bits(x.to_bits() ^ (rounded.to_bits() << 63))
}

/// Rounding must not take a sine out of the range of `asin`, or of a square root of 1 less its square.
#[inline(always)]
fn within_one(x: f64) -> f64 {
    if x.abs() > 1.0 { 1f64.copysign(x) } else { x }
}

#[inline(always)]
pub fn sin(x: f64) -> f64 {
    let rounded = x.mul_add(FRAC_1_PI, ROUNDER);
    within_one(near_sin(negated_if_odd(less_half_turns(x, rounded - ROUNDER), rounded)))
}

#[inline(always)]
pub fn cos(x: f64) -> f64 {
    // With n the nearest whole number to x / pi + 1/2, cos(x) = (-1)^n sin(x - (n - 1/2) pi).
    let rounded = x.mul_add(FRAC_1_PI, 0.5) + ROUNDER;
    within_one(near_sin(negated_if_odd(less_half_turns(x, (rounded - ROUNDER) - 0.5), rounded)))
}

#[inline(always)]
pub fn tan(x: f64) -> f64 {
    let rounded = x.mul_add(FRAC_2_PI, ROUNDER);
    let r = less_half_turns(x, 0.5 * (rounded - ROUNDER));
    let (sin, cos) = (near_sin(r), (r * r).mul_add(horner(r * r, &COS), 1.0));
    let is_odd = rounded.to_bits() & 1 == 1;
    (if is_odd { -cos } else { sin }) / (if is_odd { sin } else { cos })
}

#[inline(always)]
pub fn atan2(y: f64, x: f64) -> f64 {
    // The angle is measured from the nearest multiple of 45 degrees.
    let (rise, run) = (y.abs(), x.abs());
    let (is_flat, is_steep) = (rise <= TAN_OF_AN_EIGHTH * run, run <= TAN_OF_AN_EIGHTH * rise);
    let (eighths, above, below) = if is_steep { (2.0, -run, rise) } else { (1.0, rise - run, rise + run) };
    let (eighths, above, below) = if is_flat { (0.0, rise, run) } else { (eighths, above, below) };
    let (eighths, t): (f64, f64) =
        if x < 0.0 { (4.0 - eighths, -above / below) } else { (eighths, above / below) };
    let rest = t + (t * t * t).mul_add(horner(t * t, &ATAN), eighths * (0.25 * PI_PARTS[1]));
    only_if((f64::MIN_POSITIVE..f64::INFINITY).contains(&below), eighths.mul_add(FRAC_PI_4, rest).copysign(y))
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
