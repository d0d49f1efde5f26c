//! Exp, log, Ein and the normal distribution as polynomials, for any [`Vector`].

use std::f64::consts::{LOG2_E, SQRT_2};

use super::coefficients::{
    EIN_FAR, EIN_NEAR, EIN_SMALL, EXP, LOG, NORMAL_QUANTILE, NORMAL_TAIL, SLOPE_SMALL,
};
use super::{Mask, Vector};
use crate::special::{EULER, LN_SQRT_2PI};

// ln 2 in two parts; whole multiples of the first are exact.
const LN_2_HIGH: f64 = 0.693_147_180_369_123_8;
const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;
/// Adding and subtracting 1.5·2⁵² rounds to a whole number.
pub(super) const ROUNDER: f64 = 6_755_399_441_055_744.0;
/// Above this logarithm of t, exp(−t) is zero.
pub const SATURATION: f64 = 6.7;

/// The entire exponential integral Ein(t) = γ + ln t + E1(t) at t = exp z, with its derivatives in z.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct EinTerms<V> {
    /// Ein(t).
    pub value: V,
    /// The first derivative, 1 − exp(−t).
    pub slope: V,
    /// exp(−t), accurate also where `slope` rounds to 1.
    pub complement: V,
    /// The second derivative, t·exp(−t).
    pub curvature: V,
}

/// Horner's rule on the even and the odd powers apart, which halves the chain of dependent steps.
#[inline(always)]
fn polynomial<V: Vector, const N: usize>(x: V, coefficients: &[f64; N]) -> V {
    let square = x * x;
    let (mut top, mut next) = (x.splat(coefficients[N - 1]), x.splat(coefficients[N - 2]));
    let mut left = N - 2;
    while left >= 2 {
        top = top.mul_add(square, x.splat(coefficients[left - 1]));
        next = next.mul_add(square, x.splat(coefficients[left - 2]));
        left -= 2;
    }
    if left == 1 {
        next.mul_add(x, top.mul_add(square, x.splat(coefficients[0])))
    } else {
        top.mul_add(x, next)
    }
}

/// Returns (q, k) with exp x = (1 + q)·2^k, for x of size up to 760.
#[inline(always)]
fn reduce<V: Vector>(x: V) -> (V, V) {
    let k = x.mul_add(x.splat(LOG2_E), x.splat(ROUNDER)) - ROUNDER;
    let r = k.mul_add(x.splat(-LN_2_LOW), k.mul_add(x.splat(-LN_2_HIGH), x));
    (polynomial(r, &EXP).mul_add(r * r, r), k)
}

#[inline(always)]
pub(super) fn exp<V: Vector>(x: V) -> V {
    let (q, k) = reduce(x.splat(-750.0).max(x.splat(710.0).min(x)));
    (q + 1.0).times_power_of_two(k)
}

#[inline(always)]
pub(super) fn small_exp<V: Vector>(x: V) -> V {
    let (q, k) = reduce(x.splat(V::UNDERFLOW).max(x));
    let power = k.power_of_two();
    q.mul_add(power, power)
}

#[inline(always)]
pub(super) fn ln<V: Vector>(x: V) -> V {
    let (mantissa, exponent) = x.mantissa_and_exponent();
    let high = x.splat(SQRT_2).less(mantissa);
    let (mantissa, exponent) =
        (V::select(high, mantissa * 0.5, mantissa), V::select(high, exponent + 1.0, exponent));
    let excess = mantissa - 1.0;
    let f = excess / (mantissa + 1.0);
    let square = f * f;
    // 2f = excess − f·excess, which keeps the leading term exact.
    let correction = f.mul_add(polynomial(square, &LOG).mul_add(square, -excess), exponent * LN_2_LOW);
    let result = exponent.mul_add(x.splat(LN_2_HIGH), excess + correction);

    let (zero, infinity) = (x.splat(0.0), x.splat(f64::INFINITY));
    let ordinary = zero.less(x) & x.less(infinity);
    if !(!ordinary).any() {
        return result;
    }
    let edge =
        V::select(x.equals(zero), -infinity, V::select(x.equals(infinity), infinity, x.splat(f64::NAN)));
    V::select(ordinary, result, edge)
}

#[inline(always)]
pub(super) fn ein_of_exp<V: Vector>(z: V) -> EinTerms<V> {
    ein(
        small_exp(z.splat(SATURATION).min(z)),
        #[inline(always)]
        || z,
    )
}

#[inline(always)]
pub(super) fn ein<V: Vector>(t: V, log: impl FnOnce() -> V) -> EinTerms<V> {
    let one = t.splat(1.0);
    // Rare choices keep whole vectors here, where no second exponential is needed.
    if !t.splat(0.25).less(t).any() {
        let slope = t * polynomial(t, &SLOPE_SMALL);
        let complement = one - slope;
        return EinTerms {
            value: t * polynomial(t, &EIN_SMALL),
            slope,
            complement,
            curvature: t * complement,
        };
    }
    let (q, k) = reduce(t.splat(V::UNDERFLOW).max(-t));
    let power = k.power_of_two();
    let complement = q.mul_add(power, power);
    let mut value = t * polynomial(t - 2.0, &EIN_NEAR);
    let far = t.splat(4.0).less(t);
    if far.any() {
        let tail = complement.mul_add(polynomial(one / t - 0.125, &EIN_FAR), log() + EULER);
        value = V::select(far, tail, value);
    }
    EinTerms { value, slope: (-q).mul_add(power, one - power), complement, curvature: t * complement }
}

#[inline(always)]
pub(super) fn normal<V: Vector>(x: V) -> (V, V) {
    let size = x.splat(40.0).min(x.abs());
    let (bell, inverse) = (exp(size * size * -0.5), x.splat(1.0) / (size + 5.0));
    let tail = bell * inverse * polynomial((size - 5.0) * inverse, &NORMAL_TAIL);
    (V::select(x.less(x.splat(0.0)), tail, -tail + 1.0), bell * (-LN_SQRT_2PI).exp())
}

#[inline(always)]
pub(super) fn normal_quantile<V: Vector>(p: V) -> V {
    let tail = p.splat(1e-300).max(p.min(-p + 1.0));
    let log_root = ln(ln(tail) * -2.0) * 0.5;
    let size = exp(log_root) * polynomial((log_root - 1.9) * (1.0 / 1.75), &NORMAL_QUANTILE);
    V::select(p.less(p.splat(0.5)), -size, size)
}
