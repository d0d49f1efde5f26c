//! The inner products of many long vectors with one another.
//!
//! One product waits on its own running sum, so several are taken side by side. Each adds its terms in the order of
//! [`dot`](crate::slice::dot), and has the same digits.

use ndarray::Array2;

use crate::simd::{PADDING, Vector};
use crate::slice::SHORT;
use crate::{AlignedVec, dispatch};

/// So many of the second vectors go side by side.
pub(super) const COLUMNS: usize = 4;

/// The product of each of the `firsts` with each of the `seconds`.
///
/// # Panics
/// If they are not all of one length.
pub fn inner_products(firsts: &[&[f64]], seconds: &[&[f64]]) -> Array2<f64> {
    let mut products = Array2::zeros((firsts.len(), seconds.len()));
    match firsts.first() {
        Some(first) if first.len() >= SHORT => dispatch!(fill(firsts, seconds, &mut products)),
        _ => fill(0.0, firsts, seconds, &mut products),
    }
    products
}

#[inline(always)]
fn fill<V: Vector>(zero: V, firsts: &[&[f64]], seconds: &[&[f64]], products: &mut Array2<f64>) {
    let len = firsts.first().map_or(0, |first| first.len());
    assert!(firsts.is_empty() || firsts.iter().chain(seconds).all(|vector| vector.len() == len));
    let (pairs, odd) = firsts.as_chunks::<2>();
    // Loads that straddle cache lines take twice as long, so vectors that are read often are copied first.
    let stride = if pairs.len() >= 4 { len.next_multiple_of(PADDING) } else { 0 };
    let mut copies = AlignedVec::zeros(COLUMNS * stride);
    for (block, given) in seconds.chunks(COLUMNS).enumerate() {
        // A short block repeats its last vector.
        let mut columns: [&[f64]; COLUMNS] = std::array::from_fn(|j| given[j.min(given.len() - 1)]);
        for (column, copy) in columns.iter_mut().zip(copies.chunks_exact_mut(stride.max(1))) {
            copy[..len].copy_from_slice(column);
            *column = &copy[..len];
        }
        let mut write = |row: usize, entries: [f64; COLUMNS]| {
            for (j, entry) in entries.into_iter().enumerate().take(given.len()) {
                products[[row, block * COLUMNS + j]] = entry;
            }
        };
        for (pair, &rows) in pairs.iter().enumerate() {
            let [upper, lower] = side_by_side(zero, rows, columns);
            write(2 * pair, upper);
            write(2 * pair + 1, lower);
        }
        if let [last] = *odd {
            write(firsts.len() - 1, side_by_side(zero, [last], columns)[0]);
        }
    }
}

#[inline(always)]
fn side_by_side<V: Vector, const ROWS: usize>(
    zero: V,
    rows: [&[f64]; ROWS],
    columns: [&[f64]; COLUMNS],
) -> [[f64; COLUMNS]; ROWS] {
    let len = rows[0].len();
    let whole = len - len % V::LANES;
    let (rows, columns) = (rows.map(|row| &row[..len]), columns.map(|column| &column[..len]));
    let mut totals = [[zero; COLUMNS]; ROWS];
    for at in (0..whole).step_by(V::LANES) {
        for (j, column) in columns.iter().enumerate() {
            let second = zero.load(column, at);
            for (row, totals) in rows.iter().zip(&mut totals) {
                totals[j] = zero.load(row, at).mul_add(second, totals[j]);
            }
        }
    }
    let mut products = [[-0.0; COLUMNS]; ROWS];
    for at in whole..len {
        for (row, products) in rows.iter().zip(&mut products) {
            for (column, product) in columns.iter().zip(products) {
                *product += row[at] * column[at];
            }
        }
    }
    for (product, total) in products.as_flattened_mut().iter_mut().zip(totals.as_flattened()) {
        *product += total.sum();
    }
    products
}
