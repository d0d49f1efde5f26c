//! The whole log likelihood, as a function of all parameters.
//!
//! With latent types, a person's likelihood is Σ_s π_s·L_s. Its gradient is that of the counts
//! weighted by the posterior type probabilities (Fisher's identity), so each type needs one solve
//! and one adjoint, as a model alone does.

mod dynamics;
mod mixture;
mod products;

use std::any::Any;

use ddc_core::{Integration, Shocks, TransitionCounts};
use dynamics::Dynamics;
use ndarray::Array2;
pub(crate) use products::Products;
use rayon::prelude::*;

use crate::Error;
use crate::coordinates::Coordinates;
use crate::optimiser::Objective;
use crate::predictor::Predictor;
use crate::setup::{Observed, Setup};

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
struct Part {
    predictor: Box<dyn Predictor>,
    dynamics: Option<Dynamics>,
    /// With several types: the log probabilities by outcome, and by event.
    logs: [Vec<f64>; 2],
}

#[derive(Debug)]
pub(crate) struct Criterion<'a> {
    pub(crate) setup: &'a Setup<'a>,
    parts: Vec<Part>,
    /// The transitions, if they are the same for all types.
    common: Option<Dynamics>,
    shocks: Box<dyn Shocks>,
    /// By person.
    weights: Vec<f64>,
    /// By person and type, before and after their data.
    log_priors: Array2<f64>,
    pub(crate) posteriors: Array2<f64>,
    /// Whether the posteriors are held still, which makes this EM's expected log likelihood.
    pub(crate) frozen: bool,
    /// Whether this is a bootstrap sample, whose search starts at the estimates.
    pub(crate) resampled: bool,
    /// The log likelihoods of the choices and of the common transitions, when last computed.
    pub(crate) values: [f64; 2],
    /// The directions along which the choices' scores are up to date.
    scored: Option<Array2<f64>>,
}

impl<'a> Criterion<'a> {
    /// Of the data, or of a bootstrap sample with its number and its weights.
    pub(crate) fn new(setup: &'a Setup<'a>, resampled: Option<(usize, Vec<f64>)>) -> Result<Self, Error> {
        let (problems, (sample, weights)) = (&setup.structure.problems, resampled.unzip());
        let weights = weights.unwrap_or_else(|| setup.weights());
        let part = |(s, problem)| {
            let mut counts = setup.outcomes.counts.clone();
            if let Some(panel) = setup.panel.filter(|_| sample.is_some()) {
                setup.outcomes.recount(panel, weights.iter().copied(), &mut counts);
            }
            let by_type = matches!(setup.observed, Observed::ByType(_));
            let dynamics = by_type.then(|| Dynamics::new(problem, TransitionCounts::none(problem)));
            Ok(Part {
                predictor: setup.method.predictor(s, counts, sample)?,
                dynamics,
                logs: Default::default(),
            })
        };
        let common = match (&setup.observed, setup.panel) {
            (&Observed::Counted(counts), _) => Some(counts.clone()),
            (Observed::Common(moves), Some(panel)) => {
                let mut counts = TransitionCounts::none(&problems[0]);
                counts.recount(panel, moves, weights.iter().copied());
                Some(counts)
            }
            _ => None,
        };
        let by_type = Array2::zeros((setup.covariates.nrows(), problems.len()));
        Ok(Self {
            parts: problems.iter().enumerate().map(part).collect::<Result<_, Error>>()?,
            common: common.map(|counts| Dynamics::new(&problems[0], counts)),
            shocks: setup.structure.shocks_at(&setup.parameters.values())?,
            setup,
            weights,
            log_priors: by_type.clone(),
            posteriors: by_type,
            frozen: false,
            resampled: sample.is_some(),
            values: [0.0; 2],
            scored: None,
        })
    }

    pub(crate) fn is_latent(&self) -> bool {
        self.parts.len() > 1
    }

    pub(crate) fn has_common_transitions(&self) -> bool {
        self.common.is_some()
    }

    pub(crate) fn predictors(&self) -> impl Iterator<Item = &dyn Predictor> {
        self.parts.iter().map(|part| &*part.predictor)
    }

    pub(crate) fn predictors_mut(&mut self) -> impl Iterator<Item = &mut dyn Any> {
        self.parts.iter_mut().map(|part| &mut *part.predictor as &mut dyn Any)
    }

    /// Adds the counts to expect at the last value, and returns the largest error of integration.
    pub(crate) fn add_fitted_counts(&mut self, fitted: &mut [f64]) -> Result<f64, Error> {
        let add = |error: f64, part: &mut Part| {
            Ok(error.max(part.predictor.add_fitted_counts(&*self.shocks, fitted)?))
        };
        self.parts.iter_mut().try_fold(0.0, add)
    }

    /// Works on each type, side by side if their models are large.
    fn each_part<T: Send>(
        &mut self,
        work: impl Fn(usize, &mut Part, &dyn Shocks) -> Result<T, Error> + Sync,
    ) -> Result<Vec<T>, Error> {
        let (layout, shocks) = (self.setup.structure.problems[0].layout(), &*self.shocks);
        if layout.periods() * layout.option_len() < PARALLEL_OPTIONS {
            return self.parts.iter_mut().enumerate().map(|(s, part)| work(s, part, shocks)).collect();
        }
        let results: Vec<_> =
            self.parts.par_iter_mut().enumerate().map(|(s, part)| work(s, part, shocks)).collect();
        results.into_iter().collect()
    }

    pub(crate) fn value(&mut self, all: &[f64], terms: Terms) -> Result<f64, Error> {
        let (structure, mut total) = (&self.setup.structure, 0.0);
        if let Some(common) = self.common.as_mut().filter(|_| terms != Terms::Choices) {
            self.values[1] = common.value(&structure.theta(0, all))?;
            total += self.values[1];
        }
        if terms != Terms::Transitions {
            self.scored = None;
            self.shocks.set_parameters(&all[structure.of_shocks.clone()])?;
            self.values[0] = match &mut self.parts[..] {
                [only] => only.predictor.value(&all[..structure.declared.len()], &*self.shocks)?,
                _ => self.mixture_value(all)?,
            };
            total += self.values[0];
        }
        Ok(total)
    }

    /// At the last value, which had these terms.
    pub(crate) fn gradient(&mut self, terms: Terms) -> Result<Vec<f64>, Error> {
        let (setup, structure, mut gradient) =
            (self.setup, &self.setup.structure, vec![0.0; self.setup.parameters.len()]);
        let add = |gradient: &mut [f64], of_type: usize, own: &[f64]| {
            structure.own(of_type).zip(own).for_each(|(i, slope)| gradient[i] += slope);
        };
        if let Some(common) = self.common.as_mut().filter(|_| terms != Terms::Choices) {
            add(&mut gradient, 0, &common.gradient());
        }
        if terms != Terms::Transitions {
            let moves = |i: usize| {
                !setup.parameters[i].is_fixed() && (terms == Terms::Both || !setup.in_transitions[i])
            };
            let of_types = self.each_part(|s, part, shocks| {
                part.predictor.gradient(shocks, &structure.own(s).map(moves).collect::<Vec<_>>())
            })?;
            for (s, (part, own)) in self.parts.iter_mut().zip(of_types).enumerate() {
                add(&mut gradient, s, &own);
                part.dynamics.iter_mut().for_each(|dynamics| add(&mut gradient, s, &dynamics.gradient()));
            }
            self.add_type_gradient(&mut gradient[structure.of_shocks.end..]);
        }
        Ok(gradient)
    }
}

/// Some terms of the likelihood as a function of some parameters.
pub(crate) struct Restricted<'c, 'a> {
    pub(crate) criterion: &'c mut Criterion<'a>,
    pub(crate) coordinates: &'c Coordinates,
    pub(crate) terms: Terms,
}

impl Restricted<'_, '_> {
    fn check_finite<'b>(&self, mut by_coordinate: impl Iterator<Item = &'b f64>) -> Result<(), Error> {
        let Some(i) = by_coordinate.position(|derivative| !derivative.is_finite()) else { return Ok(()) };
        let parameter = self.criterion.setup.parameters[self.coordinates.parameter(i)].name();
        Err(Error::DerivativeNotFinite { parameter: parameter.into() })
    }
}

impl Objective for Restricted<'_, '_> {
    fn value(&mut self, x: &[f64]) -> Result<f64, Error> {
        self.criterion.value(&self.coordinates.values(x), self.terms)
    }

    fn gradient(&mut self, gradient: &mut [f64]) -> Result<(), Error> {
        let in_all = self.criterion.gradient(self.terms)?;
        self.coordinates.pull_back(|i| in_all[i], gradient);
        self.check_finite(gradient.iter())
    }

    fn information(&mut self) -> Result<Array2<f64>, Error> {
        let information = self.criterion.information(&self.coordinates.directions(), self.terms)?;
        self.check_finite(information.diag().iter())?;
        Ok(information)
    }

    /// An integrated Emax and its derivatives each have their own error, so within a tenth of a
    /// standard error the gradient alone leads.
    fn noise(&self) -> f64 {
        let of_shocks = if Integration::of(&*self.criterion.shocks).is_some() { 0.01 } else { 0.0 };
        self.criterion.predictors().map(Predictor::noise).fold(of_shocks, f64::max)
    }
}
