//! Finding equilibria, judging their stability, and following them as parameters change.

mod branch;
mod newton;
mod search;
mod stability;

use std::sync::Arc;

pub use branch::Branch;
pub(crate) use branch::{Care, follow, settle};
use ddc_core::{Policy, Shocks};
use ddc_math::slice::max_abs;
use ddc_optim::Damping;
pub(crate) use newton::newton;
pub use search::Equilibria;
pub use stability::Stability;

use crate::operator::{EXACT, Jacobian, Motion, Play, Primitives, Valuation, choices_at, minus, moved};
use crate::structure::Structure;
use crate::{CompiledGame, Equilibrium, Error, Game};

/// Once a best reply changes no probability by more than this, Newton's method finishes.
const NEAR: f64 = 1e-4;

/// Choice values at some parameters, under some shocks.
#[derive(Clone, Debug)]
pub(crate) struct Point {
    pub(crate) primitives: Arc<Primitives>,
    pub(crate) play: Arc<Play>,
    pub(crate) shocks: Arc<dyn Shocks>,
}

impl Point {
    pub(crate) fn new(
        structure: &Arc<Structure>,
        shocks: &Arc<dyn Shocks>,
        theta: &[f64],
        values: Vec<f64>,
    ) -> Result<Self, Error> {
        let play = Play::new(structure, &**shocks, values)?;
        Ok(Self { primitives: Primitives::new(structure, theta)?, play, shocks: shocks.clone() })
    }

    pub(crate) fn structure(&self) -> &Arc<Structure> {
        &self.play.structure
    }

    pub(crate) fn theta(&self) -> &[f64] {
        &self.primitives.theta
    }

    pub(crate) fn with_values(&self, values: Vec<f64>) -> Result<Self, Error> {
        Ok(Self { play: Play::new(self.structure(), &*self.shocks, values)?, ..self.clone() })
    }

    pub(crate) fn with_theta(&self, theta: &[f64]) -> Result<Self, Error> {
        Ok(Self { primitives: Primitives::new(self.structure(), theta)?, ..self.clone() })
    }

    pub(crate) fn probabilities_at(&self, values: &[f64]) -> Result<Vec<f64>, Error> {
        Ok(choices_at(self.structure(), &*self.shocks, values)?.probabilities().to_vec())
    }

    pub(crate) fn residual(&self) -> Vec<f64> {
        self.play.residual(&self.primitives)
    }

    pub(crate) fn valuation(&self) -> Result<Valuation, Error> {
        Valuation::new(&self.primitives, &self.play)
    }

    pub(crate) fn jacobian(&self) -> Result<Jacobian, Error> {
        self.valuation().map(Jacobian::new)
    }

    pub(crate) fn motion(&self) -> Motion {
        Motion { primitives: self.primitives.clone(), play: self.play.clone() }
    }

    /// The same strategies, with each view's values shifted to what those are worth.
    pub(crate) fn with_true_levels(&self) -> Result<Self, Error> {
        let valuation = self.valuation()?;
        let shifts =
            minus(&valuation.view_values(&valuation.option_values(EXACT)?), self.play.choices.emax());
        let structure = self.structure();
        let shifted = |option: usize| {
            if structure.is_available[option] {
                self.play.values[option] + shifts[option / structure.choices]
            } else {
                0.0
            }
        };
        self.with_values((0..structure.options()).map(shifted).collect())
    }
}

/// A point that meets the conditions, and the iterations that led to it.
#[derive(Clone, Debug)]
pub(crate) struct Solved {
    pub(crate) point: Point,
    pub(crate) iterations: usize,
}

/// Values by option at which the shocks give the probabilities of a policy.
pub(crate) fn values_of(
    structure: &Structure,
    shocks: &dyn Shocks,
    policy: &Policy,
) -> Result<Vec<f64>, Error> {
    let values = ddc_ccp::invert_policy(&structure.view_model, &[], shocks, policy)?;
    Ok(values.iter().map(|&value| if value.is_finite() { value } else { 0.0 }).collect())
}

/// How a [`GameSolver`] goes from its start to an equilibrium.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum EquilibriumMethod {
    /// All players value the present strategies, and move part of the way to their best replies. The part starts at one half, and shrinks if
    /// play cycles. Newton's method adds the last digits.
    #[default]
    BestReplies,
    /// Newton's method on the choice values. It needs a nearer start, and also reaches equilibria that best replies leave.
    Newton,
}

/// Finds Markov perfect equilibria. A game may have several: [`solve`](Self::solve) gives the one that its start leads to, and
/// [`search`](Self::search) looks for others. The players of a [group](Game::group) share one strategy.
///
/// | Setting | Default |
/// |---|---|
/// | [`method`](Self::method) | best replies |
/// | [`start`](Self::start) | all choices have equal values |
/// | [`max_iterations`](Self::max_iterations) | 5,000 best replies, or 100 Newton steps |
///
/// It stops when the conditions hold to 10⁻¹³ of the largest value of a choice that is ever made.
///
/// ```
/// use ddc_game::{Game, GameSolver, GameState};
///
/// let game = ddc_models::EntryGame::five_firms().compile()?;
/// let equilibrium = GameSolver::new().solve(&game, &game.parameters().values(), &ddc_core::Logit)?;
/// let enters = equilibrium.choice_probabilities(&GameState::new(4, [false; 5]), 0)?[1];
/// assert!(enters > 0.5 && equilibrium.stability()?.is_stable());
/// # Ok::<(), ddc_game::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct GameSolver {
    method: EquilibriumMethod,
    start: Option<Policy>,
    max_iterations: Option<usize>,
    seed: u64,
}

impl GameSolver {
    /// With the defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the method.
    #[must_use]
    pub fn method(self, method: EquilibriumMethod) -> Self {
        Self { method, ..self }
    }

    /// Starts from these probabilities, which are a policy of the game's [`views`](CompiledGame::views). Those of available choices must be positive.
    #[must_use]
    pub fn start(self, policy: &Policy) -> Self {
        Self { start: Some(policy.clone()), ..self }
    }

    /// Gives up after so many iterations.
    #[must_use]
    pub fn max_iterations(self, iterations: usize) -> Self {
        Self { max_iterations: Some(iterations), ..self }
    }

    /// The seed of the random starts of a [`search`](Self::search).
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    fn first_point<G: Game>(
        &self,
        game: &CompiledGame<G>,
        theta: &[f64],
        shocks: &dyn Shocks,
    ) -> Result<Point, Error> {
        let structure = game.structure();
        let values = match &self.start {
            Some(policy) => values_of(structure, shocks, policy)?,
            None => vec![0.0; structure.options()],
        };
        Point::new(structure, &shocks.boxed().into(), theta, values)
    }

    fn run(&self, method: EquilibriumMethod, start: Point) -> Result<Solved, Error> {
        match method {
            EquilibriumMethod::BestReplies => best_replies(start, self.max_iterations.unwrap_or(5000)),
            EquilibriumMethod::Newton => {
                newton(start.with_true_levels()?, self.max_iterations.unwrap_or(100))
            }
        }
    }

    /// An equilibrium at these parameters.
    ///
    /// # Errors
    /// If the game is invalid there, the shocks or the start do not fit it, or [`Error::NoEquilibrium`].
    pub fn solve<G: Game>(
        &self,
        game: &CompiledGame<G>,
        theta: &[f64],
        shocks: &dyn Shocks,
    ) -> Result<Equilibrium<G>, Error> {
        Ok(Equilibrium::new(game, self.run(self.method, self.first_point(game, theta, shocks)?)?))
    }
}

/// The equilibrium that Newton's method reaches from a point, or else the one that best replies do.
pub(crate) fn equilibrium_near(point: Point) -> Result<Point, Error> {
    Ok(newton(point.clone(), 50).or_else(|_| best_replies(point, 1000))?.point)
}

fn best_replies(mut point: Point, limit: usize) -> Result<Solved, Error> {
    let (mut damping, mut near) = (Damping::default(), NEAR);
    for iterations in 1..=limit {
        // The first valuation sets the level of the values. Later ones only correct it, so they may be rough.
        let replies = point.valuation()?.option_values(if iterations == 1 { 1e-6 } else { 1e-2 })?;
        let change = minus(&point.probabilities_at(&replies)?, point.play.probabilities());
        if max_abs(&change) <= near {
            match newton(point.with_values(replies.clone())?, 8) {
                Ok(solved) => return Ok(Solved { iterations: iterations + solved.iterations, ..solved }),
                // Play is only passing slowly by.
                Err(_) => near *= 0.1,
            }
        }
        let part = 0.5 * damping.length_of(&change);
        point = point.with_values(moved(&point.play.values, part, &minus(&replies, &point.play.values)))?;
    }
    let residual = max_abs(&point.residual()) / point.play.size();
    Err(Error::NoEquilibrium { method: "best replies", iterations: limit, residual })
}
