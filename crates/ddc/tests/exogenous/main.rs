//! Models that declare parts of their state, people with covariates, and the limits of a compilation.

mod compiling;
mod covariates;
mod dependence;
mod persistent;
mod processes;
mod twin;
mod twins;

use ddc::prelude::*;

/// That two fits have the same estimates and errors.
#[track_caller]
fn assert_same_fit(first: &Fit, second: &Fit, tolerance: f64) {
    assert_eq!(first.estimates().len(), second.estimates().len());
    for (a, b) in first.estimates().iter().zip(second.estimates()) {
        let [first_error, second_error] = [a, b].map(|estimate| estimate.std_error.unwrap_or(1.0));
        let is_same = (a.value - b.value).abs() <= tolerance * first_error
            && (first_error / second_error - 1.0).abs() <= tolerance;
        assert!(is_same, "{}\n{first}\n{second}", a.name);
    }
}
