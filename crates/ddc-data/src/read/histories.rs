//! Some columns in memory, in the order of people and periods.

use std::collections::HashMap;
use std::fmt::Debug;
use std::hash::Hash;

use ddc_core::{Compiled, Panel};

use super::cell::Cell;
use super::panels::in_row;
use super::pass::Pass;
use super::row::Cells;
use super::{DataFile, Row};
use crate::Error;

#[derive(Clone, Copy, Debug)]
enum Kept {
    Missing,
    Number(f64),
    /// Where it starts, and its length.
    Text(usize, u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    person: usize,
    period: i64,
    /// Its place in the order of the file.
    row: usize,
    number: u64,
    wave: usize,
}

/// The rows of a file by person and period, so that each knows its [leads](Row::lead) and
/// [lags](Row::lag). [`DataFile::histories`] has an example.
#[derive(Debug)]
pub struct Histories<'a> {
    file: &'a DataFile,
    ids: Vec<String>,
    keys: Vec<Key>,
    /// The positions in the file of the columns kept.
    columns: Vec<usize>,
    cells: Vec<Kept>,
    text: String,
}

impl<'a> Histories<'a> {
    pub(super) fn read(
        file: &'a DataFile,
        id: &str,
        mut period: impl FnMut(&Row<'_>) -> Result<i64, Error>,
        columns: &[&str],
    ) -> Result<Self, Error> {
        let positions = columns.iter().map(|name| file.position(name)).collect::<Result<_, _>>()?;
        let mut all = Self {
            file,
            ids: Vec::new(),
            keys: Vec::new(),
            columns: positions,
            cells: Vec::new(),
            text: String::new(),
        };
        let mut people: HashMap<String, usize> = HashMap::new();
        file.for_each(|row| {
            let (id, last) = (row.identifier(id)?, all.keys.last().map(|key| key.person));
            let person = last
                .filter(|&last| all.ids[last] == id)
                .or_else(|| people.get(&*id).copied())
                .unwrap_or_else(|| {
                    people.insert(id.to_string(), all.ids.len());
                    all.ids.push(id.to_string());
                    all.ids.len() - 1
                });
            all.keys.push(Key {
                person,
                period: period(row)?,
                row: all.keys.len(),
                number: row.place().number(),
                wave: row.wave,
            });
            for column in columns {
                all.cells.push(match row.cell(column)? {
                    Cell::Missing => Kept::Missing,
                    Cell::Number(number) => Kept::Number(number),
                    Cell::Text(text) => {
                        all.text.push_str(&text);
                        Kept::Text(all.text.len() - text.len(), text.len() as u32)
                    }
                });
            }
            Ok(())
        })?;
        all.keys.sort_unstable();
        match all
            .keys
            .windows(2)
            .find(|pair| (pair[0].person, pair[0].period) == (pair[1].person, pair[1].period))
        {
            Some([first, second]) => Err(Error::RepeatedPeriod {
                id: all.ids[first.person].clone(),
                period: first.period,
                first: file.place(first.number),
                second: file.place(second.number),
            }),
            _ => Ok(all),
        }
    }

    pub(super) fn cell(&self, row: usize, position: usize) -> Result<Cell<'_>, Error> {
        let column = self.columns.iter().position(|&kept| kept == position);
        let column = column.ok_or_else(|| {
            let name = &self.file.columns()[position];
            crate::error::invalid(format!("the column {name:?} was not among those given to `histories`"))
        })?;
        Ok(match self.cells[self.keys[row].row * self.columns.len() + column] {
            Kept::Missing => Cell::Missing,
            Kept::Number(number) => Cell::Number(number),
            Kept::Text(start, len) => Cell::Text(self.text[start..start + len as usize].into()),
        })
    }

    pub(super) fn neighbour(&self, row: usize, periods: i64) -> Option<usize> {
        let (wanted, reach) = (
            (self.keys[row].person, self.keys[row].period.checked_add(periods)?),
            periods.unsigned_abs() as usize,
        );
        let near = row.saturating_sub(reach)..row.saturating_add(reach).min(self.keys.len() - 1) + 1;
        self.keys[near.clone()]
            .binary_search_by_key(&wanted, |key| (key.person, key.period))
            .ok()
            .map(|found| near.start + found)
    }

    pub(super) fn row<'b>(&'b self, pass: &'b Pass<'b>, row: usize) -> Row<'b> {
        let Key { number, wave, .. } = self.keys[row];
        Row { pass, cells: Cells::Kept(self, row), place: self.file.place(number), wave }
    }

    /// Visits each person's rows in order, with the identifier and the period.
    ///
    /// # Errors
    /// Whatever `visit` returns, or if the columns that it reads leave a decimal mark in doubt.
    pub fn for_each(
        &self,
        mut visit: impl FnMut(&str, i64, &Row<'_>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let pass = Pass::new(self.file);
        for (row, key) in self.keys.iter().enumerate() {
            visit(&self.ids[key.person], key.period, &self.row(&pass, row))?;
        }
        pass.finish()
    }

    /// As [`DataFile::partial_panel`].
    ///
    /// # Errors
    /// An error that names the row, if a field cannot be read, or a state or choice does not fit the model.
    pub fn partial_panel<S: Eq + Hash + Debug, C: Copy + Eq + Debug>(
        &self,
        model: &Compiled<S, C>,
        mut read: impl FnMut(&Row<'_>) -> Result<Option<(S, C)>, Error>,
    ) -> Result<(Panel, usize), Error> {
        let (mut panel, mut dropped) = (model.panel(), 0);
        self.for_each(|id, period, row| {
            let found =
                read(row)?.map(|(state, choice)| panel.push(id, period, &state, choice).map_err(in_row(row)));
            dropped += usize::from(found.is_none());
            found.unwrap_or(Ok(()))
        })?;
        Ok((panel.build()?, dropped))
    }
}
