//! One run at a time keeps its work in a file.

use std::fs::{File, OpenOptions, TryLockError};
use std::io::Write;
use std::path::{Path, PathBuf};

use super::checkpoint::refusal;
use crate::Error;
use crate::whole_file::{WholeFile, destination};

/// The system's lock on `NAME.lock`, which names its holder. The system frees it when the process ends, however it ends.
#[derive(Debug)]
pub(super) struct Lock {
    file: File,
    path: PathBuf,
}

fn this_process() -> String {
    let host = sysinfo::System::host_name().map_or(String::new(), |host| format!(" on {host}"));
    let job = std::env::var("SLURM_JOB_ID").map_or(String::new(), |job| format!(", of Slurm job {job}"));
    format!("process {}{host}{job}", std::process::id())
}

/// Whether an open file is still the one at its path. The last holder removes it before letting go.
fn is_at(file: &File, path: &Path) -> bool {
    #[cfg(unix)]
    let identity = |found: std::fs::Metadata| std::os::unix::fs::MetadataExt::ino(&found);
    #[cfg(not(unix))]
    let identity = |found: std::fs::Metadata| found.created().ok();
    path.metadata().is_ok_and(|there| file.metadata().map(identity).ok() == Some(identity(there)))
}

impl Lock {
    /// Takes the lock of a checkpoint. There is none on a file system without locks.
    pub(super) fn take(checkpoint: &Path) -> Result<Option<Self>, Error> {
        let (target, unwritable) =
            (destination(checkpoint), |cause| refusal(checkpoint, format!("it cannot be written: {cause}")));
        let mut path = target.clone().into_os_string();
        path.push(".lock");
        let path = PathBuf::from(path);
        for _ in 0..100 {
            let mut file = OpenOptions::new()
                .write(true)
                .create(true)
                .truncate(false)
                .open(&path)
                .map_err(unwritable)?;
            match file.try_lock() {
                Ok(()) if !is_at(&file, &path) => continue,
                Ok(()) => {}
                Err(TryLockError::WouldBlock) => {
                    let holder = std::fs::read_to_string(&path).ok().filter(|holder| !holder.is_empty());
                    let holder = holder.as_deref().map_or("another process", str::trim);
                    return Err(refusal(
                        checkpoint,
                        format!("it is in use by {holder}; wait for that run, or give this one another file"),
                    ));
                }
                Err(TryLockError::Error(_)) => break,
            }
            file.set_len(0).and_then(|()| writeln!(file, "{}", this_process())).map_err(unwritable)?;
            WholeFile::remove_leftovers(&target);
            return Ok(Some(Self { file, path }));
        }
        let _ = std::fs::remove_file(&path);
        Ok(None)
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.path);
        // A child process that is just starting holds the open file too.
        let _ = self.file.unlock();
    }
}
