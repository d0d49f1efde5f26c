//! Models whose shocks sit inside the payoffs.

mod contest;
mod draws;
mod group;
mod integration;
mod model;
mod table;

pub use integration::{Contribution, Integration};
pub(crate) use model::Separated;
pub use model::{NonSeparableModel, Payoff};
pub(crate) use table::{PayoffTable, PayoffWriter};
pub use table::{RandomPayoff, StatePayoffs};
