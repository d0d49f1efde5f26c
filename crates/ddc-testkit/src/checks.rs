//! Comparisons.

use ddc_core::Parameters;
use ddc_fit::{Fit, LogDensity, Nfxp};
use serde_json::Value;

/// Holds each number to `tolerance`, relative or absolute, whichever is looser.
#[track_caller]
pub fn assert_close<'a>(
    got: impl IntoIterator<Item = &'a f64>,
    want: impl IntoIterator<Item = &'a f64>,
    tolerance: f64,
    what: &str,
) {
    let (got, want): (Vec<_>, Vec<_>) = (got.into_iter().collect(), want.into_iter().collect());
    assert_eq!(got.len(), want.len(), "{what}: lengths");
    for (i, (got, want)) in got.into_iter().zip(want).enumerate() {
        let close = got == want || want.is_finite() && (got - want).abs() <= tolerance * want.abs().max(1.0);
        assert!(close, "{what}, entry {i}: {got:e}, expected {want:e}");
    }
}

/// Holds the mean of independent draws to 4.5 of its standard errors, which chance exceeds once in 150,000.
#[track_caller]
pub fn assert_mean(draws: impl IntoIterator<Item = f64>, want: f64, what: &str) {
    let draws: Vec<f64> = draws.into_iter().collect();
    let count = draws.len() as f64;
    let mean = draws.iter().sum::<f64>() / count;
    let error = (draws.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / (count - 1.0) / count).sqrt();
    assert!((mean - want).abs() <= 4.5 * error, "{what}: {mean} ± {error}, expected {want}");
}

/// The derivative at 0, by fourth-order central differences.
pub fn derivative(mut f: impl FnMut(f64) -> f64, step: f64) -> f64 {
    (8.0 * (f(step) - f(-step)) - (f(2.0 * step) - f(-2.0 * step))) / (12.0 * step)
}

/// The message of a result that must be an error.
#[track_caller]
pub fn message<T, E: ToString>(result: Result<T, E>) -> String {
    result.err().expect("an error").to_string()
}

/// All numbers in a JSON value, in order.
pub fn numbers(value: &Value) -> Vec<f64> {
    match value {
        Value::Array(items) => items.iter().flat_map(numbers).collect(),
        _ => vec![value.as_f64().expect("a number")],
    }
}

/// The numbers of each item of a JSON array.
pub fn rows(value: &Value) -> Vec<Vec<f64>> {
    value.as_array().expect("an array").iter().map(numbers).collect()
}

/// The most memory that this process has used, or "?" on another system than Linux.
pub fn peak_megabytes() -> String {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kilobytes =
        status.split_once("VmHWM:").and_then(|(_, rest)| rest.split_whitespace().next()?.parse::<u64>().ok());
    kilobytes.map_or("?".into(), |size| (size / 1024).to_string())
}

/// The largest gap between two fits, in the second's standard errors.
pub fn distance(first: &ddc_fit::Fit, second: &ddc_fit::Fit) -> f64 {
    let pairs = first.estimates().iter().zip(second.estimates());
    pairs.map(|(a, b)| (a.value - b.value).abs() / b.std_error.expect("a standard error")).fold(0.0, f64::max)
}

/// A fit's estimate of this name.
///
/// # Panics
/// If it has none.
#[track_caller]
pub fn value(fit: &ddc_fit::Fit, name: &str) -> f64 {
    fit.estimate(name).expect("a known name").value
}

/// Its standard error.
///
/// # Panics
/// If it has none.
#[track_caller]
pub fn std_error(fit: &ddc_fit::Fit, name: &str) -> f64 {
    fit.estimate(name)
        .expect("a known name")
        .std_error
        .unwrap_or_else(|| panic!("{name} has no error in\n{fit}"))
}

/// Holds each free parameter to four standard errors of the truth.
#[track_caller]
pub fn assert_recovers(fit: &Fit, truth: &Parameters) {
    for parameter in truth.iter().filter(|parameter| fit.estimate(parameter.name()).is_ok()) {
        let name = parameter.name();
        assert!(
            (value(fit, name) - parameter.value()).abs() < 4.0 * std_error(fit, name),
            "{name} is {} in\n{fit}",
            parameter.value()
        );
    }
}

/// Whether some warning has these words.
pub fn has_warning(fit: &Fit, words: &str) -> bool {
    fit.warnings().iter().any(|warning| warning.to_string().contains(words))
}

/// Holds a likelihood's gradient and the sum of its scores to finite differences, near its start.
#[track_caller]
pub fn check_derivatives(estimator: &Nfxp<'_>, tolerance: f64, what: &str) {
    let mut likelihood = estimator.likelihood().unwrap();
    let point: Vec<f64> = likelihood.unknowns().start().iter().map(|value| value + 0.03).collect();
    let mut gradient = point.clone();
    likelihood.value_and_gradient(&point, &mut gradient).unwrap();
    let scores = likelihood.by_person(&point).unwrap().scores.sum_axis(ndarray::Axis(0));
    let slope = |k: usize| {
        let moved = |step: f64| {
            point.iter().enumerate().map(|(i, value)| value + step * f64::from(i == k)).collect::<Vec<_>>()
        };
        derivative(|step| likelihood.value(&moved(step)).unwrap(), 1e-3)
    };
    let wanted: Vec<f64> = (0..point.len()).map(slope).collect();
    assert_close(&gradient, &wanted, tolerance, what);
    assert_close(&scores, &wanted, tolerance, what);
}
