//! What gives the probabilities of the observations, for one type of person.

mod contributions;
mod covariates;
mod filtered;
mod interpolated;
mod non_separable;
mod observed;
mod on_cells;
mod prediction;
mod solved;

use std::any::Any;
use std::fmt::Debug;

use ddc_core::Shocks;
use ddc_solve::Work;
pub(super) use filtered::Filtered;
pub use filtered::Grid;
pub use observed::Observed;
pub use on_cells::{Aside, Future, OnCells};
pub(crate) use prediction::FullSolution;
pub use prediction::{Context, Outcomes, Prediction};
pub(super) use solved::Solved;

use super::scores::Scores;
use crate::error::Error;

/// The log likelihood Σ n·ln p of counts n of some *outcomes*, which a [`Prediction`]
/// numbers. Derivatives are at the last parameters, and have an entry for every parameter of the
/// model and then of the shocks.
pub trait Predictor: Any + Debug + Send {
    /// By outcome.
    fn counts(&self) -> &[f64];

    /// The same, to weigh the people anew.
    fn counts_mut(&mut self) -> &mut [f64];

    /// The log likelihood, which is finite.
    fn value(&mut self, theta: &[f64], shocks: &dyn Shocks) -> Result<f64, Error>;

    /// Writes ln p wherever `observed` has a count.
    fn log_probabilities(
        &mut self,
        theta: &[f64],
        shocks: &dyn Shocks,
        observed: &[f64],
        logs: &mut [f64],
    ) -> Result<(), Error>;

    /// The gradient, at least in the parameters that are `wanted`.
    fn gradient(&mut self, shocks: &dyn Shocks, wanted: &[bool]) -> Result<Vec<f64>, Error>;

    /// Computes the [`scores`](Self::scores) along these directions.
    fn update_scores(&mut self, shocks: &dyn Shocks, directions: &[Vec<f64>]) -> Result<(), Error>;

    /// Adds to each outcome's score its effect on the gradient through the first stage.
    fn correct_scores(&mut self, shocks: &dyn Shocks) -> Result<(), Error> {
        let _ = shocks;
        Ok(())
    }

    /// The derivatives of ln p.
    fn scores(&self) -> &Scores;

    /// Adds the counts to expect, by option of the problem, and returns the error of integration.
    fn add_fitted_counts(&mut self, shocks: &dyn Shocks, fitted: &mut [f64]) -> Result<f64, Error>;

    /// With a hidden part of the state: the predictor of the choices in the states that may have been.
    fn inner(&self) -> Option<&dyn Predictor> {
        None
    }

    /// The same, to change.
    fn inner_mut(&mut self) -> Option<&mut dyn Predictor> {
        None
    }

    /// Whether to count an impossible wage, or choice of a non-separable model, as only very unlikely.
    fn forgive(&mut self, forgives: bool) {
        let _ = forgives;
    }

    /// The gain below which its value may disagree with its gradient, beyond rounding.
    fn noise(&self) -> f64 {
        0.0
    }

    /// What the next finer grid changes in the last value, unless it is too large; 0 if there is no grid.
    fn grid_error(&mut self, theta: &[f64], shocks: &dyn Shocks) -> Result<Option<f64>, Error> {
        let _ = (theta, shocks);
        Ok(Some(0.0))
    }

    /// Takes the next finer grid, and says whether there was one.
    fn refine_grid(&mut self) -> bool {
        false
    }

    /// All work of its solvers.
    fn work(&self) -> Work;
}
