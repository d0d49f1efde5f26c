//! The flat arrays of a compiled game.
//!
//! The players of one group who have one position in a state share a *view*. An *option* is a view and a choice; arrays by option hold one
//! view's choices after another's, with 0 where a choice is unavailable. A *profile* is a split of each set of alike rivals among
//! their choices. A view has two *tables* by choice and profile: one of payoffs, and one of *rows*, which are distributions of the next view
//! before the exogenous parts move. Equal tables and equal rows are stored once.

use std::ops::Range;

use ddc_core::{FormulaTable, Parameters, Problem};

use crate::Error;
use crate::splits::Splits;

#[derive(Debug)]
pub(crate) struct Group {
    pub(crate) players: Vec<usize>,
    /// The views that differ only in the exogenous parts are consecutive. A lone player's are in the order of the states.
    pub(crate) views: Range<usize>,
}

/// Some rivals who share a view.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rivals {
    pub(crate) view: u32,
    pub(crate) splits: u32,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct ViewEntry {
    pub(crate) state: usize,
    /// The first of the players who have it, and their number.
    pub(crate) player: usize,
    pub(crate) alike: usize,
    /// The split of the first changes slowest from one profile to the next.
    pub(crate) rivals: Range<usize>,
    pub(crate) profiles: usize,
    /// Where its tables start.
    pub(crate) payoffs: usize,
    pub(crate) moves: usize,
    /// The profiles' probabilities are products of an outer and an inner weight. The inner ones are those of the rivals from this one on.
    pub(crate) first_inner: usize,
    pub(crate) inner: usize,
    pub(crate) outer: usize,
    /// Where its inner weights start. The outer ones follow.
    pub(crate) weights: usize,
}

/// An exogenous part that moves.
#[derive(Debug)]
pub(crate) struct Axis {
    pub(crate) levels: usize,
    pub(crate) stride: usize,
    /// Row after row.
    pub(crate) formulas: Vec<u32>,
}

/// Probabilities that depend on the parameters, and so are checked whenever those change.
#[derive(Debug)]
pub(crate) struct Distribution {
    pub(crate) formulas: Vec<u32>,
    pub(crate) name: String,
}

#[derive(Debug, Default)]
pub(crate) struct Rows {
    pub(crate) starts: Vec<u32>,
    pub(crate) views: Vec<u32>,
    pub(crate) formulas: Vec<u32>,
}

#[derive(Debug)]
pub(crate) struct Structure {
    pub(crate) players: usize,
    pub(crate) choices: usize,
    pub(crate) states: usize,
    pub(crate) groups: Vec<Group>,
    pub(crate) views: Vec<ViewEntry>,
    /// By state and player.
    pub(crate) view_of: Vec<u32>,
    pub(crate) rivals: Vec<Rivals>,
    pub(crate) splits: Vec<Splits>,
    pub(crate) weight_count: usize,
    /// By option.
    pub(crate) is_available: Vec<bool>,
    /// All tables: of formulas, and of rows.
    pub(crate) payoffs: Vec<u32>,
    pub(crate) moves: Vec<u32>,
    pub(crate) rows: Rows,
    pub(crate) axes: Vec<Axis>,
    pub(crate) discount: u32,
    pub(crate) formulas: FormulaTable,
    pub(crate) distributions: Vec<Distribution>,
    /// By parameter: whether it enters a transition.
    pub(crate) in_transitions: Vec<bool>,
    /// By state.
    pub(crate) initial_distribution: Vec<f64>,
    pub(crate) can_end: bool,
    /// A model whose states are the views, for their names, counts and first stages.
    pub(crate) view_model: Problem,
    /// A model of the exogenous parts alone, which checks them.
    pub(crate) market_model: Problem,
}

impl Structure {
    pub(crate) fn parameters(&self) -> &Parameters {
        self.market_model.parameters()
    }

    pub(crate) fn options(&self) -> usize {
        self.is_available.len()
    }

    /// The options of a view.
    #[inline]
    pub(crate) fn options_of(&self, view: usize) -> Range<usize> {
        view * self.choices..(view + 1) * self.choices
    }

    /// Each player's view.
    pub(crate) fn views_in(&self, state: usize) -> &[u32] {
        &self.view_of[state * self.players..][..self.players]
    }

    pub(crate) fn group_of(&self, player: usize) -> Result<&Group, Error> {
        let missing =
            || Error::cannot(format!("there is no player {player}: they are 0 to {}", self.players - 1));
        self.groups.iter().find(|group| group.players.contains(&player)).ok_or_else(missing)
    }

    /// The part of its state's probability that a view has, among the views of its group.
    pub(crate) fn share_of(&self, view: usize, group: &Group) -> f64 {
        self.views[view].alike as f64 / group.players.len() as f64
    }

    /// Writes each player's choice, where the first player of a view makes `choice` and the rivals have this profile.
    pub(crate) fn write_choices(
        &self,
        view: usize,
        choice: usize,
        mut profile: usize,
        choices: &mut [usize],
    ) {
        let entry = &self.views[view];
        choices[entry.player] = choice;
        for rivals in self.rivals[entry.rivals.clone()].iter().rev() {
            let splits = &self.splits[rivals.splits as usize];
            let is_one =
                |&player: &usize| self.views_in(entry.state)[player] == rivals.view && player != entry.player;
            for (player, choice) in
                (0..self.players).filter(is_one).zip(splits.choices_in(profile % splits.len()))
            {
                choices[player] = choice;
            }
            profile /= splits.len();
        }
    }

    /// The parameters in which two points differ, with their values at a third, in words.
    pub(crate) fn place(&self, from: &[f64], to: &[f64], at: &[f64]) -> String {
        let moved = (0..at.len()).filter(|&position| from[position] != to[position]);
        let named = moved.map(|position| {
            format!(
                "{} = {}",
                self.parameters()[position].name(),
                ddc_fit::text::significant(at[position], 4)
            )
        });
        named.collect::<Vec<_>>().join(", ")
    }
}

/// Checks that some probabilities are a distribution. `name` says of what.
pub(crate) fn check_distribution(probabilities: &[f64], name: impl FnOnce() -> String) -> Result<(), Error> {
    let sum: f64 = probabilities.iter().sum();
    if probabilities.iter().all(|&probability| probability >= 0.0) && (sum - 1.0).abs() <= 1e-8 {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "the probabilities of {} are {probabilities:?}, but must not be negative and must sum to 1",
        name()
    )))
}
