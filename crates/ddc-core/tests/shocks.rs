//! Nested logit and normal shocks against closed forms, simulation and finite differences.

use ddc_core::engine::{Derivatives, Evaluated, Evaluation, Purpose, Tile, stream, truncated_normal};
use ddc_core::{IndependentNormal, Logit, NestedLogit, Normal, Shocks};
use ddc_math::linalg::Cholesky;
use ddc_math::simd::PADDING;
use ddc_testkit::{assert_close, assert_mean, derivative, message};
use rand::Rng;

const CLOSED: f64 = f64::NEG_INFINITY;

fn nested() -> NestedLogit {
    NestedLogit::new(&[vec![0, 3], vec![1, 2, 4]], &[0.4, 0.8]).unwrap()
}

fn normal(choices: usize) -> Normal {
    let loading = |a: usize| [0.6, -0.5, 0.9, 0.3, -0.2][a];
    let entry = |a, b| loading(a) * loading(b) + if a == b { 0.5 + 0.3 * a as f64 } else { 0.0 };
    Normal::new(&(0..choices).map(|a| (0..choices).map(|b| entry(a, b)).collect()).collect::<Vec<Vec<_>>>())
        .unwrap()
}

#[test]
fn the_nested_logit_has_its_closed_form() {
    let values = [0.3, -0.5, 1.0, 0.9, CLOSED];
    let sum =
        |choices: [usize; 2], scale: f64| choices.iter().map(|&j| (values[j] / scale).exp()).sum::<f64>();
    let (first, second) = (sum([0, 3], 0.4), sum([1, 2], 0.8));
    let total = first.powf(0.4) + second.powf(0.8);
    assert_close([&nested().emax(&values).unwrap()], [&total.ln()], 1e-14, "Emax");
    let want = (0.9f64 / 0.4).exp() * first.powf(-0.6) / total;
    assert_close(&nested().choice_probabilities(&values).unwrap()[3..], &[want, 0.0], 1e-14, "probabilities");

    let plain = NestedLogit::new(&[vec![0, 3], vec![1, 2, 4]], &[1.0, 1.0]).unwrap();
    for values in [values, [CLOSED, 2000.0, -1.0, CLOSED, 0.0]] {
        let logs = |shocks: &dyn Shocks| shocks.log_choice_probabilities(&values).unwrap();
        assert_close(&logs(&plain), &logs(&Logit), 1e-14, "logs");
        assert_close([&plain.emax(&values).unwrap()], [&Logit.emax(&values).unwrap()], 1e-14, "Emax");
    }
}

#[test]
fn normal_shocks_agree_with_simulation() {
    let mut random = stream(1, Purpose::Shocks, 0);
    for values in [&[0.3, -0.5][..], &[0.3, -0.5, 1.0], &[0.3, CLOSED, 1.0, 0.2], &[0.3, -0.5, 1.0, 0.2, 0.6]]
    {
        let shocks = normal(values.len());
        let factor = Cholesky::new(shocks.covariance().view()).unwrap();
        let best = |_| {
            let mut draw: Vec<f64> =
                values.iter().map(|_| random.sample(rand_distr::StandardNormal)).collect();
            factor.multiply_lower(&mut draw);
            draw.iter()
                .zip(values)
                .map(|(shock, value)| shock + value)
                .enumerate()
                .max_by(|a, b| a.1.total_cmp(&b.1))
                .unwrap()
        };
        let draws: Vec<(usize, f64)> = (0..400_000).map(best).collect();
        assert_mean(draws.iter().map(|draw| draw.1), shocks.emax(values).unwrap(), "Emax");
        for (choice, want) in shocks.choice_probabilities(values).unwrap().into_iter().enumerate() {
            assert_mean(draws.iter().map(|draw| f64::from(draw.0 == choice)), want, "probability");
        }
    }
    // The mean of the largest of three standard normal variables.
    let want = 1.5 / std::f64::consts::PI.sqrt();
    assert_close([&Normal::standard(3).unwrap().emax(&[0.0; 3]).unwrap()], [&want], 1e-15, "closed form");
}

/// The probabilities, and the three kinds of derivative.
fn derivatives(shocks: &dyn Shocks, values: &[f64], counts: &[f64]) -> [Vec<f64>; 4] {
    let spread = |x: &[f64]| x.iter().flat_map(|&x| [x; PADDING]).collect::<Vec<_>>();
    let (rows, count) = (spread(values), shocks.parameters().len());
    let tile = Tile::new(&rows, PADDING, values.len());
    let lengths = [1, shocks.memo_rows(values.len()), values.len(), values.len(), count, count];
    let mut all = lengths.map(|rows| vec![f64::NAN; rows * PADDING]);
    let [emax, memo, probabilities, in_values, in_parameters, emax_in_parameters] = &mut all;
    shocks.evaluate(tile, Evaluation { emax, probabilities, memo });
    let out = Derivatives { in_values, in_parameters, emax_in_parameters };
    shocks.differentiate(Evaluated { tile, emax, probabilities, memo }, &spread(counts), out);
    [2, 3, 4, 5].map(|i| all[i].iter().step_by(PADDING).copied().collect())
}

#[test]
fn all_derivatives_agree_with_finite_differences() {
    let mut random = stream(2, Purpose::Shocks, 0);
    let families: [(Box<dyn Shocks>, usize, f64, f64); 9] = [
        (IndependentNormal::new(&[0.7, 1.2]).unwrap().boxed(), 2, 8.0, 1e-7),
        (IndependentNormal::new(&[0.7, 1.2, 1.0, 2.0]).unwrap().boxed(), 4, 6.0, 1e-6),
        (IndependentNormal::new(&[0.7, 1.2, 1.0]).unwrap().truncated(3.0).unwrap().boxed(), 3, 1.0, 1e-5),
        (nested().boxed(), 5, 2.0, 1e-8),
        (nested().boxed(), 5, 500.0, 1e-6),
        (normal(2).boxed(), 2, 30.0, 1e-7),
        (normal(3).boxed(), 3, 2.0, 1e-7),
        (normal(3).boxed(), 3, 40.0, 1e-6),
        (normal(4).points(4000).unwrap().boxed(), 4, 1.0, 1e-6),
    ];
    for (shocks, choices, spread, tolerance) in families.iter().flat_map(|family| [family; 8]) {
        let mut value = |choice| {
            if choice > 0 && random.random_bool(0.2) {
                CLOSED
            } else {
                spread * random.random_range(-1.0..1.0)
            }
        };
        let values: Vec<f64> = (0..*choices).map(&mut value).collect();
        let counts: Vec<f64> =
            values.iter().map(|value| if value.is_finite() { random.random() } else { 0.0 }).collect();
        let point = [&values, shocks.parameters()].concat();
        let slopes = |of: &dyn Fn(&dyn Shocks, &[f64]) -> f64| -> Vec<f64> {
            let at = |i: usize, step: f64| {
                let (mut point, mut shocks) = (point.clone(), shocks.clone());
                point[i] += step;
                shocks.set_parameters(&point[*choices..]).unwrap();
                of(&*shocks, &point[..*choices])
            };
            (0..point.len()).map(|i| derivative(|step| at(i, step), 2e-4)).collect()
        };
        let log_likelihood = |shocks: &dyn Shocks, values: &[f64]| {
            let terms = shocks.log_choice_probabilities(values).unwrap().into_iter().zip(&counts);
            terms.filter(|term| *term.1 > 0.0).map(|(log, count)| log * count).sum()
        };
        let [probabilities, in_values, in_parameters, emax_in_parameters] =
            derivatives(&**shocks, &values, &counts);
        let what = format!("{} at {values:?}", shocks.name());
        assert_close(&[in_values, in_parameters].concat(), &slopes(&log_likelihood), *tolerance, &what);
        let emax = slopes(&|shocks, values| shocks.emax(values).unwrap());
        assert_close(&[probabilities, emax_in_parameters].concat(), &emax, *tolerance, &what);
    }
}

#[test]
fn invalid_shocks_are_refused_by_name() {
    let nests = |nests: &[Vec<usize>], scales: &[f64]| message(NestedLogit::new(nests, scales));
    assert!(nests(&[vec![0, 1], vec![1]], &[0.5, 0.5]).contains("choice 1 twice"));
    assert!(nests(&[vec![0], vec![2]], &[0.5, 0.5]).contains("choice 1 is in no nest"));
    assert!(nests(&[vec![0, 1], vec![]], &[0.5, 0.5]).contains("nest 1 is empty"));
    assert!(nests(&[vec![0, 1]], &[1.5]).contains("nest 0 is 1.5"));
    assert!(message(nested().emax(&[0.0; 4])).contains("hold 5 choices"));
    assert!(
        message(Normal::new(&[[1.0, 1.0], [1.0, 1.0]])).contains("choices 0 to 1 is not positive definite")
    );
    assert!(message(Normal::new(&[[1.0, f64::NAN], [f64::NAN, 1.0]])).contains("not positive definite"));
    assert!(message(Normal::new(&[[1.0, 0.2], [0.3, 1.0]])).contains("not symmetric"));
    assert!(message(Normal::new(&[[1.0, 0.0], [0.0, 0.0]])).contains("variance of choice 1"));
    assert!(message(Normal::standard(usize::MAX)).contains("1 to 12"));
}

#[test]
fn independent_normal_shocks_agree_with_correlated_ones_and_with_simulation() {
    let diagonal = Normal::new(&[[0.49, 0.0, 0.0], [0.0, 1.44, 0.0], [0.0, 0.0, 4.0]]).unwrap();
    let independent = IndependentNormal::new(&[0.7, 1.2, 2.0]).unwrap();
    for values in [[0.3, -0.5, 1.0], [0.0, 14.0, -9.0], [0.3, CLOSED, 1.0]] {
        let figures = |shocks: &dyn Shocks| {
            [vec![shocks.emax(&values).unwrap()], shocks.log_choice_probabilities(&values).unwrap()].concat()
        };
        assert_close(&figures(&independent), &figures(&diagonal), 1e-6, "Emax and logs");
    }
    let (mut random, values, sds) =
        (stream(3, Purpose::Shocks, 0), [0.6, -0.5, 0.0, 0.2], [0.0, 1.2, 0.7, 1.0]);
    let shocks = IndependentNormal::new(&sds).unwrap().truncated(1.5).unwrap();
    let mut inside = || {
        std::iter::repeat_with(|| random.sample::<f64, _>(rand_distr::StandardNormal))
            .find(|z| z.abs() < 1.5)
            .unwrap()
    };
    let best =
        |_| (0..4).map(|j| (j, values[j] + sds[j] * inside())).max_by(|a, b| a.1.total_cmp(&b.1)).unwrap();
    let draws: Vec<(usize, f64)> = (0..400_000).map(best).collect();
    assert_mean(draws.iter().map(|draw| draw.1), shocks.emax(&values).unwrap(), "Emax");
    for (choice, want) in shocks.choice_probabilities(&values).unwrap().into_iter().enumerate() {
        assert_mean(draws.iter().map(|draw| f64::from(draw.0 == choice)), want, "probability");
    }
}

#[test]
fn truncated_normal_draws_have_their_distribution_far_into_the_tails() {
    use ddc_math::special::log_normal_interval;
    let (mut random, far) = (stream(4, Purpose::Shocks, 0), f64::INFINITY);
    for (lower, upper) in [
        (-far, far),
        (-0.3, 0.4),
        (-1.0, 5.0),
        (0.0, far),
        (2.0, 2.1),
        (2.0, 4.0),
        (40.0, far),
        (-far, -150.0),
        (1e3, 1e3 + 5e-4),
    ] {
        // The distribution function at a draw is uniform.
        let rank = |z: f64| (log_normal_interval(lower, z) - log_normal_interval(lower, upper)).exp();
        let ranks: Vec<f64> =
            (0..50_000).map(|_| rank(truncated_normal(lower, upper, &mut random))).collect();
        for level in [0.01, 0.25, 0.5, 0.75, 0.99] {
            assert_mean(
                ranks.iter().map(|&rank| f64::from(rank < level)),
                level,
                &format!("{lower} to {upper}"),
            );
        }
    }
}
