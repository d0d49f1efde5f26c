//! Full-solution maximum likelihood.

mod bootstrap;
mod covariance;
mod diagnosis;
mod profile;
mod report;
mod search;

use std::fmt;

pub(crate) use bootstrap::agree;
pub use covariance::StandardErrors;
use ddc_core::{Job, Logit, Observer, Panel, Problem, Shard, Shocks, TransitionCounts};
use ddc_solve::SolverSettings;
pub use diagnosis::{Diagnosis, GradientCheck};
pub use profile::ProfilePoint;
use rayon::prelude::*;
pub use search::Maximiser;
use search::{Found, Searcher, scatter};

use crate::criterion::{Criterion, Terms};
use crate::fit::centred;
use crate::optimiser::Optimiser;
use crate::setup::{Sample, Setup, Structure};
use crate::types::Population;
use crate::{Data, Error, Fit, LatentTypes, Transitions, Warning};

/// Maxima whose log likelihoods differ by less than this are the same.
pub(crate) const SAME_MAXIMUM: f64 = 1e-4;

#[derive(Clone, Debug)]
enum Edit {
    Value(f64),
    Fixed(bool),
    Bounds(f64, f64),
}

/// The nested fixed point estimator of Rust (1987): maximum likelihood, with the model solved at
/// every trial value. The [crate](crate) has an example.
///
/// Settings that take a name reach the parameters of the model, of the shocks, and of the type
/// probabilities. At most 2,000 may be free.
///
/// | Setting | Default | Range |
/// |---|---|---|
/// | [`shocks`](Self::shocks), [`estimate_shocks`](Self::estimate_shocks) | [`Logit`]; known | |
/// | [`start`](Self::start), [`start_from`](Self::start_from), [`fix`](Self::fix), [`free`](Self::free), [`bounds`](Self::bounds) | as declared | |
/// | [`transitions`](Self::transitions), [`transition_counts`](Self::transition_counts) | two stages; jointly if they differ by type | |
/// | [`standard_errors`](Self::standard_errors) | Hessian; clustered for a panel with weights | 2 to 10⁶ bootstrap samples |
/// | [`starts`](Self::starts), [`seed`](Self::seed) | 1, or 6 with latent types or estimated shocks; 0 | 1 to 10,000 |
/// | [`maximiser`](Self::maximiser) | direct | |
/// | [`tolerance`](Self::tolerance) | 10⁻⁶ standard errors | 10⁻⁹ to 1 |
/// | [`max_iterations`](Self::max_iterations) | 500, or 5,000 of EM | |
/// | [`solver`](Self::solver) | [`SolverSettings::new`] | |
#[derive(Clone)]
pub struct Nfxp<'a> {
    population: Population,
    sample: Sample<'a>,
    shocks: &'a dyn Shocks,
    estimate_shocks: bool,
    edits: Vec<(String, Edit)>,
    standard_errors: Option<StandardErrors>,
    searcher: Searcher,
    starts: Option<usize>,
    seed: u64,
    solver: SolverSettings,
    observer: Option<&'a dyn Observer>,
    job: Job,
}

impl<'a> Nfxp<'a> {
    /// The estimator of this model from a `&Panel` or a `&Counts`.
    pub fn new(problem: &Problem, data: impl Into<Data<'a>>) -> Self {
        Self::of(Population { problems: vec![problem.clone()], covariates: Vec::new() }, data.into())
    }

    /// The estimator of a finite mixture of models. [`LatentTypes`] has an example.
    pub fn with_types<S, C>(types: &LatentTypes<S, C>, panel: &'a Panel) -> Self {
        Self::of(types.population.clone(), panel.into())
    }

    fn of(population: Population, data: Data<'a>) -> Self {
        Self {
            population,
            sample: Sample { data, transition_counts: None, transitions: None },
            shocks: &Logit,
            estimate_shocks: false,
            edits: Vec::new(),
            standard_errors: None,
            searcher: Searcher { optimiser: Optimiser::default(), maximiser: Maximiser::Direct },
            starts: None,
            seed: 0,
            solver: SolverSettings::new(),
            observer: None,
            job: Job::new(),
        }
    }

    /// The distribution of the shocks.
    #[must_use]
    pub fn shocks(mut self, shocks: &'a dyn Shocks) -> Self {
        self.shocks = shocks;
        self
    }

    /// Estimates the [parameters of the shocks](Shocks::named_parameters) too, starting from these shocks.
    #[must_use]
    pub fn estimate_shocks(mut self, shocks: &'a dyn Shocks) -> Self {
        (self.shocks, self.estimate_shocks) = (shocks, true);
        self
    }

    fn edit(mut self, name: &str, edit: Edit) -> Self {
        self.edits.push((name.into(), edit));
        self
    }

    /// Starts a parameter from another value.
    #[must_use]
    pub fn start(self, name: &str, value: f64) -> Self {
        self.edit(name, Edit::Value(value))
    }

    /// Starts every parameter that a fit estimated from its estimate. All must exist here.
    #[must_use]
    pub fn start_from(self, fit: &Fit) -> Self {
        fit.all
            .iter()
            .filter(|parameter| !parameter.is_fixed())
            .fold(self, |estimator, parameter| estimator.start(parameter.name(), parameter.value()))
    }

    /// Holds a parameter at a value.
    #[must_use]
    pub fn fix(self, name: &str, value: f64) -> Self {
        self.start(name, value).edit(name, Edit::Fixed(true))
    }

    /// Estimates a parameter, or a simplex, that is declared fixed.
    #[must_use]
    pub fn free(self, name: &str) -> Self {
        self.edit(name, Edit::Fixed(false))
    }

    /// Keeps a parameter between two bounds, of which one may be infinite.
    #[must_use]
    pub fn bounds(self, name: &str, lower: f64, upper: f64) -> Self {
        self.edit(name, Edit::Bounds(lower, upper))
    }

    /// How free parameters of the transitions are estimated.
    #[must_use]
    pub fn transitions(mut self, transitions: Transitions) -> Self {
        self.sample.transitions = Some(transitions);
        self
    }

    /// The observed transitions, if the choices are given as counts.
    #[must_use]
    pub fn transition_counts(mut self, counts: &'a TransitionCounts) -> Self {
        self.sample.transition_counts = Some(counts);
        self
    }

    /// The kind of standard errors.
    #[must_use]
    pub fn standard_errors(mut self, kind: StandardErrors) -> Self {
        self.standard_errors = Some(kind);
        self
    }

    /// Searches, in parallel, from the starting values and from random ones around them, so many
    /// in all, and keeps the highest maximum.
    #[must_use]
    pub fn starts(mut self, starts: usize) -> Self {
        self.starts = Some(starts);
        self
    }

    /// The seed of the random starts and of the bootstrap.
    #[must_use]
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// How the likelihood of latent types is maximised.
    #[must_use]
    pub fn maximiser(mut self, maximiser: Maximiser) -> Self {
        self.searcher.maximiser = maximiser;
        self
    }

    /// Stops when the next step is shorter than this many standard errors.
    #[must_use]
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.searcher.optimiser.tolerance = tolerance;
        self
    }

    /// Gives up after this many steps.
    #[must_use]
    pub fn max_iterations(mut self, iterations: usize) -> Self {
        self.searcher.optimiser.max_iterations = Some(iterations);
        self
    }

    /// How the model is solved.
    #[must_use]
    pub fn solver(mut self, settings: SolverSettings) -> Self {
        self.solver = settings;
        self
    }

    /// Reports the progress of a bootstrap to this observer, which can also cancel it.
    #[must_use]
    pub fn observer(mut self, observer: &'a dyn Observer) -> Self {
        self.observer = Some(observer);
        self
    }

    /// Where the samples of a bootstrap are kept, and what it starts from.
    #[must_use]
    pub fn job(mut self, job: Job) -> Self {
        self.job = job;
        self
    }

    fn setup(&self) -> Result<Setup<'a>, Error> {
        self.searcher.optimiser.check()?;
        let (structure, mut parameters) =
            Structure::new(&self.population, self.shocks, self.estimate_shocks)?;
        for (name, edit) in &self.edits {
            match *edit {
                Edit::Value(value) => parameters.set(name, value),
                Edit::Fixed(fixed) => parameters.set_fixed(name, fixed),
                Edit::Bounds(lower, upper) => parameters.set_bounds(name, lower, upper),
            }?;
        }
        Setup::new(&self.population, structure, parameters, self.sample, self.solver)
    }

    /// Estimates. A trial value at which the model cannot be solved is backed away from and counted.
    ///
    /// # Errors
    /// If a setting is invalid, there are no data, or the likelihood cannot be computed at the
    /// start; or [`Error::NotConverged`], which holds the point reached.
    pub fn run(&self) -> Result<Fit, Error> {
        let setup = self.setup()?;
        let default = if setup.panel.is_some_and(Panel::is_weighted) {
            StandardErrors::Clustered
        } else {
            StandardErrors::Hessian
        };
        self.fit(&setup, self.standard_errors.unwrap_or(default), None)
    }

    /// Runs one shard's bootstrap samples into the checkpoint of the [`job`](Self::job), for [`Job::merge`].
    ///
    /// ```
    /// # use ddc_core::{Job, Shard};
    /// # use ddc_fit::{Error, Nfxp, StandardErrors};
    /// fn one_task(estimator: Nfxp<'_>, task: usize) -> Result<(), Error> {
    ///     let job = Job::new().checkpoint(format!("{task}.ddc"));
    ///     estimator.standard_errors(StandardErrors::Bootstrap(1000)).job(job).run_shard(Shard::new(task, 50)?)
    /// }
    /// ```
    ///
    /// # Errors
    /// As [`run`](Self::run), or if the errors are not by the bootstrap or the job has no file.
    pub fn run_shard(&self, shard: Shard) -> Result<(), Error> {
        match self.standard_errors {
            Some(kind @ StandardErrors::Bootstrap(_)) => {
                self.fit(&self.setup()?, kind, Some(shard)).map(drop)
            }
            _ => Err(Error::cannot("only a bootstrap can be cut into shards")),
        }
    }

    fn fit(&self, setup: &Setup<'_>, kind: StandardErrors, shard: Option<Shard>) -> Result<Fit, Error> {
        if let StandardErrors::Bootstrap(samples) = kind {
            ddc_core::Error::check_setting(
                "bootstrap samples",
                samples as f64,
                (2..=1_000_000).contains(&samples),
                "from 2 to 1e6",
            )?;
        }
        if matches!(kind, StandardErrors::Clustered | StandardErrors::Bootstrap(_)) {
            setup.panel_for(&format!("{kind} errors need"))?;
        }
        let mut criterion = Criterion::new(setup, None)?;
        let (found, starts, warning) = self.search_all(&mut criterion)?;
        let mut fit = report::point_estimates(&criterion, &found, kind)?;
        fit.starts = starts;
        if !found.converged() {
            fit.warnings.insert(0, Warning::NotConverged);
            return Err(Error::NotConverged { fit: Box::new(fit) });
        }

        let identified =
            found.stages().map(|stage| stage.identify(&mut criterion)).collect::<Result<Vec<_>, _>>()?;
        fit.warnings.splice(
            0..0,
            report::identification_warnings(setup, &found, &identified).into_iter().chain(warning),
        );
        let (spread, draws) = if let StandardErrors::Bootstrap(samples) = kind {
            let draws =
                self.bootstrap(setup, &found.values(), &identified[identified.len() - 1], samples, shard)?;
            fit.warnings.extend(
                (draws.ncols() < samples)
                    .then(|| Warning::FailedSamples { failed: samples - draws.ncols(), samples }),
            );
            (centred(&draws), Some(draws))
        } else {
            (covariance::spread(&mut criterion, &found, &identified, kind)?, None)
        };
        match spread {
            Some(spread) => report::add_errors(&mut fit, &found, &identified, spread, draws),
            None => fit.warnings.push(Warning::NoCovariance { kind }),
        }
        if criterion.is_latent() {
            report::add_type_shares(&mut fit, setup)?;
        }
        fit.work = report::work(&criterion);
        Ok(fit)
    }

    /// The best search, at which it leaves the criterion; the maximum from each start; and a
    /// warning if those leave the best in doubt.
    fn search_all(
        &self,
        criterion: &mut Criterion<'_>,
    ) -> Result<(Found, Vec<Option<f64>>, Option<Warning>), Error> {
        let setup = criterion.setup;
        let has_modes = criterion.is_latent()
            || setup.structure.of_shocks.clone().any(|i| !setup.parameters[i].is_fixed());
        let starts = self.starts.unwrap_or(if has_modes { 6 } else { 1 });
        ddc_core::Error::check_setting(
            "starts",
            starts as f64,
            (1..=10_000).contains(&starts),
            "from 1 to 10000",
        )?;
        let maximum = |found: &Found| found.converged().then_some(found.last.maximum.value);
        if starts == 1 {
            let found = self.searcher.search(criterion, setup.parameters.values(), None)?;
            let reached = vec![maximum(&found)];
            return Ok((found, reached, None));
        }
        let search = |index: usize| {
            let start =
                if index == 0 { setup.parameters.values() } else { scatter(setup, self.seed, index)? };
            self.searcher.search(&mut Criterion::new(setup, None)?, start, None)
        };
        let mut all: Vec<Result<Found, Error>> = (0..starts).into_par_iter().map(search).collect();
        let maxima: Vec<Option<f64>> = all.iter().map(|found| maximum(found.as_ref().ok()?)).collect();
        let highest = maxima.iter().flatten().copied().fold(f64::NEG_INFINITY, f64::max);
        let is_best = |maximum: &Option<f64>| maximum.is_some_and(|maximum| maximum > highest - SAME_MAXIMUM);
        let surpassed = all.iter().flatten().any(|found| found.last.maximum.value > highest + SAME_MAXIMUM);
        let warning = (surpassed || maxima.iter().filter(|maximum| is_best(maximum)).count() == 1)
            .then_some(Warning::MaximumInDoubt { starts, surpassed });
        // The earliest of equals keeps the labels that the user's own start gave the types.
        let found = all.swap_remove(maxima.iter().position(is_best).unwrap_or(0))?;
        criterion.value(&found.values(), Terms::Both)?;
        Ok((found, maxima, warning))
    }
}

impl fmt::Debug for Nfxp<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Nfxp")
            .field("models", &self.population.problems)
            .field("shocks", &self.shocks)
            .field("edits", &self.edits)
            .finish_non_exhaustive()
    }
}
