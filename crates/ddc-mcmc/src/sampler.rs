//! Setting up a run.

use std::fmt;
use std::sync::Arc;

use ddc_core::{Counts, Job, Observer, Problem, Shard, Shocks, TransitionCounts};
use ddc_fit::Fit;
use ddc_solve::Quantity;

use crate::chain::Data;
use crate::diagnostics::FEWEST_DRAWS;
use crate::run::{Length, Run};
use crate::space::{Request, Space};
use crate::{Algorithm, Error, Posterior, Prior};

/// Draws from the posterior of a model whose shocks are a Gumbel mixture with an unknown number of
/// components. The [crate](crate) has an example.
///
/// **Normalisation.** The mixture's location and scale are free, so the sampler holds the
/// intercepts and one more coefficient, the *anchor*, at their values in the fit. Each draw is then
/// [put back on the logit's scale](ddc_mix::Normalisation), where all of them vary. If the model's
/// form does not allow that, a warning says why and the draws stay raw.
///
/// **Length.** The chains run until every reported quantity has R-hat at most 1.01 and the
/// effective draws asked for, in the bulk, and half as many in the tails. The same seed gives the
/// same draws on any number of threads.
///
/// | Setting | Default | Range |
/// |---|---|---|
/// | [`around`](Self::around) | the model's own values; every sampled parameter then needs a stated prior | |
/// | [`prior`](Self::prior) | [`Prior::new`] | |
/// | [`anchor`](Self::anchor) | a fixed coefficient, or else that with the clearest sign | |
/// | [`known_shocks`](Self::known_shocks), [`transitions`](Self::transitions), [`quantities`](Self::quantities) | none | |
/// | [`algorithm`](Self::algorithm) | [`Algorithm::adaptive`] | |
/// | [`chains`](Self::chains) | 4 | 1 to 1,000 |
/// | [`warm_up`](Self::warm_up) | 400 draws per chain | up to 10⁷ |
/// | [`effective_draws`](Self::effective_draws) | 2,000 | |
/// | [`max_draws`](Self::max_draws), [`draws`](Self::draws) | at most 25,000 per chain | 8 to 10⁷ |
/// | [`seed`](Self::seed) | 0 | |
/// | [`observer`](Self::observer), [`job`](Self::job) | none | |
#[derive(Clone)]
pub struct Sampler<'a> {
    problem: &'a Problem,
    data: Data<'a>,
    fit: Option<&'a Fit>,
    known_shocks: Option<&'a dyn Shocks>,
    prior: Prior,
    anchor: Option<&'a str>,
    /// Parameters to fix at a value, or to free.
    edits: Vec<(&'a str, Option<f64>)>,
    quantities: Vec<Quantity>,
    algorithm: Algorithm,
    length: Length,
    seed: u64,
    observer: Option<&'a dyn Observer>,
    job: Job,
}

impl<'a> Sampler<'a> {
    /// The sampler for this model and these data.
    pub fn new(problem: &'a Problem, counts: &'a Counts) -> Self {
        Self {
            problem,
            data: Data { counts, transitions: None },
            fit: None,
            known_shocks: None,
            prior: Prior::new(),
            anchor: None,
            edits: Vec::new(),
            quantities: Vec::new(),
            algorithm: Algorithm::adaptive(),
            length: Length { chains: 4, warm_up: 400, effective_draws: Some(2000), max_draws: 25_000 },
            seed: 0,
            observer: None,
            job: Job::new(),
        }
    }

    /// Takes the normalisation, the starting values and the scale of the default prior from a logit
    /// fit of the same model. What the fit fixed stays fixed.
    #[must_use]
    pub fn around(mut self, fit: &'a Fit) -> Self {
        self.fit = Some(fit);
        self
    }

    /// The prior.
    #[must_use]
    pub fn prior(mut self, prior: Prior) -> Self {
        self.prior = prior;
        self
    }

    /// The coefficient whose sign is known, and which is held to set the scale.
    #[must_use]
    pub fn anchor(mut self, name: &'a str) -> Self {
        self.anchor = Some(name);
        self
    }

    /// Holds a parameter at a value, before any renormalisation.
    #[must_use]
    pub fn fix(mut self, name: &'a str, value: f64) -> Self {
        self.edits.push((name, Some(value)));
        self
    }

    /// Samples a parameter, or a simplex, that the model or the fit fixed.
    #[must_use]
    pub fn free(mut self, name: &'a str) -> Self {
        self.edits.push((name, None));
        self
    }

    /// Takes the shocks as known, and samples all free parameters. With
    /// [`Logit`](ddc_core::Logit) this is the Bayesian dynamic logit.
    #[must_use]
    pub fn known_shocks(mut self, shocks: &'a dyn Shocks) -> Self {
        self.known_shocks = Some(shocks);
        self
    }

    /// Adds the likelihood of observed transitions, for a model whose transition probabilities have
    /// free parameters (section 8 of the paper).
    #[must_use]
    pub fn transitions(mut self, transitions: &'a TransitionCounts) -> Self {
        self.data.transitions = Some(transitions);
        self
    }

    /// Adds functions of the solution, such as counterfactuals, to what is reported and must mix.
    #[must_use]
    pub fn quantities(mut self, quantities: &[Quantity]) -> Self {
        self.quantities.extend_from_slice(quantities);
        self
    }

    /// The moves.
    #[must_use]
    pub fn algorithm(mut self, algorithm: Algorithm) -> Self {
        self.algorithm = algorithm;
        self
    }

    /// The number of chains. They run in parallel.
    #[must_use]
    pub fn chains(mut self, chains: usize) -> Self {
        self.length.chains = chains;
        self
    }

    /// The draws of each chain that only tune it, and are not kept.
    #[must_use]
    pub fn warm_up(mut self, draws: usize) -> Self {
        self.length.warm_up = draws;
        self
    }

    /// Runs until every quantity has this many effective draws.
    #[must_use]
    pub fn effective_draws(mut self, draws: usize) -> Self {
        self.length.effective_draws = Some(draws);
        self
    }

    /// Stops at this many draws per chain, with a warning if they have not mixed.
    #[must_use]
    pub fn max_draws(mut self, draws: usize) -> Self {
        self.length.max_draws = draws;
        self
    }

    /// Makes exactly this many draws per chain.
    #[must_use]
    pub fn draws(mut self, draws: usize) -> Self {
        (self.length.effective_draws, self.length.max_draws) = (None, draws);
        self
    }

    /// The seed of the random numbers.
    #[must_use]
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// Reports progress to this observer, which can also cancel the run.
    #[must_use]
    pub fn observer(mut self, observer: &'a dyn Observer) -> Self {
        self.observer = Some(observer);
        self
    }

    /// Where the work is kept, and what it starts from. Only the length of a run may change when it
    /// is taken up again, so a finished one can be made longer.
    #[must_use]
    pub fn job(mut self, job: Job) -> Self {
        self.job = job;
        self
    }

    pub(crate) fn space(&self) -> Result<Arc<Space>, Error> {
        if self
            .fit
            .is_some_and(|fit| !fit.problem().is_same(self.problem) || fit.type_probabilities().is_some())
        {
            return Err(ddc_core::Error::OtherModel.into());
        }
        let mut parameters = self.fit.map_or(self.problem.parameters(), Fit::parameters).clone();
        for &(name, value) in &self.edits {
            parameters.set_fixed(name, value.is_some())?;
            value.map(|value| parameters.set(name, value)).transpose()?;
        }
        let request = Request {
            problem: self.problem,
            fit: self.fit,
            known_shocks: self.known_shocks,
            prior: &self.prior,
            anchor: self.anchor,
        };
        Ok(Arc::new(Space::new(request, &parameters)?))
    }

    fn prepare(&self) -> Result<Run<'_>, Error> {
        use ddc_core::Error as Core;
        let Length { chains, warm_up, max_draws, .. } = self.length;
        Core::check_setting("chains", chains as f64, (1..=1000).contains(&chains), "from 1 to 1000")?;
        Core::check_setting("warm_up", warm_up as f64, warm_up <= 10_000_000, "at most 1e7")?;
        Core::check_setting(
            "draws",
            max_draws as f64,
            (FEWEST_DRAWS..=10_000_000).contains(&max_draws),
            "from 8 to 1e7",
        )?;
        Ok(Run {
            space: self.space()?,
            data: self.data,
            algorithm: Some(&self.algorithm),
            job: &self.job,
            quantities: &self.quantities,
            length: self.length,
            seed: self.seed,
            observer: self.observer,
        })
    }

    /// Samples the posterior. A proposal at which the model cannot be solved is rejected and counted.
    ///
    /// # Errors
    /// Before sampling, if the prior, a setting or a name is invalid, or the model cannot be solved
    /// at the start. Later, [`Error::Draw`] if a quantity cannot be computed, or an error of the
    /// checkpoint or of cancelling. Chains that have not mixed are no error: see [`Posterior::warnings`].
    pub fn run(&self) -> Result<Posterior, Error> {
        self.prepare()?.posterior()
    }

    /// Runs one shard's chains into the checkpoint of the [`job`](Self::job), for [`Job::merge`].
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
        self.prepare()?.shard(shard)
    }

    /// Independent draws from the prior, with the same normalisation and quantities: what the
    /// model predicts before it sees data. [`Draw::solution`](crate::Draw::solution) and a
    /// [`Simulation`](ddc_solve::Simulation) turn a draw into a prior predictive panel.
    ///
    /// # Errors
    /// As [`run`](Self::run).
    pub fn prior_draws(&self) -> Result<Posterior, Error> {
        Run { algorithm: None, ..self.prepare()? }.posterior()
    }
}

impl fmt::Debug for Sampler<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut sampler = f.debug_struct("Sampler");
        sampler
            .field("prior", &self.prior)
            .field("algorithm", &self.algorithm)
            .field("length", &self.length)
            .finish_non_exhaustive()
    }
}
