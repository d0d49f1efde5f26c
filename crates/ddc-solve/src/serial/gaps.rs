//! From one observation to the next, across periods in which neither the state nor the choice is seen.

use ddc_core::{Horizon, Observation};
use ddc_math::AlignedVec;
use ddc_math::slice::add_scaled;

use super::SerialSolution;
use super::bellman::moves;
use super::policy::Policy;
use crate::parts::Parts;
use crate::solution::part;

/// Two observations of a person, with some periods missing between them.
#[derive(Clone, Copy, Debug)]
pub struct Gap {
    /// The last before.
    pub from: Observation,
    /// The first after.
    pub to: Observation,
}

impl Gap {
    fn policies<'a>(
        &self,
        solution: &'a SerialSolution,
    ) -> impl DoubleEndedIterator<Item = Policy<'a>> + use<'a> {
        let is_finite = solution.problem().horizon() != Horizon::Infinite;
        (self.from.period() + 1..self.to.period())
            .map(move |period| solution.policy_in(if is_finite { period as usize } else { 0 }))
    }

    fn row(&self, solution: &SerialSolution) -> usize {
        let problem = solution.problem();
        problem.transitions().row_of_option()[problem.layout().option(self.from.state(), self.from.choice())]
            as usize
    }

    /// From the distribution of the points after the first choice and its resets, writes the chance of arriving in the later state at each point.
    pub fn cross(&self, solution: &SerialSolution, after: &[f64], arrived: &mut [f64]) {
        let (policy, width) = (solution.policy(), after.len());
        let mut shares = vec![0.0; solution.problem().state_count() * width];
        policy.send(self.row(solution), after, &mut shares);
        solution.grid.advance(&policy.move_parts(shares.clone()), &mut shares, &mut AlignedVec::default());
        let shares = self.policies(solution).fold(shares, |shares, policy| policy.advance(&shares));
        arrived.copy_from_slice(&shares[part(self.to.state(), width)]);
    }

    /// The transpose of that.
    pub fn cross_back(&self, solution: &SerialSolution, later: &[f64], earlier: &mut [f64]) {
        let width = later.len();
        let mut values = vec![0.0; solution.problem().state_count() * width];
        values[part(self.to.state(), width)].copy_from_slice(later);
        let values = self.policies(solution).rev().fold(values, |values, policy| policy.look_ahead(&values));
        let mut mean = vec![0.0; width];
        Parts::on_rows(&solution.primitives, width).with_means(&values, |moved| {
            for (next, probability) in moves(&solution.primitives, self.row(solution)) {
                add_scaled(&mut mean, probability, &moved[part(next, width)]);
            }
        });
        solution.grid.expect(&mean, earlier, &mut AlignedVec::default());
    }
}
