//! Whether a row that starts with `#` is a comment, or has an identifier such as `#12`.

use super::dates::Written;
use super::numbers::{is_missing, is_number, is_spreadsheet_error};
use crate::error::unreadable;
use crate::{Error, Place};

const OTHER_MARKS: [char; 4] = ['%', '*', '/', ' '];

/// What is known of such rows in a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Comments {
    /// The format has none.
    Impossible,
    /// The user says that they are comments.
    Skipped,
    /// The other rows start with numbers or dates.
    AmongNumbers,
    /// Most other rows start with nothing, so the first column may hold remarks.
    AmongBlanks,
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

fn is_number_or_date(field: &str) -> bool {
    is_number(field) || Written::parse(field).is_some()
}

/// Refuses a row that was commented out in the manner of Matlab, Stata or C, among rows that start with numbers.
pub(super) fn refuse_other_marks(first: &str, place: Place) -> Result<(), Error> {
    if is_number_or_date(first.trim_start_matches(OTHER_MARKS)) {
        return Err(unreadable(format!(
            "{place} starts with {first:?}, as if it were commented out; put # before a comment, or quotes around an identifier"
        )));
    }
    Ok(())
}

pub(super) fn unclear(place: Place) -> Error {
    unreadable(format!(
        "some rows start with # and others do not, which first shows in {place}. They may be comments or data; say which by `skip_hash_rows`"
    ))
}

impl Comments {
    /// From the first fields of the rows that do not start with `#`.
    pub(super) fn among<'a>(firsts: impl Iterator<Item = &'a str>) -> Self {
        let (blanks, values): (Vec<&str>, Vec<&str>) =
            firsts.map(|first| first.trim_start_matches(OTHER_MARKS)).partition(|first| is_missing(first));
        if blanks.len() > values.len() {
            Self::AmongBlanks
        } else if values.is_empty() {
            Self::Everywhere
        } else if values.iter().all(|first| is_number_or_date(first)) {
            Self::AmongNumbers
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
            Self::AmongBlanks => Err(unclear(row.place)),
            _ if is_spaced => Ok(true),
            Self::AmongNumbers if is_number_or_date(row.first[1..].trim_matches('"')) => Ok(true),
            Self::Everywhere | Self::KeptUnlessSpaced => Ok(false),
            Self::AmongNumbers | Self::Unclear => Err(unclear(row.place)),
        }
    }
}
