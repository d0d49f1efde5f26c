//! Long-run shares and expected totals, with the persistent shocks followed along the way.

use ddc_core::Horizon;
use ddc_core::engine::Law;
use ddc_math::AlignedVec;
use ddc_math::slice::{add_scaled, dot, max_abs, sum};
use ndarray::Array1;

use super::SerialSolution;
use super::policy::Policy;
use super::system::GridSystem;
use crate::Error;
use crate::error::check_index;
use crate::outcomes::{Flow, error_by_time};
use crate::solution::part;

/// Each run of the chain stops at this rate.
const STOPPING_RATE: f64 = 1e-5;
const MOST_RUNS: usize = 30;
/// The widest bound on the error of a share, and on that of a total over its largest amount and its expected periods.
const TOLERANCE: f64 = 1e-6;

/// By the numbers of a state and a choice.
type Amount<'a> = &'a dyn Fn(usize, usize) -> f64;

impl SerialSolution {
    /// By state and point: the mean of `amount` over the choices that these probabilities make.
    fn mean_amounts(&self, probabilities: &[f64], amount: impl Fn(usize, usize) -> f64) -> Vec<f64> {
        let (problem, width) = (self.problem(), self.grid.width());
        let mut means = vec![0.0; problem.state_count() * width];
        for (state, means) in means.chunks_exact_mut(width).enumerate() {
            for (choice, _) in problem.rows_of_state(state) {
                add_scaled(
                    means,
                    amount(state, choice),
                    &probabilities[part(state * problem.choice_count() + choice, width)],
                );
            }
        }
        means
    }

    /// The mean probabilities over the shocks' stationary distribution, which have the same zeros. There are none with a finite horizon.
    pub(crate) fn averaged_probabilities(&self) -> AlignedVec {
        if self.problem().horizon() != Horizon::Infinite {
            return AlignedVec::default();
        }
        self.policy().averaged(&self.grid.distribution(Law::stationary_sd))
    }

    /// As [`Solution::long_run_choice_shares`](crate::Solution::long_run_choice_shares).
    ///
    /// It averages a choice's probability over a geometric number of periods, again and again. That keeps its long-run mean, which
    /// lies between the least and the greatest average in each closed class. So it stops when those agree to 10⁻⁶, and all agents have come to a class.
    ///
    /// # Errors
    /// [`Error::NoLongRun`] if the problem ends, or the chain takes more than about 10⁵ periods to mix.
    pub fn long_run_choice_shares(&self) -> Result<Array1<f64>, Error> {
        let flow = Flow { primitives: &self.primitives, probabilities: &self.averaged_probabilities() };
        self.long_run_shares_from(&self.policy().first_rows(&flow.long_run_start()?))
    }

    /// The same from a distribution over states and points.
    pub(crate) fn long_run_shares_from(&self, start: &[f64]) -> Result<Array1<f64>, Error> {
        let counts: Vec<_> = (1..self.problem().choice_count())
            .map(|wanted| move |_, choice| f64::from(choice == wanted))
            .collect();
        let others =
            self.long_run_means(start, &counts.iter().map(|count| count as Amount<'_>).collect::<Vec<_>>())?;
        let shares = std::iter::once(1.0 - others.iter().sum::<f64>()).chain(others);
        Ok(shares.map(|share| share.max(0.0)).collect())
    }

    /// The discounted sum of an amount over an infinite horizon, from a distribution over states and points.
    pub(crate) fn discounted_total(
        &self,
        start: &[f64],
        discount: f64,
        amount: Amount<'_>,
    ) -> Result<f64, Error> {
        if discount == 1.0 {
            let by_state = self.policy().margins(start).shares;
            let starts: Vec<usize> = (0..by_state.len()).filter(|&state| by_state[state] > 0.0).collect();
            return Ok(dot(start, &self.totals_until(&starts, |_| false, amount)?));
        }
        let mut totals = self.mean_amounts(&self.probabilities, amount);
        let constant = GridSystem::new(self.problem())?.solve(
            Policy { discount, ..self.policy() },
            &mut totals,
            1e-12,
        )?;
        Ok(dot(start, &totals) + constant * sum(start))
    }

    /// The long-run means of some amounts, to 10⁻⁶ of the largest of each.
    pub(crate) fn long_run_means(&self, start: &[f64], amounts: &[Amount<'_>]) -> Result<Vec<f64>, Error> {
        let (problem, width) = (self.problem(), self.grid.width());
        let flow = Flow { primitives: &self.primitives, probabilities: &self.averaged_probabilities() };
        let by_state = self.policy().margins(start).shares;
        flow.check_long_run(&by_state)?;
        let classes = flow.closed_classes(&by_state).classes;
        let (policy, mut system) =
            (Policy { discount: 1.0 - STOPPING_RATE, ..self.policy() }, GridSystem::new(problem)?);
        let from_start = |values: &[f64]| dot(start, values);
        let mut average = |values: &mut Vec<f64>| -> Result<(), Error> {
            let constant = system.solve(policy, values, 1e-10)?;
            for value in values {
                *value = (*value + constant) * STOPPING_RATE;
            }
            Ok(())
        };
        let too_slow = Error::NoLongRun { reason: "the states mix too slowly to find it" };
        let mut outside = vec![1.0; problem.state_count() * width];
        for &state in classes.iter().flatten() {
            outside[part(state, width)].fill(0.0);
        }
        let mut least_runs = 1;
        while from_start(&outside) > 0.1 * TOLERANCE && least_runs < MOST_RUNS {
            average(&mut outside)?;
            least_runs += 1;
        }
        if least_runs == MOST_RUNS {
            return Err(too_slow);
        }
        let mean = |amount: &Amount<'_>| {
            let mut shares = self.mean_amounts(&self.probabilities, amount);
            let options = (0..problem.state_count())
                .flat_map(|state| problem.rows_of_state(state).map(move |(choice, _)| (state, choice)));
            let tolerance = TOLERANCE
                * max_abs(&options.map(|(state, choice)| amount(state, choice)).collect::<Vec<_>>());
            if !tolerance.is_finite() {
                return Err(Error::NotFinite { value: tolerance });
            }
            for runs in 1..=MOST_RUNS {
                average(&mut shares)?;
                let is_level = |class: &Vec<usize>| {
                    let mut values = class.iter().flat_map(|&state| &shares[part(state, width)]);
                    values.all(|value| (value - shares[class[0] * width]).abs() <= tolerance)
                };
                // One more run takes the error far below its bound.
                if runs >= least_runs && classes.iter().all(is_level) {
                    return average(&mut shares).map(|()| from_start(&shares));
                }
            }
            Err(too_slow.clone())
        };
        amounts.iter().map(mean).collect()
    }

    /// As [`Solution::expected_total`](crate::Solution::expected_total), for a person whose first row is in `start`.
    ///
    /// # Errors
    /// As there. Its error is proved to be under 10⁻⁶ of the largest amount times the expected periods, or else it is [`Error::RareStop`].
    pub fn expected_total(
        &self,
        start: usize,
        stop: impl Fn(usize) -> bool,
        amount: impl Fn(usize, usize) -> f64,
    ) -> Result<f64, Error> {
        check_index("state", start, self.problem().state_count())?;
        let value =
            self.first_means(&self.totals_until(&[start], stop, amount)?).nth(start).unwrap_or(f64::NAN);
        if value.is_finite() { Ok(value) } else { Err(Error::NotFinite { value }) }
    }

    /// Those totals by state and point. They are zero but in the `starts`, which are in rising order.
    fn totals_until(
        &self,
        starts: &[usize],
        stop: impl Fn(usize) -> bool,
        amount: impl Fn(usize, usize) -> f64,
    ) -> Result<Vec<f64>, Error> {
        let (problem, width) = (self.problem(), self.grid.width());
        let totals = |ahead: &[f64], period: usize| {
            let policy = self.policy_in(period);
            let mut totals = self.mean_amounts(policy.probabilities, &amount);
            add_scaled(&mut totals, 1.0, &policy.look_ahead(ahead));
            totals
        };
        let mut ahead = vec![0.0; problem.state_count() * width];
        if problem.horizon() == Horizon::Infinite {
            let averaged = self.averaged_probabilities();
            let goes_on =
                Flow { primitives: &self.primitives, probabilities: &averaged }.until(starts, &stop)?;
            let mut probabilities = self.probabilities.clone();
            let by_state = probabilities.chunks_exact_mut(problem.choice_count() * width).zip(goes_on);
            by_state.filter(|own| !own.1).for_each(|(probabilities, _)| probabilities.fill(0.0));
            ahead = self.mean_amounts(&probabilities, &amount);
            if let Some(&value) = ahead.iter().find(|value| !value.is_finite()) {
                return Err(Error::NotFinite { value });
            }
            let policy =
                Policy { probabilities: &probabilities, discount: 1.0, goes_on: false, ..self.policy() };
            let (amounts, mut times, mut system) =
                (ahead.clone(), vec![1.0; ahead.len()], GridSystem::new(problem)?);
            system
                .solve(policy, &mut ahead, 1e-10)
                .and(system.solve(policy, &mut times, 1e-3))
                .map_err(|_| Error::RareStop)?;
            let error = error_by_time(|values| policy.look_ahead(values), &amounts, &ahead, &times, 1e-15);
            error.filter(|&error| error <= TOLERANCE * max_abs(&amounts)).ok_or(Error::RareStop)?;
        }
        for period in (1..problem.layout().periods()).rev() {
            ahead = totals(&ahead, period);
            ahead
                .chunks_exact_mut(width)
                .enumerate()
                .filter(|row| stop(row.0))
                .for_each(|row| row.1.fill(0.0));
        }
        let mut totals = totals(&ahead, 0);
        // An amount need not be finite where nobody comes.
        for (state, row) in totals.chunks_exact_mut(width).enumerate() {
            if starts.binary_search(&state).is_err() {
                row.fill(0.0);
            }
        }
        Ok(totals)
    }
}
