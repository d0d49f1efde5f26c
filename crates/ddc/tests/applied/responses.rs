//! Elasticities, curves and best values.

use ddc::solve::CurveName;
use ddc_testkit::{assert_close, derivative, message};

use crate::shop::{SHOP, Shop, simulate};
use crate::*;

#[test]
fn without_a_future_elasticities_are_the_static_logits() {
    let model = Shop { discount: 0.0, ..SHOP }.compile().unwrap();
    let shares = Logit.choice_probabilities(&[0.0, 0.9 - 1.2 * 1.1, 0.8 - 1.2 * 1.2]).unwrap();
    let slopes: Vec<f64> = (0..3).map(|brand| -1.2 * (f64::from(brand == 2) - shares[2])).collect();
    for response in [Response::Temporary, Response::ShortRun] {
        let today = Scenario::new(&model);
        let elasticities = evaluate(model.parameters(), &today.elasticities("", "price_2", response));
        assert_close(
            &elasticities,
            &slopes.iter().map(|slope| 1.2 * slope).collect::<Vec<_>>(),
            1e-6,
            "elasticities",
        );
        let effects = evaluate(model.parameters(), &today.marginal_effects("", "price_2", 1e-3, response));
        assert_close(
            &effects,
            &[0, 1, 2].map(|brand| shares[brand] * slopes[brand]),
            1e-6,
            "marginal effects",
        );
    }
}

#[test]
fn with_a_future_the_three_responses_differ_as_solving_again_says() {
    let model = SHOP.compile().unwrap();
    let at = |log_factor: f64| {
        let mut parameters = model.parameters().clone();
        parameters.set("price_2", 1.2 * f64::exp(log_factor)).unwrap();
        solve(&model, &parameters.values(), &Logit).unwrap()
    };
    let (steady, chances) = (at(0.0).long_run_distribution().unwrap(), at(0.0).choice_probabilities());
    let bought = chances.column(2);
    let wanted = [
        -1.2 * 1.2 * steady.dot(&(&bought * &(1.0 - &bought))) / steady.dot(&bought),
        derivative(|step| steady.dot(&at(step).choice_probabilities().column(2)).ln(), 1e-2),
        derivative(|step| at(step).long_run_choice_shares().unwrap()[2].ln(), 1e-2),
    ];
    let today = Scenario::new(&model).in_steady_state();
    let own = [Response::Temporary, Response::ShortRun, Response::LongRun]
        .map(|response| today.elasticities("", "price_2", response).remove(2));
    assert_close(&evaluate(model.parameters(), &own), &wanted, 1e-6, "elasticities");
    assert!(wanted[0] > wanted[1] + 0.1 && wanted[1] > wanted[2] + 0.1);
}

#[test]
fn thirty_elasticities_share_ten_solves() {
    let model = Shop { brands: 5, ..SHOP }.compile().unwrap();
    let today = Scenario::new(&model);
    let all: Vec<Quantity> = (1..=5)
        .flat_map(|brand| {
            today.elasticities(&format!("to {brand}"), &format!("price_{brand}"), Response::LongRun)
        })
        .collect();
    let mut evaluator = Evaluator::new(&model, &all).unwrap();
    assert_eq!(evaluator.evaluate(&model.parameters().values(), &Logit).unwrap().len(), 30);
    // One cold solve, and nine that start from a neighbour.
    assert!(evaluator.work().linear_solves <= 5 + 9 * 3, "{:?}", evaluator.work());
}

#[test]
fn the_best_price_meets_its_first_order_condition_and_has_its_error() {
    let model = Shop { brands: 2, discount: 0.0 }.compile().unwrap();
    let fit = Nfxp::new(&model, &simulate(&model, &Simulation::new(500, 10))).run().unwrap();
    let revenue = Outcome::formula(&["price_2"], |_, brand, price| price[0] * f64::from(brand == 2));
    let today = Scenario::new(&model);
    let best = |name, upper| {
        Quantity::best(name, 0.1, upper, |price| {
            today.clone().set("price_2", price).in_period("", &revenue, 0)
        })
    };
    // The price is 1/(α·(1 − share)).
    let by_hand = |theta: &[f64]| {
        let odds =
            |price: f64| (theta[6] - theta[0] * price).exp() / (1.0 + (theta[4] - theta[0] * theta[5]).exp());
        Ok(vec![(0..200).fold(1.0, |price, _| 0.5 * price + 0.5 * (1.0 + odds(price)) / theta[0])])
    };
    let fit =
        fit.with_quantities(&[best("price", 4.0)]).unwrap().with_functions(&["by hand"], by_hand).unwrap();
    assert_close([&value(&fit, "price")], [&value(&fit, "by hand")], 1e-9, "the price");
    assert!(
        (std_error(&fit, "price") / std_error(&fit, "by hand") - 1.0).abs() < 0.01
            && fit.warnings().is_empty(),
        "{fit}"
    );

    let fit = fit.with_quantities(&[best("capped", 0.5)]).unwrap();
    assert!(value(&fit, "capped") == 0.5 && has_warning(&fit, "capped is an end"), "{fit}");
    let constant = |height: f64| today.quantity("", move |_| Ok(height));
    let refusal = |objective: fn(f64) -> f64| {
        message(try_evaluate(
            model.parameters(),
            &[Quantity::best("b", 0.0, 1.0, |x| constant(objective(x)))],
        ))
    };
    assert!(
        refusal(|x| if x < 0.6 { x } else { 0.0 }).contains("too rough")
            && refusal(|_| 2.0).contains("the same")
    );
}

#[test]
fn curves_have_bands_from_a_fit_and_from_a_posterior() {
    let model = SHOP.compile().unwrap();
    let panel = simulate(&model, &Simulation::new(300, 10));
    let (today, buys) =
        (Scenario::new(&model).over_sample(&panel).unwrap().in_steady_state(), Outcome::choice(2));
    let sale = today.clone().scale("price_2", 0.5).then(2, &today);
    let mut quantities =
        Quantity::curve("demand <2>", "price", (1..4).map(|k| 0.1 * f64::from(k)), |price| {
            today.clone().set("price_2", price).long_run("", &buys)
        });
    quantities.extend(sale.path("sales", &buys, 4).unwrap());
    quantities.push(sale.welfare("gain", &today, "alpha"));
    assert_eq!(CurveName::parse(quantities[2].name()).map(|name| name.at), Some(0.3));

    let fit = Nfxp::new(&model, &panel).run().unwrap();
    let posterior = Sampler::new(&model, &panel)
        .around(&fit)
        .shocks(&Logit)
        .warm_up(150)
        .draws(250)
        .run()
        .unwrap()
        .with_quantities(&quantities)
        .unwrap();
    let fit = fit.with_quantities(&quantities).unwrap();
    for name in quantities.iter().map(Quantity::name) {
        let (summary, error) = (posterior.summary(name).unwrap(), std_error(&fit, name));
        assert!(
            (summary.mean - value(&fit, name)).abs() < 0.4 * error && (summary.sd / error - 1.0).abs() < 0.2,
            "{name}\n{fit}\n{posterior}"
        );
    }
    let figures = Report::new("").fit(&fit).posterior(&posterior).figures().unwrap();
    let curves: Vec<_> = figures.iter().filter(|figure| figure.section == "Paths and curves").collect();
    assert_eq!(
        curves.iter().map(|figure| figure.svg.matches("fill-opacity").count()).collect::<Vec<_>>(),
        [2, 2]
    );
    assert!(
        !curves[0].svg.contains("<2>")
            && figures.iter().filter(|figure| figure.section == "Counterfactuals").count() == 1
    );
}

#[test]
fn a_best_value_is_right_or_refused_however_wide_its_range() {
    let model = Shop { brands: 2, discount: 0.0 }.compile().unwrap();
    let today = Scenario::new(&model);
    // A subsidy's benefit less its cost, which is linear far from its peak.
    let surplus = |subsidy: f64| {
        let (index, share) = (subsidy - 3.0, 1.0 / (1.0 + (3.0 - subsidy).exp()));
        index.max(0.0) + (-index.abs()).exp().ln_1p() + (2.4 - subsidy) * share
    };
    let mut found = 0;
    for upper in (0..60).map(|step| 3.0 * 1.15f64.powi(step)) {
        for lower in [0.0, 2.0, -upper] {
            let best =
                Quantity::best("best", lower, upper, |at| today.quantity("", move |_| Ok(surplus(at))));
            match try_evaluate(model.parameters(), &[best]) {
                Ok(best) => {
                    assert!((best[0] - 2.4).abs() < 0.005, "{} from {lower} to {upper}", best[0]);
                    found += 1;
                }
                Err(error) => {
                    assert!(upper > 6.0 && error.to_string().contains("narrow the range"), "{upper}: {error}")
                }
            }
        }
    }
    assert!(found > 30);
}

#[test]
fn a_temporary_change_leaves_a_schedule_as_it_is() {
    let model = crate::shop::SHOP.compile().unwrap();
    let price = |price: f64| Scenario::new(&model).set("price_1", price);
    let schedule = |first: f64| price(first).then(1, &price(0.5)).then(3, &price(1.5));
    let by_hand = Quantity::elasticity("by hand", |factor| {
        schedule(0.9 * factor).in_period("", &Outcome::choice(1), 0)
    });
    let asked = schedule(0.9).elasticities("asked", "price_1", Response::Temporary).swap_remove(1);
    let values = evaluate(model.parameters(), &[by_hand, asked]);
    assert!(values[0] < -0.1 && (values[0] - values[1]).abs() < 1e-9, "{values:?}");
}

#[test]
fn switches_that_could_mean_two_things_are_refused() {
    let model = crate::shop::SHOP.compile().unwrap();
    let (today, buys) = (Scenario::new(&model), Outcome::choice(1));
    let sale = today.clone().set("price_1", 0.5);
    let total = |scenario: Scenario<_, _>| {
        try_evaluate(model.parameters(), &[scenario.discounted_total("", &buys, 0.9)])
    };
    let repealed = today.clone().then(4, &sale).surprise(1, &today);
    assert!(message(total(repealed.clone())).contains("announced(1, 4, …)"));
    let [cancelled, kept] =
        [&today, &sale].map(|then| total(repealed.clone().announced(1, 4, then)).unwrap());
    assert!(kept[0] > cancelled[0] + 0.5);
    let of_some = sale.among(|household| household.last == 0);
    assert!(message(total(today.clone().then(2, &of_some))).contains("a group of its own"));
}

#[test]
fn a_lifetime_total_ends_where_nothing_more_is_added() {
    let mut table = ddc::core::TableModel::builder(Parameters::new(), 0.9);
    table.option(0, 0, 0.0, &[], &[(0, 1.0)]).unwrap();
    table.option(0, 1, -2.0, &[], &[(1, 1.0)]).unwrap();
    table.option(1, 0, 0.0, &[], &[(1, 1.0)]).unwrap();
    let model = table.build().unwrap().compile().unwrap();
    let waiting = Scenario::new(&model).among(|&state| state == 0);
    let total = |choice| {
        try_evaluate(model.parameters(), &[waiting.discounted_total("", &Outcome::choice(choice), 1.0)])
    };
    assert_close(&total(1).unwrap(), &[1.0], 1e-12, "all adopt once");
    assert!(message(total(0)).contains("no end"));
}
