//! What the choices of a model pay: its utilities, its random payoffs, and the loadings of its persistent shocks.

use super::Compiler;
use super::limits::Size;
use crate::formula::{FormulaList, Recording};
use crate::non_separable::{PayoffWriter, Separated};
use crate::persistent::PersistentWriter;
use crate::{Error, Exposure, Model, NonSeparableModel, Payoff, Real};

/// What a non-separable model has beyond a [`Model`].
pub(super) trait Payoffs<S, C> {
    fn payoff(&self, state: &S, choice: C, theta: &[Real], common: &[f64]) -> Payoff;
    /// Writes the correlations that a state has of its own, or else the common ones, and says whether there were any.
    fn write_correlations(&self, state: Option<&S>, choices: &[C], theta: &[Real], all: &mut [Real]) -> bool;
    fn common_shocks(&self) -> usize;
}

impl<M: NonSeparableModel + ?Sized> Payoffs<M::State, M::Choice> for Separated<'_, M> {
    fn payoff(&self, state: &M::State, choice: M::Choice, theta: &[Real], common: &[f64]) -> Payoff {
        self.0.payoff(state, choice, theta, common)
    }

    fn write_correlations(
        &self,
        state: Option<&M::State>,
        choices: &[M::Choice],
        theta: &[Real],
        all: &mut [Real],
    ) -> bool {
        let (mut pair, mut has_any) = (0, false);
        for (later, &second) in choices.iter().enumerate() {
            for &first in &choices[..later] {
                let given = match state {
                    Some(state) => self.0.correlation_in(state, first, second, theta),
                    None => Some(self.0.correlation(first, second, theta)),
                };
                if let Some(correlation) = given {
                    (all[pair], has_any) = (correlation, true);
                }
                pair += 1;
            }
        }
        has_any
    }

    fn common_shocks(&self) -> usize {
        self.0.common_shocks()
    }
}

/// The model that is compiled.
pub(super) struct Source<'a, M: Model + ?Sized> {
    pub(super) model: &'a M,
    pub(super) payoffs: Option<&'a dyn Payoffs<M::State, M::Choice>>,
}

/// A model on one thread's recording.
pub(super) struct Traced<'a, M: Model + ?Sized> {
    pub(super) source: Source<'a, M>,
    pub(super) recording: Recording,
    pub(super) theta: Vec<Real>,
    /// Where it first used a stale number.
    stale: Option<String>,
}

impl<'a, M: Model + ?Sized> Traced<'a, M> {
    pub(super) fn new(source: Source<'a, M>, parameters: usize) -> Self {
        let (recording, theta) = Recording::start(parameters);
        Self { source, recording, theta, stale: None }
    }

    /// Notes any stale number as met in this place. If there has been one, it takes the blame for an error; one that spoils nothing is let pass.
    pub(super) fn blame<T>(
        &mut self,
        outcome: Result<T, Error>,
        place: impl FnOnce() -> String,
    ) -> Result<T, Error> {
        if self.stale.is_none() && self.recording.has_met_stale() {
            self.stale = Some(place());
        }
        outcome.map_err(|error| blame(error, &self.stale))
    }

    pub(super) fn stale(&self) -> Option<String> {
        self.stale.clone()
    }
}

pub(super) fn blame(error: Error, stale: &Option<String>) -> Error {
    match (&error, stale) {
        (Error::TooLarge { .. }, _) | (_, None) => error,
        (_, Some(place)) => Error::StaleReal { place: place.clone() },
    }
}

/// Options are numbered by state, then choice.
pub(super) struct Rewards {
    /// −∞ where a choice is unavailable.
    pub(super) utilities: FormulaList,
    pub(super) payoffs: Option<PayoffWriter>,
    pub(super) persistent: Option<PersistentWriter>,
}

impl Rewards {
    pub(super) fn new<M: Model + ?Sized>(
        settings: &Compiler,
        traced: &Traced<'_, M>,
        choices: usize,
    ) -> Result<Self, Error> {
        let Traced { source, recording, theta, .. } = traced;
        let writer = |payoffs: &dyn Payoffs<_, _>| {
            PayoffWriter::new(
                choices,
                payoffs.common_shocks(),
                settings.common_points,
                settings.payoff_knots,
                recording,
            )
        };
        Ok(Self {
            utilities: FormulaList::default(),
            payoffs: source.payoffs.map(writer).transpose()?,
            persistent: PersistentWriter::new(source.model.persistent_shocks(theta), choices, recording)?,
        })
    }

    #[inline]
    pub(super) fn size(&self) -> Size {
        let of_shocks = self.payoffs.as_ref().map_or(0, PayoffWriter::bytes)
            + self.persistent.as_ref().map_or(0, PersistentWriter::bytes);
        Size {
            payoff_numbers: self.payoffs.as_ref().map_or(0, PayoffWriter::entry_count),
            terms: self.utilities.term_count(),
            bytes: self.utilities.peak_bytes() + of_shocks,
            ..Size::default()
        }
    }

    /// Adds the next option.
    #[inline]
    pub(super) fn record<M: Model + ?Sized>(
        &mut self,
        traced: &Traced<'_, M>,
        state: &M::State,
        choice: M::Choice,
        is_available: bool,
    ) -> Result<(), Error> {
        let Traced { source: Source { model, payoffs }, recording, theta, .. } = traced;
        if let Some(persistent) = &mut self.persistent {
            let exposure = |shock| {
                if is_available { model.exposure(state, choice, shock, theta) } else { Exposure::NONE }
            };
            persistent.push(exposure, recording);
        }
        if !is_available {
            self.utilities.push(f64::NEG_INFINITY.into(), recording);
            if let Some(writer) = &mut self.payoffs {
                writer.skip();
            }
            return Ok(());
        }
        let value = self.utilities.push(model.utility(state, choice, theta), recording);
        if !value.is_finite() {
            return Err(Error::UtilityNotFinite {
                state: format!("{state:?}"),
                choice: format!("{choice:?}"),
                value,
            });
        }
        let Some((writer, payoffs)) = self.payoffs.as_mut().zip(*payoffs) else { return Ok(()) };
        writer.push(|common| payoffs.payoff(state, choice, theta, common), recording).map_err(|reason| {
            Error::InvalidPayoff {
                state: format!("{state:?}"),
                choice: format!("{choice:?}"),
                reason: reason.into(),
            }
        })
    }

    /// Adds the utilities and payoffs of later states, whose atoms have these numbers here.
    pub(super) fn append(&mut self, later: &Self, atoms: &[u32]) {
        self.utilities.extend(&later.utilities, 0..later.utilities.len(), |atom| atoms[atom as usize]);
        if let Some((payoffs, later)) = self.payoffs.as_mut().zip(later.payoffs.as_ref()) {
            payoffs.append(later, atoms);
        }
    }
}
