//! LU factorisation of matrices so small that a library's set-up would cost more than the work.

/// The largest order that this serves.
pub(super) const MOST: usize = 8;

/// The row that each step of the elimination swapped with its own.
#[derive(Default)]
pub(super) struct Swaps([usize; MOST]);

impl Swaps {
    /// Factors in place, with partial pivoting. It fails if a pivot is zero or not finite.
    pub(super) fn factor(&mut self, n: usize, a: &mut [f64]) -> bool {
        eliminate(n, a, &mut self.0)
    }

    pub(super) fn solve(&self, n: usize, a: &[f64], x: &mut [f64], transposed: bool) {
        assert_eq!(x.len(), n);
        let entry = |i: usize, j: usize| if transposed { a[i * n + j] } else { a[j * n + i] };
        (0..n).filter(|_| !transposed).for_each(|k| x.swap(k, self.0[k]));
        // The factor with the unit diagonal comes first, or last if transposed.
        for i in 0..n {
            x[i] -= (0..i).map(|j| entry(i, j) * x[j]).sum::<f64>();
            x[i] /= if transposed { entry(i, i) } else { 1.0 };
        }
        for i in (0..n).rev() {
            x[i] -= (i + 1..n).map(|j| entry(i, j) * x[j]).sum::<f64>();
            x[i] /= if transposed { 1.0 } else { entry(i, i) };
        }
        (0..n).rev().filter(|_| transposed).for_each(|k| x.swap(k, self.0[k]));
    }
}

/// Gaussian elimination in place, on columns that follow one another. It notes the row that each step swapped with its own.
#[inline]
pub(super) fn eliminate(n: usize, a: &mut [f64], swaps: &mut [usize]) -> bool {
    for k in 0..n {
        swaps[k] = (k..n).max_by(|i, j| a[k * n + i].abs().total_cmp(&a[k * n + j].abs())).unwrap_or(k);
        for j in 0..n {
            a.swap(j * n + k, j * n + swaps[k]);
        }
        let (done, later) = a[..n * n].split_at_mut((k + 1) * n);
        let pivot = done[k * n + k];
        if pivot == 0.0 || !pivot.is_finite() {
            return false;
        }
        let multipliers = &mut done[k * n + k + 1..];
        for multiplier in &mut *multipliers {
            *multiplier /= pivot;
        }
        for column in later.chunks_exact_mut(n) {
            let top = column[k];
            for (entry, multiplier) in column[k + 1..].iter_mut().zip(&*multipliers) {
                *entry -= multiplier * top;
            }
        }
    }
    true
}
