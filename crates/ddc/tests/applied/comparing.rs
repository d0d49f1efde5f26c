//! Predictions, information criteria and tests.

use ddc_testkit::{assert_close, assert_mean, message};

use crate::shop::{SHOP, Shop, simulate};
use crate::*;

#[test]
fn predictions_learn_the_type_from_the_history() {
    let model = SHOP.compile().unwrap();
    let types = LatentTypes::differing_in(&model, &[("quality_1", &[-1.0, 2.0])]).unwrap();
    let draw = |seed| {
        types
            .simulate(&Simulation::new(200, 8).seed(seed), &types.parameters().unwrap().values(), &Logit)
            .unwrap()
            .panel
    };
    let (old, new) = (draw(0), draw(1));
    let fit = Nfxp::with_types(&types, &old).starts(1).run().unwrap();
    assert_close(
        [&fit.predict(&old).unwrap().log_likelihood],
        [&fit.log_likelihood().unwrap()],
        1e-10,
        "its own data",
    );

    let chances: Vec<_> = fit.solutions().unwrap().iter().map(Solution::choice_probabilities).collect();
    let (mut wanted, mut logs) = (Vec::new(), Vec::new());
    for person in new.people() {
        let mut weights = [value(&fit, "share_0"), value(&fit, "share_1")];
        for row in person.observations {
            let mean = |choice| {
                (0..2).map(|s| weights[s] * chances[s][[row.state(), choice]]).sum::<f64>()
                    / (weights[0] + weights[1])
            };
            wanted.extend((0..3).map(mean));
            weights = [0, 1].map(|s| weights[s] * chances[s][[row.state(), row.choice()]]);
        }
        logs.push((weights[0] + weights[1]).ln());
    }
    let read: Fit = serde_json::from_str(&serde_json::to_string(&fit).unwrap()).unwrap();
    assert!(message(read.predict(&new)).contains("with_model"));
    let predictions = read.with_types(&types).unwrap().predict(&new).unwrap();
    assert_close(&predictions.probabilities, &wanted, 1e-10, "Bayes's rule");
    assert_close(&predictions.log_likelihoods, &logs, 1e-10, "each person");
}

#[test]
fn every_kind_of_model_predicts_the_choices_behind_its_likelihood() {
    let check = |fit: Fit, panel: &Panel, has_wages: bool| {
        let predictions = fit.predict(panel).unwrap();
        assert_close(
            &predictions.probabilities.sum_axis(ndarray::Axis(1)),
            &vec![1.0; panel.observations().len()],
            1e-4,
            "sums",
        );
        let of_choices: f64 = panel
            .observations()
            .iter()
            .enumerate()
            .map(|(at, row)| predictions.probabilities[[at, row.choice()]].ln())
            .sum();
        assert_eq!((of_choices / predictions.log_likelihood - 1.0).abs() > 1e-5, has_wages, "{fit}");
        predictions.log_likelihood - fit.log_likelihood().unwrap()
    };
    let model = SHOP.compile().unwrap();
    let incomes: Vec<f64> = (0..50).map(|person| f64::from(person) / 50.0).collect();
    let panel = Simulation::new(50, 10)
        .run_with_covariates(&model, &model.parameters().values(), &Logit, &[("income", &incomes)])
        .unwrap();
    let fit = Nfxp::new(&model, &panel).run().unwrap();
    assert!(message(fit.predict(&crate::shop::bare(&panel))).contains("covariate income"));
    assert!(check(fit, &panel, false).abs() < 1e-8);

    // Moves that differ by type are in the fit's likelihood, and only inform the predictions.
    let types =
        LatentTypes::differing_in(&model, &[("persistence", &[0.0, 0.9]), ("alpha", &[0.5, 2.0])]).unwrap();
    let panel = types
        .simulate(&Simulation::new(100, 10), &types.parameters().unwrap().values(), &Logit)
        .unwrap()
        .panel;
    assert!(check(Nfxp::with_types(&types, &panel).starts(1).run().unwrap(), &panel, false) > 100.0);

    let roy = ddc::models::Roy.compile().unwrap();
    let panel = Simulation::new(60, 5)
        .run(&solve(&roy, &roy.parameters().values(), &Integration::new()).unwrap())
        .unwrap();
    assert!(
        check(Nfxp::new(&roy, &panel).standard_errors(StandardErrors::Omitted).run().unwrap(), &panel, true)
            .abs()
            < 1e-8
    );

    let serial = serial_bus();
    let panel = Simulation::new(10, 20)
        .start_index(serial.state_count() - 1)
        .run(&solve_serial(&serial, &serial.parameters().values(), &Logit).unwrap())
        .unwrap();
    let held = serial
        .parameters()
        .iter()
        .fold(Nfxp::new(&serial, &panel), |held, parameter| held.fix(parameter.name(), parameter.value()));
    assert!(check(held.starts(1).run().unwrap(), &panel, false).abs() < 1e-3);
}

#[test]
fn criteria_and_vuongs_statistic_follow_their_formulas() {
    let (model, myopic) = (SHOP.compile().unwrap(), Shop { discount: 0.0, ..SHOP }.compile().unwrap());
    let panel = simulate(&model, &Simulation::new(300, 10));
    let first = Nfxp::new(&model, &panel).fix("persistence", 0.6).run().unwrap();
    let second = Nfxp::new(&myopic, &panel).fix("persistence", 0.6).fix("alpha", 0.5).run().unwrap();
    let deviance = -2.0 * first.log_likelihood().unwrap();
    assert_close(
        &[first.aic().unwrap(), first.bic().unwrap()],
        &[deviance + 8.0, deviance + 4.0 * 3000f64.ln()],
        1e-12,
        "AIC and BIC",
    );
    assert!(Ccp::new(&model, &panel).steps(Steps::Fixed(1)).run().unwrap().aic().is_none());

    let [of_first, of_second] = [&first, &second].map(|fit| fit.solution().unwrap().choice_probabilities());
    let gain = |row: &ddc::core::Observation| {
        (of_first[[row.state(), row.choice()]] / of_second[[row.state(), row.choice()]]).ln()
    };
    let gains = ndarray::Array1::from_iter(
        panel.people().map(|person| person.observations.iter().map(gain).sum::<f64>()),
    );
    let spread = gains.std(1.0) * 300f64.sqrt();
    let test = first.vuong_test(&second, &panel).unwrap();
    let wanted = [gains.sum() / spread, (gains.sum() - 0.5 * 3000f64.ln()) / spread];
    assert_close(&[test.statistic, test.corrected_statistic], &wanted, 1e-8, "Vuong's statistics");
    assert!(
        test.p_value < 0.01 && second.vuong_test(&first, &panel).unwrap().statistic == -test.statistic,
        "{test}"
    );

    let (special, staged) = (
        Nfxp::new(&model, &panel).fix("persistence", 0.6).fix("alpha", 1.0).run().unwrap(),
        Nfxp::new(&model, &panel).run().unwrap(),
    );
    assert!(message(first.vuong_test(&special, &panel)).contains("special case"));
    assert!(message(first.vuong_test(&first, &panel)).contains("the same likelihood"));
    assert!(message(staged.vuong_test(&second, &panel)).contains("one stage"));
    assert!(
        staged.vuong_test(&second, &simulate(&model, &Simulation::new(300, 10).seed(1))).unwrap().statistic
            > 2.0
    );
}

#[test]
fn the_score_test_is_chi_square_where_the_hypothesis_holds() {
    let model = SHOP.compile().unwrap();
    for clustered in [false, true] {
        let statistic = |seed| {
            let panel = simulate(
                &model,
                &if clustered {
                    crate::shop::markets(60, 2, 8, seed)
                } else {
                    Simulation::new(100, 8).seed(seed)
                },
            );
            let estimator = Nfxp::new(&model, &panel);
            let test = estimator
                .score_test(&estimator.clone().fix("alpha", 1.2).fix("loyalty", 0.8).run().unwrap())
                .unwrap();
            assert_eq!(test.degrees_of_freedom, 2);
            test.statistic
        };
        assert_mean((0..200).map(statistic), 2.0, "the mean statistic");
    }
}

#[test]
fn the_three_tests_agree_in_a_large_sample() {
    let model = SHOP.compile().unwrap();
    let counts = solve(&model, &model.parameters().values(), &Logit).unwrap().expected_counts(1e5).unwrap();
    let estimator = Nfxp::new(&model, &counts).fix("persistence", 0.6);
    let (full, restricted) = (estimator.run().unwrap(), estimator.clone().fix("alpha", 1.21).run().unwrap());
    let score = estimator.score_test(&restricted).unwrap().statistic;
    let others = [
        full.likelihood_ratio_test(&restricted).unwrap(),
        full.wald_test(&[Restriction::value("alpha", 1.21)]).unwrap(),
    ];
    assert_close(&others.map(|test| test.statistic), &[score; 2], 0.01, "the statistics");
    assert!(score > 3.0 && message(estimator.score_test(&full)).contains("fixes no parameter"));
    assert!(message(estimator.fix("loyalty", 0.0).score_test(&restricted)).contains("differ only by `fix`"));
}
