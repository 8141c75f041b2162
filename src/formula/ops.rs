//! The primitive operations, each defined once for scalars, constant folding and blocks of rows.

use serde::{Deserialize, Serialize};

use super::math;

#[inline(always)]
fn truth(condition: bool) -> f64 {
    if condition { 1.0 } else { 0.0 }
}

/// The remainder with the divisor's sign, as in Python.
fn modulo(a: f64, b: f64) -> f64 {
    let remainder = libm::fmod(a, b);
    if remainder != 0.0 && (remainder < 0.0) != (b < 0.0) { remainder + b } else { remainder }
}

/// One side of an operation over a block: a value for each row, or one for all.
#[derive(Clone, Copy)]
pub enum Side<'a> {
    Rows(&'a [f64]),
    Scalar(f64),
}

impl Side<'_> {
    #[inline(always)]
    pub fn at(self, row: usize) -> f64 {
        match self {
            Side::Rows(rows) => rows[row],
            Side::Scalar(value) => value,
        }
    }
}

// The macros put the choice of operation outside the loop over rows, which lets each loop vectorise.
macro_rules! unary_operations {
    (|$x:ident| $($name:ident => $body:expr,)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
        pub enum Unary { $($name,)* }

        impl Unary {
            #[inline(always)]
            pub fn apply(self, $x: f64) -> f64 {
                match self { $(Unary::$name => $body,)* }
            }

            #[inline(always)]
            pub fn apply_rows(self, rows: &[f64], out: &mut [f64]) {
                match self {
                    $(Unary::$name => for (out, &$x) in out.iter_mut().zip(rows) { *out = $body; },)*
                }
            }
        }
    };
}

macro_rules! binary_operations {
    (|$a:ident, $b:ident| $($name:ident => $body:expr,)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
        pub enum Binary { $($name,)* }

        impl Binary {
            #[inline(always)]
            pub fn apply(self, $a: f64, $b: f64) -> f64 {
                match self { $(Binary::$name => $body,)* }
            }

            #[inline(always)]
            pub fn apply_rows(self, left: Side, right: Side, out: &mut [f64]) {
                match (left, right) {
                    (Side::Rows(left), Side::Rows(right)) => match self {
                        $(Binary::$name => for ((out, &$a), &$b) in out.iter_mut().zip(left).zip(right) {
                            *out = $body;
                        },)*
                    },
                    (Side::Rows(left), Side::Scalar($b)) => match self {
                        $(Binary::$name => for (out, &$a) in out.iter_mut().zip(left) { *out = $body; },)*
                    },
                    (Side::Scalar($a), Side::Rows(right)) => match self {
                        $(Binary::$name => for (out, &$b) in out.iter_mut().zip(right) { *out = $body; },)*
                    },
                    (Side::Scalar(a), Side::Scalar(b)) => out.fill(self.apply(a, b)),
                }
            }
        }
    };
}

unary_operations! { |x|
    Negate => -x,
    Not => truth(x == 0.0),
    Abs => x.abs(),
    Sign => if x == 0.0 { 0.0 } else { x.signum() },
    Sqrt => x.sqrt(),
    Exp => math::exp(x),
    Ln => math::ln(x),
    Expm1 => libm::expm1(x),
    Log1p => libm::log1p(x),
    Log10 => libm::log10(x),
    Log2 => libm::log2(x),
    Sin => libm::sin(x),
    Cos => libm::cos(x),
    Tan => libm::tan(x),
    Asin => libm::asin(x),
    Acos => libm::acos(x),
    Atan => libm::atan(x),
    Sinh => libm::sinh(x),
    Cosh => libm::cosh(x),
    Tanh => libm::tanh(x),
    Asinh => libm::asinh(x),
    Acosh => libm::acosh(x),
    Atanh => libm::atanh(x),
    Ceil => x.ceil(),
    Floor => x.floor(),
    Trunc => x.trunc(),
    Round => x.round_ties_even(),
    Erf => libm::erf(x),
    Erfc => libm::erfc(x),
    Lgamma => libm::lgamma(x),
    Digamma => math::digamma(x),
    IsNan => truth(x.is_nan()),
    IsFinite => truth(x.is_finite()),
}

binary_operations! { |a, b|
    Add => a + b,
    Subtract => a - b,
    Multiply => a * b,
    Divide => a / b,
    FloorDivide => ((a - modulo(a, b)) / b).round_ties_even(),
    Modulo => modulo(a, b),
    Power => libm::pow(a, b),
    Less => truth(a < b),
    LessEqual => truth(a <= b),
    Greater => truth(a > b),
    GreaterEqual => truth(a >= b),
    Equal => truth(a == b),
    NotEqual => truth(a != b),
    And => truth((a != 0.0) & (b != 0.0)),
    Or => truth((a != 0.0) | (b != 0.0)),
    // A NaN on either side must come through, so that it is reported.
    Min => if (a < b) | a.is_nan() { a } else { b },
    Max => if (a > b) | a.is_nan() { a } else { b },
    Atan2 => libm::atan2(a, b),
    LogAddExp => math::log_add_exp(a, b),
}

#[inline(always)]
pub fn select(test: f64, then: f64, otherwise: f64) -> f64 {
    let chosen = if test != 0.0 { then } else { otherwise };
    if test.is_nan() { test } else { chosen }
}
