//! A posterior as it is stored. The names of all fields that it reaches belong to the format.

use std::sync::Arc;

use ddc_core::engine::{Fingerprint, Models};
use ddc_core::{Problem, Shocks};
use ddc_fit::engine::{ChoiceTable, TypeModels, Version, check_saved_model, model_fingerprint};
use ddc_fit::{LatentTypes, PersonCoefficients, SavedShocks, TypeProbabilities};
use ddc_math::SimdLevel;
use ddc_mix::Normalisation;
use serde::{Deserialize, Serialize};

use super::{Draw, IdentifiedSets, LogitTest, ModelChecks, MoveRecord, Posterior, Trace};
use crate::prior::MixturePrior;
use crate::space::{Family, Point, Sampled, Simplex, Space, Types, Use};
use crate::{Error, Prior, ProfileSets, SerialReport, Warning};

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Format {
    #[serde(rename = "ddc posterior")]
    Posterior,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum SavedFamily {
    Known(SavedShocks),
    Mixture { prior: Box<Prior>, normalisation: Normalisation, rescaled: bool },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct SavedSummary {
    name: String,
    identified_set95: Option<(f64, f64)>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct SavedTypes {
    /// From type 1 on.
    models: Vec<Option<Fingerprint>>,
    space: Types,
    probabilities: Option<TypeProbabilities>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    coefficients: Option<PersonCoefficients>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct SavedChain {
    points: Vec<Point>,
    log_densities: Vec<f64>,
    /// By summary.
    columns: Vec<Vec<f64>>,
}

/// A [`Posterior`] in its versioned format, for serde: every draw, the prior, the warnings and the counts of the choices,
/// and each person's probabilities of any latent types, but not the model's code or the people's histories. With its model it is a posterior again, and takes new quantities.
///
/// ```
/// use ddc_core::Model;
/// use ddc_mcmc::{Sampler, SavedPosterior};
/// use ddc_models::{Bus, Engine};
///
/// let bus = Bus::group4().compile()?;
/// let counts = Bus::group4_counts(&bus)?;
/// let logit = ddc_fit::Nfxp::new(&bus, &counts).run()?;
/// let text = serde_json::to_string(&Sampler::new(&bus, &counts).around(&logit).warm_up(20).draws(20).run()?)?;
///
/// let posterior = serde_json::from_str::<SavedPosterior>(&text)?.with_model(&bus)?;
/// let subsidised = ddc_solve::Scenario::new(&bus).scale("RC", 0.5).long_run_share("share", Engine::Replace)?;
/// assert!(posterior.with_quantities(&[subsidised])?.summary("share")?.mean > 0.0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SavedPosterior {
    format: Format,
    format_version: Version<1>,
    model: Option<Fingerprint>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    types: Option<SavedTypes>,
    names: Vec<String>,
    reference: Vec<f64>,
    sampled: Vec<Sampled>,
    simplexes: Vec<Simplex>,
    reported: Vec<usize>,
    held: Vec<usize>,
    shocks: SavedFamily,
    setup_warnings: Vec<Warning>,
    run_warnings: Vec<Warning>,
    choices: ChoiceTable,
    /// Whether `choices` has the fitted counts too.
    is_fitted: bool,
    summaries: Vec<SavedSummary>,
    quantities: usize,
    identified_sets: Option<IdentifiedSets>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    profile_sets: Option<ProfileSets>,
    moves: Vec<MoveRecord>,
    evaluations: u64,
    failures: u64,
    #[serde(default)]
    divergences: u64,
    #[serde(default)]
    logit_test: Option<LogitTest>,
    #[serde(default)]
    model_checks: Option<ModelChecks>,
    simd_level: SimdLevel,
    is_prior: bool,
    serial: Option<SerialReport>,
    chains: Vec<SavedChain>,
    #[serde(skip)]
    given_shocks: Option<Box<dyn Shocks>>,
}

impl From<Posterior> for SavedPosterior {
    fn from(posterior: Posterior) -> Self {
        let Space {
            models,
            types,
            reference,
            sampled,
            simplexes,
            family,
            names,
            reported,
            held,
            warnings,
            ..
        } = Space::clone(&posterior.space);
        let problem = models.first();
        let fingerprint =
            |of_type: usize| model_fingerprint(&models.problems[of_type], &models.theta(of_type, &reference));
        let fitted = posterior
            .fitted
            .clone()
            .or_else(|| posterior.serial.as_ref().and_then(|_| posterior.choice_table().ok()));
        let unfitted =
            || ChoiceTable::new(problem, &posterior.counts, &vec![0.0; posterior.counts.by_option().len()]);
        let chain = |(index, Trace { points, log_densities, .. }): (usize, Trace)| {
            let columns = posterior
                .summaries
                .iter()
                .filter_map(|summary| Some(summary.chains.by_chain().nth(index)?.to_vec()));
            SavedChain { points, log_densities, columns: columns.collect() }
        };
        let summaries = posterior.summaries.iter().map(|summary| SavedSummary {
            name: summary.name.clone(),
            identified_set95: summary.identified_set95,
        });
        Self {
            format: Format::Posterior,
            format_version: Version,
            model: fingerprint(0),
            types: types.map(|space| SavedTypes {
                models: (1..models.count()).map(fingerprint).collect(),
                space,
                probabilities: posterior.type_probabilities,
                coefficients: posterior.person_coefficients,
            }),
            names,
            reference,
            sampled,
            simplexes,
            reported,
            held,
            shocks: match family {
                Family::Known(shocks) => {
                    SavedFamily::Known(SavedShocks::of(&*shocks, problem.choice_count()))
                }
                Family::Mixture { prior, normalisation, rescaled } => {
                    SavedFamily::Mixture { prior: prior.stated.into(), normalisation, rescaled }
                }
            },
            setup_warnings: warnings,
            run_warnings: posterior.run_warnings,
            is_fitted: fitted.is_some(),
            choices: fitted.unwrap_or_else(unfitted),
            summaries: summaries.collect(),
            quantities: posterior.summaries.len() - posterior.first_quantity,
            identified_sets: posterior.identified_sets,
            profile_sets: posterior.profile_sets,
            moves: posterior.moves.to_vec(),
            evaluations: posterior.evaluations,
            failures: posterior.failures,
            divergences: posterior.divergences,
            logit_test: posterior.logit_test,
            model_checks: posterior.model_checks,
            simd_level: posterior.simd_level,
            is_prior: posterior.is_prior,
            serial: posterior.serial,
            chains: posterior.traces.into_iter().enumerate().map(chain).collect(),
            given_shocks: None,
        }
    }
}

impl SavedPosterior {
    /// Gives the [`CustomShocks`](ddc_core::CustomShocks) that the sampler took as known, which a file cannot hold.
    #[must_use]
    pub fn with_shocks(self, shocks: &dyn Shocks) -> Self {
        Self { given_shocks: Some(shocks.boxed()), ..self }
    }

    /// The posterior again. The model must have the utilities, the transitions and the discount that it had, within rounding.
    ///
    /// # Errors
    /// [`ddc_core::Error::OtherModel`] if it is another model; [`Error::InvalidDraws`] if the file's parts do not agree;
    /// or if shocks of your own are missing or different.
    pub fn with_model(self, problem: &Problem) -> Result<Posterior, Error> {
        self.with_population(TypeModels::of(problem))
    }

    /// As [`with_model`](Self::with_model), for latent types.
    ///
    /// # Errors
    /// As there.
    pub fn with_types<S, C>(self, types: &LatentTypes<S, C>) -> Result<Posterior, Error> {
        self.with_population(TypeModels::of_types(types))
    }

    /// Refuses models that are not those that were saved.
    fn check_models(&self, population: &TypeModels, models: &Models) -> Result<(), ddc_core::Error> {
        let saved: Vec<_> =
            [&self.model].into_iter().chain(self.types.iter().flat_map(|types| &types.models)).collect();
        let other = |difference: String| Err(ddc_core::Error::OtherModel { difference });
        if saved.len() != models.count() {
            return other(format!("with {} latent types, not {}", saved.len(), models.count()));
        }
        if self.reference.len() < models.declared.len() {
            return other("with other parameters".into());
        }
        for (of_type, (problem, saved)) in models.problems.iter().zip(saved).enumerate() {
            check_saved_model(problem, &models.theta(of_type, &self.reference), saved.as_ref())?;
        }
        let coefficients = population.coefficients();
        let saved = self.names.iter().skip(models.declared.len());
        if self.types.is_some() && !saved.eq(coefficients.iter().map(|coefficient| coefficient.name())) {
            return other("with other covariates of the type probabilities".into());
        }
        Ok(())
    }

    fn with_population(self, population: TypeModels) -> Result<Posterior, Error> {
        let models = population.models()?;
        self.check_models(&population, &models)?;
        let problem = &models.first().clone();
        let person_coefficients = self.types.as_ref().and_then(|types| types.coefficients.clone());
        let (types, type_probabilities) =
            self.types.map_or((None, None), |types| (Some(types.space), types.probabilities));
        let family = match self.shocks {
            SavedFamily::Known(saved) => Family::Known(saved.restore(self.given_shocks.as_deref())?),
            SavedFamily::Mixture { prior, normalisation, rescaled } => {
                let prior = Box::new(MixturePrior::new(&prior, problem.choice_count().max(2) - 1)?);
                Family::Mixture { prior, normalisation, rescaled }
            }
        };
        let count = self.reference.len();
        let space = Arc::new(Space {
            used_for: Use::Posterior,
            can_end: models.can_end(),
            population,
            models,
            types,
            tolerances: vec![0.0; count],
            reference: self.reference,
            sampled: self.sampled,
            simplexes: self.simplexes,

            family,
            names: self.names,
            reported: self.reported,
            held: self.held,
            warnings: self.setup_warnings,
        });
        let draws = self.chains.first().map_or(0, |chain| chain.points.len());
        let is_whole = |SavedChain { points, log_densities, columns }: &SavedChain| {
            [points.len(), log_densities.len()] == [draws; 2]
                && columns.len() == self.summaries.len()
                && columns.iter().all(|column| column.len() == draws)
                && points.iter().all(|point| space.has_shape_of(point) && Draw::new(&space, point).is_ok())
        };
        let mut positions = space
            .reported
            .iter()
            .chain(&space.held)
            .chain(space.sampled.iter().map(|sampled| &sampled.position));
        let fits = |Types { labels, shares }: &Types| {
            labels.fits(count)
                && shares.fits((count - space.declared_count()) / (space.models.count() - 1).max(1))
        };
        let is_sound = draws > 0
            && space.types.as_ref().is_none_or(fits)
            && space.names.len() == count
            && positions.all(|&position| position < count)
            && space.simplexes.iter().all(|simplex| space.reference.get(simplex.positions.clone()).is_some())
            && self.quantities <= self.summaries.len()
            && self.choices.is_sound()
            && self
                .identified_sets
                .as_ref()
                .is_none_or(|sets| sets.inside.len() == draws * self.chains.len())
            && self.chains.iter().all(is_whole);
        if !is_sound {
            return Err(Error::InvalidDraws {
                reason: "the parts of the saved posterior do not agree; it is damaged",
            });
        }

        let names: Vec<String> = self.summaries.iter().map(|summary| summary.name.clone()).collect();
        let traces = self.chains.into_iter().map(|SavedChain { points, log_densities, columns }| Trace {
            points,
            columns,
            log_densities,
        });
        let counts = Arc::new(self.choices.counts(problem)?);
        let mut posterior = Posterior::new(&space, &names, self.quantities, traces.collect(), &counts)?;
        for (summary, saved) in posterior.summaries.iter_mut().zip(self.summaries) {
            summary.identified_set95 = saved.identified_set95;
        }
        posterior = self.profile_sets.into_iter().try_fold(posterior, Posterior::with_profile_sets)?;
        for record in self.moves {
            posterior.moves[record.kind as usize] = record;
        }
        Ok(Posterior {
            fitted: self.is_fitted.then_some(self.choices),
            type_probabilities,
            person_coefficients,
            identified_sets: self.identified_sets,
            evaluations: self.evaluations,
            failures: self.failures,
            divergences: self.divergences,
            logit_test: self.logit_test,
            model_checks: self.model_checks,
            simd_level: self.simd_level,
            run_warnings: self.run_warnings,
            is_prior: self.is_prior,
            serial: self.serial,
            ..posterior
        })
    }
}
