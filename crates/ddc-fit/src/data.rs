//! What an estimator is given.

use std::borrow::Cow;

use ddc_core::{Counts, Panel, Problem};

use crate::Error;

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

impl<'a> Data<'a> {
    /// The counts, which must be some, and of this model.
    #[doc(hidden)]
    pub fn counts_for(self, problem: &Problem) -> Result<Cow<'a, Counts>, Error> {
        let counts = match self {
            Self::Counts(counts) => Cow::Borrowed(counts),
            Self::Panel(panel) => Cow::Owned(panel.counts()),
        };
        counts.check(problem)?;
        if counts.total() > 0.0 { Ok(counts) } else { Err(Error::NoObservations) }
    }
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

/// How the parameters of the transitions are estimated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Transitions {
    /// First from the observed transitions alone, as Rust (1987) does. The standard errors of the
    /// other parameters allow for that (Murphy and Topel, 1985).
    TwoStage,
    /// Together with the others, from the likelihood of choices and transitions.
    Joint,
    /// From the choices alone, as beliefs that need not be true. No observed transition is used.
    FromChoices,
}
