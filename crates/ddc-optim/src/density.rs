//! The one trait that searches and samplers ask for.

use ddc_math::linalg::{symmetric_eigen, symmetric_part};
use ndarray::Array2;

use crate::{Bounds, Domain, Error, Secant};

/// A function to maximise or to sample: a log likelihood, a log posterior, or minus half a sum of squares.
///
/// Only [`dimension`](Self::dimension) and [`value`](Self::value) must be written. An error at a trial point
/// makes a search back away, and a sampler reject. The [crate](crate) has an example.
pub trait LogDensity {
    /// Why there is no value at a point.
    type Error: std::error::Error + Send + Sync + 'static;

    /// The number of coordinates.
    fn dimension(&self) -> usize;

    /// The value at a point.
    ///
    /// # Errors
    /// If there is none.
    fn value(&mut self, point: &[f64]) -> Result<f64, Self::Error>;

    /// The value, and the gradient, which it writes. A search asks for it after the value at the same point.
    ///
    /// By default it is found by central differences, with steps of 10⁻⁵ times a coordinate's size or 1,
    /// whichever is larger. That suits coordinates whose units are not far from 1.
    ///
    /// # Errors
    /// If there is none.
    fn value_and_gradient(&mut self, point: &[f64], gradient: &mut [f64]) -> Result<f64, Self::Error> {
        let domain = self.domain();
        for (axis, slope) in gradient.iter_mut().enumerate() {
            let secant = along_axis(point, axis, 1e-5, domain.bounds());
            *slope = secant.slopes(|end| self.value(end).map(|value| vec![value]))?[0];
        }
        self.value(point)
    }

    /// A positive semi-definite stand-in for minus the Hessian. Its inverse is the square of the "standard error"
    /// in which a search measures its steps.
    ///
    /// By default it is found by differences of the gradient, and its negative eigenvalues change sign.
    ///
    /// # Errors
    /// If there is none.
    fn information(&mut self, point: &[f64]) -> Result<Array2<f64>, Self::Error> {
        let domain = self.domain();
        let mut curvature = Array2::zeros((point.len(), point.len()));
        for (axis, mut column) in curvature.columns_mut().into_iter().enumerate() {
            let slopes = along_axis(point, axis, 1e-4, domain.bounds()).slopes(|end| {
                let mut gradient = vec![0.0; end.len()];
                self.value_and_gradient(end, &mut gradient).map(|_| gradient)
            })?;
            column.scaled_add(-1.0, &ndarray::aview1(&slopes));
        }
        let curvature = symmetric_part(curvature.view());
        // A matrix without eigenvalues is not finite, which the search reports.
        Ok(match symmetric_eigen(curvature.view()) {
            Ok((values, vectors)) => (&vectors * &values.mapv(f64::abs)).dot(&vectors.t()),
            Err(_) => curvature,
        })
    }

    /// Where it is defined; by default everywhere.
    fn domain(&self) -> Domain {
        Domain::new(vec![Bounds::NONE; self.dimension()])
    }

    /// The gain below which the value may disagree with the gradient, beyond rounding; by default 0.
    fn noise(&self) -> f64 {
        0.0
    }
}

fn along_axis(point: &[f64], axis: usize, relative_step: f64, bounds: &[Bounds]) -> Secant {
    Secant::along_axis(point, axis, relative_step * point[axis].abs().max(1.0), bounds)
}

/// Any density, with this crate's errors and only finite results. It lets the searches compile once.
pub(crate) struct Checked<'a, D: ?Sized>(pub(crate) &'a mut D);

pub(crate) type AnyDensity<'a> = dyn LogDensity<Error = Error> + 'a;

fn finite<'a>(numbers: impl IntoIterator<Item = &'a f64>, what: &'static str) -> Result<(), Error> {
    if numbers.into_iter().all(|number| number.is_finite()) { Ok(()) } else { Err(Error::NotFinite { what }) }
}

impl<D: LogDensity + ?Sized> LogDensity for Checked<'_, D> {
    type Error = Error;

    fn dimension(&self) -> usize {
        self.0.dimension()
    }

    fn value(&mut self, point: &[f64]) -> Result<f64, Error> {
        let value = self.0.value(point).map_err(Error::function)?;
        finite([&value], "value").map(|()| value)
    }

    fn value_and_gradient(&mut self, point: &[f64], gradient: &mut [f64]) -> Result<f64, Error> {
        let value = self.0.value_and_gradient(point, gradient).map_err(Error::function)?;
        finite([&value], "value").and(finite(&*gradient, "gradient")).map(|()| value)
    }

    fn information(&mut self, point: &[f64]) -> Result<Array2<f64>, Error> {
        let information = self.0.information(point).map_err(Error::function)?;
        if information.dim() != (point.len(), point.len()) {
            return Err(Error::Dimension { given: information.nrows(), expected: point.len() });
        }
        finite(&information, "information").map(|()| information)
    }

    fn domain(&self) -> Domain {
        self.0.domain()
    }

    fn noise(&self) -> f64 {
        self.0.noise()
    }
}
