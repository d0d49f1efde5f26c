//! The levels that need no detection and no intrinsics: scalar, and NEON.

use std::marker::PhantomData;

use super::functions::SATURATION;
use super::vector::Format;
use super::{EinTerms, Mask, Vector};
use crate::special;

/// Proof of an instruction set that every processor of the target has.
#[derive(Debug)]
pub struct Baseline<V>(PhantomData<V>);

impl<V: Vector + Default> Baseline<V> {
    pub(super) const PROOF: Self = Self(PhantomData);

    #[inline(never)]
    pub fn run<R>(self, kernel: impl FnOnce(V) -> R) -> R {
        kernel(V::default())
    }
}

impl Mask for bool {
    #[inline(always)]
    fn any(self) -> bool {
        self
    }
}

impl Format for f64 {
    #[inline(always)]
    fn power_of_two(self) -> Self {
        1f64.times_power_of_two(self)
    }

    #[inline(always)]
    fn times_power_of_two(self, exponent: f64) -> f64 {
        // Two factors, since 2^exponent itself may be out of range.
        let power = |k: i64| f64::from_bits(((k + 1023) as u64) << 52);
        let k = exponent as i64;
        self * power(k >> 1) * power(k - (k >> 1))
    }

    #[inline(always)]
    fn mantissa_and_exponent(self) -> (f64, f64) {
        let (normal, bias) =
            if self < f64::MIN_POSITIVE { (self * (1u64 << 54) as f64, 1077) } else { (self, 1023) };
        let bits = normal.to_bits();
        (f64::from_bits(bits & ((1 << 52) - 1) | 1f64.to_bits()), ((bits >> 52) as i64 - bias) as f64)
    }
}

impl Vector for f64 {
    const LANES: usize = 1;
    type Mask = bool;

    #[inline(always)]
    fn splat(self, value: f64) -> f64 {
        value
    }
    #[inline(always)]
    fn load(self, from: &[f64], at: usize) -> f64 {
        from[at]
    }
    #[inline(always)]
    fn store(self, to: &mut [f64], at: usize) {
        to[at] = self;
    }
    // Not fused: without the instruction, `f64::mul_add` is a slow library call.
    #[inline(always)]
    fn mul_add(self, factor: f64, addend: f64) -> f64 {
        self * factor + addend
    }
    #[inline(always)]
    fn max(self, other: f64) -> f64 {
        if self > other { self } else { other }
    }
    #[inline(always)]
    fn min(self, other: f64) -> f64 {
        if self < other { self } else { other }
    }
    #[inline(always)]
    fn less(self, other: f64) -> bool {
        self < other
    }
    #[inline(always)]
    fn equals(self, other: f64) -> bool {
        self == other
    }
    #[inline(always)]
    fn select(mask: bool, yes: f64, no: f64) -> f64 {
        if mask { yes } else { no }
    }
    #[inline(always)]
    fn sum(self) -> f64 {
        self
    }
    #[inline(always)]
    fn exp(self) -> f64 {
        f64::exp(self)
    }
    #[inline(always)]
    fn ln(self) -> f64 {
        f64::ln(self)
    }
    #[inline]
    fn small_exp(self) -> f64 {
        f64::exp(self)
    }
    #[inline]
    fn ein_of_exp(self) -> EinTerms<f64> {
        f64::exp(if self > SATURATION { SATURATION } else { self }).ein(|| self)
    }
    #[inline]
    fn ein(self, log: impl FnOnce() -> f64) -> EinTerms<f64> {
        let complement = f64::exp(-self);
        if complement == 0.0 {
            return EinTerms { value: log() + special::EULER, slope: 1.0, complement, curvature: 0.0 };
        }
        EinTerms {
            value: special::ein(self),
            slope: -(-self).exp_m1(),
            complement,
            curvature: self * complement,
        }
    }
}

#[cfg(any(test, not(target_arch = "x86_64")))]
pub use four::Four;

/// NEON is part of every 64-bit ARM target, so the compiler itself turns arithmetic on small
/// arrays into it. That keeps the code testable on any processor.
#[cfg(any(test, not(target_arch = "x86_64")))]
mod four {
    use std::array::from_fn;
    use std::ops::{Add, BitAnd, BitOr, Div, Mul, Not, Sub};

    use super::{Format, Mask, Vector};
    use crate::simd::vector::scalar_operators;

    /// Two NEON registers.
    #[derive(Clone, Copy, Debug, Default)]
    pub struct Four([f64; 4]);

    #[derive(Clone, Copy, Debug)]
    pub struct FourMask([bool; 4]);

    macro_rules! lanewise {
        ($type:ident: $($trait:ident $method:ident $operator:tt),*) => {$(
            impl $trait for $type {
                type Output = Self;
                #[inline(always)]
                fn $method(self, other: Self) -> Self {
                    Self(from_fn(|i| self.0[i] $operator other.0[i]))
                }
            }
        )*};
    }
    lanewise!(Four: Add add +, Sub sub -, Mul mul *, Div div /);
    lanewise!(FourMask: BitAnd bitand &, BitOr bitor |);
    scalar_operators!(Four);

    impl Not for FourMask {
        type Output = Self;
        #[inline(always)]
        fn not(self) -> Self {
            Self(self.0.map(|lane| !lane))
        }
    }

    impl Mask for FourMask {
        #[inline(always)]
        fn any(self) -> bool {
            self.0[0] | self.0[1] | self.0[2] | self.0[3]
        }
    }

    impl Format for Four {
        #[inline(always)]
        fn power_of_two(self) -> Self {
            Self(self.0.map(f64::power_of_two))
        }

        #[inline(always)]
        fn times_power_of_two(self, exponent: Self) -> Self {
            Self(from_fn(|i| self.0[i].times_power_of_two(exponent.0[i])))
        }
        #[inline(always)]
        fn mantissa_and_exponent(self) -> (Self, Self) {
            let parts = self.0.map(f64::mantissa_and_exponent);
            (Self(parts.map(|part| part.0)), Self(parts.map(|part| part.1)))
        }
    }

    impl Vector for Four {
        const LANES: usize = 4;
        type Mask = FourMask;

        #[inline(always)]
        fn splat(self, value: f64) -> Self {
            Self([value; 4])
        }
        #[inline(always)]
        fn load(self, from: &[f64], at: usize) -> Self {
            let lanes = &from[at..at + 4];
            Self(from_fn(|i| lanes[i]))
        }
        #[inline(always)]
        fn store(self, to: &mut [f64], at: usize) {
            to[at..at + 4].copy_from_slice(&self.0);
        }
        #[inline(always)]
        fn mul_add(self, factor: Self, addend: Self) -> Self {
            Self(from_fn(|i| f64::mul_add(self.0[i], factor.0[i], addend.0[i])))
        }
        #[inline(always)]
        fn max(self, other: Self) -> Self {
            Self::select(other.less(self), self, other)
        }
        #[inline(always)]
        fn min(self, other: Self) -> Self {
            Self::select(self.less(other), self, other)
        }
        #[inline(always)]
        fn less(self, other: Self) -> FourMask {
            FourMask(from_fn(|i| self.0[i] < other.0[i]))
        }
        #[inline(always)]
        fn equals(self, other: Self) -> FourMask {
            FourMask(from_fn(|i| self.0[i] == other.0[i]))
        }
        #[inline(always)]
        fn select(mask: FourMask, yes: Self, no: Self) -> Self {
            Self(from_fn(|i| if mask.0[i] { yes.0[i] } else { no.0[i] }))
        }
        #[inline(always)]
        fn sum(self) -> f64 {
            (self.0[0] + self.0[2]) + (self.0[1] + self.0[3])
        }
    }
}
