//! Choice probabilities on a grid, and the chain over states and points that they make.
//!
//! A period has three parts: the choice with its resets, the move of the state, and the move of the shocks.

use ddc_core::engine::{Law, Primitives};
use ddc_math::AlignedVec;
use ddc_math::slice::{add_scaled, dot, sum};

use super::bellman::{Bellman, moves};
use super::{Grid, SerialSolution, level_is_free, persistent};
use crate::parts::Parts;
use crate::solution::part;

/// An agent on a grid.
#[derive(Clone, Copy)]
pub(crate) struct Policy<'a> {
    pub(crate) primitives: &'a Primitives,
    pub(super) grid: &'a Grid,
    pub(super) probabilities: &'a [f64],
    pub(super) discount: f64,
    /// Whether every state's probabilities sum to one, and no choice ends the problem.
    pub(super) goes_on: bool,
}

/// A distribution over states and points, with the points summed out.
pub(crate) struct Margins {
    /// By state.
    pub(crate) shares: Vec<f64>,
    /// By option, and then a 1: the mean choice probabilities of those who are in its state.
    pub(crate) probabilities: AlignedVec,
}

impl SerialSolution {
    pub(super) fn policy(&self) -> Policy<'_> {
        self.policy_in(0)
    }

    pub(crate) fn policy_in(&self, period: usize) -> Policy<'_> {
        let len = self.probabilities.len() / self.problem().layout().periods();
        Policy::new(&self.primitives, &self.grid, &self.probabilities[part(period, len)])
    }
}

impl<'a> Policy<'a> {
    pub(crate) fn new(primitives: &'a Primitives, grid: &'a Grid, probabilities: &'a [f64]) -> Self {
        let goes_on = level_is_free(primitives.problem());
        Self { primitives, grid, probabilities, discount: primitives.discount(), goes_on }
    }

    /// The mean probability of each option, and then a 1, if the points have these weights.
    pub(super) fn averaged(&self, weights: &[f64]) -> AlignedVec {
        self.averaged_by_state(|_| weights)
    }

    /// The same for people in their first row.
    pub(crate) fn in_first_row(&self) -> AlignedVec {
        self.averaged(&self.grid.first_distribution())
    }

    fn averaged_by_state<'b>(&self, weights: impl Fn(usize) -> &'b [f64]) -> AlignedVec {
        let layout = self.primitives.problem().layout();
        let mut means = AlignedVec::zeros(layout.option_len() + 1);
        for (at, row) in self.probabilities.chunks_exact(self.grid.width()).enumerate() {
            let state = at / layout.choices();
            means[layout.option(state, at % layout.choices())] = dot(row, weights(state));
        }
        means[layout.option_len()] = 1.0;
        means
    }

    /// In each state, the distribution of the points; the stationary one where nobody is.
    pub(super) fn conditional(&self, shares: &[f64]) -> Vec<f64> {
        let (stationary, mut rows) = (self.grid.distribution(Law::stationary_sd), shares.to_vec());
        for row in rows.chunks_exact_mut(stationary.len()) {
            let total = sum(row);
            for (share, &otherwise) in row.iter_mut().zip(&stationary) {
                *share = if total > 1e-290 { *share / total } else { otherwise };
            }
        }
        rows
    }

    pub(crate) fn margins(&self, shares: &[f64]) -> Margins {
        let (width, conditional) = (self.grid.width(), self.conditional(shares));
        Margins {
            shares: shares.chunks_exact(width).map(sum).collect(),
            probabilities: self.averaged_by_state(|state| &conditional[part(state, width)]),
        }
    }

    /// The distribution of people who are in their first row.
    pub(crate) fn first_rows(&self, by_state: &[f64]) -> Vec<f64> {
        let (weights, states) = (self.grid.first_distribution(), self.primitives.problem().state_count());
        by_state[..states].iter().flat_map(|share| weights.iter().map(move |weight| share * weight)).collect()
    }

    /// The distribution of the next state, and of the point that the shocks have yet to move from.
    pub(super) fn arrivals(&self, shares: &[f64]) -> Vec<f64> {
        let (problem, laws, width) =
            (self.primitives.problem(), persistent(self.primitives), self.grid.width());
        let mut arrivals = vec![0.0; shares.len()];
        let [mut choosers, mut reset] = [(); 2].map(|()| vec![0.0; width]);
        for (state, shares) in shares.chunks_exact(width).enumerate().filter(|(_, row)| sum(row) > 0.0) {
            for (choice, row) in problem.rows_of_state(state) {
                let probabilities = &self.probabilities[part(state * problem.choice_count() + choice, width)];
                for (chooser, (share, probability)) in
                    choosers.iter_mut().zip(shares.iter().zip(probabilities))
                {
                    *chooser = share * probability;
                }
                self.grid.reset(laws.pattern(state, choice), &choosers, &mut reset);
                self.send(row, &reset, &mut arrivals);
            }
        }
        self.move_parts(arrivals)
    }

    /// Adds some people, by point, to the states that a row of the transitions leads to.
    pub(super) fn send(&self, row: usize, people: &[f64], arrivals: &mut [f64]) {
        for (next, probability) in moves(self.primitives, row) {
            add_scaled(&mut arrivals[part(next, people.len())], probability, people);
        }
    }

    pub(super) fn move_parts(&self, mut arrivals: Vec<f64>) -> Vec<f64> {
        let width = self.grid.width();
        if self.primitives.problem().transitions().is_product() {
            let before = arrivals.clone();
            Parts::on_rows(self.primitives, width)
                .with_flows(&before, |moved| arrivals.copy_from_slice(moved));
        }
        arrivals
    }

    /// The distribution one period later.
    pub(crate) fn advance(&self, shares: &[f64]) -> Vec<f64> {
        let mut later = vec![0.0; shares.len()];
        self.grid.advance(&self.arrivals(shares), &mut later, &mut AlignedVec::default());
        later
    }

    /// From each state and point, the mean of `values` one period later.
    pub(super) fn look_ahead(&self, values: &[f64]) -> Vec<f64> {
        let (mut bellman, mut means) = (Bellman::default(), vec![0.0; values.len()]);
        bellman.start(self.primitives, &self.grid.support);
        bellman.look_ahead(self.primitives, self.grid, values);
        bellman.add_future(self.primitives, self.probabilities, 1.0, &mut means);
        means
    }
}
