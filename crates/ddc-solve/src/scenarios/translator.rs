//! Carries numbers by state between models whose states may differ.

use std::collections::HashMap;
use std::sync::Arc;

use ddc_core::Problem;

use super::invalid;
use super::world::States;
use crate::Error;
use crate::solution::{LongRunSelf, part};

/// How numbers by state are laid out.
#[derive(Clone, Copy)]
pub(super) enum Rows {
    /// One for each state, with padding.
    Single,
    /// So many for each state: one for each point of a grid of persistent shocks.
    OnGrid(usize),
}

impl Rows {
    fn width(self) -> usize {
        if let Self::OnGrid(width) = self { width } else { 1 }
    }

    pub(super) fn len(self, problem: &Problem) -> usize {
        if let Self::OnGrid(width) = self {
            problem.state_count() * width
        } else {
            problem.layout().state_len()
        }
    }
}

/// It remembers the numbers that each model's states have in each other.
#[derive(Default)]
pub(super) struct Translator {
    known: HashMap<[usize; 2], Arc<[Option<usize>]>>,
}

impl Translator {
    /// None if the two have the same states.
    pub(super) fn numbers(
        &mut self,
        from: &Arc<dyn States>,
        to: &Arc<dyn States>,
    ) -> Option<Arc<[Option<usize>]>> {
        let key = [from, to].map(|states| Arc::as_ptr(states).cast::<()>().addr());
        (!from.problem().has_same_states(to.problem()))
            .then(|| self.known.entry(key).or_insert_with(|| from.numbers_in(&**to).into()).clone())
    }

    /// A distribution in the states of a later model.
    pub(super) fn carry(
        &mut self,
        shares: Vec<f64>,
        rows: Rows,
        from: &Arc<dyn States>,
        to: &Arc<dyn States>,
    ) -> Result<Vec<f64>, Error> {
        let Some(numbers) = self.numbers(from, to) else { return Ok(shares) };
        let mut carried = vec![0.0; rows.len(to.problem())];
        for (state, row) in shares.chunks_exact(rows.width()).enumerate() {
            if row.iter().any(|&share| share > 0.0) {
                let there = numbers[state].ok_or_else(|| missing(from.problem(), state))?;
                carried[part(there, rows.width())].copy_from_slice(row);
            }
        }
        Ok(carried)
    }

    /// The values of a later model in the states of an earlier one.
    pub(super) fn fetch(
        &mut self,
        later: LongRunSelf,
        rows: Rows,
        from: &Arc<dyn States>,
        to: &Arc<dyn States>,
    ) -> Result<LongRunSelf, Error> {
        let Some(numbers) = self.numbers(from, to) else { return Ok(later) };
        let (problem, transitions) = (from.problem(), from.problem().transitions());
        let is_reached = transitions.reached_by(0..transitions.row_count(), problem.state_count());
        if let Some(state) = (0..numbers.len()).find(|&state| is_reached[state] && numbers[state].is_none()) {
            return Err(missing(problem, state));
        }
        let fetch = |values: &[f64]| {
            let mut fetched = vec![0.0; rows.len(problem)];
            for (row, there) in fetched.chunks_exact_mut(rows.width()).zip(&*numbers) {
                if let Some(there) = there {
                    row.copy_from_slice(&values[part(*there, rows.width())]);
                }
            }
            fetched
        };
        Ok(LongRunSelf { perceived: fetch(&later.perceived), actual: fetch(&later.actual) })
    }
}

pub(crate) fn missing(from: &Problem, state: usize) -> Error {
    let state = from.state_name(state);
    invalid(format!(
        "people can be in state {state} when a model takes over that lacks it; list it among that model's initial states"
    ))
}
