//! The result of an estimation. It has a part that every estimator fills in alike, and details that are the estimator's own.

mod builder;
mod comparison;
mod description;
mod display;
mod functions;
mod hypotheses;
mod model;
mod moments;
mod periods;
mod released;
mod saved;
mod shares;
mod shocks;

pub use builder::FitBuilder;
pub use comparison::VuongTest;
use ddc_core::Parameters;
use ddc_math::special::{normal_cdf, normal_quantile, student_critical_value, student_tails};
use ddc_optim::{Bounds, Search, Stop};
use ddc_solve::Work;
pub use description::Theory;
pub(crate) use description::{Description, LogLikelihood, Wages};
pub use hypotheses::Restriction;
pub(crate) use model::FittedModel;
pub use model::{check_fitted_models, check_saved_model, model_fingerprint};
pub use moments::{MatchedMoment, MomentFit};
use ndarray::Array2;
pub(crate) use periods::PeriodReport;
pub use released::CcpReport;
pub use saved::Version;
use serde::{Deserialize, Serialize};
pub use shares::{ChoiceShares, ChoiceTable};
pub use shocks::SavedShocks;

use crate::detail::{Detail, Details};
use crate::error::{Error, find_name};
use crate::inference::{Inferred, Sampling};
use crate::likelihood::{PersonCoefficients, TypeProbabilities};
use crate::search::{OtherMaximum, Starts};
use crate::settings::StandardErrors;
use crate::warning::Warning;

/// An estimated parameter, or a function of the estimates.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Estimate {
    /// Its name.
    pub name: String,
    /// Its value.
    pub value: f64,
    /// Its standard error. If there is none though one was asked for, a [`Warning`] of the fit says why.
    pub std_error: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) bounds: Option<Bounds>,
    /// That of Student's t, with clusters.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    freedom: Option<usize>,
}

impl Estimate {
    pub(crate) fn new(
        name: String,
        value: f64,
        std_error: Option<f64>,
        bounds: Bounds,
        sampling: Option<&Sampling>,
    ) -> Self {
        Self {
            name,
            value,
            std_error,
            bounds: Some(bounds).filter(|bounds| *bounds != Bounds::NONE && bounds.contains(value)),
            freedom: sampling.and_then(|sampling| sampling.freedom),
        }
    }

    /// The normal confidence interval of a level such as 0.95, cut at the bounds of a parameter or of a [quantity](ddc_solve::Quantity::within).
    /// With G [clusters](ddc_core::Panel::with_clusters) it uses Student's t with G − 1 degrees of freedom. There is none without a standard error, or for a level outside (0, 1).
    pub fn interval(&self, level: f64) -> Option<(f64, f64)> {
        let error = self.std_error.filter(|_| level > 0.0 && level < 1.0)?;
        let critical = |freedom: usize| student_critical_value(1.0 - level, freedom as f64);
        let half = error * self.freedom.map_or_else(|| normal_quantile(0.5 + 0.5 * level), critical);
        let bounds = self.bounds.unwrap_or(Bounds::NONE);
        Some(((self.value - half).max(bounds.lower), (self.value + half).min(bounds.upper)))
    }

    /// The two-sided p-value of the hypothesis that it is zero, from the same distribution. There is none without a positive standard error.
    pub fn p_value(&self) -> Option<f64> {
        let ratio = self.value.abs() / self.std_error.filter(|&error| error > 0.0)?;
        Some(
            self.freedom
                .map_or_else(|| 2.0 * normal_cdf(-ratio), |freedom| student_tails(ratio, freedom as f64)),
        )
    }
}

/// What every estimator has at the end.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Common {
    /// Those of the models, and all.
    parameters: Parameters,
    all_parameters: Parameters,
    estimates: Vec<Estimate>,
    /// How many of the estimates are of quantities.
    quantities: usize,
    standard_errors: StandardErrors,
    sampling: Option<Sampling>,
    /// How many coordinates the search had.
    dimension: usize,
    search: Search,
    starts: Starts,
    work: Work,
    warnings: Vec<Warning>,
}

/// An estimated model. It prints as a table, warnings first. The [crate](crate) has an example.
///
/// With serde it is stored whole, in a versioned format, but without the model's code or the people's histories.
/// Once it is read again it takes new quantities; [`with_model`](Self::with_model) has an example. With `approx`, two fits
/// are compared by their estimates, standard errors and log likelihoods.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(into = "saved::Saved", try_from = "saved::Saved")]
pub struct Fit {
    common: Common,
    description: Description,
    details: Details,
}

ddc_math::approximately!(Estimate, |estimate| (
    estimate.name.as_str(),
    [estimate.value].into_iter().chain(estimate.std_error).collect::<Vec<_>>()
));
ddc_math::approximately!(Fit: PartialEq, |fit| {
    let estimates = fit.estimates().iter();
    let labels: Vec<_> = estimates.clone().map(|estimate| (&estimate.name, estimate.std_error.is_some())).collect();
    let numbers = estimates.flat_map(|estimate| [Some(estimate.value), estimate.std_error]);
    (labels, numbers.chain([fit.log_likelihood()]).flatten().collect::<Vec<_>>())
});

impl Fit {
    /// What the driver found, if its search converged.
    pub(crate) fn new(inferred: Inferred<Description>) -> Result<Self, Error> {
        let Inferred {
            parameters: all,
            found,
            starts,
            kind,
            sampling,
            mut warnings,
            report: description,
            work,
        } = inferred;
        warnings.extend(description.model.as_ref().and_then(FittedModel::shocks_warning));
        let types = description.model.iter().filter_map(|model| model.population.as_ref());
        let is_in_doubt =
            types.flat_map(|types| &types.problems).any(|problem| problem.may_have_several_solutions());
        warnings.extend(is_in_doubt.then_some(Warning::SeveralSolutions));
        let mut parameters = description.model.as_ref().map_or(&all, |model| &model.declared).clone();
        for parameter in all.iter().take(parameters.len()).filter(|_| description.model.is_some()) {
            let (lower, upper) = parameter.bounds();
            parameters.set(parameter.name(), parameter.value())?;
            parameters.set_fixed(parameter.name(), parameter.is_fixed())?;
            parameters.set_bounds(parameter.name(), lower, upper)?;
        }
        let estimate = |position: usize| {
            let (parameter, std_error) =
                (&all[position], sampling.as_ref().and_then(|sampling| sampling.std_error(position)));
            Estimate::new(
                parameter.name().into(),
                parameter.value(),
                std_error,
                parameter.bounds().into(),
                sampling.as_ref(),
            )
        };
        let common = Common {
            estimates: (0..all.len()).filter(|&i| !all[i].is_fixed()).map(estimate).collect(),
            parameters,
            all_parameters: all,
            quantities: 0,
            standard_errors: kind,
            sampling,
            dimension: found.stages().map(|stage| stage.maximum.point.len()).sum(),
            search: found.search(),
            starts,
            work,
            warnings,
        };
        let fit = Self { common, description, details: found.details };
        if fit.converged() { Ok(fit) } else { Err(Error::NotConverged { fit: Box::new(fit) }) }
    }

    fn is_weighted(&self) -> bool {
        self.description.choices.as_ref().is_some_and(|choices| choices.is_weighted)
            || self.description.log_likelihood.is_some_and(|likelihood| likelihood.is_weighted)
    }

    /// Something that the estimator attached.
    pub fn detail<T: Detail>(&self) -> Option<&T> {
        self.details.get()
    }

    /// The free parameters, the shares of any latent types, and then the quantities added by
    /// [`with_quantities`](Self::with_quantities).
    pub fn estimates(&self) -> &[Estimate] {
        &self.common.estimates
    }

    /// The [`estimates`](Self::estimates) that are of quantities.
    pub fn quantities(&self) -> &[Estimate] {
        &self.common.estimates[self.common.estimates.len() - self.common.quantities..]
    }

    fn position(&self, name: &str) -> Result<usize, Error> {
        find_name(name, self.common.estimates.iter().map(|estimate| &*estimate.name)).map_err(|unknown| {
            self.common.all_parameters.position(name).map_or(unknown, |_| {
                Error::cannot(format!("{name} was fixed, so it has no estimate; see `parameters`"))
            })
        })
    }

    /// One of the [`estimates`](Self::estimates).
    ///
    /// # Errors
    /// [`Error::UnknownName`].
    pub fn estimate(&self, name: &str) -> Result<&Estimate, Error> {
        Ok(&self.common.estimates[self.position(name)?])
    }

    /// All parameters of the model, at the estimates. With latent types, those of type 0 are
    /// followed by the other types' own.
    pub fn parameters(&self) -> &Parameters {
        &self.common.parameters
    }

    /// The values of the [`parameters`](Self::parameters): the `theta` that solvers take.
    pub fn theta(&self) -> Vec<f64> {
        self.common.parameters.values()
    }

    /// The covariance of the [`estimates`](Self::estimates). There is none unless all have a standard error.
    pub fn covariance(&self) -> Option<Array2<f64>> {
        let complete = self.common.estimates.iter().all(|estimate| estimate.std_error.is_some());
        self.common
            .sampling
            .as_ref()
            .filter(|_| complete)
            .map(|sampling| sampling.rows.dot(&sampling.rows.t()))
    }

    /// The kind of the standard errors.
    pub fn standard_error_kind(&self) -> StandardErrors {
        self.common.standard_errors
    }

    /// An estimate's value in each bootstrap sample that did not fail.
    ///
    /// # Errors
    /// If nothing has that name, or there was no bootstrap.
    pub fn bootstrap_draws(&self, name: &str) -> Result<Vec<f64>, Error> {
        let draws = self.common.sampling.as_ref().and_then(|sampling| sampling.draws.as_ref());
        Ok(draws
            .ok_or_else(|| Error::cannot("the fit has no bootstrap samples"))?
            .of_estimates
            .row(self.position(name)?)
            .to_vec())
    }

    /// The percentile interval of the [`bootstrap_draws`](Self::bootstrap_draws), at a level such as 0.95.
    ///
    /// # Errors
    /// As for those, or if the level is not between 0 and 1.
    pub fn bootstrap_interval(&self, name: &str, level: f64) -> Result<(f64, f64), Error> {
        use ddc_math::slice::{quantile, sorted};
        ddc_core::Error::check_setting("level", level, level > 0.0 && level < 1.0, "between 0 and 1")?;
        let draws = sorted(&self.bootstrap_draws(name)?);
        Ok((quantile(&draws, 0.5 - 0.5 * level), quantile(&draws, 0.5 + 0.5 * level)))
    }

    /// The name of the estimator.
    pub fn method(&self) -> &str {
        &self.description.method
    }

    /// Every parameter of the search: those of the model, of the shocks and of any type probabilities. An estimator can `restart` from them.
    pub fn all_parameters(&self) -> &Parameters {
        &self.common.all_parameters
    }

    /// How well the moments fit, if the estimator matched some.
    pub fn moments(&self) -> Option<&MomentFit> {
        self.detail()
    }

    /// Each person's probability of each latent type, if there are types.
    pub fn type_probabilities(&self) -> Option<&TypeProbabilities> {
        self.detail()
    }

    /// Each person's [random coefficients](crate::RandomCoefficients) given their data, if there are any. The estimates are taken as known.
    pub fn person_coefficients(&self) -> Option<&PersonCoefficients> {
        self.detail()
    }

    /// The number of [clusters](ddc_core::Panel::with_clusters) behind the standard errors, if they have any.
    pub fn cluster_count(&self) -> Option<usize> {
        Some(self.common.sampling.as_ref()?.freedom? + 1)
    }

    /// The log likelihood of the choices, and of any log wages. Transitions that differ by latent type cannot be taken
    /// apart from those, and are included. From a CCP estimator it is the pseudo-likelihood, and simulated moments have none.
    pub fn log_likelihood(&self) -> Option<f64> {
        Some(self.description.log_likelihood?.value)
    }

    /// The log likelihood of the other transitions, if they were estimated.
    pub fn transition_log_likelihood(&self) -> Option<f64> {
        self.description.log_likelihood?.of_transitions
    }

    /// The number of observations, with their weights; of people, where the criterion has one term for each.
    pub fn observations(&self) -> f64 {
        self.description.observations
    }

    /// Whether the search reached a maximum. Only the fit inside [`Error::NotConverged`] has not.
    pub fn converged(&self) -> bool {
        self.common.search.stop == Stop::Converged
    }

    /// How the search went.
    pub fn search(&self) -> &Search {
        &self.common.search
    }

    /// The maximum that the search reached from each start; none where it failed. With moments it is minus half the criterion.
    pub fn maxima(&self) -> &[Option<f64>] {
        &self.common.starts.maxima
    }

    /// The other places at which searches converged, the highest first. Those that only relabel the types do not count.
    pub fn other_maxima(&self) -> &[OtherMaximum] {
        &self.common.starts.others
    }

    /// The solver's work. With several starts or a bootstrap, that of the searches is left out.
    pub fn work(&self) -> Work {
        self.common.work
    }

    /// The reasons not to take the fit at face value.
    pub fn warnings(&self) -> &[Warning] {
        &self.common.warnings
    }
}
