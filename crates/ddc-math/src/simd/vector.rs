//! The operations that a kernel may use.

use std::ops::{Add, BitAnd, BitOr, Div, Mul, Neg, Not, Sub};

use super::functions;

/// What exp and log need of the number format. It also seals [`Vector`].
pub trait Format: Sized {
    /// `self · 2^exponent`, for `self` near 1 and a whole `exponent` of size up to 1100.
    fn times_power_of_two(self, exponent: Self) -> Self;

    /// An argument of exp whose nearest [`power_of_two`](Self::power_of_two) is zero.
    const UNDERFLOW: f64 = -750.0;

    /// 2^`self` for a whole number from that of `UNDERFLOW` to 1023.
    fn power_of_two(self) -> Self;

    /// A positive finite number as a mantissa in [1, 2) and an exponent.
    fn mantissa_and_exponent(self) -> (Self, Self);
}

/// One truth value for each lane of a [`Vector`].
pub trait Mask: Copy + BitAnd<Output = Self> + BitOr<Output = Self> + Not<Output = Self> {
    /// Whether some lane is true.
    fn any(self) -> bool;
}

/// Several `f64` that are computed on at once. See the [module](super) for an example.
pub trait Vector:
    Format
    + Copy
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
    + Add<f64, Output = Self>
    + Sub<f64, Output = Self>
    + Mul<f64, Output = Self>
{
    /// How many numbers it holds; a divisor of [`PADDING`](super::PADDING).
    const LANES: usize;

    /// The result of a comparison.
    type Mask: Mask;

    /// `value` in every lane. `self` is only the proof that the processor has this type's instructions.
    fn splat(self, value: f64) -> Self;

    /// Reads `from[at..at + LANES]`. `self` is the same proof.
    ///
    /// # Panics
    /// If that range is out of bounds.
    fn load(self, from: &[f64], at: usize) -> Self;

    /// Writes `to[at..at + LANES]`.
    ///
    /// # Panics
    /// If that range is out of bounds.
    fn store(self, to: &mut [f64], at: usize);

    /// `self · factor + addend`, with one rounding where the processor can.
    fn mul_add(self, factor: Self, addend: Self) -> Self;

    /// The larger of the two; `other` if either is NaN.
    fn max(self, other: Self) -> Self;

    /// The smaller of the two; `other` if either is NaN.
    fn min(self, other: Self) -> Self;

    /// Where `self < other`.
    fn less(self, other: Self) -> Self::Mask;

    /// Where `self == other`.
    fn equals(self, other: Self) -> Self::Mask;

    /// `yes` where the mask is true, `no` elsewhere.
    fn select(mask: Self::Mask, yes: Self, no: Self) -> Self;

    /// The sum of the lanes.
    fn sum(self) -> f64;

    /// Adds to `to[at..at + LANES]`.
    #[inline(always)]
    fn add_to(self, to: &mut [f64], at: usize) {
        (self + self.load(to, at)).store(to, at);
    }

    /// The absolute value.
    #[inline(always)]
    fn abs(self) -> Self {
        self.max(-self)
    }

    /// The largest lane, of lanes that are not NaN.
    #[inline(always)]
    fn largest(self) -> f64 {
        let mut lanes = [0.0; super::PADDING];
        self.store(&mut lanes, 0);
        let mut width = Self::LANES;
        while width > 1 {
            width /= 2;
            for i in 0..width {
                lanes[i] = if lanes[i] > lanes[i + width] { lanes[i] } else { lanes[i + width] };
            }
        }
        lanes[0]
    }

    /// The exponential, to 2 units in the last place.
    #[inline(always)]
    fn exp(self) -> Self {
        functions::exp(self)
    }

    /// The natural logarithm, to 2 units in the last place.
    #[inline(always)]
    fn ln(self) -> Self {
        functions::ln(self)
    }

    /// The standard normal distribution function and density, to 2·10⁻¹⁶·(4 + x²) relative.
    #[inline(always)]
    fn normal(self) -> (Self, Self) {
        functions::normal(self)
    }

    /// A quicker exp for arguments up to 700. It may give zero for a result below 10⁻³⁰⁷.
    #[inline(always)]
    fn small_exp(self) -> Self {
        functions::small_exp(self)
    }

    /// The standard normal quantile, to 10⁻¹³. A tail of less than 10⁻³⁰⁰ counts as that.
    #[inline(always)]
    fn normal_quantile(self) -> Self {
        functions::normal_quantile(self)
    }

    /// With t = exp(`self`): Ein(t) and the terms of its derivatives, to 1e-14 relative or 1e-304 absolute.
    #[inline(always)]
    fn ein_of_exp(self) -> functions::EinTerms<Self> {
        functions::ein_of_exp(self)
    }

    /// The same from t itself, which saves an exponential. `log` gives ln t, and is called only if some t is
    /// large. Any t above exp([`SATURATION`](super::SATURATION)) may stand for a larger one.
    #[inline(always)]
    fn ein(self, log: impl FnOnce() -> Self) -> functions::EinTerms<Self> {
        functions::ein(self, log)
    }
}

/// Gives a vector type its operators with an `f64` on the right, and negation.
macro_rules! scalar_operators {
    ($vector:ty) => {
        scalar_operators!($vector, Add add +, Sub sub -, Mul mul *);
        impl std::ops::Neg for $vector {
            type Output = Self;
            #[inline(always)]
            fn neg(self) -> Self {
                self.splat(-0.0) - self
            }
        }
    };
    ($vector:ty, $($trait:ident $method:ident $operator:tt),*) => {$(
        impl std::ops::$trait<f64> for $vector {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self $operator self.splat(other)
            }
        }
    )*};
}
pub(super) use scalar_operators;
