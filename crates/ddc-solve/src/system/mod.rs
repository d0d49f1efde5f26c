//! Linear systems in I − β·P, where P is the transition matrix under given choice probabilities.
//!
//! The matrix is never formed whole. A model with exogenous parts has it as an [`operator`], and any other has it [`listed`]. There [`links`]
//! lists the non-zeros, [`hubs`] finds the nodes that break a block's cycles, [`plan`] fixes the order,
//! [`sweep`] does the arithmetic, and [`blocks`] takes over where there are too many hubs.

mod blocks;
mod hubs;
mod links;
mod listed;
mod operator;
mod plan;
mod reduction;
mod sweep;

use ddc_core::Problem;
pub(crate) use links::Links;
use listed::ListedSystem;
use operator::OperatorSystem;
pub(crate) use reduction::Reduction;

use crate::{Error, Solution, SolverMethod, Work};

/// The relative residual of an iterative solve whose result is final.
const EXACT: f64 = 1e-13;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Forward,
    Transposed,
}

#[derive(Debug)]
enum Form {
    Listed(Box<ListedSystem>),
    Operator(Box<OperatorSystem>),
}

/// The workspace for one problem's systems.
///
/// Choice probabilities are passed by option, followed by a 1.
#[derive(Debug)]
pub(crate) struct PolicySystem {
    form: Form,
    /// Whether the method was left to the library.
    may_switch: bool,
    /// Which version of the solution's dynamics it holds.
    version: Option<u64>,
    /// That of a form which has been given up.
    earlier_work: Work,
}

impl PolicySystem {
    /// `method` is one of Newton's, or `None` to choose.
    pub(crate) fn new(problem: &Problem, method: Option<SolverMethod>) -> Result<Self, Error> {
        let form = if problem.transitions().is_product()
            && matches!(method, None | Some(SolverMethod::NewtonKrylov))
        {
            Form::Operator(Box::new(OperatorSystem::new(problem)?))
        } else {
            Form::Listed(Box::new(ListedSystem::new(problem, method)?))
        };
        Ok(Self { form, may_switch: method.is_none(), version: None, earlier_work: Work::default() })
    }

    pub(crate) fn method(&self) -> SolverMethod {
        if let Form::Listed(system) = &self.form { system.method() } else { SolverMethod::NewtonKrylov }
    }

    /// Whether a factorisation costs many times as much as a solve.
    pub(crate) fn is_costly_to_factor(&self) -> bool {
        matches!(&self.form, Form::Listed(system) if system.is_costly_to_factor())
    }

    pub(crate) fn take_work(&mut self) -> Work {
        let mut work = std::mem::take(&mut self.earlier_work);
        work += match &mut self.form {
            Form::Listed(system) => system.take_work(),
            Form::Operator(system) => std::mem::take(&mut system.work),
        };
        work
    }

    /// Prepares to solve at the choice probabilities and dynamics of `solution`.
    pub(crate) fn factor_at(&mut self, solution: &Solution) -> Result<(), Error> {
        let primitives = &solution.primitives;
        if self.version != Some(primitives.dynamics_version()) {
            self.set_dynamics(primitives.probabilities(), primitives.discount());
            self.version = Some(primitives.dynamics_version());
        }
        self.factor(&solution.probabilities)
    }

    pub(crate) fn set_dynamics(&mut self, transition_probabilities: &[f64], discount: f64) {
        match &mut self.form {
            Form::Listed(system) => system.set_dynamics(transition_probabilities, discount),
            Form::Operator(system) => system.set_dynamics(transition_probabilities, discount),
        }
        self.version = None;
    }

    /// Prepares to solve at these choice probabilities, after [`set_dynamics`](Self::set_dynamics).
    pub(crate) fn factor(&mut self, probabilities: &[f64]) -> Result<(), Error> {
        match &mut self.form {
            Form::Listed(system) => system.factor(probabilities),
            Form::Operator(system) => system.factor(probabilities),
        }
    }

    /// Replaces `x`, by state, by the solution of the system last factored.
    pub(crate) fn solve(
        &mut self,
        probabilities: &[f64],
        x: &mut [f64],
        direction: Direction,
    ) -> Result<(), Error> {
        self.solve_within(probabilities, x, direction, EXACT)
    }

    /// As [`solve`](Self::solve), where an iterative method may stop at this relative residual.
    pub(crate) fn solve_within(
        &mut self,
        probabilities: &[f64],
        x: &mut [f64],
        direction: Direction,
        tolerance: f64,
    ) -> Result<(), Error> {
        let operator = match &mut self.form {
            Form::Listed(system) => {
                return system.solve_within(probabilities, x, direction, tolerance.max(EXACT));
            }
            Form::Operator(operator) => operator,
        };
        let Err(failure) = operator.solve_within(probabilities, x, direction, tolerance.max(EXACT)) else {
            return Ok(());
        };
        let mut listed = self.may_switch.then(|| operator.listed()).flatten().ok_or(failure)?;
        listed.factor(probabilities)?;
        self.earlier_work = operator.work;
        self.form = Form::Listed(Box::new(listed));
        self.solve_within(probabilities, x, direction, tolerance)
    }
}
