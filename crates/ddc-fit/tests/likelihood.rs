//! The likelihood's gradient, and its promise not to allocate.

use ddc_core::{Logit, Model, Shocks};
use ddc_fit::Likelihood;
use ddc_mix::GumbelMixture;
use ddc_models::{Bus, Illness};
use ddc_solve::{Simulation, SolverSettings, solve};
use ddc_testkit::{RandomModel, SHAPES, Shape, assert_close, derivative, message};

fn mixture() -> GumbelMixture {
    GumbelMixture::new(&[0.3, 0.7], &[[1.0, -0.5], [-0.4, 0.2]], &[0.5, 1.2]).unwrap()
}

fn moved(x: &[f64], i: usize, step: f64) -> Vec<f64> {
    x.iter().enumerate().map(|(k, x)| if k == i { x + step } else { *x }).collect()
}

#[test]
fn every_gradient_agrees_with_finite_differences() {
    let large = [(Shape::Tangle, 120), (Shape::Ladder, 2500)];
    for (seed, (shape, states)) in (0..).zip(SHAPES.map(|shape| (shape, 20)).into_iter().chain(large)) {
        let problem = RandomModel::new(shape, states, 3, 0.9, seed).compile().unwrap();
        let theta = problem.parameters().values();
        let counts = Simulation::new(40, 6).run(&solve(&problem, &theta, &Logit).unwrap()).unwrap().counts();
        let mut likelihood =
            Likelihood::with_settings(&problem, &counts, SolverSettings::new().tolerance(1e-14)).unwrap();
        for shocks in [&Logit as &dyn Shocks, &mixture()] {
            let got = likelihood.gradient(&theta, shocks).unwrap();
            let got = [got.in_theta, got.in_shocks].concat();
            let mut want = Vec::new();
            for i in 0..theta.len() {
                want.push(derivative(
                    |h| likelihood.log_likelihood(&moved(&theta, i, h), shocks).unwrap(),
                    1e-4,
                ));
            }
            for i in 0..shocks.parameters().len() {
                let other = |h| GumbelMixture::from_parameters(2, &moved(shocks.parameters(), i, h)).unwrap();
                want.push(derivative(|h| likelihood.log_likelihood(&theta, &other(h)).unwrap(), 1e-4));
            }
            assert_close(&got, &want, 1e-6, &format!("{shape:?} under {}", shocks.name()));
        }
    }
}

#[test]
fn the_gradient_in_the_discount_keeps_its_digits_near_one() {
    let problem = RandomModel::new(Shape::Tangle, 20, 3, 0.999999, 1).compile().unwrap();
    let theta = problem.parameters().values();
    let counts = solve(&problem, &theta, &mixture()).unwrap().expected_counts(10.0).unwrap();
    let mut likelihood =
        Likelihood::with_settings(&problem, &counts, SolverSettings::new().tolerance(1e-15)).unwrap();
    let got = likelihood.gradient(&theta, &Logit).unwrap().in_theta[4];
    // The likelihood is smooth up to 1, so a one-sided difference with long steps is accurate.
    let mut below = |h: f64| likelihood.log_likelihood(&moved(&theta, 4, -h), &Logit).unwrap();
    assert_close([&got], [&((3.0 * below(0.0) - 4.0 * below(1e-4) + below(2e-4)) / 2e-4)], 1e-6, "discount");
}

#[test]
fn a_likelihood_call_allocates_nothing() {
    let random = |shape, states| RandomModel::new(shape, states, 3, 0.9, 1).compile().unwrap();
    let (bus, illness) = (Bus::group4().compile().unwrap(), Illness::new().compile().unwrap());
    let mut problems = vec![(*bus).clone(), (*illness).clone()];
    problems.extend(SHAPES.map(|shape| (*random(shape, 20)).clone()));
    if !cfg!(feature = "lapack") {
        problems.push((*random(Shape::Tangle, 120)).clone());
    }
    for problem in problems {
        let (mut theta, dimension) = (problem.parameters().values(), problem.choice_count() - 1);
        let counts = solve(&problem, &theta, &Logit).unwrap().expected_counts(1.0).unwrap();
        let parameters: Vec<f64> = (0..3 * (dimension + 2)).map(|i| 0.1 * i as f64).collect();
        let mut shocks = GumbelMixture::from_parameters(dimension, &parameters).unwrap();
        let mut likelihood = Likelihood::new(&problem, &counts).unwrap();
        likelihood.gradient(&theta, &shocks).unwrap();
        let allocations = allocation_counter::measure(|| {
            for components in [1, 3, 2] {
                theta.iter_mut().for_each(|value| *value *= 0.99);
                shocks.set_parameters(&parameters[..components * (dimension + 2)]).unwrap();
                likelihood.gradient(&theta, &shocks).unwrap();
                likelihood.log_likelihood(&theta, &Logit).unwrap();
            }
        });
        assert_eq!(allocations.count_total, 0, "{problem:?}");
    }
}

#[test]
fn probabilities_that_underflow_keep_their_logarithms() {
    let bus = Bus::group4().discount(0.0).compile().unwrap();
    let mut likelihood = Likelihood::new(&bus, &Bus::group4_counts(&bus).unwrap()).unwrap();
    let at = likelihood.gradient(&[1000.0, 0.0], &Logit).unwrap();
    assert_eq!((at.log_likelihood, at.in_theta[0]), (-33_000.0, -33.0));

    let narrow = GumbelMixture::new(&[1.0], &[[20.0]], &[0.001]).unwrap();
    assert_eq!(likelihood.log_likelihood(&[10.0, 2.0], &narrow).unwrap(), f64::NEG_INFINITY);
    assert!(
        message(likelihood.gradient(&[10.0, 2.0], &narrow)).starts_with("choice Keep is observed in state 0")
    );
}
