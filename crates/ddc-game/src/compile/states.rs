//! The states of a game that is being compiled.
//!
//! A *skeleton* is a state without its exogenous parts, and with each group's positions in the order of their numbers. A state's number is
//! that of its skeleton times the number of *combinations* of exogenous levels, plus that of its combination.

use ddc_core::Exogenous;

use super::lists::{Lists, Numbered};
use crate::{Error, Game, GameState, StateOf};

/// A market, taken apart.
#[derive(Clone, Copy, Debug)]
pub(super) struct MarketParts {
    /// The number of the market with all exogenous levels at 0.
    pub(super) bare: u32,
    pub(super) combination: usize,
}

pub(super) struct States<G: Game> {
    pub(super) groups: Vec<Vec<usize>>,
    pub(super) exogenous: Vec<Exogenous<G::Market>>,
    pub(super) combinations: usize,
    pub(super) markets: Numbered<G::Market>,
    pub(super) positions: Numbered<G::Position>,
    /// Each is a market and then the positions.
    pub(super) skeletons: Lists,
}

/// Puts the items of each group's players in rising order.
pub(crate) fn sort_groups<'a>(groups: impl IntoIterator<Item = &'a Vec<usize>>, items: &mut [u32]) {
    for players in groups.into_iter().filter(|players| players.len() > 1) {
        let mut sorted: Vec<u32> = players.iter().map(|&player| items[player]).collect();
        sorted.sort_unstable();
        for (&player, item) in players.iter().zip(sorted) {
            items[player] = item;
        }
    }
}

impl<G: Game> States<G> {
    pub(super) fn new(game: &G, exogenous: Vec<Exogenous<G::Market>>) -> Self {
        let (mut labels, mut groups) = (Numbered::default(), Vec::<Vec<usize>>::new());
        for player in 0..game.players() {
            let group = labels.number(&game.group(player)) as usize;
            groups.resize(labels.items.len(), Vec::new());
            groups[group].push(player);
        }
        Self {
            groups,
            combinations: exogenous.iter().fold(1, |count: usize, part| count.saturating_mul(part.levels())),
            exogenous,
            markets: Numbered::default(),
            positions: Numbered::default(),
            skeletons: Lists::default(),
        }
    }

    pub(super) fn take_apart(&mut self, market: &G::Market) -> Result<MarketParts, Error> {
        let (mut bare, mut combination) = (market.clone(), 0);
        for part in &self.exogenous {
            let level = part.level(market).ok_or_else(|| {
                Error::invalid(format!(
                    "the levels of {} are 0 to {}, but it has the market {market:?}",
                    part.name(),
                    part.levels() - 1
                ))
            })?;
            combination = combination * part.levels() + level;
            part.set_level(&mut bare, 0);
        }
        Ok(MarketParts { bare: self.markets.number(&bare), combination })
    }

    /// The number of a state, which is listed if it is new.
    pub(super) fn number(&mut self, state: &StateOf<G>) -> Result<usize, Error> {
        let parts = self.take_apart(&state.market)?;
        let mut skeleton = vec![parts.bare];
        skeleton.extend(state.positions.iter().map(|position| self.positions.number(position)));
        sort_groups(&self.groups, &mut skeleton[1..]);
        Ok(self.skeletons.number(&skeleton) as usize * self.combinations + parts.combination)
    }

    pub(super) fn len(&self) -> usize {
        self.skeletons.len().saturating_mul(self.combinations)
    }

    /// The numbers of a state's positions.
    pub(super) fn position_numbers(&self, state: usize) -> &[u32] {
        &self.skeletons.get(state / self.combinations)[1..]
    }

    pub(super) fn state(&self, number: usize) -> StateOf<G> {
        let mut market =
            self.markets.items[self.skeletons.get(number / self.combinations)[0] as usize].clone();
        let mut combination = number % self.combinations;
        for part in self.exogenous.iter().rev() {
            part.set_level(&mut market, combination % part.levels());
            combination /= part.levels();
        }
        let positions = self
            .position_numbers(number)
            .iter()
            .map(|&position| self.positions.items[position as usize].clone());
        GameState { market, positions: positions.collect() }
    }

    /// The sets of players who share a view in a state, group after group.
    pub(super) fn alike(&self, state: usize) -> Vec<Vec<usize>> {
        let positions = self.position_numbers(state);
        let sets =
            self.groups.iter().flat_map(|players| players.chunk_by(|&a, &b| positions[a] == positions[b]));
        sets.map(<[usize]>::to_vec).collect()
    }

    /// The states that stand for an initial one: those at every level of the permanent parts.
    pub(super) fn at_all_permanent_levels(&self, state: StateOf<G>) -> Vec<StateOf<G>> {
        let mut states = vec![state];
        for part in self.exogenous.iter().filter(|part| part.process().is_none()) {
            let mut copies = Vec::new();
            for mut state in states {
                for level in 0..part.levels() {
                    part.set_level(&mut state.market, level);
                    copies.push(state.clone());
                }
            }
            states = copies;
        }
        states
    }
}
