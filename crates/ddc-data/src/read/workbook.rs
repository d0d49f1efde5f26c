//! A sheet of an Excel workbook.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::sync::Arc;

use calamine::{Data, Dimensions, Reader, SheetType, SheetVisible, Xls, Xlsx};

use super::cell::{Cell, Fields, Table, Visit};
use super::expand::{MOST_EXPANDED, expanded_length, too_large};
use super::format::{Format, Opened, ZIP, guarded};
use super::layout::{Layout, Line};
use super::marks::Marks;
use super::numbers::{is_number, to_15_digits};
use super::records::MOST_COLUMNS;
use super::row::same_letters;
use super::source::{Bytes, Source};
use crate::Error;
use crate::error::{invalid, unreadable};

const SAMPLE_ROWS: usize = 200;
const ADVICE: &str = "save the sheet as CSV";

fn damaged(cause: impl Display) -> Error {
    unreadable(format!(
        "it is an Excel workbook that is damaged, is cut short or has a password ({cause}); {ADVICE}"
    ))
}

/// A date becomes text, and `NA` is missing, as in the CSV file that the sheet would give.
fn cell_of(data: &Data) -> Option<Cell<'static>> {
    let text = match data {
        Data::Empty => return None,
        Data::Int(number) => return Some(Cell::Number(*number as f64)),
        Data::Float(number) => return Some(Cell::Number(to_15_digits(*number))),
        Data::DateTime(moment) if moment.is_datetime() => match moment.to_ymd_hms_milli() {
            (year, month, day, 0, 0, 0, _) => format!("{year:04}-{month:02}-{day:02}"),
            (year, month, day, hour, minute, second, _) => {
                format!("{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}")
            }
        },
        other => other.to_string().trim().to_owned(),
    };
    (!text.is_empty()).then(|| Cell::of_text(text.into()))
}

/// The cells that hold something, by row and column. One far from the others then costs nothing.
#[derive(Debug, Default)]
struct Sheet {
    rows: BTreeMap<u32, Vec<(u32, Cell<'static>)>>,
    /// Those that hold anything.
    columns: Vec<u32>,
    /// In bytes. One long string may stand in many cells.
    size: u64,
}

impl Sheet {
    fn put(&mut self, row: u32, column: u32, cell: Option<Cell<'static>>) -> Result<(), Error> {
        let Some(cell) = cell else { return Ok(()) };
        self.size += size_of::<(u32, Cell<'_>)>() as u64
            + if let Cell::Text(text) = &cell { text.len() as u64 } else { 0 };
        let cells = self.rows.entry(row).or_default();
        if let Err(place) = cells.binary_search_by_key(&column, |(column, _)| *column) {
            cells.insert(place, (column, cell));
        }
        if self.size > MOST_EXPANDED { Err(too_large(ADVICE)) } else { Ok(()) }
    }

    /// A cell that is merged down a column, as pandas writes a person's identifier, holds for each of its rows.
    fn finish(mut self, merged: &[Dimensions]) -> Result<Self, Error> {
        for &Dimensions { start: (first, column), end: (last, last_column) } in merged {
            let top = self.rows.get(&first).map(|cells| SheetRow::find(cells, column).clone());
            let Some(top) = top.filter(|_| column == last_column && first < last) else { continue };
            for row in self.rows.range(first + 1..=last).map(|(&row, _)| row).collect::<Vec<u32>>() {
                self.put(row, column, Some(top.clone()))?;
            }
        }
        let columns: BTreeSet<u32> = self.rows.values().flatten().map(|(column, _)| *column).collect();
        if columns.len() > MOST_COLUMNS {
            return Err(unreadable(format!("it has more than the limit of {MOST_COLUMNS} columns")));
        }
        Ok(Self { columns: columns.into_iter().collect(), ..self })
    }

    /// Whether two rows have a number and another value, which notes seldom do.
    fn has_data(&self) -> bool {
        let has_number = |cell: &Cell<'_>| {
            if let Cell::Text(text) = cell { is_number(text) } else { matches!(cell, Cell::Number(_)) }
        };
        let is_data =
            |cells: &&Vec<(u32, Cell<'_>)>| cells.len() > 1 && cells.iter().any(|(_, cell)| has_number(cell));
        self.rows.values().filter(is_data).nth(1).is_some()
    }

    fn layout(&self) -> Layout {
        let line = |(row, cells): (&u32, &Vec<(u32, Cell<'static>)>)| {
            let text = |&column: &u32| match SheetRow::find(cells, column) {
                Cell::Missing => String::new(),
                Cell::Number(number) => number.to_string(),
                Cell::Text(text) => text.to_string(),
            };
            Line::new(u64::from(*row) + 1, self.columns.iter().map(text).collect(), false)
        };
        // The sheet's numbers say nothing of the mark of a number that was typed as text.
        Layout {
            marks: Marks::default(),
            ..Layout::of(&self.rows.iter().take(SAMPLE_ROWS).map(line).collect::<Vec<_>>())
        }
    }
}

#[derive(Debug)]
struct SheetRow<'a> {
    columns: &'a [u32],
    cells: &'a [(u32, Cell<'static>)],
}

impl SheetRow<'_> {
    fn find<'a>(cells: &'a [(u32, Cell<'static>)], column: u32) -> &'a Cell<'static> {
        cells
            .binary_search_by_key(&column, |(column, _)| *column)
            .map_or(&Cell::Missing, |found| &cells[found].1)
    }
}

impl Fields for SheetRow<'_> {
    fn cell(&self, column: usize) -> Result<Cell<'_>, Error> {
        Ok(Self::find(self.cells, self.columns[column]).borrowed())
    }
}

impl Table for Sheet {
    fn for_each(&self, visit: &mut Visit<'_>) -> Result<(), Error> {
        for (&row, cells) in &self.rows {
            visit(u64::from(row) + 1, &SheetRow { columns: &self.columns, cells })?;
        }
        Ok(())
    }
}

enum Workbook {
    Zipped(Box<Xlsx<Box<dyn Bytes>>>),
    Old(Box<Xls<Box<dyn Bytes>>>),
}

/// Checks that a zip archive is a workbook within the limit. The sizes that it states are not trusted.
fn check_archive(source: &Source) -> Result<(), Error> {
    let mut archive = zip::ZipArchive::new(source.bytes()?)
        .map_err(|_| unreadable("it is an Excel workbook or a zip archive that is damaged or cut short"))?;
    let has = |name: &str| archive.index_for_name(name).is_some();
    if has("content.xml") || has("xl/workbook.bin") {
        return Err(unreadable(
            "it is an OpenDocument spreadsheet or a binary workbook; save it as .xlsx or as CSV",
        ));
    }
    if !has("xl/workbook.xml") && !has("xl\\workbook.xml") {
        return Err(unreadable(
            "it is a zip archive, and no Excel workbook; take the data file out by `unzip`",
        ));
    }
    let mut length = 0;
    for entry in 0..archive.len() {
        length += expanded_length(archive.by_index(entry).map_err(damaged)?).map_err(damaged)?;
        if length > MOST_EXPANDED {
            return Err(too_large(ADVICE));
        }
    }
    Ok(())
}

impl Workbook {
    fn open(source: &Source) -> Result<Self, Error> {
        if source.start()?.starts_with(ZIP) {
            check_archive(source)?;
            return Ok(Self::Zipped(Box::new(Xlsx::new(source.bytes()?).map_err(damaged)?)));
        }
        Ok(Self::Old(Box::new(Xls::new(source.bytes()?).map_err(damaged)?)))
    }

    fn worksheets(&self) -> Vec<calamine::Sheet> {
        let sheets = match self {
            Self::Zipped(workbook) => workbook.sheets_metadata(),
            Self::Old(workbook) => workbook.sheets_metadata(),
        };
        sheets.iter().filter(|sheet| sheet.typ == SheetType::WorkSheet).cloned().collect()
    }

    fn sheet(&mut self, name: &str) -> Result<Sheet, Error> {
        let mut sheet = Sheet::default();
        let merged = match self {
            Self::Zipped(workbook) => {
                let mut cells = workbook.worksheet_cells_reader(name).map_err(damaged)?;
                while let Some(cell) = cells.next_cell().map_err(damaged)? {
                    let (row, column) = cell.get_position();
                    sheet.put(row, column, cell_of(&cell.get_value().clone().into()))?;
                }
                drop(cells);
                workbook.merge_cells_by_sheet_name(name).map_err(damaged)?
            }
            Self::Old(workbook) => {
                let range = workbook.worksheet_range(name).map_err(damaged)?;
                let (top, left) = range.start().unwrap_or_default();
                for (row, column, data) in range.used_cells() {
                    sheet.put(top + row as u32, left + column as u32, cell_of(data))?;
                }
                workbook.merge_cells_by_sheet_name(name).map_err(damaged)?
            }
        };
        sheet.finish(&merged)
    }

    /// The sheet of a name; or else the one visible sheet with data, or the first with anything.
    fn chosen(&mut self, wanted: Option<&str>) -> Result<Sheet, Error> {
        let worksheets = self.worksheets();
        if let Some(wanted) = wanted {
            let names: Vec<&str> = worksheets.iter().map(|sheet| sheet.name.as_str()).collect();
            let name = names.iter().find(|name| same_letters(name, wanted));
            return self.sheet(name.ok_or_else(|| {
                invalid(format!("there is no sheet named {wanted:?}; the workbook has {names:?}"))
            })?);
        }
        let (mut chosen, mut with_data) = (Sheet::default(), Vec::new());
        for calamine::Sheet { name, .. } in
            worksheets.iter().filter(|sheet| sheet.visible == SheetVisible::Visible)
        {
            let sheet = self.sheet(name)?;
            with_data.extend(sheet.has_data().then_some(name));
            if with_data.len() > 1 {
                return Err(unreadable(format!(
                    "the sheets {with_data:?} both have data; say which to read by `open_sheet`"
                )));
            }
            if sheet.has_data() || chosen.rows.is_empty() {
                chosen = sheet;
            }
        }
        Ok(chosen)
    }
}

pub(super) fn open(source: &Source, sheet: Option<&str>) -> Result<Opened, Error> {
    let sheet = guarded("an Excel workbook", || Workbook::open(source)?.chosen(sheet))?;
    if sheet.rows.is_empty() {
        return Err(unreadable("it is empty"));
    }
    Ok(Opened { layout: sheet.layout(), format: Format::Table(Arc::new(sheet)) })
}
