//! Where the header and the rows of a text file or a sheet are, judged from its first lines.

use std::collections::{HashMap, HashSet};

use super::comments::{Comments, is_behind_hash};
use super::marks::Marks;
use super::numbers::{is_missing, is_number};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Header {
    In(u64),
    Absent,
    /// The format keeps the names apart from the rows.
    Stored,
}

#[derive(Clone, Debug)]
pub(super) struct Layout {
    pub(super) names: Vec<String>,
    pub(super) header: Header,
    pub(super) first_line: u64,
    pub(super) comments: Comments,
    pub(super) marks: Marks,
}

/// A line that is not blank.
pub(super) struct Line {
    number: u64,
    /// Without a leading `#`.
    pub(super) cells: Vec<String>,
    pub(super) is_comment: bool,
    is_quoted: bool,
}

impl Line {
    pub(super) fn new(number: u64, mut cells: Vec<String>, is_quoted: bool) -> Self {
        let is_comment = !is_quoted && cells.first().is_some_and(|first| is_behind_hash(first));
        if is_comment {
            cells[0] = cells[0].trim_start_matches('#').trim().trim_matches('"').into();
        }
        Self { number, cells, is_comment, is_quoted }
    }

    pub(super) fn numbers(&self) -> usize {
        self.cells.iter().filter(|cell| is_number(cell)).count()
    }

    /// How many different words it has.
    fn words(&self) -> usize {
        self.cells.iter().filter(|cell| !is_missing(cell) && !is_number(cell)).collect::<HashSet<_>>().len()
    }

    /// A title or a note has no more numbers than words.
    fn is_data(&self) -> bool {
        !self.is_comment && self.numbers() > self.words()
    }
}

/// A number of fields, and how many lines have it.
#[derive(Clone, Copy, Default)]
pub(super) struct Width {
    pub(super) width: usize,
    pub(super) lines: usize,
}

/// The commonest. Of equals it takes the later.
pub(super) fn usual_width(lines: &[Line]) -> Width {
    let (mut counts, mut best) = (HashMap::new(), Width::default());
    let has_rows = lines.iter().any(|line| !line.is_comment);
    for width in lines.iter().filter(|line| !(line.is_comment && has_rows)).map(|line| line.cells.len()) {
        let count = *counts.entry(width).and_modify(|count| *count += 1).or_insert(1);
        if count >= best.lines {
            best = Width { width, lines: count };
        }
    }
    best
}

/// The first line with the most words; in rows of mostly words, it alone has no number.
fn header(lines: &[Line], width: usize) -> Option<usize> {
    // A title may have numbers, but does not fill every column.
    let is_full = |line: &Line| line.cells.iter().filter(|cell| !cell.is_empty()).count() >= width;
    if let Some(first) = lines.iter().take(20).position(is_full)
        && lines[first].words() == width
        && lines.get(first + 1).is_some_and(Line::is_data)
    {
        return Some(first);
    }
    let first_data = lines.iter().position(Line::is_data).unwrap_or(lines.len()).min(100);
    let fits = |&i: &usize| {
        lines[i].cells.len().abs_diff(width) <= 1 && 2 * lines[i].words() >= width.saturating_sub(1).max(1)
    };
    let header = (0..first_data)
        .rev()
        .filter(fits)
        .max_by_key(|&i| (lines[i].words().min(width), lines[i].cells.len() == width));
    header.filter(|&i| {
        lines[i].numbers() == 0 || lines[i + 1..].iter().all(|row| row.words() < lines[i].words())
    })
}

impl Layout {
    pub(super) fn of(lines: &[Line]) -> Self {
        let width = usual_width(lines).width;
        let header = header(lines, width);
        let is_row = |line: &Line| {
            line.is_data() || line.cells.len() == width && (!line.is_comment || line.numbers() > 0)
        };
        let rows =
            &lines[header.map_or_else(|| lines.iter().position(is_row).unwrap_or(0), |header| header + 1)..];

        let mut names =
            header.map_or_else(|| (1..=width).map(|i| i.to_string()).collect(), |i| lines[i].cells.clone());
        let uncommented: Vec<&Line> = rows.iter().filter(|row| !row.is_comment).collect();
        if names.len() + 1 == width && has_row_names(rows) {
            names.insert(0, String::new());
        } else if names.len() > width && names[width].is_empty() {
            names.pop();
        }
        let comments =
            Comments::among(uncommented.iter().filter_map(|row| row.cells.first().map(String::as_str)));
        let witnesses = rows.iter().filter(|row| !row.is_comment || uncommented.is_empty());
        Self {
            marks: Marks::of(names.len(), witnesses.map(|row| &row.cells[..])),
            names,
            header: header.map_or(Header::Absent, |i| Header::In(lines[i].number)),
            first_line: header.map_or(rows.first().map_or(1, |row| row.number), |i| lines[i].number + 1),
            comments,
        }
    }

    /// That of a format which keeps the names apart, and has no comments.
    pub(super) fn stored(names: Vec<String>) -> Self {
        Self {
            names,
            header: Header::Stored,
            first_line: 0,
            comments: Comments::Impossible,
            marks: Marks::default(),
        }
    }
}

/// R's `write.table` and pandas give the rows a column that the header lacks: quoted, or counting up.
fn has_row_names(rows: &[Line]) -> bool {
    let counts_from = |first: usize| {
        (first..)
            .zip(rows)
            .all(|(count, row)| row.cells.first().is_some_and(|cell| *cell == count.to_string()))
    };
    let ends_blank = rows.iter().all(|row| row.cells.last().is_some_and(String::is_empty));
    !ends_blank
        && (rows.iter().all(|row| row.is_quoted || row.is_comment) || counts_from(0) || counts_from(1))
}
