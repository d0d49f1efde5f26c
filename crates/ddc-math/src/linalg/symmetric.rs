//! Symmetric matrices that may be singular, such as information matrices and covariances.

use ndarray::{Array2, ArrayView2};

use super::inner::{COLUMNS, inner_products};
use super::{Cholesky, symmetric_eigen};
use crate::Error;

/// From so many rows on, their products are one product of matrices.
const MANY_ROWS: usize = 48;
const BATCH: usize = 256;

/// (A + Aᵀ)/2.
pub fn symmetric_part(matrix: ArrayView2<'_, f64>) -> Array2<f64> {
    (&matrix + &matrix.t()) * 0.5
}

/// Σₖ weightₖ·xᵢₖ·xⱼₖ, for `rows` xᵢ that follow one another and have an entry for each weight.
pub fn weighted_products(rows: &[f64], weights: &[f64]) -> Array2<f64> {
    let count = rows.len() / weights.len().max(1);
    if count >= MANY_ROWS && weights.iter().all(|&weight| weight >= 0.0) {
        return by_outer_products(rows, weights, count);
    }
    let rows: Vec<&[f64]> = rows.chunks_exact(weights.len()).collect();
    let mut product = Array2::zeros((rows.len(), rows.len()));
    let mut weighted = vec![0.0; COLUMNS * weights.len()];
    for first in (0..rows.len()).step_by(COLUMNS) {
        let end = rows.len().min(first + COLUMNS);
        let mut block: Vec<&[f64]> = Vec::with_capacity(COLUMNS);
        for (row, weighted) in rows[first..end].iter().zip(weighted.chunks_exact_mut(weights.len())) {
            for (to, (entry, weight)) in weighted.iter_mut().zip(row.iter().zip(weights)) {
                *to = entry * weight;
            }
            block.push(weighted);
        }
        let entries = inner_products(&rows[..end], &block);
        for i in first..end {
            for j in 0..=i {
                (product[[i, j]], product[[j, i]]) = (entries[[j, i - first]], entries[[j, i - first]]);
            }
        }
    }
    product
}

/// The same in batches of columns that stay in cache, without those of weight zero.
fn by_outer_products(rows: &[f64], weights: &[f64], count: usize) -> Array2<f64> {
    let (mut lower, mut batch) = (vec![0.0; count * count], Vec::new());
    let columns: Vec<usize> = (0..weights.len()).filter(|&column| weights[column] > 0.0).collect();
    for columns in columns.chunks(BATCH) {
        batch.resize(columns.len() * count, 0.0);
        let roots: Vec<f64> = columns.iter().map(|&column| weights[column].sqrt()).collect();
        for (i, row) in rows.chunks_exact(weights.len()).enumerate() {
            for (place, (&column, root)) in columns.iter().zip(&roots).enumerate() {
                batch[place * count + i] = root * row[column];
            }
        }
        super::add_outer_products(&mut lower, &batch, count);
    }
    Array2::from_shape_fn((count, count), |(i, j)| lower[i.max(j) * count + i.min(j)])
}

/// Columns whose outer products sum to a positive semi-definite matrix.
///
/// # Errors
/// As [`symmetric_eigen`].
pub fn square_root(matrix: ArrayView2<'_, f64>) -> Result<Array2<f64>, Error> {
    if matrix.is_empty() {
        return Ok(matrix.to_owned());
    }
    let (values, vectors) = symmetric_eigen(matrix)?;
    Ok(vectors * values.mapv(|value| value.max(0.0).sqrt()))
}

/// Solves A·x = b in the coordinates that are `wanted` and have a positive diagonal; the others are zero.
/// A small ridge keeps x short in the directions in which A is singular.
///
/// # Errors
/// [`Error::NotPositiveDefinite`] if A is not positive semi-definite.
pub fn solve_semidefinite(
    matrix: &Array2<f64>,
    b: &[f64],
    wanted: impl Fn(usize) -> bool,
) -> Result<Vec<f64>, Error> {
    let kept: Vec<usize> = (0..b.len()).filter(|&i| matrix[[i, i]] > 0.0 && wanted(i)).collect();
    let scales: Vec<f64> = kept.iter().map(|&i| 1.0 / matrix[[i, i]].sqrt()).collect();
    let factor_with = |ridge: f64| {
        let entry = |(i, j): (usize, usize)| {
            matrix[[kept[i], kept[j]]] * scales[i] * scales[j] + if i == j { ridge } else { 0.0 }
        };
        Cholesky::new(Array2::from_shape_fn((kept.len(), kept.len()), entry).view())
    };
    let mut solved: Vec<f64> = kept.iter().zip(&scales).map(|(&i, scale)| b[i] * scale).collect();
    factor_with(1e-11).or_else(|_| factor_with(1e-6))?.solve(&mut solved);
    let mut x = vec![0.0; b.len()];
    for (place, &i) in kept.iter().enumerate() {
        x[i] = solved[place] * scales[place];
    }
    Ok(x)
}

impl Cholesky {
    /// `matrix`·L⁻ᵀ.
    pub fn divide(&self, matrix: ArrayView2<'_, f64>) -> Array2<f64> {
        let mut quotient = matrix.as_standard_layout().into_owned();
        for mut row in quotient.rows_mut() {
            self.solve_lower(row.as_slice_mut().unwrap_or_default());
        }
        quotient
    }
}
