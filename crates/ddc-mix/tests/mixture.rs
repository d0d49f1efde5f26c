//! The mixture against 400-digit arithmetic, simulation and finite differences.

use ddc_core::Shocks;
use ddc_core::engine::{Derivatives, Evaluated, Evaluation, Purpose, Tile, stream};
use ddc_math::simd::PADDING;
use ddc_mix::GumbelMixture;
use ddc_testkit::{assert_close, assert_mean, derivative, message, numbers, rows};
use rand::Rng;
use serde_json::Value;

const CLOSED: f64 = f64::NEG_INFINITY;

fn reference(name: &str) -> Vec<(GumbelMixture, Value)> {
    let all: Value = serde_json::from_str(include_str!("reference/mixture.json")).unwrap();
    let mixture = |x: &Value| {
        GumbelMixture::new(&numbers(&x["weights"]), &rows(&x["locations"]), &numbers(&x["scales"])).unwrap()
    };
    all[name].as_array().unwrap().iter().map(|case| (mixture(&case["shocks"]), case.clone())).collect()
}

fn three_shocks() -> GumbelMixture {
    GumbelMixture::new(&[0.6, 0.4], &[[-0.5, 1.5, 0.0], [1.0, -2.0, 1.3]], &[1.7, 0.6]).unwrap()
}

#[test]
fn emax_and_log_probabilities_have_twelve_digits() {
    for (mixture, case) in reference("mixture") {
        let (values, what) = (numbers(&case["values"]), case["values"].to_string());
        assert_close([&mixture.emax(&values).unwrap()], &numbers(&case["emax"]), 1e-12, &what);
        assert_close(
            &mixture.log_choice_probabilities(&values).unwrap(),
            &numbers(&case["log_ccp"]),
            1e-12,
            &what,
        );
        let from_vectors: Vec<f64> =
            mixture.choice_probabilities(&values).unwrap().iter().map(|p| p.ln()).collect();
        assert_close(&from_vectors, &numbers(&case["log_ccp"]), 1e-12, &what);
    }
}

#[test]
fn the_scale_factor_has_twelve_digits() {
    for (mixture, case) in reference("scale_factor") {
        let mean = mixture.means().next().unwrap();
        let got = [mean, mixture.marginal_quantile(1, 0.5).unwrap() - mean, mixture.scale_factor()];
        assert_close(
            &got,
            &["mean_of_first_shock", "centred_median", "s"].map(|key| numbers(&case[key])[0]),
            1e-12,
            "scale",
        );
    }
}

#[test]
fn draws_agree_with_the_closed_forms() {
    let mixture = three_shocks();
    let draws = mixture.sample(100_000, 1);
    for values in [[0.3, -1.0, 0.0, 0.4], [CLOSED, 1.0, 0.0, CLOSED], [0.5, CLOSED, 0.2, 0.0]] {
        let best = |shocks: ndarray::ArrayView1<'_, f64>| {
            let totals = (0..4).map(|j| (values[j] + if j == 0 { 0.0 } else { shocks[j - 1] }, j));
            totals.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap()
        };
        let winners: Vec<_> = draws.rows().into_iter().map(best).collect();
        assert_mean(winners.iter().map(|winner| winner.0), mixture.emax(&values).unwrap(), "Emax");
        for (j, probability) in mixture.choice_probabilities(&values).unwrap().into_iter().enumerate() {
            assert_mean(winners.iter().map(|winner| f64::from(winner.1 == j)), probability, "probability");
        }
    }
    let point = [1.0, 0.5, 2.0];
    let below =
        draws.rows().into_iter().map(|row| f64::from(row.iter().zip(point).all(|(x, limit)| *x <= limit)));
    assert_mean(below, mixture.cdf(&point).unwrap(), "distribution function");
    for ((column, mean), sd) in
        draws.columns().into_iter().zip(mixture.means()).zip(mixture.standard_deviations())
    {
        assert_mean(column.iter().copied(), mean, "mean");
        assert_mean(column.iter().map(|x| (x - mean).powi(2)), sd * sd, "variance");
    }
    assert_eq!(mixture.emax(&[2.0, CLOSED, CLOSED, CLOSED]), Ok(2.0));
    assert_eq!(mixture.choice_probabilities(&[2.0, CLOSED, CLOSED, CLOSED]).unwrap(), [1.0, 0.0, 0.0, 0.0]);
}

#[test]
fn densities_are_the_derivatives_of_the_distribution_functions() {
    let mixture = three_shocks();
    let marginal = derivative(|h| mixture.marginal_cdf(2, 0.3 + h).unwrap(), 1e-3);
    assert_close([&mixture.marginal_density(2, 0.3).unwrap()], [&marginal], 1e-10, "marginal");
    let cdf = |a: f64, b: f64, c: f64| mixture.cdf(&[1.0 + a, -1.0 + b, 1.0 + c]).unwrap();
    let joint = derivative(|a| derivative(|b| derivative(|c| cdf(a, b, c), 1e-2), 1e-2), 1e-2);
    assert_close([&mixture.density(&[1.0, -1.0, 1.0]).unwrap()], [&joint], 1e-7, "joint");
    for p in [1e-12, 0.2, 0.999] {
        assert_close(
            [&(mixture.marginal_cdf(3, mixture.marginal_quantile(3, p).unwrap()).unwrap() / p)],
            [&1.0],
            1e-12,
            "quantile",
        );
    }
}

/// Checks all derivatives of Σ n·ln p and of the Emax in one state.
fn check_derivatives(mixture: &GumbelMixture, values: &[f64], counts: &[f64], step: f64) {
    let spread = |x: &[f64]| x.iter().flat_map(|&x| [x; PADDING]).collect::<Vec<_>>();
    let zeros = |rows: usize| vec![0.0; rows * PADDING];
    let (rows, choices, count) = (spread(values), values.len(), mixture.parameters().len());
    let (tile, mut emax, mut probabilities, mut memo) =
        (Tile::new(&rows, PADDING, choices), zeros(1), zeros(choices), zeros(mixture.memo_rows(choices)));
    mixture
        .evaluate(tile, Evaluation { emax: &mut emax, probabilities: &mut probabilities, memo: &mut memo });
    let (mut in_values, mut in_parameters, mut emax_in_parameters) =
        (zeros(choices), zeros(count), zeros(count));
    let out = Derivatives {
        in_values: &mut in_values,
        in_parameters: &mut in_parameters,
        emax_in_parameters: &mut emax_in_parameters,
    };
    mixture.differentiate(
        Evaluated { tile, emax: &emax, probabilities: &probabilities, memo: &memo },
        &spread(counts),
        out,
    );

    let moved = |x: &[f64], i: usize, h: f64| {
        x.iter().enumerate().map(|(k, x)| if k == i { x + h } else { *x }).collect::<Vec<_>>()
    };
    let other =
        |i, h| GumbelMixture::from_parameters(choices - 1, &moved(mixture.parameters(), i, h)).unwrap();
    let likelihood = |mixture: &GumbelMixture, values: &[f64]| {
        let logs = mixture.log_choice_probabilities(values).unwrap();
        logs.iter().zip(counts).filter(|pair| *pair.1 > 0.0).map(|(log, count)| log * count).sum::<f64>()
    };
    let compare = |got: &[f64], f: &dyn Fn(usize, f64) -> f64, what: &str| {
        let want: Vec<f64> = (0..got.len() / PADDING).map(|i| derivative(|h| f(i, h), step)).collect();
        assert_close(
            got.iter().step_by(PADDING),
            &want,
            2e-6,
            &format!("{what} at {values:?} of {mixture:?}"),
        );
    };
    compare(&in_values, &|j, h| likelihood(mixture, &moved(values, j, h)), "in the values");
    compare(&in_parameters, &|i, h| likelihood(&other(i, h), values), "in the parameters");
    compare(&emax_in_parameters, &|i, h| other(i, h).emax(values).unwrap(), "Emax in the parameters");
}

#[test]
fn derivatives_agree_with_finite_differences() {
    let mut random = stream(1, Purpose::Shocks, 0);
    for case in 0..300 {
        let (dimension, components) = (1 + case % 4, 1 + case % 3);
        let parameters: Vec<f64> =
            (0..components * (dimension + 2)).map(|_| random.random_range(-1.0..1.0)).collect();
        let value = |j| {
            if j != case % 2 && random.random_bool(0.25) { CLOSED } else { random.random_range(-1.0..1.0) }
        };
        let values: Vec<f64> = (0..=dimension).map(value).collect();
        let counts: Vec<f64> =
            values.iter().map(|v| if v.is_finite() { random.random_range(0.0..3.0) } else { 0.0 }).collect();
        check_derivatives(
            &GumbelMixture::from_parameters(dimension, &parameters).unwrap(),
            &values,
            &counts,
            1e-4,
        );
    }
}

#[test]
fn derivatives_survive_probabilities_that_underflow() {
    let narrow =
        GumbelMixture::new(&[0.3, 0.7], &[[0.0, 0.001], [0.002, -0.001]], &[0.002, 0.002001]).unwrap();
    assert_eq!(narrow.choice_probabilities(&[2.0, 0.0, 0.0]).unwrap(), [1.0, 0.0, 0.0]);
    check_derivatives(&narrow, &[2.0, 0.0, 0.0], &[1.0, 2.0, 0.5], 1e-5);
    check_derivatives(&narrow, &[0.0, 2.0, 0.0], &[0.0, 2.0, 0.5], 1e-5);
    check_derivatives(&narrow, &[CLOSED, 2.0, 0.0], &[0.0, 2.0, 0.5], 1e-5);
    let single = GumbelMixture::new(&[1.0], &[[0.0]], &[1.0]).unwrap();
    check_derivatives(&single, &[0.0, 7.5], &[1.0, 1.0], 1e-4);
}

#[test]
fn invalid_mixtures_are_refused() {
    assert!(message(GumbelMixture::new(&[0.5, 0.4], &[[0.0], [1.0]], &[1.0, 1.0])).contains("sum to 0.9"));
    assert!(message(GumbelMixture::new(&[0.5, 0.5], &[[0.0], [1.0]], &[1.0, 0.0])).contains("component 1"));
    assert!(
        message(GumbelMixture::new(&[0.5, 0.5], &[[0.0], [f64::NAN]], &[1.0, 1.0])).contains("component 1")
    );
    assert!(
        message(GumbelMixture::new(&[0.5, 0.5], &[vec![0.0], vec![]], &[1.0, 1.0]))
            .contains("component 1 has 0 locations")
    );
    assert!(message(GumbelMixture::new(&[1.0], &[[0.0]], &[])).contains("0 scales"));
    assert!(message(three_shocks().emax(&[0.0, 0.0])).contains("2 choices"));
    assert!(three_shocks().emax(&[CLOSED; 4]).is_err() && three_shocks().marginal_cdf(0, 1.0).is_err());
}
