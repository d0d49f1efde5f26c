//! What a user writes when payoffs are random.

use std::fmt::Debug;
use std::hash::Hash;

use crate::{Compiled, Compiler, Error, Exogenous, Horizon, Model, Next, Parameters, PresentBias, Real};

/// A choice's payoff in one period, which rises with a standard normal shock z of its own.
/// [`NonSeparableModel`] has an example.
#[derive(Clone, Copy, Debug)]
pub struct Payoff {
    pub(super) is_wage: bool,
    pub(super) base: Real,
    pub(super) weight: Real,
    pub(super) mean: Real,
    pub(super) sd: Real,
    /// One less the risk aversion.
    pub(super) power: Real,
    pub(super) error: Real,
}

impl Payoff {
    /// `mean` + `sd`·z.
    pub fn normal(mean: impl Into<Real>, sd: impl Into<Real>) -> Self {
        let (mean, sd) = (mean.into(), sd.into());
        Self {
            is_wage: false,
            base: Real::ZERO,
            weight: Real::ONE,
            mean,
            sd,
            power: Real::ONE,
            error: Real::ZERO,
        }
    }

    /// The wage w, where ln w = `log_mean` + `sd`·z. A [panel](crate::Panel::with_wages) may record it.
    pub fn wage(log_mean: impl Into<Real>, sd: impl Into<Real>) -> Self {
        Self { is_wage: true, ..Self::normal(log_mean, sd) }
    }

    /// Values a wage at w^(1 − c)/(1 − c), or at ln w if c is the constant 1.
    #[must_use]
    pub fn risk_aversion(self, c: impl Into<Real>) -> Self {
        Self { power: 1.0 - c.into(), ..self }
    }

    /// Lets a recorded log wage have an independent normal error with this standard deviation.
    /// If that is estimated, bound it above 0, where the likelihood is flat in it.
    #[must_use]
    pub fn measurement_error(self, sd: impl Into<Real>) -> Self {
        Self { error: sd.into(), ..self }
    }

    /// Multiplies the payoff so far by a positive weight.
    #[must_use]
    pub fn times(self, weight: impl Into<Real>) -> Self {
        let weight = weight.into();
        Self { base: self.base * weight, weight: self.weight * weight, ..self }
    }

    /// Adds a utility that is not random.
    #[must_use]
    pub fn plus(self, utility: impl Into<Real>) -> Self {
        Self { base: self.base + utility.into(), ..self }
    }

    /// The fields of a [`RandomPayoff`](super::RandomPayoff).
    pub(super) fn fields(&self) -> [Real; 6] {
        let Self { base, weight, mean, sd, power, error, .. } = *self;
        let (level, slope, skew) = if self.is_wage && power.constant() != Some(0.0) {
            let slope = (power * mean).exp();
            (slope / power, slope, power * sd)
        } else {
            (mean, Real::ONE, Real::ZERO)
        };
        [base + weight * level, weight * slope * sd, skew, mean, sd, error]
    }
}

/// A model whose shocks are not added to the utility, but sit inside it: log-normal wages, risk
/// aversion, or random coefficients (Kristensen, Nesheim and de Paula). It is written like a
/// [`Model`], with a [`Payoff`] in place of the utility, and is solved and estimated by the same
/// functions, with an [`Integration`](crate::Integration) in place of the shocks.
///
/// All shocks are normal, and independent over time. There may be up to 12 choices.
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
}
