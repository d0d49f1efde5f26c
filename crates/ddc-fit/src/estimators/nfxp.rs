//! Full-solution maximum likelihood.

use std::sync::Arc;

use ddc_core::engine::{Digest, Identity};
use ddc_core::{Panel, Problem, Shard};

use super::estimation::{Estimation, Method};
use super::prepared::Prepared;
use crate::error::Error;
use crate::fit::{Fit, Theory};
use crate::inference::{Diagnosis, Procedure, check_gradient};
use crate::likelihood::{Context, Data, FullLikelihood, FullSolution, LatentTypes};
use crate::settings::StandardErrors;

pub(super) fn prepare(context: &Context<'_>) -> Result<Arc<dyn Method>, Error> {
    Ok(Arc::new(FullSolution::new(context)?))
}

impl Method for FullSolution {
    fn name(&self) -> String {
        match self.interpolation() {
            Some(states) => format!("Nested fixed point, interpolated from {states} states"),
            None if self.is_filtered() => "Nested fixed point with a filter".into(),
            None => "Nested fixed point".into(),
        }
    }

    fn identify(&self, identity: Identity) -> Identity {
        let interpolation = self.interpolation().into_iter();
        interpolation.fold(identity, |identity, states| {
            identity.with("another interpolation", Digest::default().add(&states))
        })
    }

    fn theory(&self) -> Theory {
        Theory::Likelihood
    }

    fn tunes_its_predictors(&self) -> bool {
        self.is_filtered()
    }

    fn solves(&self) -> bool {
        true
    }
}

/// The nested fixed point estimator of Rust (1987): maximum likelihood, with the model solved at
/// every trial value. A non-separable model's likelihood includes the panel's wages. Persistent shocks are
/// integrated out by a [`Filter`](crate::Filter), and a [hidden part](ddc_core::Model::observed_part) of the state is summed over. The [crate](crate) has an example.
///
/// Settings that take a name reach the parameters of the model, of the shocks, and of the type
/// probabilities. At most 2,000 may be free.
///
/// | Setting | Default | Range |
/// |---|---|---|
/// | [`shocks`](Self::shocks), [`estimate_shocks`](Self::estimate_shocks) | [`Logit`](ddc_core::Logit), or an [`Integration`](ddc_core::Integration) for a non-separable model; known | |
/// | [`start`](Self::start), [`start_from`](Self::start_from), [`fix`](Self::fix), [`free`](Self::free), [`bounds`](Self::bounds) | as declared | |
/// | [`transitions`](Self::transitions), [`transition_counts`](Self::transition_counts) | two stages; jointly if they differ by type | |
/// | [`standard_errors`](Self::standard_errors) | Hessian; clustered for a panel with weights or clusters; BHHH with `emax_draws` | 2 to 10⁶ bootstrap samples |
/// | [`starts`](Self::starts), [`seed`](Self::seed) | 1, or 6 with a free discount or present bias, latent types, persistent shocks, a hidden part or estimated shocks; 0 | 1 to 10,000 |
/// | [`maximiser`](Self::maximiser), [`search_method`](Self::search_method) | direct, by scoring | |
/// | [`tolerance`](Self::tolerance) | 10⁻⁶ standard errors; 0.02 with `emax_draws` | 10⁻⁹ to 1 |
/// | [`max_iterations`](Self::max_iterations) | 500, or 5,000 of EM | |
/// | [`solver`](Self::solver) | [`SolverSettings::new`](ddc_solve::SolverSettings::new) | |
#[derive(Clone, Debug)]
pub struct Nfxp<'a> {
    pub(super) estimation: Estimation<'a>,
}

impl<'a> Nfxp<'a> {
    /// The estimator of this model from a `&Panel` or a `&Counts`.
    pub fn new<'d>(problem: &Problem, data: impl Into<Data<'d>>) -> Self {
        Self { estimation: Estimation::new(problem, data.into()) }
    }

    /// The estimator of a finite mixture of models. [`LatentTypes`] has an example.
    pub fn with_types<S, C>(types: &LatentTypes<S, C>, panel: &Panel) -> Self {
        Self { estimation: Estimation::with_types(types, panel) }
    }

    crate::settings!(likelihood 'a, estimation);

    /// In a model that is sure to end, computes the Emax in only so many states of each period, and [interpolates](ddc_solve::Induction::interpolate) it in the others, as
    /// Keane and Wolpin (1994) do. The [`seed`](Self::seed) picks the states. That biases the estimates. So the fit takes one step of the exact likelihood from them, and warns if
    /// that is longer than half a standard error. The likelihood has small kinks, as with `emax_draws`, and its solutions and quantities are exact ones.
    #[must_use]
    pub fn interpolate(mut self, states: usize) -> Self {
        self.estimation.given.interpolation = Some(states);
        self
    }

    pub(super) fn prepared(&self) -> Result<Prepared<'_>, Error> {
        self.estimation.prepared(&prepare)
    }

    /// The likelihood that it maximises, with its settings of the parameters, the shocks and the solver. Observed
    /// transitions are in it whether or not they would have a stage of their own. [`FullLikelihood`] has an example.
    ///
    /// # Errors
    /// If a setting is invalid, or there are no data. With persistent shocks, also if it cannot be computed at the start.
    pub fn likelihood(&self) -> Result<FullLikelihood, Error> {
        let mut likelihood = self.prepared()?.criterion(None)?;
        if likelihood.setup.structure.models.problems.iter().any(Problem::is_serial) {
            likelihood.refine(&likelihood.unknowns.start())?;
        }
        Ok(likelihood)
    }

    /// Estimates. A trial value at which the model cannot be solved is backed away from and counted.
    ///
    /// # Errors
    /// If a setting is invalid, there are no data, or the likelihood cannot be computed at the
    /// start; or [`Error::NotConverged`], which holds the point reached.
    pub fn run(&self) -> Result<Fit, Error> {
        self.estimation.run(&prepare, None)
    }

    /// Runs one shard's bootstrap samples into the checkpoint of the [`job`](Self::job), for
    /// [`Job::merge`](ddc_core::Job::merge).
    ///
    /// # Errors
    /// As [`run`](Self::run), or if the errors are not by the bootstrap or the job has no file.
    pub fn run_shard(&self, shard: Shard) -> Result<(), Error> {
        self.estimation.run(&prepare, Some(shard)).map(drop)
    }

    /// Checks the gradient, searches once, and examines the Hessian, also if the search fails.
    ///
    /// ```
    /// use ddc_core::Model;
    /// use ddc_models::Bus;
    ///
    /// let bus = Bus::group4().compile()?;
    /// let diagnosis = ddc_fit::Nfxp::new(&bus, &Bus::group4_counts(&bus)?).diagnose()?;
    /// println!("{diagnosis}");
    /// assert!(diagnosis.gradient.iter().all(|check| check.agrees) && diagnosis.condition_number < 100.0);
    /// # Ok::<(), ddc_fit::Error>(())
    /// ```
    ///
    /// # Errors
    /// If a setting is invalid, or the likelihood cannot be computed at or next to either point.
    pub fn diagnose(&self) -> Result<Diagnosis, Error> {
        let prepared = self.prepared()?;
        let mut likelihood = prepared.criterion(None)?;
        let unknowns = likelihood.unknowns.clone();
        let gradient = check_gradient(&mut likelihood, &unknowns)?;
        let mut found = prepared.search(&mut likelihood, &prepared.parameters().values())?;
        prepared.report(&mut likelihood, &mut found, StandardErrors::Omitted)?;
        let identified = prepared.identify(&mut likelihood, &found)?;
        Diagnosis::new(gradient, &mut likelihood, &found, &identified)
    }
}

crate::settings!(estimator Nfxp<'_>, run_shard);
