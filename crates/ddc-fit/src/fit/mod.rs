//! The result of an estimation.

mod display;
mod functions;
mod hypotheses;
mod shares;

use ddc_core::{Counts, Parameters, Problem, Shocks};
use ddc_math::special::normal_quantile;
use ddc_solve::{Solution, Work};
pub(crate) use functions::{DERIVATIVE_STEP, centred};
pub use hypotheses::{Restriction, Test};
use ndarray::Array2;
pub use shares::ChoiceShares;

use crate::estimation::Inference;
use crate::estimation::search::Found;
use crate::estimation::starts::Starts;
use crate::setup::Structure;
use crate::{Error, MomentFit, Search, StandardErrors, Stop, TypeProbabilities, Warning};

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

/// What a CCP estimator did with its choice probabilities. A *cell* is a state, in a period if the
/// horizon is finite. The cells of latent types are added up.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct CcpReport {
    /// The cells whose first-stage probabilities were needed.
    pub cells: usize,
    /// Those of which the data say nothing.
    pub empty_cells: usize,
    /// The others in which a probability of 0 or 1, or next to it, was moved inward.
    pub degenerate_cells: usize,
    /// How often the pseudo-likelihood was maximised.
    pub steps: usize,
    /// The part of each update that was taken in the end: 1 unless the steps cycled.
    pub step_length: f64,
}

/// How far the estimates may be from the truth.
#[derive(Clone, Debug)]
pub(crate) struct Sampling {
    /// With a row for every parameter: columns whose outer products sum to the covariance.
    pub(crate) spread: Array2<f64>,
    /// Directions, in columns, of which the data say nothing.
    pub(crate) unknown: Array2<f64>,
    /// As `spread`, with a row for every estimate.
    pub(crate) rows: Array2<f64>,
    /// From a bootstrap: all parameters, and all estimates, with a column for each sample.
    pub(crate) draws: Option<(Array2<f64>, Array2<f64>)>,
}

/// An estimated model. It prints as a table, warnings first. The [crate](crate) has an example.
#[derive(Clone, Debug)]
pub struct Fit {
    pub(crate) method: String,
    /// The models and their shocks, unless it is of a tree.
    pub(crate) model: Option<(Structure, Box<dyn Shocks>)>,
    /// Those of the models, and all.
    pub(crate) parameters: Parameters,
    pub(crate) all: Parameters,
    pub(crate) estimates: Vec<Estimate>,
    /// How many of the estimates are of quantities.
    pub(crate) quantities: usize,
    pub(crate) sampling: Option<Sampling>,
    pub(crate) standard_errors: StandardErrors,
    pub(crate) log_likelihood: Option<f64>,
    pub(crate) transition_log_likelihood: Option<f64>,
    pub(crate) two_stage: bool,
    /// Whether `log_likelihood` includes transitions that differ by type.
    pub(crate) includes_moves: bool,
    /// How many wages it includes, and the sum of their logarithms, which tells them from others.
    pub(crate) wages: (usize, f64),
    pub(crate) dimension: usize,
    pub(crate) observations: f64,
    /// The counts, and by option those that the fit expects in the observed states.
    pub(crate) choices: Option<(Counts, Vec<f64>)>,
    /// Tells data that have no counts from others.
    pub(crate) digest: u64,
    pub(crate) moments: Option<MomentFit>,
    pub(crate) types: Option<TypeProbabilities>,
    pub(crate) search: Search,
    pub(crate) starts: Starts,
    pub(crate) work: Work,
    pub(crate) warnings: Vec<Warning>,
    pub(crate) ccps: Option<CcpReport>,
    pub(crate) inference: Inference,
}

impl Fit {
    /// What every estimator has at the end of a search over `all` parameters, of which the first are `declared` by the model.
    pub(crate) fn new(
        all: &Parameters,
        declared: &Parameters,
        found: &Found,
        standard_errors: StandardErrors,
    ) -> Result<Self, Error> {
        let (mut all, mut parameters, values) = (all.clone(), declared.clone(), found.values());
        all.set_values(&values)?;
        parameters.set_values(&values[..parameters.len()])?;
        for (parameter, declared) in all.iter().zip(declared) {
            if parameter.is_fixed() != declared.is_fixed() || parameter.bounds() != declared.bounds() {
                parameters.set_fixed(parameter.name(), parameter.is_fixed())?;
                parameters.set_bounds(parameter.name(), parameter.bounds().0, parameter.bounds().1)?;
            }
        }
        let free = all.iter().filter(|parameter| !parameter.is_fixed());
        let estimates = free.map(|parameter| Estimate {
            name: parameter.name().into(),
            value: parameter.value(),
            std_error: None,
        });
        let unfinished =
            found.stages().map(|stage| stage.maximum.search).find(|search| search.stop != Stop::Converged);
        Ok(Self {
            method: String::new(),
            model: None,
            estimates: estimates.collect(),
            parameters,
            all,
            quantities: 0,
            sampling: None,
            standard_errors,
            log_likelihood: None,
            transition_log_likelihood: None,
            two_stage: false,
            includes_moves: false,
            wages: (0, 0.0),
            dimension: found.stages().map(|stage| stage.maximum.x.len()).sum(),
            observations: 0.0,
            choices: None,
            digest: 0,
            moments: None,
            types: None,
            search: unfinished.unwrap_or(found.last.maximum.search),
            starts: Starts::default(),
            work: Work::default(),
            warnings: found.last.warnings.clone(),
            ccps: found.last.ccps,
            inference: Inference::Likelihood,
        })
    }

    /// The fit as the best of these starts, if it has converged.
    pub(crate) fn converged_from(mut self, starts: Starts) -> Result<Self, Error> {
        self.warnings
            .splice(0..0, if self.converged() { starts.doubt() } else { Some(Warning::NotConverged) });
        self.starts = starts;
        if self.converged() { Ok(self) } else { Err(Error::NotConverged { fit: Box::new(self) }) }
    }

    pub(crate) fn structure(&self) -> Result<&(Structure, Box<dyn Shocks>), Error> {
        self.model
            .as_ref()
            .ok_or_else(|| Error::cannot("this is the fit of a tree; use its `theta` with a `Cohort`"))
    }

    pub(crate) fn is_weighted(&self) -> bool {
        self.choices.as_ref().is_some_and(|choices| choices.0.is_weighted())
    }

    /// The free parameters, the shares of any latent types, and then the quantities added by
    /// [`with_quantities`](Self::with_quantities).
    pub fn estimates(&self) -> &[Estimate] {
        &self.estimates
    }

    /// The [`estimates`](Self::estimates) that are of quantities.
    pub fn quantities(&self) -> &[Estimate] {
        &self.estimates[self.estimates.len() - self.quantities..]
    }

    fn position(&self, name: &str) -> Result<usize, Error> {
        Error::find_name(name, self.estimates.iter().map(|estimate| &*estimate.name)).map_err(|unknown| {
            self.all.position(name).map_or(unknown, |_| {
                Error::cannot(format!("{name} was fixed, so it has no estimate; see `parameters`"))
            })
        })
    }

    /// One of the [`estimates`](Self::estimates).
    ///
    /// # Errors
    /// [`Error::UnknownName`].
    pub fn estimate(&self, name: &str) -> Result<&Estimate, Error> {
        Ok(&self.estimates[self.position(name)?])
    }

    /// All parameters of the model, at the estimates. With latent types, those of type 0 are
    /// followed by the other types' own.
    pub fn parameters(&self) -> &Parameters {
        &self.parameters
    }

    /// The values of the [`parameters`](Self::parameters): the `theta` that solvers take.
    pub fn theta(&self) -> Vec<f64> {
        self.parameters.values()
    }

    /// The covariance of the [`estimates`](Self::estimates). There is none unless all have a standard error.
    pub fn covariance(&self) -> Option<Array2<f64>> {
        let complete = self.estimates.iter().all(|estimate| estimate.std_error.is_some());
        self.sampling.as_ref().filter(|_| complete).map(|sampling| sampling.rows.dot(&sampling.rows.t()))
    }

    /// The kind of the standard errors.
    pub fn standard_error_kind(&self) -> StandardErrors {
        self.standard_errors
    }

    /// An estimate's value in each bootstrap sample that did not fail.
    ///
    /// # Errors
    /// If nothing has that name, or there was no bootstrap.
    pub fn bootstrap_draws(&self, name: &str) -> Result<Vec<f64>, Error> {
        let draws = self.sampling.as_ref().and_then(|sampling| sampling.draws.as_ref());
        Ok(draws
            .ok_or_else(|| Error::cannot("the fit has no bootstrap samples"))?
            .1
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
        &self.method
    }

    /// The model; with latent types, that of type 0. A tree has none.
    pub fn problem(&self) -> Option<&Problem> {
        self.model.as_ref().map(|model| &model.0.problems[0])
    }

    /// The shocks, at the estimates. A tree has its own among its parameters.
    pub fn shocks(&self) -> Option<&dyn Shocks> {
        self.model.as_ref().map(|model| &*model.1)
    }

    /// Every parameter of the search: those of the model, of the shocks and of any type probabilities. An estimator can `restart` from them.
    pub fn all_parameters(&self) -> &Parameters {
        &self.all
    }

    /// How well the moments fit, if the estimator matched some.
    pub fn moments(&self) -> Option<&MomentFit> {
        self.moments.as_ref()
    }

    /// The model solved at the estimates.
    ///
    /// # Errors
    /// As [`ddc_solve::solve`], or if there are latent types; see [`solutions`](Self::solutions).
    pub fn solution(&self) -> Result<Solution, Error> {
        match <[Solution; 1]>::try_from(self.solutions()?) {
            Ok([only]) => Ok(only),
            Err(_) => Err(Error::cannot("each latent type has a solution of its own; use `solutions`")),
        }
    }

    /// The model of each latent type, solved at the estimates.
    ///
    /// # Errors
    /// As [`ddc_solve::solve`].
    pub fn solutions(&self) -> Result<Vec<Solution>, Error> {
        let (structure, shocks) = self.structure()?;
        let solve =
            |(s, problem)| Ok(ddc_solve::solve(problem, &structure.theta(s, &self.theta()), &**shocks)?);
        structure.problems.iter().enumerate().map(solve).collect()
    }

    /// Each person's probability of each latent type, if there are types.
    pub fn type_probabilities(&self) -> Option<&TypeProbabilities> {
        self.types.as_ref()
    }

    /// The log likelihood of the choices, and of any log wages. Transitions that differ by latent type cannot be taken
    /// apart from those, and are included. From a CCP estimator it is the pseudo-likelihood, and simulated moments have none.
    pub fn log_likelihood(&self) -> Option<f64> {
        self.log_likelihood
    }

    /// The log likelihood of the other transitions, if they were estimated.
    pub fn transition_log_likelihood(&self) -> Option<f64> {
        self.transition_log_likelihood
    }

    pub(crate) fn total_log_likelihood(&self) -> f64 {
        self.log_likelihood.unwrap_or(0.0) + self.transition_log_likelihood.unwrap_or(0.0)
    }

    /// The number of observations, with their weights; for a tree, of people.
    pub fn observations(&self) -> f64 {
        self.observations
    }

    /// Whether the search reached a maximum. Only the fit inside [`Error::NotConverged`] has not.
    pub fn converged(&self) -> bool {
        self.search.stop == Stop::Converged
    }

    /// What became of the first-stage choice probabilities, if the estimator has any.
    pub fn ccps(&self) -> Option<&CcpReport> {
        self.ccps.as_ref()
    }

    /// How the search went.
    pub fn search(&self) -> &Search {
        &self.search
    }

    /// The maximum that the search reached from each start; none where it failed. With moments it is minus half the criterion.
    pub fn maxima(&self) -> &[Option<f64>] {
        &self.starts.maxima
    }

    /// The solver's work. With several starts or a bootstrap, that of the searches is left out.
    pub fn work(&self) -> Work {
        self.work
    }

    /// The reasons not to take the fit at face value.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }
}
