//! The flags that say how a data file is read, and the checks of the paths that are to be written.

use std::path::{Path, PathBuf};

use clap::Args;
use ddc_io::{Calendar, DataFile, Error, ResultTable, check_writable};

/// What a data file may leave open.
#[derive(Args, Debug)]
pub struct Reading {
    /// What a period is, such as 2, months, or "2 years, day first"
    #[arg(long, help_heading = "Reading the data")]
    calendar: Option<Calendar>,
    /// The sheet of a workbook
    #[arg(long, value_name = "NAME", help_heading = "Reading the data")]
    sheet: Option<String>,
    /// The encoding of a text or Stata file, such as windows-1250
    #[arg(long, conflicts_with = "sheet", help_heading = "Reading the data")]
    encoding: Option<String>,
    /// The decimal mark, where numbers like 1,250 leave it in doubt
    #[arg(long, value_name = "MARK", help_heading = "Reading the data")]
    decimal_mark: Option<char>,
    /// Whether rows that start with # are comments
    #[arg(long, value_name = "BOOL", help_heading = "Reading the data")]
    skip_hash_rows: Option<bool>,
    /// The file has a row for each person, and these variables have a column for each period, such as state,choice for state1990
    #[arg(long, value_name = "VARIABLES", value_delimiter = ',', help_heading = "Reading the data")]
    wide: Vec<String>,
}

impl Reading {
    /// Opens a file as the flags say. In wide form, its periods become the column `period`.
    ///
    /// # Errors
    /// Those of [`DataFile`].
    pub fn open(&self, path: &Path, period: &str) -> Result<DataFile, Error> {
        let mut file = match (&self.sheet, &self.encoding) {
            (Some(sheet), _) => DataFile::open_sheet(path, sheet)?,
            (_, Some(encoding)) => DataFile::open_encoded(path, encoding)?,
            _ => DataFile::open(path)?,
        };
        if let Some(mark) = self.decimal_mark {
            file = file.decimal_mark(mark)?;
        }
        if let Some(skip) = self.skip_hash_rows {
            file = file.skip_hash_rows(skip);
        }
        if !self.wide.is_empty() {
            file = file.wide(period, &self.wide.iter().map(String::as_str).collect::<Vec<_>>())?;
        }
        Ok(file.calendar(self.calendar.unwrap_or_default()))
    }
}

/// Checks the path of a file, as soon as the arguments are read.
///
/// # Errors
/// If it cannot be written.
pub fn writable(path: PathBuf) -> Result<PathBuf, Error> {
    check_writable(&path).map(|()| path)
}

pub(crate) fn writable_table(path: PathBuf) -> Result<PathBuf, Error> {
    ResultTable::check_path(&path).map(|()| path)
}

pub(crate) fn writable_prefix(prefix: PathBuf) -> Result<PathBuf, Error> {
    let mut first = prefix.clone().into_os_string();
    first.push("_1.csv");
    check_writable(first).map(|()| prefix)
}
