//! Numbers that must be right or flagged, and searches that must succeed, where the obvious computation fails.

mod chains;
mod errors;
mod first_stages;
mod maxima;
mod rows;
mod searches;

use ddc::prelude::*;
use ddc_testkit::{std_error, value};

type Ready = Compiled<usize, usize>;

fn log_odds(probability: f64) -> f64 {
    (probability / (1.0 - probability)).ln()
}

fn simulate(model: &Ready, theta: &[f64], people: usize, periods: usize, seed: u64) -> Panel {
    let states = model.state_count();
    let simulation = Simulation::new(people, periods).start_distribution(vec![1.0 / states as f64; states]);
    simulation.seed(seed).run(&solve(model, theta, &Logit).unwrap()).unwrap()
}
