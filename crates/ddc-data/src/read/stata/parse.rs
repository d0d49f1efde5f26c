//! The parts of a Stata file around its observations.

use std::collections::HashMap;
use std::io::{Read, SeekFrom};

use super::{Conventions, Kind, Labels, LongTextKey, Stata, Variable};
use crate::Error;
use crate::error::unreadable;
use crate::read::cell::Cell;
use crate::read::dates::TimeScale;
use crate::read::records::{LONGEST_LINE, MOST_COLUMNS};
use crate::read::source::{Bytes, Source};

const BINARY: u64 = 129;

fn kind_of(code: u64, release: u64) -> Option<Kind> {
    Some(match (release, code) {
        (..=110, 98) | (111..=115, 251) | (117.., 65530) => Kind::Integer(1),
        (..=110, 105) | (111..=115, 252) | (117.., 65529) => Kind::Integer(2),
        (..=110, 108) | (111..=115, 253) | (117.., 65528) => Kind::Integer(4),
        (..=110, 102) | (111..=115, 254) | (117.., 65527) => Kind::Float,
        (..=110, 100) | (111..=115, 255) | (117.., 65526) => Kind::Double,
        (..=110, 128..) => Kind::Text(code as usize - 127),
        (111..=115, 1..=244) | (117.., 1..=2045) => Kind::Text(code as usize),
        (117.., 32768) => Kind::LongText,
        (120.., 65525) => Kind::Alias,
        _ => return None,
    })
}

/// What a display format such as `%td` says of a variable. Weeks, half years and years step by 1 as they are.
fn time_scale_of(format: &str) -> Option<TimeScale> {
    match format.trim_start_matches(['%', '-']).as_bytes() {
        [b'd', ..] | [b't', b'd', ..] => Some(TimeScale::Days),
        [b't', b'c' | b'C', ..] => Some(TimeScale::Milliseconds),
        [b't', b'm', ..] => Some(TimeScale::Months),
        [b't', b'q', ..] => Some(TimeScale::Quarters),
        _ => None,
    }
}

/// Reads no more than the file holds, whatever its lengths claim.
struct Parser {
    bytes: Box<dyn Bytes>,
    file: Stata,
}

impl Parser {
    fn take(&mut self, len: u64) -> Option<Vec<u8>> {
        let mut taken = Vec::new();
        (self.bytes.by_ref().take(len).read_to_end(&mut taken).ok()? as u64 == len).then_some(taken)
    }

    fn number(&mut self, len: u64) -> Option<u64> {
        self.take(len).map(|bytes| self.file.conventions.unsigned(&bytes))
    }

    fn text(&mut self, len: u64) -> Option<String> {
        self.take(len).map(|bytes| self.file.conventions.text(&bytes).into())
    }

    fn expect(&mut self, tag: &str) -> Option<()> {
        (self.take(tag.len() as u64)? == tag.as_bytes()).then_some(())
    }

    fn section(&mut self, offset: u64, tag: &str) -> Option<()> {
        self.bytes.seek(SeekFrom::Start(offset)).ok()?;
        self.expect(tag)
    }

    fn kinds(&mut self, count: u64, len: u64) -> Option<()> {
        for _ in 0..count.min(MOST_COLUMNS as u64 + 1) {
            let (kind, offset) =
                (kind_of(self.number(len)?, self.file.conventions.release)?, self.file.width);
            self.file.variables.push(Variable {
                name: String::new(),
                kind,
                offset,
                time_scale: None,
                label_name: String::new(),
            });
            self.file.width += kind.len();
        }
        // Observations without any bytes could be claimed without end.
        (self.file.variables.len() as u64 == count && self.file.width > 0).then_some(())
    }

    /// Gives each variable its text of a list.
    fn texts(&mut self, len: u64, set: fn(&mut Variable, String)) -> Option<()> {
        for variable in 0..self.file.variables.len() {
            let text = self.text(len)?;
            set(&mut self.file.variables[variable], text);
        }
        Some(())
    }

    fn formats(&mut self, len: u64) -> Option<()> {
        self.texts(len, |variable, format| variable.time_scale = time_scale_of(&format))
    }

    /// One table of value labels, with its length.
    fn labels(&mut self, name_len: u64) -> Option<()> {
        let (len, name) = (self.number(4)?, self.text(name_len)?);
        let table = self.take(3).and_then(|_| self.take(len))?;
        let word = |i: usize| Some(self.file.conventions.unsigned(table.get(4 * i..4 * i + 4)?));
        let count = word(0)? as usize;
        let (text, mut starts) = (table.get(8 + 8 * count..)?.to_vec(), HashMap::new());
        for i in 0..count {
            let start = Some(word(2 + i)? as usize).filter(|&start| start <= text.len())?;
            starts.insert(i64::from(word(2 + count + i)? as u32 as i32), start);
        }
        self.file.labels.insert(name, Labels { text, starts });
        Some(())
    }

    fn data_end(&self) -> Option<u64> {
        self.file.observations.checked_mul(self.file.width as u64)?.checked_add(self.file.data_start)
    }

    /// Releases up to 115.
    fn plain(&mut self) -> Option<()> {
        let release = self.file.conventions.release;
        let (name_len, note_len) = if release == 108 { (9, 2) } else { (33, 4) };
        self.file.conventions.big_endian = self.take(4)?[1] == 1;
        let count = self.number(2)?;
        self.file.observations = self.number(4)?;
        self.take(81 + 18)?;
        self.kinds(count, 1)?;
        self.texts(name_len, |variable, name| variable.name = name)?;
        self.take(2 * (count + 1))?;
        self.formats(if release <= 113 { 12 } else { 49 })?;
        self.texts(name_len, |variable, name| variable.label_name = name)?;
        self.take(81 * count)?;
        while let (1.., len) = (self.number(1)?, self.number(note_len)?) {
            self.take(len)?;
        }
        self.file.data_start = self.bytes.stream_position().ok()?;
        let end = self.bytes.seek(SeekFrom::End(0)).ok()?;
        self.section(self.data_end().filter(|&data_end| data_end <= end)?, "")?;
        while self.bytes.stream_position().ok()? < end {
            self.labels(name_len)?;
        }
        Some(())
    }

    fn long_text(&mut self) -> Option<()> {
        let conventions = self.file.conventions;
        let key = LongTextKey {
            variable: self.number(4)?,
            observation: self.number(if conventions.release == 117 { 4 } else { 8 })?,
        };
        let (kind, len) = (self.number(1)?, self.number(4)?);
        let bytes = self.take(len)?;
        let text = if kind == BINARY && len > 0 {
            Cell::Text(conventions.decoded(&bytes).into_owned().into())
        } else {
            Cell::of_string(conventions.text(&bytes).into_owned().into())
        };
        self.file.long_texts.insert(key, text);
        Some(())
    }

    /// Releases from 117.
    fn tagged(&mut self) -> Option<()> {
        let release = self.file.conventions.release;
        let (is_old, name_len) = (release == 117, if release == 117 { 33 } else { 129 });
        self.section(31, "</release><byteorder>")?;
        self.file.conventions.big_endian = self.take(3)? == b"MSF";
        self.expect("</byteorder><K>")?;
        let count = self.number(if matches!(release, 119 | 121) { 4 } else { 2 })?;
        self.expect("</K><N>")?;
        self.file.observations = self.number(if is_old { 4 } else { 8 })?;
        for (tags, len) in [("</N><label>", if is_old { 1 } else { 2 }), ("</label><timestamp>", 1)] {
            let len = self.expect(tags).and_then(|()| self.number(len))?;
            self.take(len)?;
        }
        self.expect("</timestamp></header><map>")?;
        let map: Vec<u64> = (0..14).map(|_| self.number(8)).collect::<Option<_>>()?;
        self.section(map[2], "<variable_types>")?;
        self.kinds(count, 2)?;
        self.section(map[3], "<varnames>")?;
        self.texts(name_len, |variable, name| variable.name = name)?;
        self.section(map[5], "<formats>")?;
        self.formats(if is_old { 49 } else { 57 })?;
        self.section(map[6], "<value_label_names>")?;
        self.texts(name_len, |variable, name| variable.label_name = name)?;
        self.file.data_start = self.section(map[9], "<data>").map(|()| map[9] + 6)?;
        self.section(self.data_end()?, "</data><strls>")?;
        while self.take(3)? == b"GSO" {
            self.long_text()?;
        }
        self.section(map[11], "<value_labels>")?;
        while self.take(5)? == b"<lbl>" {
            self.labels(name_len)?;
            self.expect("</lbl>")?;
        }
        Some(())
    }
}

pub(super) fn file(source: Source, conventions: Conventions) -> Result<Stata, Error> {
    let bytes = source.bytes()?;
    let (variables, labels, long_texts) = Default::default();
    let mut parser = Parser {
        bytes,
        file: Stata {
            source,
            conventions,
            variables,
            labels,
            long_texts,
            observations: 0,
            data_start: 0,
            width: 0,
        },
    };
    let parsed = if conventions.release >= 117 { parser.tagged() } else { parser.plain() };
    if parser.file.variables.len() > MOST_COLUMNS || parser.file.width > LONGEST_LINE {
        return Err(unreadable(format!(
            "it has more than the limit of {MOST_COLUMNS} columns, or of {LONGEST_LINE} bytes in an observation"
        )));
    }
    parsed.map(|()| parser.file).ok_or_else(|| unreadable("it is a Stata file that is damaged or cut short"))
}
