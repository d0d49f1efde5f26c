//! A [present bias](crate::present_bias) beside persistent shocks. The solution's support holds the perceived values, and its probabilities are the actual ones.

use ddc_core::engine::Primitives;
use ddc_core::{Horizon, Problem, Shocks};
use ddc_math::AlignedVec;
use ddc_math::slice::add_scaled;

use super::SerialSolution;
use super::bellman::Bellman;
use super::policy::Policy;
use super::system::GridSystem;
use crate::Error;
use crate::solution::part;

/// What a bias adds to a solution. Without one, all are empty.
#[derive(Clone, Debug, Default)]
pub(super) struct Bias {
    /// What stands for the choice probabilities in the derivative of the perceived Bellman operator.
    weights: AlignedVec,
    /// For a naive agent, by period, state and point: what that period's actual choices lose against the perceived ones.
    shortfalls: AlignedVec,
    /// The discounted sums of those.
    pub(super) losses: Vec<f64>,
}

/// A period of the solution, and the factor of the bias in it.
#[derive(Clone, Copy)]
pub(super) struct Period {
    pub(super) number: usize,
    pub(super) factor: f64,
}

impl Bias {
    pub(super) fn make_room(&mut self, problem: &Problem, width: usize) {
        let (len, is_naive) = (problem.state_count() * width, problem.is_naive());
        if is_naive || problem.is_sophisticated() && problem.horizon() == Horizon::Infinite {
            self.weights.set_len(len * problem.choice_count());
        }
        if is_naive {
            self.shortfalls.set_len(len * problem.layout().periods());
        }
    }

    /// Writes one period's perceived values and actual choice probabilities.
    #[inline]
    pub(super) fn apply(
        &mut self,
        bellman: &mut Bellman,
        primitives: &Primitives,
        shocks: &dyn Shocks,
        Period { number, factor }: Period,
        values: &mut [f64],
        probabilities: &mut [f64],
    ) {
        if primitives.problem().is_sophisticated() {
            bellman.apply_biased(primitives, shocks, factor, values, probabilities, &mut self.weights);
        } else if primitives.problem().is_naive() {
            bellman.apply(primitives, shocks, values, &mut self.weights);
            let shortfalls = &mut self.shortfalls[part(number, values.len())];
            bellman.apply_biased(primitives, shocks, factor, shortfalls, probabilities, &mut []);
            add_scaled(shortfalls, -1.0, values);
        } else {
            bellman.apply(primitives, shocks, values, probabilities);
        }
    }
}

impl SerialSolution {
    /// The policy whose linear system is that of a Newton step.
    pub(super) fn perceived_policy(&self) -> Policy<'_> {
        let is_biased = self.problem().has_present_bias();
        Policy {
            probabilities: if is_biased { &self.bias.weights } else { &self.probabilities },
            ..self.policy()
        }
    }

    pub(super) fn find_losses(&mut self, system: &mut GridSystem) -> Result<(), Error> {
        if !self.problem().is_naive() {
            return Ok(());
        }
        let (mut losses, len) =
            (self.bias.shortfalls.to_vec(), self.problem().state_count() * self.grid.width());
        if self.problem().horizon() == Horizon::Infinite {
            let constant = system.solve(self.policy(), &mut losses, 1e-12)?;
            for loss in &mut losses {
                *loss += constant;
            }
        }
        for period in (1..self.problem().layout().periods()).rev() {
            let later = self.policy_in(period - 1).look_ahead(&losses[part(period, len)]);
            add_scaled(&mut losses[part(period - 1, len)], self.primitives.discount(), &later);
        }
        self.bias.losses = losses;
        Ok(())
    }
}
