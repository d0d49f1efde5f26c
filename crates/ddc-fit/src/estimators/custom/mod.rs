//! Estimators that maximise a sum of independent terms, Q(θ) = Σᵢ fᵢ·qᵢ(θ), where term i stands for fᵢ observations.
//!
//! With A = −∇²Q and B = Σᵢ fᵢ·∇qᵢ·∇qᵢᵀ, the estimates have the covariance A⁻¹·B·A⁻¹ (Huber, 1967). If Q is a log
//! likelihood and the model is true, A⁻¹ and B⁻¹ serve as well.

mod hooks;
mod summed;
mod total;

use ddc_core::engine::Digest;
use ddc_core::{Clusters, Parameters, Problem, Shard, Shocks};
pub use hooks::{FirstSteps, Notes, SearchStart};
use ndarray::Array2;
pub use summed::Summed;

use super::{Estimator, Objective};
use crate::error::Error;
use crate::fit::Fit;
use crate::inference::Diagnosis;
use crate::settings::Settings;

/// What your own estimator maximises: a sum of terms that are independent of each other, such as one for each person.
/// [`CustomEstimator`] has an example.
///
/// Standard errors other than the bootstrap need terms that are smooth in the parameters, and a fit warns of kinks.
/// A term whose frequency is 0 is ignored, so it may be infinite.
///
/// Each start and each bootstrap sample gets its own clone, which may keep solvers from one call to the next.
pub trait Criterion: Clone + Send + Sync {
    /// For each term, how many independent observations it stands for: `vec![1.0; people]`, or the count of each
    /// cell of a table. The bootstrap draws those observations.
    fn frequencies(&self) -> Vec<f64>;

    /// Writes the terms, each of one observation, at values of all parameters.
    ///
    /// # Errors
    /// If there are none. A search then backs away. [`Error::other`] wraps an error of your own.
    fn evaluate(&mut self, parameters: &[f64], terms: &mut [f64]) -> Result<(), Error>;

    /// Writes the terms and, for one term after another, its derivatives in all parameters; and returns true. By default
    /// it returns false, and the derivatives are found by central differences.
    ///
    /// # Errors
    /// As [`evaluate`](Self::evaluate).
    fn evaluate_with_scores(
        &mut self,
        parameters: &[f64],
        terms: &mut [f64],
        scores: &mut [f64],
    ) -> Result<bool, Error> {
        let _ = (parameters, terms, scores);
        Ok(false)
    }

    /// Whether the terms are log likelihoods; by default not. Hessian and BHHH errors, and likelihood ratios, need that.
    fn is_likelihood(&self) -> bool {
        false
    }

    /// If the terms are integrals, chooses rules that make each this exact at the parameters, and returns the sum of their
    /// estimated errors. The rules must then stay as they are, so that the terms are smooth. By default it returns 0.
    ///
    /// # Errors
    /// As [`evaluate`](Self::evaluate).
    fn refine(&mut self, parameters: &[f64], tolerance: f64) -> Result<f64, Error> {
        let _ = (parameters, tolerance);
        Ok(0.0)
    }

    /// Runs before each search, in each bootstrap sample too. A criterion may fit a first stage here, or take a sequence of steps that
    /// change it. It returns where the search goes on from; by default it takes none, and returns nothing.
    ///
    /// # Errors
    /// If the steps cannot be taken. That start or that sample then fails.
    fn first_steps(&mut self, start: &SearchStart<'_>) -> Result<Option<FirstSteps>, Error> {
        let _ = start;
        Ok(None)
    }

    /// Whether the terms rest on something that was itself estimated from the data; by default not. The standard errors then come
    /// from [`influence`](Self::influence) or the bootstrap, and a likelihood counts as a pseudo-likelihood.
    fn has_first_stage(&self) -> bool {
        false
    }

    /// With a first stage: how far one more observation of each term moves the estimates, through the first stage too. It is by term
    /// and direction. The `directions` are rows of changes in all parameters, and the estimates move along those alone.
    ///
    /// # Errors
    /// By default it says that only the bootstrap holds.
    fn influence(&mut self, parameters: &[f64], directions: &Array2<f64>) -> Result<Array2<f64>, Error> {
        let _ = (parameters, directions);
        Err(Error::cannot("after a first stage, ask for the bootstrap or implement `influence`"))
    }

    /// Adds warnings and details to the fit, once, where the best search has ended. By default it adds none.
    ///
    /// # Errors
    /// Whatever is to end the fit.
    fn annotate(&mut self, parameters: &[f64], notes: &mut Notes<'_>) -> Result<(), Error> {
        let _ = (parameters, notes);
        Ok(())
    }
}

/// Maximises a [`Criterion`] of your own, with the library's search, checks of identification, standard errors and bootstrap.
///
/// | Setting | Default |
/// |---|---|
/// | [`standard_errors`](Self::standard_errors) | Hessian for a likelihood; otherwise the sandwich, which here is also the clustered kind |
/// | [`tolerance`](Self::tolerance) | 10⁻⁶ standard errors; 10⁻⁴ if the derivatives are differences |
/// | [`starts`](Self::starts), [`max_iterations`](Self::max_iterations) | 1, 500 |
///
/// ```
/// use ddc_core::Parameters;
/// use ddc_fit::{Criterion, CustomEstimator, Error};
///
/// /// Least squares for a mean.
/// #[derive(Clone)]
/// struct Squares(Vec<f64>);
///
/// impl Criterion for Squares {
///     fn frequencies(&self) -> Vec<f64> {
///         vec![1.0; self.0.len()]
///     }
///
///     fn evaluate(&mut self, parameters: &[f64], terms: &mut [f64]) -> Result<(), Error> {
///         for (term, value) in terms.iter_mut().zip(&self.0) {
///             *term = -(value - parameters[0]).powi(2);
///         }
///         Ok(())
///     }
/// }
///
/// let data = Squares([1.0, 3.0].repeat(50));
/// let fit = CustomEstimator::new("Least squares", data, &Parameters::new().free("mean", 0.0)).run()?;
/// let mean = fit.estimate("mean")?;
/// assert!((mean.value - 2.0).abs() < 1e-4 && (mean.std_error.unwrap() - 0.1).abs() < 1e-4);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct CustomEstimator<'a, C> {
    method: String,
    criterion: C,
    parameters: Parameters,
    model: Option<UserModel>,
    clusters: Option<Clusters>,
    data: Option<Digest>,
    settings: Settings<'a>,
}

#[derive(Clone, Debug)]
struct UserModel {
    problem: Problem,
    shocks: Box<dyn Shocks>,
}

impl<'a, C: Criterion> CustomEstimator<'a, C> {
    /// The estimator that reports call `method`, of these parameters.
    pub fn new(method: &str, criterion: C, parameters: &Parameters) -> Self {
        Self {
            method: method.into(),
            criterion,
            parameters: parameters.clone(),
            model: None,
            clusters: None,
            data: None,
            settings: Settings::new(),
        }
    }

    /// Says which model is estimated, so that the fit takes counterfactuals. The parameters must start with the
    /// model's. If there are more, all the shocks' [`named_parameters`](Shocks::named_parameters) must come next.
    #[must_use]
    pub fn model(self, problem: &Problem, shocks: &dyn Shocks) -> Self {
        Self { model: Some(UserModel { problem: problem.clone(), shocks: shocks.boxed() }), ..self }
    }

    /// Puts the terms, which must each have the frequency 1, in clusters. Clustered errors are then the default, and a bootstrap draws clusters.
    #[must_use]
    pub fn clusters(self, clusters: &Clusters) -> Self {
        Self { clusters: Some(clusters.clone()), ..self }
    }

    /// Gives numbers that tell these data from others, such as the observations themselves. Likelihood-ratio tests and checkpoints
    /// then refuse other data, which they otherwise know by the frequencies alone.
    #[must_use]
    pub fn data(self, numbers: &[f64]) -> Self {
        let mut digest = Digest::default();
        digest.add(&numbers.to_vec());
        Self { data: Some(digest), ..self }
    }

    crate::settings!(inference 'a, settings);

    fn summed(&self) -> Result<Summed<'_, C>, Error> {
        let parameters = self.settings.apply(self.parameters.clone())?;
        let mut summed = Summed::new(&self.method, self.criterion.clone(), parameters, &self.settings)?;
        summed.model = self.model.clone();
        summed.clusters = self.clusters.clone();
        if self
            .clusters
            .as_ref()
            .is_some_and(|clusters| summed.frequencies != vec![1.0; clusters.by_person().len()])
        {
            return Err(Error::cannot(
                "with clusters, there must be one term of frequency 1 for each of their members",
            ));
        }
        summed.is_known_smooth = false;
        summed.fitted_model(&summed.unknowns.parameters().values())?;
        summed.data.add(&summed.frequencies);
        summed.outcomes = self.data.as_ref().unwrap_or(&summed.data).hash();
        if self.data.is_some() {
            summed.data.add(&summed.outcomes);
        }
        Ok(summed)
    }

    /// Estimates.
    ///
    /// # Errors
    /// If a setting or a frequency is invalid, the parameters are not the model's, or the criterion fails at the start; or
    /// [`Error::NotConverged`], which holds the point reached.
    pub fn run(&self) -> Result<Fit, Error> {
        self.summed()?.run(None)
    }

    /// Runs one shard's bootstrap samples into the checkpoint of the [`job`](Self::job), for
    /// [`Job::merge`](ddc_core::Job::merge).
    ///
    /// # Errors
    /// As [`run`](Self::run), or if the errors are not by the bootstrap or the job has no file.
    pub fn run_shard(&self, shard: Shard) -> Result<(), Error> {
        self.summed()?.run(Some(shard)).map(drop)
    }

    /// As [`Nfxp::diagnose`](crate::Nfxp::diagnose). It shows whether the criterion's own derivatives are right.
    ///
    /// # Errors
    /// As there.
    pub fn diagnose(&self) -> Result<Diagnosis, Error> {
        self.summed()?.diagnose()
    }

    /// The sum of the terms, for other optimisers and samplers.
    ///
    /// # Errors
    /// If a setting or a frequency is invalid.
    pub fn objective<'c>(&self) -> Result<Objective<'c>, Error>
    where
        C: 'c,
    {
        self.summed()?.objective()
    }
}

impl<C: Criterion> Estimator for CustomEstimator<'_, C> {
    fn run(&self) -> Result<Fit, Error> {
        self.run()
    }

    fn run_shard(&self, shard: Shard) -> Result<(), Error> {
        self.run_shard(shard)
    }
}
