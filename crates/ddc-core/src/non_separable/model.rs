//! What a user writes when payoffs are random.

use std::fmt::Debug;
use std::hash::Hash;

use super::Payoff;
use crate::{Compiled, Compiler, Error, Exogenous, Horizon, Model, Next, Parameters, PresentBias, Real};

/// A model whose shocks are not added to the utility, but sit inside it: log-normal wages, risk
/// aversion, or random coefficients (Kristensen, Nesheim and de Paula). It is written like a
/// [`Model`], with a [`Payoff`] in place of the utility, and is solved and estimated by the same
/// functions, with an [`Integration`](crate::Integration) in place of the shocks.
///
/// Shocks are independent over time. There may be up to 12 choices.
///
/// ```
/// use ddc_core::{Next, NonSeparableModel, Parameters, Payoff, Real};
///
/// struct Worker;
///
/// impl NonSeparableModel for Worker {
///     type State = u32; // experience
///     type Choice = bool; // whether to work
///
///     fn choices(&self) -> Vec<bool> { vec![false, true] }
///     fn initial_states(&self) -> Vec<u32> { vec![0] }
///     fn parameters(&self) -> Parameters { Parameters::new().free("leisure", 2.0).free("return", 0.1) }
///     fn discount(&self, _: &[Real]) -> Real { 0.9.into() }
///
///     fn payoff(&self, &years: &u32, works: bool, theta: &[Real], _: &[f64]) -> Payoff {
///         if works {
///             Payoff::wage(theta[1] * f64::from(years), 0.4).risk_aversion(0.5)
///         } else {
///             Payoff::normal(theta[0], 1.0)
///         }
///     }
///
///     fn transition(&self, &years: &u32, works: bool, _: &[Real], next: &mut Next<u32>) {
///         next.push((years + u32::from(works)).min(9), 1.0);
///     }
/// }
///
/// assert_eq!(Worker.compile()?.state_count(), 10);
/// # Ok::<(), ddc_core::Error>(())
/// ```
pub trait NonSeparableModel {
    /// As [`Model::State`].
    type State: Clone + Eq + Hash + Debug + Send + Sync + 'static;

    /// As [`Model::Choice`].
    type Choice: Copy + Eq + Debug + Send + Sync + 'static;

    /// All choices.
    fn choices(&self) -> Vec<Self::Choice>;

    /// As [`Model::initial_states`].
    fn initial_states(&self) -> Vec<Self::State>;

    /// The names and starting values of the parameters, those of the shocks included.
    fn parameters(&self) -> Parameters;

    /// As [`Model::discount`].
    fn discount(&self, theta: &[Real]) -> Real;

    /// The payoff of an available choice. It may be any function of the
    /// [`common_shocks`](Self::common_shocks), which are standard normal.
    fn payoff(&self, state: &Self::State, choice: Self::Choice, theta: &[Real], common: &[f64]) -> Payoff;

    /// As [`Model::transition`].
    fn transition(
        &self,
        state: &Self::State,
        choice: Self::Choice,
        theta: &[Real],
        next: &mut Next<Self::State>,
    );

    /// The correlation of two choices' own shocks. It is asked once for each pair, the earlier choice first.
    fn correlation(&self, first: Self::Choice, second: Self::Choice, theta: &[Real]) -> Real {
        let _ = (first, second, theta);
        Real::ZERO
    }

    /// The correlation in one state, where that is not the [`correlation`](Self::correlation) of all others. By default there is no such state.
    fn correlation_in(
        &self,
        state: &Self::State,
        first: Self::Choice,
        second: Self::Choice,
        theta: &[Real],
    ) -> Option<Real> {
        let _ = (state, first, second, theta);
        None
    }

    /// The number of further shocks, up to 20, that all choices may share: random coefficients, or
    /// whatever else a [`Payoff`] cannot hold. They are independent of each other and of the choices'
    /// own. Work and memory then grow by the factor [`Compiler::common_points`].
    fn common_shocks(&self) -> usize {
        0
    }

    /// As [`Model::is_available`].
    fn is_available(&self, state: &Self::State, choice: Self::Choice) -> bool {
        let _ = (state, choice);
        true
    }

    /// As [`Model::exogenous`].
    fn exogenous(&self, theta: &[Real]) -> Vec<Exogenous<Self::State>> {
        let _ = theta;
        Vec::new()
    }

    /// As [`Model::horizon`].
    fn horizon(&self) -> Horizon {
        Horizon::Infinite
    }

    /// As [`Model::present_bias`].
    fn present_bias(&self, theta: &[Real]) -> Option<PresentBias> {
        let _ = theta;
        None
    }

    /// As [`Model::observed_part`].
    fn observed_part(&self, state: &Self::State) -> Option<Self::State> {
        let _ = state;
        None
    }

    /// As [`Model::first_weight`].
    fn first_weight(&self, state: &Self::State, theta: &[Real]) -> Real {
        let _ = (state, theta);
        Real::ONE
    }

    /// Compiles the model within the default limits of a [`Compiler`].
    ///
    /// # Errors
    /// As [`Compiler::compile_non_separable`].
    fn compile(&self) -> Result<Compiled<Self::State, Self::Choice>, Error> {
        Compiler::new().compile_non_separable(self)
    }
}

/// All of a non-separable model but its payoffs.
pub(crate) struct Separated<'a, M: ?Sized>(pub(crate) &'a M);

impl<M: NonSeparableModel + ?Sized> Model for Separated<'_, M> {
    type State = M::State;
    type Choice = M::Choice;

    fn choices(&self) -> Vec<M::Choice> {
        self.0.choices()
    }

    fn initial_states(&self) -> Vec<M::State> {
        self.0.initial_states()
    }

    fn parameters(&self) -> Parameters {
        self.0.parameters()
    }

    fn discount(&self, theta: &[Real]) -> Real {
        self.0.discount(theta)
    }

    fn utility(&self, _: &M::State, _: M::Choice, _: &[Real]) -> Real {
        Real::ZERO
    }

    fn transition(&self, state: &M::State, choice: M::Choice, theta: &[Real], next: &mut Next<M::State>) {
        self.0.transition(state, choice, theta, next);
    }

    fn is_available(&self, state: &M::State, choice: M::Choice) -> bool {
        self.0.is_available(state, choice)
    }

    fn exogenous(&self, theta: &[Real]) -> Vec<Exogenous<M::State>> {
        self.0.exogenous(theta)
    }

    fn horizon(&self) -> Horizon {
        self.0.horizon()
    }

    fn present_bias(&self, theta: &[Real]) -> Option<PresentBias> {
        self.0.present_bias(theta)
    }

    fn observed_part(&self, state: &M::State) -> Option<M::State> {
        self.0.observed_part(state)
    }

    fn first_weight(&self, state: &M::State, theta: &[Real]) -> Real {
        self.0.first_weight(state, theta)
    }
}
