//! Models whose shocks sit inside the payoffs.

mod contest;
mod draws;
mod group;
mod integration;
mod model;
mod table;
mod writer;

pub use integration::{Contribution, Integration};
pub(crate) use model::Separated;
pub use model::{NonSeparableModel, Payoff};
pub(crate) use table::PayoffTable;
pub use table::{RandomPayoff, StatePayoffs};
pub(crate) use writer::PayoffWriter;
