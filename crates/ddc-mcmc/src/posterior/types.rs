//! Who is of which latent type.
//!
//! A person's posterior probability of a type is the mean, over the draws, of their probability given that draw. Two types have
//! *changed places* in a draw if the people who lean to one of them in the most probable draw lean to the other there.

use ddc_fit::engine::{ChoiceTable, Evidence, RawLikelihood};
use ddc_fit::{PersonCoefficients, TypeProbabilities};
use ddc_solve::SolverSettings;
use ndarray::{Array1, Array2};
use rayon::prelude::*;

use super::draw::at_draw;
use super::{Draw, Posterior, Trace};
use crate::run::in_order;
use crate::{Error, Warning};

/// The draws that are used, evenly spaced.
const MOST_DRAWS: usize = 1000;
/// Types that change places in more of the draws than this get a warning.
const OFTEN: f64 = 0.01;

/// Sums over some draws.
struct Tally {
    draws: usize,
    exchanged: usize,
    probabilities: Array2<f64>,
    /// Their mixture, with random coefficients.
    coefficients: Option<PersonCoefficients>,
    /// By option.
    fitted: Vec<f64>,
}

/// From the probabilities by person and type, in a draw and in the most probable one.
fn have_changed_places(probabilities: &Array2<f64>, pivot: &Array2<f64>) -> bool {
    let leaning = |by_type: &Array2<f64>, first: usize, second: usize| -> Array1<f64> {
        let differences = &by_type.column(first) - &by_type.column(second);
        &differences - differences.mean().unwrap_or_default()
    };
    (1..pivot.ncols()).any(|second| {
        (0..second)
            .any(|first| leaning(probabilities, first, second).dot(&leaning(pivot, first, second)) < 0.0)
    })
}

impl Posterior {
    /// Each person's posterior probability of each latent type, over up to 1,000 evenly spaced draws. There are none
    /// without [types](crate::Sampler::with_types), or for draws from the prior.
    ///
    /// ```
    /// fn surely_of_type_1(posterior: &ddc_mcmc::Posterior) -> Option<usize> {
    ///     let people = posterior.type_probabilities()?;
    ///     Some(people.probabilities.column(1).iter().filter(|&&probability| probability > 0.95).count())
    /// }
    /// ```
    pub fn type_probabilities(&self) -> Option<&TypeProbabilities> {
        self.type_probabilities.as_ref()
    }

    /// Each person's [random coefficients](ddc_fit::RandomCoefficients) over the same draws, if there are any.
    pub fn person_coefficients(&self) -> Option<&PersonCoefficients> {
        self.person_coefficients.as_ref()
    }

    /// The likelihood of these data under this posterior's models, for its draws.
    pub(super) fn likelihood(&self, evidence: Evidence<'_>) -> Result<RawLikelihood, Error> {
        let settings = SolverSettings::new().tolerance(1e-10).reuse_factors();
        let any = Draw::new(&self.space, &self.traces[0].points[0])?;
        Ok(RawLikelihood::new(&self.space.population, evidence, any.shocks(), settings)?)
    }

    /// With latent types, finds what needs the people's histories: their probabilities of each type, and the fitted counts.
    pub(crate) fn classify(&mut self, evidence: Evidence<'_>) -> Result<(), Error> {
        let draws = self.traces.iter().flat_map(|trace| trace.points.iter().zip(&trace.log_densities));
        let most_probable = draws.max_by(|a, b| a.1.total_cmp(b.1));
        let Some((point, _)) = most_probable.filter(|_| self.space.types.is_some()) else { return Ok(()) };
        let mut likelihood = self.likelihood(evidence)?;
        Draw::new(&self.space, point)?.evaluate(&mut likelihood)?;
        let mut people = likelihood.type_probabilities();

        let of_chain = |(chain, trace)| self.tally(chain, trace, evidence, &people.probabilities);
        let tallies = in_order(self.traces.par_iter().enumerate().map(of_chain))?;
        let count = tallies.iter().map(|tally| tally.draws).sum::<usize>() as f64;
        let mut fitted = vec![0.0; self.counts.by_option().len()];
        people.probabilities.fill(0.0);
        for tally in &tallies {
            people.probabilities.scaled_add(1.0 / count, &tally.probabilities);
            ddc_math::slice::add_scaled(&mut fitted, 1.0 / count, &tally.fitted);
        }
        let share = tallies.iter().map(|tally| tally.exchanged).sum::<usize>() as f64 / count;
        self.run_warnings.extend((share > OFTEN).then_some(Warning::TypesChangePlaces { share }));
        self.fitted = Some(ChoiceTable::new(self.problem(), &self.counts, &fitted));
        for (chains, of_chain) in (1..).zip(tallies.iter().flat_map(|tally| &tally.coefficients)) {
            self.person_coefficients
                .get_or_insert_with(|| of_chain.clone())
                .absorb(of_chain, 1.0 / f64::from(chains));
        }
        self.type_probabilities = self.person_coefficients.is_none().then_some(people);
        Ok(())
    }

    fn tally(
        &self,
        chain: usize,
        trace: &Trace,
        evidence: Evidence<'_>,
        pivot: &Array2<f64>,
    ) -> Result<Tally, Error> {
        let mut likelihood = self.likelihood(evidence)?;
        let mut tally = Tally {
            draws: 0,
            exchanged: 0,
            coefficients: None,
            probabilities: Array2::zeros(pivot.dim()),
            fitted: vec![0.0; self.counts.by_option().len()],
        };
        let spacing = (self.chain_count() * self.draws_per_chain()).div_ceil(MOST_DRAWS);
        for (index, point) in trace.points.iter().enumerate().step_by(spacing) {
            let draw = Draw::new(&self.space, point)?;
            draw.evaluate(&mut likelihood).map_err(at_draw(chain, index))?;
            let people = likelihood.type_probabilities();
            tally.draws += 1;
            match self.space.population.person_coefficients(draw.theta(), &people) {
                Some(drawn) => tally
                    .coefficients
                    .get_or_insert_with(|| drawn.clone())
                    .absorb(&drawn, 1.0 / tally.draws as f64),
                None => tally.exchanged += usize::from(have_changed_places(&people.probabilities, pivot)),
            }
            tally.probabilities += &people.probabilities;
            likelihood.add_fitted_counts(&mut tally.fitted)?;
        }
        Ok(tally)
    }
}
