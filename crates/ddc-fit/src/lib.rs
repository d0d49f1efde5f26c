//! Maximum likelihood and simulated moments for dynamic discrete choice models.
//!
//! The log likelihood of the choices is Σ n(x, j)·ln p(j | x; θ), where n are the counts and p comes from solving the
//! model at θ. [`FullLikelihood`] computes it, [`Nfxp`] maximises it, and a [`Fit`] holds the result. [`Smm`] matches simulated
//! moments instead. A [`CustomEstimator`] maximises a [`Criterion`] of your own.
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

// The settings of every estimator link to those of `Settings` by this name.
extern crate self as ddc_fit;

// Words that all parts share.
mod detail;
mod error;
mod settings;
pub mod text;
mod unknowns;
mod warning;

// The four modules that data pass in this order, and the estimators on top. None imports from a later one.
#[allow(clippy::missing_errors_doc, reason = "`engine` exports most of its functions")]
mod likelihood;

#[allow(clippy::missing_errors_doc, reason = "only `engine` exports its functions")]
mod search;

mod inference;

mod fit;

#[allow(clippy::missing_errors_doc, reason = "`engine` exports some of its functions")]
mod estimators;

pub use ddc_optim::{LogDensity, Search, SearchMethod, Stop};
pub use detail::Detail;
pub use error::Error;
pub use estimators::{
    Criterion, CustomEstimator, Estimator, FirstSteps, Moment, MomentWeights, MonteCarlo, Nfxp, Notes,
    Objective, ProfilePoint, Records, Replication, SearchStart, Smm, Study, StudySummary,
};
pub use fit::{
    CcpReport, ChoiceShares, Estimate, Fit, FitBuilder, MatchedMoment, MomentFit, Restriction, SavedShocks,
    VuongTest,
};
pub use inference::{Diagnosis, GradientCheck, Test};
pub use likelihood::{
    ByPerson, Data, Filter, FullLikelihood, Gradient, HiddenStates, LatentTypes, Likelihood,
    PersonCoefficients, Predictions, RandomCoefficients, ShockPaths, SimulatedTypes, TypeProbabilities,
};
pub use search::OtherMaximum;
pub use settings::{Maximiser, Settings, StandardErrors, Transitions};
pub use unknowns::Unknowns;
pub use warning::Warning;

/// What the library's other estimators are built on. It is no part of the public interface.
#[doc(hidden)]
pub mod engine {
    pub use crate::error::{check_distinct, find_name};
    pub use crate::estimators::{
        Estimation, Matching, Method, RecordBlock, RecordTable, Simulator, Summed, Variable,
    };
    pub use crate::fit::{
        ChoiceTable, Theory, Version, check_fitted_models, check_saved_model, model_fingerprint,
    };
    pub use crate::likelihood::tiles::{add_fitted_counts, differentiate, log_likelihood, write_logs};
    pub use crate::likelihood::{
        Aside, Context, Evidence, Future, GRID_TOLERANCE, Grid, HiddenPanel, Histories, Observed, OnCells,
        Outcomes, Prediction, Predictor, RawLikelihood, Sample, TypeModels, TypeShares, shared_moves,
        shock_paths,
    };
    pub use crate::search::Maximisation;
    pub use crate::settings::apply_to_guesses;
    pub use crate::warning::warnings_of_doubts;
}
