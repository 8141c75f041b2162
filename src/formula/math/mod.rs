//! Functions without branches or tables, so that loops over them vectorise. `exp` and `ln` are here.
//!
//! They use only correctly rounded operations, fused multiply-add included, so every instruction
//! set gives the same bits. Range reduction follows Cody and Waite (1980).

pub mod exponential;
mod polynomials;
pub mod special;
#[cfg(test)]
pub mod tests;
pub mod trigonometry;

use std::f64::consts::{FRAC_1_SQRT_2, LOG2_E};

use pulp::Simd;

use super::lanes::Lanes;

/// Adding this leaves a number's nearest integer in the low bits of the sum.
pub const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;
const LN2_HIGH: f64 = std::f64::consts::LN_2;
const LN2_LOW: f64 = 2.319_046_813_846_299_6e-17;

/// 1/0! to 1/13!, which is enough for |r| <= ln(2)/2.
const EXP_SERIES: [f64; 14] = {
    let mut terms = [1.0; 14];
    let (mut n, mut factorial) = (1, 1.0);
    while n < terms.len() {
        factorial *= n as f64;
        terms[n] = 1.0 / factorial;
        n += 1;
    }
    terms
};

/// 2/3, 2/5, ...: the series of (2 atanh(s) - 2s) / s^3 in s^2.
const ATANH_SERIES: [f64; 10] = {
    let mut terms = [0.0; 10];
    let mut n = 0;
    while n < terms.len() {
        terms[n] = 2.0 / (2 * n + 3) as f64;
        n += 1;
    }
    terms
};

#[inline(always)]
pub fn horner<const N: usize>(x: f64, terms: &[f64; N]) -> f64 {
    let mut sum = terms[N - 1];
    let mut n = N - 1;
    while n > 0 {
        n -= 1;
        sum = sum.mul_add(x, terms[n]);
    }
    sum
}

#[inline(always)]
fn only_if(is_in_range: bool, result: f64) -> f64 {
    if is_in_range { result } else { f64::NAN }
}

/// e and m, with a positive normal x = 2^e m, and m between 1/sqrt(2) and sqrt(2).
#[inline(always)]
fn binary_parts(x: f64) -> (f64, f64) {
    const FRACTION: u64 = (1 << 52) - 1;
    let shifted = x.to_bits().wrapping_add(1f64.to_bits() - FRAC_1_SQRT_2.to_bits());
    let e = f64::from_bits(ROUNDER.to_bits() | (shifted >> 52)) - (ROUNDER + 1023.0);
    (e, f64::from_bits((shifted & FRACTION) + FRAC_1_SQRT_2.to_bits()))
}

#[inline(always)]
pub fn exp(x: f64) -> f64 {
    exp_of_lanes(Lanes { simd: pulp::Scalar, vectors: [x] }).vectors[0]
}

#[inline(always)]
pub fn exp_of_lanes<S: Simd, const N: usize>(x: Lanes<S, N>) -> Lanes<S, N> {
    let rounder = Lanes::splat(x.simd, ROUNDER);
    // A short cut to the same bits, as a normal result is scaled exactly either way.
    if N > 1 && !x.any_exceeds(700.0) {
        let (series, rounded) = reduced_exp(x);
        return series * rounded.power_of_two(rounder);
    }
    let (series, rounded) = reduced_exp(x.clamp(-746.0, 710.0));
    // 2^k is applied in two halves, so that overflow and subnormal results come out by themselves.
    let half = (rounded - rounder).mul_add(Lanes::splat(x.simd, 0.5), rounder);
    series * half.power_of_two(rounder) * rounded.power_of_two(half)
}

/// exp(x) / 2^k, and k + `ROUNDER`, for the nearest whole k.
#[inline(always)]
fn reduced_exp<S: Simd, const N: usize>(x: Lanes<S, N>) -> (Lanes<S, N>, Lanes<S, N>) {
    let simd = x.simd;
    let rounded = x.mul_add(Lanes::splat(simd, LOG2_E), Lanes::splat(simd, ROUNDER));
    let k = rounded - Lanes::splat(simd, ROUNDER);
    let r = k.mul_add(Lanes::splat(simd, -LN2_LOW), k.mul_add(Lanes::splat(simd, -LN2_HIGH), x));
    // If the compiler unrolls this loop, it finishes one vector at a time, and each term waits for the last.
    let last = EXP_SERIES.len() - 1;
    let terms = if N > 1 { std::hint::black_box(last) } else { last };
    let mut series = Lanes::splat(simd, EXP_SERIES[last]);
    for &term in EXP_SERIES[..terms].iter().rev() {
        series = series.mul_add(r, Lanes::splat(simd, term));
    }
    (series, rounded)
}

#[inline(always)]
pub fn ln(x: f64) -> f64 {
    const LIFT: f64 = (1u64 << 54) as f64;
    let is_tiny = x < f64::MIN_POSITIVE;
    let (e, m) = binary_parts(if is_tiny { x * LIFT } else { x });
    let e = if is_tiny { e - 54.0 } else { e };
    let f = m - 1.0;
    let s = f / (2.0 + f);
    let square = s * s;
    let ln_m = s.mul_add(square.mul_add(horner(square, &ATANH_SERIES), -f), f);
    let result = e.mul_add(LN2_HIGH, e.mul_add(LN2_LOW, ln_m));
    let result = if x == f64::INFINITY { x } else { result };
    let result = if x == 0.0 { f64::NEG_INFINITY } else { result };
    if x >= 0.0 { result } else { f64::NAN }
}

#[inline(always)]
pub fn log_add_exp(a: f64, b: f64) -> f64 {
    let (high, gap) = if a > b { (a, b - a) } else { (b, a - b) };
    let small = exp(if a == b { 0.0 } else { gap });
    // ln(1 + small), with the rounding error of the sum put back (Goldberg 1991, theorem 4).
    let sum = 1.0 + small;
    high + (ln(sum) + (small - (sum - 1.0)) / sum)
}
