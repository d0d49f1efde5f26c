//! Paths, totals and welfare after a policy.

use ddc_testkit::{RandomModel, SHAPES, Shape, assert_close, assert_mean, message};

use crate::oracle::{MINDS, Minded, induce};
use crate::shop::{Household, SHOP, Shop};
use crate::*;

/// A change of one parameter in a period, and when it is known.
struct News {
    known_from: usize,
    period: usize,
    position: usize,
    value: f64,
}

const TIMELINES: [&[News]; 4] = [
    &[],
    &[
        News { known_from: 0, period: 2, position: 0, value: -1.0 },
        News { known_from: 0, period: 4, position: 3, value: 2.0 },
    ],
    &[
        News { known_from: 0, period: 0, position: 1, value: 1.0 },
        News { known_from: 3, period: 3, position: 4, value: 0.6 },
    ],
    // The second piece of news takes back the first.
    &[
        News { known_from: 1, period: 9, position: 0, value: 3.0 },
        News { known_from: 4, period: 9, position: 0, value: 0.8 },
    ],
];

#[test]
fn paths_totals_and_values_are_those_of_plain_backward_induction() {
    for ((seed, shape), mind) in (0..).zip(SHAPES).flat_map(|case| MINDS.map(|mind| (case, mind))) {
        let model = Minded(RandomModel::new(shape, 8, 3, 0.8, seed), mind);
        let (compiled, declared) = (model.compile().unwrap(), model.parameters());
        let weight = |state: &usize| (state % 3) as f64 / 7.0;
        let today = Scenario::new(&compiled).over_states(weight).unwrap();
        let outcome =
            Outcome::formula(&["a"], |&state: &usize, choice: usize, a| a[0] * (state + choice) as f64);
        for (number, timeline) in TIMELINES.into_iter().enumerate() {
            let mut scenario = today.clone();
            for news in timeline {
                scenario = scenario.announced(
                    news.known_from,
                    news.period,
                    &today.clone().set(declared[news.position].name(), news.value),
                );
            }
            let expected_in = |now: usize, period: usize| {
                let mut theta = declared.values();
                if let Some(news) =
                    timeline.iter().rfind(|news| news.known_from <= now && news.period <= period)
                {
                    theta[news.position] = news.value;
                }
                theta
            };
            let (mut shares, mut plan) = ((0..8).map(|state| weight(&state)).collect::<Vec<_>>(), Vec::new());
            let (mut path, mut value, mut discount) = (Vec::new(), 0.0, 1.0);
            for period in 0..if shape == Shape::Finite { 7 } else { 3000 } {
                if period == 0 || timeline.iter().any(|news| news.known_from == period) {
                    plan = induce(&model, 0, &Logit, |later| expected_in(period, later));
                }
                // Far from the end of the oracle's calendar, nothing changes any more.
                let (now, theta) = (&plan[period.min(12)], expected_in(period, period));
                let of_state = |state: usize| {
                    (0..3)
                        .map(|choice| now.behaviour.probabilities[state][choice] * (state + choice) as f64)
                        .sum::<f64>()
                };
                path.push(theta[0] * (0..8).map(|state| shares[state] * of_state(state)).sum::<f64>());
                value += discount * (0..8).map(|state| shares[state] * now.flows[state]).sum::<f64>();
                (shares, discount) = (now.behaviour.advance(&shares), discount * theta[4]);
            }
            let total = |discount: f64| path.iter().rev().fold(0.0, |later, now| now + discount * later);
            let mut wanted = vec![total(0.7), total(0.5), value];
            let mut quantities = vec![
                scenario.discounted_total("", &outcome, 0.7),
                scenario.discounted_total("", &outcome, 0.5),
                scenario.value(""),
            ];
            match shape {
                Shape::Finite | Shape::Acyclic => {
                    wanted.push(total(1.0));
                    quantities.push(scenario.discounted_total("", &outcome, 1.0));
                }
                Shape::Exit => {}
                _ => {
                    wanted.push(path[path.len() - 2..].iter().sum::<f64>() / 2.0);
                    quantities.push(scenario.long_run("", &outcome));
                }
            }
            quantities.extend(scenario.path("", &outcome, 12).unwrap());
            wanted.extend((0..12).map(|period| path.get(period).copied().unwrap_or(0.0)));
            assert_close(
                &evaluate(&declared, &quantities),
                &wanted,
                1e-7,
                &format!("{shape:?}, {mind:?}, timeline {number}"),
            );
        }
    }
}

#[test]
fn a_lifetime_total_needs_an_end() {
    let lifetime = |shape| {
        let model = RandomModel::new(shape, 12, 3, 0.8, 3).compile().unwrap();
        let scenario = Scenario::new(&model);
        let periods = Outcome::amount(|_, _| 1.0);
        let mut quantities = vec![scenario.discounted_total("lifetime", &periods, 1.0)];
        quantities.extend(
            (0..12).map(|start| scenario.expected_total("", &start, |_| false, |_, _| 1.0 / 12.0).unwrap()),
        );
        try_evaluate(model.parameters(), &quantities)
    };
    let values = lifetime(Shape::Exit).unwrap();
    assert_close(&values[..1], [&values[1..].iter().sum()], 1e-10, "the periods lived");
    let refusal = message(lifetime(Shape::Tangle));
    assert!(refusal.contains("no end"), "{refusal}");
}

#[test]
fn welfare_without_a_future_is_the_change_in_the_log_sum() {
    let model = Shop { discount: 0.0, ..SHOP }.compile().unwrap();
    let today = Scenario::new(&model);
    let log_sum = |price: f64| (1.0 + (0.9 - 1.2 * 1.1f64).exp() + (0.8 - 1.2 * price).exp()).ln();
    let gain = today.clone().set("price_2", 0.5).welfare("gain", &today, "alpha");
    assert_close(
        &evaluate(model.parameters(), &[gain]),
        [&((log_sum(0.5) - log_sum(1.2)) / 1.2)],
        1e-12,
        "Small and Rosen's formula",
    );
}

#[test]
fn a_small_price_cut_is_worth_what_it_costs() {
    // By the envelope theorem, whatever people do in response.
    let model = SHOP.compile().unwrap();
    let today = Scenario::new(&model).in_steady_state();
    let sale = today.clone().then(3, &today.clone().shift("price_1", -1e-5)).then(6, &today);
    let cost = Outcome::formula(&["price_1"], |_, brand, price| (1.1 - price[0]) * f64::from(brand == 1));
    let values = evaluate(
        model.parameters(),
        &[sale.welfare("gain", &today, "alpha"), sale.discounted_total("cost", &cost, 0.9)],
    );
    assert!(values[1] > 1e-6 && (values[0] / values[1] - 1.0).abs() < 1e-4, "{values:?}");
}

#[test]
fn a_value_is_the_mean_of_what_simulated_people_get() {
    let model = Shop { discount: 0.7, ..SHOP };
    let (compiled, theta) = (model.compile().unwrap(), model.parameters().values());
    let panel = crate::shop::simulate(&compiled, &Simulation::new(5000, 40).by_shocks(&Logit));
    let reals: Vec<Real> = theta.iter().map(|&value| value.into()).collect();
    let lifetimes = panel.people().map(|person| {
        let of_row = |(row, seen): (usize, &ddc::core::Observation)| {
            let utility =
                model.utility(&compiled.states()[seen.state()], seen.choice(), &reals).constant().unwrap();
            0.7f64.powi(seen.period() as i32)
                * (utility + panel.drawn_shocks().unwrap()[[row, seen.choice()]])
        };
        (person.first..).zip(person.observations).map(of_row).sum()
    });
    assert_mean(
        lifetimes,
        evaluate(compiled.parameters(), &[Scenario::new(&compiled).value("")])[0],
        "lifetime utility",
    );
}

/// The shop without its second brand, and with its states in another order.
struct Banned {
    lists_all: bool,
}

impl Model for Banned {
    type State = Household;
    type Choice = usize;

    fn choices(&self) -> Vec<usize> {
        vec![1, 0]
    }
    fn initial_states(&self) -> Vec<Household> {
        vec![Household { last: if self.lists_all { 2 } else { 1 }, level: 0 }]
    }
    fn parameters(&self) -> Parameters {
        SHOP.parameters()
    }
    fn discount(&self, theta: &[Real]) -> Real {
        SHOP.discount(theta)
    }
    fn exogenous(&self, theta: &[Real]) -> Vec<Exogenous<Household>> {
        SHOP.exogenous(theta)
    }
    fn utility(&self, state: &Household, brand: usize, theta: &[Real]) -> Real {
        SHOP.utility(state, brand, theta)
    }
    fn transition(&self, state: &Household, brand: usize, theta: &[Real], next: &mut Next<Household>) {
        SHOP.transition(state, brand, theta, next)
    }
}

#[test]
fn a_changed_model_takes_over_the_people() {
    let model = SHOP.compile().unwrap();
    let today = Scenario::new(&model).in_steady_state();
    let study = |ban: &Scenario<Household, usize>| {
        let mut quantities = Vec::new();
        for scenario in [ban.clone().over_people_of(&today), today.clone().then(2, ban).surprise(5, &today)] {
            quantities.extend(scenario.path("", &Outcome::choice(1), 8).unwrap());
            quantities
                .extend([scenario.welfare("", &today, "alpha"), scenario.long_run("", &Outcome::choice(0))]);
        }
        try_evaluate(model.parameters(), &quantities)
    };
    let priced_out = study(&today.clone().set("price_2", 100.0)).unwrap();
    assert_close(
        &study(&Scenario::new(&Banned { lists_all: true }.compile().unwrap())).unwrap(),
        &priced_out,
        1e-10,
        "a ban",
    );
    let refusal = message(study(&Scenario::new(&Banned { lists_all: false }.compile().unwrap())));
    assert!(refusal.contains("last: 2") && refusal.contains("initial states"), "{refusal}");
}

#[test]
fn persistent_shocks_are_followed_along_a_path() {
    let model = serial_bus();
    let theta = model.parameters().values();
    let (start, replace) = (model.state_count() - 1, model.choices()[1]);
    let last = model.states()[start];
    let scenario = Scenario::new(&model).over_states(|state| f64::from(*state == last)).unwrap();
    let twice = Outcome::amount(move |_, choice| 2.0 * f64::from(choice == replace));
    let mut quantities = scenario.path("", &twice, 4).unwrap();
    quantities.extend([
        scenario.discounted_total("", &twice, 0.6),
        scenario.long_run("", &twice),
        scenario.long_run("", &Outcome::choice(replace)),
    ]);
    let values = evaluate(model.parameters(), &quantities);
    let panel = Simulation::new(6000, 20)
        .start_index(start)
        .run(&solve_serial(&model, &theta, &Logit).unwrap())
        .unwrap();
    let amounts = || {
        panel
            .people()
            .map(|person| person.observations.iter().map(|row| 2.0 * row.choice() as f64).collect::<Vec<_>>())
    };
    for period in 0..4 {
        assert_mean(amounts().map(|amounts| amounts[period]), values[period], "a period");
    }
    assert_mean(
        amounts().map(|amounts| amounts.iter().rev().fold(0.0, |later, now| now + 0.6 * later)),
        values[4],
        "the total",
    );
    assert_close([&values[5]], [&(2.0 * values[6])], 1e-6, "the long run");
}

#[test]
fn a_scenario_that_makes_no_sense_is_refused() {
    let model = SHOP.compile().unwrap();
    let (today, buys) = (Scenario::new(&model), Outcome::choice(1));
    let later = today.clone().then(2, &today);
    for (quantity, words) in [
        (today.clone().announced(3, 2, &today).value("v"), "must be known by"),
        (today.clone().then(1, &later).value("v"), "no switches of its own"),
        (later.clone().in_steady_state().value("v"), "before any switch"),
        (later.quantity("v", |_| Ok(1.0)), "no one solution"),
        (today.clone().then(20_000, &today).value("v"), "at most 10000"),
        (today.discounted_total("v", &buys, 1.5), "from 0 to 1"),
        (today.clone().among(|_| false).value("v"), "nobody"),
        (today.clone().among_type(1).value("v"), "no type 1"),
        (today.welfare("v", &today, "income"), "is zero"),
        (today.welfare("v", &today, "aplha"), "no parameter named"),
        (today.in_period("v", &Outcome::choice(7), 0), "not one of the model's choices"),
    ] {
        let refusal = message(try_evaluate(model.parameters(), &[today.value("sound"), quantity]));
        assert!(refusal.starts_with("quantity v: ") && refusal.contains(words), "{refusal}");
    }
    assert!(message(today.clone().over_states(|_| -1.0)).contains("weight -1"));
    assert!(message(today.in_steady_state().over_states(|_| 1.0)).contains("before"));
}
