//! Preconditioned BiCGSTAB (van der Vorst, 1992).
//!
//! Rows are scaled to a unit diagonal. The preconditioner is S + 1·1ᵀ/(1ᵀ·A·1). S is a symmetric
//! Gauss-Seidel pass within each *chunk* of rows, so that chunks run in parallel. The second term
//! removes the constant vector, which A all but annihilates when its rows sum to nearly zero.

use std::sync::Arc;

use rayon::prelude::*;

use super::splitting::{CHUNK, Parts, Splitting};
use crate::Error;
use crate::graph::Graph;
use crate::slice::{add_scaled, dot, max_abs, sum};

const MOST_ITERATIONS: usize = 5000;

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
    shadow: Vec<f64>,
    vectors: [Vec<f64>; 8],
}

impl Krylov {
    /// The pattern of its matrices.
    pub fn pattern(&self) -> &Graph {
        &self.splitting.pattern
    }

    /// Room for matrices of the pattern of `splitting`.
    pub fn new(splitting: Arc<Splitting>) -> Self {
        let order = splitting.pattern.node_count();
        // The usual shadow, the right side, breaks down at once when that has few entries.
        let scattered =
            |i: u64| (i + 1).pow(2).wrapping_mul(0x9e37_79b9_7f4a_7c15) as i64 as f64 / i64::MAX as f64;
        Self {
            inverse_diagonal: vec![1.0; order],
            scaled: vec![0.0; splitting.pattern.edge_count()],
            leaks: vec![1.0; order],
            values: Default::default(),
            shadow: (0..order as u64).map(scattered).collect(),
            vectors: [(); 8].map(|()| vec![0.0; order]),
            splitting,
        }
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
        let [right_side, y, rest @ ..] = &mut self.vectors;
        if transposed {
            operator.smooth(x, sum(x) * scale, right_side);
        } else {
            right_side.copy_from_slice(x);
            unscale(right_side);
        }
        let iterations = bicgstab(&operator, right_side, y, &mut self.shadow, rest, tolerance)?;
        if transposed {
            x.copy_from_slice(y);
            unscale(x);
        } else {
            operator.smooth(y, sum(y) * scale, x);
        }
        Ok(iterations)
    }
}

/// Writes the solution to `y`. Whenever the recursion has used up its digits, or breaks down, this
/// starts it again from the true residual of the best point so far.
fn bicgstab(
    operator: &Operator<'_>,
    right_side: &[f64],
    y: &mut [f64],
    shadow: &mut [f64],
    [best, residual, direction, image, second_image, scratch]: &mut [Vec<f64>; 6],
    tolerance: f64,
) -> Result<usize, Error> {
    let (size, mut least, mut iterations) = (max_abs(right_side), f64::INFINITY, 0);
    y.fill(0.0);
    best.fill(0.0);
    residual.copy_from_slice(right_side);
    let update_residual = |y: &[f64], scratch: &mut [f64], residual: &mut [f64]| {
        operator.apply(y, scratch, residual);
        residual.iter_mut().zip(right_side).for_each(|(image, wanted)| *image = wanted - *image);
    };
    loop {
        let left = max_abs(residual);
        if left < least {
            if left <= 2.0 * tolerance * size + 64.0 * f64::EPSILON * max_abs(y) {
                return Ok(iterations);
            }
            best.copy_from_slice(y);
            least = left;
        } else {
            y.copy_from_slice(best);
            update_residual(y, scratch, residual);
            shadow.rotate_left(1);
        }
        if iterations >= MOST_ITERATIONS {
            return Err(Error::NotConverged { order: y.len(), iterations, residual: least / size });
        }
        let mut peak = least;
        let mut goes_on = |residual: &[f64]| {
            let left = max_abs(residual);
            peak = peak.max(left);
            left > (tolerance * size).max(1e-10 * peak) && left < 1e9 * least
        };
        direction.copy_from_slice(residual);
        let mut rho = dot(shadow, residual);
        while iterations < MOST_ITERATIONS {
            iterations += 1;
            operator.apply(direction, scratch, image);
            let alpha = rho / dot(shadow, image);
            if !alpha.is_finite() {
                break;
            }
            add_scaled(y, alpha, direction);
            add_scaled(residual, -alpha, image);
            if !goes_on(residual) {
                break;
            }
            operator.apply(residual, scratch, second_image);
            let (along, square) = (dot(second_image, residual), dot(second_image, second_image));
            // A step that is nearly zero spoils the recursion (Sleijpen and van der Vorst, 1995).
            let shortest = 0.01 * (dot(residual, residual) * square).sqrt();
            let omega = along.abs().max(shortest).copysign(along) / square;
            add_scaled(y, omega, residual);
            add_scaled(residual, -omega, second_image);
            let last = std::mem::replace(&mut rho, dot(shadow, residual));
            let beta = rho / last * alpha / omega;
            if !(goes_on(residual) && beta.is_finite()) {
                break;
            }
            for ((direction, residual), image) in direction.iter_mut().zip(&*residual).zip(&*image) {
                *direction = residual + beta * (*direction - omega * image);
            }
        }
        update_residual(y, scratch, residual);
    }
}
