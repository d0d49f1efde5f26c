//! The compiled models behind a fit. A saved fit keeps only their fingerprints.

use std::any::Any;

use ddc_core::engine::{Digest, Fingerprint, covariates};
use ddc_core::{CustomShocks, Panel, Parameter, Parameters, Problem, Shocks};
use ddc_solve::Solution;
use serde::{Deserialize, Serialize};

use super::{Fit, SavedShocks};
use crate::error::Error;
use crate::likelihood::{LatentTypes, Structure, TypeModels};
use crate::warning::Warning;

#[derive(Clone, Debug, Serialize, Deserialize)]
struct FittedType {
    theta: Vec<f64>,
    /// Found when the fit is saved.
    fingerprint: Option<Fingerprint>,
    #[serde(skip)]
    problem: Option<Problem>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct FittedModel {
    /// The parameters of all types' models, as they declare them.
    pub(super) declared: Parameters,
    types: Vec<FittedType>,
    /// How many parameters of the shocks follow those of the models.
    pub(super) shock_parameters: usize,
    /// Missing from a saved fit until it is given again.
    #[serde(skip)]
    pub(super) population: Option<TypeModels>,
    choices: usize,
    /// The parameters of which each person had their own value.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) covariates: Vec<String>,
    /// By covariate: a digest of who has which value.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    covariate_digests: Vec<u64>,
    /// At the estimates. A user's family is missing from a saved fit until it is given again.
    #[serde(skip)]
    pub(super) shocks: Option<Box<dyn Shocks>>,
    /// Found when the fit is saved.
    #[serde(rename = "shocks")]
    saved_shocks: Option<SavedShocks>,
}

/// What tells a model from another in a saved result, near `theta`; none if it is invalid there.
pub fn model_fingerprint(problem: &Problem, theta: &[f64]) -> Option<Fingerprint> {
    let mut digest = Digest::default();
    for parameter in problem.parameters() {
        digest.add(&parameter.name().to_owned());
    }
    Some(digest.add_model(problem, theta).ok()?.finish())
}

/// Refuses a model that is not the one whose [`model_fingerprint`] at `theta` was saved.
///
/// # Errors
/// [`ddc_core::Error::OtherModel`].
pub fn check_saved_model(
    problem: &Problem,
    theta: &[f64],
    saved: Option<&Fingerprint>,
) -> Result<(), ddc_core::Error> {
    if model_fingerprint(problem, theta).zip(saved).and_then(|(now, then)| now.matches(then)) == Some(true) {
        return Ok(());
    }
    let difference = "with other parameters, states, utilities, transitions or discount".into();
    Err(ddc_core::Error::OtherModel { difference })
}

impl FittedModel {
    /// At values of all parameters, among which those of the shocks may be left out.
    pub(crate) fn new(structure: &Structure, all: &[f64]) -> Result<Self, Error> {
        let of_type = |(of_type, problem): (usize, &Problem)| FittedType {
            theta: structure.models.theta(of_type, all),
            fingerprint: None,
            problem: Some(problem.clone()),
        };
        let shock_parameters = structure.of_shocks(all.len()).len();
        Ok(Self {
            declared: structure.models.declared.clone(),
            types: structure.models.problems.iter().enumerate().map(of_type).collect(),
            shock_parameters,
            population: Some(structure.population.clone()),
            choices: structure.models.first().choice_count(),
            shocks: Some(if shock_parameters == 0 {
                structure.shocks.clone()
            } else {
                structure.shocks_at(all)?
            }),
            covariates: Vec::new(),
            covariate_digests: Vec::new(),
            saved_shocks: None,
        })
    }

    pub(crate) fn note_covariates(&mut self, panel: &Panel) {
        for covariate in covariates(panel) {
            let people = panel.people().zip(covariate.values.iter());
            let mut digests: Vec<u64> = people
                .map(|(person, value)| Digest::default().add(&person.id.to_owned()).add(value).hash())
                .collect();
            // The order of the people does not matter.
            digests.sort_unstable();
            self.covariates.push(covariate.name.clone());
            self.covariate_digests.push(Digest::default().add(&digests).hash());
        }
    }

    /// Whether it had each covariate of the other, with the same values.
    pub(super) fn has_covariates_of(&self, other: &Self) -> bool {
        let mut wanted = other.covariates.iter().zip(&other.covariate_digests);
        wanted.all(|wanted| self.covariates.iter().zip(&self.covariate_digests).any(|had| had == wanted))
    }

    /// That of one model, for parameters that start with its own. Those of the shocks may follow, and then any others.
    pub(crate) fn of_user(problem: &Problem, shocks: &dyn Shocks, all: &Parameters) -> Result<Self, Error> {
        let structure = Structure::new(&TypeModels::of(problem), shocks)?;
        let follow = |first: usize, wanted: &Parameters| {
            all.iter()
                .skip(first)
                .map(|parameter| parameter.name())
                .take(wanted.len())
                .eq(wanted.iter().map(|parameter| parameter.name()))
        };
        if !follow(0, &structure.models.declared) {
            return Err(Error::cannot(
                "the estimator's parameters must start with those of its model, in their order",
            ));
        }
        let of_shocks = shocks.named_parameters();
        let mut count = structure.models.declared.len();
        if follow(count, &of_shocks) {
            count += of_shocks.len();
        } else if all.len() > count {
            // One of the others may be the shocks' under another name, which quantities would then ignore.
            let names: Vec<&str> = of_shocks.iter().map(|parameter| parameter.name()).collect();
            return Err(Error::cannot(format!(
                "after the model's parameters must come all of the shocks', in this order: {}. Merge their `named_parameters`, and fix those that are known",
                names.join(", ")
            )));
        }
        Self::new(&structure, &all.values()[..count])
    }

    /// A user's family was checked near its starting values, but a search may have left those.
    pub(super) fn shocks_warning(&self) -> Option<Warning> {
        let shocks: &dyn Any = self.shocks.as_deref().filter(|_| self.shock_parameters > 0)?;
        let fault = shocks.downcast_ref::<CustomShocks>()?.check_consistency().err()?;
        Some(Warning::Specification {
            finding: format!("At the estimates, {fault}. Mend the family, or bound its parameters."),
        })
    }

    pub(super) fn type_count(&self) -> usize {
        self.types.len()
    }

    pub(super) fn shocks_name(&self) -> &str {
        self.shocks
            .as_ref()
            .map(|shocks| shocks.name())
            .or(self.saved_shocks.as_ref().map(SavedShocks::name))
            .unwrap_or_default()
    }

    /// The shocks at values of all parameters.
    pub(super) fn shocks_at(&self, all: &[f64]) -> Result<Box<dyn Shocks>, Error> {
        let missing = || {
            Error::cannot(format!(
                "the {} shocks are not the library's, so give them to `with_shocks` first",
                self.shocks_name()
            ))
        };
        let mut shocks = self.shocks.clone().ok_or_else(missing)?;
        if self.shock_parameters > 0 {
            shocks.set_parameters(&all[self.declared.len()..][..self.shock_parameters])?;
        }
        Ok(shocks)
    }

    /// Finds what stands for the models and the shocks in a file.
    pub(super) fn prepare_to_save(&mut self) {
        for FittedType { theta, fingerprint: kept, problem } in &mut self.types {
            *kept = kept.take().or_else(|| model_fingerprint(problem.as_ref()?, theta));
        }
        if let Some(shocks) = &self.shocks {
            self.saved_shocks = Some(SavedShocks::of(&**shocks, self.choices));
        }
    }

    /// Restores the shocks after reading, and says whether all fits so many parameters.
    pub(super) fn restore(&mut self, parameters: usize) -> bool {
        self.shocks = self.saved_shocks.as_ref().and_then(|saved| saved.restore(None).ok());
        !self.types.is_empty()
            && self.saved_shocks.is_some()
            && self.declared.len().saturating_add(self.shock_parameters) <= parameters
    }
}

impl Fit {
    pub(super) fn model(&self) -> Result<&FittedModel, Error> {
        self.description.model.as_ref().ok_or_else(no_model)
    }

    /// The model; with latent types, that of type 0. There is none if the estimator had no compiled model,
    /// or if the fit was read and has not been given [its model](Self::with_model).
    pub fn problem(&self) -> Option<&Problem> {
        self.description.model.as_ref()?.types[0].problem.as_ref()
    }

    /// The shocks, at the estimates, if there is a model.
    pub fn shocks(&self) -> Option<&dyn Shocks> {
        self.description.model.as_ref()?.shocks.as_deref()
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
    /// As [`ddc_solve::solve`], or if the people had covariates.
    pub fn solutions(&self) -> Result<Vec<Solution>, Error> {
        let model = self.model()?;
        if let Some(name) = model.covariates.first().cloned() {
            let reason = "one solution would treat all people alike; put a person's values in the fit's `theta`, and solve at that".into();
            return Err(ddc_core::Error::InvalidCovariate { name, reason }.into());
        }
        let shocks = model.shocks_at(&self.all_parameters().values())?;
        let solve = |FittedType { theta, problem, .. }: &FittedType| {
            let problem = problem.as_ref().ok_or_else(|| {
                Error::cannot("the fit was read from a file, so give it `with_model` first")
            })?;
            Ok(ddc_solve::solve(problem, theta, &*shocks)?)
        };
        model.types.iter().map(solve).collect()
    }

    /// Gives a fit that was read its model again, for [`solution`](Self::solution), reports and samplers. The model must
    /// have the utilities, the transitions and the discount that it had, within rounding.
    ///
    /// ```
    /// use ddc_core::Model;
    /// use ddc_fit::{Fit, Nfxp};
    /// use ddc_models::{Bus, Engine};
    ///
    /// let bus = Bus::group4().compile()?;
    /// let text = serde_json::to_string(&Nfxp::new(&bus, &Bus::group4_counts(&bus)?).run()?)?;
    ///
    /// let fit = serde_json::from_str::<Fit>(&text)?.with_model(&bus)?;
    /// let subsidised = ddc_solve::Scenario::new(&bus).scale("RC", 0.5).long_run_share("share", Engine::Replace)?;
    /// assert!(fit.with_quantities(&[subsidised])?.estimate("share")?.std_error.is_some());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// [`ddc_core::Error::OtherModel`] if it is another model, or the fit has latent types or no model.
    pub fn with_model(self, problem: &Problem) -> Result<Self, Error> {
        self.with_population(TypeModels::of(problem))
    }

    /// As [`with_model`](Self::with_model), for latent types.
    ///
    /// # Errors
    /// As there.
    pub fn with_types<S, C>(self, types: &LatentTypes<S, C>) -> Result<Self, Error> {
        self.with_population(types.population.clone())
    }

    fn with_population(mut self, population: TypeModels) -> Result<Self, Error> {
        let problems = &population.problems;
        let model = self.description.model.as_mut().ok_or_else(no_model)?;
        model.prepare_to_save();
        if problems.len() != model.types.len() {
            let difference = format!("with {} types, not {}", model.types.len(), problems.len());
            return Err(ddc_core::Error::OtherModel { difference }.into());
        }
        for (fitted, problem) in model.types.iter_mut().zip(problems) {
            check_saved_model(problem, &fitted.theta, fitted.fingerprint.as_ref())?;
            fitted.problem = Some(problem.clone());
        }
        let saved = self
            .common
            .all_parameters
            .iter()
            .skip(model.declared.len() + model.shock_parameters)
            .map(Parameter::name);
        if problems.len() > 1 && !saved.eq(population.coefficients().iter().map(Parameter::name)) {
            return Err(ddc_core::Error::OtherModel {
                difference: "with other covariates of the type probabilities".into(),
            }
            .into());
        }
        model.population = Some(population);
        Ok(self)
    }

    /// Gives a fit that was read its [`CustomShocks`](ddc_core::CustomShocks) again. They take the estimated parameters.
    ///
    /// # Errors
    /// If they are other shocks, or the fit has no model.
    pub fn with_shocks(mut self, shocks: &dyn Shocks) -> Result<Self, Error> {
        let model = self.description.model.as_mut().ok_or_else(no_model)?;
        model.prepare_to_save();
        model.shocks = model.saved_shocks.as_ref().map(|saved| saved.restore(Some(shocks))).transpose()?;
        Ok(self)
    }
}

/// Refuses models that are not those of a fit, type for type.
///
/// # Errors
/// [`ddc_core::Error::OtherModel`].
pub fn check_fitted_models(fit: &Fit, problems: &[Problem]) -> Result<(), ddc_core::Error> {
    let other = |difference: String| ddc_core::Error::OtherModel { difference };
    let none = || other("or to none: it has no compiled model, or was not given `with_model`".into());
    let types = &fit.description.model.as_ref().ok_or_else(none)?.types;
    if types.len() != problems.len() {
        return Err(other(format!("with {} latent types, not {}", types.len(), problems.len())));
    }
    for (fitted, problem) in types.iter().zip(problems) {
        fitted.problem.as_ref().ok_or_else(none)?.check_same(problem)?;
    }
    Ok(())
}

fn no_model() -> Error {
    Error::cannot(
        "the estimator of this fit had no compiled model; use the fit's `theta`, or `with_functions`",
    )
}
