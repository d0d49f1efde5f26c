//! Finite dependence: sequences of choices that lead to one distribution of states.

use std::sync::Arc;

use ddc_core::engine::{Cells, Primitives};
use ddc_fit::Error;
use rustc_hash::{FxHashMap, FxHashSet};

use super::listed::{Listed, Start};
use super::motion::Motion;
use super::operator::Operator;
use super::{Paths, horizon};
use crate::representation::Sequences;

const LONGEST: usize = 1000;

/// An observed cell.
#[derive(Clone, Copy, Debug)]
pub(super) struct Origin {
    pub(super) cell: usize,
    pub(super) state: usize,
    pub(super) period: usize,
    /// How many periods follow it.
    pub(super) periods_left: usize,
}

/// The cells that have a choice to make, and a future.
fn origins(cells: &Cells) -> Vec<Origin> {
    let (problem, mut origins) = (cells.problem(), Vec::new());
    for (cell, state, period) in cells.iter() {
        let periods_left = horizon(problem).map_or(usize::MAX, |horizon| horizon - period - 1);
        if periods_left > 0 && problem.rows_of_state(state).nth(1).is_some() {
            origins.push(Origin { cell, state, period, periods_left });
        }
    }
    origins
}

/// The sequence of choices after each option of some cells.
#[derive(Clone, Debug)]
pub(crate) struct Dependence {
    sequences: Vec<Vec<usize>>,
    /// By option.
    sequence_of: Vec<u32>,
    /// What kind of dependence it is.
    pub(crate) description: String,
}

impl Dependence {
    /// The sequences, checked, with their paths.
    pub(crate) fn new(
        sequences: &Sequences,
        cells: &Cells,
        primitives: &Primitives,
    ) -> Result<(Self, Arc<dyn Paths>), Error> {
        let (problem, layout) = (primitives.problem(), cells.layout());
        let mut sequence_of = vec![0; layout.periods() * layout.option_len()];
        let Sequences::Given(model, after) = sequences else {
            return Self::detect(sequence_of, cells, primitives);
        };
        model.check_same_states(problem)?;
        let (mut numbers, mut sequences) = (FxHashMap::default(), Vec::new());
        for (cell, state, _) in cells.iter() {
            for (choice, _) in problem.rows_of_state(state) {
                let sequence = after(state, choice)?;
                ddc_core::Error::check_setting(
                    "length of a sequence",
                    sequence.len() as f64,
                    sequence.len() <= LONGEST,
                    "at most 1000",
                )?;
                sequence_of[layout.option(cell, choice)] =
                    *numbers.entry(sequence).or_insert_with_key(|sequence| {
                        sequences.push(sequence.clone());
                        sequences.len() as u32 - 1
                    });
            }
        }
        let own = Self { sequences, sequence_of, description: "finite dependence".into() };
        own.paths(cells, primitives, None).map(|paths| (own, paths))
    }

    fn detect(
        sequence_of: Vec<u32>,
        cells: &Cells,
        primitives: &Primitives,
    ) -> Result<(Self, Arc<dyn Paths>), Error> {
        let (problem, mut failures) = (primitives.problem(), Vec::new());
        let mut own = Self { sequences: Vec::new(), sequence_of, description: String::new() };
        let ends = |choice: usize| {
            let mut rows = cells
                .iter()
                .flat_map(|cell| problem.rows_of_state(cell.1))
                .filter(|row| row.0 == choice)
                .peekable();
            rows.peek().is_some() && rows.all(|row| row.1 == 0)
        };
        for choice in std::iter::once(None).chain((0..problem.choice_count()).map(Some)) {
            own.sequences = vec![choice.into_iter().collect()];
            match own.paths(cells, primitives, None) {
                Ok(paths) => {
                    own.description = match choice {
                        None => "choices without a future effect".into(),
                        Some(choice) => format!(
                            "finite dependence through the {} choice {}",
                            if ends(choice) { "terminal" } else { "renewal" },
                            problem.choice_name(choice)
                        ),
                    };
                    return Ok((own, paths));
                }
                Err(failure) => failures.extend(choice.map(|_| failure.to_string())),
            }
        }
        Err(Error::cannot(format!(
            "no choice is terminal or a renewal: {}. Give `Representation::sequences`, or use another representation",
            failures.join("; ")
        )))
    }

    pub(super) fn sequence(&self, option: usize) -> &[usize] {
        &self.sequences[self.sequence_of[option] as usize]
    }

    /// The part of that which comes before the horizon.
    pub(super) fn sequence_within(&self, option: usize, origin: &Origin) -> &[usize] {
        let sequence = self.sequence(option);
        &sequence[..sequence.len().min(origin.periods_left)]
    }

    /// The paths at these transitions, checked to meet; or the derivatives of their weights.
    pub(crate) fn paths(
        &self,
        cells: &Cells,
        primitives: &Primitives,
        change: Option<&[f64]>,
    ) -> Result<Arc<dyn Paths>, Error> {
        let (problem, origins) = (primitives.problem(), origins(cells));
        let motion = Motion { problem, probabilities: primitives.probabilities(), change };
        if !problem.transitions().is_product() {
            return Ok(Arc::new(self.list(cells, motion, &origins)?));
        }
        // The products tell in which cell a fault lies, and the list of that cell alone what it is.
        let check = |origin: &Origin| self.list(cells, motion, &[*origin]).map(drop);
        Ok(Arc::new(Operator::new(self, cells, &origins, primitives, change, check)?))
    }

    fn list(&self, cells: &Cells, motion: Motion<'_>, origins: &[Origin]) -> Result<Listed, Error> {
        let (problem, layout) = (motion.problem, cells.layout());
        let (mut paths, mut ends, mut starts) = (Vec::new(), Vec::new(), Vec::new());
        let (mut numbers, mut met) = (FxHashMap::default(), FxHashSet::default());
        for origin @ &Origin { cell, state, period, periods_left } in origins {
            let named = |choice: usize| {
                let choices = std::iter::once(&choice).chain(self.sequence(layout.option(cell, choice)));
                choices.map(|&choice| problem.choice_name(choice)).collect::<Vec<_>>().join(", ")
            };
            let fault = |reason: String| Error::cannot(format!("from {}, {reason}", cells.name(cell)));
            let mut first = None;
            for (choice, row) in problem.rows_of_state(state) {
                let option = layout.option(cell, choice);
                let sequence = self.sequence_within(option, origin);
                let key = (row, self.sequence_of[option], sequence.len());
                let path = *numbers.entry(key).or_insert(paths.len());
                if path == paths.len() {
                    let (new, end) = motion.follow(row, sequence).map_err(|(there, wanted)| {
                        let (there, wanted) = (problem.state_name(there), problem.choice_name(wanted));
                        fault(format!(
                            "the choices {} come to state {there}, where {wanted} is not available",
                            named(choice)
                        ))
                    })?;
                    paths.push(new);
                    ends.push(end);
                }
                starts.push(Start { path: path as u32, period: period as u32, option: option as u32 });

                // Nothing follows the horizon.
                let end = (sequence.len() < periods_left && !ends[path].is_empty())
                    .then_some((path, sequence.len()));
                let (other, other_end) = *first.get_or_insert((choice, end));
                if end == other_end || !met.insert((end, other_end)) {
                    continue;
                }
                let reason = match end.zip(other_end) {
                    None => Some("one ends the problem, and the other may not".into()),
                    Some((a, b)) if a.1 != b.1 => Some("they differ in length".into()),
                    Some((a, b)) => {
                        motion.difference(&ends[b.0], &ends[a.0]).map(|(there, first, second)| {
                            format!(
                                "state {} then has probability {first:.3e} and {second:.3e}",
                                problem.state_name(there)
                            )
                        })
                    }
                };
                if let Some(reason) = reason {
                    return Err(fault(format!(
                        "the choices [{}] and [{}] do not meet: {reason}",
                        named(other),
                        named(choice)
                    )));
                }
            }
        }
        Ok(Listed::new(problem, paths, starts, false))
    }
}
