//! Newton's method on v − Φ(θ, v) = 0.

use ddc_math::slice::{dot, max_abs};

use super::{Point, Solved};
use crate::Error;
use crate::operator::moved;

/// The residual at which a point is an equilibrium, relative to the values.
const TOLERANCE: f64 = 1e-13;
/// A residual this small that a step does not halve is rounding, or the error of the shocks' integration.
const FLOOR: f64 = 1e-10;
/// A step must beat the worst of so many earlier residuals. For one player it is policy iteration, which converges though its residual may rise.
const MEMORY: usize = 6;

/// From any start, with a line search.
pub(crate) fn newton(mut point: Point, limit: usize) -> Result<Solved, Error> {
    let (mut residual, mut lengths) = (point.residual(), Vec::new());
    let mut last = f64::INFINITY;
    loop {
        let iterations = lengths.len();
        let relative = max_abs(&residual) / point.play.size();
        if relative <= TOLERANCE || relative <= FLOOR && relative > 0.5 * last {
            return Ok(Solved { point, iterations });
        }
        last = relative;
        lengths.push(dot(&residual, &residual));
        let failure = Error::NoEquilibrium { method: "Newton's method", iterations, residual: relative };
        // Solving more exactly than the step is right, or than the goal needs, would be wasted.
        let tolerance = relative.clamp(1e-8, 1e-3).max(0.01 * TOLERANCE / relative);
        let step = (iterations < limit).then(|| point.jacobian()?.solve(&residual, None, tolerance));
        let Some(Ok(step)) = step else { return Err(failure) };
        let worst = lengths.iter().rev().take(MEMORY).copied().fold(0.0, f64::max);
        let mut accepted = None;
        for halvings in 0..12 {
            let Ok(trial) = point.with_values(moved(&point.play.values, 0.5f64.powi(halvings), &step)) else {
                continue;
            };
            let of_trial = trial.residual();
            if dot(&of_trial, &of_trial) < worst || relative <= FLOOR {
                accepted = Some((trial, of_trial));
                break;
            }
        }
        (point, residual) = accepted.ok_or(failure)?;
    }
}
