//! The states that a compilation has found, and the moves between them.

use std::fmt::Debug;
use std::hash::{Hash, Hasher};

use super::limits::{Limits, Size};
use super::parts::Parts;
use super::rewards::Traced;
use super::rows::Rows;
use crate::compiled::Space;
use crate::exogenous::invalid;
use crate::parameters::SUM_TOLERANCE;
use crate::{Error, Model, Next, Real};

/// Counts the bytes that a state hashes, as a measure of what it owns on the heap.
struct Length(usize);

impl Hasher for Length {
    fn write(&mut self, bytes: &[u8]) {
        self.0 += bytes.len();
    }

    fn finish(&self) -> u64 {
        self.0 as u64
    }
}

/// The memory of a state, with its place in the index.
fn bytes_of<S: Hash>(state: &S) -> usize {
    let mut length = Length(0);
    if std::mem::needs_drop::<S>() {
        state.hash(&mut length);
        length.0 += 16;
    }
    size_of::<S>() + 16 + length.0
}

pub(super) struct Listing<S, C> {
    pub(super) space: Space<S, C>,
    pub(super) parts: Parts<S>,
    pub(super) rows: Rows,
    /// By block: the combination of its permanent levels. Empty if there are no such parts.
    permanent: Vec<usize>,
    state_bytes: usize,
    next: Next<S>,
    outcomes: Vec<(u32, Real)>,
}

impl<S: Clone + Eq + Hash + Debug, C: Copy + Eq + Debug> Listing<S, C> {
    pub(super) fn new(
        space: Space<S, C>,
        initial_states: Vec<S>,
        parts: Parts<S>,
        limits: &Limits,
    ) -> Result<Self, Error> {
        let (next, outcomes) = (Next { outcomes: Vec::new() }, Vec::new());
        let mut listing =
            Self { space, parts, rows: Rows::new(), permanent: Vec::new(), state_bytes: 0, next, outcomes };
        let mut numbers = Vec::with_capacity(initial_states.len());
        for state in initial_states {
            if listing.parts.permanent.parts.is_empty() {
                numbers.push(listing.number(state, limits)?);
                continue;
            }
            let states = listing.parts.permanent.count.saturating_mul(listing.parts.moving.count);
            limits.check(Size { states, ..Size::default() }, &state)?;
            for combination in 0..listing.parts.permanent.count {
                numbers.push(listing.number(listing.parts.permanent.write(&state, combination), limits)?);
            }
        }
        numbers.sort_unstable();
        numbers.dedup();
        listing.space.initial_states = numbers;
        Ok(listing)
    }

    #[inline]
    pub(super) fn size(&self) -> Size {
        let bytes = self.state_bytes + self.parts.probabilities.peak_bytes();
        self.rows.size() + Size { states: self.space.states().len(), bytes, ..Size::default() }
    }

    fn has_parts(&self) -> bool {
        !(self.parts.moving.parts.is_empty() && self.parts.permanent.parts.is_empty())
    }

    /// The number of a state, which is new if the state is.
    #[inline]
    fn number(&mut self, state: S, limits: &Limits) -> Result<u32, Error> {
        if self.has_parts() {
            return self.space.find(&state).map_or_else(|| self.add_block(&state, limits), Ok);
        }
        let (known, number) = (self.space.states().len(), self.space.intern(state));
        self.state_bytes += self.space.states().get(known).map_or(0, bytes_of);
        Ok(number)
    }

    /// Adds a new state at all levels of the moving parts, and returns its number.
    fn add_block(&mut self, state: &S, limits: &Limits) -> Result<u32, Error> {
        let Parts { permanent, moving, .. } = &self.parts;
        let bytes = moving.count.saturating_mul(bytes_of(state));
        limits.check(self.size() + Size { states: moving.count, bytes, ..Size::default() }, state)?;
        let number = self.space.states().len() + moving.read(state)?;
        if !permanent.parts.is_empty() {
            self.permanent.push(permanent.read(state)?);
        }
        self.state_bytes += bytes;
        self.space.reserve(moving.count);
        for combination in 0..moving.count {
            let known = self.space.states().len();
            if self.space.intern(moving.write(state, combination)) as usize != known {
                let reason = format!("states such as {state:?} compare as equal at different levels");
                return Err(invalid(&moving.parts[0].name, reason));
            }
        }
        Ok(number as u32)
    }

    /// Whether two states have the same levels of all exogenous parts.
    #[inline]
    fn have_same_levels(&self, first: usize, second: usize) -> bool {
        let len = self.parts.moving.count;
        first % len == second % len && self.permanent.get(first / len) == self.permanent.get(second / len)
    }

    /// Adds the row of the next option, which has the state of this number. An unavailable one has no `choice`.
    pub(super) fn record<M: Model<State = S, Choice = C> + ?Sized>(
        &mut self,
        traced: &Traced<'_, M>,
        number: usize,
        state: &S,
        choice: Option<C>,
        limits: &Limits,
    ) -> Result<(), Error> {
        self.outcomes.clear();
        if let Some(choice) = choice {
            traced.source.model.transition(state, choice, &traced.theta, &mut self.next);
            let mut pushed = std::mem::take(&mut self.next.outcomes);
            if !pushed.is_empty() {
                self.list_outcomes(traced, pushed.drain(..), number, choice, limits)?;
            }
            self.next.outcomes = pushed;
        }
        self.rows.push(&mut self.outcomes, &traced.recording);
        Ok(())
    }

    fn invalid_probability(&self, from: usize, choice: C, next: &S, probability: f64) -> Error {
        let (state, choice) = (format!("{:?}", self.space.states()[from]), format!("{choice:?}"));
        Error::InvalidProbability { state, choice, next: format!("{next:?}"), probability }
    }

    fn check_levels_kept(&self, from: usize, choice: C, next: &S) -> Result<(), Error> {
        let state = &self.space.states()[from];
        let Some(name) = self.parts.changed(state, next) else { return Ok(()) };
        Err(invalid(
            name,
            format!(
                "`transition` must leave it as it is, but choice {choice:?} takes state {state:?} to {next:?}"
            ),
        ))
    }

    fn list_outcomes<M: Model + ?Sized>(
        &mut self,
        traced: &Traced<'_, M>,
        pushed: impl Iterator<Item = (S, Real)>,
        from: usize,
        choice: C,
        limits: &Limits,
    ) -> Result<(), Error> {
        let mut has_formulas = false;
        for (next, probability) in pushed {
            match probability.constant() {
                Some(0.0) => continue,
                Some(probability) if !(probability > 0.0) => {
                    return Err(self.invalid_probability(from, choice, &next, probability));
                }
                constant => has_formulas |= constant.is_none(),
            }
            let number = if self.has_parts() {
                let found =
                    self.space.find(&next).filter(|&number| self.have_same_levels(from, number as usize));
                found.map_or_else(
                    || self.check_levels_kept(from, choice, &next).and_then(|()| self.number(next, limits)),
                    Ok,
                )?
            } else {
                self.number(next, limits)?
            };
            self.outcomes.push((number, probability));
        }
        if has_formulas {
            // Parameters can cancel between the parts of one state's probability.
            self.outcomes.sort_by_key(|outcome| outcome.0);
            self.outcomes.dedup_by(|part, whole| {
                whole.1 += if part.0 == whole.0 { part.1 } else { Real::ZERO };
                part.0 == whole.0
            });
            for &(next, probability) in &self.outcomes {
                let constant = traced.recording.read(probability, |_| ());
                if constant.is_nan() || constant < 0.0 && probability.constant().is_some() {
                    return Err(self.invalid_probability(
                        from,
                        choice,
                        &self.space.states()[next as usize],
                        constant,
                    ));
                }
            }
        }
        // A row that still depends on parameters is checked whenever those change.
        if let Some(sum) = self.outcomes.iter().map(|outcome| outcome.1.constant()).sum::<Option<f64>>() {
            if !((sum - 1.0).abs() <= SUM_TOLERANCE) {
                let (state, choice) = (format!("{:?}", self.space.states()[from]), format!("{choice:?}"));
                return Err(Error::TransitionSum { state, choice, sum: sum + 0.0 });
            }
            // Near a discount of 1 even a sum of 1 + 10⁻⁹ would matter.
            for outcome in &mut self.outcomes {
                outcome.1 /= sum;
            }
        }
        Ok(())
    }
}
