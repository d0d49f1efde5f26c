//! Normal probabilities against 40-digit arithmetic, one-factor integrals and finite differences.

use ddc_math::orthant::{Lattice, Orthant, log_bivariate_cdf};
use ddc_math::quadrature::Rule;
use ddc_math::special::{log_normal_cdf, normal_cdf, normal_density};

#[test]
fn the_bivariate_function_keeps_its_digits_in_the_tails() {
    let rows: Vec<[f64; 4]> = serde_json::from_str(include_str!("reference/bivariate.json")).unwrap();
    for [h, k, correlation, want] in rows {
        let got = log_bivariate_cdf(h, k, correlation);
        assert!(
            (got - want).abs() < 1e-11 * (1.0 + 0.01 * want.abs()),
            "{h}, {k}, {correlation}: {got}, expected {want}"
        );
    }
    for far in [1e3, 1e8, 1e100] {
        assert!((log_bivariate_cdf(-far, 0.0, -0.6) / (-0.5 * far * far / 0.64) - 1.0).abs() < 1e-4, "{far}");
        assert_eq!(log_bivariate_cdf(far, far, 0.3), 0.0);
    }
}

fn loading(i: usize) -> f64 {
    [0.7, -0.4, 0.8, 0.5][i % 4]
}

fn limit(i: usize) -> f64 {
    [0.3, 1.1, -0.4, 0.9, 0.6][i % 5]
}

fn covariance(i: usize, j: usize) -> f64 {
    if i == j { 1.0 } else { loading(i) * loading(j) }
}

#[test]
fn genzs_method_agrees_with_one_factor_integrals() {
    let lattice = Lattice::new(11, 500);
    for (variables, tolerance) in [(3, 1e-7), (4, 1e-5), (5, 1e-4), (6, 1e-3), (11, 3e-3)] {
        let given = |x: f64| {
            let below = |i| normal_cdf((limit(i) - loading(i) * x) / (1.0 - loading(i).powi(2)).sqrt());
            normal_density(x) * (0..variables).map(below).product::<f64>()
        };
        let want = Rule::legendre(200).integrate(-9.0, 9.0, given).ln();
        let got = Orthant::new(variables, limit, covariance).log_probability(&lattice);
        assert!((got - want).abs() < tolerance, "{variables} variables: {:e}", got - want);
    }
    let far = Orthant::new(3, |_| -50.0, |i, j| f64::from(i == j)).log_probability(&lattice);
    assert!((far - 3.0 * log_normal_cdf(-50.0)).abs() < 1e-9);
}

#[test]
fn the_slopes_agree_with_finite_differences() {
    let lattice = Lattice::new(3, 2000);
    for (variables, shift) in [(1, 0.0), (2, 0.0), (2, -12.0), (3, 0.0)] {
        let slopes = Orthant::new(variables, |i| limit(i) + shift, covariance).slopes(&lattice);
        let check = |got: f64, moved: &dyn Fn(f64) -> Orthant| {
            let want =
                (moved(1e-5).log_probability(&lattice) - moved(-1e-5).log_probability(&lattice)) / 2e-5;
            assert!(
                (got - want).abs() < 1e-6 * (1.0 + want.abs()),
                "{variables} variables: {got}, expected {want}"
            );
        };
        for (a, b) in (0..variables).flat_map(|a| (0..=a).map(move |b| (a, b))) {
            check(slopes.limits[a], &|step| {
                Orthant::new(variables, |i| limit(i) + shift + step * f64::from(i == a), covariance)
            });
            let share = |i, j| 0.5 * (f64::from((i, j) == (a, b)) + f64::from((j, i) == (a, b)));
            check(slopes.covariance[a][b], &|step| {
                Orthant::new(variables, |i| limit(i) + shift, |i, j| covariance(i, j) + step * share(i, j))
            });
        }
    }
}
