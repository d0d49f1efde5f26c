//! An estimator's criterion, for other optimisers and samplers.

use std::fmt;

use ddc_optim::{Domain, LogDensity};
use ndarray::Array2;

use crate::error::Error;
use crate::unknowns::Unknowns;

/// What an estimator maximises, as a [`LogDensity`] of its [`unknowns`](Self::unknowns). [`Smm::objective`](crate::Smm::objective)
/// has an example.
pub struct Objective<'a> {
    pub(super) unknowns: Unknowns,
    pub(super) density: Box<dyn LogDensity<Error = Error> + Send + 'a>,
}

impl Objective<'_> {
    /// What its coordinates stand for.
    pub fn unknowns(&self) -> &Unknowns {
        &self.unknowns
    }
}

impl LogDensity for Objective<'_> {
    type Error = Error;

    fn dimension(&self) -> usize {
        self.density.dimension()
    }

    fn value(&mut self, point: &[f64]) -> Result<f64, Error> {
        self.density.value(point)
    }

    fn value_and_gradient(&mut self, point: &[f64], gradient: &mut [f64]) -> Result<f64, Error> {
        self.density.value_and_gradient(point, gradient)
    }

    fn information(&mut self, point: &[f64]) -> Result<Array2<f64>, Error> {
        self.density.information(point)
    }

    fn information_along(
        &mut self,
        point: &[f64],
        directions: &Array2<f64>,
    ) -> Result<Option<Array2<f64>>, Error> {
        self.density.information_along(point, directions)
    }

    fn score_products(&mut self, point: &[f64]) -> Result<Option<Array2<f64>>, Error> {
        self.density.score_products(point)
    }

    fn domain(&self) -> Domain {
        self.density.domain()
    }

    fn noise(&self) -> f64 {
        self.density.noise()
    }
}

impl fmt::Debug for Objective<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Objective").field("unknowns", &self.unknowns.names()).finish_non_exhaustive()
    }
}
