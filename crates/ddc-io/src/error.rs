use std::fmt;
use std::path::PathBuf;

/// Where a row is in its file, counted from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Place {
    /// A line of text.
    Line(u64),
    /// An observation of a Stata file.
    Observation(u64),
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(line) => write!(f, "line {line}"),
            Self::Observation(observation) => write!(f, "observation {observation}"),
        }
    }
}

/// Why a file could not be used or written.
#[derive(thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message shows what its fields are")]
pub enum Error {
    /// The file could not be opened or read.
    #[error("cannot read {}: {cause}", path.display())]
    Read { path: PathBuf, cause: std::io::Error },
    /// The file could not be written.
    #[error("cannot write {}: {cause}", path.display())]
    Write { path: PathBuf, cause: std::io::Error },
    /// The file is no table, or is past a limit.
    #[error("the file cannot be read: {reason}")]
    Unreadable { reason: String },
    /// No column, or more than one, has the name.
    #[error("{problem} column named {name:?}; {known}")]
    Column { problem: &'static str, name: String, known: String },
    /// A line has more or fewer fields than the table.
    #[error("line {line} has {found} fields, but the table has {expected} columns")]
    Ragged { line: u64, found: usize, expected: usize },
    /// A field does not hold what was asked for.
    #[error("{place}, column {column}: found {found}, but expected {expected}")]
    Field { place: Place, column: String, found: String, expected: String },
    /// A row does not fit the model.
    #[error("{place}: {cause}")]
    Row { place: Place, cause: ddc_core::Error },
    /// A row does not fit a tree.
    #[error("{place}: {cause}")]
    Person { place: Place, cause: ddc_tree::Error },

    /// A person has two rows for one period.
    #[error("person {id} has period {period} twice, in {first} and {second}")]
    RepeatedPeriod { id: String, period: i64, first: Place, second: Place },
    /// A setting, or a request, is invalid.
    #[error("{reason}")]
    InvalidRequest { reason: String },
    /// A model file is not JSON of the right form.
    #[error("the model file is invalid: {reason}")]
    ModelFile { reason: String },
    /// The model is at fault.
    #[error(transparent)]
    Model(#[from] ddc_core::Error),
    /// A figure of a report could not be computed.
    #[error(transparent)]
    Posterior(#[from] ddc_mcmc::Error),
}

pub(crate) fn unreadable(reason: impl Into<String>) -> Error {
    Error::Unreadable { reason: reason.into() }
}

pub(crate) fn invalid(reason: impl Into<String>) -> Error {
    Error::InvalidRequest { reason: reason.into() }
}

pub(crate) fn write_file(path: &std::path::Path, text: &str) -> Result<(), Error> {
    std::fs::write(path, text).map_err(|cause| Error::Write { path: path.into(), cause })
}

ddc_math::debug_as_display!(Error);
