//! The payoffs of a compiled model, each stored once.

use ddc_math::simd::{PADDING, Vector};

use super::Marginal;
use super::contest::{Square, cholesky, pair};
use super::curve::Curve;
use crate::engine::Primitives;
use crate::formula::LinearMap;
use crate::{Error, Problem};

/// The numbers of one payoff. The agent's choice depends on the first [`CHOICE_FIELDS`].
pub(super) const FIELDS: usize = 6;
pub(super) const CHOICE_FIELDS: usize = 3;

/// A payoff at given parameters: `level` + `scale`·g(z), where g(z) = (exp(`skew`·z) − 1)/`skew`.
/// Its wage, if it has one, is recorded as exp(`log_mean` + `sd`·z + an error). A payoff with a curve has that for g, and
/// [`StatePayoffs`] knows of it.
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
    /// The payoff at a shock, if it has no curve.
    fn at(&self, z: f64) -> f64 {
        self.level + self.scale * if self.skew == 0.0 { z } else { (self.skew * z).exp_m1() / self.skew }
    }
}

/// What no parameter changes in a payoff.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Kind {
    pub(super) is_wage: bool,
    /// Whether it is its level plus a standard Gumbel shock.
    pub(super) is_logit: bool,
    /// That of a wage's shock.
    pub(super) marginal: Marginal,
    pub(super) curve: Option<u32>,
}

#[derive(Debug)]
pub(crate) struct PayoffTable {
    /// The number of points of the common shocks.
    pub(crate) points: usize,
    /// Any sets of correlations, the fields of one payoff after another, and any curves.
    pub(crate) formulas: LinearMap,
    /// The correlations in a set.
    pub(crate) pairs: usize,
    pub(super) first_payoff: usize,
    pub(super) first_curve: usize,
    /// The numbers of one curve; 0 if there are none.
    pub(super) curve_len: usize,
    /// Whether they hold parameters.
    pub(super) do_curves_vary: bool,
    /// Whether choices follow the logit at each point.
    pub(super) is_logit: bool,
    /// By state: its set of correlations. It is empty if there are not several.
    pub(super) correlation_sets: Vec<u32>,
    pub(super) choices: usize,
    /// By state, choice and point: its payoff's number. Payoff 0 marks an unavailable choice.
    pub(super) numbers: Vec<u32>,
    pub(super) kinds: Vec<Kind>,
    /// By state: the fewest steps from an initial state.
    pub(super) depths: Vec<u32>,
    /// 0, 1, 2, …, for tiles of consecutive states.
    pub(crate) states: Vec<u32>,
}

impl PayoffTable {
    /// The length of a vector over the correlations, so many fields of each of a state's payoffs, and their curves if those vary.
    pub(crate) fn local_len(&self, fields: usize) -> usize {
        self.pairs + self.choices * self.points * (fields + self.varying_len())
    }

    #[inline]
    pub(super) fn varying_len(&self) -> usize {
        if self.do_curves_vary { self.curve_len } else { 0 }
    }

    /// Whether some payoff is the user's own function, or has a Gumbel shock.
    pub(crate) fn has_curves(&self) -> bool {
        self.curve_len > 0
    }

    #[inline]
    pub(super) fn correlation_set(&self, state: usize) -> usize {
        self.correlation_sets.get(state).map_or(0, |&set| set as usize)
    }

    pub(super) fn curve_place(&self, number: u32) -> Option<usize> {
        Some(self.first_curve + self.kinds[number as usize].curve? as usize * self.curve_len)
    }

    pub(crate) fn emax_len(&self) -> usize {
        self.local_len(CHOICE_FIELDS)
    }

    pub(crate) fn has_wage(&self, state: usize, choice: usize) -> bool {
        self.numbers[(state * self.choices + choice) * self.points..][..self.points]
            .iter()
            .all(|&number| self.kinds[number as usize].is_wage)
    }

    /// How much the shapes of the payoffs have changed, each on its own scale. A level counts only among several points, since otherwise a value undoes it.
    pub(crate) fn drift(&self, old: &[f64], new: &[f64]) -> f64 {
        let mut drift = (0..self.first_payoff).map(|at| (new[at] - old[at]).abs()).fold(0.0, f64::max);
        for at in (self.first_payoff..self.first_curve).step_by(FIELDS).skip(1) {
            let [level, scale, skew] = [0, 1, 2].map(|field| (new[at + field] - old[at + field]).abs());
            let of_level = if self.points > 1 { level } else { 0.0 };
            drift = drift.max(scale.max(of_level) / old[at + 1]).max(skew);
        }
        for first in (self.first_curve..old.len()).step_by(self.curve_len.max(1)) {
            let (curve, knots) = (Curve(&old[first..][..self.curve_len]), first..first + self.curve_len / 2);
            let spread = curve.at(0.5)[0] - curve.at(-0.5)[0];
            drift =
                knots.map(|at| (new[at] - old[at]).abs() / (spread + old[at].abs())).fold(drift, f64::max);
        }
        drift
    }

    /// Checks the values of the formulas, and removes skews that are next to none.
    pub(crate) fn check(&self, problem: &Problem, values: &mut [f64]) -> Result<(), Error> {
        for (set, correlations) in values[..self.first_payoff].chunks_exact(self.pairs.max(1)).enumerate() {
            if let Err(choice) = cholesky(self.choices, |a, b| correlations[pair(a, b)]) {
                let (first, last) = (problem.choice_name(0), problem.choice_name(choice));
                let state = self.correlation_sets.iter().position(|&known| known as usize == set);
                let place =
                    state.map_or(String::new(), |state| format!(" in state {}", problem.state_name(state)));
                return Err(Error::InvalidShocks {
                    reason: format!(
                        "the covariance of choices {first} to {last}{place} is not positive definite"
                    ),
                });
            }
        }
        let invalid = |is_at_fault: &dyn Fn(usize) -> bool, reason: String| {
            let option = self.numbers.iter().position(|&number| is_at_fault(number as usize)).unwrap_or(0)
                / self.points;
            let (state, choice) =
                (problem.state_name(option / self.choices), problem.choice_name(option % self.choices));
            Err(Error::InvalidPayoff { state, choice, reason })
        };
        for (curve, numbers) in (0..).zip(values[self.first_curve..].chunks_exact(self.curve_len.max(1))) {
            if let Some(reason) = Curve(numbers).fault() {
                return invalid(&|number| self.kinds[number].curve == Some(curve), reason);
            }
        }
        let payoffs = values[self.first_payoff..self.first_curve].as_chunks_mut::<FIELDS>().0;
        for (number, own) in payoffs.iter_mut().enumerate().skip(1) {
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
            return invalid(&|other| other == number, reason);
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
    /// Where its correlations start.
    pub(super) correlations: usize,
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
            correlations: table.correlation_set(state) * table.pairs,
        }
    }

    /// The same payoffs with the correlations of another state.
    #[inline]
    pub(super) fn correlated_as(&self, state: usize) -> Self {
        Self { correlations: self.table.correlation_set(state) * self.table.pairs, ..*self }
    }

    /// Whether the state has one point, no correlations and no curves.
    pub fn is_plain(&self) -> bool {
        self.table.points == 1 && self.table.pairs == 0 && !self.table.has_curves()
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
            self.values[self.table.first_payoff + number * FIELDS..].first_chunk()?;
        (number > 0).then_some(RandomPayoff { level, scale, skew, log_mean, sd, error })
    }

    pub(super) fn curve(&self, choice: usize, point: usize) -> Option<Curve<'a>> {
        let first = self.table.curve_place(self.numbers[choice * self.table.points + point])?;
        Some(Curve(&self.values[first..][..self.table.curve_len]))
    }

    #[inline]
    pub(super) fn marginal(&self, choice: usize, point: usize) -> Marginal {
        self.table.kinds[self.numbers[choice * self.table.points + point] as usize].marginal
    }

    /// An available choice's payoff at a point and a standard normal shock.
    pub fn at(&self, choice: usize, point: usize, z: f64) -> Option<f64> {
        let payoff = self.get(choice, point)?;
        Some(
            self.curve(choice, point)
                .map_or_else(|| payoff.at(z), |curve| payoff.level + payoff.scale * curve.at(z)[0]),
        )
    }

    /// Its log wage there, with a standard normal error of measurement.
    pub fn log_wage(&self, choice: usize, point: usize, z: f64, error: f64) -> Option<f64> {
        let payoff = self.get(choice, point)?;
        Some(payoff.log_mean + payoff.sd * self.marginal(choice, point).of_normal(z) + payoff.error * error)
    }

    /// The mean over the points of a number for each distinct payoff, such as [its mean](Primitives::payoff_means); 0 if the choice is unavailable.
    #[inline]
    pub fn average_of(&self, choice: usize, by_payoff: &[f64]) -> f64 {
        let numbers = &self.numbers[choice * self.table.points..][..self.table.points];
        numbers.iter().map(|&number| by_payoff[number as usize]).sum::<f64>() / numbers.len() as f64
    }

    /// About how much one standard deviation of its shock moves that; 0 if it is unavailable.
    pub fn spread(&self, choice: usize) -> f64 {
        let at_point = |point: usize| {
            let slope = self.curve(choice, point).map_or(1.0, |curve| curve.at(0.5)[0] - curve.at(-0.5)[0]);
            Some(self.get(choice, point)?.scale * slope)
        };
        (0..self.points()).filter_map(at_point).sum::<f64>() / self.points() as f64
    }

    /// The largest error of its curves.
    pub(super) fn roughness(&self) -> f64 {
        let has_error = self.table.has_curves() && !self.table.is_logit;
        let curves = (0..self.choices()).take_while(|_| has_error).filter_map(|choice| self.curve(choice, 0));
        curves.map(Curve::roughness).fold(0.0, f64::max)
    }

    /// The fields of all states' payoffs, by their numbers.
    #[inline]
    pub(super) fn all_fields(&self) -> &'a [[f64; FIELDS]] {
        self.values[self.table.first_payoff..].as_chunks().0
    }

    /// The mean over the points of some figure of a choice's payoff; 0 if it is unavailable.
    pub fn average(&self, choice: usize, figure: impl Fn(RandomPayoff) -> f64) -> f64 {
        (0..self.points()).filter_map(|point| self.get(choice, point)).map(figure).sum::<f64>()
            / self.points() as f64
    }

    pub(super) fn correlation(&self, a: usize, b: usize) -> f64 {
        if self.table.pairs == 0 { 0.0 } else { self.values[self.correlations + pair(a, b)] }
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

    /// Where its curve lies in such a vector, if curves vary.
    #[inline]
    pub(super) fn local_curve(&self, choice: usize, point: usize, fields: usize) -> std::ops::Range<usize> {
        let len = self.table.varying_len();
        let first = self.local(self.choices(), 0, fields) + (choice * self.table.points + point) * len;
        first..first + len
    }

    /// Of a local vector with all fields, the entries on which the agent's choice depends.
    pub(super) fn choice_fields<'b>(&self, local: &'b [f64]) -> impl Iterator<Item = &'b f64> + use<'b> {
        let (correlations, rest) = local.split_at(self.table.pairs);
        let (payoffs, curves) = rest.split_at(self.numbers.len() * FIELDS);
        let fields = payoffs.chunks_exact(FIELDS).flat_map(|fields| &fields[..CHOICE_FIELDS]);
        correlations.iter().chain(fields).chain(curves)
    }

    /// Calls `visit` with each stretch of a local vector, and its position among the [`Primitives::payoffs`].
    #[inline(always)]
    fn for_each_stretch(&self, local: &[f64], mut visit: impl FnMut(&[f64], usize)) {
        let (correlations, rest) = local.split_at(self.table.pairs);
        visit(correlations, self.correlations);
        let (payoffs, curves) = rest.split_at(rest.len() - self.numbers.len() * self.table.varying_len());
        let fields = if payoffs.len() == self.numbers.len() * FIELDS { FIELDS } else { CHOICE_FIELDS };
        for (payoff, &number) in self.numbers.iter().enumerate() {
            let first = self.table.first_payoff + number as usize * FIELDS;
            // Each branch has a length that the compiler knows.
            if fields == FIELDS {
                visit(&payoffs[payoff * FIELDS..][..FIELDS], first);
            } else {
                visit(&payoffs[payoff * CHOICE_FIELDS..][..CHOICE_FIELDS], first);
            }
        }
        if !curves.is_empty() {
            for (curve, &number) in curves.chunks_exact(self.table.curve_len).zip(self.numbers) {
                if let Some(first) = self.table.curve_place(number) {
                    visit(curve, first);
                }
            }
        }
    }

    /// The change in a function with these local `slopes`, given `changes` in all payoffs.
    #[inline]
    pub fn change(&self, slopes: &[f64], changes: &[f64]) -> f64 {
        let mut total = 0.0;
        self.for_each_stretch(slopes, |slopes, first| {
            total += slopes.iter().zip(&changes[first..][..slopes.len()]).map(|(a, b)| a * b).sum::<f64>()
        });
        total
    }

    /// The same along several directions, one in each lane from `at` on.
    #[inline(always)]
    pub fn changes<V: Vector>(&self, zero: V, slopes: &[f64], changes: &[[f64; PADDING]], at: usize) -> V {
        let mut total = zero;
        self.for_each_stretch(
            slopes,
            #[inline(always)]
            |slopes, first| {
                for (&slope, changes) in slopes.iter().zip(&changes[first..]) {
                    total = zero.load(changes, at).mul_add(zero.splat(slope), total);
                }
            },
        );
        total
    }

    /// Adds `weight` times local `slopes` to those in all payoffs.
    #[inline]
    pub fn add_slopes(&self, weight: f64, slopes: &[f64], all: &mut [f64]) {
        self.for_each_stretch(slopes, |slopes, first| {
            all[first..][..slopes.len()]
                .iter_mut()
                .zip(slopes)
                .for_each(|(sum, slope)| *sum += weight * slope)
        });
    }
}
