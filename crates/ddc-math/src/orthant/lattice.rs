//! Rank-1 lattice rules on the unit cube.

use std::f64::consts::{PI, TAU};

/// Up to this dimension a smooth change of variables pays for the variance that it adds.
const MOST_SMOOTHED: usize = 4;

/// Fixed points for Genz's method, in every dimension up to a limit. Being fixed, they make a
/// probability a smooth function of its arguments.
#[derive(Clone, Debug, PartialEq)]
pub struct Lattice {
    /// By dimension: for one point after another, its weight and its coordinates.
    rules: Vec<Vec<f64>>,
}

impl Lattice {
    /// Rules for [`Orthant`](super::Orthant)s of up to `variables`, with the first prime number of
    /// points from `points` on.
    pub fn new(variables: usize, points: usize) -> Self {
        if variables < 3 {
            return Self { rules: Vec::new() };
        }
        let is_prime = |n: &usize| (2..=n.isqrt()).all(|divisor| !n.is_multiple_of(divisor));
        let count = (points.max(3)..).find(is_prime).unwrap_or(3);
        let generator = generator(variables - 1, count);
        let rule = |dimension: usize| {
            let mut rule = Vec::with_capacity(count * (dimension + 1));
            for i in 0..count {
                let first = rule.len();
                rule.push(1.0);
                for step in &generator[..dimension] {
                    // Both maps make the integrand periodic: Sidi's, and the tent.
                    let t = ((i * step % count) as f64 + 0.25) / count as f64;
                    if dimension <= MOST_SMOOTHED {
                        rule[first] *= (PI * t).sin().powi(2);
                        rule.push((t - (TAU * t).sin() / TAU).clamp(1e-16, 1.0 - 1e-16));
                    } else {
                        rule.push((2.0 * t - 1.0).abs());
                    }
                }
            }
            let total: f64 = rule.iter().step_by(dimension + 1).sum();
            rule.iter_mut().step_by(dimension + 1).for_each(|weight| *weight /= total);
            rule
        };
        Self { rules: (0..variables).map(rule).collect() }
    }

    /// The weight and the coordinates of each point, in fewer dimensions than the lattice has variables.
    ///
    /// # Panics
    /// In more, or with fewer than three variables.
    pub fn points(&self, dimension: usize) -> impl Iterator<Item = (f64, &[f64])> {
        self.rules[dimension].chunks_exact(dimension + 1).map(|point| (point[0], &point[1..]))
    }
}

/// Picks one step after another to minimise the worst error for periodic integrands (Sloan and
/// Reztsov, 2002), among at most 512 candidates each.
fn generator(dimension: usize, count: usize) -> Vec<usize> {
    let bernoulli: Vec<f64> =
        (0..count).map(|i| i as f64 / count as f64).map(|x| x * x - x + 1.0 / 6.0).collect();
    let mut products = vec![1.0; count];
    let step = |axis: usize| {
        let error = |&step: &usize| {
            (step, (0..count).map(|i| products[i] * bernoulli[i * step % count]).sum::<f64>())
        };
        let candidates = (1..=if axis == 0 { 1 } else { count / 2 }).step_by(count.div_ceil(1024));
        let best =
            candidates.map(|step| error(&step)).min_by(|a, b| a.1.total_cmp(&b.1)).map_or(1, |best| best.0);
        (0..count).for_each(|i| products[i] *= 1.0 + 6.0 / (1.0 + axis as f64) * bernoulli[i * best % count]);
        best
    };
    (0..dimension).map(step).collect()
}
