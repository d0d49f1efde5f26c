//! What scenarios ask of a solution, with or without persistent shocks.

use ddc_core::{Horizon, Problem};

use super::setting::Conduct;
use super::translator::Rows;
use crate::outcomes::Flow;
use crate::simulation::{Agent, Solved};
use crate::solution::{LongRunSelf, part};
use crate::{Error, SerialSolution, Solution};

/// A solution of either kind.
#[derive(Clone, Copy)]
pub(super) enum EitherSolution<'a> {
    Independent(&'a Solution),
    Serial(&'a SerialSolution),
}

impl<'a> EitherSolution<'a> {
    pub(super) fn independent(self) -> Result<&'a Solution, Error> {
        let refusal = ddc_core::Error::SerialModel {
            method: "a function of a `Solution`, unlike a `serial_quantity`,",
        };
        if let Self::Independent(solution) = self { Ok(solution) } else { Err(refusal.into()) }
    }

    pub(super) fn serial(self) -> Result<&'a SerialSolution, Error> {
        if let Self::Serial(solution) = self { Ok(solution) } else { Err(Error::NotSerial) }
    }

    pub(super) fn problem(self) -> &'a Problem {
        match self {
            Self::Independent(solution) => solution.problem(),
            Self::Serial(solution) => solution.problem(),
        }
    }

    pub(super) fn is_finite_horizon(self) -> bool {
        self.problem().horizon() != Horizon::Infinite
    }

    pub(super) fn agent(self) -> Result<Agent<'a>, Error> {
        match self {
            Self::Independent(solution) => solution.agent(),
            Self::Serial(solution) => solution.agent(),
        }
    }

    pub(super) fn rows(self) -> Rows {
        if let Self::Serial(solution) = self {
            Rows::OnGrid(solution.parts().1.width())
        } else {
            Rows::Single
        }
    }

    pub(super) fn conduct_in(self, period: usize) -> Conduct<'a> {
        match self {
            Self::Independent(solution) => Conduct::Independent(solution.flow_in(period)),
            Self::Serial(solution) => Conduct::Serial(solution.policy_in(period)),
        }
    }

    /// The values at an age; zero past a finite horizon.
    pub(super) fn values_at(self, age: usize) -> LongRunSelf {
        let (layout, age) = (self.problem().layout(), if self.is_finite_horizon() { age } else { 0 });
        let solution = match self {
            Self::Independent(solution) => solution,
            Self::Serial(solution) => return solution.values_on_grid(age),
        };
        let mut actual = Vec::new();
        if age < layout.periods() {
            if let Some(LongRunSelf { perceived, actual }) = &solution.long_run_self {
                let states = part(age, layout.state_len());
                return LongRunSelf {
                    perceived: perceived[states.clone()].to_vec(),
                    actual: actual[states].to_vec(),
                };
            }
            actual = solution.values_unchecked(age).to_vec();
        }
        actual.resize(layout.state_len(), 0.0);
        LongRunSelf { perceived: actual.clone(), actual }
    }

    /// The long-run shares of the states, from a distribution of the first. Neither has padding.
    pub(super) fn long_run_from(self, start: &[f64]) -> Result<Vec<f64>, Error> {
        match self {
            Self::Independent(solution) => Ok(solution.long_run_distribution_from(start)?.to_vec()),
            Self::Serial(solution) => {
                Ok(solution.policy_in(0).margins(&solution.steady_state(start)?).shares)
            }
        }
    }

    /// Whether people in these states can end in several closed classes.
    pub(super) fn has_several_classes(self, by_state: &[f64]) -> bool {
        let count = |flow: Flow<'_>| flow.closed_classes(by_state).classes.len();
        match self {
            Self::Independent(solution) => count(solution.flow()) > 1,
            _ if self.is_finite_horizon() => false,
            Self::Serial(solution) => {
                count(Flow {
                    primitives: &solution.primitives,
                    probabilities: &solution.averaged_probabilities(),
                }) > 1
            }
        }
    }
}
