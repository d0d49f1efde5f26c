//! How this machine rounds what the SIMD level does not settle.
//!
//! The system's mathematical library, and the dense linear algebra, each choose their own code for the processor. Two versions may differ in the last
//! bit of one result in a thousand, which is enough to send a chain elsewhere. So a checkpoint holds a hash of many such results.

use std::hint::black_box;
use std::sync::OnceLock;

use ddc_math::linalg::{Cholesky, inverse, multiply_many};
use ndarray::Array2;

use super::digest::Hash;

const POINTS: u32 = 1 << 15;

fn of_functions(mut hash: Hash) -> Hash {
    for point in 1..=POINTS {
        // Multiples of the golden ratio fill (0, 1) evenly, and the compiler must not work them out itself.
        let unit = black_box(f64::from(point) * 0.618_033_988_749_894_9).fract();
        let (signed, positive) = (24.0 * unit - 12.0, unit / (1.0 - unit));
        let of_signed =
            [f64::exp, f64::exp_m1, f64::sin, f64::cos, f64::tan, f64::atan, f64::tanh, f64::sinh];
        let results = of_signed.map(|function| function(signed)).into_iter();
        for result in results.chain([positive.ln(), positive.ln_1p(), positive.powf(signed)]) {
            hash = hash.mix(&result.to_le_bytes());
        }
    }
    hash
}

fn of_matrices(mut hash: Hash) -> Hash {
    for order in [5, 37, 90] {
        let entry =
            |(row, column): (usize, usize)| 1.0 / (1 + row + column) as f64 + f64::from(row == column);
        let matrix = Array2::from_shape_fn((order, order), entry);
        let entries: Vec<f64> = matrix.iter().copied().collect();
        let mut results = entries.clone();
        multiply_many(&entries, order, false, &mut results);
        results.extend(inverse(&entries, order).into_iter().flatten());
        results.extend(Cholesky::new(matrix.view()).into_iter().flat_map(|factor| factor.inverse()));
        for result in results {
            hash = hash.mix(&result.to_le_bytes());
        }
    }
    hash
}

/// That hash. It takes a few milliseconds, once.
pub(super) fn rounding() -> u64 {
    static ROUNDING: OnceLock<u64> = OnceLock::new();
    *ROUNDING.get_or_init(|| of_matrices(of_functions(Hash::default())).0)
}
