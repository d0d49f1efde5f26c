//! The part of a state that the agent sees, and the data do not.

use rustc_hash::FxHashMap;

use crate::formula::{FormulaList, LinearMap, Recording};
use crate::{Error, Model, Problem, Real};

/// States are in one *class* if they look alike in the data.
#[derive(Debug)]
pub struct HiddenPart {
    class_of: Vec<u32>,
    /// The states of each class, in rising order.
    members: Vec<Vec<u32>>,
    /// By state.
    pub(crate) first_weights: LinearMap,
}

impl HiddenPart {
    /// None if every state is seen whole.
    pub(crate) fn new<M: Model + ?Sized>(
        model: &M,
        states: &[M::State],
        theta: &[Real],
        recording: &Recording,
    ) -> Option<Self> {
        if states.iter().all(|state| model.observed_part(state).is_none()) {
            return None;
        }
        let (mut classes, mut class_of, mut members) =
            (FxHashMap::default(), Vec::new(), Vec::<Vec<u32>>::new());
        let mut weights = FormulaList::default();
        for (number, state) in (0..).zip(states) {
            let seen = model.observed_part(state).unwrap_or_else(|| state.clone());
            let class = *classes.entry(seen).or_insert(members.len());
            members.resize(members.len().max(class + 1), Vec::new());
            members[class].push(number);
            class_of.push(class as u32);
            weights.push(model.first_weight(state, theta), recording);
        }
        Some(Self { class_of, members, first_weights: LinearMap::new(&weights) })
    }

    /// The states that look like this one, itself among them.
    #[inline]
    pub fn alike(&self, state: usize) -> &[u32] {
        &self.members[self.class_of[state] as usize]
    }

    /// The probability of each of those in a person's first row, given the states' first weights.
    ///
    /// # Errors
    /// [`Error::InvalidFirstWeight`] if all their weights are 0.
    pub fn first_probabilities(
        &self,
        problem: &Problem,
        state: usize,
        weights: &[f64],
    ) -> Result<Vec<f64>, Error> {
        let of_class = || self.alike(state).iter().map(|&member| weights[member as usize]);
        let total: f64 = of_class().sum();
        if total > 0.0 {
            Ok(of_class().map(|weight| weight / total).collect())
        } else {
            Err(Error::InvalidFirstWeight { state: problem.state_name(state), weight: 0.0 })
        }
    }

    pub(crate) fn check(problem: &Problem, weights: &[f64]) -> Result<(), Error> {
        let invalid = weights.iter().position(|weight| !(0.0..f64::INFINITY).contains(weight));
        invalid.map_or(Ok(()), |state| {
            Err(Error::InvalidFirstWeight { state: problem.state_name(state), weight: weights[state] })
        })
    }
}
