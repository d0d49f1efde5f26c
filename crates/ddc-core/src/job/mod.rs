//! Long runs: progress, cancelling, checkpoints and shards.

mod checkpoint;
mod digest;
mod identity;
mod ledger;
mod lock;
mod progress;
mod rounding;
mod stored;

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

pub use checkpoint::Checkpoint;
pub use digest::{Digest, Fingerprint};
pub use identity::Identity;
pub use ledger::Ledger;
pub use progress::{Observer, Progress};
pub use stored::Stored;

use crate::Error;

/// One of several processes that share a run. It takes every `count`th chain, sample or replication.
///
/// ```
/// assert_eq!("2/8".parse::<ddc_core::Shard>()?, ddc_core::Shard::new(2, 8)?);
/// # Ok::<(), ddc_core::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shard {
    index: usize,
    count: usize,
}

impl Shard {
    const WHOLE: Self = Self { index: 0, count: 1 };

    /// Shard `index`, counted from 0, of `count`.
    ///
    /// # Errors
    /// [`Error::Shards`] unless `index` is below `count`, which is at most a million.
    pub fn new(index: usize, count: usize) -> Result<Self, Error> {
        if index < count && count <= 1_000_000 {
            return Ok(Self { index, count });
        }
        Err(Error::Shards {
            reason: format!(
                "there is no shard {index} of {count}; they count from 0, and are at most a million"
            ),
        })
    }
}

impl FromStr for Shard {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let numbers =
            text.split_once('/').and_then(|(index, count)| index.parse().ok().zip(count.parse().ok()));
        let (index, count) = numbers
            .ok_or_else(|| Error::Shards { reason: format!("a shard is written like 2/8, not {text:?}") })?;
        Self::new(index, count)
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "shard {} of {}", self.index, self.count)
    }
}

/// Where a sampler, a bootstrap or a Monte Carlo study keeps its work, and what it starts from.
///
/// However a run is cut up, by cancelling, crashes or shards, its result is that of one
/// uninterrupted run, bit for bit. Work from a machine that rounds otherwise is refused.
///
/// | Setting | Default |
/// |---|---|
/// | [`checkpoint`](Self::checkpoint) | no file |
/// | [`every`](Self::every) | 30 seconds |
/// | [`resume`](Self::resume), [`merge`](Self::merge) | the file, if it exists |
///
/// ```
/// let job = ddc_core::Job::new().checkpoint("posterior.ddc");
/// ```
#[derive(Clone, Debug)]
pub struct Job {
    path: Option<PathBuf>,
    every: Duration,
    start: Start,
    accepts_other_rounding: bool,
}

#[derive(Clone, Debug)]
enum Start {
    File,
    Memory(Box<Checkpoint>),
    Shards(Vec<PathBuf>),
}

impl Default for Job {
    fn default() -> Self {
        Self { path: None, every: Duration::from_secs(30), start: Start::File, accepts_other_rounding: false }
    }
}

impl Job {
    /// The defaults, which keep nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Keeps the work in this file, and goes on from it if it exists. A file that is damaged, or is
    /// not of this very run, is refused and left untouched. So is one that another run is using.
    #[must_use]
    pub fn checkpoint(mut self, path: impl Into<PathBuf>) -> Self {
        self.path = Some(path.into());
        self
    }

    /// How often the file is written. It is also written at the start, at the end, and on cancelling.
    #[must_use]
    pub fn every(mut self, interval: Duration) -> Self {
        self.every = interval;
        self
    }

    /// Takes up work from a machine whose mathematical library or linear algebra rounds otherwise. The result is as valid as any, but is no
    /// longer that of one uninterrupted run.
    #[must_use]
    pub fn accept_other_rounding(mut self) -> Self {
        self.accepts_other_rounding = true;
        self
    }

    /// Goes on from the work that a cancelled run returned.
    #[must_use]
    pub fn resume(mut self, checkpoint: Checkpoint) -> Self {
        self.start = Start::Memory(Box::new(checkpoint));
        self
    }

    /// Starts from the files of all the shards of a run. One that is missing, repeated or
    /// unfinished is an error that names it. Whatever the [`checkpoint`](Self::checkpoint) has beyond the shards' work is kept.
    #[must_use]
    pub fn merge(mut self, shards: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        self.start = Start::Shards(shards.into_iter().map(Into::into).collect());
        self
    }
}
