//! The log likelihood of counts, and its gradient by the adjoint.

use ddc_core::{Counts, Problem, Shocks};
use ddc_math::AlignedVec;
use ddc_solve::engine::ChoiceGradient;
use ddc_solve::{Solver, SolverSettings};

use super::{scores, tiles};
use crate::error::Error;

/// The log likelihood at a point, with its derivatives.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Gradient<'a> {
    /// The log likelihood.
    pub log_likelihood: f64,
    /// Its derivatives in the model's parameters, fixed ones included.
    pub in_theta: &'a [f64],
    /// Its derivatives in the [parameters of the shocks](Shocks::parameters).
    pub in_shocks: &'a [f64],
}

/// The log likelihood of the observed choices, Σ n(x, j)·ln p(j | x), under any shocks. It is the part of a
/// [`FullLikelihood`](crate::FullLikelihood) that one type of a separable model has.
///
/// Each call solves the model, starting from the last solution. The gradient in all parameters
/// costs one more linear solve. After the first call with shocks of a given size, none allocates.
///
/// ```
/// use ddc_core::{Logit, Model};
/// use ddc_fit::Likelihood;
/// use ddc_models::Bus;
///
/// let bus = Bus::group4().compile()?;
/// let mut likelihood = Likelihood::new(&bus, &Bus::group4_counts(&bus)?)?;
/// let at_maximum = likelihood.gradient(&[10.074942, 2.293093], &Logit)?;
/// assert!((at_maximum.log_likelihood + 163.5843).abs() < 1e-4 && at_maximum.in_theta[0].abs() < 1e-4);
/// # Ok::<(), ddc_fit::Error>(())
/// ```
#[derive(Debug)]
pub struct Likelihood {
    solver: Solver,
    /// By option.
    pub(crate) counts: AlignedVec,
    slopes: ChoiceGradient,
}

impl Likelihood {
    /// The likelihood of `counts`, with the model solved to a tolerance of 10⁻¹⁰.
    ///
    /// # Errors
    /// If the counts belong to another model, or the model is non-separable.
    pub fn new(problem: &Problem, counts: &Counts) -> Result<Self, Error> {
        Self::with_settings(problem, counts, SolverSettings::new().tolerance(1e-10))
    }

    /// The likelihood of `counts`, with the model solved as the settings say.
    ///
    /// # Errors
    /// As [`new`](Self::new), or if the settings are invalid for this model.
    pub fn with_settings(
        problem: &Problem,
        counts: &Counts,
        settings: SolverSettings,
    ) -> Result<Self, Error> {
        check(problem, counts)?;
        Self::of_options(problem, counts.by_option().into(), settings)
    }

    pub(crate) fn of_options(
        problem: &Problem,
        counts: AlignedVec,
        settings: SolverSettings,
    ) -> Result<Self, Error> {
        let solver = Solver::new(problem, settings)?;
        Ok(Self { slopes: ChoiceGradient::new(&solver), solver, counts })
    }

    /// The log likelihood. It is −∞ if an observed choice has probability zero even as a logarithm.
    ///
    /// # Errors
    /// If the model cannot be solved at these parameters and shocks.
    pub fn log_likelihood(&mut self, theta: &[f64], shocks: &dyn Shocks) -> Result<f64, Error> {
        Ok(tiles::log_likelihood(self.solver.solve(theta, shocks)?.tiles(), &self.counts, shocks))
    }

    /// The log likelihood and its derivatives in the parameters of the model and of the shocks.
    ///
    /// # Errors
    /// As [`log_likelihood`](Self::log_likelihood), [`Error::ImpossibleObservation`] where that is −∞, or
    /// [`Error::DerivativeNotFinite`].
    pub fn gradient(&mut self, theta: &[f64], shocks: &dyn Shocks) -> Result<Gradient<'_>, Error> {
        let value = self.finite_value(theta, shocks)?;
        self.differentiate(shocks)?;
        let name = |i: usize| match i.checked_sub(theta.len()) {
            None => self.solver.problem().parameters()[i].name().to_owned(),
            Some(i) => format!("parameter {i} of the shocks"),
        };
        if let Some(i) = self
            .slopes
            .in_theta
            .iter()
            .chain(&self.slopes.in_shocks)
            .position(|derivative| !derivative.is_finite())
        {
            return Err(Error::DerivativeNotFinite { parameter: name(i) });
        }
        Ok(Gradient {
            log_likelihood: value,
            in_theta: &self.slopes.in_theta,
            in_shocks: &self.slopes.in_shocks,
        })
    }

    /// The solver, with the last solution and the count of all work.
    pub fn solver(&self) -> &Solver {
        &self.solver
    }

    pub(super) fn solver_mut(&mut self) -> &mut Solver {
        &mut self.solver
    }

    pub(crate) fn finite_value(&mut self, theta: &[f64], shocks: &dyn Shocks) -> Result<f64, Error> {
        let solution = self.solver.solve(theta, shocks)?;
        tiles::finite_log_likelihood(solution.tiles(), &self.counts, shocks, |option| {
            ddc_core::engine::option_names(solution.problem(), option)
        })
    }

    /// After [`differentiate`](Self::differentiate): how each state's Emax changes with the shocks' parameters.
    pub(crate) fn emax_change(&self, direction: &[f64]) -> Vec<f64> {
        let layout = self.solver.problem().layout();
        let (width, mut change) = (layout.width(), vec![0.0; layout.periods() * layout.state_len()]);
        for (change, rows) in change
            .chunks_exact_mut(width)
            .zip(self.slopes.emax_in_shocks().chunks_exact(direction.len() * width))
        {
            scores::add_combination(change, direction, rows);
        }
        change
    }

    /// The derivatives at the last value, in `theta` and in the shocks, which must be those of that value.
    pub(crate) fn differentiate(&mut self, shocks: &dyn Shocks) -> Result<(&[f64], &[f64]), Error> {
        self.slopes.update(&mut self.solver, shocks, &self.counts)?;
        Ok((&self.slopes.in_theta, &self.slopes.in_shocks))
    }
}

pub(super) fn check(problem: &Problem, counts: &Counts) -> Result<(), Error> {
    counts.check(problem)?;
    if problem.is_non_separable() {
        return Err(Error::cannot("this needs a model whose shocks are added to the utility"));
    }
    Ok(())
}
