//! Transitions that are estimated by their frequencies.

use crate::engine::Primitives;
use crate::{
    Compiled, Error, Exogenous, Exposure, Horizon, Model, Next, Parameters, PersistentShock, PresentBias,
    Real,
};

/// A model with every transition probability free: each choice in each state has a
/// [simplex](Parameters::simplex) of its own over the next states that the model allows.
///
/// The first stage of an estimator then gives the observed frequencies, and the standard errors
/// allow for them. A simplex is named like `next(3, Keep)`, starts at the model's own probabilities,
/// and stays there, with a warning, if the data never leave that state by that choice. Where
/// several states share probabilities, declare one simplex in the model instead.
///
/// ```
/// # use ddc_core::{Compiled, Error, FreeTransitions, Model};
/// fn nonparametric<M: Model>(model: M) -> Result<Compiled<M::State, M::Choice>, Error> {
///     FreeTransitions::new(model)?.compile()
/// }
/// ```
#[derive(Clone, Debug)]
pub struct FreeTransitions<M: Model> {
    model: M,
    compiled: Compiled<M::State, M::Choice>,
    parameters: Parameters,
    /// By option: where its simplex starts in `theta`.
    firsts: Vec<usize>,
}

impl<M: Model> FreeTransitions<M> {
    /// Frees the transitions of `model`. Its parameters that enter only the transitions become fixed. Its
    /// [exogenous parts](Exogenous) move as before, and their parameters stay free.
    ///
    /// # Errors
    /// If the model does not compile.
    pub fn new(model: M) -> Result<Self, Error> {
        let compiled = model.compile()?;
        let (mut parameters, mut primitives) = (compiled.parameters().clone(), Primitives::new(&compiled));
        primitives.update(&parameters.values())?;
        let of_axes = compiled.transitions().next_states().len()..compiled.transitions().entry_count();
        for ((parameter, role), in_axes) in
            compiled.parameters().iter().zip(compiled.roles()).zip(compiled.in_entries(of_axes))
        {
            if role.in_transitions()
                && !in_axes
                && !role.in_utility()
                && !role.in_discount()
                && !role.in_present_bias()
            {
                parameters.set_fixed(parameter.name(), true)?;
            }
        }
        let mut firsts = vec![0; compiled.layout().option_len()];
        for state in 0..compiled.state_count() {
            for (choice, row) in compiled.rows_of_state(state) {
                let probabilities = &primitives.probabilities()[compiled.transitions().entries(row)];
                firsts[compiled.layout().option(state, choice)] = parameters.len();
                if probabilities.len() > 1 {
                    let name =
                        format!("next({}, {})", compiled.state_name(state), compiled.choice_name(choice));
                    parameters = parameters.simplex(name, probabilities);
                }
            }
        }
        Ok(Self { model, compiled, parameters, firsts })
    }

    fn own<'a>(&self, theta: &'a [Real]) -> &'a [Real] {
        &theta[..self.compiled.parameters().len()]
    }
}

impl<M: Model> Model for FreeTransitions<M> {
    type State = M::State;
    type Choice = M::Choice;

    fn choices(&self) -> Vec<M::Choice> {
        self.model.choices()
    }

    fn initial_states(&self) -> Vec<M::State> {
        if !self.compiled.is_serial() {
            return self.model.initial_states();
        }
        self.compiled.initial_state_indices().map(|state| self.compiled.states()[state].clone()).collect()
    }

    fn parameters(&self) -> Parameters {
        self.parameters.clone()
    }

    fn discount(&self, theta: &[Real]) -> Real {
        self.model.discount(self.own(theta))
    }

    fn utility(&self, state: &M::State, choice: M::Choice, theta: &[Real]) -> Real {
        self.model.utility(state, choice, self.own(theta))
    }

    fn transition(&self, state: &M::State, choice: M::Choice, theta: &[Real], next: &mut Next<M::State>) {
        let Ok((state, choice)) = self.compiled.option_indices(state, choice) else { return };
        let (option, transitions) =
            (self.compiled.layout().option(state, choice), self.compiled.transitions());
        let targets = transitions.next_states_of(transitions.row_of_option()[option] as usize);
        for (i, &target) in targets.iter().enumerate() {
            let probability = if targets.len() > 1 { theta[self.firsts[option] + i] } else { Real::ONE };
            next.push(self.compiled.states()[target as usize].clone(), probability);
        }
    }

    fn is_available(&self, state: &M::State, choice: M::Choice) -> bool {
        self.model.is_available(state, choice)
    }

    fn exogenous(&self, theta: &[Real]) -> Vec<Exogenous<M::State>> {
        // A model whose moves were listed whole has them all in its rows.
        if self.compiled.is_serial() { Vec::new() } else { self.model.exogenous(self.own(theta)) }
    }

    fn persistent_shocks(&self, theta: &[Real]) -> Vec<PersistentShock> {
        self.model.persistent_shocks(self.own(theta))
    }

    fn exposure(&self, state: &M::State, choice: M::Choice, shock: usize, theta: &[Real]) -> Exposure {
        self.model.exposure(state, choice, shock, self.own(theta))
    }

    fn observed_part(&self, state: &M::State) -> Option<M::State> {
        self.model.observed_part(state)
    }

    fn first_weight(&self, state: &M::State, theta: &[Real]) -> Real {
        self.model.first_weight(state, self.own(theta))
    }

    fn present_bias(&self, theta: &[Real]) -> Option<PresentBias> {
        self.model.present_bias(self.own(theta))
    }

    fn horizon(&self) -> Horizon {
        self.model.horizon()
    }
}
