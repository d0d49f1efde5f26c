//! The number type of a model's formulas.

use std::fmt;
use std::iter::{Product, Sum};
use std::marker::PhantomData;
use std::ops::{Add, AddAssign, Div, DivAssign, Mul, MulAssign, Neg, Sub, SubAssign};

use super::atoms::Operation;
use super::recorder;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Source {
    Constant,
    Atom {
        atom: u32,
        stamp: u64,
    },
    Sum {
        start: u32,
        len: u32,
        stamp: u64,
    },
    /// A long sum with additions that are not yet merged.
    Chain {
        link: u32,
        stamp: u64,
    },
}

/// A number that may depend on the parameters. It mixes freely with `f64`.
///
/// A `Real` records the formula, not one value of it. That is how the library knows its exact
/// derivatives, and which parameters enter linearly. So it cannot be compared: branch on the state
/// and the choice, and use [`max`](Self::max), [`min`](Self::min) and [`abs`](Self::abs) on
/// parameters. Do not keep one from one call of the model for the next: compiling reports
/// that as [`Error::StaleReal`](crate::Error::StaleReal).
///
/// ```
/// use ddc_core::Real;
///
/// fn utility(income: f64, theta: &[Real]) -> Real {
///     let consumption = income - 2.0 * theta[0];
///     consumption.powf(1.0 - theta[1]) / (1.0 - theta[1])
/// }
///
/// assert_eq!(utility(6.0, &[1.0.into(), 0.5.into()]).constant(), Some(4.0));
/// ```
#[derive(Clone, Copy)]
pub struct Real {
    /// The number is `constant + slope·source`.
    pub(super) constant: f64,
    pub(super) slope: f64,
    pub(super) source: Source,
    /// Its source is in one thread's record.
    thread: PhantomData<*const ()>,
}

impl Real {
    /// The constant 0.
    pub const ZERO: Self = Self::new(0.0, 0.0, Source::Constant);

    /// The constant 1.
    pub const ONE: Self = Self::new(1.0, 0.0, Source::Constant);

    #[inline]
    pub(super) const fn new(constant: f64, slope: f64, source: Source) -> Self {
        Self { constant, slope, source, thread: PhantomData }
    }

    /// Its value, if it depends on no parameter.
    #[inline]
    pub fn constant(self) -> Option<f64> {
        (self.source == Source::Constant).then_some(self.constant)
    }

    #[inline]
    fn operate(self, operation: Operation, other: Self) -> Self {
        match (self.constant(), other.constant()) {
            (Some(a), Some(b)) => operation.apply(a, b).into(),
            _ => recorder::operate(operation, [self, other]),
        }
    }

    #[inline]
    fn scaled(self, factor: f64) -> Self {
        let source = if factor == 0.0 { Source::Constant } else { self.source };
        Self::new(self.constant * factor, self.slope * factor, source)
    }

    /// Splits off a pure factor, so that x·θ₁·θ₂ needs one atom for all x.
    fn factored(self) -> (f64, Self) {
        if self.constant == 0.0 { (self.slope, Self::new(0.0, 1.0, self.source)) } else { (1.0, self) }
    }

    /// eˣ.
    #[must_use]
    pub fn exp(self) -> Self {
        self.operate(Operation::Exp, Self::ZERO)
    }

    /// eˣ − 1, accurate for small x.
    #[must_use]
    pub fn exp_m1(self) -> Self {
        self.operate(Operation::ExpM1, Self::ZERO)
    }

    /// The natural logarithm.
    #[must_use]
    pub fn ln(self) -> Self {
        self.operate(Operation::Ln, Self::ZERO)
    }

    /// ln(1 + x), accurate for small x.
    #[must_use]
    pub fn ln_1p(self) -> Self {
        self.operate(Operation::Ln1p, Self::ZERO)
    }

    /// The square root.
    #[must_use]
    pub fn sqrt(self) -> Self {
        self.powf(0.5)
    }

    /// x to a power, which may be an `f64` or a `Real`.
    #[must_use]
    pub fn powf(self, exponent: impl Into<Self>) -> Self {
        let exponent = exponent.into();
        if exponent.constant() == Some(1.0) { self } else { self.operate(Operation::Power, exponent) }
    }

    /// x to a whole power.
    #[must_use]
    pub fn powi(self, exponent: i32) -> Self {
        self.powf(f64::from(exponent))
    }

    /// 1/(1 + e⁻ˣ).
    #[must_use]
    pub fn logistic(self) -> Self {
        self.operate(Operation::Logistic, Self::ZERO)
    }

    /// The standard normal distribution function.
    #[must_use]
    pub fn normal_cdf(self) -> Self {
        self.operate(Operation::NormalCdf, Self::ZERO)
    }

    /// The larger of the two. At a tie the derivative is that of `self`.
    #[must_use]
    pub fn max(self, other: impl Into<Self>) -> Self {
        self.operate(Operation::Max, other.into())
    }

    /// The smaller of the two. At a tie the derivative is that of `self`.
    #[must_use]
    pub fn min(self, other: impl Into<Self>) -> Self {
        -(-self).max(-other.into())
    }

    /// The absolute value.
    #[must_use]
    pub fn abs(self) -> Self {
        self.max(-self)
    }
}

impl Real {
    /// The probability that a standard normal variable lies between two limits.
    pub(crate) fn normal_interval(lower: Self, upper: Self) -> Self {
        lower.operate(Operation::NormalInterval, upper)
    }
}

impl From<f64> for Real {
    #[inline]
    fn from(constant: f64) -> Self {
        Self::new(constant, 0.0, Source::Constant)
    }
}

impl Neg for Real {
    type Output = Self;

    #[inline]
    fn neg(self) -> Self {
        self.scaled(-1.0)
    }
}

impl Add for Real {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        match (self.source, other.source) {
            (_, Source::Constant) => Self { constant: self.constant + other.constant, ..self },
            (Source::Constant, _) => Self { constant: self.constant + other.constant, ..other },
            _ => recorder::add(self, other),
        }
    }
}

impl Sub for Real {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl Mul for Real {
    type Output = Self;

    #[inline]
    fn mul(self, other: Self) -> Self {
        match (self.constant(), other.constant()) {
            (_, Some(factor)) => self.scaled(factor),
            (Some(factor), _) => other.scaled(factor),
            _ => {
                let ((a, x), (b, y)) = (self.factored(), other.factored());
                x.operate(Operation::Multiply, y).scaled(a * b)
            }
        }
    }
}

impl Div for Real {
    type Output = Self;

    #[inline]
    fn div(self, other: Self) -> Self {
        match (self.constant(), other.constant()) {
            (_, Some(divisor)) => Self::new(self.constant / divisor, self.slope / divisor, self.source),
            (Some(factor), _) => Self::ONE.operate(Operation::Divide, other).scaled(factor),
            _ => {
                let (factor, numerator) = self.factored();
                numerator.operate(Operation::Divide, other).scaled(factor)
            }
        }
    }
}

macro_rules! mixed_arithmetic {
    ($($trait:ident $method:ident $assign_trait:ident $assign:ident),*) => {$(
        impl $trait<f64> for Real {
            type Output = Real;
            #[inline]
            fn $method(self, other: f64) -> Real {
                self.$method(Real::from(other))
            }
        }
        impl $trait<Real> for f64 {
            type Output = Real;
            #[inline]
            fn $method(self, other: Real) -> Real {
                Real::from(self).$method(other)
            }
        }
        impl<T: Into<Real>> $assign_trait<T> for Real {
            #[inline]
            fn $assign(&mut self, other: T) {
                *self = (*self).$method(other.into());
            }
        }
    )*};
}
mixed_arithmetic!(
    Add add AddAssign add_assign, Sub sub SubAssign sub_assign,
    Mul mul MulAssign mul_assign, Div div DivAssign div_assign
);

impl Sum for Real {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::ZERO, Add::add)
    }
}

impl Product for Real {
    fn product<I: Iterator<Item = Self>>(factors: I) -> Self {
        factors.fold(Self::ONE, Mul::mul)
    }
}

impl fmt::Debug for Real {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.constant() {
            Some(constant) => constant.fmt(f),
            None => f.write_str("<a function of the parameters>"),
        }
    }
}
