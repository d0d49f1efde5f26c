//! Parameters as a table that people can edit.

use std::path::Path;

use ddc_data::engine::PARAMETER_FORMAT_VERSION;
use ddc_fit::Fit;

use crate::Error;
use crate::export::escape;
use crate::writing::write_file;

/// Writes all parameters of a fit as CSV, also of one that has not converged. The columns are `name`, `value`, `fixed` (0 or 1),
/// `lower` and `upper` (empty without a bound), `std_error`, and `format_version`. Edit it anywhere, and
/// [read it back](crate::DataFile::parameters) for an estimator to `restart` from.
///
/// ```
/// use ddc_core::Model;
/// use ddc_fit::Nfxp;
/// use ddc_models::Bus;
///
/// let bus = Bus::group4().compile()?;
/// let (counts, path) = (Bus::group4_counts(&bus)?, std::env::temp_dir().join("bus parameters.csv"));
/// ddc_io::save_parameters(&Nfxp::new(&bus, &counts).run()?, &path)?;
/// let again = Nfxp::new(&bus, &counts).restart(&ddc_io::DataFile::open(&path)?.parameters()?).run()?;
/// assert_eq!(again.search().iterations, 0);
/// # std::fs::remove_file(path)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
/// [`Error::Write`].
pub fn save_parameters(fit: &Fit, path: impl AsRef<Path>) -> Result<(), Error> {
    let number = |number: Option<f64>| {
        number.filter(|number| number.is_finite()).map_or(String::new(), |number| format!("{number:?}"))
    };
    let rows = fit.all_parameters().iter().map(|own| {
        let error = fit.estimate(own.name()).ok().and_then(|estimate| estimate.std_error);
        let [lower, upper, error] = [Some(own.bounds().0), Some(own.bounds().1), error].map(number);
        format!(
            "{},{:?},{},{lower},{upper},{error},{PARAMETER_FORMAT_VERSION}\n",
            escape::exact_csv(own.name()),
            own.value(),
            u8::from(own.is_fixed())
        )
    });
    write_file(
        path.as_ref(),
        &format!("name,value,fixed,lower,upper,std_error,format_version\n{}", rows.collect::<String>()),
    )
}
