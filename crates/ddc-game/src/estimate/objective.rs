//! A criterion on one sample. As a [`LogDensity`] of one type it works on the counts, so a step costs the same however many markets there are.

use std::sync::Arc;

use ddc_math::linalg::weighted_products;
use ddc_math::slice::{dot, log_sum_exp};
use ddc_optim::{Domain, LogDensity};
use ndarray::Array2;

use super::events::{Events, Squares};
use super::rule::{Prediction, Rule};
use super::setup::Setup;
use crate::Error;

/// A search that has lost the branch so often is creeping along a fold, where each trial is dear.
const MOST_LOST_TRIALS: usize = 100;

/// Everything at one point, by type.
#[derive(Clone, Debug)]
pub(super) struct Evaluated {
    point: Vec<f64>,
    pub(super) predictions: Vec<Prediction>,
    pub(super) events: Vec<Events>,
}

/// The data, or a bootstrap sample of them.
#[derive(Debug)]
pub(super) struct Draw {
    /// By term.
    frequencies: Vec<f64>,
    /// By event.
    pub(super) counts: Vec<f64>,
}

impl Draw {
    pub(super) fn new(setup: &Setup, frequencies: &[f64]) -> Arc<Self> {
        Arc::new(Self { frequencies: frequencies.into(), counts: setup.sample.counts(frequencies) })
    }
}

#[derive(Clone, Debug)]
pub(super) struct Objective {
    pub(super) setup: Arc<Setup>,
    pub(super) draw: Arc<Draw>,
    /// By type.
    rules: Vec<Rule>,
    /// None for a likelihood.
    pub(super) squares: Option<Squares>,
    last: Option<Arc<Evaluated>>,
    /// The points of the present search to which the equilibrium could not be followed.
    pub(super) lost_trials: usize,
}

impl Objective {
    pub(super) fn new(setup: &Arc<Setup>, draw: &Arc<Draw>, rules: Vec<Rule>) -> Self {
        Self { setup: setup.clone(), draw: draw.clone(), rules, squares: None, last: None, lost_trials: 0 }
    }

    pub(super) fn with_squares(self, squares: Squares) -> Self {
        Self { squares: Some(squares), last: None, ..self }
    }

    pub(super) fn at(&mut self, point: &[f64]) -> Result<Arc<Evaluated>, Error> {
        if let Some(last) = self.last.as_ref().filter(|last| last.point == point) {
            return Ok(last.clone());
        }
        if self.lost_trials >= MOST_LOST_TRIALS {
            return Err(Error::cannot(
                "the likelihood rises toward a fold, beyond which its equilibrium does not exist; try other `starts`, or fix a parameter",
            ));
        }
        let setup = &*self.setup;
        let mut evaluated = Evaluated { point: point.into(), predictions: Vec::new(), events: Vec::new() };
        for (kind, rule) in self.rules.iter_mut().enumerate() {
            let prediction = rule.predict(setup, kind, point);
            self.lost_trials += usize::from(matches!(prediction, Err(Error::LostBranch { .. })));
            let prediction = prediction?;
            let mut events =
                Events::new(setup, kind, point, &prediction, &self.draw.counts, self.squares.as_ref())?;
            if let (Rule::Solved { equilibrium, .. }, true) = (rule, setup.layout.starts_steady) {
                events.write_first_states(setup, kind, equilibrium, &prediction.slopes)?;
            }
            evaluated.predictions.push(prediction);
            evaluated.events.push(events);
        }
        Ok(self.last.insert(Arc::new(evaluated)).clone())
    }

    /// Writes each term, and its derivatives in all parameters. It returns each term's type probabilities, if there are types.
    pub(super) fn write_terms(
        &mut self,
        point: &[f64],
        terms: &mut [f64],
        scores: &mut [f64],
    ) -> Result<Vec<f64>, Error> {
        let evaluated = self.at(point)?;
        let Setup { sample, layout, coordinates, directions, parameters, .. } = &*self.setup;
        let (shares, entries) =
            (layout.shares(&coordinates.values(point)), coordinates.entries().collect::<Vec<usize>>());
        let share_slopes: Vec<Vec<f64>> =
            directions.iter().map(|direction| layout.shares(direction)).collect();
        let (mut logs, mut posteriors) = (vec![0.0; layout.count()], Vec::new());
        scores.fill(0.0);
        for (term, value) in terms.iter_mut().enumerate() {
            let scores = &mut scores[term * parameters.len()..];
            if let [events] = &evaluated.events[..] {
                *value = sample.sum(term, &events.values);
                for (k, &entry) in entries.iter().enumerate() {
                    scores[entry] = sample.sum(term, events.scores_in(k));
                }
                continue;
            }
            for (log, events) in logs.iter_mut().zip(&evaluated.events) {
                *log = sample.sum(term, &events.values);
            }
            *value = log_sum_exp(logs.iter().zip(&shares).map(|(log, share)| log + share.ln()));
            for (kind, events) in evaluated.events.iter().enumerate() {
                let ratio = (logs[kind] - *value).exp().min(f64::MAX);
                posteriors.push(shares[kind] * ratio);
                for (k, &entry) in entries.iter().enumerate() {
                    scores[entry] += ratio
                        * (shares[kind] * sample.sum(term, events.scores_in(k)) + share_slopes[k][kind]);
                }
            }
        }
        Ok(posteriors)
    }
}

/// The criterion at a point.
struct Total {
    value: f64,
    gradient: Vec<f64>,
    information: Array2<f64>,
}

impl Objective {
    fn total(&mut self, point: &[f64]) -> Result<Total, Error> {
        let (evaluated, setup, draw) = (self.at(point)?, self.setup.clone(), self.draw.clone());
        let total = if let [events] = &evaluated.events[..] {
            let gradient = (0..point.len()).map(|k| dot(events.scores_in(k), &draw.counts)).collect();
            Total {
                value: dot(&events.values, &draw.counts),
                gradient,
                information: events.information.clone(),
            }
        } else {
            let (count, parameters) = (draw.frequencies.len(), setup.parameters.len());
            let (mut terms, mut scores) = (vec![0.0; count], vec![0.0; count * parameters]);
            self.write_terms(point, &mut terms, &mut scores)?;
            let by_coordinate =
                setup.coordinates.entries().flat_map(|entry| scores[entry..].iter().step_by(parameters));
            let scores: Vec<f64> = by_coordinate.copied().collect();
            let gradient = scores.chunks_exact(count).map(|scores| dot(scores, &draw.frequencies)).collect();
            Total {
                value: dot(&terms, &draw.frequencies),
                gradient,
                information: weighted_products(&scores, &draw.frequencies),
            }
        };
        if total.value.is_finite() {
            return Ok(total);
        }
        Err(Error::cannot("an observed choice, move or first state has probability zero at these parameters"))
    }
}

impl LogDensity for Objective {
    type Error = ddc_fit::Error;

    fn dimension(&self) -> usize {
        self.setup.directions.len()
    }

    fn value(&mut self, point: &[f64]) -> Result<f64, ddc_fit::Error> {
        Ok(self.total(point)?.value)
    }

    fn value_and_gradient(&mut self, point: &[f64], gradient: &mut [f64]) -> Result<f64, ddc_fit::Error> {
        let total = self.total(point)?;
        gradient.copy_from_slice(&total.gradient);
        Ok(total.value)
    }

    fn information(&mut self, point: &[f64]) -> Result<Array2<f64>, ddc_fit::Error> {
        Ok(self.total(point)?.information)
    }

    fn domain(&self) -> Domain {
        self.setup.coordinates.domain().clone()
    }
}
