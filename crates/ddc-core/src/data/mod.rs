//! Observed states and choices.

mod counts;
mod moves;
mod panel;
mod transition_counts;

pub use counts::{Counts, CountsBuilder};
pub use moves::Moves;
pub use panel::{Observation, Panel, PanelBuilder, Person};
pub use transition_counts::TransitionCounts;

use crate::{Error, Horizon, Problem};

/// Which period of the solution governs an observed period.
pub(crate) fn solution_period(problem: &Problem, period: i64) -> Result<usize, Error> {
    match problem.horizon() {
        Horizon::Infinite => Ok(0),
        Horizon::Finite(periods) => usize::try_from(period)
            .ok()
            .filter(|&period| period < periods)
            .ok_or(Error::PeriodOutsideHorizon { period, last: periods - 1 }),
    }
}

fn in_row(row: usize) -> impl FnOnce(Error) -> Error {
    move |cause| Error::Row { row, cause: Box::new(cause) }
}

fn check_count(what: &'static str, value: f64) -> Result<(), Error> {
    if value.is_finite() && value >= 0.0 { Ok(()) } else { Err(Error::InvalidCount { what, value }) }
}
