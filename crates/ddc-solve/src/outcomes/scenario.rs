//! A model and a change to its parameters.

use std::fmt::Debug;
use std::hash::Hash;
use std::sync::Arc;

use ddc_core::{Compiled, Parameters, Problem};

use super::quantity::EitherSolution;
use super::totals::Total;
use crate::{Error, Quantity, SerialSolution, Solution};

/// Calls a method that both kinds of solution have.
macro_rules! either {
    ($solved:expr, $($call:tt)*) => {
        match $solved {
            EitherSolution::Independent(solution) => solution.$($call)*,
            EitherSolution::Serial(solution) => solution.$($call)*,
        }
    };
}

type Custom = dyn Fn(&mut Parameters) -> Result<(), ddc_core::Error> + Send + Sync;

#[derive(Clone)]
pub(super) enum Change {
    /// value ← factor·value + shift.
    Affine {
        name: String,
        factor: f64,
        shift: f64,
    },
    Custom(Arc<Custom>),
}

impl PartialEq for Change {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Affine { name, factor, shift }, Self::Affine { name: n, factor: f, shift: s }) => {
                (name, factor, shift) == (n, f, s)
            }
            (Self::Custom(a), Self::Custom(b)) => Arc::ptr_eq(a, b),
            _ => false,
        }
    }
}

/// A scenario without the user's types.
#[derive(Clone)]
pub(super) struct World {
    pub(super) problem: Problem,
    pub(super) changes: Vec<Change>,
}

/// The world in which a [`Quantity`] is computed: a model, and changes to the estimated parameters.
///
/// The model may be the estimated one or another. Its parameters take the estimates of the same
/// name. But one that it fixes, and declares otherwise than the estimated model does, keeps its declared
/// value: that is how a changed model sets a new price. The shocks stay as estimated. A change
/// applies to parameters as they are reported, so it means the same for every estimator.
///
/// ```
/// use ddc_core::{Logit, Model};
/// use ddc_models::{Bus, Engine};
/// use ddc_solve::{Evaluator, Scenario};
///
/// let bus = Bus::group4().compile()?;
/// let subsidy = Scenario::new(&bus).scale("RC", 0.5);
/// let quantities = [
///     Scenario::new(&bus).long_run_share("replacements", Engine::Replace)?,
///     subsidy.long_run_share("replacements_at_half_cost", Engine::Replace)?,
/// ];
/// let shares = Evaluator::new(&bus, &quantities)?.evaluate(&[10.07, 2.29], &Logit)?;
/// assert!(shares[1] > 1.5 * shares[0]);
/// # Ok::<(), ddc_solve::Error>(())
/// ```
pub struct Scenario<S, C> {
    model: Compiled<S, C>,
    changes: Vec<Change>,
}

impl<S, C> Scenario<S, C>
where
    S: Eq + Hash + Debug + Send + Sync + 'static,
    C: Copy + Eq + Debug + Send + Sync + 'static,
{
    /// This model at the estimated parameters.
    pub fn new(model: &Compiled<S, C>) -> Self {
        Self { model: model.clone(), changes: Vec::new() }
    }

    fn affine(mut self, name: &str, factor: f64, shift: f64) -> Self {
        self.changes.push(Change::Affine { name: name.to_owned(), factor, shift });
        self
    }

    /// Sets a parameter.
    #[must_use]
    pub fn set(self, name: &str, value: f64) -> Self {
        self.affine(name, 0.0, value)
    }

    /// Multiplies a parameter.
    #[must_use]
    pub fn scale(self, name: &str, factor: f64) -> Self {
        self.affine(name, factor, 0.0)
    }

    /// Adds to a parameter.
    #[must_use]
    pub fn shift(self, name: &str, amount: f64) -> Self {
        self.affine(name, 1.0, amount)
    }

    /// Changes the parameters in any way.
    #[must_use]
    pub fn change(
        mut self,
        change: impl Fn(&mut Parameters) -> Result<(), ddc_core::Error> + Send + Sync + 'static,
    ) -> Self {
        self.changes.push(Change::Custom(Arc::new(change)));
        self
    }

    fn world(&self) -> World {
        World { problem: Problem::clone(&self.model), changes: self.changes.clone() }
    }

    /// Any function of this scenario's solution.
    pub fn quantity(
        &self,
        name: &str,
        function: impl Fn(&Solution) -> Result<f64, Error> + Send + Sync + 'static,
    ) -> Quantity {
        self.of_either(name, move |solved| function(solved.independent()?))
    }

    /// The same for a model with persistent shocks.
    pub fn serial_quantity(
        &self,
        name: &str,
        function: impl Fn(&SerialSolution) -> Result<f64, Error> + Send + Sync + 'static,
    ) -> Quantity {
        self.of_either(name, move |solved| function(solved.serial()?))
    }

    fn of_either(
        &self,
        name: &str,
        function: impl Fn(EitherSolution<'_>) -> Result<f64, Error> + Send + Sync + 'static,
    ) -> Quantity {
        Quantity::new(name, [self.world(), self.world()], move |solved, _| function(solved))
    }

    /// Any function of this scenario's solution and of another's, in that order.
    pub fn comparison<T, D>(
        &self,
        name: &str,
        other: &Scenario<T, D>,
        function: impl Fn(&Solution, &Solution) -> Result<f64, Error> + Send + Sync + 'static,
    ) -> Quantity
    where
        T: Eq + Hash + Debug + Send + Sync + 'static,
        D: Copy + Eq + Debug + Send + Sync + 'static,
    {
        Quantity::new(name, [self.world(), other.world()], move |own, other| {
            function(own.independent()?, other.independent()?)
        })
    }

    /// The share of periods in which a choice is made [in the long run](Solution::long_run_choice_shares).
    ///
    /// # Errors
    /// If the model has no such choice.
    pub fn long_run_share(&self, name: &str, choice: C) -> Result<Quantity, Error> {
        let choice = self.model.choice_index(choice)?;
        let mut share =
            self.of_either(name, move |solved| Ok(either!(solved, long_run_choice_shares())?[choice]));
        share.is_long_run = true;
        Ok(share.within(0.0, 1.0).with_derivative(move |solution| {
            Total::in_long_run(solution, |_, made| f64::from(made == choice))?.slopes()
        }))
    }

    /// The mean of `amount` in one period [in the long run](Solution::long_run_distribution), such as the units bought.
    /// The model must have no persistent shocks.
    pub fn long_run_mean(
        &self,
        name: &str,
        amount: impl Fn(&S, C) -> f64 + Send + Sync + 'static,
    ) -> Quantity {
        let model = self.model.clone();
        let amount = Arc::new(move |state: usize, choice: usize| {
            amount(&model.states()[state], model.choices()[choice])
        });
        let of_derivative = amount.clone();
        let mut mean = self.quantity(name, move |solution| {
            let (shares, probabilities) =
                (solution.long_run_distribution()?, solution.choice_probabilities());
            let made = probabilities.indexed_iter().filter(|&((state, _), &p)| shares[state] * p > 0.0);
            Ok(made.map(|((x, j), p)| shares[x] * p * amount(x, j)).sum())
        });
        mean.is_long_run = true;
        mean.with_derivative(move |solution| {
            // The mean asks for no amount where the long run never goes.
            let shares = solution.long_run_distribution()?;
            Total::in_long_run(solution, |state, choice| {
                if shares[state] > 0.0 { of_derivative(state, choice) } else { 0.0 }
            })?
            .slopes()
        })
    }

    /// The [expected sum](Solution::expected_total) of `amount` from `start` until `stop` holds.
    ///
    /// # Errors
    /// If the model has no such state.
    pub fn expected_total(
        &self,
        name: &str,
        start: &S,
        stop: impl Fn(&S) -> bool + Send + Sync + 'static,
        amount: impl Fn(&S, C) -> f64 + Send + Sync + 'static,
    ) -> Result<Quantity, Error> {
        let (start, of_stop, of_amount) =
            (self.model.state_index(start)?, self.model.clone(), self.model.clone());
        let stop = Arc::new(move |state: usize| stop(&of_stop.states()[state]));
        let amount = Arc::new(move |state: usize, choice: usize| {
            amount(&of_amount.states()[state], of_amount.choices()[choice])
        });
        let (same_stop, same_amount) = (stop.clone(), amount.clone());
        let total =
            self.of_either(name, move |solved| either!(solved, expected_total(start, &*stop, &*amount)));
        Ok(total.with_derivative(move |solution| {
            Total::until(solution, start, &*same_stop, &*same_amount)?.slopes()
        }))
    }

    /// The value of a state in this scenario less its value in `baseline`, in units of utility.
    ///
    /// # Errors
    /// If either model has no such state.
    pub fn value_change(&self, name: &str, baseline: &Self, state: &S) -> Result<Quantity, Error> {
        let (own, other) = (self.model.state_index(state)?, baseline.model.state_index(state)?);
        Ok(Quantity::new(name, [self.world(), baseline.world()], move |changed, baseline| {
            Ok(either!(changed, values())[own] - either!(baseline, values())[other])
        }))
    }
}

impl<S, C> Clone for Scenario<S, C> {
    fn clone(&self) -> Self {
        Self { model: self.model.clone(), changes: self.changes.clone() }
    }
}

impl<S, C> Debug for Scenario<S, C> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Scenario").field("model", &self.model).field("changes", &self.changes.len()).finish()
    }
}
