//! What an estimator is given.

use std::sync::Arc;

use ddc_core::{Counts, Panel, Problem};

use crate::error::Error;

/// Observations in either form; a `&Counts` or a `&Panel` converts by itself. Clustered errors, the
/// bootstrap and latent types need a panel.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Data<'a> {
    /// How often each choice was made in each state.
    Counts(&'a Counts),
    /// People over time.
    Panel(&'a Panel),
}

impl<'a> From<&'a Counts> for Data<'a> {
    fn from(counts: &'a Counts) -> Self {
        Self::Counts(counts)
    }
}

impl<'a> From<&'a Panel> for Data<'a> {
    fn from(panel: &'a Panel) -> Self {
        Self::Panel(panel)
    }
}

/// The data as an estimator keeps them. A clone is cheap.
#[derive(Clone, Debug)]
pub enum Sample {
    /// As in [`Data`].
    Counts(Arc<Counts>),
    /// As in [`Data`].
    Panel(Panel),
}

impl From<Data<'_>> for Sample {
    fn from(data: Data<'_>) -> Self {
        match data {
            Data::Counts(counts) => Self::Counts(Arc::new(counts.clone())),
            Data::Panel(panel) => Self::Panel(panel.clone()),
        }
    }
}

impl Sample {
    /// The people, if they were given.
    pub fn panel(&self) -> Option<&Panel> {
        if let Self::Panel(panel) = self { Some(panel) } else { None }
    }

    /// The counts, which must be some, and of this model.
    pub fn counts_for(&self, problem: &Problem) -> Result<Arc<Counts>, Error> {
        let counts = match self {
            Self::Counts(counts) => counts.clone(),
            Self::Panel(panel) => Arc::new(panel.counts()),
        };
        counts.check(problem)?;
        if counts.total() > 0.0 { Ok(counts) } else { Err(Error::NoObservations) }
    }
}
