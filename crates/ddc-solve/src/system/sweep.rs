//! The hub sweep.
//!
//! Treat the hubs' unknowns as given. The other equations are then triangular, so one pass finds
//! each unknown as a constant plus a slope in each hub. Putting those into the hubs' own equations
//! leaves a tiny dense system. I − β·P is diagonally dominant, so nothing needs pivoting.

use std::ops::Range;

use ddc_core::engine::Layout;
use ddc_math::dispatch;
use ddc_math::simd::Vector;

use super::plan::{Block, Edge, Kind, MOST_LANES, Node, Order};
use crate::Error;

/// Replaces the right side of the block with this factorisation by its solution.
pub(super) type SolveBlock<'a> = dyn FnMut(usize, &mut [f64]) -> Result<(), Error> + 'a;

/// Writes 1/(1 − β·P(x | x)) for each state.
pub(super) fn invert_diagonal(
    layout: &Layout,
    probabilities: &[f64],
    self_weights: &[f64],
    inverse: &mut [f64],
) {
    #[inline(always)]
    fn kernel<V: Vector>(
        zero: V,
        layout: &Layout,
        probabilities: &[f64],
        self_weights: &[f64],
        inverse: &mut [f64],
    ) {
        let (width, one) = (layout.width(), zero.splat(1.0));
        for tile in 0..layout.tiles() {
            for lane in (0..width).step_by(V::LANES) {
                let mut stay = zero;
                for option in
                    (0..layout.choices()).map(|choice| (tile * layout.choices() + choice) * width + lane)
                {
                    stay = zero.load(probabilities, option).mul_add(zero.load(self_weights, option), stay);
                }
                (one / (one - stay)).store(inverse, tile * width + lane);
            }
        }
    }
    dispatch!(kernel(layout, probabilities, self_weights, inverse));
}

/// I − β·P or its transpose, in the order of a plan.
#[derive(Clone, Copy)]
pub(super) struct Matrix<'a> {
    pub(super) order: &'a Order,
    pub(super) weights: &'a [f64],
    pub(super) probabilities: &'a [f64],
    pub(super) inverse_diagonal: &'a [f64],
}

impl Matrix<'_> {
    /// The positions that a node reads and their coefficients, its first edge left out.
    #[inline(always)]
    fn terms(&self, node: Node) -> impl Iterator<Item = (usize, f64)> {
        let edges = node.start as usize + 1..node.end as usize;
        let pairs = self.order.edges[edges.clone()].iter().zip(&self.weights[edges]);
        pairs
            .map(|(edge, weight)| (edge.position as usize, weight * self.probabilities[edge.option as usize]))
    }

    /// Visits the row, column and value of each non-zero of a factored block. A place may recur.
    pub(super) fn for_each_inside(&self, block: &Block, mut visit: impl FnMut(usize, usize, f64)) {
        for (row, &node) in self.order.nodes[block.positions.clone()].iter().enumerate() {
            visit(row, row, 1.0 / self.inverse_diagonal[node.id as usize]);
            for (position, coefficient) in self.terms(node).filter(|term| term.0 >= block.positions.start) {
                visit(row, position - block.positions.start, -coefficient);
            }
        }
    }

    /// Replaces `x` by the solution. `work` has `lanes` numbers for each position.
    pub(super) fn solve(
        &self,
        lanes: usize,
        work: &mut [f64],
        x: &mut [f64],
        scratch: &mut Vec<f64>,
        solve_block: &mut SolveBlock<'_>,
    ) -> Result<(), Error> {
        match lanes {
            1 => self.solve_in::<1>(work, x, scratch, solve_block),
            2 => self.solve_in::<2>(work, x, scratch, solve_block),
            4 => self.solve_in::<4>(work, x, scratch, solve_block),
            8 => self.solve_in::<8>(work, x, scratch, solve_block),
            16 => self.solve_in::<16>(work, x, scratch, solve_block),
            32 => self.solve_in::<32>(work, x, scratch, solve_block),
            _ => self.solve_in::<MOST_LANES>(work, x, scratch, solve_block),
        }
    }

    fn solve_in<const LANES: usize>(
        &self,
        work: &mut [f64],
        x: &mut [f64],
        scratch: &mut Vec<f64>,
        solve_block: &mut SolveBlock<'_>,
    ) -> Result<(), Error> {
        let work = work.as_chunks_mut::<LANES>().0;
        for block in &self.order.blocks {
            let (start, nodes) = (block.positions.start, &self.order.nodes[block.positions.clone()]);
            match block.kind {
                Kind::Sweep { hubs } if LANES >= 16 => {
                    dispatch!(wide_sweep(*self, block, hubs, LANES, work.as_flattened_mut(), x));
                }
                Kind::Sweep { hubs } => self.narrow_sweep(block, hubs, work, x),
                Kind::Factored(factor) => {
                    scratch.clear();
                    scratch.extend(nodes.iter().map(|&node| {
                        let earlier = self.terms(node).filter(|term| term.0 < start);
                        right_side(x, node)
                            + earlier
                                .map(|(position, coefficient)| coefficient * work[position][0])
                                .sum::<f64>()
                    }));
                    solve_block(factor, scratch)?;
                    for ((&node, slot), &value) in nodes.iter().zip(&mut work[start..]).zip(scratch.iter()) {
                        settle(node, value, slot, x);
                    }
                }
            }
        }
        Ok(())
    }

    /// A node's equation without its first edge and its diagonal.
    #[inline(always)]
    fn gather<const LANES: usize>(&self, node: Node, work: &[[f64; LANES]], x: &[f64]) -> [f64; LANES] {
        let edges = node.start as usize + 1..node.end as usize;
        add_edges(
            right_side(x, node),
            &self.order.edges[edges.clone()],
            &self.weights[edges],
            self.probabilities,
            work,
        )
    }

    /// Finds the nodes of one run, which have `degree` edges each, and returns the last.
    #[inline(always)]
    fn sweep_run<const LANES: usize>(
        &self,
        run: &Range<usize>,
        degree: usize,
        mut previous: [f64; LANES],
        work: &mut [[f64; LANES]],
        x: &[f64],
    ) -> [f64; LANES] {
        let nodes = &self.order.nodes[run.clone()];
        let first = nodes[0].start as usize;
        let edges =
            self.order.edges[first..].chunks_exact(degree).zip(self.weights[first..].chunks_exact(degree));
        for ((position, &node), (edges, weights)) in run.clone().zip(nodes).zip(edges) {
            let total = add_edges(right_side(x, node), &edges[1..], &weights[1..], self.probabilities, work);
            let scale = self.inverse_diagonal[node.id as usize];
            let chain = scale * weights[0] * self.probabilities[edges[0].option as usize];
            for lane in 0..LANES {
                previous[lane] = scale * total[lane] + chain * previous[lane];
            }
            work[position] = previous;
        }
        previous
    }

    #[inline(never)]
    fn narrow_sweep<const LANES: usize>(
        self,
        block: &Block,
        hubs: usize,
        work: &mut [[f64; LANES]],
        x: &mut [f64],
    ) {
        self.sweep(block, hubs, work, x);
    }

    #[inline(always)]
    fn sweep<const LANES: usize>(self, block: &Block, hubs: usize, work: &mut [[f64; LANES]], x: &mut [f64]) {
        let (start, nodes) = (block.positions.start, &self.order.nodes[block.positions.clone()]);
        let hub_nodes = &nodes[nodes.len() - hubs..];
        for (hub, slot) in work[block.positions.end - hubs..][..hubs].iter_mut().enumerate() {
            *slot = std::array::from_fn(|lane| f64::from(u8::from(lane == hub + 1)));
        }
        let mut previous = [0.0; LANES];
        for run in &block.runs {
            let node = self.order.nodes[run.start];
            // Each literal degree compiles to a loop of its own, without an inner loop.
            previous = match node.end - node.start {
                2 if LANES <= 4 => self.sweep_run(run, 2, previous, work, x),
                3 if LANES <= 4 => self.sweep_run(run, 3, previous, work, x),
                4 if LANES <= 4 => self.sweep_run(run, 4, previous, work, x),
                5 if LANES <= 4 => self.sweep_run(run, 5, previous, work, x),
                degree => self.sweep_run(run, degree as usize, previous, work, x),
            };
        }

        // Row i says: hub i = equations[i][0] + Σ equations[i][1 + k]·(hub k).
        let equations = &mut Aligned([[0.0; LANES]; LANES]).0;
        for (equation, &node) in equations.iter_mut().zip(hub_nodes) {
            *equation = self.gather(node, work, x);
            for term in equation {
                *term *= self.inverse_diagonal[node.id as usize];
            }
        }
        for hub in 0..hubs {
            let mut solved = equations[hub];
            let remainder = 1.0 - solved[1 + hub];
            // The hub's own slope becomes −1, and so cancels in each equation. To write a lone zero there would stall the vectors.
            solved[1 + hub] = -remainder;
            for term in &mut solved {
                *term /= remainder;
            }
            for equation in &mut equations[..hubs] {
                let slope = equation[1 + hub];
                for lane in 0..LANES {
                    equation[lane] += slope * solved[lane];
                }
            }
            equations[hub] = solved;
            equations[hub][1 + hub] = 0.0;
        }
        let values: [f64; LANES] =
            std::array::from_fn(|lane| if lane == 0 { 1.0 } else { equations[lane - 1][0] });
        for (&node, slot) in nodes.iter().zip(&mut work[start..]) {
            let value = if LANES >= 16 {
                // Eight sums side by side fill a vector.
                let mut sums = [0.0; 8];
                for (slopes, values) in slot.chunks_exact(8).zip(values.chunks_exact(8)) {
                    for lane in 0..8 {
                        sums[lane] += slopes[lane] * values[lane];
                    }
                }
                sums.iter().sum()
            } else {
                (1..LANES).fold(slot[0], |value, lane| value + slot[lane] * values[lane])
            };
            settle(node, value, slot, x);
        }
    }
}

/// No vector of it straddles two cache lines.
#[repr(align(64))]
struct Aligned<T>(T);

/// The compiler vectorises a sweep itself, for whichever instruction set is enabled.
#[inline(always)]
fn wide_sweep<V: Vector>(
    _: V,
    matrix: Matrix<'_>,
    block: &Block,
    hubs: usize,
    lanes: usize,
    work: &mut [f64],
    x: &mut [f64],
) {
    match lanes {
        16 => matrix.sweep::<16>(block, hubs, work.as_chunks_mut().0, x),
        32 => matrix.sweep::<32>(block, hubs, work.as_chunks_mut().0, x),
        _ => matrix.sweep::<MOST_LANES>(block, hubs, work.as_chunks_mut().0, x),
    }
}

/// A right side plus what some edges read.
#[inline(always)]
fn add_edges<const LANES: usize>(
    right_side: f64,
    edges: &[Edge],
    weights: &[f64],
    probabilities: &[f64],
    work: &[[f64; LANES]],
) -> [f64; LANES] {
    let mut total = [0.0; LANES];
    total[0] = right_side;
    for (edge, weight) in edges.iter().zip(weights) {
        let (coefficient, known) =
            (weight * probabilities[edge.option as usize], &work[edge.position as usize]);
        for lane in 0..LANES {
            total[lane] += coefficient * known[lane];
        }
    }
    total
}

/// The nodes that are rows lie past the end of `x`, and their right side is zero.
#[inline(always)]
fn right_side(x: &[f64], node: Node) -> f64 {
    x.get(node.id as usize).copied().unwrap_or(0.0)
}

/// Records a node's final value, for later blocks and for the caller.
#[inline(always)]
fn settle<const LANES: usize>(node: Node, value: f64, slot: &mut [f64; LANES], x: &mut [f64]) {
    *slot = [0.0; LANES];
    slot[0] = value;
    if let Some(x) = x.get_mut(node.id as usize) {
        *x = value;
    }
}
