//! An estimation of a likelihood as the driver of `inference` sees it: its starts, its search, its errors and its warnings.

use std::sync::Arc;

use ddc_core::engine::{Digest, Identity, covariates};
use ddc_core::{Clusters, Integration, Panel, Parameters, Shard};
use ddc_math::linalg::solve_semidefinite;
use ddc_math::slice::{add_scaled, dot};
use ddc_optim::{Bounds, LogDensity};
use ddc_solve::Work;
use ndarray::Axis;

use super::{Estimation, Method, nfxp};
use crate::error::Error;
use crate::fit::{ChoiceTable, Description, Fit, FittedModel, LogLikelihood, PeriodReport, Theory, Wages};
use crate::inference::people::{self, Support};
use crate::inference::{DERIVATIVE_STEP, Identification, Procedure, Sandwich, Units, infer, of_likelihood};
use crate::likelihood::{
    FullLikelihood, Resample, SeenMoves, Setup, Terms, TypeShares, impossible_moves, shared_moves,
};
use crate::search::{Found, Searcher, discounts, scatter};
use crate::settings::{Maximiser, Settings, StandardErrors, Transitions};
use crate::unknowns::Unknowns;
use crate::warning::Warning;

/// An estimation whose model and data have been checked.
pub(super) struct Prepared<'a> {
    pub(super) estimation: &'a Estimation<'a>,
    pub(super) setup: Arc<Setup>,
    pub(super) method: Arc<dyn Method>,
}

impl Prepared<'_> {
    fn has_kinks(&self) -> bool {
        Integration::of(&*self.setup.structure.shocks).is_some_and(|integration| !integration.is_smooth())
            || self.estimation.given.interpolation.is_some()
    }

    /// With the parameters at `held` left at their start.
    pub(super) fn search_holding(
        &self,
        likelihood: &mut FullLikelihood,
        start: &[f64],
        held: &[usize],
    ) -> Result<Found, Error> {
        let settings = &self.estimation.settings;
        // The gradient steps at each kink, so it never comes nearer to zero than that.
        let optimiser = settings.optimiser(if self.has_kinks() { 0.02 } else { self.method.tolerance() });
        let searcher = Searcher {
            optimiser: if held.is_empty() { optimiser } else { optimiser.local() },
            maximiser: settings.maximiser.unwrap_or(Maximiser::Direct),
            strategy: &|stage| self.method.search(stage),
        };
        searcher.search(likelihood, start.to_vec(), held)
    }

    /// How many standard errors the estimates would move under a better approximation of the likelihood.
    fn distance_under(&self, better: &Estimation<'_>, estimates: &Parameters) -> Result<f64, Error> {
        let mut coarse = self.estimation.prepared(&nfxp::prepare)?.criterion(None)?;
        let mut fine = better.prepared(&nfxp::prepare)?.criterion(None)?;
        let point = fine.unknowns.point(estimates)?;
        let (mut change, mut before) = (point.clone(), point.clone());
        fine.value_and_gradient(&point, &mut change)?;
        coarse.value_and_gradient(&point, &mut before)?;
        add_scaled(&mut change, -1.0, &before);
        let information = fine.information(&point)?;
        let step =
            solve_semidefinite(&information, &change, |k| fine.unknowns.bounds()[k].surrounds(point[k]))?;
        Ok(dot(&step, &change).abs().sqrt())
    }

    /// The warning that more points of the random coefficients would move the estimates.
    fn doubt_points(&self, estimates: &Parameters) -> Option<Warning> {
        let (nodes, mut finer) = (self.setup.structure.population.nodes.as_ref()?, self.estimation.clone());
        let distance = (nodes.finer)().ok().and_then(|population| {
            finer.given.population = population;
            self.distance_under(&finer, estimates).ok()
        });
        distance.is_none_or(|distance| distance > 0.25).then_some(Warning::FewPoints { distance })
    }

    /// The warning that the exact Emax would.
    fn doubt_interpolation(&self, estimates: &Parameters) -> Option<Warning> {
        let mut exact = self.estimation.clone();
        exact.given.interpolation.take()?;
        let distance = self.distance_under(&exact, estimates).ok();
        distance.is_none_or(|distance| distance > 0.5).then_some(Warning::Interpolated { distance })
    }

    pub(super) fn fit(&self, settings: &Settings<'_>, shard: Option<Shard>) -> Result<Fit, Error> {
        let mut fit = Fit::new(infer(self, settings, shard)?)?;
        let setup = &self.setup;
        if let Some(panel) = setup.panel.as_ref().filter(|_| setup.structure.population.estimated_count() > 1)
        {
            let shares = &TypeShares::new(&self.estimation.given.population, panel)?;
            let shares = move |all: &[f64]| Ok(shares.at(setup.structure.coefficients_in(all)));
            let names = TypeShares::names(setup.structure.models.count());
            let bounds = vec![Bounds::new(0.0, 1.0); names.len()];
            fit.add_functions(names, &bounds, DERIVATIVE_STEP, &|| Ok(Box::new(shares)))?;
        }
        Ok(fit)
    }
}

impl Procedure for Prepared<'_> {
    type Criterion = FullLikelihood;
    type Report = Description;

    fn parameters(&self) -> &Parameters {
        &self.setup.parameters
    }

    fn standard_errors(&self, asked: Option<StandardErrors>) -> Result<StandardErrors, Error> {
        let panel = self.setup.panel.as_ref();
        let theory = self.method.theory();
        let kind = asked.unwrap_or(match theory {
            Theory::BootstrapOnly(_) if panel.is_some() => StandardErrors::Bootstrap(200),
            _ if self.clusters().is_some() => StandardErrors::Clustered,
            _ if panel.is_some_and(|panel| panel.is_weighted() && panel.common_parts().is_empty()) => {
                StandardErrors::Clustered
            }
            _ if panel.is_some_and(Panel::is_weighted) => StandardErrors::Sandwich,
            Theory::CorrectedScores => StandardErrors::Sandwich,
            _ if self.has_kinks() => StandardErrors::Bhhh,
            _ => StandardErrors::Hessian,
        });
        if kind.is_by_person() {
            people::check_independent(self.setup.panel_for(&format!("{kind} errors need"))?)?;
        }
        if kind == StandardErrors::Hessian && self.has_kinks() {
            return Err(Error::cannot(
                "with `emax_draws` or interpolation the likelihood has kinks, and no Hessian; ask for other standard errors",
            ));
        }
        match theory {
            Theory::BootstrapOnly(reason)
                if !matches!(kind, StandardErrors::Bootstrap(_) | StandardErrors::Omitted) =>
            {
                Err(Error::cannot(format!(
                    "{kind} standard errors do not hold here, since {reason}; ask for the bootstrap, from a panel, or omit them"
                )))
            }
            _ => Ok(kind),
        }
    }

    fn default_starts(&self) -> usize {
        let Setup { structure, parameters, .. } = &*self.setup;
        let has_modes = self.has_labels()
            || structure.models.first().is_serial()
            || structure.models.first().has_hidden_part()
            || structure.frees_time_preference(parameters);
        if has_modes { 6 } else { 1 }
    }

    fn clusters(&self) -> Option<&Clusters> {
        self.setup.clusters()
    }

    fn has_labels(&self) -> bool {
        self.setup.structure.has_labels(&self.setup.parameters)
    }

    fn is_same_model(&self, first: &[f64], second: &[f64]) -> bool {
        let Setup { structure, parameters, panel, .. } = &*self.setup;
        let Some(panel) = panel.as_ref().filter(|panel| !covariates(panel).is_empty()) else {
            return structure.is_same_model(first, second);
        };
        // A covariate's fixed value may hide its coefficient, so some of the people are looked at.
        (0..panel.person_count()).step_by(panel.person_count().div_ceil(16)).all(|person| {
            let (mut first, mut second) = (first.to_vec(), second.to_vec());
            for covariate in covariates(panel) {
                let Ok(position) = parameters.position(&covariate.name) else { continue };
                (first[position], second[position]) = (covariate.values[person], covariate.values[person]);
            }
            structure.is_same_model(&first, &second)
        })
    }

    fn criterion(&self, resample: Option<Resample>) -> Result<FullLikelihood, Error> {
        FullLikelihood::new(&self.setup, resample)
    }

    fn random_start(&self, index: usize) -> Result<Vec<f64>, Error> {
        let Setup { structure, parameters, two_stage, in_transitions, counts, .. } = &*self.setup;
        let mut likelihood = self.criterion(None)?;
        likelihood.unknowns =
            Unknowns::new(parameters, &parameters.values(), |i| !(*two_stage && in_transitions[i]))?;
        let start = likelihood.unknowns.start();
        let information = likelihood.information(&start)? / counts.total();
        let point = scatter(&mut likelihood, start, &information, self.estimation.settings.seed, index);
        let mut values = likelihood.unknowns.values(&point)?;
        let discounts = discounts::spread(structure, parameters, &mut values, index);
        if discounts.is_empty() {
            return Ok(values);
        }
        // The others are fitted first, or the first steps could carry the discount anywhere.
        Ok(self.search_holding(&mut likelihood, &values, &discounts).map_or(values, |found| found.values()))
    }

    fn search(&self, likelihood: &mut FullLikelihood, start: &[f64]) -> Result<Found, Error> {
        self.search_holding(likelihood, start, &[])
    }

    fn retrace(&self, likelihood: &mut FullLikelihood, start: &[f64], found: Found) -> Result<Found, Error> {
        if self.method.tunes_its_predictors() {
            // The tuning was dropped with the other likelihood, and only the same search gives it again.
            return self.search(likelihood, start);
        }
        likelihood.evaluate(&found.values(), Terms::Both).map(|_| found)
    }

    fn report(
        &self,
        likelihood: &mut FullLikelihood,
        found: &mut Found,
        kind: StandardErrors,
    ) -> Result<Description, Error> {
        let Setup { structure, counts, panel, .. } = &*self.setup;
        let mut expected = vec![0.0; counts.by_option().len()];
        let error = likelihood.add_fitted_counts(&mut expected)?;
        let are_beliefs = self.estimation.settings.transitions == Some(Transitions::FromChoices);
        let of_integration = (error > 1e-3).then_some(Warning::Integration { error });
        found
            .warnings
            .splice(0..0, data_warnings(&self.setup, are_beliefs, kind).into_iter().chain(of_integration));
        let method = self.method.name() + &structure.population.label();
        let (mut wages, mut model) = (Wages::default(), FittedModel::new(structure, &found.values())?);
        if let Some(panel) = panel {
            model.note_covariates(panel);
            let spacing = panel.spacing();
            PeriodReport::add(
                spacing,
                self.setup.transitions_used(spacing),
                &mut found.details,
                &mut found.warnings,
            );
            for wage in (0..panel.observations().len()).filter_map(|at| panel.wage(at)) {
                wages = Wages { count: wages.count + 1, log_sum: wages.log_sum + wage.ln() };
            }
            if let Some(states) = likelihood.hidden_states() {
                found.details.insert(states);
            }
            if likelihood.is_latent() {
                let people = likelihood.type_probabilities();
                match structure.population.person_coefficients(&found.values(), &people) {
                    Some(coefficients) => found.details.insert(coefficients),
                    None => found.details.insert(people),
                }
            }
            if found.converged() && kind != StandardErrors::Omitted {
                let mut estimates = Parameters::clone(&self.setup.parameters);
                estimates.set_values(&found.values())?;
                if !matches!(self.setup.moves, SeenMoves::Nothing) {
                    found.warnings.extend(shared_moves(&structure.models, panel, &estimates)?);
                }
                found.warnings.extend(self.doubt_points(&estimates));
            }
        }
        if found.converged() {
            let mut estimates = Parameters::clone(&self.setup.parameters);
            estimates.set_values(&found.values())?;
            found.warnings.extend(self.doubt_interpolation(&estimates));
        }
        Ok(Description {
            method,
            theory: self.method.theory(),
            observations: counts.total(),
            log_likelihood: Some(LogLikelihood {
                value: likelihood.of_choices.value,
                of_transitions: likelihood
                    .has_common_transitions()
                    .then_some(likelihood.of_transitions.value),
                two_stage: self.setup.two_stage || self.setup.is_staged,
                includes_moves: matches!(self.setup.moves, SeenMoves::ByType(_))
                    || structure.models.first().has_hidden_part(),
                wages,
                digest: 0,
                is_weighted: false,
                has_grouped_terms: false,
            }),
            model: Some(model),
            choices: Some(ChoiceTable::new(structure.models.first(), counts, &expected)),
        })
    }

    fn identify(&self, likelihood: &mut FullLikelihood, found: &Found) -> Result<Vec<Identification>, Error> {
        let mut identified = Vec::new();
        likelihood.set_staged(self.setup.is_staged);
        for stage in found.stages() {
            likelihood.unknowns = stage.unknowns.clone();
            likelihood.terms = stage.terms;
            identified.push(Identification::at(likelihood, &stage.maximum)?);
        }
        Ok(identified)
    }

    fn sandwich(
        &self,
        likelihood: &mut FullLikelihood,
        found: &Found,
        identified: &[Identification],
        kind: StandardErrors,
    ) -> Result<Sandwich, Error> {
        let theory = self.method.theory();
        if kind != StandardErrors::Bhhh && theory == Theory::Likelihood && !self.method.solves() {
            // At its maximum such a criterion has the likelihood's scores, but not its Hessian.
            let mut solved = self.estimation.prepared(&nfxp::prepare)?.criterion(None)?;
            solved.evaluate(&found.values(), Terms::Both)?;
            return of_likelihood(&mut solved, found, identified, kind, false, self.has_kinks());
        }
        of_likelihood(
            likelihood,
            found,
            identified,
            kind,
            theory == Theory::CorrectedScores,
            self.has_kinks(),
        )
    }

    fn supports(
        &self,
        likelihood: &mut FullLikelihood,
        found: &Found,
        identified: &[Identification],
    ) -> Result<Option<Vec<Support>>, Error> {
        people::supports(likelihood, found, identified).map(Some)
    }

    fn resampling(&self) -> Result<(Units, Identity), Error> {
        let Setup { structure, parameters, covariates, two_stage, .. } = &*self.setup;
        let covariates: Vec<f64> = covariates.iter().copied().collect();
        let choices = structure.models.first().choice_count();
        let identity = (structure
            .models
            .problems
            .iter()
            .try_fold(self.method.identify(Identity::new("bootstrap")), Identity::with_model)?)
        .with(
            "other data",
            Digest::default().add_panel(self.setup.panel_for("a bootstrap needs")?).add(&covariates),
        )
        .with(
            "other shocks, parameters or stages",
            Digest::default()
                .add_parameters(parameters)
                .add_shocks(&*structure.shocks, choices)
                .add(&(*two_stage || self.setup.is_staged)),
        );
        Ok((Units::of(self.setup.weights(), self.clusters()), identity))
    }

    fn work(&self, likelihood: &FullLikelihood) -> Work {
        likelihood.work()
    }
}

fn data_warnings(setup: &Setup, are_beliefs: bool, kind: StandardErrors) -> Vec<Warning> {
    let problem = setup.structure.models.first();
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
    let by_person = kind.is_by_person();
    let allows_for_weights = by_person || kind == StandardErrors::Sandwich && setup.panel.is_some();
    if setup.counts.is_weighted() && !allows_for_weights && kind != StandardErrors::Omitted {
        warnings.push(Warning::WeightsIgnored { kind });
    }
    if let Some(panel) = &setup.panel {
        if !are_beliefs && !problem.has_hidden_part() {
            warnings.extend(impossible_moves(panel, &setup.structure.models.problems));
        }
        let is_concentrated = |warning: &Warning| matches!(warning, Warning::ConcentratedWeights { .. });
        let of_people = people::count(&setup.weights(), setup.clusters());
        warnings
            .extend(of_people.filter(|warning| by_person || allows_for_weights && is_concentrated(warning)));
        // The filter integrates over gaps.
        let ignores_gaps = setup.structure.models.count() > 1 && !problem.is_serial();
        let people = panel.people().filter(|person| ignores_gaps && person.has_gap()).count();
        warnings.extend((people > 0).then_some(Warning::Gaps { people }));
        warnings.extend(panel.starts_at_sieve_nodes().then_some(Warning::StartsAtSieveNodes));
    }
    warnings
}
