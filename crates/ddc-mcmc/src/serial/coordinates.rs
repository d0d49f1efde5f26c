//! The free parameters as coordinates without bounds, and the shape of a density in them.

use ddc_fit::engine::weighted_products;
use ddc_math::slice::{dot, sum};
use ddc_math::special::logistic;
use ndarray::Array2;

use crate::space::{Point, Space, softmax};

impl Space {
    /// One for each sampled parameter, and then the log odds of each simplex's probabilities against its last.
    pub(super) fn coordinates(&self, point: &Point) -> Vec<f64> {
        let log = |gap: f64, scale: f64| gap.max(1e-6 * scale).ln();
        let of_sampled = self.sampled.iter().map(|own| {
            match (point.theta[own.position], own.bounds.0.is_finite(), own.bounds.1.is_finite()) {
                (value, false, false) => value,
                (value, has_lower, has_upper) => {
                    let part = |has: bool, gap: f64| if has { log(gap, 1e-6 * own.scale) } else { 0.0 };
                    part(has_lower, value - own.bounds.0) - part(has_upper, own.bounds.1 - value)
                }
            }
        });
        let of_simplexes = self.simplexes.iter().flat_map(|simplex| {
            let own = &point.theta[simplex.positions.clone()];
            own[..own.len() - 1]
                .iter()
                .map(move |&probability| log(probability, 1e-290) - log(own[own.len() - 1], 1e-290))
        });
        of_sampled.chain(of_simplexes).collect()
    }

    /// The point with these coordinates, and the logarithm of the Jacobian.
    pub(super) fn point(&self, coordinates: &[f64]) -> (Point, f64) {
        let (mut point, mut log_jacobian) =
            (Point { theta: self.reference.clone(), ..Point::default() }, 0.0);
        for (own, &y) in self.sampled.iter().zip(coordinates) {
            let (lower, upper) = own.bounds;
            let (value, log_slope) = match (lower.is_finite(), upper.is_finite()) {
                (false, false) => (y, 0.0),
                (true, false) => (lower + y.exp(), y),
                (false, true) => (upper - (-y).exp(), -y),
                (true, true) => {
                    ((lower + (upper - lower) * logistic(y)).min(upper), (logistic(y) * logistic(-y)).ln())
                }
            };
            (point.theta[own.position], log_jacobian) = (value, log_jacobian + log_slope);
        }
        let mut odds = coordinates[self.sampled.len()..].iter().copied();
        for simplex in &self.simplexes {
            let own = &mut point.theta[simplex.positions.clone()];
            let logs = odds.by_ref().take(own.len() - 1).chain([0.0]);
            own.iter_mut().zip(logs).for_each(|(own, log)| *own = log);
            softmax(own);
            log_jacobian += own.iter().map(|probability| probability.ln()).sum::<f64>();
        }
        (point, log_jacobian)
    }

    /// A first guess of each coordinate's posterior standard deviation.
    pub(super) fn coordinate_scales(&self) -> Vec<f64> {
        let of_sampled = self
            .sampled
            .iter()
            .map(|own| if own.bounds.0.is_finite() || own.bounds.1.is_finite() { 1.0 } else { own.scale });
        of_sampled
            .chain(self.simplexes.iter().flat_map(|simplex| simplex.positions.clone().skip(1).map(|_| 1.0)))
            .collect()
    }

    /// The reference point, moved off any bound that it lies on.
    pub(super) fn start_coordinates(&self) -> Vec<f64> {
        let mut point = Point { theta: self.reference.clone(), ..Point::default() };
        for own in &self.sampled {
            let (value, margin) =
                (&mut point.theta[own.position], 0.1 * own.scale.min(own.bounds.1 - own.bounds.0));
            *value += margin * (f64::from(*value <= own.bounds.0) - f64::from(*value >= own.bounds.1));
        }
        self.simplexes
            .iter()
            .flat_map(|simplex| simplex.positions.clone())
            .for_each(|i| point.theta[i] += 1e-3);
        self.coordinates(&point)
    }
}

/// A log density: a term for each observation, and the rest.
pub(super) type Terms = (Vec<f64>, f64);

/// The gradient of a log density by central differences, and its information: the outer products of the
/// observations' scores, and the rest's curvature along each axis. Each step is tuned, and left, so that it
/// is about `size` standard deviations long; it never grows beyond that many `scales`.
pub(super) fn local_shape(
    at: &[f64],
    (steps, scales, size): (&mut [f64], &[f64], f64),
    mut terms: impl FnMut(&[f64]) -> Option<Terms>,
) -> Option<(Vec<f64>, Array2<f64>)> {
    let ((observations, rest), mut scores, mut gradient, mut curvatures) =
        (terms(at)?, Vec::new(), Vec::new(), Vec::new());
    for (axis, step) in steps.iter_mut().enumerate() {
        let mut found = None;
        for _ in 0..8 {
            let mut moved = |length: f64| {
                terms(
                    &at.iter()
                        .enumerate()
                        .map(|(i, y)| y + if i == axis { length } else { 0.0 })
                        .collect::<Vec<_>>(),
                )
            };
            let along = moved(*step).zip(moved(-*step)).map(|(forward, back)| {
                let own: Vec<f64> =
                    forward.0.iter().zip(&back.0).map(|(a, b)| (a - b) / (2.0 * *step)).collect();
                let curvature =
                    ((2.0 * rest - forward.1 - back.1) / step.powi(2)).max(0.1 / scales[axis].powi(2));
                (sum(&own) + (forward.1 - back.1) / (2.0 * *step), curvature, own)
            });
            let Some(along) = along.filter(|along| along.0.is_finite()) else {
                *step *= 0.1;
                continue;
            };
            let (used, wanted) =
                (*step, size * (dot(&along.2, &along.2) + along.1).sqrt().recip().min(scales[axis]));
            (found, *step) = (Some(along), wanted);
            if (0.3..3.0).contains(&(used / wanted)) {
                break;
            }
        }
        let (slope, curvature, own) = found?;
        gradient.push(slope);
        curvatures.push(curvature);
        scores.extend(own);
    }
    let information = weighted_products(&scores, &vec![1.0; observations.len()])
        + Array2::from_diag(&ndarray::Array1::from(curvatures));
    Some((gradient, information))
}
