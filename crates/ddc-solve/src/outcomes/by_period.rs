//! Choice shares period by period, without sampling error.

use ddc_core::Horizon;
use ddc_core::engine::Primitives;
use ndarray::Array2;

use super::{initial_distribution, with_hidden_part_spread};
use crate::bellman::{Expectation, add_choice_flows, sum_by_row};
use crate::{Error, Solution, ValueFunction};

fn shares(probabilities: &[f64], primitives: &Primitives, periods: usize) -> Result<Array2<f64>, Error> {
    let (problem, layout) = (primitives.problem(), primitives.problem().layout());
    ddc_core::Error::check_setting("periods", periods as f64, periods <= 1_000_000, "at most 1e6")?;
    let (mut states, mut shares) = (
        with_hidden_part_spread(primitives, initial_distribution(problem)?)?,
        Array2::zeros((periods, layout.choices())),
    );
    states.resize(layout.state_len(), 0.0);
    let (mut options, mut rows) =
        (vec![0.0; layout.option_len()], vec![0.0; problem.transitions().row_count()]);
    let finite = problem.horizon() != Horizon::Infinite;
    for period in 0..if finite { periods.min(layout.periods()) } else { periods } {
        options.fill(0.0);
        add_choice_flows(
            layout.width(),
            &probabilities[if finite { period * layout.option_len() } else { 0 }..],
            &states,
            &mut options,
        );
        for (row, flows) in options.chunks_exact(layout.width()).enumerate() {
            shares[[period, row % layout.choices()]] += ddc_math::slice::sum(flows);
        }
        sum_by_row(problem.transitions(), &options, &mut rows);
        states.fill(0.0);
        Expectation::of(primitives).add_inflow(&rows, 1.0, &mut states);
    }
    Ok(shares)
}

impl Solution {
    /// By period and choice: the share of agents who make that choice, of those who started in the
    /// model's initial states, equally likely. Once problems have ended, the shares sum to less than one.
    ///
    /// ```
    /// use ddc_core::{Logit, Model};
    /// let bus = ddc_models::Bus::group4().compile()?;
    /// let solution = ddc_solve::solve(&bus, &[10.0, 2.0], &Logit)?;
    /// let late = solution.choice_shares_by_period(2000)?[[1999, 1]];
    /// assert!((late - solution.long_run_choice_shares()?[1]).abs() < 1e-9);
    /// # Ok::<(), ddc_solve::Error>(())
    /// ```
    ///
    /// # Errors
    /// For more than 10⁶ periods, or if the initial states are only the nodes of a sieve.
    pub fn choice_shares_by_period(&self, periods: usize) -> Result<Array2<f64>, Error> {
        shares(self.probabilities_by_option(), &self.primitives, periods)
    }
}

impl ValueFunction {
    /// As [`Solution::choice_shares_by_period`], under this [`policy`](Self::policy).
    ///
    /// # Errors
    /// As those two.
    pub fn choice_shares_by_period(&self, periods: usize) -> Result<Array2<f64>, Error> {
        shares(ddc_core::engine::policy_by_option(&self.policy()?), &self.primitives, periods)
    }
}
