//! The transitions: Q = R·K.
//!
//! R takes an option along its *row*, to states whose exogenous parts have not moved yet. K then moves those parts, each by its own
//! [`Axis`]. It is their Kronecker product, and is never formed. In a model that declares no such part, K is the identity.
//!
//! States that differ only in those parts have consecutive numbers, and form a *block*.

use std::ops::Range;

use super::{Axis, pick};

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
    axes: Vec<Axis>,
}

impl Transitions {
    /// `starts` has the first entry of each row, and then their number. The axes' entries follow those.
    pub(crate) fn new(
        row_of_option: Vec<u32>,
        starts: Vec<u32>,
        next_states: Vec<u32>,
        axes: Vec<Axis>,
    ) -> Self {
        let mut runs: Vec<Range<usize>> = Vec::new();
        for row in 0..starts.len() - 1 {
            match runs.last_mut() {
                Some(run) if starts[row + 1] - starts[row] == starts[row] - starts[row - 1] => run.end += 1,
                _ => runs.push(row..row + 1),
            }
        }
        Self { stretches: stretches(&row_of_option), row_of_option, starts, next_states, runs, axes }
    }

    /// The exogenous parts that move, from the one whose levels are farthest apart.
    #[inline]
    pub fn axes(&self) -> &[Axis] {
        &self.axes
    }

    /// Whether there are any.
    #[inline]
    pub fn is_product(&self) -> bool {
        !self.axes.is_empty()
    }

    /// The number of states in a block.
    #[inline]
    pub fn block_len(&self) -> usize {
        self.axes.first().map_or(1, |axis| axis.levels() * axis.stride())
    }

    /// The number of entries: those of the rows, and then those of the axes.
    #[inline]
    pub fn entry_count(&self) -> usize {
        self.axes.last().map_or(self.next_states.len(), |axis| axis.entries().end)
    }

    /// A next state after a row that is not empty. It takes one uniform number, and one more for each axis.
    #[inline]
    pub fn draw(&self, row: usize, probabilities: &[f64], mut uniform: impl FnMut() -> f64) -> usize {
        let mut choose = |entries: Range<usize>| pick(probabilities[entries].iter().copied(), uniform());
        let mut state = self.next_states_of(row)[choose(self.entries(row))] as usize;
        for axis in &self.axes {
            state = axis.with_level(state, choose(axis.entries_from(axis.level(state))));
        }
        state
    }

    /// The entries whose product is the probability that a row leads to a state: one of the row, and one of each axis. There are none
    /// if the model rules that out.
    #[inline]
    pub fn entries_to(&self, row: usize, next: usize) -> Option<impl Iterator<Item = usize> + Clone> {
        let (states, block_len) = (self.next_states_of(row), self.block_len());
        // A row keeps the levels, so all its states have the same.
        let unmoved = next / block_len * block_len + *states.first()? as usize % block_len;
        let place = states.binary_search_by_key(&unmoved, |&state| state as usize).ok()?;
        let entry = move |axis: &Axis| axis.entries_from(axis.level(unmoved)).start + axis.level(next);
        let is_possible = self.axes.iter().all(|axis| axis.is_possible(entry(axis)));
        is_possible
            .then(|| std::iter::once(self.entries(row).start + place).chain(self.axes.iter().map(entry)))
    }

    /// For each of so many states, whether one of these rows can lead to it.
    pub fn reached_by(&self, rows: impl Iterator<Item = usize>, states: usize) -> Vec<bool> {
        let mut is_reached = vec![false; states];
        for &state in rows.flat_map(|row| self.next_states_of(row)) {
            is_reached[state as usize] = true;
        }
        for axis in &self.axes {
            let before = std::mem::replace(&mut is_reached, vec![false; states]);
            for step in (0..states).filter(|&state| before[state]).flat_map(|state| axis.steps(state)) {
                is_reached[step.state] = true;
            }
        }
        is_reached
    }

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

    /// The state of each entry of the rows, before any axis has moved.
    #[inline]
    pub fn next_states(&self) -> &[u32] {
        &self.next_states
    }

    /// Those of one row.
    #[inline]
    pub fn next_states_of(&self, row: usize) -> &[u32] {
        &self.next_states[self.entries(row)]
    }
}
