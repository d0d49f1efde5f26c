//! What can go wrong in this crate.

use std::sync::Arc;

/// Why a search could not be made. One that fails to converge is no error; see [`Search`](crate::Search).
#[derive(Clone, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message shows what its fields are")]
pub enum Error {
    /// The function itself failed, where there was no other point to try.
    #[error("{0}")]
    Function(#[source] Arc<dyn std::error::Error + Send + Sync>),
    /// A point has the wrong length.
    #[error("{given} coordinates were given, but there are {expected}")]
    Dimension { given: usize, expected: usize },
    /// A point is outside the [`Domain`](crate::Domain), or on its edge where it must be inside.
    #[error("coordinate {coordinate} is {value}, but must lie between {lower} and {upper}")]
    OutOfBounds { coordinate: usize, value: f64, lower: f64, upper: f64 },
    /// The value or a derivative is infinite or NaN.
    #[error("the {what} of the function is not finite at this point")]
    NotFinite { what: &'static str },
    /// A setting is outside its range.
    #[error("the setting {name} is {value}, but must be {allowed}")]
    InvalidSetting { name: &'static str, value: f64, allowed: &'static str },
    /// A numerical routine failed.
    #[error(transparent)]
    Math(#[from] ddc_math::Error),
}

impl Error {
    /// The error of a function, as [`Error::Function`] unless it is of this type already.
    pub fn function(error: impl std::error::Error + Send + Sync + 'static) -> Self {
        let shared: Arc<dyn std::error::Error + Send + Sync> = Arc::new(error);
        shared.downcast_ref().cloned().unwrap_or(Self::Function(shared))
    }
}

ddc_math::debug_as_display!(Error);
