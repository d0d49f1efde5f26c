//! A density as one of argmin's solvers sees it: without bounds, and in units that it need not learn.
//!
//! At z the point is x = origin + basis·z, moved within the bounds. The value is f(x) − f(origin), less half the
//! squared distance that x was moved, in standard errors.

use std::cell::Cell;

use ndarray::{Array1, Array2, aview1};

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
    /// A line search that needs more evaluations than this is lost in rounding.
    pub(super) patience: usize,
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

    fn is_lost(&self) -> bool {
        self.record.evaluations.replace(self.record.evaluations.get() + 1) > self.patience
    }
}

impl LogDensity for Round<'_, '_> {
    type Error = Error;

    fn dimension(&self) -> usize {
        self.basis.ncols()
    }

    fn value(&mut self, z: &[f64]) -> Result<f64, Error> {
        if self.is_lost() {
            // Any line search accepts this, and the gradient that follows ends the round.
            return Ok(f64::MAX);
        }
        let place = self.place(z);
        let value = self.density.value(&place.point);
        self.record.failed_trials.set(self.record.failed_trials.get() + usize::from(value.is_err()));
        Ok(self.relative(value?, place))
    }

    fn value_and_gradient(&mut self, z: &[f64], gradient: &mut [f64]) -> Result<f64, Error> {
        if self.is_lost() {
            return Err(Error::NotFinite { what: "gradient" });
        }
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
