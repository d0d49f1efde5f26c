//! What is asked of an equilibrium: outcomes, scenarios, and the quantities that join them.

mod answers;
mod outcome;
mod scenario;

pub use answers::Answers;
pub(crate) use answers::{Population, answer};
pub use outcome::GameOutcome;
pub use scenario::{GameQuantity, GameScenario};
