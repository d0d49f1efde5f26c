//! Wald and likelihood-ratio tests.

use std::fmt;

use ddc_math::linalg::Cholesky;
use ddc_math::special::chi_square_tail;
use ndarray::Array2;

use super::Fit;
use crate::estimation::{Inference, SAME_MAXIMUM};
use crate::text::significant;
use crate::{Error, Warning};

/// A test whose statistic is chi-square if the hypothesis holds.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Test {
    /// The statistic.
    pub statistic: f64,
    /// Its degrees of freedom.
    pub degrees_of_freedom: usize,
    /// The probability of a larger one.
    pub p_value: f64,
}

impl Test {
    pub(crate) fn new(statistic: f64, degrees_of_freedom: usize) -> Self {
        Self { statistic, degrees_of_freedom, p_value: chi_square_tail(statistic, degrees_of_freedom as f64) }
    }
}

impl fmt::Display for Test {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "chi-square({}) = {}, p = {}",
            self.degrees_of_freedom,
            significant(self.statistic, 4),
            significant(self.p_value, 3)
        )
    }
}

/// A linear hypothesis about a fit's estimates. For a non-linear one, first add it to the fit as a quantity.
#[derive(Clone, Debug, PartialEq)]
pub struct Restriction {
    terms: Vec<(String, f64)>,
    value: f64,
}

impl Restriction {
    /// That the sum of these estimates, each times its weight, has this value.
    pub fn linear(terms: &[(&str, f64)], value: f64) -> Self {
        Self { terms: terms.iter().map(|&(name, weight)| (name.into(), weight)).collect(), value }
    }

    /// That an estimate has this value.
    pub fn value(name: &str, value: f64) -> Self {
        Self::linear(&[(name, 1.0)], value)
    }

    /// That two estimates are equal.
    pub fn equal(first: &str, second: &str) -> Self {
        Self::linear(&[(first, 1.0), (second, -1.0)], 0.0)
    }
}

impl Fit {
    /// The Wald test that all the restrictions hold, with this fit's kind of covariance.
    ///
    /// ```
    /// use ddc_core::Model;
    /// use ddc_fit::{Nfxp, Restriction};
    /// use ddc_models::Bus;
    ///
    /// let bus = Bus::group4().compile()?;
    /// let counts = Bus::group4_counts(&bus)?;
    /// let fit = Nfxp::new(&bus, &counts).run()?;
    /// assert!(fit.wald_test(&[Restriction::value("theta11", 0.0)])?.p_value < 0.001);
    /// assert!(fit.likelihood_ratio_test(&Nfxp::new(&bus, &counts).fix("theta11", 0.0).run()?)?.p_value < 0.001);
    /// # Ok::<(), ddc_fit::Error>(())
    /// ```
    ///
    /// # Errors
    /// If a name is unknown or has no standard error, a number is not finite, or the restrictions
    /// are none or not independent.
    pub fn wald_test(&self, restrictions: &[Restriction]) -> Result<Test, Error> {
        let sampling =
            self.sampling.as_ref().ok_or_else(|| Error::cannot("the fit has no standard errors"))?;
        let (mut gaps, mut rows) = (Vec::new(), Array2::zeros((restrictions.len(), sampling.rows.ncols())));
        for (restriction, mut row) in restrictions.iter().zip(rows.outer_iter_mut()) {
            let (mut gap, mut size) = (-restriction.value, 0.0);
            for (name, weight) in &restriction.terms {
                let i = self.position(name)?;
                let error = self.estimates[i]
                    .std_error
                    .ok_or_else(|| Error::cannot(format!("{name} has no standard error")))?;
                (gap, size) = (gap + weight * self.estimates[i].value, size + weight.abs() * error);
                row.scaled_add(*weight, &sampling.rows.row(i));
            }
            row /= size;
            gaps.push(gap / size);
        }
        let factor = Cholesky::new(rows.dot(&rows.t()).view())
            .ok()
            .filter(|factor| factor.lower().diag().iter().all(|&pivot| pivot > 1e-7));
        let factor = factor.filter(|_| !gaps.is_empty() && gaps.iter().all(|gap| gap.is_finite()));
        factor.ok_or_else(|| Error::cannot("a test needs one or more finite restrictions, none implied by the others or by the model"))?.solve_lower(&mut gaps);
        Ok(Test::new(gaps.iter().map(|gap| gap * gap).sum(), gaps.len()))
    }

    pub(crate) fn check_likelihood_ratio(&self) -> Result<(), Error> {
        let reason = if !self.converged() {
            "a fit has not converged"
        } else if self.moments.is_some() {
            "a fit by moments has no likelihood; use a Wald test"
        } else if self.inference != Inference::Likelihood {
            "a ratio of pseudo-likelihoods is not chi-square; use a Wald test"
        } else if self.is_weighted() {
            "a likelihood ratio is not chi-square with sampling weights; use a Wald test"
        } else if self.two_stage {
            "a likelihood ratio is not chi-square after a first stage; use a Wald test, or fit the transitions jointly"
        } else {
            return Ok(());
        };
        Err(Error::cannot(reason))
    }

    /// The likelihood-ratio test of a fit of a special case of this model, on the same data. That
    /// it is a special case cannot be checked. If it holds a parameter at a bound, the test is
    /// conservative. [`wald_test`](Self::wald_test) has an example.
    ///
    /// # Errors
    /// If the data differ; `restricted` has no fewer parameters, a higher likelihood, or another
    /// number of latent types; either is not identified; or weights or a first stage make the test invalid.
    pub fn likelihood_ratio_test(&self, restricted: &Self) -> Result<Test, Error> {
        self.check_likelihood_ratio().and(restricted.check_likelihood_ratio())?;
        let terms = |fit: &Self| fit.includes_moves || fit.transition_log_likelihood.is_some();
        let counts = |fit: &Self| fit.choices.as_ref().map(|choices| choices.0.by_option().to_vec());
        let types = |fit: &Self| fit.model.as_ref().map(|model| model.0.type_count());
        let unidentified = |warning: &Warning| matches!(warning, Warning::NotIdentified { .. });
        let gain = self.total_log_likelihood() - restricted.total_log_likelihood();
        let reason = if counts(self) != counts(restricted)
            || self.digest != restricted.digest
            || terms(self) != terms(restricted)
            || self.wages != restricted.wages
        {
            "the two fits are not of the same choices and transitions"
        } else if types(self) != types(restricted) {
            "a likelihood ratio between numbers of latent types is not chi-square"
        } else if self.warnings.iter().chain(&restricted.warnings).any(unidentified) {
            "the data do not identify all parameters, so the degrees of freedom are unknown"
        } else if self.dimension <= restricted.dimension {
            "the restricted fit must have fewer free parameters"
        } else if gain < -SAME_MAXIMUM {
            "the restricted fit has the higher likelihood: it is no special case, or the other is only a local maximum"
        } else {
            return Ok(Test::new(2.0 * gain.max(0.0), self.dimension - restricted.dimension));
        };
        Err(Error::cannot(reason))
    }
}
