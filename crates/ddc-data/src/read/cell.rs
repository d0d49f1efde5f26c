//! A field of any format, and what a format with typed fields must give.

use std::borrow::Cow;
use std::fmt::Debug;
use std::panic::RefUnwindSafe;

use super::dates::TimeScale;
use super::numbers::is_missing;
use crate::{Error, Place};

#[derive(Clone, Debug)]
pub(super) enum Cell<'a> {
    Missing,
    Number(f64),
    Text(Cow<'a, str>),
}

impl<'a> Cell<'a> {
    /// Of a format without types, in which `NA` and the like are missing.
    #[inline]
    pub(super) fn of_text(text: Cow<'a, str>) -> Self {
        if is_missing(&text) { Self::Missing } else { Self::Text(text) }
    }

    /// Of a column of strings, in which only the empty one is missing.
    pub(super) fn of_string(text: Cow<'a, str>) -> Self {
        match text {
            _ if text.trim().is_empty() => Self::Missing,
            Cow::Borrowed(text) => Self::Text(text.trim().into()),
            Cow::Owned(text) => Self::Text(text.trim().to_owned().into()),
        }
    }

    pub(super) fn borrowed(&self) -> Cell<'_> {
        match self {
            Self::Missing => Cell::Missing,
            Self::Number(number) => Cell::Number(*number),
            Self::Text(text) => Cell::Text(Cow::Borrowed(text)),
        }
    }
}

/// One row of a [`Table`].
pub(super) trait Fields: Debug {
    fn cell(&self, column: usize) -> Result<Cell<'_>, Error>;
}

/// Takes a row and its number.
pub(super) type Visit<'a> = dyn FnMut(u64, &dyn Fields) -> Result<(), Error> + 'a;

/// A file whose fields have types.
pub(super) trait Table: Debug + Send + Sync + RefUnwindSafe {
    fn for_each(&self, visit: &mut Visit<'_>) -> Result<(), Error>;

    fn place(&self, number: u64) -> Place {
        Place::Row(number)
    }

    /// The text that a number stands for.
    fn label(&self, _column: usize, _value: f64) -> Option<Cow<'_, str>> {
        None
    }

    /// What a column's numbers count, if they are dates.
    fn time_scale(&self, _column: usize) -> Option<TimeScale> {
        None
    }
}
