//! Files that appear whole or not at all.

use std::ffi::OsString;
use std::fs::{File, OpenOptions};
use std::io::{Error, ErrorKind, Result, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

const SUFFIX: &str = ".partial";
const RANDOM_LETTERS: usize = 6;

/// A file on its way to a path. It is written beside that, as `NAME.XXXXXX.partial`, and removed unless it is [put in place](Self::put_in_place).
#[derive(Debug)]
pub struct WholeFile {
    path: PathBuf,
    /// There is none for a device or a pipe, which cannot be replaced.
    partial: Option<NamedTempFile>,
}

/// Where symbolic links lead, also if nothing is there yet.
pub(crate) fn destination(path: &Path) -> PathBuf {
    let mut path = path.to_owned();
    for _ in 0..40 {
        let Ok(target) = path.read_link() else { break };
        path = folder(&path).join(target);
    }
    path
}

fn folder(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The start of the partial files' names. It leaves room for the rest within a file system's limit.
fn prefix(path: &Path) -> OsString {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let kept = name.char_indices().take_while(|&(at, _)| at < 200).map(|(_, letter)| letter);
    kept.chain(['.']).collect::<String>().into()
}

/// Some network file systems cannot sync, and say so in many ways. Only a full or failing disk has lost the data.
fn forgive_refusal(synced: Result<()>) -> Result<()> {
    const INPUT_OUTPUT_ERROR: i32 = 5;
    synced.or_else(|error| {
        let is_lost = matches!(
            error.kind(),
            ErrorKind::StorageFull
                | ErrorKind::QuotaExceeded
                | ErrorKind::FileTooLarge
                | ErrorKind::StaleNetworkFileHandle
        ) || cfg!(unix) && error.raw_os_error() == Some(INPUT_OUTPUT_ERROR);
        if is_lost { Err(error) } else { Ok(()) }
    })
}

impl WholeFile {
    /// Starts one, which shows that the path can be written. Nothing there changes yet.
    ///
    /// # Errors
    /// If the path is a folder or a protected file, or no file can be made beside it.
    pub fn create(path: &Path) -> Result<Self> {
        let existing = path.metadata().ok();
        if existing.as_ref().is_some_and(|found| found.is_dir())
            || path.to_string_lossy().ends_with(std::path::is_separator)
        {
            return Err(Error::new(ErrorKind::IsADirectory, "it is a folder"));
        }
        // A name such as /dev/stdout stands for a stream, also if that leads to a file.
        let is_stream =
            ["/dev/std", "/dev/fd/", "/proc/"].iter().any(|start| path.to_string_lossy().starts_with(start));
        if is_stream || existing.as_ref().is_some_and(|found| !found.is_file()) {
            return Ok(Self { path: path.into(), partial: None });
        }
        let path = destination(path);
        match OpenOptions::new().write(true).open(&path) {
            Err(error) if error.kind() != ErrorKind::NotFound || path.file_name().is_none() => {
                return Err(error);
            }
            _ => {}
        }
        let (prefix, mut builder) = (prefix(&path), tempfile::Builder::new());
        // Made so, it has the permissions of any new file, and an error has no random name in it.
        let partial = builder
            .prefix(&prefix)
            .suffix(SUFFIX)
            .rand_bytes(RANDOM_LETTERS)
            .make_in(folder(&path), |partial| File::create_new(partial))?;
        if let Some(existing) = existing {
            // Not every file system has permissions.
            let _ = partial.as_file().set_permissions(existing.permissions());
        }
        Ok(Self { path, partial: Some(partial) })
    }

    /// Writes its content.
    ///
    /// # Errors
    /// If the disk is full or fails.
    pub fn write(mut self, bytes: &[u8]) -> Result<Self> {
        match self.partial.as_mut().map(NamedTempFile::as_file_mut) {
            Some(file) => file.write_all(bytes).and_then(|()| forgive_refusal(file.sync_all()))?,
            None => OpenOptions::new().append(true).open(&self.path)?.write_all(bytes)?,
        }
        Ok(self)
    }

    /// Lets it take the place of whatever the path held.
    ///
    /// # Errors
    /// If it cannot be renamed.
    pub fn put_in_place(self) -> Result<()> {
        self.partial
            .map_or(Ok(()), |partial| partial.persist(&self.path).map(drop).map_err(|failure| failure.error))
    }

    /// Removes the partial files that killed processes left. Only the holder of a lock on the path may call it.
    pub(crate) fn remove_leftovers(path: &Path) {
        let prefix = prefix(path).to_string_lossy().into_owned();
        for entry in folder(path).read_dir().into_iter().flatten().flatten() {
            let name = entry.file_name().to_string_lossy().into_owned();
            let middle = name.strip_prefix(&prefix).and_then(|rest| rest.strip_suffix(SUFFIX));
            if middle.is_some_and(|middle| middle.len() == RANDOM_LETTERS && !middle.contains('.')) {
                let _ = std::fs::remove_file(entry.path());
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refused_sync_is_forgiven_and_a_full_disk_is_not() {
        for kind in [ErrorKind::Unsupported, ErrorKind::InvalidInput, ErrorKind::PermissionDenied] {
            assert!(forgive_refusal(Err(kind.into())).is_ok());
        }
        for kind in [ErrorKind::StorageFull, ErrorKind::QuotaExceeded] {
            assert!(forgive_refusal(Err(kind.into())).is_err());
        }
    }
}
