//! Panels, counts and people's own values, from the rows of a file.

use std::collections::HashMap;
use std::fmt::Debug;
use std::hash::Hash;

use ddc_core::{Compiled, Counts, Panel};

use super::{DataFile, Histories, Row};
use crate::Error;

impl DataFile {
    /// The panel with people and periods in the named columns, and the state and choice that `read`
    /// finds in each row. The rows may be in any order, and the periods are read by [`Row::period`].
    ///
    /// # Errors
    /// An error that names the row, if a field cannot be read, a state or choice does not fit the
    /// model, or a person has a period twice.
    pub fn panel<S: Eq + Hash + Debug, C: Copy + Eq + Debug>(
        &self,
        model: &Compiled<S, C>,
        id: &str,
        period: &str,
        mut read: impl FnMut(&Row<'_>) -> Result<(S, C), Error>,
    ) -> Result<Panel, Error> {
        Ok(self.partial_panel(model, id, period, |row| read(row).map(Some))?.0)
    }

    /// As [`panel`](Self::panel), without the rows for which `read` returns `None`, and with their count.
    ///
    /// # Errors
    /// As [`panel`](Self::panel).
    pub fn partial_panel<S: Eq + Hash + Debug, C: Copy + Eq + Debug>(
        &self,
        model: &Compiled<S, C>,
        id: &str,
        period: &str,
        mut read: impl FnMut(&Row<'_>) -> Result<Option<(S, C)>, Error>,
    ) -> Result<(Panel, usize), Error> {
        let (mut panel, mut numbers, mut dropped) = (model.panel(), Vec::new(), 0);
        self.for_each(|row| {
            let Some((state, choice)) = read(row)? else {
                dropped += 1;
                return Ok(());
            };
            numbers.push(row.place().number());
            panel.push(row.identifier(id)?, row.period(period)?, &state, choice).map_err(in_row(row))
        })?;
        let place = |row: usize| self.place(numbers[row - 1]);
        match panel.build() {
            Err(ddc_core::Error::RepeatedPeriod { id, period, first_row, second_row }) => {
                Err(Error::RepeatedPeriod { id, period, first: place(first_row), second: place(second_row) })
            }
            panel => Ok((panel?, dropped)),
        }
    }

    /// Counts from the state, choice and count that `read` finds in each row. Rows of the same state
    /// and choice add up. With a finite horizon, `period` names the column of the periods.
    ///
    /// # Errors
    /// An error that names the row, if a field cannot be read or does not fit the model.
    pub fn counts<S: Eq + Hash + Debug, C: Copy + Eq + Debug>(
        &self,
        model: &Compiled<S, C>,
        period: Option<&str>,
        mut read: impl FnMut(&Row<'_>) -> Result<(S, C, f64), Error>,
    ) -> Result<Counts, Error> {
        let mut counts = model.counts();
        self.for_each(|row| {
            let (state, choice, count) = read(row)?;
            match period {
                Some(period) => counts.add_in_period(row.period(period)?, &state, choice, count),
                None => counts.add(&state, choice, count),
            }
            .map_err(in_row(row))
        })?;
        Ok(counts.build())
    }

    /// Each person's number in a column, such as the weights for [`Panel::with_weights`].
    ///
    /// # Errors
    /// If a field cannot be read, or a person's rows differ.
    pub fn by_person(&self, id: &str, column: &str) -> Result<HashMap<String, f64>, Error> {
        self.once_for_each_person(id, column, |row| row.number(column))
    }

    /// Each person's key in a column, as text, such as the markets for [`Panel::with_clusters`]. It is read as an identifier is.
    ///
    /// ```
    /// let file = ddc_data::DataFile::from_bytes("id,year,market\n1,2001,north\n1,2002,north\n2,2001,south\n")?;
    /// assert_eq!(file.keys_by_person("id", "market")?["2"], "south");
    /// # Ok::<(), ddc_data::Error>(())
    /// ```
    ///
    /// # Errors
    /// If a field is missing, or a person's rows differ.
    pub fn keys_by_person(&self, id: &str, column: &str) -> Result<HashMap<String, String>, Error> {
        self.once_for_each_person(id, column, |row| Ok(row.identifier(column)?.into_owned()))
    }

    fn once_for_each_person<T: Clone + PartialEq + std::fmt::Display>(
        &self,
        id: &str,
        column: &str,
        read: impl Fn(&Row<'_>) -> Result<T, Error>,
    ) -> Result<HashMap<String, T>, Error> {
        let mut values = HashMap::new();
        self.for_each(|row| {
            let value = read(row)?;
            let first = values.entry(row.identifier(id)?.into_owned()).or_insert_with(|| value.clone());
            if *first == value {
                Ok(())
            } else {
                Err(row.unexpected(column, &format!("{first}, as in the person's first row")))
            }
        })?;
        Ok(values)
    }

    /// Keeps some columns in memory, in the order of people and of the periods that `period` finds.
    ///
    /// ```
    /// use ddc_core::Model;
    /// use ddc_models::Bus;
    ///
    /// let bus = Bus::group4().compile()?;
    /// let file = ddc_data::DataFile::from_bytes("bus,month,bin,new_engine\n7,2,0,1\n7,1,41,0\n")?;
    /// let histories = file.histories("bus", |row| row.period("month"), &["bin", "new_engine"])?;
    /// // This month's choice shows in the next month's row.
    /// let (panel, dropped) = histories.partial_panel(&bus, |row| match row.lead(1)? {
    ///     Some(next) => Ok(Some((row.whole("bin")?, next.one_of("new_engine", bus.choices())?))),
    ///     None => Ok(None),
    /// })?;
    /// assert_eq!((panel.counts().table()[[41, 1]], dropped), (1.0, 1));
    /// # Ok::<(), ddc_data::Error>(())
    /// ```
    ///
    /// # Errors
    /// If a column is unknown, an identifier or period cannot be read, or a person has a period twice.
    pub fn histories(
        &self,
        id: &str,
        period: impl FnMut(&Row<'_>) -> Result<i64, Error>,
        columns: &[&str],
    ) -> Result<Histories<'_>, Error> {
        Histories::read(self, id, period, columns)
    }
}

pub(super) fn in_row(row: &Row<'_>) -> impl FnOnce(ddc_core::Error) -> Error {
    let place = row.place();
    move |error| match error {
        ddc_core::Error::Row { cause, .. } => Error::Row { place, cause: *cause },
        cause => Error::Row { place, cause },
    }
}
