//! The free parameters as the coordinates of a criterion.

use std::sync::Arc;

use ddc_core::Parameters;
use ddc_optim::{Bounds, Coordinates};

use crate::error::Error;

/// What the coordinates of a [`FullLikelihood`](crate::FullLikelihood) or an [`Objective`](crate::Objective) stand for.
///
/// They are the free parameters, in their own units. In a simplex, the probability that is largest at the start
/// has no coordinate: it is what the others leave. [`FullLikelihood`](crate::FullLikelihood) has an example.
#[derive(Clone, Debug)]
pub struct Unknowns {
    parameters: Arc<Parameters>,
    pub(crate) coordinates: Coordinates,
}

impl Unknowns {
    /// The free parameters that are `wanted`, with all others held at `start`.
    pub(crate) fn new(
        parameters: &Arc<Parameters>,
        start: &[f64],
        wanted: impl Fn(usize) -> bool,
    ) -> Result<Self, Error> {
        Ok(Self { coordinates: parameters.coordinates(start, wanted)?, parameters: parameters.clone() })
    }

    pub(crate) fn all(parameters: &Arc<Parameters>) -> Result<Self, Error> {
        Self::new(parameters, &parameters.values(), |_| true)
    }

    /// All parameters, fixed ones too: those of the model, of the shocks and of any type probabilities.
    pub fn parameters(&self) -> &Parameters {
        &self.parameters
    }

    /// The parameter that each coordinate is.
    pub fn names(&self) -> Vec<&str> {
        self.coordinates.entries().map(|position| self.parameters[position].name()).collect()
    }

    /// The point of the starting values.
    pub fn start(&self) -> Vec<f64> {
        self.coordinates.start()
    }

    /// The point of other values, such as a fit's [`all_parameters`](crate::Fit::all_parameters).
    ///
    /// # Errors
    /// If one of the [`names`](Self::names) is not among them.
    pub fn point(&self, values: &Parameters) -> Result<Vec<f64>, Error> {
        self.names().into_iter().map(|name| Ok(values[values.position(name)?].value())).collect()
    }

    /// The point at values of all parameters.
    pub(crate) fn point_of(&self, values: &[f64]) -> Vec<f64> {
        self.coordinates.entries().map(|position| values[position]).collect()
    }

    /// The values of all [`parameters`](Self::parameters) at a point.
    ///
    /// # Errors
    /// [`Error::Search`] if the point has another length, or [`Error::Model`], naming a parameter that is outside its bounds.
    pub fn values(&self, point: &[f64]) -> Result<Vec<f64>, Error> {
        let expected = self.bounds().len();
        if point.len() != expected {
            return Err(ddc_optim::Error::Dimension { given: point.len(), expected }.into());
        }
        for (k, (&value, bounds)) in point.iter().zip(self.bounds()).enumerate() {
            if !bounds.contains(value) {
                let reason =
                    format!("its value {value} is outside its bounds, {} to {}", bounds.lower, bounds.upper);
                return Err(ddc_core::Error::InvalidParameter { name: self.names()[k].into(), reason }.into());
            }
        }
        Ok(self.coordinates.values(point))
    }

    pub(crate) fn bounds(&self) -> &[Bounds] {
        self.coordinates.domain().bounds()
    }

    /// An error that names the first coordinate whose derivative is not finite.
    pub(crate) fn check_finite<'a>(
        &self,
        derivatives: impl IntoIterator<Item = &'a f64>,
    ) -> Result<(), Error> {
        let fault = derivatives.into_iter().position(|derivative| !derivative.is_finite());
        fault.map_or(Ok(()), |k| Err(Error::DerivativeNotFinite { parameter: self.names()[k].into() }))
    }
}

/// The bounds of each parameter.
pub(crate) fn bounds_of(parameters: &Parameters) -> Vec<Bounds> {
    parameters.iter().map(|parameter| parameter.bounds().into()).collect()
}
