//! Long-run shares and expected totals, with the persistent shocks followed along the way.

use ddc_core::Horizon;
use ddc_core::engine::Law;
use ddc_math::slice::add_scaled;
use ndarray::Array1;

use super::SerialSolution;
use super::bellman::Bellman;
use super::system::{GridSystem, Policy};
use crate::Error;
use crate::error::check_index;
use crate::outcomes::{Flow, initial_distribution};
use crate::solution::part;

/// Each run of the chain stops at this rate.
const STOPPING_RATE: f64 = 1e-5;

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

    /// As [`Solution::long_run_choice_shares`](crate::Solution::long_run_choice_shares).
    ///
    /// # Errors
    /// [`Error::NoLongRun`] if the problem ends, or the chain takes more than about 10⁵ periods to mix.
    pub fn long_run_choice_shares(&self) -> Result<Array1<f64>, Error> {
        let (problem, start) = (self.problem(), initial_distribution(self.problem()));
        let policy = Policy { discount: 1.0 - STOPPING_RATE, ..self.policy() };
        let averaged = || policy.averaged(&self.grid.distribution(Law::stationary_sd));
        let finite = problem.horizon() != Horizon::Infinite;
        Flow {
            primitives: &self.primitives,
            probabilities: &if finite { Default::default() } else { averaged() },
        }
        .check_long_run(&start)?;
        let mut system = GridSystem::new(problem)?;
        let share = |wanted: usize| {
            let (mut shares, mut last) =
                (self.mean_amounts(&self.probabilities, |_, choice| f64::from(choice == wanted)), f64::NAN);
            for _ in 0..30 {
                let constant = system.solve(policy, &mut shares, 1e-10)?;
                shares.iter_mut().for_each(|share| *share = (*share + constant) * STOPPING_RATE);
                let share: f64 =
                    self.first_means(&shares).zip(&start).map(|(share, weight)| share * weight).sum();
                if (share - std::mem::replace(&mut last, share)).abs() <= 1e-9 {
                    return Ok(share.max(0.0));
                }
            }
            Err(Error::NoLongRun { reason: "the states mix too slowly to find it" })
        };
        let others = (1..problem.choice_count()).map(share).collect::<Result<Vec<_>, _>>()?;
        Ok(std::iter::once((1.0 - others.iter().sum::<f64>()).max(0.0)).chain(others).collect())
    }

    /// As [`Solution::expected_total`](crate::Solution::expected_total), for a person whose first row is in `start`.
    ///
    /// # Errors
    /// As there.
    pub fn expected_total(
        &self,
        start: usize,
        stop: impl Fn(usize) -> bool,
        amount: impl Fn(usize, usize) -> f64,
    ) -> Result<f64, Error> {
        let (problem, width) = (self.problem(), self.grid.width());
        check_index("state", start, problem.state_count())?;
        let (len, mut bellman) = (problem.state_count() * problem.choice_count() * width, Bellman::default());
        bellman.start(&self.primitives, &self.support);
        let mut totals = |ahead: &[f64], period: usize| {
            let probabilities = &self.probabilities[part(period, len)];
            let mut totals = self.mean_amounts(probabilities, &amount);
            bellman.look_ahead(&self.primitives, &self.grid, ahead);
            bellman.add_future(&self.primitives, probabilities, 1.0, &mut totals);
            totals
        };
        let mut ahead = vec![0.0; problem.state_count() * width];
        if problem.horizon() == Horizon::Infinite {
            let averaged = self.policy().averaged(&self.grid.distribution(Law::stationary_sd));
            let goes_on =
                Flow { primitives: &self.primitives, probabilities: &averaged }.until(start, &stop)?;
            let mut probabilities = self.probabilities.clone();
            let by_state = probabilities.chunks_exact_mut(problem.choice_count() * width).zip(goes_on);
            by_state.filter(|own| !own.1).for_each(|(probabilities, _)| probabilities.fill(0.0));
            ahead = self.mean_amounts(&probabilities, &amount);
            if let Some(&value) = ahead.iter().find(|value| !value.is_finite()) {
                return Err(Error::NotFinite { value });
            }
            let policy =
                Policy { probabilities: &probabilities, discount: 1.0, goes_on: false, ..self.policy() };
            GridSystem::new(problem)?.solve(policy, &mut ahead, 1e-10)?;
        }
        for period in (1..problem.layout().periods()).rev() {
            ahead = totals(&ahead, period);
            ahead
                .chunks_exact_mut(width)
                .enumerate()
                .filter(|row| stop(row.0))
                .for_each(|row| row.1.fill(0.0));
        }
        let value = self.first_means(&totals(&ahead, 0)).nth(start).unwrap_or(f64::NAN);
        if value.is_finite() { Ok(value) } else { Err(Error::NotFinite { value }) }
    }
}
