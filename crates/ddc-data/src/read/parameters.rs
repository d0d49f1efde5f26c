//! Parameters from a table that people can edit.

use ddc_core::Parameters;

use super::comments::Comments;
use super::{DataFile, Row};
use crate::Error;
use crate::engine::{PARAMETER_FORMAT_VERSION, needs_guard};

/// Takes off the apostrophe that keeps a spreadsheet from running a name as a formula.
fn unguarded(text: &str) -> &str {
    text.strip_prefix('\'').filter(|rest| needs_guard(rest)).unwrap_or(text)
}

/// A bound, which is `none` if it is missing. R, Python and Matlab write that as an infinity.
fn bound(row: &Row<'_>, column: &str, none: f64) -> Result<f64, Error> {
    if row.is_missing(column)? {
        return Ok(none);
    }
    let infinite = row
        .text(column)?
        .replace('−', "-")
        .replace('∞', "inf")
        .parse()
        .ok()
        .filter(|bound: &f64| bound.is_infinite());
    infinite.map_or_else(|| row.number(column), Ok)
}

impl DataFile {
    /// The parameters in a file of `ddc_io::save_parameters`. It may have fewer rows, in any order, and needs only the first five columns.
    /// A bound may be `Inf` or `-Inf`.
    ///
    /// # Errors
    /// If it is of a later version, a field cannot be read, a name is there twice, or a value is outside its bounds.
    pub fn parameters(&self) -> Result<Parameters, Error> {
        let mut parameters = Parameters::new();
        let mut file = self.clone();
        if !matches!(file.layout.comments, Comments::Impossible | Comments::Skipped | Comments::Kept) {
            file.layout.comments = Comments::KeptUnlessSpaced;
        }
        file.for_each(|row| {
            if self.has_column("format_version")
                && bound(row, "format_version", 1.0)? != f64::from(PARAMETER_FORMAT_VERSION)
            {
                return Err(row.unexpected(
                    "format_version",
                    &format!("{PARAMETER_FORMAT_VERSION}, which this library reads"),
                ));
            }
            let (name, lower, upper) = (
                row.verbatim("name")?,
                bound(row, "lower", f64::NEG_INFINITY)?,
                bound(row, "upper", f64::INFINITY)?,
            );
            let longer =
                std::mem::take(&mut parameters).bounded(unguarded(&name), row.number("value")?, lower, upper);
            parameters = longer.fixed_if(row.one_of("fixed", &[false, true])?);
            Ok(())
        })?;
        Ok(parameters.check().map(|()| parameters)?)
    }
}
