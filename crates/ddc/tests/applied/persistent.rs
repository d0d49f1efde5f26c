//! Policy paths, steady states and a present bias beside a persistent shock. Each is held to a twin that has the shock in its state.

use ddc::mcmc::Gibbs;
use ddc_testkit::{assert_close, message};

use crate::oracle::{MINDS, Mind, Minded};
use crate::*;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Kiln {
    pub wear: usize,
    fuel: usize,
    /// A new kiln becomes of kind 1 or 2 for good.
    kind: usize,
    /// The twin's shock.
    node: usize,
}

/// A kiln is fired, rested, or rebuilt, which resets its condition.
#[derive(Clone, Copy)]
pub struct Pottery {
    pub horizon: Horizon,
    pub has_kinds: bool,
    pub is_twin: bool,
}

pub const POTTERY: Pottery = Pottery { horizon: Horizon::Infinite, has_kinds: false, is_twin: false };
const NODES: usize = 45;

fn shock(node: usize) -> f64 {
    0.4 * (node as f64 - (NODES / 2) as f64)
}

impl Model for Pottery {
    type State = Kiln;
    type Choice = usize;

    fn choices(&self) -> Vec<usize> {
        vec![0, 1, 2]
    }
    fn initial_states(&self) -> Vec<Kiln> {
        (0..if self.is_twin { NODES } else { 1 }).map(|node| Kiln { node, ..Kiln::default() }).collect()
    }
    fn parameters(&self) -> Parameters {
        Parameters::new()
            .free("upkeep", 0.5)
            .free("cost", 1.5)
            .bounded("rho", 0.7, -0.95, 0.95)
            .fixed("sd", 0.8)
    }
    fn discount(&self, _: &[Real]) -> Real {
        0.85.into()
    }
    fn horizon(&self) -> Horizon {
        self.horizon
    }

    fn exogenous(&self, _: &[Real]) -> Vec<Exogenous<Kiln>> {
        let prices = Process::tauchen_on(&[-0.5, 0.5], 0.0, 0.5, 0.5);
        vec![Exogenous::moving("fuel", prices, |kiln: &mut Kiln| &mut kiln.fuel)]
    }

    fn utility(&self, kiln: &Kiln, choice: usize, theta: &[Real]) -> Real {
        let condition = if self.is_twin { shock(kiln.node) } else { 0.0 };
        match choice {
            0 => Real::ZERO,
            1 => {
                1.0 + 0.3 * kiln.kind as f64 - 0.4 * kiln.fuel as f64 - theta[0] * kiln.wear as f64
                    + condition
            }
            _ => -theta[1],
        }
    }

    fn transition(&self, kiln: &Kiln, choice: usize, theta: &[Real], next: &mut Next<Kiln>) {
        let wear = [kiln.wear, (kiln.wear + 1).min(3), 0][choice];
        let kind = if self.has_kinds && kiln.kind == 0 && kiln.wear > 0 { choice } else { kiln.kind };
        if !self.is_twin {
            return next.push(Kiln { wear, kind, ..*kiln }, 1.0);
        }
        let mean = theta[2] * if choice == 2 { 0.0 } else { shock(kiln.node) };
        let density = |node: usize| (-0.5 * ((shock(node) - mean) / theta[3]).powi(2)).exp();
        let total: Real = (0..NODES).map(density).sum();
        for node in 0..NODES {
            next.push(Kiln { wear, kind, node, ..*kiln }, density(node) / total);
        }
    }

    fn observed_part(&self, kiln: &Kiln) -> Option<Kiln> {
        self.is_twin.then_some(Kiln { node: 0, ..*kiln })
    }

    fn first_weight(&self, kiln: &Kiln, theta: &[Real]) -> Real {
        (-0.5 * (shock(kiln.node) / theta[3]).powi(2)).exp()
    }

    fn persistent_shocks(&self, theta: &[Real]) -> Vec<PersistentShock> {
        (!self.is_twin).then(|| PersistentShock::new("condition", theta[2], theta[3])).into_iter().collect()
    }

    fn exposure(&self, _: &Kiln, choice: usize, _: usize, _: &[Real]) -> Exposure {
        [Exposure::NONE, Exposure::loading(1.0), Exposure::NONE.resets()][choice]
    }
}

/// New kilns, whose shock has its first distribution.
fn new_kilns(model: &Compiled<Kiln, usize>) -> Scenario<Kiln, usize> {
    let weight = |kiln: &Kiln| {
        let density = if model.is_serial() { 1.0 } else { (-0.5 * (shock(kiln.node) / 0.8).powi(2)).exp() };
        density * f64::from((kiln.wear, kiln.fuel, kiln.kind) == (0, 0, 0))
    };
    Scenario::new(model).over_states(weight).unwrap()
}

/// A sale that is known, then a surprise that changes how the shock moves, and news that it will end.
pub fn eventful(today: &Scenario<Kiln, usize>) -> Scenario<Kiln, usize> {
    let (sale, calm) = (today.clone().scale("cost", 0.5), today.clone().set("rho", -0.3).set("sd", 0.6));
    today.clone().then(1, &sale).surprise(3, &calm).announced(4, 6, &today.clone().set("upkeep", 0.8))
}

fn assert_twins(pottery: Pottery, mind: Mind, ask: impl Fn(Scenario<Kiln, usize>) -> Vec<Quantity>) {
    let [found, wanted] = [false, true].map(|is_twin| {
        let model = Minded(Pottery { is_twin, ..pottery }, mind).compile().unwrap();
        evaluate(model.parameters(), &ask(new_kilns(&model)))
    });
    assert_close(&found, &wanted, 2e-6, &format!("{mind:?}, {:?}", pottery.horizon));
}

fn questions(scenario: &Scenario<Kiln, usize>) -> Vec<Quantity> {
    let wear = Outcome::amount(|kiln: &Kiln, _| (kiln.wear + kiln.kind) as f64);
    let mut quantities = scenario.path("", &Outcome::choice(2), 9).unwrap();
    quantities.extend([scenario.value(""), scenario.discounted_total("", &wear, 0.9)]);
    quantities
}

#[test]
fn switches_and_biases_are_those_of_the_twin() {
    for mind in MINDS {
        for horizon in [Horizon::Infinite, Horizon::Finite(5), Horizon::Finite(8)] {
            assert_twins(Pottery { horizon, ..POTTERY }, mind, |today| {
                [questions(&today), questions(&eventful(&today))].concat()
            });
        }
    }
}

#[test]
fn steady_states_are_those_of_the_twin() {
    for (has_kinds, mind) in [(false, Mind::Exponential), (true, Mind::Exponential), (false, Mind::Naive)] {
        assert_twins(Pottery { has_kinds, ..POTTERY }, mind, |today| {
            let today = today.in_steady_state();
            let worn = today.clone().among(|kiln| kiln.wear > 1).set("rho", 0.2);
            let long_run = eventful(&today).long_run("", &Outcome::choice(1));
            [questions(&today), questions(&eventful(&today)), questions(&worn), vec![long_run]].concat()
        });
    }
}

#[test]
fn a_steady_state_stays_as_it_is_however_slowly_it_mixes() {
    let bus = ddc::models::SerialBus::group4().compile().unwrap();
    let (today, replaced) = (Scenario::new(&bus).in_steady_state(), Outcome::choice(bus.choices()[1]));
    for persistence in [-0.9, 0.0, 0.95] {
        let quantities = [
            today.in_period("", &replaced, 0),
            today.in_period("", &replaced, 30),
            Scenario::new(&bus).long_run("", &replaced),
        ];
        let shocks = ddc::models::SerialBus::shocks().unwrap();
        let shares =
            Evaluator::new(&bus, &quantities).unwrap().evaluate(&[-0.003, -12.0, persistence], &shocks);
        let shares = shares.unwrap();
        assert_close(&shares[..2], [&shares[2]; 2], 1e-8, &format!("{persistence}"));
    }
}

#[test]
fn a_bias_is_estimated_beside_a_persistent_shock() {
    for (mind, horizon) in [
        (Mind::Naive, Horizon::Infinite),
        (Mind::Sophisticated, Horizon::Infinite),
        (Mind::Sophisticated, Horizon::Finite(10)),
    ] {
        let model = Minded(Pottery { horizon, ..POTTERY }, mind).compile().unwrap();
        let solution = solve_serial(&model, &model.parameters().values(), &Logit).unwrap();
        check_derivatives(
            &Nfxp::new(&model, &Simulation::new(30, 6).run(&solution).unwrap()),
            1e-6,
            &format!("{mind:?}"),
        );
        let panel = Simulation::new(1500, 10).run(&solution).unwrap();
        let fit = Nfxp::new(&model, &panel).start("bias", 1.5).start("rho", 0.0).run().unwrap();
        assert_recovers(&fit, model.parameters());
        assert_eq!(has_warning(&fit, "several solutions"), model.may_have_several_solutions());
    }
}

#[test]
fn a_switch_cannot_take_a_persistent_shock_away() {
    let [model, twin] = [false, true].map(|is_twin| Pottery { is_twin, ..POTTERY }.compile().unwrap());
    let value = Scenario::new(&model).then(2, &Scenario::new(&twin)).value("");
    assert!(message(try_evaluate(model.parameters(), &[value])).contains("the same persistent shocks"));
}

#[test]
fn the_filter_crosses_gaps_as_the_twin_with_a_hidden_shock_does() {
    for horizon in [Horizon::Infinite, Horizon::Finite(9)] {
        let [model, twin] =
            [false, true].map(|is_twin| Pottery { horizon, is_twin, ..POTTERY }.compile().unwrap());
        let theta = model.parameters().values();
        let whole = Simulation::new(12, 9).run(&solve_serial(&model, &theta, &Logit).unwrap()).unwrap();
        let [seen, hidden] = [&model, &twin].map(|either| {
            let mut panel = either.panel();
            for (number, person) in (0..).zip(whole.people()) {
                for row in person
                    .observations
                    .iter()
                    .filter(|row| row.period() == 0 || (row.period() + number) % 5 < 3)
                {
                    panel.push(person.id, row.period(), &model.states()[row.state()], row.choice()).unwrap();
                }
            }
            panel.build().unwrap()
        });
        let mut filter = ddc::fit::Filter::new(&model, &seen).unwrap();
        // The twin's likelihood has every move, and the filter's only those across a gap.
        let prices = Process::tauchen_on(&[-0.5, 0.5], 0.0, 0.5, 0.5);
        let pairs = seen.people().flat_map(|person| person.observations.windows(2));
        let of_moves: f64 = pairs
            .filter(|pair| pair[0].period() + 1 == pair[1].period())
            .map(|pair| [0, 1].map(|end| model.states()[pair[end].state()].fuel))
            .map(|[from, to]| prices.probability(from, to).constant().unwrap().ln())
            .sum();
        let held = twin
            .parameters()
            .iter()
            .fold(Nfxp::new(&twin, &hidden), |held, known| held.fix(known.name(), known.value()));
        let fit = held.run().unwrap();
        let found = filter.log_likelihood(&theta, &Logit).unwrap() + of_moves;
        assert_close([&found], [&fit.log_likelihood().unwrap()], 1e-6, "the likelihood");
        let means =
            fit.detail::<ddc::fit::HiddenStates>().unwrap().means(|state| shock(twin.states()[state].node));
        assert_close(&filter.smooth(&theta, &Logit).unwrap().means, &means, 1e-4, "the shock's path");
        check_derivatives(&Nfxp::new(&model, &seen), 1e-5, "gaps");
        let gibbs = SerialSampler::with_gibbs(&model, &seen, Gibbs::new())
            .around(&Nfxp::new(&model, &seen).starts(1).run().unwrap());
        assert!(message(gibbs.run()).contains("Only the filter"));
    }
}

#[test]
#[ignore = "takes five minutes"]
fn all_samplers_agree_under_a_present_bias() {
    let (model, shocks) = (
        Minded(POTTERY, Mind::Sophisticated).compile().unwrap(),
        IndependentNormal::new(&[0.0, 1.0, 1.0]).unwrap(),
    );
    let panel = Simulation::new(30, 10)
        .run(&solve_serial(&model, &model.parameters().values(), &shocks).unwrap())
        .unwrap();
    let posterior = |sampler: SerialSampler<'_>| {
        let held = sampler.shocks(&shocks).fix("upkeep", 0.5).fix("cost", 1.5).fix("rho", 0.7);
        let posterior =
            held.prior(Prior::new().uniform("bias")).chains(2).warm_up(100).draws(300).run().unwrap();
        let summary = posterior.summary("bias").unwrap();
        [summary.mean, summary.sd / summary.ess_bulk.sqrt()]
    };
    let [exact, error] = posterior(SerialSampler::new(&model, &panel));
    for gibbs in [Gibbs::new(), Gibbs::new().solver(ddc::solve::Neighbours::new())] {
        let [mean, other_error] = posterior(SerialSampler::with_gibbs(&model, &panel, gibbs));
        assert!((mean - exact).abs() < 4.5 * error.hypot(other_error), "{mean} and {exact}");
    }
}

#[test]
fn a_person_with_a_random_coefficient_lives_as_if_all_had_that_value() -> ddc::Result {
    let (model, simulation) = (POTTERY.compile()?, Simulation::new(4, 60));
    let tastes = RandomCoefficients::new(&model).normal("cost", 1.0).build()?;
    let drawn = tastes.simulate(&simulation, &tastes.parameters()?.values(), &Logit)?;
    let history = |panel: &Panel, person: usize| panel.people().nth(person).unwrap().observations.to_vec();
    let mut theta = model.parameters().values();
    let at_the_mean = simulation.run(&solve_serial(&model, &theta, &Logit)?)?;
    assert_ne!(drawn.panel.observations(), at_the_mean.observations());
    for person in 0..4 {
        theta[1] = drawn.coefficients[[person, 0]];
        let alike = simulation.run(&solve_serial(&model, &theta, &Logit)?)?;
        assert_eq!(history(&drawn.panel, person), history(&alike, person));
    }
    let refusal = message(simulation.run_with_covariates(&model, &theta, &Logit, &[("cost", &[1.0; 4])]));
    assert!(refusal.contains("covariate cost") && refusal.contains("persistent"), "{refusal}");
    Ok(())
}
