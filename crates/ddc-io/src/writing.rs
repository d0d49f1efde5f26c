//! Writing files, each of which appears whole or not at all.

use std::path::Path;

use ddc_core::engine::WholeFile;

use crate::Error;

fn failure(path: &Path) -> impl Fn(std::io::Error) -> Error {
    move |cause| Error::Write { path: path.into(), cause }
}

/// Checks that a result could be saved at a path, and leaves nothing there. Call it before a long run.
///
/// ```
/// assert!(ddc_io::check_writable("no such folder/report.html").is_err());
/// ```
///
/// # Errors
/// [`Error::Write`].
pub fn check_writable(path: impl AsRef<Path>) -> Result<(), Error> {
    WholeFile::create(path.as_ref()).map(drop).map_err(failure(path.as_ref()))
}

pub(crate) fn write_file(path: &Path, text: &str) -> Result<(), Error> {
    write_files(&[path], &[text])
}

/// None takes its place until all are written.
pub(crate) fn write_files(paths: &[impl AsRef<Path>], texts: &[impl AsRef<str>]) -> Result<(), Error> {
    let mut written = Vec::new();
    for (path, text) in paths.iter().map(AsRef::as_ref).zip(texts) {
        written.push(
            WholeFile::create(path)
                .and_then(|file| file.write(text.as_ref().as_bytes()))
                .map_err(failure(path))?,
        );
    }
    for (file, path) in written.into_iter().zip(paths) {
        file.put_in_place().map_err(failure(path.as_ref()))?;
    }
    Ok(())
}
