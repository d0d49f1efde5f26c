//! How an agent behaves who expects some switches of regime.
//!
//! From the last switch on, that is the last regime's solution. Before it, the values come from backward induction over the calendar. With a
//! [present bias](crate::present_bias) two values are carried back: the perceived one, which guides the choices, and the long-run self's.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use ddc_core::engine::{Evaluation, Primitives, memo_rows};
use ddc_core::{Horizon, Shocks};
use ddc_math::AlignedVec;
use ddc_math::slice::add_scaled;

use super::invalid;
use super::stage::{Member, Stage};
use super::world::{States, Switch};
use crate::bellman::{Expectation, add_choice_means, add_rows};
use crate::outcomes::Flow;
use crate::solution::{LongRunSelf, part};
use crate::{Error, Solution};

/// Carries numbers by state, with padding, between models whose states may differ.
#[derive(Default)]
pub(super) struct Translator {
    known: HashMap<[usize; 2], Vec<Option<usize>>>,
}

impl Translator {
    /// None if the two have the same states.
    fn numbers(&mut self, from: &Arc<dyn States>, to: &Arc<dyn States>) -> Option<&[Option<usize>]> {
        let key = [from, to].map(|states| Arc::as_ptr(states).cast::<()>().addr());
        (!from.problem().has_same_states(to.problem()))
            .then(|| &self.known.entry(key).or_insert_with(|| from.numbers_in(&**to))[..])
    }

    fn missing(from: &Arc<dyn States>, state: usize) -> Error {
        let state = from.problem().state_name(state);
        invalid(format!(
            "people can be in state {state} when a model takes over that lacks it; list it among that model's initial states"
        ))
    }

    /// A distribution in the states of a later model.
    pub(super) fn carry(
        &mut self,
        shares: Vec<f64>,
        from: &Arc<dyn States>,
        to: &Arc<dyn States>,
    ) -> Result<Vec<f64>, Error> {
        let Some(numbers) = self.numbers(from, to) else { return Ok(shares) };
        let mut carried = vec![0.0; to.problem().layout().state_len()];
        for (state, &share) in shares.iter().enumerate().filter(|(_, share)| **share > 0.0) {
            carried[numbers[state].ok_or_else(|| Self::missing(from, state))?] = share;
        }
        Ok(carried)
    }

    /// The values of a later model in the states of an earlier one.
    fn fetch(
        &mut self,
        later: LongRunSelf,
        from: &Arc<dyn States>,
        to: &Arc<dyn States>,
    ) -> Result<LongRunSelf, Error> {
        let Some(numbers) = self.numbers(from, to) else { return Ok(later) };
        let (problem, transitions) = (from.problem(), from.problem().transitions());
        let is_reached = transitions.reached_by(0..transitions.row_count(), problem.state_count());
        if let Some(state) = (0..numbers.len()).find(|&state| is_reached[state] && numbers[state].is_none()) {
            return Err(Self::missing(from, state));
        }
        let fetch = |values: &[f64]| {
            (0..problem.layout().state_len())
                .map(|state| numbers.get(state).copied().flatten().map_or(0.0, |there| values[there]))
                .collect()
        };
        Ok(LongRunSelf { perceived: fetch(&later.perceived), actual: fetch(&later.actual) })
    }
}

/// What agents do in one period before the last switch.
struct Step {
    stage: usize,
    probabilities: AlignedVec,
    values: Vec<f64>,
}

/// The Emax and the choice probabilities of utility plus `factor` times the futures.
fn choose(
    primitives: &Primitives,
    shocks: &dyn Shocks,
    age: usize,
    factor: f64,
    futures: &[f64],
) -> (AlignedVec, AlignedVec) {
    let (problem, layout) = (primitives.problem(), primitives.problem().layout());
    let mut values = AlignedVec::from(primitives.utilities());
    add_scaled(&mut values, factor, futures);
    let (mut emax, mut probabilities) =
        (AlignedVec::zeros(layout.state_len()), AlignedVec::zeros(layout.option_len()));
    let memo = &mut AlignedVec::zeros(layout.tiles() * (memo_rows(problem, shocks) * layout.width()).max(1));
    let out = Evaluation { emax: &mut emax, probabilities: &mut probabilities, memo };
    crate::backward::Stage { primitives, shocks }.evaluate_tiles(part(age, layout.tiles()), &values, out);
    (emax, probabilities)
}

/// One period's choice probabilities and values, from the next period's values.
fn step_back(
    primitives: &Primitives,
    shocks: &dyn Shocks,
    age: usize,
    next: &LongRunSelf,
) -> Result<(AlignedVec, LongRunSelf), Error> {
    let (problem, layout, factor) =
        (primitives.problem(), primitives.problem().layout(), primitives.present_bias());
    let discounted = |values: &[f64]| {
        let (mut rows, mut futures) =
            (vec![0.0; problem.transitions().row_count()], vec![0.0; layout.option_len()]);
        Expectation::of(primitives).by_row(values, &mut rows);
        add_rows(problem.transitions(), &rows, primitives.discount(), &mut futures);
        futures
    };
    let futures = discounted(&next.perceived);
    let (emax, probabilities) = choose(primitives, shocks, age, factor, &futures);
    crate::solver::check_finite(problem, &emax)?;
    // The Emax holds the future as the agent weighs it, and a value holds it as the long-run self does.
    let value_with = |mut whole: Vec<f64>| {
        let mut values = emax.to_vec();
        add_scaled(&mut whole, -factor, &futures);
        add_choice_means(layout.width(), &probabilities, &whole, &mut values);
        values
    };
    let actual =
        value_with(if next.actual == next.perceived { futures.clone() } else { discounted(&next.actual) });
    let is_naive = problem.has_present_bias() && !problem.is_sophisticated();
    let perceived = if is_naive {
        choose(primitives, shocks, age, 1.0, &futures).0.to_vec()
    } else {
        value_with(futures.clone())
    };
    Ok((probabilities, LongRunSelf { perceived, actual }))
}

/// The values at an age; zero past a finite horizon.
fn values_at(solution: &Solution, age: usize) -> LongRunSelf {
    let layout = solution.problem().layout();
    let (age, mut actual) = (if solution.is_finite_horizon() { age } else { 0 }, Vec::new());
    if age < layout.periods() {
        if let Some(LongRunSelf { perceived, actual }) = &solution.long_run_self {
            let states = part(age, layout.state_len());
            return LongRunSelf {
                perceived: perceived[states.clone()].to_vec(),
                actual: actual[states].to_vec(),
            };
        }
        actual = solution.values_unchecked(age).to_vec();
    }
    actual.resize(layout.state_len(), 0.0);
    LongRunSelf { perceived: actual.clone(), actual }
}

/// What agents expect from one period on.
pub(super) struct Expectations {
    pub(super) from: usize,
    /// The stage of each period until the last switch.
    pub(super) before: Vec<usize>,
    pub(super) last: usize,
}

impl Expectations {
    /// Those in a period, of agents who know the switches that have been announced by then.
    pub(super) fn new(first: usize, switches: &[Switch<usize>], from: usize) -> Self {
        let known = || switches.iter().filter(|switch| switch.known_from <= from);
        let stage_in = |period: usize| {
            let begun = known().filter(|switch| switch.period <= period);
            begun
                .max_by_key(|switch| (switch.period, switch.known_from))
                .map_or(first, |switch| switch.regime)
        };
        let end = known().map(|switch| switch.period).fold(from, usize::max);
        Self { from, before: (from..end).map(stage_in).collect(), last: stage_in(end) }
    }
}

/// The behaviour that follows from some expectations.
pub(super) struct Plan<'a> {
    stages: &'a [Stage],
    expectations: &'a Expectations,
    /// The member's period of a finite horizon in period 0.
    first_age: usize,
    steps: Vec<Step>,
    pub(super) last: &'a Solution,
}

impl<'a> Plan<'a> {
    /// The last stage must be solved for the member, and the others primed.
    pub(super) fn new(
        stages: &'a [Stage],
        expectations: &'a Expectations,
        member: Member<'_>,
        translator: &mut Translator,
    ) -> Result<Self, Error> {
        let last = stages[expectations.last].solution()?.independent()?;
        let mut plan = Self { stages, expectations, first_age: member.period, steps: Vec::new(), last };
        if expectations.before.is_empty() {
            return Ok(plan);
        }
        let end = expectations.from + expectations.before.len();
        let (mut next, mut later) = (values_at(last, member.period + end), expectations.last);
        for (period, &stage) in (expectations.from..end).zip(&expectations.before).rev() {
            let (states, primitives) = (&stages[stage].regime.states, stages[stage].primitives()?);
            let Some(age) = plan.age(period) else {
                let zeros = vec![0.0; primitives.problem().layout().state_len()];
                (next, later) = (LongRunSelf { perceived: zeros.clone(), actual: zeros }, stage);
                continue;
            };
            let ahead = translator.fetch(next, states, &stages[later].regime.states)?;
            let (probabilities, values) = step_back(primitives, member.shocks, age, &ahead)?;
            plan.steps.push(Step { stage, probabilities, values: values.actual.clone() });
            (next, later) = (values, stage);
        }
        plan.steps.reverse();
        Ok(plan)
    }

    /// The solution's period in a period of the calendar; none once a finite horizon has ended.
    pub(super) fn age(&self, period: usize) -> Option<usize> {
        match self.last.problem().horizon() {
            Horizon::Finite(periods) => Some(self.first_age + period).filter(|&age| age < periods),
            _ => Some(0),
        }
    }

    fn step(&self, period: usize) -> Option<&Step> {
        self.steps.get(period - self.expectations.from)
    }

    pub(super) fn stage(&self, period: usize) -> &'a Stage {
        &self.stages[self.step(period).map_or(self.expectations.last, |step| step.stage)]
    }

    pub(super) fn flow(&self, period: usize) -> Result<Flow<'_>, Error> {
        Ok(match self.step(period) {
            Some(step) => {
                Flow { primitives: self.stages[step.stage].primitives()?, probabilities: &step.probabilities }
            }
            None => self.last.flow_in(self.age(period).unwrap_or(0)),
        })
    }

    /// The values to the long-run self, if all goes as expected.
    pub(super) fn values(&self, period: usize) -> Cow<'_, [f64]> {
        self.step(period).map_or_else(
            || values_at(self.last, self.first_age + period).actual.into(),
            |step| step.values[..].into(),
        )
    }
}
