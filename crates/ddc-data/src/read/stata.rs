//! Stata's `.dta` files, releases 113 to 119: those of Stata 8 and later.

use std::borrow::Cow;
use std::collections::HashMap;
use std::io::{Read, SeekFrom};

use super::records::{LONGEST_LINE, MOST_COLUMNS};
use super::row::Cell;
use super::source::{Bytes, Source};
use crate::Error;
use crate::error::unreadable;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    /// A signed integer of so many bytes.
    Integer(usize),
    Float,
    Double,
    Text(usize),
    /// A reference to text that is stored after the data.
    LongText,
}

impl Kind {
    fn of(code: u64, release: u64) -> Option<Self> {
        Some(match (release >= 117, code) {
            (false, 251) | (true, 65530) => Self::Integer(1),
            (false, 252) | (true, 65529) => Self::Integer(2),
            (false, 253) | (true, 65528) => Self::Integer(4),
            (false, 254) | (true, 65527) => Self::Float,
            (false, 255) | (true, 65526) => Self::Double,
            (true, 32768) => Self::LongText,
            (false, 1..=244) | (true, 1..=2045) => Self::Text(code as usize),
            _ => return None,
        })
    }

    fn len(self) -> usize {
        match self {
            Self::Integer(len) | Self::Text(len) => len,
            Self::Float => 4,
            Self::Double | Self::LongText => 8,
        }
    }
}

/// All of a file but its observations.
#[derive(Clone, Debug, Default)]
pub(super) struct Stata {
    release: u64,
    big_endian: bool,
    pub(super) names: Vec<String>,
    /// With its offset in an observation.
    kinds: Vec<(Kind, usize)>,
    label_names: Vec<String>,
    labels: HashMap<String, HashMap<i64, String>>,
    /// By the variable and the observation that first had them.
    long_texts: HashMap<(u64, u64), String>,
    observations: u64,
    data_start: u64,
    width: usize,
}

fn unsigned(bytes: &[u8], big_endian: bool) -> u64 {
    let push = |number: u64, &byte: &u8| number << 8 | u64::from(byte);
    if big_endian { bytes.iter().fold(0, push) } else { bytes.iter().rev().fold(0, push) }
}

/// Text up to its first zero. Before Stata 14 it is in the code page of the machine that wrote it.
fn text(bytes: &[u8]) -> Cow<'_, str> {
    let bytes = bytes.split(|&byte| byte == 0).next().unwrap_or_default();
    std::str::from_utf8(bytes)
        .map_or_else(|_| encoding_rs::WINDOWS_1252.decode_without_bom_handling(bytes).0, Into::into)
}

/// Reads no more than the file holds, whatever its lengths claim.
struct Parser {
    bytes: Box<dyn Bytes>,
    big_endian: bool,
}

impl Parser {
    fn take(&mut self, len: u64) -> Option<Vec<u8>> {
        let mut taken = Vec::new();
        (self.bytes.by_ref().take(len).read_to_end(&mut taken).ok()? as u64 == len).then_some(taken)
    }

    fn number(&mut self, len: u64) -> Option<u64> {
        Some(unsigned(&self.take(len)?, self.big_endian))
    }

    fn expect(&mut self, tag: &str) -> Option<()> {
        (self.take(tag.len() as u64)? == tag.as_bytes()).then_some(())
    }

    fn section(&mut self, offset: u64, tag: &str) -> Option<()> {
        self.bytes.seek(SeekFrom::Start(offset)).ok()?;
        self.expect(tag)
    }

    fn texts(&mut self, count: u64, len: u64) -> Option<Vec<String>> {
        (0..count).map(|_| Some(text(&self.take(len)?).into())).collect()
    }

    /// One table of value labels, after its length.
    fn labels(&mut self, len: u64, name_len: u64) -> Option<(String, HashMap<i64, String>)> {
        let (name, table) = (text(&self.take(name_len + 3)?[..name_len as usize]).into(), self.take(len)?);
        let word = |i: usize| Some(unsigned(table.get(4 * i..4 * i + 4)?, self.big_endian));
        let count = word(0)? as usize;
        let label = |i: usize| {
            let rest = table.get(8 + 8 * count + word(2 + i)? as usize..)?;
            Some((
                i64::from(word(2 + count + i)? as u32 as i32),
                text(&rest[..rest.len().min(32_000)]).into(),
            ))
        };
        Some((name, (0..count).map(label).collect::<Option<_>>()?))
    }
}

impl Stata {
    /// The file, if `start` shows it to be Stata's.
    pub(super) fn open(source: &Source, start: &[u8]) -> Result<Option<Self>, Error> {
        let release = match start {
            [release @ 102..=115, 0..=2, 1, 0, ..] => u64::from(*release),
            _ if start.starts_with(b"<stata_dta>") => {
                start.get(28..31).and_then(|digits| text(digits).parse().ok()).unwrap_or(0)
            }
            _ => return Ok(None),
        };
        if !matches!(release, 113..=115 | 117..=119) {
            return Err(unreadable(format!(
                "it is a Stata file of release {release}, and 113 to 119 can be read; save it again with `saveold, version(14)`"
            )));
        }
        let (mut file, mut parser) =
            (Self { release, ..Self::default() }, Parser { bytes: source.bytes()?, big_endian: false });
        let parsed =
            if release >= 117 { file.parse_tagged(&mut parser) } else { file.parse_plain(&mut parser) };
        if file.kinds.len() > MOST_COLUMNS || file.width > LONGEST_LINE {
            return Err(unreadable(format!(
                "it has more than the limit of {MOST_COLUMNS} columns, or of {LONGEST_LINE} bytes in an observation"
            )));
        }
        file.big_endian = parser.big_endian;
        parsed
            .map(|()| Some(file))
            .ok_or_else(|| unreadable("it is a Stata file that is damaged or cut short"))
    }

    fn parse_kinds(&mut self, parser: &mut Parser, count: u64, len: u64) -> Option<()> {
        for _ in 0..count.min(MOST_COLUMNS as u64 + 1) {
            let kind = Kind::of(parser.number(len)?, self.release)?;
            self.kinds.push((kind, self.width));
            self.width += kind.len();
        }
        (self.kinds.len() as u64 == count && count > 0).then_some(())
    }

    fn data_end(&self) -> Option<u64> {
        self.observations.checked_mul(self.width as u64)?.checked_add(self.data_start)
    }

    fn parse_plain(&mut self, parser: &mut Parser) -> Option<()> {
        parser.big_endian = parser.take(4)?[1] == 1;
        let count = parser.number(2)?;
        self.observations = parser.number(4)?;
        parser.take(81 + 18)?;
        self.parse_kinds(parser, count, 1)?;
        self.names = parser.texts(count, 33)?;
        parser.take(2 * (count + 1) + count * if self.release == 113 { 12 } else { 49 })?;
        self.label_names = parser.texts(count, 33)?;
        parser.take(81 * count)?;
        while let (1.., len) = (parser.number(1)?, parser.number(4)?) {
            parser.take(len)?;
        }
        self.data_start = parser.bytes.stream_position().ok()?;
        let end = parser.bytes.seek(SeekFrom::End(0)).ok()?;
        parser.section(self.data_end().filter(|&data_end| data_end <= end)?, "")?;
        while parser.bytes.stream_position().ok()? < end {
            let len = parser.number(4)?;
            self.labels.extend([parser.labels(len, 33)?]);
        }
        Some(())
    }

    fn parse_tagged(&mut self, parser: &mut Parser) -> Option<()> {
        let (is_old, name_len) = (self.release == 117, if self.release == 117 { 33 } else { 129 });
        parser.section(31, "</release><byteorder>")?;
        parser.big_endian = parser.take(3)? == b"MSF";
        parser.expect("</byteorder><K>")?;
        let count = parser.number(if self.release == 119 { 4 } else { 2 })?;
        parser.expect("</K><N>")?;
        self.observations = parser.number(if is_old { 4 } else { 8 })?;
        for (tags, len) in [("</N><label>", if is_old { 1 } else { 2 }), ("</label><timestamp>", 1)] {
            let len = parser.expect(tags).and_then(|()| parser.number(len))?;
            parser.take(len)?;
        }
        parser.expect("</timestamp></header><map>")?;
        let map: Vec<u64> = (0..14).map(|_| parser.number(8)).collect::<Option<_>>()?;
        parser.section(map[2], "<variable_types>")?;
        self.parse_kinds(parser, count, 2)?;
        self.names = parser.section(map[3], "<varnames>").and_then(|()| parser.texts(count, name_len))?;
        self.label_names =
            parser.section(map[6], "<value_label_names>").and_then(|()| parser.texts(count, name_len))?;
        self.data_start = parser.section(map[9], "<data>").map(|()| map[9] + 6)?;
        parser.section(self.data_end()?, "</data><strls>")?;
        while parser.take(3)? == b"GSO" {
            let place = (parser.number(4)?, parser.number(if is_old { 4 } else { 8 })?);
            let len = parser.take(1).and_then(|_| parser.number(4))?;
            self.long_texts.insert(place, text(&parser.take(len)?).into());
        }
        parser.section(map[11], "<value_labels>")?;
        while parser.take(5)? == b"<lbl>" {
            let len = parser.number(4)?;
            self.labels.extend([parser.labels(len, name_len)?]);
            parser.expect("</lbl>")?;
        }
        Some(())
    }

    /// Visits the bytes of each observation, with its number.
    pub(super) fn for_each(
        &self,
        source: &Source,
        mut visit: impl FnMut(u64, &[u8]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (mut bytes, mut observation, failure) = (source.bytes()?, vec![0; self.width], source.failure());
        bytes.seek(SeekFrom::Start(self.data_start)).map_err(&failure)?;
        (1..=self.observations).try_for_each(|number| {
            bytes.read_exact(&mut observation).map_err(&failure).and_then(|()| visit(number, &observation))
        })
    }

    /// The largest numbers of each type are its missing values.
    pub(super) fn cell<'a>(&'a self, observation: &'a [u8], column: usize) -> Cell<'a> {
        let (kind, offset) = self.kinds[column];
        let (bytes, bits) =
            (&observation[offset..offset + kind.len()], |bytes| unsigned(bytes, self.big_endian));
        let (number, first_missing) = match kind {
            Kind::Integer(len) => (
                ((bits(bytes) << (64 - 8 * len)) as i64 >> (64 - 8 * len)) as f64,
                ((1u64 << (8 * len - 1)) - 27) as f64,
            ),
            Kind::Float => (f32::from_bits(bits(bytes) as u32).into(), 2f64.powi(127)),
            Kind::Double => (f64::from_bits(bits(bytes)), 2f64.powi(1023)),
            Kind::Text(_) => {
                return Cell::of_text(match text(bytes) {
                    Cow::Borrowed(text) => text.trim().into(),
                    Cow::Owned(text) => text.trim().to_owned().into(),
                });
            }
            Kind::LongText => {
                let (variable, row) = bytes.split_at([4, 2, 3][self.release as usize - 117]);
                return self
                    .long_texts
                    .get(&(bits(variable), bits(row)))
                    .map_or(Cell::Missing, |text| Cell::of_text(text.trim().into()));
            }
        };
        if number.is_finite() && number < first_missing { Cell::Number(number) } else { Cell::Missing }
    }

    pub(super) fn label(&self, column: usize, value: f64) -> Option<&str> {
        self.labels
            .get(&self.label_names[column])?
            .get(&(value as i64))
            .filter(|_| value.fract() == 0.0)
            .map(String::as_str)
    }
}
