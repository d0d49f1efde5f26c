//! A model, changes to its parameters, and when those hold.

use std::fmt::Debug;
use std::hash::Hash;
use std::sync::Arc;

use ddc_core::{Compiled, Parameters, Problem};

use super::people::People;
use super::world::{Change, Regime, States, Switch, World};

/// The world in which a [`Quantity`](crate::Quantity) is computed: a model, changes to the estimated parameters, and people.
///
/// The model may be the estimated one or another. Its parameters take the estimates of the same
/// name. But one that it fixes, and declares otherwise than the estimated model does, keeps its declared
/// value: that is how a changed model sets a new price. The shocks stay as estimated. A change
/// applies to parameters as they are reported, so it means the same for every estimator. It may also name a parameter that is
/// tied, or that differs between people, and then applies to each person's value.
///
/// Its people start in the model's initial states, equally likely, unless you [say otherwise](Self::over_sample). For a mean over latent types or
/// random coefficients, get the scenario from those.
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
    pub(super) model: Compiled<S, C>,
    /// The model in whose states its people are given.
    pub(super) home: Compiled<S, C>,
    pub(super) world: World,
}

impl<S, C> Scenario<S, C>
where
    S: Eq + Hash + Debug + Send + Sync + 'static,
    C: Copy + Eq + Debug + Send + Sync + 'static,
{
    /// This model at the estimated parameters.
    pub fn new(model: &Compiled<S, C>) -> Self {
        let states: Arc<dyn States> = Arc::new(model.clone());
        let first =
            Regime { models: [Problem::clone(model)].into(), states: states.clone(), changes: Vec::new() };
        let world = World { first, switches: Vec::new(), people: People::of(states), fault: None };
        Self { model: model.clone(), home: model.clone(), world }
    }

    fn affine(self, name: &str, factor: f64, shift: f64) -> Self {
        self.apply(Change::Affine { name: name.to_owned(), factor, shift })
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
        self,
        change: impl Fn(&mut Parameters) -> Result<(), ddc_core::Error> + Send + Sync + 'static,
    ) -> Self {
        self.apply(Change::Custom(Arc::new(change)))
    }

    fn apply(mut self, change: Change) -> Self {
        for switch in &mut self.world.switches {
            switch.regime.changes.push(change.clone());
        }
        self.world.first.changes.push(change);
        self
    }

    /// From a period on, the model and the changes of `next` hold instead, for all the people and until the next switch. People know that from period 0.
    ///
    /// A temporary policy is two switches, and a schedule is one for each of its steps. A change that is made afterwards applies in all periods.
    ///
    /// ```
    /// use ddc_core::{Logit, Model};
    /// use ddc_models::{Bus, Engine};
    /// use ddc_solve::{Evaluator, Outcome, Scenario};
    ///
    /// let bus = Bus::group4().compile()?;
    /// let today = Scenario::new(&bus).in_steady_state();
    /// let sale = today.clone().then(6, &today.clone().scale("RC", 0.8)).then(9, &today);
    /// let path = sale.path("replaced", &Outcome::choice(Engine::Replace), 12)?;
    /// let shares = Evaluator::new(&bus, &path)?.evaluate(&[10.07, 2.29], &Logit)?;
    /// // The usual share is 0.011. People wait for the sale, and have less to replace after it.
    /// assert!(shares[0] < 0.008 && shares[6] > 0.05 && shares[9] < 0.008);
    /// # Ok::<(), ddc_solve::Error>(())
    /// ```
    #[must_use]
    pub fn then(self, period: usize, next: &Self) -> Self {
        self.announced(0, period, next)
    }

    /// As [`then`](Self::then), but nobody expects it.
    #[must_use]
    pub fn surprise(self, period: usize, next: &Self) -> Self {
        self.announced(period, period, next)
    }

    /// As [`then`](Self::then), but people learn of it in the period `known_from`. At any time they expect just the switches that they know of.
    /// Of two for one period, the later news holds.
    ///
    /// If news comes while older switches are still to happen, the scenario must say whether those stand: announce each again with the
    /// news, as it was or as it is now to be. Otherwise its quantities are refused.
    #[must_use]
    pub fn announced(mut self, known_from: usize, period: usize, next: &Self) -> Self {
        if known_from > period {
            self.world.fault = Some("a switch must be known by the period in which it happens");
        } else if !next.world.switches.is_empty() {
            self.world.fault = Some(
                "the scenario that is switched to must have no switches of its own; add each to this one, by `then` or `announced`",
            );
        } else if next.world.people.is_other_group(&self.world.people) {
            self.world.fault = Some(
                "a switch is for all of a scenario's people, but the scenario that is switched to has a group of its own; ask for each group's quantity, and combine them",
            );
        }
        self.world.switches.push(Switch { period, known_from, regime: next.world.first.clone() });
        self
    }
}

impl<S, C> Clone for Scenario<S, C> {
    fn clone(&self) -> Self {
        Self { model: self.model.clone(), home: self.home.clone(), world: self.world.clone() }
    }
}

impl<S, C> Debug for Scenario<S, C> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Scenario")
            .field("model", &self.model)
            .field("changes", &self.world.first.changes.len())
            .finish()
    }
}
