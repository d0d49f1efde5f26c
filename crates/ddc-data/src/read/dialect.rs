//! How a text file is laid out, judged from its start.

use std::collections::HashSet;

use super::numbers::{is_missing, is_number, proven_mark};
use super::records::Scanner;
use crate::Error;
use crate::error::unreadable;

/// In the order of preference: a decimal comma, or a space after a comma, fits a later one as well.
const SEPARATORS: [u8; 5] = [b'\t', b';', b'|', b',', b' '];
const SAMPLE_LINES: usize = 2000;

#[derive(Clone, Debug)]
pub(super) struct Dialect {
    pub(super) separator: u8,
    /// One for each column; all are empty without a header.
    pub(super) names: Vec<String>,
    pub(super) header_line: Option<u64>,
    pub(super) first_line: u64,
    pub(super) decimal_mark: Option<char>,
}

/// A line that is not blank.
struct Line {
    number: u64,
    /// Without a leading `#`.
    cells: Vec<String>,
    is_comment: bool,
    is_quoted: bool,
}

impl Line {
    fn numbers(&self) -> usize {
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

fn lines(sample: &str, is_all: bool, separator: u8) -> Result<Vec<Line>, Error> {
    let mut lines = Vec::new();
    let scanned = Scanner::new(separator).scan(sample, is_all, |record| {
        let mut cells: Vec<String> = (0..record.len()).map(|column| record.field(column).into()).collect();
        let is_comment = record.starts_with_hash() && !is_missing(&cells[0]);
        if is_comment {
            cells[0] = cells[0].trim_start_matches('#').trim().trim_matches('"').into();
            cells.drain(..usize::from(separator == b' ' && cells[0].is_empty()));
        }
        lines.extend((!record.is_blank()).then(|| Line {
            number: record.line,
            cells,
            is_comment,
            is_quoted: record.starts_with_quote(),
        }));
        Ok(lines.len() < SAMPLE_LINES)
    });
    // A later fault is reported when its row is read.
    if lines.len() > 1 { Ok(lines) } else { scanned.map(|_| lines) }
}

/// The commonest number of fields, and how many lines have it. Of equals it takes the later.
fn usual_width(lines: &[Line]) -> (usize, usize) {
    let (mut counts, mut best) = (std::collections::HashMap::new(), (0, 0));
    let has_rows = lines.iter().any(|line| !line.is_comment);
    for width in lines.iter().filter(|line| !(line.is_comment && has_rows)).map(|line| line.cells.len()) {
        let count = *counts.entry(width).and_modify(|count| *count += 1).or_insert(1);
        best = if count >= best.1 { (width, count) } else { best };
    }
    best
}

impl Dialect {
    pub(super) fn sniff(sample: &str, is_all: bool) -> Result<Self, Error> {
        let mut best: Option<((usize, usize), u8, Vec<Line>)> = None;
        let mut fault = None;
        for separator in SEPARATORS {
            let Ok(lines) = lines(sample, is_all, separator).map_err(|error| fault = Some(error)) else {
                continue;
            };
            let (width, agreeing) = usual_width(&lines);
            // A wrong separator leaves numbers glued together, or cuts them at their decimal commas.
            let whole = |line: &&Line| {
                line.cells.len() == width && line.cells.iter().all(|cell| !cell.contains([';', '\t', '|']))
            };
            let numbers = lines.iter().filter(whole).filter(|line| line.numbers() > 0).count();
            let score = if width > 1 { (numbers.min(1) + agreeing, numbers) } else { (0, 0) };
            if best.as_ref().is_none_or(|best| score > best.0) {
                best = Some((score, separator, lines));
            }
        }
        match (best, fault) {
            (None | Some(((0, 0), ..)), Some(fault)) => Err(fault),
            (Some((_, separator, lines)), _) if !lines.is_empty() => Ok(Self::of(separator, &lines)),
            _ => Err(unreadable("it is empty")),
        }
    }

    fn of(separator: u8, lines: &[Line]) -> Self {
        let width = usual_width(lines).0;
        let first_data = lines.iter().position(Line::is_data).unwrap_or(lines.len()).min(100);
        // The header is the first line with the most words; in rows of mostly words, it alone has no number.
        let fits = |&i: &usize| {
            lines[i].cells.len().abs_diff(width) <= 1
                && 2 * lines[i].words() >= width.saturating_sub(1).max(1)
        };
        let header = (0..first_data)
            .rev()
            .filter(fits)
            .max_by_key(|&i| (lines[i].words().min(width), lines[i].cells.len() == width));
        let header = header.filter(|&i| {
            lines[i].numbers() == 0 || lines[i + 1..].iter().all(|row| row.words() < lines[i].words())
        });
        let rows = &lines[match header {
            Some(header) => header + 1,
            None => lines
                .iter()
                .position(|line| line.is_data() || line.cells.len() == width && !line.is_comment)
                .unwrap_or(0),
        }..];

        let mut names = header.map_or(vec![String::new(); width], |i| lines[i].cells.clone());
        if names.len() + 1 == width && has_row_names(rows) {
            names.insert(0, String::new());
        } else if names.len() > width && names[width].is_empty() {
            names.pop();
        }
        let marks: HashSet<char> = rows
            .iter()
            .filter(|row| !row.is_comment)
            .flat_map(|row| &row.cells)
            .filter_map(|cell| proven_mark(cell))
            .collect();
        let usual = matches!(separator, b',' | b' ').then_some('.');
        Self {
            separator,
            names,
            header_line: header.map(|i| lines[i].number),
            first_line: header.map_or(rows.first().map_or(1, |row| row.number), |i| lines[i].number + 1),
            decimal_mark: if marks.len() == 1 { marks.into_iter().next() } else { usual },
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
    !ends_blank && (rows.iter().all(|row| row.is_quoted) || counts_from(0) || counts_from(1))
}
