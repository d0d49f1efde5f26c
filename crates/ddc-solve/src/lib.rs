//! Solves a compiled model, and says what follows from the solution.
//!
//! The value function is the fixed point of the Bellman operator
//!
//! ```text
//! (T V)(x) = E maxⱼ [ u(x, j) + β·Σ_x′ G(x′ | x, j)·V(x′) + εⱼ ]
//! ```
//!
//! Its derivative is β·P, where P is the transition matrix under the agent's own choice
//! probabilities. So a Newton step and a derivative of the solution are
//! both linear systems in I − β·P, and one piece of code solves them.
//!
//! [`solve`] does it once, and a [`Solver`] many times over without allocating. A model with
//! persistent shocks takes [`solve_serial`].
//!
//! ```
//! use ddc_core::{Logit, Model};
//! use ddc_solve::{Simulation, solve};
//!
//! let bus = ddc_models::Bus::group4().compile()?;
//! let solution = solve(&bus, &[10.07, 2.29], &Logit)?;
//! assert!(solution.choice_probabilities()[[89, 1]] > 0.07);
//!
//! let replacements_per_month = solution.long_run_choice_shares()?[1];
//! let panel = Simulation::new(100, 120).seed(1).run(&solution)?;
//! # assert!(replacements_per_month < 0.02 && panel.person_count() == 100);
//! # Ok::<(), ddc_solve::Error>(())
//! ```

mod backward;
mod bellman;
mod choice_gradient;
mod derivatives;
mod error;
mod induction;
mod interpolation;
mod layered;
mod levels;
mod outcomes;
mod parts;
mod present_bias;
mod report;
mod scenarios;
#[allow(clippy::missing_errors_doc, reason = "`engine` exports most of its functions")]
mod serial;
mod settings;
mod simulation;
mod solution;
mod solver;
mod system;
mod valuation;

pub use error::Error;
pub use induction::{Induction, ValueFunction};
pub use outcomes::ClosedClass;
pub use report::{SolverReport, Work};
pub use scenarios::{CurveName, Evaluator, Outcome, Quantity, Response, Scenario};
pub use serial::{Neighbours, SerialSolution, SerialSolver, solve_serial};
pub use settings::{SolverMethod, SolverSettings};
pub use simulation::{Simulation, Solved};
pub use solution::Solution;
pub use solver::{Solver, bellman_operator, solve};

/// What the library's estimators are built on. It is no part of the public interface.
#[doc(hidden)]
pub mod engine {
    pub use crate::bellman::Expectation;
    pub use crate::choice_gradient::ChoiceGradient;
    pub use crate::derivatives::{Adjoint, Tangent};
    pub use crate::induction::Induced;
    pub use crate::scenarios::{Doubts, Slopes, TypeMix, doubts, quantity_slopes, scenario_of_types};
    pub use crate::serial::{ChoiceValues, Gap, Grid, GridSolver, History, Support, neighbours_identity};
    pub use crate::simulation::{Agent, simulate_each, simulate_types, tastes};
    pub use crate::solver::{WarmStart, set_tolerance};
    pub use crate::valuation::PolicyValuation;
}
