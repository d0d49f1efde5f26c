//! Observed markets.

mod moves;

use std::fmt::{self, Display};
use std::sync::Arc;

use ddc_core::{Clusters, Counts};
pub(crate) use moves::ObservedMoves;
use rustc_hash::FxHashMap;

use crate::{CompiledGame, Error, Game, StateOf};

/// One market in one period.
#[derive(Debug)]
#[non_exhaustive]
pub struct MarketRow<'a, G: Game> {
    /// The market's identifier, as text.
    pub id: &'a str,
    /// The period.
    pub period: i64,
    /// The state, with the players in the order in which they were given.
    pub state: &'a StateOf<G>,
    /// Each player's choice.
    pub choices: &'a [G::Choice],
}

struct Row<G: Game> {
    market: usize,
    period: i64,
    /// Its place among the rows as they were given, from 1.
    number: usize,
    state: StateOf<G>,
    state_number: usize,
    choices: Vec<G::Choice>,
    /// By player.
    options: Vec<u32>,
}

/// What an estimator needs of the markets.
#[derive(Debug)]
pub(crate) struct MarketData {
    pub(crate) ids: Vec<String>,
    /// By market: the option of each of its choices.
    pub(crate) options: Vec<Vec<u32>>,
    pub(crate) first_states: Vec<usize>,
    pub(crate) moves: ObservedMoves,
}

/// A panel of markets: in each period the state, and what every player chose. All markets are taken to play one equilibrium, or one for each
/// [latent type](crate::MarketTypes). Clones are cheap.
///
/// ```
/// use ddc_game::{Game, GameState};
///
/// let game = ddc_models::EntryGame::clubs().compile()?;
/// let mut markets = game.markets();
/// markets.push("Ada County", 2010, &GameState::new(2, [false, false, false]), &[false, true, false])?;
/// markets.push("Ada County", 2011, &GameState::new(2, [false, true, false]), &[false, true, false])?;
/// assert_eq!(markets.build()?.counts().total(), 6.0);
/// # Ok::<(), ddc_game::Error>(())
/// ```
pub struct Markets<G: Game> {
    game: CompiledGame<G>,
    rows: Arc<Vec<Row<G>>>,
    data: Arc<MarketData>,
    clusters: Option<Clusters>,
}

/// Takes the rows of some [`Markets`], in any order. Those have an example.
pub struct MarketsBuilder<G: Game> {
    game: CompiledGame<G>,
    ids: Vec<String>,
    numbers: FxHashMap<String, usize>,
    rows: Vec<Row<G>>,
}

impl<G: Game> MarketsBuilder<G> {
    pub(crate) fn new(game: &CompiledGame<G>) -> Self {
        Self { game: game.clone(), ids: Vec::new(), numbers: FxHashMap::default(), rows: Vec::new() }
    }

    /// Adds one market in one period. A player must keep its place from period to period, also within a group.
    ///
    /// # Errors
    /// [`Error::Row`] if the state or a choice is not the game's, or there is not one available choice for each player.
    pub fn push(
        &mut self,
        id: impl Display,
        period: i64,
        state: &StateOf<G>,
        choices: &[G::Choice],
    ) -> Result<(), Error> {
        let number = self.rows.len() + 1;
        let in_row = |cause| Error::Row { row: number, cause: Box::new(cause) };
        let located = self.game.locate(state).map_err(in_row)?;
        let options = self.options(&located.views, choices).map_err(in_row)?;
        let id = id.to_string();
        let market = *self.numbers.entry(id.clone()).or_insert(self.ids.len());
        self.ids.extend((market == self.ids.len()).then_some(id));
        self.rows.push(Row {
            market,
            period,
            number,
            state: state.clone(),
            state_number: located.state,
            choices: choices.into(),
            options,
        });
        Ok(())
    }

    fn options(&self, views: &[u32], choices: &[G::Choice]) -> Result<Vec<u32>, Error> {
        let structure = self.game.structure();
        if choices.len() != views.len() {
            return Err(Error::cannot(format!(
                "the game has {} players, but the choices are {choices:?}",
                views.len()
            )));
        }
        let mut options = Vec::with_capacity(views.len());
        for (&view, &choice) in views.iter().zip(choices) {
            let option = view as usize * structure.choices + self.game.views().choice_index(choice)?;
            if !structure.is_available[option] {
                let state = structure.view_model.state_name(view as usize);
                return Err(
                    ddc_core::Error::UnavailableChoice { state, choice: format!("{choice:?}") }.into()
                );
            }
            options.push(option as u32);
        }
        Ok(options)
    }

    /// The markets.
    ///
    /// # Errors
    /// If there are none, or one has a period twice.
    pub fn build(self) -> Result<Markets<G>, Error> {
        let Self { game, ids, mut rows, .. } = self;
        if rows.is_empty() {
            return Err(Error::Fit(ddc_fit::Error::NoObservations));
        }
        rows.sort_by_key(|row| (row.market, row.period));
        if let Some([first, second]) =
            rows.windows(2).find(|pair| (pair[0].market, pair[0].period) == (pair[1].market, pair[1].period))
        {
            let id = ids[first.market].clone();
            return Err(Error::RepeatedPeriod {
                id,
                period: first.period,
                first_row: first.number,
                second_row: second.number,
            });
        }
        let histories = || rows.chunk_by(|a, b| a.market == b.market);
        let data = MarketData {
            options: histories()
                .map(|history| history.iter().flat_map(|row| row.options.iter().copied()).collect())
                .collect(),
            first_states: histories().map(|history| history[0].state_number).collect(),
            moves: ObservedMoves::new(game.game(), game.parameters(), &ids, &rows)?,
            ids,
        };
        Ok(Markets { game, rows: rows.into(), data: data.into(), clusters: None })
    }
}

impl<G: Game> Markets<G> {
    pub(crate) fn data(&self) -> &Arc<MarketData> {
        &self.data
    }

    pub(crate) fn clusters(&self) -> Option<&Clusters> {
        self.clusters.as_ref()
    }

    /// With the clusters of the same markets in another game.
    pub(crate) fn with_clusters_of(self, other: &Self) -> Self {
        Self { clusters: other.clusters.clone(), ..self }
    }

    /// The game whose states and choices these are.
    pub fn game(&self) -> &CompiledGame<G> {
        &self.game
    }

    /// The identifiers of the markets, in the order in which they first appeared.
    pub fn ids(&self) -> &[String] {
        &self.data.ids
    }

    /// All rows, market after market, each in the order of its periods.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = MarketRow<'_, G>> {
        self.rows.iter().map(|row| MarketRow {
            id: &self.data.ids[row.market],
            period: row.period,
            state: &row.state,
            choices: &row.choices,
        })
    }

    /// How often each choice was made in each of the game's [`views`](CompiledGame::views).
    pub fn counts(&self) -> Counts {
        let mut by_option = vec![0.0; self.game.structure().options()];
        for &option in self.data.options.iter().flatten() {
            by_option[option as usize] += 1.0;
        }
        crate::estimate::counts_of(self.game.structure(), &by_option)
    }

    /// Puts the markets in larger clusters, such as regions, by a key for each identifier. Standard errors and the bootstrap then go by those.
    ///
    /// # Errors
    /// If a market has no key.
    pub fn with_clusters<K: Display>(self, mut key: impl FnMut(&str) -> Option<K>) -> Result<Self, Error> {
        let keys = self
            .ids()
            .iter()
            .map(|id| key(id).ok_or_else(|| Error::cannot(format!("market {id} has no cluster"))));
        Ok(Self { clusters: Some(Clusters::new(keys.collect::<Result<Vec<K>, Error>>()?)), ..self })
    }
}

impl<G: Game> Clone for Markets<G> {
    fn clone(&self) -> Self {
        Self {
            game: self.game.clone(),
            rows: self.rows.clone(),
            data: self.data.clone(),
            clusters: self.clusters.clone(),
        }
    }
}

impl<G: Game> fmt::Debug for Markets<G> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} markets in {} rows", self.ids().len(), self.rows.len())
    }
}

impl<G: Game> fmt::Debug for MarketsBuilder<G> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} rows of markets", self.rows.len())
    }
}
