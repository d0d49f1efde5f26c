//! How an agent behaves who expects some switches of regime.
//!
//! From the last switch on, that is the last regime's solution. Before it, the values come from backward induction over the calendar. With a
//! [present bias](crate::present_bias) two values are carried back: the perceived one, which guides the choices, and the long-run self's.

use std::borrow::Cow;

use ddc_core::Horizon;

use super::either::EitherSolution;
use super::setting::{Conduct, Setting, Step};
use super::stage::Stage;
use super::translator::Translator;
use super::world::Switch;
use crate::Error;
use crate::simulation::Agent;
use crate::solution::LongRunSelf;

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
    setting: Setting<'a>,
    expectations: &'a Expectations,
    steps: Vec<Step>,
    pub(super) last: EitherSolution<'a>,
}

impl<'a> Plan<'a> {
    pub(super) fn new(
        setting: Setting<'a>,
        expectations: &'a Expectations,
        translator: &mut Translator,
    ) -> Result<Self, Error> {
        let (stages, last) = (setting.stages, setting.solution(expectations.last)?);
        let mut plan = Self { setting, expectations, steps: Vec::new(), last };
        if expectations.before.is_empty() {
            return Ok(plan);
        }
        let end = expectations.from + expectations.before.len();
        let (mut next, mut later) = (last.values_at(setting.member.period + end), expectations.last);
        for (period, &stage) in (expectations.from..end).zip(&expectations.before).rev() {
            let states = &stages[stage].regime.states;
            let Some(age) = plan.age(period) else {
                let zeros = vec![0.0; last.rows().len(states.problem())];
                (next, later) = (LongRunSelf { perceived: zeros.clone(), actual: zeros }, stage);
                continue;
            };
            let ahead = translator.fetch(next, last.rows(), states, &stages[later].regime.states)?;
            let step = setting.step_back(stage, age, ahead)?;
            (next, later) = (step.values.clone(), stage);
            plan.steps.push(step);
        }
        plan.steps.reverse();
        Ok(plan)
    }

    /// The solution's period in a period of the calendar; none once a finite horizon has ended.
    pub(super) fn age(&self, period: usize) -> Option<usize> {
        match self.last.problem().horizon() {
            Horizon::Finite(periods) => {
                Some(self.setting.member.period + period).filter(|&age| age < periods)
            }
            _ => Some(0),
        }
    }

    fn step(&self, period: usize) -> Option<&Step> {
        self.steps.get(period - self.expectations.from)
    }

    pub(super) fn stage(&self, period: usize) -> &'a Stage {
        &self.setting.stages[self.step(period).map_or(self.expectations.last, |step| step.stage)]
    }

    pub(super) fn conduct(&self, period: usize) -> Result<Conduct<'_>, Error> {
        match self.step(period) {
            Some(step) => self.setting.conduct(step),
            None => Ok(self.last.conduct_in(self.age(period).unwrap_or(0))),
        }
    }

    /// Who makes the choices of a simulation in this period.
    pub(super) fn agent(&self, period: usize) -> Result<Agent<'_>, Error> {
        self.step(period).map_or_else(|| self.last.agent(), |step| self.setting.agent(step))
    }

    /// The values to the long-run self, if all goes as expected.
    pub(super) fn values(&self, period: usize) -> Cow<'_, [f64]> {
        self.step(period).map_or_else(
            || self.last.values_at(self.setting.member.period + period).actual.into(),
            |step| step.values.actual[..].into(),
        )
    }
}
