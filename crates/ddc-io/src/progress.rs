//! A progress bar.

use std::sync::{Mutex, PoisonError};

use ddc_core::{Observer, Progress};
use indicatif::{ProgressFinish, ProgressStyle};

/// Shows a long run on standard error, if that is a terminal. It clears itself when it is dropped.
///
/// ```
/// # use ddc_mcmc::{Error, Posterior, Sampler};
/// fn watched(sampler: Sampler<'_>) -> Result<Posterior, Error> {
///     sampler.observer(&ddc_io::ProgressBar::new()).run()
/// }
/// ```
#[derive(Debug)]
pub struct ProgressBar {
    bar: indicatif::ProgressBar,
    stage: Mutex<&'static str>,
}

impl ProgressBar {
    /// A bar that shows nothing until it hears of progress.
    pub fn new() -> Self {
        let style = ProgressStyle::with_template("{msg:>9} {bar:40} {pos}/{len} {elapsed}")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        Self {
            bar: indicatif::ProgressBar::no_length().with_style(style).with_finish(ProgressFinish::AndClear),
            stage: Mutex::new(""),
        }
    }
}

impl Default for ProgressBar {
    fn default() -> Self {
        Self::new()
    }
}

impl Observer for ProgressBar {
    fn observe(&self, progress: Progress) {
        let mut stage = self.stage.lock().unwrap_or_else(PoisonError::into_inner);
        if *stage != progress.stage || self.bar.length() != Some(progress.total) {
            *stage = progress.stage;
            self.bar.set_message(progress.stage);
            self.bar.set_length(progress.total);
        }
        self.bar.set_position(progress.done);
    }
}
