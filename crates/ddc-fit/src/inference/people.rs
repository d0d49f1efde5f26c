//! How many people an error by person rests on.
//!
//! Such an error is a sum of squares with one term for each person. If person i has the share sᵢ of the sum that one would expect, it is
//! as noisy as a sum of 1/Σsᵢ² equal terms: the *effective number* (Kish, 1965; Carter, Schnepel and Steigerwald, 2017). A person who
//! alone determines a parameter has a score of zero at the estimates, so the sum then misses nearly all. Where people have clusters, those take their place.

use ddc_core::{Clusters, Panel};
use ndarray::{Axis, aview1};

use super::Sampling;
use crate::error::Error;
use crate::likelihood::{FullLikelihood, by_cluster};
use crate::search::Found;
use crate::warning::Warning;

/// With fewer people, errors by person are too small.
const FEW: usize = 30;
/// The same for the effective number behind one parameter, which is noisy and lower than the true one.
const FEW_BEHIND_ONE: f64 = 10.0;

fn effective_number(weights: &[f64]) -> f64 {
    weights.iter().sum::<f64>().powi(2) / weights.iter().map(|weight| weight * weight).sum::<f64>()
}

/// Refuses errors by person where all people share a part of the state.
pub(crate) fn check_independent(panel: &Panel) -> Result<(), Error> {
    match panel.common_parts().first().filter(|_| panel.clusters().is_none()) {
        Some(name) => Err(Error::cannot(format!(
            "all people share the part {name}, so errors that take them to be independent do not hold; use Hessian or sandwich errors, or give clusters"
        ))),
        None => Ok(()),
    }
}

/// The warning of too few people, who have these sampling weights, or of too few clusters.
pub(crate) fn count(weights: &[f64], clusters: Option<&Clusters>) -> Option<Warning> {
    if let Some(clusters) = clusters {
        let sizes = by_cluster(aview1(weights).insert_axis(Axis(1)).to_owned(), Some(clusters));
        let effective = effective_number(&sizes.column(0).to_vec());
        return (effective < FEW as f64 - 0.5)
            .then_some(Warning::FewClusters { clusters: clusters.count(), effective });
    }
    let (people, effective) = (weights.len(), effective_number(weights));
    let concentrated =
        (effective < FEW as f64 - 0.5).then_some(Warning::ConcentratedWeights { people, effective });
    too_few(people).or(concentrated)
}

/// The same where all count alike.
pub(crate) fn too_few(people: usize) -> Option<Warning> {
    (people < FEW).then_some(Warning::FewPeople { people })
}

/// What the people say of one parameter.
pub(crate) struct Support {
    position: usize,
    /// How all parameters move with it.
    direction: Vec<f64>,
    effective_people: f64,
    /// Its standard error if observations were independent.
    std_error: f64,
}

/// That of each identified parameter. It takes the likelihood at the estimates.
pub(crate) fn supports(
    likelihood: &mut FullLikelihood,
    found: &Found,
    identified: &[super::Identification],
) -> Result<Vec<Support>, Error> {
    let mut supports = Vec::new();
    for (stage, identified) in found.stages().zip(identified).filter(|(_, stage)| !stage.basis.is_empty()) {
        let coordinates = &stage.unknowns.coordinates;
        // The score along a row of the covariance is an observation's influence on that estimate.
        let directions = identified.basis.dot(&identified.basis.t()).dot(&coordinates.directions());
        let squares =
            by_cluster(likelihood.squares_by_person(&directions, stage.terms)?, likelihood.setup.clusters());
        for (k, position) in
            coordinates.entries().enumerate().filter(|&(k, _)| identified.troubles[k].is_none())
        {
            let variance = squares.column(k).sum();
            let concentration: f64 = squares.column(k).iter().map(|square| (square / variance).powi(2)).sum();
            supports.push(Support {
                position,
                direction: (&directions.row(k) / identified.scales[k]).to_vec(),
                effective_people: concentration.recip(),
                std_error: variance.sqrt(),
            });
        }
    }
    Ok(supports)
}

/// Withholds the errors that rest on one person, and warns of those that rest on few unless the fit has said so already.
pub(super) fn judge(sampling: &mut Sampling, supports: &[Support], found: &Found) -> Vec<Warning> {
    let (mut withheld, mut doubtful, mut fewest) = (Vec::new(), Vec::new(), f64::INFINITY);
    for support in supports.iter().filter(|support| support.effective_people < FEW_BEHIND_ONE) {
        let name = found.last.unknowns.parameters()[support.position].name().to_owned();
        if support.effective_people < 2.0 && sampling.std_error(support.position) < Some(support.std_error) {
            sampling.withhold(support.position, &support.direction);
            withheld.push(name);
        } else {
            fewest = fewest.min(support.effective_people);
            doubtful.push(name);
        }
    }
    let is_said = |warning: &Warning| {
        matches!(
            warning,
            Warning::FewPeople { .. } | Warning::ConcentratedWeights { .. } | Warning::FewClusters { .. }
        )
    };
    let is_news = !doubtful.is_empty() && !found.warnings.iter().any(is_said);
    let warnings = [
        (!withheld.is_empty()).then_some(Warning::OnePerson { parameters: withheld }),
        is_news.then_some(Warning::FewPeopleBehind { parameters: doubtful, effective: fewest }),
    ];
    warnings.into_iter().flatten().collect()
}
