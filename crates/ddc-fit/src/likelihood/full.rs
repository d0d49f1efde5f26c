//! The whole log likelihood, as a function of the free parameters.

use std::any::Any;
use std::sync::Arc;

use ddc_core::{Integration, Shocks, TransitionCounts};
use ddc_optim::{Domain, LogDensity};
use ddc_solve::Work;
use ndarray::Array2;
use rayon::prelude::*;

use super::dynamics::Dynamics;
use super::hidden::{Hidden, HiddenStates};
use super::{GRID_TOLERANCE, Predictor, Resample, SeenMoves, Setup};
use crate::error::Error;
use crate::unknowns::Unknowns;

/// With fewer options than this, threads cost more than they save.
const PARALLEL_OPTIONS: usize = 1 << 15;

/// The parts of the likelihood. Transitions that differ by type cannot be taken apart from the
/// choices, and count as those.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Terms {
    Transitions,
    Choices,
    Both,
}

/// One type.
#[derive(Debug)]
pub(super) struct Part {
    pub(super) predictor: Box<dyn Predictor>,
    /// If the transitions differ by type.
    pub(super) dynamics: Option<Dynamics>,
    /// The log probabilities, where people are looked at one by one.
    pub(super) of_outcomes: Vec<f64>,
    pub(super) of_events: Vec<f64>,
}

/// A term of the likelihood when it was last computed.
#[derive(Debug, Default)]
pub(crate) struct Term {
    pub(crate) value: f64,
    /// All parameters; none after a failure.
    pub(super) at: Option<Vec<f64>>,
}

/// The log likelihood of a sample, for every model and all data that [`Nfxp`](crate::Nfxp) takes: with latent types, wages,
/// persistent shocks, sampling weights and observed transitions. It is what that estimator maximises.
///
/// [`Nfxp::likelihood`](crate::Nfxp::likelihood) makes one. It owns all that it needs, and each solve starts from the last.
/// As a [`LogDensity`] it is a function of its [`unknowns`](Self::unknowns), whose information is Fisher's. Wrap it in an
/// [`Unconstrained`](ddc_optim::Unconstrained) for coordinates without bounds, and in a [`Cost`](ddc_optim::Cost) for argmin.
///
/// ```
/// use ddc_core::{Logit, Model};
/// use ddc_fit::{LogDensity, Nfxp};
/// use ddc_solve::{Simulation, solve};
///
/// let bus = ddc_models::Bus::group4().compile()?;
/// let panel = Simulation::new(50, 120).run(&solve(&bus, &[8.0, 4.0], &Logit)?)?;
/// let mut likelihood = Nfxp::new(&bus, &panel).likelihood()?;
/// assert_eq!(likelihood.unknowns().names(), ["RC", "theta11"]);
///
/// let mut gradient = [0.0; 2];
/// let value = likelihood.value_and_gradient(&[8.0, 4.0], &mut gradient)?;
/// let people = likelihood.by_person(&[8.0, 4.0])?;
/// assert!((people.log_likelihoods.iter().sum::<f64>() - value).abs() < 1e-9);
/// assert!((people.scores.column(0).sum() - gradient[0]).abs() < 1e-9);
/// # Ok::<(), ddc_fit::Error>(())
/// ```
#[derive(Debug)]
pub struct FullLikelihood {
    pub(crate) setup: Arc<Setup>,
    /// What it is a function of, and which terms it adds up. A search narrows both for each stage.
    pub(crate) unknowns: Unknowns,
    pub(crate) terms: Terms,
    pub(super) parts: Vec<Part>,
    /// The transitions, if they are the same for all types.
    pub(super) common: Option<Dynamics>,
    pub(super) shocks: Box<dyn Shocks>,
    /// By person.
    pub(super) weights: Vec<f64>,
    /// By person and type, before and after their data.
    pub(super) log_priors: Array2<f64>,
    pub(crate) posteriors: Array2<f64>,
    /// Whether the posteriors are held still, which makes this EM's expected log likelihood.
    pub(crate) frozen: bool,
    /// Whether the choices count as saying nothing of the transitions. The gradient and the scores are then the equations of a staged M step.
    pub(crate) is_staged: bool,
    /// In such a step, whether the choices' terms are left out.
    pub(crate) skips_choices: bool,
    /// Whether this is a bootstrap sample, whose search starts at the estimates.
    pub(crate) resampled: bool,
    pub(crate) of_choices: Term,
    pub(crate) of_transitions: Term,
    /// Whether the next value may be the last one, if it is at the same point.
    pub(crate) is_unchanged: bool,
    /// The directions along which the choices' scores are up to date.
    pub(super) scored: Option<Array2<f64>>,
}

impl FullLikelihood {
    /// Of the data, or of a bootstrap sample.
    pub(crate) fn new(setup: &Arc<Setup>, resample: Option<Resample>) -> Result<Self, Error> {
        let problems = &setup.structure.models.problems;
        let sample = resample.as_ref().map(|resample| resample.number);
        let weights = resample.map_or_else(|| setup.weights(), |resample| resample.weights);
        let mut parts = Vec::new();
        for (of_type, problem) in problems.iter().enumerate() {
            let mut counts = setup.outcomes.counts.clone();
            if let Some(panel) = setup.panel.as_ref().filter(|_| sample.is_some()) {
                setup.outcomes.recount(panel, weights.iter().copied(), &mut counts);
            }
            let by_type = matches!(setup.moves, SeenMoves::ByType(_));
            parts.push(Part {
                predictor: setup.prediction.predictor(of_type, counts, sample)?,
                dynamics: by_type.then(|| Dynamics::new(problem, TransitionCounts::none(problem))),
                of_outcomes: Vec::new(),
                of_events: Vec::new(),
            });
        }
        let common = match (&setup.moves, &setup.panel) {
            (SeenMoves::Counted(counts), _) => Some(counts.clone()),
            (SeenMoves::Common(moves), Some(panel)) => {
                let mut counts = TransitionCounts::none(&problems[0]);
                moves.recount(panel, weights.iter().copied(), &mut counts);
                Some(counts)
            }
            _ => None,
        };
        let by_type = Array2::zeros((setup.covariates.nrows(), problems.len()));
        Ok(Self {
            setup: setup.clone(),
            unknowns: Unknowns::all(&setup.parameters)?,
            terms: Terms::Both,
            parts,
            common: common.map(|counts| Dynamics::new(&problems[0], counts)),
            shocks: setup.structure.shocks.clone(),
            weights,
            log_priors: by_type.clone(),
            posteriors: by_type,
            frozen: false,
            is_staged: false,
            skips_choices: false,
            resampled: sample.is_some(),
            of_choices: Term::default(),
            of_transitions: Term::default(),
            is_unchanged: false,
            scored: None,
        })
    }

    /// What its coordinates stand for.
    pub fn unknowns(&self) -> &Unknowns {
        &self.unknowns
    }

    /// With persistent shocks, makes their grid fine enough at a point, and returns what a still finer one would change
    /// in the log likelihood: under 10⁻⁴, unless the grid has reached its limit, and none if a finer one is too large.
    /// Otherwise it returns 0.
    ///
    /// The grid is fine enough at the start, and is then held so that the likelihood is smooth. Call this where a
    /// search ends, and search again if the value there changes.
    ///
    /// # Errors
    /// If the likelihood cannot be computed at the point.
    pub fn refine(&mut self, point: &[f64]) -> Result<Option<f64>, Error> {
        loop {
            self.value(point)?;
            let grids = self.check_grids(point, true)?;
            if !grids.were_refined {
                return Ok(grids.error);
            }
        }
    }

    /// All work of its solvers.
    pub fn work(&self) -> Work {
        let mut work = Work::default();
        for part in &self.parts {
            work += part.predictor.work();
        }
        work
    }

    /// Finds the error of any grids at the point of the last value, and takes the next finer where that is needed and allowed.
    pub(crate) fn check_grids(&mut self, point: &[f64], may_refine: bool) -> Result<Grids, Error> {
        let all = self.unknowns.values(point)?;
        let mut grids = Grids { error: Some(0.0), were_refined: false };
        for (of_type, part) in self.parts.iter_mut().enumerate() {
            let theta = self.setup.structure.models.theta(of_type, &all);
            let error = part.predictor.grid_error(&theta, &*self.shocks)?;
            if may_refine && error.is_some_and(|error| error > GRID_TOLERANCE) {
                grids.were_refined |= part.predictor.refine_grid();
            }
            grids.error = grids.error.zip(error).map(|(largest, error)| largest.max(error));
        }
        if grids.were_refined {
            self.of_choices.at = None;
        }
        Ok(grids)
    }

    pub(crate) fn is_latent(&self) -> bool {
        self.parts.len() > 1
    }

    pub(crate) fn set_staged(&mut self, is_staged: bool) {
        if std::mem::replace(&mut self.is_staged, is_staged) != is_staged {
            self.scored = None;
        }
    }

    pub(crate) fn forgive(&mut self, forgives: bool) {
        self.of_choices.at = None;
        for part in &mut self.parts {
            part.predictor.forgive(forgives);
        }
    }

    pub(crate) fn has_common_transitions(&self) -> bool {
        self.common.is_some()
    }

    pub(crate) fn predictors_mut(&mut self) -> impl Iterator<Item = &mut dyn Any> {
        self.parts.iter_mut().filter_map(|part| match part.predictor.inner() {
            Some(_) => part.predictor.inner_mut().map(|inner| inner as &mut dyn Any),
            None => Some(&mut *part.predictor as &mut dyn Any),
        })
    }

    pub(super) fn hidden(&self) -> Option<&Hidden> {
        (&*self.parts[0].predictor as &dyn Any).downcast_ref()
    }

    /// At the last value, if the model has a hidden part.
    pub(crate) fn hidden_states(&self) -> Option<HiddenStates> {
        self.hidden().map(Hidden::states)
    }

    /// Adds the counts to expect at the last value, and returns the largest error of integration.
    pub(crate) fn add_fitted_counts(&mut self, fitted: &mut [f64]) -> Result<f64, Error> {
        let mut error = 0.0f64;
        for part in &mut self.parts {
            error = error.max(part.predictor.add_fitted_counts(&*self.shocks, fitted)?);
        }
        Ok(error)
    }

    /// Works on each type, side by side if their models are large.
    pub(super) fn each_part<T: Send>(
        &mut self,
        work: impl Fn(usize, &mut Part, &dyn Shocks) -> Result<T, Error> + Sync,
    ) -> Result<Vec<T>, Error> {
        let layout = self.setup.structure.models.first().layout();
        let work = |(of_type, part)| work(of_type, part, &*self.shocks);
        if self.parts.len() == 1 || layout.periods() * layout.option_len() < PARALLEL_OPTIONS {
            return self.parts.iter_mut().enumerate().map(work).collect();
        }
        self.parts.par_iter_mut().enumerate().map(work).collect::<Vec<_>>().into_iter().collect()
    }

    /// Some terms at values of all parameters. They are −∞ if an observed transition has probability zero.
    pub(super) fn evaluate_unchecked(&mut self, all: &[f64], terms: Terms) -> Result<f64, Error> {
        let structure = &self.setup.structure;
        if let Some(common) = self.common.as_mut().filter(|_| terms != Terms::Choices) {
            self.of_transitions.at = None;
            self.of_transitions.value = common.value(&structure.models.theta(0, all))?;
            if !self.of_transitions.value.is_finite() {
                return Ok(f64::NEG_INFINITY);
            }
            self.of_transitions.at = Some(all.to_vec());
        }
        if terms != Terms::Transitions {
            self.scored = None;
            self.of_choices.at = None;
            self.shocks.set_parameters(&all[structure.of_shocks(all.len())])?;
            self.of_choices.value = match &mut self.parts[..] {
                [only] => only.predictor.value(&all[..structure.models.declared.len()], &*self.shocks)?,
                _ => self.mixture_value(all)?,
            };
            self.of_choices.at = Some(all.to_vec());
        }
        self.last_value(terms).or(Ok(f64::NEG_INFINITY))
    }

    fn last_value(&self, terms: Terms) -> Result<f64, Error> {
        let value = match terms {
            Terms::Transitions => self.of_transitions.value,
            Terms::Choices => self.of_choices.value,
            Terms::Both => self.of_transitions.value + self.of_choices.value,
        };
        let reason = "an observed transition has probability zero at these parameters";
        if value.is_finite() { Ok(value) } else { Err(Error::cannot(reason)) }
    }

    /// The same, which are finite.
    pub(crate) fn evaluate(&mut self, all: &[f64], terms: Terms) -> Result<f64, Error> {
        self.evaluate_unchecked(all, terms)?;
        self.last_value(terms)
    }

    /// The value at a point, which is not computed again if that was the last.
    pub(super) fn go_to(&mut self, point: &[f64]) -> Result<f64, Error> {
        let all = self.unknowns.values(point)?;
        let is_there = |term: &Term| term.at.as_ref() == Some(&all);
        let has_choices = self.terms == Terms::Transitions || is_there(&self.of_choices);
        let has_transitions =
            self.terms == Terms::Choices || self.common.is_none() || is_there(&self.of_transitions);
        if has_choices && has_transitions {
            self.last_value(self.terms)
        } else {
            self.evaluate(&all, self.terms)
        }
    }

    /// The derivatives in so many parameters, which are all, at the last value of these terms.
    pub(crate) fn gradient_in_all(&mut self, count: usize, terms: Terms) -> Result<Vec<f64>, Error> {
        let setup = self.setup.clone();
        let structure = &setup.structure;
        let mut gradient = vec![0.0; count];
        let mut add = |of_type: usize, slopes: &[f64]| {
            for (position, slope) in structure.of_type(of_type, count).zip(slopes) {
                gradient[position] += slope;
            }
        };
        if let Some(common) = self.common.as_mut().filter(|_| terms != Terms::Choices) {
            add(0, &common.gradient());
        }
        if terms != Terms::Transitions {
            let moves = |i: usize| {
                i >= setup.parameters.len()
                    || !setup.parameters[i].is_fixed() && (terms == Terms::Both || !setup.in_transitions[i])
            };
            let (is_staged, skips_choices) = (self.is_staged, self.skips_choices);
            let of_types = self.each_part(|of_type, part, shocks| {
                let positions = || structure.of_type(of_type, count);
                if skips_choices {
                    return Ok(Vec::new());
                }
                let mut slopes =
                    part.predictor.gradient(shocks, &positions().map(moves).collect::<Vec<_>>())?;
                for (slope, _) in
                    slopes.iter_mut().zip(positions()).filter(|&(_, i)| is_staged && setup.in_transitions[i])
                {
                    *slope = 0.0;
                }
                Ok(slopes)
            })?;
            for (of_type, (part, slopes)) in self.parts.iter_mut().zip(of_types).enumerate() {
                add(of_type, &slopes);
                if let Some(dynamics) = &mut part.dynamics {
                    add(of_type, &dynamics.gradient());
                }
            }
            self.add_type_gradient(&mut gradient[count - structure.coefficients..]);
        }
        Ok(gradient)
    }
}

/// What a check of the grids of persistent shocks found.
pub(crate) struct Grids {
    /// The most that a finer grid changes in a type's log likelihood; none if it is too large to try.
    pub(crate) error: Option<f64>,
    pub(crate) were_refined: bool,
}

impl LogDensity for FullLikelihood {
    type Error = Error;

    fn dimension(&self) -> usize {
        self.unknowns.bounds().len()
    }

    fn value(&mut self, point: &[f64]) -> Result<f64, Error> {
        if std::mem::take(&mut self.is_unchanged) {
            return self.go_to(point);
        }
        self.evaluate(&self.unknowns.values(point)?, self.terms)
    }

    fn value_and_gradient(&mut self, point: &[f64], gradient: &mut [f64]) -> Result<f64, Error> {
        if gradient.len() != point.len() {
            return Err(ddc_optim::Error::Dimension { given: gradient.len(), expected: point.len() }.into());
        }
        let value = self.go_to(point)?;
        let in_all = self.gradient_in_all(self.setup.parameters.len(), self.terms)?;
        self.unknowns.coordinates.pull_back(|i| in_all[i], gradient);
        self.unknowns.check_finite(&*gradient).map(|()| value)
    }

    fn information(&mut self, point: &[f64]) -> Result<Array2<f64>, Error> {
        self.go_to(point)?;
        let information = self.information_between(&self.unknowns.coordinates.directions())?;
        self.unknowns.check_finite(information.diag())?;
        Ok(information)
    }

    fn information_along(
        &mut self,
        point: &[f64],
        directions: &Array2<f64>,
    ) -> Result<Option<Array2<f64>>, Error> {
        if directions.ncols() != point.len() {
            return Err(
                ddc_optim::Error::Dimension { given: directions.ncols(), expected: point.len() }.into()
            );
        }
        // Scores that are integrated or differenced have too few digits to gain by it.
        let Setup { structure, parameters, .. } = &*self.setup;
        if self.noise() > 0.0 || structure.of_shocks(parameters.len()).any(|i| !parameters[i].is_fixed()) {
            return Ok(None);
        }
        self.go_to(point)?;
        self.information_between(&directions.dot(&self.unknowns.coordinates.directions())).map(Some)
    }

    fn score_products(&mut self, point: &[f64]) -> Result<Option<Array2<f64>>, Error> {
        self.go_to(point)?;
        let products = self.observed_products(&self.unknowns.coordinates.directions())?;
        Ok(Some(products).filter(|products| products.iter().all(|entry| entry.is_finite())))
    }

    fn domain(&self) -> Domain {
        self.unknowns.coordinates.domain().clone()
    }

    /// An integrated Emax and its derivatives each have their own error, so within a tenth of a
    /// standard error the gradient alone leads.
    fn noise(&self) -> f64 {
        let of_shocks = if Integration::of(&*self.shocks).is_some() { 0.01 } else { 0.0 };
        self.parts.iter().map(|part| part.predictor.noise()).fold(of_shocks, f64::max)
    }
}
