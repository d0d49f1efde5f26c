//! Data files.

mod bins;
mod dialect;
mod histories;
#[cfg(feature = "game")]
mod markets;
mod numbers;
mod parameters;
#[cfg(feature = "tree")]
mod people;
mod records;
mod row;
mod source;
mod stata;

use std::collections::HashMap;
use std::fmt::Debug;
use std::hash::Hash;
use std::path::Path;
use std::sync::Arc;

pub use bins::Bins;
use ddc_core::{Compiled, Counts, Panel};
use dialect::Dialect;
use encoding_rs::Encoding;
pub use histories::Histories;
#[cfg(feature = "game")]
pub use markets::{PlayerColumns, PlayerRow};
use records::{LONGEST_LINE, Scanner};
pub use row::Row;
use row::{Cells, Lookup, same_letters, shortened};
use source::Source;
pub use source::read_text;
use stata::Stata;

use crate::error::{invalid, unreadable};
use crate::{Error, Place};

/// The first bytes of files that are often taken for data files.
const OTHER_FORMATS: [(&[u8], &str); 6] = [
    (b"PK\x03\x04", "an Excel workbook or a zip archive"),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook"),
    (b"\x1f\x8b", "compressed, or a file of R's own"),
    (b"PAR1", "a Parquet file"),
    (b"$FL2", "an SPSS file"),
    (b"\x93NUMPY", "a NumPy array"),
];

#[derive(Clone, Debug)]
enum Format {
    Text(Dialect, Option<&'static Encoding>),
    Stata(Arc<Stata>),
}

/// A table in delimited text or in a Stata `.dta` file. The [crate](crate) has an example.
///
/// Opening it reads only its start. Each method then makes one pass, and keeps only what it returns.
///
/// | | Read as a matter of course |
/// |---|---|
/// | Separator | Comma, semicolon, tab, bar or blanks; fields may be quoted |
/// | Encoding | UTF-8 or UTF-16, with or without a mark; otherwise the likeliest legacy code page |
/// | Header | Below a title, behind `#`, with an unnamed index, in any letter case; or [none](Self::or_named) |
/// | Numbers | A decimal point or comma; whole numbers as `3.0` or `3e+00`. Thousands separators are refused |
/// | Missing | Nothing, `NA`, `N/A`, `NaN`, `NULL`, `.`, and `.a` to `.z` |
/// | Skipped | Blank rows, and lines behind `#` that are no row; nothing else |
///
/// A line may have 2²⁰ bytes and 32,767 columns.
#[derive(Clone, Debug)]
pub struct DataFile {
    source: Source,
    format: Format,
    names: Vec<String>,
    decimal_mark: Option<char>,
}

impl DataFile {
    /// Opens a file, whose format is told by its content.
    ///
    /// # Errors
    /// If it cannot be read, is empty, is of another format, or is past a limit.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::new(Source::open(path.as_ref())?, None)
    }

    /// Takes the content of a file, as text or as bytes.
    ///
    /// # Errors
    /// As [`open`](Self::open).
    pub fn from_bytes(bytes: impl Into<Vec<u8>>) -> Result<Self, Error> {
        Self::new(Source::from_bytes(bytes.into()), None)
    }

    /// Opens text in a stated encoding, such as `windows-1250`, in place of the likeliest.
    ///
    /// # Errors
    /// As [`open`](Self::open), or if the encoding is unknown.
    pub fn open_encoded(path: impl AsRef<Path>, encoding: &str) -> Result<Self, Error> {
        let known = Encoding::for_label_no_replacement(encoding.as_bytes())
            .ok_or_else(|| invalid(format!("there is no encoding named {encoding:?}")))?;
        Self::new(Source::open(path.as_ref())?, Some(known))
    }

    fn new(source: Source, encoding: Option<&'static Encoding>) -> Result<Self, Error> {
        let start = source.start()?;
        if let Some((_, what)) = OTHER_FORMATS.iter().find(|format| start.starts_with(format.0)) {
            return Err(unreadable(format!("it is {what}; save the data as CSV or as a Stata file")));
        }
        if let Some(stata) = Stata::open(&source, &start)? {
            return Ok(Self {
                source,
                names: stata.names.clone(),
                format: Format::Stata(stata.into()),
                decimal_mark: None,
            });
        }
        let (mut text, mut sample, mut goes_on) = (source.text(encoding)?, String::new(), true);
        while goes_on && sample.len() <= LONGEST_LINE {
            goes_on = text.append_to(&mut sample)?;
        }
        text.check(1 + sample.matches('\n').count() as u64)?;
        let dialect = Dialect::sniff(&sample, !goes_on)?;
        let names = if dialect.header_line.is_some() {
            dialect.names.clone()
        } else {
            (1..=dialect.names.len()).map(|i| i.to_string()).collect()
        };
        drop(text);
        Ok(Self {
            source,
            names,
            decimal_mark: dialect.decimal_mark,
            format: Format::Text(dialect, encoding),
        })
    }

    /// Names the columns, in order, of a file without a header; they are otherwise named 1, 2, ….
    /// The file may lack the last ones. A file with a header stays as it is.
    ///
    /// # Errors
    /// If a file without a header has more columns than names.
    pub fn or_named(mut self, names: &[&str]) -> Result<Self, Error> {
        if matches!(self.format, Format::Text(Dialect { header_line: None, .. }, _)) {
            let columns = self.names.len();
            let used = names.get(..columns).ok_or_else(|| {
                unreadable(format!(
                    "it has {columns} columns and no header, but only these are expected: {}",
                    names.join(", ")
                ))
            })?;
            self.names = used.iter().map(|&name| name.into()).collect();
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

    /// The names of the columns.
    pub fn columns(&self) -> &[String] {
        &self.names
    }

    /// Whether a column has this name, in any letter case.
    pub fn has_column(&self, name: &str) -> bool {
        self.names.iter().any(|known| same_letters(known, name))
    }

    /// An exact match goes before one in another letter case.
    fn position(&self, name: &str) -> Result<usize, Error> {
        let has_exact = self.names.iter().any(|known| known == name);
        let mut matches = (0..self.names.len())
            .filter(|&i| if has_exact { self.names[i] == name } else { same_letters(&self.names[i], name) });
        let problem = match (matches.next(), matches.next()) {
            (Some(position), None) => return Ok(position),
            (None, _) => "there is no",
            _ => "there is more than one",
        };
        let owner = match self.format {
            Format::Text(Dialect { header_line: Some(line), .. }, _) => {
                format!("the header in line {line} has")
            }
            Format::Text(..) => "the file has no header, and its columns are".into(),
            Format::Stata(_) => "the file has".into(),
        };
        Err(Error::Column {
            problem,
            name: name.into(),
            known: format!("{owner}: {}", shortened(&self.names.join(", "), 200)),
        })
    }

    fn label(&self, column: usize, value: f64) -> Option<&str> {
        if let Format::Stata(stata) = &self.format { stata.label(column, value) } else { None }
    }

    fn place(&self, number: u64) -> Place {
        if let Format::Stata(_) = self.format { Place::Observation(number) } else { Place::Line(number) }
    }

    /// Visits each row.
    ///
    /// # Errors
    /// If the file has no rows, a line does not have the table's columns, or `visit` fails.
    pub fn for_each(&self, mut visit: impl FnMut(&Row<'_>) -> Result<(), Error>) -> Result<(), Error> {
        let (lookup, expected, mut any) = (&Lookup::new(self), self.names.len(), false);
        let mut visit = |cells: Cells<'_>, number| {
            any = true;
            visit(&Row { lookup, cells, place: self.place(number) })
        };
        match &self.format {
            Format::Stata(stata) => stata.for_each(&self.source, |number, observation| {
                visit(Cells::Stata(stata, observation), number)
            })?,
            Format::Text(dialect, encoding) => {
                Scanner::new(dialect.separator).scan_all(self.source.text(*encoding)?, |record| {
                    let fits = record.len() >= expected
                        && (expected..record.len()).all(|extra| record.field(extra).is_empty());
                    match record.line {
                        line if line < dialect.first_line || record.is_blank() => Ok(()),
                        line if fits => visit(Cells::Text(record), line),
                        // An identifier may start with # too, but a comment has no numbers for fields.
                        _ if record.starts_with_hash()
                            && !(1..record.len()).any(|column| {
                                dialect.separator != b' ' && numbers::is_number(&record.field(column))
                            }) =>
                        {
                            Ok(())
                        }
                        line => Err(Error::Ragged { line, found: record.len(), expected }),
                    }
                })?
            }
        }
        if any { Ok(()) } else { Err(unreadable("it has no rows of data")) }
    }

    /// The panel with people and periods in the named columns, and the state and choice that `read`
    /// finds in each row. The rows may be in any order.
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
            let (Place::Line(number) | Place::Observation(number)) = row.place();
            numbers.push(number);
            panel.push(row.identifier(id)?, row.whole(period)?, &state, choice).map_err(in_row(row))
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
                Some(period) => counts.add_in_period(row.whole(period)?, &state, choice, count),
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
    /// let histories = file.histories("bus", |row| row.whole("month"), &["bin", "new_engine"])?;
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

fn in_row(row: &Row<'_>) -> impl FnOnce(ddc_core::Error) -> Error {
    let place = row.place();
    move |error| match error {
        ddc_core::Error::Row { cause, .. } => Error::Row { place, cause: *cause },
        cause => Error::Row { place, cause },
    }
}
