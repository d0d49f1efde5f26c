//! The order in which a system's unknowns are found.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use ddc_core::Problem;

use super::Direction;
use super::blocks::Strategy;
use super::hubs::order_around_hubs;
use super::links::{Link, Links};
use crate::{Error, SolverMethod};

/// A sweep carries one number for each hub and one for the right side.
pub(super) const MOST_LANES: usize = 48;
/// The most hubs, but in a small problem. There more still beat a factorisation, as long as they are a small part of a block.
const MOST_HUBS: usize = 31;
const SMALL_PROBLEM: usize = 2000;
/// The most links that exogenous parts may add, which take about 1 GB.
const MOST_LINKS_OF_PARTS: usize = 25_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// The last `hubs` positions are hubs. Each other leads only to hubs and to earlier positions.
    Sweep { hubs: usize },
    /// Solved by the strategy of this number.
    Factored(usize),
}

#[derive(Clone, Debug)]
pub(super) struct Block {
    pub(super) positions: Range<usize>,
    pub(super) kind: Kind,
    /// In a sweep: the positions before the hubs, as runs of nodes with equally many edges.
    pub(super) runs: Vec<Range<usize>>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Node {
    /// Its number among the nodes of the [`Links`].
    pub(super) id: u32,
    /// Its edges.
    pub(super) start: u32,
    pub(super) end: u32,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Edge {
    pub(super) position: u32,
    pub(super) option: u32,
}

/// The matrix, or its transpose, by position. A block leads only to itself and to earlier blocks.
///
/// Each node's first edge leads to the position just before it, whose value a sweep still has in a
/// register. Where there is no such link, or it may not be used so, that edge has weight zero.
#[derive(Debug)]
pub(super) struct Order {
    pub(super) blocks: Vec<Block>,
    pub(super) nodes: Vec<Node>,
    pub(super) edges: Vec<Edge>,
    /// The entry that gives each edge its weight.
    pub(super) entries: Vec<u32>,
}

#[derive(Debug)]
pub(super) struct Plan {
    pub(super) links: Arc<Links>,
    /// The option and the entry of each link from a state to itself.
    pub(super) self_loops: Vec<(u32, u32)>,
    pub(super) forward: Order,
    pub(super) strategies: Vec<Strategy>,
    transposed: OnceLock<Order>,
    /// Above the most hubs of any block: a power of two, or `MOST_LANES`.
    pub(super) lanes: usize,
}

/// A problem's plans, each made when it is first asked for.
#[derive(Default)]
pub(super) struct Plans([OnceLock<Result<Arc<Plan>, Error>>; 5]);

impl Plans {
    pub(super) fn get(&self, problem: &Problem, method: Option<SolverMethod>) -> Result<Arc<Plan>, Error> {
        let slot = match method {
            Some(SolverMethod::NewtonSweep) => 1,
            Some(SolverMethod::NewtonDense) => 2,
            Some(SolverMethod::NewtonSparse) => 3,
            Some(SolverMethod::NewtonKrylov) => 4,
            _ => 0,
        };
        self.0[slot].get_or_init(|| Plan::new(problem, method).map(Arc::new)).clone()
    }
}

impl Plan {
    fn new(problem: &Problem, wanted: Option<SolverMethod>) -> Result<Self, Error> {
        let links = Links::of(problem);
        if links.of_parts() > MOST_LINKS_OF_PARTS {
            let reason = "its exogenous parts have too many moves to list";
            return Err(Error::MethodDoesNotApply {
                method: wanted.unwrap_or(SolverMethod::NewtonSparse),
                reason,
            });
        }
        let graph = links.graph(problem);

        let (mut ids, mut blocks): (Vec<u32>, Vec<Block>) = Default::default();
        let (mut most_hubs, mut strategies) = (0, Vec::new());
        let mut local = vec![u32::MAX; graph.node_count()];
        for members in links.classes(problem) {
            let start = ids.len();
            let kind = match *members {
                [node] if links.is_padding(problem, node) => continue,
                [node] => {
                    ids.push(node);
                    Kind::Sweep { hubs: 0 }
                }
                _ => {
                    // The model's own order keeps neighbours close in memory.
                    let mut members = members.to_vec();
                    members.sort_unstable();
                    let inside = graph.among(&members, &mut local);
                    let may_sweep = matches!(wanted, None | Some(SolverMethod::NewtonSweep));
                    let extra = if graph.node_count() <= SMALL_PROBLEM { members.len() / 4 } else { 0 };
                    if let Some((order, hubs)) = may_sweep
                        .then(|| order_around_hubs(&inside, extra.clamp(MOST_HUBS, MOST_LANES - 1)))
                        .flatten()
                    {
                        ids.extend(order.into_iter().map(|i| members[i as usize]));
                        most_hubs = most_hubs.max(hubs);
                        Kind::Sweep { hubs }
                    } else {
                        strategies.push(Strategy::choose(
                            inside,
                            members.len() as f64 / graph.node_count() as f64,
                            wanted,
                        )?);
                        ids.extend(members);
                        Kind::Factored(strategies.len() - 1)
                    }
                }
            };
            match blocks.last_mut() {
                Some(last) if kind == (Kind::Sweep { hubs: 0 }) && last.kind == kind => {
                    last.positions.end = ids.len()
                }
                _ => blocks.push(Block { positions: start..ids.len(), kind, runs: Vec::new() }),
            }
        }
        drop((graph, local));
        let mut self_loops = Vec::new();
        for state in 0..problem.state_count() {
            links.for_each(problem, state, |link| {
                self_loops.extend((link.to as usize == state).then_some((link.option, link.entry)));
            });
        }
        Ok(Self {
            forward: Order::new(problem, &links, &ids, blocks, Direction::Forward),
            transposed: OnceLock::new(),
            lanes: (most_hubs + 1).next_power_of_two().min(MOST_LANES),
            strategies,
            links,
            self_loops,
        })
    }

    pub(super) fn factored_blocks(&self) -> impl Iterator<Item = &Block> {
        self.forward.blocks.iter().filter(|block| matches!(block.kind, Kind::Factored(_)))
    }

    pub(super) fn order(&self, problem: &Problem, direction: Direction) -> &Order {
        if direction == Direction::Forward {
            return &self.forward;
        }
        self.transposed.get_or_init(|| {
            let (mut ids, mut blocks) = (Vec::new(), Vec::new());
            for block in self.forward.blocks.iter().rev() {
                let start = ids.len();
                ids.extend(self.forward.nodes[block.positions.clone()].iter().map(|node| node.id));
                if let Kind::Sweep { hubs } = block.kind {
                    ids[start..start + block.positions.len() - hubs].reverse();
                }
                blocks.push(Block { positions: start..ids.len(), kind: block.kind, runs: Vec::new() });
            }
            Order::new(problem, &self.links, &ids, blocks, direction)
        })
    }
}

impl Order {
    fn new(
        problem: &Problem,
        links: &Links,
        ids: &[u32],
        mut blocks: Vec<Block>,
        direction: Direction,
    ) -> Self {
        let mut position_of = vec![0; links.node_count()];
        (0..).zip(ids).for_each(|(position, &id)| position_of[id as usize] = position);
        // Each link as the position whose equation it is in, and the position that it reads.
        let for_each_link = |visit: &mut dyn FnMut(usize, u32, Link)| {
            for (from, &id) in (0..).zip(ids) {
                links.for_each(problem, id as usize, |link| {
                    match (position_of[link.to as usize], direction) {
                        (to, _) if to == from => {}
                        (to, Direction::Forward) => visit(from as usize, to, link),
                        (to, Direction::Transposed) => visit(to as usize, from, link),
                    }
                });
            }
        };
        let mut may_chain = vec![false; ids.len()];
        for block in &blocks {
            if let Kind::Sweep { hubs } = block.kind {
                may_chain
                    [block.positions.start + 1..(block.positions.end - hubs).max(block.positions.start + 1)]
                    .fill(true);
            }
        }
        let chains = |open: &mut [bool], own: usize, read: u32| {
            read as usize + 1 == own && std::mem::take(&mut open[own])
        };

        let (mut counts, mut open) = (vec![1u32; ids.len()], may_chain.clone());
        for_each_link(&mut |own, read, _| counts[own] += u32::from(!chains(&mut open, own, read)));
        let mut total = 0;
        let nodes = ids.iter().zip(counts).map(|(&id, count)| {
            total += count;
            Node { id, start: total - count, end: total - count + 1 }
        });
        let mut nodes: Vec<Node> = nodes.collect();

        let mut edges = vec![Edge { position: 0, option: 0 }; total as usize];
        let mut entries = vec![links.zero(); total as usize];
        for_each_link(&mut |own, read, link| {
            let node = &mut nodes[own];
            let chained = chains(&mut may_chain, own, read);
            let slot = if chained { node.start } else { node.end };
            node.end += u32::from(!chained);
            edges[slot as usize] = Edge { position: read, option: link.option };
            entries[slot as usize] = link.entry;
        });
        for block in &mut blocks {
            let Kind::Sweep { hubs } = block.kind else { continue };
            let mut end = block.positions.start;
            for run in
                nodes[end..block.positions.end - hubs].chunk_by(|a, b| a.end - a.start == b.end - b.start)
            {
                end += run.len();
                block.runs.push(end - run.len()..end);
            }
        }
        Self { blocks, nodes, edges, entries }
    }
}
