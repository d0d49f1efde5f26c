//! The likelihood of the observed transitions under one model: Σ n·ln f, over the events that were counted.

use ddc_core::engine::{Primitives, Sensitivities, by_event};
use ddc_core::{Problem, TransitionCounts};
use ddc_math::linalg::weighted_products;
use ndarray::Array2;

use crate::error::Error;

#[derive(Debug)]
pub(super) struct Dynamics {
    pub(super) counts: TransitionCounts,
    pub(super) primitives: Primitives,
    scratch: Sensitivities,
    /// For one direction after another, the derivative of each event's log probability.
    scores: Vec<f64>,
}

impl Dynamics {
    pub(super) fn new(problem: &Problem, counts: TransitionCounts) -> Self {
        let primitives = Primitives::new(problem);
        Self { counts, scratch: primitives.sensitivities(), primitives, scores: Vec::new() }
    }

    /// It is −∞ if an observed transition has probability zero.
    pub(super) fn value(&mut self, theta: &[f64]) -> Result<f64, Error> {
        self.primitives.update(theta)?;
        Ok(self.primitives.transition_log_likelihood(&self.counts))
    }

    /// The log probability of each event, at the last value.
    pub(super) fn logs(&self) -> Vec<f64> {
        self.primitives.event_probabilities().map(|probability| probability.max(0.0).ln()).collect()
    }

    pub(super) fn gradient(&mut self) -> Vec<f64> {
        let mut gradient = vec![0.0; self.primitives.theta().len()];
        self.primitives.transition_gradient(&self.counts, &mut self.scratch, &mut gradient);
        gradient
    }

    /// Each direction starts with an entry for every parameter of the model.
    pub(super) fn update_scores(&mut self, directions: &[Vec<f64>]) {
        self.scores.clear();
        for direction in directions.iter().map(|direction| &direction[..self.primitives.theta().len()]) {
            self.primitives.push_forward(direction, &mut self.scratch);
            let of_entries = self.scratch.probabilities.iter().chain(std::iter::repeat(&0.0));
            let changes = of_entries.take(self.primitives.probabilities().len()).chain(direction);
            let score = |(change, &probability): (&f64, &f64)| {
                if probability > 1e-150 { change / probability } else { 0.0 }
            };
            self.scores.extend(changes.zip(self.primitives.event_probabilities()).map(score));
        }
    }

    /// Adds the scores of these events.
    pub(super) fn add_scores(&self, events: impl Iterator<Item = Option<usize>>, to: &mut [f64]) {
        for event in events.flatten() {
            let scores = self.scores.iter().skip(event).step_by(by_event(&self.counts).len());
            for (to, score) in to.iter_mut().zip(scores) {
                *to += score;
            }
        }
    }

    pub(super) fn information(&self) -> Array2<f64> {
        weighted_products(&self.scores, by_event(&self.counts))
    }
}
