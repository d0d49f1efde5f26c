//! Whether the draws are where the posterior is, and what they say of the logit.
//!
//! Near a maximum L̂ of the log likelihood, L̂ − L is half a χ², whose mean equals its variance. So the mean of L
//! over the draws, plus its variance, estimates the best fit in the region that the chains explored.

use std::fmt;

use ddc_core::{Logit, Panel, Parameters};
use ddc_fit::engine::{Evidence, RawLikelihood, shared_moves, warnings_of_doubts};
use ddc_fit::text::significant;
use ddc_math::special::{chi_square_quantile, logistic};
use ddc_solve::engine::doubts;
use ddc_solve::{Quantity, SolverSettings};

use super::Posterior;
use crate::diagnostics::Chains;
use crate::mixture::Survey;
use crate::space::Point;
use crate::{Error, Warning};

/// A fit that is worse by this much in the log likelihood is not by chance.
const CLEARLY_WORSE: f64 = 4.0;
/// The R-hat of the log likelihood at which chains are taken to be in different modes.
const APART: f64 = 1.2;
/// With fewer changes between the logit and other shocks, the draws do not measure its odds.
const FEWEST_CHANGES: usize = 10;

/// What a mixture's posterior says of the logit. See [`Posterior::logit_test`].
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct LogitTest {
    /// The logit's log likelihood at the values that the sampler was given: those of the fit, if there is one.
    pub log_likelihood: f64,
    /// The best log likelihood in the region of the draws.
    pub best_log_likelihood: f64,
    /// The posterior probability of one component without a quiet choice, which is the logit with an intercept for
    /// each choice. Only the [symmetric](crate::Sampler::symmetric) family holds it.
    pub probability: Option<f64>,
    /// The Monte Carlo standard error of that. There is none if the chains changed too seldom between the logit and other
    /// shocks; the probability and the Bayes factor then come from Laplace's approximation at the modes.
    pub probability_error: Option<f64>,
    /// The logarithm of the logit's posterior odds over its prior odds. Below about −3 the data reject it.
    pub log_bayes_factor: Option<f64>,
}

impl fmt::Display for LogitTest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let gain = self.best_log_likelihood - self.log_likelihood;
        write!(
            f,
            "The best mixtures' log likelihood less that of the logit, at the values that the sampler was given: {gain:.1}."
        )?;
        if let Some((probability, log_factor)) = self.probability.zip(self.log_bayes_factor) {
            let error = self
                .probability_error
                .map_or("by Laplace's approximation".into(), |error| format!("± {error:.3}"));
            write!(
                f,
                " The logit has posterior probability {} ({error}) and log Bayes factor {log_factor:.1}.",
                significant(probability, 3)
            )?;
        }
        Ok(())
    }
}

/// What the draws are held against.
pub(crate) struct Benchmarks<'a> {
    pub(crate) evidence: Evidence<'a>,
    pub(crate) survey: Option<&'a Survey>,
    /// Those of the run, if its reference values are a fit's estimates.
    pub(crate) quantities: Option<&'a [Quantity]>,
}

impl Posterior {
    /// What the draws say of the logit, if the shocks were an unknown mixture. The summary prints it.
    ///
    /// ```
    /// fn is_logit_rejected(posterior: &ddc_mcmc::Posterior) -> Option<bool> {
    ///     Some(posterior.logit_test()?.log_bayes_factor? < -3.0)
    /// }
    /// ```
    pub fn logit_test(&self) -> Option<&LogitTest> {
        self.logit_test.as_ref()
    }

    /// A number for each draw, from its point and its log density.
    pub(super) fn chains_of(&self, number: impl Fn(&Point, f64) -> f64) -> Result<Chains, Error> {
        let of_trace = |trace: &super::Trace| {
            trace
                .points
                .iter()
                .zip(&trace.log_densities)
                .map(|(point, &log)| number(point, log))
                .collect::<Vec<_>>()
        };
        Chains::new(&self.traces.iter().map(of_trace).collect::<Vec<_>>())
    }

    /// A constant is exact while the chains move. Where a sampled parameter never has, it may be as stuck as they are.
    pub(super) fn doubt_constants(&mut self) {
        let points = || self.traces.iter().flat_map(|trace| &trace.points);
        let Some(first) = points().next() else { return };
        let space = &self.space;
        let in_simplexes = space.simplexes.iter().map(|simplex| simplex.positions.clone());
        let mut groups =
            space.sampled.iter().map(|sampled| sampled.position..sampled.position + 1).chain(in_simplexes);
        let is_stuck = groups
            .any(|group| points().all(|point| point.theta[group.clone()] == first.theta[group.clone()]))
            || space.mixture().is_some() && points().all(|point| point.components == first.components);
        for summary in self.summaries.iter_mut().filter(|_| is_stuck) {
            summary.doubt_if_constant();
        }
    }

    /// Adds the warnings that a fit would give of these quantities and of the model, as they are at the first draw.
    pub(crate) fn doubt_quantities(&mut self, quantities: &[Quantity]) {
        let doubts = self.draws().next().filter(|_| !quantities.is_empty()).and_then(|draw| {
            doubts(&mut self.space.evaluator(quantities).ok()?, draw.of_quantities(), draw.shocks(), &[]).ok()
        });
        let mut warnings = warnings_of_doubts(doubts.unwrap_or_default(), self.space.models.count() > 1);
        let is_in_doubt =
            self.space.models.problems.iter().any(|problem| problem.may_have_several_solutions());
        warnings.extend(is_in_doubt.then_some(ddc_fit::Warning::SeveralSolutions));
        for warning in warnings.into_iter().map(Warning::from) {
            self.run_warnings.extend((!self.run_warnings.contains(&warning)).then_some(warning));
        }
    }

    /// Warns of periods that seem not to step by 1, and if the people share moves that were counted for each of them, as that is at the first draw.
    pub(crate) fn doubt_moves(
        &mut self,
        panel: Option<&Panel>,
        parameters: &Parameters,
    ) -> Result<(), Error> {
        let Some((panel, draw)) = panel.zip(self.draws().next()).filter(|_| !self.is_prior) else {
            return Ok(());
        };
        let mut parameters = parameters.clone();
        let periods = panel.spacing().pattern().map(|pattern| ddc_fit::Warning::Periods { pattern });
        parameters.set_values(draw.of_quantities())?;
        self.run_warnings.extend(periods.map(Warning::from));
        self.run_warnings.extend(shared_moves(&self.space.models, panel, &parameters)?.map(Warning::from));
        Ok(())
    }

    /// Tests the logit, and adds the warnings of draws that may be in the wrong place.
    pub(crate) fn examine(&mut self, benchmarks: &Benchmarks<'_>) -> Result<(), Error> {
        let space = self.space.clone();
        let fits = self.chains_of(|point, log_density| space.log_likelihood(point, log_density))?;
        let order = self.chains_of(|point, _| (space.global_count() + point.components.len()) as f64)?.mean();
        let best = fits.quantile(1.0).max(fits.mean() + fits.sd().powi(2).min(0.5 * order));
        let mut warnings = Vec::new();
        // Without data the log likelihood is only rounding.
        if self.chain_count() > 1 && self.draws_per_chain() >= 100 && fits.sd() > 1e-6 && fits.r_hat() > APART
        {
            let means = fits.by_chain().map(|chain| chain.iter().sum::<f64>() / chain.len() as f64);
            warnings.push(Warning::ChainsInDifferentModes { log_likelihoods: means.collect() });
        }
        if let Some(mode) = benchmarks.survey.and_then(|survey| survey.modes.first()) {
            let gap = mode.log_likelihood(&space) - best;
            warnings.extend((gap > CLEARLY_WORSE).then_some(Warning::WorseThanMode { gap }));
        }
        if let Some((prior, counts)) = space.mixture().zip(self.components.as_ref()) {
            let is_still = counts.chains.by_chain().all(|chain| chain.iter().all(|&count| count == chain[0]));
            if is_still && prior.components.start() < prior.components.end() {
                warnings.push(Warning::ComponentsNeverMoved);
            }
        }
        if space.mixture().is_some()
            && self.counts.total() > 0.0
            && let Ok(log_likelihood) = logit_log_likelihood(self, benchmarks.evidence)
        {
            let gain = best - log_likelihood;
            // The sum of the weights, the common scale, and one component's scale and locations add nothing to the logit.
            let extra = (order - (space.global_count() + space.problem().choice_count() + 1) as f64).max(1.0);
            if gain < -CLEARLY_WORSE {
                warnings.push(Warning::WorseThanLogit { gap: -gain, is_symmetric: space.is_symmetric() });
            } else if let Some(quantities) =
                benchmarks.quantities.filter(|_| 2.0 * gain < chi_square_quantile(0.99, extra))
            {
                warnings.extend(self.departure(quantities)?);
            }
            self.logit_test = Some(self.test_logit(log_likelihood, best, benchmarks.survey)?);
        }
        self.run_warnings.extend(warnings);
        Ok(())
    }

    /// The warning of quantities whose 99% interval leaves out their value under the logit.
    fn departure(&self, quantities: &[Quantity]) -> Result<Option<Warning>, Error> {
        let space = &self.space;
        let mut under_logit: Vec<(&super::Summary, f64)> = Vec::new();
        if space.is_rescaled() {
            under_logit.extend(self.summaries.iter().zip(space.reported.iter().map(|&i| space.reference[i])));
        }
        let values = space.evaluator(quantities)?.evaluate(&space.reference, &Logit).unwrap_or_default();
        under_logit.extend(self.quantities().iter().zip(values));
        let mut names = Vec::new();
        for (summary, value) in under_logit {
            let rounding = 1e-9 * value.abs();
            if value + rounding < summary.chains.quantile(0.005)
                || value - rounding > summary.chains.quantile(0.995)
            {
                names.push(summary.name.clone());
            }
        }
        Ok((!names.is_empty())
            .then(|| Warning::PriorDepartsFromLogit { names, is_symmetric: space.is_symmetric() }))
    }

    fn test_logit(
        &self,
        log_likelihood: f64,
        best_log_likelihood: f64,
        survey: Option<&Survey>,
    ) -> Result<LogitTest, Error> {
        let mut test = LogitTest {
            log_likelihood,
            best_log_likelihood,
            probability: None,
            probability_error: None,
            log_bayes_factor: None,
        };
        let of_prior = self
            .space
            .mixture()
            .and_then(|prior| Some(prior.probability_of(1) * prior.symmetric?.quiet_probability(None)));
        let Some(of_prior) = of_prior.filter(|&probability| probability > 0.0) else { return Ok(test) };
        let is_logit = self.chains_of(|point, _| f64::from(point.is_logit()))?;
        let changes =
            is_logit.by_chain().flat_map(|chain| chain.windows(2)).filter(|pair| pair[0] != pair[1]).count();
        let log_odds = |probability: f64| (probability / (1.0 - probability)).ln();
        let mut of_posterior = survey.and_then(|survey| survey.log_logit_odds);
        if changes >= FEWEST_CHANGES {
            of_posterior = Some(log_odds(is_logit.mean()));
            test.probability_error = Some(is_logit.mean_error());
        }
        test.probability = of_posterior.map(logistic);
        test.log_bayes_factor = of_posterior.map(|of_posterior| of_posterior - log_odds(of_prior));
        Ok(test)
    }
}

fn logit_log_likelihood(posterior: &Posterior, evidence: Evidence<'_>) -> Result<f64, ddc_fit::Error> {
    let space = &posterior.space;
    let value = RawLikelihood::new(&space.population, evidence, &Logit, SolverSettings::new())?
        .value(&space.reference)?;
    if value.is_finite() {
        Ok(value)
    } else {
        Err(ddc_fit::Error::cannot("the data are impossible under the logit"))
    }
}
