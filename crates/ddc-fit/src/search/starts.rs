//! Searches from several starts.

use ddc_core::Parameters;
use ddc_core::engine::{Purpose, stream};
use ddc_optim::LogDensity;
use ndarray::Array2;
use rand::Rng;
use rand_distr::StandardNormal;

use super::Found;
use crate::error::Error;
use crate::warning::Warning;

/// A local maximum other than the one that a [`Fit`](crate::Fit) reports.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct OtherMaximum {
    /// All parameters there. An estimator can `restart` from them.
    pub parameters: Parameters,
    /// Twice its fall in the log likelihood from the highest maximum. With moments it is the rise in the criterion.
    pub likelihood_ratio: f64,
    /// How many searches ended there.
    pub starts: usize,
}

/// How the searches compare.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub(crate) struct Starts {
    /// None where a search failed.
    pub(crate) maxima: Vec<Option<f64>>,
    pub(crate) best: usize,
    /// How many reached the best.
    pub(crate) agreeing: usize,
    surpassed: bool,
    /// The highest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) others: Vec<OtherMaximum>,
    /// Of the searches that converged: the best, and then the others from the highest down, until they are sorted into maxima.
    #[serde(skip)]
    pub(crate) ends: Vec<End>,
}

/// Where a search ended.
#[derive(Clone, Debug)]
pub(crate) struct End {
    /// Of all parameters.
    pub(crate) values: Vec<f64>,
    pub(crate) height: f64,
}

impl Starts {
    pub(crate) fn compare(all: &[Result<Found, Error>]) -> Self {
        let maximum = |found: &Found| found.converged().then_some(found.last.maximum.value);
        let maxima: Vec<Option<f64>> = all.iter().map(|found| maximum(found.as_ref().ok()?)).collect();
        let highest = maxima.iter().flatten().copied().fold(f64::NEG_INFINITY, f64::max);
        let same = all.iter().flatten().map(|found| found.resolution).fold(f64::INFINITY, f64::min);
        let is_best = |maximum: &Option<f64>| maximum.is_some_and(|maximum| maximum > highest - same);
        // The earliest of equals keeps the labels that the user's own start gave any types.
        let best = maxima.iter().position(is_best).unwrap_or(0);
        let end =
            |index: usize| Some(End { height: maxima[index]?, values: all[index].as_ref().ok()?.values() });
        let mut rest: Vec<End> = (0..all.len()).filter(|&index| index != best).filter_map(end).collect();
        rest.sort_by(|a, b| b.height.total_cmp(&a.height));
        Self {
            best,
            ends: end(best).into_iter().chain(rest).collect(),
            others: Vec::new(),
            agreeing: maxima.iter().filter(|maximum| is_best(maximum)).count(),
            surpassed: all.iter().flatten().any(|found| found.last.maximum.value > highest + same),
            maxima,
        }
    }

    pub(crate) fn doubt(&self) -> Option<Warning> {
        let starts = self.maxima.len();
        (starts > 1 && (self.surpassed || self.agreeing == 1))
            .then_some(Warning::MaximumInDoubt { starts, surpassed: self.surpassed })
    }
}

/// Random point number `index` around `start`, at which the criterion has a value. A coordinate's spread is what changes
/// the scores of a typical observation by about one, up to its own size plus one. `information` is of one observation.
pub(crate) fn scatter(
    criterion: &mut impl LogDensity,
    start: Vec<f64>,
    information: &Array2<f64>,
    seed: u64,
    index: usize,
) -> Vec<f64> {
    let mut random = stream(seed, Purpose::Start, index as u64);
    let mut steps = Vec::new();
    for ((x, diagonal), bounds) in start.iter().zip(information.diag()).zip(criterion.domain().bounds()) {
        let step = diagonal.recip().sqrt().min(1.0 + x.abs()) * random.sample::<f64, _>(StandardNormal);
        steps.push(step.clamp(0.8 * (bounds.lower - x), 0.8 * (bounds.upper - x)));
    }
    let mut trials = (0..20).map(|halvings| {
        start.iter().zip(&steps).map(|(x, step)| x + step * 0.5f64.powi(halvings)).collect::<Vec<_>>()
    });
    trials.find(|trial| criterion.value(trial).is_ok()).unwrap_or(start)
}
