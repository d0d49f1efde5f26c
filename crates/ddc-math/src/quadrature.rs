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

    /// The Gauss-Hermite rule for the mean of a function of a standard normal variable, which is exact for
    /// polynomials of degree below 2·`nodes`. Its weights underflow beyond about 300 nodes.
    pub fn hermite(nodes: usize) -> Self {
        // The orthonormal polynomials of the last two degrees, and how many of its roots lie above x.
        let at = |x: f64| {
            (1..=nodes).map(|k| k as f64).fold((1.0f64, 0.0, 0), |(last, before, above), k| {
                let next = (x * last - (k - 1.0).sqrt() * before) / k.sqrt();
                (next, last, above + usize::from((next < 0.0) != (last < 0.0)))
            })
        };
        let point = |from_top: usize| {
            let (mut low, mut high) = (0.0, 2.0 * (nodes as f64).sqrt());
            for _ in 0..64 {
                let middle = 0.5 * (low + high);
                *(if at(middle).2 > from_top { &mut low } else { &mut high }) = middle;
            }
            (low, 1.0 / (nodes as f64 * at(low).1.powi(2)))
        };
        let upper: Vec<(f64, f64)> = (0..nodes.div_ceil(2)).map(point).collect();
        let lower = upper[..nodes / 2].iter().map(|&(x, weight)| (-x, weight));
        Self { points: lower.chain(upper.iter().rev().copied()).collect() }
    }

    /// Romberg's rule on [−1, 1]: trapezoids on up to 2^`halvings` intervals, extrapolated to a width of zero.
    pub fn romberg(halvings: u32) -> Self {
        let intervals = 1usize << halvings;
        let mut points: Vec<(f64, f64)> =
            (0..=intervals).map(|i| (2.0 * i as f64 / intervals as f64 - 1.0, 0.0)).collect();
        // Coarser trapezoids than these would only bring in their own error.
        let used = 0..=halvings.min(4) as i32;
        for level in used.clone() {
            let others = used.clone().filter(|&other| other != level);
            let share: f64 = others.map(|other| 1.0 / (1.0 - 4f64.powi(level - other))).product();
            let weight = share * 2.0 / (intervals >> level) as f64;
            for (i, point) in points.iter_mut().enumerate().step_by(1 << level) {
                point.1 += if i == 0 || i == intervals { 0.5 * weight } else { weight };
            }
        }
        Self { points }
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
