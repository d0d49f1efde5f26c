//! What an estimator says of its fit.

use serde::{Deserialize, Serialize};

use super::{ChoiceTable, FittedModel};

/// What theory says of an estimator's standard errors.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Theory {
    /// It reaches a maximum of the likelihood.
    #[default]
    Likelihood,
    /// Its first stage has no effect to first order, so the likelihood's formulas hold.
    FirstStageVanishes,
    /// Its scores are corrected for its first stage.
    CorrectedScores,
    /// Only the bootstrap holds, for this reason.
    BootstrapOnly(String),
    /// It matches simulated moments.
    Simulated,
}

/// How many wages a likelihood includes, and the sum of their logarithms, which tells them from others.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Wages {
    pub(crate) count: usize,
    pub(crate) log_sum: f64,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct LogLikelihood {
    pub(crate) value: f64,
    pub(crate) of_transitions: Option<f64>,
    pub(crate) two_stage: bool,
    /// Whether `value` includes transitions that differ by type.
    pub(crate) includes_moves: bool,
    pub(crate) wages: Wages,
    /// Tells data that have no counts from others.
    pub(crate) digest: u64,
    /// Whether such data have sampling weights.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) is_weighted: bool,
    /// Whether each term of a criterion adds up several observations, such as those of a market.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) has_grouped_terms: bool,
}

impl LogLikelihood {
    pub(crate) fn total(&self) -> f64 {
        self.value + self.of_transitions.unwrap_or(0.0)
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Description {
    pub(crate) method: String,
    pub(crate) theory: Theory,
    pub(crate) observations: f64,
    pub(crate) log_likelihood: Option<LogLikelihood>,
    pub(crate) model: Option<FittedModel>,
    pub(crate) choices: Option<ChoiceTable>,
}
