//! Identified sets of binary models, by [linear programming](super::polytope).

use ddc_core::engine::policy_by_option;
use ddc_core::{Observer, Parameters, Policy};
use rayon::prelude::*;

use super::hull::Hull;
use super::knots::Node;
use super::polytope::{BinaryModel, Polytope};
use super::{Polygon, cannot_bound};
use crate::run::in_order;
use crate::{Draw, Error, Posterior, Warning};

/// The draws behind a confidence set, before those that fit worst are left out.
const DRAWS: usize = 200;

/// Gives a set with a field `hull` the methods of that.
macro_rules! of_hull {
    () => {
        /// The parameters that it is a set of: those that are free and enter the utility.
        pub fn names(&self) -> &[String] {
            &self.hull.names
        }

        /// Whether the shocks have the logit's scale. If an offset or a fixed coefficient is in the utility, that sets the scale instead.
        pub fn has_logit_scale(&self) -> bool {
            self.hull.model.has_logit_scale
        }

        /// The least and the greatest value of a parameter. An end is infinite where the set is unbounded, and there are none if it is empty.
        /// An end that moves no utility by 10⁻⁶ is given as 0, and one that moves it by 10⁹ as infinite.
        ///
        /// # Errors
        /// If it is not among the [`names`](Self::names), or a linear programme cannot be solved.
        pub fn range(&self, name: &str) -> Result<Option<(f64, f64)>, Error> {
            self.hull.range(&[(name, 1.0)])
        }

        /// The same for Σ weight·parameter.
        ///
        /// # Errors
        /// As [`range`](Self::range), or if a weight is not finite.
        pub fn range_of_sum(&self, terms: &[(&str, f64)]) -> Result<Option<(f64, f64)>, Error> {
            self.hull.range(terms)
        }

        /// The values that two parameters can take together.
        ///
        /// # Errors
        /// As [`range`](Self::range), or if one of them is unbounded.
        pub fn polygon(&self, first: &str, second: &str) -> Result<Polygon, Error> {
            self.hull.polygon([first, second])
        }

        /// Whether it holds a point, which has a value for each of the [`names`](Self::names). A point counts as inside if it is within about 10⁻⁶ in utility.
        ///
        /// # Errors
        /// If the point has another length or is not finite, or a linear programme cannot be solved.
        pub fn contains(&self, point: &[f64]) -> Result<bool, Error> {
            self.hull.contains(point)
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
pub struct ExactSet<'a> {
    hull: Hull<'a>,
}

impl<'a> ExactSet<'a> {
    /// That of a policy's choice probabilities. `parameters` are its model's: the set keeps their bounds, and holds at their values those that are
    /// fixed or enter only the transitions. With a finite horizon, only the states that a period can reach from the initial ones count.
    ///
    /// # Errors
    /// [`Error::InvalidSet`] unless the model has two choices, additive and independent shocks, a fixed discount, a utility that is linear in the free
    /// parameters, and at most 100,000 states over all periods; or if a linear programme cannot be solved.
    pub fn new(policy: &Policy, parameters: &Parameters) -> Result<Self, Error> {
        Self::of(policy, parameters, None)
    }

    /// The same, with an observer that hears of this work and of all later bounds, and can cancel them.
    ///
    /// # Errors
    /// As [`new`](Self::new), or [`Error::InvalidSet`] if it is cancelled. No work is kept.
    pub fn with_observer(
        policy: &Policy,
        parameters: &Parameters,
        observer: &'a dyn Observer,
    ) -> Result<Self, Error> {
        Self::of(policy, parameters, Some(observer))
    }

    fn of(
        policy: &Policy,
        parameters: &Parameters,
        observer: Option<&'a dyn Observer>,
    ) -> Result<Self, Error> {
        let (model, probabilities) =
            (BinaryModel::new(policy.problem(), parameters)?, policy_by_option(policy));
        let log_odds =
            |node: &Node| probabilities[node.options[0]].ln() - probabilities[node.options[1]].ln();
        let ranks: Vec<f64> = model.nodes.iter().map(log_odds).collect();
        let polytope = Polytope::new(&model, parameters.values(), probabilities, &ranks)?;
        Ok(Self { hull: Hull::new(model, vec![polytope], observer)? })
    }

    /// Whether no parameters and no distribution of the shocks give the choice probabilities. They then reject the model.
    pub fn is_empty(&self) -> bool {
        self.hull.polytopes.is_empty()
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
///     let set = ConfidenceSet::new(posterior, posterior.problem().parameters())?;
///     assert!(set.warnings().is_empty());
///     set.range("RC")
/// }
/// ```
#[derive(Clone, Debug)]
pub struct ConfidenceSet<'a> {
    hull: Hull<'a>,
    warnings: Vec<Warning>,
}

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
        let model = BinaryModel::new(problem, &parameters)?;
        let draws = posterior.best_fitting_draws(DRAWS, 0.95)?;
        posterior.check_fixed(&parameters, &of_dynamics)?;
        let of_draw = |draw: &Draw| {
            let (solution, mut theta) = (draw.solution()?, parameters.values());
            for &position in &of_dynamics {
                theta[position] = draw.theta()[position];
            }
            let values: Vec<f64> = solution.tiles().flat_map(|at| at.tile.values()).copied().collect();
            // Δ itself orders the states, where a narrow component leaves their probabilities equal to all digits.
            Polytope::new(&model, theta, solution.probabilities_by_option(), &model.advantages(&values))
        };
        let polytopes = in_order(draws.par_iter().map(of_draw))?;
        let hull = Hull::new(model, polytopes, observer)?;
        let empty = draws.len() - hull.polytopes.len();
        if 20 * empty > draws.len() {
            return Err(cannot_bound(format!(
                "{empty} of {} draws have an empty set; do the parameters' bounds rule them out?",
                draws.len()
            )));
        }
        let mut warnings = posterior.warnings_of_draws();
        warnings.extend((empty > 0).then_some(Warning::EmptySets { empty, draws: draws.len() }));
        Ok(Self { hull, warnings })
    }

    /// The reasons not to take it at face value: those of its posterior, such as chains that have not mixed, and any draws whose sets are empty.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    of_hull!();
}
