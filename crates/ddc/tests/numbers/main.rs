//! Numbers that must be right or flagged, and searches that must succeed, where the obvious computation fails.

mod chains;
mod errors;
mod first_stages;
mod maxima;
mod rows;
mod searches;

use ddc::prelude::*;

type Ready = Compiled<usize, usize>;

fn log_odds(probability: f64) -> f64 {
    (probability / (1.0 - probability)).ln()
}

#[track_caller]
fn value(fit: &Fit, name: &str) -> f64 {
    fit.estimate(name).unwrap().value
}

#[track_caller]
fn std_error(fit: &Fit, name: &str) -> f64 {
    fit.estimate(name).unwrap().std_error.unwrap_or_else(|| panic!("{name} has no error in\n{fit}"))
}

fn simulate(model: &Ready, theta: &[f64], people: usize, periods: usize, seed: u64) -> Panel {
    let states = model.state_count();
    let simulation = Simulation::new(people, periods).start_distribution(vec![1.0 / states as f64; states]);
    simulation.seed(seed).run(&solve(model, theta, &Logit).unwrap()).unwrap()
}
