//! The estimator's settings.

use std::sync::Arc;

use ddc_core::{Panel, Problem, Shard};
use ddc_fit::engine::{Context, Estimation, Method};
use ddc_fit::{Data, Error, Fit, LatentTypes, Maximiser};
use ndarray::Array2;

use crate::first_stage::FirstStages;
use crate::method::PseudoLikelihood;
use crate::representation::Kind;
use crate::steps::Schedule;
use crate::{FirstStage, Representation};

/// How often the pseudo-likelihood is maximised.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Steps {
    /// So many times, with the CCPs updated from the model in between. One step is the estimator of
    /// Hotz and Miller (1993), with the scores as its moments.
    Fixed(usize),
    /// Until the estimates and the CCPs stay as they are. With a policy valuation and updates from the
    /// model, this is the nested pseudo-likelihood (NPL) of Aguirregabiria and Mira (2002), and it
    /// reaches a maximum of the likelihood. Updates that cycle are damped.
    Converged,
}

/// Where the CCPs of latent types come from after each step (Arcidiacono and Miller, 2011).
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Update {
    /// The model: they are the best reply to the last CCPs, by a policy valuation over all states.
    FromModel,
    /// The data: the first stage is fitted again, with each person weighted by their type's
    /// probability. Anderson's method accelerates this.
    FromData,
}

/// The estimators that use conditional choice probabilities. They take the same models, data and
/// settings as [`Nfxp`](ddc_fit::Nfxp), and give the same [`Fit`]. For a non-separable model, with or
/// without wages, this is the generalized CCP estimator of Kristensen, Nesheim and de Paula.
///
/// | Setting | Default |
/// |---|---|
/// | [`first_stage`](Self::first_stage) | frequencies |
/// | [`representation`](Self::representation) | policy valuation |
/// | [`steps`](Self::steps) | to convergence with a policy valuation or latent types; otherwise one |
/// | [`update`](Self::update) | from the model with a policy valuation; otherwise, for latent types, from the data |
/// | [`maximiser`](Self::maximiser) | EM with updates from the data; otherwise direct |
/// | [`standard_errors`](Self::standard_errors) | see below |
///
/// With a policy valuation the first stage has no effect to first order, and standard errors are as
/// for the likelihood; those of NPL are the same as `Nfxp`'s. After one step by exact finite dependence, each score is corrected for the
/// first stage, and every kind is a sandwich. Otherwise only the bootstrap holds, which fits the
/// first stage anew; the default is 200 samples.
///
/// ```
/// use ddc_ccp::{Ccp, FirstStage, Representation};
/// use ddc_core::Model;
/// use ddc_models::Bus;
///
/// let bus = Bus::group4().compile()?;
/// let fit = Ccp::new(&bus, &Bus::group4_counts(&bus)?)
///     .first_stage(FirstStage::logit(&bus, |&bin| [1.0, bin as f64, (bin * bin) as f64]))
///     .representation(Representation::finite_dependence())
///     .run()?;
/// assert!(fit.method().ends_with("the renewal choice Replace") && fit.work().linear_solves == 0);
/// # Ok::<(), ddc_fit::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Ccp<'a> {
    estimation: Estimation<'a>,
    first_stages: FirstStages,
    representation: Representation,
    steps: Option<Steps>,
    update: Option<Update>,
    constrained: bool,
    bootstrap_steps: Option<usize>,
}

impl<'a> Ccp<'a> {
    /// The estimator of this model from a `&Panel` or a `&Counts`.
    pub fn new<'d>(problem: &Problem, data: impl Into<Data<'d>>) -> Self {
        Self::of(Estimation::new(problem, data.into()))
    }

    /// The estimator of a finite mixture of models. All types start from the CCPs of the whole sample, unless they have [their own](Self::first_stages).
    ///
    /// ```
    /// # use ddc_ccp::{Ccp, Representation};
    /// # use ddc_core::{Compiled, Panel};
    /// # use ddc_fit::{Error, Fit, LatentTypes};
    /// fn two_types(models: &[Compiled<u32, bool>; 2], panel: &Panel) -> Result<Fit, Error> {
    ///     Ccp::with_types(&LatentTypes::new(models), panel).representation(Representation::finite_dependence()).run()
    /// }
    /// ```
    pub fn with_types<S, C>(types: &LatentTypes<S, C>, panel: &Panel) -> Self {
        Self::of(Estimation::with_types(types, panel))
    }

    fn of(estimation: Estimation<'a>) -> Self {
        Self {
            estimation,
            first_stages: FirstStages {
                common: FirstStage::frequencies(),
                by_type: Vec::new(),
                type_weights: None,
            },
            representation: Representation::policy_valuation(),
            steps: None,
            update: None,
            constrained: false,
            bootstrap_steps: None,
        }
    }

    /// How the CCPs are estimated from the data.
    #[must_use]
    pub fn first_stage(mut self, first_stage: FirstStage) -> Self {
        (self.first_stages.common, self.first_stages.by_type) = (first_stage, Vec::new());
        self
    }

    /// Gives each latent type a first stage of its own, in the order of the types. If all are [known](FirstStage::known), from a nonparametric estimator of
    /// mixtures say, a [fixed number of steps](Steps::Fixed) can be taken (Kristensen, Nesheim and de Paula, section 7.2).
    #[must_use]
    pub fn first_stages(mut self, by_type: &[FirstStage]) -> Self {
        self.first_stages.by_type = by_type.into();
        self
    }

    /// Fits each latent type's first stage with the people weighted by their probabilities of that type: a row for each person of the panel, and a column for each type.
    /// They may come from an earlier fit, or from a measure of the types. A [fixed number of steps](Steps::Fixed) can then be taken. Standard errors hold if
    /// the weights are consistent, and the fit warns if another step would move it much.
    #[must_use]
    pub fn type_weights(mut self, weights: &Array2<f64>) -> Self {
        self.first_stages.type_weights = Some(weights.clone());
        self
    }

    /// How future values follow from the CCPs.
    #[must_use]
    pub fn representation(mut self, representation: Representation) -> Self {
        self.representation = representation;
        self
    }

    /// How often the pseudo-likelihood is maximised.
    #[must_use]
    pub fn steps(mut self, steps: Steps) -> Self {
        self.steps = Some(steps);
        self
    }

    /// How the CCPs of latent types are updated.
    #[must_use]
    pub fn update(mut self, update: Update) -> Self {
        self.update = Some(update);
        self
    }

    /// Solves problem (17) and (18) of Kristensen, Nesheim and de Paula: the values behind the CCPs are unknowns, constrained to give those CCPs. The method is
    /// sequential quadratic programming in the reduced space. Each step of the parameters comes with one Newton step of the values, and the constraints
    /// hold only at the end. A state whose values that step leaves far off is restored first. The estimates are the same as
    /// without it, and usually take longer. It matters only where the inversion depends on the parameters: in a non-separable model, or
    /// with estimated shocks.
    #[must_use]
    pub fn constrained(mut self) -> Self {
        self.constrained = true;
        self
    }

    /// Makes a bootstrap that of Kasahara and Shimotsu (2008). Each sample starts at the estimates, and takes so many quasi-Newton steps from their Hessian
    /// in place of a search. Three suffice if the likelihood is near to quadratic. For NPL a sample starts from the estimates' CCPs, and updates them between the
    /// steps. For a fixed number of steps it fits its own first stage, and takes so many in each maximisation. It needs
    /// transitions that are known or from a first stage.
    #[must_use]
    pub fn bootstrap_steps(mut self, steps: usize) -> Self {
        self.bootstrap_steps = Some(steps);
        self
    }

    ddc_fit::settings!(likelihood 'a, estimation);

    /// Estimates.
    ///
    /// # Errors
    /// As [`Nfxp::run`](ddc_fit::Nfxp::run); or [`Error::InvalidRequest`], naming the state, if finite
    /// dependence does not hold or a first stage's function is not finite.
    pub fn run(&self) -> Result<Fit, Error> {
        self.estimation.run(&|context| self.method(context), None)
    }

    /// Runs one shard's bootstrap samples into the checkpoint of the [`job`](Self::job), for
    /// [`Job::merge`](ddc_core::Job::merge).
    ///
    /// # Errors
    /// As [`run`](Self::run), or if the errors are not by the bootstrap or the job has no file.
    pub fn run_shard(&self, shard: Shard) -> Result<(), Error> {
        self.estimation.run(&|context| self.method(context), Some(shard)).map(drop)
    }

    fn schedule(&self, context: &Context<'_>) -> Result<Schedule, Error> {
        let (latent, valuation) = (
            context.problems.len() > 1 || context.problems[0].has_hidden_part(),
            matches!(self.representation.0, Kind::Valuation),
        );
        let steps =
            self.steps.unwrap_or(if latent || valuation { Steps::Converged } else { Steps::Fixed(1) });
        let update =
            self.update.unwrap_or(if latent && !valuation { Update::FromData } else { Update::FromModel });
        for count in self.bootstrap_steps.into_iter().chain(if let Steps::Fixed(count) = steps {
            Some(count)
        } else {
            None
        }) {
            ddc_core::Error::check_setting(
                "steps",
                count as f64,
                (1..=10_000).contains(&count),
                "from 1 to 10000",
            )?;
        }
        let is_fixed = steps != Steps::Converged;
        let is_hidden = context.problems[0].has_hidden_part();
        let reason = if is_hidden && is_fixed && self.first_stages.are_estimated() {
            "a hidden part of the state needs `Steps::Converged`, or else a known first stage"
        } else if latent && !is_hidden && is_fixed && !self.first_stages.tell_types_apart() {
            "latent types need `Steps::Converged`, or else first CCPs for each type: known `first_stages`, or `type_weights`"
        } else if latent && is_fixed && (!valuation || update == Update::FromData) {
            "with latent types, a fixed number of steps needs the policy valuation and updates from the model"
        } else if update == Update::FromData && !(latent && self.first_stages.are_estimated()) {
            "only latent types, with an estimated first stage, can be updated from the data"
        } else if steps == Steps::Converged && matches!(self.representation.0, Kind::Forward { .. }) {
            "simulated choices jump as the CCPs change, so forward simulation cannot run to convergence"
        } else if (self.constrained || self.bootstrap_steps.is_some()) && !valuation {
            "the constrained form and `bootstrap_steps` need the policy valuation"
        } else if self.bootstrap_steps.is_some()
            && (update == Update::FromData || context.choices_move_transitions)
        {
            "`bootstrap_steps` needs updates from the model, and transitions that are known or from a first stage"
        } else if context.choices_move_transitions && self.representation.is_simulated() {
            "simulated paths jump as the transitions change, so those must be estimated in a first stage"
        } else {
            let default = if update == Update::FromData { Maximiser::Em } else { Maximiser::Direct };
            return Ok(Schedule {
                steps,
                update,
                maximiser: context.maximiser.unwrap_or(default),
                constrained: self.constrained,
                bootstrap_steps: self.bootstrap_steps,
            });
        };
        Err(Error::cannot(reason))
    }

    fn method(&self, context: &Context<'_>) -> Result<Arc<dyn Method>, Error> {
        Ok(Arc::new(PseudoLikelihood::new(
            context,
            self.schedule(context)?,
            &self.first_stages,
            &self.representation,
        )?))
    }
}

ddc_fit::settings!(estimator Ccp<'_>, run_shard);
