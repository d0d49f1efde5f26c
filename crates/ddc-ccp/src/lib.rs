//! Estimates a dynamic discrete choice model without solving it, from conditional choice
//! probabilities (CCPs).
//!
//! Choice probabilities p reveal the differences between a state's choice values (Hotz and Miller,
//! 1993), and so the gap between the state's value and that of any one choice:
//!
//! ```text
//! V(x) = v(x, j) + ψⱼ(p(x))          under logit shocks, ψⱼ = −ln pⱼ
//! ```
//!
//! Given CCPs from a [`FirstStage`], future values are therefore sums of utilities and of ψ, in one
//! of several [`Representation`]s. [`Ccp`] maximises the likelihood of the choices under those
//! values, and may then update the CCPs and go on.
//!
//! ```
//! use ddc_ccp::Ccp;
//! use ddc_core::Model;
//! use ddc_models::Bus;
//!
//! let bus = Bus::group4().compile()?;
//! let fit = Ccp::new(&bus, &Bus::group4_counts(&bus)?).run()?;
//! assert!((fit.estimate("RC")?.value - 10.0749).abs() < 1e-4);
//! # Ok::<(), ddc_fit::Error>(())
//! ```

mod ccps;
mod design;
mod differences;
mod doubts;
mod estimator;
mod first_stage;
mod frontier;
mod inversion;
mod method;
mod paths;
mod pseudo;
mod representation;
mod steps;
mod terms;

pub use differences::{invert, invert_policy, value_differences};
pub use estimator::{Ccp, Steps, Update};
pub use first_stage::{FirstStage, FittedFirstStage};
pub use representation::Representation;
