//! Searches from several starts.

use ddc_core::engine::{Purpose, stream};
use ndarray::Array2;
use rand::Rng;
use rand_distr::StandardNormal;

use super::search::Found;
use crate::coordinates::Coordinates;
use crate::criterion::{Criterion, Restricted, Terms};
use crate::optimiser::Objective;
use crate::setup::Setup;
use crate::{Error, Warning};

/// How the searches compare.
#[derive(Clone, Debug, Default)]
pub(crate) struct Starts {
    /// None where a search failed.
    pub(crate) maxima: Vec<Option<f64>>,
    pub(crate) best: usize,
    /// How many reached the best.
    pub(crate) agreeing: usize,
    surpassed: bool,
}

impl Starts {
    /// The best of the searches. Maxima that differ by less than `same` are one.
    pub(crate) fn best(mut all: Vec<Result<Found, Error>>, same: f64) -> Result<(Found, Self), Error> {
        let maximum = |found: &Found| found.converged().then_some(found.last.maximum.value);
        let maxima: Vec<Option<f64>> = all.iter().map(|found| maximum(found.as_ref().ok()?)).collect();
        let highest = maxima.iter().flatten().copied().fold(f64::NEG_INFINITY, f64::max);
        let is_best = |maximum: &Option<f64>| maximum.is_some_and(|maximum| maximum > highest - same);
        let starts = Self {
            // The earliest of equals keeps the labels that the user's own start gave any types.
            best: maxima.iter().position(is_best).unwrap_or(0),
            agreeing: maxima.iter().filter(|maximum| is_best(maximum)).count(),
            surpassed: all.iter().flatten().any(|found| found.last.maximum.value > highest + same),
            maxima,
        };
        Ok((all.swap_remove(starts.best)?, starts))
    }

    pub(crate) fn doubt(&self) -> Option<Warning> {
        let (starts, surpassed) = (self.maxima.len(), self.surpassed);
        (starts > 1 && (surpassed || self.agreeing == 1))
            .then_some(Warning::MaximumInDoubt { starts, surpassed })
    }
}

/// Random coordinates around the start, at which `is_sound` holds. A parameter's spread is what changes
/// the scores of a typical observation by about one, up to its own size plus one.
pub(crate) fn scattered(
    coordinates: &Coordinates,
    (information, observations): (&Array2<f64>, f64),
    (seed, index): (u64, usize),
    mut is_sound: impl FnMut(&[f64]) -> bool,
) -> Vec<f64> {
    let (x, mut random) = (coordinates.start(), stream(seed, Purpose::Start, index as u64));
    let step = |i: usize| {
        let (spread, (lower, upper)) =
            ((observations / information[[i, i]]).sqrt().min(1.0 + x[i].abs()), coordinates.bounds[i]);
        (spread * random.sample::<f64, _>(StandardNormal)).clamp(0.8 * (lower - x[i]), 0.8 * (upper - x[i]))
    };
    let steps: Vec<f64> = (0..x.len()).map(step).collect();
    let mut trials = (0..20).map(|halvings| {
        x.iter().zip(&steps).map(|(x, step)| x + step * 0.5f64.powi(halvings)).collect::<Vec<_>>()
    });
    trials.find(|trial| is_sound(trial)).unwrap_or(x)
}

/// Random values of all parameters of a likelihood.
pub(super) fn scatter(setup: &Setup<'_>, seed: u64, index: usize) -> Result<Vec<f64>, Error> {
    let coordinates = Coordinates::new(&setup.parameters, &setup.parameters.values(), |i| {
        !(setup.two_stage && setup.in_transitions[i])
    });
    let mut objective = Restricted {
        criterion: &mut Criterion::new(setup, None)?,
        coordinates: &coordinates,
        terms: Terms::Both,
    };
    let information = objective.value(&coordinates.start()).and_then(|_| objective.information())?;
    let x = scattered(&coordinates, (&information, setup.counts.total()), (seed, index), |trial| {
        objective.value(trial).is_ok()
    });
    Ok(coordinates.values(&x))
}
