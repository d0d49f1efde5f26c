//! The linear half of the Bellman operator, and its transpose.

use ddc_core::engine::Transitions;

use crate::levels::Groups;

/// Products with the transition rows at given probabilities.
#[derive(Clone, Copy)]
pub(crate) struct Expectation<'a> {
    pub(crate) transitions: &'a Transitions,
    pub(crate) probabilities: &'a [f64],
}

impl Expectation<'_> {
    /// The mean of `values` over one row.
    #[inline]
    pub(crate) fn of_row(&self, row: usize, values: &[f64]) -> f64 {
        let entries = self.transitions.entries(row);
        let pairs = self.transitions.next_states()[entries.clone()].iter().zip(&self.probabilities[entries]);
        let mut total = 0.0;
        for (&state, probability) in pairs {
            total += probability * values[state as usize];
        }
        total
    }

    /// Writes the mean of `values` over each row.
    pub(crate) fn by_row(&self, values: &[f64], rows: &mut [f64]) {
        for (row, mean) in rows.iter_mut().enumerate() {
            *mean = self.of_row(row, values);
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

    /// Adds to each state what flows into it from `factor` times the rows' weights.
    pub(crate) fn add_inflow(&self, rows: &[f64], factor: f64, states: &mut [f64]) {
        for (row, weight) in rows.iter().enumerate() {
            let (entries, weight) = (self.transitions.entries(row), factor * weight);
            for (&state, probability) in
                self.transitions.next_states()[entries.clone()].iter().zip(&self.probabilities[entries])
            {
                states[state as usize] += weight * probability;
            }
        }
    }
}

/// Adds `factor` times its row's number to each option.
pub(crate) fn add_rows(transitions: &Transitions, rows: &[f64], factor: f64, options: &mut [f64]) {
    for (option, &row) in options.iter_mut().zip(transitions.row_of_option()) {
        *option += factor * rows[row as usize];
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
    // Neighbours often share a row, and a sum in a register is faster than one in memory.
    let (mut current, mut total) = (0, 0.0);
    for (weight, &row) in options.iter().zip(transitions.row_of_option()) {
        if row != current {
            rows[current as usize] += total;
            (current, total) = (row, 0.0);
        }
        total += weight;
    }
    rows[current as usize] += total;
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
