//! Permanent unobserved types.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::hash::Hash;
use std::sync::Arc;

use ddc_core::engine::Models;
use ddc_core::{Compiled, Integration, Logit, Panel, Parameters, Problem, Shocks};
use ndarray::{Array2, aview1};

use crate::detail::Detail;
use crate::error::Error;

#[derive(Clone)]
struct Covariate {
    name: String,
    of_state: Arc<dyn Fn(usize) -> f64 + Send + Sync>,
}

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
pub struct Population {
    pub(crate) problems: Vec<Problem>,
    covariates: Vec<Covariate>,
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
            let of_state = Arc::new(move |state: usize| of_state(&model.states()[state]));
            self.population.covariates.push(Covariate { name: name.into(), of_state });
        }
        self
    }
}

impl Population {
    /// One type.
    pub fn of(problem: &Problem) -> Self {
        Self { problems: vec![problem.clone()], covariates: Vec::new() }
    }

    /// Several.
    pub fn of_types<S, C>(types: &LatentTypes<S, C>) -> Self {
        types.population.clone()
    }

    /// Its models, if they fit together.
    pub fn models(&self) -> Result<Models, Error> {
        let first = self.problems.first().ok_or_else(|| Error::cannot("there are no types"))?;
        let mut models = Models::of(first);
        for (of_type, other) in self.problems.iter().enumerate().skip(1) {
            if !other.has_same_states(first) {
                return Err(Error::cannot(format!(
                    "the model of type {of_type} differs from that of type 0 in its states or their order, its choices or its horizon"
                )));
            }
            models.push(other)?;
        }
        Ok(models)
    }

    pub(crate) fn default_shocks(&self) -> Box<dyn Shocks> {
        if self.problems.iter().any(Problem::is_non_separable) {
            Box::new(Integration::new())
        } else {
            Box::new(Logit)
        }
    }

    /// By person: a 1, and the covariates of the type probabilities.
    pub fn covariates(&self, panel: &Panel) -> Result<Array2<f64>, Error> {
        let mut all = Array2::ones((panel.person_count(), 1 + self.covariates.len()));
        for (person, mut row) in panel.people().zip(all.rows_mut()) {
            for (value, Covariate { name, of_state }) in row.iter_mut().skip(1).zip(&self.covariates) {
                *value = of_state(person.observations[0].state());
                if !value.is_finite() {
                    return Err(Error::cannot(format!(
                        "the covariate {name} of person {} is {value}",
                        person.id
                    )));
                }
            }
        }
        Ok(all)
    }

    /// The coefficients of the type probabilities, type after type.
    pub fn coefficients(&self) -> Parameters {
        let of_type = |s: usize| {
            let slopes = self.covariates.iter().map(move |covariate| format!("type_{s}:{}", covariate.name));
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

/// Each person's probability of each type, given all their data: at the estimates of a fit, or over a posterior.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct TypeProbabilities {
    /// The people, in the order of the panel.
    pub ids: Vec<String>,
    /// By person and type.
    pub probabilities: Array2<f64>,
}

impl Detail for TypeProbabilities {
    const NAME: &'static str = "type_probabilities";
}

/// The mean of people's probabilities of each type, before their choices are seen.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct TypeShares {
    /// The distinct rows of a 1 and the covariates.
    covariates: Array2<f64>,
    /// The part of the people who have each.
    weights: Vec<f64>,
}

impl TypeShares {
    /// Those of the people of a panel, with their weights.
    pub fn new(population: &Population, panel: &Panel) -> Result<Self, Error> {
        let by_person = population.covariates(panel)?;
        let mut groups = BTreeMap::new();
        for (covariates, person) in by_person.outer_iter().zip(panel.people()) {
            let bits: Vec<u64> = covariates.iter().map(|covariate| covariate.to_bits()).collect();
            *groups.entry(bits).or_insert(0.0) += person.weight / panel.person_count() as f64;
        }
        let rows: Vec<&Vec<u64>> = groups.keys().collect();
        Ok(Self {
            covariates: Array2::from_shape_fn((rows.len(), by_person.ncols()), |(i, j)| {
                f64::from_bits(rows[i][j])
            }),
            weights: groups.into_values().collect(),
        })
    }

    /// What they are called in a table, for so many types.
    pub fn names(types: usize) -> Vec<String> {
        (0..types).map(|of_type| format!("share_{of_type}")).collect()
    }

    /// Their values at these coefficients of the type probabilities.
    pub fn at(&self, coefficients: &[f64]) -> Vec<f64> {
        aview1(&self.weights)
            .dot(&log_type_probabilities(coefficients, &self.covariates).mapv(f64::exp))
            .to_vec()
    }

    /// Whether it takes so many coefficients for each type, which a file need not.
    pub fn fits(&self, coefficients: usize) -> bool {
        self.covariates.dim() == (self.weights.len(), coefficients)
    }
}

/// The log probability of each type, by person, for people's covariates after a 1.
pub(crate) fn log_type_probabilities(coefficients: &[f64], covariates: &Array2<f64>) -> Array2<f64> {
    let by_type = coefficients.chunks_exact(covariates.ncols());
    let mut logs = Array2::zeros((covariates.nrows(), 1 + by_type.len()));
    for (covariates, mut logs) in covariates.outer_iter().zip(logs.outer_iter_mut()) {
        for (log, coefficients) in logs.iter_mut().skip(1).zip(by_type.clone()) {
            *log = coefficients
                .iter()
                .zip(&covariates)
                .map(|(coefficient, covariate)| coefficient * covariate)
                .sum();
        }
        logs -= ddc_math::slice::log_sum_exp(logs.iter().copied());
    }
    logs
}
