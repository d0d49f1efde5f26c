//! The mixture against 400-digit arithmetic, simulation and finite differences.

use ddc_core::Shocks;
use ddc_core::engine::{Derivatives, Evaluated, Evaluation, Purpose, Tile, stream};
use ddc_math::simd::PADDING;
use ddc_mix::{GumbelMixture, SymmetricMixture};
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
fn check_derivatives<M: Shocks + Clone>(mixture: &M, values: &[f64], counts: &[f64], step: f64) {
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
    let other = |i, h| {
        let mut other = mixture.clone();
        other.set_parameters(&moved(mixture.parameters(), i, h)).unwrap();
        other
    };
    let likelihood = |mixture: &M, values: &[f64]| {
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

fn symmetric() -> SymmetricMixture {
    let locations = [[0.3, -0.5, 1.5, 0.0], [0.0, 1.0, -2.0, 1.3], [-1.0, 0.2, 0.4, 0.0]];
    SymmetricMixture::new(&[0.5, 0.3, 0.2], &locations, &[1.7, 0.6, 1.0], &[None, Some(2), Some(0)]).unwrap()
}

fn draw_symmetric(mixture: &SymmetricMixture, draws: usize) -> Vec<Vec<f64>> {
    let mut random = stream(2, Purpose::Shocks, 0);
    let draw = |_| {
        let k = ddc_core::engine::categorical(
            mixture.components().map(|component| component.weight),
            &mut random,
        );
        let component = mixture.components().nth(k).unwrap();
        let shock = |(j, location): (usize, &f64)| {
            let gumbel = -(-random.random::<f64>().ln()).ln() - ddc_math::special::EULER;
            location + if mixture.quiet_choices()[k] == Some(j) { 0.0 } else { component.scale * gumbel }
        };
        component.locations.iter().enumerate().map(shock).collect()
    };
    (0..draws).map(draw).collect()
}

#[test]
fn the_symmetric_family_agrees_with_simulation() {
    let mixture = symmetric();
    let draws = draw_symmetric(&mixture, 100_000);
    for values in [
        [0.3, -1.0, 0.0, 0.4],
        [CLOSED, 1.0, 0.0, CLOSED],
        [0.5, 0.2, CLOSED, 0.0],
        [CLOSED, CLOSED, 2.0, CLOSED],
    ] {
        let best = |shocks: &Vec<f64>| {
            (0..4).map(|j| (values[j] + shocks[j], j)).max_by(|a, b| a.0.total_cmp(&b.0)).unwrap()
        };
        let winners: Vec<_> = draws.iter().map(best).collect();
        assert_mean(winners.iter().map(|winner| winner.0), mixture.emax(&values).unwrap(), "Emax");
        let logs = mixture.log_choice_probabilities(&values).unwrap();
        for (j, probability) in mixture.choice_probabilities(&values).unwrap().into_iter().enumerate() {
            assert_mean(
                winners.iter().map(|winner| f64::from(winner.1 == j)),
                (probability * 1e12).round() / 1e12,
                "probability",
            );
            assert_close([&logs[j].exp()], [&probability], 1e-12, "logarithm");
        }
    }
    let mut distances = vec![0.0; draws.len()];
    for (a, b) in (0..4).flat_map(|a| (0..a).map(move |b| (a, b))) {
        let differences: Vec<f64> = draws.iter().map(|shocks| shocks[a] - shocks[b]).collect();
        let median = ddc_math::slice::quantile(&ddc_math::slice::sorted(&differences), 0.5);
        distances.iter_mut().zip(&differences).for_each(|(total, d)| *total += (d - median).abs() / 6.0);
        let near = differences.iter().map(|d| f64::from((d - 0.7).abs() < 0.05) / 0.1);
        assert_mean(near, mixture.difference_density(a, b, 0.7).unwrap(), "density");
    }
    assert_mean(distances, 2.0 * std::f64::consts::LN_2 / mixture.scale_factor(), "scale");
}

#[test]
fn the_symmetric_family_holds_the_papers_and_the_logit() {
    for (paper, case) in reference("mixture").into_iter().chain(reference("scale_factor")) {
        let locations: Vec<Vec<f64>> =
            paper.components().map(|component| [&[0.0], component.locations].concat()).collect();
        let (weights, scales): (Vec<f64>, Vec<f64>) =
            paper.components().map(|component| (component.weight, component.scale)).unzip();
        let mixture =
            SymmetricMixture::new(&weights, &locations, &scales, &vec![Some(0); weights.len()]).unwrap();
        if paper.dimension() == 1 {
            assert_close([&mixture.scale_factor()], [&paper.scale_factor()], 1e-10, "scale");
        }
        if !case["values"].is_null() {
            let values = numbers(&case["values"]);
            assert_close([&mixture.emax(&values).unwrap()], &numbers(&case["emax"]), 1e-12, "Emax");
            assert_close(
                &mixture.log_choice_probabilities(&values).unwrap(),
                &numbers(&case["log_ccp"]),
                1e-12,
                "logs",
            );
        }
    }
    assert_close([&SymmetricMixture::logit(5).unwrap().scale_factor()], [&1.0], 1e-14, "the logit's scale");
}

#[test]
fn the_symmetric_familys_derivatives_agree_with_finite_differences() {
    let mut random = stream(1, Purpose::Shocks, 0);
    for case in 0..300 {
        let (choices, components) = (2 + case % 4, 1 + case % 3);
        let parameters: Vec<f64> =
            (0..components * (choices + 2)).map(|_| random.random_range(-1.0..1.0)).collect();
        let quiet: Vec<_> =
            (0..components).map(|_| random.random_range(0usize..=choices).checked_sub(1)).collect();
        let mut mixture = SymmetricMixture::logit(choices).unwrap();
        mixture.set_components(&parameters, &quiet).unwrap();
        let value = |j| {
            if j != case % 2 && random.random_bool(0.25) { CLOSED } else { random.random_range(-1.0..1.0) }
        };
        let values: Vec<f64> = (0..choices).map(value).collect();
        let counts: Vec<f64> =
            values.iter().map(|v| if v.is_finite() { random.random_range(0.0..3.0) } else { 0.0 }).collect();
        check_derivatives(&mixture, &values, &counts, 1e-4);
    }
    let narrow = SymmetricMixture::new(
        &[0.3, 0.7],
        &[[0.001, 0.0, 0.0], [0.0, 0.002, 0.0]],
        &[0.002, 0.002001],
        &[None, Some(1)],
    )
    .unwrap();
    check_derivatives(&narrow, &[0.0, 2.0, 0.0], &[1.0, 2.0, 0.5], 1e-5);
    check_derivatives(&narrow, &[2.0, 0.0, 0.0], &[1.0, 0.0, 0.5], 1e-5);
    assert!(
        message(SymmetricMixture::new(&[1.0], &[[0.0, 0.0]], &[1.0], &[Some(2)])).contains("component 0")
    );
    assert!(message(SymmetricMixture::logit(1)).contains("two or more"));
}
