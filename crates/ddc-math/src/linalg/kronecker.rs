//! One factor of a Kronecker product, applied without the others.
//!
//! A vector is read as an array x(outer, level, inner). The factor M gives y(outer, i, inner) = Σⱼ M(i, j)·x(outer, j, inner).

use std::array::from_fn;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use crate::slice::{add_scaled, dot, sum};

/// A product of matrices with fewer multiplications than this is not worth faer's dispatch.
const SMALL: usize = 256;

/// A square matrix that acts along one axis of an array.
///
/// ```
/// let swap = ddc_math::linalg::Factor { levels: 2, stride: 2, matrix: &[0.0, 1.0, 1.0, 0.0] };
/// let mut image = [0.0; 4];
/// swap.apply(false, &[1.0, 2.0, 3.0, 4.0], &mut image);
/// assert_eq!(image, [3.0, 4.0, 1.0, 2.0]);
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Factor<'a> {
    /// Its order.
    pub levels: usize,
    /// The distance between two levels in the vector.
    pub stride: usize,
    /// Row after row, or the one row that all are equal to.
    pub matrix: &'a [f64],
}

/// The product for so few levels that the matrix stays in registers.
fn apply_few<const LEVELS: usize>(matrix: MatRef<'_, f64>, stride: usize, from: &[f64], to: &mut [f64]) {
    let rows: [[f64; LEVELS]; LEVELS] = from_fn(|level| from_fn(|other| matrix[(level, other)]));
    let combine = |row: &[f64; LEVELS], entries: [f64; LEVELS]| {
        (1..LEVELS).fold(row[0] * entries[0], |total, other| total + row[other] * entries[other])
    };
    if stride == 1 {
        for (from, to) in from.as_chunks::<LEVELS>().0.iter().zip(to.as_chunks_mut::<LEVELS>().0) {
            *to = from_fn(|level| combine(&rows[level], *from));
        }
        return;
    }
    for (from, to) in from.chunks_exact(LEVELS * stride).zip(to.chunks_exact_mut(LEVELS * stride)) {
        let from: [&[f64]; LEVELS] = from_fn(|other| &from[other * stride..][..stride]);
        for (level, row) in rows.iter().enumerate() {
            for (inner, to) in to[level * stride..][..stride].iter_mut().enumerate() {
                *to = combine(row, from_fn(|other| from[other][inner]));
            }
        }
    }
}

impl Factor<'_> {
    /// Writes the product of the matrix, or of its transpose, with a vector of whole slabs of `levels`·`stride` numbers.
    pub fn apply(self, transposed: bool, from: &[f64], to: &mut [f64]) {
        let Self { levels, stride, matrix } = self;
        if matrix.len() == levels {
            return self.apply_row(transposed, from, to);
        }
        let matrix = MatRef::from_row_major_slice(matrix, levels, levels);
        let matrix = if transposed { matrix.transpose() } else { matrix };
        match levels {
            2 => return apply_few::<2>(matrix, stride, from, to),
            3 => return apply_few::<3>(matrix, stride, from, to),
            4 => return apply_few::<4>(matrix, stride, from, to),
            _ => {}
        }
        if stride == 1 {
            let outer = from.len() / levels;
            let image = MatMut::from_column_major_slice_mut(to, levels, outer);
            let columns = MatRef::from_column_major_slice(from, levels, outer);
            return matmul(image, Accum::Replace, matrix, columns, 1.0, Par::Seq);
        }
        for (from, to) in from.chunks_exact(levels * stride).zip(to.chunks_exact_mut(levels * stride)) {
            if levels * levels * stride >= SMALL {
                let image = MatMut::from_column_major_slice_mut(to, stride, levels);
                let slab = MatRef::from_column_major_slice(from, stride, levels);
                matmul(image, Accum::Replace, slab, matrix.transpose(), 1.0, Par::Seq);
                continue;
            }
            for (level, to) in to.chunks_exact_mut(stride).enumerate() {
                for (inner, to) in to.iter_mut().enumerate() {
                    *to =
                        (0..levels).map(|other| matrix[(level, other)] * from[other * stride + inner]).sum();
                }
            }
        }
    }

    fn apply_row(self, transposed: bool, from: &[f64], to: &mut [f64]) {
        let Self { levels, stride, matrix: row } = self;
        for (from, to) in from.chunks_exact(levels * stride).zip(to.chunks_exact_mut(levels * stride)) {
            let (total, rest) = to.split_at_mut(stride);
            total.fill(0.0);
            for (from, &weight) in from.chunks_exact(stride).zip(row) {
                add_scaled(total, if transposed { 1.0 } else { weight }, from);
            }
            for (to, &weight) in rest.chunks_exact_mut(stride).zip(&row[1..]) {
                for (to, total) in to.iter_mut().zip(&*total) {
                    *to = if transposed { weight * total } else { *total };
                }
            }
            for total in total.iter_mut().filter(|_| transposed) {
                *total *= row[0];
            }
        }
    }

    /// Adds the derivatives of weights·M·values in the entries of the matrix.
    pub fn add_slopes(self, weights: &[f64], values: &[f64], slopes: &mut [f64]) {
        let Self { levels, stride, matrix } = self;
        let slabs = weights.chunks_exact(levels * stride).zip(values.chunks_exact(levels * stride));
        if matrix.len() == levels {
            let mut total = vec![0.0; stride];
            for (weights, values) in slabs {
                if stride == 1 {
                    add_scaled(slopes, sum(weights), values);
                    continue;
                }
                total.fill(0.0);
                for weights in weights.chunks_exact(stride) {
                    add_scaled(&mut total, 1.0, weights);
                }
                for (slope, values) in slopes.iter_mut().zip(values.chunks_exact(stride)) {
                    *slope += dot(&total, values);
                }
            }
            return;
        }
        let mut slopes = MatMut::from_row_major_slice_mut(slopes, levels, levels);
        if stride == 1 {
            let [weights, values] = [weights, values]
                .map(|numbers| MatRef::from_column_major_slice(numbers, levels, numbers.len() / levels));
            return matmul(slopes, Accum::Add, weights, values.transpose(), 1.0, Par::Seq);
        }
        for (weights, values) in slabs {
            let [weights, values] =
                [weights, values].map(|slab| MatRef::from_row_major_slice(slab, levels, stride));
            matmul(slopes.as_mut(), Accum::Add, weights, values.transpose(), 1.0, Par::Seq);
        }
    }
}
