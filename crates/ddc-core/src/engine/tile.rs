//! What a family of [`Shocks`](crate::Shocks) reads and writes: one tile of states at a time.

use super::{Primitives, StatePayoffs};

/// A choice probability below this has lost digits to underflow. Work with its logarithm, from
/// [`Shocks::log_probability`](crate::Shocks::log_probability).
pub const TINY: f64 = 1e-280;

/// The choice values of some states: one row for each choice, −∞ where it is unavailable.
#[derive(Clone, Copy, Debug)]
pub struct Tile<'a> {
    values: &'a [f64],
    width: usize,
    choices: usize,
    /// For a non-separable model: its primitives, the states of the first lanes, and their period.
    place: Option<(&'a Primitives, &'a [u32], usize)>,
}

impl<'a> Tile<'a> {
    /// A tile of `width` states.
    ///
    /// # Panics
    /// Unless `width` is a multiple of [`PADDING`](ddc_math::simd::PADDING) and `values` holds
    /// `choices` rows of that width.
    #[inline]
    pub fn new(values: &'a [f64], width: usize, choices: usize) -> Self {
        assert!(width.is_multiple_of(ddc_math::simd::PADDING) && values.len() == width * choices);
        Self { values, width, choices, place: None }
    }

    /// Says whose values these are, which matters only to a non-separable model. Lanes after the `states` are padding.
    #[inline]
    #[must_use]
    pub fn of(self, primitives: &'a Primitives, states: &'a [u32], period: usize) -> Self {
        Self {
            place: primitives.problem().is_non_separable().then_some((primitives, states, period)),
            ..self
        }
    }

    /// Other values for the states from one lane on.
    #[must_use]
    pub fn part<'b>(&self, first: usize, values: &'b [f64]) -> Tile<'b>
    where
        'a: 'b,
    {
        let width = values.len() / self.choices;
        let own = |states: &'a [u32]| &states[first.min(states.len())..(first + width).min(states.len())];
        Tile {
            place: self.place.map(|(primitives, states, period)| (primitives, own(states), period)),
            ..Tile::new(values, width, self.choices)
        }
    }

    /// The payoffs of each state; none unless the model is non-separable.
    #[inline]
    pub fn payoffs(&self) -> impl Iterator<Item = StatePayoffs<'a>> + use<'a> {
        let (primitives, states) = self.place.map_or((None, &[][..]), |place| (Some(place.0), place.1));
        states.iter().map_while(move |&state| primitives?.payoffs_of(state as usize))
    }

    /// The states that have [`payoffs`](Self::payoffs).
    pub(crate) fn states(&self) -> &'a [u32] {
        self.place.map_or(&[], |place| place.1)
    }

    pub(crate) fn period(&self) -> usize {
        self.place.map_or(0, |place| place.2)
    }

    /// The rows, one after another.
    #[inline]
    pub fn values(&self) -> &'a [f64] {
        self.values
    }

    /// The number of states.
    #[inline]
    pub fn width(&self) -> usize {
        self.width
    }

    /// The number of choices.
    #[inline]
    pub fn choices(&self) -> usize {
        self.choices
    }

    /// The values of the choices in one state.
    pub fn state(&self, lane: usize) -> impl Iterator<Item = f64> + Clone + use<'a> {
        self.values[lane..].iter().step_by(self.width).copied()
    }
}

/// Where [`Shocks::evaluate`](crate::Shocks::evaluate) writes. All rows have the tile's width.
#[derive(Debug)]
pub struct Evaluation<'a> {
    /// One row: E maxⱼ (vⱼ + εⱼ).
    pub emax: &'a mut [f64],
    /// A row for each choice.
    pub probabilities: &'a mut [f64],
    /// [`Shocks::memo_rows`](crate::Shocks::memo_rows) rows, for whatever the derivatives can reuse.
    pub memo: &'a mut [f64],
}

/// A tile with what [`Shocks::evaluate`](crate::Shocks::evaluate) wrote for it.
#[derive(Clone, Copy, Debug)]
pub struct Evaluated<'a> {
    /// The choice values.
    pub tile: Tile<'a>,
    /// As [`Evaluation::emax`].
    pub emax: &'a [f64],
    /// As [`Evaluation::probabilities`].
    pub probabilities: &'a [f64],
    /// As [`Evaluation::memo`].
    pub memo: &'a [f64],
}

impl<'a> Evaluated<'a> {
    /// For each state of a non-separable model: its payoffs, and the Emax's derivatives in them.
    #[inline]
    pub fn emax_slopes(&self) -> impl Iterator<Item = (StatePayoffs<'a>, &'a [f64])> + use<'a> {
        let slopes = self.memo.get(self.tile.width..).unwrap_or_default();
        self.tile.payoffs().zip(slopes.chunks_exact((slopes.len() / self.tile.width).max(1)))
    }

    /// Adds to each state the change in its Emax, given the changes in all [payoffs](Primitives::payoffs).
    pub fn add_emax_changes(&self, of_payoffs: &[f64], changes: &mut [f64]) {
        self.emax_slopes()
            .zip(changes)
            .for_each(|((payoffs, slopes), change)| *change += payoffs.change(slopes, of_payoffs));
    }

    /// The transpose of that: adds to all payoffs the derivatives of a weighted sum of the states' Emax.
    pub fn add_payoff_slopes(&self, weights: &[f64], in_payoffs: &mut [f64]) {
        for ((payoffs, slopes), &weight) in
            self.emax_slopes().zip(weights).filter(|&(_, &weight)| weight != 0.0)
        {
            payoffs.add_slopes(weight, slopes, in_payoffs);
        }
    }

    /// Adds to each option `factor` times its probability times the observations of its state.
    pub fn add_fitted_counts(&self, counts: &[f64], factor: f64, fitted: &mut [f64]) {
        let (width, mut visits) = (self.tile.width, vec![0.0; self.tile.width]);
        counts.chunks_exact(width).for_each(|row| ddc_math::slice::add_scaled(&mut visits, factor, row));
        for (fitted, probabilities) in
            fitted.chunks_exact_mut(width).zip(self.probabilities.chunks_exact(width))
        {
            fitted
                .iter_mut()
                .zip(probabilities.iter().zip(&visits))
                .for_each(|(fitted, (p, visits))| *fitted += p * visits);
        }
    }
}

/// Where [`Shocks::differentiate`](crate::Shocks::differentiate) writes, for each state, the
/// derivatives of L = Σⱼ nⱼ·ln pⱼ and of the Emax. All rows have the tile's width.
#[derive(Debug)]
pub struct Derivatives<'a> {
    /// A row for each choice: ∂L/∂vⱼ.
    pub in_values: &'a mut [f64],
    /// A row for each parameter ψ of the shocks: ∂L/∂ψ with the values held still.
    pub in_parameters: &'a mut [f64],
    /// A row for each parameter of the shocks: ∂Emax/∂ψ.
    pub emax_in_parameters: &'a mut [f64],
}
