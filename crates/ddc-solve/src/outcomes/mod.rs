//! What follows from a solution: simulated panels, long-run behaviour, totals and counterfactuals.

mod by_period;
mod flow;
mod long_run;
mod quantity;
mod scenario;
mod simulation;
mod stopped;
mod totals;

use ddc_core::Problem;
pub(crate) use flow::Flow;
pub use long_run::ClosedClass;
pub use quantity::{Evaluator, Quantity, Slopes, quantity_slopes};
pub use scenario::Scenario;
pub use simulation::{Simulation, Solved};
pub(crate) use stopped::error_by_time;

use crate::Error;

/// Equal weights on the model's initial states.
pub(crate) fn initial_distribution(problem: &Problem) -> Vec<f64> {
    let mut distribution = vec![0.0; problem.state_count()];
    for state in problem.initial_state_indices() {
        distribution[state] = 1.0 / problem.initial_state_count() as f64;
    }
    distribution
}

fn check_distribution(problem: &Problem, distribution: &[f64]) -> Result<(), Error> {
    if distribution.len() != problem.state_count() {
        return Err(Error::StateCount { given: distribution.len(), expected: problem.state_count() });
    }
    let sum: f64 = distribution.iter().sum();
    let reason = match distribution.iter().position(|probability| !(*probability >= 0.0)) {
        Some(state) => format!("state {} has probability {}", problem.state_name(state), distribution[state]),
        None if (sum - 1.0).abs() > 1e-8 => format!("its probabilities sum to {sum}, not 1"),
        None => return Ok(()),
    };
    Err(Error::InvalidDistribution { reason })
}
