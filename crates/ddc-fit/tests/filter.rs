//! The likelihood of models with persistent shocks.

use ddc_core::{Horizon, IndependentNormal, Logit, Model, Normal, Observation, Panel};
use ddc_fit::{Filter, Likelihood, Nfxp};
use ddc_models::SerialBus;
use ddc_solve::{Scenario, Simulation, solve_serial};
use ddc_testkit::{Farm, assert_close, assert_mean, message};
use rand::Rng;

fn copy(panel: &Panel, model: &ddc_core::Problem) -> Panel {
    Panel::from_histories(model, panel.people().map(|person| (person.id, person.observations.to_vec())))
        .unwrap()
}

#[test]
fn without_persistence_it_is_the_separable_normal_likelihood() {
    let (sds, theta) = ([0.5, 1.0, 0.8], [-0.5, -0.3, 0.6, 0.0, 1.2, 0.0, 0.4, 0.6]);
    // The weather adds to grain's variance, and the market to both crops' and to their covariance.
    let separable =
        Normal::new(&[[0.25, 0.0, 0.0], [0.0, 1.0 + 1.44 + 0.09, 0.3], [0.0, 0.3, 0.64 + 1.0]]).unwrap();
    for horizon in [Horizon::Infinite, Horizon::Finite(10)] {
        let [plain, serial] = [0, 2].map(|shocks| Farm { horizon, ..Farm::new(shocks) }.compile().unwrap());
        let panel =
            Simulation::new(50, 10).run(&ddc_solve::solve(&plain, &theta, &separable).unwrap()).unwrap();
        let want =
            Likelihood::new(&plain, &panel.counts()).unwrap().log_likelihood(&theta, &separable).unwrap();
        let got = Filter::new(&serial, &copy(&panel, &serial))
            .unwrap()
            .log_likelihood(&theta, &IndependentNormal::new(&sds).unwrap())
            .unwrap();
        assert_close([&got], [&want], 1e-8, "log likelihood");
    }
}

#[test]
fn a_history_and_its_paths_agree_with_importance_sampling() {
    let (model, rows) = (Farm::new(2).compile().unwrap(), [(2, 1), (1, 1), (1, 0), (2, 2), (2, 1)]);
    let (theta, history) = (
        model.parameters().values(),
        rows.iter().zip(0..).map(|(&(soil, crop), year)| Observation::new(year, soil, crop)),
    );
    let (solution, panel) = (
        solve_serial(&model, &theta, &Logit).unwrap(),
        Panel::from_histories(&model, [(0, history.collect::<Vec<_>>())]).unwrap(),
    );
    let mut random = ddc_core::engine::stream(1, ddc_core::engine::Purpose::Shocks, 0);
    let mut normal = || random.sample::<f64, _>(rand_distr::StandardNormal);
    let mut path = |_| {
        let (mut shocks, mut weight, mut path) = ([normal(), normal() / 0.84f64.sqrt()], 1.0, Vec::new());
        for (soil, crop) in rows {
            weight *= solution.choice_probabilities_given(soil, 0, &shocks).unwrap()[crop];
            path.push(shocks);
            shocks = [0.6 * shocks[0] * f64::from(crop > 0) + normal(), 0.4 * shocks[1] + normal()];
        }
        (weight, path)
    };
    let (paths, mut filter): (Vec<_>, _) =
        ((0..30_000).map(&mut path).collect(), Filter::new(&model, &panel).unwrap());
    assert_mean(
        paths.iter().map(|path| path.0),
        filter.log_likelihood(&theta, &Logit).unwrap().exp(),
        "likelihood",
    );
    let smoothed = filter.smooth(&theta, &Logit).unwrap();
    for ((year, shock), mean) in smoothed.means.indexed_iter() {
        let gaps = || paths.iter().map(|(weight, path)| (weight, path[year][shock] - mean));
        assert_mean(gaps().map(|(weight, gap)| weight * gap), 0.0, "mean");
        assert_mean(
            gaps().map(|(weight, gap)| weight * (gap * gap - smoothed.sds[[year, shock]].powi(2))),
            0.0,
            "sd",
        );
    }
}

#[test]
fn maximum_likelihood_recovers_the_truth_and_its_gradient_is_right() {
    let model = Farm::new(1).compile().unwrap();
    let panel = Simulation::new(300, 20)
        .run(&solve_serial(&model, &model.parameters().values(), &Logit).unwrap())
        .unwrap();
    let estimator = Nfxp::new(&model, &panel)
        .free("soil")
        .free("change")
        .transitions(ddc_fit::Transitions::Joint)
        .starts(1);
    assert!(estimator.diagnose().unwrap().gradient.iter().all(|check| check.agrees));
    let rest = Scenario::new(&model).long_run_share("rest", 0).unwrap();
    let fit = estimator.run().unwrap().with_quantities(&[rest]).unwrap();
    let true_rest =
        solve_serial(&model, &model.parameters().values(), &Logit).unwrap().long_run_choice_shares().unwrap()
            [0];
    for estimate in fit.estimates() {
        let truth =
            model.parameters().position(&estimate.name).map_or(true_rest, |i| model.parameters()[i].value());
        assert!((estimate.value - truth).abs() < 4.5 * estimate.std_error.unwrap(), "{fit}");
    }
    assert!(fit.warnings().is_empty(), "{fit}");
}

#[test]
fn high_persistence_refines_the_grid_or_is_refused() {
    let (bus, shocks) = (SerialBus::group4().bins(10).compile().unwrap(), SerialBus::shocks().unwrap());
    let panel =
        Simulation::new(5, 40).run(&solve_serial(&bus, &[-0.3, -4.0, 0.5], &shocks).unwrap()).unwrap();
    let (mut filter, theta) = (Filter::new(&bus, &panel).unwrap(), [-0.3, -4.0, 0.97]);
    let mut finest = ddc_solve::engine::GridSolver::new(&bus, 1e-12).unwrap();
    let want = ddc_fit::engine::Histories::new(&bus, &panel)
        .unwrap()
        .log_likelihood(finest.solve(&theta, &shocks, 3).unwrap())
        .unwrap();
    assert!((filter.log_likelihood(&theta, &shocks).unwrap() - want).abs() < 1e-4);
    assert!(message(filter.log_likelihood(&[-0.3, -4.0, 0.99999], &shocks)).contains("0.99999"));
}

#[test]
fn long_gaps_and_counts_are_refused_by_name() {
    let model = Farm::new(1).compile().unwrap();
    let panel = Panel::from_histories(
        &model,
        [("north field", [1, 2, 4000].map(|year| Observation::new(year, 0, 1)).to_vec())],
    )
    .unwrap();
    for message in [message(Filter::new(&model, &panel)), message(Nfxp::new(&model, &panel).run())] {
        assert!(message.contains("north field") && message.contains("4000"), "{message}");
    }
    assert!(message(Nfxp::new(&model, &panel.counts()).run()).contains("need a panel"));
    assert!(message(Likelihood::new(&model, &panel.counts())).contains("persistent"));
}
