//! The distribution of the utility shocks.

mod batch;
mod consistency;
mod custom;
mod independent_normal;
mod logit;
mod nested_logit;
mod no_shocks;
mod normal;

use std::any::Any;
use std::fmt::Debug;

pub use batch::ChoiceBatch;
pub use custom::{CustomShocks, ShockFamily};
use ddc_math::simd::PADDING;
pub use independent_normal::IndependentNormal;
pub use logit::Logit;
pub use nested_logit::NestedLogit;
pub use no_shocks::NoShocks;
pub use normal::Normal;

use crate::engine::{Derivatives, Evaluated, Evaluation, Random, Tile};
use crate::{Error, Parameters};

/// The joint distribution of the shocks ε that are added to the choices' utilities, independently
/// in each period.
///
/// Pick a family, such as [`Logit`], and pass it to a solver. Only the library implements this trait;
/// for a family of your own, implement [`ShockFamily`].
///
/// ```
/// use ddc_core::{Logit, Shocks};
/// assert_eq!(Logit.choice_probabilities(&[1.0, 1.0, f64::NEG_INFINITY])?, [0.5, 0.5, 0.0]);
/// assert!((Logit.emax(&[0.0, 0.0])? - 2f64.ln()).abs() < 1e-15);
/// # Ok::<(), ddc_core::Error>(())
/// ```
pub trait Shocks: Any + Debug + Send + Sync {
    /// The name of the family, for reports.
    fn name(&self) -> &'static str;

    /// A copy.
    fn boxed(&self) -> Box<dyn Shocks>;

    /// Checks that this is a distribution for so many choices.
    ///
    /// # Errors
    /// [`Error::InvalidShocks`].
    fn check(&self, choices: usize) -> Result<(), Error>;

    /// The family's own parameters, in the coordinates in which it gives derivatives.
    fn parameters(&self) -> &[f64] {
        &[]
    }

    /// The same with their names and bounds. Those are free that can be estimated together beside
    /// a model's intercepts and scale; an estimator frees them only when it is asked to.
    fn named_parameters(&self) -> Parameters {
        Parameters::new()
    }

    /// Replaces the [`parameters`](Self::parameters).
    ///
    /// # Errors
    /// [`Error::InvalidShocks`] or [`Error::ParameterCount`]. The shocks are then unchanged.
    fn set_parameters(&mut self, parameters: &[f64]) -> Result<(), Error> {
        check_count(parameters, 0)
    }

    /// If the family is integrated numerically, an estimate of the largest error in a tile's probabilities.
    #[doc(hidden)]
    fn integration_error(&self, at: Evaluated<'_>) -> f64 {
        let _ = at;
        0.0
    }

    /// Refuses a family that no estimator can use.
    #[doc(hidden)]
    fn check_estimable(&self) -> Result<(), Error> {
        Ok(())
    }

    /// Draws a shock for each choice.
    #[doc(hidden)]
    fn draw_into(&self, shocks: &mut [f64], random: &mut Random) -> Result<(), Error> {
        let _ = (shocks, random);
        Err(invalid(format!("the {} shocks cannot be drawn", self.name())))
    }

    /// How many rows of [`Evaluation::memo`] it wants.
    #[doc(hidden)]
    fn memo_rows(&self, choices: usize) -> usize {
        let _ = choices;
        0
    }

    /// Writes the Emax and the choice probabilities of each state of a tile.
    #[doc(hidden)]
    fn evaluate(&self, tile: Tile<'_>, out: Evaluation<'_>);

    /// The log probability of an available choice in one state of a tile, also where the
    /// probability itself underflows.
    #[doc(hidden)]
    fn log_probability(&self, tile: Tile<'_>, lane: usize, choice: usize) -> f64;

    /// Writes the [`Derivatives`] for the counts nⱼ, which have a row for each choice and are zero
    /// where a choice is unavailable.
    #[doc(hidden)]
    fn differentiate(&self, at: Evaluated<'_>, counts: &[f64], out: Derivatives<'_>);

    /// E maxⱼ (vⱼ + εⱼ) in one state. A value of −∞ marks an unavailable choice.
    ///
    /// # Errors
    /// [`Error::InvalidShocks`] if the shocks do not fit so many choices, no choice is available,
    /// or a value is NaN or +∞.
    fn emax(&self, values: &[f64]) -> Result<f64, Error> {
        Ok(one_state(self, values)?.0)
    }

    /// The choice probabilities in one state.
    ///
    /// # Errors
    /// As [`emax`](Self::emax).
    fn choice_probabilities(&self, values: &[f64]) -> Result<Vec<f64>, Error> {
        Ok(one_state(self, values)?.1)
    }

    /// The logarithms of the choice probabilities in one state, also where those underflow.
    ///
    /// # Errors
    /// As [`emax`](Self::emax).
    fn log_choice_probabilities(&self, values: &[f64]) -> Result<Vec<f64>, Error> {
        let rows = repeated(self, values)?;
        let tile = Tile::new(&rows, PADDING, values.len());
        let log = |(choice, &value): (usize, &f64)| {
            if value.is_finite() { self.log_probability(tile, 0, choice) } else { value }
        };
        Ok(values.iter().enumerate().map(log).collect())
    }
}

fn invalid(reason: String) -> Error {
    Error::InvalidShocks { reason }
}

fn check_count(parameters: &[f64], expected: usize) -> Result<(), Error> {
    if parameters.len() == expected {
        Ok(())
    } else {
        Err(Error::ParameterCount { given: parameters.len(), expected })
    }
}

/// The values of one state in every lane of the narrowest tile.
fn repeated<S: Shocks + ?Sized>(shocks: &S, values: &[f64]) -> Result<Vec<f64>, Error> {
    shocks.check(values.len())?;
    batch::check_values(values)?;
    Ok(values.iter().flat_map(|&value| [value; PADDING]).collect())
}

fn one_state<S: Shocks + ?Sized>(shocks: &S, values: &[f64]) -> Result<(f64, Vec<f64>), Error> {
    let rows = repeated(shocks, values)?;
    let (mut emax, mut probabilities) = ([0.0; PADDING], rows.clone());
    let memo = &mut vec![0.0; shocks.memo_rows(values.len()) * PADDING];
    let out = Evaluation { emax: &mut emax, probabilities: &mut probabilities, memo };
    shocks.evaluate(Tile::new(&rows, PADDING, values.len()), out);
    Ok((emax[0], probabilities.into_iter().step_by(PADDING).collect()))
}

impl Clone for Box<dyn Shocks> {
    fn clone(&self) -> Self {
        self.boxed()
    }
}
