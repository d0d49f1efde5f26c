//! Where agents spend their time in the long run.
//!
//! An agent ends in one *closed class*: a set of states that lead to each other and to no other. Within it, each state's share is in
//! proportion to its expected visits between two visits to any one of them. Both are found by [state reduction](ddc_math::sparse::Chain)
//! if that is cheap, and otherwise by [solves with a bound](super::stopped). If the bound is too wide, the reduction is made after all.

use ddc_math::slice::sum;
use ndarray::Array1;

use super::stopped::Stopped;
use super::{Flow, check_distribution};
use crate::system::Reduction;
use crate::{Error, Solution};

/// The widest bound on the sum of the shares' errors. The bounds are far above the errors themselves.
const TOLERANCE: f64 = 1e-7;
/// The periods after which a class's most probable state is first guessed.
const GUESSING_PERIODS: usize = 30;

/// States that lead to each other and to no other, under the agent's choices. [`Solution::closed_classes`] has an example.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ClosedClass {
    /// Their numbers, in rising order.
    pub states: Vec<usize>,
    /// The probability of ending in them: their absorption probability.
    pub probability: f64,
}

impl Solution {
    /// The share of time spent in each state in the long run, by agents who start in each of the
    /// model's initial states with equal probability. Nobody starts at the nodes of a [`Sieve`](ddc_core::Sieve).
    ///
    /// # Errors
    /// As [`long_run_distribution_from`](Self::long_run_distribution_from); or if the start matters, and there are only such nodes.
    pub fn long_run_distribution(&self) -> Result<Array1<f64>, Error> {
        let find = || self.long_run_distribution_from(&self.flow().long_run_start()?);
        self.long_run.as_ref().map_or_else(find, |known| known.get_or_init(find).clone())
    }

    /// The share of time spent in each state in the long run. It exists also for a periodic chain. The start matters
    /// only if there are several [`closed_classes`](Self::closed_classes).
    ///
    /// The shares are found without subtraction (Grassmann, Taksar and Heyman, 1985), and then each has nearly all its digits. Where that would
    /// be slow they come from linear solves, if those prove their errors to sum to under 10⁻⁷.
    ///
    /// # Errors
    /// [`Error::NoLongRun`] if the problem ends, or if it is too large for the first method and mixes too slowly for the
    /// second; or an error for a `start` that is no distribution over the states.
    pub fn long_run_distribution_from(&self, start: &[f64]) -> Result<Array1<f64>, Error> {
        check_distribution(self.problem(), start)?;
        self.flow().long_run(start).map(Array1::from)
    }

    /// The closed classes that agents from this distribution can end in. If there are several, the long run depends on the start, and on luck.
    ///
    /// ```
    /// use ddc_core::{Logit, Model, Parameters, TableModel};
    ///
    /// let mut table = TableModel::builder(Parameters::new(), 0.9);
    /// for (state, next) in [&[(0, 0.6), (1, 0.1), (2, 0.3)][..], &[(1, 1.0)], &[(2, 1.0)]].into_iter().enumerate() {
    ///     table.option(state, 0, 0.0, &[], next)?;
    /// }
    /// let model = table.build()?.compile()?;
    /// let classes = ddc_solve::solve(&model, &[], &Logit)?.closed_classes(&[1.0, 0.0, 0.0])?;
    /// assert!(classes[1].states == [2] && (classes[1].probability - 0.75).abs() < 1e-15);
    /// # Ok::<(), ddc_solve::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`long_run_distribution_from`](Self::long_run_distribution_from).
    pub fn closed_classes(&self, start: &[f64]) -> Result<Vec<ClosedClass>, Error> {
        let shares = self.long_run_distribution_from(start)?;
        let class = |states: Vec<usize>| ClosedClass {
            probability: states.iter().map(|&state| shares[state]).sum(),
            states,
        };
        Ok(self.flow().closed_classes(start).classes.into_iter().map(class).collect())
    }

    /// The share of periods in which each choice is made in the long run.
    ///
    /// # Errors
    /// As [`long_run_distribution`](Self::long_run_distribution).
    pub fn long_run_choice_shares(&self) -> Result<Array1<f64>, Error> {
        let distribution = self.long_run_distribution()?;
        let layout = self.problem().layout();
        let share = |choice| {
            distribution
                .iter()
                .enumerate()
                .map(|(state, share)| share * self.probabilities[layout.option(state, choice)])
                .sum()
        };
        Ok((0..layout.choices()).map(share).collect())
    }
}

impl Flow<'_> {
    /// The long-run shares of the states, from a distribution without padding.
    pub(crate) fn long_run(self, start: &[f64]) -> Result<Vec<f64>, Error> {
        self.check_long_run(start)?;
        let problem = self.primitives.problem();
        let reduction = Reduction::of(problem);
        let reduced =
            || reduction.chain(problem, self.primitives.probabilities(), self.probabilities)?.long_run(start);
        let shares = if reduction.is_cheap {
            reduced().or_else(|| bounded(self, start))
        } else {
            bounded(self, start).or_else(reduced)
        };
        shares.ok_or(Error::NoLongRun { reason: "the states mix too slowly, and are too many, to find it" })
    }
}

/// The shares, if their errors can be bounded.
fn bounded(flow: Flow<'_>, start: &[f64]) -> Option<Vec<f64>> {
    let (layout, future) = (flow.primitives.problem().layout(), flow.closed_classes(start));
    let mut start = start.to_vec();
    start.resize(layout.state_len(), 0.0);
    let mut shares = vec![0.0; start.len()];
    for &state in future.classes.iter().flatten() {
        shares[state] = 1.0;
    }
    for _ in 0..GUESSING_PERIODS {
        shares = flow.advance(&shares);
    }
    // The bound grows with the time to come to a class's pivot, so a second try takes the most probable states of the first.
    for _ in 0..2 {
        let most_probable =
            |class: &Vec<usize>| class.iter().copied().max_by(|&a, &b| shares[a].total_cmp(&shares[b]));
        let pivots: Vec<usize> = future.classes.iter().filter_map(most_probable).collect();
        let (mut goes_on, mut at_pivots) = (future.is_reached.clone(), vec![0.0; start.len()]);
        for &pivot in &pivots {
            (goes_on[pivot], at_pivots[pivot]) = (false, 1.0);
        }
        let probabilities = flow.stopped(&goes_on);
        let mut stopped = Stopped::new(Flow { probabilities: &probabilities, ..flow })?;
        let cycles = stopped.visits(&flow.advance(&at_pivots))?;
        let absorbed = if pivots.len() > 1 { Some(stopped.visits(&start)?) } else { None };
        let mut shortest = f64::INFINITY;
        for (class, &pivot) in future.classes.iter().zip(&pivots) {
            let visits: Vec<f64> = class.iter().map(|&state| cycles.counts[state].max(0.0)).collect();
            let (length, probability) =
                (sum(&visits), absorbed.as_ref().map_or(1.0, |absorbed| absorbed.counts[pivot].max(0.0)));
            shortest = shortest.min(length / probability);
            for (&state, visits) in class.iter().zip(visits) {
                shares[state] = visits / length * probability;
            }
        }
        if 2.0 * cycles.error / shortest + absorbed.map_or(0.0, |absorbed| absorbed.error_at_stops)
            <= TOLERANCE
        {
            shares.truncate(layout.states());
            return Some(shares);
        }
    }
    None
}
