//! Results that are kept to be worked on later.

use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Error;
use crate::error::write_file;

/// Writes a [`Fit`](ddc_fit::Fit), a [`Posterior`](ddc_mcmc::Posterior), or anything else with serde, as JSON for [`load`].
///
/// ```no_run
/// use ddc_core::Model;
/// use ddc_fit::{Fit, Nfxp};
///
/// let bus = ddc_models::Bus::group4().compile()?;
/// ddc_io::save(&Nfxp::new(&bus, &ddc_models::Bus::group4_counts(&bus)?).run()?, "fit.json")?;
/// println!("{}", ddc_io::load::<Fit>("fit.json")?.with_model(&bus)?);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
/// [`Error::Write`].
pub fn save(result: &impl Serialize, path: impl AsRef<Path>) -> Result<(), Error> {
    let path = path.as_ref();
    write_file(
        path,
        &serde_json::to_string(result)
            .map_err(|cause| Error::Write { path: path.into(), cause: cause.into() })?,
    )
}

/// Reads what [`save`] wrote: a [`Fit`](ddc_fit::Fit), or a posterior as a [`SavedPosterior`](ddc_mcmc::SavedPosterior).
///
/// # Errors
/// If the file cannot be read; or [`Error::Load`] if it holds something else, has a later version, or is damaged.
pub fn load<T: DeserializeOwned>(path: impl AsRef<Path>) -> Result<T, Error> {
    let path = path.as_ref();
    serde_json::from_str(&ddc_data::read_text(path)?)
        .map_err(|cause| Error::Load { path: path.into(), cause: cause.into() })
}
