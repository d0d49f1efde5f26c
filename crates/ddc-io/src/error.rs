//! The errors of this crate, whose type is that of `ddc-data`.

use crate::Error;

pub(crate) fn invalid(reason: impl Into<String>) -> Error {
    Error::InvalidRequest { reason: reason.into() }
}

pub(crate) fn write_file(path: &std::path::Path, text: &str) -> Result<(), Error> {
    std::fs::write(path, text).map_err(|cause| Error::Write { path: path.into(), cause })
}
