/// Why a posterior could not be had.
#[derive(Clone, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message shows what its fields are")]
pub enum Error {
    /// The model, its data, a setting or a name is at fault, or the model cannot be solved.
    #[error(transparent)]
    Fit(#[from] ddc_fit::Error),
    /// The prior is no distribution, or does not fit the model.
    #[error("the prior of {what} is invalid: {reason}")]
    InvalidPrior { what: String, reason: String },
    /// The sampler cannot do what it was asked to.
    #[error("cannot sample: {reason}")]
    InvalidSampler { reason: String },
    /// A function of a draw failed. Chains and draws count from 0.
    #[error("at draw {draw} of chain {chain}: {cause}")]
    Draw {
        chain: usize,
        draw: usize,
        #[source]
        cause: Box<Error>,
    },
    /// There are too many choice probabilities for the covariance of section 5.4.
    #[error("identified sets need the covariance of {count} choice probabilities, and the limit is {limit}")]
    TooManyProbabilities { count: usize, limit: usize },
    /// An identified set cannot be found for this model, or does not have what was asked of it.
    #[error("cannot find the identified set: {reason}")]
    InvalidSet { reason: String },
    /// Draws given for diagnosis are not fit for it.
    #[error("the draws cannot be summarised: {reason}")]
    InvalidDraws { reason: &'static str },
}

impl Error {
    /// The work so far, if this says that the run was cancelled.
    pub fn checkpoint(&self) -> Option<&ddc_core::Checkpoint> {
        if let Self::Fit(error) = self { error.checkpoint() } else { None }
    }
}

macro_rules! from_lower_layer {
    ($($error:ty),*) => {$(
        impl From<$error> for Error {
            fn from(error: $error) -> Self {
                Self::Fit(error.into())
            }
        }
    )*};
}
from_lower_layer!(ddc_math::Error, ddc_optim::Error, ddc_core::Error, ddc_solve::Error);

pub(crate) fn cannot_sample(reason: impl Into<String>) -> Error {
    Error::InvalidSampler { reason: reason.into() }
}

ddc_math::debug_as_display!(Error);
