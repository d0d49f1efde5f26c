//! Whether a row that starts with `#` is a comment, or has an identifier such as `#12`.

use super::dates::Written;
use super::numbers::{is_missing, is_number, is_spreadsheet_error};
use crate::error::unreadable;
use crate::{Error, Place};

/// What is known of such rows in a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Comments {
    /// The format has none.
    Impossible,
    /// The user says that they are comments, or the other rows start with numbers or dates.
    Skipped,
    /// The user says that they are data.
    Kept,
    /// All of the first rows start so.
    Everywhere,
    /// The other rows start with text.
    Unclear,
    /// They are data unless a space follows, as in a file of parameters.
    KeptUnlessSpaced,
}

/// A row that starts with `#`.
pub(super) struct HashRow<'a> {
    pub(super) first: &'a str,
    /// Whether it has the table's columns and more than one value, or else has a number in a field of its own.
    pub(super) is_like_data: bool,
    pub(super) place: Place,
}

pub(super) fn is_behind_hash(first: &str) -> bool {
    first.starts_with('#') && !is_missing(first) && !is_spreadsheet_error(first)
}

pub(super) fn unclear(place: Place) -> Error {
    unreadable(format!(
        "some rows start with # and others do not, which first shows in {place}. They may be comments or data; say which by `skip_hash_rows`, or put a space after the # of each comment"
    ))
}

impl Comments {
    /// From the first fields of the rows that do not start with `#`.
    pub(super) fn among<'a>(firsts: impl Iterator<Item = &'a str>) -> Self {
        let mut firsts = firsts.filter(|first| !is_missing(first)).peekable();
        if firsts.peek().is_none() {
            Self::Everywhere
        } else if firsts.all(|first| is_number(first) || Written::parse(first).is_some()) {
            Self::Skipped
        } else {
            Self::Unclear
        }
    }

    pub(super) fn stated(self, skip: bool) -> Self {
        match self {
            Self::Impossible => self,
            _ if skip => Self::Skipped,
            _ => Self::Kept,
        }
    }

    pub(super) fn skips(self, row: &HashRow<'_>) -> Result<bool, Error> {
        let is_spaced = row.first[1..].chars().next().is_none_or(|next| next == '#' || next.is_whitespace());
        match self {
            Self::Impossible => Ok(false),
            _ if !row.is_like_data => Ok(true),
            Self::Kept => Ok(false),
            Self::Skipped => Ok(true),
            _ if is_spaced => Ok(true),
            Self::Everywhere | Self::KeptUnlessSpaced => Ok(false),
            Self::Unclear => Err(unclear(row.place)),
        }
    }
}
