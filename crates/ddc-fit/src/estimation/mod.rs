//! What all likelihood estimators do: check the data, search, and find standard errors.

pub(crate) mod bootstrap;
mod by_person;
mod controls;
pub(crate) mod covariance;
mod maximisation;
mod method;
pub(crate) mod report;
pub(crate) mod search;
mod settings;
pub(crate) mod starts;

use std::fmt;

pub(crate) use bootstrap::agree;
pub use by_person::{ByPerson, Summed};
pub use controls::{Controls, Edit};
pub use covariance::StandardErrors;
use ddc_core::{Integration, Logit, Panel, Problem, Shard, Shocks, TransitionCounts};
use ddc_solve::SolverSettings;
pub use maximisation::Maximisation;
pub use method::{Context, Inference, Method, Outcomes, Prepare};
use rayon::prelude::*;
use report::Spread;
pub use search::Maximiser;
use search::{Found, Searcher};
use starts::{Starts, scatter};

use crate::criterion::{Criterion, Terms};
use crate::setup::{Setup, Structure};
use crate::types::Population;
use crate::{Data, Error, Fit, LatentTypes, Transitions};

/// Maxima whose log likelihoods differ by less than this are the same.
pub(crate) const SAME_MAXIMUM: f64 = 1e-4;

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
    pub maximiser: Option<Maximiser>,
    pub solver: SolverSettings,
    pub controls: Controls<'a>,
}

pub(crate) fn default_shocks(population: &Population) -> Box<dyn Shocks> {
    if population.problems.iter().any(Problem::is_non_separable) {
        Box::new(Integration::new())
    } else {
        Box::new(Logit)
    }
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
            maximiser: None,
            solver: SolverSettings::new(),
            controls: Controls::default(),
        }
    }

    pub(crate) fn searcher(&self) -> Searcher {
        // The gradient steps at each kink, so it never comes nearer to zero than that.
        Searcher {
            optimiser: self.controls.optimiser(if self.has_kinks() { 0.02 } else { 1e-6 }),
            maximiser: self.maximiser.unwrap_or(Maximiser::Direct),
        }
    }

    fn has_kinks(&self) -> bool {
        self.shocks.and_then(Integration::of).is_some_and(|integration| !integration.is_smooth())
    }

    fn given_shocks(&self) -> Box<dyn Shocks> {
        self.shocks.map_or_else(|| default_shocks(&self.population), Shocks::boxed)
    }

    pub(crate) fn setup(&self, prepare: &Prepare<'_>) -> Result<Setup<'a>, Error> {
        self.controls.check()?;
        let (structure, parameters) =
            Structure::new(&self.population, &*self.given_shocks(), self.estimate_shocks)?;
        Setup::new(self, structure, self.controls.edit(parameters, false)?, prepare)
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
        self.fit(&setup, self.controls.standard_errors.unwrap_or(default), None)
    }

    /// Runs one shard's bootstrap samples.
    pub fn run_shard(&self, prepare: &Prepare<'_>, shard: Shard) -> Result<(), Error> {
        self.controls.check_shardable()?;
        self.fit(
            &self.setup(prepare)?,
            self.controls.standard_errors.unwrap_or(StandardErrors::Omitted),
            Some(shard),
        )
        .map(drop)
    }

    pub(crate) fn fit(
        &self,
        setup: &Setup<'_>,
        kind: StandardErrors,
        shard: Option<Shard>,
    ) -> Result<Fit, Error> {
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
        let (found, starts) = self.search_all(&mut criterion)?;
        let mut fit = report::point_estimates(&mut criterion, &found, kind)?.converged_from(starts)?;
        let identified =
            found.stages().map(|stage| stage.identify(&mut criterion)).collect::<Result<Vec<_>, _>>()?;
        fit.warnings.splice(0..0, report::identification_warnings(&setup.parameters, &found, &identified));

        let spread = if let StandardErrors::Bootstrap(samples) = kind {
            Spread::Draws(self.bootstrap(
                setup,
                &found.values(),
                &identified[identified.len() - 1],
                samples,
                shard,
            )?)
        } else if kind == StandardErrors::Omitted {
            Spread::Columns(None)
        } else if kind != StandardErrors::Bhhh && fit.ccps.is_some() && fit.inference == Inference::Likelihood
        {
            // The pseudo-likelihood has the likelihood's scores there, but not its Hessian.
            let solved = self.setup(&crate::nfxp::prepare)?;
            let mut criterion = Criterion::new(&solved, None)?;
            criterion.value(&found.values(), Terms::Both)?;
            Spread::Columns(covariance::spread(&mut criterion, &found, &identified, kind, self.has_kinks())?)
        } else {
            Spread::Columns(covariance::spread(&mut criterion, &found, &identified, kind, self.has_kinks())?)
        };
        report::add_errors(&mut fit, &found, &identified, spread);
        if criterion.is_latent() {
            report::add_type_shares(&mut fit, setup)?;
        }
        fit.work = report::work(&criterion);
        Ok(fit)
    }

    /// It leaves the criterion at the best search's end.
    fn search_all(&self, criterion: &mut Criterion<'_>) -> Result<(Found, Starts), Error> {
        let setup = criterion.setup;
        let has_modes = criterion.is_latent()
            || setup.structure.problems[0].is_serial()
            || setup.structure.of_shocks.clone().any(|i| !setup.parameters[i].is_fixed());
        let starts = self.controls.starts.unwrap_or(if has_modes { 6 } else { 1 });
        let search = |criterion: &mut Criterion<'_>, index: usize| {
            let start = if index == 0 {
                setup.parameters.values()
            } else {
                scatter(setup, self.controls.seed, index)?
            };
            self.searcher().search(criterion, start, None)
        };
        if starts == 1 {
            return Starts::best(vec![search(criterion, 0)], SAME_MAXIMUM);
        }
        let apart = |index: usize| search(&mut Criterion::new(setup, None)?, index);
        let (mut found, starts) =
            Starts::best((0..starts).into_par_iter().map(apart).collect(), SAME_MAXIMUM)?;
        if setup.method.tunes_its_predictors() {
            // What that search ended with went with its criterion.
            found = search(criterion, starts.best)?;
        } else {
            criterion.value(&found.values(), Terms::Both)?;
        }
        Ok((found, starts))
    }
}

impl fmt::Debug for Estimation<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Estimation")
            .field("models", &self.population.problems)
            .field("shocks", &self.shocks)
            .field("controls", &self.controls)
            .finish_non_exhaustive()
    }
}
