//! Relative values.
//!
//! Near a discount of 1 the values are huge and their differences, which decide the choices, are
//! not. So a value is kept as V(x) = level + h(x), with one level for each *group* of states. Each
//! cycle of the graph, and each absorbing state, starts a group; a state that is passed through
//! joins the group of a successor. Group 0 is the end of the problem, with level 0.

use std::ops::Range;

use ddc_core::engine::Skeleton;
use ddc_core::{Horizon, Problem};

use crate::system::Links;

/// An option, or an entry of a row, that leads from one group to another.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Crossing {
    pub(crate) at: u32,
    from: u32,
    to: u32,
}

impl Crossing {
    #[inline]
    pub(crate) fn rise(&self, levels: &[f64]) -> f64 {
        levels[self.to as usize] - levels[self.from as usize]
    }
}

#[derive(Debug)]
pub(crate) struct Groups {
    /// Consecutive states of one group.
    pub(crate) runs: Vec<(Range<usize>, usize)>,
    /// For each group after the first, the state whose relative value stays at zero.
    pub(crate) pins: Vec<usize>,
    /// From the group of a state to that of its option's row, which is that of the row's first state.
    pub(crate) options: Vec<Crossing>,
    /// From the group of a row, given first, to that of a later state in it.
    pub(crate) entries: Vec<(u32, Crossing)>,
    /// Whether some choice ends the problem.
    pub(crate) can_end: bool,
    /// Whether no state can recur.
    pub(crate) acyclic: bool,
}

/// The group of each state.
struct Partition {
    group_of: Vec<u32>,
    pins: Vec<usize>,
    acyclic: bool,
}

impl Partition {
    fn of(problem: &Problem) -> Self {
        let states = problem.state_count();
        let (mut group_of, mut pins, mut acyclic) = (vec![0u32; states], Vec::new(), true);
        if problem.horizon() != Horizon::Infinite {
            return Self { group_of, pins, acyclic };
        }
        if problem.transitions().is_product() {
            // A block shares its level, so the exogenous parts never cross.
            let (blocks, len) = (Self::of(&Skeleton::of(problem).problem), problem.transitions().block_len());
            for (states, &group) in group_of.chunks_exact_mut(len).zip(&blocks.group_of) {
                states.fill(group);
            }
            return Self { group_of, pins: blocks.pins.iter().map(|block| block * len).collect(), ..blocks };
        }
        let links = Links::of(problem);
        group_of.resize(links.node_count(), 0);
        for members in links.classes(problem).filter(|members| !links.is_padding(problem, members[0])) {
            let mut own_states = members.iter().filter(|&&node| (node as usize) < states);
            let (first, mut exit) = (own_states.next().map(|&state| state as usize), None);
            acyclic &= members.len() == 1;
            // A single state with a self-loop needs a level only if it cannot be left.
            if own_states.next().is_none() {
                for &node in members {
                    links.for_each(problem, node as usize, |link| {
                        acyclic &= link.to != node;
                        exit = exit.or((!members.contains(&link.to)).then(|| group_of[link.to as usize]));
                    });
                }
                exit = exit.or_else(|| problem.rows_of_state(first?).any(|(_, row)| row == 0).then_some(0));
            }
            let group = exit.unwrap_or_else(|| {
                pins.extend(first);
                pins.len() as u32
            });
            members.iter().for_each(|&node| group_of[node as usize] = group);
        }
        Self { group_of, pins, acyclic }
    }
}

impl Groups {
    pub(crate) fn of(problem: &Problem) -> Self {
        let (states, transitions) = (problem.state_count(), problem.transitions());
        let Partition { group_of, pins, acyclic } = Partition::of(problem);
        let group_of_row =
            |row| transitions.next_states_of(row).first().map_or(0, |&state| group_of[state as usize]);
        let crossing = |at: usize, from, to| (from != to).then_some(Crossing { at: at as u32, from, to });
        // With one group and no end nothing crosses, and a large model is spared the search.
        let can_end = problem.has_terminal_choice();
        let crosses = can_end || pins.len() > 1;
        let options = (0..if crosses { states } else { 0 }).flat_map(|state| {
            let from = group_of[state];
            let rows = problem.rows_of_state(state);
            rows.filter_map(move |(choice, row)| {
                crossing(problem.layout().option(state, choice), from, group_of_row(row))
            })
        });
        let entries = (1..if crosses { transitions.row_count() } else { 0 }).flat_map(|row| {
            let to = |entry: usize| group_of[transitions.next_states()[entry] as usize];
            let entries = transitions.entries(row);
            entries
                .filter_map(move |entry| Some((row as u32, crossing(entry, group_of_row(row), to(entry))?)))
        });
        let mut end = 0;
        let runs = group_of[..states].chunk_by(|a, b| a == b).map(|run| {
            end += run.len();
            (end - run.len()..end, run[0] as usize)
        });
        Self {
            runs: runs.collect(),
            pins,
            options: options.collect(),
            entries: entries.collect(),
            can_end,
            acyclic,
        }
    }

    /// Whether adding a constant to all values adds β times it to their Bellman image.
    pub(crate) fn shift_is_free(&self) -> bool {
        !self.can_end
    }

    /// Adds `step` to the values. `moves` is scratch, as long as `levels`.
    pub(crate) fn add(&self, step: &[f64], relative: &mut [f64], levels: &mut [f64], moves: &mut [f64]) {
        for (group, &pin) in (1..).zip(&self.pins) {
            let mut level = levels[group] + step[pin];
            // What rounding keeps out of the level stays in the relative values, until the level is small enough to take it.
            // Left there after a solve at far larger values, it would pass for their scale.
            if relative[pin].abs() > 1.0 + 1e-8 * level.abs() {
                level += relative[pin];
            }
            (moves[group], levels[group]) = (level - levels[group], level);
        }
        for (run, group) in &self.runs {
            let moved = moves[*group];
            relative[run.clone()]
                .iter_mut()
                .zip(&step[run.clone()])
                .for_each(|(value, step)| *value += step - moved);
        }
    }

    /// Adds `factor` times the level of its group, less `reference`, to each state's number.
    pub(crate) fn add_levels(&self, to: &mut [f64], factor: f64, levels: &[f64], reference: f64) {
        for (run, group) in &self.runs {
            let level = factor * (levels[*group] - reference);
            to[run.clone()].iter_mut().for_each(|value| *value += level);
        }
    }

    /// By group: `factor` times what flows into it from others less what flows out, given the flows by option and by row.
    pub(crate) fn inflows(
        &self,
        options: &[f64],
        rows: &[f64],
        probabilities: &[f64],
        factor: f64,
    ) -> Vec<f64> {
        let mut inflows = vec![0.0; self.pins.len() + 1];
        let of_options = self.options.iter().map(|crossing| (crossing, options[crossing.at as usize]));
        let of_entries = self
            .entries
            .iter()
            .map(|(row, crossing)| (crossing, rows[*row as usize] * probabilities[crossing.at as usize]));
        for (crossing, flow) in of_options.chain(of_entries) {
            inflows[crossing.to as usize] += factor * flow;
            inflows[crossing.from as usize] -= factor * flow;
        }
        inflows
    }

    /// A level that may be taken from all values without changing any difference between choices.
    pub(crate) fn reference_level(&self, levels: &[f64]) -> f64 {
        if self.shift_is_free() { levels[self.runs[0].1] } else { 0.0 }
    }
}
