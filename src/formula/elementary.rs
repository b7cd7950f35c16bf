//! Elementary functions on vectors, accurate to a few units in the last place.
//!
//! Each reduces its argument and sums a Taylor series. Lanes with extreme arguments go to the
//! scalar function one by one, so that a result never depends on its neighbours. Exponentials and
//! powers below e⁻⁷⁰⁸ are zero, because arithmetic on subnormal numbers is very slow.

use std::f64::consts::{FRAC_2_PI, FRAC_PI_2, FRAC_PI_4, LN_2, LOG2_E, PI, SQRT_2};

use pulp::Simd;

use super::lanes::Lanes;
use super::operation::Binary;

/// 1.5 · 2⁵². Adding it rounds to an integer, which is left in the low bits of the sum.
const ROUNDER: f64 = 6_755_399_441_055_744.0;
const FRACTION_BITS: f64 = f64::from_bits((1 << 52) - 1);
const EXPONENT_BITS: f64 = f64::INFINITY;
/// What `LN_2` lacks of log 2.
const LN_2_TAIL: f64 = 2.319_046_813_846_299_6e-17;
/// π/2 as a sum of three numbers.
const QUARTER_TURN: [f64; 3] = [FRAC_PI_2, 6.123_233_995_736_766e-17, -1.497_384_904_859_169_8e-33];

/// `ratioᵏ / (first + stride·k)!`
const fn factorial_series<const N: usize>(first: usize, stride: usize, ratio: f64) -> [f64; N] {
    let mut series = [0.0; N];
    let (mut k, mut n, mut factorial, mut sign) = (0, 0, 1.0, 1.0);
    while k < N {
        while n < first + stride * k {
            n += 1;
            factorial *= n as f64;
        }
        series[k] = sign / factorial;
        sign *= ratio;
        k += 1;
    }
    series
}

/// `scale · ratioᵏ / (2k + 3)`
const fn odd_series<const N: usize>(mut scale: f64, ratio: f64) -> [f64; N] {
    let mut series = [0.0; N];
    let mut k = 0;
    while k < N {
        series[k] = scale / (2 * k + 3) as f64;
        scale *= ratio;
        k += 1;
    }
    series
}

/// `(eʳ − 1 − r)/r²` in r.
const EXP: [f64; 12] = factorial_series(2, 1, 1.0);
/// `(r − sin r)/r³` in r².
const SIN: [f64; 8] = factorial_series(3, 2, -1.0);
/// `(1 − cos r)/r²` in r².
const COS: [f64; 8] = factorial_series(2, 2, -1.0);
/// `2 (atanh s − s)/s³` in s².
const ATANH: [f64; 12] = odd_series(2.0, 1.0);
/// `(atan s − s)/s³` in s².
const ATAN: [f64; 20] = odd_series(-1.0, -1.0);

impl<S: Simd> Lanes<S> {
    /// `(2ᵏ⁻¹, q)` with `exp(self + tail) = 2ᵏ (1 + q)`, for `self` from −708 to 710.
    #[inline(always)]
    fn exp_parts(self, tail: Self) -> (Self, Self) {
        let biased = self.fma(LOG2_E, ROUNDER + 1022.0);
        let k = biased - (ROUNDER + 1022.0);
        let r = k.fma(-LN_2, self) + k.fma(-LN_2_TAIL, tail);
        let half_scale = biased.rotate_bits::<52>().and_bits(EXPONENT_BITS);
        (half_scale, (r * r).fma(r.polynomial(&EXP), r))
    }

    /// `exp(self + tail)` for a tiny `tail`.
    #[inline(always)]
    fn exp_with_tail(self, tail: Self) -> Self {
        let vanishes = self.lt(-708.0);
        let clamped = vanishes.select(0.0, self.gt(710.0).select(710.0, self));
        let (half_scale, q) = clamped.exp_parts(tail);
        vanishes.select(0.0, q.fma(2.0, 2.0) * half_scale)
    }

    #[inline(always)]
    pub(super) fn exp(self) -> Self {
        self.exp_with_tail(self.splat(0.0))
    }

    /// `exp(self) − 1` for `self ≥ 0`, which is capped at 700.
    #[inline(always)]
    fn capped_exp_m1(self) -> Self {
        let (half_scale, q) = self.gt(700.0).select(700.0, self).exp_parts(self.splat(0.0));
        let scale = half_scale + half_scale;
        scale.fma(q, scale - 1.0)
    }

    #[inline(always)]
    pub(super) fn tanh(self) -> Self {
        let grown = (self.abs() * 2.0).capped_exp_m1();
        (grown / (grown + 2.0)).times_sign(self)
    }

    #[inline(always)]
    pub(super) fn sinh(self) -> Self {
        let grown = self.abs().capped_exp_m1();
        let size = (grown + grown / (grown + 1.0)) * 0.5;
        size.times_sign(self).near_overflow(self, f64::sinh)
    }

    #[inline(always)]
    pub(super) fn cosh(self) -> Self {
        let grown = self.abs().capped_exp_m1() + 1.0;
        grown.fma(0.5, self.splat(0.5) / grown).near_overflow(self, f64::cosh)
    }

    /// Corrects a hyperbolic function where its `argument` was capped.
    #[inline(always)]
    fn near_overflow(self, argument: Self, scalar: fn(f64) -> f64) -> Self {
        let size = argument.abs();
        let value = size.gt(711.0).select(self * f64::INFINITY, self);
        value.patch(size.within(700.0, 711.0), [argument; 2], |a, _| scalar(a))
    }

    #[inline(always)]
    pub(super) fn sech(self) -> Self {
        let decayed = (-self.abs()).exp();
        let visible = decayed.lt(1e-100).select(0.0, decayed);
        (decayed + decayed) / visible.fma(visible, 1.0)
    }

    /// The logarithm of a positive normal number, as a rounded value and its remainder.
    ///
    /// With `self = 2ᵏ m` and `s = (m − 1)/(m + 1)`, it is `k log 2 + 2 atanh s`.
    #[inline(always)]
    fn log_parts(self) -> (Self, Self) {
        let fraction = self.and_bits(FRACTION_BITS).or_bits(1.0);
        let biased = self.and_bits(EXPONENT_BITS).rotate_bits::<12>().or_bits(ROUNDER);
        let halve = fraction.gt(SQRT_2);
        let m = halve.select(fraction * 0.5, fraction);
        let k = biased - halve.select(ROUNDER + 1022.0, ROUNDER + 1023.0);

        let below = m - 1.0;
        let s = below / (m + 1.0);
        // The remainder is (m − 1) − s (2 + (m − 1)), and 2/(m + 1) = 1 − s.
        let twice_s_tail = (-s).fma(below, s.fma(-2.0, below)) * (-s + 1.0);
        let z = s * s;
        let series = (s * z).fma(z.polynomial(&ATANH), twice_s_tail.fma(z, twice_s_tail));

        let whole = k * LN_2;
        let whole_tail = k.fma(LN_2_TAIL, k.fma(LN_2, -whole));
        let sum = s.fma(2.0, whole);
        let tail = s.fma(2.0, whole - sum) + whole_tail + series;
        let rounded = sum + tail;
        (rounded, (sum - rounded) + tail)
    }

    #[inline(always)]
    pub(super) fn log(self) -> Self {
        let extreme = !self.within(f64::MIN_POSITIVE, f64::MAX);
        self.log_parts().0.patch(extreme, [self; 2], |a, _| a.ln())
    }

    #[inline(always)]
    pub(super) fn pow(self, exponent: Self) -> Self {
        let (log, log_tail) = self.log_parts();
        let product = exponent * log;
        let power = product.exp_with_tail(exponent.fma(log_tail, exponent.fma(log, -product)));
        // Bases that are zero or negative fill whole regions in `if(s > 0, s^1.1, 0)`.
        let fractional = !((exponent + ROUNDER) - ROUNDER).eq(exponent);
        let off_domain = fractional & self.within(f64::MIN, 0.0);
        let at_zero = exponent.gt(0.0).select(0.0, f64::INFINITY);
        let power = off_domain.select(self.eq(0.0).select(at_zero, f64::NAN), power);
        let covered =
            (off_domain | self.within(f64::MIN_POSITIVE, f64::MAX)) & exponent.within(-64.0, 64.0);
        power.patch(!covered, [self, exponent], |a, b| Binary::Pow.apply(a, b))
    }

    /// `self^(halves/2)` by repeated squaring.
    #[inline(always)]
    pub(super) fn half_power(self, halves: i32) -> Self {
        let mut power = if halves % 2 == 0 { self.splat(1.0) } else { self.sqrt() };
        let (mut square, mut remaining) = (self, halves.unsigned_abs() / 2);
        while remaining > 0 {
            if remaining % 2 == 1 {
                power = power * square;
            }
            remaining /= 2;
            if remaining > 0 {
                square = square * square;
            }
        }
        if halves < 0 { self.splat(1.0) / power } else { power }
    }

    /// `sin(self + quarter_turns · π/2)`, with `scalar` for large arguments.
    #[inline(always)]
    fn shifted_sine(self, quarter_turns: f64, scalar: fn(f64) -> f64) -> Self {
        let rounded = self.fma(FRAC_2_PI, ROUNDER);
        let k = rounded - ROUNDER;
        let r = k.fma(-QUARTER_TURN[0], self);
        let r = k.fma(-QUARTER_TURN[2], k.fma(-QUARTER_TURN[1], r));
        let z = r * r;
        let sine = (-r * z).fma(z.polynomial(&SIN), r);
        let cosine = (-z).fma(z.polynomial(&COS), 1.0);
        // The two low bits of the quadrant are moved to the sign bit in turn.
        let quadrant = rounded + quarter_turns;
        let is_odd = self.splat(1.0).times_sign(quadrant.rotate_bits::<63>()).lt(0.0);
        let value = is_odd.select(cosine, sine).times_sign(quadrant.rotate_bits::<62>());
        value.patch(self.abs().gt(1e9), [self; 2], |a, _| scalar(a))
    }

    #[inline(always)]
    pub(super) fn sin(self) -> Self {
        self.shifted_sine(0.0, f64::sin)
    }

    #[inline(always)]
    pub(super) fn cos(self) -> Self {
        self.shifted_sine(1.0, f64::cos)
    }

    /// The angle of the point `(x, self)`, reduced by symmetry to at most π/8.
    #[inline(always)]
    pub(super) fn atan2(self, x: Self) -> Self {
        let (rise, run) = (self.abs(), x.abs());
        let steep = rise.gt(run);
        let (small, large) = (steep.select(run, rise), steep.select(rise, run));
        let diagonal = small.gt(large * (SQRT_2 - 1.0));
        let s = diagonal.select(small - large, small) / diagonal.select(small + large, large);
        let z = s * s;
        let angle = (s * z).fma(z.polynomial(&ATAN), s) + diagonal.select(FRAC_PI_4, 0.0);
        let angle = steep.select(-angle + FRAC_PI_2, angle);
        let angle = x.lt(0.0).select(-angle + PI, angle);
        let angle = self.lt(0.0).select(-angle, angle);
        let extreme = !large.within(1e-300, 1e300);
        angle.patch(extreme, [self, x], |y, x| Binary::Atan2.apply(y, x))
    }

    #[inline(always)]
    pub(super) fn hypot(self, other: Self) -> Self {
        let square = self.fma(self, other * other);
        let extreme = !square.within(1e-290, f64::MAX);
        square.sqrt().patch(extreme, [self, other], |a, b| Binary::Hypot.apply(a, b))
    }
}
