//! Faulty games, data and requests.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use ddc_core::{Exogenous, Logit, Next, NoShocks, Normal, Parameters, Process, Real};
use ddc_fit::StandardErrors;
use ddc_game::{
    Game, GameCompiler, GameEstimator, GameMethod, GameOutcome, GameScenario, GameSimulation, GameSolver,
    GameState, StateOf,
};
use ddc_models::EntryGame;
use ddc_testkit::{has_warning, message};

use crate::ladder::{Ladder, solved};

/// Alike firms with one fault, which counts its payoffs.
struct Faulty {
    fault: &'static str,
    firms: usize,
    payoffs: Arc<AtomicUsize>,
}

fn faulty(fault: &'static str) -> Faulty {
    Faulty { fault, firms: 3, payoffs: Arc::default() }
}

impl Game for Faulty {
    type Market = u8;
    type Position = u32;
    type Choice = bool;

    fn players(&self) -> usize {
        self.firms
    }
    fn group(&self, firm: usize) -> usize {
        if self.fault == "apart" { firm } else { 0 }
    }
    fn choices(&self) -> Vec<bool> {
        vec![false, true]
    }
    fn initial_states(&self) -> Vec<StateOf<Self>> {
        vec![GameState::new(0, vec![0; self.firms + usize::from(self.fault == "positions")])]
    }
    fn parameters(&self) -> Parameters {
        Parameters::new().free("profit", 1.0).fixed("favour", 0.0).fixed("chance", 0.5).fixed("sd", 1.0)
    }
    fn discount(&self, _: &[Real]) -> Real {
        if self.fault == "discount" { 1.0 } else { 0.9 }.into()
    }
    fn is_available(&self, _: usize, state: &StateOf<Self>, _: bool) -> bool {
        self.fault != "stuck" || state.market == 0
    }
    fn exogenous(&self, theta: &[Real]) -> Vec<Exogenous<u8>> {
        match self.fault {
            "regions" => vec![Exogenous::permanent("region", 2, |level: &mut u8| level)],
            _ => {
                vec![Exogenous::moving("demand", Process::rouwenhorst(2, 0.5, theta[3]), |level: &mut u8| {
                    level
                })]
            }
        }
    }
    fn payoff(&self, firm: usize, _: &StateOf<Self>, choices: &[bool], theta: &[Real]) -> Real {
        self.payoffs.fetch_add(1, Ordering::Relaxed);
        let active = choices.iter().filter(|&&is_active| is_active).count() as f64;
        match self.fault {
            "favour" => theta[0] + theta[1] * firm as f64,
            "infinite" => theta[0] / active,
            _ => (theta[0] - (1.0 + active).ln()) * f64::from(choices[firm]),
        }
    }
    fn transition(
        &self,
        firm: usize,
        state: &StateOf<Self>,
        choices: &[bool],
        theta: &[Real],
        next: &mut Next<u32>,
    ) {
        match self.fault {
            "sum" => next.push(0, 0.9),
            "vanishes" => {}
            "grows" => next.push(state.positions[firm] + 1, 1.0),
            "leader" => next.push(choices[0].into(), 1.0),
            "trap" => next.push(
                if state.positions[firm] == 0 { 1 + u32::from(choices[firm]) } else { state.positions[firm] },
                1.0,
            ),
            "risky" => {
                next.push(choices[firm].into(), theta[2]);
                next.push(0, 1.0 - theta[2]);
            }
            _ => next.push(choices[firm].into(), 1.0),
        }
    }
    fn market_transition(&self, state: &StateOf<Self>, _: &[bool], _: &[Real], next: &mut Next<u8>) {
        next.push(if self.fault == "meddles" { 0 } else { state.market }, 1.0);
    }
}

#[test]
fn a_faulty_game_is_refused_by_its_cause() {
    for (fault, words) in [
        ("positions", "it has 3 players, but the initial state"),
        ("discount", "from 0 to below 1"),
        ("stuck", "player 0 has no available choice in GameState { market: 1"),
        ("favour", "payoff after"),
        ("leader", "next position after"),
        ("infinite", "after [false, false, false] is NaN"),
        (
            "sum",
            "player 0's next position in GameState { market: 0, positions: [0, 0, 0] } after [false, false, false] are [0.9]",
        ),
        ("vanishes", "are []"),
        ("meddles", "must leave the exogenous parts"),
    ] {
        let refusal = message(faulty(fault).compile());
        assert!(refusal.contains(words), "{fault}: {refusal}");
    }
    let game = faulty("risky").compile().unwrap();
    for (theta, words) in [
        (&[1.0, 0.0, 1.5, 1.0][..], "must not be negative"),
        (&[1.0, 0.0, 0.5, -1.0], "demand"),
        (&[1.0], "4 parameters"),
        (&[f64::NAN; 4], "profit"),
    ] {
        let refusal = message(GameSolver::new().solve(&game, theta, &Logit));
        assert!(refusal.contains(words), "{refusal}");
    }
    let theta = game.parameters().values();
    assert!(
        message(GameSolver::new().solve(&game, &theta, &Normal::standard(3).unwrap()))
            .contains("shocks are invalid")
    );
    assert!(GameSolver::new().solve(&game, &theta, &NoShocks).is_err());
    assert!(
        message(GameSolver::new().max_iterations(1).solve(&game, &theta, &Logit))
            .contains("found no equilibrium")
    );
    assert!(
        message(GameOutcome::by_market(&game, |_, choices| f64::from(choices[0])))
            .contains("the outcome changes")
    );
    assert!(
        message(GameOutcome::by_player(&game, |_, state, _| state.positions[0].into()))
            .contains("the outcome changes")
    );
}

#[test]
fn a_large_game_is_refused_after_little_work_and_alike_firms_take_little() {
    for (firms, words) in [
        (14, "payoffs, the limit"),
        (20, "payoffs, the limit"),
        (40, "ways to choose"),
        (400, "from 1 to 300"),
    ] {
        let game = Faulty { firms, ..faulty("apart") };
        let payoffs = game.payoffs.clone();
        assert!(message(game.compile()).contains(words), "{firms}");
        assert!(payoffs.load(Ordering::Relaxed) < 50_000, "{firms}: {payoffs:?}");
    }
    assert!(message(GameCompiler::new().max_views(1000).compile(faulty("grows"))).contains("1000 views"));
    assert!(message(GameCompiler::new().max_bytes(1000).compile(faulty("none"))).contains("max_bytes"));
    let game = Faulty { firms: 15, ..faulty("none") }.compile().unwrap();
    assert!(game.states().len() == 32 && game.game().payoffs.load(Ordering::Relaxed) < 100_000);
    let markets = GameSimulation::new(300, 4).run(&solved(&game)).unwrap();
    ddc_testkit::assert_recovers(&GameEstimator::new(&game, &markets).run().unwrap(), game.parameters());
}

#[test]
fn a_long_run_that_depends_on_the_start_warns() {
    for (fault, warns) in [("none", false), ("regions", false), ("trap", true)] {
        let game = faulty(fault).compile().unwrap();
        let outcome = GameOutcome::by_market(&game, |state, _| {
            f64::from(state.market) + state.positions.iter().sum::<u32>() as f64
        })
        .unwrap();
        let answers = solved(&game).evaluate(&[GameScenario::new(&game).long_run("", &outcome)]).unwrap();
        assert_eq!(answers.warnings().is_empty(), !warns, "{fault}");
    }
}

#[test]
fn faulty_markets_and_requests_are_refused_by_place() {
    let game = EntryGame::with_firms(2).compile().unwrap();
    let (mut markets, out) = (game.markets(), GameState::new(0, [false; 2]));
    assert!(message(game.markets().build()).contains("no observations"));
    markets.push("Ada", 1, &out, &[true, false]).unwrap();
    assert!(
        message(markets.push("Ada", 2, &GameState::new(7, [false; 2]), &[false; 2]))
            .starts_with("row 2: state GameState { market: 7")
    );
    assert!(
        message(markets.push("Ada", 2, &GameState::new(0, [false; 3]), &[false; 2]))
            .contains("has 2 players")
    );
    assert!(message(markets.push("Ada", 2, &out, &[false])).contains("the choices are [false]"));
    markets.push("Ada", 1, &out, &[true, false]).unwrap();
    assert_eq!(message(markets.build()), "market Ada has period 1 twice, in rows 1 and 2");

    let truth = solved(&game);
    let long = GameSimulation::new(1, 3000).run(&truth).unwrap();
    let estimator = GameEstimator::new(&game, &long);
    let fit = estimator.run().unwrap();
    assert_eq!(fit.standard_error_kind(), StandardErrors::Hessian);
    ddc_testkit::assert_recovers(&fit, game.parameters());
    assert!(
        message(estimator.clone().standard_errors(StandardErrors::Clustered).run())
            .contains("more markets than the 5")
    );
    assert!(
        message(estimator.method(GameMethod::TwoStep).standard_errors(StandardErrors::Hessian).run())
            .contains("first stage as known")
    );

    let (mut forgetful, mut idle) = (game.markets(), game.markets());
    for row in GameSimulation::new(100, 5).run(&truth).unwrap().rows() {
        forgetful.push(row.id, -row.period, row.state, row.choices).unwrap();
        idle.push(row.id, 2 * row.period, row.state, &[false, row.choices[1]]).unwrap();
    }
    assert!(has_warning(&GameEstimator::new(&game, &forgetful.build().unwrap()).run().unwrap(), "rules out"));
    let idle = GameEstimator::new(&game, &idle.build().unwrap()).run().unwrap();
    assert!(idle.estimate("firm_1").unwrap().std_error.is_none() && has_warning(&idle, "firm_1"), "{idle}");

    let ladder = Ladder::new(&[0, 0]).solved();
    let once = GameSimulation::new(100, 1).run(&ladder).unwrap();
    assert!(
        message(GameEstimator::new(ladder.game(), &once).run()).contains("success enters the transitions")
    );
    assert!(message(GameSimulation::new(usize::MAX, 2).run(&truth)).contains("5e7"));
    assert!(message(truth.evaluate(&[GameScenario::new(&game).value("", 2)])).contains("no player 2"));
    assert!(
        message(truth.evaluate(&[GameScenario::new(&game).set("rival", 0.0).value("", 0)]))
            .contains("no parameter named")
    );
}
