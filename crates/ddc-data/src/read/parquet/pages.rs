//! The pages of a Parquet column. The `parquet` crate would need a C compiler for Zstandard, so such pages are taken raw and expanded here.

use std::io::{Read, SeekFrom};
use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::Compression;
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::serialized_reader::SerializedPageReader;

use crate::Error;
use crate::read::source::{self, Source};

/// A file as the `parquet` crate reads it.
#[derive(Debug)]
pub(super) struct Chunks {
    source: Source,
    len: u64,
}

impl Chunks {
    pub(super) fn new(source: &Source) -> std::result::Result<Self, Error> {
        Ok(Self {
            source: source.clone(),
            len: source.bytes()?.seek(SeekFrom::End(0)).map_err(source.failure())?,
        })
    }
}

impl Length for Chunks {
    fn len(&self) -> u64 {
        self.len
    }
}

impl ChunkReader for Chunks {
    type T = Box<dyn source::Bytes>;

    fn get_read(&self, start: u64) -> Result<Self::T> {
        let mut reader = self.source.bytes().map_err(|error| ParquetError::General(error.to_string()))?;
        reader.seek(SeekFrom::Start(start))?;
        Ok(reader)
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes> {
        let mut bytes = Vec::new();
        if self.get_read(start)?.take(length as u64).read_to_end(&mut bytes)? < length {
            return Err(ParquetError::EOF("the file ends within a page".into()));
        }
        Ok(bytes.into())
    }
}

struct Zstandard {
    raw: SerializedPageReader<Chunks>,
    /// The bytes that the column says it has, less those read.
    left: u64,
}

impl Zstandard {
    /// Expands all of a page but its first bytes.
    fn expand(&mut self, page: &mut Bytes, plain: usize) -> Result<()> {
        let general = |reason: &dyn ToString| ParquetError::General(reason.to_string());
        let (levels, mut frames) =
            page.split_at_checked(plain).ok_or_else(|| general(&"a page is too short"))?;
        let mut bytes = levels.to_vec();
        while !frames.is_empty() {
            let decoder =
                ruzstd::decoding::StreamingDecoder::new(&mut frames).map_err(|error| general(&error))?;
            let length = decoder.take(self.left + 1).read_to_end(&mut bytes)? as u64;
            self.left =
                self.left.checked_sub(length).ok_or_else(|| general(&"a column is longer than it says"))?;
        }
        *page = bytes.into();
        Ok(())
    }
}

impl Iterator for Zstandard {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}

impl PageReader for Zstandard {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        let mut page = self.raw.get_next_page()?;
        match &mut page {
            Some(Page::DataPage { buf, .. } | Page::DictionaryPage { buf, .. }) => self.expand(buf, 0)?,
            Some(Page::DataPageV2 {
                buf,
                def_levels_byte_len,
                rep_levels_byte_len,
                is_compressed: true,
                ..
            }) => {
                self.expand(buf, *def_levels_byte_len as usize + *rep_levels_byte_len as usize)?;
            }
            _ => {}
        }
        Ok(page)
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        self.raw.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.raw.skip_next_page()
    }
}

pub(super) fn of(
    chunks: &Arc<Chunks>,
    column: &ColumnChunkMetaData,
    rows: usize,
) -> Result<Box<dyn PageReader>> {
    let pages = |column: &ColumnChunkMetaData| SerializedPageReader::new(chunks.clone(), column, rows, None);
    if !matches!(column.compression(), Compression::ZSTD(_)) {
        return Ok(Box::new(pages(column)?));
    }
    let raw = pages(&column.clone().into_builder().set_compression(Compression::UNCOMPRESSED).build()?)?;
    Ok(Box::new(Zstandard { raw, left: column.uncompressed_size().unsigned_abs() }))
}
