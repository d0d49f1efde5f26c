//! The values of quantities, as means over the types of market. Each equilibrium, steady state and path is found once.

use std::fmt;
use std::sync::Arc;

use ddc_fit::Warning;
use ddc_fit::text::{Table, significant};
use ddc_math::slice::dot;

use super::scenario::{MOST_PERIODS, Question, Term};
use super::{GameOutcome, GameQuantity, GameScenario};
use crate::Error;
use crate::solve::{Care, Point, follow};

/// The equilibrium of each type of market.
#[derive(Clone, Debug)]
pub(crate) struct Population {
    pub(crate) types: Vec<Point>,
    pub(crate) shares: Vec<f64>,
    /// Whether an observed first state is a draw from its type's steady state, and so tells of the type.
    pub(crate) starts_steady: bool,
}

impl Population {
    pub(crate) fn of_one(point: &Point) -> Self {
        Self { types: vec![point.clone()], shares: vec![1.0], starts_steady: false }
    }
}

/// The values of some [`GameQuantity`]s in one equilibrium. It prints as a table, warnings first. [`GameScenario`] has an example.
#[derive(Clone, Debug)]
pub struct Answers {
    names: Vec<String>,
    values: Vec<f64>,
    warnings: Vec<Warning>,
}

impl Answers {
    /// In the order of the quantities.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// That of the first quantity with this name.
    ///
    /// # Errors
    /// If there is none.
    pub fn value(&self, name: &str) -> Result<f64, Error> {
        let unknown =
            || Error::Fit(ddc_fit::Error::UnknownName { name: name.into(), known: self.names.join(", ") });
        Ok(self.values[self.names.iter().position(|known| known == name).ok_or_else(unknown)?])
    }

    /// The reasons not to take them at face value: a branch that splits, or a long run that depends on the start.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }
}

impl fmt::Display for Answers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for warning in &self.warnings {
            writeln!(f, "WARNING: {warning}")?;
        }
        let mut table = Table::new(["", "value"]);
        for (name, &value) in self.names.iter().zip(&self.values) {
            table.row([name, &significant(value, 6)]);
        }
        table.fmt(f)
    }
}

/// One type's markets under one scenario.
struct World {
    kind: usize,
    given_start: Option<Arc<Vec<f64>>>,
    point: Point,
    first_split: Option<String>,
    /// By state. They sum to the type's share.
    start: Vec<f64>,
    long_run: Option<Vec<f64>>,
    /// The last period that was asked for, and its distribution.
    period: usize,
    in_period: Vec<f64>,
}

impl World {
    fn mean_over(&mut self, means: &[f64], periods: &std::ops::Range<usize>) -> Result<f64, Error> {
        let is_valid = !periods.is_empty() && periods.end <= MOST_PERIODS + 1;
        ddc_core::Error::check_setting("periods", periods.end as f64, is_valid, "from 1 to 1e5")?;
        if periods.start < self.period {
            (self.period, self.in_period) = (0, self.start.clone());
        }
        let (motion, mut total) = (self.point.motion(), 0.0);
        for period in periods.clone() {
            while self.period < period {
                (self.period, self.in_period) = (self.period + 1, motion.step(&self.in_period));
            }
            total += dot(&self.in_period, means);
        }
        Ok(total / periods.len() as f64)
    }

    fn answer(&mut self, question: &Question) -> Result<f64, Error> {
        let (play, motion) = (self.point.play.clone(), self.point.motion());
        match question {
            Question::LongRun(outcome) => {
                let long_run = self.long_run.take().map_or_else(|| motion.long_run(&self.start), Ok)?;
                Ok(dot(self.long_run.insert(long_run), &outcome.means(&play)))
            }
            Question::Periods(outcome, periods) => self.mean_over(&outcome.means(&play), periods),
            Question::PresentValue(outcome) => {
                Ok(dot(&self.start, &motion.present_values(&outcome.means(&play))?))
            }
            Question::Value { player } => {
                let (structure, emax) = (&*play.structure, play.choices.emax());
                let group = structure.group_of(*player)?;
                let weighted = |view: usize| {
                    self.start[structure.views[view].state] * structure.share_of(view, group) * emax[view]
                };
                Ok(group.views.clone().map(weighted).sum())
            }
        }
    }

    /// Whether markets that start in all states alike would have another long-run mean than this one.
    fn depends_on_start(&self, outcome: &GameOutcome, mean: f64) -> Result<bool, Error> {
        let (means, share) = (outcome.means(&self.point.play), self.start.iter().sum::<f64>());
        let everywhere = self.point.motion().long_run(&vec![share / means.len() as f64; means.len()])?;
        Ok((dot(&everywhere, &means) - mean).abs() > 1e-6 * ddc_math::slice::max_abs(&means))
    }
}

struct Worlds<'a> {
    population: &'a Population,
    watches: bool,
    /// By type, once it is needed.
    steady_states: Vec<Vec<f64>>,
    known: Vec<World>,
}

impl Worlds<'_> {
    fn start(&mut self, scenario: &GameScenario, kind: usize) -> Result<Vec<f64>, Error> {
        let Population { types, shares, starts_steady } = self.population;
        let initial = &scenario.structure.initial_distribution;
        let of_type = |masses: &[f64]| masses.iter().map(|mass| shares[kind] * mass).collect();
        match &scenario.start {
            Some(start) if !starts_steady => return Ok(of_type(start)),
            None if scenario.structure.can_end => return Ok(of_type(initial)),
            _ => {}
        }
        if self.steady_states.is_empty() {
            self.steady_states =
                types.iter().map(|point| point.motion().long_run(initial)).collect::<Result<_, _>>()?;
        }
        let Some(start) = &scenario.start else { return Ok(of_type(&self.steady_states[kind])) };
        let given_state = |(state, mass): (usize, &f64)| {
            let all: f64 =
                self.steady_states.iter().zip(shares).map(|(steady, share)| share * steady[state]).sum();
            mass * shares[kind] * if all > 0.0 { self.steady_states[kind][state] / all } else { 1.0 }
        };
        Ok(start.iter().enumerate().map(given_state).collect())
    }

    fn of(&mut self, scenario: &GameScenario, kind: usize) -> Result<&mut World, Error> {
        let before = &self.population.types[kind];
        let theta = scenario.apply(before.theta())?;
        let is_there = |world: &World| world.kind == kind && world.point.theta() == theta;
        if let Some(known) =
            self.known.iter().position(|world| is_there(world) && world.given_start == scenario.start)
        {
            return Ok(&mut self.known[known]);
        }
        let (point, first_split) = match self.known.iter().find(|world| is_there(world)) {
            Some(world) => (world.point.clone(), world.first_split.clone()),
            None => {
                let followed = follow(before, &theta, if self.watches { Care::Splits } else { Care::Folds })?;
                let place = followed
                    .splits
                    .first()
                    .map(|split| scenario.structure.place(before.theta(), &theta, split));
                (followed.end.point, place)
            }
        };
        let start = self.start(scenario, kind)?;
        let given_start = scenario.start.clone();
        self.known.push(World {
            kind,
            given_start,
            point,
            first_split,
            in_period: start.clone(),
            start,
            long_run: None,
            period: 0,
        });
        let newest = self.known.len() - 1;
        Ok(&mut self.known[newest])
    }
}

/// It looks for reasons to warn only if it `watches`.
pub(crate) fn answer(
    population: &Population,
    quantities: &[GameQuantity],
    watches: bool,
) -> Result<Answers, Error> {
    let mut worlds = Worlds { population, watches, steady_states: Vec::new(), known: Vec::new() };
    let (mut values, mut beyond_split, mut place, mut dependent) = (Vec::new(), Vec::new(), None, Vec::new());
    for quantity in quantities {
        let (mut value, mut is_beyond_split, mut is_dependent) = (0.0, false, false);
        for Term { sign, scenario, question } in &quantity.terms {
            let of_outcome = match question {
                Question::LongRun(outcome)
                | Question::Periods(outcome, _)
                | Question::PresentValue(outcome) => &outcome.structure,
                Question::Value { .. } => &scenario.structure,
            };
            if ![of_outcome, &scenario.structure]
                .iter()
                .all(|structure| Arc::ptr_eq(structure, population.types[0].structure()))
            {
                return Err(Error::cannot(format!(
                    "the quantity {} is of another compiled game",
                    quantity.name()
                )));
            }
            for kind in (0..population.types.len()).filter(|&kind| population.shares[kind] > 0.0) {
                let world = worlds.of(scenario, kind)?;
                let part = world.answer(question)?;
                value += sign * part;
                is_beyond_split |= world.first_split.is_some();
                place = place.or(world.first_split.clone());
                if let (Question::LongRun(outcome), None, true) = (question, &scenario.start, watches) {
                    is_dependent |= world.depends_on_start(outcome, part)?;
                }
            }
        }
        values.push(value);
        beyond_split.extend(is_beyond_split.then(|| quantity.name().to_owned()));
        dependent.extend(is_dependent.then(|| quantity.name().to_owned()));
    }
    let warnings = [
        place.map(|place| Warning::BranchSplits { quantities: beyond_split, place }),
        (!dependent.is_empty()).then_some(Warning::LongRunDependsOnStart { quantities: dependent }),
    ];
    let names = quantities.iter().map(|quantity| quantity.name().into()).collect();
    Ok(Answers { names, values, warnings: warnings.into_iter().flatten().collect() })
}
