//! The dense factorisations on the system's LAPACK.

use ndarray::{Array1, Array2, ArrayView2, ArrayViewMut1, OwnedRepr, ShapeBuilder};
use ndarray_linalg::{Cholesky, Eigh, Factorize, LUFactorized, Solve, UPLO};

pub(super) struct Lu {
    order: usize,
    factors: Option<LUFactorized<OwnedRepr<f64>>>,
}

impl Lu {
    pub(super) fn new(order: usize) -> Self {
        Self { order, factors: None }
    }

    pub(super) fn factor(&mut self, columns: &mut [f64]) -> bool {
        let finite = columns.iter().all(|x| x.is_finite());
        let matrix = ArrayView2::from_shape((self.order, self.order).f(), &*columns).ok().filter(|_| finite);
        self.factors = matrix.and_then(|matrix| matrix.factorize().ok());
        self.factors.is_some()
    }

    pub(super) fn solve(&mut self, _: &[f64], x: &mut [f64], transposed: bool) {
        let mut x = ArrayViewMut1::from(x);
        let solved = self.factors.as_ref().is_some_and(|factors| {
            if transposed {
                factors.solve_t_inplace(&mut x).is_ok()
            } else {
                factors.solve_inplace(&mut x).is_ok()
            }
        });
        if !solved {
            x.fill(f64::NAN);
        }
    }
}

pub(super) fn cholesky(matrix: ArrayView2<'_, f64>) -> Option<Vec<f64>> {
    if matrix.is_empty() {
        return Some(Vec::new());
    }
    Some(matrix.as_standard_layout().cholesky(UPLO::Lower).ok()?.iter().copied().collect())
}

pub(super) fn symmetric_eigen(matrix: ArrayView2<'_, f64>) -> Option<(Array1<f64>, Array2<f64>)> {
    matrix.as_standard_layout().eigh(UPLO::Lower).ok()
}
