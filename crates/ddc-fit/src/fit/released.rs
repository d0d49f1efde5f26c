//! A detail of the CCP estimators, whose name this crate released.

use super::Fit;
use crate::detail::Detail;

/// What a CCP estimator did with its choice probabilities. A *cell* is a state, in a period if the
/// horizon is finite. The cells of latent types are added up.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct CcpReport {
    /// The cells whose first-stage probabilities were needed.
    pub cells: usize,
    /// Those of which the data say nothing.
    pub empty_cells: usize,
    /// The others in which a probability of 0 or 1, or next to it, was moved inward.
    pub degenerate_cells: usize,
    /// How often the pseudo-likelihood was maximised.
    pub steps: usize,
    /// The part of each update that was taken in the end: 1 unless the steps cycled.
    pub step_length: f64,
    /// The observations that serve the first stage only, since finite dependence would need CCPs beyond the sample for them.
    #[serde(default)]
    pub first_stage_only: f64,
}

impl Detail for CcpReport {
    const NAME: &'static str = "ccps";
}

impl Fit {
    /// What became of the first-stage choice probabilities, if the estimator has any.
    pub fn ccps(&self) -> Option<&CcpReport> {
        self.detail()
    }
}
