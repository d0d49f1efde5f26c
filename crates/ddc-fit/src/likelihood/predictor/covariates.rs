//! Choice probabilities of people who each have their own values of some parameters.
//!
//! People with equal covariates form a *group*, which has its own solution. No solution is kept: each pass over the data solves the groups
//! again, in batches, and in an order that lets each start from its neighbour's. All share one study of the model's graph.

use std::ops::Range;
use std::sync::Arc;

use ddc_core::engine::covariates;
use ddc_core::{Panel, Problem, Shocks};
use ddc_math::AlignedVec;
use ddc_math::slice::add_scaled;
use ddc_solve::{SolverSettings, Work};
use rayon::prelude::*;

use super::{Outcomes, Predictor, Solved};
use crate::error::Error;
use crate::likelihood::scores::Scores;

/// A batch has so many groups, or more if there would be over so many batches. It starts cold, so the threads leave no trace.
const LEAST_BATCH: usize = 32;
const MOST_BATCHES: usize = 64;

/// The groups of a panel. An outcome is an option that is seen in a group.
#[derive(Debug)]
pub(super) struct Groups {
    panel: Panel,
    /// By group: one of its people.
    people: Vec<usize>,
    /// By group: its first outcome; and then their number.
    starts: Vec<usize>,
    /// By outcome.
    options: Vec<u32>,
    /// By observation: its outcome.
    observed: Vec<u32>,
}

/// Puts groups near to their like, by halving them along one covariate after another.
fn arrange(groups: &mut [&[usize]], values: &[&[f64]], depth: usize) {
    let of = |group: &[usize]| values[depth % values.len()][group[0]];
    groups.sort_by(|a, b| of(a).total_cmp(&of(b)));
    if groups.len() > 2 && values.len() > 1 {
        let (lower, upper) = groups.split_at_mut(groups.len() / 2);
        arrange(lower, values, depth + 1);
        arrange(upper, values, depth + 1);
    }
}

impl Groups {
    pub(super) fn new(panel: &Panel) -> Self {
        let values: Vec<&[f64]> = covariates(panel).iter().map(|covariate| &covariate.values[..]).collect();
        let key = |person: usize| values.iter().map(move |values| (values[person] + 0.0).to_bits());
        let mut order: Vec<usize> = (0..panel.person_count()).collect();
        order.sort_by(|&a, &b| key(a).cmp(key(b)));
        let mut members: Vec<&[usize]> = order.chunk_by(|&a, &b| key(a).eq(key(b))).collect();
        arrange(&mut members, &values, 0);

        let (rows, layout) = (panel.observations(), panel.problem().layout());
        let rows_of: Vec<Range<usize>> =
            panel.people().map(|person| person.first..person.first + person.observations.len()).collect();
        let (mut starts, mut options, mut observed) = (vec![0], Vec::new(), vec![0; rows.len()]);
        for group in &members {
            let mut seen: Vec<usize> = group.iter().flat_map(|&person| rows_of[person].clone()).collect();
            seen.sort_by_key(|&row| layout.observed(rows[row]));
            for same in seen.chunk_by(|&a, &b| layout.observed(rows[a]) == layout.observed(rows[b])) {
                for &row in same {
                    observed[row] = options.len() as u32;
                }
                options.push(layout.observed(rows[same[0]]) as u32);
            }
            starts.push(options.len());
        }
        Self {
            panel: panel.clone(),
            people: members.iter().map(|group| group[0]).collect(),
            starts,
            options,
            observed,
        }
    }

    pub(super) fn outcomes(&self) -> Outcomes {
        let mut outcomes = Outcomes { counts: AlignedVec::default(), observed: self.observed.clone() };
        let mut counts = AlignedVec::zeros(self.options.len());
        outcomes.recount(&self.panel, self.panel.people().map(|person| person.weight), &mut counts);
        outcomes.counts = counts;
        outcomes
    }

    fn batches(&self) -> impl Iterator<Item = Range<usize>> {
        let (count, len) = (self.people.len(), self.people.len().div_ceil(MOST_BATCHES).max(LEAST_BATCH));
        (0..count).step_by(len).map(move |first| first..count.min(first + len))
    }

    fn outcomes_of(&self, groups: &Range<usize>) -> Range<usize> {
        self.starts[groups.start]..self.starts[groups.end]
    }

    /// For each batch, its part of each of some rows by outcome.
    fn share_out<'a>(&self, rows: impl Iterator<Item = &'a mut [f64]>) -> Vec<Vec<&'a mut [f64]>> {
        let mut parts: Vec<Vec<&mut [f64]>> = self.batches().map(|_| Vec::new()).collect();
        for mut row in rows {
            for (parts, batch) in parts.iter_mut().zip(self.batches()) {
                parts.extend(row.split_off_mut(..self.outcomes_of(&batch).len()));
            }
        }
        parts
    }
}

/// One group, about to be solved.
struct Visit<'a, 'r> {
    /// It holds the group's counts.
    solved: &'a mut Solved,
    theta: &'a [f64],
    /// By outcome of the group.
    options: &'a [u32],
    /// Where its outcomes start in the `rows`.
    first: usize,
    /// The batch's part of what the pass writes by outcome.
    rows: &'a mut [&'r mut [f64]],
    /// The batch's part of what the pass adds up.
    sums: &'a mut [f64],
}

impl Visit<'_, '_> {
    fn write(rows: &mut [f64], options: &[u32], by_option: &[f64]) {
        for (to, &option) in rows.iter_mut().zip(options) {
            *to = by_option[option as usize];
        }
    }
}

/// What makes the passes.
#[derive(Debug)]
struct Passes {
    problem: Problem,
    settings: SolverSettings,
    groups: Arc<Groups>,
    /// By covariate: its position in `theta`, if this type's model has it.
    positions: Vec<Option<usize>>,
    theta: Vec<f64>,
    work: Work,
}

impl Passes {
    /// Visits the groups that have a count, and returns so many sums over them.
    fn run<'r>(
        &mut self,
        counts: &[f64],
        rows: impl Iterator<Item = &'r mut [f64]>,
        sums: usize,
        visit: impl Fn(Visit<'_, 'r>) -> Result<(), Error> + Sync,
    ) -> Result<Vec<f64>, Error> {
        let (groups, layout) = (&*self.groups, self.problem.layout());
        let of_batch = |(batch, mut rows): (Range<usize>, Vec<&'r mut [f64]>)| {
            let mut solved = Solved::new(
                &self.problem,
                self.settings,
                AlignedVec::zeros(layout.periods() * layout.option_len()),
            )?;
            let (mut theta, mut sums) = (self.theta.clone(), vec![0.0; sums]);
            for group in batch.clone() {
                let outcomes = groups.outcomes_of(&(group..group + 1));
                let (options, counts) = (&groups.options[outcomes.clone()], &counts[outcomes.clone()]);
                if counts.iter().all(|&count| count == 0.0) {
                    continue;
                }
                for (position, covariate) in self.positions.iter().zip(covariates(&groups.panel)) {
                    if let Some(position) = *position {
                        theta[position] = covariate.values[groups.people[group]];
                    }
                }
                for (&option, &count) in options.iter().zip(counts) {
                    solved.counts_mut()[option as usize] = count;
                }
                let first = outcomes.start - groups.starts[batch.start];
                visit(Visit {
                    solved: &mut solved,
                    theta: &theta,
                    options,
                    first,
                    rows: &mut rows,
                    sums: &mut sums,
                })
                .map_err(|error| at_person(error, &groups.panel, groups.people[group]))?;
                for &option in options {
                    solved.counts_mut()[option as usize] = 0.0;
                }
            }
            Ok::<_, Error>((sums, solved.work()))
        };
        let batches: Vec<_> = groups.batches().zip(groups.share_out(rows)).collect();
        let mut totals = vec![0.0; sums];
        for batch in batches.into_par_iter().map(of_batch).collect::<Vec<_>>() {
            let (sums, work) = batch?;
            add_scaled(&mut totals, 1.0, &sums);
            self.work += work;
        }
        Ok(totals)
    }
}

/// Names the person in a fault of the model, which their covariates may have caused.
fn at_person(error: Error, panel: &Panel, person: usize) -> Error {
    match (error, panel.people().nth(person)) {
        (Error::Model(cause), Some(found)) => {
            let values =
                covariates(panel).iter().map(|covariate| (&*covariate.name, covariate.values[person]));
            ddc_core::Error::at_covariates(found.id, values, cause).into()
        }
        (error, _) => error,
    }
}

#[derive(Debug)]
pub(super) struct ByGroup {
    passes: Passes,
    counts: AlignedVec,
    /// At the last value, if the counts are still its own.
    gradient: Option<Vec<f64>>,
    scores: Scores,
}

impl ByGroup {
    pub(super) fn new(
        problem: &Problem,
        settings: SolverSettings,
        groups: &Arc<Groups>,
        counts: AlignedVec,
    ) -> Self {
        let positions = covariates(&groups.panel)
            .iter()
            .map(|covariate| problem.parameters().position(&covariate.name).ok());
        let passes = Passes {
            problem: problem.clone(),
            settings,
            groups: groups.clone(),
            positions: positions.collect(),
            theta: problem.parameters().values(),
            work: Work::default(),
        };
        Self { passes, counts, gradient: None, scores: Scores::default() }
    }
}

impl Predictor for ByGroup {
    fn counts(&self) -> &[f64] {
        &self.counts
    }

    fn counts_mut(&mut self) -> &mut [f64] {
        self.gradient = None;
        &mut self.counts
    }

    /// The gradient comes with it, since that costs less than solving again.
    fn value(&mut self, theta: &[f64], shocks: &dyn Shocks) -> Result<f64, Error> {
        (self.passes.theta, self.gradient) = (theta.to_vec(), None);
        let len = theta.len() + shocks.parameters().len();
        let mut sums = self.passes.run(&self.counts, std::iter::empty(), len + 1, |visit| {
            visit.sums[len] += visit.solved.value(visit.theta, shocks)?;
            add_scaled(visit.sums, 1.0, &visit.solved.gradient(shocks, &[])?);
            Ok(())
        })?;
        let value = sums.remove(len);
        self.gradient = Some(sums);
        Ok(value)
    }

    fn log_probabilities(
        &mut self,
        theta: &[f64],
        shocks: &dyn Shocks,
        observed: &[f64],
        logs: &mut [f64],
    ) -> Result<(), Error> {
        (self.passes.theta, self.gradient) = (theta.to_vec(), None);
        self.passes.run(
            observed,
            std::iter::once(logs),
            0,
            |Visit { solved, theta, options, first, rows, .. }| {
                let (counts, mut logs) = (solved.counts().to_vec(), vec![0.0; solved.counts().len()]);
                solved.log_probabilities(theta, shocks, &counts, &mut logs)?;
                Visit::write(&mut rows[0][first..], options, &logs);
                Ok(())
            },
        )?;
        Ok(())
    }

    fn gradient(&mut self, shocks: &dyn Shocks, _: &[bool]) -> Result<Vec<f64>, Error> {
        if self.gradient.is_none() {
            self.value(&self.passes.theta.clone(), shocks)?;
        }
        Ok(self.gradient.clone().unwrap_or_default())
    }

    /// Only observed choices have scores, so the information is the sum of their outer products.
    fn update_scores(&mut self, shocks: &dyn Shocks, directions: &[Vec<f64>]) -> Result<(), Error> {
        for row in self.scores.start(directions.len(), self.counts.len()) {
            row.fill(0.0);
        }
        let rows = self.scores.start(directions.len(), self.counts.len());
        self.passes.run(&self.counts, rows, 0, |Visit { solved, theta, options, first, rows, .. }| {
            solved.value(theta, shocks)?;
            solved.update_scores(shocks, directions)?;
            for (row, scores) in rows.iter_mut().zip(solved.scores().by_direction()) {
                Visit::write(&mut row[first..], options, scores);
            }
            Ok(())
        })?;
        self.scores.expect(&self.counts);
        Ok(())
    }

    fn scores(&self) -> &Scores {
        &self.scores
    }

    fn add_fitted_counts(&mut self, shocks: &dyn Shocks, fitted: &mut [f64]) -> Result<f64, Error> {
        let largest = std::sync::atomic::AtomicU64::new(0);
        let sums = self.passes.run(&self.counts, std::iter::empty(), fitted.len(), |visit| {
            visit.solved.value(visit.theta, shocks)?;
            // The bits of numbers that are not negative are in their order.
            let error = visit.solved.add_fitted_counts(shocks, visit.sums)?;
            largest.fetch_max(error.to_bits(), std::sync::atomic::Ordering::Relaxed);
            Ok(())
        })?;
        add_scaled(fitted, 1.0, &sums);
        Ok(f64::from_bits(largest.into_inner()))
    }

    fn work(&self) -> Work {
        self.passes.work
    }
}
