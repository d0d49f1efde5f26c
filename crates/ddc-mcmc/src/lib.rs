//! Bayesian estimation of dynamic discrete choice models, after Norets and Shimizu (2023),
//! "Semiparametric Bayesian Estimation of Dynamic Discrete Choice Models".
//!
//! The shocks are a [Gumbel mixture](ddc_mix) with an unknown number of components, so the
//! posterior shows what the data say without the logit's assumption. A [`Sampler`] draws from it
//! under a [`Prior`], and a [`Posterior`] holds the draws with their [`diagnostics`].
//! A model with persistent shocks takes the [`SerialSampler`], and any other density takes [`Hmc`].
//! A [`Profile`] finds identified sets without sampling, and an [`ExactSet`] finds those of two choices exactly.
//!
//! ```
//! use ddc_core::Model;
//! use ddc_fit::Nfxp;
//! use ddc_mcmc::Sampler;
//! use ddc_models::Bus;
//!
//! let bus = Bus::group4().compile()?;
//! let counts = Bus::group4_counts(&bus)?;
//! let logit = Nfxp::new(&bus, &counts).run()?;
//! let posterior = Sampler::new(&bus, &counts).around(&logit).effective_draws(400).seed(1).run()?;
//! println!("{posterior}");
//! let logit_error = logit.estimate("RC")?.std_error.expect("the logit identifies it");
//! assert!(posterior.summary("RC")?.sd > 2.0 * logit_error);
//! # Ok::<(), ddc_mcmc::Error>(())
//! ```

mod algorithm;
pub mod diagnostics;
mod error;
mod kernel;
mod mixture;
mod pareto;
mod posterior;
mod prior;
mod prior_draws;
mod run;
mod sampler;
mod serial;
mod sets;
mod settings;
mod space;
mod subject;
mod warning;

pub use algorithm::{Algorithm, Move};
pub use error::Error;
pub use kernel::{Hmc, HmcDraws};
pub use posterior::{
    Draw, Elpd, IdentifiedSets, LeaveOneOut, LeftOut, LogitTest, ModelChecks, MoveRecord, Posterior,
    PredictiveCheck, SavedPosterior, ShockDensity, Summary,
};
pub use prior::{Distribution, NormalMixture, Prior};
pub use sampler::Sampler;
pub use serial::{Block, BlockRecord, Gibbs, GibbsStep, Proposal, SerialReport, SerialSampler, SolverCheck};
pub use sets::{
    ConfidenceSet, DistanceBounds, ExactSet, Polygon, Profile, ProfileSet, ProfileSets, SetEnd, Witness,
};
pub use warning::Warning;
