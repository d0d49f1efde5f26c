//! The likelihood against closed forms, plain quadrature and finite differences.

mod common;

use ddc_core::{IndependentNormal, Shocks};
use ddc_math::quadrature::Rule;
use ddc_math::special::{log_normal_cdf, normal_cdf, normal_density};
use ddc_models::Schooling;
use ddc_testkit::{assert_close, derivative, message};
use ddc_tree::{Cohort, People, Quadrature, Tree, TreeLikelihood};

#[test]
fn it_agrees_with_the_formulas_integrated_plainly() {
    let (tree, wealth, demand) = (common::builder(true).build().unwrap(), 0.7, -0.4);
    let mut people = People::builder(&tree);
    people
        .push(0, "degree", &[("wealth", wealth), ("demand", demand), ("test", 1.2), ("earnings_degree", 8.0)])
        .unwrap();
    people.push(1, "shop", &[("wealth", wealth), ("demand", demand)]).unwrap();
    let got = TreeLikelihood::new(&people.build().unwrap()).evaluate(&common::truth(&tree).values()).unwrap();

    let density = |residual: f64, sd: f64| normal_density(residual / sd) / sd;
    let given = |skill: f64| {
        let (drop, degree) = (0.9 * (5.0 + 0.4 * skill), 7.0 + 0.8 * demand + 0.7 * skill);
        let z = (0.8 * (degree - (1.2 - 0.3 * wealth - 0.3 * skill)) - drop) / (0.8 * 1.1);
        let college = drop + 0.8 * 1.1 * (z * normal_cdf(z) + normal_density(z));
        let values = [
            0.95 * (4.0 + 0.2 * demand + 0.3 * skill),
            0.85 * (college - 0.8 + 0.4 * wealth),
            0.9 * (0.7 * (6.5 - 0.4 * demand) - 0.5 - 0.2 * skill),
        ];
        let first = IndependentNormal::new(&[0.0, 0.85 * 0.9, 0.9 * 0.6])
            .unwrap()
            .choice_probabilities(&values)
            .unwrap();
        [
            first[1] * normal_cdf(z) * density(1.2 - 0.1 - 0.9 * skill, 0.6) * density(8.0 - degree, 0.9),
            first[2],
        ]
    };
    let want = [0, 1].map(|person| {
        Rule::legendre(150).integrate(-9.0, 9.0, |skill| normal_density(skill) * given(skill)[person]).ln()
    });
    assert_close(&got.by_person, &want, 1e-9, "log likelihoods");
}

/// One exit whose probability is Φ(u + Σ t·factor), which integrates to Φ(u/√(1 + Σ t²)).
fn probit(
    u: f64,
    t: &[f64],
    settings: impl Fn(TreeLikelihood<'_>) -> TreeLikelihood<'_>,
) -> (ddc_tree::Integrated, f64) {
    let factors = &["a", "b", "c"][..t.len()];
    let tree = Tree::builder("S")
        .factors(factors)
        .free_exit("S", "Z", 1.0)
        .costly_exit("S", "Q", 1.0, factors)
        .build()
        .unwrap();
    let mut people = People::builder(&tree);
    people.push(0, "Q", &[]).unwrap();
    let got = settings(TreeLikelihood::new(&people.build().unwrap()))
        .evaluate(&[&[-u], t, &[1.0; 3]].concat())
        .unwrap();
    (got, log_normal_cdf(u / t.iter().fold(1.0f64, |length, t| length.hypot(*t))))
}

#[test]
fn it_has_fourteen_digits_and_falls_back_where_it_must() {
    use Quadrature::{Hermite, Legendre, Romberg};
    let cases: [(f64, &[f64], Quadrature); 11] = [
        (0.5, &[], Hermite),
        (0.5, &[0.5], Hermite),
        (-1.0, &[1.0], Hermite),
        (1.0, &[0.8, -0.6], Hermite),
        (-0.5, &[0.4, 0.3, 0.5], Hermite),
        (-150.0, &[], Hermite),
        (-150.0, &[0.5], Hermite),
        (-40.0, &[0.5, 0.5], Hermite),
        (2.0, &[4.0], Legendre),
        (2.0, &[40.0], Romberg),
        (160.0, &[40.0], Romberg),
    ];
    for (u, t, family) in cases {
        let (got, want) = probit(u, t, |own| own);
        assert_close([&got.log_likelihood], [&want], 2e-14, &format!("u = {u}, t = {t:?}"));
        assert_eq!(got.quadratures, [family], "u = {u}, t = {t:?}");
        let slope = derivative(|step| probit(u - step, t, |own| own).1, 1e-2);
        assert_close([&got.gradient[0]], [&slope], 1e-8, "slope");
    }
    for family in [Legendre, Romberg] {
        let (got, want) = probit(1.0, &[1.0], |own| own.quadrature(family));
        assert!((got.log_likelihood - want).abs() < 2e-14 && got.quadratures == [family]);
    }
    let (starved, want) = probit(1.0, &[3.0], |own| own.max_nodes(20));
    assert!((0.1..100.0).contains(&(starved.error / (starved.log_likelihood - want).abs())), "{starved:?}");
}

#[test]
fn the_gradient_agrees_with_finite_differences() {
    let (small, large) = (common::builder(true).build().unwrap(), Schooling::tree().unwrap());
    for (theta, tree) in
        [(common::truth(&small).values(), small), (Schooling::truth().unwrap().values(), large)]
    {
        let people = Cohort::new(&tree, 12).simulate(&theta).unwrap();
        let at = |i: usize, step: f64| {
            let moved: Vec<f64> =
                theta.iter().enumerate().map(|(k, value)| value + if k == i { step } else { 0.0 }).collect();
            TreeLikelihood::new(&people).evaluate(&moved).unwrap()
        };
        let slopes: Vec<f64> =
            (0..theta.len()).map(|i| derivative(|step| at(i, step).log_likelihood, 1e-4)).collect();
        assert_close(&at(0, 0.0).gradient, &slopes, 1e-8, "gradient");
    }
}

#[test]
fn the_schooling_tree_takes_few_nodes_and_any_number_of_threads() {
    let theta = Schooling::truth().unwrap().values();
    let on = |threads: usize| {
        let people = || Cohort::new(&Schooling::tree().unwrap(), 1100).simulate(&theta).unwrap();
        rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap()
            .install(|| TreeLikelihood::new(&people()).evaluate(&theta).unwrap())
    };
    let alone = on(1);
    assert!(alone == on(3) && alone.nodes < 200.0, "{} nodes", alone.nodes);
}

#[test]
fn invalid_trees_people_and_parameters_are_refused_by_name() {
    let small = || common::builder(false);
    for (tree, words) in [
        (small().free_exit("stop", "school", 1.0), "needs a horizon"),
        (small().costly_exit("stop", "retire", 1.0, &[]), "stop has 0 free exits"),
        (small().free_exit("limbo", "hell", 1.0), "no path leads from school to limbo"),
        (small().free_exit("stop", "retire", f64::NAN), "the way to retire is NaN"),
        (small().earnings("schol", &[]), "no state \"schol\""),
        (small().earnings("stop", &[]), "earnings_stop is given to two"),
        (small().measurement("essay", &["test"]), "test is given to two"),
        (small().measurement("essay", &["constant"]), "constant twice"),
        (small().factors(&["luck"]), "luck is in no equation"),
        (small().positive("cost_college", "skill"), "no equation cost_college has a factor skill"),
    ] {
        assert!(message(tree.build()).contains(words), "{words}");
    }
    let (tree, known) = (small().build().unwrap(), [("wealth", 0.0), ("demand", 0.0)]);
    let mut people = People::builder(&tree);
    people.push("first", "stop", &known).unwrap();
    for (id, state, values, words) in [
        ("first", "stop", known.to_vec(), "person first: the identifier is given twice"),
        ("a", "college", known.to_vec(), "college, which is no final state"),
        ("b", "stop", [&known[..], &[("earnings_degree", 1.0)]].concat(), "can be no earnings_degree"),
        ("c", "stop", known[..1].to_vec(), "demand is missing"),
        ("d", "stop", [&known[..], &[("test", f64::NAN)]].concat(), "test is NaN"),
        ("e", "stop", [&known[..], &[("tset", 1.0)]].concat(), "no column \"tset\""),
    ] {
        assert!(message(people.push(id, state, &values)).contains(words), "{words}");
    }
    let (people, mut theta) = (people.build().unwrap(), tree.parameters().values());
    theta[2] = 0.0;
    assert!(
        people.person_count() == 1
            && message(TreeLikelihood::new(&people).evaluate(&theta)).contains("test.sd")
    );
}
