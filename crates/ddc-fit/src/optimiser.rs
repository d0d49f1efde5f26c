//! Maximising a log likelihood within bounds.
//!
//! Far from the maximum each step is one of Fisher's scoring, which needs no scaling of the
//! parameters. Near it, BFGS updates bend that matrix toward the Hessian, so convergence is
//! superlinear also when the model is wrong.

use std::fmt;

use ddc_math::linalg::Cholesky;
use ddc_math::slice::dot;
use ndarray::Array2;

use crate::Error;

/// A smooth function to maximise. Derivatives are at the point of the last value.
pub trait Objective {
    /// Moves to `x`.
    fn value(&mut self, x: &[f64]) -> Result<f64, Error>;

    /// Writes the gradient.
    fn gradient(&mut self, gradient: &mut [f64]) -> Result<(), Error>;

    /// A positive semi-definite stand-in for minus the Hessian, which is singular just where the
    /// data say nothing.
    fn information(&mut self) -> Result<Array2<f64>, Error>;

    /// The gain below which the value may disagree with the gradient, beyond rounding.
    fn noise(&self) -> f64 {
        0.0
    }
}

/// Why a search for the maximum stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop {
    /// The next step would have been shorter than the tolerance.
    Converged,
    /// It reached its cap on iterations.
    IterationLimit,
    /// No step, however short, improved the fit.
    NoProgress,
}

/// How a search for the maximum went.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Search {
    /// Why it stopped.
    pub stop: Stop,
    /// The steps taken.
    pub iterations: usize,
    /// The trial points at which the likelihood could not be computed, and which it backed away from.
    pub failed_trials: usize,
    /// The length of the next step, in standard errors.
    pub distance: f64,
}

impl fmt::Display for Search {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let iterations =
            format!("{} iteration{}", self.iterations, if self.iterations == 1 { "" } else { "s" });
        match self.stop {
            Stop::Converged => return write!(f, "converged in {iterations}"),
            Stop::IterationLimit => write!(f, "it reached its limit of {iterations}"),
            Stop::NoProgress => write!(f, "after {iterations} no step improved the fit"),
        }?;
        write!(f, ", about {:.1e} standard errors from a maximum", self.distance)?;
        if self.failed_trials > 0 {
            write!(f, ". The model was invalid at {} trial points: ", self.failed_trials)?;
            f.write_str("bound any discount, sd or probability, and see that transitions sum to one at all parameters")?;
        }
        Ok(())
    }
}

/// When to stop.
#[derive(Clone, Copy, Debug)]
pub struct Optimiser {
    /// In standard errors.
    pub tolerance: f64,
    /// By default 500.
    pub max_iterations: Option<usize>,
}

/// Where a search ended.
#[derive(Clone, Debug)]
pub struct Maximum {
    /// The point.
    pub x: Vec<f64>,
    pub(crate) value: f64,
    pub(crate) gradient: Vec<f64>,
    /// How it got there.
    pub search: Search,
}

impl Maximum {
    /// A point at which nothing has been computed.
    pub(crate) fn start(x: Vec<f64>) -> Self {
        let search =
            Search { stop: Stop::Converged, iterations: 0, failed_trials: 0, distance: f64::INFINITY };
        Self { value: f64::NEG_INFINITY, gradient: vec![0.0; x.len()], x, search }
    }
}

impl Optimiser {
    /// Leaves the objective at the point that it returns.
    pub fn maximise(
        &self,
        objective: &mut dyn Objective,
        start: Vec<f64>,
        bounds: &[(f64, f64)],
    ) -> Result<Maximum, Error> {
        let mut at = Maximum { value: objective.value(&start)?, ..Maximum::start(start) };
        objective.gradient(&mut at.gradient)?;
        let (mut curvature, mut updated) = (objective.information()?, false);
        let mut trial = at.clone();
        loop {
            let step = match newton_step(&curvature, &at, bounds) {
                // Rounding in the updates can spoil a matrix that was singular to begin with.
                Err(_) if std::mem::take(&mut updated) => {
                    curvature = objective.information()?;
                    continue;
                }
                step => step?,
            };
            at.search.distance = dot(&step, &at.gradient).abs().sqrt();
            if at.search.distance <= self.tolerance {
                if let Some(gain) = gain_without_information(&curvature, &at, bounds) {
                    (at.search.stop, at.search.distance) = (Stop::NoProgress, gain.sqrt());
                }
                return Ok(at);
            }
            if at.search.iterations == self.max_iterations.unwrap_or(500) {
                at.search.stop = Stop::IterationLimit;
                return Ok(at);
            }
            let Some(whole) = line_search(objective, &mut at, &step, bounds, &mut trial) else {
                objective.value(&at.x)?;
                if !std::mem::take(&mut updated) {
                    at.search.stop = Stop::NoProgress;
                    return Ok(at);
                }
                curvature = objective.information()?;
                continue;
            };
            // Where scoring overshoots or crawls for long, only the updates can learn why.
            let near = at.search.distance < 1.0 && (whole || !updated)
                || at.search.iterations >= 30 && !at.search.iterations.is_multiple_of(30);
            updated = near && bfgs_update(&mut curvature, &at, &trial);
            if !updated {
                curvature = objective.information()?;
            }
            trial.search = Search { iterations: at.search.iterations + 1, ..at.search };
            std::mem::swap(&mut at, &mut trial);
        }
    }
}

/// What a move of its own size would gain in a coordinate that has a slope but no information, as happens so far out
/// that every probability rounds to 0 or 1.
fn gain_without_information(curvature: &Array2<f64>, at: &Maximum, bounds: &[(f64, f64)]) -> Option<f64> {
    let blind = (0..at.x.len())
        .filter(|&i| curvature[[i, i]] <= 0.0 && !is_blocked(at.x[i], at.gradient[i], bounds[i]));
    blind
        .map(|i| at.gradient[i].abs() * (1.0 + at.x[i].abs()))
        .find(|&gain| gain > 1.0 + 1e-6 * at.value.abs())
}

/// Whether a coordinate is at a bound and would rather go on.
pub(crate) fn is_blocked(x: f64, push: f64, (lower, upper): (f64, f64)) -> bool {
    x <= lower && push <= 0.0 || x >= upper && push >= 0.0
}

/// Solves curvature·step = gradient in the coordinates that can move.
pub(crate) fn newton_step(
    curvature: &Array2<f64>,
    at: &Maximum,
    bounds: &[(f64, f64)],
) -> Result<Vec<f64>, Error> {
    let can_move = |&i: &usize| curvature[[i, i]] > 0.0 && !is_blocked(at.x[i], at.gradient[i], bounds[i]);
    let mut moving: Vec<usize> = (0..at.x.len()).filter(can_move).collect();
    loop {
        let scales: Vec<f64> = moving.iter().map(|&i| 1.0 / curvature[[i, i]].sqrt()).collect();
        // A small ridge keeps the step short in directions of which the data say nothing.
        let scaled = |ridge: f64| {
            let entry = |(a, b): (usize, usize)| {
                curvature[[moving[a], moving[b]]] * scales[a] * scales[b] + if a == b { ridge } else { 0.0 }
            };
            Cholesky::new(Array2::from_shape_fn((moving.len(), moving.len()), entry).view())
        };
        let factor = scaled(1e-11).or_else(|_| scaled(1e-6))?;
        let mut solved: Vec<f64> =
            moving.iter().zip(&scales).map(|(&i, scale)| at.gradient[i] * scale).collect();
        factor.solve(&mut solved);
        let mut step = vec![0.0; at.x.len()];
        (0..moving.len()).for_each(|a| step[moving[a]] = solved[a] * scales[a]);
        match moving.iter().position(|&i| step[i] != 0.0 && is_blocked(at.x[i], step[i], bounds[i])) {
            Some(blocked) => moving.remove(blocked),
            None => return Ok(step),
        };
    }
}

/// Solves information·x = b, with x short in the directions that have no information.
pub fn solve_information(information: &Array2<f64>, b: Vec<f64>) -> Result<Vec<f64>, Error> {
    let bounds = vec![(f64::NEG_INFINITY, f64::INFINITY); b.len()];
    newton_step(information, &Maximum { gradient: b, ..Maximum::start(vec![0.0; bounds.len()]) }, &bounds)
}

/// Backs along the step, bent at the bounds, until the value rises enough. Writes that point to
/// `trial`, and says whether it took the whole step.
fn line_search(
    objective: &mut dyn Objective,
    at: &mut Maximum,
    step: &[f64],
    bounds: &[(f64, f64)],
    trial: &mut Maximum,
) -> Option<bool> {
    // Close to the maximum, rounding and the solver's tolerance hide the gain, and only the gradient can guide.
    let noise = objective.noise().max(1e-9 * (1.0 + at.value.abs()));
    let mut length = 1.0;
    for _ in 0..100 {
        let mut predicted = 0.0;
        for i in 0..step.len() {
            trial.x[i] = (at.x[i] + length * step[i]).clamp(bounds[i].0, bounds[i].1);
            predicted += at.gradient[i] * (trial.x[i] - at.x[i]);
        }
        if trial.x == at.x || length < 1e-3 && predicted.abs() < 1e-3 * noise {
            return None;
        }
        let value = objective.value(&trial.x);
        let gain = value.as_ref().map_or(f64::NEG_INFINITY, |value| value - at.value);
        if predicted > 0.0 && gain >= -noise && objective.gradient(&mut trial.gradient).is_ok() {
            let slope: f64 = (0..step.len()).map(|i| trial.gradient[i] * (trial.x[i] - at.x[i])).sum();
            let enough = if predicted < noise { slope >= -0.8 * predicted } else { gain >= 1e-4 * predicted };
            if enough {
                trial.value = value.ok()?;
                return Some(length == 1.0);
            }
        }
        at.search.failed_trials += usize::from(value.is_err());
        // The top of the parabola through what is known, within limits.
        let shrink = 0.5 * predicted / (predicted - gain);
        length *= if shrink.is_nan() { 0.1 } else { shrink.clamp(0.1, 0.5) };
    }
    None
}

/// Returns whether the step showed the curvature that an update needs.
pub(crate) fn bfgs_update(curvature: &mut Array2<f64>, from: &Maximum, to: &Maximum) -> bool {
    let count = from.x.len();
    let step: Vec<f64> = (0..count).map(|i| to.x[i] - from.x[i]).collect();
    // A coordinate without information has only rounding for a gradient.
    let fall: Vec<f64> = (0..count)
        .map(|i| if curvature[[i, i]] > 0.0 { from.gradient[i] - to.gradient[i] } else { 0.0 })
        .collect();
    let predicted_fall: Vec<f64> =
        curvature.rows().into_iter().map(|row| row.iter().zip(&step).map(|(a, b)| a * b).sum()).collect();
    let (seen, predicted) = (dot(&step, &fall), dot(&step, &predicted_fall));
    if !(predicted > 0.0 && seen > 1e-6 * predicted) {
        return false;
    }
    for ((i, j), entry) in curvature.indexed_iter_mut() {
        *entry += fall[i] * fall[j] / seen - predicted_fall[i] * predicted_fall[j] / predicted;
    }
    true
}
