//! The likelihood of a model with persistent shocks, by a forward filter on their grid.
//!
//! Let qₜ(e) be the distribution over the grid's points e before the choice jₜ is seen, p(j | x, e) the choice
//! probabilities, and K(e′ | e, j) the shocks' law, with any reset. From q₁, which is the law after a shock of 0,
//!
//! ```text
//! Lₜ = Σₑ qₜ(e)·p(jₜ | xₜ, e)          qₜ₊₁(e′) = Σₑ K(e′ | e, jₜ)·qₜ(e)·p(jₜ | xₜ, e) / Lₜ
//! ```
//!
//! and the log likelihood is Σₜ ln Lₜ. Backward, bₜ(e) = p(jₜ | xₜ, e)·Σₑ′ K(e′ | e, jₜ)·bₜ₊₁(e′) / Lₜ, from 1 after
//! the last period. The distribution given all of a person's choices is qₜ(e)·bₜ(e).
//!
//! Across a gap, q is a distribution over the states too, and moves by the model's own choices. Lₜ then includes the chance of the state that is next seen.

mod passes;

use ddc_core::{Panel, Problem, Shocks};
use ddc_solve::engine::GridSolver;
use ndarray::Array2;
pub use passes::Histories;
pub(crate) use passes::check_gaps;

use crate::error::Error;

/// A grid is fine enough once the next changes the log likelihood by less than this.
pub const GRID_TOLERANCE: f64 = 1e-4;

/// The exact likelihood of a panel under a model with [persistent shocks](ddc_core::PersistentShock), and their paths.
///
/// The shocks stand on a quadrature grid, on which the model is solved. Each person's distribution over the
/// grid is carried forward, and each choice reweights it. The grid is refined until that changes the log
/// likelihood by less than 10⁻⁴. [`Nfxp`](crate::Nfxp) maximises the same likelihood.
///
/// ```
/// use ddc_core::Model;
/// use ddc_models::SerialBus;
/// use ddc_solve::{Simulation, solve_serial};
///
/// let (bus, shocks, theta) = (SerialBus::group4().compile()?, SerialBus::shocks()?, [-0.02, -8.0, 0.6]);
/// let panel = Simulation::new(20, 100).run(&solve_serial(&bus, &theta, &shocks)?)?;
/// let mut filter = ddc_fit::Filter::new(&bus, &panel)?;
/// assert!(filter.log_likelihood(&theta, &shocks)? > filter.log_likelihood(&[-0.02, -8.0, -0.6], &shocks)?);
/// let paths = filter.smooth(&theta, &shocks)?;
/// assert_eq!(paths.means.dim(), (2000, 1));
/// # Ok::<(), ddc_fit::Error>(())
/// ```
#[derive(Debug)]
pub struct Filter {
    histories: Histories,
    solver: GridSolver,
}

/// What all of a person's choices say of their persistent shocks. Rows are those of
/// [`Panel::observations`], and there is a column for each shock.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct ShockPaths {
    /// The means.
    pub means: Array2<f64>,
    /// The standard deviations.
    pub sds: Array2<f64>,
}

/// The paths with these means and means of squares.
pub fn shock_paths(means: Array2<f64>, squares: &Array2<f64>) -> ShockPaths {
    ShockPaths { sds: (squares - &means * &means).mapv(|variance| variance.max(0.0).sqrt()), means }
}

impl Filter {
    /// The filter of a panel.
    ///
    /// # Errors
    /// If the model has no persistent shocks, the panel is empty or another model's, or a person is missing for over 1,000 periods in a row.
    pub fn new(problem: &Problem, panel: &Panel) -> Result<Self, Error> {
        Ok(Self { solver: GridSolver::new(problem, 1e-12)?, histories: Histories::new(problem, panel)? })
    }

    /// The log likelihood of the choices, and of the state after any gap, with the people's weights, under these independent shocks.
    ///
    /// # Errors
    /// If the model cannot be solved, a fine enough grid is too large, or an observed choice is impossible.
    pub fn log_likelihood(&mut self, theta: &[f64], shocks: &dyn Shocks) -> Result<f64, Error> {
        let mut at = |level| self.histories.log_likelihood(self.solver.solve(theta, shocks, level)?);
        let (mut coarser, mut level) = (at(0)?, 1);
        loop {
            let finer = at(level)?;
            if (finer - coarser).abs() <= GRID_TOLERANCE {
                return Ok(finer);
            }
            (coarser, level) = (finer, level + 1);
        }
    }

    /// The smoothed paths of the shocks.
    ///
    /// # Errors
    /// As [`log_likelihood`](Self::log_likelihood).
    pub fn smooth(&mut self, theta: &[f64], shocks: &dyn Shocks) -> Result<ShockPaths, Error> {
        self.log_likelihood(theta, shocks)?;
        let [means, squares] = self.histories.moments(self.solver.solution())?;
        Ok(shock_paths(means, &squares))
    }
}
