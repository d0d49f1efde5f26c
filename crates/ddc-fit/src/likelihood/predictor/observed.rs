//! The outcomes of a likelihood that looks at the observed cells alone.

use std::borrow::Cow;
use std::sync::Arc;

use ddc_core::Horizon;
use ddc_core::engine::Cells;

use super::{Context, Outcomes};

/// The outcomes are the options of the observed cells, for choices without a wage, and then each
/// observation with a wage.
#[derive(Debug)]
pub struct Observed {
    /// The cells.
    pub cells: Arc<Cells>,
    /// Each wage's option, and its logarithm.
    pub(super) wages: Vec<(usize, f64)>,
    /// By observation of the panel.
    outcomes: Vec<u32>,
}

impl Observed {
    /// Those of the data.
    pub fn new(context: &Context<'_>) -> Self {
        let cells = Cells::observed(&context.problems[0], context.counts);
        let (finite, mut wages, mut outcomes) =
            (cells.problem().horizon() != Horizon::Infinite, Vec::new(), Vec::new());
        for (panel, (at, row)) in context
            .panel
            .iter()
            .flat_map(|panel| panel.observations().iter().enumerate().map(move |row| (panel, row)))
        {
            let cell = cells.find(row.state(), if finite { row.period() as usize } else { 0 });
            let option = cells.layout().option(cell.unwrap_or(0), row.choice());
            outcomes
                .push(panel.wage(at).map_or(option, |_| cells.layout().option_len() + wages.len()) as u32);
            wages.extend(panel.wage(at).map(|wage| (option, wage.ln())));
        }
        Self { cells: Arc::new(cells), wages, outcomes }
    }

    /// Their numbers and counts.
    pub fn outcomes(&self, context: &Context<'_>) -> Outcomes {
        let mut outcomes = Outcomes::new(context, self.cells.gather(context.counts.by_option()), |at, _| {
            self.outcomes[at] as usize
        });
        if let Some(panel) = context.panel.filter(|_| !self.wages.is_empty()) {
            let mut counts = ddc_math::AlignedVec::zeros(outcomes.counts.len() + self.wages.len());
            outcomes.recount(panel, panel.people().map(|person| person.weight), &mut counts);
            outcomes.counts = counts;
        }
        outcomes
    }

    /// An outcome's option, and its log wage.
    pub(super) fn get(&self, outcome: usize) -> (usize, Option<f64>) {
        let wage = outcome.checked_sub(self.cells.layout().option_len()).map(|i| self.wages[i]);
        wage.map_or((outcome, None), |(option, log_wage)| (option, Some(log_wage)))
    }

    /// The counts by option, whatever the wages.
    pub fn choice_counts<'a>(&self, by_outcome: &'a [f64]) -> Cow<'a, [f64]> {
        let (counts, of_wages) = by_outcome.split_at(self.cells.layout().option_len());
        let mut counts = Cow::Borrowed(counts);
        for (wage, count) in self.wages.iter().zip(of_wages) {
            counts.to_mut()[wage.0] += count;
        }
        counts
    }
}
