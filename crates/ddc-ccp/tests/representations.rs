//! Given the true CCPs, inversion and every representation give the full solution's value differences.

use ddc_ccp::{Representation, invert, invert_policy, value_differences};
use ddc_core::{Horizon, Logit, Model, NestedLogit, Normal, Policy, Problem, Shocks};
use ddc_mix::GumbelMixture;
use ddc_models::Bus;
use ddc_solve::solve;
use ddc_testkit::{Forgetting, RandomModel, SHAPES, Stock, assert_close, assert_mean, message};
use ndarray::Array3;
use proptest::prelude::*;

const HORIZONS: [Horizon; 2] = [Horizon::Infinite, Horizon::Finite(6)];

fn families() -> Vec<Box<dyn Shocks>> {
    vec![
        Box::new(Logit),
        Box::new(NestedLogit::new(&[vec![0], vec![1, 2]], &[1.0, 0.5]).unwrap()),
        Box::new(Normal::new(&[[1.0, 0.3, 0.0], [0.3, 2.0, -0.5], [0.0, -0.5, 1.5]]).unwrap()),
        Box::new(GumbelMixture::new(&[0.6, 0.4], &[[0.5, -1.0], [-1.0, 1.0]], &[0.7, 1.6]).unwrap()),
    ]
}

/// The optimal policy, and the value differences of a backward step from the solver's own values.
fn truth(problem: &Problem, shocks: &dyn Shocks) -> (Policy, Array3<f64>) {
    let solution = solve(problem, &problem.parameters().values(), shocks).unwrap();
    let (layout, mut differences) = (problem.layout(), Vec::new());
    let tiles: Vec<_> = solution.tiles().collect();
    for (period, state) in (0..layout.periods()).flat_map(|t| (0..layout.states()).map(move |x| (t, x))) {
        let values =
            tiles[period * layout.tiles() + state / layout.width()].tile.state(state % layout.width());
        let first = values.clone().find(|value| value.is_finite()).unwrap();
        differences.extend(values.map(|value| value - first));
    }
    let shape = (layout.periods(), layout.states(), layout.choices());
    (solution.policy().unwrap(), Array3::from_shape_vec(shape, differences).unwrap())
}

#[track_caller]
fn assert_exact(problem: &Problem, shocks: &dyn Shocks, representation: &Representation) {
    let (policy, want) = truth(problem, shocks);
    let got = value_differences(problem, &problem.parameters().values(), shocks, &policy, representation, 0)
        .unwrap();
    let worst = got
        .iter()
        .zip(&want)
        .filter(|(a, b)| a != b)
        .map(|(a, b)| (a - b).abs())
        .fold(0.0, |a: f64, b| if b.is_nan() { b } else { a.max(b) });
    assert!(worst < 1e-9, "{problem:?}, {}, {representation:?}: {worst:e}", shocks.name());
}

#[test]
fn inversion_and_policy_valuation_are_exact_on_every_graph() {
    for (seed, shape) in (0..).zip(SHAPES) {
        for (shocks, discount) in families().iter().zip([0.999999, 0.9, 0.0, 0.95]) {
            let problem = RandomModel::new(shape, 24, 3, discount, seed).compile().unwrap();
            let (policy, want) = truth(&problem, &**shocks);
            // Between closed classes a patient agent's choices are certain, and so reveal nothing.
            if want.iter().all(|value| value.abs() < 500.0 || value.is_infinite()) {
                let revealed =
                    invert_policy(&problem, &problem.parameters().values(), &**shocks, &policy).unwrap();
                assert_close(&revealed, &want, 1e-9, "inversion");
                assert_exact(&problem, &**shocks, &Representation::policy_valuation());
            } else {
                assert_eq!(discount, 0.999999);
            }
        }
    }
}

#[test]
fn finite_dependence_is_exact() {
    for (shocks, horizon) in families().iter().flat_map(|shocks| HORIZONS.map(|horizon| (shocks, horizon))) {
        for forgetting in [Forgetting::Renewal, Forgetting::Terminal, Forgetting::Absorbing] {
            assert_exact(
                &Stock(forgetting, horizon).compile().unwrap(),
                &**shocks,
                &Representation::finite_dependence(),
            );
        }
        let halving = Stock(Forgetting::Halving, horizon).compile().unwrap();
        assert_exact(&halving, &**shocks, &Representation::sequences(&halving, |_, _| vec![2; 3]));
    }
    for representation in [Representation::finite_dependence(), Representation::policy_valuation()] {
        assert_exact(&Bus::group4().compile().unwrap(), &Logit, &representation);
        assert_exact(&Bus::group4().bins(1500).discount(0.9).compile().unwrap(), &Logit, &representation);
    }
}

#[test]
fn simulated_values_are_right_within_their_error() {
    for (horizon, shocks) in HORIZONS.into_iter().zip(&families()[2..]) {
        for forgetting in [Forgetting::Halving, Forgetting::Terminal] {
            let model = Stock(forgetting, horizon).compile().unwrap();
            let (policy, want) = truth(&model, &**shocks);
            let sequences = Representation::sequences(&model, |_, _| vec![2; 3]).simulated(50).unwrap();
            for representation in [Representation::forward_simulation(50, 80), sequences] {
                let run = |seed| {
                    value_differences(
                        &model,
                        &model.parameters().values(),
                        &**shocks,
                        &policy,
                        &representation,
                        seed,
                    )
                    .unwrap()
                };
                let runs: Vec<_> = (0..60).map(run).collect();
                for place in [[0, 0, 1], [0, 2, 2], [0, 5, 1], [want.dim().0 / 2, 4, 2]] {
                    let errors = runs.iter().map(|run| run[place] - want[place]);
                    assert!(errors.clone().all(|error| error.abs() < 0.5));
                    if errors.clone().any(|error| error.abs() > 1e-9) {
                        assert_mean(errors, 0.0, &format!("{representation:?} at {place:?}"));
                    }
                }
                assert!(runs[0] != runs[1] && runs[0] == run(0));
            }
        }
    }
}

#[test]
fn sequences_that_do_not_meet_are_refused_by_state() {
    let model = Stock(Forgetting::Halving, Horizon::Infinite).compile().unwrap();
    let (policy, theta) = (truth(&model, &Logit).0, model.parameters().values());
    let refusal =
        |representation| message(value_differences(&model, &theta, &Logit, &policy, &representation, 0));
    let short = refusal(Representation::sequences(&model, |_, _| vec![2; 2]));
    assert!(
        short.starts_with("from state 2, the choices [0, 2, 2] and [1, 2, 2] do not meet: state 0"),
        "{short}"
    );
    assert!(
        refusal(Representation::sequences(&model, |_, _| vec![2; 2]).simulated(10).unwrap())
            .contains("do not meet")
    );
    assert!(
        refusal(Representation::sequences(&model, |_, first| vec![2; 3 + first]))
            .contains("differ in length")
    );
    assert!(
        refusal(Representation::sequences(&model, |_, _| vec![1, 1]))
            .contains("state 3, where 1 is not available")
    );
    assert!(refusal(Representation::sequences(&model, |_, _| vec![7])).contains("choice 7 is not one"));
    assert!(
        refusal(Representation::finite_dependence())
            .starts_with("no choice is terminal or a renewal: from state 0")
    );
    assert!(refusal(Representation::forward_simulation(10, 2)).contains("stop too soon"));
    assert!(refusal(Representation::forward_simulation(0, 2)).contains("paths is 0"));
    assert!(refusal(Representation::forward_simulation(1 << 40, 99)).contains("at most 1e11"));
    assert!(Representation::policy_valuation().simulated(5).is_err());
}

#[test]
fn impossible_probabilities_are_refused_by_state() {
    let model = Stock(Forgetting::Renewal, Horizon::Finite(3)).compile().unwrap();
    let with = |odd: [f64; 3]| {
        Policy::new(&model, |state, period| match (state, period) {
            (5, 1) => odd,
            (3, _) => [0.5, 0.0, 0.5],
            _ => [0.2, 0.3, 0.5],
        })
    };
    assert!(message(with([0.5, 0.6, 0.0])).contains("in state 5, period 1 are invalid: they sum to 1.1"));
    assert!(message(with([f64::NAN, 0.5, 0.5])).contains("choice 0 has probability NaN"));
    assert!(message(Policy::new(&model, |_, _| [0.2, 0.3, 0.5])).contains("the unavailable choice 1"));
    let refusal =
        message(invert_policy(&model, &model.parameters().values(), &Logit, &with([0.5, 0.5, 0.0]).unwrap()));
    assert!(
        refusal.contains("state 5, period 1") && refusal.contains("choice 2 a probability of 0"),
        "{refusal}"
    );
    assert!(invert(&Logit, &[0.5, 0.6]).is_err() && invert(&Logit, &[]).is_err());
    assert_eq!(invert(&Logit, &[0.0, 0.5, 0.5]).unwrap(), [f64::NEG_INFINITY, 0.0, 0.0]);
}

#[test]
fn genz_probabilities_are_inverted() {
    let (shocks, values) = (Normal::standard(5).unwrap(), [0.0, 1.0, -2.0, 0.3, -4.0]);
    assert_close(
        &invert(&shocks, &shocks.choice_probabilities(&values).unwrap()).unwrap(),
        &values,
        1e-8,
        "values",
    );
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 300, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    /// Narrow components make the probabilities nearly step functions of the values.
    #[test]
    fn any_probabilities_are_reached(logs in prop::array::uniform3(-25.0..0.0f64), locations in prop::array::uniform4(-8.0..8.0f64), scale in -6.0..1.0f64) {
        let total: f64 = logs.iter().map(|log| log.exp()).sum();
        let wanted = logs.map(|log| (log.exp() / total).ln());
        let narrow = GumbelMixture::new(&[0.3, 0.7], &[&locations[..2], &locations[2..]], &[scale.exp(), (0.5 * scale).exp()]).unwrap();
        for shocks in families().into_iter().chain([narrow.boxed()]) {
            let values = invert(&*shocks, &wanted.map(f64::exp)).unwrap();
            assert_close(&shocks.log_choice_probabilities(&values).unwrap(), &wanted, 1e-8, shocks.name());
        }
    }
}
