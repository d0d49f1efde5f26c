//! A scenario without the user's types.

use std::any::Any;
use std::fmt::Debug;
use std::hash::Hash;
use std::sync::Arc;

use ddc_core::{Compiled, Parameters, Problem};

use super::people::People;

/// The states of a compiled model, whatever their type.
pub(super) trait States: Any + Send + Sync {
    fn problem(&self) -> &Problem;

    /// The number that each has in another model, if it is there.
    fn numbers_in(&self, other: &dyn States) -> Vec<Option<usize>>;
}

impl<S, C> States for Compiled<S, C>
where
    S: Eq + Hash + Debug + Send + Sync + 'static,
    C: Copy + Eq + Debug + Send + Sync + 'static,
{
    fn problem(&self) -> &Problem {
        self
    }

    fn numbers_in(&self, other: &dyn States) -> Vec<Option<usize>> {
        let other = (other as &dyn Any).downcast_ref::<Self>();
        self.states().iter().map(|state| other?.state_index(state).ok()).collect()
    }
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

/// The rules that hold for some time: a model for each type, and changes to its parameters.
#[derive(Clone)]
pub(super) struct Regime {
    pub(super) models: Arc<[Problem]>,
    pub(super) states: Arc<dyn States>,
    pub(super) changes: Vec<Change>,
}

impl PartialEq for Regime {
    fn eq(&self, other: &Self) -> bool {
        self.changes == other.changes
            && self.models.len() == other.models.len()
            && self.models.iter().zip(other.models.iter()).all(|(first, second)| first.is_same(second))
    }
}

/// A regime's coming into force.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Switch<R> {
    pub(super) period: usize,
    /// The period from which agents know of it.
    pub(super) known_from: usize,
    pub(super) regime: R,
}

#[derive(Clone, PartialEq)]
pub(super) struct World {
    pub(super) first: Regime,
    pub(super) switches: Vec<Switch<Regime>>,
    pub(super) people: People,
    /// A mistake in putting it together, which its quantities report.
    pub(super) fault: Option<&'static str>,
}
