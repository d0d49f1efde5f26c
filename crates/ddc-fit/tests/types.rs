//! Latent types against a likelihood written by hand.

use ddc_core::{Compiled, Model, Observation, Panel};
use ddc_fit::{Fit, LatentTypes, Maximiser, Nfxp, StandardErrors, Warning};
use ddc_math::special::logistic;
use ddc_solve::Scenario;
use ddc_testkit::{Plant, assert_close, assert_mean, derivative, message};
use ndarray::Array2;
use rayon::prelude::*;

type Models = [Compiled<usize, bool>; 2];

fn models(drifts_differ: bool) -> Models {
    let drift = if drifts_differ { ("fast_drift", 1.2) } else { ("drift", 0.2) };
    [
        Plant::compiled(("cheap", 1.5), ("upkeep", 0.6), ("drift", 0.2)),
        Plant::compiled(("dear", 5.0), ("upkeep", 0.6), drift),
    ]
}

fn types(models: &Models) -> LatentTypes<usize, bool> {
    LatentTypes::new(models).covariate("wear", |&wear| wear as f64)
}

fn simulate(models: &Models, size: (usize, usize), seed: u64) -> (Panel, Vec<usize>) {
    Plant::simulate(models, |wear| logistic(-0.5 + 0.3 * wear as f64), size, seed)
}

/// Each person's log likelihood and probability of the second type. The point is cheap, upkeep,
/// drift, dear, fast_drift, and the two coefficients.
fn by_hand(models: &Models, panel: &Panel, x: &[f64]) -> Vec<(f64, f64)> {
    let thetas = [[x[0], x[1], x[2]], [x[3], x[1], x[4]]];
    let tables = [0, 1].map(|s| Plant::probabilities(&models[s], &thetas[s]));
    let person = |rows: &[Observation]| {
        let chance = logistic(x[5] + x[6] * rows[0].state() as f64);
        let [first, second] =
            [0, 1].map(|s| Plant::log_likelihood(&tables[s], thetas[s][2], rows).iter().sum::<f64>().exp());
        let total = (1.0 - chance) * first + chance * second;
        (total.ln(), chance * second / total)
    };
    panel.people().map(|own| person(own.observations)).collect()
}

fn values(fit: &Fit) -> Vec<f64> {
    fit.estimates().iter().map(|estimate| estimate.value).collect()
}

#[test]
fn the_maximum_its_errors_and_the_posteriors_agree_with_the_likelihood_by_hand() {
    let models = models(true);
    let panel = simulate(&models, (200, 15), 1).0;
    let estimator = Nfxp::with_types(&types(&models), &panel);
    let fit = estimator.clone().standard_errors(StandardErrors::Clustered).run().unwrap();
    assert!(fit.warnings().is_empty(), "{fit}");
    let x = &values(&fit)[..7];
    let moved = |steps: &[(usize, f64)]| {
        let mut x = x.to_vec();
        steps.iter().for_each(|&(i, step)| x[i] += step);
        by_hand(&models, &panel, &x)
    };
    let total = |steps: &[(usize, f64)]| moved(steps).iter().map(|person| person.0).sum::<f64>();
    assert_close([&fit.log_likelihood().unwrap()], [&total(&[])], 1e-12, "log likelihood");
    let posteriors: Vec<f64> = moved(&[]).iter().map(|person| person.1).collect();
    assert_close(fit.type_probabilities().unwrap().probabilities.column(1), &posteriors, 1e-10, "posteriors");
    assert_close(
        [&fit.estimate("share_1").unwrap().value],
        [&(posteriors.iter().sum::<f64>() / 200.0)],
        1e-6,
        "share",
    );

    let sides: Vec<_> = (0..7).map(|k| (moved(&[(k, 1e-5)]), moved(&[(k, -1e-5)]))).collect();
    let scores = Array2::from_shape_fn((200, 7), |(i, k)| (sides[k].0[i].0 - sides[k].1[i].0) / 2e-5);
    assert_close(&scores.sum_axis(ndarray::Axis(0)), &[0.0; 7], 1e-4, "first-order conditions");
    let hessian = Array2::from_shape_fn((7, 7), |(i, j)| {
        -derivative(|a| derivative(|b| total(&[(i, a), (j, b)]), 3e-3), 3e-3)
    });
    let inverse = ddc_math::linalg::Cholesky::new(hessian.view()).unwrap().inverse();
    let corner = |fit: &Fit| fit.covariance().unwrap().slice(ndarray::s![..7, ..7]).to_owned() * 100.0;
    assert_close(&corner(&estimator.run().unwrap()), &(&inverse * 100.0), 1e-4, "Hessian");
    assert_close(
        &corner(&fit),
        &(inverse.dot(&scores.t().dot(&scores)).dot(&inverse) * 100.0),
        1e-4,
        "clustered",
    );
    assert!(estimator.diagnose().unwrap().gradient.iter().all(|check| check.agrees));
}

#[test]
fn em_and_direct_search_reach_the_same_maximum() {
    for drifts_differ in [false, true] {
        let models = models(drifts_differ);
        let panel = simulate(&models, (300, 12), 2).0;
        let estimator = Nfxp::with_types(&types(&models), &panel)
            .start("cheap", 2.5)
            .start("dear", 3.0)
            .start("upkeep", 0.1)
            .starts(1);
        let (direct, em) = (estimator.run().unwrap(), estimator.maximiser(Maximiser::Em).run().unwrap());
        assert_close(&values(&em), &values(&direct), 1e-5, "estimates");
        assert!(
            direct.search().iterations < 30 && direct.search().iterations < em.search().iterations,
            "{direct}\n{em}"
        );
        assert_eq!(direct.transition_log_likelihood().is_some(), !drifts_differ);

        let renewals = Scenario::new(&models[1]).long_run_share("renewals", true).unwrap();
        let want = direct.solutions().unwrap()[1].long_run_choice_shares().unwrap()[1];
        assert_close(
            [&direct.with_quantities(&[renewals]).unwrap().estimate("renewals").unwrap().value],
            [&want],
            1e-9,
            "quantity",
        );
    }
}

#[test]
fn histories_of_two_thousand_periods_do_not_underflow() {
    let models = models(true);
    let (panel, kinds) = simulate(&models, (12, 2000), 3);
    let fit = Nfxp::with_types(&LatentTypes::new(&models), &panel).run().unwrap();
    assert!(fit.log_likelihood().unwrap() < -12.0 * 745.0 && fit.warnings().is_empty(), "{fit}");
    let want: Vec<f64> = kinds.iter().map(|&kind| kind as f64).collect();
    assert_close(fit.type_probabilities().unwrap().probabilities.column(1), &want, 1e-12, "types");
}

#[test]
fn several_starts_find_the_highest_of_several_maxima() {
    // Two types can divide three groups, with prices far apart, in two ways.
    let group = |price: f64, seed| {
        Plant::simulate(
            &[Plant::compiled(("price", price), ("upkeep", 0.6), ("drift", 0.2))],
            |_| 0.0,
            (10, 100),
            seed,
        )
        .0
    };
    let (models, groups) = (models(false), [group(0.0, 1), group(2.0, 2), group(5.0, 3)]);
    let histories =
        groups.iter().flat_map(Panel::people).map(|person| person.observations.to_vec()).enumerate();
    let panel = Panel::from_histories(&models[0], histories).unwrap();
    let from = |cheap, dear| {
        Nfxp::with_types(&LatentTypes::new(&models), &panel)
            .fix("upkeep", 0.6)
            .start("cheap", cheap)
            .start("dear", dear)
    };
    let [low, high] = [from(0.0, 3.0), from(1.0, 5.0)]
        .map(|estimator| estimator.starts(1).run().unwrap().log_likelihood().unwrap());
    assert!((low - high).abs() > 1.0, "{low}, {high}");
    let worse = if low < high { from(0.0, 3.0) } else { from(1.0, 5.0) };
    let best = worse.starts(30).run().unwrap();
    assert_close(
        &[best.log_likelihood().unwrap(), best.maxima()[0].unwrap()],
        &[low.max(high), low.min(high)],
        1e-10,
        "maxima",
    );
    assert!(matches!(best.warnings(), [Warning::OtherMaxima { .. }]), "{best}");
    assert!(best.to_string().contains("of 30 starts reached"), "{best}");
}

#[test]
fn types_that_are_alike_are_not_identified() {
    let models = models(false);
    let panel = simulate(&models, (100, 12), 4).0;
    let fit =
        Nfxp::with_types(&LatentTypes::new(&[models[0].clone(), models[0].clone()]), &panel).run().unwrap();
    assert_eq!(fit.warnings(), [Warning::NotIdentified { parameters: vec!["type_1".into()] }]);
    assert!(
        fit.estimate("share_1").unwrap().std_error.is_none()
            && fit.estimate("cheap").unwrap().std_error.is_some()
    );
}

#[test]
fn types_that_do_not_fit_together_are_refused_and_gaps_are_named() {
    let models = models(false);
    let panel = simulate(&models, (100, 12), 5).0;
    let run = |types: &LatentTypes<usize, bool>| message(Nfxp::with_types(types, &panel).run());
    assert!(run(&LatentTypes::new(&[])).contains("no types"));
    assert!(
        run(&LatentTypes::new(&[
            models[0].clone(),
            Plant::compiled(("dear", 5.0), ("upkeep", 0.7), ("drift", 0.2))
        ]))
        .contains("parameter upkeep: it is declared twice")
    );
    assert!(
        run(&LatentTypes::new(&[
            models[0].clone(),
            ddc_testkit::Scatter { states: 7, discount: 0.9 }.compile().unwrap()
        ]))
        .contains("type 1 differs")
    );
    assert!(
        run(&types(&models).covariate("log", |&wear| (wear as f64).ln()))
            .contains("the covariate log of person")
    );

    let gapped = panel.people().map(|person| {
        (
            person.id,
            person.observations.iter().copied().filter(move |row| person.id != "7" || row.period() != 3),
        )
    });
    let gapped = Panel::from_histories(&models[0], gapped).unwrap();
    assert!(
        Nfxp::with_types(&types(&models), &gapped)
            .run()
            .unwrap()
            .warnings()
            .contains(&Warning::Gaps { people: 1 })
    );
}

/// Holds each estimate's share of intervals that cover the truth to 95%, and prints the shares.
fn assert_coverage(what: &str, truth: &[f64], fit: impl Fn(u64) -> Fit + Sync + Send) {
    let covers = |fit: Fit| {
        let intervals =
            fit.estimates().iter().map(|estimate| estimate.interval(0.95).unwrap_or_else(|| panic!("{fit}")));
        intervals.zip(truth).map(|((low, high), truth)| f64::from(low < *truth && *truth < high)).collect()
    };
    let covered: Vec<Vec<f64>> = (0..2000).into_par_iter().map(fit).map(covers).collect();
    let shares: Vec<f64> =
        (0..truth.len()).map(|i| covered.iter().map(|run| run[i]).sum::<f64>() / 2000.0).collect();
    println!("{what}: {shares:.3?}");
    (0..truth.len()).for_each(|i| assert_mean(covered.iter().map(|run| run[i]), 0.95, what));
}

#[test]
#[ignore = "a Monte Carlo study of some minutes"]
fn intervals_cover_at_their_nominal_rate() {
    use StandardErrors::{Bhhh, Bootstrap, Clustered, Hessian, Sandwich};
    let (common, different) = (models(false), models(true));
    for kind in [Hessian, Bhhh, Sandwich, Clustered, Bootstrap(100)] {
        assert_coverage(&format!("one type, two stages, {kind}"), &[1.5, 0.6, 0.2], |seed| {
            let panel = Plant::simulate(&common, |_| 0.0, (300, 10), seed).0;
            Nfxp::new(&common[0], &panel).standard_errors(kind).seed(seed).run().unwrap()
        });
    }
    assert_coverage("weights, clustered", &[1.5, 0.6, 0.2], |seed| {
        let panel = Plant::simulate(&common, |_| 0.0, (300, 10), seed).0;
        let panel = panel.with_weights(|id| Some(1.0 + id.parse::<f64>().ok()? % 4.0)).unwrap();
        Nfxp::new(&common[0], &panel).run().unwrap()
    });
    for (models, truth) in
        [(&common, &[1.5, 0.6, 0.2, 5.0, -0.5, 0.3][..]), (&different, &[1.5, 0.6, 0.2, 5.0, 1.2, -0.5, 0.3])]
    {
        for kind in [Hessian, Bhhh, Clustered] {
            assert_coverage(&format!("two types, {} parameters, {kind}", truth.len()), truth, |seed| {
                Nfxp::with_types(&types(models), &simulate(models, (500, 15), seed).0)
                    .standard_errors(kind)
                    .starts(1)
                    .run()
                    .unwrap()
            });
        }
    }
}
