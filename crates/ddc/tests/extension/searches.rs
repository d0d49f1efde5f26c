//! argmin's solvers under every estimator.

use ddc::fit::{Error, Maximiser, Stop, Warning};
use ddc::prelude::*;
use ddc_testkit::{distance, message};

use crate::{people, plants, types, workshop};

const SOLVERS: [SearchMethod; 4] =
    [SearchMethod::Lbfgs, SearchMethod::TrustRegion, SearchMethod::NelderMead, SearchMethod::ParticleSwarm];

/// Each solver ends within so many standard errors of scoring.
fn agree(
    solvers: &[SearchMethod],
    gap: f64,
    estimator: impl Fn(Settings<'static>) -> Box<dyn Estimator>,
) -> Vec<Fit> {
    let scoring = estimator(Settings::new()).run().unwrap();
    let fit = |&method: &SearchMethod| {
        let fit = estimator(Settings::new().search_method(method)).run().unwrap();
        assert!(distance(&fit, &scoring) < gap, "{fit}\n{scoring}");
        assert_ne!(fit.search().method, SearchMethod::Scoring);
        fit
    };
    solvers.iter().map(fit).collect()
}

#[test]
fn they_reach_the_maximum_of_a_likelihood_from_afar_and_leave_scoring_little() {
    let (model, panel) = workshop(Horizon::Infinite, 2000);
    for transitions in [Transitions::TwoStage, Transitions::Joint] {
        let estimator = Nfxp::new(&model, &panel);
        let far = |settings: Settings<'static>| {
            settings.free("wear").transitions(transitions).start("mend", 6.0).start("labour", -3.0)
        };
        for fit in agree(&SOLVERS, 1e-4, |settings| Box::new(estimator.clone().settings(far(settings)))) {
            assert!(fit.search().finishing_iterations <= 4, "{fit}");
        }
    }
}

#[test]
fn they_serve_types_pseudo_likelihoods_trees_and_moments() {
    let (models, of_types) = plants(200);
    agree(&SOLVERS[..3], 1e-4, |settings| {
        Box::new(Nfxp::with_types(&types(&models), &of_types).settings(settings.starts(1)))
    });
    let (model, panel) = workshop(Horizon::Finite(5), 500);
    agree(&SOLVERS, 1e-4, |settings| Box::new(Ccp::new(&model, &panel).settings(settings)));
    let smm = Smm::new(&model, &panel).variable("wear", &model, |&wear| wear as f64).copies(3);
    agree(&SOLVERS, 1.0, |settings| Box::new(smm.clone().settings(settings)));
    let people = people(300);
    agree(&SOLVERS[..2], 1e-4, |settings| Box::new(TreeMl::new(&people).settings(settings)));
    agree(&SOLVERS[..2], 0.2, |settings| Box::new(TreeSmm::new(&people).copies(2).settings(settings)));
}

#[test]
fn they_keep_bounds_and_report_a_search_that_was_cut_short() {
    let (model, panel) = workshop(Horizon::Infinite, 500);
    let bounded = Nfxp::new(&model, &panel).start("labour", 2.0).bounds("labour", 1.0, 3.0);
    let scoring = bounded.run().unwrap();
    for method in SOLVERS {
        let fit = bounded.clone().search_method(method).run().unwrap();
        approx::assert_relative_eq!(fit, scoring, max_relative = 1e-5);
        assert_eq!(fit.warnings(), [Warning::AtBound { parameters: vec!["labour".into()] }]);
        let Err(Error::NotConverged { fit }) =
            bounded.clone().search_method(method).start("mend", 9.0).max_iterations(1).run()
        else {
            panic!("{method} converged in one step");
        };
        assert_eq!((fit.search().stop, fit.search().iterations), (Stop::IterationLimit, 1));
    }
    assert!(
        message(bounded.search_method(SearchMethod::Lbfgs).maximiser(Maximiser::Em).run()).contains("EM")
    );
}

#[test]
fn the_criteria_of_moments_and_trees_are_problems_of_argmin() {
    use ddc::optim::Cost;
    use ddc::optim::argmin::core::{CostFunction, Gradient};

    let (model, panel) = workshop(Horizon::Infinite, 300);
    let smm = Smm::new(&model, &panel).variable("wear", &model, |&wear| wear as f64).copies(2);
    let (fit, objective) = (smm.run().unwrap(), smm.objective().unwrap());
    let point = objective.unknowns().point(fit.all_parameters()).unwrap();
    approx::assert_relative_eq!(
        2.0 * Cost::new(objective).cost(&point).unwrap(),
        fit.moments().unwrap().criterion,
        max_relative = 1e-12
    );

    let people = people(200);
    let fit = TreeMl::new(&people).run().unwrap();
    let estimator = TreeMl::new(&people).start_from(&fit);
    let objective = estimator.objective().unwrap();
    let point = objective.unknowns().start();
    let cost = Cost::new(objective);
    approx::assert_relative_eq!(
        -cost.cost(&point).unwrap(),
        fit.log_likelihood().unwrap(),
        max_relative = 1e-12
    );
    assert!(cost.gradient(&point).unwrap().iter().all(|slope| slope.abs() < 1e-3));
}
