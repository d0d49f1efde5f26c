//! Levenberg-Marquardt steps for a sum of squares that may be rough.
//!
//! A rough criterion has no useful derivative. The slopes are then secants two standard errors either way along
//! the principal axes of the estimates' spread. So each sees a like change in the moments, however
//! collinear the parameters are, and that change is well above the roughness.

use ddc_math::linalg::{Lu, symmetric_eigen};
use ndarray::{Array1, Array2, Axis};
use rayon::prelude::*;

use crate::optimiser::{Maximum, Optimiser, newton_step, solve_information};
use crate::{Error, Stop};

/// The length of a difference, in standard errors.
const SECANT: f64 = 2.0;
const TANGENT: f64 = 1e-4;
/// A rough search that can gain no more has converged if the next step would be shorter than this.
const ROUGHNESS: f64 = 0.5;

pub(super) type Gaps<'a> = dyn Fn(&[f64]) -> Result<Array1<f64>, Error> + Sync + 'a;

/// The gaps are in units of their own standard errors.
#[derive(Clone, Copy)]
pub(super) struct LeastSquares<'a> {
    pub(super) gaps: &'a Gaps<'a>,
    pub(super) bounds: &'a [(f64, f64)],
    pub(super) weights: &'a Array2<f64>,
    pub(super) covariance: &'a Array2<f64>,
    pub(super) is_smooth: bool,
}

/// Directions of differences, each about one standard error long.
pub(super) type Axes = Vec<Array1<f64>>;

pub(super) fn first_axes(x: &[f64]) -> Axes {
    (0..x.len())
        .map(|k| Array1::from_shape_fn(x.len(), |i| if i == k { 0.01 * (0.1 + x[k].abs()) } else { 0.0 }))
        .collect()
}

/// The multiple of a direction that moves no coordinate by more than its own size plus one.
fn room(direction: &Array1<f64>, x: &[f64]) -> f64 {
    direction.iter().zip(x).map(|(d, x)| (1.0 + x.abs()) / d.abs()).fold(f64::INFINITY, f64::min)
}

impl LeastSquares<'_> {
    fn moved(&self, x: &[f64], direction: &Array1<f64>, length: f64) -> Vec<f64> {
        x.iter()
            .zip(direction)
            .zip(self.bounds)
            .map(|((x, d), bounds)| (x + length * d).clamp(bounds.0, bounds.1))
            .collect()
    }

    /// A move along an axis, and what it changes in the gaps. It sets the length of the axis.
    fn difference(
        &self,
        x: &[f64],
        here: &Array1<f64>,
        axis: &mut Array1<f64>,
    ) -> Result<(Array1<f64>, Array1<f64>), Error> {
        let (mut found, slack) =
            (Err(Error::cannot("no difference could be taken")), if self.is_smooth { 100.0 } else { 2.5 });
        for _ in 0..8 {
            let length = if self.is_smooth { TANGENT } else { SECANT };
            let ends = [length, -length].map(|length| self.moved(x, axis, length));
            let (change, span) = if self.is_smooth {
                let to = &ends[usize::from(ends[0] == x)];
                (
                    (self.gaps)(to)
                        .map(|there| (there - here, Array1::from(to.clone()) - ndarray::aview1(x))),
                    TANGENT,
                )
            } else {
                let moved = Array1::from(ends[0].clone()) - ndarray::aview1(&ends[1]);
                (
                    (self.gaps)(&ends[0]).and_then(|forward| Ok((forward - (self.gaps)(&ends[1])?, moved))),
                    2.0 * SECANT,
                )
            };
            let Ok((change, moved)) = change else {
                (found, *axis) = (found.or(change), &*axis * 0.3);
                continue;
            };
            // A parameter that does nothing would have an axis without end.
            let factor = (span / change.dot(&change).sqrt()).min(room(axis, x)).min(1e3);
            found = Ok((moved, change));
            *axis *= factor.min(if self.is_smooth { 1e3 } else { 10.0 });
            if (1.0 / slack..slack).contains(&factor) {
                break;
            }
        }
        found
    }

    /// ∂gaps/∂x, with a column for each coordinate.
    pub(super) fn slopes(
        &self,
        x: &[f64],
        here: &Array1<f64>,
        axes: &mut Axes,
    ) -> Result<Array2<f64>, Error> {
        let differences: Vec<_> = axes.par_iter_mut().map(|axis| self.difference(x, here, axis)).collect();
        let differences = differences.into_iter().collect::<Result<Vec<_>, _>>()?;
        let (order, mut moves) = (x.len(), Lu::new(x.len()));
        moves.factor(|columns| {
            columns
                .iter_mut()
                .zip(differences.iter().flat_map(|own| &own.0))
                .for_each(|(entry, own)| *entry = *own)
        })?;
        let mut slopes = Array2::zeros((here.len(), order));
        for (moment, mut row) in slopes.outer_iter_mut().enumerate() {
            let mut changes: Vec<f64> = differences.iter().map(|own| own.1[moment]).collect();
            moves.solve_transposed(&mut changes);
            row.assign(&Array1::from(changes));
        }
        if !self.is_smooth {
            let old = Array2::from_shape_fn((order, order), |(i, k)| axes[k][i]);
            let responses = slopes.dot(&old);
            let (values, vectors) = symmetric_eigen(responses.t().dot(&responses).view())?;
            let new = old.dot(&vectors) / values.mapv(|value| value.max(0.04).sqrt());
            *axes = new.axis_iter(Axis(1)).map(|axis| axis.to_owned()).collect();
        }
        Ok(slopes)
    }

    pub(super) fn information(&self, slopes: &Array2<f64>) -> Array2<f64> {
        slopes.t().dot(&self.weights.dot(slopes))
    }

    /// The minimum, as a maximum of minus half the criterion, and the slopes there. Its distance is the root
    /// mean square over the principal axes.
    pub(super) fn minimise(
        &self,
        start: Vec<f64>,
        axes: &mut Axes,
        optimiser: Optimiser,
    ) -> Result<(Maximum, Array2<f64>), Error> {
        let value = |gaps: &Array1<f64>| -0.5 * gaps.dot(&self.weights.dot(gaps));
        let (mut gaps, mut at, mut damping, mut stalls) =
            ((self.gaps)(&start)?, Maximum::start(start), 0.0f64, 0);
        if !self.is_smooth {
            self.slopes(&at.x, &gaps, axes)?;
        }
        loop {
            let slopes = self.slopes(&at.x, &gaps, axes)?;
            let (information, weighted) = (self.information(&slopes), self.weights.dot(&slopes));
            (at.value, at.gradient) = (value(&gaps), (-weighted.t().dot(&gaps)).to_vec());
            let whole = Array1::from(newton_step(&information, &at, self.bounds)?);
            let pull = information.dot(&whole);
            let scaled =
                solve_information(&weighted.t().dot(&self.covariance.dot(&weighted)), pull.to_vec())?;
            at.search.distance = (pull.dot(&Array1::from(scaled)).abs() / at.x.len().max(1) as f64).sqrt();

            let is_near = at.search.distance
                <= if self.is_smooth || stalls == 0 {
                    optimiser.tolerance
                } else {
                    ROUGHNESS.max(optimiser.tolerance)
                };
            let stop = match () {
                () if is_near => Some(Stop::Converged),
                () if stalls > if self.is_smooth { 0 } else { 3 } => Some(Stop::NoProgress),
                () => (at.search.iterations == optimiser.max_iterations.unwrap_or(100))
                    .then_some(Stop::IterationLimit),
            };
            if let Some(stop) = stop {
                at.search.stop = stop;
                return Ok((at, slopes));
            }

            let (mut gain, predicted) = (0.0, 0.5 * whole.dot(&pull));
            for _ in 0..14 {
                let damped = &information + &Array2::from_diag(&(&information.diag() * damping));
                let step = Array1::from(newton_step(&damped, &at, self.bounds)?);
                // Where the moments hardly respond, a whole step would leap to where they do not respond at all.
                let trial = self.moved(&at.x, &step, room(&step, &at.x).min(1.0));
                match (self.gaps)(&trial) {
                    Ok(there) if value(&there) > at.value => {
                        (gain, at.x, gaps, damping) =
                            (value(&there) - at.value, trial, there, 0.05 * damping);
                        break;
                    }
                    there => at.search.failed_trials += usize::from(there.is_err()),
                }
                damping = (5.0 * damping).max(1e-4);
            }
            let is_rough_floor =
                !self.is_smooth && at.search.distance <= ROUGHNESS && gain < 0.25 * predicted;
            (stalls, damping) =
                if gain > 0.0 { (usize::from(is_rough_floor), damping) } else { (stalls + 1, 0.0) };
            at.search.iterations += 1;
        }
    }
}
