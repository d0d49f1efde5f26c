//! Dense linear algebra in `f64`: on faer, or on the system's LAPACK with the `lapack` feature.
//!
//! Nothing here is generic, so faer is compiled once.
//!
//! ```
//! use ndarray::array;
//! let inverse = ddc_math::linalg::Cholesky::new(array![[4.0, 0.0], [0.0, 2.0]].view())?.inverse();
//! assert!((inverse[[1, 1]] - 0.5).abs() < 1e-15);
//! # Ok::<(), ddc_math::Error>(())
//! ```

#[cfg_attr(not(feature = "lapack"), path = "faer.rs")]
#[cfg_attr(feature = "lapack", path = "lapack.rs")]
mod backend;
mod inner;
mod kronecker;
mod products;
mod small;
mod symmetric;

use ndarray::{Array1, Array2, ArrayView2};

pub use self::inner::inner_products;
pub use self::kronecker::Factor;
pub use self::products::{add_outer_products, inverse, multiply_many};
pub use self::symmetric::{solve_semidefinite, square_root, symmetric_part, weighted_products};
use crate::Error;
use crate::slice::{add_scaled, dot};

fn order(matrix: ArrayView2<'_, f64>) -> Result<usize, Error> {
    let (rows, columns) = matrix.dim();
    if rows == columns { Ok(rows) } else { Err(Error::NotSquare { rows, columns }) }
}

/// An LU factorisation with partial pivoting that is refilled in place. On faer it allocates only
/// in [`Lu::new`].
///
/// ```
/// let mut lu = ddc_math::linalg::Lu::new(2);
/// lu.factor(|columns| columns.copy_from_slice(&[0.0, 2.0, 1.0, 0.0]))?;
/// let mut x = [3.0, 4.0];
/// lu.solve(&mut x);
/// assert_eq!(x, [2.0, 3.0]);
/// # Ok::<(), ddc_math::Error>(())
/// ```
pub struct Lu {
    order: usize,
    columns: Vec<f64>,
    factors: Factors,
}

enum Factors {
    Small(small::Swaps),
    Large(backend::Lu),
}

impl Lu {
    /// Room for matrices of this order.
    pub fn new(order: usize) -> Self {
        let factors = if order <= small::MOST {
            Factors::Small(Default::default())
        } else {
            Factors::Large(backend::Lu::new(order))
        };
        Self { order, columns: vec![0.0; order * order], factors }
    }

    /// Factors the matrix that `fill` writes, column after column, into a buffer of zeros.
    ///
    /// # Errors
    /// [`Error::Singular`] if a pivot is zero or not finite.
    pub fn factor(&mut self, fill: impl FnOnce(&mut [f64])) -> Result<(), Error> {
        self.columns.fill(0.0);
        fill(&mut self.columns);
        let regular = match &mut self.factors {
            Factors::Small(swaps) => swaps.factor(self.order, &mut self.columns),
            Factors::Large(factors) => factors.factor(&mut self.columns),
        };
        if regular { Ok(()) } else { Err(Error::Singular { order: self.order }) }
    }

    /// Replaces b by the x with A·x = b, for the A last factored.
    ///
    /// # Panics
    /// If the length of `x` is not the order.
    pub fn solve(&mut self, x: &mut [f64]) {
        self.substitute(x, false);
    }

    /// Replaces b by the x with Aᵀ·x = b, for the A last factored.
    ///
    /// # Panics
    /// If the length of `x` is not the order.
    pub fn solve_transposed(&mut self, x: &mut [f64]) {
        self.substitute(x, true);
    }

    fn substitute(&mut self, x: &mut [f64], transposed: bool) {
        match &mut self.factors {
            Factors::Small(swaps) => swaps.solve(self.order, &self.columns, x, transposed),
            Factors::Large(factors) => factors.solve(&self.columns, x, transposed),
        }
    }
}

impl std::fmt::Debug for Lu {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Lu").field("order", &self.order).finish_non_exhaustive()
    }
}

/// The factor L of a symmetric positive definite A = L·Lᵀ. The [module](self) has an example.
///
/// Its methods panic on a vector whose length is not the order of A.
#[derive(Clone, Debug)]
pub struct Cholesky {
    order: usize,
    /// Row after row.
    lower: Vec<f64>,
}

impl Cholesky {
    /// Factors `matrix`, of which it reads the lower triangle.
    ///
    /// # Errors
    /// [`Error::NotSquare`], or [`Error::NotPositiveDefinite`].
    pub fn new(matrix: ArrayView2<'_, f64>) -> Result<Self, Error> {
        let order = order(matrix)?;
        match backend::cholesky(matrix) {
            Some(lower) if lower.iter().all(|x| x.is_finite()) => Ok(Self { order, lower }),
            _ => Err(Error::NotPositiveDefinite { order }),
        }
    }

    fn row(&self, i: usize) -> (&[f64], f64) {
        (&self.lower[i * self.order..][..i], self.lower[i * self.order + i])
    }

    /// L.
    pub fn lower(&self) -> Array2<f64> {
        Array2::from_shape_fn((self.order, self.order), |(i, j)| self.lower[i * self.order + j])
    }

    /// Replaces x by L⁻¹·x.
    pub fn solve_lower(&self, x: &mut [f64]) {
        assert_eq!(x.len(), self.order);
        for i in 0..self.order {
            let (before, diagonal) = self.row(i);
            x[i] = (x[i] - dot(before, x)) / diagonal;
        }
    }

    /// Replaces x by L⁻ᵀ·x.
    pub fn solve_upper(&self, x: &mut [f64]) {
        assert_eq!(x.len(), self.order);
        for i in (0..self.order).rev() {
            let (before, diagonal) = self.row(i);
            let solved = x[i] / diagonal;
            x[i] = solved;
            add_scaled(x, -solved, before);
        }
    }

    /// Replaces x by A⁻¹·x.
    pub fn solve(&self, x: &mut [f64]) {
        self.solve_lower(x);
        self.solve_upper(x);
    }

    /// Replaces x by L·x.
    pub fn multiply_lower(&self, x: &mut [f64]) {
        assert_eq!(x.len(), self.order);
        for i in (0..self.order).rev() {
            let (before, diagonal) = self.row(i);
            x[i] = dot(before, x) + diagonal * x[i];
        }
    }

    /// A⁻¹.
    pub fn inverse(&self) -> Array2<f64> {
        let mut rows = vec![0.0; self.order * self.order];
        for (i, row) in rows.chunks_exact_mut(self.order.max(1)).enumerate() {
            row[i] = 1.0;
            self.solve(row);
        }
        Array2::from_shape_fn((self.order, self.order), |(i, j)| rows[i.max(j) * self.order + i.min(j)])
    }

    /// ln det A.
    pub fn log_determinant(&self) -> f64 {
        2.0 * (0..self.order).map(|i| self.row(i).1.ln()).sum::<f64>()
    }
}

/// The eigenvalues of a symmetric matrix in rising order, and its eigenvectors as columns.
///
/// ```
/// let (values, _) = ddc_math::linalg::symmetric_eigen(ndarray::array![[2.0, 1.0], [1.0, 2.0]].view())?;
/// assert!((values[0] - 1.0).abs() < 1e-14 && (values[1] - 3.0).abs() < 1e-14);
/// # Ok::<(), ddc_math::Error>(())
/// ```
///
/// # Errors
/// [`Error::NotSquare`], or [`Error::Eigenvalues`] if the matrix is not finite.
pub fn symmetric_eigen(matrix: ArrayView2<'_, f64>) -> Result<(Array1<f64>, Array2<f64>), Error> {
    let order = order(matrix)?;
    if order == 0 {
        return Ok((Array1::zeros(0), Array2::zeros((0, 0))));
    }
    let finite = matrix.iter().all(|x| x.is_finite());
    finite.then(|| backend::symmetric_eigen(matrix)).flatten().ok_or(Error::Eigenvalues { order })
}

/// ln |det A| of a small square matrix, by elimination with partial pivoting; −∞ if it is singular.
///
/// ```
/// assert!((ddc_math::linalg::log_abs_determinant(ndarray::array![[0.0, 2.0], [3.0, 1.0]]) - 6f64.ln()).abs() < 1e-15);
/// ```
///
/// # Panics
/// If it is not square.
pub fn log_abs_determinant(matrix: Array2<f64>) -> f64 {
    let order = matrix.nrows();
    assert_eq!(order, matrix.ncols());
    let mut columns: Vec<f64> = matrix.into_iter().collect();
    if !small::eliminate(order, &mut columns, &mut vec![0; order]) {
        return f64::NEG_INFINITY;
    }
    columns.iter().step_by(order + 1).map(|pivot| pivot.abs().ln()).sum()
}
