//! The solver that a model needs, with or without persistent shocks.

use ddc_core::Problem;

use crate::{Error, SerialSolver, Solver, SolverSettings};

pub(crate) enum EitherSolver {
    Independent(Box<Solver>),
    Serial(Box<SerialSolver>),
}

impl EitherSolver {
    /// The settings are for a model without persistent shocks.
    pub(crate) fn new(problem: &Problem, settings: SolverSettings) -> Result<Self, Error> {
        Ok(if problem.is_serial() {
            Self::Serial(SerialSolver::new(problem)?.into())
        } else {
            Self::Independent(Solver::new(problem, settings)?.into())
        })
    }
}
