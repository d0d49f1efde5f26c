//! The estimators. Each is a criterion and its defaults, on the driver of `inference`.

mod custom;
mod estimation;
mod moments;
mod monte_carlo;
mod nfxp;
mod objective;
mod prepared;
mod profile;
mod score_test;
mod settings;

pub use custom::{Criterion, CustomEstimator, FirstSteps, Notes, SearchStart, Summed};
use ddc_core::Shard;
pub use estimation::{Estimation, Method};
pub use moments::{
    Matching, Moment, MomentWeights, RecordBlock, RecordTable, Records, Simulator, Smm, Variable,
};
pub use monte_carlo::{MonteCarlo, Replication, Study, StudySummary};
pub use nfxp::Nfxp;
pub use objective::Objective;
pub use profile::ProfilePoint;

use crate::error::Error;
use crate::fit::Fit;

/// Anything that gives a [`Fit`]. The library's estimators own their model and their data, and borrow only an observer,
/// so they can be boxed, returned and sent to other threads.
///
/// ```
/// use ddc_core::Model;
/// use ddc_fit::{Error, Estimator, Nfxp, Settings, StandardErrors};
/// use ddc_models::Bus;
///
/// fn prepare(settings: Settings<'static>) -> Result<Box<dyn Estimator>, Error> {
///     let bus = Bus::group4().compile()?;
///     Ok(Box::new(Nfxp::new(&bus, &Bus::group4_counts(&bus)?).settings(settings)))
/// }
///
/// let fit = prepare(Settings::new().standard_errors(StandardErrors::Bhhh))?.run()?;
/// assert_eq!(fit.standard_error_kind(), StandardErrors::Bhhh);
/// # Ok::<(), Error>(())
/// ```
pub trait Estimator {
    /// Estimates.
    ///
    /// # Errors
    /// If a setting, the model or the data are at fault; or [`Error::NotConverged`], which holds the point reached.
    fn run(&self) -> Result<Fit, Error>;

    /// Runs one shard's bootstrap samples into the checkpoint of its job, for [`Job::merge`](ddc_core::Job::merge).
    ///
    /// # Errors
    /// As [`run`](Self::run), or unless its errors are by the bootstrap and its job has a file.
    fn run_shard(&self, shard: Shard) -> Result<(), Error> {
        let _ = shard;
        Err(Error::cannot("only a bootstrap can be cut into shards"))
    }
}
