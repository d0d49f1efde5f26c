//! Tied parameters and random coefficients.

use ddc_testkit::{RandomModel, Shape, assert_close, assert_mean, message};

use crate::shop::{SHOP, simulate};
use crate::*;

#[test]
fn a_tied_model_is_the_model_at_the_tied_values() {
    let model = RandomModel::new(Shape::Tangle, 12, 3, 0.9, 0).compile().unwrap();
    let tied = model
        .tie("b", "a")
        .unwrap()
        .tie_by("drift", &["c", "a"], |values| values[0] * values[1].exp())
        .unwrap();
    let whole = solve(&model, &[0.4, 0.4, 0.7, 0.7 * 0.4f64.exp(), 0.9], &Logit).unwrap();
    approx::assert_relative_eq!(solve(&tied, &[0.4, 0.7, 0.9], &Logit).unwrap(), whole, max_relative = 1e-12);
    assert!(tied.roles()[1].in_transitions() && model.tie("b", "a").unwrap().roles()[0].is_coefficient());
    let panel = Simulation::new(40, 6).run(&whole).unwrap();
    check_derivatives(&Nfxp::new(&tied, &panel).free("discount"), 1e-6, "two ties");

    // A change to `a` takes `b` along, and one to `b` does not touch `a`.
    let (parameters, value) = (tied.parameters(), |scenario: Scenario<_, _>| scenario.value(""));
    let changed = evaluate(
        parameters,
        &[value(Scenario::new(&tied).set("a", 0.0)), value(Scenario::new(&tied).set("b", 0.0))],
    );
    let wanted = [[0.0, 0.0, 0.6, 0.6, 0.9], [0.8, 0.0, 0.6, 0.6 * 0.8f64.exp(), 0.9]]
        .map(|theta| solve(&model, &theta, &Logit).unwrap().values().mean().unwrap());
    assert_close(&changed, &wanted, 1e-10, "scenarios");
    for (refusal, words) in [
        (model.tie("a", "a"), "itself"),
        (model.tie("a", "d"), "no parameter"),
        (tied.tie("b", "c"), "no parameter"),
    ] {
        assert!(message(refusal).contains(words));
    }
}

#[test]
fn every_estimator_takes_a_tie() {
    let model = SHOP.compile().unwrap();
    let tied = model.tie("quality_2", "quality_1").unwrap();
    let panel = simulate(&tied, &Simulation::new(400, 10));
    let fit = Nfxp::new(&tied, &panel).run().unwrap();
    assert_recovers(&fit, tied.parameters());
    assert!(ddc_testkit::distance(&Ccp::new(&tied, &panel).run().unwrap(), &fit) < 0.01);
    let free = Nfxp::new(&model, &panel).run().unwrap();
    assert!(
        std_error(&fit, "quality_1") < std_error(&free, "quality_1")
            && fit.log_likelihood() < free.log_likelihood()
    );
    let posterior =
        Sampler::new(&tied, &panel).around(&fit).shocks(&Logit).warm_up(100).draws(100).run().unwrap();
    assert!(
        (posterior.summary("quality_1").unwrap().mean - value(&fit, "quality_1")).abs()
            < 0.5 * std_error(&fit, "quality_1")
    );
}

#[test]
fn the_likelihood_is_the_integral_over_the_coefficients() {
    let model = SHOP.compile().unwrap();
    let panel = simulate(&model, &Simulation::new(5, 6));
    let tastes = || {
        RandomCoefficients::new(&model)
            .normal("loyalty", 0.5)
            .log_normal("alpha", 0.3)
            .correlate("alpha", "loyalty")
    };
    let fit = |types: LatentTypes<_, _>| {
        let mut estimator = Nfxp::with_types(&types, &panel).standard_errors(StandardErrors::Omitted);
        for parameter in &types.parameters().unwrap() {
            estimator = estimator.fix(parameter.name(), parameter.value());
        }
        estimator.fix("corr(alpha,loyalty)", -0.6).run().unwrap()
    };
    // The trapezoid rule on the bivariate normal density itself.
    let (mut mass, mut masses, mut moments) = (0.0, [0.0; 5], [[0.0; 5]; 2]);
    for (x, y) in (-14..=14).flat_map(|i| (-14..=14).map(move |j| (0.45 * f64::from(i), 0.45 * f64::from(j))))
    {
        let density = (-(x * x + 1.2 * x * y + y * y) / (2.0 * 0.64)).exp();
        let (loyalty, alpha) = (0.8 + 0.5 * x, 1.2 * (0.3 * y).exp());
        let chances = solve(&model, &[alpha, loyalty, 0.6, 0.0, 0.9, 1.1, 0.8, 1.2], &Logit)
            .unwrap()
            .choice_probabilities();
        mass += density;
        for (number, person) in panel.people().enumerate() {
            let weight = density
                * person.observations.iter().map(|row| chances[[row.state(), row.choice()]]).product::<f64>();
            masses[number] += weight;
            moments[0][number] += weight * alpha;
            moments[1][number] += weight * alpha * alpha;
        }
    }
    let wanted: f64 = masses.iter().map(|of_person| (of_person / mass).ln()).sum();
    let means = [0, 1, 2, 3, 4].map(|person| moments[0][person] / masses[person]);
    let sds =
        [0, 1, 2, 3, 4].map(|person| (moments[1][person] / masses[person] - means[person].powi(2)).sqrt());
    for (types, tolerance) in [(tastes().quadrature(20), 1e-5), (tastes().sobol(1024), 5e-3)] {
        let fit = fit(types.build().unwrap());
        let people = fit.person_coefficients().unwrap();
        assert_close([&fit.log_likelihood().unwrap()], [&wanted], tolerance, "the log likelihood");
        assert_close(
            people.means.column(1).iter().chain(people.sds.column(1)),
            means.iter().chain(&sds),
            tolerance,
            "each person's alpha",
        );
    }
    check_derivatives(
        &Nfxp::with_types(
            &tastes().normal("quality_1", 0.4).correlate("quality_1", "alpha").sobol(16).build().unwrap(),
            &panel,
        ),
        1e-6,
        "three",
    );
}

#[test]
fn correlated_coefficients_are_recovered_and_pooled() {
    let model = SHOP.compile().unwrap();
    let tastes = RandomCoefficients::new(&model)
        .normal("quality_1", 0.3)
        .normal("quality_2", 0.3)
        .correlate("quality_1", "quality_2")
        .build()
        .unwrap();
    let mut truth = tastes.parameters().unwrap();
    for (name, value) in [("quality_1:sd", 0.7), ("quality_2:sd", 0.5), ("corr(quality_1,quality_2)", -0.5)] {
        truth.set(name, value).unwrap();
    }
    let simulated = tastes.simulate(&Simulation::new(1000, 8), &truth.values(), &Logit).unwrap();
    let (panel, drawn) = (&simulated.panel, &simulated.coefficients);
    assert_mean(
        drawn.outer_iter().map(|row| (row[0] - 0.9) * (row[1] - 0.8)),
        -0.5 * 0.7 * 0.5,
        "the covariance of the draws",
    );
    let buys = [tastes.scenario().unwrap().in_period("buys", &Outcome::choice(1), 7)];
    assert_mean(
        panel.people().map(|person| f64::from(person.observations[7].choice() == 1)),
        evaluate(&truth, &buys)[0],
        "the share",
    );

    let fit = Nfxp::with_types(&tastes, panel).run().unwrap();
    assert_recovers(&fit, &truth);
    assert!(
        fit.warnings().is_empty() && fit.type_probabilities().is_none() && fit.estimate("share_0").is_err(),
        "{fit}"
    );
    // A posterior mean is uncorrelated with its own error.
    let means = fit.person_coefficients().unwrap().means.column(0);
    assert_mean(
        means.iter().zip(drawn.column(0)).map(|(mean, drawn)| (mean - 0.9) * (drawn - mean)),
        0.0,
        "shrinkage",
    );
    assert!(means.std(0.0) > 0.4);
}

#[test]
fn too_few_points_are_warned_of_and_a_sampler_takes_them() {
    let model = SHOP.compile().unwrap();
    let on =
        |nodes| RandomCoefficients::new(&model).normal("quality_1", 1.0).quadrature(nodes).build().unwrap();
    let panel = on(3)
        .simulate(&Simulation::new(150, 12), &on(3).parameters().unwrap().values(), &Logit)
        .unwrap()
        .panel;
    assert!(has_warning(&Nfxp::with_types(&on(3), &panel).run().unwrap(), "More points"));

    let tastes = on(31);
    let fit = Nfxp::with_types(&tastes, &panel).run().unwrap();
    assert!(fit.warnings().is_empty(), "{fit}");
    let posterior =
        Sampler::with_types(&tastes, &panel).around(&fit).shocks(&Logit).warm_up(60).draws(60).run().unwrap();
    let posterior = serde_json::from_str::<SavedPosterior>(&serde_json::to_string(&posterior).unwrap())
        .unwrap()
        .with_types(&tastes)
        .unwrap();
    assert!(
        (posterior.summary("quality_1:sd").unwrap().mean - value(&fit, "quality_1:sd")).abs()
            < std_error(&fit, "quality_1:sd")
    );
    let (drawn, fitted) = (posterior.person_coefficients().unwrap(), fit.person_coefficients().unwrap());
    assert_close(&drawn.means, &fitted.means, 0.15, "each person's quality");
    assert!(drawn.sds.sum() > fitted.sds.sum());
}

#[test]
fn unfit_coefficients_are_refused() {
    let model = SHOP.compile().unwrap();
    let none = || RandomCoefficients::new(&model);
    for (tastes, words) in [
        (none(), "from 1 to 12"),
        (none().normal("alpha", 0.0), "must be positive"),
        (none().log_normal("income", 1.0), "no sign"),
        (none().normal("alpha", 1.0).normal("alpha", 1.0), "alpha"),
        (none().normal("alpha", 1.0).correlate("alpha", "loyalty"), "two random coefficients"),
        (none().normal("alpha", 1.0).sobol(1_000_000), "10000"),
    ] {
        assert!(message(tastes.build()).contains(words), "{words}");
    }
    let tastes = none().normal("alpha", 1.0).build().unwrap();
    let all = tastes.scenario().unwrap();
    assert!(
        message(try_evaluate(&tastes.parameters().unwrap(), &[all.welfare("", &all, "alpha")]))
            .contains("both signs")
    );
}
