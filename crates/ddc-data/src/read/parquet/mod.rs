//! Parquet files. A column of a row group is decoded when it is first asked for.

mod column;
mod pages;

use std::cell::OnceCell;
use std::fmt::Display;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader, RowGroupMetaData};

use super::cell::{Cell, Fields, Table, Visit};
use super::expand::{MOST_EXPANDED, too_large};
use super::format::{Format, Opened, guarded};
use super::layout::Layout;
use super::records::MOST_COLUMNS;
use super::source::Source;
use crate::Error;
use crate::error::unreadable;

const WHAT: &str = "a Parquet file";

fn damaged(cause: impl Display) -> Error {
    unreadable(format!("it is {WHAT} that is damaged or cut short ({cause})"))
}

/// What is left of the limit on one row group.
#[derive(Debug)]
struct Budget(std::cell::Cell<u64>);

impl Budget {
    fn spend(&self, bytes: u64) -> Result<(), Error> {
        let left =
            self.0.get().checked_sub(bytes).ok_or_else(|| too_large("save it with smaller row groups"))?;
        self.0.set(left);
        Ok(())
    }
}

#[derive(Debug)]
struct Parquet {
    chunks: Arc<pages::Chunks>,
    metadata: AssertUnwindSafe<ParquetMetaData>,
}

#[derive(Debug)]
struct Group<'a> {
    file: &'a Parquet,
    metadata: &'a RowGroupMetaData,
    rows: usize,
    columns: Vec<OnceCell<Vec<Cell<'static>>>>,
    budget: Budget,
}

#[derive(Debug)]
struct GroupRow<'a> {
    group: &'a Group<'a>,
    row: usize,
}

impl Fields for GroupRow<'_> {
    fn cell(&self, column: usize) -> Result<Cell<'_>, Error> {
        let Group { file, metadata, rows, columns, budget } = self.group;
        let cells = match columns[column].get() {
            Some(cells) => cells,
            None => {
                let cells =
                    guarded(WHAT, || column::read(&file.chunks, metadata.column(column), *rows, budget))?;
                columns[column].get_or_init(|| cells)
            }
        };
        Ok(cells[self.row].borrowed())
    }
}

impl Table for Parquet {
    fn for_each(&self, visit: &mut Visit<'_>) -> Result<(), Error> {
        let mut number = 0;
        for metadata in self.metadata.row_groups() {
            let rows = usize::try_from(metadata.num_rows()).map_err(damaged)?;
            let columns = vec![OnceCell::new(); self.metadata.file_metadata().schema_descr().num_columns()];
            let group = Group { file: self, metadata, rows, columns, budget: Budget(MOST_EXPANDED.into()) };
            // Even a pass that reads no column is bounded.
            group.budget.spend(rows as u64)?;
            for row in 0..rows {
                number += 1;
                visit(number, &GroupRow { group: &group, row })?;
            }
        }
        Ok(())
    }
}

pub(super) fn open(source: &Source) -> Result<Opened, Error> {
    let chunks = Arc::new(pages::Chunks::new(source)?);
    let metadata =
        guarded(WHAT, || ParquetMetaDataReader::new().parse_and_finish(&*chunks).map_err(damaged))?;
    let columns = metadata.file_metadata().schema_descr().columns();
    if columns.len() > MOST_COLUMNS {
        return Err(unreadable(format!("it has more than the limit of {MOST_COLUMNS} columns")));
    }
    let layout = Layout::stored(columns.iter().map(|column| column.path().string()).collect());
    Ok(Opened {
        format: Format::Table(Arc::new(Parquet { chunks, metadata: AssertUnwindSafe(metadata) })),
        layout,
    })
}
