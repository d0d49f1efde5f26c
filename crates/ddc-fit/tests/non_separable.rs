//! The likelihood of choices and wages.

use ddc_core::{Compiled, Compiler, Integration, Observation, Panel};
use ddc_fit::{Fit, Nfxp, StandardErrors};
use ddc_solve::{Scenario, Simulation, solve};
use ddc_testkit::{Gigs, assert_close, message};

fn compiled(gigs: Gigs) -> Compiled<usize, usize> {
    Compiler::new().common_points(8).compile_non_separable(&gigs).unwrap()
}

/// Every third wage is missing.
fn simulate(model: &Compiled<usize, usize>, people: usize) -> Panel {
    let panel = Simulation::new(people, 4)
        .seed(3)
        .run(&solve(model, &model.parameters().values(), &Integration::new()).unwrap())
        .unwrap();
    let mut wages = (0..).map(|at| panel.wage(at).filter(|_| at % 3 != 0));
    panel.clone().with_wages(|_, _| wages.next().flatten()).unwrap()
}

fn all_free<'a>(model: &Compiled<usize, usize>, panel: &'a Panel) -> Nfxp<'a> {
    model
        .parameters()
        .iter()
        .fold(Nfxp::new(model, panel), |estimator, parameter| estimator.free(parameter.name()))
}

#[test]
fn the_gradient_agrees_with_finite_differences_under_every_rule() {
    let (smooth, draws) = (Integration::new(), Integration::new().emax_draws(4096, 0).unwrap());
    for model in Gigs::all().map(compiled) {
        let panel = simulate(&model, 60);
        for rule in [&smooth, &draws] {
            for check in all_free(&model, &panel).shocks(rule).max_iterations(0).diagnose().unwrap().gradient
            {
                let gap = (check.analytic - check.numerical.unwrap()).abs() / (1.0 + check.analytic.abs());
                assert!(gap < if rule.is_smooth() { 1e-4 } else { 2e-3 }, "{model:?}, {rule:?}: {check:?}");
            }
        }
    }
}

/// With or without measurement error, the joint density integrates to the choice's probability.
#[test]
fn wage_densities_integrate_to_the_choice_probabilities() {
    for (model, choice) in Gigs::all().map(compiled).iter().flat_map(|model| [(model, 0), (model, 1)]) {
        let panel = Panel::from_histories(model, [(1, [Observation::new(0, 1, choice)])]).unwrap();
        let density = |log_wage: f64| {
            let panel = panel.clone().with_wages(|_, _| Some(log_wage.exp())).unwrap();
            let fixed = model.parameters().iter().fold(Nfxp::new(model, &panel), |own, parameter| {
                own.fix(parameter.name(), parameter.value())
            });
            fixed.run().map_or(0.0, |fit| fit.log_likelihood().unwrap().exp())
        };
        let total: f64 = (-35..=40).map(|i| 0.1 * density(0.1 * f64::from(i))).sum();
        let probability = solve(model, &model.parameters().values(), &Integration::new())
            .unwrap()
            .choice_probabilities()[[1, choice]];
        assert_close(&[total], &[probability], 1e-5, "probability");
    }
}

#[track_caller]
fn assert_recovers(fit: &Fit, model: &Compiled<usize, usize>) {
    for estimate in fit.estimates() {
        let truth = model.parameters()[model.parameters().position(&estimate.name).unwrap()].value();
        assert!((estimate.value - truth).abs() < 4.5 * estimate.std_error.unwrap(), "{fit}");
    }
}

#[test]
fn estimates_recover_the_truth() {
    for (gigs, more) in Gigs::all().into_iter().zip(["risk_aversion", "job_gig", "learning"]) {
        let model = compiled(gigs);
        let panel = simulate(&model, if gigs.correlated { 1500 } else { 4000 });
        let rule = Integration::new().points(100).unwrap();
        let estimator = Nfxp::new(&model, &panel)
            .shocks(&rule)
            .free(more)
            .start("gig", 0.0)
            .start("course", 1.0)
            .start("sd_job", 0.7);
        let [hessian, bhhh] = [StandardErrors::Hessian, StandardErrors::Bhhh]
            .map(|kind| estimator.clone().standard_errors(kind).run().unwrap());
        assert_recovers(&hessian, &model);
        let ratios = hessian
            .estimates()
            .iter()
            .zip(bhhh.estimates())
            .map(|(a, b)| a.std_error.unwrap() / b.std_error.unwrap());
        assert!(ratios.map(f64::ln).all(|log| log.abs() < 0.25), "{hessian}\n{bhhh}");
        let shares = &hessian.choice_shares(|_, _| 0)[&0];
        assert_close(&shares.fitted, &shares.observed, 0.02, "shares");

        let draws = rule.clone().emax_draws(2048, 0).unwrap();
        let estimator = estimator.shocks(&draws);
        assert!(message(estimator.clone().standard_errors(StandardErrors::Hessian).run()).contains("kinks"));
        let by_draws = estimator.standard_errors(StandardErrors::Clustered).run().unwrap();
        let ratios = by_draws
            .estimates()
            .iter()
            .zip(bhhh.estimates())
            .map(|(a, b)| a.std_error.unwrap() / b.std_error.unwrap());
        assert!(ratios.map(f64::ln).all(|log| log.abs() < 0.1), "{by_draws}\n{bhhh}");
        assert!(
            by_draws
                .estimates()
                .iter()
                .zip(hessian.estimates())
                .all(|(a, b)| (a.value - b.value).abs() < 0.2 * b.std_error.unwrap())
        );
        let gain =
            Scenario::new(&model).shift("gig", 0.1).value_change("gain", &Scenario::new(&model), &0).unwrap();
        assert!(
            hessian.with_quantities(&[gain]).unwrap().estimate("gain").unwrap().interval(0.95).unwrap().0
                > 0.0
        );
    }
}

#[test]
fn bad_wages_are_refused_by_place() {
    let model = compiled(Gigs::all()[0]);
    let paid = |choice, wage| {
        Panel::from_histories(&model, [("Ann", [Observation::new(7, 1, choice)])])
            .unwrap()
            .with_wages(|_, _| Some(wage))
    };
    assert_eq!(
        message(paid(0, -1.0)),
        "person Ann, period 7: the wage is -1, but must be positive and finite"
    );
    assert!(message(paid(3, 1.0)).contains("the model pays none"));
    // One mistyped wage among many good ones: no climb on the others makes it possible.
    let good = simulate(&model, 300);
    let others = good.people().map(|person| (person.id, person.observations.to_vec()));
    let histories = [("mistyped", vec![Observation::new(7, 1, 0)])].into_iter().chain(others);
    let mut wages = [Some(1e-4)].into_iter().chain((0..).map(|at| good.wage(at)));
    let panel =
        Panel::from_histories(&model, histories).unwrap().with_wages(|_, _| wages.next().flatten()).unwrap();
    let refusal = message(Nfxp::new(&model, &panel).run());
    assert!(refusal.contains("choice 0 in state 1 for a wage of 0.0001"), "{refusal}");
    assert!(
        message(ddc_fit::Likelihood::new(&model, &model.counts().build())).contains("added to the utility")
    );
}
