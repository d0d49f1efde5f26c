//! From a maximum to a [`Fit`].

use ddc_core::Parameters;
use ddc_solve::Work;
use ndarray::{Array2, Axis};

use super::covariance::stack;
use super::search::Found;
use crate::criterion::Criterion;
use crate::fit::{DERIVATIVE_STEP, Sampling, centred};
use crate::identification::{Identification, Trouble};
use crate::setup::{Observed, Setup};
use crate::types::log_type_probabilities;
use crate::{Error, Fit, StandardErrors, TypeProbabilities, Warning};

/// With fewer people, errors by person are too small.
pub(crate) const FEW_PEOPLE: usize = 30;

/// The fit without standard errors, from the criterion at the estimates.
pub(crate) fn point_estimates(
    criterion: &mut Criterion<'_>,
    found: &Found,
    standard_errors: StandardErrors,
) -> Result<Fit, Error> {
    let (setup, values) = (criterion.setup, found.values());
    let fit = Fit::new(&setup.parameters, &setup.structure.declared, found, standard_errors)?;
    let mut expected = vec![0.0; setup.counts.by_option().len()];
    let error = criterion.add_fitted_counts(&mut expected)?;
    let mut warnings = data_warnings(criterion, standard_errors);
    warnings.extend((error > 1e-3).then_some(Warning::Integration { error }));
    warnings.extend(fit.warnings.iter().cloned());
    let types = setup.panel.filter(|_| criterion.is_latent()).map(|panel| TypeProbabilities {
        ids: panel.people().map(|person| person.id.into()).collect(),
        probabilities: criterion.posteriors.clone(),
    });
    Ok(Fit {
        method: if criterion.is_latent() {
            format!("{}, {} latent types", setup.method.name(), setup.structure.type_count())
        } else {
            setup.method.name()
        },
        model: Some((setup.structure.clone(), setup.structure.shocks_at(&values)?)),
        log_likelihood: Some(criterion.values[0]),
        transition_log_likelihood: criterion.has_common_transitions().then_some(criterion.values[1]),
        two_stage: setup.two_stage,
        includes_moves: matches!(setup.observed, Observed::ByType(_)),
        wages: setup.panel.map_or((0, 0.0), |panel| {
            let wages = (0..panel.observations().len()).filter_map(|at| panel.wage(at));
            wages.fold((0, 0.0), |sums, wage| (sums.0 + 1, sums.1 + wage.ln()))
        }),
        observations: setup.counts.total(),
        choices: Some((setup.counts.clone().into_owned(), expected)),
        types,
        work: work(criterion),
        warnings,
        inference: setup.method.inference(),
        ..fit
    })
}

pub(super) fn work(criterion: &Criterion<'_>) -> Work {
    let mut work = Work::default();
    criterion.predictors().for_each(|predictor| work += predictor.work());
    work
}

fn data_warnings(criterion: &Criterion<'_>, kind: StandardErrors) -> Vec<Warning> {
    let (setup, problem) = (criterion.setup, &criterion.setup.structure.problems[0]);
    let mut taken = vec![0.0; problem.choice_count()];
    for (row, counts) in setup.counts.by_option().chunks_exact(problem.layout().width()).enumerate() {
        taken[row % problem.choice_count()] += ddc_math::slice::sum(counts);
    }
    let mut warnings = Vec::new();
    for choice in (0..taken.len()).filter(|&choice| taken[choice] == 0.0) {
        let visits = setup.counts.table().sum_axis(Axis(1));
        let offered =
            (0..visits.len()).any(|state| visits[state] > 0.0 && problem.is_available(state, choice));
        warnings.extend(offered.then(|| Warning::NeverChosen { choice: problem.choice_name(choice) }));
    }
    let by_person = matches!(kind, StandardErrors::Clustered | StandardErrors::Bootstrap(_));
    let allows_for_weights = by_person || kind == StandardErrors::Sandwich && setup.panel.is_some();
    if setup.counts.is_weighted() && !allows_for_weights && kind != StandardErrors::Omitted {
        warnings.push(Warning::WeightsIgnored { kind });
    }
    if let Some(panel) = setup.panel {
        if !setup.are_beliefs {
            warnings.extend(Warning::of_moves(panel, &setup.structure.problems));
        }
        warnings.extend(
            (by_person && panel.person_count() < FEW_PEOPLE)
                .then(|| Warning::FewPeople { people: panel.person_count() }),
        );
        let people = panel.people().filter(|person| criterion.is_latent() && person.has_gap()).count();
        warnings.extend((people > 0).then_some(Warning::Gaps { people }));
    }
    warnings
}

/// The warnings of what the data do not identify.
pub(crate) fn identification_warnings(
    parameters: &Parameters,
    found: &Found,
    identified: &[Identification],
) -> Vec<Warning> {
    let named = |trouble| {
        let of_stage = found.stages().zip(identified).flat_map(|(stage, own)| {
            let troubled = (0..own.troubles.len()).filter(move |&k| own.troubles[k] == Some(trouble));
            troubled.map(|k| parameters[stage.coordinates.parameter(k)].name().to_owned())
        });
        Some(of_stage.collect::<Vec<_>>()).filter(|names| !names.is_empty())
    };
    let inflation = identified.iter().map(|own| own.inflation).fold(0.0, f64::max);
    let warnings = [
        named(Trouble::Flat).map(|parameters| Warning::NotIdentified { parameters }),
        named(Trouble::Runaway).map(|parameters| Warning::NoFiniteMaximum { parameters }),
        named(Trouble::AtBound).map(|parameters| Warning::AtBound { parameters }),
        (inflation > 1e6).then_some(Warning::NearlyCollinear { inflation }),
    ];
    warnings.into_iter().flatten().collect()
}

/// How the estimates vary, with a row for every parameter.
pub(crate) enum Spread {
    /// Columns whose outer products sum to the covariance, if there is one.
    Columns(Option<Array2<f64>>),
    /// A column for each bootstrap sample that gave estimates.
    Draws(Array2<f64>),
}

/// Gives the free parameters their errors, but none to one that is at a bound or not identified.
pub(crate) fn add_errors(fit: &mut Fit, found: &Found, identified: &[Identification], spread: Spread) {
    let (kind, (spread, draws)) = (
        fit.standard_errors,
        match spread {
            Spread::Columns(columns) => (columns, None),
            Spread::Draws(draws) => (centred(&draws), Some(draws)),
        },
    );
    if let (StandardErrors::Bootstrap(samples), Some(draws)) = (kind, &draws) {
        fit.warnings.extend(
            (draws.ncols() < samples)
                .then(|| Warning::FailedSamples { failed: samples - draws.ncols(), samples }),
        );
    }
    let Some(spread) = spread else {
        return fit
            .warnings
            .extend((kind != StandardErrors::Omitted).then_some(Warning::NoCovariance { kind }));
    };
    let (mut troubled, mut unknown) = (vec![false; fit.all.len()], Vec::new());
    for (stage, own) in found.stages().zip(identified) {
        let directions = stage.coordinates.directions();
        unknown.push(own.unknown.t().dot(&directions));
        for (k, trouble) in own.troubles.iter().enumerate().filter_map(|(k, trouble)| Some((k, (*trouble)?)))
        {
            troubled[stage.coordinates.parameter(k)] = true;
            (0..troubled.len())
                .for_each(|i| troubled[i] |= trouble != Trouble::AtBound && directions[[k, i]] != 0.0);
        }
    }
    let unknown = stack(&unknown).reversed_axes();
    let free: Vec<usize> = (0..fit.all.len()).filter(|&i| !fit.all[i].is_fixed()).collect();
    let rows = spread.select(Axis(0), &free);
    for ((estimate, &i), row) in fit.estimates.iter_mut().zip(&free).zip(rows.outer_iter()) {
        // The remainder of a simplex whose other probabilities are all zero is at its bound too.
        estimate.std_error = Some(row.dot(&row).sqrt()).filter(|&error| !troubled[i] && error > 0.0);
    }
    let estimate_draws = draws.as_ref().map(|draws| draws.select(Axis(0), &free));
    fit.sampling = Some(Sampling { spread, unknown, rows, draws: draws.zip(estimate_draws) });
}

/// Adds the mean probability of each type to the estimates.
pub(super) fn add_type_shares(fit: &mut Fit, setup: &Setup<'_>) -> Result<(), Error> {
    let (types, weights) = (setup.structure.type_count(), setup.weights());
    let shares = |all: &[f64]| {
        let (mut shares, mut logs) = (vec![0.0; types], vec![0.0; types]);
        let people = setup.covariates.as_slice().unwrap_or_default().chunks_exact(setup.covariates.ncols());
        for (covariates, weight) in people.zip(&weights) {
            log_type_probabilities(&all[setup.structure.of_shocks.end..], covariates, &mut logs);
            shares
                .iter_mut()
                .zip(&logs)
                .for_each(|(share, log)| *share += weight * log.exp() / weights.len() as f64);
        }
        Ok(shares)
    };
    fit.add_functions((0..types).map(|s| format!("share_{s}")).collect(), DERIVATIVE_STEP, || Ok(shares))
}
