//! Points to try where the derivatives show no way.

use crate::density::AnyDensity;
use crate::{Bounds, Maximum};

/// The best of some points, if it gains more than this over `at`. It leaves the density anywhere.
fn best(
    density: &mut AnyDensity<'_>,
    at: &Maximum,
    points: impl Iterator<Item = Vec<f64>>,
    least_gain: f64,
) -> Option<Vec<f64>> {
    let (mut best, mut to_beat) = (None, at.value + least_gain);
    for point in points.filter(|point| *point != at.point) {
        if let Some(value) = density.value(&point).ok().filter(|&value| value > to_beat) {
            (best, to_beat) = (Some(point), value);
        }
    }
    best
}

/// A better point on the way to zero, where no coefficient makes any choice certain. Coordinates with two bounds stay.
pub(crate) fn nearer_zero(density: &mut AnyDensity<'_>, at: &Maximum, bounds: &[Bounds]) -> Option<Vec<f64>> {
    let shrunk = |power: i32| {
        let shrink = |(&x, bounds): (&f64, &Bounds)| {
            let zero = bounds.clamp(0.0);
            if (bounds.upper - bounds.lower).is_finite() { x } else { zero + (x - zero) * 0.1f64.powi(power) }
        };
        at.point.iter().zip(bounds).map(shrink).collect()
    };
    best(density, at, (1..=12).map(shrunk), 1.0)
}

/// A better point that moves only the `silent` coordinates, which have no information here. A square has none at zero, even
/// where that is a minimum, and an exponential has none far out, on the way from `start`.
pub(crate) fn off_the_flat(
    density: &mut AnyDensity<'_>,
    at: &Maximum,
    start: &[f64],
    silent: &[usize],
    bounds: &[Bounds],
) -> Option<Vec<f64>> {
    let moved = |value: &dyn Fn(usize, usize) -> f64| {
        let mut point = at.point.clone();
        for (place, &i) in silent.iter().enumerate() {
            point[i] = bounds[i].clamp(value(place, i));
        }
        point
    };
    let mut points = Vec::new();
    for power in 1..=8 {
        points.push(moved(&|_, i| start[i] + (at.point[i] - start[i]) * 0.4f64.powi(power)));
    }
    for size in [1e-6, 1e-4, 1e-2, 0.3, 10.0] {
        for signs in [[1.0, 1.0], [1.0, -1.0], [-1.0, -1.0]] {
            points.push(moved(&|place, i| at.point[i] + signs[place % 2] * size * (1.0 + at.point[i].abs())));
        }
    }
    points.dedup();
    let least_gain = crate::line_search::noise(density, at).max(1e-6);
    best(density, at, points.into_iter(), least_gain)
}
