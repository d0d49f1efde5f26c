//! A progress bar.

use std::sync::{Mutex, PoisonError};

use ddc_core::{Observer, Progress};
use indicatif::{ProgressFinish, ProgressStyle};

use crate::interrupts::Watch;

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
    watch: Option<Watch>,
}

impl ProgressBar {
    /// A bar that shows nothing until it hears of progress.
    pub fn new() -> Self {
        let style = ProgressStyle::with_template("{msg:>9} {bar:40} {pos}/{len} {elapsed}")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        Self {
            bar: indicatif::ProgressBar::no_length().with_style(style).with_finish(ProgressFinish::AndClear),
            stage: Mutex::new(""),
            watch: None,
        }
    }

    /// Cancels the run on Ctrl-C, or on the SIGTERM of a batch system, so that it saves its work.
    /// Further signals wait for that too, except a Ctrl-C that comes a second or more later, which ends the process. So does any signal while there is no such bar.
    ///
    /// # Errors
    /// If the handlers cannot be set.
    pub fn cancel_on_interrupt(self) -> std::io::Result<Self> {
        Ok(Self { watch: Some(Watch::new()?), ..self })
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

    fn cancels(&self) -> bool {
        self.watch.as_ref().is_some_and(Watch::has_signal)
    }
}
