//! A density as a problem of argmin.

use std::sync::{Mutex, MutexGuard, PoisonError};

use argmin::core::{CostFunction, Error, Gradient, Hessian};

use crate::LogDensity;

/// Minus a [`LogDensity`], with argmin's `CostFunction`, `Gradient` and `Hessian` on `Vec<f64>`.
/// The Hessian is the density's [`information`](LogDensity::information).
///
/// The cost is +∞ where the density fails, so that a solver backs away. Derivatives give the density's own error.
/// argmin's solvers know no bounds, so a density that has some goes into an [`Unconstrained`](crate::Unconstrained) first.
///
/// ```
/// use ddc_optim::argmin::core::Executor;
/// use ddc_optim::argmin::solver::neldermead::NelderMead;
/// use ddc_optim::{Cost, LogDensity};
///
/// struct Parabola;
///
/// impl LogDensity for Parabola {
///     type Error = std::convert::Infallible;
///     fn dimension(&self) -> usize { 1 }
///     fn value(&mut self, x: &[f64]) -> Result<f64, Self::Error> { Ok(-(x[0] - 3.3).powi(2)) }
/// }
///
/// let solver = NelderMead::new(vec![vec![0.0], vec![1.0]]);
/// let result = Executor::new(Cost::new(Parabola), solver).configure(|state| state.max_iters(100)).run()?;
/// assert!((result.state.best_param.unwrap()[0] - 3.3).abs() < 1e-3);
/// # Ok::<(), ddc_optim::argmin::core::Error>(())
/// ```
#[derive(Debug)]
pub struct Cost<D>(Mutex<D>);

impl<D: LogDensity> Cost<D> {
    /// Minus this density.
    pub fn new(density: D) -> Self {
        Self(Mutex::new(density))
    }

    /// The density again.
    pub fn into_inner(self) -> D {
        self.0.into_inner().unwrap_or_else(PoisonError::into_inner)
    }

    fn density_at(&self, point: &[f64]) -> Result<MutexGuard<'_, D>, crate::Error> {
        let density = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let expected = density.dimension();
        if point.len() == expected {
            Ok(density)
        } else {
            Err(crate::Error::Dimension { given: point.len(), expected })
        }
    }
}

impl<D: LogDensity> CostFunction for Cost<D> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, point: &Vec<f64>) -> Result<f64, Error> {
        let value = self.density_at(point)?.value(point).ok().filter(|value| !value.is_nan());
        Ok(value.map_or(f64::INFINITY, |value| -value))
    }
}

impl<D: LogDensity> Gradient for Cost<D> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, point: &Vec<f64>) -> Result<Vec<f64>, Error> {
        let mut gradient = vec![0.0; point.len()];
        self.density_at(point)?.value_and_gradient(point, &mut gradient)?;
        Ok(gradient.iter().map(|slope| -slope).collect())
    }
}

impl<D: LogDensity> Hessian for Cost<D> {
    type Param = Vec<f64>;
    type Hessian = Vec<Vec<f64>>;

    fn hessian(&self, point: &Vec<f64>) -> Result<Vec<Vec<f64>>, Error> {
        Ok(self.density_at(point)?.information(point)?.outer_iter().map(|row| row.to_vec()).collect())
    }
}
