//! Products of large matrices, on faer whichever library does the factorisations.

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::linalg::solvers::DenseSolveCore;
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Accum, MatMut, MatRef, Par};

use super::Cholesky;
use crate::Error;

/// The inverse of a matrix of this order. Both are stored row after row, or both column after column.
///
/// # Errors
/// [`Error::Singular`].
///
/// # Panics
/// If the length does not fit the order.
pub fn inverse(matrix: &[f64], order: usize) -> Result<Vec<f64>, Error> {
    let inverse = MatRef::from_column_major_slice(matrix, order, order).partial_piv_lu().inverse();
    let columns: Vec<&[f64]> = (0..order).map(|column| inverse.col_as_slice(column)).collect();
    Some(columns.concat())
        .filter(|entries| crate::slice::max_abs(entries).is_finite())
        .ok_or(Error::Singular { order })
}

/// Replaces each of the `vectors`, which follow one another, by a matrix times it, or by its transpose times it. The matrix is square, and stored row after row.
///
/// # Panics
/// If the lengths do not fit the order.
pub fn multiply_many(matrix: &[f64], order: usize, transposed: bool, vectors: &mut [f64]) {
    let (matrix, given) = (MatRef::from_row_major_slice(matrix, order, order), vectors.to_vec());
    let count = vectors.len() / order;
    let (images, given) = (
        MatMut::from_column_major_slice_mut(vectors, order, count),
        MatRef::from_column_major_slice(&given, order, count),
    );
    let matrix = if transposed { matrix.transpose() } else { matrix };
    faer::linalg::matmul::matmul(images, Accum::Replace, matrix, given, 1.0, Par::Seq);
}

/// Adds x·xᵀ for each of the `vectors`, which follow one another, to the lower triangle of a
/// matrix of that order stored row after row.
///
/// # Panics
/// If the lengths do not fit the order.
pub fn add_outer_products(lower: &mut [f64], vectors: &[f64], order: usize) {
    let vectors = MatRef::from_column_major_slice(vectors, order, vectors.len() / order);
    // Rows of the lower triangle are columns of the upper.
    let sum = MatMut::from_column_major_slice_mut(lower, order, order);
    let whole = BlockStructure::Rectangular;
    matmul(
        sum,
        BlockStructure::TriangularUpper,
        Accum::Add,
        vectors,
        whole,
        vectors.transpose(),
        whole,
        1.0,
        Par::Seq,
    );
}

impl Cholesky {
    /// Replaces each of the `vectors`, which follow one another, by L⁻¹ times it.
    pub fn solve_lower_many(&self, vectors: &mut [f64]) {
        let count = vectors.len() / self.order;
        let lower = MatRef::from_row_major_slice(&self.lower, self.order, self.order);
        solve_lower_triangular_in_place(
            lower,
            MatMut::from_column_major_slice_mut(vectors, self.order, count),
            Par::Seq,
        );
    }
}
