//! Products with a small matrix whose entries may lie in a band.
//!
//! ```
//! use ddc_math::{banded::Banded, simd::PADDING};
//!
//! let mut doubling = Banded::default();
//! doubling.fill(PADDING, PADDING, |row, entries| entries[row] = 2.0);
//! let mut product = [0.0; PADDING];
//! doubling.multiply(&[1.5; PADDING], &mut product);
//! assert_eq!(product, [3.0; PADDING]);
//! ```

use std::ops::Range;

use crate::simd::{PADDING, Vector};
use crate::{AlignedVec, dispatch};

/// A matrix that multiplies row vectors, and skips the zeros above and below its band.
#[derive(Clone, Debug, Default)]
pub struct Banded {
    rows: usize,
    width: usize,
    entries: AlignedVec,
    /// For each [`PADDING`] columns, the rows that are not zero there.
    bands: Vec<Range<usize>>,
}

impl Banded {
    /// Makes it this size, and lets `write` fill each row, which starts as zeros.
    ///
    /// # Panics
    /// Unless `width` is a positive multiple of [`PADDING`].
    pub fn fill(&mut self, rows: usize, width: usize, mut write: impl FnMut(usize, &mut [f64])) {
        assert!(width > 0 && width.is_multiple_of(PADDING));
        (self.rows, self.width) = (rows, width);
        self.entries.set_len(rows * width);
        self.entries.fill(0.0);
        self.entries.chunks_exact_mut(width).enumerate().for_each(|(row, entries)| write(row, entries));
        self.bands.clear();
        for first in (0..width).step_by(PADDING) {
            let is_used =
                |&row: &usize| self.entries[row * width + first..][..PADDING].iter().any(|&x| x != 0.0);
            self.bands.push(
                (0..rows).find(is_used).unwrap_or(0)..(0..rows).rfind(is_used).map_or(0, |row| row + 1),
            );
        }
    }

    /// The entries, row after row.
    #[inline]
    pub fn entries(&self) -> &[f64] {
        &self.entries
    }

    /// Writes x·A for each of the `vectors`, which follow one another.
    ///
    /// # Panics
    /// If `products` has no room for them.
    pub fn multiply(&self, vectors: &[f64], products: &mut [f64]) {
        let band = |column: usize| self.bands[column / PADDING].clone();
        dispatch!(product(vectors, self.rows, &self.entries, self.width, &band, products));
    }
}

/// Writes A·B for matrices stored row after row, where B has rows of this width.
///
/// # Panics
/// Unless `width` is a positive multiple of [`PADDING`], and the lengths fit.
pub fn multiply(left: &[f64], right: &[f64], width: usize, products: &mut [f64]) {
    assert!(width.is_multiple_of(PADDING));
    let inner = right.len() / width;
    dispatch!(product(left, inner, right, width, &|_| 0..inner, products));
}

#[inline(always)]
fn product<V: Vector>(
    zero: V,
    left: &[f64],
    inner: usize,
    right: &[f64],
    width: usize,
    band: &impl Fn(usize) -> Range<usize>,
    products: &mut [f64],
) {
    let (rows, mut row) = (left.len() / inner, 0);
    // Four rows at once share each load, and hide the latency of the sums.
    while row < rows {
        let (left, products) = (&left[row * inner..], &mut products[row * width..]);
        if rows - row >= 4 {
            some_rows::<V, 4>(zero, left, inner, right, width, band, products);
            row += 4;
        } else {
            some_rows::<V, 1>(zero, left, inner, right, width, band, products);
            row += 1;
        }
    }
}

#[inline(always)]
fn some_rows<V: Vector, const ROWS: usize>(
    zero: V,
    left: &[f64],
    inner: usize,
    right: &[f64],
    width: usize,
    band: &impl Fn(usize) -> Range<usize>,
    products: &mut [f64],
) {
    for column in (0..width).step_by(V::LANES) {
        let (band, mut sums) = (band(column), [zero; ROWS]);
        let factors: [&[f64]; ROWS] =
            std::array::from_fn(|row| &left[row * inner + band.start..][..band.len()]);
        for i in 0..band.len() {
            let entries = zero.load(right, (band.start + i) * width + column);
            for row in 0..ROWS {
                sums[row] = zero.splat(factors[row][i]).mul_add(entries, sums[row]);
            }
        }
        for row in 0..ROWS {
            sums[row].store(products, row * width + column);
        }
    }
}
