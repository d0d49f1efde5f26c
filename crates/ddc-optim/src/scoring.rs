//! Fisher's scoring: from x, with gradient g and information I, the step is I⁻¹·g, and its length in
//! standard errors is √(g′·I⁻¹·g).
//!
//! Far from the maximum that needs no scaling of the coordinates. Near it, BFGS updates bend I toward
//! the Hessian, so convergence is superlinear also when the model is wrong.

use ddc_math::slice::dot;
use ndarray::Array2;

use crate::density::AnyDensity;
use crate::{Bounds, Error, Maximum, Search, Stop};

/// The point with its value and gradient.
pub(crate) fn explore(density: &mut AnyDensity<'_>, point: Vec<f64>) -> Result<Maximum, Error> {
    let mut at = Maximum::unexplored(point);
    // The value comes first, for a function may have changed since it was last at this point.
    at.value = density.value(&at.point)?;
    density.value_and_gradient(&at.point, &mut at.gradient)?;
    Ok(at)
}

/// Leaves the density at the point that it returns.
pub(crate) fn maximise(
    density: &mut AnyDensity<'_>,
    start: Vec<f64>,
    bounds: &[Bounds],
    tolerance: f64,
    max_iterations: usize,
) -> Result<Maximum, Error> {
    let mut at = explore(density, start)?;
    let mut curvature = density.information(&at.point)?;
    let mut updated = false;
    loop {
        let step = match at.newton_step(&curvature, bounds) {
            // Rounding in the updates can spoil a matrix that was singular to begin with.
            Err(_) if std::mem::take(&mut updated) => {
                curvature = density.information(&at.point)?;
                continue;
            }
            step => step?,
        };
        at.search.distance = dot(&step, &at.gradient).abs().sqrt();
        if at.search.distance <= tolerance {
            if let Some(gain) = gain_without_information(&curvature, &at, bounds) {
                at.search = Search { stop: Stop::NoProgress, distance: gain.sqrt(), ..at.search };
            }
            return Ok(at);
        }
        if at.search.iterations == max_iterations {
            at.search.stop = Stop::IterationLimit;
            return Ok(at);
        }
        let Some(Advance { to, is_whole }) = line_search(density, &mut at, &step, bounds) else {
            density.value(&at.point)?;
            if !std::mem::take(&mut updated) {
                at.search.stop = Stop::NoProgress;
                return Ok(at);
            }
            curvature = density.information(&at.point)?;
            continue;
        };
        // Where scoring overshoots or crawls for long, only the updates can learn why.
        let near = at.search.distance < 1.0 && (is_whole || !updated)
            || at.search.iterations >= 30 && !at.search.iterations.is_multiple_of(30);
        updated = near && bfgs_update(&mut curvature, &at, &to);
        if !updated {
            curvature = density.information(&to.point)?;
        }
        at = to;
    }
}

/// One step with a given curvature, which then learns from it.
pub(crate) fn step(
    density: &mut AnyDensity<'_>,
    start: Vec<f64>,
    bounds: &[Bounds],
    curvature: &mut Array2<f64>,
) -> Result<Maximum, Error> {
    let mut from = explore(density, start)?;
    let step = from.newton_step(curvature, bounds)?;
    from.search.distance = dot(&step, &from.gradient).abs().sqrt();
    let Some(Advance { mut to, .. }) = line_search(density, &mut from, &step, bounds) else {
        density.value(&from.point)?;
        from.search.stop = Stop::NoProgress;
        return Ok(from);
    };
    bfgs_update(curvature, &from, &to);
    to.search.distance = dot(&to.newton_step(curvature, bounds)?, &to.gradient).abs().sqrt();
    to.search.stop = Stop::IterationLimit;
    Ok(to)
}

/// What a move of its own size would gain in a coordinate that has a slope but no information, as happens so far out
/// that every probability rounds to 0 or 1.
fn gain_without_information(curvature: &Array2<f64>, at: &Maximum, bounds: &[Bounds]) -> Option<f64> {
    (0..at.point.len())
        .filter(|&i| curvature[[i, i]] <= 0.0 && !bounds[i].blocks(at.point[i], at.gradient[i]))
        .map(|i| at.gradient[i].abs() * (1.0 + at.point[i].abs()))
        .find(|&gain| gain > 1.0 + 1e-6 * at.value.abs())
}

struct Advance {
    to: Maximum,
    /// Whether the step was not shortened.
    is_whole: bool,
}

/// Backs along the step, bent at the bounds, until the value rises enough.
fn line_search(
    density: &mut AnyDensity<'_>,
    at: &mut Maximum,
    step: &[f64],
    bounds: &[Bounds],
) -> Option<Advance> {
    // Close to the maximum, rounding and the solver's tolerance hide the gain, and only the gradient can guide.
    let noise = density.noise().max(1e-9 * (1.0 + at.value.abs()));
    let mut to = at.clone();
    let mut length = 1.0;
    for _ in 0..100 {
        for i in 0..step.len() {
            to.point[i] = bounds[i].clamp(at.point[i] + length * step[i]);
        }
        let along = |gradient: &[f64], to: &[f64]| -> f64 {
            (0..step.len()).map(|i| gradient[i] * (to[i] - at.point[i])).sum()
        };
        let predicted = along(&at.gradient, &to.point);
        if to.point == at.point || length < 1e-3 && predicted.abs() < 1e-3 * noise {
            return None;
        }
        let value = density.value(&to.point);
        at.search.failed_trials += usize::from(value.is_err());
        to.value = value.unwrap_or(f64::NEG_INFINITY);
        let gain = to.value - at.value;
        if predicted > 0.0
            && gain >= -noise
            && density.value_and_gradient(&to.point, &mut to.gradient).is_ok()
        {
            let slope = along(&to.gradient, &to.point);
            if if predicted < noise { slope >= -0.8 * predicted } else { gain >= 1e-4 * predicted } {
                to.search = Search { iterations: at.search.iterations + 1, ..at.search };
                return Some(Advance { to, is_whole: length == 1.0 });
            }
        }
        // The top of the parabola through what is known, within limits.
        let shrink = 0.5 * predicted / (predicted - gain);
        length *= if shrink.is_nan() { 0.1 } else { shrink.clamp(0.1, 0.5) };
    }
    None
}

/// Returns whether the step showed the curvature that an update needs.
fn bfgs_update(curvature: &mut Array2<f64>, from: &Maximum, to: &Maximum) -> bool {
    let count = from.point.len();
    let step: Vec<f64> = (0..count).map(|i| to.point[i] - from.point[i]).collect();
    // A coordinate without information has only rounding for a gradient.
    let fall: Vec<f64> = (0..count)
        .map(|i| if curvature[[i, i]] > 0.0 { from.gradient[i] - to.gradient[i] } else { 0.0 })
        .collect();
    let predicted_fall: Vec<f64> =
        curvature.rows().into_iter().map(|row| row.iter().zip(&step).map(|(a, b)| a * b).sum()).collect();
    let seen = dot(&step, &fall);
    let predicted = dot(&step, &predicted_fall);
    if !(predicted > 0.0 && seen > 1e-6 * predicted) {
        return false;
    }
    for ((i, j), entry) in curvature.indexed_iter_mut() {
        *entry += fall[i] * fall[j] / seen - predicted_fall[i] * predicted_fall[j] / predicted;
    }
    true
}
