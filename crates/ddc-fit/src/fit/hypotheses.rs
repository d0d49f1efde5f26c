//! Wald and likelihood-ratio tests.

use ddc_core::Parameter;
use ddc_math::linalg::Cholesky;
use ndarray::Array2;

use super::{Fit, LogLikelihood, Theory};
use crate::error::Error;
use crate::inference::Test;
use crate::search::SAME_MAXIMUM;
use crate::warning::Warning;

/// A linear hypothesis about a fit's estimates. For a non-linear one, first add it to the fit as a quantity.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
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
            self.common.sampling.as_ref().ok_or_else(|| Error::cannot("the fit has no standard errors"))?;
        let (mut gaps, mut rows) = (Vec::new(), Array2::zeros((restrictions.len(), sampling.rows.ncols())));
        for (restriction, mut row) in restrictions.iter().zip(rows.outer_iter_mut()) {
            let (mut gap, mut size) = (-restriction.value, 0.0);
            for (name, weight) in &restriction.terms {
                let i = self.position(name)?;
                let error = self.estimates()[i]
                    .std_error
                    .ok_or_else(|| Error::cannot(format!("{name} has no standard error")))?;
                (gap, size) = (gap + weight * self.estimates()[i].value, size + weight.abs() * error);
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

    /// The log likelihood, if its ratios are chi-square.
    pub(crate) fn likelihood_for_ratio(&self) -> Result<LogLikelihood, Error> {
        let likelihood = self.description.log_likelihood.unwrap_or_default();
        let reason = if !self.converged() {
            "a fit has not converged"
        } else if self.description.theory == Theory::Simulated {
            "a fit by moments has no likelihood; use a Wald test"
        } else if self.log_likelihood().is_none() {
            "the estimator's criterion is no likelihood; use a Wald test"
        } else if self.description.theory != Theory::Likelihood {
            "a ratio of pseudo-likelihoods is not chi-square; use a Wald test"
        } else if self.is_weighted() {
            "a likelihood ratio is not chi-square with sampling weights; use a Wald test"
        } else if self.cluster_count().is_some() && self.description.choices.is_none() {
            "with clusters, this estimator's likelihood ratio is not chi-square; use a Wald test"
        } else if likelihood.two_stage {
            "a likelihood ratio is not chi-square after a first stage; use a Wald test, or fit the transitions jointly"
        } else {
            return Ok(likelihood);
        };
        Err(Error::cannot(reason))
    }

    /// Whether its errors allow for a dependence that its likelihood ignores. A criterion whose term is a person's joint likelihood ignores none.
    fn allows_for_dependence(&self) -> bool {
        let is_grouped =
            self.description.log_likelihood.is_some_and(|likelihood| likelihood.has_grouped_terms);
        self.standard_error_kind().is_by_person() && (self.description.choices.is_some() || is_grouped)
    }

    /// What a likelihood ratio for these values of some parameters must be multiplied by, to allow for errors by person.
    pub(crate) fn ratio_factor(&self, held: &[&Parameter]) -> Result<f64, Error> {
        if !self.allows_for_dependence() {
            return Ok(1.0);
        }
        let (mut positions, mut gaps) = (Vec::new(), Vec::new());
        for parameter in held {
            let estimate = self.estimate(parameter.name())?;
            positions.extend(estimate.std_error.and(self.all_parameters().position(parameter.name()).ok()));
            gaps.push(estimate.value - parameter.value());
        }
        let sampling = self.common.sampling.as_ref().filter(|_| positions.len() == held.len());
        sampling.and_then(|sampling| sampling.ratio_factor(&positions, &gaps)).ok_or_else(|| {
            Error::cannot("with errors by person, a likelihood ratio needs those of the parameters that it holds, and the fit has none")
        })
    }

    /// The parameters that are estimated here and fixed there.
    pub(super) fn held_by<'a>(&self, restricted: &'a Self) -> Vec<&'a Parameter> {
        let is_held =
            |parameter: &&Parameter| parameter.is_fixed() && self.estimate(parameter.name()).is_ok();
        restricted.all_parameters().iter().filter(is_held).collect()
    }

    /// The likelihood-ratio test of a fit of a special case of this model, on the same data. That
    /// it is a special case cannot be checked. If it holds a parameter at a bound, the test is
    /// conservative. [`wald_test`](Self::wald_test) has an example.
    ///
    /// If this fit's errors are clustered or by the bootstrap, the ratio is scaled to allow for that (Chandler and Bate, 2007).
    /// The special case must then be made by `fix`.
    ///
    /// # Errors
    /// If the data differ; `restricted` has no fewer parameters, a higher likelihood, or another
    /// number of latent types; either is not identified; or weights or a first stage make the test invalid.
    pub fn likelihood_ratio_test(&self, restricted: &Self) -> Result<Test, Error> {
        let full = self.likelihood_for_ratio()?;
        let special = restricted.likelihood_for_ratio()?;
        let has_moves =
            |likelihood: LogLikelihood| likelihood.includes_moves || likelihood.of_transitions.is_some();
        let same_choices = match (&self.description.choices, &restricted.description.choices) {
            (Some(choices), Some(others)) => choices.has_same_data(others),
            (choices, others) => {
                choices.is_none() && others.is_none() && self.observations() == restricted.observations()
            }
        };
        let types = |fit: &Self| match &fit.description.model {
            Some(model) => model.type_count(),
            None => fit.type_probabilities().map_or(1, |types| types.probabilities.ncols()),
        };
        let models = self.description.model.as_ref().zip(restricted.description.model.as_ref());
        let unidentified = |warning: &Warning| matches!(warning, Warning::NotIdentified { .. });
        let gain = full.total() - special.total();
        let freedom = self.common.dimension.saturating_sub(restricted.common.dimension);
        let is_by_person = Self::allows_for_dependence;
        let held = self.held_by(restricted);
        let reason = if !same_choices
            || full.digest != special.digest
            || has_moves(full) != has_moves(special)
            || full.wages != special.wages
        {
            "the two fits are not of the same choices and transitions"
        } else if models.is_some_and(|(model, other)| !model.has_covariates_of(other)) {
            "the restricted fit has a covariate that the other lacks, or other values of one"
        } else if types(self) != types(restricted) {
            "a likelihood ratio between numbers of latent types is not chi-square"
        } else if self.warnings().iter().chain(restricted.warnings()).any(unidentified) {
            "the data do not identify all parameters, so the degrees of freedom are unknown"
        } else if freedom == 0 {
            "the restricted fit must have fewer free parameters"
        } else if gain < -SAME_MAXIMUM {
            "the restricted fit has the higher likelihood: it is no special case, or the other is only a local maximum"
        } else if is_by_person(restricted) && !is_by_person(self) {
            "only the restricted fit has errors by person; give them to the other, so that the test can allow for them"
        } else if is_by_person(self) && held.len() != freedom {
            "with errors by person, a likelihood ratio is chi-square only if the restricted fit differs by `fix` alone; use a Wald test"
        } else {
            return Ok(Test::new(2.0 * gain.max(0.0) * self.ratio_factor(&held)?, freedom));
        };
        Err(Error::cannot(reason))
    }
}
