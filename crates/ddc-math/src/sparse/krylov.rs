//! BiCGSTAB on a sparse matrix.
//!
//! Rows are scaled to a unit diagonal. The preconditioner is S + 1·1ᵀ/(1ᵀ·A·1). S is a symmetric
//! Gauss-Seidel pass within each *chunk* of rows, so that chunks run in parallel. The second term
//! removes the constant vector, which A all but annihilates when its rows sum to nearly zero.

use std::sync::Arc;

use rayon::prelude::*;

use super::bicgstab::Bicgstab;
use super::splitting::{CHUNK, Parts, Splitting};
use crate::Error;
use crate::graph::Graph;
use crate::slice::{add_scaled, dot, sum};

/// The preconditioned matrix: A·M, or Mᵀ·Aᵀ.
struct Operator<'a> {
    parts: &'a Parts,
    values: &'a [Vec<f64>; 3],
    /// A·1, and one over its sum.
    leaks: (&'a [f64], f64),
    transposed: bool,
}

fn for_each_chunk(x: &mut [f64], work: impl Fn(usize, &mut [f64]) + Sync) {
    if x.len() <= CHUNK {
        return work(0, x);
    }
    x.par_chunks_mut(CHUNK).enumerate().for_each(|(i, chunk)| work(i * CHUNK, chunk));
}

impl Operator<'_> {
    /// Writes S·x, plus a constant.
    fn smooth(&self, x: &[f64], constant: f64, out: &mut [f64]) {
        for_each_chunk(out, |first, out| {
            for i in 0..out.len() {
                out[i] = x[first + i] - self.parts.left.times(&self.values[0], first + i, out);
            }
            for i in (0..out.len()).rev() {
                out[i] -= self.parts.right.times(&self.values[1], first + i, out);
            }
            out.iter_mut().for_each(|value| *value += constant);
        });
    }

    fn multiply(&self, x: &[f64], out: &mut [f64]) {
        for_each_chunk(out, |first, out| {
            let (Parts { left, right, .. }, own) = (self.parts, &x[first..]);
            for (i, out) in out.iter_mut().enumerate() {
                *out = own[i]
                    + left.times(&self.values[0], first + i, own)
                    + right.times(&self.values[1], first + i, own);
            }
            self.parts.outside.add_product(&self.values[2], first, x, out);
        });
    }

    /// The constant vector goes through the leaks, never through a product that would cancel.
    fn apply(&self, x: &[f64], scratch: &mut [f64], out: &mut [f64]) {
        let (leaks, scale) = self.leaks;
        if self.transposed {
            self.multiply(x, scratch);
            self.smooth(scratch, dot(leaks, x) * scale, out);
        } else {
            self.smooth(x, 0.0, scratch);
            self.multiply(scratch, out);
            add_scaled(out, sum(x) * scale, leaks);
        }
    }
}

/// An iterative solver, for patterns whose LU factors would fill in. It keeps about a dozen vectors.
///
/// ```
/// use ddc_math::graph::Graph;
/// use ddc_math::sparse::{Krylov, Splitting};
///
/// let mut krylov = Krylov::new(Splitting::new(Graph::from_successors([[1], [0]])).into());
/// krylov.set(&[2.0, 2.0], &[-1.0, -1.0]);
/// let mut x = [1.0, 1.0];
/// krylov.solve(&mut x, false, 1e-12)?;
/// assert!((x[0] - 1.0).abs() < 1e-11);
/// # Ok::<(), ddc_math::Error>(())
/// ```
#[derive(Debug)]
pub struct Krylov {
    splitting: Arc<Splitting>,
    inverse_diagonal: Vec<f64>,
    /// By edge, over the diagonal of its row.
    scaled: Vec<f64>,
    leaks: Vec<f64>,
    /// Those of the parts of one direction, and which direction that is.
    values: ([Vec<f64>; 3], Option<bool>),
    iteration: Bicgstab,
    vectors: [Vec<f64>; 3],
}

impl Krylov {
    /// The pattern of its matrices.
    pub fn pattern(&self) -> &Graph {
        &self.splitting.pattern
    }

    /// Room for matrices of the pattern of `splitting`.
    pub fn new(splitting: Arc<Splitting>) -> Self {
        let order = splitting.pattern.node_count();
        Self {
            inverse_diagonal: vec![1.0; order],
            scaled: vec![0.0; splitting.pattern.edge_count()],
            leaks: vec![1.0; order],
            values: Default::default(),
            iteration: Bicgstab::default(),
            vectors: [(); 3].map(|()| vec![0.0; order]),
            splitting,
        }
    }

    /// Gives up after so many iterations, in place of 5,000.
    pub fn set_limit(&mut self, iterations: usize) {
        self.iteration.limit = Some(iterations);
    }

    /// Takes the matrix with this diagonal, and these entries at the edges of the pattern.
    pub fn set(&mut self, diagonal: &[f64], others: &[f64]) {
        let mut entries = self.scaled.iter_mut().zip(others);
        for (row, diagonal) in diagonal.iter().enumerate() {
            let (inverse, mut leak) = (1.0 / diagonal, 1.0);
            for (scaled, value) in entries.by_ref().take(self.splitting.pattern.successors(row).len()) {
                *scaled = value * inverse;
                leak += *scaled;
            }
            (self.inverse_diagonal[row], self.leaks[row]) = (inverse, leak);
        }
        self.values.1 = None;
    }

    /// Replaces `x` by the solution of A·y = x, or of the transpose, and returns the iterations.
    /// It stops when the largest residual is `tolerance` times the first, or is down to rounding.
    ///
    /// # Errors
    /// [`Error::NotConverged`] after 5,000 iterations; `x` is then as it was.
    pub fn solve(&mut self, x: &mut [f64], transposed: bool, tolerance: f64) -> Result<usize, Error> {
        let parts = self.splitting.parts(transposed);
        if self.values.1.replace(transposed) != Some(transposed) {
            for (values, edges) in self.values.0.iter_mut().zip(parts.edges()) {
                values.clear();
                values.extend(edges.iter().map(|&edge| self.scaled[edge as usize]));
            }
        }
        let scale = 1.0 / sum(&self.leaks);
        let operator = Operator { parts, values: &self.values.0, leaks: (&self.leaks, scale), transposed };
        let unscale =
            |x: &mut [f64]| x.iter_mut().zip(&self.inverse_diagonal).for_each(|(x, inverse)| *x *= inverse);
        let [right_side, y, scratch] = &mut self.vectors;
        if transposed {
            operator.smooth(x, sum(x) * scale, right_side);
        } else {
            right_side.copy_from_slice(x);
            unscale(right_side);
        }
        let iterations =
            self.iteration.solve(|x, image| operator.apply(x, scratch, image), right_side, y, tolerance)?;
        if transposed {
            x.copy_from_slice(y);
            unscale(x);
        } else {
            operator.smooth(y, sum(y) * scale, x);
        }
        Ok(iterations)
    }
}
