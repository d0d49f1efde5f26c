//! A game's equilibria, and what is read from them.

use ddc::fit::Fit;
use ddc::game::{EquilibriumMethod, EstimatedGame, GameSolver};
use pyo3::prelude::*;
use serde_json::json;

use super::traced::Traced;
use super::{CompiledGame, Equilibrium};
use crate::declared::with_values;
use crate::failure::{Failure, Result};
use crate::given::Given;
use crate::handle::{Array, Json, Of, Plain};
use crate::running::{make, run};
use crate::shocks::{default_shocks, given_shocks};

/// One equilibrium; or, with `starts`, all that a search finds.
struct Found {
    equilibria: Vec<Equilibrium>,
    hits: Vec<usize>,
    text: String,
}

#[pyfunction]
fn game_solve(game: Of<CompiledGame>, given: Given<'_>) -> Result<Of<Found>> {
    let theta = with_values(game.parameters(), &given.or_default("values")?)?.values();
    let shocks =
        given_shocks(&given, "shocks", game.views())?.unwrap_or_else(|| default_shocks(game.views()));
    let (mut solver, starts) = (GameSolver::new(), given.get("starts")?);
    forward!(given.get => solver: max_iterations, seed);
    if let Some(method) = given.one_of(
        "method",
        &[("best_replies", EquilibriumMethod::BestReplies), ("newton", EquilibriumMethod::Newton)],
    )? {
        solver = solver.method(method);
    }
    if let Some(start) = given.get::<Of<Equilibrium>>("start")? {
        solver = solver.start(&start.policy()?);
    }
    make(given.py(), || {
        let Some(starts) = starts else {
            return Ok(Found {
                equilibria: vec![solver.solve(&game, &theta, &*shocks)?],
                hits: Vec::new(),
                text: String::new(),
            });
        };
        let found = solver.search(&game, &theta, &*shocks, starts)?;
        Ok::<_, Failure>(Found {
            equilibria: found.found().to_vec(),
            hits: found.hits().to_vec(),
            text: found.to_string(),
        })
    })
}

/// That of each type of market.
#[pyfunction]
fn fitted_equilibria(py: Python<'_>, game: Of<CompiledGame>, fit: Of<Fit>) -> Result<Of<Found>> {
    let found = |estimated: EstimatedGame<Traced>| Found {
        equilibria: estimated.equilibria().to_vec(),
        hits: Vec::new(),
        text: String::new(),
    };
    make(py, || EstimatedGame::new(&game, &fit).map(found))
}

#[pyfunction]
fn found_details(found: Of<Found>) -> Json {
    Plain(json!({ "count": found.equilibria.len(), "hits": found.hits, "text": found.text }))
}

#[pyfunction]
fn equilibrium_at(found: Of<Found>, position: usize) -> Of<Equilibrium> {
    Of::new(found.equilibria[position].clone())
}

#[pyfunction]
fn equilibrium_table(py: Python<'_>, equilibrium: Of<Equilibrium>, table: &str) -> Result<Array> {
    let (states, players) = (equilibrium.game().states(), equilibrium.game().players());
    let places = || states.iter().flat_map(|state| (0..players).map(move |player| (state, player)));
    run(py, || {
        let numbers = match table {
            "long_run_distribution" => equilibrium.long_run_distribution()?,
            "spectral_radius" => vec![equilibrium.stability()?.spectral_radius],
            "values" => {
                places().map(|(state, player)| equilibrium.value(state, player)).collect::<Result<_, _>>()?
            }
            _ => places()
                .map(|(state, player)| equilibrium.choice_probabilities(state, player))
                .collect::<Result<Vec<_>, _>>()?
                .concat(),
        };
        Ok(numbers.into_iter().collect())
    })
}

exports!(game_solve, fitted_equilibria, found_details, equilibrium_at, equilibrium_table);
