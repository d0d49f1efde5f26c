//! Closed-form values and returns against brute-force simulation.

mod common;

use ddc_core::engine::{Purpose, stream};
use ddc_models::Schooling;
use ddc_testkit::{assert_close, assert_mean, message};
use ddc_tree::{Cohort, InternalRate, People, Reform, Tree};
use rand::Rng;

/// With no factor and one pair of covariates, all people have the same values.
fn clones() -> (People, Vec<f64>) {
    let tree = common::builder(true).build().unwrap();
    let (mut people, mut theta) = (People::builder(&tree), common::truth(&tree));
    people.push(0, "stop", &[("wealth", 1.0), ("demand", 0.5)]).unwrap();
    tree.parameters()
        .iter()
        .filter(|own| own.name().ends_with(".skill"))
        .for_each(|own| theta.set(own.name(), 0.0).unwrap());
    (people.build().unwrap(), theta.values())
}

#[test]
fn values_and_returns_agree_with_simulated_lives() {
    let ((original, theta), mut random) = (clones(), stream(1, Purpose::Shocks, 0));
    let mut normal = |mean: f64, sd: f64| mean + sd * random.sample::<f64, _>(rand_distr::StandardNormal);
    // In college: what is expected once the cost of a degree is known, and the realised net and gross earnings.
    let mut in_college = |_| match normal(0.9, 1.1) {
        cost if 0.8 * (7.4 - cost) > 0.9 * 5.0 => [(0.8 * (7.4 - cost), 0.8 * cost, 0.8 * normal(7.4, 0.9))],
        _ => [(0.9 * 5.0, 0.0, 0.9 * normal(5.0, 0.6))],
    }[0];
    let lives: Vec<(f64, f64, f64)> = (0..400_000).map(&mut in_college).collect();
    let cohort = Cohort::like(&original, 2_000_000);
    let returns = cohort.returns(&theta).unwrap();
    let (exit, free) = (returns.exit("college").unwrap(), 0.95 * 4.1);
    let (all, treated) = (exit.by_treatment.all.unwrap(), exit.by_treatment.treated.unwrap());
    assert_mean(lives.iter().map(|life| life.0 - 4.5), all.option_value.median, "option value");
    assert_mean(
        lives.iter().map(|life| 0.85 * life.2 / free - 1.0),
        all.ex_ante_gross.median,
        "gross return",
    );
    let college = 4.5 + all.option_value.median;
    assert_close([&all.option_share.mean], [&(1.0 - 4.5 / college)], 1e-9, "share");

    // At school: the best offer, whether that is college, its ex ante and ex post net returns, and its ex post gross return.
    let at_school = |life: &(f64, f64, f64)| {
        let (cost, trade, stop) =
            (normal(0.4, 0.9), 0.9 * (0.7 * 6.3 - normal(0.5, 0.6)), 0.95 * normal(4.1, 0.5));
        let offer = 0.85 * (college - cost);
        (
            offer.max(trade).max(free),
            offer > trade.max(free),
            [offer / free, 0.85 * (life.2 - life.1 - cost) / stop, 0.85 * life.2 / stop].map(|own| own - 1.0),
        )
    };
    let lives: Vec<_> = lives.iter().take(100_000).map(at_school).collect();
    assert_mean(lives.iter().map(|life| f64::from(life.1)), exit.rate().unwrap(), "rate");
    for (measures, group) in
        [(all, lives.clone()), (treated, lives.iter().filter(|life| life.1).copied().collect())]
    {
        for (k, got) in
            [measures.ex_ante_net, measures.ex_post_net, measures.ex_post_gross].into_iter().enumerate()
        {
            assert_mean(group.iter().map(|life| life.2[k]), got.mean, "mean return");
            assert_mean(group.iter().map(|life| f64::from(life.2[k] < got.median)), 0.5, "median return");
        }
        assert_mean(
            group.iter().map(|life| f64::from((life.2[0] > 0.0) != (life.2[1] > 0.0))),
            measures.regret,
            "regret",
        );
    }
    // Out of reach, the costly exits leave the free one alone.
    let ban = Reform::new().set("cost_college.constant", 100.0).set("cost_trade.constant", 100.0);
    let effects = Cohort::like(&original, 1).effects(&theta, &ban).unwrap();
    assert_mean(lives.iter().map(|life| free - life.0), effects.value_change, "value");
    assert_mean(lives.iter().map(|life| -f64::from(life.1)), effects.change("college").unwrap(), "enrolment");
}

#[test]
fn a_reform_of_a_covariate_is_like_people_who_have_it() {
    let (original, theta) = clones();
    let mut richer = People::builder(original.tree());
    richer.push(0, "stop", &[("wealth", 4.0), ("demand", 0.5)]).unwrap();
    let effects =
        |people: &People, reform: Reform| Cohort::like(people, 1).effects(&theta, &reform).unwrap().states;
    let (got, want) = (
        effects(&original, Reform::new().shift("wealth", 1.0).scale("wealth", 2.0)),
        effects(&richer.build().unwrap(), Reform::new()),
    );
    assert_close(got.iter().map(|own| &own.after), want.iter().map(|own| &own.before), 1e-12, "shares");
    assert!(
        message(Reform::new().shift_in("cost_trade", "wealth", 1.0).apply(original.tree(), &theta))
            .contains("cost_trade")
    );
}

#[test]
fn the_schooling_tree_has_the_articles_exit_rates() {
    let returns = Cohort::new(&Schooling::tree().unwrap(), 100_000)
        .returns(&Schooling::truth().unwrap().values())
        .unwrap();
    for (state, rate) in [("HSF", 0.8352), ("ECE", 0.522), ("ECG", 0.799), ("LCE", 0.2835), ("LCG", 0.4429)] {
        let exit = returns.exit(state).unwrap();
        assert!(
            (exit.rate().unwrap() - rate).abs()
                < 4.5 * 0.5 / (exit.by_treatment.all.unwrap().people as f64).sqrt(),
            "{returns}"
        );
    }
}

#[test]
fn rates_of_return_have_their_closed_forms() {
    // The payments are the coefficients of a polynomial with these roots.
    let payments = [0.05, 0.3, 2.0].iter().fold(vec![1.0], |own: Vec<f64>, rate| {
        (0..=own.len())
            .map(|t| own.get(t).unwrap_or(&0.0) - t.checked_sub(1).map_or(0.0, |t| own[t] * (1.0 + rate)))
            .collect()
    });
    let InternalRate::Several(rates) =
        InternalRate::of(&(0..).map(f64::from).zip(payments).collect::<Vec<_>>()).unwrap()
    else {
        panic!("one rate")
    };
    assert_close(&rates, &[0.05, 0.3, 2.0], 1e-12, "rates");
    assert_eq!(InternalRate::of(&[(0.0, -1.0), (1.0, 2.0), (2.0, -1.5)]).unwrap(), InternalRate::None);
    assert!(message(InternalRate::of(&[(1.0, 2.0), (1.0, -2.0)])).contains("cancel"));

    let tree = Tree::builder("school")
        .free_exit("school", "work", 1.0)
        .costly_exit("school", "college", 1.0, &[])
        .free_exit("college", "job", 1.0);
    let tree = tree
        .earnings("school", &[])
        .earnings("work", &[])
        .earnings("job", &[])
        .lasts("college", 4.0)
        .build()
        .unwrap();
    let mut people = People::builder(&tree);
    people.push(0, "work", &[("earnings_school", 1.0), ("earnings_work", 100.0)]).unwrap();
    people.push(1, "job", &[("earnings_school", 9.0), ("earnings_job", 100.0 * 1.1f64.powi(4))]).unwrap();
    people.push(2, "job", &[]).unwrap();
    let people = people.build().unwrap();
    let mincer = people.mincer_return(&[("work", 12.0), ("job", 16.0)]).unwrap();
    assert!((mincer.rate - 1.1f64.ln()).abs() < 1e-14 && (mincer.people, mincer.left_out) == (2, 1));
    assert_eq!(people.internal_rate("job", "work").unwrap().to_string(), "10.0%");
}

#[test]
fn copies_share_only_covariates_with_people_simulated_from_the_same_seed() {
    let (tree, theta) = (Schooling::tree().unwrap(), Schooling::truth().unwrap().values());
    let originals = Cohort::new(&tree, 2000).simulate(&theta).unwrap();
    let copies = Cohort::like(&originals, 1).simulate(&theta).unwrap();
    let column = |people: &People, name| people.column(name).unwrap().into_iter().flatten();
    assert!(column(&copies, "tuition").eq(column(&originals, "tuition")));
    assert_mean(
        column(&copies, "test1")
            .zip(column(&copies, "background"))
            .map(|(test, background)| test * background),
        0.22,
        "slope",
    );
}
