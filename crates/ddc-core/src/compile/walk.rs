//! One compilation, from the initial states to the [`Problem`].

use std::sync::Arc;

use rayon::prelude::*;

use super::Compiler;
use super::limits::{Limits, Size};
use super::listing::Listing;
use super::nodes::Watch;
use super::parts::Parts;
use super::rewards::{Rewards, Source, Traced, blame};
use super::rows::Finished;
use crate::arrays::Formulas;
use crate::compiled::Space;
use crate::engine::{Layout, Primitives};
use crate::formula::{Atoms, FormulaList, LinearMap};
use crate::hidden::HiddenPart;
use crate::persistent::PersistentWriter;
use crate::present_bias::Bias;
use crate::{Compiled, Error, Horizon, Model, Problem};

/// Fewer states are not worth a thread.
const LEAST_SHARE: usize = 1024;

/// The rewards of some consecutive states, from a recording of their own.
pub(super) struct Share {
    rewards: Rewards,
    atoms: Atoms,
    stale: Option<String>,
}

/// The states, and what is held beside the rewards that are still to be recorded.
pub(super) struct Listed<'a, S, C> {
    space: &'a Space<S, C>,
    size: Size,
    parameters: usize,
}

type Elsewhere<'a, S, C> = &'a dyn Fn(Listed<'_, S, C>, &Limits) -> Result<Vec<Share>, Error>;

/// Records the rewards of all states, a share on each thread. Atoms are numbered as they first occur, so the cuts leave no trace.
pub(super) fn record_in_parallel<'a, M: Model + ?Sized + 'a>(
    settings: &Compiler,
    source: impl Fn() -> Source<'a, M> + Sync,
    listed: Listed<'_, M::State, M::Choice>,
    limits: &Limits,
) -> Result<Vec<Share>, Error> {
    let (states, choices) = (listed.space.states(), listed.space.choices());
    let len = states.len().div_ceil(rayon::current_num_threads()).max(LEAST_SHARE);
    let shares = states.len().div_ceil(len);
    let record = |states: &[M::State]| {
        let mut traced = Traced::new(source(), listed.parameters);
        let mut rewards = Rewards::new(settings, &traced, choices.len())?;
        for state in states {
            traced.recording.next_state();
            let outcome = choices.iter().try_for_each(|&choice| {
                rewards.record(&traced, state, choice, traced.source.model.is_available(state, choice))
            });
            traced.blame(outcome, || format!("in state {state:?}"))?;
            let size = rewards.size();
            limits.check(
                listed.size + Size { bytes: shares * (size.bytes + traced.recording.bytes()), ..size },
                state,
            )?;
        }
        Ok(Share { rewards, stale: traced.stale(), atoms: traced.recording.finish() })
    };
    states.par_chunks(len).map(record).collect::<Vec<_>>().into_iter().collect()
}

/// The rewards are recorded state by state, or else `elsewhere` once all states are listed.
pub(super) fn walk<M: Model + ?Sized>(
    settings: &Compiler,
    source: Source<'_, M>,
    elsewhere: Option<Elsewhere<'_, M::State, M::Choice>>,
) -> Result<Compiled<M::State, M::Choice>, Error> {
    ddc_math::simd::SimdLevel::check_environment()?;
    let model = source.model;
    let (parameters, horizon) = (model.parameters(), model.horizon());
    parameters.check()?;
    let periods = if let Horizon::Finite(periods) = horizon { periods } else { 1 };
    Error::check_setting("horizon", periods as f64, periods > 0, "at least 1")?;

    let watch = Watch::start();
    let mut walk = Walk::new(settings, Traced::new(source, parameters.len()), periods)?;
    let elsewhere = elsewhere.filter(|_| walk.rewards.persistent.is_none());
    walk.visit_all(elsewhere.is_none())?;
    let mut stale = None;
    if let Some(elsewhere) = elsewhere {
        let listed = Listed { space: &walk.listing.space, size: walk.size(), parameters: parameters.len() };
        for share in elsewhere(listed, &walk.limits)? {
            walk.rewards.append(&share.rewards, &walk.traced.recording.import(&share.atoms));
            stale = stale.or(share.stale);
        }
        walk.check_size()?;
    }

    let Walk { mut traced, listing, rewards, depths, .. } = walk;
    let Listing { mut space, parts, rows, .. } = listing;
    space.beyond_nodes = watch.beyond_nodes(|| model.initial_states()).map(|states| {
        let at_all_levels = |state: &M::State| -> Vec<M::State> {
            (0..parts.permanent.count).map(|levels| parts.permanent.write(state, levels)).collect()
        };
        let mut numbers: Vec<u32> =
            states.iter().flat_map(at_all_levels).filter_map(|state| space.find(&state)).collect();
        numbers.sort_unstable();
        numbers.dedup();
        numbers
    });
    let layout = Layout::new(space.states().len(), space.choices().len(), periods);
    let mut discount = FormulaList::default();
    discount.push(model.discount(&traced.theta), &traced.recording);
    let bias = model.present_bias(&traced.theta).map(|bias| {
        let mut factor = FormulaList::default();
        factor.push(bias.factor, &traced.recording);
        Bias { factor: LinearMap::new(&factor), is_sophisticated: bias.is_sophisticated }
    });
    let hidden = HiddenPart::new(model, space.states(), &traced.theta, &traced.recording);
    let Finished { transitions, probabilities } = rows.finish(&layout, parts.axes, &parts.probabilities);
    let payoffs = rewards.payoffs.zip(traced.source.payoffs).map(|(writer, payoffs)| {
        let choices = space.choices();
        let correlations = |state: Option<usize>, all: &mut [crate::Real]| {
            payoffs.write_correlations(state.map(|state| &space.states()[state]), choices, &traced.theta, all)
        };
        writer.finish(choices.len(), correlations, depths, &traced.recording)
    });
    let utilities = in_layout(rewards.utilities, &layout, &traced);
    let persistent = rewards.persistent.map(PersistentWriter::finish).transpose();
    let persistent = traced.blame(persistent, || "in its discount or its correlations".into())?;
    if let Some(table) = persistent.as_ref().filter(|_| hidden.is_some()) {
        return Err(Error::InvalidPersistentShock {
            name: table.names.join(", "),
            reason: "the state has a hidden part, so make the shock a field of that".into(),
        });
    }
    let stale = traced.stale().or(stale);
    let (atoms, discount) = (traced.recording.finish(), LinearMap::new(&discount));
    let ranges = parts.ranges;
    let formulas = Formulas {
        atoms,
        utilities,
        payoffs,
        persistent,
        transitions,
        probabilities,
        discount,
        bias,
        hidden,
        ranges,
    };

    let space = Arc::new(space);
    let problem = Problem::new(space.clone(), parameters, horizon, layout, formulas);
    Primitives::new(&problem).update(&problem.parameters().values()).map_err(|error| blame(error, &stale))?;
    Ok(Compiled::new(problem, space))
}

/// The utilities by option, from those by state and choice.
fn in_layout<M: Model + ?Sized>(
    mut utilities: FormulaList,
    layout: &Layout,
    traced: &Traced<'_, M>,
) -> LinearMap {
    let (width, choices) = (layout.width(), layout.choices());
    for option in utilities.len()..layout.option_len() {
        utilities.push(if option % choices == 0 { 0.0 } else { f64::NEG_INFINITY }.into(), &traced.recording);
    }
    let of_row =
        |row: usize| (0..width).map(move |lane| (row / choices * width + lane) * choices + row % choices);
    LinearMap::in_order(&utilities, (0..layout.tiles() * choices).flat_map(of_row))
}

struct Walk<'a, M: Model + ?Sized> {
    traced: Traced<'a, M>,
    listing: Listing<M::State, M::Choice>,
    rewards: Rewards,
    limits: Limits,
    /// In a non-separable model, by state: the fewest steps from an initial state.
    depths: Vec<u32>,
}

impl<'a, M: Model + ?Sized> Walk<'a, M> {
    fn new(settings: &Compiler, mut traced: Traced<'a, M>, periods: usize) -> Result<Self, Error> {
        let model = traced.source.model;
        let (choices, initial_states) = (model.choices(), model.initial_states());
        let rewards = Rewards::new(settings, &traced, choices.len())?;
        traced.blame(Ok(()), || "in its persistent shocks".into())?;
        let limits = Limits::new(settings, choices.len().saturating_mul(periods));
        let space = Space::new(choices, initial_states.len())?;
        let parts = Parts::new(model.exogenous(&traced.theta), &initial_states[0], &traced.recording);
        let parts = traced.blame(parts, || "in its exogenous parts".into())?;
        let listing = Listing::new(space, initial_states, parts, &limits)?;
        Ok(Self { traced, listing, rewards, limits, depths: Vec::new() })
    }

    #[inline]
    fn size(&self) -> Size {
        let bytes = self.traced.recording.bytes() + 8 * self.depths.len();
        self.listing.size() + self.rewards.size() + Size { bytes, ..Size::default() }
    }

    #[inline]
    fn check_size(&self) -> Result<(), Error> {
        let states = self.listing.space.states();
        self.limits.check(self.size(), &states[states.len() - 1])
    }

    fn visit_all(&mut self, with_rewards: bool) -> Result<(), Error> {
        let mut number: usize = 0;
        while let Some(state) = self.listing.space.states().get(number).cloned() {
            ddc_math::interrupt::check();
            if self.rewards.payoffs.is_some() {
                let depth = number.checked_sub(1).map_or(0, |last| self.depths[last] + 1);
                self.depths.resize(self.listing.space.states().len(), depth);
            }
            let outcome = self.visit(number, &state, with_rewards).and_then(|()| self.check_size());
            self.traced.blame(outcome, || format!("in state {state:?}"))?;
            number += 1;
        }
        Ok(())
    }

    fn visit(&mut self, number: usize, state: &M::State, with_rewards: bool) -> Result<(), Error> {
        self.traced.recording.next_state();
        let mut any_available = false;
        for position in 0..self.listing.space.choices().len() {
            let choice = self.listing.space.choices()[position];
            let is_available = self.traced.source.model.is_available(state, choice);
            any_available |= is_available;
            if with_rewards {
                self.rewards.record(&self.traced, state, choice, is_available)?;
            }
            self.listing.record(&self.traced, number, state, is_available.then_some(choice), &self.limits)?;
        }
        if any_available { Ok(()) } else { Err(Error::NoAvailableChoice { state: format!("{state:?}") }) }
    }
}
