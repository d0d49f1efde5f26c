//! Data files.

mod bins;
mod calendar;
mod cell;
mod comments;
mod dates;
mod dialect;
mod expand;
mod format;
mod histories;
mod layout;
#[cfg(feature = "game")]
mod markets;
mod marks;
mod numbers;
mod panels;
mod parameters;
#[cfg(feature = "parquet")]
mod parquet;
mod pass;
#[cfg(feature = "tree")]
mod people;
mod records;
mod row;
mod source;
mod stata;
mod wide;
#[cfg(feature = "excel")]
mod workbook;

use std::borrow::Cow;
use std::path::Path;
use std::sync::Arc;

pub use bins::Bins;
pub use calendar::Calendar;
use encoding_rs::Encoding;
pub use format::read_text;
use format::{Format, Opened, Request};
pub use histories::Histories;
use layout::{Header, Layout};
#[cfg(feature = "game")]
pub use markets::{PlayerColumns, PlayerRow};
pub use row::Row;
use row::{same_letters, shortened};
use source::Source;
use wide::Wide;

use crate::error::{invalid, unreadable};
use crate::{Error, Place};

/// A table in delimited text, a Stata file, an Excel workbook or a Parquet file, any of which may be gzipped. The [crate](crate) has an example.
///
/// Each method makes one pass over the rows, or two if the periods are dates, and keeps only what it returns. Workbooks and gzipped files are held in
/// memory, and may expand to 2³⁰ bytes. Those and Parquet need the features `excel`, `gzip` and `parquet`.
///
/// | | Read as a matter of course, in text |
/// |---|---|
/// | Separator | Comma, semicolon, tab, bar or blanks; fields may be quoted |
/// | Encoding | UTF-8 or UTF-16, with or without a mark; otherwise the likeliest legacy code page |
/// | Header | Below a title, behind `#`, with an unnamed index, in any letter case; or [none](Self::or_named) |
/// | Numbers | A decimal point or comma; whole numbers as `3.0` or `3e+00`. Thousands separators are refused |
/// | Missing | Nothing, `NA`, `N/A`, `NaN`, `NULL`, `.`, and `.a` to `.z` |
/// | Skipped | Blank rows, and [lines behind `#`](Self::skip_hash_rows); nothing else |
///
/// A line may have 2²⁰ bytes and 32,767 columns.
#[derive(Clone, Debug)]
pub struct DataFile {
    format: Format,
    layout: Layout,
    wide: Option<Arc<Wide>>,
    decimal_mark: Option<char>,
    calendar: Calendar,
}

impl DataFile {
    /// Opens a file, whose format is told by its content.
    ///
    /// # Errors
    /// If it cannot be read, is empty, is of another format, is past a limit, or is a workbook with data in several sheets.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::new(Source::open(path.as_ref())?, Request::default())
    }

    /// Takes the content of a file, as text or as bytes.
    ///
    /// # Errors
    /// As [`open`](Self::open).
    pub fn from_bytes(bytes: impl Into<Vec<u8>>) -> Result<Self, Error> {
        Self::new(Source::from_bytes(bytes.into()), Request::default())
    }

    /// Opens text, or a Stata file, in a stated encoding such as `windows-1250`. A file that is marked as Unicode is read as that.
    ///
    /// # Errors
    /// As [`open`](Self::open), or if the encoding is unknown.
    pub fn open_encoded(path: impl AsRef<Path>, encoding: &str) -> Result<Self, Error> {
        let known = Encoding::for_label_no_replacement(encoding.as_bytes())
            .ok_or_else(|| invalid(format!("there is no encoding named {encoding:?}")))?;
        Self::new(Source::open(path.as_ref())?, Request { encoding: Some(known), sheet: None })
    }

    /// Opens the sheet of a workbook that has this name, in any letter case.
    ///
    /// ```no_run
    /// let file = ddc_data::DataFile::open_sheet("buses.xlsx", "Group 4")?;
    /// # Ok::<(), ddc_data::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`open`](Self::open), or if the file has no such sheet.
    pub fn open_sheet(path: impl AsRef<Path>, sheet: &str) -> Result<Self, Error> {
        Self::new(Source::open(path.as_ref())?, Request { encoding: None, sheet: Some(sheet) })
    }

    fn new(source: Source, request: Request<'_>) -> Result<Self, Error> {
        let Opened { format, layout } = format::open(source, request)?;
        Ok(Self { format, layout, wide: None, decimal_mark: None, calendar: Calendar::new() })
    }

    /// Names the columns, in order, of a file without a header; they are otherwise named 1, 2, ….
    /// The file may lack the last ones. A file with a header stays as it is.
    ///
    /// # Errors
    /// If a file without a header has more columns than names.
    pub fn or_named(mut self, names: &[&str]) -> Result<Self, Error> {
        if self.layout.header == Header::Absent && self.wide.is_none() {
            let columns = self.layout.names.len();
            let used = names.get(..columns).ok_or_else(|| {
                unreadable(format!(
                    "it has {columns} columns and no header, but only these are expected: {}",
                    names.join(", ")
                ))
            })?;
            self.layout.names = used.iter().map(|&name| name.into()).collect();
        }
        Ok(self)
    }

    /// States the decimal mark, for a file in which a number like 1,250 leaves it in doubt.
    ///
    /// # Errors
    /// Unless it is a point or a comma.
    pub fn decimal_mark(mut self, mark: char) -> Result<Self, Error> {
        self.decimal_mark = Some(mark);
        if matches!(mark, '.' | ',') {
            Ok(self)
        } else {
            Err(invalid(format!("the decimal mark is {mark:?}, but must be a point or a comma")))
        }
    }

    /// States how the periods are counted. [`Calendar`] has an example.
    #[must_use]
    pub fn calendar(self, calendar: Calendar) -> Self {
        Self { calendar, ..self }
    }

    /// States whether rows that start with `#` are comments. Otherwise they are skipped if a space follows, or if they and the other rows
    /// start with numbers; they are data if all rows start so; and any other is refused. A quoted `#` is always data.
    ///
    /// ```
    /// let file = ddc_data::DataFile::from_bytes("shop,size\nAda,3\n#2 Deli,5\n")?;
    /// assert!(file.by_person("shop", "size").is_err());
    /// assert_eq!(file.skip_hash_rows(false).by_person("shop", "size")?["#2 Deli"], 5.0);
    /// # Ok::<(), ddc_data::Error>(())
    /// ```
    #[must_use]
    pub fn skip_hash_rows(mut self, skip: bool) -> Self {
        self.layout.comments = self.layout.comments.stated(skip);
        self
    }

    /// The names of the columns.
    pub fn columns(&self) -> &[String] {
        self.wide.as_ref().map_or(&self.layout.names, |wide| &wide.names)
    }

    /// Whether a column has this name, in any letter case.
    pub fn has_column(&self, name: &str) -> bool {
        self.columns().iter().any(|known| same_letters(known, name))
    }

    /// An exact match goes before one in another letter case.
    fn position(&self, name: &str) -> Result<usize, Error> {
        let names = self.columns();
        let has_exact = names.iter().any(|known| known == name);
        let mut matches = (0..names.len())
            .filter(|&i| if has_exact { names[i] == name } else { same_letters(&names[i], name) });
        match (matches.next(), matches.next()) {
            (Some(position), None) => Ok(position),
            (None, _) => Err(self.column_fault("there is no", name)),
            _ => Err(self.column_fault("there is more than one", name)),
        }
    }

    fn column_fault(&self, problem: &'static str, name: &str) -> Error {
        let owner = match self.layout.header {
            _ if self.wide.is_some() => "in long form the file has".into(),
            Header::In(number) => format!("the header in {} has", self.place(number)),
            Header::Absent => "the file has no header, and its columns are".into(),
            Header::Stored => "the file has".into(),
        };
        Error::Column {
            problem,
            name: name.into(),
            known: format!("{owner}: {}", shortened(&self.columns().join(", "), 200)),
        }
    }

    fn label(&self, column: usize, value: f64) -> Option<Cow<'_, str>> {
        self.format.table()?.label(column, value)
    }

    fn place(&self, number: u64) -> Place {
        self.format.table().map_or(Place::Line(number), |table| table.place(number))
    }
}
