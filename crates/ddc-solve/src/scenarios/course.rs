//! One member of a population, taken through the periods of one world.
//!
//! The distribution μₜ of the state moves by the [plan](super::plan) that agents hold in period t. News replaces the plan. So the value of what
//! really happens is μ₀·V₀, plus βᵗ·μₜ·(V_new − V_old) for each period t with news. After the last switch, totals and the long run come from linear systems.

use std::collections::BTreeSet;
use std::sync::Arc;

use ddc_math::slice::{dot, sum};

use super::outcome::Counted;
use super::plan::{Expectations, Plan, Translator};
use super::quantity::{Mean, Measure};
use super::stage::{EitherSolution, Member, Stage, solve};
use super::world::{Switch, World};
use crate::outcomes::Flow;
use crate::{Error, SerialSolution, Solution};

/// A distinct world, with its regimes as numbers of stages.
pub(super) struct Course {
    pub(super) world: World,
    pub(super) first: usize,
    pub(super) settled: Option<usize>,
    /// One for period 0, and one for each later period with news.
    expectations: Vec<Expectations>,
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

/// The mean of an outcome over a distribution of states and their choices. It asks for no amount where nobody is.
fn mean_of(stage: &Stage, counted: &dyn Counted, flow: Flow<'_>, shares: &[f64]) -> Result<f64, Error> {
    let (layout, amounts) = (flow.primitives.problem().layout(), stage.amounts(counted)?);
    let choices =
        counted.choice(&*stage.regime.states).map_or(0..layout.choices(), |choice| choice..choice + 1);
    let mut mean = 0.0;
    for (state, &share) in shares.iter().enumerate().take(layout.states()).filter(|(_, share)| **share > 0.0)
    {
        for choice in choices.clone() {
            let weight = share * flow.probabilities[layout.option(state, choice)];
            mean += if weight > 0.0 { weight * amounts(state, choice) } else { 0.0 };
        }
    }
    Ok(mean)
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
        Self { world: world.clone(), first, settled, expectations, means: Vec::new() }
    }

    /// The period from which nothing changes.
    fn last_switch(&self) -> usize {
        self.expectations.last().map_or(0, |last| last.from + last.before.len())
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
        for expectations in &self.expectations {
            for &stage in &expectations.before {
                stages[stage].prime(member)?;
            }
            solve(stages, expectations.last, member)?;
        }
        let stages = &*stages;
        if let EitherSolution::Serial(solution) = stages[self.expectations[0].last].solution()? {
            let stage = &stages[self.first];
            let shares = translator.carry(
                departure.shares.clone(),
                &self.world.people.states,
                &stage.regime.states,
            )?;
            return run_serial(stage, solution, member.period, means, Departure { shares, ..departure });
        }
        let mut walk = Walk {
            plan: Plan::new(stages, &self.expectations[0], member, translator)?,
            period: 0,
            shares: Vec::new(),
            weight: 1.0,
            values: vec![0.0; means.len()],
        };
        walk.shares = translator.carry(
            departure.shares.clone(),
            &self.world.people.states,
            &walk.plan.stage(0).regime.states,
        )?;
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
                walk.hear(Plan::new(stages, expectations, member, translator)?, means, translator)?;
            }
            let is_last_switch = period == self.last_switch() && !walk.plan.last.is_finite_horizon();
            walk.add_period(means, period < self.last_switch() || walk.plan.last.is_finite_horizon())?;
            if is_last_switch {
                walk.add_future(means, self, &departure)?;
                has_several_classes = departure.counts_classes
                    && walk.plan.last.flow().closed_classes(&walk.shares).classes.len() > 1;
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
    fn last_needed(&self, measure: &Measure, solution: &Solution) -> usize {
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
        let flow = self.plan.flow(self.period)?;
        let [from, to] = [self.period, self.period + 1].map(|period| &self.plan.stage(period).regime.states);
        self.shares = translator.carry(flow.advance(&self.shares), from, to)?;
        self.weight *= flow.primitives.discount();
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
        self.shares = translator.carry(std::mem::take(&mut self.shares), from, to)?;
        self.plan = plan;
        self.add_values(means, 1.0);
        Ok(())
    }

    /// Counts this period, also in the totals if it is not part of their future.
    fn add_period(&mut self, means: &[&Arc<Mean>], with_totals: bool) -> Result<(), Error> {
        let (stage, flow) = (self.plan.stage(self.period), self.plan.flow(self.period)?);
        for (value, mean) in self.values.iter_mut().zip(means) {
            match &mean.measure {
                Measure::InPeriod(counted, period) if *period == self.period => {
                    *value = mean_of(stage, &**counted, flow, &self.shares)?
                }
                Measure::Total { counted, discount } if with_totals => {
                    *value +=
                        discount.powi(self.period as i32) * mean_of(stage, &**counted, flow, &self.shares)?;
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Counts all periods from this one on, in which the last regime holds.
    fn add_future(
        &mut self,
        means: &[&Arc<Mean>],
        course: &Course,
        departure: &Departure,
    ) -> Result<(), Error> {
        let (stage, solution) = (self.plan.stage(self.period), self.plan.last);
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
                        _ if (sum(&self.shares) - 1.0).abs() > 1e-8 => {
                            return Err(Error::NoLongRun {
                                reason: "agents can come to a choice that ends the problem",
                            });
                        }
                        none => none.insert(
                            solution
                                .long_run_distribution_from(&self.shares[..solution.problem().state_count()])?
                                .to_vec(),
                        ),
                    };
                    *value = mean_of(stage, &**counted, solution.flow(), shares)?;
                }
                Measure::Total { counted, discount } if *discount == 1.0 => {
                    *value += solution.lifetime_total(&self.shares, stage.amounts(&**counted)?)?
                }
                Measure::Total { counted, discount } => {
                    if visits_discount.replace(*discount) != Some(*discount) {
                        visits = solution.discounted_visits(&self.shares, *discount)?;
                    }
                    *value += discount.powi(self.period as i32)
                        * mean_of(stage, &**counted, solution.flow(), &visits)?;
                }
                _ => {}
            }
        }
        Ok(())
    }
}

/// The same for a model with persistent shocks, which has no switches.
fn run_serial(
    stage: &Stage,
    solution: &SerialSolution,
    age: usize,
    means: &[&Arc<Mean>],
    departure: Departure,
) -> Result<Findings, Error> {
    let start = &departure.shares[..solution.problem().state_count()];
    let (mut values, mut choice_shares) = (Vec::new(), None);
    for mean in means {
        values.push(match &mean.measure {
            Measure::LongRun(counted) => match (counted.choice(&*stage.regime.states), &mut choice_shares) {
                (None, _) => solution.long_run_means(start, &[&stage.amounts(&**counted)?])?[0],
                (Some(choice), none @ None) => none.insert(solution.long_run_shares_from(start)?)[choice],
                (Some(choice), Some(shares)) => shares[choice],
            },
            Measure::InPeriod(counted, period) => {
                solution.total_over(start, age, *period..period + 1, 1.0, &stage.amounts(&**counted)?)
            }
            Measure::Total { counted, discount } => {
                solution.discounted_total(start, age, *discount, &stage.amounts(&**counted)?)?
            }
            _ => solution.values_from(age).iter().zip(start).map(|(value, share)| value * share).sum(),
        });
    }
    let count = || {
        Flow { primitives: &solution.primitives, probabilities: &solution.averaged_probabilities() }
            .closed_classes(start)
            .classes
            .len()
    };
    Ok(Findings { values, has_several_classes: departure.counts_classes && count() > 1 })
}
