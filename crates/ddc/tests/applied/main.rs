//! What comes after the fit: populations, clusters, policy paths, heterogeneity and tables.

mod bias;
mod clusters;
mod coefficients;
mod comparing;
mod coverage;
mod estimators;
mod luck;
mod oracle;
mod paths;
mod people;
mod persistent;
mod responses;
mod shop;
mod simulated;
mod tables;
mod wages;

use ddc::prelude::*;
use ddc::solve::Evaluator;
use ddc_testkit::{assert_recovers, check_derivatives, has_warning, std_error, value};

/// The quantities at the declared parameters, under the logit.
#[track_caller]
fn evaluate(parameters: &Parameters, quantities: &[Quantity]) -> Vec<f64> {
    try_evaluate(parameters, quantities).unwrap()
}

fn try_evaluate(parameters: &Parameters, quantities: &[Quantity]) -> Result<Vec<f64>, ddc::solve::Error> {
    Evaluator::for_parameters(parameters, quantities)?.evaluate(&parameters.values(), &Logit)
}

/// A short bus with frequent replacements, and a shock that lasts.
fn serial_bus() -> Compiled<usize, ddc::models::Engine> {
    let bus = ddc::models::SerialBus::group4().bins(8).compile().unwrap();
    bus.tie_by("alpha2", &["alpha1"], |slope| 500.0 * slope[0])
        .unwrap()
        .tie_by("rho", &[], |_| 0.6.into())
        .unwrap()
}
