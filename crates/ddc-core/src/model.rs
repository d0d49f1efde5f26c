//! What a user writes.

use std::fmt::Debug;
use std::hash::Hash;

use crate::{Compiled, Compiler, Error, Exogenous, Exposure, Parameters, PersistentShock, PresentBias, Real};

/// A dynamic discrete choice model, told one state at a time.
///
/// `theta` holds the parameters in the order of [`parameters`](Self::parameters). They are
/// [`Real`]s, which compute like `f64`; the library takes the derivatives.
///
/// A machine wears out and can be replaced:
///
/// ```
/// use ddc_core::{Model, Next, Parameters, Real};
///
/// #[derive(Clone, Copy, Debug, PartialEq, Eq)]
/// enum Action { Keep, Replace }
///
/// struct Machine;
///
/// impl Model for Machine {
///     type State = u32;
///     type Choice = Action;
///
///     fn choices(&self) -> Vec<Action> { vec![Action::Keep, Action::Replace] }
///     fn initial_states(&self) -> Vec<u32> { vec![0] }
///     fn parameters(&self) -> Parameters { Parameters::new().free("price", 4.0).free("upkeep", 0.5) }
///     fn discount(&self, _: &[Real]) -> Real { 0.95.into() }
///
///     fn utility(&self, &wear: &u32, action: Action, theta: &[Real]) -> Real {
///         match action {
///             Action::Keep => -theta[1] * f64::from(wear),
///             Action::Replace => -theta[0],
///         }
///     }
///
///     fn transition(&self, &wear: &u32, action: Action, _: &[Real], next: &mut Next<u32>) {
///         let wear = if action == Action::Keep { wear } else { 0 };
///         next.push(wear, 0.4);
///         next.push((wear + 1).min(9), 0.6);
///     }
/// }
///
/// let machine = Machine.compile()?;
/// assert_eq!(machine.state_count(), 10);
/// # Ok::<(), ddc_core::Error>(())
/// ```
pub trait Model {
    /// What the agent and the econometrician both observe. If time matters, the period is part of it.
    type State: Clone + Eq + Hash + Debug + Send + Sync + 'static;

    /// What the agent picks.
    type Choice: Copy + Eq + Debug + Send + Sync + 'static;

    /// All choices. The first is the reference choice, which has no shock under a Gumbel mixture.
    fn choices(&self) -> Vec<Self::Choice>;

    /// The states to start from. All that can be reached from them are listed, these first unless [exogenous parts](Exogenous) move.
    fn initial_states(&self) -> Vec<Self::State>;

    /// The names and starting values of the parameters.
    fn parameters(&self) -> Parameters;

    /// The discount factor, from 0 to 1. It may be 1 only if the problem is sure to end.
    fn discount(&self, theta: &[Real]) -> Real;

    /// The payoff of an available choice in one period, without its shock.
    fn utility(&self, state: &Self::State, choice: Self::Choice, theta: &[Real]) -> Real;

    /// Pushes the next states of an available choice. With none, the choice ends the problem.
    fn transition(
        &self,
        state: &Self::State,
        choice: Self::Choice,
        theta: &[Real],
        next: &mut Next<Self::State>,
    );

    /// Whether the choice can be made. An unavailable one has probability exactly zero.
    fn is_available(&self, state: &Self::State, choice: Self::Choice) -> bool {
        let _ = (state, choice);
        true
    }

    /// How long the agent goes on.
    fn horizon(&self) -> Horizon {
        Horizon::Infinite
    }

    /// Any extra weight on the present; by default none. [`PresentBias`] has an example.
    fn present_bias(&self, theta: &[Real]) -> Option<PresentBias> {
        let _ = theta;
        None
    }

    /// The parts of the state that move by themselves, or never; by default none. [`transition`](Self::transition) leaves them as they
    /// are, and they move after it. [`Exogenous`] has an example.
    fn exogenous(&self, theta: &[Real]) -> Vec<Exogenous<Self::State>> {
        let _ = theta;
        Vec::new()
    }

    /// The unobserved states that last from one period to the next; by default none. Up to 16 may
    /// stand beside the independent shocks. [`PersistentShock`] has an example.
    fn persistent_shocks(&self, theta: &[Real]) -> Vec<PersistentShock> {
        let _ = theta;
        Vec::new()
    }

    /// What the persistent shock of this number adds to an available choice's utility, and whether the choice resets it.
    fn exposure(&self, state: &Self::State, choice: Self::Choice, shock: usize, theta: &[Real]) -> Exposure {
        let _ = (state, choice, shock, theta);
        Exposure::NONE
    }

    /// What the data show of a state, if a part of it is hidden from them: the state with that part set to any one value. By default all is seen.
    ///
    /// The agent sees the whole state, and the hidden part may move in any way: by a Markov chain of its own, with the choices, or together with the rest. The
    /// estimators sum over its paths, and ignore whatever value a panel gives it.
    ///
    /// ```
    /// use ddc_core::{Model, Next, Parameters, Real};
    ///
    /// #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
    /// struct Machine { wear: u32, is_faulty: bool }
    ///
    /// /// A fault makes a machine wear faster, and the data do not show it.
    /// struct Upkeep;
    ///
    /// impl Model for Upkeep {
    ///     type State = Machine;
    ///     type Choice = bool; // whether to replace
    ///
    ///     fn choices(&self) -> Vec<bool> { vec![false, true] }
    ///     fn initial_states(&self) -> Vec<Machine> { vec![Machine { wear: 0, is_faulty: false }] }
    ///     fn parameters(&self) -> Parameters { Parameters::new().free("price", 4.0).bounded("fault", 0.1, 0.0, 1.0) }
    ///     fn discount(&self, _: &[Real]) -> Real { 0.9.into() }
    ///     fn utility(&self, machine: &Machine, replace: bool, theta: &[Real]) -> Real {
    ///         if replace { -theta[0] } else { (-0.3 * f64::from(machine.wear)).into() }
    ///     }
    ///
    ///     fn transition(&self, machine: &Machine, replace: bool, theta: &[Real], next: &mut Next<Machine>) {
    ///         let (wear, was_faulty) = if replace { (0, false) } else { (machine.wear, machine.is_faulty) };
    ///         let (wears, fault) = if was_faulty { (0.8, Real::ONE) } else { (0.3, theta[1]) };
    ///         for (wear, chance) in [(wear, 1.0 - wears), ((wear + 1).min(9), wears)] {
    ///             next.push(Machine { wear, is_faulty: true }, fault * chance);
    ///             next.push(Machine { wear, is_faulty: false }, (1.0 - fault) * chance);
    ///         }
    ///     }
    ///
    ///     fn observed_part(&self, machine: &Machine) -> Option<Machine> { Some(Machine { is_faulty: false, ..*machine }) }
    ///     fn first_weight(&self, machine: &Machine, _: &[Real]) -> Real { f64::from(!machine.is_faulty).into() }
    /// }
    ///
    /// assert!(Upkeep.compile()?.has_hidden_part());
    /// # Ok::<(), ddc_core::Error>(())
    /// ```
    fn observed_part(&self, state: &Self::State) -> Option<Self::State> {
        let _ = state;
        None
    }

    /// In a person's first row, the states with one [observed part](Self::observed_part) have probabilities in proportion to this; by default they are equally likely.
    fn first_weight(&self, state: &Self::State, theta: &[Real]) -> Real {
        let _ = (state, theta);
        Real::ONE
    }

    /// Compiles the model within the default limits of a [`Compiler`].
    ///
    /// # Errors
    /// As [`Compiler::compile`].
    fn compile(&self) -> Result<Compiled<Self::State, Self::Choice>, Error> {
        Compiler::new().compile(self)
    }
}

/// How long the agent goes on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Horizon {
    /// For ever, or until a choice with no next state.
    Infinite,
    /// This many periods, counted from 0, with the same utilities and transitions in each. The
    /// value afterwards is zero.
    Finite(usize),
}

/// The distribution of the next state, which [`Model::transition`] fills.
#[derive(Debug)]
pub struct Next<S> {
    pub(crate) outcomes: Vec<(S, Real)>,
}

impl<S> Default for Next<S> {
    fn default() -> Self {
        Self { outcomes: Vec::new() }
    }
}

impl<S> Next<S> {
    /// Whether nothing has been pushed.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.outcomes.is_empty()
    }

    /// Takes out each state with its probability, in the order in which they were pushed. With [`default`](Self::default), it lets your own code call a `transition`.
    #[inline]
    pub fn drain(&mut self) -> impl ExactSizeIterator<Item = (S, Real)> {
        self.outcomes.drain(..)
    }

    /// Adds `probability`, an `f64` or a [`Real`], to that of `state`. The probabilities must sum
    /// to one within 10⁻⁸.
    #[inline]
    pub fn push(&mut self, state: S, probability: impl Into<Real>) {
        self.outcomes.push((state, probability.into()));
    }
}
