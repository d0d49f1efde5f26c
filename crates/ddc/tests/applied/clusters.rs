//! Clusters, and the parts of the state that they share.

use ddc::core::Clusters;
use ddc_testkit::{assert_close, message};

use crate::shop::{SHOP, bare, markets, simulate};
use crate::*;

/// Each person three times over, with the copies in one cluster.
fn tripled(panel: &Panel) -> Panel {
    let copies = (0..3).flat_map(|copy| {
        panel.people().map(move |person| (format!("{}/{copy}", person.id), person.observations.to_vec()))
    });
    Panel::from_histories(panel.problem(), copies)
        .unwrap()
        .with_clusters(|id| id.split('/').next().map(String::from))
        .unwrap()
}

fn errors(fit: &Fit) -> Vec<f64> {
    fit.estimates().iter().map(|estimate| estimate.std_error.unwrap()).collect()
}

#[test]
fn copies_within_a_cluster_add_nothing() {
    let model = SHOP.compile().unwrap();
    let types = LatentTypes::differing_in(&model, &[("quality_1", &[-1.0, 2.0])]).unwrap();
    let once = types
        .simulate(&Simulation::new(100, 12), &types.parameters().unwrap().values(), &Logit)
        .unwrap()
        .panel;
    let correction = (100.0f64 / 99.0).sqrt();
    for (kind, correction) in [(StandardErrors::Clustered, correction), (StandardErrors::Bootstrap(8), 1.0)] {
        let estimators: [&dyn Fn(&Panel) -> Fit; 3] = [
            &|panel| Nfxp::new(&model, panel).standard_errors(kind).run().unwrap(),
            &|panel| Ccp::new(&model, panel).standard_errors(kind).run().unwrap(),
            &|panel| Nfxp::with_types(&types, panel).starts(1).standard_errors(kind).run().unwrap(),
        ];
        for estimate in estimators {
            let (single, triple) = (estimate(&once), estimate(&tripled(&once)));
            let ratios: Vec<f64> =
                errors(&triple).iter().zip(errors(&single)).map(|(triple, single)| triple / single).collect();
            assert_close(&ratios, &vec![correction; ratios.len()], 1e-3, &format!("{triple}"));
            assert_eq!((single.cluster_count(), triple.cluster_count()), (None, Some(100)));
        }
    }
}

#[test]
fn moments_and_a_users_criterion_take_clusters() {
    let model = SHOP.compile().unwrap();
    let once = simulate(&model, &Simulation::new(200, 10));
    let error = |panel: &Panel| {
        let estimator = Smm::new(&model, panel).fix("persistence", 0.6).fix("loyalty", 0.8).variable(
            "level",
            &model,
            |household| household.level as f64,
        );
        std_error(&estimator.copies(4).smoothing(true).run().unwrap(), "alpha")
    };
    // Without clusters the ratio would be 0.58. More simulated copies lower it a little.
    assert!((0.8..1.1).contains(&(error(&tripled(&once)) / error(&once))));

    #[derive(Clone)]
    struct Squares(Vec<f64>);

    impl Criterion for Squares {
        fn frequencies(&self) -> Vec<f64> {
            vec![1.0; self.0.len()]
        }

        fn evaluate(&mut self, mean: &[f64], terms: &mut [f64]) -> Result<(), ddc::fit::Error> {
            for (term, value) in terms.iter_mut().zip(&self.0) {
                *term = -(value - mean[0]).powi(2);
            }
            Ok(())
        }
    }
    let estimator = CustomEstimator::new(
        "",
        Squares([1.0, 1.0, 3.0, 3.0].repeat(5)),
        &Parameters::new().free("mean", 0.0),
    );
    let fit = estimator.clone().clusters(&Clusters::new((0..20).map(|term| term / 2))).run().unwrap();
    // Ten cluster means of 1 and 3 have an error of 1/3, and Student's t with 9 degrees of freedom is 2.262157.
    let estimate = fit.estimate("mean").unwrap();
    assert_close(
        &[std_error(&fit, "mean"), estimate.interval(0.95).unwrap().1],
        &[1.0 / 3.0, 2.0 + 2.262157 / 3.0],
        1e-4,
        "the interval",
    );
    assert!(
        (estimate.p_value().unwrap() / 2.0250e-4 - 1.0).abs() < 0.01 && has_warning(&fit, "10 clusters"),
        "{fit}"
    );
    assert!(message(estimator.clusters(&Clusters::new([0, 1])).run()).contains("one term"));
}

#[test]
fn a_common_parts_moves_count_once() {
    let model = SHOP.compile().unwrap();
    let panel = simulate(&model, &markets(40, 10, 12, 0));
    let leaders = Panel::from_histories(
        &model,
        panel.people().step_by(10).map(|person| (person.id, person.observations.to_vec())),
    )
    .unwrap();
    let fit =
        |panel: &Panel| Nfxp::new(&model, panel).standard_errors(StandardErrors::Hessian).run().unwrap();
    let (declared, alone, undeclared) = (fit(&panel), fit(&leaders), fit(&bare(&panel)));
    let figures = |fit: &Fit| {
        [value(fit, "persistence"), std_error(fit, "persistence"), fit.transition_log_likelihood().unwrap()]
    };
    assert_close(&figures(&declared), &figures(&alone), 1e-7, "one path for each market");
    assert!(declared.warnings().is_empty() && alone.warnings().is_empty(), "{declared}");
    assert_close(
        [&(figures(&alone)[1] / figures(&undeclared)[1])],
        [&10f64.sqrt()],
        1e-5,
        "ten copies of each path",
    );
    assert!(has_warning(&undeclared, "new evidence on persistence"), "{undeclared}");
    let clustered = bare(&panel).with_clusters(|id| Some(id.parse::<usize>().ok()? / 10)).unwrap();
    assert!(has_warning(&Nfxp::new(&model, &clustered).run().unwrap(), "groups of 10"));

    let posterior = |panel: &Panel| {
        Sampler::new(&model, panel).around(&declared).shocks(&Logit).warm_up(100).draws(200).run().unwrap()
    };
    assert!((posterior(&panel).summary("persistence").unwrap().sd / figures(&alone)[1] - 1.0).abs() < 0.2);
    assert!(posterior(&bare(&panel)).to_string().contains("shared one path"));
}

#[test]
fn a_common_part_serves_types_whose_other_moves_differ() {
    let model = SHOP.compile().unwrap();
    let panel = simulate(&model, &markets(10, 4, 5, 0));
    let types = LatentTypes::differing_in(&model, &[("persistence", &[0.6, 0.6])]).unwrap();
    assert!(message(Nfxp::with_types(&types, &panel).run()).contains("must move alike"));
}

#[test]
fn independent_people_are_not_taken_to_share_moves() {
    let model = SHOP.compile().unwrap();
    for (seed, (people, periods)) in (0..).zip([(3, 40), (30, 2), (30, 30), (1000, 3)].repeat(10)) {
        let panel = simulate(&model, &Simulation::new(people, periods).seed(seed).cluster_size(3));
        let estimator = Nfxp::new(&model, &panel)
            .standard_errors(StandardErrors::Bhhh)
            .fix("alpha", 1.2)
            .fix("loyalty", 0.8);
        assert!(!has_warning(&estimator.run().unwrap(), "shared one path"));
    }
}

#[test]
fn what_cannot_hold_is_refused() {
    let model = SHOP.compile().unwrap();
    let panel = simulate(&model, &markets(2, 3, 9, 0));
    assert!(message(bare(&panel).with_common_part("price")).contains("without `with_clusters`"));
    assert!(
        message(panel.clone().with_clusters(|id| Some(id.parse::<usize>().ok()? % 2)))
            .contains("in the same cluster")
    );
    assert!(message(bare(&panel).with_clusters(|id| (id != "4").then_some("a"))).starts_with("person 4"));
    assert!(
        message(Nfxp::new(&model, &bare(&panel).with_clusters(|_| Some("all")).unwrap()).run())
            .contains("one cluster")
    );

    let nation = simulate(&model, &Simulation::new(50, 40).common_part("price"));
    assert!(Nfxp::new(&model, &nation).run().unwrap().warnings().is_empty());
    assert!(
        message(Nfxp::new(&model, &nation).standard_errors(StandardErrors::Clustered).run())
            .contains("all people share")
    );
}

#[test]
fn a_saved_fit_keeps_its_clusters() {
    let model = SHOP.compile().unwrap();
    let fit = Nfxp::new(&model, &simulate(&model, &markets(12, 10, 12, 0))).run().unwrap();
    let read: Fit = serde_json::from_str(&serde_json::to_string(&fit).unwrap()).unwrap();
    let value = [Scenario::new(&model).value("value")];
    assert_eq!(
        read.with_quantities(&value).unwrap().to_string(),
        fit.with_quantities(&value).unwrap().to_string()
    );
}
