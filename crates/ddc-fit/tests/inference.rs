//! Standard errors and tests against numerical derivatives of a likelihood written by hand.

use ddc_core::{Compiled, FreeTransitions, Logit, Model, Observation, Panel, TransitionCounts};
use ddc_fit::StandardErrors::{self, Bhhh, Bootstrap, Clustered, Hessian, Sandwich};
use ddc_fit::{Fit, Nfxp, Restriction, Transitions, Warning};
use ddc_math::linalg::Cholesky;
use ddc_models::Bus;
use ddc_solve::{Scenario, Simulation, solve};
use ddc_testkit::{Plant, RandomModel, Shape, assert_close, derivative, message};
use ndarray::{Array1, Array2, Axis, s};

fn sample(people: usize, seed: u64) -> (Compiled<usize, bool>, Panel) {
    let model = Plant::compiled(("price", 3.0), ("upkeep", 0.5), ("drift", 0.4));
    let panel = Plant::simulate(std::slice::from_ref(&model), |_| 0.0, (people, 10), seed).0;
    (model, panel)
}

fn errors(fit: &Fit) -> Vec<f64> {
    fit.estimates().iter().map(|estimate| estimate.std_error.unwrap()).collect()
}

/// By observation: the log probability of its choice, and of the move that led to it.
fn terms(model: &Compiled<usize, bool>, panel: &Panel, theta: &[f64]) -> Vec<[f64; 2]> {
    let probabilities = Plant::probabilities(model, theta);
    let of = |rows: &[Observation]| Plant::log_likelihood(&probabilities, theta[2], rows);
    let person = |rows: &[Observation]| {
        (0..rows.len()).map(|i| [of(&rows[i..=i])[0], of(&rows[i.max(1) - 1..=i])[1]]).collect::<Vec<_>>()
    };
    panel.people().flat_map(|own| person(own.observations)).collect()
}

/// By observation and parameter, for the choices and for the moves.
fn scores(model: &Compiled<usize, bool>, panel: &Panel, theta: &[f64]) -> [Array2<f64>; 2] {
    let moved = |k: usize, step: f64| {
        terms(model, panel, &(0..3).map(|i| theta[i] + step * f64::from(i == k)).collect::<Vec<_>>())
    };
    let sides = [0, 1, 2].map(|k| [moved(k, 1e-5), moved(k, -1e-5)]);
    [0, 1].map(|term| {
        Array2::from_shape_fn((sides[0][0].len(), 3), |(i, k)| {
            (sides[k][0][i][term] - sides[k][1][i][term]) / 2e-5
        })
    })
}

fn inverse(matrix: &Array2<f64>) -> Array2<f64> {
    Cholesky::new(matrix.t().dot(matrix).view()).unwrap().inverse().dot(&matrix.t())
}

#[test]
fn every_kind_of_error_agrees_with_numerical_derivatives() {
    let (model, plain) = sample(60, 1);
    let weighted = plain.clone().with_weights(|id| Some(1.0 + id.parse::<f64>().ok()? % 3.0)).unwrap();
    for (panel, how) in [&plain, &weighted]
        .into_iter()
        .flat_map(|panel| [(panel, Transitions::Joint), (panel, Transitions::TwoStage)])
    {
        let weights: Array1<f64> = panel.people().flat_map(|person| [person.weight; 10]).collect();
        let (weights, joint) = (weights.insert_axis(Axis(1)), how == Transitions::Joint);
        let equations = |theta: &[f64]| {
            let [mut of_choices, of_moves] = scores(&model, panel, theta);
            of_choices.column_mut(2).mapv_inplace(|score| if joint { score } else { 0.0 });
            (of_choices + of_moves) * &weights
        };
        let estimator = Nfxp::new(&model, panel).transitions(how);
        let theta = estimator.run().unwrap().theta();
        let own = equations(&theta);
        assert_close(&own.sum_axis(Axis(0)), &[0.0; 3], 1e-4, "first-order conditions");
        let slopes = Array2::from_shape_fn((3, 3), |(i, k)| {
            -derivative(
                |step| {
                    equations(&(0..3).map(|j| theta[j] + step * f64::from(j == k)).collect::<Vec<_>>())
                        .column(i)
                        .sum()
                },
                1e-2,
            )
        });
        let by_person = own.to_shape((60, 10, 3)).unwrap().sum_axis(Axis(1));
        let mut outer = (&own / &weights).t().dot(&own);
        let blocks = |matrix: &Array2<f64>| {
            Array2::from_shape_fn((3, 3), |(i, j)| matrix[[i, j]] * f64::from(joint || (i == 2) == (j == 2)))
        };
        if !joint {
            let of_choices = &scores(&model, panel, &theta)[0];
            outer = blocks(&outer);
            outer.slice_mut(s![..2, 2]).assign(&own.slice(s![.., ..2]).t().dot(&of_choices.column(2)));
        }
        let kinds = [
            (Hessian, &slopes, blocks(&slopes)),
            (Bhhh, &outer, blocks(&outer)),
            (Sandwich, &slopes, own.t().dot(&own)),
            (Clustered, &slopes, by_person.t().dot(&by_person)),
        ];
        for (kind, bread, filling) in kinds {
            let (fit, want) = (
                estimator.clone().standard_errors(kind).run().unwrap(),
                inverse(bread).dot(&filling).dot(&inverse(bread).t()),
            );
            assert_close(
                &(fit.covariance().unwrap() * 100.0),
                &(want * 100.0),
                2e-4,
                &format!("{kind}, {how:?}"),
            );
            assert_eq!(
                fit.warnings().contains(&Warning::WeightsIgnored { kind }),
                panel.is_weighted() && matches!(kind, Hessian | Bhhh)
            );
            assert_eq!(fit.to_string().ends_with("allowing for the first stage"), !joint);
        }
    }
    assert_eq!(Nfxp::new(&model, &weighted).run().unwrap().standard_error_kind(), Clustered);
}

#[test]
fn rusts_joint_fit_of_group_4_is_reproduced_from_its_totals() {
    let bus = Bus::new(&[1.0; 3]).free_increments().compile().unwrap();
    let (counts, mut increments) = (Bus::group4_counts(&bus).unwrap(), TransitionCounts::none(&bus));
    increments.add_outcomes("increment", &[1682.0, 2555.0, 55.0]).unwrap();
    let estimator = Nfxp::new(&bus, &counts).transition_counts(&increments);
    let joint = estimator.clone().transitions(Transitions::Joint).run().unwrap();
    assert_close(&joint.theta()[..4], &[10.074978, 2.293050, 0.391915, 0.595272], 1e-6, "estimates");
    assert_close(&errors(&joint)[..4], &[1.351323, 0.553995, 0.007452, 0.007492], 2e-6, "errors");
    assert_close(
        [&(joint.log_likelihood().unwrap() + joint.transition_log_likelihood().unwrap())],
        [&-3304.15483552],
        1e-11,
        "log likelihood",
    );
    assert_close(
        &estimator.run().unwrap().theta()[..3],
        &[10.074942, 2.293093, 1682.0 / 4292.0],
        1e-6,
        "two stages",
    );

    let known = Bus::group4().compile().unwrap();
    let sandwich =
        Nfxp::new(&known, &Bus::group4_counts(&known).unwrap()).standard_errors(Sandwich).run().unwrap();
    assert_close(&errors(&sandwich), &[1.154788, 0.483182], 5e-6, "sandwich");
    assert!(message(Nfxp::new(&bus, &counts).run()).contains("none are observed"));
}

#[test]
fn free_transitions_are_the_frequencies() {
    let original = RandomModel::new(Shape::Tangle, 8, 2, 0.8, 3);
    let solution = solve(&original.compile().unwrap(), &original.parameters().values(), &Logit).unwrap();
    let (model, panel) = (
        FreeTransitions::new(original).unwrap().compile().unwrap(),
        Simulation::new(300, 20).run(&solution).unwrap(),
    );
    let fit = Nfxp::new(&model, &panel).run().unwrap();
    let pairs = panel.people().flat_map(|person| person.observations.windows(2));
    let next: Vec<usize> = pairs
        .filter(|pair| (pair[0].state(), pair[0].choice()) == (3, 1))
        .map(|pair| pair[1].state())
        .collect();
    let share =
        next.iter().filter(|&state| Some(state) == next.iter().min()).count() as f64 / next.len() as f64;
    let estimate = fit.estimate("next(3, 1)_0").unwrap();
    assert_close(
        &[estimate.value, estimate.std_error.unwrap()],
        &[share, (share * (1.0 - share) / next.len() as f64).sqrt()],
        1e-7,
        "frequency",
    );
    assert!(fit.warnings().is_empty() && (fit.theta()[0] - 0.8).abs() < 4.0 * errors(&fit)[0], "{fit}");
}

#[test]
fn the_bootstrap_agrees_with_clustered_errors_on_any_number_of_threads() {
    let (model, panel) = sample(400, 2);
    let renewals = [Scenario::new(&model).scale("price", 0.5).long_run_share("renewals", true).unwrap()];
    let fit = |kind: StandardErrors, threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| {
            Nfxp::new(&model, &panel).standard_errors(kind).run().unwrap().with_quantities(&renewals).unwrap()
        })
    };
    let (bootstrap, clustered) = (fit(Bootstrap(1000), 3), fit(Clustered, 1));
    let ratios: Vec<f64> = errors(&bootstrap).iter().zip(errors(&clustered)).map(|(a, b)| a / b).collect();
    // A standard deviation of 1,000 draws has a relative error of 1/√2000.
    assert_close(&ratios, &[1.0; 4], 4.5 / 2000f64.sqrt(), "ratios");
    assert_eq!(
        bootstrap.bootstrap_draws("renewals").unwrap(),
        fit(Bootstrap(1000), 1).bootstrap_draws("renewals").unwrap()
    );
    let (got, want) = (
        bootstrap.bootstrap_interval("price", 0.9).unwrap(),
        clustered.estimates()[0].interval(0.9).unwrap(),
    );
    assert_close(&[got.0 - want.0, got.1 - want.1], &[0.0; 2], 0.4 * errors(&clustered)[0], "percentiles");
}

#[test]
fn bootstrap_samples_without_estimates_are_counted() {
    let model = Plant::compiled(("price", 3.0), ("upkeep", 0.5), ("drift", 0.4));
    let history = |id| {
        (
            id,
            (0..6).map(move |period| {
                Observation::new(period as i64, period, usize::from(id == 0 && period % 3 == 2))
            }),
        )
    };
    let panel = Panel::from_histories(&model, (0..5).map(history)).unwrap();
    let fit = Nfxp::new(&model, &panel).fix("drift", 0.4).standard_errors(Bootstrap(400)).run().unwrap();
    let [
        Warning::ImpossibleMoves { moves: 1, .. },
        Warning::FewPeople { people: 5 },
        Warning::FailedSamples { failed, samples: 400 },
        Warning::OnePerson { .. },
    ] = fit.warnings()
    else {
        panic!("{fit}")
    };
    // Only person 0 ever renews, and a sample lacks them with probability 0.8⁵.
    assert!(
        (*failed as f64 - 400.0 * 0.32768).abs() < 4.5 * (400.0 * 0.32768 * 0.67232f64).sqrt(),
        "{failed}"
    );
    assert!(
        message(Nfxp::new(&model, &panel.counts()).fix("drift", 0.4).standard_errors(Clustered).run())
            .contains("need a panel")
    );
}

#[test]
fn wald_likelihood_ratio_and_profile_fit_together() {
    let (model, panel) = sample(2000, 3);
    let estimator = Nfxp::new(&model, &panel).transitions(Transitions::Joint);
    let fit = estimator.run().unwrap();
    let z = (fit.theta()[0] - 3.1) / errors(&fit)[0];
    let one = fit.wald_test(&[Restriction::value("price", 3.1)]).unwrap();
    assert_close(
        &[one.statistic, one.p_value],
        &[z * z, 2.0 * ddc_math::special::normal_cdf(-z.abs())],
        1e-10,
        "Wald",
    );

    let wald = fit
        .wald_test(&[Restriction::value("price", 3.0), Restriction::linear(&[("upkeep", 2.0)], 1.0)])
        .unwrap();
    let restricted = estimator.clone().fix("price", 3.0).fix("upkeep", 0.5).run().unwrap();
    let ratio = fit.likelihood_ratio_test(&restricted).unwrap();
    assert_close(
        &[ratio.statistic, ratio.p_value],
        &[wald.statistic, (-0.5 * ratio.statistic).exp()],
        0.03,
        "in a large sample",
    );

    let (low, high) = estimator.profile_interval("price", 0.95).unwrap();
    for point in estimator.profile("price", &[high, low]).unwrap() {
        let refitted =
            fit.likelihood_ratio_test(&estimator.clone().fix("price", point.value).run().unwrap()).unwrap();
        assert_close(&[point.likelihood_ratio, refitted.statistic], &[3.841459; 2], 1e-4, "profile");
    }
    assert_eq!(
        estimator.clone().bounds("price", 0.0, high - 0.01).profile_interval("price", 0.95).unwrap().1,
        high - 0.01
    );

    assert!(message(restricted.likelihood_ratio_test(&fit)).contains("fewer free parameters"));
    assert!(
        message(Nfxp::new(&model, &panel).run().unwrap().likelihood_ratio_test(&restricted))
            .contains("first stage")
    );
    assert!(
        message(
            fit.wald_test(&[Restriction::equal("price", "upkeep"), Restriction::equal("upkeep", "price")])
        )
        .contains("implied")
    );
    assert!(message(fit.wald_test(&[])).contains("one or more"));
}

#[test]
fn fitted_shares_are_the_mean_probabilities() {
    let (model, panel) = sample(50, 4);
    let fit = Nfxp::new(&model, &panel).run().unwrap();
    let (probabilities, shares) =
        (fit.solution().unwrap().choice_probabilities(), fit.choice_shares(|state, _| state > 2));
    let worn: Vec<_> = panel.observations().iter().filter(|row| row.state() > 2).collect();
    let mean =
        |of: &dyn Fn(&Observation) -> f64| worn.iter().map(|row| of(row)).sum::<f64>() / worn.len() as f64;
    let want =
        [mean(&|row| row.choice() as f64), mean(&|row| probabilities[[row.state(), 1]]), worn.len() as f64];
    assert_close(
        &[shares[&true].observed[1], shares[&true].fitted[1], shares[&true].observations],
        &want,
        1e-12,
        "shares",
    );
}

#[test]
fn bad_weights_are_refused_by_person() {
    let panel = sample(3, 0).1;
    assert!(
        message(panel.clone().with_weights(|id| (id != "1").then_some(1.0)))
            .contains("person 1, period 0: the weight is missing")
    );
    assert!(message(panel.with_weights(|_| Some(-1.0))).contains("the weight is -1"));
}
