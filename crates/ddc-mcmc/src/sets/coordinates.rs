//! Coordinates in which the constraints on the means of a [polytope](super::polytope) are nearly bounds.
//!
//! Each mean mᵢ is *tied* to one end of its interval, and has an *offset* zᵢ ≥ 0 from there: mᵢ = Δᵢ + zᵢ, or mᵢ = Δᵢ₊₁ − zᵢ. The
//! other coordinates are few, and *wide*: the parameters, e at the last knot, and Δ at the median. Since Δ depends on the means through
//! e, the means of given coordinates solve
//!
//! ```text
//! m = (Δ at m = 0, at the tied ends) ± z + K·m
//! ```
//!
//! K sums the means into e, and values those under the choice probabilities. It is never formed. It smooths, so GMRES needs few steps.

use ddc_math::slice::{add_scaled, dot, sum};
use ddc_math::sparse::gmres;
use ddc_solve::engine::PolicyValuation;

use super::knots::Place;
use super::polytope::{BinaryModel, Constraint, Polytope, SLACK, Unknown};
use crate::Error;

const TOLERANCE: f64 = 1e-14;
const MOST_STEPS: usize = 300;

/// The unknowns of the constraints, or the slopes of a function in them.
pub(super) struct Point {
    /// By node, and last at the median.
    pub(super) advantages: Vec<f64>,
    /// By knot.
    pub(super) expected_shocks: Vec<f64>,
}

impl Point {
    pub(super) fn margin(&self, constraint: &Constraint) -> f64 {
        let value = |&(weight, unknown): &(f64, Unknown)| match unknown {
            Unknown::Advantage(node) => weight * self.advantages[node],
            Unknown::ExpectedShock(knot) => weight * self.expected_shocks[knot],
        };
        constraint.constant + constraint.slack + constraint.terms.iter().map(value).sum::<f64>()
    }
}

/// A constraint in the coordinates.
pub(super) struct Slopes {
    pub(super) constant: f64,
    /// What all slacks add to it.
    pub(super) slack: f64,
    pub(super) wide: Vec<f64>,
    pub(super) offsets: Vec<f64>,
}

pub(super) struct Coordinates<'a> {
    model: &'a BinaryModel,
    polytope: &'a Polytope,
    valuation: PolicyValuation,
    /// By interval: whether its mean is tied to its upper end.
    pub(super) is_upper: Vec<bool>,
}

impl<'a> Coordinates<'a> {
    pub(super) fn new(model: &'a BinaryModel, polytope: &'a Polytope) -> Result<Self, Error> {
        // Ends that alternate are like the middle, where the means of a smooth distribution are.
        let is_upper = (0..polytope.knots.masses.len()).map(|interval| interval % 2 == 1).collect();
        Ok(Self { model, polytope, valuation: polytope.valuation(model)?, is_upper })
    }

    /// How many are wide.
    pub(super) fn wide_count(&self) -> usize {
        self.model.unknowns.len() + 2
    }

    fn tied_node(&self, interval: usize) -> usize {
        self.polytope.knots.all[interval + usize::from(self.is_upper[interval])].node
    }

    /// What a unit of its offset adds to a mean.
    fn sign(&self, interval: usize) -> f64 {
        if self.is_upper[interval] { -1.0 } else { 1.0 }
    }

    /// e from the means and its last value, and the part of Δ that comes from e.
    fn integrate(&mut self, means: &[f64], last: f64) -> Result<Point, Error> {
        let (knots, layout) = (&self.polytope.knots, self.model.problem.layout());
        let mut expected_shocks = vec![last; knots.all.len()];
        for interval in (0..means.len()).rev() {
            expected_shocks[interval] =
                expected_shocks[interval + 1] + knots.masses[interval] * means[interval];
        }
        let mut by_state = vec![0.0; layout.periods() * layout.state_len()];
        for (node, &place) in self.model.nodes.iter().zip(&knots.places) {
            if let Place::At(knot) = place {
                by_state[node.state] = expected_shocks[knot];
            }
        }
        let mut advantages = self.model.advantages(self.valuation.effect_of_shocks(&by_state)?);
        advantages.push(0.0);
        Ok(Point { advantages, expected_shocks })
    }

    /// The transpose of `integrate`: the slopes in the means, and then in the last e.
    fn differentiate(&mut self, slopes: &Point) -> Result<Vec<f64>, Error> {
        let (knots, layout) = (&self.polytope.knots, self.model.problem.layout());
        let mut by_option = vec![0.0; layout.periods() * layout.option_len()];
        for (node, &slope) in self.model.nodes.iter().zip(&slopes.advantages) {
            by_option[node.options[0]] = slope;
            by_option[node.options[1]] = -slope;
        }
        let (by_state, mut by_knot) =
            (self.valuation.slopes_in_shocks(&by_option)?, slopes.expected_shocks.clone());
        for (node, &place) in self.model.nodes.iter().zip(&knots.places) {
            if let Place::At(knot) = place {
                by_knot[knot] += by_state[node.state];
            }
        }
        let mut total = 0.0;
        for (slope, mass) in by_knot.iter_mut().zip(knots.masses.iter().chain([&1.0])) {
            total += *slope;
            *slope = mass * total;
        }
        Ok(by_knot)
    }

    /// The point that has these coordinates.
    pub(super) fn point(&mut self, wide: &[f64], offsets: &[f64]) -> Result<Point, Error> {
        let [last, median] = [wide[wide.len() - 2], wide[wide.len() - 1]];
        let mut of_parameters = self.polytope.known.clone();
        for (effect, &value) in self.polytope.effects.iter().zip(wide) {
            add_scaled(&mut of_parameters, value, effect);
        }
        of_parameters.push(median);
        let of_last = self.integrate(&vec![0.0; offsets.len()], last)?.advantages;
        let start = |interval: usize| {
            let node = self.tied_node(interval);
            of_parameters[node] + of_last[node] + self.sign(interval) * (offsets[interval] - SLACK)
        };
        let right_side: Vec<f64> = (0..offsets.len()).map(start).collect();
        let less_feedback = |means: &[f64]| -> Result<Vec<f64>, Error> {
            let feedback = self.integrate(means, 0.0)?.advantages;
            Ok((0..means.len())
                .map(|interval| means[interval] - feedback[self.tied_node(interval)])
                .collect())
        };
        let means = gmres(less_feedback, &right_side, TOLERANCE, MOST_STEPS)?;
        let mut point = self.integrate(&means, last)?;
        add_scaled(&mut point.advantages, 1.0, &of_parameters);
        Ok(point)
    }

    /// Σ weight·(Δ at the tied end).
    fn at_tied_ends(&self, weights: &[f64]) -> Point {
        let mut advantages = vec![0.0; self.model.nodes.len() + 1];
        for (interval, weight) in weights.iter().enumerate() {
            advantages[self.tied_node(interval)] += weight;
        }
        Point { advantages, expected_shocks: vec![0.0; self.polytope.knots.all.len()] }
    }

    /// A sum of constraints with weights, as a function of the coordinates. It is the adjoint of `point`.
    pub(super) fn slopes(&mut self, constraints: &[Constraint], weights: &[f64]) -> Result<Slopes, Error> {
        let (intervals, mut direct) = (self.is_upper.len(), self.at_tied_ends(&[]));
        let (mut constant, mut slack) = (0.0, 0.0);
        for (constraint, weight) in constraints.iter().zip(weights) {
            constant += weight * constraint.constant;
            slack += weight * constraint.slack;
            for (slope, unknown) in constraint.terms {
                match unknown {
                    Unknown::Advantage(node) => direct.advantages[node] += weight * slope,
                    Unknown::ExpectedShock(knot) => direct.expected_shocks[knot] += weight * slope,
                }
            }
        }
        let right_side = self.differentiate(&direct)?;
        let less_feedback = |weights: &[f64]| -> Result<Vec<f64>, Error> {
            let feedback = self.differentiate(&self.at_tied_ends(weights))?;
            Ok(weights.iter().zip(feedback).map(|(weight, feedback)| weight - feedback).collect())
        };
        let in_means = gmres(less_feedback, &right_side[..intervals], TOLERANCE, MOST_STEPS)?;
        add_scaled(&mut direct.advantages, 1.0, &self.at_tied_ends(&in_means).advantages);

        let mut wide: Vec<f64> =
            self.polytope.effects.iter().map(|effect| dot(effect, &direct.advantages)).collect();
        wide.extend([self.differentiate(&direct)?[intervals], direct.advantages[self.model.nodes.len()]]);
        let offsets: Vec<f64> =
            (0..intervals).map(|interval| self.sign(interval) * in_means[interval]).collect();
        constant += dot(&self.polytope.known, &direct.advantages);
        Ok(Slopes { constant, slack: slack - SLACK * sum(&offsets), wide, offsets })
    }
}
