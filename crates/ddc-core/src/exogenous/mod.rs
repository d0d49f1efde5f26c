//! The parts of a state that no choice moves.

mod observed;
mod process;
mod ranges;

use std::fmt;
use std::rc::Rc;

pub use observed::ObservedChain;
pub use process::Process;
pub(crate) use ranges::{Ranged, Ranges};

use crate::Error;
use crate::parameters::SUM_TOLERANCE;

/// A part of the state that moves by itself, or never. It is a whole number from 0, its *level*, in a field of the state.
///
/// The parts move independently of each other and of the choice. The library moves one at a time, so the work grows with the sum of their
/// numbers of levels, where [`transition`](crate::Model::transition) would have to list the product. Every combination of their levels is a state.
/// Only a model with [persistent shocks](crate::PersistentShock) has the product listed.
///
/// A firm is in or out of one of 50 markets, and demand is an autoregression whose persistence can be estimated:
///
/// ```
/// use ddc_core::{Exogenous, Model, Next, Parameters, Process, Real};
///
/// #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
/// struct Firm { was_in: bool, market: u8, demand: usize }
///
/// fn demand(theta: &[Real]) -> Process { Process::rouwenhorst(15, theta[1], 0.5) }
///
/// struct Entry;
///
/// impl Model for Entry {
///     type State = Firm;
///     type Choice = bool;
///
///     fn choices(&self) -> Vec<bool> { vec![false, true] }
///     fn initial_states(&self) -> Vec<Firm> { vec![Firm { demand: 7, ..Firm::default() }] }
///     fn parameters(&self) -> Parameters { Parameters::new().free("entry", 1.0).bounded("persistence", 0.8, 0.0, 0.99) }
///     fn discount(&self, _: &[Real]) -> Real { 0.95.into() }
///
///     fn exogenous(&self, theta: &[Real]) -> Vec<Exogenous<Firm>> {
///         vec![
///             Exogenous::permanent("market", 50, |firm: &mut Firm| &mut firm.market),
///             Exogenous::moving("demand", demand(theta), |firm: &mut Firm| &mut firm.demand),
///         ]
///     }
///
///     fn utility(&self, firm: &Firm, is_in: bool, theta: &[Real]) -> Real {
///         let profit = demand(theta).point(firm.demand) + 0.01 * f64::from(firm.market);
///         if is_in { profit - theta[0] * f64::from(!firm.was_in) } else { Real::ZERO }
///     }
///
///     fn transition(&self, firm: &Firm, is_in: bool, _: &[Real], next: &mut Next<Firm>) {
///         next.push(Firm { was_in: is_in, ..*firm }, 1.0);
///     }
/// }
///
/// assert_eq!(Entry.compile()?.state_count(), 2 * 50 * 15);
/// # Ok::<(), ddc_core::Error>(())
/// ```
pub struct Exogenous<S> {
    pub(crate) name: String,
    pub(crate) levels: usize,
    /// None if it is permanent.
    pub(crate) process: Option<Process>,
    pub(crate) field: Rc<dyn Field<S>>,
}

/// Where a level is kept in a state.
pub(crate) trait Field<S> {
    fn read(&self, state: &mut S) -> Option<usize>;

    /// Returns whether the field can hold the level.
    fn write(&self, state: &mut S, level: usize) -> bool;
}

type Access<S, L> = Box<dyn Fn(&mut S) -> &mut L>;

impl<S, L: Copy + TryFrom<usize> + TryInto<usize>> Field<S> for Access<S, L> {
    fn read(&self, state: &mut S) -> Option<usize> {
        (*self(state)).try_into().ok()
    }

    fn write(&self, state: &mut S, level: usize) -> bool {
        L::try_from(level).map(|level| *self(state) = level).is_ok()
    }
}

impl<S: 'static> Exogenous<S> {
    /// A part that follows a process. `field` points to its level, which has any type of whole number. Agents start at the levels of the
    /// [initial states](crate::Model::initial_states).
    pub fn moving<L>(
        name: impl Into<String>,
        process: Process,
        field: impl Fn(&mut S) -> &mut L + 'static,
    ) -> Self
    where
        L: Copy + TryFrom<usize> + TryInto<usize> + 'static,
    {
        let part = Self::permanent(name, process.levels(), field);
        Self { process: Some(process), ..part }
    }

    /// A characteristic with so many levels that never changes, such as a market. Each initial state stands for all its levels alike.
    /// For one that is continuous, see [`Panel::with_covariate`](crate::Panel::with_covariate).
    pub fn permanent<L>(
        name: impl Into<String>,
        levels: usize,
        field: impl Fn(&mut S) -> &mut L + 'static,
    ) -> Self
    where
        L: Copy + TryFrom<usize> + TryInto<usize> + 'static,
    {
        let field: Access<S, L> = Box::new(field);
        Self { name: name.into(), levels, process: None, field: Rc::new(field) }
    }
}

impl<S> Exogenous<S> {
    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The number of its levels.
    pub fn levels(&self) -> usize {
        self.levels
    }

    /// How it moves; none if it is permanent.
    pub fn process(&self) -> Option<&Process> {
        self.process.as_ref()
    }

    /// Its level in a state; none if the field holds no level of its own.
    pub fn level(&self, state: &S) -> Option<usize>
    where
        S: Clone,
    {
        self.field.read(&mut state.clone()).filter(|&level| level < self.levels)
    }

    /// Gives a state a level, and returns whether that is one of its own that the field can hold.
    pub fn set_level(&self, state: &mut S, level: usize) -> bool {
        level < self.levels && self.field.write(state, level)
    }
}

impl<S> fmt::Debug for Exogenous<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Exogenous")
            .field("name", &self.name)
            .field("levels", &self.levels)
            .finish_non_exhaustive()
    }
}

pub(crate) fn invalid(name: &str, reason: String) -> Error {
    Error::InvalidExogenous { name: name.into(), reason }
}

/// Checks that each row of a part's probabilities is a distribution.
pub(crate) fn check_moves(name: &str, levels: usize, probabilities: &[f64]) -> Result<(), Error> {
    for (from, row) in probabilities.chunks_exact(levels).enumerate() {
        check_row(name, (probabilities.len() > levels).then_some(from), row)?;
    }
    Ok(())
}

/// The same for the row of one level, or for that of all.
pub(crate) fn check_row(name: &str, from: Option<usize>, row: &[f64]) -> Result<(), Error> {
    let sum: f64 = row.iter().sum();
    let fault = match row.iter().position(|probability| !(*probability >= 0.0)) {
        Some(to) => format!("the probability of level {to} is {}", row[to]),
        None if (sum - 1.0).abs() <= SUM_TOLERANCE => return Ok(()),
        None => format!("its probabilities sum to {sum}, not 1"),
    };
    Err(invalid(name, from.map_or(fault.clone(), |from| format!("after level {from}, {fault}"))))
}
