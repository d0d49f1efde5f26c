//! Identified sets of binary models, by [linear programming](super::polytope).

use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering};

use ddc_core::engine::policy_by_option;
use ddc_core::{Observer, Parameters, Policy, Progress};
use ddc_math::slice::dot;
use rayon::prelude::*;

use super::polygon::trace;
use super::polytope::{LinearModel, Odds};
use super::programme::{Optimum, Programme, Solver};
use super::{Polygon, cannot_bound};
use crate::run::in_order;
use crate::{Error, Posterior};

/// The draws behind a confidence set, before those that fit worst are left out.
const DRAWS: usize = 200;
/// A point this near, in utility, is inside.
const NEAR: f64 = 1e-6;

/// The convex hull of some polytopes, none of them empty, over the same parameters.
#[derive(Clone)]
struct Hull<'a> {
    names: Vec<String>,
    polytopes: Vec<Programme>,
    has_logit_scale: bool,
    observer: Option<&'a dyn Observer>,
}

impl fmt::Debug for Hull<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hull")
            .field("names", &self.names)
            .field("polytopes", &self.polytopes.len())
            .finish_non_exhaustive()
    }
}

impl<'a> Hull<'a> {
    fn new(
        parameters: &Parameters,
        unknowns: &[usize],
        model: &LinearModel,
        polytopes: Vec<Programme>,
        observer: Option<&'a dyn Observer>,
    ) -> Result<Self, Error> {
        let names = unknowns.iter().map(|&position| parameters[position].name().into()).collect();
        let mut hull = Self { names, polytopes, has_logit_scale: model.has_logit_scale, observer };
        let mut optima = hull.with_each("testing sets", |solver| solver.maximise(&[]))?.into_iter();
        hull.polytopes.retain(|_| !matches!(optima.next(), Some(Optimum::Empty)));
        Ok(hull)
    }

    /// Works on all polytopes side by side.
    fn with_each<T: Send>(
        &self,
        stage: &'static str,
        work: impl Fn(&mut Solver<'_>) -> Result<T, Error> + Sync,
    ) -> Result<Vec<T>, Error> {
        let done = AtomicU64::new(0);
        in_order(self.polytopes.par_iter().map(|polytope| {
            if self.observer.is_some_and(Observer::cancels) {
                return Err(cannot_bound("it was cancelled"));
            }
            let result = work(&mut polytope.solver());
            if let Some(observer) = self.observer {
                observer.observe(Progress::new(
                    stage,
                    done.fetch_add(1, Ordering::Relaxed) + 1,
                    self.polytopes.len() as u64,
                ));
            }
            result
        }))
    }

    fn weights(&self, terms: &[(&str, f64)]) -> Result<Vec<f64>, Error> {
        let mut weights = vec![0.0; self.names.len()];
        for &(name, weight) in terms {
            if !weight.is_finite() {
                return Err(cannot_bound(format!("{name} is given the number {weight}")));
            }
            weights[ddc_fit::engine::find_name(name, self.names.iter().map(String::as_str))?] += weight;
        }
        Ok(weights)
    }

    fn range(&self, terms: &[(&str, f64)]) -> Result<Option<(f64, f64)>, Error> {
        let weights = self.weights(terms)?;
        let ranges = self.with_each("finding ranges", |solver| {
            let mut end = |sign: f64| -> Result<f64, Error> {
                let corner =
                    furthest(solver, &weights.iter().map(|weight| sign * weight).collect::<Vec<_>>())?;
                Ok(corner.map_or(sign * f64::INFINITY, |corner| dot(&corner, &weights)))
            };
            Ok((end(-1.0)?, end(1.0)?))
        })?;
        // Rounding would show in an end that is zero.
        let rounded = |end: f64, other: f64| {
            if other.is_finite() && end.abs() < 1e-6 * other.abs() { 0.0 } else { end }
        };
        let union = ranges.into_iter().reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        Ok(union.map(|(lower, upper)| (rounded(lower, upper), rounded(upper, lower))))
    }

    fn polygon(&self, names: [&str; 2]) -> Result<Polygon, Error> {
        let axes = [self.weights(&[(names[0], 1.0)])?, self.weights(&[(names[1], 1.0)])?];
        let unbounded =
            || cannot_bound(format!("it is unbounded in {} and {}, so it is no polygon", names[0], names[1]));
        let corners = self.with_each("tracing polygons", |solver| {
            trace(|direction| {
                let weights = self.weights(&[(names[0], direction[0]), (names[1], direction[1])])?;
                let corner = furthest(solver, &weights)?.ok_or_else(unbounded)?;
                Ok([dot(&corner, &axes[0]), dot(&corner, &axes[1])])
            })
        })?;
        Ok(Polygon::around(names, corners.concat(), self.has_logit_scale))
    }
}

/// The parameters of a polytope that has points, furthest along some weights; none if it is unbounded that way.
fn furthest(solver: &mut Solver<'_>, weights: &[f64]) -> Result<Option<Vec<f64>>, Error> {
    match solver.maximise(weights)? {
        Optimum::At(corner) => Ok(Some(corner)),
        Optimum::Unbounded => Ok(None),
        Optimum::Empty => Err(cannot_bound("it is so thin that rounding decides whether it is empty")),
    }
}

/// Gives a set with a field `0` that is a [`Hull`] the methods of that.
macro_rules! of_hull {
    () => {
        /// The parameters that it is a set of: those that are free and enter the utility.
        pub fn names(&self) -> &[String] {
            &self.0.names
        }

        /// Whether the shocks have the logit's scale. If an offset or a fixed coefficient is in the utility, that sets the scale instead.
        pub fn has_logit_scale(&self) -> bool {
            self.0.has_logit_scale
        }

        /// The least and the greatest value of a parameter. An end is infinite where the set is unbounded, and there are none if it is empty.
        ///
        /// # Errors
        /// If it is not among the [`names`](Self::names), or a linear programme cannot be solved.
        pub fn range(&self, name: &str) -> Result<Option<(f64, f64)>, Error> {
            self.0.range(&[(name, 1.0)])
        }

        /// The same for Σ weight·parameter.
        ///
        /// # Errors
        /// As [`range`](Self::range), or if a weight is not finite.
        pub fn range_of_sum(&self, terms: &[(&str, f64)]) -> Result<Option<(f64, f64)>, Error> {
            self.0.range(terms)
        }

        /// The values that two parameters can take together.
        ///
        /// # Errors
        /// As [`range`](Self::range), or if one of them is unbounded.
        pub fn polygon(&self, first: &str, second: &str) -> Result<Polygon, Error> {
            self.0.polygon([first, second])
        }
    };
}

/// All parameters of a binary model at which some distribution of the shocks gives known choice probabilities: the closure of the
/// identified set of Norets and Tang (2014). The utility must be linear in its free parameters. The horizon may be finite.
///
/// The difference of the shocks has the logistic's mean and scale, as in equation (10) of Norets and Shimizu. The set is a convex
/// polytope, and each bound is one linear programme. For estimated probabilities use a [`ConfidenceSet`], since noise in them mostly leaves this one empty.
///
/// ```
/// use ddc_core::{Logit, Model};
/// use ddc_mcmc::ExactSet;
///
/// let bus = ddc_models::StylisedBus::new().compile()?;
/// let policy = ddc_solve::solve(&bus, &bus.parameters().values(), &Logit)?.policy()?;
/// let set = ExactSet::new(&policy, bus.parameters())?;
/// let (low, high) = set.range("theta0")?.expect("the logit is in it");
/// assert!((low + 1.386).abs() < 1e-3 && (high - 30.43).abs() < 1e-2);
/// assert!(set.contains(&[20.0, -0.014])? && set.polygon("theta0", "theta1")?.contains([20.0, -0.014]));
/// # Ok::<(), ddc_mcmc::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct ExactSet(Hull<'static>);

impl ExactSet {
    /// That of a policy's choice probabilities. `parameters` are its model's: the set keeps their bounds, and holds at their values those that are
    /// fixed or enter only the transitions. With a finite horizon, only the states that a period can reach from the initial ones count.
    ///
    /// # Errors
    /// [`Error::InvalidSet`] unless the model has two choices, additive and independent shocks, a fixed discount, a utility that is linear in the free
    /// parameters, and at most 1,000 states over all periods; or if a linear programme cannot be solved.
    pub fn new(policy: &Policy, parameters: &Parameters) -> Result<Self, Error> {
        let (problem, layout) = (policy.problem(), policy.problem().layout());
        let unknowns = LinearModel::unknowns(problem, parameters)?;
        let model = LinearModel::new(problem, parameters, &unknowns)?;
        let polytope = Programme::of_choices(&model, |period, state| {
            let probabilities = [0, 1].map(|choice| {
                policy_by_option(policy)[period * layout.option_len() + layout.option(state, choice)]
            });
            Odds { probabilities, rank: probabilities[0].ln() - probabilities[1].ln() }
        });
        Ok(Self(Hull::new(parameters, &unknowns, &model, vec![polytope], None)?))
    }

    /// Whether no parameters and no distribution of the shocks give the choice probabilities. They then reject the model.
    pub fn is_empty(&self) -> bool {
        self.0.polytopes.is_empty()
    }

    /// Whether it holds a point, which has a value for each of the [`names`](Self::names). A point counts as inside if it is within about 10⁻⁶ in utility.
    ///
    /// # Errors
    /// If the point has another length or is not finite, or a linear programme cannot be solved.
    pub fn contains(&self, point: &[f64]) -> Result<bool, Error> {
        if point.len() != self.0.names.len() || !point.iter().all(|value| value.is_finite()) {
            return Err(cannot_bound(format!(
                "a point needs a finite value for each of {}, and is {point:?}",
                self.0.names.join(", ")
            )));
        }
        let Some(polytope) = self.0.polytopes.first() else { return Ok(false) };
        Ok(polytope.distance(point)?.is_some_and(|distance| distance <= NEAR))
    }

    of_hull!();
}

/// An [`ExactSet`] that allows for the error in the choice probabilities, at 95%.
///
/// It takes 200 evenly spaced draws of a mixture's posterior, and leaves out the 5% that fit the data worst. The others' choice probabilities
/// fill a 95% confidence region (Chen, Christensen and Tamer, 2018), and this is the convex hull of their exact sets. The prior matters only
/// as far as it moves those probabilities, which it does in states with few observations.
///
/// ```
/// use ddc_mcmc::{ConfidenceSet, Error, Posterior};
///
/// fn cost_of_replacing(posterior: &Posterior) -> Result<Option<(f64, f64)>, Error> {
///     ConfidenceSet::new(posterior, posterior.problem().parameters())?.range("RC")
/// }
/// ```
#[derive(Clone, Debug)]
pub struct ConfidenceSet<'a>(Hull<'a>);

impl<'a> ConfidenceSet<'a> {
    /// That of a posterior. `parameters` are as for [`ExactSet::new`], but those of the transitions and the discount take each draw's values.
    /// Every bound takes about 190 times the work of an exact set's, on all threads.
    ///
    /// # Errors
    /// As there; if the draws are not from a mixture's posterior, are under 100, or have latent types; if no free intercept takes up the mean of their shocks;
    /// if a fixed parameter of the utility had other values in the posterior; or if over 5% of the draws have an empty set.
    pub fn new(posterior: &Posterior, parameters: &Parameters) -> Result<Self, Error> {
        Self::of(posterior, parameters, None)
    }

    /// The same, with an observer that hears of this work and of all later bounds, and can cancel them.
    ///
    /// # Errors
    /// As [`new`](Self::new), or [`Error::InvalidSet`] if it is cancelled. No work is kept.
    pub fn with_observer(
        posterior: &Posterior,
        parameters: &Parameters,
        observer: &'a dyn Observer,
    ) -> Result<Self, Error> {
        Self::of(posterior, parameters, Some(observer))
    }

    fn of(
        posterior: &Posterior,
        parameters: &Parameters,
        observer: Option<&'a dyn Observer>,
    ) -> Result<Self, Error> {
        let (problem, mut parameters) = (posterior.problem(), parameters.clone());
        let is_in_dynamics =
            |&i: &usize| problem.roles()[i].in_transitions() || problem.roles()[i].in_discount();
        let of_dynamics: Vec<usize> = (0..problem.roles().len()).filter(is_in_dynamics).collect();
        for &position in of_dynamics.iter().filter(|&&position| problem.roles()[position].in_discount()) {
            parameters.set_fixed(problem.parameters()[position].name(), true)?;
        }
        let (unknowns, parameters) = (LinearModel::unknowns(problem, &parameters)?, &parameters);
        let draws = posterior.best_fitting_draws(DRAWS, 0.95)?;
        posterior.check_fixed(parameters, &of_dynamics)?;
        let of_draw = |draw: &crate::Draw| {
            let (solution, mut parameters) = (draw.solution()?, parameters.clone());
            for &position in &of_dynamics {
                parameters.set(problem.parameters()[position].name(), draw.theta()[position])?;
            }
            let tiles: Vec<_> = solution.tiles().collect();
            let width = problem.layout().width();
            // Δ itself orders the states, where a narrow component leaves their probabilities equal to all digits.
            Ok(Programme::of_choices(&LinearModel::new(problem, &parameters, &unknowns)?, |period, state| {
                let (at, lane) =
                    (tiles[(period * problem.layout().state_len() + state) / width], state % width);
                let values: Vec<f64> = at.tile.state(lane).collect();
                Odds {
                    probabilities: [at.probabilities[lane], at.probabilities[width + lane]],
                    rank: values[0] - values[1],
                }
            }))
        };
        let model = LinearModel::new(problem, parameters, &unknowns)?;
        let hull =
            Hull::new(parameters, &unknowns, &model, in_order(draws.par_iter().map(of_draw))?, observer)?;
        let empty = draws.len() - hull.polytopes.len();
        if 20 * empty > draws.len() {
            return Err(cannot_bound(format!(
                "{empty} of {} draws have an empty set; do the parameters' bounds rule them out?",
                draws.len()
            )));
        }
        Ok(Self(hull))
    }

    of_hull!();
}
