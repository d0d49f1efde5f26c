//! One row of a file, read by the names of its columns.

use std::borrow::Cow;
use std::cell::RefCell;

use super::histories::Histories;
use super::numbers::{is_missing, parse, whole_identifier};
use super::records::Record;
use super::stata::Stata;
use super::{Bins, DataFile};
use crate::{Error, Place};

/// Beyond this, not every whole number is an `f64`.
const LARGEST_WHOLE: f64 = (1u64 << 53) as f64;

#[derive(Clone, Debug)]
pub(super) enum Cell<'a> {
    Missing,
    Number(f64),
    Text(Cow<'a, str>),
}

impl<'a> Cell<'a> {
    #[inline]
    pub(super) fn of_text(text: Cow<'a, str>) -> Self {
        if is_missing(&text) { Self::Missing } else { Self::Text(text) }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Cells<'a> {
    Text(Record<'a>),
    Stata(&'a Stata, &'a [u8]),
    /// The row at this place in the order of people and periods.
    Kept(&'a Histories<'a>, usize),
}

/// The columns that one pass has asked for, so that a wide file is not searched in every row.
#[derive(Debug)]
pub(super) struct Lookup<'a> {
    file: &'a DataFile,
    found: RefCell<Vec<(Box<str>, usize)>>,
}

impl<'a> Lookup<'a> {
    pub(super) fn new(file: &'a DataFile) -> Self {
        Self { file, found: RefCell::default() }
    }

    #[inline]
    fn position(&self, name: &str) -> Result<usize, Error> {
        if let Some(known) = self.found.borrow().iter().find(|known| *known.0 == *name) {
            return Ok(known.1);
        }
        self.file.position(name).inspect(|&position| self.found.borrow_mut().push((name.into(), position)))
    }
}

/// One row of a [`DataFile`]. A missing value is an error, never a zero.
#[derive(Clone, Copy, Debug)]
pub struct Row<'a> {
    pub(super) lookup: &'a Lookup<'a>,
    pub(super) cells: Cells<'a>,
    pub(super) place: Place,
}

impl<'a> Row<'a> {
    /// Where it is in the file.
    pub fn place(&self) -> Place {
        self.place
    }

    #[inline]
    pub(super) fn cell(&self, column: &str) -> Result<Cell<'a>, Error> {
        let position = self.lookup.position(column)?;
        match self.cells {
            Cells::Text(record) => Ok(Cell::of_text(record.field(position))),
            Cells::Stata(file, observation) => Ok(file.cell(observation, position)),
            Cells::Kept(histories, row) => histories.cell(row, position, column),
        }
    }

    /// The error for a field that is not what was `expected`, such as "a year after 1970".
    pub fn unexpected(&self, column: &str, expected: &str) -> Error {
        let found = match self.cell(column) {
            Ok(Cell::Missing) => "a missing value".into(),
            Ok(Cell::Number(number)) => number.to_string(),
            Ok(Cell::Text(text)) => format!("{:?}", shortened(&text, 40)),
            Err(error) => return error,
        };
        Error::Field { place: self.place, column: column.into(), found, expected: expected.into() }
    }

    /// Whether a field is empty, or is `NA`, `.`, `NaN` or the like.
    ///
    /// # Errors
    /// If there is no such column.
    pub fn is_missing(&self, column: &str) -> Result<bool, Error> {
        Ok(matches!(self.cell(column)?, Cell::Missing))
    }

    /// The text of a field, without the spaces around it; in a Stata file, a number's label if it has one.
    ///
    /// # Errors
    /// If there is no such column, or the value is missing.
    pub fn text(&self, column: &str) -> Result<Cow<'a, str>, Error> {
        match self.cell(column)? {
            Cell::Missing => Err(self.unexpected(column, "a value")),
            Cell::Number(number) => Ok(self
                .lookup
                .file
                .label(self.lookup.position(column)?, number)
                .map_or_else(|| number.to_string().into(), Into::into)),
            Cell::Text(text) => Ok(text),
        }
    }

    /// A field as the identifier of a person: its text, except that `3.0` and `3e+00` are `3`.
    ///
    /// # Errors
    /// If there is no such column, or the value is missing or a spreadsheet's error.
    pub fn identifier(&self, column: &str) -> Result<Cow<'a, str>, Error> {
        match self.cell(column)? {
            Cell::Number(number) => Ok(number.to_string().into()),
            Cell::Text(text) if text.bytes().all(|byte| byte.is_ascii_digit()) => Ok(text),
            Cell::Text(text) if !(text.starts_with('#') && text.ends_with(['!', '?'])) => {
                Ok(whole_identifier(&text).map_or(text, |whole| whole.to_string().into()))
            }
            _ => Err(self.unexpected(column, "an identifier")),
        }
    }

    /// A finite number.
    ///
    /// # Errors
    /// If there is no such column, or the field is no such number, or could be read as two different ones.
    #[inline]
    pub fn number(&self, column: &str) -> Result<f64, Error> {
        let number = match self.cell(column)? {
            Cell::Missing => Err("a number"),
            Cell::Number(number) => Ok(number),
            Cell::Text(text) => parse(&text, self.lookup.file.decimal_mark),
        };
        number.map_err(|expected| self.unexpected(column, expected))
    }

    /// A whole number of any integer type. It may be written as `3.0` or `3e+00`.
    ///
    /// # Errors
    /// As [`number`](Self::number), or if it is no whole number that the type can hold.
    #[inline]
    pub fn whole<T: TryFrom<i64>>(&self, column: &str) -> Result<T, Error> {
        let number = self.number(column)?;
        if (number as i64) as f64 != number || number.abs() >= LARGEST_WHOLE {
            return Err(self.unexpected(column, "a whole number"));
        }
        T::try_from(number as i64).map_err(|_| {
            self.unexpected(
                column,
                if number < 0.0 { "a number that is not negative" } else { "a smaller number" },
            )
        })
    }

    /// The item that a code 0, 1, … stands for. `FALSE` and `TRUE` are 0 and 1.
    ///
    /// # Errors
    /// If there is no such column, or the field is no such code.
    pub fn one_of<T: Copy>(&self, column: &str, items: &[T]) -> Result<T, Error> {
        let logical = || self.category(column, &[("false", 0), ("true", 1)]).ok();
        let item =
            self.whole::<usize>(column).ok().or_else(logical).and_then(|code| items.get(code).copied());
        item.ok_or_else(|| {
            self.unexpected(column, &format!("a code from 0 to {}", items.len().saturating_sub(1)))
        })
    }

    /// The item whose name is the field's [`text`](Self::text), in any letter case.
    ///
    /// # Errors
    /// If there is no such column, or the field is none of the names.
    pub fn category<T: Copy>(&self, column: &str, items: &[(&str, T)]) -> Result<T, Error> {
        let text = self.text(column)?;
        let item = items
            .iter()
            .find(|item| item.0 == text)
            .or_else(|| items.iter().find(|item| same_letters(item.0, &text)));
        let names = || items.iter().map(|item| format!("{:?}", item.0)).collect::<Vec<_>>().join(", ");
        item.map(|item| item.1).ok_or_else(|| self.unexpected(column, &format!("one of {}", names())))
    }

    /// The bin of a number.
    ///
    /// # Errors
    /// As [`number`](Self::number), or if it is in no bin.
    pub fn bin(&self, column: &str, bins: &Bins) -> Result<usize, Error> {
        bins.index(self.number(column)?)
            .ok_or_else(|| self.unexpected(column, &format!("a number in {bins}")))
    }

    /// The same person's row so many periods later, or earlier if `periods` is negative. There is
    /// none past either end of their history, or where a period is missing.
    ///
    /// # Errors
    /// Unless this is a row of [`Histories`].
    pub fn lead(&self, periods: i64) -> Result<Option<Self>, Error> {
        let Cells::Kept(histories, row) = self.cells else {
            return Err(crate::error::invalid(
                "leads and lags need the rows in order: read the file with `histories`",
            ));
        };
        Ok(histories.neighbour(row, periods).map(|other| histories.row(self.lookup, other)))
    }

    /// The same person's row so many periods earlier.
    ///
    /// # Errors
    /// As [`lead`](Self::lead).
    pub fn lag(&self, periods: i64) -> Result<Option<Self>, Error> {
        self.lead(periods.saturating_neg())
    }
}

pub(super) fn same_letters(a: &str, b: &str) -> bool {
    a.chars().flat_map(char::to_lowercase).eq(b.chars().flat_map(char::to_lowercase))
}

pub(super) fn shortened(text: &str, most: usize) -> String {
    let mut short: String = text.chars().take(most).map(|c| if c.is_control() { ' ' } else { c }).collect();
    short.extend(text.chars().nth(most).map(|_| '…'));
    short
}
