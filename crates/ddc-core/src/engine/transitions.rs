//! The transition rows, each stored once.

use std::hash::{BuildHasher, Hash, Hasher};
use std::ops::Range;

use ddc_math::AlignedVec;
use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

use super::Layout;
use crate::Real;
use crate::formula::{LinearMap, Recording, Term};

/// Consecutive options whose rows follow a pattern that vector instructions can use.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Stretch {
    /// All these options have this row.
    Shared(Range<usize>, usize),
    /// These options have consecutive rows, from this one on.
    Consecutive(Range<usize>, usize),
    /// These options follow no pattern.
    Scattered(Range<usize>),
}

fn stretches(rows: &[u32]) -> Vec<Stretch> {
    let (mut stretches, mut start) = (Vec::new(), 0);
    while start < rows.len() {
        let len =
            |step: u32| 1 + rows[start..].windows(2).take_while(|pair| pair[1] == pair[0] + step).count();
        let (shared, consecutive, row) = (len(0), len(1), rows[start] as usize);
        let options = start..start + shared.max(consecutive);
        start = options.end;
        match stretches.last_mut() {
            _ if shared >= 6 => stretches.push(Stretch::Shared(options, row)),
            _ if consecutive >= 16 => stretches.push(Stretch::Consecutive(options, row)),
            Some(Stretch::Scattered(last)) => last.end = options.end,
            _ => stretches.push(Stretch::Scattered(options)),
        }
    }
    stretches
}

/// Which next states each option can lead to. The probabilities are in
/// [`Primitives`](super::Primitives), one for each *entry*.
///
/// Options with the same distribution of the next state, at all parameter values, share a *row*.
/// Row 0 is empty: it serves the options that end the problem, and those that are unavailable.
#[derive(Clone, Debug, PartialEq)]
pub struct Transitions {
    row_of_option: Vec<u32>,
    starts: Vec<u32>,
    next_states: Vec<u32>,
    runs: Vec<Range<usize>>,
    stretches: Vec<Stretch>,
}

impl Transitions {
    /// [`row_of_option`](Self::row_of_option) in patterns.
    #[inline]
    pub fn stretches(&self) -> &[Stretch] {
        &self.stretches
    }

    /// All rows, as runs of consecutive rows of one length. A loop that knows the length is faster.
    #[inline]
    pub fn runs(&self) -> &[Range<usize>] {
        &self.runs
    }

    /// The row of each option.
    #[inline]
    pub fn row_of_option(&self) -> &[u32] {
        &self.row_of_option
    }

    /// The number of distinct rows, the empty one included.
    #[inline]
    pub fn row_count(&self) -> usize {
        self.starts.len() - 1
    }

    /// The entries of a row, in the order of their states.
    #[inline]
    pub fn entries(&self, row: usize) -> Range<usize> {
        self.starts[row] as usize..self.starts[row + 1] as usize
    }

    /// The state of each entry.
    #[inline]
    pub fn next_states(&self) -> &[u32] {
        &self.next_states
    }

    /// The states that a row leads to.
    #[inline]
    pub fn next_states_of(&self, row: usize) -> &[u32] {
        &self.next_states[self.entries(row)]
    }
}

/// Collects rows while a model is compiled.
pub(crate) struct TransitionsBuilder {
    rows: Rows,
    /// By state: the first few rows that end in it, each with its hash. Most models fill these in
    /// order, which a hash table of a million rows would turn into as many cache misses.
    by_last_state: Vec<[(u32, u32); 3]>,
    /// The other rows.
    index: HashTable<(u32, u32)>,
    /// The row of every choice of one state after another.
    row_of: Vec<u32>,
}

struct Rows {
    starts: Vec<u32>,
    next_states: Vec<u32>,
    constants: Vec<f64>,
    term_starts: Vec<u32>,
    /// Each with the place of its entry within the row.
    terms: Vec<(u32, Term)>,
}

impl Rows {
    fn get(&self, row: u32) -> (&[u32], &[f64], &[(u32, Term)]) {
        let range = |starts: &[u32]| starts[row as usize] as usize..starts[row as usize + 1] as usize;
        let entries = range(&self.starts);
        (&self.next_states[entries.clone()], &self.constants[entries], &self.terms[range(&self.term_starts)])
    }

    fn hash(&self, row: u32) -> u32 {
        let (next_states, constants, terms) = self.get(row);
        let mut hasher = FxBuildHasher.build_hasher();
        (next_states, terms).hash(&mut hasher);
        constants.iter().for_each(|constant| hasher.write_u64(constant.to_bits()));
        hasher.finish() as u32
    }
}

impl TransitionsBuilder {
    pub(crate) fn new() -> Self {
        let rows = Rows {
            starts: vec![0, 0],
            next_states: Vec::new(),
            constants: Vec::new(),
            term_starts: vec![0, 0],
            terms: Vec::new(),
        };
        Self { rows, by_last_state: Vec::new(), index: HashTable::new(), row_of: Vec::new() }
    }

    pub(crate) fn entry_count(&self) -> usize {
        self.rows.next_states.len()
    }

    /// Adds the next option. It sorts `outcomes`, and sums those of one state.
    pub(crate) fn push(&mut self, outcomes: &mut [(u32, Real)], recording: &Recording) {
        if outcomes.is_empty() {
            return self.row_of.push(0);
        }
        outcomes.sort_by_key(|outcome| outcome.0);
        let rows = &mut self.rows;
        let (first_entry, first_term) = (rows.next_states.len(), rows.terms.len());
        for (place, same) in outcomes.chunk_by(|a, b| a.0 == b.0).enumerate() {
            let probability = same.iter().map(|outcome| outcome.1).sum();
            rows.next_states.push(same[0].0);
            rows.constants.push(recording.read(probability, |term| rows.terms.push((place as u32, term))));
        }
        rows.starts.push(rows.next_states.len() as u32);
        rows.term_starts.push(rows.terms.len() as u32);

        let new = rows.starts.len() as u32 - 2;
        let (hash, last_state) = (rows.hash(new), outcomes[outcomes.len() - 1].0 as usize);
        self.by_last_state.resize(self.by_last_state.len().max(last_state + 1), Default::default());
        let is_same =
            |&(row, other): &(u32, u32)| row != 0 && other == hash && rows.get(row) == rows.get(new);
        let spread = |&(_, hash): &(u32, u32)| FxBuildHasher.hash_one(hash);
        let known = match self.by_last_state[last_state].iter_mut().find(|slot| slot.0 == 0 || is_same(slot))
        {
            Some(slot) if slot.0 == 0 => {
                *slot = (new, hash);
                new
            }
            Some(slot) => slot.0,
            None => self.index.entry(spread(&(new, hash)), is_same, spread).or_insert((new, hash)).get().0,
        };
        self.row_of.push(known);
        if known != new {
            rows.starts.pop();
            rows.term_starts.pop();
            rows.next_states.truncate(first_entry);
            rows.constants.truncate(first_entry);
            rows.terms.truncate(first_term);
        }
    }

    pub(crate) fn finish(self, layout: &Layout) -> (Transitions, LinearMap) {
        let Rows { starts, next_states, constants, term_starts, mut terms } = self.rows;
        let mut row_of_option = vec![0; layout.option_len()];
        for (i, row) in self.row_of.into_iter().enumerate() {
            row_of_option[layout.option(i / layout.choices(), i % layout.choices())] = row;
        }
        for (range, first_entry) in term_starts.windows(2).zip(&starts) {
            terms[range[0] as usize..range[1] as usize].iter_mut().for_each(|term| term.0 += first_entry);
        }
        let probabilities = LinearMap::new(AlignedVec::from(&constants[..]), terms);
        let mut runs: Vec<Range<usize>> = Vec::new();
        for row in 0..starts.len() - 1 {
            match runs.last_mut() {
                Some(run) if starts[row + 1] - starts[row] == starts[row] - starts[row - 1] => run.end += 1,
                _ => runs.push(row..row + 1),
            }
        }
        (
            Transitions { stretches: stretches(&row_of_option), row_of_option, starts, next_states, runs },
            probabilities,
        )
    }
}
