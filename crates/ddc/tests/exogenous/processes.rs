//! The ready-made processes.

use ddc::core::ObservedChain;
use ddc_testkit::{assert_close, message, numbers, rows};

use super::*;

fn matrix(process: &Process) -> Vec<f64> {
    let levels = process.levels();
    (0..levels * levels)
        .map(|entry| process.probability(entry / levels, entry % levels).constant().unwrap())
        .collect()
}

fn points(process: &Process) -> Vec<f64> {
    (0..process.levels()).map(|level| process.point(level).constant().unwrap()).collect()
}

#[test]
fn the_processes_are_quantecons() {
    let reference: serde_json::Value = serde_json::from_str(include_str!("processes.json")).unwrap();
    for kind in ["tauchen", "rouwenhorst"] {
        for case in reference[kind].as_array().unwrap() {
            let [levels, persistence, sd] = ["levels", "persistence", "sd"].map(|key| numbers(&case[key])[0]);
            let process = match kind {
                "tauchen" => Process::tauchen(levels as usize, persistence, sd, numbers(&case["width"])[0]),
                _ => Process::rouwenhorst(levels as usize, persistence, sd),
            };
            assert_close(&points(&process), &numbers(&case["points"]), 1e-13, kind);
            assert_close(&matrix(&process), &rows(&case["probabilities"]).concat(), 1e-13, kind);
            if kind == "tauchen" {
                let shifted: Vec<f64> = points(&process).iter().map(|point| point + 2.0).collect();
                let on_grid = Process::tauchen_on(&shifted, 2.0 * (1.0 - persistence), persistence, sd);
                assert_close(&matrix(&on_grid), &matrix(&process), 1e-11, "on a grid");
            }
        }
    }
    assert_close(&points(&Process::normal(7)), &numbers(&reference["normal"]["points"]), 1e-12, "nodes");
    assert_close(
        &matrix(&Process::normal(7))[..7],
        &numbers(&reference["normal"]["probabilities"]),
        1e-12,
        "weights",
    );
    let series = numbers(&reference["observed"]["series"]).into_iter().map(|level| level as usize);
    let chain = ObservedChain::new(3, [series]).unwrap();
    assert_close(
        &matrix(&chain.process()),
        &rows(&reference["observed"]["probabilities"]).concat(),
        1e-15,
        "observed",
    );
}

#[test]
fn a_far_jump_has_the_same_small_probability_both_ways() {
    let process = Process::tauchen(21, 0.97, 1.0, 3.0);
    let [up, down] = [[1, 19], [19, 1]].map(|[from, to]| process.probability(from, to).constant().unwrap());
    assert!(up > 0.0 && up < 1e-60 && (up / down - 1.0).abs() < 1e-9, "{up:e}, {down:e}");
}

/// A choice between nothing and the level.
pub struct Watcher<F>(pub Parameters, pub F);

impl<F: Fn(&[Real]) -> Vec<Exogenous<[u8; 2]>>> Model for Watcher<F> {
    type State = [u8; 2];
    type Choice = bool;

    fn choices(&self) -> Vec<bool> {
        vec![false, true]
    }

    fn initial_states(&self) -> Vec<[u8; 2]> {
        vec![[0, 1]]
    }

    fn parameters(&self) -> Parameters {
        self.0.clone()
    }

    fn discount(&self, _: &[Real]) -> Real {
        0.9.into()
    }

    fn exogenous(&self, theta: &[Real]) -> Vec<Exogenous<[u8; 2]>> {
        self.1(theta)
    }

    fn utility(&self, state: &[u8; 2], takes: bool, theta: &[Real]) -> Real {
        theta[0] * f64::from(state[0]) * f64::from(takes)
    }

    fn transition(&self, state: &[u8; 2], _: bool, _: &[Real], next: &mut Next<[u8; 2]>) {
        next.push([state[0], 1], 1.0);
    }
}

fn at(place: usize, name: &str, process: Process) -> Exogenous<[u8; 2]> {
    Exogenous::moving(name, process, move |state: &mut [u8; 2]| &mut state[place])
}

#[test]
fn an_observed_chain_is_estimated_with_the_errors_of_a_multinomial() {
    let slope = Parameters::new().free("slope", 0.5);
    let model = Watcher(slope.clone(), |_: &[Real]| vec![at(0, "z", Process::rouwenhorst(3, 0.3, 1.0))])
        .compile()
        .unwrap();
    let panel = Simulation::new(200, 10).run(&solve(&model, &[0.5], &Logit).unwrap()).unwrap();
    let chain =
        ObservedChain::new(3, panel.people().map(|person| person.observations.iter().map(|row| row.state())))
            .unwrap();
    let free = Watcher(chain.add_parameters(slope, "z"), |theta: &[Real]| {
        vec![at(0, "z", chain.process_at(&theta[1..]))]
    })
    .compile()
    .unwrap();
    let fit = Nfxp::new(&free, &panel).run().unwrap();
    let moves =
        panel.people().flat_map(|person| &person.observations[..9]).filter(|row| row.state() == 1).count()
            as f64;
    let (estimate, share) = (fit.estimate("z_1_2").unwrap(), chain.probabilities()[[1, 2]]);
    assert_close(
        &[estimate.value, estimate.std_error.unwrap()],
        &[share, (share * (1.0 - share) / moves).sqrt()],
        1e-6,
        "share",
    );

    assert!(message(ObservedChain::new(3, [[0, 1, 0, 2]])).contains("level 2: no move"));
    assert!(message(ObservedChain::new(2, [[0, 1], [1, 2]])).contains("series 2, value 2"));
}

#[test]
fn recorded_outcomes_replace_the_moves_of_their_own_part_alone() {
    let parameters = Parameters::new()
        .free("slope", 0.5)
        .bounded("persistence", 0.3, -0.9, 0.9)
        .simplex("draw", &[0.5, 0.5]);
    let by_persistence = Watcher(parameters.clone(), |theta: &[Real]| {
        vec![at(0, "z", Process::rouwenhorst(2, theta[1], 1.0))]
    });
    let by_draws =
        Watcher(parameters, |theta: &[Real]| vec![at(0, "z", Process::independent([theta[2], theta[3]]))]);
    let (by_persistence, by_draws) = (by_persistence.compile().unwrap(), by_draws.compile().unwrap());
    let panel = Simulation::new(200, 10)
        .run(&solve(&by_persistence, &[0.5, 0.3, 0.5, 0.5], &Logit).unwrap())
        .unwrap();
    let moves = panel.people().flat_map(|person| person.observations.windows(2));
    let stays = moves.filter(|pair| pair[0].state() == pair[1].state()).count() as f64 / 1800.0;
    let panel = panel.with_outcomes("draw", |_, period| Some(usize::from(period < 2)));
    let fit = Nfxp::new(&by_persistence, &panel).run().unwrap();
    assert_close([&fit.estimate("persistence").unwrap().value], &[2.0 * stays - 1.0], 1e-6, "persistence");
    let fit = Nfxp::new(&by_draws, &panel).fix("persistence", 0.0).run().unwrap();
    assert_close([&fit.estimate("draw_1").unwrap().value], &[0.2], 1e-6, "draw");
}

#[test]
fn a_wrong_declaration_is_refused_with_its_name_and_its_cause() {
    type Declare = fn(&[Real]) -> Vec<Exogenous<[u8; 2]>>;
    let cases: [(Declare, &str); 15] = [
        (|_| vec![at(0, "z", Process::tauchen_on(&[-1.0, 1.0], 0.0, 0.7, -0.5))], "sd is -0.5"),
        (|_| vec![at(0, "z", Process::tauchen_on(&[-1.0, 1.0], 0.0, 0.7, 0.0))], "sd is 0"),
        (|theta| vec![at(0, "z", Process::rouwenhorst(3, 0.7, -theta[0]))], "sd is -0.5"),
        (|_| vec![at(0, "z", Process::markov(2, |_, _| 0.4))], "after level 0, its probabilities sum to 0.8"),
        (|theta| vec![at(0, "z", Process::independent([theta[0], theta[0] + 0.1]))], "sum to 1.1"),
        (|theta| vec![at(0, "z", Process::independent([theta[0] + 1.0, -theta[0]]))], "level 1 is -0.5"),
        (|_| vec![at(0, "z", Process::tauchen(5, 1.0, 1.0, 3.0))], "persistence is 1"),
        (|_| vec![at(0, "z", Process::rouwenhorst(1, 0.5, 1.0))], "2 to 200"),
        (|_| vec![at(0, "z", Process::markov(1_000_000, |_, _| 1e-6))], "1 to 2000"),
        (|_| vec![at(0, "z", Process::tauchen_on(&[0.0, 1.0, 1.0], 0.0, 0.5, 1.0))], "must rise"),
        (|_| vec![at(0, "z", Process::tauchen(300, 0.5, 1.0, 3.0))], "cannot hold the level 299"),
        (|_| vec![at(0, "y", Process::normal(2)), at(0, "z", Process::normal(2))], "same field as y"),
        (|_| vec![at(1, "z", Process::normal(1))], "levels are 0 to 0, but the model has the state [0, 1]"),
        (|_| vec![at(1, "z", Process::normal(2))], "choice false takes state [0, 0] to [0, 1]"),
        (
            |_| vec![Exogenous::permanent("z", 3, |state: &mut [u8; 2]| &mut state[1])],
            "must leave it as it is",
        ),
    ];
    for (declare, words) in cases {
        let refusal = message(Watcher(Parameters::new().free("slope", 0.5), declare).compile());
        assert!(refusal.contains("exogenous part z") && refusal.contains(words), "{refusal}");
    }
}

#[test]
fn a_parameter_cannot_take_a_process_out_of_its_range() {
    let parameters = Parameters::new().free("persistence", 0.5).free("sd", 1.0);
    let model =
        Watcher(parameters, |theta: &[Real]| vec![at(0, "z", Process::rouwenhorst(3, theta[0], theta[1]))])
            .compile()
            .unwrap();
    let value = |theta: [f64; 2]| solve(&model, &theta, &Logit).map(|solution| solution.values()[0]);
    assert!(message(value([0.5, -0.25])).contains("part z is invalid: its sd is -0.25"));
    assert!(message(value([1.1, 1.0])).contains("part z is invalid: its persistence is 1.1"));
    assert!(value([0.5, 0.0]).is_ok());
}
