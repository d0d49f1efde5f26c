//! Keane and Wolpin's interpolation inside estimation.

use ddc::fit::LogDensity;
use ddc::models::Career;
use ddc_testkit::{RandomModel, Shape};

use crate::*;

fn assert_gradient(estimator: &Nfxp<'_>, what: &str) {
    let mut likelihood = estimator.likelihood().unwrap();
    let point = likelihood.unknowns().start();
    let mut gradient = point.clone();
    likelihood.value_and_gradient(&point, &mut gradient).unwrap();
    let scores = likelihood.by_person(&point).unwrap().scores;
    for (k, scores) in scores.columns().into_iter().enumerate() {
        let error = scores.dot(&scores).sqrt().recip();
        let moved = |step: f64| {
            let mut moved = point.clone();
            moved[k] += step * error;
            likelihood.value(&moved).unwrap()
        };
        let wanted = ddc_testkit::derivative(moved, 1e-5);
        assert_close(
            &[gradient[k] * error, scores.sum() * error],
            &[wanted; 2],
            1e-3,
            &format!("{what}, parameter {k}"),
        );
    }
}

#[test]
fn derivatives_follow_the_regression() {
    for (seed, shape) in [(0, Shape::Finite), (1, Shape::Acyclic)] {
        let model = RandomModel::new(shape, 600, 3, 0.8, seed).compile().unwrap();
        let panel = Simulation::new(100, 4)
            .run(&solve(&model, &model.parameters().values(), &Logit).unwrap())
            .unwrap();
        let estimator =
            Nfxp::new(&model, &panel).free("drift").free("discount").transitions(Transitions::FromChoices);
        assert_gradient(&estimator.interpolate(30), &format!("{shape:?}"));
    }
    let career = Career::set_two().periods(10).compile().unwrap();
    let panel = Simulation::new(100, 10).run(&solved(&career)).unwrap();
    assert_gradient(
        &Nfxp::new(&career, &panel).shocks(&Integration::new().nodes(256).unwrap()).interpolate(50),
        "careers",
    );
}

#[test]
fn with_all_states_it_is_the_full_solution_and_with_few_it_says_how_far_off_it_is() {
    let model = RandomModel::new(Shape::Finite, 600, 3, 0.8, 0).compile().unwrap();
    let solution = solve(&model, &model.parameters().values(), &Logit).unwrap();
    for (people, is_far) in [(500, false), (1_000_000, true)] {
        let panel = Simulation::new(people, 4).run(&solution).unwrap();
        let exact = Nfxp::new(&model, &panel).run().unwrap();
        assert!(distance(&Nfxp::new(&model, &panel).interpolate(600).run().unwrap(), &exact) < 0.03);
        let rough = Nfxp::new(&model, &panel).interpolate(30).run().unwrap();
        assert_eq!(
            (has_warning(&rough, "exact Emax"), distance(&rough, &exact) > 0.5),
            (is_far, is_far),
            "{rough}\n{exact}"
        );
    }
    let endless = RandomModel::new(Shape::Tangle, 100, 3, 0.8, 0).compile().unwrap();
    let panel = Simulation::new(20, 4)
        .run(&solve(&endless, &endless.parameters().values(), &Logit).unwrap())
        .unwrap();
    assert!(message(Nfxp::new(&endless, &panel).interpolate(30).run()).contains("can recur"));
}

#[test]
fn no_search_ends_in_a_cusp() {
    for seed in 0..30 {
        let model = RandomModel::new(Shape::Finite, 600, 3, 0.8, seed).compile().unwrap();
        let panel = Simulation::new(500, 4)
            .run(&solve(&model, &model.parameters().values(), &Logit).unwrap())
            .unwrap();
        let estimator = Nfxp::new(&model, &panel).standard_errors(StandardErrors::Bhhh);
        let (exact, rough) = (estimator.run().unwrap(), estimator.interpolate(30).seed(seed).run().unwrap());
        for name in ["a", "b", "c"] {
            assert!(
                (std_error(&rough, name) / std_error(&exact, name) - 1.0).abs() < 0.1,
                "{rough}\n{exact}"
            );
        }
    }
}

#[test]
fn careers_are_estimated() {
    let career = Career::set_two().periods(14).compile().unwrap();
    let mut truth = career.parameters().clone();
    truth.set("b0", 12_000.0).unwrap();
    let panel =
        Simulation::new(300, 14).run(&solve(&career, &truth.values(), &Integration::new()).unwrap()).unwrap();
    let held = ["a13", "a14", "a15", "a23", "a24", "a25"];
    let estimator = truth.iter().fold(Nfxp::new(&career, &panel), |estimator, parameter| {
        let (name, value) = (parameter.name(), parameter.value());
        if held.contains(&name) { estimator.fix(name, value) } else { estimator.start(name, value) }
    });
    let rough = estimator.clone().interpolate(200).run().unwrap();
    assert_recovers(&rough, &truth);
    for seed in 1..6 {
        assert_recovers(&estimator.clone().interpolate(100).seed(seed).run().unwrap(), &truth);
    }
    assert!(distance(&rough, &estimator.standard_errors(StandardErrors::Bhhh).run().unwrap()) < 1.0);
}
