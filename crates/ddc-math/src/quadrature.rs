//! Numerical integration in one dimension.

use std::f64::consts::PI;

/// Nodes and weights.
///
/// ```
/// let rule = ddc_math::quadrature::Rule::legendre(8);
/// assert!((rule.integrate(0.0, 1.0, f64::exp) - 1f64.exp_m1()).abs() < 1e-15);
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Rule {
    points: Vec<(f64, f64)>,
}

impl Rule {
    /// The Gauss-Legendre rule on [−1, 1], which is exact for polynomials of degree below 2·`nodes`.
    pub fn legendre(nodes: usize) -> Self {
        let n = nodes as f64;
        let point = |i: usize| {
            let (mut x, mut slope) = (-(PI * (i as f64 + 0.75) / (n + 0.5)).cos(), 1.0);
            for _ in 0..6 {
                let (value, before) = (1..=nodes).map(|k| k as f64).fold((1.0, 0.0), |(last, before), k| {
                    (((2.0 * k - 1.0) * x * last - (k - 1.0) * before) / k, last)
                });
                slope = n * (x * value - before) / (x * x - 1.0);
                x -= value / slope;
            }
            (x, 2.0 / ((1.0 - x * x) * slope * slope))
        };
        Self { points: (0..nodes).map(point).collect() }
    }

    /// Each node with its weight.
    pub fn points(&self) -> &[(f64, f64)] {
        &self.points
    }

    /// The nodes and weights of a rule on [−1, 1], moved between two limits.
    #[inline]
    pub fn between(&self, from: f64, to: f64) -> impl Iterator<Item = (f64, f64)> + use<'_> {
        let (middle, half) = (0.5 * (from + to), 0.5 * (to - from));
        self.points.iter().map(move |&(x, weight)| (middle + half * x, half * weight))
    }

    /// The integral between two limits, by a rule on [−1, 1].
    #[inline]
    pub fn integrate(&self, from: f64, to: f64, f: impl Fn(f64) -> f64) -> f64 {
        self.between(from, to).map(|(x, weight)| weight * f(x)).sum()
    }

    /// As [`integrate`](Self::integrate), halving each interval, at most 12 times, until that
    /// changes its integral by less than `tolerance`.
    pub fn integrate_adaptively(&self, from: f64, to: f64, tolerance: f64, f: &impl Fn(f64) -> f64) -> f64 {
        self.refine((from, to), self.integrate(from, to, f), tolerance, 12, f)
    }

    fn refine(
        &self,
        (from, to): (f64, f64),
        whole: f64,
        tolerance: f64,
        depth: u32,
        f: &impl Fn(f64) -> f64,
    ) -> f64 {
        let middle = 0.5 * (from + to);
        let (left, right) = (self.integrate(from, middle, f), self.integrate(middle, to, f));
        if depth == 0 || !((left + right - whole).abs() > tolerance) {
            return left + right;
        }
        self.refine((from, middle), left, tolerance, depth - 1, f)
            + self.refine((middle, to), right, tolerance, depth - 1, f)
    }
}
