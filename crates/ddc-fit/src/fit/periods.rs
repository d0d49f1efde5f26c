//! What a fit made of its panel's periods.

use ddc_core::Spacing;
use serde::{Deserialize, Serialize};

use super::Fit;
use crate::detail::{Detail, Details};
use crate::warning::Warning;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct PeriodReport {
    transitions: usize,
    gaps: usize,
}

impl Detail for PeriodReport {
    const NAME: &'static str = "periods";
}

impl PeriodReport {
    /// Notes that so many `transitions` were used, and warns of periods that seem not to step by 1.
    pub(crate) fn add(
        spacing: Spacing,
        transitions: usize,
        details: &mut Details,
        warnings: &mut Vec<Warning>,
    ) {
        details.insert(Self { transitions, gaps: spacing.gaps() });
        warnings.extend(spacing.pattern().map(|pattern| Warning::Periods { pattern }));
    }
}

impl Fit {
    /// The number of a panel's transitions that enter the criterion, without their weights. It is 0 if the estimator needs none, as when
    /// their probabilities are known. A fit to counts has no such number.
    pub fn transition_count(&self) -> Option<usize> {
        Some(self.detail::<PeriodReport>()?.transitions)
    }

    /// The number of [gaps](Spacing) in the panel. A fit to counts has no such number.
    pub fn gap_count(&self) -> Option<usize> {
        Some(self.detail::<PeriodReport>()?.gaps)
    }

    /// Both in words, unless both are 0.
    pub(super) fn periods_label(&self) -> Option<String> {
        let PeriodReport { transitions, gaps } = *self.detail()?;
        let plural = |count: usize| if count == 1 { "" } else { "s" };
        let used = if transitions > 0 {
            format!("{transitions} transition{} used, ", plural(transitions))
        } else {
            String::new()
        };
        (transitions + gaps > 0).then(|| format!("{used}{gaps} gap{}", plural(gaps)))
    }
}
