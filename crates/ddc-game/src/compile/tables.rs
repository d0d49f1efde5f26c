//! The tables of one state after another.

use ddc_core::{FormulaRecorder, Real};

use super::GameCompiler;
use super::lists::{Lists, Numbered};
use super::moves::{Moves, Turn};
use super::states::States;
use crate::splits::Splits;
use crate::{Error, Game, StateOf};

/// The most outcomes of one turn, and the most profiles of one state.
const MOST_IN_ONE: usize = 1 << 20;

/// A view as it is listed: state after state.
#[derive(Debug)]
pub(super) struct Listed {
    pub(super) players: Vec<usize>,
    /// Those of all its players, and of all but one.
    pub(super) splits: u32,
    pub(super) splits_of_others: u32,
    /// The numbers of its tables.
    pub(super) payoffs: u32,
    pub(super) moves: u32,
}

/// What is filled in for a view, one profile of all players at a time.
struct Sheet {
    /// As [`Splits::without_one`].
    without_one: Vec<u32>,
    /// The splits of all but one of its players, and the profiles of the later views' players.
    others: usize,
    stride: usize,
    profiles: usize,
    payoffs: Vec<u32>,
    moves: Vec<u32>,
}

pub(super) struct Tables<'a, G: Game> {
    game: &'a G,
    limits: &'a GameCompiler,
    choices: Vec<G::Choice>,
    pub(super) states: States<G>,
    pub(super) moves: Moves<G>,
    /// Each is a number of players and then their available choices.
    kinds: Numbered<Vec<usize>>,
    pub(super) splits: Vec<Splits>,
    /// By state.
    pub(super) views: Vec<Vec<Listed>>,
    pub(super) payoff_tables: Lists,
    pub(super) move_tables: Lists,
    zero: u32,
    /// So far.
    view_count: usize,
    payoff_count: f64,
}

impl<'a, G: Game> Tables<'a, G> {
    pub(super) fn new(
        game: &'a G,
        limits: &'a GameCompiler,
        states: States<G>,
        recorder: &mut FormulaRecorder,
    ) -> Self {
        Self {
            game,
            limits,
            choices: game.choices(),
            moves: Moves::new(&states, game.players(), recorder),
            states,
            kinds: Numbered::default(),
            splits: Vec::new(),
            views: Vec::new(),
            payoff_tables: Lists::default(),
            move_tables: Lists::default(),
            zero: recorder.add(Real::ZERO) as u32,
            view_count: 0,
            payoff_count: 0.0,
        }
    }

    /// Refuses a game whose listed states, if they are like those so far, would be past a limit.
    pub(super) fn check_size(&self, state: &StateOf<G>, bytes: usize) -> Result<(), Error> {
        let growth = self.states.len() as f64 / (self.views.len() + 1) as f64;
        let stored = self.payoff_tables.items.len() + self.move_tables.items.len() + self.moves.size();
        let GameCompiler { max_views, max_payoffs, max_bytes } = *self.limits;
        if growth * self.view_count.max(1) as f64 > max_views as f64 {
            Err(too_large("views", max_views, state, "max_views"))
        } else if growth * self.payoff_count > max_payoffs as f64 {
            Err(too_large("payoffs", max_payoffs, state, "max_payoffs"))
        } else if 20 * stored + bytes > max_bytes {
            Err(too_large("bytes of tables", max_bytes, state, "max_bytes"))
        } else {
            Ok(())
        }
    }

    fn splits_of(&mut self, players: usize, available: &[usize]) -> u32 {
        let number = self.kinds.number(&[&[players], available].concat());
        if number as usize == self.splits.len() {
            self.splits.push(Splits::new(players, available.to_vec()));
        }
        number
    }

    /// The views of a state, without their tables.
    fn list_views(&mut self, number: usize, state: &StateOf<G>) -> Result<Vec<Listed>, Error> {
        let (mut views, mut profiles, mut payoffs_by_profile) = (Vec::new(), 1.0, 0.0);
        for players in self.states.alike(number) {
            let is_available =
                |&choice: &usize| self.game.is_available(players[0], state, self.choices[choice]);
            let available: Vec<usize> = (0..self.choices.len()).filter(is_available).collect();
            if available.is_empty() {
                return Err(Error::invalid(format!(
                    "player {} has no available choice in {state:?}",
                    players[0]
                )));
            }
            profiles *= Splits::count(players.len(), available.len());
            payoffs_by_profile += players.len() as f64;
            if profiles > MOST_IN_ONE as f64 {
                return Err(Error::invalid(format!(
                    "the players have more than {MOST_IN_ONE} ways to choose in {state:?}, the limit; put alike players in one `group`"
                )));
            }
            let splits = self.splits_of(players.len(), &available);
            let splits_of_others = self.splits_of(players.len() - 1, &available);
            views.push(Listed { players, splits, splits_of_others, payoffs: 0, moves: 0 });
        }
        self.view_count += views.len();
        self.payoff_count += profiles * payoffs_by_profile;
        Ok(views)
    }

    /// Lists the next state.
    pub(super) fn add_state(&mut self, theta: &[Real], recorder: &mut FormulaRecorder) -> Result<(), Error> {
        let number = self.views.len();
        let state = &self.states.state(number);
        let mut views = self.list_views(number, state)?;
        let sizes: Vec<usize> = views.iter().map(|view| self.splits[view.splits as usize].len()).collect();
        let all: usize = sizes.iter().product();
        let mut sheets = Vec::new();
        for (k, view) in views.iter().enumerate() {
            let others = self.splits[view.splits_of_others as usize].len();
            let profiles = all / sizes[k] * others;
            sheets.push(Sheet {
                without_one: self.splits[view.splits as usize].without_one(),
                others,
                stride: sizes[k + 1..].iter().product(),
                profiles,
                payoffs: vec![self.zero; profiles * self.choices.len()],
                moves: vec![0; profiles * self.choices.len()],
            });
        }
        let mut choices = vec![self.choices[0]; state.positions.len()];
        let mut digits = vec![0; views.len()];
        let mut changed = 0;
        for profile in 0..all {
            if profile % 256 == 0 || self.moves.size() > MOST_IN_ONE {
                self.check_size(state, recorder.bytes())?;
            }
            for (view, &split) in views.iter().zip(&digits).skip(changed) {
                for (&player, choice) in
                    view.players.iter().zip(self.splits[view.splits as usize].choices_in(split))
                {
                    choices[player] = self.choices[choice];
                }
            }
            let turn = Turn {
                game: self.game,
                theta,
                state,
                combination: number % self.states.combinations,
                choices: &choices,
            };
            let rows = self.moves.rows_after(&turn, &mut self.states, recorder, MOST_IN_ONE)?.ok_or_else(|| {
                Error::invalid(format!("more than {MOST_IN_ONE} states, the limit, can follow {state:?}; put alike players in one `group`"))
            })?;
            // The profiles of the earlier views' players, and those of this view's and the later ones'.
            let (mut before, mut rest) = (0, profile);
            for (k, (view, sheet)) in views.iter().zip(&mut sheets).enumerate() {
                let (splits, split) = (&self.splits[view.splits as usize], digits[k]);
                rest -= split * sheet.stride;
                let mut first = 0;
                for (at, (&choice, &count)) in splits.choices.iter().zip(splits.counts(split)).enumerate() {
                    if count > 0 {
                        let player = view.players[first];
                        let others = sheet.without_one[split * splits.choices.len() + at] as usize;
                        let entry =
                            choice * sheet.profiles + (before * sheet.others + others) * sheet.stride + rest;
                        sheet.payoffs[entry] =
                            recorder.add(self.game.payoff(player, state, &choices, theta)) as u32;
                        sheet.moves[entry] = rows[player];
                    }
                    first += count as usize;
                }
                before = before * sizes[k] + split;
            }
            recorder.release();
            changed = (0..digits.len()).rfind(|&k| digits[k] + 1 < sizes[k]).unwrap_or(0);
            digits[changed] += 1;
            digits[changed + 1..].fill(0);
        }
        for (view, sheet) in views.iter_mut().zip(sheets) {
            view.payoffs = self.payoff_tables.number(&sheet.payoffs);
            view.moves = self.move_tables.number(&sheet.moves);
        }
        self.check_size(state, recorder.bytes())?;
        self.views.push(views);
        Ok(())
    }
}

fn too_large(what: &'static str, limit: usize, state: &impl std::fmt::Debug, setting: &'static str) -> Error {
    Error::TooLarge { what, limit, state: format!("{state:?}"), setting }
}
