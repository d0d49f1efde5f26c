//! Compiled games, and their states.

pub(crate) mod equilibria;
mod estimator;
pub(crate) mod markets;
pub(crate) mod questions;
mod rows;
mod traced;

use ddc::core::ndarray::Array2;
use ddc::game::StateOf;
pub(crate) use estimator::estimator;
use pyo3::prelude::*;
use rows::Rows;
use traced::Traced;

use crate::failure::Result;
use crate::given::Given;
use crate::handle::{Array, Of, Plain};
use crate::population::{ParameterRow, parameter_rows};
use crate::running::{make, run};

type CompiledGame = ddc::game::CompiledGame<Traced>;
type Equilibrium = ddc::game::Equilibrium<Traced>;
type Markets = ddc::game::Markets<Traced>;

#[pyfunction]
fn game_rows(py: Python<'_>, groups: Vec<Vec<usize>>, markets: usize, kinds: usize) -> Result<Array<i64>> {
    run(py, || Ok(Rows::new(&groups, kinds).list(markets).into()))
}

#[pyfunction]
fn compile_game(trace: Given<'_>) -> Result<Of<CompiledGame>> {
    let traced = Traced::new(&trace)?;
    make(trace.py(), || ddc::game::Game::compile(traced))
}

#[pyfunction]
fn game_parameters(game: Of<CompiledGame>) -> Plain<Vec<ParameterRow>> {
    parameter_rows(game.parameters())
}

/// By state: the market's code, and then those of the positions.
fn codes<'a>(players: usize, states: impl ExactSizeIterator<Item = &'a StateOf<Traced>>) -> Array<i64> {
    let mut all = Array2::zeros((states.len(), 1 + players));
    for (mut row, state) in all.rows_mut().into_iter().zip(states) {
        for (code, part) in row.iter_mut().zip([&state.market].into_iter().chain(&state.positions)) {
            *code = part.code() as i64;
        }
    }
    all.into()
}

#[pyfunction]
fn game_states(game: Of<CompiledGame>) -> Array<i64> {
    codes(game.players(), game.states().iter())
}

/// The player of each view, and its state.
#[pyfunction]
fn game_views(game: Of<CompiledGame>) -> (Array<i64>, Array<i64>) {
    let views = game.views().states();
    (
        views.iter().map(|view| view.player as i64).collect(),
        codes(game.players(), views.iter().map(|view| &view.state)),
    )
}

exports!(game_rows, compile_game, game_parameters, game_states, game_views);
