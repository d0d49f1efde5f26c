//! The errors of this crate, whose type is that of `ddc-data`.

use crate::Error;

pub(crate) fn invalid(reason: impl Into<String>) -> Error {
    Error::InvalidRequest { reason: reason.into() }
}
