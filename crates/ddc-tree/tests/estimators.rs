//! Both estimators against the truth, and the check of a specification.

mod common;

use ddc_fit::{Fit, Moment, MomentWeights, MonteCarlo, StandardErrors, Warning};
use ddc_testkit::{assert_mean, distance, message};
use ddc_tree::{Cohort, Error, Finding, People, Tree, TreeBuilder, TreeMl, TreeSmm};

fn sample(three_ways: bool, people: usize, seed: u64) -> People {
    let tree = common::builder(three_ways).build().unwrap();
    Cohort::new(&tree, people).seed(seed).simulate(&common::truth(&tree).values()).unwrap()
}

/// The same people under another tree. `value` takes a column, the person's number and a way to read the old columns.
fn recast(
    people: &People,
    tree: TreeBuilder,
    value: impl Fn(&str, usize, &dyn Fn(&str) -> Option<f64>) -> Option<f64>,
) -> People {
    let (tree, old) = (tree.build().unwrap(), people.tree().covariates().chain(people.tree().outcomes()));
    let (columns, mut recast): (Vec<_>, _) =
        (old.map(|name| (name, people.column(name).unwrap())).collect(), People::builder(&tree));
    for (index, (id, state)) in people.final_states().enumerate() {
        let read = |name: &str| columns.iter().find(|own| own.0 == name).and_then(|own| own.1[index]);
        let values: Vec<_> = tree
            .covariates()
            .chain(tree.outcomes())
            .filter_map(|name| Some((name, value(name, index, &read)?)))
            .collect();
        recast.push(id, state, &values).unwrap();
    }
    recast.build().unwrap()
}

fn assert_recovers(fit: &Fit, tree: &Tree) {
    let truth = common::truth(tree);
    for own in fit.estimates() {
        assert!(
            (own.value - truth[truth.position(&own.name).unwrap()].value()).abs()
                < 4.5 * own.std_error.expect("an error"),
            "{}: {fit}",
            own.name
        );
    }
    assert!(fit.warnings().is_empty(), "{fit}");
}

#[test]
fn both_recover_the_truth_with_three_exits_and_missing_outcomes() {
    let is_kept = |name: &str, index: usize| {
        !(name == "test" && index.is_multiple_of(4) || name == "earnings_degree" && index.is_multiple_of(3))
    };
    let people = recast(&sample(true, 1500, 0), common::builder(true), |name, index, read| {
        read(name).filter(|_| is_kept(name, index))
    });
    assert_recovers(
        &TreeMl::new(&people).standard_errors(StandardErrors::Bhhh).tolerance(1e-3).run().unwrap(),
        people.tree(),
    );
    assert_recovers(&TreeSmm::new(&people).copies(3).run().unwrap(), people.tree());
}

#[test]
fn all_weights_recover_the_truth_with_and_without_smoothing() {
    let people = sample(false, 4000, 0);
    for (weights, smoothing) in
        [(MomentWeights::Identity, true), (MomentWeights::Optimal, true), (MomentWeights::Diagonal, false)]
    {
        let fit = TreeSmm::new(&people).weights(weights).smoothing(smoothing).copies(5).run().unwrap();
        assert_recovers(&fit, people.tree());
    }
    let wrong = TreeSmm::new(&people).fix("earnings_degree.demand", 0.4).copies(2).run().unwrap();
    assert!(
        wrong.warnings().iter().any(|warning| matches!(warning, Warning::MomentsRejected { .. })),
        "{wrong}"
    );
    let stopped: Vec<bool> = people.final_states().map(|own| own.1 == "stop").collect();
    let selected = recast(&people, common::builder(false), |name, index, read| {
        read(name).filter(|_| name != "test" || !stopped[index] || index % 2 == 0)
    });
    assert!(
        TreeSmm::new(&selected)
            .copies(1)
            .run()
            .unwrap()
            .to_string()
            .contains("How often test is missing differs")
    );
    let squared = [Moment::sd("exit_college")];
    assert!(
        message(TreeSmm::new(&people).moments(&vec![squared[0].clone(); 40]).run())
            .contains("not linear in the smoothed choices")
    );
}

#[test]
fn the_kinds_of_standard_error_agree() {
    let people = sample(false, 1000, 0);
    let fit = |kind| TreeMl::new(&people).standard_errors(kind).tolerance(1e-3).run().unwrap();
    let hessian = fit(StandardErrors::Hessian);
    for kind in [StandardErrors::Bhhh, StandardErrors::Sandwich, StandardErrors::Bootstrap(60)] {
        for (own, other) in fit(kind).estimates().iter().zip(hessian.estimates()) {
            // An sd from 60 samples errs by 9%.
            assert!(
                (0.6..1.6).contains(&(own.std_error.unwrap() / other.std_error.unwrap())),
                "{kind}: {own:?}, {other:?}"
            );
        }
    }
}

#[test]
fn a_fit_can_be_built_up_step_by_step() {
    let people = sample(false, 1000, 0);
    let (estimator, quick) =
        (TreeMl::new(&people), |own: TreeMl<'_>| own.standard_errors(StandardErrors::Bhhh).run());
    let (whole, held) = (
        quick(estimator.clone().starts(3)).unwrap(),
        quick(estimator.clone().fix("cost_degree.wealth", 0.0)).unwrap(),
    );
    assert!(whole.maxima().len() == 3 && whole.warnings().is_empty(), "{whole}");
    let test = whole.likelihood_ratio_test(&held).unwrap();
    assert!(test.p_value < 0.01, "{test}\n{whole}");
    let Err(Error::NotConverged { fit: early }) = quick(estimator.clone().max_iterations(2)) else {
        panic!("it converged")
    };
    for start in [
        estimator.clone().restart(early.all_parameters()),
        estimator.clone().restart(held.all_parameters()).free("cost_degree.wealth"),
    ] {
        assert!(distance(&quick(start).unwrap(), &whole) < 1e-4);
    }
    let diagnosis = estimator.free("discount_degree").diagnose().unwrap();
    assert!(diagnosis.gradient.iter().all(|check| check.agrees), "{diagnosis}");

    let cohort = Cohort::like(&people, 20);
    let median = |theta: &[f64]| {
        Ok(vec![cohort.returns(theta)?.exit("degree")?.by_treatment.all.unwrap().ex_ante_net.median])
    };
    let (truth, fit) = (
        median(&common::truth(people.tree()).values()).unwrap()[0],
        whole.with_functions(&["return"], median).unwrap(),
    );
    assert!((fit.quantities()[0].value - truth).abs() < 4.5 * fit.quantities()[0].std_error.unwrap());
}

#[test]
fn the_check_names_each_fault() {
    let (people, tree) = (sample(false, 500, 0), || common::builder(false));
    assert_eq!(people.check(), []);
    let found = |tree: TreeBuilder| {
        let value = |name: &str, index: usize, read: &dyn Fn(&str) -> Option<f64>| match name {
            "one" => Some(1.0),
            "debt" => Some(3.0 - 2.0 * read("wealth")?),
            "year" => Some(2000.0 + (index % 2) as f64),
            "essay" => read("test").map(|own| own * own),
            "rare" => read("test").filter(|_| index < 5),
            _ => read(name),
        };
        recast(&people, tree, value).check().iter().map(Finding::to_string).collect::<String>()
    };
    for (tree, words) in [
        (tree().costly_exit("school", "army", 1.0, &[]), "Only 0 people reach army"),
        (tree().measurement("rare", &[]), "Only 5 people inform the 2 parameters of rare"),
        (tree().measurement("essay", &["one"]), "of essay, one is constant"),
        (tree().measurement("essay", &["wealth", "debt"]), "debt is a combination"),
        (tree().measurement("essay", &["year"]), "The column year has the mean"),
        (tree().factors(&["style"]).measurement("essay", &["style"]), "style is in only 1"),
        (
            tree().factors(&["style", "wit"]).measurement("essay", &["style", "wit"]),
            "style and wit are in the same equations",
        ),
    ] {
        assert!(found(tree).contains(words), "{words}");
    }
    let unscaled = Tree::builder("a")
        .free_exit("a", "b", 1.0)
        .costly_exit("a", "c", 1.0, &["x"])
        .earnings("c", &["x"])
        .build()
        .unwrap();
    let people = Cohort::new(&unscaled, 500).simulate(&[1.0, 0.5, 1.0, 1.0, -0.5, 1.0, 1.0, 1.0]).unwrap();
    let fit = TreeMl::new(&people).run().unwrap().to_string();
    assert!(
        fit.contains("also in cost_c")
            && fit.contains("do not identify cost_c.constant, cost_c.x, cost_c.sd"),
        "{fit}"
    );
    assert_eq!(TreeMl::new(&people).fix("cost_c.sd", 1.0).run().unwrap().warnings(), []);
}

#[test]
#[ignore = "takes minutes"]
fn intervals_cover_and_the_j_test_has_its_size() {
    let tests = std::sync::Mutex::new(Vec::new());
    let study = common::truth(sample(false, 1, 0).tree())
        .iter()
        .filter(|own| !own.is_fixed())
        .fold(MonteCarlo::new(200), |study, own| study.truth(own.name(), own.value()));
    let by_moments = |seed| {
        TreeSmm::new(&sample(false, 4000, seed))
            .copies(1)
            .seed(seed)
            .run()
            .inspect(|fit| tests.lock().unwrap().extend(fit.moments().unwrap().j_test))
    };
    for study in [
        study.run(|seed| TreeMl::new(&sample(false, 1000, seed)).run()).unwrap(),
        study.run(by_moments).unwrap(),
    ] {
        println!("{study}");
        assert!(
            study
                .summaries()
                .iter()
                .all(|own| (own.coverage.unwrap() - 0.95).abs() < 4.5 * f64::sqrt(0.95 * 0.05 / 200.0)),
            "{study}"
        );
    }
    assert_mean(tests.lock().unwrap().iter().map(|test| test.p_value), 0.5, "p-value");
}
