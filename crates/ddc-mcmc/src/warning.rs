//! Reasons not to take a posterior at face value.

use std::fmt;

/// A reason not to take a [`Posterior`](crate::Posterior) at face value. A printed posterior shows these first.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message shows what its fields are")]
pub enum Warning {
    /// R-hat is above 1.01, or the bulk or the tails have under 400 effective draws.
    NotMixed {
        name: String,
        #[serde(with = "ddc_math::any_float")]
        r_hat: f64,
        #[serde(with = "ddc_math::any_float")]
        effective_draws: f64,
    },
    /// The run reached its cap on draws before the effective draws that were asked for.
    ShortOfTarget { target: usize },
    /// The coefficient that sets the scale has a logit estimate within two standard errors of zero.
    UnclearSign { name: String },
    /// There is no fit, so these free parameters are held at their starting values to normalise the mixture.
    HeldAtStart { parameters: Vec<String> },
    /// The draws are not on the logit's scale.
    NotRenormalised { reason: String },
    /// The model could not be solved at more than one proposal in a thousand.
    FailedSolves { failed: u64, proposals: u64 },
    /// More than one draw in a thousand has as many components as the prior allows.
    AtMostComponents { limit: usize },
    /// The error in solving a model with persistent shocks may move the posterior by this many standard
    /// deviations; or no full solve could be had to tell.
    ApproximateSolution { shift: Option<f64> },
    /// The counts have sampling weights.
    Weighted,
    /// More than one Hamiltonian path in a thousand was given up.
    Divergences { diverged: u64, paths: u64 },
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotMixed { name, r_hat, effective_draws } => write!(
                f,
                "The chains have not mixed in {name} (R-hat {r_hat:.3}, {effective_draws:.0} effective draws in the bulk or the tails). Do not use these numbers; run longer."
            ),
            Self::Weighted => f.write_str("The sampling weights were taken as numbers of observations, so the spread of the posterior is not to be trusted."),
            Self::ApproximateSolution { shift: Some(shift) } => write!(f, "The model is solved too roughly: that may move the posterior by {shift:.1} standard deviations. With `Neighbours`, take more points and Bellman steps."),
            Self::ApproximateSolution { shift: None } => f.write_str("The solutions could not be checked against a full solve. See whether a finer approximation changes the posterior."),
            Self::Divergences { diverged, paths } => write!(f, "{diverged} of {paths} paths diverged or left the region where the density has a value, so the draws may miss a part of it. State its bounds, raise `acceptance`, or choose smoother coordinates."),
            Self::ShortOfTarget { target } => {
                write!(f, "The run reached `max_draws` before every quantity had {target} effective draws.")
            }
            Self::UnclearSign { name } => write!(
                f,
                "The scale is set by holding {name}, which assumes its sign, but its logit estimate has no clear sign. Choose another `anchor`."
            ),
            Self::HeldAtStart { parameters } => write!(f, "The mixture is normalised by holding {} at the model's starting values, on which the prior then depends. Give a logit fit to `around`, or `fix` them at the values that you mean.", parameters.join(", ")),
            Self::NotRenormalised { reason } => write!(
                f,
                "These are raw draws, not comparable with logit estimates, since {reason}. Counterfactuals do not need that scale."
            ),
            Self::FailedSolves { failed, proposals } => write!(
                f,
                "The model could not be solved at {failed} of {proposals} proposals. They were rejected, which cuts their region out of the posterior."
            ),
            Self::AtMostComponents { limit } => {
                write!(
                    f,
                    "Some draws have {limit} components, the most that the prior allows; raise `max_components`."
                )
            }
        }
    }
}
