//! What all likelihood estimators do: check the data, search, and find standard errors.

mod bootstrap;
pub(crate) mod covariance;
mod maximisation;
mod method;
pub(crate) mod report;
pub(crate) mod search;
mod settings;

use std::fmt;

pub(crate) use bootstrap::agree;
pub use covariance::StandardErrors;
use ddc_core::{Integration, Job, Logit, Observer, Panel, Problem, Shard, Shocks, TransitionCounts};
use ddc_solve::SolverSettings;
pub use maximisation::Maximisation;
pub use method::{Context, Inference, Method, Outcomes, Prepare};
use rayon::prelude::*;
pub use search::Maximiser;
use search::{Found, Searcher, scatter};

use crate::criterion::{Criterion, Terms};
use crate::fit::centred;
use crate::optimiser::Optimiser;
use crate::setup::{Setup, Structure};
use crate::types::Population;
use crate::{Data, Error, Fit, LatentTypes, Transitions, Warning};

/// Maxima whose log likelihoods differ by less than this are the same.
pub(crate) const SAME_MAXIMUM: f64 = 1e-4;

/// A change to a parameter.
#[derive(Clone, Debug)]
#[allow(missing_docs, reason = "each is the setting of its name")]
pub enum Edit {
    Value(f64),
    Fixed(bool),
    Bounds(f64, f64),
}

/// The models, the data, and the settings that `estimator_settings!` describes.
#[derive(Clone)]
#[allow(missing_docs, reason = "each is the setting of its name")]
pub struct Estimation<'a> {
    pub(crate) population: Population,
    pub(crate) data: Data<'a>,
    pub transition_counts: Option<&'a TransitionCounts>,
    pub transitions: Option<Transitions>,
    pub shocks: Option<&'a dyn Shocks>,
    pub estimate_shocks: bool,
    pub edits: Vec<(String, Edit)>,
    pub standard_errors: Option<StandardErrors>,
    pub tolerance: Option<f64>,
    pub max_iterations: Option<usize>,
    pub maximiser: Option<Maximiser>,
    pub starts: Option<usize>,
    pub seed: u64,
    pub solver: SolverSettings,
    pub observer: Option<&'a dyn Observer>,
    pub job: Job,
}

/// The best of the searches from all starts.
struct Best {
    found: Found,
    maxima: Vec<Option<f64>>,
    doubt: Option<Warning>,
}

impl<'a> Estimation<'a> {
    /// Of one model, with the default settings.
    pub fn new(problem: &Problem, data: Data<'a>) -> Self {
        Self::of(Population { problems: vec![problem.clone()], covariates: Vec::new() }, data)
    }

    /// Of a finite mixture of models.
    pub fn with_types<S, C>(types: &LatentTypes<S, C>, panel: &'a Panel) -> Self {
        Self::of(types.population.clone(), panel.into())
    }

    fn of(population: Population, data: Data<'a>) -> Self {
        Self {
            population,
            data,
            transition_counts: None,
            transitions: None,
            shocks: None,
            estimate_shocks: false,
            edits: Vec::new(),
            standard_errors: None,
            tolerance: None,
            max_iterations: None,
            maximiser: None,
            starts: None,
            seed: 0,
            solver: SolverSettings::new(),
            observer: None,
            job: Job::new(),
        }
    }

    /// Starts every parameter that a fit estimated from its estimate.
    pub fn start_from(&mut self, fit: &Fit) {
        let free = fit.all.iter().filter(|parameter| !parameter.is_fixed());
        self.edits.extend(free.map(|parameter| (parameter.name().into(), Edit::Value(parameter.value()))));
    }

    pub(crate) fn searcher(&self) -> Searcher {
        // The gradient steps at each kink, so it never comes nearer to zero than that.
        let tolerance = self.tolerance.unwrap_or(if self.has_kinks() { 0.02 } else { 1e-6 });
        Searcher {
            optimiser: Optimiser { tolerance, max_iterations: self.max_iterations },
            maximiser: self.maximiser.unwrap_or(Maximiser::Direct),
        }
    }

    fn has_kinks(&self) -> bool {
        self.shocks.and_then(Integration::of).is_some_and(|integration| !integration.is_smooth())
    }

    fn given_shocks(&self) -> Box<dyn Shocks> {
        match self.shocks {
            Some(shocks) => shocks.boxed(),
            None if self.population.problems.iter().any(Problem::is_non_separable) => {
                Box::new(Integration::new())
            }
            None => Box::new(Logit),
        }
    }

    pub(crate) fn setup(&self, prepare: &Prepare<'_>) -> Result<Setup<'a>, Error> {
        self.searcher().optimiser.check()?;
        let (structure, mut parameters) =
            Structure::new(&self.population, &*self.given_shocks(), self.estimate_shocks)?;
        for (name, edit) in &self.edits {
            match *edit {
                Edit::Value(value) => parameters.set(name, value),
                Edit::Fixed(fixed) => parameters.set_fixed(name, fixed),
                Edit::Bounds(lower, upper) => parameters.set_bounds(name, lower, upper),
            }?;
        }
        Setup::new(self, structure, parameters, prepare)
    }

    /// Estimates by the method that `prepare` makes.
    pub fn run(&self, prepare: &Prepare<'_>) -> Result<Fit, Error> {
        let setup = self.setup(prepare)?;
        let default = match setup.method.inference() {
            Inference::BootstrapOnly(_) if setup.panel.is_some() => StandardErrors::Bootstrap(200),
            _ if setup.panel.is_some_and(Panel::is_weighted) => StandardErrors::Clustered,
            Inference::CorrectedScores => StandardErrors::Sandwich,
            _ if self.has_kinks() => StandardErrors::Bhhh,
            _ => StandardErrors::Hessian,
        };
        self.fit(&setup, self.standard_errors.unwrap_or(default), None)
    }

    /// Runs one shard's bootstrap samples.
    pub fn run_shard(&self, prepare: &Prepare<'_>, shard: Shard) -> Result<(), Error> {
        match self.standard_errors {
            Some(kind @ StandardErrors::Bootstrap(_)) => {
                self.fit(&self.setup(prepare)?, kind, Some(shard)).map(drop)
            }
            _ => Err(Error::cannot("only a bootstrap can be cut into shards")),
        }
    }

    pub(crate) fn fit(
        &self,
        setup: &Setup<'_>,
        kind: StandardErrors,
        shard: Option<Shard>,
    ) -> Result<Fit, Error> {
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
        if kind == StandardErrors::Hessian && self.has_kinks() {
            return Err(Error::cannot(
                "with `emax_draws` the likelihood has kinks, and no Hessian; ask for other standard errors",
            ));
        }
        if let Inference::BootstrapOnly(reason) = setup.method.inference()
            && !matches!(kind, StandardErrors::Bootstrap(_) | StandardErrors::Omitted)
        {
            return Err(Error::cannot(format!(
                "{kind} standard errors do not hold here, since {reason}; ask for the bootstrap, from a panel, or omit them"
            )));
        }
        let mut criterion = Criterion::new(setup, None)?;
        let Best { found, maxima, doubt } = self.search_all(&mut criterion)?;
        let mut fit = report::point_estimates(&mut criterion, &found, kind)?;
        fit.starts = maxima;
        if !found.converged() {
            fit.warnings.insert(0, Warning::NotConverged);
            return Err(Error::NotConverged { fit: Box::new(fit) });
        }

        let identified =
            found.stages().map(|stage| stage.identify(&mut criterion)).collect::<Result<Vec<_>, _>>()?;
        fit.warnings.splice(
            0..0,
            report::identification_warnings(setup, &found, &identified).into_iter().chain(doubt),
        );
        let (spread, draws) = if let StandardErrors::Bootstrap(samples) = kind {
            let draws =
                self.bootstrap(setup, &found.values(), &identified[identified.len() - 1], samples, shard)?;
            fit.warnings.extend(
                (draws.ncols() < samples)
                    .then(|| Warning::FailedSamples { failed: samples - draws.ncols(), samples }),
            );
            (centred(&draws), Some(draws))
        } else if kind == StandardErrors::Omitted {
            (None, None)
        } else if kind != StandardErrors::Bhhh && fit.ccps.is_some() && fit.inference == Inference::Likelihood
        {
            // The pseudo-likelihood has the likelihood's scores there, but not its Hessian.
            let solved = self.setup(&crate::nfxp::prepare)?;
            let mut criterion = Criterion::new(&solved, None)?;
            criterion.value(&found.values(), Terms::Both)?;
            (covariance::spread(&mut criterion, &found, &identified, kind, self.has_kinks())?, None)
        } else {
            (covariance::spread(&mut criterion, &found, &identified, kind, self.has_kinks())?, None)
        };
        match spread {
            Some(spread) => report::add_errors(&mut fit, &found, &identified, spread, draws),
            None if kind == StandardErrors::Omitted => {}
            None => fit.warnings.push(Warning::NoCovariance { kind }),
        }
        if criterion.is_latent() {
            report::add_type_shares(&mut fit, setup)?;
        }
        fit.work = report::work(&criterion);
        Ok(fit)
    }

    /// It leaves the criterion at the best search's end.
    fn search_all(&self, criterion: &mut Criterion<'_>) -> Result<Best, Error> {
        let setup = criterion.setup;
        let has_modes = criterion.is_latent()
            || setup.structure.problems[0].is_serial()
            || setup.structure.of_shocks.clone().any(|i| !setup.parameters[i].is_fixed());
        let starts = self.starts.unwrap_or(if has_modes { 6 } else { 1 });
        ddc_core::Error::check_setting(
            "starts",
            starts as f64,
            (1..=10_000).contains(&starts),
            "from 1 to 10000",
        )?;
        let maximum = |found: &Found| found.converged().then_some(found.last.maximum.value);
        let search = |criterion: &mut Criterion<'_>, index: usize| {
            let start =
                if index == 0 { setup.parameters.values() } else { scatter(setup, self.seed, index)? };
            self.searcher().search(criterion, start, None)
        };
        if starts == 1 {
            let found = search(criterion, 0)?;
            return Ok(Best { maxima: vec![maximum(&found)], found, doubt: None });
        }
        let apart = |index: usize| search(&mut Criterion::new(setup, None)?, index);
        let mut all: Vec<Result<Found, Error>> = (0..starts).into_par_iter().map(apart).collect();
        let maxima: Vec<Option<f64>> = all.iter().map(|found| maximum(found.as_ref().ok()?)).collect();
        let highest = maxima.iter().flatten().copied().fold(f64::NEG_INFINITY, f64::max);
        let is_best = |maximum: &Option<f64>| maximum.is_some_and(|maximum| maximum > highest - SAME_MAXIMUM);
        let surpassed = all.iter().flatten().any(|found| found.last.maximum.value > highest + SAME_MAXIMUM);
        let doubt = (surpassed || maxima.iter().filter(|maximum| is_best(maximum)).count() == 1)
            .then_some(Warning::MaximumInDoubt { starts, surpassed });
        // The earliest of equals keeps the labels that the user's own start gave the types.
        let best = maxima.iter().position(is_best).unwrap_or(0);
        let mut found = all.swap_remove(best)?;
        if setup.method.tunes_its_predictors() {
            // What that search ended with went with its criterion.
            found = search(criterion, best)?;
        } else {
            criterion.value(&found.values(), Terms::Both)?;
        }
        Ok(Best { found, maxima, doubt })
    }
}

impl fmt::Debug for Estimation<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Estimation")
            .field("models", &self.population.problems)
            .field("shocks", &self.shocks)
            .field("edits", &self.edits)
            .finish_non_exhaustive()
    }
}
