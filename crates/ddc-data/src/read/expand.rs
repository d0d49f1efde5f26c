//! Compressed input, and the limit on what it expands to.

#[cfg(any(feature = "gzip", feature = "excel"))]
use std::io::Read;

use super::source::Source;
use crate::Error;
use crate::error::unreadable;

/// In bytes: of a gzipped file, of a workbook, and of the columns in use of one of a Parquet file's row groups.
#[cfg(any(feature = "gzip", feature = "excel", feature = "parquet"))]
pub(super) const MOST_EXPANDED: u64 = 1 << 30;

#[cfg(any(feature = "gzip", feature = "excel", feature = "parquet"))]
pub(super) fn too_large(advice: &str) -> Error {
    unreadable(format!("it expands to more than the limit of {MOST_EXPANDED} bytes; {advice}"))
}

/// The length of what a decoder gives, up to just past the limit. It keeps none of it.
#[cfg(any(feature = "gzip", feature = "excel"))]
pub(super) fn expanded_length(decoder: impl Read) -> std::io::Result<u64> {
    std::io::copy(
        &mut std::io::BufReader::with_capacity(1 << 18, decoder.take(MOST_EXPANDED + 1)),
        &mut std::io::sink(),
    )
}

/// The content of a gzipped file. `check` sees its start first.
#[cfg(feature = "gzip")]
pub(super) fn gunzip(
    source: &Source,
    check: impl FnOnce(&[u8]) -> Result<(), Error>,
) -> Result<Source, Error> {
    let decoder = || source.bytes().map(flate2::read::MultiGzDecoder::new);
    let damaged = |cause| unreadable(format!("it is a gzipped file that is damaged or cut short ({cause})"));
    let mut bytes = Vec::new();
    decoder()?.take(super::source::START).read_to_end(&mut bytes).map_err(damaged)?;
    check(&bytes)?;
    let length = expanded_length(decoder()?).map_err(damaged)?;
    if length > MOST_EXPANDED {
        return Err(too_large("expand it first, with `gunzip`"));
    }
    bytes = Vec::with_capacity(length as usize);
    decoder()?.take(length).read_to_end(&mut bytes).map_err(damaged)?;
    Ok(source.with_content(bytes))
}

#[cfg(not(feature = "gzip"))]
pub(super) fn gunzip(_: &Source, _: impl FnOnce(&[u8]) -> Result<(), Error>) -> Result<Source, Error> {
    Err(unreadable("it is gzipped, or a file of R's own; build with the feature `gzip`, or expand it first"))
}
