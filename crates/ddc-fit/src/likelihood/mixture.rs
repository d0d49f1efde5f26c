//! The likelihood of several latent types: ln Lᵢ = ln Σₛ exp(ln πᵢₛ + ln Lᵢₛ). All is in logarithms, so a long history
//! cannot underflow.

use std::ops::Range;

use ddc_core::Panel;
use ddc_math::slice::log_sum_exp;
use ndarray::Array2;

use super::{FullLikelihood, SeenMoves, TypeProbabilities};
use crate::error::Error;

/// A possible type keeps at least this weight, so that its scores are computed for every observation.
const LEAST_WEIGHT: f64 = 1e-100;

impl FullLikelihood {
    pub(super) fn mixture_value(&mut self, all: &[f64]) -> Result<f64, Error> {
        let setup = self.setup.clone();
        let panel = setup.panel_for("latent types need")?;
        self.log_priors = setup.structure.log_priors(all, &setup.covariates);
        if self.frozen {
            return self.expected_value(all);
        }
        self.update_logs(all)?;
        let total = self.update_posteriors(panel)?;
        self.recount_types();
        Ok(total)
    }

    /// Finds each type's log probabilities of the outcomes and the events.
    pub(super) fn update_logs(&mut self, all: &[f64]) -> Result<(), Error> {
        let setup = self.setup.clone();
        self.each_part(|of_type, part, shocks| {
            let theta = setup.structure.models.theta(of_type, all);
            part.of_outcomes.resize(setup.outcomes.counts.len(), 0.0);
            part.predictor.log_probabilities(
                &theta,
                shocks,
                &setup.outcomes.counts,
                &mut part.of_outcomes,
            )?;
            if let Some(dynamics) = &mut part.dynamics {
                dynamics.primitives.update(&theta)?;
                part.of_events = dynamics.logs();
            }
            Ok(())
        })?;
        Ok(())
    }

    /// Weighs each person, in each type's counts, by the probability of that type.
    pub(crate) fn recount_types(&mut self) {
        let Some(panel) = &self.setup.panel else { return };
        for (of_type, part) in self.parts.iter_mut().enumerate() {
            let shares = self.posteriors.column(of_type);
            let weights = || shares.iter().zip(&self.weights).map(|(share, weight)| share * weight);
            self.setup.outcomes.recount(panel, weights(), part.predictor.counts_mut());
            if let (Some(dynamics), SeenMoves::ByType(moves)) = (&mut part.dynamics, &self.setup.moves) {
                moves[of_type].recount(panel, weights(), &mut dynamics.counts);
            }
        }
    }

    /// The log probability under one type of some observations, and of the moves that led to them if those differ by type.
    pub(super) fn log_probability(&self, of_type: usize, observations: Range<usize>) -> f64 {
        let part = &self.parts[of_type];
        let outcomes = self.setup.outcomes.observed[observations.clone()].iter();
        let of_choices: f64 = outcomes.map(|&outcome| part.of_outcomes[outcome as usize]).sum();
        of_choices + self.log_of_moves(of_type, observations)
    }

    /// The moves' part of that.
    pub(super) fn log_of_moves(&self, of_type: usize, observations: Range<usize>) -> f64 {
        let SeenMoves::ByType(moves) = &self.setup.moves else { return 0.0 };
        let of_event = |event: Option<usize>| {
            event.map_or(f64::NEG_INFINITY, |event| self.parts[of_type].of_events[event])
        };
        moves[of_type].events(observations).map(of_event).sum()
    }

    /// The log probability of a person's being of a type.
    pub(super) fn log_prior(&self, person: usize, of_type: usize) -> f64 {
        if self.is_latent() { self.log_priors[[person, of_type]] } else { 0.0 }
    }

    /// Each person's probability of each type, at the last value.
    pub(crate) fn type_probabilities(&self) -> TypeProbabilities {
        let people = self.setup.panel.iter().flat_map(Panel::people);
        TypeProbabilities {
            ids: people.map(|person| person.id.into()).collect(),
            probabilities: self.posteriors.clone(),
        }
    }

    /// The E step. It returns the log likelihood.
    fn update_posteriors(&mut self, panel: &Panel) -> Result<f64, Error> {
        let mut total = 0.0;
        let mut joint = vec![0.0; self.parts.len()];
        for (i, person) in panel.people().enumerate() {
            if self.weights[i] == 0.0 {
                continue;
            }
            let observations = person.first..person.first + person.observations.len();
            for (of_type, log) in joint.iter_mut().enumerate() {
                *log = self.log_prior(i, of_type) + self.log_probability(of_type, observations.clone());
            }
            let marginal = log_sum_exp(joint.iter().copied());
            if !marginal.is_finite() {
                return Err(Error::ImpossiblePerson { id: person.id.into() });
            }
            for (posterior, joint) in self.posteriors.row_mut(i).iter_mut().zip(&joint) {
                *posterior = (joint - marginal).exp().max(if joint.is_finite() { LEAST_WEIGHT } else { 0.0 });
            }
            total += self.weights[i] * marginal;
        }
        Ok(total)
    }

    /// What the M step maximises.
    fn expected_value(&mut self, all: &[f64]) -> Result<f64, Error> {
        let of_types = &self.posteriors * &self.log_priors;
        let mut total =
            of_types.outer_iter().zip(&self.weights).map(|(row, weight)| weight * row.sum()).sum();
        for (of_type, part) in self.parts.iter_mut().enumerate() {
            let theta = self.setup.structure.models.theta(of_type, all);
            if !self.skips_choices {
                total += part.predictor.value(&theta, &*self.shocks)?;
            }
            total += part.dynamics.as_mut().map_or(Ok(0.0), |dynamics| dynamics.value(&theta))?;
        }
        Ok(total)
    }

    pub(super) fn add_type_gradient(&self, gradient: &mut [f64]) {
        for (i, covariates) in self.setup.covariates.outer_iter().enumerate() {
            for (s, slopes) in (1..).zip(gradient.chunks_exact_mut(covariates.len())) {
                let surprise = self.weights[i] * (self.posteriors[[i, s]] - self.log_priors[[i, s]].exp());
                for (slope, covariate) in slopes.iter_mut().zip(&covariates) {
                    *slope += surprise * covariate;
                }
            }
        }
    }

    /// By type, for each direction: the derivative of a person's log probability of that type.
    pub(super) fn write_type_scores(&self, person: usize, directions: &Array2<f64>, scores: &mut [Vec<f64>]) {
        if self.setup.structure.coefficients == 0 {
            return scores.fill(vec![0.0; directions.nrows()]);
        }
        let covariates = self.setup.covariates.row(person);
        let first = directions.ncols() - self.setup.structure.coefficients;
        for (k, direction) in directions.outer_iter().enumerate() {
            let index = |s: usize| match s.checked_sub(1) {
                None => 0.0,
                Some(later) => {
                    (first + later * covariates.len()..).zip(&covariates).map(|(i, z)| z * direction[i]).sum()
                }
            };
            let mean: f64 = (1..scores.len()).map(|s| self.log_priors[[person, s]].exp() * index(s)).sum();
            for (s, scores) in scores.iter_mut().enumerate() {
                scores[k] = index(s) - mean;
            }
        }
    }
}
