//! A fit from estimates that were found elsewhere.

use std::sync::{Arc, OnceLock};

use ddc_core::engine::Identity;
use ddc_core::{Parameters, Problem, Shocks};
use ddc_math::linalg::{square_root, symmetric_eigen};
use ddc_optim::{Maximum, Search};
use ndarray::{Array1, Array2, Axis};

use super::{Description, Fit, FittedModel, LogLikelihood};
use crate::detail::{Detail, Details};
use crate::error::Error;
use crate::inference::{Bootstrap, Inferred, Sampling, Units, centred};
use crate::likelihood::Resample;
use crate::search::{Found, Starts};
use crate::settings::{Settings, StandardErrors};
use crate::unknowns::Unknowns;
use crate::warning::Warning;

/// Makes a [`Fit`] of estimates that your own code found, so that they get counterfactuals, tests, tables, reports and
/// Monte Carlo studies. If they maximise a sum of terms, a [`CustomEstimator`](crate::CustomEstimator) does more for you.
///
/// ```
/// use ddc_core::Parameters;
/// use ddc_fit::{Detail, Fit, Settings};
///
/// #[derive(Debug, serde::Serialize, serde::Deserialize)]
/// struct Largest(f64);
///
/// impl Detail for Largest {
///     const NAME: &'static str = "largest";
/// }
///
/// let spells: Vec<f64> = (1..=50).map(f64::from).collect();
/// let hazard = |weights: &[f64]| Ok(vec![50.0 / spells.iter().zip(weights).map(|(spell, weight)| spell * weight).sum::<f64>()]);
/// let fit = Fit::builder("Inverse of the mean spell", &Parameters::new().free("hazard", hazard(&[1.0; 50])?[0]), 50.0)
///     .bootstrap(200, 50, &Settings::new(), hazard)?
///     .detail(Largest(50.0))
///     .build()?;
/// assert!(fit.estimate("hazard")?.std_error.is_some() && fit.detail::<Largest>().is_some());
/// # Ok::<(), ddc_fit::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct FitBuilder {
    parameters: Parameters,
    description: Description,
    kind: StandardErrors,
    sampling: Option<Sampling>,
    search: Option<Search>,
    warnings: Vec<Warning>,
    details: Details,
}

impl Fit {
    /// A fit by the `method` of this name, from so many observations. The values of the free `parameters` are its estimates.
    pub fn builder(method: &str, parameters: &Parameters, observations: f64) -> FitBuilder {
        FitBuilder {
            parameters: parameters.clone(),
            description: Description { method: method.into(), observations, ..Description::default() },
            kind: StandardErrors::Omitted,
            sampling: None,
            search: None,
            warnings: Vec::new(),
            details: Details::default(),
        }
    }
}

impl FitBuilder {
    /// The model, for quantities and solutions. The parameters must start with the model's. If there are more, all the
    /// shocks' [`named_parameters`](Shocks::named_parameters) must come next.
    ///
    /// # Errors
    /// If they do not, or the shocks do not fit the model.
    pub fn model(mut self, problem: &Problem, shocks: &dyn Shocks) -> Result<Self, Error> {
        self.description.model = Some(FittedModel::of_user(problem, shocks, &self.parameters)?);
        Ok(self)
    }

    /// The covariance of the free parameters, and the kind that reports call it.
    ///
    /// # Errors
    /// Unless it is symmetric and positive semi-definite, with a row for each free parameter; or if the kind is none or the bootstrap.
    pub fn covariance(mut self, covariance: &Array2<f64>, kind: StandardErrors) -> Result<Self, Error> {
        if matches!(kind, StandardErrors::Omitted | StandardErrors::Bootstrap(_)) {
            return Err(Error::cannot(format!(
                "a covariance that is given cannot be one of {kind} standard errors"
            )));
        }
        let free: Vec<usize> =
            (0..self.parameters.len()).filter(|&i| !self.parameters[i].is_fixed()).collect();
        if covariance.dim() != (free.len(), free.len()) || free.is_empty() {
            return Err(Error::cannot(format!(
                "the covariance is {:?}, but there are {} free parameters",
                covariance.dim(),
                free.len()
            )));
        }
        if let Some(k) =
            covariance.diag().iter().position(|variance| !(variance.is_finite() && *variance > 0.0))
        {
            return Err(Error::cannot(format!(
                "the variance of {} is {}",
                self.parameters[free[k]].name(),
                covariance[[k, k]]
            )));
        }
        let sds: Array1<f64> = covariance.diag().mapv(f64::sqrt);
        let correlations = covariance / &sds / sds.view().insert_axis(Axis(1));
        let is_symmetric = (&correlations - &correlations.t()).iter().all(|gap| gap.abs() <= 1e-8);
        if !is_symmetric || symmetric_eigen(correlations.view())?.0[0] < -1e-8 {
            return Err(Error::cannot("the covariance is not symmetric and positive semi-definite"));
        }
        let mut spread = Array2::zeros((self.parameters.len(), free.len()));
        for ((&position, sd), root) in
            free.iter().zip(&sds).zip(square_root(correlations.view())?.outer_iter())
        {
            spread.row_mut(position).scaled_add(*sd, &root);
        }
        self.sampling = Some(Sampling::new(&self.parameters, spread, None));
        Ok(Self { kind, ..self })
    }

    /// Standard errors from so many `samples` of the `people`. `estimate` gets how often each person was drawn, and gives the
    /// values of all parameters. A sample in which it fails is counted in a warning. The settings give the seed, the observer and the job.
    ///
    /// # Errors
    /// If there are not 2 to 10⁶ samples of two or more people, if `estimate` gives another number of values, or on an error of the checkpoint or of cancelling.
    pub fn bootstrap(
        mut self,
        samples: usize,
        people: usize,
        settings: &Settings<'_>,
        estimate: impl Fn(&[f64]) -> Result<Vec<f64>, Error> + Sync,
    ) -> Result<Self, Error> {
        let kind = StandardErrors::Bootstrap(samples);
        Settings::new().standard_errors(kind).apply(self.parameters.clone())?;
        ddc_core::Error::check_setting(
            "people",
            people as f64,
            (2..=1 << 30).contains(&people),
            "from 2 to 1e9",
        )?;
        let identity = Identity::new("bootstrap of given estimates").with(
            "other estimates",
            ddc_core::engine::Digest::default().add_parameters(&self.parameters).add(&people),
        );
        let bootstrap =
            Bootstrap { settings, samples, shard: None, units: Units::People(vec![1.0; people]), identity };
        let wrong_length = OnceLock::new();
        let refit = |resample: Resample| {
            let values = estimate(&resample.weights)?;
            if values.len() != self.parameters.len() {
                wrong_length.get_or_init(|| values.len());
            }
            Ok(Some(values).filter(|values| values.iter().all(|value| value.is_finite())))
        };
        let draws = bootstrap.run(self.parameters.len(), refit, &mut self.warnings)?;
        if let Some(length) = wrong_length.get() {
            return Err(Error::cannot(format!(
                "a bootstrap sample gave {length} values, but there are {} parameters, fixed ones included",
                self.parameters.len()
            )));
        }
        self.sampling = centred(&draws).map(|spread| Sampling::new(&self.parameters, spread, Some(draws)));
        self.warnings.extend(self.sampling.is_none().then_some(Warning::NoCovariance { kind }));
        Ok(Self { kind, ..self })
    }

    /// The log likelihood, if the estimates maximise it.
    #[must_use]
    pub fn log_likelihood(mut self, value: f64) -> Self {
        self.description.log_likelihood = Some(LogLikelihood { value, ..LogLikelihood::default() });
        self
    }

    /// How an [`Optimiser`](ddc_optim::Optimiser) reached the estimates. Without it they count as converged.
    #[must_use]
    pub fn search(self, search: Search) -> Self {
        Self { search: Some(search), ..self }
    }

    /// Adds a reason not to take the fit at face value.
    #[must_use]
    pub fn warning(mut self, finding: &str) -> Self {
        self.warnings.push(Warning::Specification { finding: finding.into() });
        self
    }

    /// Attaches something of the estimator's own, for [`Fit::detail`].
    #[must_use]
    pub fn detail(mut self, detail: impl Detail) -> Self {
        self.details.insert(detail);
        self
    }

    /// The fit.
    ///
    /// # Errors
    /// If a parameter is invalid, or a number is not finite; or [`Error::NotConverged`] if the search says so.
    pub fn build(self) -> Result<Fit, Error> {
        let Self { parameters, description, kind, mut sampling, search, mut warnings, details } = self;
        parameters.check()?;
        let check = ddc_core::Error::check_setting;
        let observations = description.observations;
        check(
            "observations",
            observations,
            observations > 0.0 && observations.is_finite(),
            "positive and finite",
        )?;
        let value = description.log_likelihood.unwrap_or_default().value;
        check("log_likelihood", value, value.is_finite(), "finite")?;
        let unknowns = Unknowns::all(&Arc::new(parameters.clone()))?;
        let mut maximum = Maximum::unexplored(unknowns.start());
        maximum.search.distance = 0.0;
        maximum.search = search.unwrap_or(maximum.search);
        let found = Found { details, ..Found::at(&unknowns, maximum) };
        if !found.converged() {
            warnings.insert(0, Warning::NotConverged);
            sampling = None;
        }
        Fit::new(Inferred {
            parameters,
            found,
            starts: Starts::default(),
            kind,
            sampling,
            warnings,
            report: description,
            work: Default::default(),
        })
    }
}
