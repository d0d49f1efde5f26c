//! The decimal mark of a number such as `12.500`, whose mark could as well separate thousands.
//!
//! A column's own first rows decide. If they do not, the other columns that a pass reads as numbers do, and failing those the custom of the separator.
//! Which columns a pass reads is known only at its end, so such a number is taken on trust until then.

use std::cell::{Cell, RefCell};

use super::numbers::{AMBIGUOUS, Marked, parse, proven_mark};
use crate::Error;

/// Some of the two marks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Proven {
    point: bool,
    comma: bool,
}

impl Proven {
    fn of(mark: Option<char>) -> Self {
        Self { point: mark == Some('.'), comma: mark == Some(',') }
    }

    #[inline]
    fn or(self, other: Self) -> Self {
        Self { point: self.point | other.point, comma: self.comma | other.comma }
    }

    fn only(self) -> Option<char> {
        (self.point != self.comma).then_some(if self.point { '.' } else { ',' })
    }
}

/// What the first rows of a file prove.
#[derive(Clone, Debug, Default)]
pub(super) struct Marks {
    by_column: Vec<Proven>,
    anywhere: Proven,
    pub(super) customary: Option<char>,
}

impl Marks {
    pub(super) fn of<'a>(columns: usize, rows: impl Iterator<Item = &'a [String]>) -> Self {
        let mut by_column = vec![Proven::default(); columns];
        for row in rows {
            for (proven, cell) in by_column.iter_mut().zip(row) {
                *proven = proven.or(Proven::of(proven_mark(cell)));
            }
        }
        Self {
            anywhere: by_column.iter().copied().fold(Proven::default(), Proven::or),
            by_column,
            customary: None,
        }
    }
}

/// What one pass has seen and taken on trust.
#[derive(Debug, Default)]
pub(super) struct Evidence {
    of_columns_in_use: Cell<Proven>,
    /// For each mark, the refusal of the first number that needs it.
    trusted: RefCell<Vec<(char, Error)>>,
}

impl Evidence {
    /// The number in a field of a column. `fault` makes the error of the field, from what was expected.
    #[inline]
    pub(super) fn number(
        &self,
        marks: &Marks,
        column: Option<usize>,
        field: &str,
        fault: impl Fn(&str) -> Error,
    ) -> Result<f64, Error> {
        let proven = column.and_then(|column| marks.by_column.get(column)).copied().unwrap_or_default();
        self.of_columns_in_use.set(self.of_columns_in_use.get().or(proven));
        if proven != Proven::default() {
            return parse(field, proven.only().or(marks.customary)).map_err(fault);
        }
        let Some(Marked { mark, is_ambiguous }) = Marked::of(field) else {
            return parse(field, None).map_err(fault);
        };
        let is_customary = marks.customary == Some(mark);
        if is_ambiguous || marks.customary.is_some() && !is_customary {
            if !is_customary && marks.anywhere.or(Proven::of(Some(mark))) != marks.anywhere {
                return parse(field, marks.customary).map_err(fault);
            }
            let mut trusted = self.trusted.borrow_mut();
            if trusted.iter().all(|(known, _)| *known != mark) {
                trusted.push((mark, fault(AMBIGUOUS)));
            }
        }
        parse(field, Some(mark)).map_err(fault)
    }

    /// Refuses what the columns in use have not borne out.
    pub(super) fn finish(&self, marks: &Marks) -> Result<(), Error> {
        let proven = self.of_columns_in_use.get();
        let decimal_mark = if proven == Proven::default() { marks.customary } else { proven.only() };
        let doubtful = self.trusted.take().into_iter().find(|(mark, _)| Some(*mark) != decimal_mark);
        doubtful.map_or(Ok(()), |(_, refusal)| Err(refusal))
    }
}
