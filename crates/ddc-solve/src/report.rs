//! How a solution was found: the work, and the accuracy.

use std::fmt;
use std::ops::AddAssign;

use crate::SolverMethod;

/// Counts of work, which unlike times are the same on every run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Work {
    /// Evaluations of the Emax in all states.
    pub bellman_steps: u64,
    /// Linear systems in I − β·P or its transpose.
    pub linear_solves: u64,
    /// LU factorisations of a class of states.
    pub factorisations: u64,
    /// Iterations of the Krylov method, each of two products with the matrix.
    pub krylov_iterations: u64,
}

impl AddAssign for Work {
    fn add_assign(&mut self, other: Self) {
        self.bellman_steps += other.bellman_steps;
        self.linear_solves += other.linear_solves;
        self.factorisations += other.factorisations;
        self.krylov_iterations += other.krylov_iterations;
    }
}

/// How a solution was found, and how good it is.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct SolverReport {
    /// The method that ran. If classes of states needed different ones, this is the last in the order of [`SolverMethod`].
    pub method: SolverMethod,
    /// Its work.
    pub work: Work,
    /// The largest |T V − V| over the states; zero with a finite horizon.
    pub residual: f64,
    /// A bound on the error of every value: the residual and an allowance for rounding, times the
    /// discounted number of periods. Differences between values are usually far more accurate.
    pub error_bound: f64,
    /// For shocks that are integrated numerically, an estimate of the largest error in a choice
    /// probability, which the bound leaves out; otherwise zero.
    pub integration_error: f64,
    /// Whether this is a [sophisticated](ddc_core::PresentBias) agent's solution, beside which there may be others. The bound is then only a guide.
    pub may_not_be_unique: bool,
}

impl fmt::Display for SolverReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Work { bellman_steps, linear_solves, factorisations, krylov_iterations } = self.work;
        write!(f, "Solved by {}: {bellman_steps} Bellman steps", self.method)?;
        let work = [
            (linear_solves, "linear solves"),
            (factorisations, "factorisations"),
            (krylov_iterations, "Krylov iterations"),
        ];
        work.iter().filter(|work| work.0 > 0).try_for_each(|(count, what)| write!(f, ", {count} {what}"))?;
        write!(f, ". Every value is within {:.1e} of the fixed point", self.error_bound)?;
        if self.integration_error > 0.0 {
            write!(
                f,
                ", apart from errors of about {:.0e} in integrating the shocks",
                self.integration_error
            )?;
        }
        f.write_str(if self.may_not_be_unique {
            ". A sophisticated agent may have other solutions."
        } else {
            "."
        })
    }
}
