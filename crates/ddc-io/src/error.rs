use std::path::PathBuf;

/// Why a file could not be used. Lines count from 1.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message shows what its fields are")]
pub enum Error {
    /// The file could not be opened or read.
    #[error("cannot read {}: {cause}", path.display())]
    Read { path: PathBuf, cause: std::io::Error },
    /// The file is not a table.
    #[error("the file is not a table of text: {reason}")]
    NotATable { reason: String },
    /// No column, or more than one, has the name.
    #[error("{problem} column named \"{name}\"; the header has: {known}")]
    Column { problem: &'static str, name: String, known: String },
    /// A line has more or fewer fields than the header.
    #[error("line {line} has {found} fields, but the header has {expected}")]
    Ragged { line: u64, found: usize, expected: usize },
    /// A field does not hold what was asked for.
    #[error("line {line}, column {column}: found {found}, but expected {expected}")]
    Field { line: u64, column: String, found: String, expected: String },
    /// A line does not fit the model.
    #[error("line {line}: {cause}")]
    Line { line: u64, cause: ddc_core::Error },
    /// A person has two lines for one period.
    #[error("person {id} has period {period} twice, in lines {first_line} and {second_line}")]
    RepeatedPeriod { id: String, period: i64, first_line: u64, second_line: u64 },
    /// A model file is not JSON of the right form.
    #[error("the model file is invalid: {reason}")]
    ModelFile { reason: String },
    /// The model is at fault.
    #[error(transparent)]
    Model(#[from] ddc_core::Error),
}
