//! One pass over the members of all populations.

use std::collections::BTreeMap;

use ddc_core::Shocks;
use ddc_math::slice::sum;

use super::{Crowd, Entry, named};
use crate::Error;
use crate::outcomes::NO_POPULATION;
use crate::scenarios::course::{Course, Departure};
use crate::scenarios::people::Cohort;
use crate::scenarios::quantity::Measure;
use crate::scenarios::stage::{Member, Stage, solve};
use crate::scenarios::translator::{Rows, Translator};
use crate::scenarios::{Quantity, invalid};

pub(super) struct Pass<'a> {
    pub(super) quantities: &'a [Quantity],
    pub(super) entries: &'a mut [Entry],
    pub(super) stages: &'a mut [Stage],
    pub(super) translator: &'a mut Translator,
    pub(super) counts_classes: bool,
}

/// A member, with its place in the population.
pub(super) struct Visit<'a> {
    pub(super) member: Member<'a>,
    /// Its weight on each first state, with padding.
    weights: Vec<f64>,
    /// Its weight if all its cohort started in one state.
    weight_at: &'a dyn Fn(usize) -> f64,
    /// By stage: where those weights go in its long run.
    settled: BTreeMap<usize, Vec<f64>>,
}

impl Crowd {
    /// Calls `take` with each member, for each course that the member is in.
    pub(super) fn for_each_member(
        &self,
        estimates: &[f64],
        shocks: &dyn Shocks,
        mut take: impl FnMut(&Course, &mut Visit<'_>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (people, problem) = (&self.people, self.people.states.problem());
        let by_default = people.start.is_none().then(|| {
            let mut weights: BTreeMap<usize, f64> =
                problem.starting_state_indices().map(|state| (state, 1.0)).collect();
            if weights.is_empty() {
                weights.extend(problem.initial_state_indices().map(|state| (state, 1.0)));
            }
            Cohort { values: Vec::new(), period: 0, weights }
        });
        let coefficients: Vec<f64> = self.coefficients.iter().map(|&position| estimates[position]).collect();
        let probabilities =
            |state: usize| people.mix.as_ref().map(|mix| (mix.probabilities)(&coefficients, state));
        let cohorts = by_default.iter().chain(people.start.iter().flat_map(|start| &start.cohorts));
        for cohort in cohorts {
            let by_state: Vec<_> = cohort.weights.keys().map(|&state| probabilities(state)).collect();
            for of_type in 0..people.type_count {
                let share = |probabilities: &Option<Vec<f64>>| {
                    probabilities.as_ref().map_or(1.0, |by_type| by_type[of_type])
                };
                let mut weights = vec![0.0; problem.layout().state_len()];
                for ((&state, weight), probabilities) in cohort.weights.iter().zip(&by_state) {
                    weights[state] = weight * share(probabilities);
                }
                let mut visit = Visit {
                    member: Member {
                        estimates,
                        shocks,
                        of_type,
                        covariates: people.covariates(),
                        values: &cohort.values,
                        period: cohort.period,
                    },
                    weights,
                    weight_at: &|state| cohort.weights.values().sum::<f64>() * share(&probabilities(state)),
                    settled: BTreeMap::new(),
                };
                for course in self
                    .courses
                    .iter()
                    .filter(|course| course.world.people.only_type.is_none_or(|only| only == of_type))
                {
                    take(course, &mut visit)?;
                }
            }
        }
        Ok(())
    }
}

impl Pass<'_> {
    pub(super) fn visit(
        &mut self,
        crowd: &Crowd,
        estimates: &[f64],
        shocks: &dyn Shocks,
    ) -> Result<(), Error> {
        crowd.for_each_member(estimates, shocks, |course, visit| self.take(course, visit))
    }

    fn blame(&self, entry: usize) -> impl FnOnce(Error) -> Error + use<'_> {
        named(&self.quantities[self.entries[entry].quantity])
    }

    /// Adds a member to the means of a course.
    fn take(&mut self, course: &Course, visit: &mut Visit<'_>) -> Result<(), Error> {
        let weights = self.weights(course, visit).map_err(|error| self.blame(course.means[0])(error))?;
        let (weight, member) = (sum(&weights), visit.member);
        let (functions, others): (Vec<usize>, Vec<usize>) = course
            .means
            .iter()
            .partition(|&&entry| matches!(self.entries[entry].mean.measure, Measure::Function { .. }));
        for entry in functions {
            self.add_function(course, entry, visit, weight).map_err(|error| self.blame(entry)(error))?;
        }
        if others.is_empty() || weight == 0.0 {
            return Ok(());
        }
        let people = &course.world.people;
        let is_default = people.start.is_none()
            && people.mix.is_none()
            && people.settled.is_none()
            && !people.states.problem().has_hidden_part();
        let mut run = |entries: &[usize]| {
            let means: Vec<_> = entries.iter().map(|&entry| &self.entries[entry].mean).collect();
            let is_long_run = means.iter().any(|mean| matches!(mean.measure, Measure::LongRun(_)));
            let lacks_people =
                people.start.is_none() && people.states.problem().starting_state_indices().len() == 0;
            let departure = Departure {
                shares: weights.iter().map(|part| part / weight).collect(),
                is_default: is_default
                    && people.states.problem().is_same(course.world.first.states.problem()),
                counts_classes: is_long_run
                    && (lacks_people || self.counts_classes && people.start.is_none()),
            };
            let findings = course.run(self.stages, self.translator, member, &means, departure)?;
            let needs_people = people.settled.is_none()
                && means.iter().any(|mean| !matches!(mean.measure, Measure::LongRun(_)));
            if lacks_people && (needs_people || findings.has_several_classes) {
                Err(invalid(NO_POPULATION))
            } else {
                Ok(findings)
            }
        };
        let findings = match run(&others) {
            Ok(findings) => findings,
            Err(error) => {
                // Only one of them alone shows whose fault it is.
                let culprit = others.iter().copied().find(|&entry| run(&[entry]).is_err());
                return Err(self.blame(culprit.unwrap_or(others[0]))(error));
            }
        };
        for (&entry, value) in others.iter().zip(findings.values) {
            let unit = self.unit(entry, member).map_err(|error| self.blame(entry)(error))?;
            let Entry { mean, tally, .. } = &mut self.entries[entry];
            tally.total += weight * value / unit;
            tally.weight += weight;
            tally.has_several_classes |=
                findings.has_several_classes && matches!(mean.measure, Measure::LongRun(_));
        }
        Ok(())
    }

    /// The member's weight on each state in period 0.
    pub(super) fn weights(&mut self, course: &Course, visit: &mut Visit<'_>) -> Result<Vec<f64>, Error> {
        let (people, total) = (&course.world.people, sum(&visit.weights));
        let first = self.first_weights(course, visit)?;
        let mut weights = match course.settled.filter(|_| total > 0.0) {
            Some(stage) if visit.settled.contains_key(&stage) => visit.settled[&stage].clone(),
            Some(stage) => {
                solve(self.stages, stage, visit.member)?;
                let (solution, states) = (self.stages[stage].solution()?, &self.stages[stage].regime.states);
                let start = self.translator.carry(
                    first.iter().map(|weight| weight / total).collect(),
                    Rows::Single,
                    &people.states,
                    states,
                )?;
                let start = &start[..solution.problem().state_count()];
                if people.start.is_none()
                    && (self.counts_classes || solution.problem().starting_state_indices().len() == 0)
                {
                    let has_several = solution.has_several_classes(start);
                    if has_several && solution.problem().starting_state_indices().len() == 0 {
                        return Err(invalid(NO_POPULATION));
                    }
                    for entry in self.entries.iter_mut().filter(|entry| {
                        entry.mean.world.people.settled == people.settled
                            && entry.mean.world.people.start.is_none()
                    }) {
                        entry.tally.has_several_classes |= has_several;
                    }
                }
                let mut weights =
                    solution.long_run_from(start)?.iter().map(|share| share * total).collect::<Vec<_>>();
                weights.resize(solution.problem().layout().state_len(), 0.0);
                let weights = self.translator.carry(weights, Rows::Single, states, &people.states)?;
                visit.settled.entry(stage).or_insert(weights).clone()
            }
            None => first,
        };
        for (weight, &is_member) in weights.iter_mut().zip(people.group.iter().flat_map(|group| group.iter()))
        {
            *weight *= f64::from(is_member);
        }
        Ok(weights)
    }

    /// Its weight on each first state. Any hidden part is spread by the people's own model, so that a policy does not change who they are.
    fn first_weights(&mut self, course: &Course, visit: &Visit<'_>) -> Result<Vec<f64>, Error> {
        let is_observed = course.world.people.start.as_ref().is_none_or(|start| start.is_observed);
        let Some(origin) = course.origin.filter(|_| is_observed) else { return Ok(visit.weights.clone()) };
        self.stages[origin].prime(visit.member)?;
        crate::outcomes::with_hidden_part_spread(self.stages[origin].primitives()?, visit.weights.clone())
    }

    fn add_function(
        &mut self,
        course: &Course,
        entry: usize,
        visit: &Visit<'_>,
        weight: f64,
    ) -> Result<(), Error> {
        let Entry { mean, other, tally, .. } = &mut self.entries[entry];
        let Measure::Function { function, state, .. } = &mean.measure else { return Ok(()) };
        let (weight, other) = (state.map_or(weight, visit.weight_at), other.unwrap_or(course.first));
        if weight > 0.0 {
            solve(self.stages, course.first, visit.member)?;
            solve(self.stages, other, visit.member)?;
            tally.total +=
                weight * function(self.stages[course.first].solution()?, self.stages[other].solution()?)?;
            tally.weight += weight;
        }
        Ok(())
    }

    /// The utility that a unit of a mean is worth to a member.
    fn unit(&mut self, entry: usize, member: Member<'_>) -> Result<f64, Error> {
        let Entry { mean, other, tally, .. } = &mut self.entries[entry];
        let (Measure::Value(Some(money)), Some(stage)) = (&mean.measure, *other) else { return Ok(1.0) };
        self.stages[stage].bind(member)?;
        let coefficient = self.stages[stage].value_of(&money.coefficient).map_err(|cause| {
            invalid(format!(
                "{cause}. Name the price coefficient as the model declares it, without a type's number"
            ))
        })?;
        if coefficient == 0.0 || coefficient * tally.sign < 0.0 {
            let name = &money.coefficient;
            return Err(invalid(format!(
                "the price coefficient {name} is zero, or has both signs among the people, so there is no mean in money; if it is random, make it log-normal"
            )));
        }
        tally.sign = coefficient.signum();
        Ok(coefficient.abs())
    }
}
