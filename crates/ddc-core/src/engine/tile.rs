//! What a family of [`Shocks`](crate::Shocks) reads and writes: one tile of states at a time.

/// A choice probability below this has lost digits to underflow. Work with its logarithm, from
/// [`Shocks::log_probability`](crate::Shocks::log_probability).
pub const TINY: f64 = 1e-280;

/// The choice values of some states: one row for each choice, −∞ where it is unavailable.
#[derive(Clone, Copy, Debug)]
pub struct Tile<'a> {
    values: &'a [f64],
    width: usize,
    choices: usize,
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
        Self { values, width, choices }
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

impl Evaluated<'_> {
    /// Adds to each option `factor` times its probability times the observations of its state.
    pub fn add_fitted_counts(&self, counts: &[f64], factor: f64, fitted: &mut [f64]) {
        let width = self.tile.width;
        for (fitted, probabilities) in
            fitted.chunks_exact_mut(width).zip(self.probabilities.chunks_exact(width))
        {
            for row in counts.chunks_exact(width) {
                let pairs = probabilities.iter().zip(row);
                fitted.iter_mut().zip(pairs).for_each(|(fitted, (p, count))| *fitted += factor * count * p);
            }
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
