//! Finite dependence: sequences of choices that lead to one distribution of states.

use ddc_core::Problem;
use ddc_core::engine::{Cells, Primitives};
use ddc_fit::Error;
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Path, Paths, Start, horizon};
use crate::representation::Sequences;

/// Distributions that differ by less than this are the same.
const SAME: f64 = 1e-11;
const LONGEST: usize = 1000;
/// A path lists every combination of the exogenous parts' levels. So many take about 2 GB.
const MOST_WEIGHTS: usize = 60_000_000;

/// States or transition rows in rising order, each with its probability and a change in that.
type Spread = Vec<(u32, f64, f64)>;

fn merge(spread: &mut Spread) {
    spread.sort_by_key(|entry| entry.0);
    spread.dedup_by(|next, kept| {
        let same = next.0 == kept.0;
        if same {
            (kept.1, kept.2) = (kept.1 + next.1, kept.2 + next.2);
        }
        same
    });
}

/// The transition probabilities, and a change in them if derivatives are wanted.
#[derive(Clone, Copy)]
struct Motion<'a> {
    problem: &'a Problem,
    probabilities: &'a [f64],
    change: Option<&'a [f64]>,
}

impl Motion<'_> {
    /// Where a weight and its change go by one entry of the transitions.
    fn along(&self, entry: usize, state: u32, weight: f64, slope: f64) -> (u32, f64, f64) {
        let (probability, change) =
            (self.probabilities[entry], self.change.map_or(0.0, |change| change[entry]));
        (state, weight * probability, slope * probability + weight * change)
    }

    fn states(&self, rows: &Spread) -> Spread {
        let (transitions, mut states) = (self.problem.transitions(), Spread::new());
        for &(row, weight, slope) in rows {
            let entries = transitions.entries(row as usize);
            states.extend(
                entries.map(|entry| self.along(entry, transitions.next_states()[entry], weight, slope)),
            );
        }
        if rows.len() > 1 {
            merge(&mut states);
        }
        for axis in transitions.axes() {
            for (state, weight, slope) in std::mem::take(&mut states) {
                states.extend(
                    axis.steps(state as usize)
                        .map(|step| self.along(step.entry, step.state as u32, weight, slope)),
                );
            }
            merge(&mut states);
        }
        states
    }

    /// The path from a row, and the rows in which it ends; or a state that lacks its choice.
    fn follow(&self, row: usize, sequence: &[usize]) -> Result<(Path, Spread), (usize, usize)> {
        let (mut path, mut rows) =
            (Path::default(), Spread::from_iter((row != 0).then_some((row as u32, 1.0, 0.0))));
        for (lag, &wanted) in (1..).zip(sequence) {
            let states = self.states(&rows);
            rows.clear();
            path.weights.reserve(states.len());
            for (state, weight, slope) in states {
                let (choice, row) =
                    take(self.problem, state as usize, wanted).ok_or((state as usize, wanted))?;
                path.push(lag, choice, state, if self.change.is_some() { slope } else { weight });
                match rows.last_mut() {
                    _ if row == 0 => {}
                    Some(last) if last.0 == row as u32 => {
                        (last.1, last.2) = (last.1 + weight, last.2 + slope)
                    }
                    _ => rows.push((row as u32, weight, slope)),
                }
            }
            merge(&mut rows);
        }
        Ok((path, rows))
    }

    /// A state that is likelier after one of two ends, with both its probabilities.
    fn difference(&self, first: &Spread, second: &Spread) -> Option<(usize, f64, f64)> {
        let compare = |first: &Spread, second: &Spread| {
            let mut both: Spread =
                first.iter().map(|a| (a.0, a.1, 0.0)).chain(second.iter().map(|b| (b.0, 0.0, b.1))).collect();
            merge(&mut both);
            both.into_iter()
                .find(|pair| (pair.1 - pair.2).abs() > SAME)
                .map(|(state, a, b)| (state as usize, a, b))
        };
        compare(first, second).and_then(|_| compare(&self.states(first), &self.states(second)))
    }
}

/// The wanted choice with its row, or the state's only one.
#[inline]
pub(super) fn take(problem: &Problem, state: usize, wanted: usize) -> Option<(usize, usize)> {
    if problem.is_available(state, wanted) {
        return Some((
            wanted,
            problem.transitions().row_of_option()[problem.layout().option(state, wanted)] as usize,
        ));
    }
    let mut rows = problem.rows_of_state(state);
    rows.next().filter(|_| rows.next().is_none())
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
    ) -> Result<(Self, Paths), Error> {
        let (problem, layout) = (primitives.problem(), cells.layout());
        let paths = (cells.iter().count() * layout.choices()).min(problem.transitions().row_count());
        if problem.transitions().is_product()
            && paths.saturating_mul(problem.transitions().block_len()) > MOST_WEIGHTS
        {
            return Err(Error::cannot(format!(
                "finite dependence lists where the exogenous parts can go from each observed state, and here that is over {MOST_WEIGHTS} moves; use a policy valuation, which lists none"
            )));
        }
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

    fn detect(sequence_of: Vec<u32>, cells: &Cells, primitives: &Primitives) -> Result<(Self, Paths), Error> {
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

    /// The paths at these transitions, checked to meet; or the derivatives of their weights.
    pub(crate) fn paths(
        &self,
        cells: &Cells,
        primitives: &Primitives,
        change: Option<&[f64]>,
    ) -> Result<Paths, Error> {
        let (problem, layout) = (primitives.problem(), cells.layout());
        let motion = Motion { problem, probabilities: primitives.probabilities(), change };
        let (mut paths, mut ends, mut starts) = (Vec::new(), Vec::new(), Vec::new());
        let (mut numbers, mut met) = (FxHashMap::default(), FxHashSet::default());
        for (cell, state, period) in cells.iter() {
            let left = horizon(problem).map_or(usize::MAX, |horizon| horizon - period - 1);
            if left == 0 || problem.rows_of_state(state).nth(1).is_none() {
                continue;
            }
            let named = |choice: usize| {
                let choices = std::iter::once(&choice).chain(self.sequence(layout.option(cell, choice)));
                choices.map(|&choice| problem.choice_name(choice)).collect::<Vec<_>>().join(", ")
            };
            let fault = |reason: String| Error::cannot(format!("from {}, {reason}", cells.name(cell)));
            let mut first = None;
            for (choice, row) in problem.rows_of_state(state) {
                let option = layout.option(cell, choice);
                let sequence = &self.sequence(option)[..self.sequence(option).len().min(left)];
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
                let end = (sequence.len() < left && !ends[path].is_empty()).then_some((path, sequence.len()));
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
        Ok(Paths::new(problem, paths, starts, false))
    }
}
