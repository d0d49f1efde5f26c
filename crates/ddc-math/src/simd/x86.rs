//! AVX2 and AVX-512.
//!
//! A value of a vector type is proof that the processor has its instructions. Only `run` makes the
//! first one, which needs a proof from `detect`, and every method takes a value. Knowing the type,
//! which inference can leak, gives no way to execute anything.
#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::ops::{Add, BitAnd, BitOr, Div, Mul, Not, Sub};

use super::functions::ROUNDER;
use super::pair::Pair;
use super::vector::{Format, scalar_operators};
use super::{Mask, Vector};

/// Runs intrinsics that touch no memory.
macro_rules! intrinsic {
    ($expression:expr) => {
        // SAFETY: the processor has the instruction set; see the top of the file.
        unsafe { $expression }
    };
}

macro_rules! proof {
    ($proof:ident, $vector:ident, $zero:ident, $features:literal, $($feature:tt),*) => {
        #[derive(Debug)]
        pub struct $proof(());

        impl $proof {
            #[inline]
            pub(super) fn detect() -> Option<Self> {
                ($(is_x86_feature_detected!($feature))&&*).then_some(Self(()))
            }

            #[inline(always)]
            pub fn run<R>(self, kernel: impl FnOnce(Pair<$vector>) -> R) -> R {
                #[target_feature(enable = $features)]
                fn enabled<R>(kernel: impl FnOnce(Pair<$vector>) -> R) -> R {
                    kernel(Pair::of($vector($zero())))
                }
                // SAFETY: `self` exists, so `detect` found the features.
                unsafe { enabled(kernel) }
            }
        }
    };
}
proof!(HasAvx2, Avx2, _mm256_setzero_pd, "avx2,fma", "avx2", "fma");
proof!(
    HasAvx512,
    Avx512,
    _mm512_setzero_pd,
    "avx2,fma,avx512f,avx512dq",
    "avx2",
    "fma",
    "avx512f",
    "avx512dq"
);

macro_rules! operators {
    ($type:ident: $($trait:ident $method:ident $intrinsic:ident),*) => {$(
        impl $trait for $type {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(intrinsic!($intrinsic(self.0, other.0)))
            }
        }
    )*};
}

/// The methods that differ between the two sets only in the name of the intrinsic.
macro_rules! common_methods {
    ($splat:ident, $load:ident, $store:ident, $mul_add:ident, $max:ident, $min:ident) => {
        #[inline(always)]
        fn splat(self, value: f64) -> Self {
            Self(intrinsic!($splat(value)))
        }
        #[inline(always)]
        fn load(self, from: &[f64], at: usize) -> Self {
            let lanes = &from[at..at + Self::LANES];
            // SAFETY: the slice holds a whole vector, and the load needs no alignment.
            Self(unsafe { $load(lanes.as_ptr()) })
        }
        #[inline(always)]
        fn store(self, to: &mut [f64], at: usize) {
            let lanes = &mut to[at..at + Self::LANES];
            // SAFETY: the slice holds a whole vector, and the store needs no alignment.
            unsafe { $store(lanes.as_mut_ptr(), self.0) }
        }
        #[inline(always)]
        fn mul_add(self, factor: Self, addend: Self) -> Self {
            Self(intrinsic!($mul_add(self.0, factor.0, addend.0)))
        }
        #[inline(always)]
        fn max(self, other: Self) -> Self {
            Self(intrinsic!($max(self.0, other.0)))
        }
        #[inline(always)]
        fn min(self, other: Self) -> Self {
            Self(intrinsic!($min(self.0, other.0)))
        }
    };
}

#[derive(Clone, Copy, Debug)]
pub struct Avx2(__m256d);

#[derive(Clone, Copy, Debug)]
pub struct Avx2Mask(__m256d);

operators!(Avx2: Add add _mm256_add_pd, Sub sub _mm256_sub_pd, Mul mul _mm256_mul_pd, Div div _mm256_div_pd);
operators!(Avx2Mask: BitAnd bitand _mm256_and_pd, BitOr bitor _mm256_or_pd);
scalar_operators!(Avx2);

impl Not for Avx2Mask {
    type Output = Self;
    #[inline(always)]
    fn not(self) -> Self {
        Self(intrinsic!(_mm256_xor_pd(self.0, _mm256_castsi256_pd(_mm256_set1_epi64x(-1)))))
    }
}

impl Mask for Avx2Mask {
    #[inline(always)]
    fn any(self) -> bool {
        intrinsic!(_mm256_movemask_pd(self.0)) != 0
    }
}

impl Format for Avx2 {
    /// It rounds to the power −1023, whose bits are those of zero.
    const UNDERFLOW: f64 = -709.0;

    /// Adding `ROUNDER` leaves the biased exponent in the low bits.
    #[inline(always)]
    fn power_of_two(self) -> Self {
        let biased = self + (ROUNDER + 1023.0);
        Self(intrinsic!(_mm256_castsi256_pd(_mm256_slli_epi64::<52>(_mm256_castpd_si256(biased.0)))))
    }

    #[inline(always)]
    fn times_power_of_two(self, exponent: Self) -> Self {
        // Two factors, since 2^exponent itself may be out of range.
        let half = exponent.mul_add(self.splat(0.5), self.splat(ROUNDER)) - ROUNDER;
        self * half.power_of_two() * (exponent - half).power_of_two()
    }

    #[inline(always)]
    fn mantissa_and_exponent(self) -> (Self, Self) {
        let subnormal = self.less(self.splat(f64::MIN_POSITIVE));
        let normal = Self::select(subnormal, self * (1u64 << 54) as f64, self).0;
        let bias = Self::select(subnormal, self.splat(ROUNDER + 1077.0), self.splat(ROUNDER + 1023.0));
        let (fraction_bits, one, rounder) =
            (self.splat(f64::from_bits((1 << 52) - 1)).0, self.splat(1.0).0, self.splat(ROUNDER).0);
        let field = intrinsic!(_mm256_castsi256_pd(_mm256_srli_epi64::<52>(_mm256_castpd_si256(normal))));
        (
            Self(intrinsic!(_mm256_or_pd(_mm256_and_pd(normal, fraction_bits), one))),
            Self(intrinsic!(_mm256_or_pd(field, rounder))) - bias,
        )
    }
}

impl Vector for Avx2 {
    const LANES: usize = 4;
    type Mask = Avx2Mask;

    common_methods!(
        _mm256_set1_pd,
        _mm256_loadu_pd,
        _mm256_storeu_pd,
        _mm256_fmadd_pd,
        _mm256_max_pd,
        _mm256_min_pd
    );

    #[inline(always)]
    fn less(self, other: Self) -> Avx2Mask {
        Avx2Mask(intrinsic!(_mm256_cmp_pd::<_CMP_LT_OQ>(self.0, other.0)))
    }
    #[inline(always)]
    fn equals(self, other: Self) -> Avx2Mask {
        Avx2Mask(intrinsic!(_mm256_cmp_pd::<_CMP_EQ_OQ>(self.0, other.0)))
    }
    #[inline(always)]
    fn select(mask: Avx2Mask, yes: Self, no: Self) -> Self {
        Self(intrinsic!(_mm256_blendv_pd(no.0, yes.0, mask.0)))
    }
    #[inline(always)]
    fn sum(self) -> f64 {
        let mut lanes = [0.0; 4];
        self.store(&mut lanes, 0);
        (lanes[0] + lanes[2]) + (lanes[1] + lanes[3])
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Avx512(__m512d);

operators!(Avx512: Add add _mm512_add_pd, Sub sub _mm512_sub_pd, Mul mul _mm512_mul_pd, Div div _mm512_div_pd);
scalar_operators!(Avx512);

impl Mask for __mmask8 {
    #[inline(always)]
    fn any(self) -> bool {
        self != 0
    }
}

impl Format for Avx512 {
    #[inline(always)]
    fn power_of_two(self) -> Self {
        self.splat(1.0).times_power_of_two(self)
    }

    #[inline(always)]
    fn times_power_of_two(self, exponent: Self) -> Self {
        Self(intrinsic!(_mm512_scalef_pd(self.0, exponent.0)))
    }

    #[inline(always)]
    fn mantissa_and_exponent(self) -> (Self, Self) {
        (
            Self(intrinsic!(_mm512_getmant_pd::<_MM_MANT_NORM_1_2, _MM_MANT_SIGN_ZERO>(self.0))),
            Self(intrinsic!(_mm512_getexp_pd(self.0))),
        )
    }
}

impl Vector for Avx512 {
    const LANES: usize = 8;
    type Mask = __mmask8;

    common_methods!(
        _mm512_set1_pd,
        _mm512_loadu_pd,
        _mm512_storeu_pd,
        _mm512_fmadd_pd,
        _mm512_max_pd,
        _mm512_min_pd
    );

    #[inline(always)]
    fn less(self, other: Self) -> __mmask8 {
        intrinsic!(_mm512_cmp_pd_mask::<_CMP_LT_OQ>(self.0, other.0))
    }
    #[inline(always)]
    fn equals(self, other: Self) -> __mmask8 {
        intrinsic!(_mm512_cmp_pd_mask::<_CMP_EQ_OQ>(self.0, other.0))
    }
    #[inline(always)]
    fn select(mask: __mmask8, yes: Self, no: Self) -> Self {
        Self(intrinsic!(_mm512_mask_blend_pd(mask, no.0, yes.0)))
    }
    #[inline(always)]
    fn sum(self) -> f64 {
        intrinsic!(_mm512_reduce_add_pd(self.0))
    }
}
