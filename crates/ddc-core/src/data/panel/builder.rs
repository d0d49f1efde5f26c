//! From rows in any order to a panel.

use std::fmt::{Debug, Display, Write};
use std::hash::Hash;

use rustc_hash::FxHashMap;

use super::{Observation, Panel};
use crate::data::{in_row, solution_period};
use crate::{Compiled, Error, Problem};

impl Panel {
    /// A panel from each person's identifier and observations. A person without any is left out.
    ///
    /// # Errors
    /// [`Error::Row`] for an unavailable choice or a period outside the horizon, or
    /// [`Error::RepeatedPeriod`].
    pub fn from_histories(
        problem: &Problem,
        people: impl IntoIterator<Item = (impl Display, impl IntoIterator<Item = Observation>)>,
    ) -> Result<Self, Error> {
        let mut rows = Rows::default();
        for (id, history) in people {
            let mut person = None;
            for observation in history {
                let check = || {
                    problem.check_available(observation.state(), observation.choice())?;
                    solution_period(problem, observation.period)
                };
                check().map_err(in_row(rows.list.len() + 1))?;
                let person = *person.get_or_insert_with(|| rows.person(&id));
                rows.list.push((person, observation));
            }
        }
        rows.into_panel(problem)
    }
}

/// Rows in the order given, each with the number of its person.
#[derive(Debug, Default)]
struct Rows {
    ids: Vec<String>,
    numbers: FxHashMap<String, u32>,
    list: Vec<(u32, Observation)>,
    text: String,
}

impl Rows {
    fn person(&mut self, id: &impl Display) -> u32 {
        self.text.clear();
        let _ = write!(self.text, "{id}");
        if let Some(&(last, _)) = self.list.last().filter(|row| self.ids[row.0 as usize] == self.text) {
            return last;
        }
        self.numbers.get(&self.text).copied().unwrap_or_else(|| {
            self.numbers.insert(self.text.clone(), self.ids.len() as u32);
            self.ids.push(self.text.clone());
            self.ids.len() as u32 - 1
        })
    }

    fn into_panel(self, problem: &Problem) -> Result<Panel, Error> {
        let key = |&row: &usize| (self.list[row].0, self.list[row].1.period);
        let mut starts = vec![0; self.ids.len() + 2];
        self.list.iter().for_each(|row| starts[row.0 as usize + 2] += 1);
        (2..starts.len()).for_each(|person| starts[person] += starts[person - 1]);
        let mut order = vec![0; self.list.len()];
        for (row, &(person, _)) in self.list.iter().enumerate() {
            order[starts[person as usize + 1]] = row;
            starts[person as usize + 1] += 1;
        }
        starts.pop();
        starts.windows(2).for_each(|range| order[range[0]..range[1]].sort_by_key(key));
        if let Some(pair) = order.windows(2).find(|pair| key(&pair[0]) == key(&pair[1])) {
            let (person, period) = key(&pair[0]);
            let id = self.ids[person as usize].clone();
            return Err(Error::RepeatedPeriod {
                id,
                period,
                first_row: pair[0] + 1,
                second_row: pair[1] + 1,
            });
        }
        Ok(Panel::new(problem, self.ids, starts, order.iter().map(|&row| self.list[row].1).collect()))
    }
}

/// Collects a [`Panel`] by the model's own states and choices. Rows may come in any order.
#[derive(Debug)]
pub struct PanelBuilder<'a, S, C> {
    model: &'a Compiled<S, C>,
    rows: Rows,
}

impl<'a, S: Eq + Hash + Debug, C: Copy + Eq + Debug> PanelBuilder<'a, S, C> {
    pub(crate) fn new(model: &'a Compiled<S, C>) -> Self {
        Self { model, rows: Rows::default() }
    }

    /// Adds one row. With a finite horizon the period counts from 0; otherwise it may be any
    /// number, such as a year.
    ///
    /// # Errors
    /// [`Error::Row`], if the state or the choice is unknown, the choice is unavailable, or the
    /// period is outside a finite horizon.
    pub fn push(&mut self, id: impl Display, period: i64, state: &S, choice: C) -> Result<(), Error> {
        let indices =
            solution_period(self.model, period).and_then(|_| self.model.option_indices(state, choice));
        let (state, choice) = indices.map_err(in_row(self.rows.list.len() + 1))?;
        let person = self.rows.person(&id);
        self.rows.list.push((person, Observation::new(period, state, choice)));
        Ok(())
    }

    /// The panel.
    ///
    /// # Errors
    /// [`Error::RepeatedPeriod`] if a person has two rows for one period.
    pub fn build(self) -> Result<Panel, Error> {
        self.rows.into_panel(self.model)
    }
}
