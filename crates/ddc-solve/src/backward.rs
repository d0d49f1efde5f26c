//! Backward induction on a graph in which no state can recur.

use ddc_core::engine::{Evaluation, Tile};
use ddc_core::{Problem, Shocks};
use ddc_math::AlignedVec;
use ddc_math::graph::Graph;
use ddc_math::simd::PADDING;

use crate::Solution;

/// The nodes of [`Problem::graph`] by their longest distance from the end.
#[derive(Debug)]
pub(crate) struct Layers(Graph);

impl Layers {
    pub(crate) fn of(problem: &Problem) -> Self {
        let graph = problem.graph();
        let components = graph.components();
        let mut depth = vec![0u32; graph.node_count()];
        for node in (0..components.node_count()).map(|i| components.successors(i)[0] as usize) {
            // Rows lie at even depths and states at odd ones, since every path alternates.
            depth[node] =
                graph.successors(node).iter().map(|&next| depth[next as usize] + 1).max().unwrap_or(0);
        }
        // The graph from node to depth, reversed, lists the nodes of each depth.
        Self(Graph::from_successors(depth.into_iter().map(Some)).reversed())
    }

    fn iter(&self) -> impl Iterator<Item = &[u32]> {
        (0..self.0.node_count()).map(|depth| self.0.successors(depth)).take_while(|nodes| !nodes.is_empty())
    }

    /// The most periods that the problem can last.
    pub(crate) fn periods(&self) -> usize {
        self.iter().count() / 2
    }

    /// Sets the values of `solution`, one layer of states at a time, gathered into a tile.
    pub(crate) fn induce(&self, solution: &mut Solution, shocks: &dyn Shocks, scratch: &mut AlignedVec) {
        let problem = solution.problem().clone();
        let (layout, rows) = (problem.layout(), problem.transitions().row_of_option());
        let (choices, memo_rows) = (layout.choices(), shocks.memo_rows(layout.choices()));
        scratch.set_len((2 * choices + 1 + memo_rows) * layout.width());
        for (depth, nodes) in self.iter().enumerate() {
            if depth % 2 == 0 {
                for row in nodes.iter().map(|&node| node as usize - layout.states()) {
                    solution.continuation[row] = solution.expectation().of_row(row, &solution.relative);
                }
                continue;
            }
            for states in nodes.chunks(layout.width()) {
                let width = states.len().next_multiple_of(PADDING);
                let (values, rest) = scratch.split_at_mut(choices * width);
                let (probabilities, rest) = rest.split_at_mut(choices * width);
                let (emax, rest) = rest.split_at_mut(width);
                let (utilities, discount) = (solution.primitives.utilities(), solution.primitives.discount());
                for lane in 0..width {
                    let first = layout.option(states[lane.min(states.len() - 1)] as usize, 0);
                    for choice in 0..choices {
                        let option = first + choice * layout.width();
                        values[choice * width + lane] =
                            utilities[option] + discount * solution.continuation[rows[option] as usize];
                    }
                }
                let out = Evaluation { emax, probabilities, memo: &mut rest[..memo_rows * width] };
                shocks.evaluate(Tile::new(values, width, choices), out);
                states.iter().zip(emax).for_each(|(&state, emax)| solution.relative[state as usize] = *emax);
            }
        }
        solution.report.work.bellman_steps += 1;
    }
}
