//! The separator of a text file, judged from its start.

use encoding_rs::Encoding;

use super::format::{Format, Opened};
use super::layout::{Layout, Line, usual_width};
use super::records::{LONGEST_LINE, Scanner};
use super::source::Source;
use crate::Error;
use crate::error::unreadable;

/// In the order of preference: a decimal comma, or a space after a comma, fits a later one as well.
const SEPARATORS: [u8; 5] = [b'\t', b';', b'|', b',', b' '];
const SAMPLE_LINES: usize = 2000;

fn lines(sample: &str, is_all: bool, separator: u8) -> Result<Vec<Line>, Error> {
    let mut lines = Vec::new();
    let scanned = Scanner::new(separator).scan(sample, is_all, |record| {
        if !record.is_blank() {
            let cells = (0..record.len()).map(|column| record.field(column).into()).collect();
            let mut line = Line::new(record.line, cells, record.starts_with_quote());
            if separator == b' ' && line.is_comment && line.cells[0].is_empty() {
                line.cells.remove(0);
            }
            lines.push(line);
        }
        Ok(lines.len() < SAMPLE_LINES)
    });
    // A later fault is reported when its row is read.
    if lines.len() > 1 { Ok(lines) } else { scanned.map(|_| lines) }
}

/// The lines as one separator cuts them.
struct Reading {
    separator: u8,
    lines: Vec<Line>,
    /// How many have the usual number of fields, and one more if any of those has a number.
    agreeing: usize,
    with_numbers: usize,
}

impl Reading {
    fn new(separator: u8, lines: Vec<Line>) -> Self {
        let usual = usual_width(&lines);
        if usual.width <= 1 {
            return Self { separator, lines, agreeing: 0, with_numbers: 0 };
        }
        // A wrong separator leaves numbers glued together, or cuts them at their decimal commas.
        let whole = |line: &&Line| {
            line.cells.len() == usual.width && line.cells.iter().all(|cell| !cell.contains([';', '\t', '|']))
        };
        let with_numbers = lines.iter().filter(whole).filter(|line| line.numbers() > 0).count();
        Self { separator, lines, agreeing: usual.lines + with_numbers.min(1), with_numbers }
    }

    fn is_better_than(&self, other: &Self) -> bool {
        (self.agreeing, self.with_numbers) > (other.agreeing, other.with_numbers)
    }
}

fn likeliest(sample: &str, is_all: bool) -> Result<Reading, Error> {
    let (mut best, mut fault) = (None::<Reading>, None);
    for separator in SEPARATORS {
        match lines(sample, is_all, separator).map(|lines| Reading::new(separator, lines)) {
            Ok(reading) if best.as_ref().is_none_or(|best| reading.is_better_than(best)) => {
                best = Some(reading)
            }
            Ok(_) => {}
            Err(error) => fault = Some(error),
        }
    }
    match (best, fault) {
        (None | Some(Reading { agreeing: 0, .. }), Some(fault)) => Err(fault),
        (Some(reading), _) if !reading.lines.is_empty() => Ok(reading),
        _ => Err(unreadable("it is empty")),
    }
}

pub(super) fn open(source: Source, encoding: Option<&'static Encoding>) -> Result<Opened, Error> {
    let (mut text, mut sample, mut goes_on) = (source.text(encoding)?, String::new(), true);
    while goes_on && sample.len() <= LONGEST_LINE {
        goes_on = text.append_to(&mut sample)?;
    }
    text.check(1 + sample.matches('\n').count() as u64)?;
    drop(text);
    let Reading { separator, lines, .. } = likeliest(&sample, !goes_on)?;
    let mut layout = Layout::of(&lines);
    layout.marks.customary = matches!(separator, b',' | b' ').then_some('.');
    Ok(Opened { format: Format::Text { source, separator, encoding }, layout })
}
