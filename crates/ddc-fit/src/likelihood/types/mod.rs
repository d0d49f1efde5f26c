//! Permanent unobserved types.

mod probabilities;

use std::fmt::Debug;
use std::hash::Hash;
use std::sync::Arc;

use ddc_core::engine::{Models, derive};
use ddc_core::{Compiled, Integration, Logit, Panel, Parameters, Problem, Shocks};
use ddc_solve::Scenario;
use ddc_solve::engine::{TypeMix, scenario_of_types};
use ndarray::Array2;
use probabilities::log_type_probabilities;
pub use probabilities::{TypeProbabilities, TypeShares};

use super::Nodes;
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
/// [`RandomCoefficients`](crate::RandomCoefficients) give types too, whose probabilities are known.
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
    pub(super) models: Vec<Compiled<S, C>>,
    pub(crate) population: TypeModels,
}

/// The same without the user's types. One model alone is a population too.
#[derive(Clone)]
pub struct TypeModels {
    pub(crate) problems: Vec<Problem>,
    covariates: Vec<Covariate>,
    /// If the types are the points of random coefficients, whose probabilities are known.
    pub(crate) nodes: Option<Arc<Nodes>>,
}

impl<S, C> LatentTypes<S, C>
where
    S: Eq + Hash + Debug + Send + Sync + 'static,
    C: Copy + Eq + Debug + Send + Sync + 'static,
{
    /// One type for each model. An estimator checks that they fit together.
    pub fn new(models: &[Compiled<S, C>]) -> Self {
        let problems = models.iter().map(|model| Problem::clone(model)).collect();
        Self {
            models: models.to_vec(),
            population: TypeModels { problems, covariates: Vec::new(), nodes: None },
        }
    }

    /// Types of one model that differ in some parameters. Each is given by its name and by its starting value for each type, and becomes
    /// `name_0`, `name_1` and so on. The types share one compilation, and a scenario can still change `name` for all of them.
    ///
    /// ```
    /// use ddc_core::{Logit, Model};
    /// use ddc_fit::{LatentTypes, Nfxp};
    /// use ddc_models::{Bus, Engine};
    /// use ddc_solve::Simulation;
    ///
    /// let bus = Bus::group4().compile()?;
    /// let types = LatentTypes::differing_in(&bus, &[("RC", &[3.0, 8.0])])?;
    /// let panel = types.simulate(&Simulation::new(200, 100), &types.parameters()?.values(), &Logit)?.panel;
    /// let subsidised = types.scenario()?.scale("RC", 0.5).long_run_share("replacements", Engine::Replace)?;
    /// let fit = Nfxp::with_types(&types, &panel).starts(1).run()?.with_quantities(&[subsidised])?;
    /// assert!(fit.estimate("RC_0")?.value < fit.estimate("RC_1")?.value && fit.warnings().is_empty());
    /// # Ok::<(), ddc_fit::Error>(())
    /// ```
    ///
    /// # Errors
    /// If a name is unknown, or the parameters do not all have the same two or more values.
    pub fn differing_in(model: &Compiled<S, C>, parameters: &[(&str, &[f64])]) -> Result<Self, Error> {
        let count = parameters.first().map_or(0, |(_, values)| values.len());
        if count < 2 || parameters.iter().any(|(_, values)| values.len() != count) {
            return Err(Error::cannot(
                "each parameter that differs needs one value for each of two or more types",
            ));
        }
        let names: Vec<&str> = parameters.iter().map(|(name, _)| *name).collect();
        let mut models = Vec::new();
        for of_type in 0..count {
            let mut added = Parameters::new();
            for (name, values) in parameters {
                let declared = &model.parameters()[model.parameters().position(name)?];
                let (lower, upper) = declared.bounds();
                added = added
                    .bounded(format!("{name}_{of_type}"), values[of_type], lower, upper)
                    .fixed_if(declared.is_fixed());
            }
            models.push(derive(model, &names, &added, |_, theta| {
                Ok(theta[theta.len() - names.len()..].to_vec())
            })?);
        }
        Ok(Self::new(&models))
    }

    /// The parameters of all types' models, and then the coefficients of the type probabilities.
    ///
    /// # Errors
    /// If the models do not fit together.
    pub fn parameters(&self) -> Result<Parameters, Error> {
        let mut parameters = self.population.models()?.declared;
        parameters.merge(&self.population.coefficients())?;
        Ok(parameters)
    }

    /// The scenario whose quantities are means over the types. A person's type probabilities follow their first state, and standard
    /// errors allow for the estimates of those. [`differing_in`](Self::differing_in) has an example.
    ///
    /// # Errors
    /// If the models do not fit together.
    pub fn scenario(&self) -> Result<Scenario<S, C>, Error> {
        let population = self.population.clone();
        population.models()?;
        let mix = TypeMix {
            coefficients: population
                .coefficients()
                .iter()
                .map(|coefficient| coefficient.name().into())
                .collect(),
            probabilities: Box::new(move |coefficients, state| population.probabilities(coefficients, state)),
        };
        Ok(scenario_of_types(&self.models[0], &self.population.problems, mix))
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

impl TypeModels {
    /// One type.
    pub fn of(problem: &Problem) -> Self {
        Self { problems: vec![problem.clone()], covariates: Vec::new(), nodes: None }
    }

    /// Several.
    pub fn of_types<S, C>(types: &LatentTypes<S, C>) -> Self {
        types.population.clone()
    }

    /// Its models, if they fit together.
    pub fn models(&self) -> Result<Models, Error> {
        let first = self.problems.first().ok_or_else(|| Error::cannot("there are no types"))?;
        if self.nodes.is_some() && !self.covariates.is_empty() {
            return Err(Error::cannot(
                "random coefficients have no type probabilities to take a covariate; put it in the utility",
            ));
        }
        let mut models = Models::of(first);
        for (of_type, other) in self.problems.iter().enumerate().skip(1) {
            other.refuse_hidden_part("a mixture of latent types")?;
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
        (1..self.estimated_count()).flat_map(of_type).fold(Parameters::new(), |all, name| all.free(name, 0.0))
    }

    /// The number of types whose probabilities are estimated.
    pub fn estimated_count(&self) -> usize {
        if self.nodes.is_some() || self.problems.len() < 2 { 0 } else { self.problems.len() }
    }

    /// What a report says of them, such as ", 2 latent types".
    pub fn label(&self) -> String {
        match self.problems.len() {
            points if self.nodes.is_some() => format!(", random coefficients on {points} points"),
            1 => String::new(),
            types => format!(", {types} latent types"),
        }
    }

    /// The log probability of each type, by person, for people's covariates after a 1.
    pub(crate) fn log_priors(&self, coefficients: &[f64], covariates: &Array2<f64>) -> Array2<f64> {
        match &self.nodes {
            Some(nodes) => Array2::from_shape_fn((covariates.nrows(), self.problems.len()), |(_, node)| {
                nodes.log_weights[node]
            }),
            None => log_type_probabilities(coefficients, covariates),
        }
    }

    /// The probability of each type for a person who is first seen in a state.
    pub(super) fn probabilities(&self, coefficients: &[f64], state: usize) -> Vec<f64> {
        let covariate = |(_, place): (usize, usize)| {
            place.checked_sub(1).map_or(1.0, |place| (self.covariates[place].of_state)(state))
        };
        let covariates = Array2::from_shape_fn((1, 1 + self.covariates.len()), covariate);
        self.log_priors(coefficients, &covariates).iter().map(|log| log.exp()).collect()
    }
}

impl Debug for TypeModels {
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
