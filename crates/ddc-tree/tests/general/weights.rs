//! Sampling weights.

use ddc_fit::StandardErrors;

use crate::*;

fn small() -> (Tree, Parameters) {
    let tree = Tree::builder("home")
        .factors(&["skill"])
        .measurement("test", &["skill"])
        .measurement("grades", &["skill"]);
    let tree = tree
        .free_exit("home", "stay", 0.9)
        .costly_exit("home", "move", 0.9, &["distance"])
        .lasts("home", 2.0);
    let tree = tree.earnings("stay", &["skill"]).earnings("move", &["demand", "skill"]).build().unwrap();
    let equations: [(&str, &[f64]); 5] = [
        ("test", &[0.0, 0.9, 0.6]),
        ("grades", &[0.2, 0.7, 0.5]),
        ("earnings_stay", &[4.0, 0.2, 0.4]),
        ("earnings_move", &[5.0, 0.8, 0.7, 0.5]),
        ("cost_move", &[1.8, 0.5, 1.0]),
    ];
    let truth = filled(&tree, &equations);
    (tree, truth)
}

fn times(id: &str) -> usize {
    1 + id.parse::<usize>().unwrap() % 3
}

#[test]
fn whole_weights_are_copies_in_one_cluster() {
    let (tree, truth) = small();
    let people = Cohort::new(&tree, 450).simulate(&truth.values()).unwrap();
    let copies = copied(&people, |number, _| times(&number.to_string()));
    let copies = copies.with_clusters(|id| id.split('/').next().map(String::from)).unwrap();
    let weighted = people.with_weights(|id| Some(1000.0 * times(id) as f64)).unwrap();
    let [of_weights, of_copies] = [&weighted, &copies].map(|people| TreeMl::new(people).run().unwrap());
    for (weighted, copied) in of_weights.estimates().iter().zip(of_copies.estimates()) {
        let error = weighted.std_error.unwrap() * (450.0f64 / 449.0).sqrt();
        assert_close(
            [&weighted.value, &error],
            [&copied.value, &copied.std_error.unwrap()],
            1e-5,
            &weighted.name,
        );
    }
    assert!(
        of_weights.to_string().contains("450 weighted observations") && of_weights.warnings().is_empty(),
        "{of_weights}"
    );
    let figures = |people: &People| {
        let likelihood = TreeLikelihood::new(people).evaluate(&truth.values()).unwrap();
        let mincer = people.mincer_return(&[("stay", 0.0), ("move", 1.0)]).unwrap();
        let count = people.person_count() as f64;
        [
            likelihood.log_likelihood / count,
            likelihood.gradient[0] / count,
            people.share_reaching("move").unwrap(),
            mincer.rate,
        ]
    };
    assert_close(&figures(&weighted), &figures(&copies), 1e-12, "weighted means");

    let with = |kind| TreeMl::new(&weighted).start_from(&of_weights).standard_errors(kind).run().unwrap();
    assert!(with(StandardErrors::Hessian).to_string().contains("weights"));
    let error = |fit: &Fit| fit.estimate("test.constant").unwrap().std_error.unwrap();
    assert!(
        (error(&with(StandardErrors::Bootstrap(100))) / error(&of_weights) - 1.0).abs() < 4.0 / 200f64.sqrt()
    );
    let narrower = TreeMl::new(&weighted).fix("test.constant", 0.0).run().unwrap();
    assert!(message(of_weights.likelihood_ratio_test(&narrower)).contains("weight"));
    assert!(message(weighted.with_weights(|id| (id != "7").then_some(1.0))).contains("person 7"));
}

#[test]
fn weights_undo_a_sample_that_was_drawn_by_the_outcome() {
    let (tree, truth) = small();
    let all = Cohort::new(&tree, 12_000).simulate(&truth.values()).unwrap();
    let sample = copied(&all, |number, path| usize::from(path[1] == "move" || number % 5 == 0));
    let stayers: std::collections::HashSet<String> =
        sample.final_states().filter(|(_, state)| *state == "stay").map(|(id, _)| id.into()).collect();
    let weighted =
        sample.clone().with_weights(|id| Some(if stayers.contains(id) { 5.0 } else { 1.0 })).unwrap();
    assert_recovers(&TreeMl::new(&weighted).run().unwrap(), &truth);
    assert_recovers(&TreeSmm::new(&weighted).copies(3).run().unwrap(), &truth);
    assert!(TreeMl::new(&sample).run().unwrap().estimate("cost_move.constant").unwrap().value < 1.0);

    // The covariates of the sample are those of the population only by weight.
    let figures = |people: &People| {
        let (cohort, theta) = (Cohort::like(people, 20), truth.values());
        let exit = cohort.returns(&theta).unwrap().exit("move").unwrap().clone();
        let net = exit.by_treatment.all.unwrap().ex_ante_net;
        [
            exit.rate().unwrap(),
            net.mean,
            net.median,
            cohort.effects(&theta, &Reform::new()).unwrap().states[2].before,
        ]
    };
    // A covariate's mean has a standard error of about 1/50 here, and moves these by at most a quarter as much.
    assert_close(&figures(&weighted), &figures(&all), 4.0 * 0.25 / 50.0, "by weight");
    assert!(figures(&sample)[0] > figures(&all)[0] + 0.05);
}
