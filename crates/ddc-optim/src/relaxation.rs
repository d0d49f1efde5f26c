//! Steering an iteration x ← x + r(x) to its fixed point.

use std::collections::VecDeque;

use ddc_math::linalg::solve_semidefinite;
use ddc_math::slice::{add_scaled, dot};
use ndarray::Array2;

/// The steps that Anderson's method remembers.
const MEMORY: usize = 8;
/// So many steps without a shorter residual, and without moving on, are a cycle.
const PATIENCE: usize = 8;

/// Shortens the steps of an iteration x ← x + r(x) that cycles (Kasahara and Shimotsu, 2012).
///
/// ```
/// let (mut damping, mut x) = (ddc_optim::Damping::default(), 1.0f64);
/// for _ in 0..40 {
///     let residual = -2.5 * x;
///     x += damping.length_of(&[residual]) * residual;
/// }
/// assert!(x.abs() < 1e-9 && damping.length() == 0.5);
/// ```
#[derive(Debug)]
pub struct Damping {
    length: f64,
    last: Vec<f64>,
    /// The least squared residual, and the number, sum and summed length of the residuals since.
    least: f64,
    since: (usize, Vec<f64>, f64),
}

impl Default for Damping {
    fn default() -> Self {
        Self { length: 1.0, last: Vec::new(), least: f64::INFINITY, since: Default::default() }
    }
}

impl Damping {
    /// The part of a residual that it takes by now. It starts at 1.
    pub fn length(&self) -> f64 {
        self.length
    }

    /// The part of this residual to take. It halves when a step has undone most of the last, or the
    /// steps go round in a circle.
    pub fn length_of(&mut self, residual: &[f64]) -> f64 {
        let (size, (count, sum, travelled)) = (dot(residual, residual), &mut self.since);
        sum.resize(residual.len(), 0.0);
        add_scaled(sum, 1.0, residual);
        (*count, *travelled) = (*count + 1, *travelled + size.sqrt());
        let circles = *count >= PATIENCE && dot(sum, sum).sqrt() < 0.5 * *travelled;
        // Rounding has no direction.
        let cycles =
            size > 1e-20 && (circles || dot(residual, &self.last) < -0.7 * dot(&self.last, &self.last));
        if cycles || size < 0.9 * self.least {
            (self.least, self.since) = (size, Default::default());
        }
        if cycles {
            self.length *= 0.5;
        }
        self.last = if cycles { Vec::new() } else { residual.into() };
        self.length
    }
}

/// Anderson's (1965) acceleration of an iteration x ← x + r(x): the next point mixes the last few so as to cancel their residuals.
/// By default it avoids the fixed points that short steps would leave.
///
/// ```
/// let (mut anderson, mut x) = (ddc_optim::Anderson::to_any_fixed_point(), 0.0f64);
/// for _ in 0..2 {
///     x += anderson.step(&[x], &[0.5 * (x - 3.0)])[0];
/// }
/// assert!((x - 3.0).abs() < 1e-9);
/// ```
#[derive(Debug, Default)]
pub struct Anderson {
    reaches_unstable: bool,
    /// Points with their residuals, the latest last.
    history: VecDeque<(Vec<f64>, Vec<f64>)>,
}

impl Anderson {
    /// One that also converges to the fixed points that the plain iteration leaves.
    pub fn to_any_fixed_point() -> Self {
        Self { reaches_unstable: true, ..Self::default() }
    }

    /// The step to take from `x`. All points and residuals must have one length.
    pub fn step(&mut self, x: &[f64], residual: &[f64]) -> Vec<f64> {
        let grew =
            self.history.back().is_some_and(|last| dot(residual, residual) > 4.0 * dot(&last.1, &last.1));
        self.history
            .drain(..if grew { self.history.len() - 1 } else { self.history.len().saturating_sub(MEMORY) });
        let less = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a - b).collect::<Vec<_>>();
        let changes: Vec<_> =
            self.history.iter().map(|(old, its)| (less(x, old), less(residual, its))).collect();
        self.history.push_back((x.into(), residual.into()));

        let products =
            Array2::from_shape_fn((changes.len(), changes.len()), |(i, j)| dot(&changes[i].1, &changes[j].1));
        let weights = solve_semidefinite(
            &products,
            &changes.iter().map(|change| dot(&change.1, residual)).collect::<Vec<_>>(),
            |_| true,
        );
        let mut step = residual.to_vec();
        for ((of_x, of_residual), weight) in changes.iter().zip(weights.unwrap_or_default()) {
            add_scaled(&mut step, -weight, of_x);
            add_scaled(&mut step, -weight, of_residual);
        }
        // A step against the residual leads to a fixed point that the iteration is leaving.
        if self.reaches_unstable || dot(&step, residual) > 0.0 { step } else { residual.into() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The size of x after so many steps of x ← A·x, from (1, 1).
    fn after(steps: usize, a: [[f64; 2]; 2], mut step: impl FnMut(&[f64], &[f64]) -> Vec<f64>) -> f64 {
        let mut x = [1.0, 1.0];
        for _ in 0..steps {
            let step = step(&x, &[dot(&a[0], &x) - x[0], dot(&a[1], &x) - x[1]]);
            add_scaled(&mut x, 1.0, &step);
        }
        dot(&x, &x).sqrt()
    }

    #[test]
    fn damping_ends_cycles_and_leaves_a_contraction_alone() {
        for (map, damps) in [
            ([[-1.5, 0.0], [0.0, 0.2]], true),
            ([[0.0, -1.0], [1.0, 0.0]], true),
            ([[0.6, 0.1], [0.0, -0.3]], false),
        ] {
            let mut damping = Damping::default();
            let size = after(100, map, |_, residual| {
                let length = damping.length_of(residual);
                residual.iter().map(|r| length * r).collect()
            });
            assert!(size < 1e-8 && (damping.length < 1.0) == damps, "{map:?}: {size}, {damping:?}");
        }
    }

    #[test]
    fn acceleration_finds_stable_fixed_points_only() {
        for (map, stable) in [
            ([[0.99, 0.0], [0.1, 0.9]], true),
            ([[-1.5, 0.0], [0.0, 0.9]], true),
            ([[1.1, 0.0], [0.0, 1.05]], false),
        ] {
            let mut anderson = Anderson::default();
            assert_eq!(after(10, map, |x, residual| anderson.step(x, residual)) < 1e-8, stable, "{map:?}");
        }
    }
}
