//! From a model and a sample to the log likelihood and its derivatives.
//!
//! Person i, of weight wᵢ, is of type s with probability πᵢₛ. The log likelihood is
//!
//! ```text
//! Σᵢ wᵢ·ln Σₛ πᵢₛ·Πₜ pₛ(outcomeᵢₜ)·fₛ(moveᵢₜ)
//! ```
//!
//! where an outcome is a choice in a state, with any wage, and a move is a transition that is observed. A `Predictor`
//! gives one type's pₛ, and `Dynamics` its fₛ. The gradient is that of the counts weighted by the posterior type
//! probabilities (Fisher's identity), so each type needs one solve and one adjoint, as a model alone does.

mod counts;
mod data;
mod dynamics;
mod filter;
mod forecast;
mod full;
mod hidden;
mod labels;
mod mixture;
mod pieces;
mod predictor;
mod products;
mod random_coefficients;
mod raw;
mod scores;
mod setup;
mod shared_moves;
mod simulated_types;
mod structure;
pub(crate) mod tiles;
mod types;

pub use counts::{Gradient, Likelihood};
pub use data::{Data, Sample};
pub use filter::{Filter, GRID_TOLERANCE, Histories, ShockPaths, shock_paths};
pub(crate) use forecast::Forecast;
pub use forecast::Predictions;
pub use full::FullLikelihood;
pub(crate) use full::Terms;
pub use hidden::HiddenStates;
use pieces::Pieces;
pub(crate) use predictor::FullSolution;
pub use predictor::{Aside, Context, Future, Grid, Observed, OnCells, Outcomes, Prediction, Predictor};
pub use products::ByPerson;
pub(crate) use products::{Products, by_cluster};
pub(crate) use random_coefficients::Nodes;
pub use random_coefficients::{PersonCoefficients, RandomCoefficients};
pub use raw::{Evidence, HiddenPanel, RawLikelihood};
pub(crate) use setup::{Resample, SeenMoves, Setup, Specification, impossible_moves};
pub use shared_moves::shared_moves;
pub use simulated_types::SimulatedTypes;
pub(crate) use structure::Structure;
pub use types::{LatentTypes, TypeModels, TypeProbabilities, TypeShares};
