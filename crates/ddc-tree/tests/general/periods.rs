//! States that last and recur, over a horizon.

use std::collections::BTreeMap;

use ddc_core::{IndependentNormal, Shocks};
use ddc_math::quadrature::Rule;
use ddc_math::special::normal_density;

use crate::*;

const AGES: [f64; 6] = [0.0, 0.2, 0.4, 0.6, 0.8, 1.0];

/// A worker can stay, take a course of two periods that ends in a trade, or open a shop. A shop can be given up, and a trade is for good.
pub fn career() -> TreeBuilder {
    let tree = Tree::builder("work").horizon(6).schedule("age", &AGES).varying(&["boom"]).factors(&["skill"]);
    let tree = tree
        .free_exit("work", "work", 0.9)
        .costly_exit("work", "course", 0.9, &["fee", "skill"])
        .costly_exit("work", "shop", 0.9, &["age"]);
    let tree = tree.lasts("course", 2.0).free_exit("course", "trade", 0.9);
    let tree = tree
        .free_exit("shop", "shop", 0.9)
        .costly_exit("shop", "work", 0.9, &[])
        .measurement("test", &["skill"]);
    tree.earnings("work", &["age", "skill"])
        .earnings("shop", &["boom", "skill"])
        .earnings("trade", &["demand", "skill"])
}

pub fn truth(tree: &Tree) -> Parameters {
    let equations: [(&str, &[f64]); 7] = [
        ("test", &[0.0, 0.8, 0.6]),
        ("earnings_work", &[1.0, 0.3, 0.2, 0.4]),
        ("earnings_shop", &[1.2, 0.7, 0.4, 0.6]),
        ("earnings_trade", &[3.0, 0.5, 0.5, 0.5]),
        ("cost_course", &[1.5, 0.5, -0.3, 1.5]),
        ("cost_shop", &[1.2, 0.4, 1.0]),
        ("cost_work", &[0.6, 0.8]),
    ];
    filled(tree, &equations)
}

/// One person, whose problem is solved by plain recursion.
struct Worker {
    fee: f64,
    demand: f64,
    boom: [f64; 6],
    skill: f64,
}

impl Worker {
    fn earnings(&self, state: &str, period: usize) -> f64 {
        match state {
            "work" => 1.0 + 0.3 * AGES[period] + 0.2 * self.skill,
            "shop" => 1.2 + 0.7 * self.boom[period] + 0.4 * self.skill,
            "trade" => 3.0 + 0.5 * self.demand + 0.5 * self.skill,
            _ => 0.0,
        }
    }

    /// Each next state, with its mean cost and that cost's sd.
    fn exits(&self, state: &'static str, period: usize) -> Vec<(&'static str, f64, f64)> {
        match state {
            "work" => vec![
                ("work", 0.0, 0.0),
                ("course", 1.5 + 0.5 * self.fee - 0.3 * self.skill, 1.5),
                ("shop", 1.2 + 0.4 * AGES[period], 1.0),
            ],
            "shop" => vec![("shop", 0.0, 0.0), ("work", 0.6, 0.8)],
            "course" => vec![("course ends", 0.0, 0.0)],
            _ => vec![("trade", 0.0, 0.0)],
        }
    }

    /// The value, and the chance of each exit.
    fn solve(&self, state: &'static str, period: usize) -> (f64, Vec<f64>) {
        if period == 5 {
            return (self.earnings(state, period), Vec::new());
        }
        let exits = self.exits(state, period);
        let values: Vec<f64> =
            exits.iter().map(|&(next, cost, _)| self.solve(next, period + 1).0 - cost).collect();
        if exits.len() == 1 {
            return (self.earnings(state, period) + 0.9 * values[0], vec![1.0]);
        }
        let shocks = IndependentNormal::new(&exits.iter().map(|exit| exit.2).collect::<Vec<_>>()).unwrap();
        (
            self.earnings(state, period) + 0.9 * shocks.emax(&values).unwrap(),
            shocks.choice_probabilities(&values).unwrap().to_vec(),
        )
    }

    fn chance(&self, path: &[&'static str]) -> f64 {
        let step = |period: usize| {
            let place =
                self.exits(path[period], period).iter().position(|exit| exit.0 == path[period + 1]).unwrap();
            self.solve(path[period], period).1[place]
        };
        (0..path.len() - 1).map(step).product()
    }
}

const BOOM: [f64; 6] = [0.3, -1.0, 0.8, 1.5, -0.6, 0.1];
const KNOWN: [(&str, f64); 8] = [
    ("fee", -0.7),
    ("demand", 0.4),
    ("boom_0", 0.3),
    ("boom_1", -1.0),
    ("boom_2", 0.8),
    ("boom_3", 1.5),
    ("boom_4", -0.6),
    ("boom_5", 0.1),
];

#[test]
fn the_likelihood_is_that_of_plain_recursion() {
    let tree = career().build().unwrap();
    let paths: [&[&str]; 4] = [
        &["work", "shop", "shop", "work", "course", "course ends"],
        &["work", "course", "course ends", "trade", "trade", "trade"],
        &["work", "work", "shop"],
        &["work"],
    ];
    let (mut people, mut wanted) = (People::builder(&tree), Vec::new());
    for (id, path) in paths.into_iter().enumerate() {
        let paid = || path.iter().enumerate().filter(|(_, state)| !state.starts_with("course"));
        let names: Vec<String> = paid().map(|(period, state)| format!("earnings_{state}_{period}")).collect();
        let values: Vec<_> = names.iter().map(|name| (&**name, 1.7)).chain(KNOWN).collect();
        people.push(id, &path.join(" > ").replace(" ends", ""), &values).unwrap();
        let given = |skill: f64| {
            let worker = Worker { fee: -0.7, demand: 0.4, boom: BOOM, skill };
            let density = |(period, &state): (usize, &&str)| {
                let sd = BTreeMap::from([("work", 0.4), ("shop", 0.6), ("trade", 0.5)])[state];
                normal_density((1.7 - worker.earnings(state, period)) / sd) / sd
            };
            normal_density(skill) * paid().map(density).product::<f64>() * worker.chance(path)
        };
        wanted.push(Rule::legendre(80).integrate(-8.0, 8.0, given).ln());
    }
    let (people, theta) = (people.build().unwrap(), truth(&tree).values());
    assert_close(
        &TreeLikelihood::new(&people).evaluate(&theta).unwrap().by_person,
        &wanted,
        1e-8,
        "log likelihoods",
    );
    assert_gradient(&people, &theta, 1e-7);
}

#[test]
fn simulated_paths_have_their_likelihood_and_the_value_is_what_is_earned() {
    let (tree, count) = (career().build().unwrap(), 40_000);
    let (theta, mut one) = (truth(&tree).values(), People::builder(&tree));
    one.push(0, "work", &KNOWN).unwrap();
    let one = one.build().unwrap();
    let (people, mut counts) = (Cohort::like(&one, count).simulate(&theta).unwrap(), BTreeMap::new());
    for path in people.paths() {
        *counts.entry(path.join(">")).or_insert(0.0) += 1.0;
    }
    let mut kinds = People::builder(&tree);
    for path in counts.keys() {
        kinds.push(path, path, &KNOWN).unwrap();
    }
    let logs = TreeLikelihood::new(&kinds.build().unwrap()).evaluate(&theta).unwrap().by_person;
    assert!(counts.len() > 30 && logs.iter().map(|log| log.exp()).sum::<f64>() > 0.999);
    for ((path, seen), log) in counts.iter().zip(logs) {
        let expected = count as f64 * log.exp();
        assert!((seen - expected).abs() < 4.0 * expected.sqrt() + 2.0, "{path}: {seen} for {expected}");
    }

    let effects = Cohort::like(&one, count)
        .effects(&theta, &Reform::new().shift("boom", 1.0).shift("fee", 0.5))
        .unwrap();
    let mean = |of: &dyn Fn(f64) -> f64| {
        Rule::hermite(20).points().iter().map(|&(skill, weight)| weight * of(skill)).sum::<f64>()
    };
    let gain = |skill: f64| {
        let value = |fee: f64, boom: [f64; 6]| Worker { fee, demand: 0.4, boom, skill }.solve("work", 0).0;
        value(-0.2, BOOM.map(|boom| boom + 1.0)) - value(-0.7, BOOM)
    };
    let error = ((mean(&|skill| gain(skill).powi(2)) - mean(&gain).powi(2)) / count as f64).sqrt();
    assert!((effects.value_change - mean(&gain)).abs() < 4.0 * error, "{effects}");
    let in_period_3 = effects.states.iter().filter(|effect| effect.state.ends_with("_3"));
    assert_close([&in_period_3.map(|effect| effect.after).sum()], [&1.0], 1e-9, "all are somewhere");

    let returns = Cohort::like(&one, count).returns(&theta).unwrap();
    let opened = people
        .paths()
        .flat_map(|path| (0..5).filter(move |&period| path[period..period + 2] == ["work", "shop"]))
        .count();
    assert_eq!(returns.exit("shop").unwrap().by_treatment.treated.unwrap().people, opened);
}

#[test]
fn both_estimators_recover_it_from_people_who_leave_the_sample() {
    let tree = career().build().unwrap();
    let truth = truth(&tree);
    let (all, mut people) =
        (Cohort::new(&tree, 1500).simulate(&truth.values()).unwrap(), People::builder(&tree));
    for (number, (path, mut row)) in all.paths().zip(rows(&all)).enumerate() {
        let seen = [6, 6, 4, 2][number % 4];
        row.retain(|(name, _)| {
            !name.starts_with("earnings") || name[name.len() - 1..].parse::<usize>().unwrap() < seen
        });
        people.push(number, &path[..seen].join(">"), &row).unwrap();
    }
    let people = people.build().unwrap();
    let fit = TreeMl::new(&people).free("discount").start("discount", 0.1).run().unwrap();
    assert_recovers(&fit, &truth);
    assert!(fit.estimate("discount").unwrap().std_error < Some(0.05), "{fit}");
    assert_recovers(&TreeSmm::new(&people).copies(2).run().unwrap(), &truth);
}

#[test]
fn what_a_calendar_cannot_hold_is_refused() {
    let tree = career().build().unwrap();
    for (path, extra, words) in [
        ("work>course>trade", None, "trade cannot follow course in period 1"),
        ("work>work>work>work>work>work>work", None, "more than the tree's 6 periods"),
        ("work>shop", Some(("earnings_work_1", 1.0)), "no earnings_work_1"),
        ("trade", None, "starts in trade"),
    ] {
        let values: Vec<_> = KNOWN.into_iter().chain(extra).collect();
        assert!(message(People::builder(&tree).push(0, path, &values)).contains(words), "{words}");
    }
    for (tree, words) in [
        (career().horizon(7), "schedule of age needs one finite number for each of 7"),
        (career().horizon(100_000), "from 2 to 200"),
        (career().lasts("course", 5.0), "nobody can leave course"),
        (career().varying(&["bom"]), "bom is to vary over time, but no equation"),
        (career().varying(&["age"]), "twice"),
        (career().measurement("boom_2", &[]), "boom_2 is given to two"),
    ] {
        assert!(message(tree.build()).contains(words), "{words}");
    }
}
