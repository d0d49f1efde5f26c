//! The payoffs of a compiled model, each stored once.

use super::contest::{Square, cholesky, pair};
use crate::engine::Primitives;
use crate::formula::LinearMap;
use crate::{Error, Problem};

/// The numbers of one payoff. The agent's choice depends on the first [`CHOICE_FIELDS`].
pub(super) const FIELDS: usize = 6;
pub(super) const CHOICE_FIELDS: usize = 3;

/// A payoff at given parameters: `level` + `scale`·g(z), where g(z) = (exp(`skew`·z) − 1)/`skew`.
/// Its wage, if it has one, is recorded as exp(`log_mean` + `sd`·z + an error).
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the formulas name them")]
pub struct RandomPayoff {
    pub level: f64,
    pub scale: f64,
    pub skew: f64,
    pub log_mean: f64,
    pub sd: f64,
    /// The standard deviation of the error.
    pub error: f64,
}

/// A skew nearer to zero than this is none, since g would lose more by rounding.
const NO_SKEW: f64 = 1e-8;

impl RandomPayoff {
    /// The payoff at a shock.
    pub fn at(&self, z: f64) -> f64 {
        self.level + self.scale * if self.skew == 0.0 { z } else { (self.skew * z).exp_m1() / self.skew }
    }

    /// Its mean.
    pub fn mean(&self) -> f64 {
        self.at(0.5 * self.skew)
    }
}

#[derive(Debug)]
pub(crate) struct PayoffTable {
    /// The number of points of the common shocks.
    pub(crate) points: usize,
    /// The correlations if there are any, and then the fields of one payoff after another.
    pub(crate) formulas: LinearMap,
    pub(crate) pairs: usize,
    pub(super) choices: usize,
    /// By state, choice and point: its payoff's number. Payoff 0 marks an unavailable choice.
    pub(super) numbers: Vec<u32>,
    pub(super) is_wage: Vec<bool>,
    /// By state: the fewest steps from an initial state.
    pub(super) depths: Vec<u32>,
    /// 0, 1, 2, …, for tiles of consecutive states.
    pub(crate) states: Vec<u32>,
}

impl PayoffTable {
    /// The length of a vector over the correlations and so many fields of each of a state's payoffs.
    pub(crate) fn local_len(&self, fields: usize) -> usize {
        self.pairs + self.choices * self.points * fields
    }

    pub(crate) fn emax_len(&self) -> usize {
        self.local_len(CHOICE_FIELDS)
    }

    pub(crate) fn has_wage(&self, state: usize, choice: usize) -> bool {
        self.numbers[(state * self.choices + choice) * self.points..][..self.points]
            .iter()
            .all(|&number| self.is_wage[number as usize])
    }

    /// Checks the values of the formulas, and removes skews that are next to none.
    pub(crate) fn check(&self, problem: &Problem, values: &mut [f64]) -> Result<(), Error> {
        let correlation = |a: usize, b: usize| if self.pairs == 0 { 0.0 } else { values[pair(a, b)] };
        if let Err(choice) = cholesky(self.choices, correlation) {
            let (first, last) = (problem.choice_name(0), problem.choice_name(choice));
            return Err(Error::InvalidShocks {
                reason: format!("the covariance of choices {first} to {last} is not positive definite"),
            });
        }
        for (number, own) in values[self.pairs..].as_chunks_mut::<FIELDS>().0.iter_mut().enumerate().skip(1) {
            let [_, scale, skew, _, sd, error] = *own;
            let reason = if !own.iter().all(|field| field.is_finite()) {
                "it is not finite".into()
            } else if !(sd > 0.0 && scale > 0.0) {
                format!(
                    "its covariance is not positive definite: its sd is {sd}, and it moves the payoff by {scale}"
                )
            } else if error < 0.0 {
                format!("the sd of its measurement error is {error}")
            } else if skew.abs() > 3.0 {
                format!(
                    "its sd times one less the risk aversion is {skew}, and beyond ±3 it cannot be integrated"
                )
            } else {
                own[2] = if skew.abs() < NO_SKEW { 0.0 } else { skew };
                continue;
            };
            let option =
                self.numbers.iter().position(|&own| own as usize == number).unwrap_or(0) / self.points;
            let (state, choice) =
                (problem.state_name(option / self.choices), problem.choice_name(option % self.choices));
            return Err(Error::InvalidPayoff { state, choice, reason });
        }
        Ok(())
    }
}

/// The payoffs of one state at given parameters. [`Primitives::payoffs_of`] gives them.
#[derive(Clone, Copy, Debug)]
pub struct StatePayoffs<'a> {
    pub(super) table: &'a PayoffTable,
    values: &'a [f64],
    numbers: &'a [u32],
    pub(super) depth: usize,
}

impl<'a> StatePayoffs<'a> {
    #[inline]
    pub(crate) fn new(table: &'a PayoffTable, primitives: &'a Primitives, state: usize) -> Self {
        let len = table.choices * table.points;
        Self {
            table,
            values: primitives.payoffs(),
            numbers: &table.numbers[state * len..][..len],
            depth: table.depths[state] as usize,
        }
    }

    /// The number of equally likely points of the common shocks; 1 if there are none.
    #[inline]
    pub fn points(&self) -> usize {
        self.table.points
    }

    #[inline]
    pub(super) fn choices(&self) -> usize {
        self.table.choices
    }

    /// A choice's payoff at one of those points, if it is available.
    #[inline]
    pub fn get(&self, choice: usize, point: usize) -> Option<RandomPayoff> {
        let number = self.numbers[choice * self.table.points + point] as usize;
        let &[level, scale, skew, log_mean, sd, error] =
            self.values[self.table.pairs + number * FIELDS..].first_chunk()?;
        (number > 0).then_some(RandomPayoff { level, scale, skew, log_mean, sd, error })
    }

    /// The fields of all states' payoffs, by their numbers.
    #[inline]
    pub(super) fn all_fields(&self) -> &'a [[f64; FIELDS]] {
        self.values[self.table.pairs..].as_chunks().0
    }

    /// The mean over the points of some figure of a choice's payoff; 0 if it is unavailable.
    pub fn average(&self, choice: usize, figure: impl Fn(RandomPayoff) -> f64) -> f64 {
        (0..self.points()).filter_map(|point| self.get(choice, point)).map(figure).sum::<f64>()
            / self.points() as f64
    }

    pub(super) fn correlation(&self, a: usize, b: usize) -> f64 {
        if self.table.pairs == 0 { 0.0 } else { self.values[pair(a, b)] }
    }

    /// The Cholesky factor of the correlations of all choices.
    pub(super) fn factor(&self) -> Square {
        cholesky(self.choices(), |a, b| self.correlation(a, b)).unwrap_or_default()
    }

    /// Turns independent standard normal numbers, one for each choice, into the choices' shocks.
    pub fn correlate(&self, shocks: &mut [f64]) {
        if self.table.pairs > 0 {
            let lower = self.factor();
            (0..shocks.len()).rev().for_each(|i| shocks[i] = (0..=i).map(|j| lower[i][j] * shocks[j]).sum());
        }
    }

    /// Where a choice's payoff starts in a local vector with so many fields.
    #[inline]
    pub(super) fn local(&self, choice: usize, point: usize, fields: usize) -> usize {
        self.table.pairs + (choice * self.table.points + point) * fields
    }

    /// Of a local vector with all fields, the entries on which the agent's choice depends.
    pub(super) fn choice_fields<'b>(&self, local: &'b [f64]) -> impl Iterator<Item = &'b f64> + use<'b> {
        let (correlations, rest) = local.split_at(self.table.pairs);
        correlations.iter().chain(rest.chunks_exact(FIELDS).flat_map(|fields| &fields[..CHOICE_FIELDS]))
    }

    /// Calls `visit` with each stretch of a local vector, and its position among the [`Primitives::payoffs`].
    #[inline]
    fn for_each_stretch(&self, local: &[f64], mut visit: impl FnMut(&[f64], usize)) {
        let (correlations, rest) = local.split_at(self.table.pairs);
        visit(correlations, 0);
        for (own, &number) in rest.chunks_exact(rest.len() / self.numbers.len()).zip(self.numbers) {
            visit(own, self.table.pairs + number as usize * FIELDS);
        }
    }

    /// The change in a function with these local `slopes`, given `changes` in all payoffs.
    #[inline]
    pub fn change(&self, slopes: &[f64], changes: &[f64]) -> f64 {
        let mut total = 0.0;
        self.for_each_stretch(slopes, |slopes, first| {
            total += slopes.iter().zip(&changes[first..]).map(|(a, b)| a * b).sum::<f64>()
        });
        total
    }

    /// Adds `weight` times local `slopes` to those in all payoffs.
    #[inline]
    pub fn add_slopes(&self, weight: f64, slopes: &[f64], all: &mut [f64]) {
        self.for_each_stretch(slopes, |slopes, first| {
            all[first..].iter_mut().zip(slopes).for_each(|(sum, slope)| *sum += weight * slope)
        });
    }
}
