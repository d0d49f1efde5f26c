//! The file of a long run.

use std::collections::BTreeMap;
use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::Shard;
use super::digest::Hash;
use super::identity::Identity;
use super::lock::Lock;
use super::stored::Stored;
use crate::Error;
use crate::whole_file::WholeFile;

const SIGNATURE: &[u8] = b"ddc checkpoint\r\n";
const FORMAT_VERSION: u64 = 3;

/// The work of a long run so far. A [`Job`](super::Job) keeps one in a file by itself; a cancelled
/// run also returns one, to [save](Self::save) or to [resume](super::Job::resume).
///
/// The file holds a signature, a format version, how its machine rounds, what the run is of, each unit of its work, and a checksum.
#[derive(Clone, PartialEq, Eq)]
pub struct Checkpoint {
    pub(super) identity: Identity,
    /// That of the machine that wrote it. Versions 1 and 2 do not say.
    pub(super) rounding: Option<u64>,
    pub(super) shard: Shard,
    pub(super) finished: bool,
    /// By chain, sample or replication.
    pub(super) units: BTreeMap<usize, Vec<u8>>,
}

pub(super) fn refusal(path: &Path, reason: impl ToString) -> Error {
    Error::Checkpoint { name: path.display().to_string(), reason: reason.to_string() }
}

impl Checkpoint {
    /// Reads a file.
    ///
    /// # Errors
    /// [`Error::Checkpoint`] if it cannot be read, is no checkpoint, is damaged, or is of a later format.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let (path, mut bytes) = (path.as_ref(), Vec::new());
        let unreadable = |cause| refusal(path, format!("it cannot be read: {cause}"));
        let mut file = File::open(path).map_err(unreadable)?;
        (&mut file).take(SIGNATURE.len() as u64).read_to_end(&mut bytes).map_err(unreadable)?;
        if bytes != SIGNATURE {
            return Err(refusal(path, "it is no checkpoint, or its start is damaged"));
        }
        file.read_to_end(&mut bytes).map_err(unreadable)?;
        let sound = bytes
            .split_last_chunk()
            .filter(|(body, sum)| Hash::default().mix(body).0 == u64::from_le_bytes(**sum));
        let damaged = || refusal(path, "it is damaged or cut short");
        let mut body = sound.and_then(|(body, _)| body.get(SIGNATURE.len()..)).ok_or_else(damaged)?;
        match u64::read(&mut body) {
            Some(1) => Self::decode(None, Identity::read_version_1(&mut body), &mut body).ok_or_else(damaged),
            Some(2) => Self::decode(None, Identity::read(&mut body), &mut body).ok_or_else(damaged),
            Some(FORMAT_VERSION) | None => {
                let rounding = Stored::read(&mut body).ok_or_else(damaged)?;
                Self::decode(rounding, Identity::read(&mut body), &mut body).ok_or_else(damaged)
            }
            Some(version) => Err(refusal(
                path,
                format!(
                    "it has format version {version}, and this library reads up to version {FORMAT_VERSION}"
                ),
            )),
        }
    }

    fn decode(rounding: Option<u64>, identity: Option<Identity>, from: &mut &[u8]) -> Option<Self> {
        let (index, count) = Stored::read(from)?;
        Some(Self {
            identity: identity?,
            rounding,
            shard: Shard::new(index, count).ok()?,
            finished: bool::read(from)?,
            units: Vec::read(from)?.into_iter().collect(),
        })
    }

    /// Writes a file atomically: it goes to a neighbour ending in `.partial`, which then takes its place.
    ///
    /// # Errors
    /// [`Error::Checkpoint`] if it cannot be written, or a run is using it. An earlier file is then as it was.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        let _lock = Lock::take(path.as_ref())?;
        self.save_under_lock(path.as_ref())
    }

    pub(super) fn save_under_lock(&self, path: &Path) -> Result<(), Error> {
        let mut bytes = SIGNATURE.to_vec();
        (FORMAT_VERSION, self.rounding).write(&mut bytes);
        self.identity.write(&mut bytes);
        ((self.shard.index, self.shard.count), (self.finished, self.units.len())).write(&mut bytes);
        for (unit, work) in &self.units {
            (*unit, work.len()).write(&mut bytes);
            bytes.extend(work);
        }
        Hash::default().mix(&bytes).0.write(&mut bytes);

        let write = || WholeFile::create(path)?.write(&bytes)?.put_in_place();
        write().map_err(|cause| refusal(path, format!("it cannot be written: {cause}")))
    }
}

impl fmt::Debug for Checkpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Checkpoint")
            .field("shard", &self.shard)
            .field("units", &self.units.len())
            .field("finished", &self.finished)
            .finish_non_exhaustive()
    }
}
