//! Kernels written once and run at the widest vector that the processor has.
//!
//! A kernel is an `#[inline(always)]` function that is generic in a [`Vector`].
//! [`dispatch!`](crate::dispatch) compiles it for every [`SimdLevel`] and picks one at run time, so
//! users need no `target-cpu` flag and callers no `unsafe`.
//!
//! ```
//! use ddc_math::{dispatch, simd::{PADDING, Vector}};
//!
//! #[inline(always)]
//! fn sum_of_exponentials<V: Vector>(zero: V, x: &[f64]) -> f64 {
//!     let mut total = zero;
//!     for at in (0..x.len()).step_by(V::LANES) {
//!         total = total + zero.load(x, at).exp();
//!     }
//!     total.sum()
//! }
//!
//! let x = [0.0; PADDING];
//! assert_eq!(dispatch!(sum_of_exponentials(&x)), PADDING as f64);
//! ```
//!
//! Whatever a kernel calls on vectors must be `#[inline(always)]` too. A function or closure that
//! is not inlined is compiled without the instruction set, and is right but many times slower.
//!
//! A vector can only be made from another, so no safe code reaches an instruction that the processor lacks:
//!
//! ```compile_fail,E0061
//! fn from_nothing<V: ddc_math::simd::Vector>() -> V {
//!     V::splat(1.0)
//! }
//! ```

mod coefficients;
mod functions;
mod level;
#[cfg(target_arch = "x86_64")]
mod pair;
mod portable;
mod vector;
#[cfg(target_arch = "x86_64")]
mod x86;

pub use functions::{EinTerms, SATURATION};
pub use level::SimdLevel;
#[doc(hidden)]
pub use level::{Proof, proof};
pub use vector::{Mask, Vector};

/// A length that is a multiple of this is a whole number of vectors at every [`SimdLevel`].
pub const PADDING: usize = 16;

/// Calls `kernel(zero, arguments…)` with the zero [`Vector`] of the current [`SimdLevel`].
///
/// `dispatch!(level => kernel(…))` runs at the given level, or in scalar code if the processor
/// lacks it. The [module](crate::simd) has an example.
#[cfg(target_arch = "x86_64")]
#[macro_export]
macro_rules! dispatch {
    ($kernel:ident($($argument:expr),* $(,)?)) => {
        $crate::dispatch!($crate::simd::SimdLevel::current() => $kernel($($argument),*))
    };
    ($level:expr => $kernel:ident($($argument:expr),* $(,)?)) => {
        match $crate::simd::proof($level) {
            $crate::simd::Proof::Avx512(cpu) => cpu.run(#[inline(always)] |zero| $kernel(zero, $($argument),*)),
            $crate::simd::Proof::Avx2(cpu) => cpu.run(#[inline(always)] |zero| $kernel(zero, $($argument),*)),
            $crate::simd::Proof::Scalar(cpu) => cpu.run(#[inline(always)] |zero| $kernel(zero, $($argument),*)),
        }
    };
}

/// Calls `kernel(zero, arguments…)` with the zero [`Vector`] of the current [`SimdLevel`].
///
/// `dispatch!(level => kernel(…))` runs at the given level, or in scalar code if the processor
/// lacks it. The [module](crate::simd) has an example.
#[cfg(not(target_arch = "x86_64"))]
#[macro_export]
macro_rules! dispatch {
    ($kernel:ident($($argument:expr),* $(,)?)) => {
        $crate::dispatch!($crate::simd::SimdLevel::current() => $kernel($($argument),*))
    };
    ($level:expr => $kernel:ident($($argument:expr),* $(,)?)) => {
        match $crate::simd::proof($level) {
            $crate::simd::Proof::Neon(cpu) => cpu.run(#[inline(always)] |zero| $kernel(zero, $($argument),*)),
            $crate::simd::Proof::Scalar(cpu) => cpu.run(#[inline(always)] |zero| $kernel(zero, $($argument),*)),
        }
    };
}

#[cfg(test)]
mod tests;
