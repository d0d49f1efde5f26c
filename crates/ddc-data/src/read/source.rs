//! The bytes of a file, and its text in any encoding.

use std::fs::File;
use std::io::{BufReader, Cursor, Read, Seek};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::Error;

const CHUNK: usize = 1 << 20;
/// How many bytes tell the format.
pub(super) const START: u64 = 512;

pub(super) trait Bytes: Read + Seek {}
impl<T: Read + Seek> Bytes for T {}

/// What can be read again and again, so that a large file is never in memory whole.
#[derive(Clone, Debug)]
pub(crate) struct Source {
    path: PathBuf,
    memory: Option<Memory>,
}

#[derive(Clone, Debug)]
struct Memory(Arc<Vec<u8>>);

impl AsRef<[u8]> for Memory {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Source {
    pub(crate) fn open(path: &Path) -> Result<Self, Error> {
        let mut source = Self { path: path.into(), memory: None };
        if !std::fs::metadata(path).map_err(source.failure())?.is_file() {
            // A pipe can be read only once.
            source.memory = Some(Memory(std::fs::read(path).map_err(source.failure())?.into()));
        }
        Ok(source)
    }

    pub(super) fn from_bytes(bytes: Vec<u8>) -> Self {
        Self { path: "the data in memory".into(), memory: Some(Memory(bytes.into())) }
    }

    /// The same file, expanded.
    #[cfg(feature = "gzip")]
    pub(super) fn with_content(&self, bytes: Vec<u8>) -> Self {
        Self { path: self.path.clone(), ..Self::from_bytes(bytes) }
    }

    pub(super) fn failure(&self) -> impl Fn(std::io::Error) -> Error + use<> {
        let path = self.path.clone();
        move |cause| Error::Read { path: path.clone(), cause }
    }

    pub(super) fn bytes(&self) -> Result<Box<dyn Bytes>, Error> {
        Ok(match &self.memory {
            Some(bytes) => Box::new(Cursor::new(bytes.clone())),
            None => {
                Box::new(BufReader::with_capacity(1 << 16, File::open(&self.path).map_err(self.failure())?))
            }
        })
    }

    pub(super) fn start(&self) -> Result<Vec<u8>, Error> {
        let mut start = Vec::new();
        self.bytes()?.take(START).read_to_end(&mut start).map_err(self.failure())?;
        Ok(start)
    }

    pub(super) fn text(&self, encoding: Option<&'static Encoding>) -> Result<Text<'_>, Error> {
        let mut start = self.start()?;
        start.truncate(128);
        let zeros = |first: usize| start.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
        // Text in UTF-16 without a mark has a zero beside each plain letter.
        let unmarked = [(UTF_16LE, 1), (UTF_16BE, 0)]
            .into_iter()
            .find(|&(_, high)| 3 * zeros(high) > start.len() && zeros(1 - high) == 0);
        let known =
            Encoding::for_bom(&start).map(|marked| marked.0).or(encoding).or(unmarked.map(|found| found.0));
        let decoder = known.map(|encoding| encoding.new_decoder_with_bom_removal());
        Ok(Text { source: self, bytes: self.bytes()?, decoder, raw: Vec::new(), stop: None })
    }

    /// The whole text.
    pub(crate) fn read_to_string(&self) -> Result<String, Error> {
        let (mut text, mut all) = (self.text(None)?, String::new());
        while text.append_to(&mut all)? {}
        text.check(1 + all.matches('\n').count() as u64).map(|()| all)
    }
}

/// Why decoding stopped.
#[derive(Clone, Copy)]
enum Stop {
    End,
    Malformed(&'static Encoding),
    /// No text has a zero.
    Binary,
}

/// Decodes a chunk at a time. The encoding is settled by the first byte that is not ASCII.
pub(super) struct Text<'a> {
    source: &'a Source,
    bytes: Box<dyn Bytes>,
    decoder: Option<Decoder>,
    raw: Vec<u8>,
    stop: Option<Stop>,
}

impl Text<'_> {
    fn read_more(&mut self, len: usize) -> Result<bool, Error> {
        Ok(self.bytes.by_ref().take(len as u64).read_to_end(&mut self.raw).map_err(self.source.failure())?
            < len)
    }

    /// Appends more text, up to any fault, and says whether there is more after that.
    pub(super) fn append_to(&mut self, text: &mut String) -> Result<bool, Error> {
        self.raw.clear();
        let mut last = self.read_more(CHUNK)?;
        if self.decoder.is_none() && !self.raw.is_ascii() {
            // The chunk might end within its first such character.
            last = last || self.read_more(64)?;
            let is_unicode = std::str::from_utf8(&self.raw).err().is_none_or(|fault| {
                fault.error_len().is_none() && !last || !self.raw[..fault.valid_up_to()].is_ascii()
            });
            let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
            let encoding = if is_unicode {
                UTF_8
            } else {
                detector.feed(&self.raw, last);
                detector.guess(None, Utf8Detection::Deny)
            };
            self.decoder = Some(encoding.new_decoder_without_bom_handling());
        }
        let (mut plain, before) = (UTF_8.new_decoder_without_bom_handling(), text.len());
        let decoder = self.decoder.as_mut().unwrap_or(&mut plain);
        text.reserve(3 * self.raw.len() + 16);
        let (result, _) = decoder.decode_to_string_without_replacement(&self.raw, text, last);
        let zero = text[before..].find('\0').inspect(|zero| text.truncate(before + zero));
        self.stop = match result {
            _ if zero.is_some() => Some(Stop::Binary),
            DecoderResult::InputEmpty => last.then_some(Stop::End),
            _ => Some(Stop::Malformed(decoder.encoding())),
        };
        Ok(self.stop.is_none())
    }

    /// Whether the text stopped at a fault, which is in this line.
    pub(super) fn check(&self, line: u64) -> Result<(), Error> {
        match self.stop {
            Some(Stop::Malformed(encoding)) => Err(crate::error::unreadable(format!(
                "line {line} is not text in {}; save the file as text in UTF-8",
                encoding.name()
            ))),
            Some(Stop::Binary) => Err(crate::error::unreadable(format!(
                "line {line} is not text: the file is damaged, or of a binary format that is not read; save the data as CSV"
            ))),
            _ => Ok(()),
        }
    }
}
