//! Counterfactuals: what is asked, and how it is computed.
//!
//! A quantity is a formula in *means*. A mean is over the *members* of a population: a member is a latent type with one set of covariates and
//! one first period, and has a weight w(x) on each first state. For a measure m that is linear in the distribution of the first state,
//!
//! ```text
//! mean = Σ_members (Σₓ w(x))·m(member, w/Σₓ w(x)) / Σ_members Σₓ w(x).
//! ```
//!
//! [`scenario`], [`people`], [`questions`] and [`responses`] are what users call. The [`evaluator`] takes each member along each distinct
//! [`course`] of events once, and solves each [`stage`] of those once for it.

mod course;
mod curve_name;
mod either;
mod evaluator;
mod outcome;
mod people;
mod plan;
mod quantity;
mod questions;
mod responses;
mod scenario;
mod setting;
mod stage;
mod translator;
mod world;

pub use curve_name::CurveName;
pub use evaluator::{Doubts, Evaluator, Slopes, doubts, quantity_slopes};
pub use outcome::Outcome;
pub use people::{TypeMix, scenario_of_types};
pub use quantity::Quantity;
pub use responses::Response;
pub use scenario::Scenario;
pub(crate) use translator::missing;

use crate::Error;

fn invalid(reason: impl Into<String>) -> Error {
    Error::InvalidScenario { reason: reason.into() }
}
