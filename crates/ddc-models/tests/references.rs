//! The built-in models against published tables, and against a dense NumPy solver whose gradients
//! are finite differences good to about 1e-7.

use ddc_core::{Logit, Model, Shocks};
use ddc_fit::{Likelihood, Nfxp, StandardErrors};
use ddc_mix::{GumbelMixture, Normalisation};
use ddc_models::{Bus, Health, Illness, StylisedBus};
use ddc_solve::{Evaluator, Scenario, solve};
use ddc_testkit::{RandomModel, Shape, assert_close, derivative, message, numbers, rows};
use serde_json::Value;

fn mixture(x: &Value) -> GumbelMixture {
    GumbelMixture::new(&numbers(&x["weights"]), &rows(&x["locations"]), &numbers(&x["scales"])).unwrap()
}

#[test]
fn group_4_gives_the_estimates_of_rusts_table_ix() {
    let cases = [
        (0.9999, [10.074942, 2.293093], [1.581529, 0.638278], [1.351263, 0.553844], -163.584284),
        (0.0, [7.635783, 71.513313], [0.719688, 13.777894], [0.582024, 10.975525], -165.458522),
    ];
    for (discount, estimates, bhhh, hessian, log_likelihood) in cases {
        let bus = Bus::group4().discount(discount).compile().unwrap();
        let counts = Bus::group4_counts(&bus).unwrap();
        for (kind, errors) in [(StandardErrors::Bhhh, bhhh), (StandardErrors::Hessian, hessian)] {
            let fit = Nfxp::new(&bus, &counts).standard_errors(kind).run().unwrap();
            assert_close(&fit.theta(), &estimates, 1e-6, "estimates");
            assert_close(
                fit.estimates().iter().flat_map(|estimate| &estimate.std_error),
                &errors,
                2e-6,
                "errors",
            );
            assert_close([&fit.log_likelihood().unwrap()], [&log_likelihood], 1e-8, "log likelihood");
            assert!(fit.warnings().is_empty() && fit.work().bellman_steps <= 50, "{:?}", fit.work());
        }
    }
}

#[test]
fn the_stylised_bus_matches_the_dense_solver() {
    let want: Value = serde_json::from_str(include_str!("reference/stylised_bus.json")).unwrap();
    let bus = StylisedBus::new().compile().unwrap();
    let check = |want: &Value, shocks: &dyn Shocks| {
        let solution = solve(&bus, &numbers(&want["theta"]), shocks).unwrap();
        assert_close(&solution.values(), &numbers(&want["value"]), 1e-12, "values");
        assert_close(&solution.choice_probabilities(), &numbers(&want["ccp"]), 1e-11, "probabilities");
        solution
    };
    let mut likelihood =
        Likelihood::new(&bus, &check(&want["logit"], &Logit).expected_counts(10.0).unwrap()).unwrap();
    for want in want["mixture"].as_array().unwrap() {
        let shocks = mixture(&want["shocks"]);
        check(want, &shocks);
        let got = likelihood.gradient(&numbers(&want["theta"]), &shocks).unwrap();
        assert_close([&got.log_likelihood], &numbers(&want["log_likelihood"]), 1e-10, "log likelihood");
        assert_close(got.in_theta, &numbers(&want["gradient"]["theta"]), 1e-6, "gradient in theta");
        for (place, key) in ["log_unnormalised_weights", "log_scales", "locations"].into_iter().enumerate() {
            assert_close(
                got.in_shocks[place..].iter().step_by(3),
                &numbers(&want["gradient"][key]),
                1e-6,
                key,
            );
        }
    }
}

#[test]
fn the_illness_model_matches_the_dense_solver() {
    let want: Value = serde_json::from_str(include_str!("reference/illness.json")).unwrap();
    let (illness, free) =
        (Illness::new().compile().unwrap(), Illness::new().visit_price(0.0).compile().unwrap());
    let (theta, shocks) = (illness.parameters().values(), Illness::true_shocks().unwrap());
    assert_close(shocks.parameters(), mixture(&want["mixture"]["shocks"]).parameters(), 1e-15, "shocks");
    let solution = solve(&illness, &theta, &shocks).unwrap();
    let health =
        |state: &Vec<f64>| Health { day: state[0] as u8, visits: state[1] as u8, absences: state[2] as u8 };
    let order: Vec<usize> =
        rows(&want["states"]).iter().map(|state| illness.state_index(&health(state)).unwrap()).collect();
    let (values, probabilities) = (solution.values(), solution.choice_probabilities());
    assert_close(order.iter().map(|&i| &values[i]), &numbers(&want["mixture"]["value"]), 1e-11, "values");
    assert_close(
        order.iter().flat_map(|&i| probabilities.row(i)),
        &numbers(&want["mixture"]["ccp"]),
        1e-10,
        "probabilities",
    );

    let visits = [&illness, &free].map(|model| Illness::visits(&Scenario::new(model), "visits").unwrap());
    let mut evaluator = Evaluator::new(&illness, &visits).unwrap();
    for (shocks, key) in [(&shocks as &dyn Shocks, "mixture"), (&Logit, "logit_truth")] {
        let theta = numbers(&want[key]["theta"]);
        let want = ["visits", "visits_if_free"].map(|name| numbers(&want[key]["episode"][name])[0]);
        assert_close(&evaluator.evaluate(&theta, shocks).unwrap(), &want, 1e-10, key);
    }
    assert_close(&evaluator.evaluate(&theta, &shocks).unwrap(), &[1.4947, 2.3170], 5e-5, "as quoted");
}

#[test]
fn the_illness_gradient_agrees_with_finite_differences() {
    let (illness, shocks) = (Illness::new().compile().unwrap(), Illness::true_shocks().unwrap());
    let theta = illness.parameters().values();
    let counts = solve(&illness, &theta, &Logit).unwrap().expected_counts(1.0).unwrap();
    let mut likelihood =
        Likelihood::with_settings(&illness, &counts, ddc_solve::SolverSettings::new().tolerance(1e-15))
            .unwrap();
    let got = likelihood.gradient(&theta, &shocks).unwrap();
    let (got, point) = ([got.in_theta, got.in_shocks].concat(), [&theta, shocks.parameters()].concat());
    let mut along = |i: usize, step: f64| {
        let mut point = point.clone();
        point[i] += step;
        likelihood
            .log_likelihood(&point[..5], &GumbelMixture::from_parameters(3, &point[5..]).unwrap())
            .unwrap()
    };
    let want: Vec<f64> = (0..point.len()).map(|i| derivative(|step| along(i, step), 1e-4)).collect();
    assert_close(&got, &want, 1e-6, "gradient");
}

#[test]
fn renormalising_changes_no_choice_probability() {
    let binary = GumbelMixture::new(&[0.3, 0.7], &[[2.5], [-3.0]], &[0.4, 1.7]).unwrap();
    let (s, mean) = (binary.scale_factor(), -1.35);
    let illness_shocks = Illness::true_shocks().unwrap();
    let cases = [
        ((*Bus::group4().compile().unwrap()).clone(), &binary, vec![s * (10.0 - mean), s * 2.0]),
        ((*StylisedBus::new().compile().unwrap()).clone(), &binary, vec![s * (5.0727 - mean), s * -0.002293]),
        (
            (*Illness::new().compile().unwrap()).clone(),
            &illness_shocks,
            vec![0.5657512932520093 * (-1.25 + 0.173431799754)],
        ),
    ];
    for (problem, raw, want) in cases {
        let (mut theta, mut shocks) = (problem.parameters().values(), raw.clone());
        let before = solve(&problem, &theta, &shocks).unwrap().choice_probabilities();
        Normalisation::of(&problem).unwrap().apply(&mut theta, &mut shocks).unwrap();
        assert_close(
            &solve(&problem, &theta, &shocks).unwrap().choice_probabilities(),
            &before,
            1e-10,
            "probabilities",
        );
        assert_close(&theta[..want.len()], &want, 1e-12, "parameters");
        assert!(shocks.means().all(|mean| mean.abs() < 1e-14) && (shocks.scale_factor() - 1.0).abs() < 1e-13);
    }
    let with_offsets = RandomModel::new(Shape::Tangle, 8, 2, 0.9, 1).compile().unwrap();
    assert!(message(Normalisation::of(&with_offsets)).contains("not proportional"));
}
