//! Expected totals along the agent's path.

use ddc_math::AlignedVec;

use crate::bellman::{add_choice_means, add_rows};
use crate::error::check_index;
use crate::system::{Direction, PolicySystem};
use crate::{Error, Solution};

impl Solution {
    /// The expected sum, without discounting, of `amount(state, choice)` over the periods from
    /// `start` until the agent first enters a state where `stop` holds, or the problem ends.
    ///
    /// The period in `start` counts even if `stop` holds there, so this also gives the total over
    /// one cycle. With a finite horizon the path starts in period 0.
    ///
    /// ```
    /// use ddc_core::{Logit, Model};
    /// let bus = ddc_models::Bus::group4().compile()?;
    /// let solution = ddc_solve::solve(&bus, &[10.07, 2.29], &Logit)?;
    /// let months_to_bin_20 = solution.expected_total(0, |state| state >= 20, |_, _| 1.0)?;
    /// assert!((30.0..36.0).contains(&months_to_bin_20));
    /// # Ok::<(), ddc_solve::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::EndlessTotal`] if the agent may never stop, [`Error::OutOfRange`] for an unknown
    /// start, or [`Error::NotFinite`].
    pub fn expected_total(
        &self,
        start: usize,
        stop: impl Fn(usize) -> bool,
        amount: impl Fn(usize, usize) -> f64,
    ) -> Result<f64, Error> {
        let (problem, layout) = (self.problem(), self.problem().layout());
        check_index("state", start, layout.states())?;
        let mut amounts = AlignedVec::zeros(layout.option_len());
        for state in 0..layout.states() {
            problem
                .rows_of_state(state)
                .for_each(|(choice, _)| amounts[layout.option(state, choice)] = amount(state, choice));
        }

        // The total to come from each state, once the first period is over.
        let (mut ahead, mut rows) = (vec![0.0; layout.state_len()], vec![0.0; self.continuation.len()]);
        let mut totals = |ahead: &[f64], period: usize| {
            let (mut options, mut totals) = (amounts.clone(), vec![0.0; layout.state_len()]);
            self.expectation().by_row(ahead, &mut rows);
            add_rows(problem.transitions(), &rows, 1.0, &mut options);
            add_choice_means(layout.width(), self.probabilities_in(period), &options, &mut totals);
            totals
        };
        if self.is_finite_horizon() {
            for period in (1..layout.periods()).rev() {
                ahead = totals(&ahead, period);
                (0..layout.states()).filter(|&state| stop(state)).for_each(|state| ahead[state] = 0.0);
            }
        } else {
            let (goes_on, mut probabilities) = (self.flow().until(start, &stop)?, self.probabilities.clone());
            for state in (0..layout.states()).filter(|&state| !goes_on[state]) {
                (0..layout.choices()).for_each(|choice| probabilities[layout.option(state, choice)] = 0.0);
            }
            add_choice_means(layout.width(), &probabilities, &amounts, &mut ahead);
            let mut system = PolicySystem::new(problem, None)?;
            system.set_dynamics(self.primitives.probabilities(), 1.0);
            system.factor(&probabilities)?;
            system.solve(&probabilities, &mut ahead, Direction::Forward)?;
        }
        let value = totals(&ahead, 0)[start];
        if value.is_finite() { Ok(value) } else { Err(Error::NotFinite { value }) }
    }
}
