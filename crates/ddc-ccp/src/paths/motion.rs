//! The distribution of states after one option, followed forward through a sequence of choices.

use ddc_core::Problem;

use super::listed::Path;
use super::take;

/// Distributions that differ by less than this are the same.
pub(super) const SAME: f64 = 1e-11;

/// States or transition rows in rising order, each with its probability and a change in that.
pub(super) type Spread = Vec<(u32, f64, f64)>;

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
pub(super) struct Motion<'a> {
    pub(super) problem: &'a Problem,
    pub(super) probabilities: &'a [f64],
    pub(super) change: Option<&'a [f64]>,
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
    pub(super) fn follow(&self, row: usize, sequence: &[usize]) -> Result<(Path, Spread), (usize, usize)> {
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
    pub(super) fn difference(&self, first: &Spread, second: &Spread) -> Option<(usize, f64, f64)> {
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
