//! What can go wrong in this crate.

use std::sync::Arc;

use crate::Fit;

/// Why a likelihood or a fit could not be had.
#[derive(Clone, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message shows what its fields are")]
pub enum Error {
    /// The model, its parameters, its data or a setting is at fault.
    #[error(transparent)]
    Model(#[from] ddc_core::Error),
    /// The model could not be solved.
    #[error(transparent)]
    Solve(ddc_solve::Error),
    /// An observed choice has probability zero, even as a logarithm.
    #[error("choice {choice} is observed in state {state}, but has probability zero at these parameters")]
    ImpossibleObservation { state: String, choice: String },
    /// An observed wage is too low for its choice to have been the best.
    #[error(
        "at these parameters nobody makes choice {choice} in state {state} for a wage of {wage:.6}; allow for measurement error, or start elsewhere"
    )]
    ImpossibleWage { state: String, choice: String, wage: f64 },
    /// No latent type could have a person's data.
    #[error("the data of person {id} have probability zero under every type at these parameters")]
    ImpossiblePerson { id: String },
    /// A decision tree is described wrongly. This and the next are here because `ddc-tree` shares this type.
    #[error("the tree is invalid: {reason}")]
    InvalidTree { reason: String },

    /// A person's data do not fit a tree.
    #[error("person {id}: {reason}")]
    InvalidPerson { id: String, reason: String },

    /// A moment cannot be computed or weighted.
    #[error("the moment {name} {reason}")]
    InvalidMoment { name: String, reason: String },

    /// What was asked for cannot be had from this model, these data or this fit.
    #[error("{reason}")]
    InvalidRequest { reason: String },
    /// A derivative is infinite or NaN.
    #[error("the derivative of the log likelihood in {parameter} is not finite at these parameters")]
    DerivativeNotFinite { parameter: String },
    /// There are no data.
    #[error("there are no observations to estimate from")]
    NoObservations,
    /// The search did not reach a maximum. `fit` is where it stopped, without standard errors.
    #[error("the fit did not converge: {}. It stopped at {}. {}", fit.search(), fit.point(), fit.advice())]
    NotConverged { fit: Box<Fit> },
    /// No estimate has the name.
    #[error("nothing named \"{name}\" was estimated; there are: {known}")]
    UnknownName { name: String, known: String },
    /// Two reported things have one name.
    #[error(
        "the name {name} is given to two parameters, to two quantities, or to a quantity and a parameter"
    )]
    RepeatedName { name: String },
    /// A search could not be made, or a point is not one of the likelihood's.
    #[error(transparent)]
    Search(ddc_optim::Error),
    /// A search along a profile failed.
    #[error("the profile fails at {name} = {value}: {cause}")]
    Profile {
        name: String,
        value: f64,
        #[source]
        cause: Box<Error>,
    },
    /// Code from outside the library failed.
    #[error("{0}")]
    Other(#[source] Arc<dyn std::error::Error + Send + Sync>),
}

impl From<ddc_solve::Error> for Error {
    fn from(error: ddc_solve::Error) -> Self {
        match error {
            ddc_solve::Error::Model(error) => Self::Model(error),
            error => Self::Solve(error),
        }
    }
}

impl From<ddc_optim::Error> for Error {
    fn from(error: ddc_optim::Error) -> Self {
        match error {
            ddc_optim::Error::Function(source) => {
                source.downcast_ref().cloned().unwrap_or(Self::Other(source))
            }
            ddc_optim::Error::Math(error) => error.into(),
            error => Self::Search(error),
        }
    }
}

impl From<ddc_math::Error> for Error {
    fn from(error: ddc_math::Error) -> Self {
        Self::Model(error.into())
    }
}

impl Error {
    /// An [`Error::InvalidRequest`].
    pub fn cannot(reason: impl Into<String>) -> Self {
        Self::InvalidRequest { reason: reason.into() }
    }

    /// An [`Error::Other`], for the errors of your own [`Criterion`](crate::Criterion) or function.
    pub fn other(error: impl std::error::Error + Send + Sync + 'static) -> Self {
        Self::Other(Arc::new(error))
    }

    /// The work so far, if this says that the run was cancelled.
    pub fn checkpoint(&self) -> Option<&ddc_core::Checkpoint> {
        if let Self::Model(ddc_core::Error::Cancelled { checkpoint, .. }) = self {
            Some(checkpoint)
        } else {
            None
        }
    }
}

ddc_math::debug_as_display!(Error);

/// The position of `name` among `names`.
///
/// # Errors
/// [`Error::UnknownName`].
pub fn find_name<'a>(name: &str, names: impl Iterator<Item = &'a str> + Clone) -> Result<usize, Error> {
    let position = names.clone().position(|known| known == name);
    position
        .ok_or_else(|| Error::UnknownName { name: name.into(), known: names.collect::<Vec<_>>().join(", ") })
}

/// Checks that names are distinct.
///
/// # Errors
/// [`Error::RepeatedName`].
pub fn check_distinct<'a>(mut names: impl Iterator<Item = &'a str>) -> Result<(), Error> {
    let mut seen = std::collections::HashSet::new();
    names
        .find(|name| !seen.insert(*name))
        .map_or(Ok(()), |name| Err(Error::RepeatedName { name: name.into() }))
}
