//! Where an agent can come to.

use ddc_core::Horizon;
use ddc_core::engine::Primitives;
use ddc_math::graph::Graph;

use crate::{Error, Solution};

/// The moves of positive probability under choice probabilities by option.
#[derive(Clone, Copy)]
pub(crate) struct Flow<'a> {
    pub(crate) primitives: &'a Primitives,
    pub(crate) probabilities: &'a [f64],
}

impl Solution {
    pub(super) fn flow(&self) -> Flow<'_> {
        Flow { primitives: &self.primitives, probabilities: &self.probabilities }
    }
}

impl Flow<'_> {
    /// For each state: whether the agent can come there after `start`, and has not stopped.
    pub(crate) fn until(&self, start: usize, stop: &impl Fn(usize) -> bool) -> Result<Vec<bool>, Error> {
        let (problem, graph, mut first_steps) = (self.primitives.problem(), self.graph(stop), Vec::new());
        self.append_successors(start, &mut first_steps);
        let (visited, end) = (graph.reachable(first_steps), problem.state_count() as u32);
        let stops = graph.reversed().reachable((0..end).filter(|&state| stop(state as usize)).chain([end]));
        match (0..problem.state_count()).find(|&state| visited[state] && !stops[state]) {
            Some(state) => Err(Error::EndlessTotal {
                start: problem.state_name(start),
                state: problem.state_name(state),
            }),
            None => Ok((0..problem.state_count()).map(|state| visited[state] && !stop(state)).collect()),
        }
    }

    /// Checks that agents from this distribution go on for ever.
    pub(crate) fn check_long_run(&self, start: &[f64]) -> Result<(), Error> {
        let problem = self.primitives.problem();
        let sources = (0..).zip(start).filter(|(_, probability)| **probability > 0.0).map(|(state, _)| state);
        let reason = if problem.horizon() != Horizon::Infinite {
            "the horizon is finite"
        } else if problem.analysis(|| crate::levels::Groups::of(problem)).can_end
            && self.graph(|_| false).reachable(sources)[problem.state_count()]
        {
            "agents can come to a choice that ends the problem"
        } else {
            return Ok(());
        };
        Err(Error::NoLongRun { reason })
    }

    /// As [`Problem::graph`](ddc_core::Problem::graph), with no move from a state where `stop` holds.
    /// The node after the states is the end.
    fn graph(&self, stop: impl Fn(usize) -> bool) -> Graph {
        let (states, transitions) =
            (self.primitives.problem().state_count(), self.primitives.problem().transitions());
        Graph::build(states + transitions.row_count(), |node, successors| match node.checked_sub(states) {
            None if stop(node) => {}
            None => self.append_successors(node, successors),
            Some(row) => {
                let entries =
                    transitions.entries(row).filter(|&entry| self.primitives.probabilities()[entry] > 0.0);
                successors.extend(entries.map(|entry| transitions.next_states()[entry]));
            }
        })
    }

    fn append_successors(&self, state: usize, successors: &mut Vec<u32>) {
        let (problem, layout) = (self.primitives.problem(), self.primitives.problem().layout());
        let taken = problem
            .rows_of_state(state)
            .filter(|&(choice, _)| self.probabilities[layout.option(state, choice)] > 0.0);
        successors.extend(taken.map(|(_, row)| (layout.states() + row) as u32));
    }
}
