//! A declared model against its listed twin.

use ddc::core::FreeTransitions;
use ddc::solve::{Induction, Solver, SolverMethod, SolverSettings};
use ddc_testkit::{Firm, Markets, Processes, assert_close, assert_mean, message};
use rayon::prelude::*;

use super::twin::{Place, Ready, Risky, Shape, Twin, in_order, panels};
use super::*;

#[test]
fn values_long_runs_and_totals_agree() {
    (0..150).into_par_iter().for_each(|seed| {
        let twin = Twin::random(seed);
        let (models, what) = (twin.both(), format!("{twin:?}"));
        let solutions =
            models.each_ref().map(|model| solve(model, &model.parameters().values(), &Logit).expect(&what));
        let [declared, listed] = &solutions;
        // The ladder's steps are one group of states, whose values differ by far less than they are large.
        assert_close(&in_order(&models, &declared.values().to_vec()), &listed.values(), 1e-7, &what);
        let first_choice = |solution: &Solution| solution.choice_probabilities().column(0).to_vec();
        assert_close(&in_order(&models, &first_choice(declared)), &first_choice(listed), 1e-7, &what);
        assert_close(
            &declared.choice_shares_by_period(7).unwrap(),
            &listed.choice_shares_by_period(7).unwrap(),
            1e-7,
            &what,
        );
        match solutions.each_ref().map(Solution::long_run_distribution) {
            [Ok(first), Ok(second)] => {
                assert_close(&in_order(&models, &first.to_vec()), &second, 1e-6, &what)
            }
            [first, second] => assert!(first.is_err() && second.is_err(), "{what}: {first:?}, {second:?}"),
        }
        let total = |which: usize| {
            let (model, stops) = (&models[which], |place: &Place| place.levels[0] == 1);
            let start = model.state_index(&Place::default()).unwrap();
            solutions[which].expected_total(
                start,
                |state| stops(&model.states()[state]),
                |_, choice| choice as f64,
            )
        };
        match [0, 1].map(total) {
            [Ok(first), Ok(second)] => assert_close([&first], &[second], 1e-6, &what),
            [first, second] => assert!(first.is_err() && second.is_err(), "{what}: {first:?}, {second:?}"),
        }
    });
}

#[test]
fn likelihoods_gradients_and_scores_agree() {
    (200..300).into_par_iter().for_each(|seed| {
        let twin = Twin::random(seed);
        let twin = Twin { discount: twin.discount.clamp(0.1, 0.99999), ..twin };
        let (models, what) = (twin.both(), format!("{twin:?}"));
        let panels = panels(&models, 30);
        let [declared, listed] = [0, 1].map(|which| {
            let estimator =
                Nfxp::new(&models[which], &panels[which]).free("discount").transitions(Transitions::Joint);
            let Ok(mut likelihood) = estimator.likelihood() else { return Vec::new() };
            let (point, mut gradient) = (likelihood.unknowns().start(), vec![0.0; likelihood.dimension()]);
            let value = likelihood.value_and_gradient(&point, &mut gradient).expect(&what);
            let scores = likelihood.by_person(&point).expect(&what).scores;
            assert_close(&scores.sum_axis(ndarray::Axis(0)), &gradient, 1e-6, &what);
            gradient.into_iter().chain([value]).chain(scores).collect()
        });
        // A model of one core may have no parameter in its transitions.
        assert!(!declared.is_empty() || twin.cores == 1, "{what}");
        assert_close(&declared, &listed, 1e-6, &what);
    });
}

#[test]
fn every_solver_takes_a_declared_model() {
    let models = Twin { is_entangled: true, ..Twin::plain(Shape::Recurrent) }.both();
    let theta = models[0].parameters().values();
    let want = solve(&models[1], &theta, &Logit).unwrap().values();
    for method in [
        SolverMethod::NewtonDense,
        SolverMethod::NewtonSparse,
        SolverMethod::NewtonKrylov,
        SolverMethod::ValueIteration,
    ] {
        let mut solver = Solver::new(&models[0], SolverSettings::new().method(method)).unwrap();
        let solution = solver.solve(&theta, &Logit).unwrap();
        assert_eq!(solution.report().method, method);
        assert_close(&in_order(&models, &solution.values().to_vec()), &want, 1e-10, "values");
    }
    for shape in [Shape::Ageing, Shape::Finite] {
        let models = Twin { is_entangled: true, ..Twin::plain(shape) }.both();
        let got = Induction::new().run(&models[0], &theta, &Logit).unwrap().values();
        assert_close(
            &in_order(&models, &got.to_vec()),
            &solve(&models[1], &theta, &Logit).unwrap().values(),
            1e-12,
            "induction",
        );
    }

    let risky = [true, false].map(|is_declared| {
        NonSeparableModel::compile(&Risky(Twin { is_declared, ..Twin::plain(Shape::Renewal) })).unwrap()
    });
    let [got, want] =
        risky.each_ref().map(|model| solve(model, &theta, &Integration::new()).unwrap().values());
    assert_close(&in_order(&risky, &got.to_vec()), &want, 1e-9, "non-separable");

    let large = Processes { count: 4, levels: 26 }.compile().unwrap();
    assert!(
        message(Solver::new(&large, SolverSettings::new().method(SolverMethod::NewtonSparse)))
            .contains("too many moves")
    );
}

#[test]
fn every_estimator_gives_the_twins_one_fit() {
    for shape in [Shape::Renewal, Shape::Finite, Shape::Exit] {
        let models = Twin::plain(shape).both();
        let panels = panels(&models, 3000);
        let agree = |estimate: &dyn Fn(&Ready, &Panel) -> Fit| {
            let [declared, listed] = [0, 1].map(|which| estimate(&models[which], &panels[which]));
            assert_same_fit(&declared, &listed, 2e-3);
            declared
        };
        let fit = agree(&|model, panel| {
            let start = Place::default();
            let cheaper = Scenario::new(model).scale("a", 0.5).set("persistence", 0.3);
            let mut quantities = vec![cheaper.value_change("gain", &Scenario::new(model), &start).unwrap()];
            quantities.extend((shape == Shape::Renewal).then(|| cheaper.long_run_share("share", 0).unwrap()));
            Nfxp::new(model, panel).run().unwrap().with_quantities(&quantities).unwrap()
        });
        for parameter in models[0].parameters().iter().filter(|parameter| !parameter.is_fixed()) {
            let estimate = fit.estimate(parameter.name()).unwrap();
            assert!((estimate.value - parameter.value()).abs() < 4.0 * estimate.std_error.unwrap(), "{fit}");
        }
        agree(&|model, panel| {
            Nfxp::new(model, panel)
                .transitions(Transitions::Joint)
                .standard_errors(StandardErrors::Clustered)
                .run()
                .unwrap()
        });
        agree(&|model, panel| Ccp::new(model, panel).run().unwrap());
        if shape != Shape::Finite {
            agree(&|model, panel| {
                Ccp::new(model, panel).representation(Representation::finite_dependence()).run().unwrap()
            });
        }
        assert_eq!(
            panels[0].transition_counts().unwrap().total(),
            panels[1].transition_counts().unwrap().total()
        );
    }
}

#[test]
fn estimators_that_draw_come_near_the_maximum() {
    let models = Twin::plain(Shape::Renewal).both();
    let (model, panel) = (&models[0], &panels(&models, 1000)[0]);
    let fit = Nfxp::new(model, panel).run().unwrap();
    let gap = |name: &str, value: f64| {
        (value - fit.estimate(name).unwrap().value).abs() / fit.estimate(name).unwrap().std_error.unwrap()
    };
    let truth =
        FirstStage::known(&solve(model, &model.parameters().values(), &Logit).unwrap().policy().unwrap());
    let paths =
        Ccp::new(model, panel).first_stage(truth).representation(Representation::forward_simulation(300, 40));
    let paths = paths.standard_errors(StandardErrors::Omitted).run().unwrap();
    let posterior =
        Sampler::new(model, panel).shocks(&Logit).around(&fit).chains(2).draws(200).run().unwrap();
    for name in ["a", "b"] {
        assert!(gap(name, paths.estimate(name).unwrap().value) < 1.0, "{paths}\n{fit}");
    }
    for name in ["a", "b", "persistence", "chance"] {
        assert!(gap(name, posterior.summary(name).unwrap().mean) < 0.5, "{posterior}\n{fit}");
    }
    let moments =
        Smm::new(model, panel)
            .fix("drift", 0.4)
            .fix("chance", 0.3)
            .variable("core", model, |place| place.core as f64);
    let moments = moments.variable("z", model, |place| place.levels[0].into()).run().unwrap();
    for name in ["a", "b", "persistence"] {
        let (estimate, truth) = (
            moments.estimate(name).unwrap(),
            &model.parameters()[model.parameters().position(name).unwrap()],
        );
        assert!((estimate.value - truth.value()).abs() < 4.0 * estimate.std_error.unwrap(), "{moments}");
    }
}

#[test]
fn exact_sets_agree() {
    for shape in [Shape::Renewal, Shape::Finite] {
        let [declared, listed] =
            Twin { choices: 2, markets: 1, ..Twin::plain(shape) }.both().map(|model| -> [f64; 2] {
                let mut parameters = model.parameters().clone();
                for name in ["drift", "persistence", "chance"] {
                    parameters.set_fixed(name, true).unwrap();
                }
                let policy = solve(&model, &parameters.values(), &Logit).unwrap().policy().unwrap();
                ExactSet::new(&policy, &parameters).unwrap().range("b").unwrap().unwrap().into()
            });
        assert_close(&declared, &listed, 1e-4, "ends");
    }
}

#[test]
fn a_simulation_has_the_exact_shares_of_the_twin() {
    let models = Twin { is_entangled: true, ..Twin::plain(Shape::Recurrent) }.both();
    let want = solve(&models[1], &models[1].parameters().values(), &Logit)
        .unwrap()
        .choice_shares_by_period(8)
        .unwrap();
    let panel = &panels(&models, 20_000)[0];
    for period in [0, 1, 7] {
        assert_mean(
            panel.people().map(|person| f64::from(person.observations[period].choice() == 0)),
            want[[period, 0]],
            "share",
        );
    }
}

#[test]
fn a_move_that_a_part_cannot_make_is_refused() {
    let model = &Twin { parts: vec![[5, 3]], ..Twin::plain(Shape::Renewal) }.both()[0];
    let mut panel = model.panel();
    for (period, level) in [(0, 0), (1, 1), (2, 0)] {
        panel.push("firm", period, &Place { levels: [level, 0, 0], ..Place::default() }, 0).unwrap();
    }
    let refusal = message(panel.build().unwrap().transition_counts());
    assert!(refusal.contains("period 1") && refusal.contains("cannot follow"), "{refusal}");
}

#[test]
fn free_transitions_leave_the_parts_their_parameters() {
    let twin = Twin { cores: 2, markets: 1, ..Twin::plain(Shape::Renewal) };
    let (model, freed) = (&twin.both()[0], FreeTransitions::new(twin).unwrap().compile().unwrap());
    let is_fixed = |name: &str| freed.parameters()[freed.parameters().position(name).unwrap()].is_fixed();
    assert!(is_fixed("drift") && !is_fixed("persistence") && !is_fixed("chance"));
    let [got, want] =
        [&freed, model].map(|model| solve(model, &model.parameters().values(), &Logit).unwrap().values());
    assert_close(&got, &want, 1e-11, "values");
}

/// The values are those of relative value iteration in NumPy.
#[test]
fn large_models_take_few_iterations_and_the_same_bits_on_any_threads() {
    let cases = [
        (Markets::new(1000).compile().unwrap(), 999, 9.835188332),
        (Processes { count: 3, levels: 20 }.compile().unwrap(), 0, 4.575090834),
    ];
    for (model, market, value) in cases {
        let [one, three] = [1, 3].map(|threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| solve(&model, &model.parameters().values(), &Logit).unwrap())
        });
        assert_eq!(one.values(), three.values());
        assert!(
            (one.values()[model.state_index(&Firm { market, ..Firm::default() }).unwrap()] - value).abs()
                < 2e-9
        );
        assert!(one.report().work.krylov_iterations <= 40, "{}", one.report());
    }
}

#[test]
fn listed_markets_are_iterated_until_a_factorisation_pays() {
    let [declared, listed] =
        [Markets::new(8), Markets::new(8).listed()].map(|model| model.compile().unwrap());
    let theta = declared.parameters().values();
    let [want, got] = [&declared, &listed].map(|model| solve(model, &theta, &Logit).unwrap());
    assert_close(&got.values().to_vec()[..1], &want.values().to_vec()[..1], 1e-11, "value");
    assert!(
        got.report().method == SolverMethod::NewtonKrylov && got.report().work.factorisations == 0,
        "{}",
        got.report()
    );

    let counts = got.expected_counts(100.0).unwrap();
    let mut likelihood = Nfxp::new(&listed, &counts).likelihood().unwrap();
    let directions = ndarray::Array2::from_shape_fn((30, 4), |(row, column)| f64::from(row % 4 == column));
    let information = likelihood.information_along(&theta, &directions).unwrap().unwrap();
    assert_close(&information.row(28).to_vec(), &information.row(0).to_vec(), 1e-9, "by both methods");
    assert_eq!(likelihood.work().factorisations, 8);
}

#[test]
fn a_slow_core_and_a_patient_agent_cost_few_iterations() {
    let twin = Twin { cores: 300, discount: 0.9999, ..Twin::plain(Shape::Renewal) };
    let model = Model::compile(&twin).unwrap();
    let mut theta = model.parameters().values();
    theta[0] = 8.0;
    let report = *solve(&model, &theta, &Logit).unwrap().report();
    assert!(
        report.method == SolverMethod::NewtonKrylov
            && report.work.krylov_iterations <= 15 * report.work.linear_solves,
        "{report}"
    );
}
