//! Maximum likelihood and simulated moments for dynamic discrete choice models.
//!
//! The log likelihood of the choices is Σ n(x, j)·ln p(j | x; θ), where n are the counts and p
//! comes from solving the model at θ. [`Likelihood`] computes it and its gradient, [`Nfxp`]
//! maximises it, and a [`Fit`] holds the result. [`Smm`] matches simulated moments instead.
//!
//! ```
//! use ddc_core::Model;
//! use ddc_fit::{Nfxp, StandardErrors};
//! use ddc_models::Bus;
//!
//! let bus = Bus::group4().compile()?;
//! let counts = Bus::group4_counts(&bus)?;
//! let fit = Nfxp::new(&bus, &counts).standard_errors(StandardErrors::Bhhh).run()?;
//! println!("{fit}");
//! assert!((fit.estimate("RC")?.value - 10.0749).abs() < 1e-4);
//! # Ok::<(), ddc_fit::Error>(())
//! ```

mod coordinates;
mod criterion;
mod data;
mod diagnosis;
mod error;
#[allow(clippy::missing_errors_doc, reason = "only `engine` exports its functions")]
mod estimation;
#[allow(clippy::missing_errors_doc, reason = "`engine` exports most of its functions")]
mod filter;
mod fit;
mod identification;
mod likelihood;
#[allow(clippy::missing_errors_doc, reason = "`engine` exports some of its functions")]
mod moments;
mod monte_carlo;
mod nfxp;
#[allow(clippy::missing_errors_doc, reason = "only `engine` exports its functions")]
mod optimiser;
#[allow(clippy::missing_errors_doc, reason = "only `engine` exports its functions")]
mod predictor;
mod setup;
#[doc(hidden)]
pub mod text;
mod types;
mod warning;

pub use data::{Data, Transitions};
pub use diagnosis::{Diagnosis, GradientCheck};
pub use error::Error;
pub use estimation::{Maximiser, StandardErrors};
pub use filter::{Filter, ShockPaths};
pub use fit::{CcpReport, ChoiceShares, Estimate, Fit, Restriction, Test};
pub use likelihood::{Gradient, Likelihood};
pub use moments::{MatchedMoment, Moment, MomentFit, MomentWeights, Records, Smm};
pub use monte_carlo::{MonteCarlo, Replication, Study, StudySummary};
pub use nfxp::{Nfxp, ProfilePoint};
pub use optimiser::{Search, Stop};
pub use types::{LatentTypes, TypeProbabilities};
pub use warning::Warning;

/// What the library's other estimators are built on. It is no part of the public interface.
#[doc(hidden)]
pub mod engine {
    pub use crate::estimation::{
        ByPerson, Context, Controls, Edit, Estimation, Inference, Maximisation, Method, Outcomes, Summed,
    };
    pub use crate::filter::{GRID_TOLERANCE, Histories};
    pub use crate::likelihood::tiles::{differentiate, log_likelihood, write_logs};
    pub use crate::likelihood::{Scores, weighted_products};
    pub use crate::moments::{Matching, RecordBlock, RecordTable, Simulator, Variable};
    pub use crate::optimiser::{Maximum, Objective, Optimiser, solve_information};
    pub use crate::predictor::{Future, Observed, OnCells, Predictor};
}
