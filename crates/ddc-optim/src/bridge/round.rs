//! A density as one of argmin's solvers sees it: without bounds, and in units that it need not learn.
//!
//! At z the point is x = origin + basis·z, moved within the bounds. The value is f(x) − f(origin), less half the
//! squared distance that x was moved, in standard errors.

use std::cell::Cell;

use argmin::core::{CostFunction, Gradient, Hessian};
use ndarray::{Array1, Array2, aview1};

use super::Cost;
use crate::density::AnyDensity;
use crate::{Bounds, Error, LogDensity, Maximum};

/// What a round has seen, which outlives a solver that fails.
#[derive(Default)]
pub(super) struct Record {
    pub(super) failed_trials: Cell<usize>,
    /// The evaluations since the solver's last iteration.
    pub(super) evaluations: Cell<usize>,
}

pub(super) struct Round<'a, 'd> {
    pub(super) density: &'a mut AnyDensity<'d>,
    pub(super) bounds: &'a [Bounds],
    pub(super) origin: &'a Maximum,
    /// A column for each coordinate of z.
    pub(super) basis: &'a Array2<f64>,
    /// Each coordinate's standard error if the others were known.
    pub(super) units: &'a [f64],
    pub(super) best: &'a mut Maximum,
    pub(super) record: &'a Record,
}

struct Place {
    point: Vec<f64>,
    /// How far each coordinate was beyond its bounds, in its unit.
    excess: Array1<f64>,
}

impl Round<'_, '_> {
    fn place(&self, z: &[f64]) -> Place {
        let wanted = self.basis.dot(&aview1(z)) + aview1(&self.origin.point);
        let point = Bounds::clamp_all(self.bounds, wanted.to_vec());
        Place { excess: (wanted - aview1(&point)) / aview1(self.units), point }
    }

    fn relative(&mut self, value: f64, place: Place) -> f64 {
        if value > self.best.value {
            self.best.value = value;
            self.best.point = place.point;
        }
        value - self.origin.value - 0.5 * place.excess.dot(&place.excess)
    }
}

impl LogDensity for Round<'_, '_> {
    type Error = Error;

    fn dimension(&self) -> usize {
        self.basis.ncols()
    }

    fn value(&mut self, z: &[f64]) -> Result<f64, Error> {
        let place = self.place(z);
        let value = self.density.value(&place.point);
        self.record.failed_trials.set(self.record.failed_trials.get() + usize::from(value.is_err()));
        Ok(self.relative(value?, place))
    }

    fn value_and_gradient(&mut self, z: &[f64], gradient: &mut [f64]) -> Result<f64, Error> {
        let place = self.place(z);
        let mut slopes = vec![0.0; place.point.len()];
        let value = self.density.value_and_gradient(&place.point, &mut slopes)?;
        for (i, &excess) in place.excess.iter().enumerate().filter(|(_, excess)| **excess != 0.0) {
            slopes[i] = -excess / self.units[i];
        }
        gradient.copy_from_slice(&self.basis.t().dot(&aview1(&slopes)).to_vec());
        Ok(self.relative(value, place))
    }

    fn information(&mut self, z: &[f64]) -> Result<Array2<f64>, Error> {
        let information = self.density.information(&self.place(z).point)?;
        Ok(self.basis.t().dot(&information).dot(self.basis))
    }
}

/// A round that ends with an error when one iteration takes too many evaluations. argmin's line search has no limit
/// of its own, and at a kink its direction can be NaN, which no step satisfies.
pub(super) struct Limited<'a, 'd> {
    cost: Cost<Round<'a, 'd>>,
    record: &'a Record,
    limit: usize,
}

impl<'a, 'd> Limited<'a, 'd> {
    pub(super) fn new(round: Round<'a, 'd>) -> Self {
        Self { record: round.record, limit: 100 + 10 * round.bounds.len(), cost: Cost::new(round) }
    }

    fn count(&self) -> Result<(), Error> {
        let evaluations = self.record.evaluations.replace(self.record.evaluations.get() + 1);
        if evaluations > self.limit { Err(Error::NotFinite { what: "step" }) } else { Ok(()) }
    }
}

impl CostFunction for Limited<'_, '_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, z: &Vec<f64>) -> Result<f64, argmin::core::Error> {
        self.count()?;
        self.cost.cost(z)
    }
}

impl Gradient for Limited<'_, '_> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, z: &Vec<f64>) -> Result<Vec<f64>, argmin::core::Error> {
        self.count()?;
        self.cost.gradient(z)
    }
}

impl Hessian for Limited<'_, '_> {
    type Param = Vec<f64>;
    type Hessian = Vec<Vec<f64>>;

    fn hessian(&self, z: &Vec<f64>) -> Result<Vec<Vec<f64>>, argmin::core::Error> {
        self.cost.hessian(z)
    }
}
