//! How far to go along a step.

use crate::density::AnyDensity;
use crate::{Bounds, Maximum, Search};

/// A step is made this much longer while the value rises along it as if it were a straight line.
const LONGER: f64 = 4.0;

pub(crate) struct Advance {
    pub(crate) to: Maximum,
    /// The multiple of the step that was taken.
    pub(crate) length: f64,
}

/// The gain below which rounding and a solver's tolerance may hide it, so that only the gradient can guide.
pub(crate) fn noise(density: &AnyDensity<'_>, at: &Maximum) -> f64 {
    density.noise().max(1e-9 * (1.0 + at.value.abs()))
}

/// The value at a trial point, which is −∞ if there is none. That is counted.
pub(crate) fn try_value(density: &mut AnyDensity<'_>, point: &[f64], search: &mut Search) -> f64 {
    let value = density.value(point);
    search.failed_trials += usize::from(value.is_err());
    value.unwrap_or(f64::NEG_INFINITY)
}

/// Backs along the step, bent at the bounds, until the value rises enough, in at most so many trials. It leaves the density where it ends, if it succeeds.
pub(crate) fn line_search(
    density: &mut AnyDensity<'_>,
    at: &mut Maximum,
    step: &[f64],
    bounds: &[Bounds],
    trials: usize,
) -> Option<Advance> {
    let (noise, from) = (noise(density, at), at.point.clone());
    let reach = |length: f64| {
        (0..step.len()).map(|i| bounds[i].clamp(from[i] + length * step[i])).collect::<Vec<_>>()
    };
    let along = |gradient: &[f64], to: &[f64]| -> f64 {
        (0..step.len()).map(|i| gradient[i] * (to[i] - from[i])).sum()
    };
    let mut length = 1.0;
    for _ in 0..trials {
        let mut point = reach(length);
        let mut predicted = along(&at.gradient, &point);
        if point == from || length < 1e-3 && predicted.abs() < 1e-3 * noise {
            return None;
        }
        let mut value = try_value(density, &point, &mut at.search);
        while length >= 1.0 && predicted > 1.0 && value - at.value > 0.9 * predicted && length < 1e30 {
            let further = reach(LONGER * length);
            let there = try_value(density, &further, &mut at.search);
            if !(there > value) {
                value = try_value(density, &point, &mut at.search);
                break;
            }
            (predicted, length) = (along(&at.gradient, &further), LONGER * length);
            (point, value) = (further, there);
        }
        let (gain, mut gradient) = (value - at.value, vec![0.0; step.len()]);
        if predicted > 0.0 && gain >= -noise && density.value_and_gradient(&point, &mut gradient).is_ok() {
            let slope = along(&gradient, &point);
            if if predicted < noise { slope >= -0.8 * predicted } else { gain >= 1e-4 * predicted } {
                let search = Search { iterations: at.search.iterations + 1, ..at.search };
                return Some(Advance { to: Maximum { point, value, gradient, search }, length });
            }
        }
        // The top of the parabola through what is known, within limits.
        let shrink = 0.5 * predicted / (predicted - gain);
        length = length.min(1.0) * if shrink.is_nan() { 0.1 } else { shrink.clamp(0.1, 0.5) };
    }
    None
}
