//! What led to each observation of a panel.

use std::ops::Range;

use crate::engine::Axis;
use crate::exogenous::invalid;
use crate::{Error, Observation, Panel, Problem};

const NOTHING: u32 = u32::MAX;
const IMPOSSIBLE: u32 = u32::MAX - 1;

/// The transitions of a panel as *events* of a model. The events are the entries of its
/// [`Transitions`](crate::engine::Transitions), and then its parameters, for recorded outcomes of a
/// simplex. A move is one event of its row, and one of each axis. An event belongs to the observation that it leads to.
/// A [common part](Panel::with_common_part) has one event for a whole cluster.
#[derive(Clone, Debug)]
pub struct Moves {
    per_observation: usize,
    events: Vec<u32>,
    first_impossible: Option<Error>,
}

impl Moves {
    /// The events of `panel` under a model with its states.
    ///
    /// # Errors
    /// If the model has other states, or lacks a recorded simplex or one of its outcomes.
    pub fn new(panel: &Panel, problem: &Problem) -> Result<Self, Error> {
        panel.problem().check_same_states(problem)?;
        let axes = problem.transitions().axes();
        let per_observation = panel.outcomes.len().max(1) + axes.len();
        let mut moves = Self {
            per_observation,
            events: vec![NOTHING; per_observation * panel.observations().len()],
            first_impossible: None,
        };
        let mut recorded = Vec::new();
        for (k, (name, outcomes)) in panel.outcomes.iter().enumerate() {
            let invalid = |reason| Error::InvalidParameter { name: name.clone(), reason };
            let simplex = problem.parameters().simplexes().find(|simplex| simplex.0 == name);
            let positions = simplex.ok_or_else(|| invalid("the model has no simplex of that name".into()))?.1;
            recorded.extend(positions.clone());
            for (person, i) in
                panel.people().flat_map(|person| (0..person.observations.len()).map(move |i| (person, i)))
            {
                let Some(outcome) = outcomes[person.first + i] else { continue };
                let parameter = positions.clone().nth(outcome as usize);
                let parameter = parameter
                    .ok_or_else(|| person.fault(i, invalid(format!("it has no outcome {outcome}"))))?;
                moves.events[(person.first + i) * per_observation + k] =
                    (problem.transitions().entry_count() + parameter) as u32;
            }
        }
        // Records stand for the moves of the rows, and for those of any axis that they tell of.
        let is_unrecorded = |axis: &&Axis| {
            let in_axis = problem.in_entries(axis.entries());
            !recorded.iter().any(|&parameter| in_axis[parameter])
        };
        let unrecorded: Vec<&Axis> = axes.iter().filter(is_unrecorded).collect();
        for person in panel.people() {
            for (i, pair) in person
                .observations
                .windows(2)
                .enumerate()
                .filter(|(_, pair)| pair[0].period() + 1 == pair[1].period())
            {
                let events = &mut moves.events[(person.first + i + 1) * per_observation..];
                if !panel.outcomes.is_empty() {
                    for (event, axis) in events[panel.outcomes.len()..].iter_mut().zip(&unrecorded) {
                        let (from, to) = (axis.level(pair[0].state()), axis.level(pair[1].state()));
                        let entry = axis.entries_from(from).start + to;
                        *event = if axis.is_possible(entry) { entry as u32 } else { IMPOSSIBLE };
                        if *event == IMPOSSIBLE && moves.first_impossible.is_none() {
                            let cause = invalid(&axis.name, format!("level {to} cannot follow level {from}"));
                            moves.first_impossible = Some(person.fault(i, cause));
                        }
                    }
                    continue;
                }
                match problem.entries(pair[0].state(), pair[0].choice(), pair[1].state()) {
                    Ok(entries) => {
                        for (event, entry) in events.iter_mut().zip(entries) {
                            *event = entry as u32;
                        }
                    }
                    Err(cause) => {
                        events[0] = IMPOSSIBLE;
                        moves.first_impossible.get_or_insert_with(|| person.fault(i, cause));
                    }
                }
            }
        }
        for name in panel.common_parts() {
            moves.count_once(panel, problem, super::common_axis(problem, name)?);
        }
        Ok(moves)
    }

    /// Leaves each move of a common part to the first member of the cluster who is seen to make it.
    fn count_once(&mut self, panel: &Panel, problem: &Problem, axis: &Axis) {
        let (in_axis, entries) = (problem.in_entries(axis.entries()), problem.transitions().entry_count());
        let is_of_axis = |event: usize| {
            axis.entries().contains(&event) || event >= entries && in_axis.get(event - entries) == Some(&true)
        };
        let mut counted = rustc_hash::FxHashSet::default();
        for (number, person) in panel.people().enumerate() {
            for (row, observation) in (person.first..).zip(person.observations) {
                let events = self.events[row * self.per_observation..][..self.per_observation].iter_mut();
                for (slot, event) in events.enumerate().filter(|(_, event)| is_of_axis(**event as usize)) {
                    if !counted.insert((panel.sharing_group(number), observation.period(), slot)) {
                        *event = NOTHING;
                    }
                }
            }
        }
    }

    /// How many of a panel's moves all these models rule out, and the first. A state to which nothing leads, such as
    /// a point off a sieve's nodes, is held against a model only after a choice that ends the problem.
    pub fn ruled_out(panel: &Panel, problems: &[Problem]) -> Option<(usize, Error)> {
        let mut is_reached = vec![false; panel.problem().state_count()];
        for problem in problems {
            let block_len = problem.transitions().block_len();
            for &next in problem.transitions().next_states() {
                let first = next as usize / block_len * block_len;
                if block_len == 1 || !is_reached[first] {
                    is_reached[first..first + block_len].fill(true);
                }
            }
        }
        let allows = |problem: &Problem, from: Observation, to: usize| {
            let row =
                problem.transitions().row_of_option()[problem.layout().option(from.state(), from.choice())];
            row != 0 && !is_reached[to] || problem.transitions().entries_to(row as usize, to).is_some()
        };
        let mut faults = panel.people().flat_map(|person| {
            let allows = &allows;
            let is_fault = move |&i: &usize| {
                let (from, to) = (person.observations[i], person.observations[i + 1]);
                from.period() + 1 == to.period() && !problems.iter().any(|own| allows(own, from, to.state()))
            };
            (0..person.observations.len().saturating_sub(1)).filter(is_fault).map(move |i| (person, i))
        });
        let (person, i) = faults.next()?;
        let (from, to) = (person.observations[i], person.observations[i + 1]);
        let cause = problems.first()?.entries(from.state(), from.choice(), to.state()).err()?;
        Some((1 + faults.count(), person.fault(i, cause)))
    }

    /// Checks that the model allows every move. One of several latent types need not.
    ///
    /// # Errors
    /// [`Error::Person`], for the first that it rules out.
    pub fn check(&self) -> Result<(), Error> {
        self.first_impossible.clone().map_or(Ok(()), Err)
    }

    /// The number of observations to which a move, or a recorded outcome, has led.
    pub fn count(&self) -> usize {
        let by_observation = self.events.chunks_exact(self.per_observation);
        by_observation.filter(|events| events.iter().any(|&event| event != NOTHING)).count()
    }

    /// Checks that the numbering of the panel's periods has not left it without any move.
    ///
    /// # Errors
    /// [`Error::NoTransitions`].
    pub fn check_some(&self, panel: &Panel) -> Result<(), Error> {
        let is_empty = self.events.iter().all(|&event| event == NOTHING);
        let pattern = is_empty.then(|| panel.spacing().pattern()).flatten();
        pattern.map_or(Ok(()), |pattern| Err(Error::NoTransitions { pattern }))
    }

    /// The events that led to these observations; `None` is a move that the model rules out.
    #[inline]
    pub fn events(&self, observations: Range<usize>) -> impl Iterator<Item = Option<usize>> {
        let events =
            &self.events[observations.start * self.per_observation..observations.end * self.per_observation];
        events
            .iter()
            .filter(|&&event| event != NOTHING)
            .map(|&event| (event != IMPOSSIBLE).then_some(event as usize))
    }
}
