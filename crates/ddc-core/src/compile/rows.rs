//! The transition rows of a model that is being compiled, each stored once.

use std::hash::{BuildHasher, Hash, Hasher};
use std::ops::Range;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

use super::limits::Size;
use crate::Real;
use crate::engine::{Axis, Layout, Transitions};
use crate::formula::{FormulaList, LinearMap, Recording};

/// A row with its hash. Row 0 marks a free place.
#[derive(Clone, Copy, Default)]
struct Known {
    row: u32,
    hash: u32,
}

pub(super) struct Rows {
    stored: Stored,
    /// By state: the first few rows that end in it. Most models fill these in
    /// order, which a hash table of a million rows would turn into as many cache misses.
    by_last_state: Vec<[Known; 3]>,
    /// The other rows.
    index: HashTable<Known>,
    /// The row of every choice of one state after another.
    row_of: Vec<u32>,
}

struct Stored {
    starts: Vec<u32>,
    next_states: Vec<u32>,
    probabilities: FormulaList,
}

impl Stored {
    fn entries(&self, row: u32) -> Range<usize> {
        self.starts[row as usize] as usize..self.starts[row as usize + 1] as usize
    }

    fn hash(&self, row: u32) -> u32 {
        let mut hasher = FxBuildHasher.build_hasher();
        self.next_states[self.entries(row)].hash(&mut hasher);
        self.probabilities.hash(self.entries(row), &mut hasher);
        hasher.finish() as u32
    }

    fn are_equal(&self, first: u32, second: u32) -> bool {
        let (first, second) = (self.entries(first), self.entries(second));
        self.next_states[first.clone()] == self.next_states[second.clone()]
            && self.probabilities.are_equal(first, second)
    }
}

/// The rows of a compiled model.
pub(super) struct Finished {
    pub(super) transitions: Transitions,
    pub(super) probabilities: LinearMap,
}

impl Rows {
    pub(super) fn new() -> Self {
        let stored =
            Stored { starts: vec![0, 0], next_states: Vec::new(), probabilities: FormulaList::default() };
        Self { stored, by_last_state: Vec::new(), index: HashTable::new(), row_of: Vec::new() }
    }

    #[inline]
    pub(super) fn size(&self) -> Size {
        let Stored { starts, next_states, probabilities } = &self.stored;
        let numbers = 2 * self.row_of.len() + starts.len() + next_states.len();
        let known = 3 * self.by_last_state.len() + 2 * self.index.len();
        Size {
            entries: next_states.len(),
            terms: probabilities.term_count(),
            bytes: 4 * numbers + size_of::<Known>() * known + probabilities.peak_bytes(),
            ..Size::default()
        }
    }

    /// Adds the next option. It sorts `outcomes`, and sums those of one state.
    pub(super) fn push(&mut self, outcomes: &mut [(u32, Real)], recording: &Recording) {
        if outcomes.is_empty() {
            return self.row_of.push(0);
        }
        outcomes.sort_by_key(|outcome| outcome.0);
        let stored = &mut self.stored;
        let first_entry = stored.next_states.len();
        for same in outcomes.chunk_by(|a, b| a.0 == b.0) {
            stored.next_states.push(same[0].0);
            stored.probabilities.push(same.iter().map(|outcome| outcome.1).sum(), recording);
        }
        stored.starts.push(stored.next_states.len() as u32);

        let row = stored.starts.len() as u32 - 2;
        let (new, last_state) =
            (Known { row, hash: stored.hash(row) }, outcomes[outcomes.len() - 1].0 as usize);
        self.by_last_state.resize(self.by_last_state.len().max(last_state + 1), Default::default());
        let is_same = |known: &Known| known.hash == new.hash && stored.are_equal(known.row, row);
        let spread = |known: &Known| FxBuildHasher.hash_one(known.hash);
        let found =
            match self.by_last_state[last_state].iter_mut().find(|slot| slot.row == 0 || is_same(slot)) {
                Some(slot) if slot.row == 0 => {
                    *slot = new;
                    row
                }
                Some(slot) => slot.row,
                None => self.index.entry(spread(&new), is_same, spread).or_insert(new).get().row,
            };
        self.row_of.push(found);
        if found != row {
            stored.starts.pop();
            stored.next_states.truncate(first_entry);
            stored.probabilities.truncate(first_entry);
        }
    }

    /// With these axes, whose entries are the formulas `of_axes`.
    pub(super) fn finish(self, layout: &Layout, mut axes: Vec<Axis>, of_axes: &FormulaList) -> Finished {
        let Self { mut stored, row_of, by_last_state, index } = self;
        drop((by_last_state, index));
        let mut row_of_option = vec![0; layout.option_len()];
        for (state, rows) in row_of.chunks_exact(layout.choices()).enumerate() {
            let first = layout.option(state, 0);
            for (choice, &row) in rows.iter().enumerate() {
                row_of_option[first + choice * layout.width()] = row;
            }
        }
        drop(row_of);
        if axes.is_empty() {
            let transitions = Transitions::new(row_of_option, stored.starts, stored.next_states, axes);
            return Finished { transitions, probabilities: LinearMap::new(&stored.probabilities) };
        }

        // In the order of the options, a block's rows are consecutive, and vector instructions can read them.
        let (mut numbers, mut order) = (vec![0; stored.starts.len()], Vec::new());
        for row in row_of_option.iter_mut().filter(|row| **row != 0) {
            if numbers[*row as usize] == 0 {
                order.push(*row);
                numbers[*row as usize] = order.len() as u32;
            }
            *row = numbers[*row as usize];
        }
        let (mut starts, mut next_states) = (vec![0, 0], Vec::with_capacity(stored.next_states.len()));
        for &row in &order {
            next_states.extend_from_slice(&stored.next_states[stored.entries(row)]);
            starts.push(next_states.len() as u32);
        }
        for axis in &mut axes {
            axis.first_entry += next_states.len();
        }
        stored.probabilities.extend(of_axes, 0..of_axes.len(), |atom| atom);
        let formulas = order
            .iter()
            .flat_map(|&row| stored.entries(row))
            .chain(next_states.len()..stored.probabilities.len());
        let probabilities = LinearMap::in_order(&stored.probabilities, formulas);
        Finished { transitions: Transitions::new(row_of_option, starts, next_states, axes), probabilities }
    }
}
