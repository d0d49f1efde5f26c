use crate::SolverMethod;

/// Why a model could not be solved, or a question about its solution has no answer.
#[derive(Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message shows what its fields are")]
pub enum Error {
    /// The model, its parameters or its shocks are at fault.
    #[error(transparent)]
    Model(#[from] ddc_core::Error),
    /// The solver reached its cap on iterations.
    #[error(
        "{method} did not converge in {iterations} iterations: the Bellman residual is {residual:.2e}, and {target:.2e} was asked for"
    )]
    NotConverged { method: SolverMethod, iterations: usize, residual: f64, target: f64 },
    /// The Krylov method failed on a linear system.
    #[error("{0}; the states mix too slowly for that method, so try `SolverMethod::NewtonSparse`")]
    Krylov(#[source] ddc_math::Error),
    /// No solution was found for a sophisticated agent.
    #[error(
        "no solution was found for a sophisticated agent with a present bias of {factor}: that without a bias can be followed only to {reached:.3}. There may be none; a finite horizon always has one"
    )]
    NoSophisticatedSolution { factor: f64, reached: f64 },
    /// A scenario is put together wrongly, or cannot give the quantity that is asked of it.
    #[error("{reason}")]
    InvalidScenario { reason: String },
    /// The settings of a simulation do not fit together.
    #[error("the simulation is invalid: {reason}")]
    InvalidSimulation { reason: String },
    /// A solver was asked for a solution that it does not hold.
    #[error("the solver holds no solution; solve first")]
    NotSolved,
    /// The values overflowed.
    #[error("the value of state {state} is not finite; are the utilities too large?")]
    ValueNotFinite { state: String },
    /// A solver for persistent shocks was given a model without any.
    #[error("the model has no persistent shocks, so it takes the ordinary solvers and samplers")]
    NotSerial,
    /// The persistent shocks cannot be put on a fine enough grid.
    #[error(
        "a fine enough grid needs {nodes} nodes for the shock {name}, of persistence {persistence}, and {numbers:.1e} numbers in all; the limits are 1023 and 5e7"
    )]
    GridTooLarge { name: String, persistence: f64, nodes: f64, numbers: f64 },
    /// The method asked for cannot solve this problem.
    #[error("{method} cannot solve this problem, since {reason}")]
    MethodDoesNotApply { method: SolverMethod, reason: &'static str },
    /// The process has no long-run distribution, or none that can be computed.
    #[error("there is no long-run distribution, since {reason}")]
    NoLongRun { reason: &'static str },
    /// An expected total is not finite.
    #[error(
        "the total has no end: from state {start} the agent can come to state {state}, and from there never stops"
    )]
    EndlessTotal { start: String, state: String },
    /// An expected total is finite, but cannot be computed.
    #[error(
        "the agent stops so rarely, and the model is so large, that the total cannot be found to any known accuracy"
    )]
    RareStop,
    /// A distribution over states is not one.
    #[error("the distribution over states is invalid: {reason}")]
    InvalidDistribution { reason: String },
    /// A state, choice or period has a number past the last.
    #[error("there is no {what} {index}; they are numbered from 0 to {last}")]
    OutOfRange { what: &'static str, index: usize, last: usize },
    /// A vector over states has the wrong length.
    #[error("{given} values were given, but there are {expected} states")]
    StateCount { given: usize, expected: usize },
    /// A [`Quantity`](crate::Quantity) could not be computed.
    #[error("quantity {name}: {cause}")]
    Quantity {
        name: String,
        #[source]
        cause: Box<Error>,
    },
    /// A function of a solution is infinite or NaN.
    #[error("its value is {value}")]
    NotFinite { value: f64 },
}

impl From<ddc_math::Error> for Error {
    fn from(error: ddc_math::Error) -> Self {
        Self::Model(error.into())
    }
}

pub(crate) fn check_index(what: &'static str, index: usize, count: usize) -> Result<(), Error> {
    if index < count { Ok(()) } else { Err(Error::OutOfRange { what, index, last: count - 1 }) }
}

ddc_math::debug_as_display!(Error);
