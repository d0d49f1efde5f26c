//! What can go wrong with a game.

/// Why a game could not be compiled, solved or estimated.
///
/// States and choices are named as their `Debug` prints them. Players count from 0, and rows from 1.
#[derive(Clone, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message shows what its fields are")]
pub enum Error {
    /// The parameters, the shocks, an exogenous part or a setting is at fault, or a run was cancelled.
    #[error(transparent)]
    Model(#[from] ddc_core::Error),
    /// A fit could not be had.
    #[error(transparent)]
    Fit(ddc_fit::Error),
    /// The game is described wrongly, or is invalid at some parameters.
    #[error("the game is invalid: {reason}")]
    InvalidGame { reason: String },
    /// Players of one [group](crate::Game::group) are not treated alike.
    #[error("the players of a group must be alike, but {what} changes when they swap places in {state}")]
    NotSymmetric { what: String, state: String },
    /// The game is larger than the [`GameCompiler`](crate::GameCompiler) allows.
    #[error(
        "the game has more than {limit} {what}, the limit, by state {state}; put alike players in one `group`, cap what grows without bound, or raise `GameCompiler::{setting}`"
    )]
    TooLarge { what: &'static str, limit: usize, state: String, setting: &'static str },
    /// A solver stopped short of an equilibrium.
    #[error(
        "{method} found no equilibrium: after {iterations} iterations the conditions are off by {residual:.1e} of the values. Try another method or start, or `GameSolver::search`"
    )]
    NoEquilibrium { method: &'static str, iterations: usize, residual: f64 },
    /// The equilibrium that was followed meets another, and both end. `part` is from 0 to 1.
    #[error(
        "the branch of equilibria folds back near {place}, {:.1}% of the way. Beyond that play would have to jump; `GameSolver::search` lists equilibria there", 100.0 * part
    )]
    Fold { place: String, part: f64 },
    /// The equilibrium could not be followed further, though no fold shows. The way may be too long, or the shocks' integration too rough.
    #[error(
        "the equilibrium could not be followed beyond {place}, though its branch does not seem to fold there; try a smaller change"
    )]
    LostBranch { place: String },
    /// One of several fits failed. The shocks count from 0.
    #[error("under shocks {number} ({name}): {cause}")]
    UnderShocks {
        number: usize,
        name: &'static str,
        #[source]
        cause: Box<Error>,
    },
    /// A row of data is at fault.
    #[error("row {row}: {cause}")]
    Row {
        row: usize,
        #[source]
        cause: Box<Error>,
    },
    /// A market has two rows for one period.
    #[error("market {id} has period {period} twice, in rows {first_row} and {second_row}")]
    RepeatedPeriod { id: String, period: i64, first_row: usize, second_row: usize },
    /// What was asked for cannot be had from this game, these data or this fit.
    #[error("{reason}")]
    InvalidRequest { reason: String },
}

impl Error {
    pub(crate) fn invalid(reason: impl Into<String>) -> Self {
        Self::InvalidGame { reason: reason.into() }
    }

    pub(crate) fn cannot(reason: impl Into<String>) -> Self {
        Self::InvalidRequest { reason: reason.into() }
    }
}

impl From<ddc_math::Error> for Error {
    fn from(error: ddc_math::Error) -> Self {
        Self::Model(error.into())
    }
}

impl From<ddc_optim::Error> for Error {
    fn from(error: ddc_optim::Error) -> Self {
        ddc_fit::Error::from(error).into()
    }
}

/// One of ours that went through an estimator comes back as it was.
impl From<ddc_fit::Error> for Error {
    fn from(error: ddc_fit::Error) -> Self {
        match error {
            ddc_fit::Error::Model(error) => Self::Model(error),
            ddc_fit::Error::Other(source) => {
                source.downcast_ref().cloned().unwrap_or(Self::Fit(ddc_fit::Error::Other(source)))
            }
            error => Self::Fit(error),
        }
    }
}

impl From<Error> for ddc_fit::Error {
    fn from(error: Error) -> Self {
        match error {
            Error::Model(error) => Self::Model(error),
            Error::Fit(error) => error,
            Error::InvalidRequest { reason } => Self::cannot(reason),
            error => Self::other(error),
        }
    }
}

ddc_math::debug_as_display!(Error);
