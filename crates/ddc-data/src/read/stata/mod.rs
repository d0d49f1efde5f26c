//! Stata's `.dta` files, releases 108 to 121: those of Stata 6 and later.

mod parse;

use std::borrow::Cow;
use std::collections::HashMap;
use std::io::{Read, SeekFrom};
use std::sync::Arc;

use encoding_rs::{Encoding, WINDOWS_1252};

use super::cell::{Cell, Fields, Table, Visit};
use super::dates::TimeScale;
use super::format::{Format, Opened};
use super::layout::Layout;
use super::numbers::widened;
use super::source::Source;
use crate::error::unreadable;
use crate::{Error, Place};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    /// A signed integer of so many bytes.
    Integer(usize),
    Float,
    Double,
    Text(usize),
    /// A reference to text that is stored after the data.
    LongText,
    /// A variable of another frame, which the file does not hold.
    Alias,
}

impl Kind {
    fn len(self) -> usize {
        match self {
            Self::Integer(len) | Self::Text(len) => len,
            Self::Float => 4,
            Self::Double | Self::LongText => 8,
            Self::Alias => 0,
        }
    }
}

#[derive(Debug)]
struct Variable {
    name: String,
    kind: Kind,
    /// In an observation.
    offset: usize,
    time_scale: Option<TimeScale>,
    label_name: String,
}

#[derive(Debug)]
struct Labels {
    text: Vec<u8>,
    /// By value: where its label starts in the text.
    starts: HashMap<i64, usize>,
}

/// The variable and the observation that first had a long text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct LongTextKey {
    variable: u64,
    observation: u64,
}

/// How a file writes numbers and text.
#[derive(Clone, Copy, Debug)]
struct Conventions {
    release: u64,
    big_endian: bool,
    /// That which the user has stated.
    encoding: Option<&'static Encoding>,
}

impl Conventions {
    fn unsigned(self, bytes: &[u8]) -> u64 {
        let push = |number: u64, &byte: &u8| number << 8 | u64::from(byte);
        if self.big_endian { bytes.iter().fold(0, push) } else { bytes.iter().rev().fold(0, push) }
    }

    /// Before release 118 text is in the code page of the machine that wrote it, and later files may have kept such text.
    fn decoded(self, bytes: &[u8]) -> Cow<'_, str> {
        let is_stated = self.encoding.is_some() && self.release < 118;
        match std::str::from_utf8(bytes) {
            Ok(text) if !is_stated => text.into(),
            _ => self.encoding.unwrap_or(WINDOWS_1252).decode_without_bom_handling(bytes).0,
        }
    }

    /// Text up to its first zero.
    fn text(self, bytes: &[u8]) -> Cow<'_, str> {
        self.decoded(bytes.split(|&byte| byte == 0).next().unwrap_or_default())
    }
}

/// All of a file but its observations.
#[derive(Debug)]
struct Stata {
    source: Source,
    conventions: Conventions,
    variables: Vec<Variable>,
    labels: HashMap<String, Labels>,
    long_texts: HashMap<LongTextKey, Cell<'static>>,
    observations: u64,
    data_start: u64,
    width: usize,
}

/// That of a file which starts so, if it is Stata's.
pub(super) fn release(start: &[u8]) -> Option<u64> {
    match start {
        [release @ 102..=115, 0..=2, 1, 0, ..] => Some(u64::from(*release)),
        _ if start.starts_with(b"<stata_dta>") => {
            Some(start.get(28..31).and_then(|digits| str::from_utf8(digits).ok()?.parse().ok()).unwrap_or(0))
        }
        _ => None,
    }
}

pub(super) fn open(
    source: Source,
    release: u64,
    encoding: Option<&'static Encoding>,
) -> Result<Opened, Error> {
    if !matches!(release, 108 | 110 | 111 | 113..=115 | 117..=121) {
        return Err(unreadable(format!(
            "it is a Stata file of release {release}, and 108 to 121 can be read; save it again with `saveold, version(14)`"
        )));
    }
    let file = parse::file(source, Conventions { release, big_endian: false, encoding })?;
    let layout = Layout::stored(file.variables.iter().map(|variable| variable.name.clone()).collect());
    Ok(Opened { format: Format::Table(Arc::new(file)), layout })
}

#[derive(Debug)]
struct Observation<'a> {
    file: &'a Stata,
    bytes: &'a [u8],
}

impl Fields for Observation<'_> {
    /// The largest numbers of each type are its missing values.
    fn cell(&self, column: usize) -> Result<Cell<'_>, Error> {
        let (Variable { kind, offset, name, .. }, conventions) =
            (&self.file.variables[column], self.file.conventions);
        let bytes = &self.bytes[*offset..offset + kind.len()];
        let present = match *kind {
            Kind::Integer(len) => {
                let number = (conventions.unsigned(bytes) << (64 - 8 * len)) as i64 >> (64 - 8 * len);
                let missing_values = if conventions.release < 113 { 1 } else { 27 };
                (number < (1 << (8 * len - 1)) - missing_values).then_some(number as f64)
            }
            Kind::Float => {
                let number = f32::from_bits(conventions.unsigned(bytes) as u32);
                (number.is_finite() && number < 2f32.powi(127)).then(|| widened(number))
            }
            Kind::Double => Some(f64::from_bits(conventions.unsigned(bytes)))
                .filter(|&number| number.is_finite() && number < 2f64.powi(1023)),
            Kind::Text(_) => {
                let text = conventions.text(bytes);
                // That is what `tostring` makes of a missing number.
                return Ok(if text == "." { Cell::Missing } else { Cell::of_string(text) });
            }
            Kind::LongText => {
                let (variable, observation) = bytes.split_at(match conventions.release {
                    117 => 4,
                    118 | 120 => 2,
                    _ => 3,
                });
                let key = LongTextKey {
                    variable: conventions.unsigned(variable),
                    observation: conventions.unsigned(observation),
                };
                return match self.file.long_texts.get(&key) {
                    Some(text) => Ok(text.borrowed()),
                    None if key.variable == 0 => Ok(Cell::Missing),
                    None => Err(unreadable(format!(
                        "it is a Stata file that is damaged: a long string of {name} is not there"
                    ))),
                };
            }
            Kind::Alias => {
                return Err(unreadable(format!(
                    "{name} is an alias of a variable in another frame; save the file again after `frunalias`"
                )));
            }
        };
        Ok(present.map_or(Cell::Missing, Cell::Number))
    }
}

impl Table for Stata {
    fn for_each(&self, visit: &mut Visit<'_>) -> Result<(), Error> {
        let (mut reader, mut bytes, failure) =
            (self.source.bytes()?, vec![0; self.width], self.source.failure());
        reader.seek(SeekFrom::Start(self.data_start)).map_err(&failure)?;
        for number in 1..=self.observations {
            reader.read_exact(&mut bytes).map_err(&failure)?;
            visit(number, &Observation { file: self, bytes: &bytes })?;
        }
        Ok(())
    }

    fn place(&self, number: u64) -> Place {
        Place::Observation(number)
    }

    fn label(&self, column: usize, value: f64) -> Option<Cow<'_, str>> {
        let labels = self.labels.get(&self.variables[column].label_name).filter(|_| value.fract() == 0.0)?;
        Some(self.conventions.text(&labels.text[*labels.starts.get(&(value as i64))?..]))
    }

    fn time_scale(&self, column: usize) -> Option<TimeScale> {
        self.variables[column].time_scale
    }
}
