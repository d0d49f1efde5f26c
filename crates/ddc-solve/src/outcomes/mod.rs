//! What follows from a solution: shares by period, long-run behaviour and totals.

mod by_period;
mod flow;
mod long_run;
mod stopped;
mod totals;

use ddc_core::Problem;
pub(crate) use flow::Flow;
pub use long_run::ClosedClass;
pub(crate) use stopped::error_by_time;
pub(crate) use totals::Total;

use crate::Error;

pub(crate) const NO_POPULATION: &str = "the answer depends on where agents start, and the model's initial states are only the nodes of a sieve; say who the people are";

/// Equal weights on some states.
pub(crate) fn even_over(problem: &Problem, states: impl ExactSizeIterator<Item = usize>) -> Vec<f64> {
    let (mut distribution, share) = (vec![0.0; problem.state_count()], 1.0 / states.len() as f64);
    for state in states {
        distribution[state] = share;
    }
    distribution
}

/// Equal weights on the initial states at which agents start.
pub(crate) fn initial_distribution(problem: &Problem) -> Result<Vec<f64>, Error> {
    if problem.starting_state_indices().len() == 0 {
        return Err(Error::InvalidDistribution { reason: NO_POPULATION.into() });
    }
    Ok(even_over(problem, problem.starting_state_indices()))
}

/// Spreads each first state's weight over the states that look like it, by their first weights.
pub(crate) fn with_hidden_part_spread(
    primitives: &ddc_core::engine::Primitives,
    seen: Vec<f64>,
) -> Result<Vec<f64>, Error> {
    let problem = primitives.problem();
    let Some(hidden) = problem.hidden_part() else { return Ok(seen) };
    let mut spread = vec![0.0; seen.len()];
    for (state, weight) in seen.iter().enumerate().filter(|(_, weight)| **weight > 0.0) {
        let chances = hidden.first_probabilities(problem, state, primitives.first_weights())?;
        for (&member, chance) in hidden.alike(state).iter().zip(chances) {
            spread[member as usize] += weight * chance;
        }
    }
    Ok(spread)
}

pub(crate) fn check_distribution(problem: &Problem, distribution: &[f64]) -> Result<(), Error> {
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
