//! Credible intervals for identified sets: section 5.4 of Norets and Shimizu.

use ddc_core::Parameters;
use ddc_math::linalg::{Cholesky, add_outer_products};
use ddc_math::slice::{add_scaled, dot};
use ddc_math::special::chi_square_quantile;
use ddc_mix::Normalisation;
use ddc_solve::{Solver, SolverSettings};
use ndarray::Array2;
use rayon::prelude::*;

use super::draw::at_draw;
use super::{Draw, Posterior};
use crate::run::in_order;
use crate::sets::cannot_bound;
use crate::space::{Family, Space};
use crate::{Error, ProfileSets};

/// Their covariance then takes 200 MB for each chain.
const MOST_PROBABILITIES: usize = 5000;
/// The covariance is singular, since few parameters move many probabilities. This is the authors' ridge.
const RIDGE: f64 = 1e-10;
/// The draws whose probabilities are in memory at once, for each chain.
const BATCH: usize = 128;

/// Which draws have choice probabilities in their 95% credible ellipsoid.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct IdentifiedSets {
    /// The number of free probabilities: the degrees of freedom of the ellipsoid.
    pub probabilities: usize,
    /// For each draw, one chain after another, whether it is inside.
    pub inside: Vec<bool>,
}

impl Posterior {
    /// Gives every summary its [`identified_set95`](super::Summary::identified_set95).
    ///
    /// This is the paper's interval for an identified set: the least and the greatest value of a quantity over the draws whose choice
    /// probabilities lie in their 95% ellipsoid. It is a range of draws, so it leans on the prior, widens as the run grows, and may stay
    /// far inside the set. A [`Profile`](crate::Profile) searches for the ends instead. [`Sampler::identified_sets`](crate::Sampler::identified_sets)
    /// checks the limits below before it samples.
    ///
    /// The probabilities are those of all available choices but one in each state and period, and
    /// any sampled parameters of the transitions. The model is solved twice more at each draw, so
    /// that only their covariance is kept in memory.
    ///
    /// ```
    /// # use ddc_mcmc::{Error, Posterior};
    /// fn set_for_cost(posterior: Posterior) -> Result<Option<(f64, f64)>, Error> {
    ///     Ok(posterior.with_identified_sets()?.summary("RC")?.identified_set95)
    /// }
    /// ```
    ///
    /// # Errors
    /// [`Error::TooManyProbabilities`] above 5,000 of them; [`Error::Draw`] if a solve fails; or if there are latent types.
    pub fn with_identified_sets(mut self) -> Result<Self, Error> {
        let reduced = ReducedForm::of(&self.space)?;
        let (order, count) = (reduced.len(), (self.chain_count() * self.draws_per_chain()) as f64);
        // Sums of squares are taken about one draw, so that they do not cancel.
        let mut origin = Vec::new();
        reduced.append(
            &self.draws().next().ok_or(Error::InvalidDraws { reason: "there are none" })?,
            &mut solver(&self.space)?,
            &mut origin,
        )?;

        let moments = reduced.fold(
            &self,
            &origin,
            || (vec![0.0; order], vec![0.0; order * order]),
            |(sum, squares), batch| {
                batch.chunks_exact(order).for_each(|draw| add_scaled(sum, 1.0 / count, draw));
                add_outer_products(squares, batch, order);
            },
        )?;
        let mean: Vec<f64> = (0..order).map(|i| moments.iter().map(|chain| chain.0[i]).sum()).collect();
        let covariance = Array2::from_shape_fn((order, order), |(i, j)| {
            let squares: f64 = moments.iter().map(|chain| chain.1[i.max(j) * order + i.min(j)]).sum();
            squares / count - mean[i] * mean[j] + if i == j { RIDGE } else { 0.0 }
        });
        drop(moments);
        let (factor, limit) = (Cholesky::new(covariance.view())?, chi_square_quantile(0.95, order as f64));

        add_scaled(&mut origin, 1.0, &mean);
        let inside = reduced.fold(&self, &origin, Vec::new, |inside, batch| {
            factor.solve_lower_many(batch);
            inside.extend(batch.chunks_exact(order).map(|whitened| dot(whitened, whitened) <= limit));
        })?;
        self.identified_sets = Some(IdentifiedSets { probabilities: order, inside: inside.concat() });
        self.fill_identified_sets();
        Ok(self)
    }

    /// Sets each [`Profile`](crate::Profile) set beside the summary of its name, in its [`profile_set95`](super::Summary::profile_set95). The printed
    /// summary, tables and the report then show the logit's interval, the HPD interval and the set side by side, with the sets' warnings.
    ///
    /// ```
    /// use ddc_mcmc::{Error, Posterior, Profile};
    ///
    /// fn print_both(posterior: Posterior, profile: &Profile<'_>) -> Result<(), Error> {
    /// println!("{}", posterior.with_profile_sets(profile.run()?)?);
    ///     Ok(())
    /// }
    /// ```
    ///
    /// # Errors
    /// [`Error::InvalidSet`] if they are of another model or other choices.
    pub fn with_profile_sets(mut self, sets: ProfileSets) -> Result<Self, Error> {
        sets.check_subject(&self.space, &self.counts)?;
        self.profile_sets = Some(sets);
        self.fill_identified_sets();
        Ok(self)
    }

    /// What [`with_profile_sets`](Self::with_profile_sets) was given.
    pub fn profile_sets(&self) -> Option<&ProfileSets> {
        self.profile_sets.as_ref()
    }

    /// Of about `count` evenly spaced draws, the `share` with the highest likelihood.
    pub(crate) fn best_fitting_draws(&self, count: usize, share: f64) -> Result<Vec<Draw>, Error> {
        let (space, total) = (&self.space, self.chain_count() * self.draws_per_chain());
        if space.mixture().is_none() || space.types.is_some() || self.is_prior || total < 100 {
            return Err(cannot_bound(
                "a confidence set needs 100 or more draws from a mixture's posterior, without latent types",
            ));
        }
        let all = self.traces.iter().flat_map(|trace| trace.points.iter().zip(&trace.log_densities));
        let mut spaced: Vec<_> = all
            .step_by((total / count).max(1))
            .map(|(point, &log)| (space.log_likelihood(point, log), point))
            .collect();
        spaced.sort_by(|a, b| b.0.total_cmp(&a.0));
        spaced
            .iter()
            .take((share * spaced.len() as f64).ceil() as usize)
            .map(|(_, point)| Draw::new(space, point))
            .collect()
    }

    /// Refuses `parameters` that fix what varies in the draws, or fix it at another value. Those `exempt` may differ.
    pub(crate) fn check_fixed(&self, parameters: &Parameters, exempt: &[usize]) -> Result<(), Error> {
        let space = &self.space;
        let has_free_intercept = |normalisation: &Normalisation| {
            normalisation.held().any(|position| !parameters[position].is_fixed())
        };
        if !matches!(&space.family, Family::Mixture { normalisation, .. } if has_free_intercept(normalisation))
        {
            return Err(cannot_bound(
                "no free intercept takes up the mean of the draws' shocks; give a choice one, and use the symmetric family",
            ));
        }
        for (position, parameter) in parameters
            .iter()
            .enumerate()
            .filter(|(position, parameter)| parameter.is_fixed() && !exempt.contains(position))
        {
            if parameter.value() != space.reference[position]
                || space.sampled.iter().any(|sampled| sampled.position == position)
            {
                return Err(cannot_bound(format!(
                    "{} is fixed at {}, but not so in the posterior",
                    parameter.name(),
                    parameter.value()
                )));
            }
        }
        Ok(())
    }

    /// The draws behind the identified sets, once they have been found.
    pub fn identified_sets(&self) -> Option<&IdentifiedSets> {
        self.identified_sets.as_ref()
    }

    pub(super) fn fill_identified_sets(&mut self) {
        for summary in &mut self.summaries {
            summary.profile_set95 =
                self.profile_sets.as_ref().and_then(|sets| Some(sets.set(&summary.name).ok()?.interval()));
        }
        let Some(sets) = &self.identified_sets else { return };
        for summary in &mut self.summaries {
            let inside = summary.chains.draws().iter().zip(&sets.inside).filter(|pair| *pair.1);
            summary.identified_set95 =
                inside.map(|(&value, _)| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        }
    }
}

fn solver(space: &Space) -> Result<Solver, Error> {
    Ok(Solver::new(space.problem(), SolverSettings::new().tolerance(1e-10))?)
}

/// What the data identify.
pub(crate) struct ReducedForm {
    options: Vec<usize>,
    parameters: Vec<usize>,
}

impl ReducedForm {
    pub(crate) fn of(space: &Space) -> Result<Self, Error> {
        let problem = space.problem();
        problem.refuse_hidden_part("an identified set")?;
        if space.types.is_some() {
            return Err(ddc_fit::Error::cannot(
                "these identified sets need one set of choice probabilities, and latent types have several",
            )
            .into());
        }
        let layout = problem.layout();
        let free =
            |state| problem.rows_of_state(state).skip(1).map(move |(choice, _)| layout.option(state, choice));
        let first: Vec<usize> = (0..layout.states()).flat_map(free).collect();
        let sampled = space
            .sampled
            .iter()
            .map(|sampled| sampled.position)
            .filter(|&i| problem.roles()[i].in_transitions());
        let parameters: Vec<usize> = sampled
            .chain(space.simplexes.iter().flat_map(|simplex| simplex.positions.clone().skip(1)))
            .collect();
        let count = first.len() * layout.periods() + parameters.len();
        if !(1..=MOST_PROBABILITIES).contains(&count) {
            return Err(Error::TooManyProbabilities { count, limit: MOST_PROBABILITIES });
        }
        let options = (0..layout.periods())
            .flat_map(|period| first.iter().map(move |option| period * layout.option_len() + option));
        Ok(Self { options: options.collect(), parameters })
    }

    fn len(&self) -> usize {
        self.options.len() + self.parameters.len()
    }

    fn append(&self, draw: &Draw, solver: &mut Solver, to: &mut Vec<f64>) -> Result<(), Error> {
        let probabilities = solver.solve(draw.theta(), draw.shocks())?.probabilities_by_option();
        to.extend(
            self.options
                .iter()
                .map(|&option| probabilities[option])
                .chain(self.parameters.iter().map(|&i| draw.theta()[i])),
        );
        Ok(())
    }

    /// For each chain in parallel, hands `take` the draws less `origin`, a batch at a time.
    fn fold<T: Send>(
        &self,
        posterior: &Posterior,
        origin: &[f64],
        start: impl Fn() -> T + Sync,
        take: impl Fn(&mut T, &mut [f64]) + Sync,
    ) -> Result<Vec<T>, Error> {
        in_order(posterior.traces.par_iter().enumerate().map(|(chain, trace)| {
            let (mut solver, mut result, mut batch) = (solver(&posterior.space)?, start(), Vec::new());
            for (first, points) in (0..).step_by(BATCH).zip(trace.points.chunks(BATCH)) {
                batch.clear();
                for (index, point) in (first..).zip(points) {
                    self.append(&Draw::new(&posterior.space, point)?, &mut solver, &mut batch)
                        .map_err(at_draw(chain, index))?;
                }
                batch.chunks_exact_mut(origin.len()).for_each(|draw| add_scaled(draw, -1.0, origin));
                take(&mut result, &mut batch);
            }
            Ok(result)
        }))
    }
}
