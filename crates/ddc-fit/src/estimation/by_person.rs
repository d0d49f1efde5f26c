//! Maximum likelihood where each person's likelihood is an integral of its own.

use ddc_core::engine::{Digest, Identity};
use ddc_core::{Parameters, Shard};
use ddc_math::linalg::Cholesky;
use ddc_math::slice::{add_scaled, dot};
use ndarray::Array2;
use rayon::prelude::*;

use super::bootstrap::identifies_as_much;
use super::covariance::curvature_along;
use super::report::{FEW_PEOPLE, Spread, add_errors, identification_warnings};
use super::search::Found;
use super::starts::{Starts, scattered};
use super::{Controls, Edit, SAME_MAXIMUM};
use crate::coordinates::Coordinates;
use crate::diagnosis::{check_gradient, condition};
use crate::identification::{Identification, times_inverse_factor};
use crate::likelihood::weighted_products;
use crate::optimiser::{Maximum, Objective, Optimiser};
use crate::{Diagnosis, Error, Fit, StandardErrors, Stop, Warning};

/// The errors allowed in a person's log likelihood: far from the maximum, near it and for derivatives, and at it.
const ROUGH: f64 = 1e-4;
const FINE: f64 = 1e-9;
const EXACT: f64 = 1e-14;

/// A likelihood of independent people.
pub trait ByPerson: Clone + Send + Sync {
    /// How many there are.
    fn people(&self) -> usize;

    /// Chooses rules of integration that are this exact at `theta`, and returns the sum of their estimated errors.
    fn refine(&mut self, theta: &[f64], tolerance: f64) -> Result<f64, Error>;

    /// Writes each person's log likelihood under those rules, and a row of its derivatives in all parameters.
    fn evaluate(&self, theta: &[f64], logs: &mut [f64], scores: &mut [f64]) -> Result<(), Error>;

    /// Takes in what it is the likelihood of, and if asked what it takes as given.
    fn digest(&self, digest: &mut Digest, with_covariates: bool);
}

/// The estimator.
#[derive(Debug)]
pub struct Summed<'a, L> {
    /// The likelihood.
    pub likelihood: L,
    /// Its parameters as the user's settings leave them.
    pub parameters: Parameters,
    /// The other settings.
    pub controls: &'a Controls<'a>,
    /// What is already known to be amiss.
    pub warnings: Vec<Warning>,
}

/// The weighted sum over people, as a function of the free parameters.
struct Total<'a, L> {
    likelihood: L,
    coordinates: &'a Coordinates,
    weights: Vec<f64>,
    logs: Vec<f64>,
    scores: Vec<f64>,
    error: f64,
}

impl<L: ByPerson> Objective for Total<'_, L> {
    fn value(&mut self, x: &[f64]) -> Result<f64, Error> {
        self.likelihood.evaluate(&self.coordinates.values(x), &mut self.logs, &mut self.scores)?;
        Ok(dot(&self.logs, &self.weights))
    }

    fn gradient(&mut self, gradient: &mut [f64]) -> Result<(), Error> {
        let mut all = vec![0.0; self.scores.len() / self.logs.len()];
        self.scores
            .chunks_exact(all.len())
            .zip(&self.weights)
            .for_each(|(own, &weight)| add_scaled(&mut all, weight, own));
        self.coordinates.pull_back(|i| all[i], gradient);
        Ok(())
    }

    fn information(&mut self) -> Result<Array2<f64>, Error> {
        let (people, mut own) = (self.logs.len(), vec![0.0; self.coordinates.bounds.len()]);
        let mut by_coordinate = vec![0.0; own.len() * people];
        for (person, scores) in self.scores.chunks_exact(self.scores.len() / people).enumerate() {
            self.coordinates.pull_back(|i| scores[i], &mut own);
            own.iter().enumerate().for_each(|(k, &score)| by_coordinate[k * people + person] = score);
        }
        Ok(weighted_products(&by_coordinate, &self.weights))
    }

    fn noise(&self) -> f64 {
        self.error.min(0.01)
    }
}

impl<L: ByPerson> Total<'_, L> {
    fn refine(&mut self, x: &[f64], tolerance: f64) -> Result<(), Error> {
        self.likelihood.refine(&self.coordinates.values(x), tolerance).map(|error| self.error = error)
    }

    /// Searches with each of these tolerances of integration in turn. It leaves the objective where it ends.
    fn search(&mut self, start: Vec<f64>, optimiser: Optimiser, tolerances: &[f64]) -> Result<Found, Error> {
        let (coordinates, mut at, limit) =
            (self.coordinates, Maximum::start(start), optimiser.max_iterations.unwrap_or(500));
        for &tolerance in tolerances {
            let (before, left) = (at.search, limit - at.search.iterations);
            let own = if tolerance == ROUGH {
                Optimiser { tolerance: 0.5, max_iterations: Some(left / 2) }
            } else {
                Optimiser { max_iterations: Some(left), ..optimiser }
            };
            self.refine(&at.x, tolerance)?;
            at = own.maximise(self, at.x, &coordinates.bounds)?;
            at.search.iterations += before.iterations;
            at.search.failed_trials += before.failed_trials;
            if tolerance != ROUGH && at.search.stop == Stop::IterationLimit {
                break;
            }
        }
        let warning = (self.error > SAME_MAXIMUM).then_some(Warning::Quadrature { error: self.error });
        Ok(Found::at(self.coordinates, at, warning.into_iter().collect()))
    }

    fn identify(&mut self, found: &Found) -> Result<Identification, Error> {
        Identification::at(self, &found.last.maximum, &found.last.coordinates.bounds)
    }
}

impl<L: ByPerson> Summed<'_, L> {
    fn total<'c>(&self, coordinates: &'c Coordinates, weights: Option<Vec<f64>>) -> Total<'c, L> {
        let people = self.likelihood.people();
        Total {
            likelihood: self.likelihood.clone(),
            coordinates,
            weights: weights.unwrap_or_else(|| vec![1.0; people]),
            logs: vec![0.0; people],
            scores: vec![0.0; people * self.parameters.len()],
            error: 0.0,
        }
    }

    fn coordinates(&self) -> Result<Coordinates, Error> {
        self.controls.check()?;
        Ok(Coordinates::new(&self.parameters, &self.parameters.values(), |_| true))
    }

    fn search(&self, coordinates: &Coordinates, index: usize) -> Result<Found, Error> {
        let (mut total, mut start) = (self.total(coordinates, None), coordinates.start());
        if index > 0 {
            let information = total
                .refine(&start, ROUGH)
                .and_then(|()| total.value(&start))
                .and_then(|_| total.information())?;
            let people = self.likelihood.people() as f64;
            start = scattered(coordinates, (&information, people), (self.controls.seed, index), |x| {
                total.value(x).is_ok()
            });
        }
        total.search(start, self.controls.optimiser(1e-6), &[ROUGH, FINE, EXACT])
    }

    /// Estimates, or runs a shard of the bootstrap.
    pub fn run(&self, method: &str, shard: Option<Shard>) -> Result<Fit, Error> {
        shard.map(|_| self.controls.check_shardable()).transpose()?;
        let (coordinates, kind) =
            (self.coordinates()?, self.controls.standard_errors.unwrap_or(StandardErrors::Hessian));
        let searches = (0..self.controls.starts.unwrap_or(1))
            .into_par_iter()
            .map(|index| self.search(&coordinates, index));
        let (found, starts) = Starts::best(searches.collect(), SAME_MAXIMUM)?;

        let (mut digest, people, x) = (Digest::default(), self.likelihood.people(), &found.last.maximum.x);
        self.likelihood.digest(&mut digest, false);
        let mut fit = Fit::new(&self.parameters, &self.parameters, &found, kind)?;
        (fit.method, fit.log_likelihood) = (method.into(), Some(found.last.maximum.value));
        (fit.observations, fit.digest) = (people as f64, digest.finish());
        fit.warnings.extend(
            self.warnings
                .iter()
                .cloned()
                .chain((people < FEW_PEOPLE).then_some(Warning::FewPeople { people })),
        );
        let (mut fit, mut total) = (fit.converged_from(starts)?, self.total(&coordinates, None));

        total.refine(x, FINE).and_then(|()| total.value(x))?;
        let identified = [total.identify(&found)?];
        fit.warnings.splice(0..0, identification_warnings(&self.parameters, &found, &identified));
        // In this basis the outer products of the people's scores are the identity.
        let basis = identified[0].basis.t().to_owned();
        let columns = basis.dot(&coordinates.directions()).t().as_standard_layout().into_owned();
        let spread = match kind {
            StandardErrors::Omitted => Spread::Columns(None),
            StandardErrors::Bhhh => Spread::Columns(Some(columns)),
            StandardErrors::Bootstrap(samples) => {
                Spread::Draws(self.bootstrap(&found, &identified[0], (samples, shard))?)
            }
            _ => {
                let factor =
                    Cholesky::new(curvature_along(&mut total, &coordinates.bounds, x, &basis)?.view()).ok();
                Spread::Columns(factor.and_then(|factor| match kind {
                    StandardErrors::Hessian => times_inverse_factor(columns, &factor),
                    _ => Some(columns.dot(&factor.inverse())),
                }))
            }
        };
        add_errors(&mut fit, &found, &identified, spread);
        Ok(fit)
    }

    fn bootstrap(
        &self,
        found: &Found,
        identified: &Identification,
        part: (usize, Option<Shard>),
    ) -> Result<Array2<f64>, Error> {
        let identity = Identity::new("bootstrap of people")
            .with("other data", |digest| self.likelihood.digest(digest, true))
            .with("other parameters", |digest| {
                let names = self
                    .parameters
                    .iter()
                    .map(|own| (own.name().to_owned(), own.is_fixed().then(|| own.value())));
                let bounds = self.controls.edits.iter().filter_map(|(name, edit)| {
                    if let Edit::Bounds(lower, upper) = *edit {
                        Some((name.clone(), (lower, upper)))
                    } else {
                        None
                    }
                });
                digest.add(&names.collect::<Vec<_>>()).add(&bounds.collect::<Vec<_>>());
            })
            .with("another seed or number of samples", |digest| {
                _ = digest.add(&(self.controls.seed, part.0))
            });
        let refit = |_, weights: Vec<f64>| {
            let mut total = self.total(&found.last.coordinates, Some(weights));
            let own = total.search(found.last.maximum.x.clone(), self.controls.optimiser(1e-6), &[FINE])?;
            Ok((own.converged() && identifies_as_much(&total.identify(&own)?, identified))
                .then(|| own.values()))
        };
        self.controls.bootstrap(
            identity,
            part,
            &vec![1.0; self.likelihood.people()],
            self.parameters.len(),
            refit,
        )
    }

    /// Checks the gradient, searches once, and examines the Hessian.
    pub fn diagnose(&self) -> Result<Diagnosis, Error> {
        let coordinates = self.coordinates()?;
        let mut total = self.total(&coordinates, None);
        total.refine(&coordinates.start(), FINE)?;
        let gradient = check_gradient(&mut total, &coordinates, &self.parameters)?;
        let found = total.search(coordinates.start(), self.controls.optimiser(1e-6), &[ROUGH, FINE])?;
        let mut warnings = identification_warnings(&self.parameters, &found, &[total.identify(&found)?]);
        warnings.extend(found.last.warnings.iter().chain(&self.warnings).cloned());
        let (condition_number, weakest) = condition(&mut total, &found.last, &self.parameters)?;
        Ok(Diagnosis { gradient, search: found.last.maximum.search, condition_number, weakest, warnings })
    }
}
