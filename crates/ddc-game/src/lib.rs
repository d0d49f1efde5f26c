//! Dynamic games of incomplete information: Markov perfect equilibria, their estimation, and counterfactuals.
//!
//! Each period all players see the state and their own shocks, and choose at once. A *view* x is a state as one player faces it. With
//! choice values v, the shocks give each view's choice probabilities P and its Emax S. An equilibrium is a fixed point of
//!
//! Φ(θ, v)(x, a) = Σᵣ P(r | x)·[π(x, a, r) + β·Σᵧ T(y | x, a, r)·S(y)],
//!
//! where r is the rivals' choices, π the payoff, β the discount, and T the distribution of the player's next view y.
//!
//! ```
//! use ddc_core::Logit;
//! use ddc_game::{EstimatedGame, Game, GameEstimator, GameOutcome, GameScenario, GameSimulation, GameSolver};
//!
//! let game = ddc_models::EntryGame::five_firms().compile()?;
//! let equilibrium = GameSolver::new().solve(&game, &game.parameters().values(), &Logit)?;
//! let markets = GameSimulation::new(800, 5).run(&equilibrium)?;
//! let fit = GameEstimator::new(&game, &markets).run()?;
//!
//! let firms = GameOutcome::by_player(&game, |_, _, is_active| f64::from(is_active))?;
//! let without_rivalry = GameScenario::new(&game).set("rivals", 0.0).long_run("firms", &firms);
//! println!("{}", EstimatedGame::new(&game, &fit)?.with_quantities(&[without_rivalry])?);
//! # Ok::<(), ddc_game::Error>(())
//! ```

mod compile;
mod compiled;
mod equilibrium;
mod error;
mod estimate;
mod game;
mod markets;
mod operator;
mod questions;
mod simulation;
mod solve;
mod splits;
mod structure;
mod types;

pub use compile::GameCompiler;
pub use compiled::{CompiledGame, View};
pub use equilibrium::Equilibrium;
pub use error::Error;
pub use estimate::{EstimatedGame, GameEstimator, GameMethod};
pub use game::{Game, GameState, StateOf};
pub use markets::{MarketRow, Markets, MarketsBuilder};
pub use questions::{Answers, GameOutcome, GameQuantity, GameScenario};
pub use simulation::GameSimulation;
pub use solve::{Branch, Equilibria, EquilibriumMethod, GameSolver, Stability};
pub use types::MarketTypes;
