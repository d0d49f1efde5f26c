//! The log posterior.

use std::sync::Arc;

use ddc_core::engine::Sensitivities;
use ddc_core::{Counts, Shocks, TransitionCounts};
use ddc_fit::Likelihood;
use ddc_mix::GumbelMixture;
use ddc_solve::engine::WarmStart;

use crate::Error;
use crate::space::{Family, Point, Space};

/// The observations.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Data<'a> {
    pub(crate) counts: &'a Counts,
    pub(crate) transitions: Option<&'a TransitionCounts>,
}

/// The log posterior of one chain, with its own solver.
///
/// A point at which the model cannot be solved has density −∞, and is counted.
#[derive(Debug)]
pub(crate) struct Target {
    space: Arc<Space>,
    likelihood: Likelihood,
    transitions: Option<(TransitionCounts, Sensitivities)>,
    mixture: GumbelMixture,
    scratch: Vec<f64>,
    /// The solution at the chain's current point.
    pub(super) warm_start: WarmStart,
    pub(crate) evaluations: u64,
    pub(crate) failures: u64,
}

impl Target {
    pub(crate) fn new(space: &Arc<Space>, data: Data<'_>) -> Result<Self, Error> {
        data.transitions.map(|transitions| transitions.check(&space.problem)).transpose()?;
        let scratch = || ddc_core::engine::Primitives::new(&space.problem).sensitivities();
        Ok(Self {
            space: space.clone(),
            likelihood: Likelihood::new(&space.problem, data.counts)?,
            transitions: data.transitions.map(|transitions| (transitions.clone(), scratch())),
            mixture: space.blank_mixture()?,
            scratch: Vec::new(),
            warm_start: WarmStart::default(),
            evaluations: 0,
            failures: 0,
        })
    }

    /// The solver's steps so far: a clock that is the same on every run.
    pub(crate) fn work(&self) -> u64 {
        let work = self.likelihood.solver().work();
        work.bellman_steps + work.linear_solves
    }

    /// Keeps the last solution as that of the current point.
    pub(super) fn keep_solution(&mut self) {
        self.likelihood.solver().save(&mut self.warm_start);
    }

    /// Starts the next solve from the current point's solution.
    pub(super) fn rewind(&mut self) {
        self.likelihood.solver_mut().restore(&self.warm_start);
    }

    /// Starts the next solve from nothing.
    pub(super) fn forget(&mut self) {
        self.likelihood.solver_mut().restore(&WarmStart::default());
    }

    /// The log likelihood; with `gradient`, it adds its derivatives in the continuous coordinates.
    pub(super) fn log_likelihood(
        &mut self,
        point: &Point,
        gradient: Option<&mut [f64]>,
    ) -> Result<f64, ddc_fit::Error> {
        self.evaluations += 1;
        let shocks: &dyn Shocks = match &self.space.family {
            Family::Known(shocks) => &**shocks,
            Family::Mixture { .. } => {
                point.write_mixture(&mut self.mixture, &mut self.scratch)?;
                &self.mixture
            }
        };
        let Some(gradient) = gradient else {
            let of_choices = self.likelihood.log_likelihood(&point.theta, shocks)?;
            return Ok(of_choices + self.of_transitions()?);
        };
        let at = self.likelihood.gradient(&point.theta, shocks)?;
        let (of_choices, sampled) = (at.log_likelihood, &self.space.sampled);
        sampled
            .iter()
            .zip(&mut *gradient)
            .for_each(|(sampled, total)| *total += at.in_theta[sampled.position]);
        if let Some(prior) = self.space.mixture() {
            gradient[sampled.len()] += at.in_shocks[1..].iter().step_by(prior.stride()).sum::<f64>();
            gradient[sampled.len() + 1..]
                .iter_mut()
                .zip(at.in_shocks)
                .for_each(|(total, slope)| *total += slope);
        }
        if self.transitions.is_some() {
            self.update_transition_gradient()?;
            self.space
                .sampled
                .iter()
                .zip(gradient)
                .for_each(|(sampled, total)| *total += self.scratch[sampled.position]);
        }
        Ok(of_choices + self.of_transitions()?)
    }

    fn of_transitions(&self) -> Result<f64, ddc_fit::Error> {
        let Some((transitions, _)) = &self.transitions else { return Ok(0.0) };
        Ok(transitions.log_likelihood(self.likelihood.solver().solution()?.primitives()))
    }

    /// The gradient in `theta` of the transitions' log likelihood at the last point.
    pub(super) fn update_transition_gradient(&mut self) -> Result<&[f64], ddc_fit::Error> {
        self.scratch.clear();
        self.scratch.resize(self.space.reference.len(), 0.0);
        if let Some((transitions, scratch)) = &mut self.transitions {
            transitions.gradient(
                self.likelihood.solver().solution()?.primitives(),
                scratch,
                &mut self.scratch,
            );
        }
        Ok(&self.scratch)
    }

    /// The log posterior, up to a constant; with `gradient`, it also writes its derivatives in the
    /// continuous coordinates. Below `floor` it may return −∞ without solving the model.
    pub(super) fn log_density(
        &mut self,
        point: &Point,
        floor: f64,
        mut gradient: Option<&mut Vec<f64>>,
    ) -> f64 {
        let log_prior = match &mut gradient {
            Some(gradient) => {
                gradient.resize(self.space.global_count() + point.components.len(), 0.0);
                self.space.log_prior(point, |i, slope| gradient[i] = slope)
            }
            None => self.space.log_prior(point, |_, _| {}),
        };
        // A likelihood of discrete outcomes is at most one.
        if !(log_prior > floor) {
            return f64::NEG_INFINITY;
        }
        match self.log_likelihood(point, gradient.map(Vec::as_mut_slice)) {
            Ok(log_likelihood) => log_prior + log_likelihood,
            Err(error) => {
                let data_rule_it_out = matches!(
                    error,
                    ddc_fit::Error::ImpossibleObservation { .. } | ddc_fit::Error::DerivativeNotFinite { .. }
                );
                self.failures += u64::from(!data_rule_it_out);
                f64::NEG_INFINITY
            }
        }
    }
}
