//! The estimators, against the full solution and against their own definitions.

use ddc_ccp::{Ccp, FirstStage, Representation, Steps, Update, value_differences};
use ddc_core::{Compiled, Counts, Horizon, Logit, Model, NestedLogit, Normal, Panel, Policy, Shocks};
use ddc_fit::{Error, Fit, LatentTypes, Maximiser, Nfxp, StandardErrors, Transitions};
use ddc_mix::GumbelMixture;
use ddc_models::Bus;
use ddc_solve::{Simulation, solve};
use ddc_testkit::{
    Forgetting, Plant, RandomModel, SHAPES, Stock, assert_close, derivative, distance, message,
};

fn simulate(model: &Compiled<usize, usize>, shocks: &dyn Shocks, people: usize) -> Panel {
    Simulation::new(people, 8)
        .seed(5)
        .run(&solve(model, &model.parameters().values(), shocks).unwrap())
        .unwrap()
}

fn errors(fit: &Fit) -> Vec<f64> {
    fit.estimates().iter().map(|estimate| estimate.std_error.unwrap()).collect()
}

#[test]
fn npl_reaches_the_maximum_likelihood_on_every_graph() {
    let families: [Box<dyn Shocks>; 3] = [
        Box::new(Logit),
        Box::new(Normal::standard(3).unwrap()),
        Box::new(GumbelMixture::new(&[0.6, 0.4], &[[0.5, -1.0], [-1.0, 1.0]], &[0.7, 1.6]).unwrap()),
    ];
    for ((seed, shape), shocks) in (0..).zip(SHAPES).zip(families.iter().cycle()) {
        let model = RandomModel::new(shape, 16, 3, 0.9, seed).compile().unwrap();
        let panel = simulate(&model, &**shocks, 600);
        let bhhh = StandardErrors::Bhhh;
        for transitions in [Transitions::TwoStage, Transitions::Joint] {
            let full = Nfxp::new(&model, &panel)
                .shocks(&**shocks)
                .free("drift")
                .transitions(transitions)
                .standard_errors(bhhh)
                .run()
                .unwrap();
            let npl = Ccp::new(&model, &panel)
                .shocks(&**shocks)
                .free("drift")
                .transitions(transitions)
                .standard_errors(bhhh)
                .run()
                .unwrap();
            assert!(distance(&npl, &full) < 1e-4 && npl.warnings().is_empty(), "{shape:?}\n{npl}\n{full}");
            assert_close(&errors(&npl), &errors(&full), 1e-5, "errors");
            assert_close(
                &[npl.log_likelihood().unwrap()],
                &[full.log_likelihood().unwrap()],
                1e-8,
                "likelihood",
            );
            assert_close(
                &npl.choice_shares(|state, _| state)[&3].fitted,
                &full.choice_shares(|state, _| state)[&3].fitted,
                1e-5,
                "shares",
            );
        }
    }
}

#[test]
fn npl_estimates_the_discount_and_the_shocks() {
    let (model, shocks) = (
        Stock(Forgetting::Halving, Horizon::Infinite).compile().unwrap(),
        NestedLogit::new(&[vec![0, 1], vec![2]], &[0.6, 1.0]).unwrap(),
    );
    let panel = simulate(&model, &shocks, 20_000);
    let full = Nfxp::new(&model, &panel).estimate_shocks(&shocks).free("discount").starts(1).run().unwrap();
    let npl = Ccp::new(&model, &panel).estimate_shocks(&shocks).free("discount").starts(2).run().unwrap();
    assert!(distance(&npl, &full) < 1e-4 && full.estimates().len() == 5, "{npl}\n{full}");
}

#[test]
fn steps_approach_the_maximum_and_each_factors_once() {
    let bus = Bus::group4().compile().unwrap();
    let counts = Bus::group4_counts(&bus).unwrap();
    let full = Nfxp::new(&bus, &counts).run().unwrap();
    let dense = ddc_solve::SolverSettings::new().method(ddc_solve::SolverMethod::NewtonDense);
    let fits = [1, 2, 4, 7]
        .map(|steps| Ccp::new(&bus, &counts).steps(Steps::Fixed(steps)).solver(dense).run().unwrap());
    let gaps = fits.each_ref().map(|fit| distance(fit, &full));
    assert!(gaps[0] > 0.1 && gaps[2] < 0.1 * gaps[1] && gaps[3] < 1e-4, "{gaps:?}");
    // Trying one more step, and coming back from it, take two more.
    assert_eq!(fits.each_ref().map(|fit| fit.work().factorisations), [3, 4, 6, 9]);
    assert!(fits[1].likelihood_ratio_test(&fits[0]).unwrap_err().to_string().contains("pseudo"));

    let Err(Error::NotConverged { fit }) = Ccp::new(&bus, &counts).max_iterations(2).run() else {
        panic!("it converged")
    };
    assert!(fit.search().distance > 1e-3);
}

/// The pseudo-likelihood from the public value differences.
fn pseudo_likelihood(
    model: &Compiled<usize, usize>,
    panel: &Panel,
    policy: &Policy,
    how: &Representation,
    theta: &[f64],
    shocks: &dyn Shocks,
) -> f64 {
    let values = value_differences(model, theta, shocks, policy, how, 0).unwrap();
    let logs = |cell: ndarray::ArrayView1<'_, f64>| shocks.log_choice_probabilities(&cell.to_vec()).unwrap();
    let logs: Vec<Vec<f64>> = values.rows().into_iter().map(logs).collect();
    let period = |period: i64| if model.horizon() == Horizon::Infinite { 0 } else { period as usize };
    panel
        .observations()
        .iter()
        .map(|row| logs[period(row.period()) * model.state_count() + row.state()][row.choice()])
        .sum()
}

#[test]
fn one_step_maximises_the_pseudo_likelihood_in_every_kind_of_parameter() {
    let shocks = NestedLogit::new(&[vec![0, 1], vec![2]], &[0.6, 1.0]).unwrap();
    for horizon in [Horizon::Infinite, Horizon::Finite(8)] {
        let model = Stock(Forgetting::Halving, horizon).compile().unwrap();
        let panel = simulate(&model, &shocks, 20_000);
        let policy = FirstStage::frequencies().estimate(&model, &panel).unwrap().0;
        for how in [Representation::policy_valuation(), Representation::sequences(&model, |_, _| vec![2; 3])]
        {
            for free in [&["curve", "discount"][..], &["drift"]] {
                let estimator =
                    free.iter().fold(Ccp::new(&model, &panel), |estimator, name| estimator.free(name));
                let estimator =
                    estimator.transitions(Transitions::FromChoices).estimate_shocks(&shocks).starts(1);
                let fit = estimator.representation(how.clone()).steps(Steps::Fixed(1)).run().unwrap();
                for estimate in fit.estimates() {
                    let moved = |change: f64| {
                        let (mut theta, mut shocks) = (fit.theta(), fit.shocks().unwrap().boxed());
                        match model.parameters().position(&estimate.name) {
                            Ok(i) => theta[i] += change,
                            Err(_) => shocks.set_parameters(&[estimate.value + change, 1.0]).unwrap(),
                        }
                        pseudo_likelihood(&model, &panel, &policy, &how, &theta, &*shocks)
                    };
                    assert_close(&[moved(0.0)], &[fit.log_likelihood().unwrap()], 1e-11, "value");
                    assert!(
                        derivative(moved, 1e-3).abs() < 2e-3,
                        "{}: {}\n{fit}",
                        estimate.name,
                        derivative(moved, 1e-3)
                    );
                }
            }
        }
    }
}

/// On data without sampling error, the variance is Σ n·(∂estimate/∂n)², with the first stage fitted anew.
#[test]
fn errors_of_finite_dependence_are_the_delta_method_through_the_first_stage() {
    let probit = Normal::standard(3).unwrap();
    for (shocks, horizon) in [(&Logit as &dyn Shocks, Horizon::Finite(3)), (&probit, Horizon::Infinite)] {
        let model = Stock(Forgetting::Renewal, horizon).compile().unwrap();
        let (layout, solution) =
            (model.layout(), solve(&model, &model.parameters().values(), shocks).unwrap());
        let counts = solution.expected_counts(1e4).unwrap();
        let saturated =
            FirstStage::logit(&model, |&stock| (0..8).map(|own| f64::from(own == stock)).collect::<Vec<_>>());
        let saturated = if layout.periods() > 1 {
            saturated.period_basis(|period| [0, 1, 2].map(|own| f64::from(own == period)))
        } else {
            saturated
        };
        let narrow = FirstStage::kernel(&model, |&stock| [stock as f64], &[0.3]);
        for (stage, tolerance) in [(FirstStage::frequencies(), 1e-3), (saturated, 1e-3), (narrow, 5e-3)] {
            let fit = |counts: &Counts, stage: &FirstStage| {
                let estimator = Ccp::new(&model, counts).shocks(shocks).free("discount").tolerance(1e-9);
                estimator
                    .first_stage(stage.clone())
                    .representation(Representation::finite_dependence())
                    .run()
                    .unwrap()
            };
            let (base, mut variances) = (fit(&counts, &stage), [0.0; 4]);
            for (option, &count) in counts.by_option().iter().enumerate().filter(|option| *option.1 > 0.0) {
                let ((state, choice), mut more) = (layout.state_and_choice(option), counts.clone());
                more.add((option / layout.option_len()) as i64, state, choice, 1e-4 * count).unwrap();
                for ((variance, new), old) in
                    variances.iter_mut().zip(fit(&more, &stage).estimates()).zip(base.estimates())
                {
                    *variance += count * ((new.value - old.value) / (1e-4 * count)).powi(2);
                }
            }
            let ratios = |fit: &Fit| {
                errors(fit)
                    .iter()
                    .zip(variances)
                    .map(|(error, variance)| error / variance.sqrt())
                    .collect::<Vec<_>>()
            };
            assert_close(&ratios(&base), &[1.0; 4], tolerance, &format!("{stage:?}"));
            let naive = ratios(&fit(&counts, &FirstStage::known(&solution.policy().unwrap())));
            assert!(
                naive.iter().any(|ratio| (ratio - 1.0).abs() > 0.03),
                "the first stage should matter: {naive:?}"
            );
        }
    }
}

#[test]
fn finite_dependence_looks_only_near_the_data() {
    let bus = Bus::group4().bins(100_000).discount(0.9).compile().unwrap();
    let fit = Ccp::new(&bus, &Bus::group4_counts(&bus).unwrap())
        .representation(Representation::finite_dependence())
        .run()
        .unwrap();
    assert_eq!((fit.ccps().unwrap().cells, fit.work()), (80, ddc_solve::Work::default()));
}

#[test]
fn simulated_representations_come_near_the_exact_ones_and_take_the_bootstrap() {
    let model = Stock(Forgetting::Renewal, Horizon::Infinite).compile().unwrap();
    let panel = simulate(&model, &Logit, 3000);
    let estimator = Ccp::new(&model, &panel).steps(Steps::Fixed(1));
    let simulated = Representation::finite_dependence().simulated(2000).unwrap();
    for (how, exact) in [
        (Representation::forward_simulation(2000, 60), Representation::policy_valuation()),
        (simulated, Representation::finite_dependence()),
    ] {
        for estimator in [estimator.clone().free("discount"), estimator.clone().free("drift")] {
            let exact = estimator.clone().representation(exact.clone()).run().unwrap();
            let estimator = estimator.representation(how.clone());
            let fit = estimator.clone().standard_errors(StandardErrors::Bootstrap(60)).run().unwrap();
            assert!(distance(&fit, &exact) < 0.7, "{fit}\n{exact}");
            // The sd of 60 draws has a relative error of 9%.
            assert!(
                errors(&fit).iter().zip(errors(&exact)).all(|(a, b)| (a / b).ln().abs() < 0.42),
                "{fit}\n{exact}"
            );
            assert!(
                message(estimator.standard_errors(StandardErrors::Hessian).run())
                    .contains("the values are simulated")
            );
        }
    }
    let forward = estimator.representation(Representation::forward_simulation(10, 60));
    let noisy = forward.clone().standard_errors(StandardErrors::Omitted).run().unwrap();
    assert!(matches!(noisy.warnings(), [ddc_fit::Warning::FewPaths { .. }]), "{noisy}");
    // These paths are long enough at the starting discount, and not at the estimate.
    let short = forward
        .clone()
        .representation(Representation::forward_simulation(500, 4))
        .free("discount")
        .start("discount", 0.1);
    let short = short.standard_errors(StandardErrors::Omitted).run().unwrap();
    assert!(
        short.warnings().iter().any(|warning| matches!(warning, ddc_fit::Warning::ShortPaths { .. })),
        "{short}"
    );
    assert!(message(forward.clone().steps(Steps::Converged).run()).contains("cannot run to convergence"));
    assert!(
        message(forward.clone().free("drift").transitions(Transitions::Joint).run())
            .contains("in a first stage")
    );
    assert!(message(forward.clone().steps(Steps::Fixed(0)).run()).contains("steps is 0"));
    assert!(message(forward.update(Update::FromData).run()).contains("only latent types"));
}

fn plants(drifts: [(&str, f64); 2]) -> [Compiled<usize, bool>; 2] {
    [
        Plant::compiled(("cheap", 1.0), ("upkeep", 0.5), drifts[0]),
        Plant::compiled(("dear", 3.5), ("upkeep", 0.5), drifts[1]),
    ]
}

#[test]
fn latent_types_reach_the_maximum_likelihood_or_come_near() {
    for models in [plants([("drift", 0.5); 2]), plants([("slow", 0.0), ("fast", 1.0)])] {
        let panel = Plant::simulate(&models, |wear| 0.3 + 0.08 * wear as f64, (1500, 15), 2).0;
        let types = LatentTypes::new(&models).covariate("wear", |&wear| wear as f64);
        let full = Nfxp::with_types(&types, &panel).starts(1).run().unwrap();
        let estimator = Ccp::with_types(&types, &panel).starts(1).standard_errors(StandardErrors::Omitted);
        let by_renewal = estimator.clone().representation(Representation::finite_dependence());
        let both = |estimator: Ccp<'_>| {
            let [direct, em] =
                [Maximiser::Direct, Maximiser::Em].map(|how| estimator.clone().maximiser(how).run().unwrap());
            assert_close(&em.theta(), &direct.theta(), 1e-4, "EM");
            distance(&direct, &full)
        };
        assert!(both(estimator.clone()) < 1e-3);
        assert!(both(estimator.clone().update(Update::FromData)) < 0.5);
        assert!(both(by_renewal.clone().update(Update::FromModel)) < 3.0);
        assert!(both(by_renewal.clone()) < 3.0);

        // At the fixed point the CCPs are the frequencies, weighted by the type probabilities.
        let fit = by_renewal.clone().run().unwrap();
        let (posteriors, mut likelihood) = (&fit.type_probabilities().unwrap().probabilities, 0.0);
        let logs = [0, 1].map(|s| {
            let mut counts = Counts::none(&models[s]);
            for (person, weight) in panel.people().zip(posteriors.column(s)) {
                person
                    .observations
                    .iter()
                    .for_each(|row| counts.add(0, row.state(), row.choice(), *weight).unwrap());
            }
            let policy = FirstStage::frequencies().estimate(&models[s], &counts).unwrap().0;
            let theta: Vec<f64> =
                models[s].parameters().iter().map(|own| fit.estimate(own.name()).unwrap().value).collect();
            let values = value_differences(
                &models[s],
                &theta,
                &Logit,
                &policy,
                &Representation::finite_dependence(),
                0,
            )
            .unwrap();
            (
                ndarray::Array2::from_shape_fn((6, 2), |(x, j)| {
                    values[[0, x, j]].exp() / (1.0 + values[[0, x, 1]].exp())
                }),
                theta[2],
            )
        });
        for person in panel.people() {
            let index = fit.estimate("type_1").unwrap().value
                + fit.estimate("type_1:wear").unwrap().value * person.observations[0].state() as f64;
            let of_type = |s: usize| {
                Plant::log_likelihood(&logs[s].0, logs[s].1, person.observations).iter().sum::<f64>().exp()
            };
            likelihood += ((of_type(0) + index.exp() * of_type(1)) / (1.0 + index.exp())).ln();
        }
        assert_close(
            &[likelihood],
            &[fit.log_likelihood().unwrap() + fit.transition_log_likelihood().unwrap_or(0.0)],
            1e-7,
            "fixed point",
        );
        assert!(message(by_renewal.steps(Steps::Fixed(3)).run()).contains("latent types need"));
    }
}

#[test]
fn results_do_not_depend_on_the_threads() {
    let models = plants([("drift", 0.5); 2]);
    let panel = Plant::simulate(&models, |_| 0.5, (300, 12), 3).0;
    let run = |threads: usize| {
        let estimator = || {
            Ccp::with_types(&LatentTypes::new(&models), &panel)
                .representation(Representation::finite_dependence().simulated(100).unwrap())
        };
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| {
            estimator().standard_errors(StandardErrors::Bootstrap(6)).run().unwrap().estimates().to_vec()
        })
    };
    assert_eq!(run(1), run(3));
}
/// On counts that no parameters fit, plain steps go round for ever.
#[test]
fn damping_ends_a_cycle() {
    use rand::Rng;
    let model = RandomModel::new(SHAPES[0], 8, 2, 0.99, 280).compile().unwrap();
    let (mut random, mut counts) =
        (ddc_core::engine::stream(280, ddc_core::engine::Purpose::Shocks, 0), Counts::none(&model));
    for (state, choice) in (0..8).flat_map(|state| model.rows_of_state(state).map(move |row| (state, row.0)))
    {
        counts.add(0, state, choice, random.random_range(0.0..4.0f64).exp().round()).unwrap();
    }
    let (full, estimator) =
        (Nfxp::new(&model, &counts).fix("c", 0.0).run().unwrap(), Ccp::new(&model, &counts).fix("c", 0.0));
    assert!(distance(&estimator.clone().steps(Steps::Fixed(200)).run().unwrap(), &full) > 1.0);
    let damped = estimator.run().unwrap();
    assert!(distance(&damped, &full) < 1e-4 && damped.ccps().unwrap().step_length < 1.0);
    assert_close(&errors(&damped), &errors(&full), 1e-5, "Hessian errors");
}

#[test]
#[ignore = "a Monte Carlo study of a minute"]
fn intervals_of_finite_dependence_cover_at_their_nominal_rate() {
    let model = Stock(Forgetting::Renewal, Horizon::Infinite).compile().unwrap();
    let truth = solve(&model, &model.parameters().values(), &Logit).unwrap();
    for kind in [StandardErrors::Bhhh, StandardErrors::Sandwich, StandardErrors::Clustered] {
        let names = ["effort", "reset", "burden", "drift", "discount"];
        let study = names.iter().fold(ddc_fit::MonteCarlo::new(2000), |study, name| {
            study.truth(name, model.parameters()[model.parameters().position(name).unwrap()].value())
        });
        let study = study.run(|seed| {
            let panel = Simulation::new(20_000, 4).seed(seed).run(&truth)?;
            let estimator = Ccp::new(&model, &panel).free("drift").free("discount").standard_errors(kind);
            estimator.representation(Representation::finite_dependence()).run()
        });
        let study = study.unwrap();
        println!("{kind}\n{study}");
        // 4.5 standard errors of a share of 2,000.
        assert!(study.summaries().iter().all(|own| (own.coverage.unwrap() - 0.95).abs() < 0.022));
    }
}
