//! Models with persistent shocks.
//!
//! ```text
//! V(x, ε) = E maxⱼ [ u(x, j) + b(x, j)·ε + νⱼ + β·Σ_x′ G(x′ | x, j)·E(V(x′, ε′) | ε, j) ]
//! ```
//!
//! V is kept at some points of ε, and the last expectation is a weighted mean over them. The points
//! are a quadrature [`grid`] for an exact solve, or are random for the solver of [`neighbours`].
//! Arrays hold, for one period and state after another, a row with a number for each point.

mod bellman;
mod bias;
mod choice_values;
mod gaps;
mod grid;
mod neighbours;
mod newton;
mod outcomes;
mod policy;
mod regimes;
mod solution;
mod steady_state;
mod support;
mod system;

pub use choice_values::ChoiceValues;
use ddc_core::engine::{Persistent, Primitives};
use ddc_core::{Horizon, Problem};
pub use gaps::Gap;
pub use grid::Grid;
pub use neighbours::{History, Neighbours, neighbours_identity};
pub use newton::GridSolver;
pub(crate) use policy::Policy;
pub(crate) use regimes::{Guest, SharedGrid, have_same_bounds};
pub use solution::{SerialSolution, SerialSolver, solve_serial};
pub use support::Support;

use crate::Error;

/// Every way into this module has passed [`check_serial`].
fn persistent(primitives: &Primitives) -> Persistent<'_> {
    primitives.persistent().expect("the model has persistent shocks")
}

fn check_serial(problem: &Problem) -> Result<(), Error> {
    if problem.is_serial() { Ok(()) } else { Err(Error::NotSerial) }
}

/// Whether a constant can be taken from all values without changing a choice or a later step.
fn level_is_free(problem: &Problem) -> bool {
    problem.horizon() == Horizon::Infinite && !problem.analysis(|| crate::levels::Groups::of(problem)).can_end
}
