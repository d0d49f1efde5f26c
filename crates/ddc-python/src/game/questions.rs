//! A game's outcomes, scenarios and quantities.

use ddc::fit::Fit;
use ddc::game::{EstimatedGame, GameOutcome, GameQuantity, GameScenario};
use pyo3::prelude::*;

use super::rows::Place;
use super::{CompiledGame, Equilibrium, Markets};
use crate::failure::{Result, described};
use crate::given::Given;
use crate::handle::{Json, Of, Plain, Vector};
use crate::program::Table;
use crate::running::{make, run};
use crate::scenarios::cloned;

/// `by_player` has a table for each player and choice, and `by_market` one of profiles.
#[pyfunction]
fn game_outcome(
    py: Python<'_>,
    game: Of<CompiledGame>,
    by_player: Vec<Vec<Table>>,
    by_market: Option<Table>,
) -> Result<Of<GameOutcome>> {
    make(py, || match by_market {
        Some(table) => GameOutcome::by_market(&game, |state, choices| {
            table.number(game.game().in_profile(0, state, choices).row, &[])
        }),
        None => GameOutcome::by_player(&game, |player, state, choice| {
            let Place { row, player } = game.game().in_state(player, state);
            by_player[player][choice.position].number(row, &[])
        }),
    })
}

#[pyfunction]
fn game_scenario(game: Of<CompiledGame>) -> Of<GameScenario> {
    Of::new(GameScenario::new(&game))
}

/// As `scenario_step`.
#[pyfunction]
fn game_scenario_step(scenario: Of<GameScenario>, method: &str, step: Given<'_>) -> Result<Of<GameScenario>> {
    let (scenario, name) = (scenario.cloned(), || step.need::<String>("name"));
    Ok(Of::new(match method {
        "set" => scenario.set(&name()?, step.need("value")?),
        "scale" => scenario.scale(&name()?, step.need("factor")?),
        "shift" => scenario.shift(&name()?, step.need("amount")?),
        "over_sample" => scenario.over_sample(&*step.need::<Of<Markets>>("sample")?)?,
        _ => {
            let (game, codes) =
                (step.need::<Of<CompiledGame>>("game")?, step.need::<Vec<Vector<usize>>>("codes")?);
            scenario
                .over_states(&game, &codes.iter().map(|codes| game.game().state(codes)).collect::<Vec<_>>())?
        }
    }))
}

/// As `ask`.
#[pyfunction]
fn game_ask(
    name: &str,
    scenario: Of<GameScenario>,
    method: &str,
    question: Given<'_>,
) -> Result<Of<GameQuantity>> {
    let outcome = || question.need::<Of<GameOutcome>>("outcome");
    Ok(Of::new(match method {
        "long_run" => scenario.long_run(name, &*outcome()?),
        "in_period" => scenario.in_period(name, &*outcome()?, question.need("period")?),
        "mean_over" => scenario.mean_over(name, &*outcome()?, question.need("periods")?),
        "discounted_total" => scenario.discounted_total(name, &*outcome()?),
        _ => scenario.value(name, question.need("player")?),
    }))
}

#[pyfunction]
fn game_minus(name: &str, quantity: Of<GameQuantity>, other: Of<GameQuantity>) -> Of<GameQuantity> {
    Of::new(quantity.cloned().minus(&other).named(name))
}

/// The values of quantities, and their warnings.
#[pyfunction]
fn game_evaluate(
    py: Python<'_>,
    equilibrium: Of<Equilibrium>,
    quantities: Vec<Of<GameQuantity>>,
) -> Result<(Vec<f64>, Json)> {
    let answers = run(py, || Ok(equilibrium.evaluate(&cloned(&quantities))?))?;
    Ok((answers.values().to_vec(), Plain(described(answers.warnings()))))
}

#[pyfunction]
fn game_with_quantities(
    py: Python<'_>,
    game: Of<CompiledGame>,
    fit: Of<Fit>,
    quantities: Vec<Of<GameQuantity>>,
) -> Result<Of<Fit>> {
    make(py, || EstimatedGame::new(&game, &fit)?.with_quantities(&cloned(&quantities)))
}

exports!(
    game_outcome,
    game_scenario,
    game_scenario_step,
    game_ask,
    game_minus,
    game_evaluate,
    game_with_quantities
);
