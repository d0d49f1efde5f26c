//! One member of a population, taken through the periods of one world.
//!
//! The distribution μₜ of the state moves by the [plan](super::plan) that agents hold in period t. News replaces the plan. So the value of what
//! really happens is μ₀·V₀, plus βᵗ·μₜ·(V_new − V_old) for each period t with news. After the last switch, totals and the long run come from linear systems.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::Arc;

use ddc_math::slice::{dot, sum};

use super::either::EitherSolution;
use super::invalid;
use super::plan::{Expectations, Plan};
use super::quantity::{Mean, Measure};
use super::setting::{Conduct, Setting};
use super::stage::{Member, Stage, solve};
use super::translator::{Rows, Translator};
use super::world::{Switch, World};
use crate::serial::{Guest, SharedGrid, have_same_bounds};
use crate::{Error, SerialSolution, Solution};

/// A shared grid is fine enough once the next moves no mean choice probability by more than this.
const GRID_TOLERANCE: f64 = 1e-6;

/// A distinct world, with its regimes as numbers of stages.
pub(super) struct Course {
    pub(super) world: World,
    pub(super) first: usize,
    pub(super) settled: Option<usize>,
    /// If the people's own model has a hidden part: the stage of that model without changes.
    pub(super) origin: Option<usize>,
    /// One for period 0, and one for each later period with news.
    pub(super) expectations: Vec<Expectations>,
    /// The numbers of its means.
    pub(super) means: Vec<usize>,
}

/// What a member's course gives.
pub(super) struct Findings {
    /// For each mean that was asked for.
    pub(super) values: Vec<f64>,
    /// Whether the long run depends on the start, if that was asked.
    pub(super) has_several_classes: bool,
}

/// Where a member starts.
pub(super) struct Departure {
    /// In the people's own states, with padding.
    pub(super) shares: Vec<f64>,
    /// Whether those are the model's own initial states.
    pub(super) is_default: bool,
    pub(super) counts_classes: bool,
}

impl Course {
    pub(super) fn new(
        world: &World,
        first: usize,
        switches: &[Switch<usize>],
        settled: Option<usize>,
    ) -> Self {
        let news: BTreeSet<usize> = switches.iter().map(|switch| switch.known_from).chain([0]).collect();
        let expectations = news.into_iter().map(|from| Expectations::new(first, switches, from)).collect();
        Self { world: world.clone(), first, settled, origin: None, expectations, means: Vec::new() }
    }

    /// The period from which nothing changes.
    pub(super) fn last_switch(&self) -> usize {
        self.expectations.last().map_or(0, |last| last.from + last.before.len())
    }

    /// Solves or primes each stage for a member. It gives the grid of any persistent shocks that pass between stages.
    pub(super) fn prepare(
        &self,
        stages: &mut [Stage],
        translator: &mut Translator,
        member: Member<'_>,
    ) -> Result<Option<SharedGrid>, Error> {
        let lasting: BTreeSet<usize> = self.expectations.iter().map(|expected| expected.last).collect();
        let passing = self.expectations.iter().flat_map(|expected| expected.before.iter().copied());
        let is_serial = self.world.first.models[member.of_type].is_serial();
        if !is_serial
            || self.world.switches.is_empty() && self.settled.is_none_or(|stage| stage == self.first)
        {
            for stage in passing.collect::<BTreeSet<_>>() {
                stages[stage].prime(member)?;
            }
            for stage in lasting {
                solve(stages, stage, member)?;
            }
            return Ok(None);
        }
        let all: BTreeSet<usize> = passing.chain(lasting.iter().copied()).chain(self.settled).collect();
        for &stage in &all {
            stages[stage].prime(member)?;
        }
        let mut guests = Vec::new();
        for key in all {
            let lasts = lasting.contains(&key) || self.settled == Some(key);
            guests.push(Guest { key, primitives: stages[key].primitives()?, lasts });
        }
        if guests.iter().any(|guest| !have_same_bounds(guest.primitives, guests[0].primitives)) {
            return Err(invalid(
                "a switch or a steady state cannot change the bounds of the persistent shocks",
            ));
        }
        let (mut shared, mut coarser) = (SharedGrid::default(), Vec::new());
        for level in 0.. {
            shared.place(&guests, member.shocks, level)?;
            let finer =
                self.mean_probabilities(Setting { stages, member, shared: Some(&shared) }, translator)?;
            if level > 0
                && finer.iter().zip(&coarser).all(|(a, b): (&f64, &f64)| (a - b).abs() <= GRID_TOLERANCE)
            {
                break;
            }
            coarser = finer;
        }
        Ok(Some(shared))
    }

    /// Those of a person's first row, in every state and in each period of each plan up to its last switch.
    fn mean_probabilities(
        &self,
        setting: Setting<'_>,
        translator: &mut Translator,
    ) -> Result<Vec<f64>, Error> {
        let mut means = Vec::new();
        let mut add = |conduct: Conduct<'_>| {
            if let Conduct::Serial(policy) = conduct {
                means.extend(policy.in_first_row().iter());
            }
        };
        for expectations in &self.expectations {
            let plan = Plan::new(setting, expectations, translator)?;
            for period in expectations.from..=expectations.from + expectations.before.len() {
                add(plan.conduct(period)?);
            }
        }
        if let Some(stage) = self.settled {
            add(setting.solution(stage)?.conduct_in(0));
        }
        Ok(means)
    }

    /// The distribution in period 0, in that period's model, from the people's shares of their own states.
    fn first_distribution(
        &self,
        setting: Setting<'_>,
        plan: &Plan<'_>,
        translator: &mut Translator,
        shares: Vec<f64>,
    ) -> Result<Vec<f64>, Error> {
        let (home, first) = (&self.world.people.states, &plan.stage(0).regime.states);
        let Some(stage) = self.settled.filter(|_| plan.last.problem().is_serial()) else {
            return Ok(plan.conduct(0)?.first_rows(translator.carry(shares, Rows::Single, home, first)?));
        };
        let settled = &setting.stages[stage].regime.states;
        let by_state = translator.carry(shares, Rows::Single, home, settled)?;
        let rows = setting.solution(stage)?.serial()?.settled_rows(&by_state)?;
        translator.carry(rows, plan.last.rows(), settled, first)
    }

    /// The measures of a member, none of which is a function of solutions.
    pub(super) fn run(
        &self,
        stages: &mut [Stage],
        translator: &mut Translator,
        member: Member<'_>,
        means: &[&Arc<Mean>],
        departure: Departure,
    ) -> Result<Findings, Error> {
        let shared = self.prepare(stages, translator, member)?;
        let setting = Setting { stages, member, shared: shared.as_ref() };
        let plan = Plan::new(setting, &self.expectations[0], translator)?;
        let shares = self.first_distribution(setting, &plan, translator, departure.shares.clone())?;
        let mut walk = Walk { plan, period: 0, shares, weight: 1.0, values: vec![0.0; means.len()] };
        walk.add_values(means, 1.0);
        let mut news = self.expectations[1..].iter().peekable();
        let mut has_several_classes = false;
        for period in
            0..=means.iter().map(|mean| self.last_needed(&mean.measure, walk.plan.last)).max().unwrap_or(0)
        {
            if period > 0 && !walk.advance(translator)? {
                break;
            }
            if let Some(expectations) = news.next_if(|expectations| expectations.from == period) {
                walk.hear(Plan::new(setting, expectations, translator)?, means, translator)?;
            }
            let is_last_switch = period == self.last_switch() && !walk.plan.last.is_finite_horizon();
            walk.add_period(means, period < self.last_switch() || walk.plan.last.is_finite_horizon())?;
            if is_last_switch {
                let by_state = match walk.plan.last {
                    EitherSolution::Independent(solution) => {
                        walk.add_future(solution, means, self, &departure)?;
                        Cow::Borrowed(&walk.shares)
                    }
                    EitherSolution::Serial(solution) => {
                        walk.add_serial_future(solution, means)?;
                        Cow::Owned(solution.policy_in(0).margins(&walk.shares).shares)
                    }
                };
                has_several_classes =
                    departure.counts_classes && walk.plan.last.has_several_classes(&by_state);
            }
        }
        if means.iter().any(|mean| matches!(mean.measure, Measure::LongRun(_)))
            && walk.plan.last.is_finite_horizon()
        {
            return Err(Error::NoLongRun { reason: "the horizon is finite" });
        }
        Ok(Findings { values: walk.values, has_several_classes })
    }

    /// The last period through which a measure needs the distribution.
    fn last_needed(&self, measure: &Measure, solution: EitherSolution<'_>) -> usize {
        match measure {
            Measure::InPeriod(_, period) => *period,
            Measure::Total { .. } if solution.is_finite_horizon() => solution.problem().layout().periods(),
            Measure::Value(_) => self.expectations.last().map_or(0, |last| last.from),
            _ => self.last_switch(),
        }
    }
}

/// A member on the way.
struct Walk<'a> {
    plan: Plan<'a>,
    period: usize,
    shares: Vec<f64>,
    /// The agent's own discount of this period.
    weight: f64,
    /// By mean.
    values: Vec<f64>,
}

impl<'a> Walk<'a> {
    /// Moves on by a period, and says whether the horizon has one.
    fn advance(&mut self, translator: &mut Translator) -> Result<bool, Error> {
        if self.plan.age(self.period + 1).is_none() {
            return Ok(false);
        }
        let conduct = self.plan.conduct(self.period)?;
        let [from, to] = [self.period, self.period + 1].map(|period| &self.plan.stage(period).regime.states);
        self.shares = translator.carry(conduct.advance(&self.shares), self.plan.last.rows(), from, to)?;
        self.weight *= conduct.discount();
        self.period += 1;
        Ok(true)
    }

    fn add_values(&mut self, means: &[&Arc<Mean>], sign: f64) {
        let mut expected = None;
        for (value, _) in
            self.values.iter_mut().zip(means).filter(|(_, mean)| matches!(mean.measure, Measure::Value(_)))
        {
            *value += sign
                * self.weight
                * *expected.get_or_insert_with(|| dot(&self.shares, &self.plan.values(self.period)));
        }
    }

    fn hear(
        &mut self,
        plan: Plan<'a>,
        means: &[&Arc<Mean>],
        translator: &mut Translator,
    ) -> Result<(), Error> {
        self.add_values(means, -1.0);
        let [from, to] = [&self.plan, &plan].map(|plan| &plan.stage(self.period).regime.states);
        self.shares = translator.carry(std::mem::take(&mut self.shares), plan.last.rows(), from, to)?;
        self.plan = plan;
        self.add_values(means, 1.0);
        Ok(())
    }

    /// Counts this period, also in the totals if it is not part of their future.
    fn add_period(&mut self, means: &[&Arc<Mean>], with_totals: bool) -> Result<(), Error> {
        let (stage, conduct) = (self.plan.stage(self.period), self.plan.conduct(self.period)?);
        for (value, mean) in self.values.iter_mut().zip(means) {
            match &mean.measure {
                Measure::InPeriod(counted, period) if *period == self.period => {
                    *value = conduct.mean(stage, &**counted, &self.shares)?
                }
                Measure::Total { counted, discount } if with_totals => {
                    *value +=
                        discount.powi(self.period as i32) * conduct.mean(stage, &**counted, &self.shares)?;
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Counts all periods from this one on, in which the last regime holds.
    fn add_future(
        &mut self,
        solution: &Solution,
        means: &[&Arc<Mean>],
        course: &Course,
        departure: &Departure,
    ) -> Result<(), Error> {
        let (stage, conduct) = (self.plan.stage(self.period), Conduct::Independent(solution.flow()));
        let is_plain = course.world.switches.is_empty() && course.world.people.group.is_none();
        let (mut long_run, mut visits, mut visits_discount) = (None, Vec::new(), None);
        for (value, mean) in self.values.iter_mut().zip(means) {
            match &mean.measure {
                Measure::LongRun(counted) => {
                    let shares = match &mut long_run {
                        Some(shares) => shares,
                        none if is_plain && course.settled == Some(course.first) => {
                            none.insert(self.shares.clone())
                        }
                        none if is_plain && departure.is_default => {
                            none.insert(solution.long_run_distribution()?.to_vec())
                        }
                        none => {
                            check_nobody_left(&self.shares)?;
                            none.insert(
                                solution.flow().long_run(&self.shares[..solution.problem().state_count()])?,
                            )
                        }
                    };
                    *value = conduct.mean(stage, &**counted, shares)?;
                }
                Measure::Total { counted, discount } if *discount == 1.0 => {
                    *value += solution.lifetime_total(&self.shares, stage.amounts(&**counted)?)?
                }
                Measure::Total { counted, discount } => {
                    if visits_discount.replace(*discount) != Some(*discount) {
                        visits = solution.discounted_visits(&self.shares, *discount)?;
                    }
                    *value += discount.powi(self.period as i32) * conduct.mean(stage, &**counted, &visits)?;
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// The same with persistent shocks.
    fn add_serial_future(&mut self, solution: &SerialSolution, means: &[&Arc<Mean>]) -> Result<(), Error> {
        let (stage, start, mut choice_shares) = (self.plan.stage(self.period), &self.shares, None);
        for (value, mean) in self.values.iter_mut().zip(means) {
            match &mean.measure {
                Measure::LongRun(counted) => {
                    check_nobody_left(start)?;
                    *value = match (counted.choice(&*stage.regime.states), &mut choice_shares) {
                        (None, _) => solution.long_run_means(start, &[&stage.amounts(&**counted)?])?[0],
                        (Some(choice), none @ None) => {
                            none.insert(solution.long_run_shares_from(start)?)[choice]
                        }
                        (Some(choice), Some(shares)) => shares[choice],
                    };
                }
                Measure::Total { counted, discount } => {
                    *value += discount.powi(self.period as i32)
                        * solution.discounted_total(start, *discount, &stage.amounts(&**counted)?)?;
                }
                _ => {}
            }
        }
        Ok(())
    }
}

fn check_nobody_left(shares: &[f64]) -> Result<(), Error> {
    if (sum(shares) - 1.0).abs() > 1e-8 {
        return Err(Error::NoLongRun { reason: "agents can come to a choice that ends the problem" });
    }
    Ok(())
}
