//! Expected totals along the agent's path, and their derivatives in the choice probabilities.
//!
//! An option's *worth* is its amount r plus the total W that is still to come: r + δ·Q·W, where δ is 1 for a plain total. If the path
//! visits a state n times, the total's derivative in the probability of a choice there is n times that choice's worth.

use ddc_math::AlignedVec;
use ddc_math::slice::max_abs;

use super::Flow;
use super::stopped::Stopped;
use crate::bellman::{add_choice_flows, add_choice_means, add_rows, sum_by_row};
use crate::error::check_index;
use crate::system::{Direction, PolicySystem, Reduction};
use crate::{Error, Solution};

impl Solution {
    /// The expected sum, without discounting, of `amount(state, choice)` over the periods from
    /// `start` until the agent first enters a state where `stop` holds, or the problem ends.
    ///
    /// The period in `start` counts even if `stop` holds there, so this also gives the total over
    /// one cycle. With a finite horizon the path starts in period 0.
    ///
    /// It is found as a [long-run distribution](Self::long_run_distribution_from) is: without subtraction, or with a relative
    /// error that is proved to be under 10⁻⁸. In a very large model that may be relative to the largest amount times the expected periods.
    ///
    /// ```
    /// use ddc_core::{Logit, Model};
    /// let bus = ddc_models::Bus::group4().compile()?;
    /// let solution = ddc_solve::solve(&bus, &[10.07, 2.29], &Logit)?;
    /// let months_to_bin_20 = solution.expected_total(0, |state| state >= 20, |_, _| 1.0)?;
    /// assert!((30.0..36.0).contains(&months_to_bin_20));
    /// # Ok::<(), ddc_solve::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::EndlessTotal`] if the agent may never stop, [`Error::OutOfRange`] for an unknown
    /// start, [`Error::NotFinite`], or [`Error::RareStop`].
    pub fn expected_total(
        &self,
        start: usize,
        stop: impl Fn(usize) -> bool,
        amount: impl Fn(usize, usize) -> f64,
    ) -> Result<f64, Error> {
        check_index("state", start, self.problem().state_count())?;
        Total::until(self, start, stop, amount)?.value()
    }

    /// With an infinite horizon: the same from a distribution until the problem ends, or no amount can follow.
    pub(crate) fn lifetime_total(
        &self,
        start: &[f64],
        amount: impl Fn(usize, usize) -> f64,
    ) -> Result<f64, Error> {
        let start = start[..self.problem().state_count()].to_vec();
        let starts: Vec<usize> = (0..start.len()).filter(|&state| start[state] > 0.0).collect();
        // Nothing more is added in a closed class that has no amounts, such as that of those who have adopted.
        let (layout, mut is_over) = (self.problem().layout(), vec![false; start.len()]);
        let adds = |state: usize, choice: usize| {
            self.probabilities[layout.option(state, choice)] > 0.0 && amount(state, choice) != 0.0
        };
        for class in self.flow().closed_classes(&start).classes {
            let is_idle = class.iter().all(|&state| !(0..layout.choices()).any(|choice| adds(state, choice)));
            for state in class {
                is_over[state] = is_idle;
            }
        }
        Total::new(self, start, self.flow().until(&starts, &|state| is_over[state])?, 1.0, amount)?.value()
    }

    /// With an infinite horizon: Σₜ discountᵗ times the distribution in period t. Both have padding.
    pub(crate) fn discounted_visits(&self, start: &[f64], discount: f64) -> Result<Vec<f64>, Error> {
        let mut visits = start.to_vec();
        factored(self, &self.probabilities, discount)?.solve(
            &self.probabilities,
            &mut visits,
            Direction::Transposed,
        )?;
        Ok(visits)
    }
}

/// The widest bound on a total's relative error.
const TOLERANCE: f64 = 1e-8;

/// By state, with padding: the totals of these `amounts` along a flow that stops. They matter as they are seen from `entering`, a distribution.
fn totals(flow: Flow<'_>, amounts: &[f64], entering: &[f64]) -> Result<Vec<f64>, Error> {
    let (problem, reduction) = (flow.primitives.problem(), Reduction::of(flow.primitives.problem()));
    let reduced = || {
        let mut totals =
            reduction.chain(problem, flow.primitives.probabilities(), flow.probabilities)?.totals(amounts)?;
        totals.resize(amounts.len(), 0.0);
        Some(totals)
    };
    if let Some(&value) = amounts.iter().find(|amount| !amount.is_finite()) {
        return Err(Error::NotFinite { value });
    }
    if let Some(totals) = reduction.is_cheap.then(reduced).flatten() {
        return Ok(totals);
    }
    let mut roughly = None;
    if let Some(mut stopped) = Stopped::new(flow)
        && let Some((totals, error)) = stopped.totals(amounts)
    {
        let mean = |values: &[f64]| {
            values.iter().zip(entering).map(|(value, weight)| value.abs() * weight).sum::<f64>()
        };
        if error * mean(&stopped.times) <= TOLERANCE * mean(&totals) {
            return Ok(totals);
        }
        roughly = (error <= TOLERANCE * max_abs(amounts)).then_some(totals);
    }
    reduced().or(roughly).ok_or(Error::RareStop)
}

/// A long-run mean is about this rate times the total of a path that stops at this rate.
const STOPPING_RATE: f64 = 1e-7;

/// The worth of every option, for one total.
pub(crate) struct Total<'a> {
    solution: &'a Solution,
    /// By state: the weight of the paths that start there.
    start: Vec<f64>,
    /// By state: whether a path that enters it goes on.
    goes_on: Vec<bool>,
    discount: f64,
    /// By option, in all periods.
    worths: AlignedVec,
    /// With an infinite horizon: the choice probabilities where the path goes on.
    going_on: Option<AlignedVec>,
    /// Their factored system, once it has been needed.
    system: Option<PolicySystem>,
}

impl<'a> Total<'a> {
    /// That of [`Solution::expected_total`].
    pub(crate) fn until(
        solution: &'a Solution,
        start: usize,
        stop: impl Fn(usize) -> bool,
        amount: impl Fn(usize, usize) -> f64,
    ) -> Result<Self, Error> {
        let states = 0..solution.problem().state_count();
        let goes_on = if solution.is_finite_horizon() {
            states.clone().map(|state| !stop(state)).collect()
        } else {
            solution.flow().until(&[start], &stop)?
        };
        Self::new(solution, states.map(|state| f64::from(state == start)).collect(), goes_on, 1.0, amount)
    }

    /// One whose derivatives are about those of a long-run mean.
    pub(crate) fn in_long_run(
        solution: &'a Solution,
        amount: impl Fn(usize, usize) -> f64,
    ) -> Result<Self, Error> {
        let start: Vec<f64> =
            solution.flow().long_run_start()?.iter().map(|share| STOPPING_RATE * share).collect();
        let goes_on = vec![true; start.len()];
        Self::new(solution, start, goes_on, 1.0 - STOPPING_RATE, amount)
    }

    fn new(
        solution: &'a Solution,
        start: Vec<f64>,
        goes_on: Vec<bool>,
        discount: f64,
        amount: impl Fn(usize, usize) -> f64,
    ) -> Result<Self, Error> {
        let (problem, layout) = (solution.problem(), solution.problem().layout());
        let mut amounts = AlignedVec::zeros(layout.option_len());
        for state in 0..layout.states() {
            for (choice, _) in problem.rows_of_state(state) {
                amounts[layout.option(state, choice)] = amount(state, choice);
            }
        }
        let stops = || (0..layout.states()).filter(|&state| !goes_on[state]);
        let (mut ahead, mut rows) = (vec![0.0; layout.state_len()], vec![0.0; solution.continuation.len()]);
        let going_on = (!solution.is_finite_horizon()).then(|| solution.flow().stopped(&goes_on));
        let mut system = None;
        if let Some(probabilities) = &going_on {
            add_choice_means(layout.width(), probabilities, &amounts, &mut ahead);
            if discount < 1.0 {
                let system = system.insert(factored(solution, probabilities, discount)?);
                system.solve(probabilities, &mut ahead, Direction::Forward)?;
            } else {
                let entering = solution.flow().advance(&[&start[..], &ahead[start.len()..]].concat());
                ahead = totals(Flow { probabilities, ..solution.flow() }, &ahead, &entering)?;
            }
        }
        let mut worths = AlignedVec::zeros(layout.periods() * layout.option_len());
        for (period, worths) in worths.chunks_exact_mut(layout.option_len()).enumerate().rev() {
            worths.copy_from_slice(&amounts);
            solution.expectation().by_row(&ahead, &mut rows);
            add_rows(problem.transitions(), &rows, discount, worths);
            ahead.fill(0.0);
            add_choice_means(layout.width(), solution.probabilities_in(period), worths, &mut ahead);
            for state in stops() {
                ahead[state] = 0.0;
            }
        }
        Ok(Self { solution, start, goes_on, discount, worths, going_on, system })
    }

    fn value(&self) -> Result<f64, Error> {
        let layout = self.solution.problem().layout();
        let mut totals = vec![0.0; layout.state_len()];
        add_choice_means(
            layout.width(),
            self.solution.probabilities_in(0),
            &self.worths[..layout.option_len()],
            &mut totals,
        );
        let value: f64 = self
            .start
            .iter()
            .zip(totals)
            .filter(|(share, _)| **share > 0.0)
            .map(|(share, total)| share * total)
            .sum();
        if value.is_finite() { Ok(value) } else { Err(Error::NotFinite { value }) }
    }

    /// The total's derivatives in the log choice probabilities, by option. Each state's worths count from its least, since its
    /// probabilities keep their sum.
    pub(crate) fn slopes(mut self) -> Result<AlignedVec, Error> {
        let (solution, problem, layout) =
            (self.solution, self.solution.problem(), self.solution.problem().layout());
        let mut visits = self.start.clone();
        visits.resize(layout.state_len(), 0.0);
        let (mut flows, mut rows) =
            (AlignedVec::zeros(layout.option_len()), vec![0.0; solution.continuation.len()]);
        for (period, worths) in self.worths.chunks_exact_mut(layout.option_len()).enumerate() {
            let probabilities = solution.probabilities_in(period);
            let mut later = vec![0.0; layout.state_len()];
            flows.fill(0.0);
            add_choice_flows(layout.width(), probabilities, &visits, &mut flows);
            sum_by_row(problem.transitions(), &flows, &mut rows);
            solution.expectation().add_inflow(&rows, self.discount, &mut later);
            if let Some(going_on) = &self.going_on {
                let mut system =
                    self.system.take().map_or_else(|| factored(solution, going_on, self.discount), Ok)?;
                system.solve(going_on, &mut later, Direction::Transposed)?;
                add_choice_flows(layout.width(), going_on, &later, &mut flows);
            }
            for state in 0..layout.states() {
                let options = || problem.rows_of_state(state).map(|(choice, _)| layout.option(state, choice));
                let least = options().map(|option| worths[option]).fold(f64::INFINITY, f64::min);
                for option in options() {
                    worths[option] -= least;
                }
                visits[state] = if self.goes_on[state] { later[state] } else { 0.0 };
            }
            for (worth, flow) in worths.iter_mut().zip(flows.iter()) {
                *worth = if *flow > 0.0 { *worth * flow } else { 0.0 };
            }
        }
        Ok(self.worths)
    }
}

fn factored(solution: &Solution, probabilities: &[f64], discount: f64) -> Result<PolicySystem, Error> {
    let mut system = PolicySystem::new(solution.problem(), None)?;
    system.set_dynamics(solution.primitives.probabilities(), discount);
    system.factor(probabilities).map(|()| system)
}
