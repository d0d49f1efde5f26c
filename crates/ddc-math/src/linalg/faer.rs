//! The dense factorisations on faer. They run on one thread, so results do not depend on the pool.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::lu::partial_pivoting::{factor, solve};
use faer::perm::PermRef;
use faer::{Mat, MatMut, MatRef, Par, Side};
use ndarray::{Array1, Array2, ArrayView2};

pub(super) struct Lu {
    permutation: Vec<usize>,
    inverse_permutation: Vec<usize>,
    scratch: MemBuffer,
}

impl Lu {
    pub(super) fn new(order: usize) -> Self {
        let scratch = factor::lu_in_place_scratch::<usize, f64>(order, order, Par::Seq, Default::default())
            .or(solve::solve_in_place_scratch::<usize, f64>(order, 1, Par::Seq))
            .or(solve::solve_transpose_in_place_scratch::<usize, f64>(order, 1, Par::Seq));
        Self {
            permutation: (0..order).collect(),
            inverse_permutation: (0..order).collect(),
            scratch: MemBuffer::new(scratch),
        }
    }

    pub(super) fn factor(&mut self, columns: &mut [f64]) -> bool {
        let order = self.permutation.len();
        factor::lu_in_place(
            MatMut::from_column_major_slice_mut(columns, order, order),
            &mut self.permutation,
            &mut self.inverse_permutation,
            Par::Seq,
            MemStack::new(&mut self.scratch),
            Default::default(),
        );
        columns.iter().step_by(order + 1).all(|pivot| pivot.is_finite() && *pivot != 0.0)
    }

    pub(super) fn solve(&mut self, columns: &[f64], x: &mut [f64], transposed: bool) {
        let order = self.permutation.len();
        let factors = MatRef::from_column_major_slice(columns, order, order);
        let permutation = PermRef::new_checked(&self.permutation, &self.inverse_permutation, order);
        let x = MatMut::from_column_major_slice_mut(x, order, 1);
        let stack = MemStack::new(&mut self.scratch);
        if transposed {
            solve::solve_transpose_in_place(factors, factors, permutation, x, Par::Seq, stack);
        } else {
            solve::solve_in_place(factors, factors, permutation, x, Par::Seq, stack);
        }
    }
}

fn copy(matrix: ArrayView2<'_, f64>) -> Mat<f64> {
    Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[[i, j]])
}

pub(super) fn cholesky(matrix: ArrayView2<'_, f64>) -> Option<Vec<f64>> {
    let factors = copy(matrix).llt(Side::Lower).ok()?;
    let (lower, order) = (factors.L(), matrix.nrows());
    Some((0..order).flat_map(|i| (0..order).map(move |j| if j <= i { lower[(i, j)] } else { 0.0 })).collect())
}

pub(super) fn symmetric_eigen(matrix: ArrayView2<'_, f64>) -> Option<(Array1<f64>, Array2<f64>)> {
    let eigen = copy(matrix).self_adjoint_eigen(Side::Lower).ok()?;
    let (values, vectors) = (eigen.S().column_vector(), eigen.U());
    Some((values.iter().copied().collect(), Array2::from_shape_fn(matrix.dim(), |(i, j)| vectors[(i, j)])))
}
