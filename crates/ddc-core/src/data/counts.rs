//! How often each choice was made in each state.

use std::fmt::Debug;
use std::hash::Hash;

use ddc_math::AlignedVec;
use ndarray::Array2;

use super::{check_count, in_row, solution_period};
use crate::{Compiled, Error, Horizon, Panel, Problem};

/// How often each choice was made in each state, and in each period if the horizon is finite.
/// Without latent types this is all that the likelihood of the choices needs. Counts may be fractional.
///
/// Get them from [`Panel::counts`](crate::Panel::counts), or build them with [`Compiled::counts`]:
///
/// ```
/// # use ddc_core::{Compiled, Counts, Error};
/// fn observed(machine: &Compiled<u32, &str>) -> Result<Counts, Error> {
///     let mut counts = machine.counts();
///     counts.add(&3, "keep", 41.0)?;
///     counts.add(&3, "replace", 2.5)?;
///     Ok(counts.build())
/// }
/// ```
#[derive(Clone, Debug)]
pub struct Counts {
    problem: Problem,
    by_option: AlignedVec,
    weighted: bool,
    /// A covariate of the people, which these counts have lost.
    covariate: Option<String>,
}

/// A panel's counts, for an estimator that takes care of its covariates.
pub fn pooled_counts(panel: &Panel) -> Counts {
    Counts { covariate: None, ..panel.counts() }
}

/// The counts by option, to change.
pub fn counts_mut(counts: &mut Counts) -> &mut [f64] {
    &mut counts.by_option
}

impl Counts {
    /// No observations. With these a sampler returns its prior.
    pub fn none(problem: &Problem) -> Self {
        let layout = problem.layout();
        Self {
            problem: problem.clone(),
            by_option: AlignedVec::zeros(layout.periods() * layout.option_len()),
            weighted: false,
            covariate: None,
        }
    }

    /// Adds to a count, by the numbers of its state and choice. `period` matters only with a finite horizon.
    ///
    /// # Errors
    /// If the choice is not available in the state, the period is outside the horizon, or the
    /// count is negative or not finite.
    pub fn add(&mut self, period: i64, state: usize, choice: usize, count: f64) -> Result<(), Error> {
        check_count("count", count)?;
        let period = solution_period(&self.problem, period)?;
        // A full table has a row for every choice, with zeros for those that cannot be made.
        if count > 0.0 || state >= self.problem.state_count() || choice >= self.problem.choice_count() {
            self.problem.check_available(state, choice)?;
            let layout = self.problem.layout();
            self.by_option[period * layout.option_len() + layout.option(state, choice)] += count;
        }
        Ok(())
    }

    /// The counts of a panel, with its people's weights.
    pub(super) fn of_panel(panel: &Panel) -> Self {
        let covariate = panel.covariates.first().map(|covariate| covariate.name.clone());
        let mut counts = Self { weighted: panel.is_weighted(), covariate, ..Self::none(panel.problem()) };
        for person in panel.people() {
            for &row in person.observations {
                counts.by_option[panel.problem().layout().observed(row)] += person.weight;
            }
        }
        counts
    }

    /// Whether these come from a panel with sampling weights, and so are not numbers of observations.
    pub fn is_weighted(&self) -> bool {
        self.weighted
    }

    /// The number of observations.
    pub fn total(&self) -> f64 {
        self.by_option.iter().sum()
    }

    /// The counts by state and choice, summed over periods.
    pub fn table(&self) -> Array2<f64> {
        let layout = self.problem.layout();
        Array2::from_shape_fn((layout.states(), layout.choices()), |(state, choice)| {
            self.by_option[layout.option(state, choice)..].iter().step_by(layout.option_len()).sum()
        })
    }

    /// The counts by option, in the [`Layout`](crate::engine::Layout) of the problem.
    #[doc(hidden)]
    #[inline]
    pub fn by_option(&self) -> &[f64] {
        &self.by_option
    }

    /// Checks that these are counts of the states and choices of `problem`.
    ///
    /// # Errors
    /// [`Error::OtherModel`]; or [`Error::InvalidCovariate`] if they are of people with covariates, or [`Error::HiddenState`].
    pub fn check(&self, problem: &Problem) -> Result<(), Error> {
        self.problem.check_same_states(problem)?;
        problem.refuse_hidden_part("a method that counts choices by state")?;
        let reason = "this method would treat all people alike; give the panel itself to `Nfxp`, or make the covariate a part of the state";
        self.covariate
            .clone()
            .map_or(Ok(()), |name| Err(Error::InvalidCovariate { name, reason: reason.into() }))
    }
}

/// Collects [`Counts`] by the model's own states and choices. Each call is one row.
#[derive(Debug)]
pub struct CountsBuilder<'a, S, C> {
    model: &'a Compiled<S, C>,
    counts: Counts,
    rows: usize,
}

impl<'a, S: Eq + Hash + Debug, C: Copy + Eq + Debug> CountsBuilder<'a, S, C> {
    pub(crate) fn new(model: &'a Compiled<S, C>) -> Self {
        Self { model, counts: Counts::none(model), rows: 0 }
    }

    /// Adds to the count of a choice in a state.
    ///
    /// # Errors
    /// [`Error::Row`], if the state or the choice is unknown, the choice is unavailable, the count
    /// is negative or not finite, or the horizon is finite.
    pub fn add(&mut self, state: &S, choice: C, count: f64) -> Result<(), Error> {
        if self.model.horizon() != Horizon::Infinite {
            self.rows += 1;
            return Err(in_row(self.rows)(Error::PeriodNeeded));
        }
        self.add_in_period(0, state, choice, count)
    }

    /// Adds to the count of a choice in a state and a period, counted from 0.
    ///
    /// # Errors
    /// [`Error::Row`], as for [`add`](Self::add), or if the period is outside a finite horizon.
    pub fn add_in_period(&mut self, period: i64, state: &S, choice: C, count: f64) -> Result<(), Error> {
        self.rows += 1;
        let mut add = || {
            self.counts.add(period, self.model.state_index(state)?, self.model.choice_index(choice)?, count)
        };
        add().map_err(in_row(self.rows))
    }

    /// The counts.
    pub fn build(self) -> Counts {
        self.counts
    }
}
