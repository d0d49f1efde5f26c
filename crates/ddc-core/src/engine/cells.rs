//! Some of a model's states and periods, laid out in tiles of their own.

use std::ops::Range;

use ddc_math::AlignedVec;
use rayon::prelude::*;

use super::{Evaluated, Evaluation, Layout, Primitives, Tile};
use crate::{Counts, Error, Problem, Shocks};

/// Some *cells* of a model, each a state in a period. Arrays over them follow their own [`Layout`].
#[derive(Clone, Debug)]
pub struct Cells {
    problem: Problem,
    layout: Layout,
    /// By place: its period in the first period of the layout, and its state. They are sorted.
    places: Vec<(u32, u32)>,
}

impl Cells {
    /// All cells, in the layout of the problem itself.
    pub fn all(problem: &Problem) -> Self {
        Self::product(problem, 0..problem.state_count(), 0..problem.layout().periods())
    }

    /// Each of some states, in rising order, in each of some periods.
    ///
    /// # Panics
    /// If there are no states.
    pub fn product(problem: &Problem, states: impl Iterator<Item = usize>, periods: Range<usize>) -> Self {
        Self::new(problem, states.map(|state| (periods.start as u32, state as u32)).collect(), periods.len())
    }

    /// The cells with observations, as one period of the layout.
    ///
    /// # Panics
    /// If there are none.
    pub fn observed(problem: &Problem, counts: &Counts) -> Self {
        let (layout, mut places) = (problem.layout(), Vec::new());
        let mut visits = vec![0.0; layout.width()];
        for (tile, counts) in counts.by_option().chunks_exact(layout.tile_len()).enumerate() {
            layout.write_totals(counts, &mut visits);
            let (period, first) = (tile / layout.tiles(), tile % layout.tiles() * layout.width());
            let seen = (0..visits.len()).filter(|&lane| visits[lane] > 0.0);
            places.extend(seen.map(|lane| (period as u32, (first + lane) as u32)));
        }
        Self::new(problem, places, 1)
    }

    fn new(problem: &Problem, places: Vec<(u32, u32)>, periods: usize) -> Self {
        Self {
            problem: problem.clone(),
            layout: Layout::new(places.len(), problem.choice_count(), periods),
            places,
        }
    }

    /// The same cells of another model with the same states.
    #[must_use]
    pub fn for_problem(&self, problem: &Problem) -> Self {
        Self { problem: problem.clone(), ..self.clone() }
    }

    /// The model.
    #[inline]
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// The layout, whose "states" are the places of the cells within one of its periods.
    #[inline]
    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// The state and the period of the cell at a position of an array by state; none for padding.
    #[inline]
    pub fn get(&self, cell: usize) -> Option<(usize, usize)> {
        let len = self.layout.state_len();
        let (later, place) = if cell < len { (0, cell) } else { (cell / len, cell % len) };
        self.places.get(place).map(|&(period, state)| (state as usize, period as usize + later))
    }

    /// The position, state and period of each cell.
    pub fn iter(&self) -> impl Iterator<Item = (usize, usize, usize)> + Clone {
        (0..self.layout.periods()).flat_map(move |later| {
            self.places.iter().enumerate().map(move |(place, &(period, state))| {
                (later * self.layout.state_len() + place, state as usize, period as usize + later)
            })
        })
    }

    /// The position of a cell in the first period of the layout.
    pub fn find(&self, state: usize, period: usize) -> Option<usize> {
        self.places.binary_search(&(period as u32, state as u32)).ok()
    }

    /// A cell for a message.
    pub fn name(&self, cell: usize) -> String {
        self.get(cell).map_or("no state".into(), |(state, period)| self.problem.place(state, period))
    }

    /// Each available option: its position here, and among all periods of the problem's layout.
    pub fn options(&self) -> impl Iterator<Item = (usize, usize)> {
        let whole = self.problem.layout();
        self.iter().flat_map(move |(cell, state, period)| {
            self.problem.rows_of_state(state).map(move |(choice, _)| {
                (self.layout.option(cell, choice), period * whole.option_len() + whole.option(state, choice))
            })
        })
    }

    /// Their part of an array by option of the problem, with zeros where a choice is unavailable.
    pub fn gather(&self, by_option: &[f64]) -> AlignedVec {
        let mut own = AlignedVec::zeros(self.layout.periods() * self.layout.option_len());
        self.options().for_each(|(here, there)| own[here] = by_option[there]);
        own
    }

    /// One period by option: 0 where a choice is available and −∞ elsewhere. Padding has choice 0 alone.
    pub fn availability(&self) -> AlignedVec {
        let mut marks = AlignedVec::zeros(self.layout.option_len());
        for place in 0..self.layout.state_len() {
            for choice in 0..self.layout.choices() {
                let state = self.places.get(place).map(|place| place.1 as usize);
                if !state.map_or(choice == 0, |state| self.problem.is_available(state, choice)) {
                    marks[self.layout.option(place, choice)] = f64::NEG_INFINITY;
                }
            }
        }
        marks
    }
}

/// Choice values in some [`Cells`], with what the shocks make of them.
#[derive(Clone, Debug)]
pub struct Choices {
    layout: Layout,
    /// By option; −∞ where a choice is unavailable.
    pub values: AlignedVec,
    /// By cell.
    pub emax: AlignedVec,
    /// By option.
    pub probabilities: AlignedVec,
    memo: AlignedVec,
    /// For a non-separable model: its primitives, and the state of each place.
    payoffs: Option<(Primitives, Vec<u32>)>,
}

impl Choices {
    /// Values of zero for all available choices, not yet evaluated.
    pub fn new(cells: &Cells) -> Self {
        Self::with_marks(cells, &cells.availability())
    }

    /// The same, given the cells' [`availability`](Cells::availability).
    pub fn with_marks(cells: &Cells, marks: &[f64]) -> Self {
        let layout = cells.layout;
        let mut values = AlignedVec::zeros(layout.periods() * layout.option_len());
        values.chunks_exact_mut(marks.len()).for_each(|period| period.copy_from_slice(marks));
        Self {
            layout,
            emax: AlignedVec::zeros(layout.periods() * layout.state_len()),
            probabilities: AlignedVec::zeros(values.len()),
            values,
            memo: AlignedVec::default(),
            payoffs: None,
        }
    }

    /// Makes the payoffs of a non-separable model those of `problem` at `theta`.
    ///
    /// # Errors
    /// As [`Primitives::update`].
    pub fn set_payoffs(&mut self, cells: &Cells, problem: &Problem, theta: &[f64]) -> Result<(), Error> {
        if !problem.is_non_separable() {
            return Ok(());
        }
        let states = || cells.places.iter().map(|place| place.1).collect();
        self.payoffs.get_or_insert_with(|| (Primitives::new(problem), states())).0.update(theta)
    }

    /// The primitives of [`set_payoffs`](Self::set_payoffs).
    pub fn primitives(&self) -> Option<&Primitives> {
        self.payoffs.as_ref().map(|own| &own.0)
    }

    /// Computes the Emax and the probabilities from the values.
    pub fn evaluate(&mut self, shocks: &dyn Shocks) {
        let least = if self.payoffs.is_some() { 1 } else { 32 };
        self.tiles_mut(shocks)
            .with_min_len(least)
            .for_each(|(like, values, out)| shocks.evaluate(like.part(0, values), out));
    }

    /// For each tile: one to take [`part`](Tile::part)s of, its values, and where its evaluation goes.
    pub fn tiles_mut(
        &mut self,
        shocks: &dyn Shocks,
    ) -> impl IndexedParallelIterator<Item = (Tile<'_>, &mut [f64], Evaluation<'_>)> + use<'_> {
        let Self { ref layout, ref payoffs, .. } = *self;
        let (width, len) = (layout.width(), layout.tile_len());
        let memo_rows = payoffs.as_ref().map_or_else(
            || shocks.memo_rows(layout.choices()),
            |own| crate::engine::memo_rows(own.0.problem(), shocks),
        );
        let memo_len = (memo_rows * width).max(1);
        self.memo.set_len(self.emax.len() / width * memo_len);
        let outputs = self.emax.par_chunks_mut(width).zip(self.probabilities.par_chunks_mut(len));
        let outputs = outputs.zip(self.memo.par_chunks_mut(memo_len));
        let outputs = outputs.map(|((emax, probabilities), memo)| Evaluation { emax, probabilities, memo });
        let tiles = self.values.par_chunks_mut(len).zip(outputs).enumerate();
        tiles.map(move |(tile, (values, out))| (Self::tile(layout, payoffs, tile, &[]), values, out))
    }

    fn tile<'a>(
        layout: &Layout,
        payoffs: &'a Option<(Primitives, Vec<u32>)>,
        tile: usize,
        values: &'a [f64],
    ) -> Tile<'a> {
        let plain = Tile::new(values, values.len() / layout.choices(), layout.choices());
        let Some((primitives, states)) = payoffs else { return plain };
        let states = &states[tile % layout.tiles() * layout.width()..];
        plain.of(primitives, &states[..states.len().min(layout.width())], 0)
    }

    /// The tiles, as last evaluated.
    pub fn tiles(&self) -> impl ExactSizeIterator<Item = Evaluated<'_>> + Clone {
        let (width, len) = (self.layout.width(), self.layout.tile_len());
        let memo_len = self.memo.len() / (self.emax.len() / width);
        (0..self.emax.len() / width).map(move |tile| Evaluated {
            tile: Self::tile(&self.layout, &self.payoffs, tile, &self.values[tile * len..][..len]),
            emax: &self.emax[tile * width..][..width],
            probabilities: &self.probabilities[tile * len..][..len],
            memo: &self.memo[tile * memo_len..][..memo_len],
        })
    }
}
