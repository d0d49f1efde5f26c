//! From a [`Model`] to flat arrays.
//!
//! [`walk`] visits the states, breadth first. [`listing`] numbers them and [`rows`] keeps their transitions, while [`rewards`] keeps what
//! the choices pay. [`parts`] knows the exogenous parts, [`nodes`] those of a sieve, and [`limits`] ends a walk that grows too large.

mod limits;
mod listing;
mod nodes;
mod parts;
mod rewards;
mod rows;
mod walk;

pub(crate) use nodes::note_sieve;
use rewards::{Payoffs, Source};
use walk::{record_in_parallel, walk};

use crate::non_separable::Separated;
use crate::{Compiled, Error, Model, NonSeparableModel};

/// Positions in the flat arrays are 32 bits wide.
const INDEX_LIMIT: usize = 1 << 31;

/// Compiles models within limits on their size, so that a state that grows without bound is
/// refused in seconds and does not fill the memory.
///
/// | Setting | Default | Range |
/// |---|---|---|
/// | [`max_bytes`](Self::max_bytes) | Follows the memory that the process can have | Any |
/// | [`max_states`](Self::max_states) | 10,000,000 | up to 2³¹ states times choices |
/// | [`max_entries`](Self::max_entries) | 100,000,000 | up to 2³¹ |
/// | [`common_points`](Self::common_points) | 64 | 2 to 65,536 |
/// | [`payoff_knots`](Self::payoff_knots) | 65 | odd, 17 to 4,097 |
///
/// ```
/// # use ddc_core::{Compiler, Error, Model, Next, Parameters, Real};
/// # struct Ageing;
/// # impl Model for Ageing {
/// #     type State = u32;
/// #     type Choice = ();
/// #     fn choices(&self) -> Vec<()> { vec![()] }
/// #     fn initial_states(&self) -> Vec<u32> { vec![0] }
/// #     fn parameters(&self) -> Parameters { Parameters::new() }
/// #     fn discount(&self, _: &[Real]) -> Real { 0.9.into() }
/// #     fn utility(&self, _: &u32, _: (), _: &[Real]) -> Real { Real::ZERO }
/// #     fn transition(&self, age: &u32, _: (), _: &[Real], next: &mut Next<u32>) { next.push(age + 1, 1.0) }
/// # }
/// // This model's age has no cap.
/// let refusal = Compiler::new().max_states(100).compile(&Ageing);
/// assert!(matches!(refusal, Err(Error::TooLarge { .. })));
/// ```
#[derive(Clone, Debug)]
pub struct Compiler {
    max_bytes: Option<usize>,
    max_states: Option<usize>,
    max_entries: usize,
    common_points: usize,
    payoff_knots: usize,
}

impl Default for Compiler {
    fn default() -> Self {
        Self {
            max_bytes: None,
            max_states: None,
            max_entries: 100_000_000,
            common_points: 64,
            payoff_knots: crate::non_separable::DEFAULT_KNOTS,
        }
    }
}

impl Compiler {
    /// The default limits.
    pub fn new() -> Self {
        Self::default()
    }

    /// The most memory that a compilation may hold: its states, formulas and transitions. A solve needs about as much again.
    ///
    /// The default is four fifths of the memory that is free, within any limit of a container or a job scheduler, and half of what a limit on the
    /// address space leaves. With neither this nor [`max_states`](Self::max_states) set, a model of over 2,000,000 states may also take
    /// no more than 2 GB, since one that passes both is most often missing a cap.
    #[must_use]
    pub fn max_bytes(mut self, limit: usize) -> Self {
        self.max_bytes = Some(limit);
        self
    }

    /// The most states that a model may have.
    #[must_use]
    pub fn max_states(mut self, limit: usize) -> Self {
        self.max_states = Some(limit);
        self
    }

    /// The most non-zero probabilities in all distinct transition rows, and the most states times
    /// choices times periods.
    #[must_use]
    pub fn max_entries(mut self, limit: usize) -> Self {
        self.max_entries = limit.min(INDEX_LIMIT);
        self
    }

    /// The number of knots at which a [function of a shock](crate::Payoff::function) is asked. The error falls with their fourth power, and with
    /// their square if the function has a kink.
    #[must_use]
    pub fn payoff_knots(mut self, knots: usize) -> Self {
        self.payoff_knots = knots;
        self
    }

    /// The number of scrambled Sobol points that stand for a model's
    /// [common shocks](NonSeparableModel::common_shocks). A power of two is best.
    #[must_use]
    pub fn common_points(mut self, points: usize) -> Self {
        self.common_points = points;
        self
    }

    /// Lists the reachable states, breadth first, and records the model's formulas in each.
    ///
    /// # Errors
    /// An [`Error`] that names the state and the choice, if the model outgrows a limit, a state has
    /// no available choice, or, at the starting parameters, a utility is not finite, a transition
    /// row is not a distribution, or the discount is out of range; [`Error::InvalidExogenous`]; or [`Error::StaleReal`].
    pub fn compile<M: Model + ?Sized>(&self, model: &M) -> Result<Compiled<M::State, M::Choice>, Error> {
        walk(self, Source { model, payoffs: None }, None)
    }

    /// The same for a non-separable model.
    ///
    /// # Errors
    /// As [`compile`](Self::compile), or if a payoff is invalid or the shocks' covariance is not positive definite.
    pub fn compile_non_separable<M: NonSeparableModel + ?Sized>(
        &self,
        model: &M,
    ) -> Result<Compiled<M::State, M::Choice>, Error> {
        walk(self, Source { model: &Separated(model), payoffs: Some(&Separated(model)) }, None)
    }

    /// As [`compile`](Self::compile), with the utilities recorded on all threads once the states are listed. The states have the same numbers,
    /// and the result does not depend on the number of threads.
    ///
    /// ```
    /// use ddc_core::{Compiler, Error, Model};
    ///
    /// fn count_states(model: &(impl Model + Sync)) -> Result<usize, Error> {
    ///     Ok(Compiler::new().compile_parallel(model)?.state_count())
    /// }
    /// ```
    ///
    /// # Errors
    /// As [`compile`](Self::compile).
    pub fn compile_parallel<M: Model + Sync + ?Sized>(
        &self,
        model: &M,
    ) -> Result<Compiled<M::State, M::Choice>, Error> {
        let source = || Source { model, payoffs: None };
        walk(self, source(), Some(&|listed, limits| record_in_parallel(self, source, listed, limits)))
    }

    /// The same for a non-separable model.
    ///
    /// # Errors
    /// As [`compile_non_separable`](Self::compile_non_separable).
    pub fn compile_non_separable_parallel<M: NonSeparableModel + Sync + ?Sized>(
        &self,
        model: &M,
    ) -> Result<Compiled<M::State, M::Choice>, Error> {
        let model = &Separated(model);
        let source = || Source { model, payoffs: Some(model as &dyn Payoffs<_, _>) };
        walk(self, source(), Some(&|listed, limits| record_in_parallel(self, source, listed, limits)))
    }
}
