//! Results as JSON.

use ddc_fit::{Estimate, Fit};
use ddc_mcmc::{Posterior, ProfileSets, Summary};
use serde_json::{Map, Value, json};

/// The version of all layouts. Later ones only add keys.
const FORMAT_VERSION: u32 = 1;
const QUANTILES: [f64; 7] = [0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975];

/// A result as a JSON value, for other programs to read. What does not exist, such as the standard
/// error of a parameter that is not identified, is `null`.
///
/// ```
/// use ddc_core::Model;
/// use ddc_io::ToJson;
/// use ddc_models::Bus;
///
/// let bus = Bus::group4().compile()?;
/// let fit = ddc_fit::Nfxp::new(&bus, &Bus::group4_counts(&bus)?).run()?;
/// assert_eq!(fit.to_json()["converged"], true);
/// # Ok::<(), ddc_fit::Error>(())
/// ```
pub trait ToJson {
    /// The value.
    fn to_json(&self) -> Value;
}

fn messages(warnings: &[impl ToString]) -> Vec<String> {
    warnings.iter().map(ToString::to_string).collect()
}

impl ToJson for Fit {
    fn to_json(&self) -> Value {
        let by_name = |field: fn(&Estimate) -> Value| -> Map<_, _> {
            self.estimates().iter().map(|estimate| (estimate.name.clone(), field(estimate))).collect()
        };
        json!({
            "format_version": FORMAT_VERSION,
            "warnings": messages(self.warnings()),
            "estimates": by_name(|estimate| estimate.value.into()),
            "std_errors": by_name(|estimate| estimate.std_error.into()),
            "std_error_kind": self.standard_error_kind().to_string(),
            "log_likelihood": self.log_likelihood(),
            "transition_log_likelihood": self.transition_log_likelihood(),
            "observations": self.observations(),
            "transitions": self.transition_count(),
            "gaps": self.gap_count(),
            "clusters": self.cluster_count(),
            "aic": self.aic(),
            "bic": self.bic(),
            "method": self.method(),
            "ccps": self.ccps().map(|ccps| json!({
                "cells": ccps.cells,
                "empty_cells": ccps.empty_cells,
                "degenerate_cells": ccps.degenerate_cells,
                "steps": ccps.steps,
                "step_length": ccps.step_length,
                "first_stage_only": ccps.first_stage_only,
            })),
            "moments": self.moments().map(|fit| json!({
                "criterion": fit.criterion,
                "j_test": fit.j_test.map(|test| json!({
                    "statistic": test.statistic,
                    "degrees_of_freedom": test.degrees_of_freedom,
                    "p_value": test.p_value,
                })),
                "rows": fit.moments.iter().map(|own| json!({
                    "name": own.name,
                    "observed": own.observed,
                    "simulated": own.simulated,
                    "std_error": own.std_error,
                })).collect::<Vec<_>>(),
            })),
            "converged": self.converged(),
            "iterations": self.search().iterations,
        })
    }
}

impl ToJson for Summary {
    fn to_json(&self) -> Value {
        let quantiles: Map<_, _> =
            QUANTILES.iter().map(|&p| (p.to_string(), self.chains.quantile(p).into())).collect();
        json!({
            "mean": self.mean,
            "mean_error": self.mean_error,
            "sd": self.sd,
            "quantiles": quantiles,
            "hpd95": self.hpd95,
            "identified_set95": self.identified_set95,
            "profile_set95": self.profile_set95,
            "ess_bulk": self.ess_bulk,
            "ess_tail": self.ess_tail,
            "r_hat": self.r_hat,
            "geweke": self.geweke,
        })
    }
}

impl ToJson for Posterior {
    fn to_json(&self) -> Value {
        let by_name = |summaries: &[Summary]| -> Map<_, _> {
            summaries.iter().map(|summary| (summary.name.clone(), summary.to_json())).collect()
        };
        json!({
            "format_version": FORMAT_VERSION,
            "warnings": messages(&self.warnings()),
            "quantities": by_name(self.summaries()),
            "components": self.component_probabilities(),
            "component_count": self.components().map(ToJson::to_json),
            "mixed": self.has_mixed(),
            "relative_to_anchor": by_name(&self.relative_to_anchor()),
            "profile_sets": self.profile_sets().map(ToJson::to_json),
            "logit_test": self.logit_test(),
            "model_checks": self.model_checks(),
            "divergences": self.divergences(),
            "moves": self.moves().collect::<Vec<_>>(),
            "chains": self.chain_count(),
            "draws_per_chain": self.draws_per_chain(),
            "likelihood_evaluations": self.likelihood_evaluations(),
            "failed_solves": self.failed_solves(),
            "simd_level": self.simd_level().to_string(),
            "solver_shift": self.serial().and_then(|serial| serial.shift()),
        })
    }
}

impl ToJson for ProfileSets {
    fn to_json(&self) -> Value {
        let sets: Map<_, _> = self.sets().iter().map(|set| (set.name.clone(), json!(set))).collect();
        json!({
            "format_version": FORMAT_VERSION,
            "warnings": messages(self.warnings()),
            "sets": sets,
            "log_likelihoods": self.log_likelihoods(),
            "likelihood_evaluations": self.likelihood_evaluations(),
        })
    }
}

/// Several results by their labels.
impl<T: ToJson> ToJson for [(&str, &T)] {
    fn to_json(&self) -> Value {
        self.iter().map(|(label, result)| json!({ "label": label, "result": result.to_json() })).collect()
    }
}
