//! Numbers for products of many small probabilities.

use std::ops::{Add, Div, Mul};

/// What state reduction computes with.
pub(super) trait Number: Copy + Add<Output = Self> + Mul<Output = Self> + Div<Output = Self> {
    fn new(value: f64) -> Self;
    fn get(self) -> f64;
    fn is_zero(self) -> bool;
}

/// An `f64` that becomes NaN where a product or a quotient would lose digits to its range.
#[derive(Clone, Copy)]
pub(super) struct Guarded(f64);

impl Guarded {
    #[inline]
    fn checked(result: f64, is_exactly_zero: bool) -> Self {
        Self(if (1e-290..1e290).contains(&result.abs()) || is_exactly_zero { result } else { f64::NAN })
    }
}

impl Number for Guarded {
    #[inline]
    fn new(value: f64) -> Self {
        Self(value)
    }

    #[inline]
    fn get(self) -> f64 {
        self.0
    }

    #[inline]
    fn is_zero(self) -> bool {
        self.0 == 0.0
    }
}

impl Add for Guarded {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl Mul for Guarded {
    type Output = Self;

    #[inline]
    fn mul(self, other: Self) -> Self {
        Self::checked(self.0 * other.0, self.is_zero() || other.is_zero())
    }
}

impl Div for Guarded {
    type Output = Self;

    #[inline]
    fn div(self, other: Self) -> Self {
        Self::checked(self.0 / other.0, self.is_zero())
    }
}

/// 2²⁵⁶.
const RADIX: f64 = f64::from_bits((1023 + 256) << 52);

/// mantissa·RADIX^exponent, with a mantissa of zero or within a factor RADIX of 1.
#[derive(Clone, Copy)]
pub(super) struct Extended {
    mantissa: f64,
    exponent: i64,
}

impl Extended {
    fn normal(mut mantissa: f64, mut exponent: i64) -> Self {
        while mantissa.is_finite() && mantissa.abs() >= RADIX {
            mantissa /= RADIX;
            exponent += 1;
        }
        while mantissa != 0.0 && mantissa.abs() < 1.0 / RADIX {
            mantissa *= RADIX;
            exponent -= 1;
        }
        Self { mantissa, exponent }
    }

    /// Its value over RADIX^exponent.
    fn at(self, exponent: i64) -> f64 {
        let shift = (self.exponent - exponent).clamp(-6, 6);
        let factor = if shift < 0 { 1.0 / RADIX } else { RADIX };
        (0..shift.abs()).fold(self.mantissa, |value, _| value * factor)
    }
}

impl Number for Extended {
    fn new(value: f64) -> Self {
        Self::normal(value, 0)
    }

    fn get(self) -> f64 {
        self.at(0)
    }

    fn is_zero(self) -> bool {
        self.mantissa == 0.0
    }
}

impl Add for Extended {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        if self.is_zero() || other.is_zero() {
            return if self.is_zero() { other } else { self };
        }
        let exponent = self.exponent.max(other.exponent);
        Self::normal(self.at(exponent) + other.at(exponent), exponent)
    }
}

impl Mul for Extended {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        Self::normal(self.mantissa * other.mantissa, self.exponent + other.exponent)
    }
}

impl Div for Extended {
    type Output = Self;

    fn div(self, other: Self) -> Self {
        Self::normal(self.mantissa / other.mantissa, self.exponent - other.exponent)
    }
}
