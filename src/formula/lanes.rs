//! Several vectors of numbers that are worked on together, so that none waits for its last result.

use std::ops::{Add, Div, Mul, Neg, Sub};

use pulp::Simd;

/// How many vectors of a polynomial's argument may be held in the processor's registers.
const IN_REGISTERS: usize = 6;

#[derive(Clone, Copy)]
pub struct Lanes<S: Simd, const N: usize> {
    pub simd: S,
    pub vectors: [S::f64s; N],
}

/// Whether something holds, for each lane.
#[derive(Clone, Copy)]
pub struct Masks<S: Simd, const N: usize>([S::m64s; N]);

/// Lanes, or a number that stands for itself in each.
pub trait IntoLanes<S: Simd, const N: usize>: Copy {
    fn into_lanes(self, simd: S) -> Lanes<S, N>;
}

impl<S: Simd, const N: usize> IntoLanes<S, N> for Lanes<S, N> {
    #[inline(always)]
    fn into_lanes(self, _: S) -> Self {
        self
    }
}

impl<S: Simd, const N: usize> IntoLanes<S, N> for f64 {
    #[inline(always)]
    fn into_lanes(self, simd: S) -> Lanes<S, N> {
        Lanes::splat(simd, self)
    }
}

/// One number, for a function that is written for lanes.
pub type Lane = Lanes<pulp::Scalar, 1>;

impl Lane {
    #[inline(always)]
    pub fn of(value: f64) -> Lane {
        Lanes::splat(pulp::Scalar, value)
    }

    #[inline(always)]
    pub fn value(self) -> f64 {
        self.vectors[0]
    }
}

// pulp's own forms of these two are not always inlined, and then lose the instruction set.
#[inline(always)]
fn choose<S: Simd>(simd: S, condition: S::m64s, then: S::f64s, otherwise: S::f64s) -> S::f64s {
    bytemuck::cast(simd.select_u64s(condition, bytemuck::cast(then), bytemuck::cast(otherwise)))
}

#[inline(always)]
fn magnitude<S: Simd>(simd: S, x: S::f64s) -> S::f64s {
    bytemuck::cast(simd.and_u64s(bytemuck::cast(x), simd.splat_u64s(u64::MAX >> 1)))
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
        impl<S: Simd, const N: usize, T: IntoLanes<S, N>> $name<T> for Lanes<S, N> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: T) -> Self {
                let other = other.into_lanes(self.simd);
                each!(self, |at| self.simd.$instruction(self.vectors[at], other.vectors[at]))
            }
        }

        impl<S: Simd, const N: usize> $name<Lanes<S, N>> for f64 {
            type Output = Lanes<S, N>;

            #[inline(always)]
            fn $method(self, other: Lanes<S, N>) -> Lanes<S, N> {
                Lanes::splat(other.simd, self).$method(other)
            }
        }
    };
}

macro_rules! comparison {
    ($method:ident, $instruction:ident) => {
        #[inline(always)]
        pub fn $method(self, other: impl IntoLanes<S, N>) -> Masks<S, N> {
            let other = other.into_lanes(self.simd);
            let mut masks = [self.simd.$instruction(self.vectors[0], other.vectors[0]); N];
            for at in 1..N {
                masks[at] = self.simd.$instruction(self.vectors[at], other.vectors[at]);
            }
            Masks(masks)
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
    pub fn mul_add(self, factor: impl IntoLanes<S, N>, term: impl IntoLanes<S, N>) -> Self {
        let (factor, term) = (factor.into_lanes(self.simd), term.into_lanes(self.simd));
        each!(self, |at| self.simd.mul_add_f64s(self.vectors[at], factor.vectors[at], term.vectors[at]))
    }

    /// `self + a * b`, rounded twice. It takes a vector at a time, so that the products need few registers.
    #[inline(always)]
    pub fn add_product(self, a: Self, b: Self) -> Self {
        let simd = self.simd;
        each!(self, |at| simd.add_f64s(self.vectors[at], simd.mul_f64s(a.vectors[at], b.vectors[at])))
    }

    comparison!(less_than, less_than_f64s);
    comparison!(at_most, less_than_or_equal_f64s);
    comparison!(at_least, greater_than_or_equal_f64s);
    comparison!(equals, equal_f64s);

    /// These numbers where the condition holds, and `otherwise` elsewhere.
    #[inline(always)]
    pub fn when(self, condition: Masks<S, N>, otherwise: impl IntoLanes<S, N>) -> Self {
        let otherwise = otherwise.into_lanes(self.simd);
        each!(self, |at| choose(self.simd, condition.0[at], self.vectors[at], otherwise.vectors[at]))
    }

    /// These numbers, but `instead` where the condition holds.
    #[inline(always)]
    pub fn unless(self, condition: Masks<S, N>, instead: impl IntoLanes<S, N>) -> Self {
        instead.into_lanes(self.simd).when(condition, self)
    }

    /// Works on the bits of each lane, and those of its fellow in `other`.
    #[inline(always)]
    pub fn with_bits(self, other: Self, work: impl Fn(u64, u64) -> u64) -> Self {
        each!(self, |at| {
            let (mut own, other) = ([self.vectors[at]], [other.vectors[at]]);
            let other: &[u64] = bytemuck::cast_slice(&other);
            for (own, &other) in bytemuck::cast_slice_mut::<_, u64>(&mut own).iter_mut().zip(other) {
                *own = work(*own, other);
            }
            own[0]
        })
    }

    #[inline(always)]
    pub fn map_bits(self, work: impl Fn(u64) -> u64) -> Self {
        self.with_bits(self, |bits, _| work(bits))
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        each!(self, |at| magnitude(self.simd, self.vectors[at]))
    }

    #[inline(always)]
    pub fn copysign(self, sign: Self) -> Self {
        const SIGN: u64 = 1 << 63;
        self.with_bits(sign, |size, sign| (size & !SIGN) | (sign & SIGN))
    }

    /// The polynomial with these terms, lowest first.
    #[inline(always)]
    pub fn horner<const TERMS: usize>(self, terms: &[f64; TERMS]) -> Self {
        // Unrolled, this loop would finish one vector at a time, and each term would wait for the last.
        let count = if N > 1 { std::hint::black_box(TERMS - 1) } else { TERMS - 1 };
        let mut sum = Lanes::splat(self.simd, terms[TERMS - 1]);
        // Eight sums, eight arguments and a term overflow AVX2's registers. Left to itself, the compiler
        // may put a sum in memory, which doubles the wait; so some arguments are made to stay there.
        let in_memory = self.vectors;
        let in_memory = if N > IN_REGISTERS { std::hint::black_box(&in_memory) } else { &in_memory };
        for &term in terms[..count].iter().rev() {
            let x = each!(self, |at| if at < IN_REGISTERS { self.vectors[at] } else { in_memory[at] });
            sum = sum.mul_add(x, term);
            if N > IN_REGISTERS {
                std::hint::black_box(());
            }
        }
        sum
    }

    #[inline(always)]
    pub fn any_is_nan(self) -> bool {
        let simd = self.simd;
        let mut is_number = simd.equal_f64s(self.vectors[0], self.vectors[0]);
        for &vector in &self.vectors[1..] {
            is_number = simd.and_m64s(is_number, simd.equal_f64s(vector, vector));
        }
        simd.first_true_m64s(simd.not_m64s(is_number)) < S::F64_LANES
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        each!(self, |at| self.simd.sqrt_f64s(self.vectors[at]))
    }

    /// Whether any lane is further than `limit` from zero. NaN is not.
    #[inline(always)]
    pub fn any_exceeds(self, limit: f64) -> bool {
        let (simd, limit) = (self.simd, self.simd.splat_f64s(limit));
        let mut found = simd.less_than_f64s(limit, magnitude(simd, self.vectors[0]));
        for &vector in &self.vectors[1..] {
            found = simd.or_m64s(found, simd.less_than_f64s(limit, magnitude(simd, vector)));
        }
        simd.first_true_m64s(found) < S::F64_LANES
    }

    /// NaN stays NaN.
    #[inline(always)]
    pub fn clamp(self, low: f64, high: f64) -> Self {
        let simd = self.simd;
        let (low, high) = (simd.splat_f64s(low), simd.splat_f64s(high));
        each!(self, |at| {
            let x = choose(simd, simd.less_than_f64s(self.vectors[at], low), low, self.vectors[at]);
            choose(simd, simd.less_than_f64s(high, x), high, x)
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
