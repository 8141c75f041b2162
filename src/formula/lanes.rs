//! Several vectors of numbers that are worked on together, so that none waits for its last result.

use std::ops::{Add, Div, Mul, Neg, Sub};

use pulp::Simd;

#[derive(Clone, Copy)]
pub struct Lanes<S: Simd, const N: usize> {
    pub simd: S,
    pub vectors: [S::f64s; N],
}

// A macro, as a closure need not be inlined and would then lose the instruction set.
macro_rules! each {
    ($lanes:ident, |$at:ident| $vector:expr) => {{
        let mut result = $lanes;
        for $at in 0..N {
            result.vectors[$at] = $vector;
        }
        result
    }};
}

macro_rules! operator {
    ($name:ident, $method:ident, $instruction:ident) => {
        impl<S: Simd, const N: usize> $name for Lanes<S, N> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                each!(self, |at| self.simd.$instruction(self.vectors[at], other.vectors[at]))
            }
        }
    };
}

operator!(Add, add, add_f64s);
operator!(Sub, sub, sub_f64s);
operator!(Mul, mul, mul_f64s);
operator!(Div, div, div_f64s);

impl<S: Simd, const N: usize> Neg for Lanes<S, N> {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        each!(self, |at| self.simd.neg_f64s(self.vectors[at]))
    }
}

impl<S: Simd, const N: usize> Lanes<S, N> {
    pub const COUNT: usize = N * S::F64_LANES;

    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        Lanes { simd, vectors: [simd.splat_f64s(value); N] }
    }

    /// The first `COUNT` of `values`.
    #[inline(always)]
    pub fn load(simd: S, values: &[f64]) -> Self {
        Lanes { simd, vectors: bytemuck::pod_read_unaligned(bytemuck::cast_slice(&values[..Self::COUNT])) }
    }

    #[inline(always)]
    pub fn store(self, out: &mut [f64]) {
        out[..Self::COUNT].copy_from_slice(bytemuck::cast_slice(&self.vectors));
    }

    /// `self * factor + term`, rounded once.
    #[inline(always)]
    pub fn mul_add(self, factor: Self, term: Self) -> Self {
        each!(self, |at| self.simd.mul_add_f64s(self.vectors[at], factor.vectors[at], term.vectors[at]))
    }

    /// Whether any lane is further than `limit` from zero. NaN is not.
    #[inline(always)]
    pub fn any_exceeds(self, limit: f64) -> bool {
        let (simd, limit) = (self.simd, self.simd.splat_f64s(limit));
        let mut found = simd.less_than_f64s(limit, simd.abs_f64s(self.vectors[0]));
        for &vector in &self.vectors[1..] {
            found = simd.or_m64s(found, simd.less_than_f64s(limit, simd.abs_f64s(vector)));
        }
        simd.first_true_m64s(found) < S::F64_LANES
    }

    /// NaN stays NaN.
    #[inline(always)]
    pub fn clamp(self, low: f64, high: f64) -> Self {
        let simd = self.simd;
        let (low, high) = (simd.splat_f64s(low), simd.splat_f64s(high));
        each!(self, |at| {
            let x = simd.select_f64s(simd.less_than_f64s(self.vectors[at], low), low, self.vectors[at]);
            simd.select_f64s(simd.less_than_f64s(high, x), high, x)
        })
    }

    /// 2 to the power of the whole number in each lane's low bits, less that in `less`.
    #[inline(always)]
    pub fn power_of_two(self, less: Self) -> Self {
        each!(self, |at| {
            let [bits, less] = [self.vectors[at], less.vectors[at]].map(bytemuck::cast::<_, S::u64s>);
            let mut bits = [self.simd.sub_u64s(bits, less)];
            for lane in bytemuck::cast_slice_mut::<_, u64>(&mut bits) {
                *lane = lane.wrapping_add(1023) << 52;
            }
            bytemuck::cast(bits[0])
        })
    }
}
