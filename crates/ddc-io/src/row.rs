//! One row of a file, read by the names of its columns.

use csv::StringRecord;

use crate::{DataFile, Error};

/// How programs write a missing value.
const MISSING: [&str; 6] = ["", ".", "NA", "N/A", "#N/A", "NaN"];
/// Beyond this, not every whole number is an `f64`.
const LARGEST_WHOLE: f64 = (1u64 << 53) as f64;

/// One row of a [`DataFile`]. A missing value is an error, never a zero.
#[derive(Clone, Copy, Debug)]
pub struct Row<'a> {
    file: &'a DataFile,
    record: &'a StringRecord,
    line: u64,
}

impl<'a> Row<'a> {
    pub(crate) fn new(file: &'a DataFile, record: &'a StringRecord, line: u64) -> Self {
        Self { file, record, line }
    }

    /// Its line in the file, from 1.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// The field, unless it is missing.
    fn field(&self, column: &str) -> Result<Option<&'a str>, Error> {
        let names = &self.file.names;
        let mut matches = (0..names.len()).filter(|&i| names[i].eq_ignore_ascii_case(column));
        let problem = match (matches.next(), matches.next()) {
            (Some(i), None) => {
                let field = self.record[i].trim();
                return Ok(
                    (!MISSING.iter().any(|missing| missing.eq_ignore_ascii_case(field))).then_some(field)
                );
            }
            (None, _) => "there is no",
            _ => "there is more than one",
        };
        Err(Error::Column { problem, name: column.into(), known: shortened(&names.join(", "), 200) })
    }

    /// The error for a field that is not what was `expected`, such as "a year after 1970".
    pub fn unexpected(&self, column: &str, expected: &str) -> Error {
        match self.field(column) {
            Ok(field) => Error::Field {
                line: self.line,
                column: column.into(),
                found: field.map_or("a missing value".into(), |field| format!("{:?}", shortened(field, 40))),
                expected: expected.into(),
            },
            Err(error) => error,
        }
    }

    /// The text of a field, without the spaces around it.
    ///
    /// # Errors
    /// If there is no such column, or the value is missing.
    pub fn text(&self, column: &str) -> Result<&'a str, Error> {
        self.field(column)?.ok_or_else(|| self.unexpected(column, "a value"))
    }

    /// A finite number.
    ///
    /// # Errors
    /// If there is no such column, or the field is no such number.
    pub fn number(&self, column: &str) -> Result<f64, Error> {
        let number = self.field(column)?.and_then(|field| field.parse().ok());
        number.filter(|number: &f64| number.is_finite()).ok_or_else(|| self.unexpected(column, "a number"))
    }

    /// A whole number of any integer type. It may be written as `3.0` or `3e+00`.
    ///
    /// # Errors
    /// If there is no such column, or the field is no whole number that the type can hold.
    pub fn whole<T: TryFrom<i64>>(&self, column: &str) -> Result<T, Error> {
        let number = self.field(column)?.and_then(|field| field.parse::<f64>().ok());
        let whole = number.filter(|number| number.fract() == 0.0 && number.abs() < LARGEST_WHOLE);
        let whole = whole.ok_or_else(|| self.unexpected(column, "a whole number"))? as i64;
        T::try_from(whole).map_err(|_| {
            self.unexpected(
                column,
                if whole < 0 { "a number that is not negative" } else { "a smaller number" },
            )
        })
    }

    /// The item that a code 0, 1, … stands for.
    ///
    /// # Errors
    /// If there is no such column, or the field is no such code.
    pub fn one_of<T: Copy>(&self, column: &str, items: &[T]) -> Result<T, Error> {
        let item = self.whole::<usize>(column).ok().and_then(|code| items.get(code).copied());
        item.ok_or_else(|| {
            self.unexpected(column, &format!("a code from 0 to {}", items.len().saturating_sub(1)))
        })
    }
}

fn shortened(text: &str, most: usize) -> String {
    let mut short: String = text.chars().take(most).map(|c| if c.is_control() { ' ' } else { c }).collect();
    short.extend(text.chars().nth(most).map(|_| '…'));
    short
}
