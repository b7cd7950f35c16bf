//! A vector register of `f64` with ordinary operators.
//!
//! Everything is inlined by force: only then is it compiled with the instruction set that
//! `pulp` picked. For the same reason, vector code must not sit in a closure.

use std::ops::{Add, BitAnd, BitOr, Div, Mul, Neg, Not, Sub};
use std::slice;

use pulp::Simd;

#[derive(Clone, Copy)]
pub(super) struct Lanes<S: Simd>(pub(super) S, pub(super) S::f64s);

/// The outcome of a comparison in each lane.
#[derive(Clone, Copy)]
pub(super) struct Mask<S: Simd>(S, S::m64s);

/// A vector, or a number that stands for the same value in all lanes.
pub(super) trait Operand<S: Simd>: Copy {
    fn spread(self, simd: S) -> S::f64s;
}

impl<S: Simd> Operand<S> for f64 {
    #[inline(always)]
    fn spread(self, simd: S) -> S::f64s {
        simd.splat_f64s(self)
    }
}

impl<S: Simd> Operand<S> for Lanes<S> {
    #[inline(always)]
    fn spread(self, _: S) -> S::f64s {
        self.1
    }
}

macro_rules! operators {
    ($($name:ident $method:ident $call:ident),*) => {$(
        impl<S: Simd, B: Operand<S>> $name<B> for Lanes<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: B) -> Self {
                Self(self.0, self.0.$call(self.1, other.spread(self.0)))
            }
        }
    )*};
}
operators!(Add add add_f64s, Sub sub sub_f64s, Mul mul mul_f64s, Div div div_f64s);

macro_rules! methods {
    ($output:ident: $($method:ident $call:ident),*) => {$(
        #[inline(always)]
        pub(super) fn $method(self, other: impl Operand<S>) -> $output<S> {
            $output(self.0, self.0.$call(self.1, other.spread(self.0)))
        }
    )*};
}

impl<S: Simd> Neg for Lanes<S> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        self.xor_bits(-0.0)
    }
}

impl<S: Simd> Lanes<S> {
    methods!(Mask: lt less_than_f64s, le less_than_or_equal_f64s, eq equal_f64s);
    methods!(Lanes: and_bits and_f64s, or_bits or_f64s, xor_bits xor_f64s);

    #[inline(always)]
    pub(super) fn splat(self, value: f64) -> Self {
        Self(self.0, self.0.splat_f64s(value))
    }

    #[inline(always)]
    pub(super) fn gt(self, other: impl Operand<S>) -> Mask<S> {
        Self(self.0, other.spread(self.0)).lt(self)
    }

    /// False for NaN.
    #[inline(always)]
    pub(super) fn within(self, low: f64, high: f64) -> Mask<S> {
        self.splat(low).le(self) & self.le(high)
    }

    #[inline(always)]
    pub(super) fn is_nan(self) -> Mask<S> {
        !self.eq(self)
    }

    #[inline(always)]
    pub(super) fn abs(self) -> Self {
        Self(self.0, self.0.abs_f64s(self.1))
    }

    /// Negates the lanes in which `other` has its sign bit set.
    #[inline(always)]
    pub(super) fn times_sign(self, other: Self) -> Self {
        self.xor_bits(other.and_bits(-0.0))
    }

    #[inline(always)]
    pub(super) fn sqrt(self) -> Self {
        Self(self.0, self.0.sqrt_f64s(self.1))
    }

    /// `self · factor + term`, rounded once.
    #[inline(always)]
    pub(super) fn fma(self, factor: impl Operand<S>, term: impl Operand<S>) -> Self {
        let simd = self.0;
        Self(simd, simd.mul_add_f64s(self.1, factor.spread(simd), term.spread(simd)))
    }

    /// `Σ coefficients[k] · selfᵏ` for even `N`, as two Horner chains that run side by side.
    #[inline(always)]
    pub(super) fn polynomial<const N: usize>(self, coefficients: &[f64; N]) -> Self {
        let (simd, square) = (self.0, (self * self).1);
        let mut even = simd.splat_f64s(coefficients[N - 2]);
        let mut odd = simd.splat_f64s(coefficients[N - 1]);
        for k in (0..N / 2 - 1).rev() {
            even = simd.mul_add_e_f64s(even, square, simd.splat_f64s(coefficients[2 * k]));
            odd = simd.mul_add_e_f64s(odd, square, simd.splat_f64s(coefficients[2 * k + 1]));
        }
        Self(simd, simd.mul_add_e_f64s(odd, self.1, even))
    }

    /// Rotates the bit pattern of each lane to the left.
    #[inline(always)]
    pub(super) fn rotate_bits<const PLACES: u32>(mut self) -> Self {
        for bits in bytemuck::cast_slice_mut::<_, u64>(slice::from_mut(&mut self.1)) {
            *bits = bits.rotate_left(PLACES);
        }
        self
    }

    /// Replaces the lanes of `wanted` by `scalar(a, b)`.
    #[inline(always)]
    pub(super) fn patch(
        self,
        wanted: Mask<S>,
        [a, b]: [Self; 2],
        scalar: impl Fn(f64, f64) -> f64,
    ) -> Self {
        let simd = self.0;
        if simd.first_true_m64s(wanted.1) >= S::F64_LANES {
            return self;
        }
        let mut vectors = [self.1, wanted.select(1.0, 0.0).1, a.1, b.1];
        patch_lanes(bytemuck::cast_slice_mut(&mut vectors), &scalar);
        Self(simd, vectors[0])
    }
}

/// `values` holds four vectors in a row: results, flags, and two arguments.
#[cold]
#[inline(never)]
fn patch_lanes(values: &mut [f64], scalar: &dyn Fn(f64, f64) -> f64) {
    let width = values.len() / 4;
    for lane in 0..width {
        if values[width + lane] != 0.0 {
            values[lane] = scalar(values[2 * width + lane], values[3 * width + lane]);
        }
    }
}

impl<S: Simd> Mask<S> {
    #[inline(always)]
    pub(super) fn select(self, yes: impl Operand<S>, no: impl Operand<S>) -> Lanes<S> {
        let simd = self.0;
        Lanes(simd, simd.select_f64s(self.1, yes.spread(simd), no.spread(simd)))
    }
}

impl<S: Simd> BitAnd for Mask<S> {
    type Output = Self;
    #[inline(always)]
    fn bitand(self, other: Self) -> Self {
        Self(self.0, self.0.and_m64s(self.1, other.1))
    }
}

impl<S: Simd> BitOr for Mask<S> {
    type Output = Self;
    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        Self(self.0, self.0.or_m64s(self.1, other.1))
    }
}

impl<S: Simd> Not for Mask<S> {
    type Output = Self;
    #[inline(always)]
    fn not(self) -> Self {
        Self(self.0, self.0.not_m64s(self.1))
    }
}
