//! One pass over the rows of a file.

use std::cell::RefCell;

use super::calendar::Periods;
use super::cell::{Cell, Fields};
use super::comments::{Comments, HashRow, is_behind_hash, refuse_other_marks, unclear};
use super::format::Format;
use super::marks::Evidence;
use super::numbers::is_number;
use super::records::{Record, Scanner};
use super::row::Cells;
use super::{DataFile, Row};
use crate::Error;
use crate::error::unreadable;

/// What a pass has learnt of the columns that it asks for, so that a wide file is not searched in every row.
#[derive(Debug)]
pub(super) struct Pass<'a> {
    pub(super) file: &'a DataFile,
    positions: RefCell<Vec<(Box<str>, usize)>>,
    periods: RefCell<Vec<(usize, Periods)>>,
    pub(super) evidence: Evidence,
}

impl<'a> Pass<'a> {
    pub(super) fn new(file: &'a DataFile) -> Self {
        Self {
            file,
            positions: RefCell::default(),
            periods: RefCell::default(),
            evidence: Evidence::default(),
        }
    }

    #[inline]
    pub(super) fn position(&self, name: &str) -> Result<usize, Error> {
        if let Some((_, position)) = self.positions.borrow().iter().find(|(known, _)| **known == *name) {
            return Ok(*position);
        }
        let position = self.file.position(name)?;
        self.positions.borrow_mut().push((name.into(), position));
        Ok(position)
    }

    /// How a column's periods are counted, which takes a pass of its own.
    pub(super) fn periods(&self, column: &str) -> Result<Periods, Error> {
        let position = self.position(column)?;
        if let Some((_, periods)) = self.periods.borrow().iter().find(|(known, _)| *known == position) {
            return Ok(*periods);
        }
        let periods = Periods::of(self.file, column)?;
        self.periods.borrow_mut().push((position, periods));
        Ok(periods)
    }

    /// Refuses what could be judged only at the end.
    pub(super) fn finish(&self) -> Result<(), Error> {
        self.evidence.finish(&self.file.layout.marks)
    }
}

/// Tells the rows of data from the lines around them.
struct Sieve<'a> {
    file: &'a DataFile,
    has_kept_hash_row: bool,
}

impl Sieve<'_> {
    fn keeps(&mut self, number: u64, hash_row: Option<HashRow<'_>>) -> Result<bool, Error> {
        let comments = self.file.layout.comments;
        match hash_row {
            Some(row) if comments.skips(&row)? => return Ok(false),
            Some(_) => self.has_kept_hash_row = true,
            None if self.has_kept_hash_row && comments == Comments::Everywhere => {
                return Err(unclear(self.file.place(number)));
            }
            None => {}
        }
        Ok(true)
    }

    #[inline]
    fn keeps_record(&mut self, record: Record<'_>, separator: u8) -> Result<bool, Error> {
        let (line, expected) = (record.line, self.file.layout.names.len());
        if line < self.file.layout.first_line || record.is_blank() {
            return Ok(false);
        }
        if self.file.layout.comments == Comments::AmongNumbers
            && b"%*/".iter().any(|&mark| record.starts_with(mark))
        {
            refuse_other_marks(&record.field(0), self.file.place(line))?;
        }
        let is_empty_from =
            |first: usize| (first..record.len()).all(|column| record.field(column).is_empty());
        let fits = record.len() >= expected && is_empty_from(expected);
        let first = record.starts_with_hash().then(|| record.field(0));
        let hash_row = first.as_deref().filter(|first| is_behind_hash(first)).map(|first| {
            let has_number =
                separator != b' ' && (1..record.len()).any(|column| is_number(&record.field(column)));
            HashRow {
                first,
                is_like_data: has_number || fits && (expected == 1 || !is_empty_from(1)),
                place: self.file.place(line),
            }
        });
        match self.keeps(line, hash_row)? {
            true if !fits => Err(Error::Ragged { line, found: record.len(), expected }),
            is_kept => Ok(is_kept),
        }
    }

    fn keeps_fields(&mut self, number: u64, fields: &dyn Fields) -> Result<bool, Error> {
        let layout = &self.file.layout;
        if layout.comments == Comments::Impossible || number < layout.first_line {
            return Ok(number >= layout.first_line);
        }
        match fields.cell(0)? {
            Cell::Text(first) if is_behind_hash(&first) => {
                let is_like_data =
                    (1..layout.names.len()).any(|column| !matches!(fields.cell(column), Ok(Cell::Missing)));
                self.keeps(
                    number,
                    Some(HashRow { first: &first, is_like_data, place: self.file.place(number) }),
                )
            }
            _ => self.keeps(number, None),
        }
    }
}

impl DataFile {
    /// Visits each row.
    ///
    /// # Errors
    /// If the file has no rows, a line does not have the table's columns, or `visit` fails. A number whose decimal mark the columns in use leave in
    /// doubt may be refused only after the last row.
    pub fn for_each(&self, mut visit: impl FnMut(&Row<'_>) -> Result<(), Error>) -> Result<(), Error> {
        let (pass, mut sieve, mut has_rows) =
            (&Pass::new(self), Sieve { file: self, has_kept_hash_row: false }, false);
        let mut visit = |cells: Cells<'_>, place| {
            for wave in 0..self.wide.as_ref().map_or(1, |wide| wide.waves()) {
                let row = Row { pass, cells, place, wave };
                if self.wide.as_ref().map_or(Ok(true), |wide| wide.is_observed(&row))? {
                    has_rows = true;
                    visit(&row)?;
                }
            }
            Ok(())
        };
        match &self.format {
            Format::Table(table) => table.for_each(&mut |number, fields| {
                if sieve.keeps_fields(number, fields)? {
                    visit(Cells::Typed(fields), table.place(number))
                } else {
                    Ok(())
                }
            })?,
            Format::Text { source, separator, encoding } => {
                Scanner::new(*separator).scan_all(source.text(*encoding)?, |record| {
                    if sieve.keeps_record(record, *separator)? {
                        visit(Cells::Text(record), crate::Place::Line(record.line))
                    } else {
                        Ok(())
                    }
                })?
            }
        }
        if has_rows { pass.finish() } else { Err(unreadable("it has no rows of data")) }
    }
}
