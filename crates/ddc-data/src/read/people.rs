//! The people of a tree.

use std::collections::{BTreeMap, HashMap};

use ddc_tree::{Column, People, Tree};

use super::{DataFile, Row};
use crate::error::unreadable;
use crate::{Error, Place};

/// The column of long data that holds the earnings of each row's state.
const EARNINGS: &str = "earnings";

impl DataFile {
    /// People with one row each: an identifier and a final state in the named columns, and a column for each
    /// of the tree's [covariates](Tree::covariates) and [outcomes](Tree::outcomes). An outcome may be missing. Where the final state
    /// does not tell the path, the column holds the [whole path](ddc_tree::PeopleBuilder::push).
    ///
    /// ```
    /// let tree = ddc_tree::Tree::builder("home").free_exit("home", "stay", 1.0).costly_exit("home", "move", 1.0, &["distance"]);
    /// let file = ddc_data::DataFile::from_bytes("id,end,distance,earnings_move\n1,move,0.4,2.5\n2,stay,1.7,\n")?;
    /// assert_eq!(file.people(&tree.earnings("move", &[]).build()?, "id", "end")?.person_count(), 2);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// An error that names the row, if a field cannot be read, a path is impossible, or a person is there twice.
    pub fn people(&self, tree: &Tree, id: &str, final_state: &str) -> Result<People, Error> {
        let (mut people, states): (_, Vec<(&str, &str)>) =
            (People::builder(tree), tree.states().map(|state| (state, state)).collect());
        self.for_each(|row| {
            let mut values = tree
                .covariates()
                .map(|name| Ok((name, row.number(name)?)))
                .collect::<Result<Vec<_>, Error>>()?;
            for name in tree.outcomes() {
                if !row.is_missing(name)? {
                    values.push((name, row.number(name)?));
                }
            }
            let text = row.text(final_state)?;
            let path = if text.contains('>') && !states.contains(&(&text, &text)) {
                &text
            } else {
                row.category(final_state, &states)?
            };
            people
                .push(row.identifier(id)?, path, &values)
                .map_err(|cause| Error::Person { place: row.place(), cause })
        })?;
        people.build().map_err(|_| unreadable("there are no observations to estimate from"))
    }

    /// The people of a tree with a [horizon](ddc_tree::TreeBuilder::horizon), with a row for each person and period, in any order. `period` finds
    /// a row's period, which counts from 0.
    ///
    /// The columns have the tree's names without a period, and one column, `earnings`, holds those of the row's state. A measurement, or a covariate that
    /// does not vary, need be in only one of a person's rows. After a person's last state, rows without a state may give the rest of the varying covariates.
    ///
    /// ```
    /// let tree = ddc_tree::Tree::builder("home").horizon(2).earnings("city", &[]).free_exit("home", "home", 0.9);
    /// let tree = tree.costly_exit("home", "city", 0.9, &["distance"]).build()?;
    /// let file = ddc_data::DataFile::from_bytes("id,age,place,distance,earnings\n1,18,home,0.4,\n1,19,city,0.4,2.5\n")?;
    /// let people = file.people_by_period(&tree, "id", |row| Ok(row.whole::<i64>("age")? - 18), "place")?;
    /// assert_eq!(people.column("earnings_city_1")?, [Some(2.5)]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// An error that names the row, if a field cannot be read, a period is there twice, missing or beyond the horizon, a person's rows
    /// disagree, a state without earnings has any but 0, or a path is impossible.
    pub fn people_by_period(
        &self,
        tree: &Tree,
        id: &str,
        period: impl Fn(&Row<'_>) -> Result<i64, Error>,
        state: &str,
    ) -> Result<People, Error> {
        let periods = tree
            .horizon()
            .ok_or_else(|| unreadable("the tree has no horizon, so read it with a row for each person"))?;
        let (columns, states): (_, Vec<(&str, &str)>) =
            (tree.columns(), tree.states().map(|state| (state, state)).collect());
        let (mut numbers, mut lives) = (HashMap::new(), Vec::new());
        self.for_each(|row| {
            let (id, given) = (row.identifier(id)?.into_owned(), period(row)?);
            let number = *numbers.entry(id.clone()).or_insert(lives.len());
            if number == lives.len() {
                lives.push(Life { id, place: row.place(), states: BTreeMap::new(), values: BTreeMap::new() });
            }
            let life: &mut Life<'_> = &mut lives[number];
            let Some(period) = usize::try_from(given).ok().filter(|&period| period < periods) else {
                return Err(life.fault(
                    row.place(),
                    format!("the period is {given}, but the tree's are 0 to {}", periods - 1),
                ));
            };
            let state = if row.is_missing(state)? { None } else { Some(row.category(state, &states)?) };
            if life.states.insert(period, state).is_some() {
                return Err(life.fault(row.place(), format!("period {period} is given twice")));
            }
            life.read(row, &columns, period, state)
        })?;
        let mut people = People::builder(tree);
        for life in lives {
            let values: Vec<(&str, f64)> = life.values.iter().map(|(&name, &value)| (name, value)).collect();
            people
                .push(&life.id, &life.path()?, &values)
                .map_err(|cause| Error::Person { place: life.place, cause })?;
        }
        people.build().map_err(|_| unreadable("there are no observations to estimate from"))
    }
}

/// What one person's rows have said so far.
struct Life<'a> {
    id: String,
    /// That of the first.
    place: Place,
    states: BTreeMap<usize, Option<&'a str>>,
    values: BTreeMap<&'a str, f64>,
}

impl<'a> Life<'a> {
    fn fault(&self, place: Place, reason: String) -> Error {
        Error::Person { place, cause: ddc_tree::Error::InvalidPerson { id: self.id.clone(), reason } }
    }

    fn read(
        &mut self,
        row: &Row<'_>,
        columns: &[Column<'a>],
        period: usize,
        state: Option<&str>,
    ) -> Result<(), Error> {
        let mut is_paid = false;
        for column in columns.iter().filter(|column| column.period.is_none_or(|known| known == period)) {
            let name = if column.state.is_some() { EARNINGS } else { column.name };
            if column.state.is_some() && column.state != state || row.is_missing(name)? {
                continue;
            }
            let value = row.number(name)?;
            is_paid |= column.state.is_some();
            if let Some(earlier) = self.values.insert(column.dated, value).filter(|&earlier| earlier != value)
            {
                return Err(row.unexpected(name, &format!("{earlier}, as in the person's other rows")));
            }
        }
        let has_earnings = columns.iter().any(|column| column.state.is_some());
        if has_earnings && !is_paid && !row.is_missing(EARNINGS)? && row.number(EARNINGS)? != 0.0 {
            let state = state.unwrap_or("a row without a state");
            return Err(row.unexpected(
                EARNINGS,
                &format!("0 or nothing, since {state} has no earnings in period {period}"),
            ));
        }
        Ok(())
    }

    fn path(&self) -> Result<String, Error> {
        let known: Vec<(usize, &str)> =
            self.states.iter().filter_map(|(&period, &state)| Some((period, state?))).collect();
        match (0..known.len().max(1))
            .find(|&place| known.get(place).is_none_or(|&(period, _)| period != place))
        {
            Some(gap) => Err(self.fault(
                self.place,
                format!("the state in period {gap} is missing, but a path must be whole from period 0"),
            )),
            None => Ok(known.iter().map(|&(_, state)| state).collect::<Vec<_>>().join(">")),
        }
    }
}
