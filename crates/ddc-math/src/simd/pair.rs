//! Two registers as one vector.
//!
//! A polynomial is a chain of dependent steps, each of which waits several cycles for the last.
//! Two chains side by side keep the processor's units busy.

use std::ops::{Add, BitAnd, BitOr, Div, Mul, Neg, Not, Sub};

use super::vector::Format;
use super::{Mask, Vector};

#[derive(Clone, Copy, Debug)]
pub struct Pair<V>(V, V);

impl<V: Copy> Pair<V> {
    #[inline(always)]
    pub(super) fn of(half: V) -> Self {
        Self(half, half)
    }
}

macro_rules! by_halves {
    ($bound:ident: $($trait:ident $method:ident),*) => {$(
        impl<V: $bound> $trait for Pair<V> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0.$method(other.0), self.1.$method(other.1))
            }
        }
    )*};
}
by_halves!(Vector: Add add, Sub sub, Mul mul, Div div);
by_halves!(Mask: BitAnd bitand, BitOr bitor);

macro_rules! with_scalar {
    ($($trait:ident $method:ident),*) => {$(
        impl<V: Vector> $trait<f64> for Pair<V> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self.$method(self.splat(other))
            }
        }
    )*};
}
with_scalar!(Add add, Sub sub, Mul mul);

impl<V: Vector> Neg for Pair<V> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self(-self.0, -self.1)
    }
}

impl<M: Mask> Not for Pair<M> {
    type Output = Self;
    #[inline(always)]
    fn not(self) -> Self {
        Self(!self.0, !self.1)
    }
}

impl<M: Mask> Mask for Pair<M> {
    #[inline(always)]
    fn any(self) -> bool {
        (self.0 | self.1).any()
    }
}

impl<V: Vector> Format for Pair<V> {
    const UNDERFLOW: f64 = V::UNDERFLOW;

    #[inline(always)]
    fn power_of_two(self) -> Self {
        Self(self.0.power_of_two(), self.1.power_of_two())
    }

    #[inline(always)]
    fn times_power_of_two(self, exponent: Self) -> Self {
        Self(self.0.times_power_of_two(exponent.0), self.1.times_power_of_two(exponent.1))
    }
    #[inline(always)]
    fn mantissa_and_exponent(self) -> (Self, Self) {
        let (first, second) = (self.0.mantissa_and_exponent(), self.1.mantissa_and_exponent());
        (Self(first.0, second.0), Self(first.1, second.1))
    }
}

impl<V: Vector> Vector for Pair<V> {
    const LANES: usize = 2 * V::LANES;
    type Mask = Pair<V::Mask>;

    #[inline(always)]
    fn splat(self, value: f64) -> Self {
        Self(self.0.splat(value), self.0.splat(value))
    }
    #[inline(always)]
    fn load(self, from: &[f64], at: usize) -> Self {
        let lanes = &from[at..at + Self::LANES];
        Self(self.0.load(lanes, 0), self.0.load(lanes, V::LANES))
    }
    #[inline(always)]
    fn store(self, to: &mut [f64], at: usize) {
        let lanes = &mut to[at..at + Self::LANES];
        self.0.store(lanes, 0);
        self.1.store(lanes, V::LANES);
    }
    #[inline(always)]
    fn mul_add(self, factor: Self, addend: Self) -> Self {
        Self(self.0.mul_add(factor.0, addend.0), self.1.mul_add(factor.1, addend.1))
    }
    #[inline(always)]
    fn max(self, other: Self) -> Self {
        Self(self.0.max(other.0), self.1.max(other.1))
    }
    #[inline(always)]
    fn min(self, other: Self) -> Self {
        Self(self.0.min(other.0), self.1.min(other.1))
    }
    #[inline(always)]
    fn less(self, other: Self) -> Self::Mask {
        Pair(self.0.less(other.0), self.1.less(other.1))
    }
    #[inline(always)]
    fn equals(self, other: Self) -> Self::Mask {
        Pair(self.0.equals(other.0), self.1.equals(other.1))
    }
    #[inline(always)]
    fn select(mask: Self::Mask, yes: Self, no: Self) -> Self {
        Self(V::select(mask.0, yes.0, no.0), V::select(mask.1, yes.1, no.1))
    }
    #[inline(always)]
    fn sum(self) -> f64 {
        (self.0 + self.1).sum()
    }
    #[inline(always)]
    fn largest(self) -> f64 {
        self.0.max(self.1).largest()
    }
}
