//! How probable each type is: for one person, and in a sample.

use std::collections::BTreeMap;

use ddc_core::Panel;
use ndarray::{Array2, aview1};

use super::TypeModels;
use crate::detail::Detail;
use crate::error::Error;

/// Each person's probability of each type, given all their data: at the estimates of a fit, or over a posterior.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct TypeProbabilities {
    /// The people, in the order of the panel.
    pub ids: Vec<String>,
    /// By person and type.
    pub probabilities: Array2<f64>,
}

impl TypeProbabilities {
    /// Those that an estimator of your own has found, with a row for each identifier.
    pub fn new(ids: Vec<String>, probabilities: Array2<f64>) -> Self {
        Self { ids, probabilities }
    }
}

impl Detail for TypeProbabilities {
    const NAME: &'static str = "type_probabilities";
}

/// The mean of people's probabilities of each type, before their choices are seen.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct TypeShares {
    /// The distinct rows of a 1 and the covariates.
    covariates: Array2<f64>,
    /// The part of the people who have each.
    weights: Vec<f64>,
}

impl TypeShares {
    /// Those of the people of a panel, with their weights.
    pub fn new(population: &TypeModels, panel: &Panel) -> Result<Self, Error> {
        if population.nodes.is_some() {
            return Ok(Self { covariates: Array2::default((0, 0)), weights: Vec::new() });
        }
        let by_person = population.covariates(panel)?;
        let mut groups = BTreeMap::new();
        for (covariates, person) in by_person.outer_iter().zip(panel.people()) {
            let bits: Vec<u64> = covariates.iter().map(|covariate| covariate.to_bits()).collect();
            *groups.entry(bits).or_insert(0.0) += person.weight / panel.person_count() as f64;
        }
        let rows: Vec<&Vec<u64>> = groups.keys().collect();
        Ok(Self {
            covariates: Array2::from_shape_fn((rows.len(), by_person.ncols()), |(i, j)| {
                f64::from_bits(rows[i][j])
            }),
            weights: groups.into_values().collect(),
        })
    }

    /// What they are called in a table, for so many types.
    pub fn names(types: usize) -> Vec<String> {
        (0..types).map(|of_type| format!("share_{of_type}")).collect()
    }

    /// Their values at these coefficients of the type probabilities.
    pub fn at(&self, coefficients: &[f64]) -> Vec<f64> {
        if self.weights.is_empty() {
            return Vec::new();
        }
        aview1(&self.weights)
            .dot(&log_type_probabilities(coefficients, &self.covariates).mapv(f64::exp))
            .to_vec()
    }

    /// Whether it takes so many coefficients for each type, which a file need not.
    pub fn fits(&self, coefficients: usize) -> bool {
        self.covariates.dim() == (self.weights.len(), coefficients)
    }
}

/// The log probability of each type, by person, for people's covariates after a 1.
pub(super) fn log_type_probabilities(coefficients: &[f64], covariates: &Array2<f64>) -> Array2<f64> {
    let by_type = coefficients.chunks_exact(covariates.ncols());
    let mut logs = Array2::zeros((covariates.nrows(), 1 + by_type.len()));
    for (covariates, mut logs) in covariates.outer_iter().zip(logs.outer_iter_mut()) {
        for (log, coefficients) in logs.iter_mut().skip(1).zip(by_type.clone()) {
            *log = coefficients
                .iter()
                .zip(&covariates)
                .map(|(coefficient, covariate)| coefficient * covariate)
                .sum();
        }
        logs -= ddc_math::slice::log_sum_exp(logs.iter().copied());
    }
    logs
}
