//! What can go wrong with a file.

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
    /// A row of a sheet or of a Parquet file.
    Row(u64),
}

impl Place {
    pub(crate) fn number(self) -> u64 {
        let (Self::Line(number) | Self::Observation(number) | Self::Row(number)) = self;
        number
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(line) => write!(f, "line {line}"),
            Self::Observation(observation) => write!(f, "observation {observation}"),
            Self::Row(row) => write!(f, "row {row}"),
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
    Read {
        path: PathBuf,
        #[source]
        cause: std::io::Error,
    },
    /// The file could not be written.
    #[error("cannot write {}: {cause}", path.display())]
    Write {
        path: PathBuf,
        #[source]
        cause: std::io::Error,
    },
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
    Row {
        place: Place,
        #[source]
        cause: ddc_core::Error,
    },
    /// A row does not fit a tree.
    #[cfg(feature = "tree")]
    #[error("{place}: {cause}")]
    Person {
        place: Place,
        #[source]
        cause: ddc_tree::Error,
    },
    /// A row does not fit a game.
    #[cfg(feature = "game")]
    #[error("{place}: {cause}")]
    Market {
        place: Place,
        #[source]
        cause: ddc_game::Error,
    },

    /// A person has two rows for one period.
    #[error("person {id} has period {period} twice, in {first} and {second}")]
    RepeatedPeriod { id: String, period: i64, first: Place, second: Place },
    /// A setting, or a request, is invalid.
    #[error("{reason}")]
    InvalidRequest { reason: String },
    /// A model file is not JSON of the right form.
    #[error("the model file is invalid: {reason}")]
    ModelFile { reason: String },
    /// A saved result is not of the kind or the version that was asked for, or is damaged.
    #[error("cannot load {}: {cause}", path.display())]
    Load {
        path: PathBuf,
        #[source]
        cause: Box<dyn std::error::Error + Send + Sync>,
    },
    /// The model is at fault.
    #[error(transparent)]
    Model(#[from] ddc_core::Error),
    /// A figure of a report could not be computed.
    #[cfg(feature = "posterior")]
    #[error(transparent)]
    Posterior(#[from] ddc_mcmc::Error),
}

pub(crate) fn unreadable(reason: impl Into<String>) -> Error {
    Error::Unreadable { reason: reason.into() }
}

pub(crate) fn invalid(reason: impl Into<String>) -> Error {
    Error::InvalidRequest { reason: reason.into() }
}

ddc_math::debug_as_display!(Error);
