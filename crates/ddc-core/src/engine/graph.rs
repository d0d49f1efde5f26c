//! A model's moves as a graph.
//!
//! A move takes an edge from its state to its row, one from the row, and then one for each axis. The nodes between the axes are the *stages*:
//! at a stage, the earlier axes have moved and the others have not. Levels whose moves are alike share their nodes.

use std::hash::Hash;

use ddc_math::graph::Graph;
use rustc_hash::FxHashMap;

use super::{Axis, Step};
use crate::Problem;

/// The nodes from which one axis moves. Their numbers count through the block and the earlier levels, then this axis's class of
/// levels, then the later axes' classes.
#[derive(Debug)]
struct Stage {
    axis: Axis,
    first_node: usize,
    class_of: Vec<usize>,
    /// By class. Their states are levels.
    steps: Vec<Vec<Step>>,
    /// The product of the later axes' numbers of classes.
    inner: usize,
}

/// The nodes between the rows and the next states. A model without axes has none.
#[derive(Debug)]
pub struct Stages {
    stages: Vec<Stage>,
    block_len: usize,
    end: usize,
}

impl Stages {
    /// With nodes from `first_node` on, for a linear system: levels share a node if they share their entries.
    pub fn by_entries(problem: &Problem, first_node: usize) -> Self {
        Self::new(problem, first_node, |_| true, |step| step.entry)
    }

    /// Levels share a node if their steps have the same `key`s.
    fn new<K: Eq + Hash>(
        problem: &Problem,
        first_node: usize,
        is_possible: impl Fn(usize) -> bool,
        key: impl Fn(&Step) -> K,
    ) -> Self {
        let transitions = problem.transitions();
        let (mut stages, mut inner) = (Vec::new(), 1);
        for axis in transitions.axes().iter().rev() {
            let mut stage =
                Stage { axis: axis.clone(), first_node, class_of: Vec::new(), steps: Vec::new(), inner };
            let mut classes = FxHashMap::default();
            for level in 0..axis.levels() {
                let possible = axis.steps(level * axis.stride()).filter(|step| is_possible(step.entry));
                let steps: Vec<Step> =
                    possible.map(|step| Step { state: axis.level(step.state), ..step }).collect();
                let class =
                    *classes.entry(steps.iter().map(&key).collect::<Vec<K>>()).or_insert(stage.steps.len());
                stage.class_of.push(class);
                stage.steps.extend((class == stage.steps.len()).then_some(steps));
            }
            inner *= stage.steps.len();
            stages.insert(0, stage);
        }
        let (mut end, mut outer) = (first_node, problem.state_count() / transitions.block_len());
        for stage in &mut stages {
            stage.first_node = end;
            end += outer * stage.steps.len() * stage.inner;
            outer *= stage.axis.levels();
        }
        Self { stages, block_len: transitions.block_len(), end }
    }

    /// One more than the last node.
    pub fn end(&self) -> usize {
        self.end
    }

    /// About how many edges leave the nodes.
    pub fn edge_count(&self) -> usize {
        let ends = self.stages.iter().skip(1).map(|stage| stage.first_node).chain([self.end]);
        let edges = |(stage, end): (&Stage, usize)| {
            (end - stage.first_node) / stage.steps.len() * stage.steps.iter().map(Vec::len).sum::<usize>()
        };
        self.stages.iter().zip(ends).map(edges).sum()
    }

    /// The node to which a row's entry with this state leads.
    #[inline]
    pub fn entrance(&self, state: u32) -> u32 {
        let Some(first) = self.stages.first() else { return state };
        let mut node = state as usize / self.block_len;
        for stage in &self.stages {
            node = node * stage.steps.len() + stage.class_of[stage.axis.level(state as usize)];
        }
        (first.first_node + node) as u32
    }

    /// The moves from one of the nodes. Their states are nodes, and after the last axis states of the model.
    pub fn steps(&self, node: usize) -> impl Iterator<Item = Step> {
        let later = self.stages.partition_point(|stage| stage.first_node <= node);
        let (stage, first_next) =
            (&self.stages[later - 1], self.stages.get(later).map_or(0, |next| next.first_node));
        let (place, classes) = (node - stage.first_node, stage.steps.len());
        let lowest = first_next
            + place / stage.inner / classes * stage.axis.levels() * stage.inner
            + place % stage.inner;
        let steps = stage.steps[place / stage.inner % classes].iter();
        steps.map(move |step| Step { state: lowest + step.state * stage.inner, ..*step })
    }
}

/// The graph in which each state leads to the states that can follow it.
///
/// It has a node for each state, after those one for each transition row, through which every path goes, and last the stages.
pub fn state_graph(problem: &Problem) -> Graph {
    move_graph(problem, |_, _| true, |_| true)
}

/// The same with only some moves: by their state and choice, and by their entries.
pub fn move_graph(
    problem: &Problem,
    is_taken: impl Fn(usize, usize) -> bool,
    is_possible: impl Fn(usize) -> bool,
) -> Graph {
    let (states, transitions) = (problem.state_count(), problem.transitions());
    let stages = Stages::new(problem, states + transitions.row_count(), &is_possible, |step| step.state);
    Graph::build(stages.end(), |node, successors| match node.checked_sub(states) {
        None => {
            let taken = problem.rows_of_state(node).filter(|&(choice, _)| is_taken(node, choice));
            successors.extend(taken.map(|(_, row)| (states + row) as u32));
        }
        Some(row) if row < transitions.row_count() => {
            let entries = transitions.entries(row).filter(|&entry| is_possible(entry));
            successors.extend(entries.map(|entry| stages.entrance(transitions.next_states()[entry])));
        }
        Some(_) => successors.extend(stages.steps(node).map(|step| step.state as u32)),
    })
}
