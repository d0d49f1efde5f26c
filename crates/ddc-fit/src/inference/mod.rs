//! The one driver that takes any criterion from its starts to estimates with standard errors.
//!
//! It searches from each start and keeps the best, finds what the data identify there, and then how far the
//! estimates may be from the truth. An estimator says how each of those is done for it, as a [`Procedure`].

mod bootstrap;
mod covariance;
mod diagnosis;
mod identification;
mod maxima;
pub(crate) mod people;
mod sampling;
mod test;

pub(crate) use bootstrap::{Bootstrap, Units, agree, resample};
pub(crate) use covariance::{Sandwich, of_likelihood};
use ddc_core::engine::Identity;
use ddc_core::{Clusters, Parameters, Shard};
use ddc_solve::Work;
pub(crate) use diagnosis::check_gradient;
pub use diagnosis::{Diagnosis, GradientCheck};
pub(crate) use identification::Identification;
use people::Support;
use rayon::prelude::*;
pub(crate) use sampling::{DERIVATIVE_STEP, Functions, Prepare, Sampling, centred};
pub use test::Test;

use crate::error::Error;
use crate::likelihood::Resample;
use crate::search::{Found, Starts};
use crate::settings::{Settings, StandardErrors};
use crate::warning::Warning;

/// What the driver needs of an estimator. Points are values of all its parameters.
pub(crate) trait Procedure: Sync {
    /// The criterion of one sample, with whatever it remembers from one point to the next.
    type Criterion;
    /// What the estimator has to say of its estimates.
    type Report;

    /// All parameters, at their starting values.
    fn parameters(&self) -> &Parameters;

    /// The kind of standard errors: the default if none is asked for, and an error if the one asked for does not hold.
    fn standard_errors(&self, asked: Option<StandardErrors>) -> Result<StandardErrors, Error>;

    fn default_starts(&self) -> usize {
        1
    }

    /// Those of the people, if they have any.
    fn clusters(&self) -> Option<&Clusters> {
        None
    }

    /// Whether a search may swap the labels of types or components.
    fn has_labels(&self) -> bool {
        false
    }

    /// Whether two points are one model under other labels.
    fn is_same_model(&self, _: &[f64], _: &[f64]) -> bool {
        false
    }

    /// That of the data, or of a bootstrap sample.
    fn criterion(&self, resample: Option<Resample>) -> Result<Self::Criterion, Error>;

    fn random_start(&self, index: usize) -> Result<Vec<f64>, Error>;

    /// It leaves the criterion where it ends.
    fn search(&self, criterion: &mut Self::Criterion, start: &[f64]) -> Result<Found, Error>;

    /// Brings a new criterion to where the search of another, from this start, ended.
    fn retrace(&self, criterion: &mut Self::Criterion, start: &[f64], found: Found) -> Result<Found, Error>;

    /// Whatever follows the best search, such as a search with better weights.
    fn finish(&self, _: &mut Self::Criterion, found: Found) -> Result<Found, Error> {
        Ok(found)
    }

    /// It may add to the warnings and the details of `found`.
    fn report(
        &self,
        criterion: &mut Self::Criterion,
        found: &mut Found,
        kind: StandardErrors,
    ) -> Result<Self::Report, Error>;

    /// By stage. It leaves the criterion at the estimates.
    fn identify(&self, criterion: &mut Self::Criterion, found: &Found) -> Result<Vec<Identification>, Error>;

    /// The matrices behind standard errors from derivatives.
    fn sandwich(
        &self,
        criterion: &mut Self::Criterion,
        found: &Found,
        identified: &[Identification],
        kind: StandardErrors,
    ) -> Result<Sandwich, Error>;

    /// A reason not to trust those matrices.
    fn doubt(
        &self,
        _: &mut Self::Criterion,
        _: &Found,
        _: &[Identification],
        _: &Sandwich,
    ) -> Option<Warning> {
        None
    }

    /// Whether each term of its likelihood adds up observations that need not be independent.
    fn has_grouped_terms(&self, _report: &Self::Report) -> bool {
        false
    }

    /// What the people say of each parameter, if they have several observations each. It takes the criterion at the estimates.
    fn supports(
        &self,
        _: &mut Self::Criterion,
        _: &Found,
        _: &[Identification],
    ) -> Result<Option<Vec<Support>>, Error> {
        Ok(None)
    }

    /// What a bootstrap draws, and all that its results depend on but the seed and their number.
    fn resampling(&self) -> Result<(Units, Identity), Error>;

    fn work(&self, _: &Self::Criterion) -> Work {
        Work::default()
    }
}

/// All that the driver finds.
pub(crate) struct Inferred<R> {
    /// All parameters, at the estimates.
    pub(crate) parameters: Parameters,
    pub(crate) found: Found,
    pub(crate) starts: Starts,
    pub(crate) kind: StandardErrors,
    /// None if the search did not converge, or there are no standard errors.
    pub(crate) sampling: Option<Sampling>,
    pub(crate) warnings: Vec<Warning>,
    pub(crate) report: R,
    pub(crate) work: Work,
}

/// Estimates; with a shard, it draws that part of the bootstrap alone.
pub(crate) fn infer<P: Procedure>(
    procedure: &P,
    settings: &Settings<'_>,
    shard: Option<Shard>,
) -> Result<Inferred<P::Report>, Error> {
    if shard.is_some() && !matches!(settings.standard_errors, Some(StandardErrors::Bootstrap(_))) {
        return Err(Error::cannot("only a bootstrap can be cut into shards"));
    }
    let kind = procedure.standard_errors(settings.standard_errors)?;
    let clusters = procedure.clusters().filter(|_| kind.is_by_person()).map(Clusters::count);
    if clusters == Some(1) {
        return Err(Error::cannot(format!("all people are in one cluster, so there are no {kind} errors")));
    }
    let mut criterion = procedure.criterion(None)?;
    let (found, mut starts) =
        search_all(procedure, &mut criterion, settings.starts.unwrap_or(procedure.default_starts()))?;
    let mut found = procedure.finish(&mut criterion, found)?;
    let report = procedure.report(&mut criterion, &mut found, kind)?;
    let mut parameters = procedure.parameters().clone();
    parameters.set_values(&found.values())?;

    let mut warnings = vec![Warning::NotConverged];
    let mut later_warnings = Vec::new();
    let mut sampling = None;
    if found.converged() {
        let identified = procedure.identify(&mut criterion, &found)?;
        warnings = identification::warnings(&found, &identified);
        warnings.extend(starts.doubt());
        let supports =
            if kind.is_by_person() { procedure.supports(&mut criterion, &found, &identified)? } else { None };
        let keeps_curvature = kind.is_by_person() && procedure.has_grouped_terms(&report);
        let (mut draws, mut curvature) = (None, None);
        let spread = match kind {
            StandardErrors::Omitted => None,
            StandardErrors::Bootstrap(samples) => {
                if keeps_curvature {
                    let sandwich =
                        procedure.sandwich(&mut criterion, &found, &identified, StandardErrors::Hessian);
                    curvature = sandwich.ok().map(|sandwich| sandwich.slopes);
                }
                let (units, identity) = procedure.resampling()?;
                let bootstrap = Bootstrap { settings, samples, shard, units, identity };
                let refit = |resample| refit(procedure, resample, &found, &identified);
                centred(draws.insert(bootstrap.run(parameters.len(), refit, &mut later_warnings)?))
            }
            _ => {
                let sandwich = procedure.sandwich(&mut criterion, &found, &identified, kind)?;
                if kind != StandardErrors::Bhhh {
                    later_warnings.extend(procedure.doubt(&mut criterion, &found, &identified, &sandwich));
                }
                curvature = keeps_curvature.then(|| sandwich.slopes.clone());
                // The clusters' scores sum to zero, which costs one of them.
                let correction = clusters.map_or(1.0, |count| (count as f64 / (count - 1) as f64).sqrt());
                sandwich.spread(&found, &identified)?.map(|spread| spread * correction)
            }
        };
        later_warnings.extend(
            (spread.is_none() && kind != StandardErrors::Omitted).then_some(Warning::NoCovariance { kind }),
        );
        sampling = spread.map(|spread| {
            Sampling::new(&parameters, spread, draws).restricted(&found, &identified, clusters)
        });
        if let Some((sampling, supports)) = sampling.as_mut().zip(supports) {
            sampling.keep_independent(&found, &identified);
            later_warnings.extend(people::judge(sampling, &supports, &found));
        }
        if let Some((sampling, slopes)) = sampling.as_mut().zip(curvature) {
            sampling.independent = Sandwich { slopes, filling: None }.spread(&found, &identified)?;
        }
        warnings.extend(maxima::sort(procedure, &mut starts, &found, &identified, sampling.as_ref())?);
    }
    warnings.extend(found.warnings.drain(..).chain(later_warnings));
    Ok(Inferred {
        parameters,
        found,
        starts,
        kind,
        sampling,
        warnings,
        report,
        work: procedure.work(&criterion),
    })
}

/// It leaves the criterion at the best search's end.
fn search_all<P: Procedure>(
    procedure: &P,
    criterion: &mut P::Criterion,
    count: usize,
) -> Result<(Found, Starts), Error> {
    if count == 1 {
        let found = procedure.search(criterion, &procedure.parameters().values());
        let starts = Starts::compare(std::slice::from_ref(&found));
        return Ok((found?, starts));
    }
    let start =
        |index| if index == 0 { Ok(procedure.parameters().values()) } else { procedure.random_start(index) };
    let mut points: Vec<_> = (0..count).into_par_iter().map(start).collect();
    // Each start has its own criterion, which is dropped with its solvers as soon as it has served.
    let apart =
        |point: &Result<Vec<f64>, Error>| procedure.search(&mut procedure.criterion(None)?, &point.clone()?);
    let mut all: Vec<_> = points.par_iter().map(apart).collect();
    let starts = Starts::compare(&all);
    let found = all.swap_remove(starts.best)?;
    Ok((procedure.retrace(criterion, &points.swap_remove(starts.best)?, found)?, starts))
}

/// A bootstrap sample's estimates. It has none if its search fails, or if it identifies less than the data did.
fn refit<P: Procedure>(
    procedure: &P,
    resample: Resample,
    of_data: &Found,
    identified: &[Identification],
) -> Result<Option<Vec<f64>>, Error> {
    let mut criterion = procedure.criterion(Some(resample))?;
    let found = procedure.search(&mut criterion, &of_data.values())?;
    let unidentified = |stages: &[Identification]| stages.last().map(Identification::unidentified);
    let is_sound = found.converged()
        && (found.stops_short
            || unidentified(&procedure.identify(&mut criterion, &found)?) <= unidentified(identified));
    Ok(is_sound.then(|| found.values()))
}
