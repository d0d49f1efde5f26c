//! The derivatives of (1 − b)·p·c, with the futures c held.

use ddc_core::engine::{Derivatives, Evaluated};
use ddc_core::{Integration, Shocks};
use ddc_math::AlignedVec;

/// Those of one tile.
pub(crate) struct Steering {
    /// In the values w by which the agent chooses.
    pub(crate) in_values: AlignedVec,
    /// In the parameters of the shocks.
    pub(crate) in_parameters: AlignedVec,
    /// In the payoffs of a non-separable model, as the tile's memo has the Emax's.
    pub(crate) in_payoffs: Vec<f64>,
}

impl Steering {
    pub(crate) fn new(at: Evaluated<'_>, futures: &[f64], factor: f64, shocks: &dyn Shocks) -> Self {
        let width = at.tile.width();
        // The probabilities keep their sum, so each state's futures may count from the least. That makes the weights counts.
        let mut least = vec![f64::INFINITY; width];
        for (option, &future) in
            futures.iter().enumerate().filter(|&(option, _)| at.probabilities[option] > 0.0)
        {
            least[option % width] = least[option % width].min(future);
        }
        let mut weights = AlignedVec::from(at.probabilities);
        for (option, weight) in weights.iter_mut().enumerate() {
            *weight =
                if *weight > 1e-100 { *weight * (futures[option] - least[option % width]) } else { 0.0 };
        }
        let mut in_values = weights.clone();
        let mut in_parameters = AlignedVec::zeros(shocks.parameters().len() * width);
        let mut in_payoffs = Vec::new();
        if let Some(integration) = Integration::of(shocks) {
            in_payoffs.resize(at.memo.len() - width, 0.0);
            at.tile.differentiate_counts(integration, &weights, &mut in_values, &mut in_payoffs);
        } else {
            let emax_in_parameters = &mut in_parameters.clone();
            let out = Derivatives {
                in_values: &mut in_values,
                in_parameters: &mut in_parameters,
                emax_in_parameters,
            };
            shocks.differentiate(at, &weights, out);
        }
        for slope in in_values.iter_mut().chain(in_parameters.iter_mut()).chain(&mut in_payoffs) {
            *slope *= 1.0 - factor;
        }
        Self { in_values, in_parameters, in_payoffs }
    }
}
