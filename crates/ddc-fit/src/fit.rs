//! The result of an estimation.

use std::fmt;

use ddc_core::{Parameters, Problem, Shocks};
use ddc_math::special::normal_quantile;
use ddc_solve::{Solution, Work};
use ndarray::{Array2, ArrayView1};

use crate::text::{Table, interval, significant};
use crate::{Error, Search, StandardErrors, Stop, Warning};

/// An estimated parameter, or a function of the estimates.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// Its name.
    pub name: String,
    /// Its value.
    pub value: f64,
    /// Its standard error. If there is none, a [`Warning`] of the fit says why.
    pub std_error: Option<f64>,
}

impl Estimate {
    /// The normal confidence interval of a level such as 0.95. There is none without a standard
    /// error, or for a level outside (0, 1).
    pub fn interval(&self, level: f64) -> Option<(f64, f64)> {
        let half =
            self.std_error.filter(|_| level > 0.0 && level < 1.0)? * normal_quantile(0.5 + 0.5 * level);
        Some((self.value - half, self.value + half))
    }
}

/// How far the estimates may be from the truth, with a row for every parameter.
#[derive(Clone, Debug)]
pub(crate) struct Uncertainty {
    /// Columns whose outer products sum to the covariance.
    pub(crate) spread: Array2<f64>,
    /// Directions, in columns, of which the data say nothing.
    pub(crate) unknown: Array2<f64>,
}

/// An estimated model. It prints as a table, warnings first. The [crate](crate) has an example.
#[derive(Clone, Debug)]
pub struct Fit {
    pub(crate) method: &'static str,
    pub(crate) problem: Problem,
    pub(crate) parameters: Parameters,
    pub(crate) shocks: Box<dyn Shocks>,
    pub(crate) estimates: Vec<Estimate>,
    pub(crate) uncertainty: Option<Uncertainty>,
    pub(crate) standard_errors: StandardErrors,
    pub(crate) log_likelihood: f64,
    pub(crate) observations: f64,
    pub(crate) search: Search,
    pub(crate) work: Work,
    pub(crate) warnings: Vec<Warning>,
}

impl Fit {
    /// The free parameters, and then the quantities added by [`with_quantities`](Self::with_quantities).
    pub fn estimates(&self) -> &[Estimate] {
        &self.estimates
    }

    /// One of the [`estimates`](Self::estimates).
    ///
    /// # Errors
    /// [`Error::UnknownName`].
    pub fn estimate(&self, name: &str) -> Result<&Estimate, Error> {
        Ok(&self.estimates[Error::find_name(name, self.estimates.iter().map(|estimate| &*estimate.name))?])
    }

    /// All parameters of the model, at the estimates.
    pub fn parameters(&self) -> &Parameters {
        &self.parameters
    }

    /// The values of all parameters of the model: the `theta` that solvers take.
    pub fn theta(&self) -> Vec<f64> {
        self.parameters.values()
    }

    /// The covariance of [`theta`](Self::theta), zero for fixed parameters. There is none unless
    /// every free parameter has a standard error.
    pub fn covariance(&self) -> Option<Array2<f64>> {
        let complete = self.estimates.iter().all(|estimate| estimate.std_error.is_some());
        let spread = self
            .uncertainty
            .as_ref()
            .filter(|_| complete)?
            .spread
            .slice(ndarray::s![..self.parameters.len(), ..]);
        Some(spread.dot(&spread.t()))
    }

    /// The kind of the standard errors.
    pub fn standard_errors(&self) -> StandardErrors {
        self.standard_errors
    }

    /// The model.
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// The shocks.
    pub fn shocks(&self) -> &dyn Shocks {
        &*self.shocks
    }

    /// The model solved at the estimates.
    ///
    /// # Errors
    /// As [`ddc_solve::solve`].
    pub fn solution(&self) -> Result<Solution, Error> {
        Ok(ddc_solve::solve(&self.problem, &self.theta(), self.shocks())?)
    }

    /// The log likelihood of the choices.
    pub fn log_likelihood(&self) -> f64 {
        self.log_likelihood
    }

    /// The number of observations.
    pub fn observations(&self) -> f64 {
        self.observations
    }

    /// Whether the search reached a maximum. Only the fit inside [`Error::NotConverged`] has not.
    pub fn converged(&self) -> bool {
        self.search.stop == Stop::Converged
    }

    /// How the search went.
    pub fn search(&self) -> &Search {
        &self.search
    }

    /// The solver's work for the whole fit.
    pub fn work(&self) -> Work {
        self.work
    }

    /// The reasons not to take the fit at face value.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    pub(crate) fn point(&self) -> String {
        let values = self
            .estimates
            .iter()
            .map(|estimate| format!("{} = {}", estimate.name, significant(estimate.value, 6)));
        values.collect::<Vec<_>>().join(", ")
    }
}

pub(crate) fn length(row: ArrayView1<'_, f64>) -> f64 {
    row.dot(&row).sqrt()
}

impl fmt::Display for Fit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.warnings.iter().try_for_each(|warning| writeln!(f, "WARNING: {warning}"))?;
        writeln!(f, "{}, {} shocks: {}", self.method, self.shocks.name(), self.search)?;
        let mut table = Table::new(["", "estimate", "std. error", "95% interval"]);
        for estimate in &self.estimates {
            let error = estimate.std_error.map_or("none".into(), |error| significant(error, 5));
            table.row([
                &estimate.name,
                &significant(estimate.value, 6),
                &error,
                &estimate.interval(0.95).map_or(String::new(), interval),
            ]);
        }
        let observations = (self.observations * 1e3).round() / 1e3;
        write!(
            f,
            "{table}log likelihood {:.4}, {observations} observations, {} standard errors",
            self.log_likelihood, self.standard_errors
        )
    }
}
