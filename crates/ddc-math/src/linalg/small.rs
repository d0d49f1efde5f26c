//! LU factorisation of matrices so small that a library's set-up would cost more than the work.

/// The largest order that this serves.
pub(super) const MOST: usize = 8;

/// The row that each step of the elimination swapped with its own.
#[derive(Default)]
pub(super) struct Swaps([usize; MOST]);

impl Swaps {
    /// Factors in place, with partial pivoting. It fails if a pivot is zero or not finite.
    pub(super) fn factor(&mut self, n: usize, a: &mut [f64]) -> bool {
        (0..n).all(|k| {
            self.0[k] = (k..n).max_by(|i, j| a[k * n + i].abs().total_cmp(&a[k * n + j].abs())).unwrap_or(k);
            (0..n).for_each(|j| a.swap(j * n + k, j * n + self.0[k]));
            let pivot = a[k * n + k];
            for i in k + 1..n {
                a[k * n + i] /= pivot;
                (k + 1..n).for_each(|j| a[j * n + i] -= a[k * n + i] * a[j * n + k]);
            }
            pivot != 0.0 && pivot.is_finite()
        })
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
