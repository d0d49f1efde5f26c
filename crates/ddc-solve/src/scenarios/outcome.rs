//! What is counted in each period.

use std::any::Any;
use std::fmt::{self, Debug};
use std::hash::Hash;
use std::marker::PhantomData;
use std::sync::Arc;

use ddc_core::Compiled;

use super::invalid;
use super::world::States;
use crate::Error;

/// An amount by the numbers of a state and a choice.
pub(super) type Amounts<'a> = Box<dyn Fn(usize, usize) -> f64 + 'a>;

/// An [`Outcome`] without the user's types.
pub(super) trait Counted: Send + Sync {
    /// The parameters whose values it needs.
    fn parameters(&self) -> &[String] {
        &[]
    }

    /// The number of its choice in a model, if it counts just that.
    fn choice(&self, _: &dyn States) -> Option<usize> {
        None
    }

    fn amounts<'a>(&'a self, states: &'a dyn States, values: Vec<f64>) -> Result<Amounts<'a>, Error>;
}

fn typed<S: 'static, C: 'static>(states: &dyn States) -> Result<&Compiled<S, C>, Error> {
    (states as &dyn Any).downcast_ref().ok_or_else(|| invalid("the outcome is of another kind of model"))
}

struct Share<S, C>(C, PhantomData<fn(&S)>);

impl<S: Eq + Hash + Debug + 'static, C: Copy + Eq + Debug + Send + Sync + 'static> Counted for Share<S, C> {
    fn choice(&self, states: &dyn States) -> Option<usize> {
        typed::<S, C>(states).ok()?.choice_index(self.0).ok()
    }

    fn amounts<'a>(&'a self, states: &'a dyn States, _: Vec<f64>) -> Result<Amounts<'a>, Error> {
        let wanted = typed::<S, C>(states)?.choice_index(self.0)?;
        Ok(Box::new(move |_, choice| f64::from(choice == wanted)))
    }
}

type Function<S, C> = dyn Fn(&S, C, &[f64]) -> f64 + Send + Sync;

struct Formula<S, C> {
    parameters: Vec<String>,
    function: Box<Function<S, C>>,
}

impl<S: Eq + Hash + Debug + 'static, C: Copy + Eq + Debug + 'static> Counted for Formula<S, C> {
    fn parameters(&self) -> &[String] {
        &self.parameters
    }

    fn amounts<'a>(&'a self, states: &'a dyn States, values: Vec<f64>) -> Result<Amounts<'a>, Error> {
        let model = typed::<S, C>(states)?;
        Ok(Box::new(move |state, choice| {
            (self.function)(&model.states()[state], model.choices()[choice], &values)
        }))
    }
}

/// What a person adds to a quantity in one period: 1 for making some choice, the units bought, or a subsidy received.
///
/// ```
/// use ddc_models::Engine;
/// use ddc_solve::Outcome;
///
/// let replacements = Outcome::<usize, _>::choice(Engine::Replace);
/// let mileage = Outcome::amount(|&bin: &usize, _: Engine| 5000.0 * bin as f64);
/// let spending = Outcome::formula(&["RC"], |_: &usize, engine: Engine, values| values[0] * f64::from(engine == Engine::Replace));
/// ```
pub struct Outcome<S, C> {
    pub(super) counted: Arc<dyn Counted>,
    pub(super) is_share: bool,
    types: PhantomData<fn(&S, C)>,
}

impl<S, C> Outcome<S, C>
where
    S: Eq + Hash + Debug + Send + Sync + 'static,
    C: Copy + Eq + Debug + Send + Sync + 'static,
{
    /// 1 if this choice is made. Its mean is the choice's share.
    pub fn choice(choice: C) -> Self {
        Self { counted: Arc::new(Share::<S, C>(choice, PhantomData)), is_share: true, types: PhantomData }
    }

    /// Any function of the state and the choice.
    pub fn amount(amount: impl Fn(&S, C) -> f64 + Send + Sync + 'static) -> Self {
        Self::formula(&[], move |state, choice, _| amount(state, choice))
    }

    /// One that also gets the values of these parameters, as they are for that person in that period.
    pub fn formula(
        parameters: &[&str],
        amount: impl Fn(&S, C, &[f64]) -> f64 + Send + Sync + 'static,
    ) -> Self {
        let parameters = parameters.iter().map(|&name| name.into()).collect();
        Self {
            counted: Arc::new(Formula { parameters, function: Box::new(amount) }),
            is_share: false,
            types: PhantomData,
        }
    }
}

impl<S, C> Clone for Outcome<S, C> {
    fn clone(&self) -> Self {
        Self { counted: self.counted.clone(), ..*self }
    }
}

impl<S, C> Debug for Outcome<S, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Outcome").field("parameters", &self.counted.parameters()).finish_non_exhaustive()
    }
}
