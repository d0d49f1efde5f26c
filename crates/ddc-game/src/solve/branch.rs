//! Following an equilibrium along a straight line of parameters.
//!
//! Each step predicts the values by the tangent J⁻¹·∂Φ/∂θ, and corrects them by Newton's method. A step is taken only if it is short in the
//! probabilities and the tangents at both its ends predict the other end, so that it does not land on another branch. Where the steps shrink to
//! nothing and J is singular, the branch folds back. Where a real eigenvalue of the best replies crosses 1 and the branch goes on, others split off.

use super::stability::{Census, is_singular};
use super::{Point, Solved, newton};
use crate::operator::{Jacobian, gap, minus, moved};
use crate::{Equilibrium, Error, Game};

/// The most that a probability may change in one step.
const LONGEST: f64 = 0.1;
/// A prediction may miss by this part of the step's change, plus this much.
const MISS: f64 = 0.2;
const NEGLIGIBLE: f64 = 1e-4;
/// The longest step across a split, as a part of the whole way.
const AT_SPLIT: f64 = 1e-3;

/// An equilibrium that was reached continuously from another. [`Equilibrium::follow`] has an example.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Branch<G: Game> {
    /// The equilibrium at the end.
    pub equilibrium: Equilibrium<G>,
    /// The parameters at which other equilibria branch off on the way, in order.
    pub splits: Vec<Vec<f64>>,
}

/// How much trouble is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Care {
    /// For a trial point of a search, which can try a nearer one. It gives up early.
    Trial,
    /// It finds where a branch folds.
    Folds,
    /// It also looks for splits.
    Splits,
}

pub(crate) struct Followed {
    pub(crate) end: Solved,
    pub(crate) splits: Vec<Vec<f64>>,
}

/// An equilibrium on the way.
struct Station {
    solved: Solved,
    jacobian: Jacobian,
    tangent: Vec<f64>,
}

impl Station {
    fn new(solved: Solved, direction: &[f64]) -> Result<Self, Error> {
        let jacobian = solved.point.jacobian()?;
        Ok(Self { tangent: jacobian.tangent(direction, None, 1e-4)?, jacobian, solved })
    }

    fn prediction(&self, step: f64) -> Vec<f64> {
        moved(&self.solved.point.play.values, step, &self.tangent)
    }

    fn probabilities(&self) -> &[f64] {
        self.solved.point.play.probabilities()
    }

    fn census(&self, care: Care) -> Result<Option<Census>, Error> {
        (care == Care::Splits).then(|| Census::of(&self.jacobian)).transpose()
    }

    /// The station at the parameters of `there`, a step further on, if it is surely on this branch.
    fn advance(&self, there: &Point, step: f64, direction: &[f64]) -> Option<Self> {
        let predicted = there.with_values(self.prediction(step)).ok()?;
        let change = gap(predicted.play.probabilities(), self.probabilities());
        if change > LONGEST {
            return None;
        }
        let is_close = |guess: &[f64], truth: &[f64]| gap(guess, truth) <= MISS * change + NEGLIGIBLE;
        let solved = newton(predicted.clone(), 8).ok()?;
        if !is_close(predicted.play.probabilities(), solved.point.play.probabilities()) {
            return None;
        }
        let next = Self::new(solved, direction).ok()?;
        is_close(&there.probabilities_at(&next.prediction(-step)).ok()?, self.probabilities()).then_some(next)
    }
}

/// The equilibrium that Newton's method reaches from values that are meant to be near one.
pub(crate) struct Settled {
    pub(crate) solved: Solved,
    /// Whether the first step foretold it, as it does within an equilibrium's own basin.
    pub(crate) is_near: bool,
    /// The largest change of a probability.
    pub(crate) change: f64,
}

pub(crate) fn settle(start: Point) -> Result<Settled, Error> {
    let solved = newton(start.clone(), 100)?;
    let reached = solved.point.play.probabilities();
    let change = gap(start.play.probabilities(), reached);
    let foretells = || {
        let step = start.jacobian().ok()?.solve(&start.residual(), None, 1e-6).ok()?;
        let foretold = start.probabilities_at(&moved(&start.play.values, 1.0, &step)).ok()?;
        Some(gap(&foretold, reached) <= 0.5 * gap(&foretold, start.play.probabilities()))
    };
    let is_near = change <= 1e-3 || foretells() == Some(true);
    Ok(Settled { solved, is_near, change })
}

/// Follows an equilibrium to other parameters.
pub(crate) fn follow(start: &Point, to: &[f64], care: Care) -> Result<Followed, Error> {
    let (from, solved) = (start.theta(), Solved { point: start.clone(), iterations: 0 });
    if from == to {
        return Ok(Followed { end: solved, splits: Vec::new() });
    }
    let goal = start.with_theta(to)?;
    let direction = minus(to, from);
    let mut here = Station::new(solved, &direction)?;
    let mut census = here.census(care)?;
    let (shortest, most_steps) = if care == Care::Trial { (0.02, 16) } else { (1e-8, 5000) };
    let (mut part, mut step, mut iterations, mut splits) = (0.0, 1.0f64, 0, Vec::new());
    for _ in 0..most_steps {
        let is_last = step >= 1.0 - part;
        step = step.min(1.0 - part);
        let there =
            if is_last { goal.clone() } else { start.with_theta(&moved(from, part + step, &direction))? };
        let Some(next) = here.advance(&there, step, &direction) else {
            step *= 0.4;
            if step < shortest {
                break;
            }
            continue;
        };
        let next_census = next.census(care)?;
        if next_census.zip(census).is_some_and(|(now, before)| now.has_crossed_since(before)) {
            // A sharp turn can look like a split from afar.
            if step > AT_SPLIT {
                step *= 0.4;
                continue;
            }
            splits.push(moved(from, part + 0.5 * step, &direction));
        }
        iterations += next.solved.iterations;
        if is_last {
            return Ok(Followed { end: Solved { iterations, ..next.solved }, splits });
        }
        part += step;
        step *= (0.8 * LONGEST / gap(next.probabilities(), here.probabilities())).min(2.0);
        (here, census) = (next, next_census);
    }
    let place = start.structure().place(from, to, &moved(from, part, &direction));
    if care != Care::Trial && is_singular(&here.jacobian)? {
        return Err(Error::Fold { place, part });
    }
    Err(Error::LostBranch { place })
}
