//! The error function and the gamma function. Each gives NaN for an argument that it leaves to `libm`.

use super::polynomials::{ERF, ERFC, LGAMMA, STIRLING};
use super::{exp, horner, ln, only_if};

const ERFC_CENTRE: f64 = 4.0;
/// Beyond this, erfc is less than the least double.
const ERFC_LIMIT: f64 = 27.3;
const STIRLING_FROM: f64 = 8.0;
/// ln(2 pi) / 2 - 1/2.
const STIRLING_CONSTANT: f64 = 0.418_938_533_204_672_7;

/// For a size of at most 1.
#[inline(always)]
fn near_erf(x: f64) -> f64 {
    x.mul_add(horner(x * x, &ERF), x)
}

/// For 1/2 or more, with the change of variable of Shepherd and Laframboise (1981).
#[inline(always)]
fn far_erfc(x: f64) -> f64 {
    let x = if x > ERFC_LIMIT { ERFC_LIMIT } else { x };
    let (square, t) = (x * x, (x - ERFC_CENTRE) / (x + ERFC_CENTRE));
    let scaled = horner(t, &ERFC) / x.mul_add(2.0, 1.0);
    // The rounding error of the square is put back.
    exp(-square) * scaled.mul_add(x.mul_add(-x, square), scaled)
}

#[inline(always)]
pub fn erf(x: f64) -> f64 {
    // Beyond this the result is 1, and smaller numbers would only be slow.
    let far = 1.0 - far_erfc(if x.abs() > 6.0 { 6.0 } else { x.abs() });
    if x.abs() < 1.0 { near_erf(x) } else { far.copysign(x) }
}

#[inline(always)]
pub fn erfc(x: f64) -> f64 {
    let far = far_erfc(x.abs());
    let far = if x < 0.0 { 2.0 - far } else { far };
    if x.abs() < 0.5 { 1.0 - near_erf(x) } else { far }
}

#[inline(always)]
pub fn lgamma(x: f64) -> f64 {
    // The recurrence takes a small argument to within 1/2 of 2, and leaves a product to divide or multiply by.
    let whole = x.round_ties_even();
    let t = x - whole;
    let mut product = if whole == 0.0 { x.mul_add(x, x) } else { 1.0 };
    product = if whole == 1.0 { x } else { product };
    for step in [2.0, 3.0, 4.0, 5.0, 6.0, 7.0] {
        product *= if whole > step { t + step } else { 1.0 };
    }
    let is_large = x >= STIRLING_FROM;
    let (log, inverse) = (ln(if is_large { x } else { product }), 1.0 / x);
    let large = (x - 0.5)
        .mul_add(log - 1.0, inverse.mul_add(horner(inverse * inverse, &STIRLING), STIRLING_CONSTANT));
    let small = t.mul_add(horner(t, &LGAMMA), if whole < 2.0 { -log } else { log });
    only_if(x > 0.0, if is_large { large } else { small })
}

/// The derivative of `lgamma`, by recurrence and the asymptotic series.
pub fn digamma(mut x: f64) -> f64 {
    use std::f64::consts::PI;
    if x < 0.0 {
        return digamma(1.0 - x) - PI / libm::tan(PI * x);
    }
    let mut sum = 0.0;
    while x < 16.0 {
        sum -= 1.0 / x;
        x += 1.0;
    }
    let t = 1.0 / (x * x);
    let series = [1.0 / 12.0, -1.0 / 120.0, 1.0 / 252.0, -1.0 / 240.0, 1.0 / 132.0];
    sum + ln(x) - 0.5 / x - t * horner(t, &series)
}
