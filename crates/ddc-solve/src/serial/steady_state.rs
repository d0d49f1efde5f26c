//! The long-run distribution over states and points, by aggregation (Takahashi, 1975).
//!
//! Given the distribution of the shocks in each state, the states alone are a chain whose long run can be found exactly. A few periods of the whole
//! chain then correct the shocks. So the rounds converge as fast as the shocks forget, however slowly the states mix.

use ddc_core::engine::{Law, Random, categorical};
use ddc_math::slice::sum;

use super::{SerialSolution, persistent};
use crate::Error;
use crate::outcomes::Flow;
use crate::solution::part;

const PERIODS_IN_ROUND: usize = 8;
const MOST_ROUNDS: usize = 20_000;
/// Of the total change in a round, over the least part of a shock that a round forgets.
const TOLERANCE: f64 = 1e-11;

/// Where people come from who are in a steady state.
pub(crate) struct Arrivals {
    /// By state and point: the shocks of the period before, after any reset.
    rows: Vec<f64>,
    /// By shock and point.
    points: Vec<f64>,
    laws: Vec<Law>,
}

impl SerialSolution {
    /// The long run, by state and point, of people who start with this distribution of states.
    pub(crate) fn steady_state(&self, start: &[f64]) -> Result<Vec<f64>, Error> {
        let (policy, width) = (self.policy(), self.grid.width());
        let flow = Flow { primitives: &self.primitives, probabilities: &self.averaged_probabilities() };
        flow.check_long_run(start)?;
        let (start, classes) = (policy.first_rows(start), flow.closed_classes(start).classes);
        let mut by_class = vec![0.0; self.problem().state_count()];
        for (class, probability) in classes.iter().zip(self.absorption(&start, &classes)?) {
            by_class[class[0]] = probability;
        }
        let persistence =
            persistent(&self.primitives).laws().map(|law| law.persistence.abs()).fold(0.0, f64::max);
        let target = (TOLERANCE * (1.0 - persistence.powi(PERIODS_IN_ROUND as i32))).max(1e-14);
        let (mut shares, mut last_change) = (policy.first_rows(&by_class), f64::INFINITY);
        for _ in 0..MOST_ROUNDS {
            let probabilities = policy.margins(&shares).probabilities;
            let by_state = Flow { probabilities: &probabilities, ..flow }.long_run(&by_class)?;
            let mut aggregated = policy.conditional(&shares);
            for (at, share) in aggregated.iter_mut().enumerate() {
                *share *= by_state[at / width];
            }
            let later = (0..PERIODS_IN_ROUND).fold(aggregated, |shares, _| policy.advance(&shares));
            let change: f64 = later.iter().zip(&shares).map(|(new, old)| (new - old).abs()).sum();
            // The long run of a large chain has an error of its own, which sets a floor.
            if change <= target || change <= 1e3 * target && change >= last_change {
                return Ok(later);
            }
            (shares, last_change) = (later, change);
        }
        Err(Error::NoLongRun { reason: "the persistent shocks mix too slowly to find it" })
    }

    /// The probability of ending in each closed class.
    fn absorption(&self, start: &[f64], classes: &[Vec<usize>]) -> Result<Vec<f64>, Error> {
        let width = self.grid.width();
        let inside = |class: &Vec<usize>| class.iter().map(|&state| sum(&start[part(state, width)])).sum();
        let mut probabilities: Vec<f64> = classes.iter().map(inside).collect();
        if classes.len() == 1 {
            probabilities[0] = 1.0;
        } else if sum(&probabilities) < 1.0 - 1e-12 {
            let counts: Vec<_> = classes
                .iter()
                .map(|class| |state, _| f64::from(class.binary_search(&state).is_ok()))
                .collect();
            probabilities =
                self.long_run_means(start, &counts.iter().map(|count| count as _).collect::<Vec<_>>())?;
        }
        let total: f64 = probabilities.iter().map(|probability| probability.max(0.0)).sum();
        Ok(probabilities.iter().map(|probability| probability.max(0.0) / total).collect())
    }

    /// The distribution over states and points of some people in the steady state, from that of their states.
    pub(crate) fn settled_rows(&self, by_state: &[f64]) -> Result<Vec<f64>, Error> {
        let by_state = &by_state[..self.problem().state_count()];
        let mut rows = self.policy().conditional(&self.steady_state(by_state)?);
        for (at, share) in rows.iter_mut().enumerate() {
            *share *= by_state[at / self.grid.width()];
        }
        Ok(rows)
    }

    /// Where such people come from.
    pub(crate) fn arrivals(&self, by_state: &[f64]) -> Result<Arrivals, Error> {
        let (policy, shares) = (self.policy(), self.steady_state(&by_state[..self.problem().state_count()])?);
        Ok(Arrivals {
            rows: policy.conditional(&policy.arrivals(&shares)),
            points: self.support.points.clone(),
            laws: persistent(&self.primitives).laws().collect(),
        })
    }
}

impl Arrivals {
    /// Draws the persistent shocks of a person in this state.
    pub(crate) fn draw(&self, state: usize, random: &mut Random) -> Vec<f64> {
        let width = self.points.len() / self.laws.len();
        let point = categorical(self.rows[part(state, width)].iter().copied(), random);
        let earlier = self.points[point..].iter().step_by(width);
        self.laws.iter().zip(earlier).map(|(law, &earlier)| law.draw(Some(earlier), random)).collect()
    }
}
