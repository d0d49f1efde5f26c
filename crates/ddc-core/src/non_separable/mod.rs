//! Models whose shocks sit inside the payoffs.

mod contest;
mod contribution;
mod curve;
mod draws;
mod group;
mod integration;
mod marginal;
mod means;
mod model;
mod payoff;
mod table;
mod writer;

pub use contribution::{Contribution, Scratch};
pub(crate) use curve::DEFAULT_KNOTS;
pub use integration::Integration;
pub use marginal::Marginal;
pub use model::NonSeparableModel;
pub(crate) use model::Separated;
pub use payoff::Payoff;
pub(crate) use table::PayoffTable;
pub use table::{RandomPayoff, StatePayoffs};
pub(crate) use writer::PayoffWriter;
