//! Text cut into records and fields.

use std::borrow::Cow;
use std::ops::Range;

use super::source::Text;
use crate::Error;
use crate::error::unreadable;

/// In bytes of UTF-8.
pub(super) const LONGEST_LINE: usize = 1 << 20;
pub(super) const MOST_COLUMNS: usize = 32_767;

/// A line, or several if a quoted field holds line ends.
#[derive(Clone, Copy, Debug)]
pub(super) struct Record<'a> {
    pub(super) line: u64,
    text: &'a str,
    fields: &'a [Range<usize>],
}

impl<'a> Record<'a> {
    pub(super) fn len(&self) -> usize {
        self.fields.len()
    }

    /// A field without the spaces and the quotes around it.
    #[inline]
    pub(super) fn field(&self, column: usize) -> Cow<'a, str> {
        let raw = &self.text[self.fields[column].clone()];
        let plain = |byte: Option<&u8>| byte.is_some_and(u8::is_ascii_alphanumeric);
        if plain(raw.as_bytes().first()) && plain(raw.as_bytes().last()) {
            return raw.into();
        }
        match raw.trim().strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).map(str::trim) {
            Some(inner) if inner.contains('"') => inner.replace("\"\"", "\"").into(),
            Some(inner) => inner.into(),
            None => raw.trim().into(),
        }
    }

    /// The same with the spaces and line ends inside its quotes.
    pub(super) fn verbatim(&self, column: usize) -> Cow<'a, str> {
        let raw = self.text[self.fields[column].clone()].trim();
        match raw.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
            Some(inner) => inner.replace("\"\"", "\"").into(),
            None => raw.into(),
        }
    }

    pub(super) fn is_blank(&self) -> bool {
        (0..self.len()).all(|column| self.field(column).is_empty())
    }

    #[inline]
    pub(super) fn starts_with(&self, byte: u8) -> bool {
        self.fields
            .first()
            .is_some_and(|first| !first.is_empty() && self.text.as_bytes()[first.start] == byte)
    }

    #[inline]
    pub(super) fn starts_with_hash(&self) -> bool {
        self.starts_with(b'#')
    }

    pub(super) fn starts_with_quote(&self) -> bool {
        self.starts_with(b'"')
    }
}

/// Finds the fields of the first record. A separator of a space stands for any run of blanks. It
/// returns the record's length and its line ends, or `None` if it may go on past the text.
fn split(text: &[u8], separator: u8, is_all: bool, fields: &mut Vec<Range<usize>>) -> Option<(usize, u64)> {
    let blanks = separator == b' ';
    let is_blank = |byte: u8| byte == b' ' || byte == b'\t' && separator != b'\t';
    let ends_field =
        |byte: u8| byte == separator || byte == b'\n' || byte == b'\r' || blanks && byte == b'\t';
    let (mut at, mut lines) = (0, 1);
    fields.clear();
    loop {
        while text.get(at).copied().is_some_and(is_blank) {
            at += 1;
        }
        let start = at;
        while text.get(at) == Some(&b'"') {
            let inside = &text[at + 1..][..text[at + 1..].iter().position(|&byte| byte == b'"')?];
            lines += (0..inside.len())
                .filter(|&i| inside[i] == b'\n' || inside[i] == b'\r' && inside.get(i + 1) != Some(&b'\n'))
                .count() as u64;
            at += inside.len() + 2;
        }
        while text.get(at).is_some_and(|&byte| !ends_field(byte)) {
            at += 1;
        }
        if !(blanks && start == at) && fields.len() <= MOST_COLUMNS {
            fields.push(start..at);
        }
        match text[at..] {
            [] | [b'\r'] => return is_all.then_some((text.len(), lines)),
            [b'\r', b'\n', ..] => return Some((at + 2, lines)),
            [b'\r' | b'\n', ..] => return Some((at + 1, lines)),
            _ => at += 1,
        }
    }
}

/// The state of a pass over some text.
pub(super) struct Scanner {
    separator: u8,
    line: u64,
    fields: Vec<Range<usize>>,
}

impl Scanner {
    pub(super) fn new(separator: u8) -> Self {
        Self { separator, line: 1, fields: Vec::new() }
    }

    /// Visits the whole records at the start of `text`, for as long as `visit` says so, and returns their length.
    pub(super) fn scan(
        &mut self,
        text: &str,
        is_all: bool,
        mut visit: impl FnMut(Record<'_>) -> Result<bool, Error>,
    ) -> Result<usize, Error> {
        let mut done = 0;
        while done < text.len() {
            let (rest, line) = (&text[done..], self.line);
            let found = split(rest.as_bytes(), self.separator, is_all, &mut self.fields);
            if found.map_or(rest.len(), |found| found.0) > LONGEST_LINE {
                return Err(unreadable(format!(
                    "line {line} is longer than the limit of {LONGEST_LINE} bytes, or opens a quote that does not close"
                )));
            }
            if self.fields.len() > MOST_COLUMNS {
                return Err(unreadable(format!(
                    "line {line} has more than the limit of {MOST_COLUMNS} columns"
                )));
            }
            let Some((len, lines)) = found else {
                return if is_all {
                    Err(unreadable(format!("line {line} opens a quote that does not close")))
                } else {
                    Ok(done)
                };
            };
            (done, self.line) = (done + len, line + lines);
            if !visit(Record { line, text: rest, fields: &self.fields })? {
                break;
            }
        }
        Ok(done)
    }

    /// Visits every record of a file.
    pub(super) fn scan_all(
        mut self,
        mut text: Text<'_>,
        mut visit: impl FnMut(Record<'_>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut buffer = String::new();
        loop {
            let goes_on = text.append_to(&mut buffer)?;
            let done =
                self.scan(&buffer, !goes_on && text.check(0).is_ok(), |record| visit(record).map(|()| true))?;
            if !goes_on {
                return text.check(self.line);
            }
            buffer.drain(..done);
        }
    }
}
