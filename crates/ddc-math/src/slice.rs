//! Vector functions over slices of any length.
//!
//! ```
//! let mut x = [0.0, 1.0, f64::NEG_INFINITY];
//! ddc_math::slice::exp(&mut x);
//! assert!((x[1] - std::f64::consts::E).abs() < 1e-15 && x[2] == 0.0);
//! assert_eq!(ddc_math::slice::dot(&[1.0, 2.0], &[3.0, 4.0]), 11.0);
//! ```

use crate::dispatch;
use crate::simd::{PADDING, Vector};

/// Shorter slices are not worth a dispatch.
pub(crate) const SHORT: usize = 16;

macro_rules! in_place {
    ($(#[$doc:meta])* $name:ident, |$x:ident| $body:expr) => {
        $(#[$doc])*
        pub fn $name(values: &mut [f64]) {
            #[inline(always)]
            fn kernel<V: Vector>(zero: V, values: &mut [f64]) {
                let (whole, rest) = values.split_at_mut(values.len() - values.len() % V::LANES);
                let mut last = [1.0; PADDING];
                last[..rest.len()].copy_from_slice(rest);
                for part in [whole, &mut last[..V::LANES]] {
                    for at in (0..part.len()).step_by(V::LANES) {
                        let $x = zero.load(part, at);
                        $body.store(part, at);
                    }
                }
                rest.copy_from_slice(&last[..rest.len()]);
            }
            dispatch!(kernel(values))
        }
    };
}

in_place!(
    /// Replaces each number by its exponential.
    exp, |x| x.exp()
);
in_place!(
    /// Replaces each number by its natural logarithm.
    ln, |x| x.ln()
);
in_place!(
    /// Replaces each z by Ein(exp z); see [`ein`](crate::special::ein).
    ein_of_exp, |x| x.ein_of_exp().value
);

/// Σ xᵢ·yᵢ over the shorter of the two.
#[inline]
pub fn dot(x: &[f64], y: &[f64]) -> f64 {
    #[inline(always)]
    fn kernel<V: Vector>(zero: V, x: &[f64], y: &[f64]) -> f64 {
        let (xs, ys) = (x.chunks_exact(V::LANES), y.chunks_exact(V::LANES));
        let rest: f64 = xs.remainder().iter().zip(ys.remainder()).map(|(x, y)| x * y).sum();
        let mut total = zero;
        for (x, y) in xs.zip(ys) {
            total = zero.load(x, 0).mul_add(zero.load(y, 0), total);
        }
        total.sum() + rest
    }
    let len = x.len().min(y.len());
    if len < SHORT { kernel(0.0, &x[..len], &y[..len]) } else { dispatch!(kernel(&x[..len], &y[..len])) }
}

/// Σ xᵢ.
#[inline]
pub fn sum(x: &[f64]) -> f64 {
    #[inline(always)]
    fn kernel<V: Vector>(zero: V, x: &[f64]) -> f64 {
        let chunks = x.chunks_exact(V::LANES);
        let rest: f64 = chunks.remainder().iter().sum();
        let mut total = zero;
        for x in chunks {
            total = total + zero.load(x, 0);
        }
        total.sum() + rest
    }
    if x.len() < SHORT { kernel(0.0, x) } else { dispatch!(kernel(x)) }
}

/// Adds `factor`·xᵢ to each yᵢ, over the shorter of the two.
#[inline]
pub fn add_scaled(y: &mut [f64], factor: f64, x: &[f64]) {
    // The compiler vectorises this loop itself, for whichever instruction set is enabled.
    #[inline(always)]
    fn kernel<V: Vector>(_: V, y: &mut [f64], factor: f64, x: &[f64]) {
        for (y, x) in y.iter_mut().zip(x) {
            *y += factor * x;
        }
    }
    if x.len() < SHORT { kernel(0.0, y, factor, x) } else { dispatch!(kernel(y, factor, x)) }
}

/// The largest |xᵢ|: 0 for no numbers, and NaN if one is NaN.
pub fn max_abs(x: &[f64]) -> f64 {
    #[inline(always)]
    fn kernel<V: Vector>(zero: V, x: &[f64]) -> f64 {
        let chunks = x.chunks_exact(V::LANES);
        let rest = chunks.remainder();
        // A maximum drops NaN; a sum of sizes keeps it.
        let (mut largest, mut total) = (zero, zero);
        for x in chunks {
            let size = zero.load(x, 0).abs();
            (largest, total) = (size.max(largest), total + size);
        }
        if total.sum().is_nan() || rest.iter().any(|x| x.is_nan()) {
            return f64::NAN;
        }
        rest.iter().fold(largest.largest(), |largest, x| f64::max(largest, f64::abs(*x)))
    }
    dispatch!(kernel(x))
}

/// log Σ exp xᵢ without overflow: −∞ for no numbers.
pub fn log_sum_exp(x: impl Iterator<Item = f64>) -> f64 {
    let (mut largest, mut total) = (f64::NEG_INFINITY, 0.0);
    for x in x {
        if x > largest {
            (largest, total) = (x, total * f64::exp(largest - x) + 1.0);
        } else if x != f64::NEG_INFINITY {
            total += f64::exp(x - largest);
        }
    }
    largest + f64::ln(total)
}

/// A sorted copy.
pub fn sorted(x: &[f64]) -> Vec<f64> {
    let mut sorted = x.to_vec();
    sorted.sort_unstable_by(f64::total_cmp);
    sorted
}

/// A quantile of sorted numbers, interpolated between them. The probability is cut to [0, 1].
///
/// # Panics
/// If there are none.
pub fn quantile(sorted: &[f64], probability: f64) -> f64 {
    let place = probability.clamp(0.0, 1.0) * (sorted.len() - 1) as f64;
    let (below, above) = (sorted[place as usize], sorted[place.ceil() as usize]);
    below + place.fract() * (above - below)
}
