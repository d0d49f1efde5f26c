//! The linear half of the Bellman operator, and its transpose.

use std::ops::Range;

use ddc_core::engine::{Primitives, Stretch, Transitions};
use ddc_math::slice::{add_scaled, dot, sum};
use rayon::prelude::*;

use crate::levels::Groups;

/// With fewer transition probabilities than this, threads cost more than they save.
const PARALLEL_ENTRIES: usize = 1 << 17;

/// The states of a row, if they are many and have consecutive numbers, so that vectors can read them.
#[inline]
fn consecutive(states: &[u32]) -> Option<Range<usize>> {
    let first = *states.first().filter(|_| states.len() >= 16)? as usize;
    (states[states.len() - 1] as usize + 1 == first + states.len()).then(|| first..first + states.len())
}

/// Products with the transition rows at given probabilities.
#[derive(Clone, Copy)]
pub(crate) struct Expectation<'a> {
    pub(crate) transitions: &'a Transitions,
    pub(crate) probabilities: &'a [f64],
}

impl<'a> Expectation<'a> {
    pub(crate) fn of(primitives: &'a Primitives) -> Self {
        Self { transitions: primitives.problem().transitions(), probabilities: primitives.probabilities() }
    }

    /// The mean of `values` over one row.
    #[inline]
    pub(crate) fn of_row(&self, row: usize, values: &[f64]) -> f64 {
        let entries = self.transitions.entries(row);
        let (states, probabilities) =
            (&self.transitions.next_states()[entries.clone()], &self.probabilities[entries]);
        if let Some(states) = consecutive(states) {
            return dot(probabilities, &values[states]);
        }
        let mut total = 0.0;
        for (&state, probability) in states.iter().zip(probabilities) {
            total += probability * values[state as usize];
        }
        total
    }

    /// The entries of a run of rows that each have `LEN`.
    #[inline]
    fn short_rows<const LEN: usize>(
        &self,
        run: &Range<usize>,
    ) -> impl Iterator<Item = (&[u32; LEN], &[f64; LEN])> {
        let first = self.transitions.entries(run.start).start;
        let entries = first..first + LEN * run.len();
        self.transitions.next_states()[entries.clone()]
            .as_chunks()
            .0
            .iter()
            .zip(self.probabilities[entries].as_chunks().0)
    }

    fn by_short_row<const LEN: usize>(&self, run: &Range<usize>, values: &[f64], rows: &mut [f64]) {
        for (mean, (states, probabilities)) in rows[run.clone()].iter_mut().zip(self.short_rows::<LEN>(run)) {
            *mean = (0..LEN).map(|i| probabilities[i] * values[states[i] as usize]).sum();
        }
    }

    /// Writes the mean of `values` over each row.
    pub(crate) fn by_row(&self, values: &[f64], rows: &mut [f64]) {
        if self.probabilities.len() > PARALLEL_ENTRIES {
            let rows = rows.par_iter_mut().enumerate().with_min_len(256);
            return rows.for_each(|(row, mean)| *mean = self.of_row(row, values));
        }
        for run in self.transitions.runs() {
            match self.transitions.entries(run.start).len() {
                1 => self.by_short_row::<1>(run, values, rows),
                2 => self.by_short_row::<2>(run, values, rows),
                3 => self.by_short_row::<3>(run, values, rows),
                4 => self.by_short_row::<4>(run, values, rows),
                _ => run.clone().for_each(|row| rows[row] = self.of_row(row, values)),
            }
        }
    }

    /// As [`by_row`](Self::by_row) for relative values: each mean is relative to its row's level.
    pub(crate) fn relative_by_row(
        &self,
        relative: &[f64],
        groups: &Groups,
        levels: &[f64],
        rows: &mut [f64],
    ) {
        self.by_row(relative, rows);
        for (row, crossing) in &groups.entries {
            rows[*row as usize] += self.probabilities[crossing.at as usize] * crossing.rise(levels);
        }
    }

    fn add_short_inflow<const LEN: usize>(
        &self,
        run: &Range<usize>,
        rows: &[f64],
        factor: f64,
        states: &mut [f64],
    ) {
        for (weight, (targets, probabilities)) in rows[run.clone()].iter().zip(self.short_rows::<LEN>(run)) {
            (0..LEN).for_each(|i| states[targets[i] as usize] += factor * weight * probabilities[i]);
        }
    }

    /// Adds to each state what flows into it from `factor` times the rows' weights.
    pub(crate) fn add_inflow(&self, rows: &[f64], factor: f64, states: &mut [f64]) {
        for run in self.transitions.runs() {
            match self.transitions.entries(run.start).len() {
                2 => self.add_short_inflow::<2>(run, rows, factor, states),
                3 => self.add_short_inflow::<3>(run, rows, factor, states),
                _ => {
                    for row in run.clone() {
                        let probabilities = &self.probabilities[self.transitions.entries(row)];
                        if let Some(range) = consecutive(self.transitions.next_states_of(row)) {
                            add_scaled(&mut states[range], factor * rows[row], probabilities);
                            continue;
                        }
                        for (&state, probability) in
                            self.transitions.next_states_of(row).iter().zip(probabilities)
                        {
                            states[state as usize] += factor * rows[row] * probability;
                        }
                    }
                }
            }
        }
    }
}

/// Adds `factor` times its row's number to each option.
pub(crate) fn add_rows(transitions: &Transitions, rows: &[f64], factor: f64, options: &mut [f64]) {
    for stretch in transitions.stretches() {
        match stretch.clone() {
            Stretch::Shared(range, row) => {
                options[range].iter_mut().for_each(|option| *option += factor * rows[row])
            }
            Stretch::Consecutive(range, first) => {
                options[range]
                    .iter_mut()
                    .zip(&rows[first..])
                    .for_each(|(option, row)| *option += factor * row);
            }
            Stretch::Scattered(range) => {
                for (option, &row) in
                    options[range.clone()].iter_mut().zip(&transitions.row_of_option()[range])
                {
                    *option += factor * rows[row as usize];
                }
            }
        }
    }
}

/// Adds `factor` times the rise in level that each option brings.
pub(crate) fn add_rises(groups: &Groups, levels: &[f64], factor: f64, options: &mut [f64]) {
    for crossing in &groups.options {
        options[crossing.at as usize] += factor * crossing.rise(levels);
    }
}

/// Writes for each row the sum over the options that use it.
pub(crate) fn sum_by_row(transitions: &Transitions, options: &[f64], rows: &mut [f64]) {
    rows.fill(0.0);
    for stretch in transitions.stretches() {
        match stretch.clone() {
            Stretch::Shared(range, row) => rows[row] += sum(&options[range]),
            Stretch::Consecutive(range, first) => {
                rows[first..].iter_mut().zip(&options[range]).for_each(|(row, option)| *row += option);
            }
            Stretch::Scattered(range) => {
                for (option, &row) in options[range.clone()].iter().zip(&transitions.row_of_option()[range]) {
                    rows[row as usize] += option;
                }
            }
        }
    }
}

/// Adds to each state the mean of `options` under its choice probabilities.
pub(crate) fn add_choice_means(width: usize, probabilities: &[f64], options: &[f64], states: &mut [f64]) {
    let tile = options.len() / (states.len() / width);
    for ((probabilities, options), states) in
        probabilities.chunks(tile).zip(options.chunks(tile)).zip(states.chunks_mut(width))
    {
        for (probabilities, options) in probabilities.chunks(width).zip(options.chunks(width)) {
            states
                .iter_mut()
                .zip(probabilities.iter().zip(options))
                .for_each(|(mean, (p, x))| *mean += p * x);
        }
    }
}

/// Adds to each option its state's weight times its choice probability.
pub(crate) fn add_choice_flows(width: usize, probabilities: &[f64], states: &[f64], options: &mut [f64]) {
    let tile = options.len() / (states.len() / width);
    for ((probabilities, options), states) in
        probabilities.chunks(tile).zip(options.chunks_mut(tile)).zip(states.chunks(width))
    {
        for (probabilities, options) in probabilities.chunks(width).zip(options.chunks_mut(width)) {
            options
                .iter_mut()
                .zip(probabilities.iter().zip(states))
                .for_each(|(flow, (p, x))| *flow += p * x);
        }
    }
}
