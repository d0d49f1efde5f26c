//! The steps from which a method builds its search.

use std::any::Any;
use std::fmt;

use ddc_core::Shocks;
use ndarray::{Array2, Axis};

use super::Maximiser;
use super::covariance::{curvature, symmetric};
use super::search::{Searcher, Stage};
use crate::criterion::{Restricted, Terms};
use crate::optimiser::{Maximum, Objective, Optimiser, bfgs_update};
use crate::{CcpReport, Error, Search, Stop, Warning};

/// A search under way. Each step starts where the last ended.
pub struct Maximisation<'c, 'a> {
    objective: Restricted<'c, 'a>,
    searcher: Searcher,
    at: Maximum,
    /// What became of the CCPs, if the method has any.
    pub ccps: Option<CcpReport>,
    /// The method's own warnings.
    pub warnings: Vec<Warning>,
    /// Whether it is meant to stop short of a maximum.
    pub stops_short: bool,
}

impl<'c, 'a> Maximisation<'c, 'a> {
    pub(super) fn new(objective: Restricted<'c, 'a>, searcher: Searcher) -> Self {
        Self {
            at: Maximum::start(objective.coordinates.start()),
            objective,
            searcher,
            ccps: None,
            warnings: Vec::new(),
            stops_short: false,
        }
    }

    pub(super) fn finish(self, search: Search) -> Stage {
        let Self { objective: Restricted { coordinates, terms, .. }, ccps, warnings, stops_short, .. } = self;
        Stage {
            coordinates: coordinates.clone(),
            terms,
            maximum: Maximum { search, ..self.at },
            ccps,
            warnings,
            stops_short,
        }
    }

    /// The user's settings.
    pub fn optimiser(&self) -> Optimiser {
        self.searcher.optimiser
    }

    /// Fits the types' models roughly, with their probabilities held. From a poor start a free search
    /// tends to give everyone to one type, and never comes back.
    pub(super) fn separate_types(&mut self) -> Result<(), Error> {
        let (coordinates, x) = (self.objective.coordinates, &self.at.x);
        let first = self.objective.criterion.setup.structure.of_shocks.end;
        let held =
            |k: usize| if coordinates.parameter(k) < first { coordinates.bounds[k] } else { (x[k], x[k]) };
        let (bounds, rough): (Vec<_>, _) =
            ((0..x.len()).map(held).collect(), Optimiser { tolerance: 1.0, max_iterations: Some(20) });
        if bounds != coordinates.bounds
            && !self.objective.criterion.resampled
            && self.searcher.optimiser.max_iterations != Some(0)
        {
            self.at = rough.maximise(&mut self.objective, x.clone(), &bounds)?;
        }
        Ok(())
    }

    /// Maximises as the user's settings say.
    pub fn maximise(&mut self) -> Result<Search, Error> {
        let latent = self.objective.criterion.is_latent() && self.objective.terms != Terms::Transitions;
        if latent && self.searcher.maximiser == Maximiser::Em {
            self.em()
        } else {
            self.climb(self.searcher.optimiser)
        }
    }

    /// Maximises directly.
    pub fn climb(&mut self, optimiser: Optimiser) -> Result<Search, Error> {
        let bounds = &self.objective.coordinates.bounds;
        self.at = optimiser.maximise(&mut self.objective, self.at.x.clone(), bounds)?;
        Ok(self.at.search)
    }

    /// Minus the Hessian at a maximum, in the coordinates of the search; or the information, if that is
    /// not positive definite.
    pub fn curvature(&mut self) -> Result<Array2<f64>, Error> {
        let (coordinates, x, terms) = (self.objective.coordinates, &self.at.x, self.objective.terms);
        let information = self.objective.value(x).and_then(|_| self.objective.information())?;
        let scales = information.diag().mapv(|own| own.sqrt().recip().min(1e6)).insert_axis(Axis(1));
        let directions = coordinates.directions();
        let scaled = curvature(
            self.objective.criterion,
            terms,
            &coordinates.values(x),
            &directions,
            &(&directions * &scales),
        )?;
        self.objective.value(x)?;
        let hessian = symmetric((scaled / scales.t()).view());
        let is_sound = hessian.iter().all(|entry| entry.is_finite())
            && ddc_math::linalg::Cholesky::new(hessian.view()).is_ok();
        Ok(if is_sound { hessian } else { information })
    }

    /// One Newton step with a given [`curvature`](Self::curvature), which learns from it. It is shortened if it overshoots.
    pub fn newton_step(&mut self, curvature: &mut Array2<f64>) -> Result<Search, Error> {
        let (bounds, once) =
            (&self.objective.coordinates.bounds, Optimiser { tolerance: 0.0, max_iterations: Some(1) });
        let mut chord = Chord { objective: &mut self.objective, curvature, first_gradient: None };
        let to = once.maximise(&mut chord, self.at.x.clone(), bounds)?;
        let from = Maximum {
            gradient: chord.first_gradient.unwrap_or_default(),
            ..std::mem::replace(&mut self.at, to)
        };
        bfgs_update(curvature, &from, &self.at);
        Ok(self.at.search)
    }

    /// The M step, in which the people's type probabilities are held, and then the E step.
    pub fn em_step(&mut self, optimiser: Optimiser) -> Result<Search, Error> {
        self.objective.criterion.frozen = true;
        let search = self.climb(optimiser);
        self.objective.criterion.frozen = false;
        self.at.value = self.objective.value(&self.at.x)?;
        search
    }

    /// Each M step is a few steps of scoring, which is all that convergence needs.
    fn em(&mut self) -> Result<Search, Error> {
        let (optimiser, improve) =
            (self.searcher.optimiser, Optimiser { tolerance: 0.0, max_iterations: Some(2) });
        let (mut iterations, mut failed_trials, mut stuck) = (0, 0, false);
        loop {
            let search = Search {
                iterations,
                failed_trials,
                ..self.climb(Optimiser { max_iterations: Some(0), ..optimiser })?
            };
            if search.stop == Stop::Converged || iterations == optimiser.max_iterations.unwrap_or(5000) {
                return Ok(search);
            }
            if stuck {
                return Ok(Search { stop: Stop::NoProgress, ..search });
            }
            let before = self.at.x.clone();
            failed_trials += self.em_step(improve)?.failed_trials;
            (iterations, stuck) = (iterations + 1, before == self.at.x);
        }
    }

    /// By person and type: the type's probability given the person's data.
    pub fn posteriors(&self) -> &Array2<f64> {
        &self.objective.criterion.posteriors
    }

    /// Replaces those, and with them each type's counts.
    pub fn set_posteriors(&mut self, posteriors: Array2<f64>) {
        self.objective.criterion.posteriors = posteriors;
        self.objective.criterion.recount_types();
    }

    /// Calls `visit` with each type's predictor, which must be a `P`, its parameters and the shocks.
    pub fn each_predictor<P: Any, T>(
        &mut self,
        mut visit: impl FnMut(&mut P, &[f64], &dyn Shocks) -> Result<T, Error>,
    ) -> Result<Vec<T>, Error> {
        let (structure, all) =
            (&self.objective.criterion.setup.structure, self.objective.coordinates.values(&self.at.x));
        let shocks = structure.shocks_at(&all)?;
        let of_type = |(s, predictor): (usize, &mut dyn Any)| {
            let predictor =
                predictor.downcast_mut().ok_or_else(|| Error::cannot("the predictor is another method's"))?;
            visit(predictor, &structure.theta(s, &all), &*shocks)
        };
        self.objective.criterion.predictors_mut().enumerate().map(of_type).collect()
    }
}

/// An objective whose curvature is taken as known.
struct Chord<'o> {
    objective: &'o mut dyn Objective,
    curvature: &'o Array2<f64>,
    first_gradient: Option<Vec<f64>>,
}

impl Objective for Chord<'_> {
    fn value(&mut self, x: &[f64]) -> Result<f64, Error> {
        self.objective.value(x)
    }

    fn gradient(&mut self, gradient: &mut [f64]) -> Result<(), Error> {
        self.objective.gradient(gradient)?;
        self.first_gradient.get_or_insert_with(|| gradient.to_vec());
        Ok(())
    }

    fn information(&mut self) -> Result<Array2<f64>, Error> {
        Ok(self.curvature.clone())
    }

    fn noise(&self) -> f64 {
        self.objective.noise()
    }
}

impl fmt::Debug for Maximisation<'_, '_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Maximisation").field("at", &self.at).finish_non_exhaustive()
    }
}
