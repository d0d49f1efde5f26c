//! The public likelihood, against one written by hand and against differences.

use approx::{assert_abs_diff_eq, assert_relative_eq};
use ddc::fit::{Filter, FullLikelihood};
use ddc::optim::{Optimiser, Unconstrained};
use ddc::prelude::*;
use ddc_testkit::{Farm, Gigs, Plant, derivative, message};

use crate::{plants, types, workshop};

fn weighted(panel: Panel) -> Panel {
    let mut weights = [0.5, 1.0, 3.0].into_iter().cycle();
    panel.with_weights(|_| weights.next()).unwrap()
}

/// The people add up to the whole, and each score is the slope of that person's log likelihood, in both coordinates.
fn check(likelihood: FullLikelihood, tolerance: f64) {
    let mut free = Unconstrained::new(likelihood);
    let start = free.natural().unknowns().start();
    let at = free.from_natural(&start).unwrap();
    let people = free.natural().by_person(&start).unwrap();
    let scores = free.pull_back(&at, &people.scores).unwrap();
    let weights = ddc::core::ndarray::aview1(&people.weights);
    let mut gradient = at.clone();
    let value = free.natural().value_and_gradient(&start, &mut gradient).unwrap();
    assert_relative_eq!(
        weights.dot(&ddc::core::ndarray::aview1(&people.log_likelihoods)),
        value,
        max_relative = 1e-11
    );
    assert_abs_diff_eq!(weights.dot(&people.scores).to_vec()[..], gradient[..], epsilon = 1e-6);
    free.value_and_gradient(&at, &mut gradient).unwrap();
    assert_abs_diff_eq!(weights.dot(&scores).to_vec()[..], gradient[..], epsilon = 1e-6);
    for k in 0..at.len() {
        for person in [0, 1, people.weights.len() - 1] {
            let moved = |step: f64| {
                let mut there = at.clone();
                there[k] += step;
                let point = free.to_natural(&there).unwrap();
                free.natural().by_person(&point).unwrap().log_likelihoods[person]
            };
            assert_abs_diff_eq!(scores[[person, k]], derivative(moved, 1e-3), epsilon = tolerance);
        }
    }
}

#[test]
fn with_types_weights_and_their_own_transitions_it_is_the_likelihood_written_by_hand() {
    let (models, panel) = plants(30);
    let panel = weighted(panel);
    let estimator = Nfxp::with_types(&types(&models), &panel).start("type_1", -0.4).start("type_1:wear", 0.2);
    let mut likelihood = estimator.likelihood().unwrap();
    assert_eq!(
        likelihood.unknowns().names(),
        ["cheap", "upkeep", "drift", "dear", "fast_drift", "type_1", "type_1:wear"]
    );
    let people = likelihood.by_person(&[1.0, 0.5, 0.1, 4.0, 1.0, -0.4, 0.2]).unwrap();
    for (person, got) in panel.people().zip(people.log_likelihoods) {
        let of_type = |s: usize, theta: [f64; 3]| {
            Plant::log_likelihood(&Plant::probabilities(&models[s], &theta), theta[2], person.observations)
                .iter()
                .sum::<f64>()
                .exp()
        };
        let odds = (-0.4 + 0.2 * person.observations[0].state() as f64).exp();
        let by_hand = (of_type(0, [1.0, 0.5, 0.1]) + odds * of_type(1, [4.0, 0.5, 1.0])) / (1.0 + odds);
        assert_relative_eq!(got, by_hand.ln(), max_relative = 1e-10);
    }
    check(likelihood, 1e-7);
}

#[test]
fn it_has_scores_for_a_simplex_bounds_and_the_shocks() {
    let nested = NestedLogit::new(&[vec![0], vec![1, 2]], &[1.0, 0.6]).unwrap();
    for horizon in [Horizon::Infinite, Horizon::Finite(5)] {
        let (model, panel) = workshop(horizon, 40);
        let estimator = Nfxp::new(&model, &weighted(panel))
            .free("wear")
            .bounds("labour", 0.0, f64::INFINITY)
            .estimate_shocks(&nested);
        check(estimator.likelihood().unwrap(), 1e-7);
    }
}

#[test]
fn it_has_scores_for_wages() {
    let model = Gigs { correlated: false, common: false, horizon: Horizon::Infinite }.compile().unwrap();
    let truth = solve(&model, &model.parameters().values(), &Integration::new()).unwrap();
    check(Nfxp::new(&model, &Simulation::new(20, 4).run(&truth).unwrap()).likelihood().unwrap(), 1e-4);
}

#[test]
fn with_persistent_shocks_it_is_the_filters() {
    let model = Farm::new(1).compile().unwrap();
    let theta = model.parameters().values();
    let panel = Simulation::new(12, 10).run(&solve_serial(&model, &theta, &Logit).unwrap()).unwrap();
    let mut likelihood = Nfxp::new(&model, &panel).likelihood().unwrap();
    let start = likelihood.unknowns().start();
    let filtered = Filter::new(&model, &panel).unwrap().log_likelihood(&theta, &Logit).unwrap();
    assert_abs_diff_eq!(likelihood.value(&start).unwrap(), filtered, epsilon = 2e-4);
    assert!(likelihood.refine(&start).unwrap().unwrap() <= 1e-4);
    check(likelihood, 1e-4);
}

#[test]
fn it_outlives_its_data_and_its_maximum_in_either_coordinates_is_the_joint_fit() {
    let (fit, likelihood) = {
        let (model, panel) = workshop(Horizon::Infinite, 400);
        let estimator = Nfxp::new(&model, &panel).free("wear").transitions(Transitions::Joint);
        (estimator.run().unwrap(), estimator.likelihood().unwrap())
    };
    let unknowns = likelihood.unknowns().clone();
    let mut free = Unconstrained::new(likelihood);
    let start = free.from_natural(&unknowns.start()).unwrap();
    let search = move || (Optimiser::new().maximise(&mut free, start).unwrap(), free);
    let (top, free) = std::thread::spawn(search).join().unwrap();
    assert_relative_eq!(
        top.value,
        fit.log_likelihood().unwrap() + fit.transition_log_likelihood().unwrap(),
        max_relative = 1e-11
    );
    assert_abs_diff_eq!(
        free.to_natural(&top.point).unwrap()[..],
        unknowns.point(fit.all_parameters()).unwrap()[..],
        epsilon = 1e-6
    );
}

#[test]
fn a_point_that_is_none_of_its_own_is_named() {
    let (model, panel) = workshop(Horizon::Infinite, 10);
    let mut likelihood = Nfxp::new(&model, &panel.counts()).bounds("labour", 0.0, 1.0).likelihood().unwrap();
    assert!(message(likelihood.value(&[1.0])).contains("1 coordinates were given, but there are 3"));
    assert!(message(likelihood.value(&[0.0, 0.0, 2.0])).contains("parameter labour: its value 2 is outside"));
    assert!(message(likelihood.value(&[f64::NAN, 0.0, 0.5])).contains("parameter mend"));
    assert!(message(likelihood.value_and_gradient(&[0.0, 0.0, 0.5], &mut [0.0])).contains("there are 3"));
    assert!(message(likelihood.by_person(&[0.0, 0.0, 0.5])).contains("need a panel"));
}
