//! Whom a quantity is about.

use ddc::core::{Observation, Point, Sieve};
use ddc_testkit::{RandomModel, Shape, assert_close, assert_mean, message};

use crate::shop::{Household, SHOP, simulate};
use crate::*;

fn share_of(panel: &Panel, period: usize, choice: usize) -> impl Iterator<Item = f64> {
    panel.people().map(move |person| {
        f64::from(person.observations.get(period).is_some_and(|row| row.choice() == choice))
    })
}

#[test]
fn a_mean_over_types_is_that_of_simulated_people() {
    let model = SHOP.compile().unwrap();
    let types =
        LatentTypes::differing_in(&model, &[("quality_1", &[-1.0, 2.0]), ("alpha", &[2.0, 0.7])]).unwrap();
    let types = types.covariate("loyal", |household| f64::from(household.last == 1));
    let mut truth = types.parameters().unwrap();
    truth.set("type_1", -1.0).and(truth.set("type_1:loyal", 2.5)).unwrap();
    let weight = |household: &Household| [3.0, 1.0, 1.0][household.last] / 25.0;
    let simulation = Simulation::new(20_000, 25).start_distribution(model.states().iter().map(weight));
    let simulated = types.simulate(&simulation, &truth.values(), &Logit).unwrap();

    let (all, buys) = (types.scenario().unwrap().over_states(weight).unwrap(), Outcome::choice(1));
    let loyal = all.clone().among(|household| household.last == 1);
    let quantities = [
        all.in_period("", &buys, 1),
        all.long_run("", &buys),
        loyal.in_period("", &buys, 1),
        all.clone().among_type(1).in_period("", &buys, 1),
    ];
    let (values, panel) = (evaluate(&truth, &quantities), &simulated.panel);
    assert_mean(share_of(panel, 1, 1), values[0], "all");
    assert_mean(share_of(panel, 24, 1), values[1], "the long run");
    let is_loyal = panel.people().map(|person| model.states()[person.observations[0].state()].last == 1);
    assert_mean(
        share_of(panel, 1, 1).zip(is_loyal).filter(|(_, is_loyal)| *is_loyal).map(|(bought, _)| bought),
        values[2],
        "the loyal",
    );
    assert_mean(
        share_of(panel, 1, 1)
            .zip(&simulated.types)
            .filter(|(_, of_type)| **of_type == 1)
            .map(|(bought, _)| bought),
        values[3],
        "type 1",
    );

    // In the steady state the loyal are mostly of the type that likes the brand.
    let settled = all.in_steady_state().among(|household| household.last == 1).in_period("", &buys, 0);
    let repeats = share_of(panel, 24, 1)
        .zip(share_of(panel, 23, 1))
        .filter(|(_, before)| *before == 1.0)
        .map(|(bought, _)| bought);
    assert_mean(repeats, evaluate(&truth, &[settled])[0], "repeat purchases");
}

#[test]
fn errors_include_the_shares_and_one_type_alone_is_warned_of() {
    let model = SHOP.compile().unwrap();
    let types = LatentTypes::differing_in(&model, &[("quality_1", &[-1.0, 2.0])]).unwrap();
    let panel = types
        .simulate(&Simulation::new(400, 10), &types.parameters().unwrap().values(), &Logit)
        .unwrap()
        .panel;
    let all = types.scenario().unwrap().over_sample(&panel).unwrap();
    let share =
        |name, scenario: Scenario<_, _>| scenario.scale("quality_1", 1.5).long_run(name, &Outcome::choice(1));
    let quantities = [
        share("all", all.clone()),
        share("low", all.clone().among_type(0)),
        share("high", all.among_type(1)),
    ];
    let saved = serde_json::to_string(&Nfxp::with_types(&types, &panel).starts(1).run().unwrap()).unwrap();
    let fit = serde_json::from_str::<Fit>(&saved).unwrap().with_quantities(&quantities).unwrap();
    assert!(fit.warnings().is_empty(), "{fit}");

    let names = ["low", "high", "share_1"];
    let [low, high, share_1] = names.map(|name| value(&fit, name));
    let slopes = ndarray::array![1.0 - share_1, share_1, high - low];
    let places = names.map(|name| fit.estimates().iter().position(|estimate| estimate.name == name).unwrap());
    let covariance =
        fit.covariance().unwrap().select(ndarray::Axis(0), &places).select(ndarray::Axis(1), &places);
    let wanted = [low + share_1 * (high - low), slopes.dot(&covariance.dot(&slopes)).sqrt()];
    assert_close(&[value(&fit, "all"), std_error(&fit, "all")], &wanted, 1e-7, "the pooled share");
    assert!(std_error(&fit, "all") > 2.0 * std_error(&fit, "high"));

    let fit = fit.with_types(&types).unwrap();
    let posterior = Sampler::with_types(&types, &panel)
        .around(&fit)
        .shocks(&Logit)
        .warm_up(100)
        .draws(150)
        .run()
        .unwrap();
    let summary = posterior.with_quantities(&quantities).unwrap().summary("all").unwrap().clone();
    assert!(
        (summary.mean - wanted[0]).abs() < 0.5 * wanted[1] && (summary.sd / wanted[1] - 1.0).abs() < 0.25,
        "{summary:?}"
    );

    let one = model.tie_by("quality_1", &[], |_| Real::ONE).unwrap();
    assert!(has_warning(
        &fit.with_quantities(&[share("one", Scenario::new(&one))]).unwrap(),
        "one type alone"
    ));
}

#[test]
fn a_mean_over_covariates_is_that_of_each_persons_solution() {
    let model = SHOP.compile().unwrap();
    let incomes: Vec<f64> = (0..60).map(|person| f64::from(person % 20) / 10.0 - 1.0).collect();
    let theta = model.parameters().values();
    let panel = Simulation::new(60, 30)
        .observe_from(3)
        .run_with_covariates(&model, &theta, &Logit, &[("income", &incomes)])
        .unwrap();
    let panel = panel.with_weights(|id| Some(1.0 + id.len() as f64)).unwrap();
    let fit = Nfxp::new(&model, &panel).run().unwrap();
    let sample = Scenario::new(&model).over_sample(&panel).unwrap().shift("income", 0.5);
    let fit = fit.with_quantities(&[sample.in_period("share", &Outcome::choice(2), 0)]).unwrap();
    let of_person = |(person, income): (ddc::core::Person<'_>, &f64)| {
        let mut theta = fit.theta();
        theta[3] = income + 0.5;
        person.weight / 60.0
            * solve(&model, &theta, &Logit).unwrap().choice_probabilities()
                [[person.observations[0].state(), 2]]
    };
    assert_close(
        [&value(&fit, "share")],
        [&panel.people().zip(&incomes).map(of_person).sum()],
        1e-10,
        "the share",
    );
    assert!(!has_warning(&fit, "a person with"));
    assert!(has_warning(
        &fit.with_quantities(&[Scenario::new(&model).value("one")]).unwrap(),
        "a person with income = 0"
    ));
}

#[test]
fn with_a_finite_horizon_people_start_at_their_own_ages() {
    let model =
        crate::oracle::Minded(RandomModel::new(Shape::Finite, 8, 3, 0.8, 2), crate::oracle::Mind::Naive);
    let compiled = model.compile().unwrap();
    let firsts = [(0, 1), (3, 1), (3, 5), (6, 2)];
    let histories =
        firsts.iter().enumerate().map(|(id, &(age, state))| (id, [Observation::new(age, state, state % 3)]));
    let today =
        Scenario::new(&compiled).over_sample(&Panel::from_histories(&compiled, histories).unwrap()).unwrap();
    let value = today.clone().then(2, &today.clone().set("a", -2.0)).value("");
    let of_person = |&(age, state): &(i64, usize)| {
        let theta_in = |period: usize| vec![if period < 2 { 0.8 } else { -2.0 }, -0.5, 0.6, 0.3, 0.8, 0.7];
        crate::oracle::induce(&model, age as usize, &Logit, theta_in)[0].behaviour.values[state] / 4.0
    };
    assert_close(
        &evaluate(compiled.parameters(), &[value]),
        [&firsts.iter().map(of_person).sum()],
        1e-12,
        "the value",
    );
}

/// Entry into markets whose size is continuous, and never changes.
struct Sizes {
    sieve: Sieve<1>,
    observed: Vec<f64>,
}

impl Model for Sizes {
    type State = (bool, Point<1>);
    type Choice = bool;

    fn choices(&self) -> Vec<bool> {
        vec![false, true]
    }
    fn parameters(&self) -> Parameters {
        Parameters::new().free("entry", 1.0)
    }
    fn discount(&self, _: &[Real]) -> Real {
        0.9.into()
    }

    fn initial_states(&self) -> Vec<Self::State> {
        self.sieve
            .nodes()
            .into_iter()
            .chain(self.observed.iter().map(|&size| Point::new([size])))
            .map(|size| (false, size))
            .collect()
    }

    fn utility(&self, &(was_in, size): &Self::State, is_in: bool, theta: &[Real]) -> Real {
        f64::from(is_in) * (size.get()[0] - 1.0 - theta[0] * f64::from(!was_in))
    }

    fn transition(&self, &(_, size): &Self::State, is_in: bool, _: &[Real], next: &mut Next<Self::State>) {
        for (node, weight) in self.sieve.spread(size.get()) {
            next.push((is_in, node), weight);
        }
    }
}

#[test]
fn a_sieves_nodes_are_no_population() {
    // The first size is a knot too.
    let observed = vec![0.0, 0.31, 0.77, 1.13];
    let compile = |sieve, observed: &[f64]| Sizes { sieve, observed: observed.to_vec() }.compile().unwrap();
    let share = |model: &Compiled<_, _>| {
        solve(model, &[1.0], &Logit).unwrap().long_run_choice_shares().map(|shares| shares[1])
    };
    let exact = share(&compile(Sieve::with_knots([observed.clone()]).unwrap(), &observed)).unwrap();
    for knots in [41, 81, 161] {
        let model = compile(Sieve::new([(0.0, 4.0, knots)]).unwrap(), &observed);
        let quantity = Scenario::new(&model).long_run_share("", true).unwrap();
        assert_close(
            &[share(&model).unwrap(), evaluate(model.parameters(), &[quantity])[0]],
            &[exact; 2],
            5e-4,
            "the share",
        );
    }
    let nodes_alone = compile(Sieve::new([(0.0, 4.0, 41)]).unwrap(), &[]);
    let scenario = Scenario::new(&nodes_alone);
    assert!(message(share(&nodes_alone)).contains("nodes of a sieve"));
    let solution = solve(&nodes_alone, &nodes_alone.parameters().values(), &Logit).unwrap();
    for (simulation, is_flagged) in
        [(Simulation::new(200, 5), true), (Simulation::new(200, 5).start_index(20), false)]
    {
        let panel = simulation.run(&solution).unwrap();
        assert_eq!(panel.starts_at_sieve_nodes(), is_flagged);
        assert_eq!(Scenario::new(&nodes_alone).over_sample(&panel).is_err(), is_flagged);
        assert_eq!(
            has_warning(&Nfxp::new(&nodes_alone, &panel).run().unwrap(), "nodes of a sieve"),
            is_flagged
        );
    }
    for quantity in [
        scenario.long_run_share("", true).unwrap(),
        scenario.value(""),
        scenario.clone().in_steady_state().value(""),
    ] {
        assert!(message(try_evaluate(nodes_alone.parameters(), &[quantity])).contains("nodes of a sieve"));
    }
    assert!(
        try_evaluate(nodes_alone.parameters(), &[scenario.over_states(|_| 1.0).unwrap().value("")]).is_ok()
    );
}

#[test]
fn a_steady_state_stays_put_and_moves_with_the_estimates() {
    let model = SHOP.compile().unwrap();
    let (today, buys) = (Scenario::new(&model).in_steady_state(), Outcome::choice(1));
    let quantities = [
        today.in_period("now", &buys, 0),
        today.in_period("later", &buys, 7),
        Scenario::new(&model).long_run("long run", &buys),
    ];
    let fit = Nfxp::new(&model, &simulate(&model, &Simulation::new(200, 10)))
        .run()
        .unwrap()
        .with_quantities(&quantities)
        .unwrap();
    for name in ["now", "later"] {
        assert_close(
            &[value(&fit, name), std_error(&fit, name)],
            &[value(&fit, "long run"), std_error(&fit, "long run")],
            1e-8,
            name,
        );
    }
}
