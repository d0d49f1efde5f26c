//! One exogenous part of a compiled model's state.

use std::ops::Range;

use ddc_math::linalg::Factor;

/// A part that moves by itself. Its *entries* are its transition probabilities, row after row, among those of the
/// [`Transitions`](super::Transitions). A part that is drawn afresh has one row for all levels.
#[derive(Clone, Debug, PartialEq)]
pub struct Axis {
    pub(crate) name: String,
    pub(crate) levels: usize,
    pub(crate) stride: usize,
    pub(crate) first_entry: usize,
    /// For each of its entries: whether that is not zero at all parameters.
    pub(crate) possible: Vec<bool>,
}

/// A move along one axis.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    /// Where it leads.
    pub state: usize,
    /// The entry that is its probability.
    pub entry: usize,
}

impl Axis {
    /// The number of its levels.
    #[inline]
    pub fn levels(&self) -> usize {
        self.levels
    }

    /// The difference between the numbers of two states that are one level apart.
    #[inline]
    pub fn stride(&self) -> usize {
        self.stride
    }

    /// Its level in a state.
    #[inline]
    pub fn level(&self, state: usize) -> usize {
        state / self.stride % self.levels
    }

    /// The same state at another level.
    #[inline]
    pub fn with_level(&self, state: usize, level: usize) -> usize {
        state - self.level(state) * self.stride + level * self.stride
    }

    /// All its entries.
    #[inline]
    pub fn entries(&self) -> Range<usize> {
        self.first_entry..self.first_entry + self.possible.len()
    }

    /// The entries of the moves from one level to each.
    #[inline]
    pub fn entries_from(&self, level: usize) -> Range<usize> {
        let first =
            self.first_entry + if self.possible.len() == self.levels { 0 } else { level * self.levels };
        first..first + self.levels
    }

    /// Whether one of its entries is not zero at all parameters.
    #[inline]
    pub fn is_possible(&self, entry: usize) -> bool {
        self.possible[entry - self.first_entry]
    }

    /// The possible moves from a state, in the order of their states.
    pub fn steps(&self, state: usize) -> impl Iterator<Item = Step> {
        let (lowest, entries) = (self.with_level(state, 0), self.entries_from(self.level(state)));
        let steps = entries
            .enumerate()
            .map(move |(level, entry)| Step { state: lowest + level * self.stride, entry });
        steps.filter(|step| self.is_possible(step.entry))
    }

    /// Its matrix, given a number for every entry of the transitions.
    #[inline]
    pub fn factor<'a>(&self, probabilities: &'a [f64]) -> Factor<'a> {
        Factor { levels: self.levels, stride: self.stride, matrix: &probabilities[self.entries()] }
    }
}
