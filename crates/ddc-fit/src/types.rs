//! Permanent unobserved types.

use std::fmt::Debug;
use std::hash::Hash;
use std::sync::Arc;

use ddc_core::{Compiled, Parameters, Problem};
use ndarray::Array2;

type Covariate = dyn Fn(usize) -> f64 + Send + Sync;

/// A population of several types, each with a model of its own, whose type is not observed.
///
/// The models must have the same states and choices in the same order; list all states as initial
/// ones if the types reach them differently. Utilities, discounts and transitions may differ. A
/// parameter with the same name in several models is common to them, and must be declared alike.
///
/// A person is of type s with a probability that is a logit in the [covariates](Self::covariate) of
/// their first observed state. Type 0 is the base, and the coefficients are named `type_1`,
/// `type_1:mileage` and so on. A fit also reports the mean probabilities, `share_0`, `share_1`, ….
///
/// ```
/// # use ddc_core::{Compiled, Panel};
/// use ddc_fit::{Error, Fit, LatentTypes, Nfxp};
///
/// fn two_types(models: &[Compiled<u32, bool>; 2], panel: &Panel) -> Result<Fit, Error> {
///     let types = LatentTypes::new(models).covariate("wear", |&wear| f64::from(wear));
///     Nfxp::with_types(&types, panel).run()
/// }
/// ```
pub struct LatentTypes<S, C> {
    models: Vec<Compiled<S, C>>,
    pub(crate) population: Population,
}

/// The same without the user's types. One model alone is a population too.
#[derive(Clone)]
pub(crate) struct Population {
    pub(crate) problems: Vec<Problem>,
    pub(crate) covariates: Vec<(String, Arc<Covariate>)>,
}

impl<S, C> LatentTypes<S, C>
where
    S: Eq + Hash + Debug + Send + Sync + 'static,
    C: Copy + Eq + Debug + Send + Sync + 'static,
{
    /// One type for each model. An estimator checks that they fit together.
    pub fn new(models: &[Compiled<S, C>]) -> Self {
        let problems = models.iter().map(|model| Problem::clone(model)).collect();
        Self { models: models.to_vec(), population: Population { problems, covariates: Vec::new() } }
    }

    /// Lets the type probabilities depend on a function of the first observed state. With an
    /// indicator for each such state but one, they are free in every one.
    #[must_use]
    pub fn covariate(mut self, name: &str, of_state: impl Fn(&S) -> f64 + Send + Sync + 'static) -> Self {
        if let Some(model) = self.models.first().cloned() {
            self.population
                .covariates
                .push((name.into(), Arc::new(move |state| of_state(&model.states()[state]))));
        }
        self
    }
}

impl Population {
    /// The coefficients of the type probabilities, type after type.
    pub(crate) fn coefficients(&self) -> Parameters {
        let of_type = |s: usize| {
            let slopes = self.covariates.iter().map(move |(name, _)| format!("type_{s}:{name}"));
            std::iter::once(format!("type_{s}")).chain(slopes)
        };
        (1..self.problems.len()).flat_map(of_type).fold(Parameters::new(), |all, name| all.free(name, 0.0))
    }
}

impl Debug for Population {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("LatentTypes")
            .field("models", &self.problems)
            .field("covariates", &self.covariates.len())
            .finish()
    }
}

impl<S, C> Debug for LatentTypes<S, C> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.population.fmt(f)
    }
}

/// Each person's probability of each type, given all their data, at the estimates.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct TypeProbabilities {
    /// The people, in the order of the panel.
    pub ids: Vec<String>,
    /// By person and type.
    pub probabilities: Array2<f64>,
}

/// Writes the log probabilities of the types, for a person's covariates after a 1.
pub(crate) fn log_type_probabilities(coefficients: &[f64], covariates: &[f64], logs: &mut [f64]) {
    let indices = coefficients
        .chunks_exact(covariates.len())
        .map(|own| own.iter().zip(covariates).map(|(b, z)| b * z).sum());
    logs.iter_mut().zip(std::iter::once(0.0).chain(indices)).for_each(|(log, index)| *log = index);
    let total = ddc_math::slice::log_sum_exp(logs.iter().copied());
    logs.iter_mut().for_each(|log| *log -= total);
}
