//! How long runs say how far they are.

/// How far a long run has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// What it is doing, such as "warm-up".
    pub stage: &'static str,
    /// The units of work done in this stage.
    pub done: u64,
    /// The units that the stage is expected to take. This may grow.
    pub total: u64,
}

impl Progress {
    /// A report.
    pub fn new(stage: &'static str, done: u64, total: u64) -> Self {
        Self { stage, done, total }
    }
}

/// Hears of the progress of a long run, from any of its threads. A closure is one.
///
/// ```
/// use ddc_core::{Observer, Progress};
/// let log = |progress: Progress| eprintln!("{}: {} of {}", progress.stage, progress.done, progress.total);
/// log.observe(Progress::new("sampling", 1, 2));
/// ```
pub trait Observer: Send + Sync {
    /// Takes one report.
    fn observe(&self, progress: Progress);
}

impl<F: Fn(Progress) + Send + Sync> Observer for F {
    fn observe(&self, progress: Progress) {
        self(progress);
    }
}
