//! Many static choices at once.

use ddc_math::simd::PADDING;

use super::{Shocks, invalid};
use crate::Error;
use crate::engine::{Derivatives, Evaluated, Evaluation, TINY, Tile};

/// What some shocks make of the choice values of many states: the Emax, the probabilities and their derivatives. It is for
/// solvers of your own, and far faster than a call of [`Shocks::emax`] for each state.
///
/// Arrays hold one state's choices after another's.
///
/// ```
/// let batch = ddc_core::ChoiceBatch::new(&ddc_core::Logit, 2, &[0.0, 0.0, 1.0, f64::NEG_INFINITY])?;
/// assert_eq!(batch.probabilities(), [0.5, 0.5, 1.0, 0.0]);
/// assert_eq!(batch.log_probability_slopes()[..4], [0.5, -0.5, -0.5, 0.5]);
/// # Ok::<(), ddc_core::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct ChoiceBatch {
    shocks: Box<dyn Shocks>,
    choices: usize,
    /// These four are rows of a tile.
    values: Vec<f64>,
    emax: Vec<f64>,
    by_choice: Vec<f64>,
    memo: Vec<f64>,
    probabilities: Vec<f64>,
}

impl ChoiceBatch {
    /// At these values of so many choices. A value of −∞ marks an unavailable choice.
    ///
    /// # Errors
    /// [`Error::InvalidShocks`] if the shocks do not fit so many choices or have no derivatives, the values are not those of whole
    /// states, or a state has NaN, +∞ or no available choice.
    pub fn new(shocks: &dyn Shocks, choices: usize, values: &[f64]) -> Result<Self, Error> {
        shocks.check(choices)?;
        shocks.check_estimable()?;
        if choices == 0 || !values.len().is_multiple_of(choices) {
            return Err(invalid(format!(
                "{} values are not those of states with {choices} choices",
                values.len()
            )));
        }
        let width = (values.len() / choices).max(1).next_multiple_of(PADDING);
        let mut rows = vec![0.0; width * choices];
        for (state, values) in values.chunks_exact(choices).enumerate() {
            check_values(values)?;
            for (choice, &value) in values.iter().enumerate() {
                rows[choice * width + state] = value;
            }
        }
        let mut emax = vec![0.0; width];
        let mut by_choice = vec![0.0; rows.len()];
        let mut memo = vec![0.0; shocks.memo_rows(choices) * width];
        let out = Evaluation { emax: &mut emax, probabilities: &mut by_choice, memo: &mut memo };
        shocks.evaluate(Tile::new(&rows, width, choices), out);
        let mut probabilities = vec![0.0; values.len()];
        for (state, probabilities) in probabilities.chunks_exact_mut(choices).enumerate() {
            for (choice, probability) in probabilities.iter_mut().enumerate() {
                *probability = by_choice[choice * width + state];
            }
        }
        Ok(Self { shocks: shocks.boxed(), choices, values: rows, emax, by_choice, memo, probabilities })
    }

    fn evaluated(&self) -> Evaluated<'_> {
        let tile = Tile::new(&self.values, self.emax.len(), self.choices);
        Evaluated { tile, emax: &self.emax, probabilities: &self.by_choice, memo: &self.memo }
    }

    /// E maxⱼ (vⱼ + εⱼ), by state.
    pub fn emax(&self) -> &[f64] {
        &self.emax[..self.probabilities.len() / self.choices]
    }

    /// By state and choice.
    pub fn probabilities(&self) -> &[f64] {
        &self.probabilities
    }

    /// Their logarithms, also where they underflow.
    pub fn log_probabilities(&self) -> Vec<f64> {
        let (tile, mut logs) = (self.evaluated().tile, self.probabilities.clone());
        ddc_math::slice::ln(&mut logs);
        for (option, _) in
            self.probabilities.iter().enumerate().filter(|&(_, &probability)| probability < TINY)
        {
            let (state, choice) = (option / self.choices, option % self.choices);
            let value = self.values[choice * tile.width() + state];
            logs[option] =
                if value.is_finite() { self.shocks.log_probability(tile, state, choice) } else { value };
        }
        logs
    }

    /// ∂ ln pⱼ/∂vₖ, by state, j and k. It is 0 where either choice is unavailable.
    pub fn log_probability_slopes(&self) -> Vec<f64> {
        let (width, choices) = (self.emax.len(), self.choices);
        let mut slopes = vec![0.0; self.probabilities.len() * choices];
        let mut in_values = vec![0.0; self.values.len()];
        let mut in_parameters = vec![0.0; self.shocks.parameters().len() * width];
        let mut emax_in_parameters = in_parameters.clone();
        for choice in 0..choices {
            let mut counts = vec![0.0; self.values.len()];
            for option in choice * width..(choice + 1) * width {
                counts[option] = f64::from(self.values[option].is_finite());
            }
            let out = Derivatives {
                in_values: &mut in_values,
                in_parameters: &mut in_parameters,
                emax_in_parameters: &mut emax_in_parameters,
            };
            self.shocks.differentiate(self.evaluated(), &counts, out);
            for (state, square) in slopes.chunks_exact_mut(choices * choices).enumerate() {
                for other in 0..choices {
                    square[choice * choices + other] = in_values[other * width + state];
                }
            }
        }
        slopes
    }

    /// An estimate of the largest error in a probability, if the shocks are integrated numerically; otherwise 0.
    pub fn integration_error(&self) -> f64 {
        self.shocks.integration_error(self.evaluated())
    }
}

#[inline]
pub(super) fn check_values(values: &[f64]) -> Result<(), Error> {
    if values.iter().all(|&value| value < f64::INFINITY) && values.iter().any(|value| value.is_finite()) {
        return Ok(());
    }
    Err(invalid(format!("the values {values:?} must be finite or −∞, and at least one finite")))
}
