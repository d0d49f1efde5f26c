//! The markets of a game, from a row for each market or for each player.

use std::collections::{BTreeSet, HashMap};

use ddc_game::{CompiledGame, Game, GameState, Markets, MarketsBuilder, StateOf};

use super::{DataFile, Row};
use crate::error::invalid;
use crate::{Error, Place};

/// What one player's row says, for [`DataFile::markets_by_player`].
#[derive(Debug)]
pub struct PlayerRow<G: Game> {
    market: G::Market,
    position: G::Position,
    choice: G::Choice,
}

impl<G: Game> PlayerRow<G> {
    /// The part of the state that belongs to no player, this player's position, and its choice.
    pub fn new(market: G::Market, position: G::Position, choice: G::Choice) -> Self {
        Self { market, position, choice }
    }
}

/// The columns of a file with a row for each player, for [`DataFile::markets_by_player`].
#[derive(Debug)]
pub struct PlayerColumns<'a, G: Game> {
    id: &'a str,
    period: &'a str,
    player: &'a str,
    names: Option<&'a [&'a str]>,
    absent: Option<Move<G>>,
    is_unbalanced: bool,
}

#[derive(Debug)]
struct Move<G: Game> {
    position: G::Position,
    choice: G::Choice,
}

impl<'a, G: Game> PlayerColumns<'a, G> {
    /// Those of the market's identifier, the period and the player. Unless the players are [`named`](Self::named), all must be of one group,
    /// and the identifiers that a market has take its places in the order in which they first appear.
    pub fn new(id: &'a str, period: &'a str, player: &'a str) -> Self {
        Self { id, period, player, names: None, absent: None, is_unbalanced: false }
    }

    /// What the column calls each of the game's players, in order and in any letter case.
    #[must_use]
    pub fn named(self, names: &'a [&'a str]) -> Self {
        Self { names: Some(names), ..self }
    }

    /// The position and the choice of a player without a row, such as a firm that stays out. Without this, every player needs one.
    ///
    /// A market in which all players stay out still needs a row for one of them, or only the periods in which someone acts would count. So each market must
    /// have a row in each of the file's periods, unless the file is [`unbalanced`](Self::unbalanced). A market that has no row at all cannot be missed.
    #[must_use]
    pub fn absent(self, position: G::Position, choice: G::Choice) -> Self {
        Self { absent: Some(Move { position, choice }), ..self }
    }

    /// Says that a period in which a market has no row was not observed, whatever its players did.
    #[must_use]
    pub fn unbalanced(self) -> Self {
        Self { is_unbalanced: true, ..self }
    }
}

/// What the rows of one market in one period have said so far.
struct Gathered<G: Game> {
    id: String,
    period: i64,
    /// That of the first.
    place: Place,
    market: G::Market,
    /// By player.
    moves: Vec<Option<(Move<G>, Place)>>,
}

/// Markets that know the place of each of their rows.
struct Placed<G: Game> {
    markets: MarketsBuilder<G>,
    places: Vec<Place>,
}

impl<G: Game> Placed<G> {
    fn push(
        &mut self,
        place: Place,
        id: &str,
        period: i64,
        state: &StateOf<G>,
        choices: &[G::Choice],
    ) -> Result<(), Error> {
        self.places.push(place);
        self.markets.push(id, period, state, choices).map_err(|error| match error {
            ddc_game::Error::Row { cause, .. } => Error::Market { place, cause: *cause },
            cause => Error::Market { place, cause },
        })
    }

    fn build(self) -> Result<Markets<G>, Error> {
        self.markets.build().map_err(|error| match error {
            ddc_game::Error::RepeatedPeriod { id, period, first_row, second_row } => fault(
                self.places[second_row - 1],
                format!("market {id} has period {period} already, in {}", self.places[first_row - 1]),
            ),
            error => invalid(error.to_string()),
        })
    }
}

fn fault(place: Place, reason: String) -> Error {
    Error::Market { place, cause: ddc_game::Error::InvalidRequest { reason } }
}

/// Checks that each market has a row in each of the file's periods.
fn check_balanced<G: Game>(all: &[Gathered<G>]) -> Result<(), Error> {
    let periods: BTreeSet<i64> = all.iter().map(|gathered| gathered.period).collect();
    let mut by_market = HashMap::<&str, BTreeSet<i64>>::new();
    for gathered in all {
        by_market.entry(&gathered.id).or_default().insert(gathered.period);
    }
    let Some(Gathered { id, place, .. }) =
        all.iter().find(|gathered| by_market[gathered.id.as_str()].len() < periods.len())
    else {
        return Ok(());
    };
    let period = periods.difference(&by_market[id.as_str()]).next().copied().unwrap_or_default();
    Err(fault(
        *place,
        format!(
            "market {id} has no row in period {period}. If all its players stayed out, give a row for one of them, since dropping such periods biases the estimates; if it was not observed, say `unbalanced`"
        ),
    ))
}

impl<G: Game> PlayerColumns<'_, G> {
    fn check(&self, game: &G) -> Result<(), Error> {
        let players = game.players();
        match self.names {
            Some(names) if names.len() != players => {
                Err(invalid(format!("the game has {players} players, but their names are {names:?}")))
            }
            Some(names) if (1..players).any(|player| names[..player].contains(&names[player])) => {
                Err(invalid(format!("the players' names must differ, but are {names:?}")))
            }
            None if (1..players).any(|player| game.group(player) != game.group(0)) => {
                Err(invalid("the game's players differ, so say by `named` what the file calls each"))
            }
            _ => Ok(()),
        }
    }

    /// The player of a row. `seen` is the identifiers that its market has had.
    fn player_of(&self, row: &Row<'_>, players: usize, seen: &mut Vec<String>) -> Result<usize, Error> {
        if let Some(names) = self.names {
            let by_identifier = row
                .identifier(self.player)
                .ok()
                .and_then(|found| names.iter().position(|name| *name == found));
            let numbered = || names.iter().copied().zip(0..).collect::<Vec<(&str, usize)>>();
            // A label goes before the number behind it.
            return row.category(self.player, &numbered()).or_else(|error| by_identifier.ok_or(error));
        }
        let name = row.identifier(self.player)?;
        let player = seen.iter().position(|known| *known == name).unwrap_or(seen.len());
        if player == players {
            return Err(row.unexpected(
                self.player,
                &format!(
                    "one of the {players} players that this market has had, which is all that the game has"
                ),
            ));
        }
        seen.extend((player == seen.len()).then(|| name.into_owned()));
        Ok(player)
    }
}

impl DataFile {
    /// Markets with a row for each market and period, in any order. `read` finds a row's state and every player's choice.
    ///
    /// ```
    /// use ddc_game::{Game, GameState};
    ///
    /// let game = ddc_models::EntryGame::with_firms(2).compile()?;
    /// let file = ddc_data::DataFile::from_bytes("town,year,size,was_1,was_2,is_1,is_2\nAda,2010,3,0,0,1,0\n")?;
    /// let markets = file.markets(&game, "town", "year", |row| {
    ///     let flag = |column| row.one_of(column, &[false, true]);
    ///     Ok((GameState::new(row.whole("size")?, [flag("was_1")?, flag("was_2")?]), vec![flag("is_1")?, flag("is_2")?]))
    /// })?;
    /// assert_eq!(markets.ids(), ["Ada"]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// An error that names the row, if a field cannot be read, a state or a choice does not fit the game, or a market has a period twice.
    pub fn markets<G: Game>(
        &self,
        game: &CompiledGame<G>,
        id: &str,
        period: &str,
        mut read: impl FnMut(&Row<'_>) -> Result<(StateOf<G>, Vec<G::Choice>), Error>,
    ) -> Result<Markets<G>, Error> {
        let mut placed = Placed { markets: game.markets(), places: Vec::new() };
        self.for_each(|row| {
            let (state, choices) = read(row)?;
            placed.push(row.place(), &row.identifier(id)?, row.period(period)?, &state, &choices)
        })?;
        placed.build()
    }

    /// Markets with a row for each market, period and player, in any order.
    ///
    /// ```
    /// use ddc_data::{DataFile, PlayerColumns, PlayerRow};
    /// use ddc_game::Game;
    ///
    /// let game = ddc_models::EntryGame::clubs().compile()?;
    /// let file = DataFile::from_bytes("town,year,chain,size,was,is\nAda,2010,Costco,3,0,1\nAda,2010,BJ's,3,1,1\n")?;
    /// let columns = PlayerColumns::new("town", "year", "chain").named(&["Sam's Club", "Costco", "BJ's"]).absent(false, false);
    /// let markets = file.markets_by_player(&game, &columns, |row| {
    ///     Ok(PlayerRow::new(row.whole("size")?, row.one_of("was", &[false, true])?, row.one_of("is", &[false, true])?))
    /// })?;
    /// assert!(markets.rows().all(|row| row.choices == [false, true, true]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// As [`markets`](Self::markets), or if a player is unknown, has two rows or none, the rows of one market and period disagree, or with
    /// [`absent`](PlayerColumns::absent) a market lacks a period.
    pub fn markets_by_player<G: Game>(
        &self,
        game: &CompiledGame<G>,
        columns: &PlayerColumns<'_, G>,
        mut read: impl FnMut(&Row<'_>) -> Result<PlayerRow<G>, Error>,
    ) -> Result<Markets<G>, Error> {
        columns.check(game.game())?;
        let (mut all, mut numbers, mut seen) = (Vec::<Gathered<G>>::new(), HashMap::new(), HashMap::new());
        self.for_each(|row| {
            let (id, period, place) =
                (row.identifier(columns.id)?.into_owned(), row.period(columns.period)?, row.place());
            let player = columns.player_of(row, game.players(), seen.entry(id.clone()).or_default())?;
            let PlayerRow { market, position, choice } = read(row)?;
            let number = *numbers.entry((id.clone(), period)).or_insert(all.len());
            if number == all.len() {
                all.push(Gathered {
                    id,
                    period,
                    place,
                    market: market.clone(),
                    moves: (0..game.players()).map(|_| None).collect(),
                });
            }
            let gathered = &mut all[number];
            if market != gathered.market {
                return Err(fault(
                    place,
                    format!(
                        "the market is {market:?}, but {:?} for the same period in {}",
                        gathered.market, gathered.place
                    ),
                ));
            }
            match gathered.moves[player].replace((Move { position, choice }, place)) {
                Some((_, first)) => Err(fault(
                    place,
                    format!("this player has period {period} of market {} already, in {first}", gathered.id),
                )),
                None => Ok(()),
            }
        })?;
        if columns.absent.is_some() && !columns.is_unbalanced {
            check_balanced(&all)?;
        }
        let mut placed = Placed { markets: game.markets(), places: Vec::new() };
        for Gathered { id, period, place, market, moves } in all {
            let (mut state, mut choices) = (GameState::new(market, Vec::new()), Vec::new());
            for (player, given) in moves.iter().enumerate() {
                let Some(Move { position, choice }) =
                    given.as_ref().map(|(given, _)| given).or(columns.absent.as_ref())
                else {
                    let name = columns.names.map_or("a player", |names| names[player]);
                    return Err(fault(
                        place,
                        format!(
                            "{name} has no row for market {id} in period {period}; if that means staying out, say so by `absent`"
                        ),
                    ));
                };
                state.positions.push(position.clone());
                choices.push(*choice);
            }
            placed.push(place, &id, period, &state, &choices)?;
        }
        placed.build()
    }
}
