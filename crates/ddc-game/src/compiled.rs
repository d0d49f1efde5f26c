//! A compiled game with its own states and choices.

use std::fmt;
use std::sync::Arc;

use ddc_core::{Compiled, Parameters};
use rustc_hash::FxHashMap;

use crate::compile::sort_groups;
use crate::structure::Structure;
use crate::{Error, Game, GameState, MarketsBuilder, StateOf};

/// A state as one player faces it. The players of a [group](Game::group) who have one position share a view, which names the first of them.
/// [`CompiledGame::view`] gives one.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct View<M, P> {
    /// The player.
    pub player: usize,
    /// The state, with each group's positions in one fixed order.
    pub state: GameState<M, P>,
}

pub(crate) type Views<G> = Compiled<View<<G as Game>::Market, <G as Game>::Position>, <G as Game>::Choice>;

struct Parts<G: Game> {
    game: G,
    structure: Arc<Structure>,
    states: Vec<StateOf<G>>,
    state_numbers: FxHashMap<GameState<G::Market, u32>, usize>,
    positions: FxHashMap<G::Position, u32>,
    views: Views<G>,
}

/// A [`Game`] that is ready to solve and to estimate. Clones are cheap, and share everything. That trait has an example.
pub struct CompiledGame<G: Game>(Arc<Parts<G>>);

/// Where a state is among the compiled ones.
pub(crate) struct Located {
    pub(crate) state: usize,
    /// By player.
    pub(crate) views: Vec<u32>,
}

impl<G: Game> CompiledGame<G> {
    pub(crate) fn new(
        game: G,
        structure: Structure,
        states: Vec<StateOf<G>>,
        views: Views<G>,
        positions: FxHashMap<G::Position, u32>,
    ) -> Self {
        let mut state_numbers = FxHashMap::default();
        for (number, state) in states.iter().enumerate() {
            let numbers: Vec<u32> = state.positions.iter().map(|position| positions[position]).collect();
            state_numbers.insert(GameState::new(state.market.clone(), numbers), number);
        }
        Self(Arc::new(Parts {
            game,
            structure: Arc::new(structure),
            states,
            state_numbers,
            positions,
            views,
        }))
    }

    pub(crate) fn structure(&self) -> &Arc<Structure> {
        &self.0.structure
    }

    /// The game as it was written.
    pub fn game(&self) -> &G {
        &self.0.game
    }

    /// The number of players.
    pub fn players(&self) -> usize {
        self.0.structure.players
    }

    /// The parameters, at their starting values.
    pub fn parameters(&self) -> &Parameters {
        self.0.structure.parameters()
    }

    /// The choices, in the order of their numbers.
    pub fn choices(&self) -> &[G::Choice] {
        self.0.views.choices()
    }

    /// The states, in the order of their numbers. Of those that differ only in the order of a group's players, one is listed.
    pub fn states(&self) -> &[StateOf<G>] {
        &self.0.states
    }

    /// A model whose states are the [`View`]s. It serves to make a [`FirstStage`](ddc_ccp::FirstStage), a [`Policy`](ddc_core::Policy) for all
    /// players, or [`Counts`](ddc_core::Counts) of their choices. It has no payoffs or transitions.
    ///
    /// ```
    /// use ddc_game::{Game, GameState};
    ///
    /// let game = ddc_models::EntryGame::five_firms().compile()?;
    /// let mut totals = game.views().counts();
    /// totals.add(game.view(&GameState::new(2, [false; 5]), 4)?, true, 17.0)?;
    /// assert_eq!(totals.build().total(), 17.0);
    /// # Ok::<(), ddc_game::Error>(())
    /// ```
    pub fn views(&self) -> &Compiled<View<G::Market, G::Position>, G::Choice> {
        &self.0.views
    }

    /// A player's view of a state. [`views`](Self::views) has an example.
    ///
    /// # Errors
    /// If the game has no such state or player.
    pub fn view(&self, state: &StateOf<G>, player: usize) -> Result<&View<G::Market, G::Position>, Error> {
        Ok(&self.0.views.states()[self.view_index(state, player)?])
    }

    pub(crate) fn view_index(&self, state: &StateOf<G>, player: usize) -> Result<usize, Error> {
        self.0.structure.group_of(player)?;
        Ok(self.locate(state)?.views[player] as usize)
    }

    /// The number of a state, in any order of a group's players.
    ///
    /// # Errors
    /// If the game has no such state.
    pub fn state_index(&self, state: &StateOf<G>) -> Result<usize, Error> {
        Ok(self.locate(state)?.state)
    }

    pub(crate) fn locate(&self, state: &StateOf<G>) -> Result<Located, Error> {
        let Parts { structure, positions, state_numbers, .. } = &*self.0;
        if state.positions.len() != structure.players {
            return Err(Error::cannot(format!(
                "the game has {} players, but the state {state:?}",
                structure.players
            )));
        }
        let unknown = || ddc_core::Error::UnknownState { state: format!("{state:?}") };
        let numbers: Option<Vec<u32>> =
            state.positions.iter().map(|position| positions.get(position).copied()).collect();
        let numbers = numbers.ok_or_else(unknown)?;
        let mut sorted = GameState::new(state.market.clone(), numbers.clone());
        sort_groups(structure.groups.iter().map(|group| &group.players), &mut sorted.positions);
        let number = *state_numbers.get(&sorted).ok_or_else(unknown)?;
        let mut views = structure.views_in(number).to_vec();
        for group in structure.groups.iter().filter(|group| group.players.len() > 1) {
            for &player in &group.players {
                let slot = group.players.partition_point(|&slot| sorted.positions[slot] < numbers[player]);
                views[player] = structure.views_in(number)[group.players[slot]];
            }
        }
        Ok(Located { state: number, views })
    }

    /// Starts a panel of markets. [`Markets`](crate::Markets) has an example.
    pub fn markets(&self) -> MarketsBuilder<G> {
        MarketsBuilder::new(self)
    }
}

impl<G: Game> Clone for CompiledGame<G> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<G: Game> fmt::Debug for CompiledGame<G> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let structure = self.structure();
        write!(
            f,
            "a game of {} players with {} states and {} views",
            structure.players,
            structure.states,
            structure.views.len()
        )
    }
}
