//! Where each state and choice lies in the flat arrays.

use ddc_math::simd::PADDING;

use crate::Observation;

/// A tile of this many states, with what the shocks note about it, stays in cache.
const WIDEST_TILE: usize = 1024;

/// The order of the flat arrays.
///
/// States are cut into *tiles* of equal [`width`](Self::width), a whole number of vectors. An
/// array *by state* has one number for each state, then padding to fill the last tile. An *option*
/// is a state with a choice; an array *by option* holds, tile after tile, one row of `width`
/// numbers for each choice. A padding state has only choice 0, with utility 0 and no next state.
/// With a finite horizon, arrays hold one period after another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Layout {
    states: usize,
    choices: usize,
    periods: usize,
    width: usize,
    tiles: usize,
}

impl Layout {
    pub(crate) fn new(states: usize, choices: usize, periods: usize) -> Self {
        let tiles = states.div_ceil(WIDEST_TILE);
        let width = states.div_ceil(tiles).next_multiple_of(PADDING);
        Self { states, choices, periods, width, tiles: states.div_ceil(width) }
    }

    /// The number of states, without padding.
    #[inline]
    pub fn states(&self) -> usize {
        self.states
    }

    /// The number of choices.
    #[inline]
    pub fn choices(&self) -> usize {
        self.choices
    }

    /// The number of periods with a solution of their own: 1 unless the horizon is finite.
    #[inline]
    pub fn periods(&self) -> usize {
        self.periods
    }

    /// The number of states in a tile.
    #[inline]
    pub fn width(&self) -> usize {
        self.width
    }

    /// The number of tiles in a period.
    #[inline]
    pub fn tiles(&self) -> usize {
        self.tiles
    }

    /// The length of one period of an array by state.
    #[inline]
    pub fn state_len(&self) -> usize {
        self.tiles * self.width
    }

    /// The length of one period of an array by option.
    #[inline]
    pub fn option_len(&self) -> usize {
        self.state_len() * self.choices
    }

    /// The length of one tile of an array by option.
    #[inline]
    pub fn tile_len(&self) -> usize {
        self.width * self.choices
    }

    /// Writes for each state of a tile the sum over its options.
    pub fn write_totals(&self, options: &[f64], totals: &mut [f64]) {
        totals.fill(0.0);
        options.chunks_exact(self.width).for_each(|row| ddc_math::slice::add_scaled(totals, 1.0, row));
    }

    /// The position of an option. States past the first period's are those of the next.
    #[inline]
    pub fn option(&self, state: usize, choice: usize) -> usize {
        if state < self.width {
            return choice * self.width + state;
        }
        (state / self.width * self.choices + choice) * self.width + state % self.width
    }

    /// The position of an observation in an array by option, its period included.
    #[inline]
    pub fn observed(&self, observation: Observation) -> usize {
        let period = if self.periods > 1 { observation.period() as usize } else { 0 };
        period * self.option_len() + self.option(observation.state(), observation.choice())
    }

    /// The state and the choice at a position of an array by option, in whichever period.
    pub fn state_and_choice(&self, option: usize) -> (usize, usize) {
        let (row, lane) = (option % self.option_len() / self.width, option % self.width);
        (row / self.choices * self.width + lane, row % self.choices)
    }
}
