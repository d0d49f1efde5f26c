//! From the moves of the market and of each position to each player's distribution of next views.

use std::collections::BTreeMap;

use ddc_core::{FormulaRecorder, Next, Real};

use super::lists::Lists;
use super::states::States;
use crate::structure::{Distribution, check_distribution};
use crate::{Error, Game, StateOf};

/// A next market or position, by its number.
#[derive(Clone, Copy)]
struct Move {
    to: u32,
    probability: Real,
}

/// A position with the group of its player. Sorted lists of these are the same for states that differ only within groups.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Placed {
    group: usize,
    position: u32,
}

/// One profile of choices in one state.
pub(super) struct Turn<'a, G: Game> {
    pub(super) game: &'a G,
    pub(super) theta: &'a [Real],
    pub(super) state: &'a StateOf<G>,
    pub(super) combination: usize,
    pub(super) choices: &'a [G::Choice],
}

pub(super) struct Moves<G: Game> {
    next_market: Next<G::Market>,
    next_position: Next<G::Position>,
    /// Those of the turn: of each player, and then of the market.
    moves: Vec<Vec<Move>>,
    group_of: Vec<usize>,
    /// Each is pairs of a number and a formula.
    distributions: Lists,
    /// Each is the distributions of a turn and its combination.
    turns: Lists,
    /// By such a turn and player.
    row_numbers: Vec<u32>,
    /// Each is a combination and then triples of a skeleton, a player in it and a formula. Row 0 is empty.
    pub(super) rows: Lists,
    pub(super) to_check: Vec<Distribution>,
    pub(super) can_end: bool,
    one: u32,
    key: Vec<u32>,
    pairs: Vec<u32>,
}

impl<G: Game> Moves<G> {
    pub(super) fn new(states: &States<G>, players: usize, recorder: &mut FormulaRecorder) -> Self {
        let (mut rows, mut group_of) = (Lists::default(), vec![0; players]);
        rows.number(&[]);
        for (group, players) in states.groups.iter().enumerate() {
            for &player in players {
                group_of[player] = group;
            }
        }
        Self {
            next_market: Next::default(),
            next_position: Next::default(),
            moves: vec![Vec::new(); players + 1],
            group_of,
            distributions: Lists::default(),
            turns: Lists::default(),
            row_numbers: Vec::new(),
            rows,
            to_check: Vec::new(),
            can_end: false,
            one: recorder.add(Real::ONE) as u32,
            key: Vec::new(),
            pairs: Vec::new(),
        }
    }

    /// How many numbers it holds.
    pub(super) fn size(&self) -> usize {
        self.rows.items.len()
            + self.turns.items.len()
            + self.row_numbers.len()
            + self.distributions.items.len()
    }

    /// Calls the game.
    fn ask(&mut self, turn: &Turn<'_, G>, states: &mut States<G>) -> Result<(), Error> {
        let Turn { game, theta, state, choices, .. } = *turn;
        let is_possible = |probability: &Real| probability.constant() != Some(0.0);
        let (players, market) = self.moves.split_at_mut(choices.len());
        market[0].clear();
        game.market_transition(state, choices, theta, &mut self.next_market);
        let ends = self.next_market.is_empty();
        for (next, probability) in
            self.next_market.drain().filter(|(_, probability)| is_possible(probability))
        {
            let parts = states.take_apart(&next)?;
            if parts.combination != turn.combination {
                return Err(Error::invalid(format!(
                    "`market_transition` must leave the exogenous parts as they are, but leads from {state:?} to {next:?}"
                )));
            }
            market[0].push(Move { to: parts.bare, probability });
        }
        if !ends && market[0].is_empty() {
            check_distribution(&[], || format!("the next market in {state:?} after {choices:?}"))?;
        }
        for (player, moves) in players.iter_mut().enumerate().filter(|_| !ends) {
            moves.clear();
            game.transition(player, state, choices, theta, &mut self.next_position);
            for (next, probability) in
                self.next_position.drain().filter(|(_, probability)| is_possible(probability))
            {
                moves.push(Move { to: states.positions.number(&next), probability });
            }
        }
        Ok(())
    }

    /// The number of the distribution of a player's moves, or of the market's. A new one is checked.
    fn distribution(
        &mut self,
        mover: usize,
        turn: &Turn<'_, G>,
        recorder: &mut FormulaRecorder,
    ) -> Result<u32, Error> {
        self.pairs.clear();
        for &Move { to, probability } in &self.moves[mover] {
            let formula =
                if probability.constant() == Some(1.0) { self.one } else { recorder.add(probability) as u32 };
            self.pairs.extend([to, formula]);
        }
        let known = self.distributions.len();
        let number = self.distributions.number(&self.pairs);
        if number as usize == known {
            let Turn { state, choices, .. } = *turn;
            let what = if mover < choices.len() {
                format!("player {mover}'s next position")
            } else {
                "the next market".into()
            };
            let name = format!("{what} in {state:?} after {choices:?}");
            match self.moves[mover]
                .iter()
                .map(|next| next.probability.constant())
                .collect::<Option<Vec<f64>>>()
            {
                Some(probabilities) => check_distribution(&probabilities, || name)?,
                None => self.to_check.push(Distribution {
                    formulas: self.pairs.iter().skip(1).step_by(2).copied().collect(),
                    name,
                }),
            }
        }
        Ok(number)
    }

    /// Each player's row after a turn; none if the turn has more than `most` outcomes.
    pub(super) fn rows_after(
        &mut self,
        turn: &Turn<'_, G>,
        states: &mut States<G>,
        recorder: &mut FormulaRecorder,
        most: usize,
    ) -> Result<Option<&[u32]>, Error> {
        let players = turn.choices.len();
        self.ask(turn, states)?;
        let ends = self.moves[players].is_empty();
        self.can_end |= ends;
        self.key.clear();
        for mover in (0..=players).filter(|_| !ends) {
            let distribution = self.distribution(mover, turn, recorder)?;
            self.key.push(distribution);
        }
        self.key.push(turn.combination as u32);
        let first = self.turns.number(&self.key) as usize * players;
        for player in self.row_numbers.len() - first..players {
            let is_twin = |&other: &usize| {
                self.group_of[other] == self.group_of[player] && self.key[other] == self.key[player]
            };
            let row = if ends {
                Some(0)
            } else if let Some(twin) = (0..player).find(is_twin) {
                Some(self.row_numbers[first + twin])
            } else {
                self.row_of(player, turn.combination, states, recorder, most)
            };
            let Some(row) = row else { return Ok(None) };
            self.row_numbers.push(row);
        }
        Ok(Some(&self.row_numbers[first..first + players]))
    }

    /// The distribution of the positions of a player's rivals, whose order within a group does not matter.
    fn of_rivals(&self, player: usize, most: usize) -> Option<BTreeMap<Vec<Placed>, Real>> {
        let mut outcomes = BTreeMap::from([(Vec::new(), Real::ONE)]);
        for rival in (0..self.group_of.len()).filter(|&rival| rival != player) {
            if outcomes.len() * self.moves[rival].len() > most {
                return None;
            }
            let mut longer = BTreeMap::new();
            for (positions, &probability) in &outcomes {
                for next in &self.moves[rival] {
                    let sum = longer.entry(self.with(positions, rival, next.to)).or_insert(Real::ZERO);
                    *sum += probability * next.probability;
                }
            }
            outcomes = longer;
        }
        Some(outcomes)
    }

    fn with(&self, positions: &[Placed], player: usize, position: u32) -> Vec<Placed> {
        let placed = Placed { group: self.group_of[player], position };
        let (before, after) = positions.split_at(positions.partition_point(|&other| other < placed));
        [before, &[placed], after].concat()
    }

    fn row_of(
        &mut self,
        player: usize,
        combination: usize,
        states: &mut States<G>,
        recorder: &mut FormulaRecorder,
        most: usize,
    ) -> Option<u32> {
        let players = self.group_of.len();
        let of_rivals =
            self.of_rivals(player, most / (self.moves[player].len() * self.moves[players].len()))?;
        let order = states.groups.concat();
        let (mut row, mut skeleton) = (vec![combination as u32], vec![0; players + 1]);
        for (rivals, &probability) in &of_rivals {
            for next in &self.moves[player] {
                for (&slot, placed) in order.iter().zip(self.with(rivals, player, next.to)) {
                    skeleton[slot + 1] = placed.position;
                }
                let slot = *states.groups[self.group_of[player]]
                    .iter()
                    .find(|&&slot| skeleton[slot + 1] == next.to)?;
                for market in &self.moves[players] {
                    skeleton[0] = market.to;
                    let formula = recorder.add(probability * next.probability * market.probability);
                    row.extend([states.skeletons.number(&skeleton), slot as u32, formula as u32]);
                }
            }
        }
        Some(self.rows.number(&row))
    }
}
