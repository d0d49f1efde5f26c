//! The observed cells whose future lies beyond the sample.
//!
//! Finite dependence needs CCPs some periods ahead. In a panel that ends before the model does, the last rows have none: a first stage
//! would invent them, and the estimates would be inconsistent. Those rows still give the CCPs that earlier rows need.

use ddc_core::engine::{Cells, state_graph};
use ddc_core::{Horizon, Problem};

use crate::paths::Paths;

/// Without a horizon, a smaller share of the observations is only the thin edge of the data, as in any sample.
const LEAST_SHARE: f64 = 0.005;

/// By state: the longest chain of steps that cannot be undone. It falls by one each period in a state such as age.
fn heights(problem: &Problem) -> Vec<u32> {
    let graph = state_graph(problem);
    let components = graph.components();
    let mut heights = vec![0; graph.node_count()];
    for members in (0..components.node_count()).map(|component| components.successors(component)) {
        // A component's own members are still at zero.
        let next = members.iter().flat_map(|&node| graph.successors(node as usize));
        let height = 1 + next.map(|&node| heights[node as usize]).max().unwrap_or(0);
        for &node in members {
            heights[node as usize] = height;
        }
    }
    heights
}

/// By observed cell: whether it serves the first stage only. The `counts` are by observed option.
pub(crate) fn find(cells: &Cells, paths: &dyn Paths, counts: &[f64]) -> Vec<bool> {
    let (problem, layout) = (cells.problem(), cells.layout());
    let has_choice = |state: usize| problem.rows_of_state(state).nth(1).is_some();
    let by_cell = |weights: Vec<f64>, least: f64| -> Vec<bool> {
        let is_beyond =
            |cell| (0..layout.choices()).any(|choice| weights[layout.option(cell, choice)] > least);
        (0..layout.states()).map(is_beyond).collect()
    };
    if problem.horizon() != Horizon::Infinite {
        let last = cells.iter().map(|(_, _, period)| period).max().unwrap_or(0);
        return by_cell(
            paths.weights_in(counts.len(), &|state, period| period > last && has_choice(state)),
            0.0,
        );
    }
    let heights = heights(problem);
    let observed = cells.iter().filter(|&(_, state, _)| has_choice(state));
    let lowest = observed.map(|(_, state, _)| heights[state]).min().unwrap_or(0);
    let beyond = by_cell(
        paths.weights_in(counts.len(), &|state, _| heights[state] < lowest && has_choice(state)),
        0.5,
    );
    let options = (0..beyond.len())
        .filter(|&cell| beyond[cell])
        .flat_map(|cell| (0..layout.choices()).map(move |choice| layout.option(cell, choice)));
    let share = options.map(|option| counts[option]).sum::<f64>() / counts.iter().sum::<f64>();
    if share < LEAST_SHARE { vec![false; beyond.len()] } else { beyond }
}
