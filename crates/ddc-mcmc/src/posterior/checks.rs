//! How well the posterior predicts: data like the observed, and each person from the others.
//!
//! A *predictive check* draws new choices for the observed states at each draw, and asks how often they fit that draw worse
//! than the data do (Gelman, Meng and Stern, 1996). Leaving out person i gives the predictive density
//! p(yᵢ | the others) = Σₛ wₛ·p(yᵢ | θₛ) / Σₛ wₛ, where the weights 1/p(yᵢ | θₛ) are [smoothed](crate::pareto).

use std::fmt;

use ddc_core::Panel;
use ddc_core::engine::{Purpose, Random, categorical, stream};
use ddc_fit::Data;
use ddc_fit::engine::{Evidence, RawLikelihood, Sample};
use ddc_math::slice::log_sum_exp;

use rand::Rng;
use rand_distr::Binomial;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::draw::at_draw;
use super::{Draw, Posterior};
use crate::error::cannot_sample;
use crate::run::in_order;
use crate::{Error, Warning};

/// The draws that are used, evenly spaced. Fewer are for a large panel, so that draws times people stay within `MOST_NUMBERS`.
const MOST_DRAWS: usize = 2000;
const FEWEST_DRAWS: usize = 25;
const MOST_NUMBERS: usize = 50_000_000;
/// The Pareto shape above which a person's estimate is unreliable.
const HEAVY: f64 = 0.7;

/// One posterior predictive check.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PredictiveCheck {
    /// What it looks at: `all choices`, or the name of one, against all others.
    pub name: String,
    /// The probability that new data have a deviance, over the observed states, at least as large as the data's. One near 0
    /// says that the model misses a pattern.
    pub p_value: f64,
}

/// The predictive density of each person's choices, given the other people's, by Pareto-smoothed importance sampling.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LeaveOneOut {
    /// The people, in the order of the panel.
    pub people: Vec<LeftOut>,
    /// The sum of their log predictive densities, with its standard error. A higher one predicts better.
    pub total: Elpd,
    /// How far that is below the same sum with nobody left out: the effective number of parameters.
    pub effective_parameters: f64,
}

/// One person of a [`LeaveOneOut`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LeftOut {
    /// The person.
    pub id: String,
    /// The log predictive density of their choices.
    pub log_density: f64,
    /// The shape k of the tail of the importance weights. Above 0.7 the density is unreliable.
    #[serde(with = "ddc_math::any_float")]
    pub pareto_shape: f64,
}

/// An expected log predictive density, or a difference of two.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Elpd {
    /// The sum over the people.
    pub value: f64,
    /// Its standard error, from their spread.
    pub std_error: f64,
}

impl Elpd {
    fn of(terms: impl ExactSizeIterator<Item = f64> + Clone) -> Self {
        let (count, value) = (terms.len() as f64, terms.clone().sum::<f64>());
        let squares: f64 = terms.map(|term| (term - value / count).powi(2)).sum();
        Self { value, std_error: (squares * count / (count - 1.0).max(1.0)).sqrt() }
    }
}

impl LeaveOneOut {
    /// How much better this predicts than another posterior of the same people, such as one under logit shocks.
    ///
    /// # Errors
    /// If the people are not the same, in the same order.
    pub fn gain_over(&self, other: &Self) -> Result<Elpd, Error> {
        if !self.people.iter().map(|person| &person.id).eq(other.people.iter().map(|person| &person.id)) {
            return Err(Error::InvalidDraws { reason: "the two posteriors are of different people" });
        }
        Ok(Elpd::of(self.people.iter().zip(&other.people).map(|(a, b)| a.log_density - b.log_density)))
    }

    fn unreliable(&self) -> usize {
        self.people.iter().filter(|person| person.pareto_shape > HEAVY).count()
    }
}

/// What [`Posterior::with_model_checks`] finds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ModelChecks {
    /// For all choices together, and then for each if there are more than two.
    pub predictive: Vec<PredictiveCheck>,
    /// If the data were a panel.
    pub leave_one_out: Option<LeaveOneOut>,
}

impl ModelChecks {
    pub(super) fn warning(&self) -> Option<Warning> {
        let people = self.leave_one_out.as_ref()?.unreliable();
        (people > 0).then_some(Warning::UnreliableLeaveOneOut { people })
    }
}

impl fmt::Display for ModelChecks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let checks: Vec<String> =
            self.predictive.iter().map(|check| format!("{} ({:.3})", check.name, check.p_value)).collect();
        write!(f, "Posterior predictive p-values: {}.", checks.join(", "))?;
        if let Some(LeaveOneOut { people, total, effective_parameters }) = &self.leave_one_out {
            let heaviest = people.iter().map(|person| person.pareto_shape).fold(f64::NEG_INFINITY, f64::max);
            write!(
                f,
                "\nLeaving out each person: elpd {:.1} ({:.1}), {effective_parameters:.1} effective parameters, largest Pareto k {heaviest:.2}.",
                total.value, total.std_error
            )?;
        }
        Ok(())
    }
}

/// What one draw adds.
struct Prediction {
    /// The deviance of new data less that of the observed: for all choices, and then for each.
    excesses: Vec<f64>,
    /// The log likelihood of each person.
    people: Vec<f64>,
}

/// A term of half the deviance.
fn surprise(count: f64, expected: f64) -> f64 {
    if count > 0.0 { count * (count / expected.max(f64::MIN_POSITIVE)).ln() } else { 0.0 }
}

impl Posterior {
    /// Adds posterior predictive checks and, for a panel, the leave-one-person-out predictive density with its diagnostic.
    /// The summary and the report show them. They concern the choices, given the states, and use up to 2,000 draws.
    /// With latent types, each draw takes a type for each person, and a person's density includes any transitions that differ by type.
    ///
    /// ```
    /// use ddc_core::{Logit, Model};
    /// use ddc_solve::{Simulation, solve};
    ///
    /// let bus = ddc_models::Bus::group4().compile()?;
    /// let panel = Simulation::new(100, 100).run(&solve(&bus, &[8.0, 4.0], &Logit)?)?;
    /// let fit = ddc_fit::Nfxp::new(&bus, &panel).run()?;
    /// let sampler = ddc_mcmc::Sampler::new(&bus, &panel).around(&fit).draws(250);
    /// let logit = sampler.clone().shocks(&Logit).run()?.with_model_checks(&panel)?;
    /// let mixture = sampler.symmetric().run()?.with_model_checks(&panel)?;
    /// let left_out = |posterior: &ddc_mcmc::Posterior| posterior.model_checks().unwrap().leave_one_out.clone().unwrap();
    /// assert!(left_out(&mixture).gain_over(&left_out(&logit))?.value < 4.0);
    /// # Ok::<(), ddc_mcmc::Error>(())
    /// ```
    ///
    /// # Errors
    /// If these are not the data of the run, or have sampling weights; if latent types are given no panel; if the model has persistent shocks; if there are under 25
    /// draws, or over two million people; or [`Error::Draw`] if a solve fails.
    pub fn with_model_checks<'d>(mut self, data: impl Into<Data<'d>>) -> Result<Self, Error> {
        self.problem().refuse_serial("`with_model_checks`")?;
        let sample = Sample::from(data.into());
        let counts = sample.counts_for(self.problem())?;
        if counts.by_option() != self.counts.by_option() || counts.is_weighted() {
            return Err(cannot_sample("model checks need the data of the run, without sampling weights"));
        }
        let panel = sample.panel();
        let most = MOST_DRAWS.min(MOST_NUMBERS / panel.map_or(1, Panel::person_count));
        let spacing = (self.chain_count() * self.draws_per_chain()).div_ceil(most.max(1));
        if self.chain_count() * self.draws_per_chain().div_ceil(spacing) < FEWEST_DRAWS {
            return Err(cannot_sample("model checks need 25 or more draws, and at most two million people"));
        }
        let of_chain = |(chain, trace): (usize, &super::Trace)| {
            let mut likelihood = self.likelihood(Evidence { panel, ..Evidence::of(&counts) })?;
            let mut random = stream(0, Purpose::Replication, chain as u64);
            let mut predictions = Vec::new();
            for (index, point) in trace.points.iter().enumerate().step_by(spacing) {
                let draw = Draw::new(&self.space, point)?;
                predictions.push(
                    self.predict(&draw, &mut likelihood, panel, &mut random)
                        .map_err(at_draw(chain, index))?,
                );
            }
            Ok(predictions)
        };
        let predictions: Vec<Prediction> =
            in_order(self.traces.par_iter().enumerate().map(of_chain))?.into_iter().flatten().collect();

        let choices = self.problem().choice_count();
        let of_choices =
            (0..choices).filter(|_| choices > 2).map(|choice| self.problem().choice_name(choice));
        let check = |(i, name): (usize, String)| {
            let worse = predictions.iter().filter(|prediction| prediction.excesses[i] >= 0.0).count();
            PredictiveCheck { name, p_value: worse as f64 / predictions.len() as f64 }
        };
        self.model_checks = Some(ModelChecks {
            predictive: std::iter::once("all choices".into())
                .chain(of_choices)
                .enumerate()
                .map(check)
                .collect(),
            leave_one_out: panel.map(|panel| leave_one_out(panel, &predictions)),
        });
        Ok(self)
    }

    /// What [`with_model_checks`](Self::with_model_checks) found.
    pub fn model_checks(&self) -> Option<&ModelChecks> {
        self.model_checks.as_ref()
    }

    fn predict(
        &self,
        draw: &Draw,
        likelihood: &mut RawLikelihood,
        panel: Option<&Panel>,
        random: &mut Random,
    ) -> Result<Prediction, Error> {
        draw.evaluate(likelihood)?;
        let layout = self.problem().layout();
        let mut excesses = vec![0.0; 1 + layout.choices()];
        if let Some(panel) = panel.filter(|_| self.space.types.is_some()) {
            let mut by_type = vec![vec![0.0; self.counts.by_option().len()]; self.space.models.count()];
            for (person, chances) in
                panel.people().zip(likelihood.type_probabilities().probabilities.outer_iter())
            {
                let counts = &mut by_type[categorical(chances.iter().copied(), random)];
                for &row in person.observations {
                    counts[layout.observed(row)] += 1.0;
                }
            }
            for (of_type, counts) in by_type.iter().enumerate() {
                self.add_excesses(counts, likelihood.probabilities(of_type), random, &mut excesses);
            }
        } else {
            self.add_excesses(self.counts.by_option(), likelihood.probabilities(0), random, &mut excesses);
        }
        Ok(Prediction {
            excesses,
            people: if panel.is_some() { likelihood.person_logs()? } else { Vec::new() },
        })
    }

    /// Draws new choices in the states of some counts. Those and the probabilities are by option.
    fn add_excesses(&self, counts: &[f64], probabilities: &[f64], random: &mut Random, excesses: &mut [f64]) {
        let layout = self.problem().layout();
        for (period, state) in
            (0..layout.periods()).flat_map(|period| (0..layout.states()).map(move |state| (period, state)))
        {
            let options = (0..layout.choices())
                .map(|choice| period * layout.option_len() + layout.option(state, choice));
            let visits: f64 = options.clone().map(|option| counts[option]).sum();
            if visits == 0.0 {
                continue;
            }
            let whole = visits.round();
            let mut left = whole;
            for (choice, option) in options.clone().enumerate() {
                let rest: f64 = options.clone().skip(choice).map(|option| probabilities[option]).sum();
                let chance = probabilities[option];
                let new = Binomial::new(left as u64, chance / rest)
                    .map_or(0.0, |binomial| random.sample(binomial) as f64);
                left -= new;
                let of_choice = surprise(new, whole * chance) - surprise(counts[option], visits * chance);
                excesses[0] += of_choice;
                excesses[1 + choice] += of_choice + surprise(whole - new, whole * (1.0 - chance))
                    - surprise(visits - counts[option], visits * (1.0 - chance));
            }
        }
    }
}

fn leave_one_out(panel: &Panel, predictions: &[Prediction]) -> LeaveOneOut {
    let mut people = Vec::new();
    let mut within_sample = 0.0;
    for (i, person) in panel.people().enumerate() {
        let logs: Vec<f64> = predictions.iter().map(|prediction| prediction.people[i]).collect();
        let mut weights: Vec<f64> = logs.iter().map(|log| -log).collect();
        let pareto_shape = crate::pareto::smooth(&mut weights);
        let log_density = log_sum_exp(weights.iter().zip(&logs).map(|(weight, log)| weight + log))
            - log_sum_exp(weights.iter().copied());
        within_sample += log_sum_exp(logs.iter().copied()) - (logs.len() as f64).ln();
        people.push(LeftOut { id: person.id.into(), log_density, pareto_shape });
    }
    let total = Elpd::of(people.iter().map(|person| person.log_density));
    LeaveOneOut { people, effective_parameters: within_sample - total.value, total }
}
