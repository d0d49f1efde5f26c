//! Nested dissection by the levels of a breadth-first search (George and Liu, 1978).

use std::ops::Range;

use super::dissection::MOST_ENTRIES;
use crate::graph::Graph;

/// A part this small is eliminated as one dense block.
const LEAF: usize = 16;
/// Below this many nodes, threads cost more than they save.
pub(super) const PARALLEL: usize = 4096;

/// Some nodes, and the parts that have no edge between them once those are gone.
pub(super) struct Tree {
    pub(super) separator: Vec<u32>,
    pub(super) parts: Vec<Tree>,
}

/// The nodes in the order of a search, with an empty level between two connected components.
struct Levels {
    nodes: Vec<u32>,
    levels: Vec<Range<usize>>,
    level_of: Vec<u32>,
}

impl Levels {
    /// It gives up at a level too wide to factor, which an expanding graph has within a few steps.
    fn search(graph: &Graph, roots: impl Iterator<Item = u32>) -> Option<Self> {
        let count = graph.node_count();
        let (mut nodes, mut levels, mut level_of) =
            (Vec::with_capacity(count), Vec::new(), vec![u32::MAX; count]);
        for root in roots {
            if level_of[root as usize] != u32::MAX {
                continue;
            }
            level_of[root as usize] = levels.len() as u32;
            nodes.push(root);
            let mut level = nodes.len() - 1..nodes.len();
            while !level.is_empty() {
                if level.len() > MOST_ENTRIES.isqrt() {
                    return None;
                }
                levels.push(level.clone());
                for place in level.clone() {
                    for &next in graph.successors(nodes[place] as usize) {
                        if level_of[next as usize] == u32::MAX {
                            level_of[next as usize] = levels.len() as u32;
                            nodes.push(next);
                        }
                    }
                }
                level = level.end..nodes.len();
            }
            levels.push(level);
        }
        Some(Self { nodes, levels, level_of })
    }

    /// A search from the far end of a first one, which makes the levels many and thin.
    fn across(graph: &Graph) -> Option<Self> {
        Self::search(graph, Self::search(graph, 0..graph.node_count() as u32)?.nodes.into_iter().rev())
    }

    /// The thinnest level for the smaller side that it leaves, or else the middle one.
    fn best_cut(&self) -> usize {
        let count = self.nodes.len();
        let smaller = |level: &Range<usize>| level.start.min(count - level.end);
        let fair = (0..self.levels.len()).filter(|&i| {
            let level = &self.levels[i];
            5 * smaller(level) >= count || level.is_empty() && smaller(level) > 0
        });
        let cost = |&i: &usize| (self.levels[i].len() as f64 + 1e-9) / smaller(&self.levels[i]) as f64;
        fair.min_by(|a, b| cost(a).total_cmp(&cost(b)))
            .unwrap_or_else(|| self.levels.partition_point(|level| level.end <= count / 2))
    }
}

/// One cut of a graph.
struct Cut {
    separator: Vec<u32>,
    parts: [Vec<u32>; 2],
    /// The number of levels, or `None` if the separator is of hubs.
    depth: Option<usize>,
}

fn cut(graph: &Graph) -> Option<Cut> {
    let count = graph.node_count();
    // A node that touches much of the graph would put all of that into one level.
    let busy = (8 * graph.edge_count() / count).max(count / 16);
    let (hubs, rest) = (0..count as u32).partition(|&node| graph.successors(node as usize).len() > busy);
    if !Vec::is_empty(&hubs) {
        return Some(Cut { separator: hubs, parts: [rest, Vec::new()], depth: None });
    }
    let search = Levels::across(graph)?;
    let level = search.best_cut();
    let places = search.levels[level].clone();
    let (mut before, after) = (search.nodes[..places.start].to_vec(), search.nodes[places.end..].to_vec());
    let mut separator = Vec::new();
    for &node in &search.nodes[places] {
        let leads_on = graph
            .successors(node as usize)
            .iter()
            .any(|&next| search.level_of[next as usize] as usize > level);
        (if leads_on || after.is_empty() { &mut separator } else { &mut before }).push(node);
    }
    Some(Cut { separator, parts: [before, after], depth: Some(search.levels.len()) })
}

/// Dissects an undirected graph whose nodes have these `names`. It gives up as soon as one
/// separator alone takes more operations than `budget` allows for the depth of the whole graph,
/// which it leaves in `depth`.
pub(super) fn dissect(
    graph: Graph,
    names: Vec<u32>,
    depth: &mut Option<usize>,
    budget: &(dyn Fn(usize) -> f64 + Sync),
) -> Option<Tree> {
    if names.len() <= LEAF {
        return Some(Tree { separator: names, parts: Vec::new() });
    }
    let Cut { separator, parts, depth: found } = cut(&graph)?;
    *depth = depth.or(found);
    if depth.is_some_and(|depth| (separator.len() as f64).powi(3) * 2.0 / 3.0 > budget(depth)) {
        return None;
    }
    let named = |nodes: &[u32]| nodes.iter().map(|&node| names[node as usize]).collect::<Vec<_>>();
    let mut places = vec![u32::MAX; names.len()];
    let [first, second] = parts.map(|part| (graph.among(&part, &mut places), named(&part)));
    let (separator, large) = (named(&separator), names.len() > PARALLEL);
    drop((graph, names, places));

    let mut other_depth = *depth;
    let (first, second) = (
        || dissect(first.0, first.1, depth, budget),
        || dissect(second.0, second.1, &mut other_depth, budget),
    );
    let (first, second) = if large { rayon::join(first, second) } else { (first(), second()) };
    let is_something = |part: &Tree| !(part.separator.is_empty() && part.parts.is_empty());
    Some(Tree { separator, parts: [first?, second?].into_iter().filter(is_something).collect() })
}
