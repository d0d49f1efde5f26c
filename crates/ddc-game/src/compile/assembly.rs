//! From the tables of the states to the arrays by view.

use ddc_core::{FormulaTable, Model, Problem};

use super::models::ViewModel;
use super::tables::Tables;
use crate::structure::{Axis, Group, Rivals, Rows, Structure, ViewEntry};
use crate::{CompiledGame, Error, Game, StateOf, View};

/// The most inner weights of a view, unless one set of rivals has more splits.
const INNER: usize = 64;

/// All that a recording leaves.
pub(super) struct Recorded<'a, G: Game> {
    pub(super) tables: Tables<'a, G>,
    pub(super) axes: Vec<Axis>,
    pub(super) discount: u32,
    pub(super) initial_states: Vec<usize>,
}

/// A compiled game, but for the game itself.
pub(super) struct Assembled<G: Game> {
    pub(super) structure: Structure,
    pub(super) states: Vec<StateOf<G>>,
    pub(super) views: crate::compiled::Views<G>,
    pub(super) positions: rustc_hash::FxHashMap<G::Position, u32>,
}

impl<G: Game> Assembled<G> {
    pub(super) fn with(self, game: G) -> CompiledGame<G> {
        CompiledGame::new(game, self.structure, self.states, self.views, self.positions)
    }
}

struct Numbering {
    groups: Vec<Group>,
    /// By state and player.
    view_of: Vec<u32>,
}

fn number_views<G: Game>(tables: &Tables<'_, G>, players: usize) -> Numbering {
    let combinations = tables.states.combinations;
    let (mut groups, mut view_of, mut count) = (Vec::new(), vec![0; tables.views.len() * players], 0);
    for members in &tables.states.groups {
        let first = count;
        for (state, views) in tables.views.iter().enumerate().step_by(combinations) {
            for view in views.iter().filter(|view| members.binary_search(&view.players[0]).is_ok()) {
                for combination in 0..combinations {
                    for &player in &view.players {
                        view_of[(state + combination) * players + player] = (count + combination) as u32;
                    }
                }
                count += combinations;
            }
        }
        groups.push(Group { players: members.clone(), views: first..count });
    }
    Numbering { groups, view_of }
}

fn rows_by_view<G: Game>(tables: &Tables<'_, G>, view_of: &[u32], players: usize) -> Rows {
    let mut rows = Rows { starts: vec![0], ..Rows::default() };
    for row in 0..tables.moves.rows.len() {
        if let Some((&combination, entries)) = tables.moves.rows.get(row).split_first() {
            for &[skeleton, player, formula] in entries.as_chunks().0 {
                let state = skeleton as usize * tables.states.combinations + combination as usize;
                rows.views.push(view_of[state * players + player as usize]);
                rows.formulas.push(formula);
            }
        }
        rows.starts.push(rows.views.len() as u32);
    }
    rows
}

pub(super) fn assemble<G: Game>(
    game: &G,
    recorded: Recorded<'_, G>,
    formulas: FormulaTable,
    market_model: Problem,
) -> Result<Assembled<G>, Error> {
    let Recorded { tables, axes, discount, initial_states } = recorded;
    let (players, choices) = (game.players(), market_model.choice_count());
    let Numbering { groups, view_of } = number_views(&tables, players);
    let mut views = vec![ViewEntry::default(); groups.last().map_or(0, |group| group.views.end)];
    let mut is_available = vec![false; views.len() * choices];
    let (mut rivals, mut weight_count) = (Vec::new(), 0);
    let states: Vec<StateOf<G>> = (0..tables.views.len()).map(|state| tables.states.state(state)).collect();
    let mut order = Vec::new();
    for (state, listed) in tables.views.iter().enumerate() {
        order.extend(
            listed.iter().map(|view| (view_of[state * players + view.players[0]] as usize, state, view)),
        );
    }
    order.sort_unstable_by_key(|&(number, ..)| number);
    for (number, state, view) in order {
        let first = rivals.len();
        for other in &tables.views[state] {
            let splits =
                if other.players[0] == view.players[0] { other.splits_of_others } else { other.splits };
            if tables.splits[splits as usize].players > 0 {
                rivals.push(Rivals { view: view_of[state * players + other.players[0]], splits });
            }
        }
        let size = |rivals: &Rivals| tables.splits[rivals.splits as usize].len();
        let profiles: usize = rivals[first..].iter().map(size).product();
        let (mut first_inner, mut inner) = (rivals.len(), 1);
        while first_inner > first && (inner == 1 || inner * size(&rivals[first_inner - 1]) <= INNER) {
            first_inner -= 1;
            inner *= size(&rivals[first_inner]);
        }
        views[number] = ViewEntry {
            state,
            player: view.players[0],
            alike: view.players.len(),
            rivals: first..rivals.len(),
            profiles,
            payoffs: tables.payoff_tables.starts[view.payoffs as usize],
            moves: tables.move_tables.starts[view.moves as usize],
            first_inner,
            inner,
            outer: profiles / inner,
            weights: weight_count,
        };
        weight_count += inner + profiles / inner;
        for &choice in &tables.splits[view.splits as usize].choices {
            is_available[number * choices + choice] = true;
        }
    }
    let named = views.iter().map(|view| View { player: view.player, state: states[view.state].clone() });
    let view_model = ViewModel { game, views: named.collect() }.compile()?;
    let rows = rows_by_view(&tables, &view_of, players);
    let of_moves = rows.formulas.iter().chain(axes.iter().flat_map(|axis| &axis.formulas));
    let mut initial_distribution = vec![0.0; states.len()];
    for &state in &initial_states {
        initial_distribution[state] += 1.0 / initial_states.len() as f64;
    }
    let structure = Structure {
        players,
        choices,
        states: states.len(),
        groups,
        views,
        view_of,
        rivals,
        splits: tables.splits,
        weight_count,
        is_available,
        payoffs: tables.payoff_tables.items,
        moves: tables.move_tables.items,
        in_transitions: formulas.parameters_in(of_moves.map(|&formula| formula as usize)),
        rows,
        axes,
        discount,
        formulas,
        distributions: tables.moves.to_check,
        initial_distribution,
        can_end: tables.moves.can_end,
        view_model: Problem::clone(&view_model),
        market_model,
    };
    Ok(Assembled { structure, states, views: view_model, positions: tables.states.positions.numbers })
}
