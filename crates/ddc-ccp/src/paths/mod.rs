//! Future values as weighted sums of payoffs along paths.
//!
//! Since V = u(·, j) + ψⱼ + β·Gⱼ·V for any choice j, an option's value is its utility plus, for each
//! lag τ, βᵗ times the mean of u + ψ over the states and choices of a path. What follows the path
//! is the same for all options of a state, and drops out.

mod dependence;
mod listed;
mod motion;
mod operator;
mod simulation;

use ddc_core::engine::Cells;
use ddc_core::{Horizon, Problem};
pub(crate) use dependence::Dependence;
pub(crate) use simulation::{Guide, Simulator};

/// The paths that follow the options of the observed cells.
pub(crate) trait Paths: std::fmt::Debug + Send + Sync {
    /// How many powers of the discount the sums have, that of the option's own utility included.
    fn powers(&self) -> usize;

    /// For each of so many choices, whether some path makes it.
    fn choices(&self, count: usize) -> Vec<bool>;

    /// Adds the sums to `terms`, which has `len` options for one power after another.
    fn add_sums(&self, payoffs: &Payoffs, len: usize, terms: &mut [f64]);

    /// From a function's derivatives in the options' values, adds those in the payoffs.
    fn add_slopes(&self, in_values: &[f64], discount: f64, slopes: &mut Payoffs);

    /// For each period and state of the problem, whether the path of some option that is `wanted` comes there.
    fn visited(&self, problem: &Problem, wanted: &dyn Fn(usize) -> bool) -> Vec<bool>;

    /// For each of so many options, the weight that its path has in some states and periods.
    fn weights_in(&self, options: usize, counts: &dyn Fn(usize, usize) -> bool) -> Vec<f64>;

    /// The weight of the future that simulated paths leave out.
    fn remainder(&self) -> f64 {
        0.0
    }
}

fn horizon(problem: &Problem) -> Option<usize> {
    if let Horizon::Finite(periods) = problem.horizon() { Some(periods) } else { None }
}

/// The wanted choice with its row, or the state's only one.
#[inline]
fn take(problem: &Problem, state: usize, wanted: usize) -> Option<(usize, usize)> {
    if problem.is_available(state, wanted) {
        return Some((
            wanted,
            problem.transitions().row_of_option()[problem.layout().option(state, wanted)] as usize,
        ));
    }
    let mut rows = problem.rows_of_state(state);
    rows.next().filter(|_| rows.next().is_none())
}

/// A number for each option of a region. Those of one choice in consecutive states are side by side.
#[derive(Clone, Debug)]
pub(crate) struct Payoffs {
    /// By state of the problem.
    place: Vec<u32>,
    places: usize,
    choices: usize,
    first_period: usize,
    /// For one period after another, or for one that stands for all: a row for each choice.
    pub(crate) rows: Vec<f64>,
}

impl Payoffs {
    /// Zeros, for every period of the region or for one.
    pub(crate) fn new(region: &Cells, by_period: bool) -> Self {
        let (layout, mut place) = (region.layout(), vec![0; region.problem().state_count()]);
        region.iter().take(layout.states()).for_each(|(cell, state, _)| place[state] = cell as u32);
        Self {
            place,
            places: layout.state_len(),
            choices: layout.choices(),
            first_period: region.get(0).map_or(0, |cell| cell.1),
            rows: vec![0.0; layout.option_len() * if by_period { layout.periods() } else { 1 }],
        }
    }

    /// The stretches of `rows` that match the rows of the region's tiles, in their order.
    pub(crate) fn tile_rows(&self, width: usize) -> impl Iterator<Item = std::ops::Range<usize>> + use<> {
        let (places, choices) = (self.places, self.choices);
        (0..self.rows.len() / width).map(move |row| {
            let (tile, choice, tiles) = (row / choices, row % choices, places / width);
            let first = (tile / tiles * choices + choice) * places + tile % tiles * width;
            first..first + width
        })
    }

    #[inline]
    fn position(&self, state: u32, choice: u32, period: usize) -> usize {
        let later = if self.rows.len() > self.places * self.choices { period - self.first_period } else { 0 };
        (later * self.choices + choice as usize) * self.places + self.place[state as usize] as usize
    }
}
