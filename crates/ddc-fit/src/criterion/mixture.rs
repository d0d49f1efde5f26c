//! The likelihood of several latent types. All is in logarithms, so a long history cannot underflow.

use std::ops::Range;

use ddc_core::Panel;
use ddc_math::slice::log_sum_exp;
use ndarray::Array2;

use super::Criterion;
use crate::Error;
use crate::setup::Observed;
use crate::types::log_type_probabilities;

/// A possible type keeps at least this weight, so that its scores are computed for every observation.
const LEAST_WEIGHT: f64 = 1e-100;

impl Criterion<'_> {
    pub(super) fn mixture_value(&mut self, all: &[f64]) -> Result<f64, Error> {
        let (setup, structure) = (self.setup, &self.setup.structure);
        let panel = setup.panel_for("latent types need")?;
        let (covariates, logs) = (setup.covariates.as_slice(), self.log_priors.as_slice_mut());
        let people = covariates.unwrap_or_default().chunks_exact(setup.covariates.ncols());
        for (covariates, logs) in
            people.zip(logs.unwrap_or_default().chunks_exact_mut(structure.type_count()))
        {
            log_type_probabilities(&all[structure.of_shocks.end..], covariates, logs);
        }
        if self.frozen {
            return self.expected_value(all);
        }
        self.each_part(|s, part, shocks| {
            let theta = structure.theta(s, all);
            part.logs[0].resize(setup.outcomes.counts.len(), 0.0);
            part.predictor.log_probabilities(&theta, shocks, &setup.outcomes.counts, &mut part.logs[0])?;
            if let Some(dynamics) = &mut part.dynamics {
                dynamics.primitives.update(&theta)?;
                part.logs[1] = dynamics
                    .primitives
                    .event_probabilities()
                    .map(|probability| probability.max(0.0).ln())
                    .collect();
            }
            Ok(())
        })?;
        let total = self.update_posteriors(panel)?;
        self.recount_types();
        Ok(total)
    }

    /// Weighs each person, in each type's counts, by the probability of that type.
    pub(crate) fn recount_types(&mut self) {
        let (setup, Some(panel)) = (self.setup, self.setup.panel) else { return };
        for (s, part) in self.parts.iter_mut().enumerate() {
            let weights = || {
                self.posteriors.column(s).into_iter().zip(&self.weights).map(|(share, weight)| share * weight)
            };
            setup.outcomes.recount(panel, weights(), part.predictor.counts_mut());
            if let (Some(dynamics), Observed::ByType(moves)) = (&mut part.dynamics, &setup.observed) {
                dynamics.counts.recount(panel, &moves[s], weights());
            }
        }
    }

    /// The log probability under one type of some observations, and of the moves that led to them.
    pub(super) fn log_probability(&self, of_type: usize, observations: Range<usize>) -> f64 {
        let [of_outcomes, of_events] = &self.parts[of_type].logs;
        let outcomes = self.setup.outcomes.observed[observations.clone()].iter();
        let of_choices: f64 = outcomes.map(|&outcome| of_outcomes[outcome as usize]).sum();
        let Observed::ByType(moves) = &self.setup.observed else { return of_choices };
        of_choices
            + moves[of_type]
                .events(observations)
                .map(|event| event.map_or(f64::NEG_INFINITY, |event| of_events[event]))
                .sum::<f64>()
    }

    /// The E step. It returns the log likelihood.
    fn update_posteriors(&mut self, panel: &Panel) -> Result<f64, Error> {
        let (mut total, mut joint) = (0.0, vec![0.0; self.parts.len()]);
        for (i, person) in panel.people().enumerate() {
            if self.weights[i] == 0.0 {
                continue;
            }
            let observations = person.first..person.first + person.observations.len();
            (0..joint.len()).for_each(|s| {
                joint[s] = self.log_priors[[i, s]] + self.log_probability(s, observations.clone())
            });
            let own = log_sum_exp(joint.iter().copied());
            if !own.is_finite() {
                return Err(Error::ImpossiblePerson { id: person.id.into() });
            }
            for (posterior, joint) in self.posteriors.row_mut(i).iter_mut().zip(&joint) {
                *posterior = (joint - own).exp().max(if joint.is_finite() { LEAST_WEIGHT } else { 0.0 });
            }
            total += self.weights[i] * own;
        }
        Ok(total)
    }

    /// What the M step maximises.
    fn expected_value(&mut self, all: &[f64]) -> Result<f64, Error> {
        let mut total = (&self.posteriors * &self.log_priors)
            .outer_iter()
            .zip(&self.weights)
            .map(|(row, weight)| weight * row.sum())
            .sum();
        for (s, part) in self.parts.iter_mut().enumerate() {
            let theta = self.setup.structure.theta(s, all);
            total += part.predictor.value(&theta, &*self.shocks)?;
            total += part.dynamics.as_mut().map_or(Ok(0.0), |dynamics| dynamics.value(&theta))?;
        }
        Ok(total)
    }

    pub(super) fn add_type_gradient(&self, gradient: &mut [f64]) {
        for (i, covariates) in self.setup.covariates.outer_iter().enumerate() {
            for (s, own) in (1..).zip(gradient.chunks_exact_mut(covariates.len())) {
                let surprise = self.weights[i] * (self.posteriors[[i, s]] - self.log_priors[[i, s]].exp());
                own.iter_mut().zip(&covariates).for_each(|(slope, covariate)| *slope += surprise * covariate);
            }
        }
    }

    /// By type, for each direction: the derivative of a person's log probability of that type.
    pub(super) fn write_type_scores(&self, person: usize, directions: &Array2<f64>, scores: &mut [Vec<f64>]) {
        let covariates = self.setup.covariates.row(person);
        for (k, direction) in directions.outer_iter().enumerate() {
            let first = |s: usize| self.setup.structure.of_shocks.end + (s - 1) * covariates.len();
            let index = |s: usize| {
                if s == 0 {
                    0.0
                } else {
                    covariates.iter().enumerate().map(|(c, z)| z * direction[first(s) + c]).sum()
                }
            };
            let mean: f64 = (1..scores.len()).map(|s| self.log_priors[[person, s]].exp() * index(s)).sum();
            scores.iter_mut().enumerate().for_each(|(s, scores)| scores[k] = index(s) - mean);
        }
    }
}
