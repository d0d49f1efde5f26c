//! Where an agent can come to.

use ddc_core::Horizon;
use ddc_core::engine::{Primitives, move_graph};
use ddc_math::AlignedVec;
use ddc_math::graph::Graph;

use super::{even_over, initial_distribution, with_hidden_part_spread};
use crate::bellman::{Expectation, add_choice_flows, add_choice_means, add_rows, sum_by_row};
use crate::{Error, Solution};

/// The moves of positive probability under choice probabilities by option.
#[derive(Clone, Copy)]
pub(crate) struct Flow<'a> {
    pub(crate) primitives: &'a Primitives,
    pub(crate) probabilities: &'a [f64],
}

impl Solution {
    pub(crate) fn flow(&self) -> Flow<'_> {
        Flow { primitives: &self.primitives, probabilities: &self.probabilities }
    }

    /// That of one period, to step forward or back.
    pub(crate) fn flow_in(&self, period: usize) -> Flow<'_> {
        Flow { primitives: &self.primitives, probabilities: self.probabilities_in(period) }
    }
}

/// Where agents from some distribution can come to.
pub(crate) struct Future {
    /// By state.
    pub(crate) is_reached: Vec<bool>,
    /// The states of each closed class among those, in the order of their first states.
    pub(crate) classes: Vec<Vec<usize>>,
}

impl Flow<'_> {
    /// The distribution one period later. Both are by state, with padding.
    pub(crate) fn advance(&self, distribution: &[f64]) -> Vec<f64> {
        let (layout, transitions) =
            (self.primitives.problem().layout(), self.primitives.problem().transitions());
        let (mut options, mut rows) = (vec![0.0; layout.option_len()], vec![0.0; transitions.row_count()]);
        add_choice_flows(layout.width(), self.probabilities, distribution, &mut options);
        sum_by_row(transitions, &options, &mut rows);
        let mut later = vec![0.0; distribution.len()];
        Expectation::of(self.primitives).add_inflow(&rows, 1.0, &mut later);
        later
    }

    /// From each state, the mean of `values` one period later.
    pub(crate) fn look_ahead(&self, values: &[f64]) -> Vec<f64> {
        let (layout, transitions) =
            (self.primitives.problem().layout(), self.primitives.problem().transitions());
        let (mut options, mut rows) = (vec![0.0; layout.option_len()], vec![0.0; transitions.row_count()]);
        Expectation::of(self.primitives).by_row(values, &mut rows);
        add_rows(transitions, &rows, 1.0, &mut options);
        let mut means = vec![0.0; values.len()];
        add_choice_means(layout.width(), self.probabilities, &options, &mut means);
        means
    }

    /// The probabilities, with zeros in the states that do not go on.
    pub(crate) fn stopped(&self, goes_on: &[bool]) -> AlignedVec {
        let (layout, mut probabilities) =
            (self.primitives.problem().layout(), AlignedVec::from(self.probabilities));
        for state in (0..layout.states()).filter(|&state| !goes_on[state]) {
            for choice in 0..layout.choices() {
                probabilities[layout.option(state, choice)] = 0.0;
            }
        }
        probabilities
    }

    pub(crate) fn closed_classes(&self, start: &[f64]) -> Future {
        let (states, graph) = (self.primitives.problem().state_count(), self.graph(|_| false));
        let mut is_reached = graph.reachable(sources(start));
        let (components, mut component_of) = (graph.components(), vec![0; graph.node_count()]);
        for (component, node) in components.edges() {
            component_of[node] = component;
        }
        let mut is_closed = vec![true; components.node_count()];
        for (from, to) in graph.edges() {
            is_closed[component_of[from]] &= component_of[from] == component_of[to];
        }
        is_reached.truncate(states);
        let (mut classes, mut class_of) = (Vec::<Vec<usize>>::new(), vec![None; components.node_count()]);
        for state in (0..states).filter(|&state| is_reached[state] && is_closed[component_of[state]]) {
            let class = *class_of[component_of[state]].get_or_insert(classes.len());
            classes.resize(classes.len().max(class + 1), Vec::new());
            classes[class].push(state);
        }
        Future { is_reached, classes }
    }

    /// The [`initial_distribution`]; or, where that is missing but cannot matter to the long run, all initial states alike.
    pub(crate) fn long_run_start(&self) -> Result<Vec<f64>, Error> {
        let problem = self.primitives.problem();
        let start = initial_distribution(problem).or_else(|error| {
            let start = even_over(problem, problem.initial_state_indices());
            self.check_long_run(&start)?;
            if self.closed_classes(&start).classes.len() > 1 { Err(error) } else { Ok(start) }
        })?;
        with_hidden_part_spread(self.primitives, start)
    }

    /// For each state: whether the agent can come there after one of the `starts`, and has not stopped.
    pub(crate) fn until(&self, starts: &[usize], stop: &impl Fn(usize) -> bool) -> Result<Vec<bool>, Error> {
        let (problem, graph, mut first_steps) = (self.primitives.problem(), self.graph(stop), Vec::new());
        for &start in starts {
            self.append_successors(start, &mut first_steps);
        }
        let (visited, end) = (graph.reachable(first_steps), problem.state_count() as u32);
        let stops = graph.reversed().reachable((0..end).filter(|&state| stop(state as usize)).chain([end]));
        match (0..problem.state_count()).find(|&state| visited[state] && !stops[state]) {
            Some(state) => Err(Error::EndlessTotal {
                start: if let [only] = starts {
                    problem.state_name(*only)
                } else {
                    "of some of the people".into()
                },
                state: problem.state_name(state),
            }),
            None => Ok((0..problem.state_count()).map(|state| visited[state] && !stop(state)).collect()),
        }
    }

    /// Checks that agents from this distribution go on for ever.
    pub(crate) fn check_long_run(&self, start: &[f64]) -> Result<(), Error> {
        let problem = self.primitives.problem();
        let reason = if problem.horizon() != Horizon::Infinite {
            "the horizon is finite"
        } else if problem.analysis(|| crate::levels::Groups::of(problem)).can_end
            && self.graph(|_| false).reachable(sources(start))[problem.state_count()]
        {
            "agents can come to a choice that ends the problem"
        } else {
            return Ok(());
        };
        Err(Error::NoLongRun { reason })
    }

    /// As [`move_graph`], with no move from a state where `stop` holds. The node after the states is the end.
    fn graph(&self, stop: impl Fn(usize) -> bool) -> Graph {
        let (problem, layout) = (self.primitives.problem(), self.primitives.problem().layout());
        let is_taken = |state, choice| self.probabilities[layout.option(state, choice)] > 0.0 && !stop(state);
        move_graph(problem, is_taken, |entry| self.primitives.probabilities()[entry] > 0.0)
    }

    fn append_successors(&self, state: usize, successors: &mut Vec<u32>) {
        let (problem, layout) = (self.primitives.problem(), self.primitives.problem().layout());
        let taken = problem
            .rows_of_state(state)
            .filter(|&(choice, _)| self.probabilities[layout.option(state, choice)] > 0.0);
        successors.extend(taken.map(|(_, row)| (layout.states() + row) as u32));
    }
}

fn sources(start: &[f64]) -> impl Iterator<Item = u32> {
    (0..).zip(start).filter(|(_, probability)| **probability > 0.0).map(|(state, _)| state)
}
