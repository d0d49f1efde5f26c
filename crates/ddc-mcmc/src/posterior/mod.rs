//! The draws of a run, and what is read from them.

mod checks;
mod derived;
mod display;
mod doubts;
mod draw;
mod identified_set;
mod saved;
mod shock_density;
mod summary;
mod types;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use checks::{Elpd, LeaveOneOut, LeftOut, ModelChecks, PredictiveCheck};
use ddc_core::{Counts, Problem};
use ddc_fit::engine::{ChoiceTable, add_fitted_counts};
use ddc_fit::{ChoiceShares, PersonCoefficients, TypeProbabilities};
use ddc_math::simd::SimdLevel;
use ddc_solve::Quantity;
pub(crate) use doubts::Benchmarks;
pub use doubts::LogitTest;
pub use draw::Draw;
use draw::at_draw;
pub(crate) use draw::{Recorder, Trace};
pub use identified_set::IdentifiedSets;
pub(crate) use identified_set::ReducedForm;
use rayon::prelude::*;
pub use saved::SavedPosterior;
pub use shock_density::ShockDensity;
pub use summary::{MoveRecord, Summary};
pub(crate) use summary::{find_summary, not_mixed, summarise};

use crate::algorithm::MOVES;
use crate::diagnostics::Chains;
use crate::run::in_order;
use crate::space::Space;
use crate::{Error, Move, ProfileSets, SerialReport, Warning};

/// The draws of a run. It prints as a table, warnings first. The [crate](crate) has an example.
///
/// With serde it is written as a [`SavedPosterior`]. With `approx`, two posteriors are compared by the means, the standard
/// deviations and the HPD intervals of their summaries, and two summaries likewise.
#[derive(Clone, Debug, serde::Serialize)]
#[serde(into = "SavedPosterior")]
pub struct Posterior {
    space: Arc<Space>,
    counts: Arc<Counts>,
    /// The fitted counts, where a saved posterior could not find them again without the people's histories.
    fitted: Option<ChoiceTable>,
    type_probabilities: Option<TypeProbabilities>,
    person_coefficients: Option<PersonCoefficients>,
    traces: Vec<Trace>,
    first_quantity: usize,
    summaries: Vec<Summary>,
    components: Option<Summary>,
    identified_sets: Option<IdentifiedSets>,
    profile_sets: Option<ProfileSets>,
    moves: [MoveRecord; MOVES.len()],
    evaluations: u64,
    failures: u64,
    pub(crate) divergences: u64,
    logit_test: Option<LogitTest>,
    model_checks: Option<ModelChecks>,
    simd_level: SimdLevel,
    pub(crate) run_warnings: Vec<Warning>,
    pub(crate) is_prior: bool,
    pub(crate) serial: Option<SerialReport>,
}

impl Posterior {
    pub(crate) fn new(
        space: &Arc<Space>,
        names: &[String],
        quantities: usize,
        traces: Vec<Trace>,
        observed: &Arc<Counts>,
    ) -> Result<Self, Error> {
        let counts = |trace: &Trace| {
            trace.points.iter().map(|point| space.component_count(point) as f64).collect::<Vec<_>>()
        };
        let counts = space
            .mixture()
            .map(|_| Chains::new(&traces.iter().map(counts).collect::<Vec<_>>()))
            .transpose()?;
        let mut posterior = Self {
            space: space.clone(),
            counts: observed.clone(),
            fitted: None,
            type_probabilities: None,
            person_coefficients: None,
            first_quantity: names.len() - quantities,
            summaries: summarise(names, &traces.iter().map(|trace| &trace.columns[..]).collect::<Vec<_>>())?,
            components: counts.map(|counts| Summary::new("the number of components", counts)),
            traces,
            identified_sets: None,
            profile_sets: None,
            moves: MOVES.map(MoveRecord::new),
            evaluations: 0,
            failures: 0,
            divergences: 0,
            logit_test: None,
            model_checks: None,
            simd_level: SimdLevel::current(),
            run_warnings: Vec::new(),
            is_prior: false,
            serial: None,
        };
        posterior.doubt_constants();
        Ok(posterior)
    }

    /// About how many times longer the run must be. The number of components is not reported for
    /// its own sake, so it need only pass the test of mixing.
    pub(crate) fn shortfall(&self, target: f64, awaited: &[String]) -> f64 {
        let components = self.components.as_ref().filter(|_| awaited.is_empty());
        let of_components = components.map_or(0.0, |components| components.shortfall(0.0));
        self.summaries
            .iter()
            .filter(|summary| awaited.is_empty() || awaited.contains(&summary.name))
            .map(|summary| summary.shortfall(target))
            .fold(of_components, f64::max)
    }

    pub(crate) fn add_work(&mut self, records: &[MoveRecord], evaluations: u64, failures: u64) {
        for (total, record) in self.moves.iter_mut().zip(records) {
            total.proposed += record.proposed;
            total.accepted += record.accepted;
            total.work += record.work;
        }
        self.evaluations += evaluations;
        self.failures += failures;
    }

    /// The parameters that vary, the shares of any latent types, and then the quantities.
    pub fn summaries(&self) -> &[Summary] {
        &self.summaries
    }

    /// The [`summaries`](Self::summaries) that are of quantities.
    pub fn quantities(&self) -> &[Summary] {
        &self.summaries[self.first_quantity..]
    }

    /// The number of observations, with their weights.
    pub fn observations(&self) -> f64 {
        self.counts.total()
    }

    pub(crate) fn held(&self) -> &[usize] {
        &self.space.held
    }

    /// The model; with latent types, that of type 0.
    pub fn problem(&self) -> &Problem {
        self.space.problem()
    }

    /// The log posterior of each draw, one chain after another, up to a constant and in the sampler's own coordinates.
    pub fn log_densities(&self) -> impl Iterator<Item = f64> {
        self.traces.iter().flat_map(|trace| &trace.log_densities).copied()
    }

    /// As [`Fit::choice_shares`](ddc_fit::Fit::choice_shares), with the mean probabilities of about 200 evenly spaced draws.
    ///
    /// # Errors
    /// If the model cannot be solved at one of them, or [`Error::InvalidSampler`] if people have their own parameters. Draws
    /// from the prior of latent types have none.
    pub fn choice_shares<K: Ord>(
        &self,
        group: impl FnMut(usize, usize) -> K,
    ) -> Result<BTreeMap<K, ChoiceShares>, Error> {
        Ok(self.choice_table()?.shares(group))
    }

    fn choice_table(&self) -> Result<ChoiceTable, Error> {
        if let Some(table) = &self.fitted {
            return Ok(table.clone());
        }
        let points = self
            .traces
            .iter()
            .flat_map(|trace| &trace.points)
            .step_by((self.chain_count() * self.draws_per_chain()).div_ceil(200));
        let (share, mut fitted) =
            (1.0 / points.clone().count() as f64, vec![0.0; self.counts.by_option().len()]);
        let shares: Vec<f64> = self.counts.by_option().iter().map(|count| share * count).collect();
        for point in points {
            let draw = Draw::new(&self.space, point)?;
            match &self.serial {
                Some(serial) => serial.add_fitted_counts(self.problem(), &draw, share, &mut fitted)?,
                None => add_fitted_counts(draw.solution()?.tiles(), &shares, &mut fitted),
            }
        }
        Ok(ChoiceTable::new(self.problem(), &self.counts, &fitted))
    }

    /// One of the [`summaries`](Self::summaries).
    ///
    /// # Errors
    /// If nothing has that name.
    pub fn summary(&self, name: &str) -> Result<&Summary, Error> {
        find_summary(&self.summaries, name)
    }

    /// The posterior of the number of components, unless the shocks were taken as known.
    pub fn components(&self) -> Option<&Summary> {
        self.components.as_ref()
    }

    /// The probabilities of 1, 2, … components, up to the most that were drawn.
    pub fn component_probabilities(&self) -> Vec<f64> {
        let Some(draws) = self.components.as_ref().map(|components| components.chains.draws()) else {
            return Vec::new();
        };
        let mut counts = vec![0.0; draws.iter().copied().fold(0.0, f64::max) as usize];
        draws.iter().for_each(|&components| counts[components as usize - 1] += 1.0);
        counts.iter().map(|count| count / draws.len() as f64).collect()
    }

    /// The number of chains.
    pub fn chain_count(&self) -> usize {
        self.traces.len()
    }

    /// The number of draws in each chain.
    pub fn draws_per_chain(&self) -> usize {
        self.traces[0].points.len()
    }

    /// All draws, one chain after another.
    pub fn draws(&self) -> impl Iterator<Item = Draw> {
        // Each was renormalised once when it was recorded, so none fails now.
        self.traces.iter().flat_map(|trace| &trace.points).flat_map(|point| Draw::new(&self.space, point))
    }

    /// What each move that was used did.
    pub fn moves(&self) -> impl Iterator<Item = &MoveRecord> {
        self.moves.iter().filter(|record| record.proposed > 0)
    }

    /// The latent variables and the checks of a [`SerialSampler`](crate::SerialSampler).
    pub fn serial(&self) -> Option<&SerialReport> {
        self.serial.as_ref()
    }

    /// How many likelihoods were computed after warm-up.
    pub fn likelihood_evaluations(&self) -> u64 {
        self.evaluations
    }

    /// At how many of those the model could not be solved.
    pub fn failed_solves(&self) -> u64 {
        self.failures
    }

    /// How many Hamiltonian paths were given up after warm-up, since their energy ran away or they left the prior's bounds.
    pub fn divergences(&self) -> u64 {
        self.divergences
    }

    /// The instruction set of the run. The same seed gives the same draws at the same level.
    pub fn simd_level(&self) -> SimdLevel {
        self.simd_level
    }

    /// Whether every quantity has R-hat at most 1.01, and 400 effective draws in the bulk and the tails.
    pub fn has_mixed(&self) -> bool {
        self.shortfall(0.0, &[]) <= 1.0
    }

    /// The reasons not to take the posterior at face value.
    pub fn warnings(&self) -> Vec<Warning> {
        let mut warnings = self.warnings_of_draws();
        for warning in self.profile_sets.iter().flat_map(ProfileSets::warnings) {
            warnings.extend((!warnings.contains(warning)).then(|| warning.clone()));
        }
        warnings
    }

    pub(crate) fn warnings_of_draws(&self) -> Vec<Warning> {
        let mut warnings = self.run_warnings.clone();
        if let Some(not_mixed) = not_mixed(self.summaries.iter().chain(&self.components)) {
            warnings.insert(0, not_mixed);
        }
        warnings.extend(self.space.warnings.iter().cloned());
        // Other moves reach where a path cannot, so only many divergences cast doubt.
        let paths = self.moves[Move::Hamiltonian as usize].proposed;
        if 4 * self.divergences > paths {
            warnings.push(Warning::Divergences { diverged: self.divergences, paths });
        }
        warnings.extend(self.serial.as_ref().and_then(SerialReport::warning));
        warnings.extend(self.model_checks.as_ref().and_then(ModelChecks::warning));
        if 1000 * self.failures > self.evaluations {
            warnings.push(Warning::FailedSolves { failed: self.failures, proposals: self.evaluations });
        }
        if let Some((&least, &limit)) =
            self.space.mixture().map(|prior| (prior.components.start(), prior.components.end()))
            && least < limit
            && self.component_probabilities().get(limit - 1).is_some_and(|&probability| probability > 1e-3)
        {
            warnings.push(Warning::AtMostComponents { limit });
        }
        warnings
    }

    /// Adds functions of the solution to a finished run, on all threads.
    ///
    /// ```
    /// # use ddc_core::Compiled;
    /// # use ddc_mcmc::{Error, Posterior};
    /// # use ddc_models::Engine;
    /// fn with_subsidy(posterior: Posterior, bus: &Compiled<usize, Engine>) -> Result<Posterior, Error> {
    ///     let subsidy = ddc_solve::Scenario::new(bus).scale("RC", 0.5);
    ///     posterior.with_quantities(&[subsidy.long_run_share("replacements", Engine::Replace)?])
    /// }
    /// ```
    ///
    /// # Errors
    /// If a name is taken, or [`Error::Draw`] if a quantity cannot be computed at some draw.
    pub fn with_quantities(mut self, quantities: &[Quantity]) -> Result<Self, Error> {
        let names: Vec<String> = quantities.iter().map(|quantity| quantity.name().into()).collect();
        ddc_fit::engine::check_distinct(
            self.summaries.iter().map(|summary| &summary.name).chain(&names).map(String::as_str),
        )?;
        let columns = in_order(self.traces.par_iter().enumerate().map(|(chain, trace)| {
            let mut evaluator = self.space.evaluator(quantities)?.reuse_factors();
            let mut columns = vec![Vec::new(); quantities.len()];
            for (index, point) in trace.points.iter().enumerate() {
                let draw = Draw::new(&self.space, point)?;
                let values = evaluator
                    .evaluate(draw.of_quantities(), draw.shocks())
                    .map_err(Error::from)
                    .map_err(at_draw(chain, index))?;
                columns.iter_mut().zip(values).for_each(|(column, value)| column.push(value));
            }
            Ok(columns)
        }))?;
        self.summaries.extend(summarise(&names, &columns.iter().map(Vec::as_slice).collect::<Vec<_>>())?);
        self.doubt_constants();
        self.doubt_quantities(quantities);
        self.fill_identified_sets();
        Ok(self)
    }
}

ddc_math::approximately!(Posterior: PartialEq, |posterior| {
    let summaries = posterior.summaries.iter();
    let numbers = summaries.clone().flat_map(|summary| [summary.mean, summary.sd, summary.hpd95.0, summary.hpd95.1]);
    (summaries.map(|summary| &summary.name).collect::<Vec<_>>(), numbers.collect::<Vec<_>>())
});
