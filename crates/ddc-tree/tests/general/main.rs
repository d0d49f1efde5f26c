//! Trees beyond the paper's own: ways that meet, periods, weights, many factors, and earnings by age.

mod factors;
mod meeting;
mod periods;
mod weights;
mod yearly;

use ddc_core::Parameters;
use ddc_fit::Fit;
use ddc_testkit::{assert_close, derivative, message};
use ddc_tree::{Cohort, People, Reform, Tree, TreeBuilder, TreeLikelihood, TreeMl, TreeSmm};

/// The parameters, with those of each equation in their order.
fn filled(tree: &Tree, equations: &[(&str, &[f64])]) -> Parameters {
    let mut truth = tree.parameters().clone();
    for (equation, values) in equations {
        let prefix = format!("{equation}.");
        let parameters: Vec<_> =
            tree.parameters().iter().filter(|parameter| parameter.name().starts_with(&prefix)).collect();
        assert_eq!(parameters.len(), values.len(), "{equation}");
        for (parameter, &value) in parameters.iter().zip(*values) {
            truth.set(parameter.name(), value).unwrap();
        }
    }
    truth
}

/// Each person's values that are not missing.
fn rows(people: &People) -> Vec<Vec<(&str, f64)>> {
    let mut rows = vec![Vec::new(); people.person_count()];
    for name in people.tree().covariates().chain(people.tree().outcomes()) {
        for (row, value) in rows.iter_mut().zip(people.column(name).unwrap()) {
            row.extend(value.map(|value| (name, value)));
        }
    }
    rows
}

/// So many copies of each person, by their number and path.
fn copied(people: &People, copies: impl Fn(usize, &[&str]) -> usize) -> People {
    let mut all = People::builder(people.tree());
    for (number, (path, row)) in people.paths().zip(rows(people)).enumerate() {
        for copy in 0..copies(number, &path) {
            all.push(format!("{number}/{copy}"), &path.join(">"), &row).unwrap();
        }
    }
    all.build().unwrap()
}

#[track_caller]
fn assert_gradient(people: &People, theta: &[f64], tolerance: f64) {
    let at = |position: usize, step: f64| {
        let mut moved = theta.to_vec();
        moved[position] += step;
        TreeLikelihood::new(people).evaluate(&moved).unwrap()
    };
    let slopes: Vec<f64> =
        (0..theta.len()).map(|i| derivative(|step| at(i, step).log_likelihood, 1e-4)).collect();
    assert_close(&at(0, 0.0).gradient, &slopes, tolerance, "gradient");
}

/// Holds each estimate to four standard errors of the truth.
#[track_caller]
fn assert_recovers(fit: &Fit, truth: &Parameters) {
    assert!(fit.warnings().is_empty(), "{fit}");
    for estimate in fit.estimates() {
        let wanted = truth[truth.position(&estimate.name).unwrap()].value();
        assert!(
            (estimate.value - wanted).abs() < 4.0 * estimate.std_error.unwrap(),
            "{} is {wanted} in\n{fit}",
            estimate.name
        );
    }
}
