//! Delimited text.

use std::fmt::Debug;
use std::hash::Hash;
use std::path::Path;

use csv::StringRecord;
use ddc_core::{Compiled, Counts, Panel};

use crate::{Error, Row};

const SEPARATORS: [u8; 4] = [b',', b';', b'\t', b'|'];

/// A table of text with a header in its first line. The [crate](crate) has an example.
///
/// Fields are separated by commas, semicolons, tabs or bars, and may be quoted. The text is UTF-8,
/// or UTF-16 with a byte-order mark. Column names match in any letter case. Blank lines are
/// skipped; no other row ever is.
#[derive(Clone, Debug)]
pub struct DataFile {
    text: String,
    separator: u8,
    pub(crate) names: Vec<String>,
}

fn not_a_table(reason: impl ToString) -> Error {
    Error::NotATable { reason: reason.to_string() }
}

/// The text of a file in UTF-8, or in UTF-16 with a byte-order mark.
pub(crate) fn read_text(path: &Path) -> Result<String, Error> {
    let bytes = std::fs::read(path).map_err(|cause| Error::Read { path: path.into(), cause })?;
    let (text, encoding, malformed) = encoding_rs::UTF_8.decode(&bytes);
    if let Some(at) = text.find(|c| c == '\0' || malformed && c == char::REPLACEMENT_CHARACTER) {
        let line = 1 + text[..at].matches('\n').count();
        return Err(not_a_table(format!(
            "line {line} is not {} text; save the file in UTF-8",
            encoding.name()
        )));
    }
    Ok(text.into())
}

impl DataFile {
    /// Reads a file.
    ///
    /// # Errors
    /// If it cannot be read, is in another encoding, or has no header.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::from_text(read_text(path.as_ref())?)
    }

    /// Takes the text of a file.
    ///
    /// # Errors
    /// If it has no header.
    pub fn from_text(text: impl Into<String>) -> Result<Self, Error> {
        // With one kind of line end, the reader's line numbers are an editor's.
        let text = text.into().replace("\r\n", "\n").replace('\r', "\n");
        let header = text.lines().find(|line| !line.trim().is_empty()).unwrap_or_default();
        let count = |separator: &u8| header.bytes().filter(|byte| byte == separator).count();
        let separator = SEPARATORS.into_iter().rev().max_by_key(count).unwrap_or(b',');
        let mut file = Self { text, separator, names: Vec::new() };
        let mut names = None;
        file.scan(|_, record| {
            names = Some(record.iter().map(|name| name.trim().to_owned()).collect());
            Ok(false)
        })?;
        file.names = names.ok_or_else(|| not_a_table("it is empty"))?;
        Ok(file)
    }

    /// Visits each record that is not blank, with its line, for as long as `visit` says so.
    fn scan(&self, mut visit: impl FnMut(u64, &StringRecord) -> Result<bool, Error>) -> Result<(), Error> {
        let mut reader = csv::ReaderBuilder::new()
            .delimiter(self.separator)
            .has_headers(false)
            .flexible(true)
            .from_reader(self.text.as_bytes());
        let mut record = StringRecord::new();
        while reader.read_record(&mut record).map_err(not_a_table)? {
            // The reader's position is before the empty lines that it skipped.
            let (line, start) =
                record.position().map_or((0, 0), |position| (position.line(), position.byte() as usize));
            let skipped = self.text.as_bytes()[start..].iter().take_while(|&&byte| byte == b'\n').count();
            if record.iter().any(|field| !field.trim().is_empty()) && !visit(line + skipped as u64, &record)?
            {
                break;
            }
        }
        Ok(())
    }

    /// Whether a column has this name.
    pub fn has_column(&self, name: &str) -> bool {
        self.names.iter().any(|known| known.eq_ignore_ascii_case(name))
    }

    /// Visits each row after the header.
    ///
    /// # Errors
    /// [`Error::Ragged`], or whatever `visit` returns.
    pub fn for_each(&self, mut visit: impl FnMut(&Row<'_>) -> Result<(), Error>) -> Result<(), Error> {
        let mut is_header = true;
        self.scan(|line, record| {
            if record.len() != self.names.len() {
                return Err(Error::Ragged { line, found: record.len(), expected: self.names.len() });
            }
            if !std::mem::take(&mut is_header) {
                visit(&Row::new(self, record, line))?;
            }
            Ok(true)
        })
    }

    /// The panel with people and periods in the named columns, and the state and choice that `read`
    /// finds in each row.
    ///
    /// # Errors
    /// An error that names the line, if a field cannot be read, a state or choice does not fit the
    /// model, or a person has a period twice.
    pub fn panel<S: Eq + Hash + Debug, C: Copy + Eq + Debug>(
        &self,
        model: &Compiled<S, C>,
        id: &str,
        period: &str,
        mut read: impl FnMut(&Row<'_>) -> Result<(S, C), Error>,
    ) -> Result<Panel, Error> {
        let (mut panel, mut lines) = (model.panel(), Vec::new());
        self.for_each(|row| {
            let (state, choice) = read(row)?;
            lines.push(row.line());
            panel.push(row.text(id)?, row.whole(period)?, &state, choice).map_err(in_line(row))
        })?;
        panel.build().map_err(|error| match error {
            ddc_core::Error::RepeatedPeriod { id, period, first_row, second_row } => Error::RepeatedPeriod {
                id,
                period,
                first_line: lines[first_row - 1],
                second_line: lines[second_row - 1],
            },
            error => error.into(),
        })
    }

    /// The counts of a model without a horizon, from the state, choice and count that `read` finds
    /// in each row. Rows of the same state and choice add up.
    ///
    /// # Errors
    /// An error that names the line, if a field cannot be read or does not fit the model.
    pub fn counts<S: Eq + Hash + Debug, C: Copy + Eq + Debug>(
        &self,
        model: &Compiled<S, C>,
        mut read: impl FnMut(&Row<'_>) -> Result<(S, C, f64), Error>,
    ) -> Result<Counts, Error> {
        let mut counts = model.counts();
        self.for_each(|row| {
            let (state, choice, count) = read(row)?;
            counts.add(&state, choice, count).map_err(in_line(row))
        })?;
        Ok(counts.build())
    }
}

fn in_line(row: &Row<'_>) -> impl FnOnce(ddc_core::Error) -> Error {
    let line = row.line();
    move |error| match error {
        ddc_core::Error::Row { cause, .. } => Error::Line { line, cause: *cause },
        cause => Error::Line { line, cause },
    }
}
