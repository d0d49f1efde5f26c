//! The methods of the papers, at the generality that those have.

mod hidden;
mod interpolation;
mod payoffs;
mod stages;
mod steps;

use ddc::prelude::*;
use ddc_testkit::{
    assert_close, assert_recovers, check_derivatives, distance, has_warning, message, std_error, value,
};

fn solved(problem: &Problem) -> Solution {
    solve(problem, &problem.parameters().values(), &Integration::new()).unwrap()
}
