//! Choices without shocks.

use super::Shocks;
use crate::Error;
use crate::engine::{Derivatives, Evaluated, Evaluation, Random, Tile};

/// Values that differ by no more than this part of their size are equal, but for rounding.
const TIE: f64 = 1e-13;

/// No shocks at all: the agent takes the best choice, and each of several best ones equally often.
///
/// It serves solving, simulating and counterfactuals. Estimators refuse it, since its choices have no likelihood and do not move smoothly.
///
/// ```
/// use ddc_core::{NoShocks, Shocks};
/// assert_eq!(NoShocks.choice_probabilities(&[2.0, 1.0, 2.0])?, [0.5, 0.0, 0.5]);
/// assert_eq!(NoShocks.emax(&[2.0, 1.0, 2.0])?, 2.0);
/// # Ok::<(), ddc_core::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct NoShocks;

/// The choices of one state.
struct Contest {
    best: f64,
    winners: f64,
}

impl Contest {
    fn of(tile: Tile<'_>, lane: usize) -> Self {
        // Unlike `f64::max`, this keeps a NaN, so that it is reported.
        let higher = |best: f64, value: f64| if best >= value || best.is_nan() { best } else { value };
        let mut contest = Self { best: tile.state(lane).fold(f64::NEG_INFINITY, higher), winners: 1.0 };
        contest.winners = tile.state(lane).map(|value| contest.probability(value)).sum();
        contest
    }

    fn probability(&self, value: f64) -> f64 {
        f64::from(self.best - value <= TIE * self.best.abs()) / self.winners
    }
}

impl Shocks for NoShocks {
    fn name(&self) -> &'static str {
        "no"
    }

    fn boxed(&self) -> Box<dyn Shocks> {
        Box::new(*self)
    }

    fn check(&self, _: usize) -> Result<(), Error> {
        Ok(())
    }

    fn check_estimable(&self) -> Result<(), Error> {
        Err(super::invalid("without shocks a model can be solved and simulated, but not estimated".into()))
    }

    fn evaluate(&self, tile: Tile<'_>, out: Evaluation<'_>) {
        for lane in 0..tile.width() {
            let contest = Contest::of(tile, lane);
            out.emax[lane] = contest.best;
            for (choice, value) in tile.state(lane).enumerate() {
                out.probabilities[choice * tile.width() + lane] = contest.probability(value);
            }
        }
    }

    fn log_probability(&self, tile: Tile<'_>, lane: usize, choice: usize) -> f64 {
        Contest::of(tile, lane).probability(tile.values()[choice * tile.width() + lane]).ln()
    }

    fn differentiate(&self, _: Evaluated<'_>, _: &[f64], out: Derivatives<'_>) {
        out.in_values.fill(0.0);
    }

    fn draw_into(&self, shocks: &mut [f64], _: &mut Random) -> Result<(), Error> {
        shocks.fill(0.0);
        Ok(())
    }
}
