//! From starting values to a maximum: the stages, EM, and several starts.

use super::Maximisation;
use crate::coordinates::Coordinates;
use crate::criterion::{Criterion, Restricted, Terms};
use crate::identification::Identification;
use crate::optimiser::{Maximum, Optimiser};
use crate::{CcpReport, Error, Stop, Warning};

/// How the likelihood of latent types is maximised.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Maximiser {
    /// Quasi-Newton steps on the likelihood itself. This is usually much the faster.
    Direct,
    /// The EM algorithm, in which every step raises the likelihood. It stops by the same test.
    Em,
}

/// One maximisation.
#[derive(Clone, Debug)]
pub(crate) struct Stage {
    pub(crate) coordinates: Coordinates,
    pub(crate) terms: Terms,
    pub(crate) maximum: Maximum,
    pub(crate) ccps: Option<CcpReport>,
    pub(crate) warnings: Vec<Warning>,
    pub(crate) stops_short: bool,
}

impl Stage {
    pub(crate) fn objective<'c, 'a>(&'c self, criterion: &'c mut Criterion<'a>) -> Restricted<'c, 'a> {
        Restricted { criterion, coordinates: &self.coordinates, terms: self.terms }
    }

    /// Takes the criterion at the maximum, and leaves it there.
    pub(crate) fn identify(&self, criterion: &mut Criterion<'_>) -> Result<Identification, Error> {
        Identification::at(&mut self.objective(criterion), &self.maximum, &self.coordinates.bounds)
    }
}

/// Where a search ended.
#[derive(Clone, Debug)]
pub(crate) struct Found {
    pub(crate) first: Option<Stage>,
    pub(crate) last: Stage,
}

impl Found {
    /// The end of a search in one stage.
    pub(crate) fn at(coordinates: &Coordinates, maximum: Maximum, warnings: Vec<Warning>) -> Self {
        let last = Stage {
            coordinates: coordinates.clone(),
            terms: Terms::Both,
            maximum,
            ccps: None,
            warnings,
            stops_short: false,
        };
        Self { first: None, last }
    }

    pub(crate) fn values(&self) -> Vec<f64> {
        self.last.coordinates.values(&self.last.maximum.x)
    }

    pub(crate) fn stages(&self) -> impl Iterator<Item = &Stage> + Clone {
        self.first.iter().chain([&self.last])
    }

    pub(crate) fn converged(&self) -> bool {
        self.stages().all(|stage| stage.maximum.search.stop == Stop::Converged)
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Searcher {
    pub(crate) optimiser: Optimiser,
    pub(crate) maximiser: Maximiser,
}

impl Searcher {
    /// Searches from `start`, with the parameter at `held` left there. It leaves the criterion where it ends.
    pub(crate) fn search(
        &self,
        criterion: &mut Criterion<'_>,
        mut start: Vec<f64>,
        held: Option<usize>,
    ) -> Result<Found, Error> {
        let setup = criterion.setup;
        if criterion.has_common_transitions() {
            move_to_frequencies(criterion, &mut start)?;
        }
        let mut stage = |start: &[f64], terms: Terms| {
            let wanted = |i| {
                Some(i) != held
                    && (terms == Terms::Both || setup.in_transitions[i] == (terms == Terms::Transitions))
            };
            let coordinates = Coordinates::new(&setup.parameters, start, wanted);
            let objective = Restricted { criterion, coordinates: &coordinates, terms };
            let mut stage = Maximisation::new(objective, *self);
            stage.separate_types()?;
            let search =
                if terms == Terms::Transitions { stage.maximise() } else { setup.method.search(&mut stage) }?;
            Ok::<_, Error>(stage.finish(search))
        };
        if !setup.two_stage {
            return Ok(Found { first: None, last: stage(&start, Terms::Both)? });
        }
        let first = stage(&start, Terms::Transitions)?;
        let last = stage(&first.coordinates.values(&first.maximum.x), Terms::Choices)?;
        Ok(Found { first: Some(first), last })
    }
}

/// Moves each free simplex to its outcomes' frequencies, which are p·∂L/∂p, if that fits better.
fn move_to_frequencies(criterion: &mut Criterion<'_>, values: &mut Vec<f64>) -> Result<(), Error> {
    let parameters = &criterion.setup.parameters;
    let before = criterion.value(values, Terms::Transitions)?;
    let (gradient, mut moved) = (criterion.gradient(Terms::Transitions)?, values.clone());
    for (_, range) in parameters.simplexes() {
        let free = range.filter(|&i| !parameters[i].is_fixed());
        let (mass, count) =
            free.clone().fold((0.0, 0.0), |sums, i| (sums.0 + values[i], sums.1 + values[i] * gradient[i]));
        free.filter(|_| count > 0.0)
            .for_each(|i| moved[i] = (mass * values[i] * gradient[i] / count).min(1.0));
    }
    let within = moved
        .iter()
        .zip(parameters)
        .all(|(value, parameter)| (parameter.bounds().0..=parameter.bounds().1).contains(value));
    if within && criterion.value(&moved, Terms::Transitions).is_ok_and(|after| after > before) {
        *values = moved;
    }
    Ok(())
}
