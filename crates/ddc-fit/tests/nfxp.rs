//! Maximum likelihood: recovery, standard errors, and fits that must not be trusted.

use ddc_core::{Counts, Logit, Model, Next, Parameters, Real, Shocks};
use ddc_fit::{Error, Nfxp, StandardErrors, Warning};
use ddc_mix::GumbelMixture;
use ddc_models::{Bus, Engine};
use ddc_solve::{Scenario, solve};
use ddc_testkit::{RandomModel, SHAPES, assert_close, message};

#[test]
fn data_without_noise_give_back_the_truth_and_equal_kinds_of_error() {
    let mixture = GumbelMixture::new(&[0.3, 0.7], &[[1.0, -0.5], [-0.4, 0.2]], &[0.5, 1.2]).unwrap();
    for (seed, shape) in (0..).zip(SHAPES) {
        let problem = RandomModel::new(shape, 24, 3, 0.8, seed).compile().unwrap();
        let truth = problem.parameters().values();
        for shocks in [&Logit as &dyn Shocks, &mixture] {
            let counts = solve(&problem, &truth, shocks).unwrap().expected_counts(1000.0).unwrap();
            let all = Nfxp::new(&problem, &counts)
                .shocks(shocks)
                .free("drift")
                .free("discount")
                .transitions(ddc_fit::Transitions::FromChoices);
            let all = all
                .start("a", 0.0)
                .start("b", 0.0)
                .start("c", 0.1)
                .start("drift", 0.0)
                .start("discount", 0.5);
            let (hessian, bhhh) =
                (all.run().unwrap(), all.standard_errors(StandardErrors::Bhhh).run().unwrap());
            assert_close(&hessian.theta(), &truth, 1e-6, &format!("{shape:?}"));
            // The information equality ties the scores, which are forward mode, to the adjoint.
            let ratios = hessian
                .estimates()
                .iter()
                .zip(bhhh.estimates())
                .map(|(a, b)| a.std_error.unwrap() / b.std_error.unwrap());
            assert_close(&ratios.collect::<Vec<_>>(), &[1.0; 5], 1e-4, &format!("{shape:?}"));
        }
    }
}

#[test]
fn far_starts_reach_the_same_maximum() {
    let bus = Bus::group4().compile().unwrap();
    let counts = Bus::group4_counts(&bus).unwrap();
    for (cost, slope) in [(0.0, 0.0), (50.0, 0.1), (1.0, 300.0), (-5.0, -5.0), (200.0, 50.0)] {
        let fit = Nfxp::new(&bus, &counts).start("RC", cost).start("theta11", slope).run();
        let fit = fit.unwrap_or_else(|error| panic!("from {cost}, {slope}: {error}"));
        assert_close(&fit.theta(), &[10.074942, 2.293093], 1e-5, &format!("from {cost}, {slope}"));
    }
}

#[test]
fn the_delta_method_is_exact_for_a_linear_function() {
    let bus = Bus::group4().compile().unwrap();
    let fit = Nfxp::new(&bus, &Bus::group4_counts(&bus).unwrap()).run().unwrap();
    let covariance = fit.covariance().unwrap();
    let linear = Scenario::new(&bus)
        .scale("RC", 2.0)
        .quantity("linear", |solution| Ok(solution.theta()[0] - solution.theta()[1]));
    let want = (4.0 * covariance[[0, 0]] - 4.0 * covariance[[0, 1]] + covariance[[1, 1]]).sqrt();
    let fit = fit.with_quantities(std::slice::from_ref(&linear)).unwrap();
    assert_close([&fit.estimate("linear").unwrap().std_error.unwrap()], [&want], 1e-9, "error");
    assert!(message(fit.with_quantities(&[linear])).contains("given to two"));
}

/// The bus model with other parameters and utilities.
struct Variant(Parameters, fn(f64, Engine, &[Real]) -> Real);

impl Model for Variant {
    type State = usize;
    type Choice = Engine;

    fn choices(&self) -> Vec<Engine> {
        Bus::group4().choices()
    }
    fn initial_states(&self) -> Vec<usize> {
        vec![0]
    }
    fn parameters(&self) -> Parameters {
        self.0.clone()
    }
    fn discount(&self, _: &[Real]) -> Real {
        0.9999.into()
    }
    fn utility(&self, &bin: &usize, engine: Engine, theta: &[Real]) -> Real {
        let rust = if engine == Engine::Keep { -0.001 * theta[1] * bin as f64 } else { -theta[0] };
        rust + (self.1)(bin as f64, engine, theta)
    }
    fn transition(&self, bin: &usize, engine: Engine, theta: &[Real], next: &mut Next<usize>) {
        Bus::group4().transition(bin, engine, theta, next);
    }
}

fn with_extra(term: fn(f64, Engine, &[Real]) -> Real) -> (ddc_core::Compiled<usize, Engine>, ddc_fit::Fit) {
    let model = Variant(Parameters::new().free("RC", 10.0).free("theta11", 2.0).free("extra", 0.0), term)
        .compile()
        .unwrap();
    let fit = Nfxp::new(&model, &Bus::group4_counts(&model).unwrap()).run().unwrap();
    (model, fit)
}

fn errors(fit: &ddc_fit::Fit) -> Vec<f64> {
    fit.estimates().iter().map(|estimate| estimate.std_error.unwrap_or(f64::INFINITY)).collect()
}

#[test]
fn collinear_parameters_are_named_and_the_others_keep_their_errors() {
    let (model, fit) =
        with_extra(|_, engine, theta| if engine == Engine::Keep { 3.0 * theta[2] } else { Real::ZERO });
    assert_eq!(fit.warnings(), [Warning::NotIdentified { parameters: vec!["RC".into(), "extra".into()] }]);
    assert!(
        fit.to_string().starts_with("WARNING: The data do not identify RC, extra")
            && fit.covariance().is_none()
    );
    let share = |scenario: Scenario<_, _>, name| scenario.long_run_share(name, Engine::Replace).unwrap();
    let fit = fit
        .with_quantities(&[
            share(Scenario::new(&model), "now"),
            share(Scenario::new(&model).scale("RC", 0.5), "half"),
        ])
        .unwrap();
    let errors = errors(&fit);
    assert_close(&errors[..3], &[f64::INFINITY, 0.553844, f64::INFINITY], 1e-5, "errors");
    assert!(errors[3].is_finite() && errors[4].is_infinite());
}

#[test]
fn a_parameter_without_effect_is_named() {
    for term in [(|_, _, theta| theta[2]) as fn(f64, Engine, &[Real]) -> Real, |_, _, _| Real::ZERO] {
        let (_, fit) = with_extra(term);
        assert_eq!(fit.warnings(), [Warning::NotIdentified { parameters: vec!["extra".into()] }]);
        assert_close(&errors(&fit), &[1.351263, 0.553844, f64::INFINITY], 1e-5, "errors");
    }
}

#[test]
fn a_choice_never_taken_gives_no_confident_table() {
    // No engine was replaced in the first ten bins.
    let (_, fit) = with_extra(
        |bin, engine, theta| if engine == Engine::Replace && bin < 10.0 { theta[2] } else { Real::ZERO },
    );
    assert_eq!(fit.warnings(), [Warning::NoFiniteMaximum { parameters: vec!["extra".into()] }]);
    assert!(errors(&fit)[0] < 2.0 && errors(&fit)[2].is_infinite());

    let bus = Bus::group4().compile().unwrap();
    let mut counts = bus.counts();
    (0..50).for_each(|bin| counts.add(&bin, Engine::Keep, 20.0).unwrap());
    let fit = match Nfxp::new(&bus, &counts.build()).run() {
        Ok(fit) => fit,
        Err(Error::NotConverged { fit }) => *fit,
        Err(error) => panic!("{error}"),
    };
    assert!(!fit.warnings().is_empty() && errors(&fit) == [f64::INFINITY; 2], "{fit}");
}

#[test]
fn a_bound_that_binds_is_the_same_as_fixing() {
    let model =
        Variant(Parameters::new().bounded("RC", 5.0, 0.0, 8.0).free("theta11", 2.0), |_, _, _| Real::ZERO)
            .compile()
            .unwrap();
    let counts = Bus::group4_counts(&model).unwrap();
    let (bounded, fixed) =
        (Nfxp::new(&model, &counts).run().unwrap(), Nfxp::new(&model, &counts).fix("RC", 8.0).run().unwrap());
    assert_eq!(bounded.warnings(), [Warning::AtBound { parameters: vec!["RC".into()] }]);
    assert_close(&bounded.theta(), &fixed.theta(), 1e-6, "estimates");
    assert_close(&errors(&bounded), &[f64::INFINITY, errors(&fixed)[0]], 1e-5, "errors");
}

#[test]
fn failures_are_errors() {
    let bus = Bus::group4().compile().unwrap();
    let counts = Bus::group4_counts(&bus).unwrap();
    let stopped = message(Nfxp::new(&bus, &counts).start("RC", 3.0).max_iterations(2).run());
    assert!(stopped.contains("limit of 2 iterations") && stopped.contains("RC = "), "{stopped}");
    assert!(
        message(Nfxp::new(&bus, &counts).fix("rc", 1.0).run()).contains("the parameters are: RC, theta11")
    );
    assert!(message(Nfxp::new(&bus, &Counts::none(&bus)).run()).contains("no observations"));
    assert!(
        message(Nfxp::new(&Bus::group4().bins(100).compile().unwrap(), &counts).run())
            .contains("other states")
    );
}

#[test]
fn the_parameters_of_every_family_of_shocks_are_recovered() {
    use ddc_core::{NestedLogit, Normal};
    let nested = |scales: [f64; 2]| NestedLogit::new(&[[0, 1], [2, 3]], &scales).unwrap().boxed();
    let normal = |choices: usize, sd: f64, correlation: f64| {
        let entry = |a: usize, b: usize| match (a.min(b), a.max(b)) {
            (2, 2) => sd * sd,
            (1, 2) => correlation * sd,
            _ => f64::from(a == b),
        };
        Normal::new(
            &(0..choices).map(|a| (0..choices).map(|b| entry(a, b)).collect()).collect::<Vec<Vec<_>>>(),
        )
        .unwrap()
        .boxed()
    };
    let mixture = |weight: f64, location: f64, scale| {
        GumbelMixture::new(&[1.0 - weight, weight], &[[-0.5], [location]], &[1.0, scale]).unwrap().boxed()
    };
    let cases = [
        (4, nested([0.4, 0.7]), nested([1.0, 1.0]), 1e-6),
        (3, normal(3, 1.6, 0.5), normal(3, 1.0, 0.0), 1e-6),
        (4, normal(4, 0.8, -0.4), normal(4, 1.0, 0.0), 1e-5),
        (2, mixture(0.4, 1.5, 0.4), mixture(0.5, 1.0, 0.8), 1e-5),
    ];
    for (choices, truth, start, tolerance) in cases {
        let problem =
            RandomModel::new(ddc_testkit::Shape::Tangle, if choices == 2 { 40 } else { 8 }, choices, 0.8, 1)
                .compile()
                .unwrap();
        let counts =
            solve(&problem, &problem.parameters().values(), &*truth).unwrap().expected_counts(1e4).unwrap();
        let fit = Nfxp::new(&problem, &counts).estimate_shocks(&*start).starts(1).run().unwrap();
        let probabilities =
            |shocks: &dyn Shocks| shocks.choice_probabilities(&[0.3, -0.2, 0.5, 0.0][..choices]).unwrap();
        assert_close(
            &probabilities(fit.shocks().unwrap()),
            &probabilities(&*truth),
            tolerance,
            &fit.to_string(),
        );
        assert_close(&fit.theta(), &problem.parameters().values(), tolerance, &fit.to_string());
        assert!(fit.warnings().is_empty() && fit.covariance().is_some(), "{fit}");
    }
}

#[test]
fn a_mixtures_scale_stops_at_its_lower_bound() {
    let mixture = |scale| GumbelMixture::new(&[0.5, 0.5], &[[-0.5], [0.5]], &[1.0, scale]).unwrap();
    let problem = RandomModel::new(ddc_testkit::Shape::Tangle, 200, 2, 0.5, 1).compile().unwrap();
    let counts = solve(&problem, &problem.parameters().values(), &mixture(0.02))
        .unwrap()
        .expected_counts(100.0)
        .unwrap();
    let fit = Nfxp::new(&problem, &counts).estimate_shocks(&mixture(0.5)).run().unwrap();
    assert_eq!(fit.estimate("log_scale_1").unwrap().value, 0.05f64.ln());
    assert_eq!(fit.warnings(), [Warning::AtBound { parameters: vec!["log_scale_1".into()] }]);
}

#[test]
fn a_choice_never_made_is_named_also_if_no_parameter_is_its_own() {
    let problem = RandomModel::new(ddc_testkit::Shape::Tangle, 24, 3, 0.8, 1).compile().unwrap();
    let mut counts = problem.counts();
    let options = (0..24).flat_map(|state| [(state, 0), (state, 1)]);
    options
        .filter(|&(state, choice)| problem.is_available(state, choice))
        .for_each(|(state, choice)| counts.add(&state, choice, 9.0).unwrap());
    assert_eq!(
        Nfxp::new(&problem, &counts.build()).run().unwrap().warnings(),
        [Warning::NeverChosen { choice: "2".into() }]
    );
}

#[test]
fn a_diagnosis_finds_kinks_and_collinearity() {
    let diagnose = |term| {
        let model = Variant(Parameters::new().free("RC", 10.0).free("theta11", 2.0).free("extra", 0.0), term)
            .compile()
            .unwrap();
        Nfxp::new(&model, &Bus::group4_counts(&model).unwrap()).diagnose().unwrap()
    };
    let kinked = diagnose(|bin, engine, theta| {
        if engine == Engine::Keep { 1e-5 * bin * bin * (theta[2].abs() - 2.0 * theta[2]) } else { Real::ZERO }
    });
    assert_eq!(kinked.gradient.iter().map(|check| check.agrees).collect::<Vec<_>>(), [true, true, false]);
    let collinear =
        diagnose(|_, engine, theta| if engine == Engine::Keep { 3.0 * theta[2] } else { Real::ZERO });
    assert!(
        collinear.condition_number > 1e6
            && collinear.weakest == ["RC", "extra"]
            && !collinear.warnings.is_empty(),
        "{collinear}"
    );

    // For two parameters the condition follows from their correlation.
    let bus = Bus::group4().compile().unwrap();
    let counts = Bus::group4_counts(&bus).unwrap();
    let c = Nfxp::new(&bus, &counts).run().unwrap().covariance().unwrap();
    let correlation = c[[0, 1]] / (c[[0, 0]] * c[[1, 1]]).sqrt();
    assert_close(
        [&Nfxp::new(&bus, &counts).diagnose().unwrap().condition_number],
        [&((1.0 + correlation) / (1.0 - correlation))],
        1e-5,
        "condition",
    );
}
