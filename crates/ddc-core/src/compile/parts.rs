//! The exogenous parts of a model that is being compiled.

use std::rc::Rc;

use crate::engine::Axis;
use crate::exogenous::{Field, Ranged, Ranges, check_row, invalid};
use crate::formula::{FormulaList, Recording};
use crate::{Error, Exogenous, Real};

pub(super) struct Part<S> {
    pub(super) name: String,
    pub(super) levels: usize,
    field: Rc<dyn Field<S>>,
}

impl<S> Part<S> {
    pub(super) fn read(&self, state: &mut S) -> Option<usize> {
        self.field.read(state)
    }
}

/// Some parts, whose combinations of levels are numbered with the last changing fastest.
pub(super) struct Combinations<S> {
    pub(super) parts: Vec<Part<S>>,
    /// It saturates.
    pub(super) count: usize,
}

impl<S: Clone> Combinations<S> {
    fn new(parts: Vec<Part<S>>) -> Self {
        Self { count: parts.iter().fold(1, |count, part| count.saturating_mul(part.levels)), parts }
    }

    /// A state with the levels of one combination.
    pub(super) fn write(&self, state: &S, mut combination: usize) -> S {
        let mut state = state.clone();
        for part in self.parts.iter().rev() {
            part.field.write(&mut state, combination % part.levels);
            combination /= part.levels;
        }
        state
    }

    /// The number of a state's combination.
    pub(super) fn read(&self, state: &S) -> Result<usize, Error>
    where
        S: std::fmt::Debug,
    {
        let (mut state, mut combination) = (state.clone(), 0);
        for part in &self.parts {
            let level = part.read(&mut state).filter(|&level| level < part.levels).ok_or_else(|| {
                invalid(
                    &part.name,
                    format!("its levels are 0 to {}, but the model has the state {state:?}", part.levels - 1),
                )
            })?;
            combination = combination * part.levels + level;
        }
        Ok(combination)
    }
}

pub(super) struct Parts<S> {
    pub(super) permanent: Combinations<S>,
    pub(super) moving: Combinations<S>,
    /// Those of the moving parts. Their entries are the `probabilities`.
    pub(super) axes: Vec<Axis>,
    pub(super) probabilities: FormulaList,
    pub(super) ranges: Ranges,
}

impl<S: Clone> Parts<S> {
    /// `example` is any state.
    pub(super) fn new(
        declared: Vec<Exogenous<S>>,
        example: &S,
        recording: &Recording,
    ) -> Result<Self, Error> {
        check(&declared, example)?;
        let (mut permanent, mut moving) = (Vec::new(), Vec::new());
        let (mut axes, mut probabilities) = (Vec::new(), FormulaList::default());
        let mut ranges = Ranges::default();
        for Exogenous { name, levels, process, field } in declared {
            let Some(process) = process else {
                permanent.push(Part { name, levels, field });
                continue;
            };
            for kind in [Ranged::Persistence, Ranged::Sd] {
                if let Some(number) = process.number(kind) {
                    ranges.push(&name, kind, number, recording)?;
                }
            }
            let mut axis = Axis {
                name: name.clone(),
                levels,
                stride: 1,
                first_entry: probabilities.len(),
                possible: Vec::new(),
            };
            for from in 0..if process.is_independent() { 1 } else { levels } {
                let row: Vec<Real> = (0..levels).map(|to| process.probability(from, to)).collect();
                let mut sum = 1.0;
                // A row that depends on parameters is checked whenever those change.
                if let Some(constants) =
                    row.iter().map(|number| number.constant()).collect::<Option<Vec<f64>>>()
                {
                    check_row(&name, (!process.is_independent()).then_some(from), &constants)?;
                    sum = constants.iter().sum();
                }
                for probability in row {
                    axis.possible.push(probability.constant() != Some(0.0));
                    probabilities.push(probability / sum, recording);
                }
            }
            axes.push(axis);
            moving.push(Part { name, levels, field });
        }
        let mut stride = 1usize;
        for axis in axes.iter_mut().rev() {
            axis.stride = stride;
            stride = stride.saturating_mul(axis.levels);
        }
        Ok(Self {
            permanent: Combinations::new(permanent),
            moving: Combinations::new(moving),
            axes,
            probabilities,
            ranges,
        })
    }

    /// The name of a part in which these states differ.
    pub(super) fn changed(&self, from: &S, to: &S) -> Option<&str> {
        let (mut from, mut to) = (from.clone(), to.clone());
        let mut all = self.permanent.parts.iter().chain(&self.moving.parts);
        all.find(|part| part.read(&mut from) != part.read(&mut to)).map(|part| part.name.as_str())
    }
}

fn check<S: Clone>(declared: &[Exogenous<S>], example: &S) -> Result<(), Error> {
    for (position, part) in declared.iter().enumerate() {
        let refuse = |reason: String| Err(invalid(&part.name, reason));
        if let Some(reason) = part.process.as_ref().and_then(|process| process.fault()) {
            return refuse(reason);
        }
        let mut state = example.clone();
        if part.levels == 0 {
            return refuse("it has no levels".into());
        } else if !part.field.write(&mut state, part.levels - 1) {
            return refuse(format!("the type of its field cannot hold the level {}", part.levels - 1));
        }
        for earlier in &declared[..position] {
            let mut seen_after =
                |level| part.field.write(&mut state, level).then(|| earlier.field.read(&mut state));
            if earlier.name == part.name {
                return refuse("the name is used twice".into());
            } else if seen_after(0) != seen_after(1) {
                return refuse(format!("it has the same field as {}", earlier.name));
            }
        }
    }
    Ok(())
}
