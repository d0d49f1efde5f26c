//! Where the searches from several starts ended.
//!
//! Two ends are the same maximum if no identified parameter differs by a standard error, or if they are equally high and are
//! the same model under other labels.

use ddc_math::special::chi_square_quantile;

use super::{Identification, Procedure, Sampling};
use crate::error::Error;
use crate::search::{End, Found, OtherMaximum, Starts};
use crate::text::significant;
use crate::warning::Warning;

/// By parameter: the change that tells two maxima apart. It is infinite where the data say nothing.
fn resolutions(found: &Found, identified: &[Identification], sampling: Option<&Sampling>) -> Vec<f64> {
    let mut resolutions = vec![f64::INFINITY; found.last.unknowns.parameters().len()];
    for (stage, identified) in found.stages().zip(identified) {
        for (position, &scale) in stage.unknowns.coordinates.entries().zip(&identified.scales) {
            resolutions[position] =
                sampling.and_then(|sampling| sampling.std_error(position)).unwrap_or(scale);
        }
    }
    resolutions
}

/// Sorts the ends into maxima, counts those at the best, and warns of others that fit about as well.
pub(super) fn sort<P: Procedure>(
    procedure: &P,
    starts: &mut Starts,
    found: &Found,
    identified: &[Identification],
    sampling: Option<&Sampling>,
) -> Result<Option<Warning>, Error> {
    let ends = std::mem::take(&mut starts.ends);
    let Some((best, rest)) = ends.split_first().filter(|(_, rest)| !rest.is_empty()) else { return Ok(None) };
    let resolutions = resolutions(found, identified, sampling);
    let gap = |a: &End, b: &End, i: usize| (a.values[i] - b.values[i]).abs() / resolutions[i];
    // A type that nobody has may take any label and any parameters.
    let has_loose_labels = procedure.has_labels() && identified.iter().any(|stage| stage.unidentified() > 0);
    let is_same = |a: &End, b: &End| {
        let is_level = (a.height - b.height).abs() < found.resolution;
        (0..resolutions.len()).all(|i| !(gap(a, b, i) > 1.0))
            || is_level && (has_loose_labels || procedure.is_same_model(&a.values, &b.values))
    };

    starts.agreeing = 1;
    let mut tops: Vec<&End> = Vec::new();
    for end in rest {
        if is_same(best, end) {
            starts.agreeing += 1;
        } else if let Some(known) = tops.iter().position(|top| is_same(top, end)) {
            starts.others[known].starts += 1;
        } else {
            let mut parameters = procedure.parameters().clone();
            parameters.set_values(&end.values)?;
            let likelihood_ratio = (2.0 * (best.height - end.height) / found.unit).max(0.0);
            starts.others.push(OtherMaximum { parameters, likelihood_ratio, starts: 1 });
            tops.push(end);
        }
    }

    let freedom = identified.last().map_or(1, |stage| stage.basis.ncols().max(1));
    let critical = chi_square_quantile(0.95, freedom as f64);
    let maxima = starts.others.iter().filter(|other| other.likelihood_ratio < critical).count();
    let Some(next) = tops.first().filter(|_| maxima > 0) else { return Ok(None) };
    let mut moved: Vec<usize> = (0..resolutions.len()).filter(|&i| gap(best, next, i) > 1.0).collect();
    moved.sort_by(|&a, &b| gap(best, next, b).total_cmp(&gap(best, next, a)));
    let named =
        |&i: &usize| format!("{} = {}", procedure.parameters()[i].name(), significant(next.values[i], 4));
    Ok(Some(Warning::OtherMaxima {
        maxima,
        likelihood_ratio: starts.others[0].likelihood_ratio,
        values: moved.iter().take(4).map(named).collect(),
    }))
}
