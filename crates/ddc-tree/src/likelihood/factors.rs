//! What a person's measurements and earnings say of the factors. Given those alone, they are normal.

use ddc_math::linalg::Cholesky;
use ddc_math::special::LN_SQRT_2PI;
use ndarray::{Array2, ArrayView2};

use crate::Error;
use crate::people::Person;
use crate::tree::{Equation, Shape};

#[derive(Clone, Debug)]
pub(crate) struct Factors {
    pub(crate) mean: Vec<f64>,
    /// A row for each axis: their outer products sum to the covariance.
    pub(crate) axes: Array2<f64>,
    /// That of the measurements and earnings.
    pub(crate) log_density: f64,
}

pub(crate) fn observed<'a>(
    shape: &'a Shape,
    person: Person<'a>,
) -> impl Iterator<Item = (&'a Equation, f64)> {
    shape.equations.iter().zip(person.outcomes.iter().copied()).filter(|own| !own.1.is_nan())
}

impl Factors {
    pub(crate) fn new(shape: &Shape, theta: &[f64], person: Person<'_>) -> Result<Self, Error> {
        let count = shape.factors.len();
        let (mut precision, mut mean, mut axes) =
            (Array2::eye(count), vec![0.0; count], vec![0.0; count * count]);
        for (equation, outcome) in observed(shape, person) {
            let (residual, weight) =
                (outcome - equation.mean(theta, person.covariates, &axes), theta[equation.sd()].powi(-2));
            for (k, i) in equation.loadings() {
                mean[k] += weight * theta[i] * residual;
                equation.loadings().for_each(|(l, j)| precision[[k, l]] += weight * theta[i] * theta[j]);
            }
        }
        let mut log_density = 0.0;
        if count > 0 {
            let factor = Cholesky::new(precision.view())?;
            factor.solve(&mut mean);
            for (k, axis) in axes.chunks_exact_mut(count).enumerate() {
                axis[k] = 1.0;
                factor.solve_upper(axis);
            }
            log_density = -0.5 * (factor.log_determinant() + mean.iter().map(|own| own * own).sum::<f64>());
        }
        // Residuals at the mean, unlike the completed square, do not cancel.
        for (equation, outcome) in observed(shape, person) {
            let sd = theta[equation.sd()];
            log_density -= 0.5 * ((outcome - equation.mean(theta, person.covariates, &mean)) / sd).powi(2)
                + sd.ln()
                + LN_SQRT_2PI;
        }
        Ok(Self {
            axes: Array2::from_shape_fn((count, count), |(axis, k)| axes[axis * count + k]),
            mean,
            log_density,
        })
    }

    /// The same with other axes, unless none are given. Those come one after another, and are orthonormal in the old ones.
    pub(super) fn turned(mut self, turn: &[f64]) -> Self {
        if let Ok(turn) = ArrayView2::from_shape(self.axes.dim(), turn) {
            self.axes = turn.dot(&self.axes);
        }
        self
    }

    pub(crate) fn covariance(&self, k: usize, l: usize) -> f64 {
        (0..self.mean.len()).map(|axis| self.axes[[axis, k]] * self.axes[[axis, l]]).sum()
    }
}
