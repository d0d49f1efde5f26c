//! Setting up a run.

use std::sync::{Arc, OnceLock};

use ddc_core::engine::{Digest, Identity, Purpose, stream};
use ddc_core::{Panel, Problem, Shard, Shocks, TransitionCounts};
use ddc_fit::engine::{Evidence, Sample, TypeModels};
use ddc_fit::{Fit, LatentTypes};

use crate::error::cannot_sample;
use crate::mixture::{Chain, Survey};
use crate::posterior::{Benchmarks, ReducedForm};
use crate::prior_draws::PriorDraws;
use crate::run::Run;
use crate::settings::Settings;
use crate::space::{Space, Start, Use};
use crate::subject::{Observed, Subject};
use crate::{Algorithm, Error, Move, Posterior, Warning};

/// Draws from the posterior of a model whose shocks are a Gumbel mixture with an unknown number of
/// components. The [crate](crate) has an example. For a model of your own, make it [`symmetric`](Self::symmetric).
///
/// **Normalisation.** The mixture's location and scale are free, so the sampler holds the
/// intercepts and one more parameter, the *anchor*, at their values in the fit. Each draw is then
/// put back on the logit's scale, where all of them vary. If the model's
/// form does not allow that, a warning says why and the draws stay raw.
///
/// **Length.** The chains run until every reported quantity has R-hat at most 1.01 and the
/// effective draws asked for, in the bulk, and half as many in the tails. The same seed gives the
/// same draws on any number of threads.
///
/// | Setting | Default | Range |
/// |---|---|---|
/// | [`around`](Self::around) | none; then `fix` what is held, and state a prior for the rest | |
/// | [`symmetric`](Self::symmetric) | the paper's family | |
/// | [`prior`](Self::prior) | [`Prior::new`](crate::Prior::new) | |
/// | [`anchor`](Self::anchor) | a fixed coefficient that sets the scale, or else that with the clearest sign | |
/// | [`shocks`](Self::shocks), [`transition_counts`](Self::transition_counts), [`quantities`](Self::quantities) | none | |
/// | [`algorithm`](Self::algorithm) | [`Algorithm::adaptive`] | |
/// | [`chains`](Self::chains) | 4 | 1 to 1,000 |
/// | [`warm_up`](Self::warm_up) | 400 draws per chain | up to 10⁷ |
/// | [`effective_draws`](Self::effective_draws) | 2,000 | |
/// | [`max_draws`](Self::max_draws), [`draws`](Self::draws) | at most 25,000 per chain | 8 to 10⁷ |
/// | [`wait_for`](Self::wait_for) | all that is reported | |
/// | [`thin`](Self::thin), [`start_at`](Self::start_at) | 1; near the modes | 1 to 10⁶ |
/// | [`seed`](Self::seed) | 0 | |
/// | [`observer`](Self::observer), [`job`](Self::job) | none | |
#[derive(Clone, Debug)]
pub struct Sampler<'a> {
    subject: Subject,
    known_shocks: Option<Box<dyn Shocks>>,
    algorithm: Algorithm,
    symmetric: bool,
    starts: Vec<Start>,
    used_for: Use,
    /// Whether to find the ranges of the draws.
    has_sets: bool,
    settings: Settings<'a>,
}

impl<'a> Sampler<'a> {
    /// The sampler of this model from a `&Panel` or a `&Counts`. If a free parameter enters the transitions, a panel's
    /// own are part of the likelihood (section 8 of the paper).
    pub fn new<'d>(problem: &Problem, data: impl Into<ddc_fit::Data<'d>>) -> Self {
        Self::of(TypeModels::of(problem), data.into().into())
    }

    /// The sampler of several latent types, who share one distribution of the shocks. The types are summed out of the likelihood.
    /// The posterior also has the coefficients of the type probabilities and the types' shares, named as in a fit, and each person's
    /// [probability of each type](Posterior::type_probabilities). A quantity takes the parameters of the type whose model its scenario has.
    ///
    /// **Labels.** If two types can trade places without changing the likelihood, each draw is given the labels of the fit, or
    /// else of the starting values. A warning says so if the types still change places between draws.
    ///
    /// ```
    /// # use ddc_core::{Compiled, Logit, Panel};
    /// use ddc_fit::{LatentTypes, Nfxp};
    /// use ddc_mcmc::{Error, Posterior, Sampler};
    ///
    /// fn under_both(models: &[Compiled<u32, bool>; 2], panel: &Panel) -> Result<[Posterior; 2], Error> {
    ///     let types = LatentTypes::new(models);
    ///     let sampler = Sampler::with_types(&types, panel).around(&Nfxp::with_types(&types, panel).run()?);
    ///     Ok([sampler.clone().shocks(&Logit).run()?, sampler.symmetric().run()?])
    /// }
    /// ```
    pub fn with_types<S, C>(types: &LatentTypes<S, C>, panel: &Panel) -> Self {
        Self::of(TypeModels::of_types(types), Sample::Panel(panel.clone()))
    }

    fn of(population: TypeModels, sample: Sample) -> Self {
        Self {
            subject: Subject::new(population, sample),
            known_shocks: None,
            algorithm: Algorithm::adaptive(),
            symmetric: false,
            starts: Vec::new(),
            used_for: Use::Posterior,
            has_sets: false,
            settings: Settings::new(400, 2000),
        }
    }

    /// Takes the normalisation, the starting values and the scale of the default prior from a logit
    /// fit of the same model. What the fit fixed stays fixed.
    #[must_use]
    pub fn around(mut self, fit: &Fit) -> Self {
        self.settings.fit = Some(Arc::new(fit.clone()));
        self
    }

    /// Takes the shocks from the [symmetric family](ddc_mix::SymmetricMixture), which holds the logit and the paper's family, under
    /// a prior that does not depend on the order of the choices. Prefer it for any model but the paper's, and above all for one with
    /// three or more choices.
    ///
    /// ```
    /// use ddc_core::Model;
    /// use ddc_models::Bus;
    ///
    /// let bus = Bus::group4().compile()?;
    /// let counts = Bus::group4_counts(&bus)?;
    /// let logit = ddc_fit::Nfxp::new(&bus, &counts).run()?;
    /// let posterior = ddc_mcmc::Sampler::new(&bus, &counts).around(&logit).symmetric().draws(200).run()?;
    /// assert!(posterior.draws().all(|draw| draw.symmetric_mixture().is_some()));
    /// # Ok::<(), ddc_mcmc::Error>(())
    /// ```
    #[must_use]
    pub fn symmetric(mut self) -> Self {
        self.symmetric = true;
        self
    }

    /// The parameter whose sign is known, and which is held to set the scale.
    #[must_use]
    pub fn anchor(mut self, name: &str) -> Self {
        self.subject.anchor = Some(name.into());
        self
    }

    /// Takes the shocks as known, and samples all free parameters. With
    /// [`Logit`](ddc_core::Logit) this is the Bayesian dynamic logit.
    #[must_use]
    pub fn shocks(mut self, shocks: &dyn Shocks) -> Self {
        self.known_shocks = Some(shocks.boxed());
        self
    }

    /// The observed transitions, if the choices are given as counts.
    #[must_use]
    pub fn transition_counts(mut self, counts: &TransitionCounts) -> Self {
        self.subject.transition_counts = Some(counts.clone());
        self
    }

    /// Adds a starting point: all parameters of the model, and the logit or a mixture. The chains take these in turn, in place of
    /// starts near the modes. Any location and scale will do, so a [`Draw`](crate::Draw) of an earlier run serves.
    /// With known [`shocks`](Self::shocks) only `theta` counts. With latent types, the coefficients of their probabilities may follow in it.
    #[must_use]
    pub fn start_at(mut self, theta: &[f64], shocks: &dyn Shocks) -> Self {
        self.starts.push(Start { theta: theta.to_vec(), shocks: shocks.boxed() });
        self
    }

    /// Also finds the [range of the draws](Posterior::with_identified_sets) of everything that is reported. A model beyond the limits of that
    /// is then refused before any sampling.
    #[must_use]
    pub fn identified_sets(mut self) -> Self {
        self.has_sets = true;
        self
    }

    /// The moves.
    #[must_use]
    pub fn algorithm(mut self, algorithm: Algorithm) -> Self {
        self.algorithm = algorithm;
        self
    }

    crate::settings::sampler_settings!('a);

    pub(crate) fn space(&self) -> Result<Arc<Space>, Error> {
        if self.symmetric && self.known_shocks.is_some() {
            return Err(cannot_sample("the shocks cannot be both known and an unknown symmetric mixture"));
        }
        let mut prior = self.settings.prior.clone();
        prior.symmetric = self.symmetric;
        let space =
            self.subject.space(&self.settings, &prior, self.known_shocks.as_deref(), self.used_for)?;
        if self.has_sets {
            ReducedForm::of(&space)?;
        }
        Ok(space)
    }

    /// That of a run on these data. Without an algorithm it draws from the prior.
    fn identity(
        &self,
        space: &Space,
        observed: &Observed,
        algorithm: Option<&Algorithm>,
    ) -> Result<Identity, Error> {
        let moves = algorithm.map(|algorithm| {
            (algorithm.as_printed, algorithm.moves.iter().map(|&kind| kind as usize).collect::<Vec<_>>())
        });
        let kind = if algorithm.is_some() { "sampler" } else { "prior sampler" };
        let mut course = Digest::default();
        course.add(&moves);
        if let Some(algorithm) = algorithm.filter(|algorithm| algorithm.paths > 1) {
            course.add(&algorithm.paths);
        }
        for start in &self.starts {
            for &value in &start.theta {
                course.add_estimate(value);
            }
            course.add_shocks(&*start.shocks, space.problem().choice_count());
        }
        self.settings.identity(kind, space, &observed.digest(space)?, &mut course)
    }

    /// Hands `finish` the run of the chains, and its data.
    fn with_chains<T>(
        &self,
        finish: impl FnOnce(Run<'_, Chain>, Evidence<'_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let (space, seed) = (&self.space()?, self.settings.seed);
        let observed = self.subject.observed(&self.settings, space)?;
        let (evidence, survey) = (observed.evidence(), OnceLock::new());
        let starts = self.starts.iter().map(|start| space.point_of(start)).collect::<Result<Vec<_>, _>>()?;
        let run = Run {
            space: space.clone(),
            counts: evidence.counts,
            settings: &self.settings,
            identity: self.identity(space, &observed, Some(&self.algorithm))?,
            // One long stay in a corner makes a short run look far shorter than it is.
            growth: if self.algorithm.moves.contains(&Move::Ridge) { 1.25 } else { 4.0 },
            prepare: &|is_cancelled| {
                if !self.algorithm.moves.contains(&Move::ModeJump) || space.global_count() == 0 {
                    return Ok(true);
                }
                let found = Survey::new(space, evidence, seed, is_cancelled)?;
                Ok(found.map(|found| survey.get_or_init(|| Arc::new(found))).is_some())
            },
            start: &|index| {
                let given = starts.get(index as usize % starts.len().max(1)).cloned();
                Chain::start(
                    space,
                    evidence,
                    &self.algorithm,
                    survey.get().cloned(),
                    given,
                    stream(seed, Purpose::Chain, index),
                )
            },
        };
        finish(run, evidence)
    }

    /// A checkpoint of version 0.1 has fewer moves, and may hold other parameters. It is continued as it began.
    fn or_as_released<T>(&self, run: impl Fn(&Self) -> Result<T, Error>) -> Result<T, Error> {
        let is_refused = |outcome: &Result<T, Error>| {
            matches!(outcome, Err(Error::Fit(ddc_fit::Error::Model(ddc_core::Error::Checkpoint { .. }))))
        };
        let outcome = run(self);
        if !is_refused(&outcome) || self.symmetric || self.subject.population.models()?.count() > 1 {
            return outcome;
        }
        let released =
            Self { used_for: Use::Released, algorithm: self.algorithm.as_released(), ..self.clone() };
        if released.space().is_err() {
            return outcome;
        }
        let again = run(&released);
        if is_refused(&again) { outcome } else { again }
    }

    /// The warnings that are known before any draw, such as those of what sets the scale. A posterior has them too.
    ///
    /// ```
    /// fn is_well_anchored(sampler: &ddc_mcmc::Sampler<'_>) -> Result<bool, ddc_mcmc::Error> {
    ///     Ok(sampler.check()?.is_empty())
    /// }
    /// ```
    ///
    /// # Errors
    /// If the prior, a setting or a name is invalid, or nothing can set the scale.
    pub fn check(&self) -> Result<Vec<Warning>, Error> {
        Ok(self.space()?.warnings.clone())
    }

    /// Samples the posterior. A proposal at which the model cannot be solved is rejected and counted.
    ///
    /// # Errors
    /// Before sampling, if the prior, a setting or a name is invalid, or the model cannot be solved
    /// at the start. Later, [`Error::Draw`] if a quantity cannot be computed, or an error of the
    /// checkpoint or of cancelling. Chains that have not mixed are no error: see [`Posterior::warnings`].
    pub fn run(&self) -> Result<Posterior, Error> {
        self.or_as_released(|sampler| {
            let mut posterior = sampler.with_chains(|run, evidence| sampler.sample(&run, evidence))?;
            if sampler.used_for == Use::Released && posterior.held() != self.space()?.held {
                posterior.run_warnings.push(Warning::OldNormalisation);
            }
            if self.has_sets { posterior.with_identified_sets() } else { Ok(posterior) }
        })
    }

    fn sample(&self, run: &Run<'_, Chain>, evidence: Evidence<'_>) -> Result<Posterior, Error> {
        let (mut posterior, chains) = run.posterior()?;
        for chain in &chains {
            posterior.add_work(&chain.records, chain.target.evaluations, chain.target.failures);
            posterior.divergences += chain.divergences;
        }
        posterior.classify(evidence)?;
        posterior.doubt_moves(self.subject.panel(), &self.settings.parameters(&self.subject.population)?)?;
        let is_at_fit = self.settings.fit.is_some() && self.settings.edits.is_empty();
        posterior.examine(&Benchmarks {
            evidence,
            survey: chains[0].survey.as_deref(),
            quantities: is_at_fit.then_some(&self.settings.quantities),
        })?;
        Ok(posterior)
    }

    /// Runs one shard's chains into the checkpoint of the [`job`](Self::job), for [`Job::merge`](ddc_core::Job::merge).
    ///
    /// With a fixed number of [`draws`](Self::draws) the shards do all the work. Otherwise they do
    /// warm-up and the first round, and the merging run draws whatever more the chains need.
    ///
    /// ```
    /// # use ddc_core::{Job, Shard};
    /// # use ddc_mcmc::{Error, Posterior, Sampler};
    /// fn in_two_parts(sampler: Sampler<'_>) -> Result<Posterior, Error> {
    ///     sampler.clone().job(Job::new().checkpoint("0.ddc")).run_shard(Shard::new(0, 2)?)?;
    ///     sampler.clone().job(Job::new().checkpoint("1.ddc")).run_shard(Shard::new(1, 2)?)?;
    ///     sampler.job(Job::new().merge(["0.ddc", "1.ddc"])).run()
    /// }
    /// ```
    ///
    /// # Errors
    /// As [`run`](Self::run), or if the job has no file.
    pub fn run_shard(&self, shard: Shard) -> Result<(), Error> {
        self.or_as_released(|sampler| sampler.with_chains(|run, _| run.shard(shard)))
    }

    /// Independent draws from the prior, with the same normalisation and quantities: what the
    /// model predicts before it sees data. [`Draw::solution`](crate::Draw::solution) and a
    /// [`Simulation`](ddc_solve::Simulation) turn a draw into a prior predictive panel.
    ///
    /// # Errors
    /// As [`run`](Self::run).
    pub fn prior_draws(&self) -> Result<Posterior, Error> {
        self.or_as_released(|sampler| {
            let space = sampler.space()?;
            let observed = sampler.subject.observed(&sampler.settings, &space)?;
            let random = |index| stream(sampler.settings.seed, Purpose::Prior, index);
            let run = Run {
                space: space.clone(),
                counts: observed.evidence().counts,
                settings: &sampler.settings,
                identity: sampler.identity(&space, &observed, None)?,
                growth: 4.0,
                prepare: &|_| Ok(true),
                start: &|index| Ok(PriorDraws::new(space.clone(), random(index))),
            };
            Ok(run.posterior()?.0)
        })
    }
}

#[cfg(test)]
mod tests {
    use ddc_core::{Job, Logit, Model, Parameters, TableModel};

    use super::*;

    #[test]
    fn a_run_that_began_with_the_normalisation_of_version_0_1_says_so() {
        // Version 0.1 held no intercept on the first choice if the utility had offsets.
        let mut table = TableModel::builder(Parameters::new().free("stay", 0.5), 0.9);
        for state in 0..3 {
            table.option(state, 0, -(state as f64), &[1.0], &[((state + 1).min(2), 1.0)]).unwrap();
            table.option(state, 1, 0.0, &[0.0], &[(0, 1.0)]).unwrap();
        }
        let model = table.build().unwrap().compile().unwrap();
        let counts = ddc_solve::solve(&model, &model.parameters().values(), &Logit)
            .unwrap()
            .expected_counts(20.0)
            .unwrap();
        let fit = ddc_fit::Nfxp::new(&model, &counts).run().unwrap();
        let sampler = Sampler::new(&model, &counts).around(&fit).warm_up(5).draws(10);
        let released = Sampler {
            used_for: Use::Released,
            algorithm: Algorithm::adaptive().as_released(),
            ..sampler.clone()
        };
        let stopped = released.observer(&std::sync::atomic::AtomicBool::new(true)).run().unwrap_err();
        let is_old =
            |sampler: &Sampler<'_>| sampler.run().unwrap().warnings().contains(&Warning::OldNormalisation);
        assert!(
            !is_old(&sampler)
                && is_old(&sampler.job(Job::new().resume(stopped.checkpoint().unwrap().clone())))
        );
    }
}
