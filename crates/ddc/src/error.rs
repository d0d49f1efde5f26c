//! One type for the errors of all crates.

/// A result with any error of the library.
pub type Result<T = (), E = Error> = std::result::Result<T, E>;

/// Any error of the library. One that a crate only passed on is unwrapped, so that a fault in a model or its data is
/// always an [`Error::Model`], whichever crate met it.
#[derive(thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A model, its parameters, its data or a setting is at fault, or a run was cancelled.
    #[error(transparent)]
    Model(#[from] ddc_core::Error),
    /// A model could not be solved, or a question about its solution has no answer.
    #[error(transparent)]
    Solve(ddc_solve::Error),
    /// A search could not be made.
    #[error(transparent)]
    Search(#[from] ddc_optim::Error),
    /// A likelihood or a fit could not be had.
    #[cfg(feature = "fit")]
    #[error(transparent)]
    Fit(ddc_fit::Error),
    /// A game is at fault, or has no equilibrium where one was sought.
    #[cfg(feature = "game")]
    #[error(transparent)]
    Game(ddc_game::Error),
    /// A posterior could not be had.
    #[cfg(feature = "mcmc")]
    #[error(transparent)]
    Posterior(ddc_mcmc::Error),
    /// A file could not be used or written.
    #[cfg(feature = "data")]
    #[error(transparent)]
    File(ddc_data::Error),
}

impl Error {
    /// The work so far, if this says that the run was cancelled.
    pub fn checkpoint(&self) -> Option<&ddc_core::Checkpoint> {
        if let Self::Model(ddc_core::Error::Cancelled { checkpoint, .. }) = self {
            Some(checkpoint)
        } else {
            None
        }
    }
}

impl From<ddc_math::Error> for Error {
    fn from(error: ddc_math::Error) -> Self {
        Self::Model(error.into())
    }
}

impl From<ddc_solve::Error> for Error {
    fn from(error: ddc_solve::Error) -> Self {
        match error {
            ddc_solve::Error::Model(error) => Self::Model(error),
            error => Self::Solve(error),
        }
    }
}

#[cfg(feature = "fit")]
impl From<ddc_fit::Error> for Error {
    fn from(error: ddc_fit::Error) -> Self {
        match error {
            ddc_fit::Error::Model(error) => Self::Model(error),
            ddc_fit::Error::Solve(error) => error.into(),
            ddc_fit::Error::Search(error) => Self::Search(error),
            #[cfg(feature = "game")]
            ddc_fit::Error::Other(ref source) if source.is::<ddc_game::Error>() => {
                ddc_game::Error::from(error).into()
            }
            error => Self::Fit(error),
        }
    }
}

#[cfg(feature = "game")]
impl From<ddc_game::Error> for Error {
    fn from(error: ddc_game::Error) -> Self {
        match error {
            ddc_game::Error::Model(error) => Self::Model(error),
            ddc_game::Error::Fit(error) => error.into(),
            error => Self::Game(error),
        }
    }
}

#[cfg(feature = "mcmc")]
impl From<ddc_mcmc::Error> for Error {
    fn from(error: ddc_mcmc::Error) -> Self {
        match error {
            ddc_mcmc::Error::Fit(error) => error.into(),
            error => Self::Posterior(error),
        }
    }
}

#[cfg(feature = "data")]
impl From<ddc_data::Error> for Error {
    fn from(error: ddc_data::Error) -> Self {
        match error {
            ddc_data::Error::Model(error) => Self::Model(error),
            #[cfg(feature = "io")]
            ddc_data::Error::Posterior(error) => error.into(),
            error => Self::File(error),
        }
    }
}

// `main` and `unwrap` show this form.
ddc_math::debug_as_display!(Error);
