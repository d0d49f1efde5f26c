//! States with several ways in, and one discount.

use crate::*;

/// The measurements and the first decision.
fn school() -> TreeBuilder {
    let tree = Tree::builder("school")
        .factors(&["skill"])
        .measurement("test", &["skill"])
        .measurement("grades", &["skill"]);

    tree.free_exit("school", "job", 0.9).costly_exit("school", "college", 0.9, &["tuition", "skill"])
}

/// College can follow school or a job, and leads on to a degree or to the same office as the job does.
fn meeting() -> TreeBuilder {
    let tree = school();
    let tree = tree.free_exit("job", "office", 0.9).costly_exit("job", "college", 0.9, &["tuition"]);
    let tree = tree.free_exit("college", "office", 0.9).costly_exit("college", "degree", 0.9, &["skill"]);
    let tree = tree
        .earnings("job", &["boom", "skill"])
        .earnings("office", &["skill"])
        .earnings("degree", &["demand", "skill"]);
    tree.lasts("job", 2.5).lasts("college", 4.0)
}

const EQUATIONS: [(&str, &[f64]); 8] = [
    ("test", &[0.0, 0.9, 0.6]),
    ("grades", &[0.2, 0.7, 0.5]),
    ("earnings_job", &[1.5, 0.8, 0.2, 0.4]),
    ("earnings_office", &[4.0, 0.3, 0.5]),
    ("earnings_degree", &[7.0, 1.5, 0.8, 0.9]),
    ("cost_school_to_college", &[-0.8, 0.5, -0.3, 0.9]),
    ("cost_job_to_college", &[-0.3, 0.4, 0.7]),
    ("cost_degree", &[2.6, -0.3, 1.1]),
];

/// The same with a state for each path.
fn unfolded() -> Tree {
    let tree = school();
    let [after_job, after_college] = [2.5, 4.0].map(|periods| 0.9f64.powf(periods));
    let tree =
        tree.free_exit("job", "office3", after_job).costly_exit("job", "college2", after_job, &["tuition"]);
    let mut tree = tree.earnings("job", &["boom", "skill"]).earnings("office3", &["skill"]);
    for mark in ["", "2"] {
        let [college, office, degree] = ["college", "office", "degree"].map(|state| format!("{state}{mark}"));
        tree = tree.free_exit(&college, &office, after_college).costly_exit(
            &college,
            &degree,
            after_college,
            &["skill"],
        );
        tree = tree.earnings(&office, &["skill"]).earnings(&degree, &["demand", "skill"]);
    }
    tree.build().unwrap()
}

fn unfolded_truth(tree: &Tree) -> Vec<f64> {
    let [test, grades, job, office, degree, early, late, finishing] = EQUATIONS;
    let mut equations = vec![
        test,
        grades,
        job,
        office,
        degree,
        finishing,
        ("cost_college", early.1),
        ("cost_college2", late.1),
    ];
    equations.extend([
        ("earnings_office2", office.1),
        ("earnings_office3", office.1),
        ("earnings_degree2", degree.1),
        ("cost_degree2", finishing.1),
    ]);
    filled(tree, &equations).values()
}

#[test]
fn ways_that_meet_under_one_discount_are_the_unfolded_tree() {
    let (tree, plain) = (meeting().one_discount().build().unwrap(), unfolded());
    let (theta, of_plain) = (filled(&tree, &EQUATIONS).values(), unfolded_truth(&plain));
    let (people, mut twins) = (Cohort::new(&tree, 200).simulate(&theta).unwrap(), People::builder(&plain));
    for (number, (path, row)) in people.paths().zip(rows(&people)).enumerate() {
        let last = path[path.len() - 1];
        let mark = match path[1..] {
            ["job", "office"] => "3",
            ["job", ..] => "2",
            _ => "",
        };
        let renamed = format!("earnings_{last}{mark}");
        let row: Vec<_> = row
            .into_iter()
            .map(|(name, value)| (if name.ends_with(last) { &*renamed } else { name }, value))
            .collect();
        twins.push(number, &format!("{last}{mark}"), &row).unwrap();
    }
    let twins = twins.build().unwrap();
    let by_person = |people, theta| TreeLikelihood::new(people).evaluate(theta).unwrap().by_person;
    assert_close(&by_person(&people, &theta), &by_person(&twins, &of_plain), 1e-12, "log likelihoods");
    assert_gradient(&copied(&people, |number, _| usize::from(number < 12)), &theta, 1e-8);
    assert_eq!(people.internal_rate("school>college>degree", "school>job>office").unwrap().to_string(), {
        let timed = people.paths().zip(rows(&people)).collect::<Vec<_>>();
        let mean = |wanted: &[&str], column: &str| {
            let values: Vec<f64> = timed
                .iter()
                .filter(|(path, _)| path == wanted)
                .flat_map(|(_, row)| row)
                .filter(|(name, _)| *name == column)
                .map(|(_, value)| *value)
                .collect();
            values.iter().sum::<f64>() / values.len() as f64
        };
        let (early, never) = (["school", "college", "degree"], ["school", "job", "office"]);
        let payments = [
            (5.0, mean(&early, "earnings_degree")),
            (1.0, -mean(&never, "earnings_job")),
            (3.5, -mean(&never, "earnings_office")),
        ];
        ddc_tree::InternalRate::of(&payments).unwrap().to_string()
    });

    // The covariates and the factors are the same draws on both sides.
    let cut = Reform::new().shift("tuition", -1.0);
    let [joined, apart] = [(&people, &theta), (&twins, &of_plain)]
        .map(|(people, theta)| Cohort::like(people, 200).effects(theta, &cut).unwrap());
    let both = apart.change("degree").unwrap() + apart.change("degree2").unwrap();
    assert_close(
        [&joined.change("degree").unwrap(), &joined.value_change],
        [&both, &apart.value_change],
        1e-12,
        "effects",
    );
    let [joined, apart] = [(&people, &theta), (&twins, &of_plain)]
        .map(|(people, theta)| Cohort::like(people, 200).returns(theta).unwrap());
    let [joined_exit, apart_exit] = [joined.exit_between("school", "college"), apart.exit("college")]
        .map(|exit| exit.unwrap().by_treatment.all.unwrap());
    assert_close(
        [&joined_exit.option_value.mean, &joined_exit.ex_ante_gross.median],
        [&apart_exit.option_value.mean, &apart_exit.ex_ante_gross.median],
        1e-12,
        "returns",
    );
    assert!(joined_exit.option_value.mean > 0.1 && message(joined.exit("college")).contains("exit_between"));
}

#[test]
fn both_estimators_recover_them_and_the_discount() {
    let tree = meeting().one_discount().build().unwrap();
    let truth = filled(&tree, &EQUATIONS);
    let people = Cohort::new(&tree, 6000).simulate(&truth.values()).unwrap();
    let fit = TreeMl::new(&people).free("discount").start("discount", 0.6).run().unwrap();
    assert_recovers(&fit, &truth);
    assert!(fit.estimate("discount").unwrap().std_error < Some(0.03), "{fit}");
    assert_recovers(&TreeSmm::new(&people).copies(2).run().unwrap(), &truth);
}

#[test]
fn what_is_unclear_is_refused() {
    let tree = meeting().build().unwrap();
    assert!(
        tree.parameters().position("discount_job_to_office").is_ok()
            && tree.parameters().position("discount_degree").is_ok()
    );
    let known = [("tuition", 0.0), ("boom", 0.0), ("demand", 0.0)];
    for (path, words) in [
        ("degree", "more than one way to degree"),
        ("school>office", "office cannot follow school"),
        ("job>office", "starts in job"),
        ("school>job>college", "college, which is no final state"),
    ] {
        assert!(message(People::builder(&tree).push(0, path, &known)).contains(words), "{words}");
    }
    for (tree, words) in [
        (meeting().costly_exit("job", "office", 0.9, &[]), "two exits to office"),
        (meeting().free_exit("office", "job", 0.9), "needs a horizon"),
        (meeting().free_exit("office", "pension", 0.8).one_discount(), "on the way to pension is 0.8"),
        (meeting().free_exit("office", "a>b", 0.9), "parts the states"),
        (meeting().varying(&["boom"]), "needs a horizon"),
        (meeting().horizon(9), "must be whole"),
    ] {
        assert!(message(tree.build()).contains(words), "{words}");
    }
}
