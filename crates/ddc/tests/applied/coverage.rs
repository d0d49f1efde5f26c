//! How often 95% intervals hold the truth. Each study prints its rates, and holds them to four of their standard errors.

use rayon::prelude::*;

use crate::shop::{SHOP, bare, markets, simulate};
use crate::*;

const SAMPLES: u64 = 2000;

fn covers(fit: &Fit, name: &str, truth: f64) -> bool {
    fit.estimate(name).unwrap().interval(0.95).is_some_and(|(low, high)| low <= truth && truth <= high)
}

/// The share of samples in which each event happens.
fn rates<const N: usize>(names: [&str; N], events: impl Fn(u64) -> [bool; N] + Send + Sync) -> [f64; N] {
    let all: Vec<[bool; N]> = (0..SAMPLES).into_par_iter().map(events).collect();
    std::array::from_fn(|k| {
        let rate = all.iter().filter(|events| events[k]).count() as f64 / SAMPLES as f64;
        println!("{}: {rate:.3}", names[k]);
        rate
    })
}

#[track_caller]
fn assert_nominal(rates: &[f64]) {
    assert!(
        rates.iter().all(|rate| (rate - 0.95).abs() < 4.0 * (0.95 * 0.05 / SAMPLES as f64).sqrt()),
        "{rates:?}"
    );
}

#[test]
#[ignore = "a long study"]
fn a_common_price_process_in_50_markets() {
    let model = SHOP.compile().unwrap();
    let names = [
        "persistence, clustered",
        "persistence, Hessian",
        "alpha, clustered",
        "persistence, clusters alone",
        "persistence, undeclared",
        "warned",
        "warned in vain",
    ];
    let rates = rates(names, |seed| {
        let panel = simulate(&model, &markets(50, 20, 10, seed));
        let clusters_alone = bare(&panel).with_clusters(|id| Some(id.parse::<usize>().ok()? / 20)).unwrap();
        let [declared, clustered, undeclared] =
            [&panel, &clusters_alone, &bare(&panel)].map(|panel| Nfxp::new(&model, panel).run().unwrap());
        let hessian = Nfxp::new(&model, &panel).standard_errors(StandardErrors::Hessian).run().unwrap();
        let [first, second, third, fourth] =
            [&declared, &hessian, &clustered, &undeclared].map(|fit| covers(fit, "persistence", 0.6));
        [
            first,
            second,
            covers(&declared, "alpha", 1.2),
            third,
            fourth,
            has_warning(&undeclared, "shared"),
            has_warning(&declared, "shared"),
        ]
    });
    assert_nominal(&rates[..4]);
    assert!(rates[4] < 0.5 && rates[5] > 0.9 && rates[6] == 0.0);
}

#[test]
#[ignore = "a long study"]
fn a_population_effect_with_two_types() {
    let model = SHOP.compile().unwrap();
    let types = LatentTypes::differing_in(&model, &[("quality_1", &[-0.5, 2.0])]).unwrap();
    let mut truth = types.parameters().unwrap();
    truth.set("type_1", -0.7).unwrap();
    let (today, buys) = (types.scenario().unwrap().in_steady_state(), Outcome::choice(1));
    let taxed = today.clone().shift("price_1", 0.5);
    let quantities = [
        taxed.long_run("effect", &buys).minus(&today.long_run("", &buys)),
        taxed.welfare("welfare", &today, "alpha"),
    ];
    let wanted = evaluate(&truth, &quantities);
    assert_nominal(&rates(["effect", "welfare"], |seed| {
        let panel =
            types.simulate(&Simulation::new(500, 10).seed(seed), &truth.values(), &Logit).unwrap().panel;
        let fit =
            Nfxp::with_types(&types, &panel).starts(1).run().unwrap().with_quantities(&quantities).unwrap();
        [covers(&fit, "effect", wanted[0]), covers(&fit, "welfare", wanted[1])]
    }));
}

#[test]
#[ignore = "a long study"]
fn the_spread_of_a_random_coefficient() {
    let model = SHOP.compile().unwrap();
    for (tastes, name) in [
        (RandomCoefficients::new(&model).normal("quality_1", 0.6), "quality_1:sd"),
        (RandomCoefficients::new(&model).log_normal("alpha", 0.6), "alpha:log_sd"),
    ] {
        let tastes = tastes.build().unwrap();
        let truth = tastes.parameters().unwrap().values();
        let rates = rates([name, "warned"], |seed| {
            let panel = tastes.simulate(&Simulation::new(300, 10).seed(seed), &truth, &Logit).unwrap().panel;
            let fit = Nfxp::with_types(&tastes, &panel).start(name, 0.2).run().unwrap();
            [covers(&fit, name, 0.6), !fit.warnings().is_empty()]
        });
        assert_nominal(&rates[..1]);
    }
}
