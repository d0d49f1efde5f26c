//! From a [`Game`] to flat arrays. The game is called once for each state and each way in which its players can choose.

mod assembly;
mod lists;
mod models;
mod moves;
mod states;
pub(crate) mod symmetry;
mod tables;

use assembly::{Recorded, assemble};
use ddc_core::{FormulaRecorder, FormulaTable, Model, Problem, Real};
use models::MarketModel;
use states::States;
pub(crate) use states::sort_groups;
use tables::Tables;

use crate::operator::Primitives;
use crate::structure::Axis;
use crate::{CompiledGame, Error, Game, StateOf};

/// Beyond this, the number of ways in which a group can split overflows.
const MOST_PLAYERS: usize = 300;

/// Compiles a [`Game`] within limits. A game is refused as soon as the states found so far, if they are like those already done, would pass one.
///
/// | Limit | Default |
/// |---|---|
/// | [`max_views`](Self::max_views) | 1,000,000 |
/// | [`max_payoffs`](Self::max_payoffs) | 300,000,000, which admits 11 different firms in 5 sizes of market |
/// | [`max_bytes`](Self::max_bytes) | 2 GB |
///
/// No setting lifts three others: 300 players, 2²⁰ ways to choose in one state, and 2²⁰ states that can follow one.
///
/// ```
/// let small = ddc_game::GameCompiler::new().max_views(100);
/// assert!(small.compile(ddc_models::EntryGame::five_firms()).is_err());
/// ```
#[derive(Clone, Copy, Debug)]
pub struct GameCompiler {
    max_views: usize,
    max_payoffs: usize,
    max_bytes: usize,
}

impl Default for GameCompiler {
    fn default() -> Self {
        Self { max_views: 1_000_000, max_payoffs: 300_000_000, max_bytes: 2_000_000_000 }
    }
}

impl GameCompiler {
    /// With the default limits.
    pub fn new() -> Self {
        Self::default()
    }

    /// The most [views](crate::View). More than 10⁹ count as 10⁹.
    #[must_use]
    pub fn max_views(self, views: usize) -> Self {
        Self { max_views: views.min(1_000_000_000), ..self }
    }

    /// The most payoffs: over all states, the players times the ways in which they can choose. Time is in proportion to that.
    #[must_use]
    pub fn max_payoffs(self, payoffs: usize) -> Self {
        Self { max_payoffs: payoffs, ..self }
    }

    /// The most memory for the distinct payoffs and transitions, with what a solver needs beside them. More than 40 GB count as 40 GB.
    #[must_use]
    pub fn max_bytes(self, bytes: usize) -> Self {
        Self { max_bytes: (bytes as u64).min(40_000_000_000) as usize, ..self }
    }

    /// Lists the states that can be reached, and records all payoffs and transitions.
    ///
    /// # Errors
    /// If the game is too large, has a state without an available choice, treats a group's players differently, or has a payoff, a probability
    /// or a discount that is invalid at the starting values.
    pub fn compile<G: Game>(&self, game: G) -> Result<CompiledGame<G>, Error> {
        let players = game.players();
        ddc_core::Error::check_setting(
            "players",
            players as f64,
            (1..=MOST_PLAYERS).contains(&players),
            "from 1 to 300",
        )?;
        let initial_states = game.initial_states();
        let first = initial_states.first().ok_or_else(|| Error::invalid("it has no initial states"))?;
        if let Some(state) = initial_states.iter().find(|state| state.positions.len() != players) {
            return Err(Error::invalid(format!("it has {players} players, but the initial state {state:?}")));
        }
        let market_model =
            Problem::clone(&*MarketModel { game: &game, market: first.market.clone() }.compile()?);
        let mut recorded = None;
        let formulas = FormulaTable::record(market_model.parameters(), |theta, recorder| {
            self.record(&game, initial_states, theta, recorder).map(|all| recorded = Some(all))
        })?;
        let recorded = recorded.ok_or_else(|| Error::invalid("nothing was recorded"))?;
        let assembled = assemble(&game, recorded, formulas, market_model)?;
        symmetry::check(&game, &assembled.structure.groups, &assembled.states)?;
        let compiled = assembled.with(game);
        Primitives::new(compiled.structure(), &compiled.parameters().values())?;
        Ok(compiled)
    }

    fn record<'a, G: Game>(
        &'a self,
        game: &'a G,
        initial: Vec<StateOf<G>>,
        theta: &[Real],
        recorder: &mut FormulaRecorder,
    ) -> Result<Recorded<'a, G>, Error> {
        let discount = recorder.add(game.discount(theta)) as u32;
        let mut states = States::new(game, game.exogenous(theta));
        let (mut axes, mut stride) = (Vec::new(), states.combinations);
        for part in &states.exogenous {
            let levels = part.levels();
            stride /= levels;
            if let Some(process) = part.process() {
                let formula =
                    |entry| recorder.add(process.probability(entry / levels, entry % levels)) as u32;
                axes.push(Axis { levels, stride, formulas: (0..levels * levels).map(formula).collect() });
            }
        }
        let mut initial_states = Vec::new();
        for state in initial {
            for copy in states.at_all_permanent_levels(state) {
                initial_states.push(states.number(&copy)?);
            }
        }
        initial_states.sort_unstable();
        initial_states.dedup();
        let mut tables = Tables::new(game, self, states, recorder);
        while tables.views.len() < tables.states.len() {
            tables.add_state(theta, recorder)?;
        }
        Ok(Recorded { tables, axes, discount, initial_states })
    }
}
