//! Where agents spend their time in the long run.

use ddc_math::slice::sum;
use ndarray::Array1;

use super::{check_distribution, initial_distribution};
use crate::system::{Direction, PolicySystem};
use crate::{Error, Solution};

/// The rates 1 − δ to try. A smaller one copes with slower mixing, but rounding then moves more
/// mass between closed classes: about 10⁻¹⁶/(1 − δ).
const STOPPING_RATES: [f64; 3] = [1e-6, 1e-9, 1e-12];
const STEPS_PER_RATE: usize = 12;
const TOLERANCE: f64 = 1e-9;

impl Solution {
    /// The share of time spent in each state in the long run, by agents who start in each of the
    /// model's initial states with equal probability.
    ///
    /// # Errors
    /// As [`long_run_distribution_from`](Self::long_run_distribution_from).
    pub fn long_run_distribution(&self) -> Result<Array1<f64>, Error> {
        let find = || self.long_run_distribution_from(&initial_distribution(self.problem()));
        self.long_run.as_ref().map_or_else(find, |known| known.get_or_init(find).clone())
    }

    /// The share of time spent in each state in the long run, to about 10⁻⁹. It exists also for a
    /// periodic chain. The start matters only if the chain has several closed classes.
    ///
    /// It is the limit of running the chain again and again for a geometric number of periods,
    /// each run being one linear solve: π ← (1 − δ)·π·(I − δ·P)⁻¹.
    ///
    /// # Errors
    /// [`Error::NoLongRun`] if the problem ends or the chain takes more than about 10¹² periods to
    /// mix; or an error for a `start` that is no distribution over the states.
    pub fn long_run_distribution_from(&self, start: &[f64]) -> Result<Array1<f64>, Error> {
        let problem = self.problem();
        check_distribution(problem, start)?;
        self.flow().check_long_run(start)?;
        let mut system = PolicySystem::new(problem, None)?;
        let mut distribution = start.to_vec();
        distribution.resize(problem.layout().state_len(), 0.0);
        let mut last = distribution.clone();
        for rate in STOPPING_RATES {
            system.set_dynamics(self.primitives.probabilities(), 1.0 - rate);
            system.factor(&self.probabilities)?;
            for _ in 0..STEPS_PER_RATE {
                system.solve(&self.probabilities, &mut distribution, Direction::Transposed)?;
                let scale = 1.0 / sum(&distribution);
                let mut change = 0.0;
                for (share, last) in distribution.iter_mut().zip(&mut last) {
                    *share = (*share * scale).max(0.0);
                    change += (*share - std::mem::replace(last, *share)).abs();
                }
                if change <= TOLERANCE {
                    distribution.truncate(problem.state_count());
                    return Ok(distribution.into());
                }
            }
        }
        Err(Error::NoLongRun { reason: "the states mix too slowly to find it" })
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
