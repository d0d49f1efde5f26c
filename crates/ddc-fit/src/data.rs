//! What an estimator is given.

use ddc_core::{Counts, Panel};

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
