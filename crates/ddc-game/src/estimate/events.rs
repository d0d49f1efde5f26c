//! What one observation of each event adds to a criterion, with its derivatives.
//!
//! In a likelihood that is its log probability. In least squares, a choice a in a view adds −½·Σ w(b)·(1[a = b] − m(b))² over the choices b,
//! where m is the predicted probabilities. Over a view's observations that sums to the squares between m and the frequencies, plus a constant.

use std::sync::Arc;

use ddc_math::linalg::weighted_products;
use ddc_math::slice::max_abs;
use ndarray::Array2;

use super::rule::Prediction;
use super::setup::Setup;
use crate::Error;
use crate::operator::{EXACT, Jacobian, Response, choices_at, minus, moved};
use crate::solve::Point;

/// The most that a value or a parameter moves in a difference of the steady state, as a part of its size.
const STEP: f64 = 1e-5;

/// The weights of Pesendorfer and Schmidt-Dengler's (2008) least squares.
#[derive(Clone, Debug)]
pub(super) struct Squares {
    /// By option: w, and probabilities from which the terms are measured.
    pub(super) weights: Vec<f64>,
    pub(super) origin: Vec<f64>,
    /// For the efficient weights: the best replies' Jacobian ∇Ψ at the first stage P. Then m = P + (I − ∇Ψ)⁻¹·(Ψ − P).
    pub(super) replies: Option<Arc<Jacobian>>,
}

#[derive(Clone, Debug)]
pub(super) struct Events {
    pub(super) values: Vec<f64>,
    /// For one coordinate after another, by event.
    pub(super) scores: Vec<f64>,
    /// The expected curvature of the sum over the counts, but for any first states.
    pub(super) information: Array2<f64>,
}

/// (I − ∇Ψ)⁻¹·`changes` in the probabilities.
fn in_equilibrium(jacobian: &Jacobian, changes: &[f64]) -> Result<Vec<f64>, Error> {
    let of_values = jacobian.solve(&jacobian.of_rivals(changes), None, EXACT)?;
    Ok(moved(changes, 1.0, &jacobian.response.of_probabilities(&of_values)))
}

impl Events {
    pub(super) fn scores_in(&self, coordinate: usize) -> &[f64] {
        &self.scores[coordinate * self.values.len()..][..self.values.len()]
    }

    /// Those of one type at a point. The counts are by event.
    pub(super) fn new(
        setup: &Setup,
        kind: usize,
        point: &[f64],
        prediction: &Prediction,
        counts: &[f64],
        squares: Option<&Squares>,
    ) -> Result<Self, Error> {
        let (len, options) = (setup.sample.events, setup.sample.options);
        let batch = choices_at(&setup.structure, &*setup.shocks, &prediction.values)?;
        let (response, visits) = (Response::new(&batch), setup.visits(counts));
        let mut events = Self {
            values: vec![0.0; len],
            scores: vec![0.0; point.len() * len],
            information: Array2::zeros((point.len(), point.len())),
        };
        let mut weights = counts.to_vec();
        if let Some(squares) = squares {
            let slopes = prediction.slopes.iter().map(|slopes| response.of_probabilities(slopes)).collect();
            events.write_squares(
                setup,
                squares,
                Prediction { values: batch.probabilities().into(), slopes },
                &visits,
            )?;
            weights[..options].fill(0.0);
        } else {
            for (option, log) in batch.log_probabilities().into_iter().enumerate() {
                // What was never seen may be impossible.
                events.values[option] = if counts[option] > 0.0 { log } else { 0.0 };
                weights[option] = visits[option] * batch.probabilities()[option];
            }
            for (scores, slopes) in events.scores.chunks_exact_mut(len).zip(&prediction.slopes) {
                scores[..options].copy_from_slice(&response.of_logs(slopes));
            }
        }
        events.write_moves(setup, kind, point, counts)?;
        if !point.is_empty() {
            events.information += &weighted_products(&events.scores, &weights);
        }
        Ok(events)
    }

    /// `replies` are Ψ's probabilities, with their derivatives.
    fn write_squares(
        &mut self,
        setup: &Setup,
        squares: &Squares,
        mut replies: Prediction,
        visits: &[f64],
    ) -> Result<(), Error> {
        let Squares { weights, origin, .. } = squares;
        if let Some(jacobian) = &squares.replies {
            let first_stage = jacobian.valuation.play.probabilities();
            replies.values =
                moved(first_stage, 1.0, &in_equilibrium(jacobian, &minus(&replies.values, first_stage))?);
            replies.slopes = replies
                .slopes
                .iter()
                .map(|slopes| in_equilibrium(jacobian, slopes))
                .collect::<Result<_, _>>()?;
        }
        let (fitted, len) = (&replies.values, self.values.len());
        for view in 0..setup.structure.views.len() {
            let options = setup.structure.options_of(view);
            let common: f64 = options
                .clone()
                .map(|b| 0.5 * weights[b] * (fitted[b] - origin[b]) * (fitted[b] + origin[b]))
                .sum();
            for a in options.clone() {
                self.values[a] = weights[a] * (fitted[a] - origin[a]) - common;
            }
            for (scores, slopes) in self.scores.chunks_exact_mut(len).zip(&replies.slopes) {
                let common: f64 = options.clone().map(|b| weights[b] * fitted[b] * slopes[b]).sum();
                for a in options.clone() {
                    scores[a] = weights[a] * slopes[a] - common;
                }
            }
        }
        if !replies.slopes.is_empty() {
            let by_option: Vec<f64> =
                weights.iter().zip(visits).map(|(weight, visits)| weight * visits).collect();
            self.information = weighted_products(&replies.slopes.concat(), &by_option);
        }
        Ok(())
    }

    fn write_moves(
        &mut self,
        setup: &Setup,
        kind: usize,
        point: &[f64],
        counts: &[f64],
    ) -> Result<(), Error> {
        let Some(data) = &setup.sample.with_moves else { return Ok(()) };
        let (theta, first, len) = (setup.theta(kind, point), setup.sample.options, self.values.len());
        let probabilities = data.moves.formulas.evaluate(&theta)?;
        let seen = || probabilities.iter().enumerate().filter(|&(factor, _)| counts[first + factor] > 0.0);
        for (factor, probability) in seen() {
            self.values[first + factor] = probability.max(0.0).ln();
        }
        for (scores, direction) in self.scores.chunks_exact_mut(len).zip(setup.directions_of(kind)) {
            let slopes = data.moves.formulas.slopes(&theta, &direction)?;
            for (factor, probability) in seen().filter(|&(_, &probability)| probability > 0.0) {
                scores[first + factor] = slopes[factor] / probability;
            }
        }
        Ok(())
    }

    /// Writes the first states, from the steady state of an equilibrium. Its derivatives are differences along the tangents.
    pub(super) fn write_first_states(
        &mut self,
        setup: &Setup,
        kind: usize,
        equilibrium: &Point,
        tangents: &[Vec<f64>],
    ) -> Result<(), Error> {
        let (structure, len) = (&setup.structure, self.values.len());
        let steady_state = |point: &Point| point.motion().long_run(&structure.initial_distribution);
        let (first, shares) = (len - structure.states, steady_state(equilibrium)?);
        for (value, share) in self.values[first..].iter_mut().zip(&shares) {
            *value = share.ln();
        }
        let response = Response::new(&equilibrium.play.choices);
        for ((scores, tangent), direction) in
            self.scores.chunks_exact_mut(len).zip(tangents).zip(setup.directions_of(kind))
        {
            let moves_transitions = |position: &usize| structure.in_transitions[*position];
            let of_parameters = (0..direction.len())
                .filter(moves_transitions)
                .map(|position| direction[position].abs() / (1e-3 + equilibrium.theta()[position].abs()));
            let speed = of_parameters.fold(max_abs(&response.of_logs(tangent)), f64::max);
            if speed == 0.0 {
                continue;
            }
            let at = |step: f64| {
                let there = equilibrium.with_theta(&moved(equilibrium.theta(), step, &direction))?;
                steady_state(&there.with_values(moved(&equilibrium.play.values, step, tangent))?)
            };
            let step = STEP / speed;
            // At a bound the game may be invalid on one side.
            let (changes, width) = match (at(step), at(-step)) {
                (Ok(above), Ok(below)) => (minus(&above, &below), 2.0 * step),
                (Ok(above), Err(_)) => (minus(&above, &shares), step),
                (Err(_), below) => (minus(&shares, &below?), step),
            };
            for ((score, change), &share) in scores[first..].iter_mut().zip(changes).zip(&shares) {
                *score = if share > 0.0 { change / (width * share) } else { 0.0 };
            }
        }
        Ok(())
    }
}
