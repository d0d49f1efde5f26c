//! One row of a file, read by the names of its columns.

use std::borrow::Cow;

use super::Bins;
use super::cell::{Cell, Fields};
use super::histories::Histories;
use super::numbers::{is_spreadsheet_error, parse, plain_digits, whole_identifier};
use super::pass::Pass;
use super::records::Record;
use crate::{Error, Place};

/// Beyond this, not every whole number is an `f64`.
const LARGEST_WHOLE: f64 = (1u64 << 53) as f64;

#[derive(Clone, Copy, Debug)]
pub(super) enum Cells<'a> {
    Text(Record<'a>),
    Typed(&'a dyn Fields),
    /// The row at this place in the order of people and periods.
    Kept(&'a Histories<'a>, usize),
}

/// One row of a [`DataFile`](super::DataFile). A missing value is an error, never a zero.
#[derive(Clone, Copy, Debug)]
pub struct Row<'a> {
    pub(super) pass: &'a Pass<'a>,
    pub(super) cells: Cells<'a>,
    pub(super) place: Place,
    /// Which of a wide row's periods it is.
    pub(super) wave: usize,
}

impl<'a> Row<'a> {
    /// Where it is in the file.
    pub fn place(&self) -> Place {
        self.place
    }

    /// The file's own column behind a position. In wide form the period has none, nor has a variable that a wave lacks.
    #[inline]
    pub(super) fn stored(&self, position: usize) -> Option<usize> {
        self.pass.file.wide.as_ref().map_or(Some(position), |wide| wide.stored(position, self.wave))
    }

    #[inline]
    pub(super) fn cell_at(&self, position: usize) -> Result<Cell<'a>, Error> {
        match (self.cells, self.stored(position)) {
            (Cells::Kept(histories, row), _) => histories.cell(row, position),
            (Cells::Text(record), Some(column)) => Ok(Cell::of_text(record.field(column))),
            (Cells::Typed(fields), Some(column)) => fields.cell(column),
            (_, None) => Ok(self
                .pass
                .file
                .wide
                .as_ref()
                .map_or(Cell::Missing, |wide| wide.unstored(position, self.wave))),
        }
    }

    #[inline]
    pub(super) fn cell(&self, column: &str) -> Result<Cell<'a>, Error> {
        self.cell_at(self.pass.position(column)?)
    }

    /// A name, which may be `NA`, and whose quotes may hold spaces and line ends.
    pub(super) fn verbatim(&self, column: &str) -> Result<Cow<'a, str>, Error> {
        let written = match (self.cells, self.stored(self.pass.position(column)?)) {
            (Cells::Text(record), Some(stored)) => record.verbatim(stored),
            _ => Cow::default(),
        };
        if written.is_empty() { self.text(column) } else { Ok(written) }
    }

    /// The error for a field that is not what was `expected`, such as "a year after 1970".
    pub fn unexpected(&self, column: &str, expected: &str) -> Error {
        let found = match self.cell(column) {
            Ok(Cell::Missing) => "a missing value".into(),
            Ok(Cell::Number(number)) => number.to_string(),
            Ok(Cell::Text(text)) => format!("{:?}", shortened(&text, 40)),
            Err(error) => return error,
        };
        let file = self.pass.file;
        let stored = self
            .pass
            .position(column)
            .ok()
            .filter(|_| file.wide.is_some())
            .and_then(|position| self.stored(position));
        let column = stored.map_or(column, |stored| &file.layout.names[stored]);
        Error::Field { place: self.place, column: column.into(), found, expected: expected.into() }
    }

    /// Whether a field is empty, or is `NA`, `.`, `NaN` or the like. A string of a Stata or Parquet file is missing only if it is empty, or is Stata's `.`.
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
            Cell::Number(number) => {
                let label = self
                    .stored(self.pass.position(column)?)
                    .and_then(|stored| self.pass.file.label(stored, number));
                Ok(label.unwrap_or_else(|| number.to_string().into()))
            }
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
            Cell::Text(text) if !is_spreadsheet_error(&text) => Ok(whole_identifier(&text)
                .map(|whole| whole.to_string())
                .or_else(|| plain_digits(&text))
                .map_or(text, Into::into)),
            _ => Err(self.unexpected(column, "an identifier")),
        }
    }

    /// A finite number.
    ///
    /// # Errors
    /// If there is no such column, or the field is no such number, or could be read as two different ones.
    #[inline]
    pub fn number(&self, column: &str) -> Result<f64, Error> {
        let (position, file) = (self.pass.position(column)?, self.pass.file);
        let fault = |expected: &str| self.unexpected(column, expected);
        match self.cell_at(position)? {
            Cell::Missing => Err(fault("a number")),
            Cell::Number(number) if number.is_finite() => Ok(number),
            Cell::Number(_) => Err(fault("a finite number")),
            Cell::Text(text) if file.decimal_mark.is_some() => parse(&text, file.decimal_mark).map_err(fault),
            Cell::Text(text) => {
                self.pass.evidence.number(&file.layout.marks, self.stored(position), &text, fault)
            }
        }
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
        Ok(histories.neighbour(row, periods).map(|other| histories.row(self.pass, other)))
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
